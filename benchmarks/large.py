"""Bodies of many wavelengths and curved elements, as whole processes with a warm kernel cache.

Settings are the defaults unless a line says otherwise. Each time has its true error beside it.
"""

import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path
from typing import Any

import click
import jobs
import numcalc
import numpy as np
from measure import Run, relative, report, run_job, run_process, write_cad

import bnm_bempp as bnm
from bnm_bempp._base.resources import thread_count

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
import sphere_series

POINTS = 2 * jobs.spiral()
PATH = click.Path(exists=True, resolve_path=True, path_type=Path)
earlier_option = click.option(
    "--earlier", type=PATH, help="A checkout of an earlier release, to compare with."
)
cells_option = click.option("--cells", default=1.35, help="Triangles to a wavelength.")
order_option = click.option("--order", default=4)
accuracy_option = click.option("--accuracy", default=2e-2, help="0 solves on the mesh as it is.")


def _sphere_error(k: float, field: np.ndarray) -> float:
    """That of the scattered field at r = 2."""
    exact = sphere_series.scattered_field(sphere_series.sphere_coefficients(k, 1), k, jobs.ALONG, POINTS)
    return relative(field, exact)


def _sphere(
    k: float, cells: float, order: int, against: Run | None = None, accuracy: float = 2e-2, **options: Any
) -> Run:
    """The rigid unit sphere, given with so many `cells` of this `order` to a wavelength."""
    size = 2 * np.pi / k / cells
    run = run_job("sphere", k=k, size=size, order=order, tol=1e-2, accuracy=accuracy or None, **options)
    name = f"sphere, ka = {k:g}, {run.result['cells']:,} of order {order}"
    report(name, run, _sphere_error(k, run.result["field"]), against)
    return run


@click.group(help=__doc__)
def main() -> None:
    run_job("sphere", k=20, size=0.15, order=2, tol=1e-2, accuracy=2e-2)  # Fills the kernel cache.


@main.command()
@click.option("--numcalc", "binary", type=PATH)
@click.option("--ngsolve", nargs=4, type=(float, int, int, int), help="Its size, order, bonus and FMM order.")
@click.option("--repeats", default=3)
@click.option("--meshes/--no-meshes", default=True, help="Also start from other meshes.")
def peers(
    binary: Path | None, ngsolve: tuple[float, int, int, int] | None, repeats: int, meshes: bool
) -> None:
    """The sphere at ka = 40, from several meshes, and against NumCalc and NGSolve."""
    k = 40.0
    with tempfile.TemporaryDirectory() as name:
        path = str(Path(name) / "sphere.npz")
        mesh = bnm.shapes.sphere(size=2 * np.pi / k / 2.8, order=2)
        np.savez(path, points=mesh.points, cells=mesh.cells)
        ours = run_job("saved_sphere", repeats=repeats, k=k, path=path)
    name = f"sphere, ka = 40, {ours.result['cells']:,} of order 2, from a file"
    report(name, ours, _sphere_error(k, ours.result["field"]))
    # These include Gmsh's time. The first is the mesh of `bnm.shapes.sphere()`.
    for cells, order in ((2 * np.pi / k / 0.2, 1), (2, 2), (1.9, 3)) if meshes else ():
        _sphere(k, cells, order, against=ours, repeats=repeats)
    if binary:
        mesh = bnm.shapes.sphere(size=2 * np.pi / k / 6)
        with tempfile.TemporaryDirectory() as name:
            frequency = k * numcalc.SOUND_SPEED / (2 * np.pi)
            numcalc.write_job(Path(name), mesh.points, mesh.cells, frequency, jobs.ALONG, POINTS)
            run = Run(*run_process([str(binary)], Path(name)), {})
            scattered = numcalc.read_field(Path(name)) - np.exp(1j * k * POINTS @ jobs.ALONG)
        report(f"  NumCalc, {len(mesh.cells):,} triangles", run, _sphere_error(k, scattered), ours)
    if ngsolve:
        settings = dict(zip(("size", "order", "bonus", "fmm_order"), ngsolve, strict=True))
        run = run_job("ngsolve_sphere", k=k, cores=thread_count(), **settings)
        report(
            f"  NGSolve, {run.result['cells']:,} triangles", run, _sphere_error(k, run.result["field"]), ours
        )


@main.command()
@click.argument("kas", nargs=-1, type=float, required=True)
@cells_option
@order_option
@accuracy_option
def spheres(kas: tuple[float, ...], cells: float, order: int, accuracy: float) -> None:
    """The sphere at each ka, against the first."""
    first = _sphere(kas[0], cells, order, accuracy=accuracy)
    for k in kas[1:]:
        _sphere(k, cells, order, first, accuracy)


@main.command()
@click.argument("ka", default=100.0)
@cells_option
@order_option
@click.option("--rounds", default=2)
def threads(ka: float, cells: float, order: int, rounds: int) -> None:
    """The sphere on one thread and on two, in turn. The quickest round of each counts."""
    runs = [[_sphere(ka, cells, order, threads=count) for count in (1, 2)] for _ in range(rounds)]
    one, two = (min(run.seconds for run in own) for own in zip(*runs, strict=True))
    click.echo(f"One thread takes {one / two:.2f} times as long as two.")


@main.command()
@click.argument("ka", default=100.0)
@click.option("--source/--no-source", default=True, help="Also solve for a point source in the room.")
def room(ka: float, source: bool) -> None:
    """A room of 5 by 4 by 3 m with 20% absorption, where a is half of its diagonal."""
    k = ka / np.linalg.norm([2.5, 2, 1.5])
    run = run_job("room", k=k, manufactured=True)
    report(f"room, ka = {ka:g}, manufactured", run, relative(run.result["field"], run.result["exact"]))
    if source:
        report("  with a point source", run_job("room", k=k, manufactured=False))


@main.command()
@click.option("--width", default=0.086, help="In metres. The default gives 40,000 triangles.")
@accuracy_option
@click.argument("media", nargs=-1, type=click.Choice(["both", "water", "bone"]))
def slab(width: float, accuracy: float, media: tuple[str, ...]) -> None:
    """A slab of bone in water at 500 kHz, and manufactured problems in each of the two."""
    for medium in media or ("both", "water", "bone"):
        run = run_job("slab", width=width, medium=medium, accuracy=accuracy or None)
        if medium == "both":
            report(f"slab, {run.result['cells']:,} triangles", run)
        else:
            report(
                f"  manufactured, in the {medium}", run, relative(run.result["field"], run.result["exact"])
            )


@main.command()
@earlier_option
def curved(earlier: Path | None) -> None:
    """The assembly of order 2 at ka = 20, as meshed."""
    for cells in (2, 4):
        seconds = []
        for package in (None, earlier)[: 2 if earlier else 1]:
            result = run_job("order_two", package=package, k=20, size=2 * np.pi / 20 / cells).result
            seconds.append(result["assembly"])
            error = _sphere_error(20, result["field"])
            click.echo(
                f"{cells} cells to a wavelength, {'earlier' if package else 'now'}: {seconds[-1]:.2f} s, "
                f"{seconds[-1] / seconds[0]:.2f} times as long, error {error:.1e}"
            )


def _waveguide(occ: Any) -> None:
    """A quarter of the air in a round waveguide, 80 mm deep, from a throat of 25 mm to a mouth of 200 mm."""
    slope = np.sqrt(0.1**2 - 0.0125**2)
    wall = [occ.addPoint(np.hypot(0.0125, slope * t), 0, 0.08 * (t - 1)) for t in np.linspace(0, 1, 20)]
    back, front = occ.addPoint(0, 0, -0.08), occ.addPoint(0, 0, 0)
    lines = [occ.addLine(wall[-1], front), occ.addLine(front, back), occ.addLine(back, wall[0])]
    section = occ.addPlaneSurface([occ.addCurveLoop([occ.addSpline(wall), *lines])])
    occ.revolve([(2, section)], 0, 0, 0, 0, 0, 1, np.pi / 2)


@main.command()
@earlier_option
@click.option("--size", default=0.009, help="Of the triangles of order 2, in metres.")
def waveguide(earlier: Path | None, size: float) -> None:
    """A quarter waveguide in a baffle at 40 frequencies. Errors are the worst at every tenth."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "waveguide.brep"
        write_cad(path, _waveguide)
        job = partial(run_job, "waveguide", path=str(path))
        true = job(size=0.6 * size, accuracy=None, every=10, tol=2e-3).result["field"]

        def show(name: str, run: Run, against: Run | None = None) -> Run:
            report(name, run, max(map(relative, run.result["field"][9::10], true)), against)
            return run

        ours = show("waveguide, as meshed", job(size=size, accuracy=None))
        show("  to the default accuracy", job(size=size, accuracy=2e-2), ours)
        if earlier:
            show("  the earlier release, as meshed", job(size=size, accuracy=None, package=earlier), ours)


@main.command()
def planner() -> None:
    """For several shapes, the time of assembly and 45 products with each kind of operator, and the choice.

    Beside each time stands the memory that was allocated at the peak, over that which was predicted.
    """
    from bnm_bempp.operators.assembly import plan_operator
    from bnm_bempp.operators.form import Form
    from bnm_bempp.operators.grid_field import GridFarField, coarsest_spacing
    from bnm_bempp.operators.h2 import H2FarField
    from bnm_bempp.operators.space import continuous_space

    ball, rod = bnm.shapes.sphere(size=0.12, order=2), bnm.shapes.box((20, 0.2, 0.2), size=0.1, order=2)
    turn = np.linalg.qr(np.ones((3, 3)) + np.eye(3, k=1))[0]
    shapes = {
        "ball": (ball, 20),
        "over-fine ball": (bnm.shapes.sphere(size=0.04), 1),
        "balls far apart": (bnm.merge(ball, ball.moved((90, 90, 90))), 10),
        "rod": (rod, 20),
        "slanting rod": (bnm.Mesh(rod.points @ (turn.T * np.linalg.det(turn)), rod.cells), 20),
    }
    for name, (mesh, k) in shapes.items():
        space = continuous_space(mesh)
        plan = partial(plan_operator, space, space, Form.of(k, (1, 1j / (k + 1)), (0, 1)), 1e-3)
        chosen = plan()
        chosen.build()  # Finds the close pairs, which all share.
        plans = {"chosen": chosen, "dense": plan(compress=False), "H2": plan(far_field=H2FarField)}
        plans["coarse grid"] = plan(
            far_field=lambda setup: GridFarField(setup, min(coarsest_spacing(setup), 2))
        )
        cells = []
        for kind, own in plans.items():
            if own.stored_bytes + own.scratch_bytes > 1e9:
                cells.append(f"{kind} over 1 GB")
                continue
            started = time.process_time()
            tracemalloc.start()
            operator = own.build()
            operator.apply(np.ones((space.size, 1)))
            share = tracemalloc.get_traced_memory()[1] / (own.stored_bytes + own.scratch_bytes)
            tracemalloc.stop()
            for count in (20, *24 * [1]):
                operator.apply(np.ones((space.size, count)))
            cells.append(f"{kind} {time.process_time() - started:.2f} s ({share:.2f})")
        click.echo(f"{name}, {type(chosen.far).__name__ if chosen.far else 'dense'}: {', '.join(cells)}")


if __name__ == "__main__":
    main()
