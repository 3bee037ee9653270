"""What the neurons gain: the default against plain GMRES with a diagonal preconditioner.

Both solve the same assembled system, on one thread. Plain GMRES is not restarted, and is told in advance the
fewest steps that reach the default's true error, so it pays nothing for knowing when to stop. The default's
time includes its partition, its neurons and its error estimate. Times are the least CPU time of the repeats.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
from jobs import ALONG, spiral
from scipy import linalg
from threadpoolctl import threadpool_limits

import bnm_bempp as bnm
from bnm_bempp.formulation.assembly import assemble
from bnm_bempp.formulation.boundary_data import Excitation
from bnm_bempp.neurons.system import System
from bnm_bempp.physics.problems import sources_of
from bnm_bempp.solver.cases import checked_equations, first_accuracy
from bnm_bempp.solver.linear_system import right_hand_side, system_of
from bnm_bempp.solver.options import Options
from bnm_bempp.solver.tolerance import solver_for

TOL = 1e-2
MOST_STEPS = 300
EXACT = 2e-7  # The relative residual at which plain GMRES gives the reference.
SAMPLED = 4  # Of many sources, plain GMRES solves this many, and its time is scaled up.


def _driven_at_the_ear(mesh: bnm.Mesh) -> bnm.Helmholtz:
    centres = mesh.points[mesh.cells].mean(axis=1)
    on_axis = np.flatnonzero((np.hypot(centres[:, 0], centres[:, 2]) < 0.006) & (centres[:, 1] < 0))
    ear = {"ear": [on_axis[abs(centres[on_axis, 1]).argmin()]]}
    return bnm.Helmholtz(bnm.Mesh(mesh.points, mesh.cells, ear), 4000, boundary={"ear": bnm.Velocity(1)})


def problems(meshes: Path | None) -> Iterator[tuple[str, Callable[[], bnm.Helmholtz], int]]:
    """Each job's name, its problem, and its number of sources."""
    wave, slanted, shapes = bnm.PlaneWave(ALONG), bnm.PlaneWave((1, 0, -1)), bnm.shapes
    if meshes:
        head, graded = (meshes / f"head_{name}.ply" for name in ("mesh2hrtf", "graded_right"))
        yield "head", lambda: bnm.Helmholtz(bnm.load_mesh(head, unit="mm"), 4000, incident=wave), 1
        yield "graded head", lambda: _driven_at_the_ear(bnm.load_mesh(graded, unit="mm")), 1
    yield "cup", lambda: bnm.Helmholtz(shapes.cup(0.1, 0.2, 0.01, 0.012), 2000, incident=slanted), 1
    yield "deep cup", lambda: bnm.Helmholtz(shapes.cup(0.04, 0.5, 0.005, 0.01), 1480, incident=slanted), 1
    duct: dict[str, Any] = {"boundary": {"zmin": bnm.Velocity(1), "zmax": bnm.Impedance(2000)}}
    yield "duct", lambda: bnm.Helmholtz(shapes.box((0.1, 0.1, 2), 0.02), 500, side="interior", **duct), 1
    room: dict[str, Any] = {
        "incident": bnm.PointSource((1, 0.5, 0.3)),
        "boundary": {"zmin": bnm.Impedance(8000)},
    }
    yield "room", lambda: bnm.Helmholtz(shapes.box((4, 3, 2.5), 0.15), 200, side="interior", **room), 1
    soft: dict[str, Any] = {"wavenumber": 8, "incident": wave, "boundary": bnm.Soft()}
    yield "soft body", lambda: bnm.Helmholtz(shapes.ellipsoid(size=0.07), **soft), 1
    fluid: dict[str, Any] = {"wavenumber": 4, "incident": wave, "boundary": bnm.Fluid(250, 2.5)}
    yield "fluid", lambda: bnm.Helmholtz(shapes.sphere(size=0.12), **fluid), 1
    yield (
        "360 directions",
        lambda: bnm.Helmholtz(shapes.ellipsoid(size=0.07), wavenumber=8, incident=wave),
        360,
    )


def plain_gmres(system: System, right: np.ndarray, steps: int) -> tuple[int, Callable[[int], np.ndarray]]:
    """The steps taken, and the iterate after any number of them. Norms are those of L2."""
    sqrt_weights = system.sqrt_weights[:, 0]
    scales = sqrt_weights / system.diagonal
    basis, hessenberg = np.empty((steps + 1, len(right)), complex), np.zeros((steps + 1, steps), complex)
    length = np.linalg.norm(scales * right)
    basis[0], left_null = scales * right / length, np.ones(1, complex)
    for step in range(1, steps + 1):
        image = scales * (system.operator @ (basis[step - 1] / sqrt_weights))
        overlaps = (basis[:step] @ image.conj()).conj()
        image -= overlaps @ basis[:step]
        hessenberg[:step, step - 1], hessenberg[step, step - 1] = overlaps, np.linalg.norm(image)
        basis[step] = image / hessenberg[step, step - 1]
        left_null = np.append(left_null, -(left_null @ overlaps) / hessenberg[step, step - 1])
        if np.linalg.norm(left_null) > 1 / EXACT:  # That is the inverse of the relative residual.
            break

    def iterate(count: int) -> np.ndarray:
        first = length * np.eye(count + 1)[0]
        return (
            linalg.lstsq(hessenberg[: count + 1, :count], first, lapack_driver="gelsy")[0]
            @ basis[:count]
            / sqrt_weights
        )

    return step, iterate


def _timed(work: Callable[[], Any]) -> tuple[float, Any]:
    started = time.process_time()
    result = work()
    return time.process_time() - started, result


def compare(problem: bnm.Helmholtz, sources: int, repeats: int) -> str:
    """One row of the table."""
    cases = [sources_of(problem)] if sources == 1 else [(bnm.PlaneWave(d),) for d in spiral(sources)]
    options = Options(TOL)
    equations = checked_equations(problem, Excitation(cases))
    accuracy = first_accuracy(equations, options)
    assembly, (operator, columns) = _timed(lambda: assemble(equations, accuracy, options.assembler))
    system = system_of(equations, operator, accuracy)
    right = right_hand_side(equations, columns)

    def default() -> Any:
        for field in system.fields:
            field.cache.clear()
        return solver_for(system, options, sources).solve(right, TOL)

    result = default()
    sqrt_weights = system.sqrt_weights[:, 0]
    counts = {}
    errors = []
    for column in range(0, sources, -(-sources // SAMPLED)):
        taken, iterate = plain_gmres(system, columns[:, column], MOST_STEPS)
        exact = iterate(taken)
        found = [result.values[:, column], *map(iterate, range(1, taken))]
        own, *plain = np.linalg.norm((found - exact) * sqrt_weights, axis=1) / np.linalg.norm(
            exact * sqrt_weights
        )
        counts[column] = 1 + int(np.argmax(np.array(plain) <= own))
        errors.append((own, plain[counts[column] - 1]))

    def baseline() -> Any:
        return [plain_gmres(system, columns[:, c], count)[1](count) for c, count in counts.items()]

    ours, theirs = np.min([[_timed(work)[0] for work in (default, baseline)] for _ in range(repeats)], axis=0)
    theirs *= sources / len(counts)
    own, plain = np.max(errors, axis=0)
    return (
        f"{len(sqrt_weights):,} | {result.neurons:,} | {1e3 * ours:,.0f} ms, {own:.1e} | "
        f"{1e3 * theirs:,.0f} ms, {plain:.1e} | {max(counts.values())} | "
        f"{ours / theirs:.2f} | {(assembly + ours) / (assembly + theirs):.2f}"
    )


@click.command(help=__doc__)
@click.option("--meshes", type=click.Path(exists=True, path_type=Path), help="The folder with the two heads.")
@click.option("--repeats", default=3, help="Solves of each kind, of which the quickest counts.")
@click.argument("names", nargs=-1)
def main(meshes: Path | None, repeats: int, names: tuple[str, ...]) -> None:
    warnings.simplefilter("ignore", bnm.BnmWarning)
    click.echo("| Job | Unknowns | Neurons | Default | Plain GMRES | Its steps | Ratio | With assembly |")
    click.echo("|---" * 8 + "|")
    with bnm.limits(threads=1), threadpool_limits(1):
        bnm.solve(
            bnm.Helmholtz(bnm.shapes.sphere(size=0.1), wavenumber=1, incident=bnm.PlaneWave(ALONG)),
            accuracy=None,
        )
        for name, make, sources in problems(meshes):
            if name in names or not names:
                click.echo(f"| {name} | {compare(make(), sources, repeats)} |")


if __name__ == "__main__":
    main()
