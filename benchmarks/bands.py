"""Interpolated sweeps against single solves: the times, and the error at every frequency."""

import tempfile
import time
from dataclasses import replace
from importlib import resources

import click
import numpy as np
from measure import relative

import bnm_bempp as bnm

TOL = 1e-2


def cavity() -> tuple[bnm.Helmholtz, np.ndarray]:
    """A rigid box of 1.1 litres with a neck of 16 mm, from below its Helmholtz resonance to 3 kHz."""
    import gmsh

    with tempfile.TemporaryDirectory() as folder:
        gmsh.initialize()
        gmsh.option.setNumber("General.Terminal", 0)
        occ = gmsh.model.occ
        hollow = occ.addBox(-0.05, -0.04, -0.07, 0.1, 0.08, 0.14)
        neck = occ.addCylinder(0.01, 0.005, 0.06, 0, 0, 0.05, 0.008)
        occ.cut([(3, occ.addBox(-0.06, -0.05, -0.08, 0.12, 0.1, 0.18))], [(3, hollow), (3, neck)])
        occ.synchronize()
        gmsh.write(f"{folder}/box.brep")
        gmsh.finalize()
        mesh = bnm.load_mesh(f"{folder}/box.brep", size=0.016, unit="m")
    return bnm.Helmholtz(mesh, 1000, incident=bnm.PlaneWave((1, 0.3, -1))), np.linspace(50, 3000, 400)


def bottle() -> tuple[bnm.Helmholtz, np.ndarray]:
    """A rigid bottle 0.2 m high, whose neck is 24 mm wide, from below its Helmholtz resonance to 3.2 kHz."""
    cup = bnm.shapes.cup(0.05, 0.2, 0.01, 0.012)
    narrowing = 1 - 0.7 * np.clip(cup.points[:, 2] / 0.08, 0, 1)
    mesh = bnm.Mesh(cup.points * np.column_stack([narrowing, narrowing, narrowing**0]), cup.cells)
    return bnm.Helmholtz(mesh, 1000, incident=bnm.PlaneWave((1, 0.3, -1))), np.linspace(100, 3200, 400)


def loudspeaker() -> tuple[bnm.Helmholtz, np.ndarray]:
    mesh = bnm.load_mesh(resources.files("bnm_bempp") / "samples" / "loudspeaker.step", size=0.015)
    return bnm.Helmholtz(mesh, 1000, boundary={"woofer": bnm.Velocity(0.01)}), np.geomspace(50, 3500, 200)


JOBS = {job.__name__: job for job in (cavity, bottle, loudspeaker)}


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(JOBS)))
def main(names: tuple[str, ...]) -> None:
    for name in names or JOBS:
        problem, frequencies = JOBS[name]()
        for tol in (TOL, 1e-4):  # Loads the kernels of both precisions.
            bnm.solve(problem, tol, accuracy=None)
        started = time.perf_counter()
        swept = bnm.sweep(problem, frequencies, TOL, progress=False, accuracy=None)
        seconds, singles, errors = time.perf_counter() - started, 0.0, []
        for solution in swept:
            own, started = replace(problem, frequency=solution.frequency), time.perf_counter()
            single = bnm.solve(own, TOL, accuracy=None)
            singles += time.perf_counter() - started
            # The single solve's own error counts against the sweep, unless a tighter solve clears it.
            error = relative(solution.surface, single.surface) + single.error_estimate
            errors.append(
                error
                if error < TOL
                else relative(solution.surface, bnm.solve(own, TOL / 10, accuracy=None).surface)
            )
        solved = sum(not solution.interpolated for solution in swept)
        print(
            f"{name}, {len(problem.mesh.cells):,} triangles: {solved} of {len(swept)} frequencies solved in "
            f"{seconds:.1f} s, single solves {singles:.0f} s, {singles / seconds:.1f} times as long; "
            f"error at most {max(errors):.1e}, over tol at {np.sum(np.array(errors) > TOL)}",
            flush=True,
        )


if __name__ == "__main__":
    main()
