"""The time of assembly on a graded head at high frequencies, over that at 1 kHz, and the operator's error.

The head is rigid, and one triangle of an ear is driven. "First" is on a new mesh object, and "again" on the
same one, as in a band. The error is that of the solution against one with a much tighter operator, for the
worse of the two ears, so it also holds what the iteration lacks.
"""

import time
import warnings
from pathlib import Path

import click
import numpy as np

import bnm_bempp as bnm
from bnm_bempp.formulation.assembly import assemble
from bnm_bempp.formulation.boundary_data import Excitation
from bnm_bempp.formulation.equations import Equations
from bnm_bempp.physics.problems import sources_of
from bnm_bempp.solver.linear_system import expected_amplification
from bnm_bempp.solver.tolerance import operator_accuracy

FREQUENCIES = 1000, 4000, 16000, 20000
TOL, TIGHT = 1e-2, 5e-4
CANAL_RADIUS = 0.006  # Metres around the y axis, which passes through both ear canals.


def _driven(mesh: bnm.Mesh, frequency: float, side: int) -> bnm.Helmholtz:
    """On a new mesh object, driven at the innermost triangle of the ear where y has the sign of `side`."""
    x, y, z = mesh.points[mesh.cells].mean(axis=1).T
    ear = np.where((np.hypot(x, z) < CANAL_RADIUS) & (side * y > 0), abs(y), np.inf).argmin()
    mesh = bnm.Mesh(mesh.points, mesh.cells, {"ear": [ear]})
    return bnm.Helmholtz(mesh, frequency, boundary={"ear": bnm.Velocity(1)})


def _seconds(problem: bnm.Helmholtz) -> float:
    """The CPU time of one assembly."""
    equations = Equations(problem, Excitation([sources_of(problem)]), True)
    accuracy = operator_accuracy(TOL, expected_amplification(equations))
    start = time.process_time()
    assemble(equations, accuracy)
    return time.process_time() - start


def _error(problem: bnm.Helmholtz) -> tuple[float, float]:
    """The relative L2 error on the surface, and its estimate."""
    a, b, c = problem.mesh.points[problem.mesh.cells].transpose(1, 0, 2)
    areas = np.bincount(problem.mesh.cells.ravel(), np.linalg.norm(np.cross(b - a, c - a), axis=1).repeat(3))
    quick, tight = (bnm.solve(problem, tol, accuracy=None) for tol in (TOL, TIGHT))
    difference, size = (areas @ abs(u) ** 2 for u in (quick.surface - tight.surface, tight.surface))
    return float(np.sqrt(difference / size)), quick.error_estimate


@click.command(help=__doc__)
@click.argument("file", type=click.Path(exists=True, path_type=Path))
@click.option("--unit", default="mm", show_default=True)
@click.option("--repeats", default=3, help="Assemblies of each kind, of which the quickest counts.")
@click.option("--errors/--no-errors", default=True, help="Also solve, to measure the error.")
def main(file: Path, unit: str, repeats: int, errors: bool) -> None:
    warnings.simplefilter("ignore", bnm.BnmWarning)
    mesh, seconds = bnm.load_mesh(file, unit=unit), []
    _seconds(_driven(mesh, FREQUENCIES[-1], -1))  # Loads the kernels.
    for frequency in FREQUENCIES:
        problems = (_driven(mesh, frequency, -1) for _ in range(repeats))
        seconds.append(np.min([(_seconds(each), _seconds(each)) for each in problems], axis=0))
        (first, again), ratios = seconds[-1], seconds[-1] / seconds[0]
        line = f"{frequency} Hz: first {first:.2f} s ({ratios[0]:.2f}), again {again:.2f} s ({ratios[1]:.2f})"
        if errors:
            error, estimate = max(_error(_driven(mesh, frequency, side)) for side in (-1, 1))
            line += f"; error {error:.2%}, estimated {estimate:.2%}"
        click.echo(line)


if __name__ == "__main__":
    main()
