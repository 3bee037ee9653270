"""Sweeps as meshed, against single solves, against sweeps without the band's neurons, and against a peer."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any
from unittest import mock

import click
import numpy as np
from measure import relative, write_cad

import bnm_bempp as bnm

TOL = 1e-2
TIMED = 20  # Evenly chosen frequencies that are solved singly. Their time is scaled to the whole band.
Job = tuple[bnm.Helmholtz, np.ndarray]


def cut_box(make: Callable[[Any], object], **options: Any) -> bnm.Mesh:
    """The mesh of the solid that `make` builds in Gmsh's OpenCASCADE kernel."""
    with tempfile.TemporaryDirectory() as folder:
        write_cad(Path(folder) / "box.brep", make)
        return bnm.load_mesh(f"{folder}/box.brep", unit="m", **options)


def room() -> Job:
    """An L-shaped room of 45 cubic metres with a cupboard and an absorbing ceiling, in steps of 0.25 Hz."""

    def make(occ: Any) -> None:
        recesses = [(3, occ.addBox(3.6, 2.7, -1, 2, 2, 5)), (3, occ.addBox(-1, 1, -1, 1.7, 1.8, 1.75))]
        occ.cut([(3, occ.addBox(0, 0, 0, 5, 4, 2.6))], recesses)

    mesh = cut_box(make, size=0.45, order=2)
    is_high = mesh.points[mesh.cells, 2].min(axis=1) > 2.59
    mesh = bnm.Mesh(mesh.points, mesh.cells, {"ceiling": is_high, "walls": ~is_high})
    walls = {"ceiling": bnm.Impedance(15 * 415), "walls": bnm.Impedance(120 * 415)}
    source = bnm.PointSource((1.5, 0.8, 1.2))
    return bnm.Helmholtz(mesh, 100, side="interior", boundary=walls, incident=source), np.linspace(
        20, 300, 1121
    )


def cavity() -> Job:
    """A rigid box of 1.1 litres with a neck of 16 mm, from below its Helmholtz resonance to 3 kHz."""

    def make(occ: Any) -> None:
        hollow = occ.addBox(-0.05, -0.04, -0.07, 0.1, 0.08, 0.14)
        neck = occ.addCylinder(0.01, 0.005, 0.06, 0, 0, 0.05, 0.008)
        occ.cut([(3, occ.addBox(-0.06, -0.05, -0.08, 0.12, 0.1, 0.18))], [(3, hollow), (3, neck)])

    problem = bnm.Helmholtz(cut_box(make, size=0.016), 1000, incident=bnm.PlaneWave((1, 0.3, -1)))
    return problem, np.linspace(50, 3000, 400)


def bottle() -> Job:
    """A rigid bottle 0.2 m high, whose neck is 24 mm wide, from below its Helmholtz resonance to 3.2 kHz."""
    cup = bnm.shapes.cup(0.05, 0.2, 0.01, 0.012)
    narrowing = 1 - 0.7 * np.clip(cup.points[:, 2] / 0.08, 0, 1)
    mesh = bnm.Mesh(cup.points * np.column_stack([narrowing, narrowing, narrowing**0]), cup.cells)
    return bnm.Helmholtz(mesh, 1000, incident=bnm.PlaneWave((1, 0.3, -1))), np.linspace(100, 3200, 400)


def loudspeaker() -> Job:
    mesh = bnm.load_mesh(resources.files("bnm_bempp") / "samples" / "loudspeaker.step", size=0.015)
    return bnm.Helmholtz(mesh, 1000, boundary={"woofer": bnm.Velocity(0.01)}), np.geomspace(50, 3500, 200)


JOBS = {job.__name__: job for job in (room, cavity, bottle, loudspeaker)}


def timed_sweep(problem: bnm.Helmholtz, frequencies: np.ndarray) -> tuple[Any, float]:
    started = time.perf_counter()
    swept = bnm.sweep(problem, frequencies, TOL, progress=False, accuracy=None)
    return swept, time.perf_counter() - started


def counted_sweep(problem: bnm.Helmholtz, frequencies: np.ndarray) -> tuple[Any, float, int]:
    """Also the assemblies: those of each band's operator, and those of frequencies that were solved alone."""
    from bnm_bempp.solver import cases
    from bnm_bempp.solver.band.operator import BandOperator

    counts = []
    of_band, of_solve = BandOperator.assemble, cases.assemble
    with (
        mock.patch.object(
            BandOperator, "assemble", lambda own: counts.append(own.assemblies) or of_band(own)
        ),
        mock.patch.object(
            cases, "assemble", lambda *given, **named: counts.append(1) or of_solve(*given, **named)
        ),
    ):
        return *timed_sweep(problem, frequencies), sum(counts)


def single_seconds(problem: bnm.Helmholtz, frequencies: np.ndarray) -> float:
    started = time.perf_counter()
    for part in np.array_split(frequencies, TIMED):
        bnm.solve(replace(problem, frequency=part[len(part) // 2]), TOL, accuracy=None)
    return (time.perf_counter() - started) * len(frequencies) / TIMED


def checked_numbers(swept: Any, count: int) -> list[int]:
    """A third each of the sharpest peaks, the largest error estimates, and evenly chosen frequencies."""
    levels = np.log([np.linalg.norm(own.surface) for own in swept])
    peaks = 1 + np.argsort(np.diff(levels, 2))[: count // 3]
    doubtful = np.argsort([-own.error_estimate for own in swept])[: count // 3]
    return sorted({*peaks, *doubtful, *np.linspace(1, len(swept) - 2, count // 3).astype(int)})


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(JOBS)))
@click.option("--checks", default=30, help="Compare so many frequencies with tighter solves.")
@click.option("--singles/--no-singles", default=True, help="Time single solves.")
@click.option("--ablation", is_flag=True, help="Time the sweep that interpolates only the solutions.")
@click.option("--peer", type=click.Path(exists=True, path_type=Path), help="Time the package in this folder.")
@click.option("--only-seconds", is_flag=True, hidden=True)
def main(
    names: tuple[str, ...], checks: int, singles: bool, ablation: bool, peer: Path | None, only_seconds: bool
) -> None:
    for name in names or JOBS:
        problem, frequencies = JOBS[name]()
        small = bnm.shapes.sphere(1.0, size=0.8, order=problem.mesh.order)
        for tol in (TOL, 1e-5):  # Loads the kernels of both precisions.
            bnm.solve(bnm.Helmholtz(small, 50, incident=bnm.PointSource((3, 0, 0))), tol, accuracy=None)
        if only_seconds:
            print(timed_sweep(problem, frequencies)[1])
            continue
        swept, seconds, assemblies = counted_sweep(problem, frequencies)
        print(
            f"{name}, {len(problem.mesh.cells):,} triangles, {len(swept):,} frequencies: {seconds:.1f} s, "
            f"{assemblies} assemblies, up to {max(own.neurons for own in swept)} neurons",
            flush=True,
        )
        results = {"the sweep": swept}
        if singles:
            other = single_seconds(problem, frequencies)
            print(f"  single solves: {other:.0f} s, {other / seconds:.1f} times as long", flush=True)
        if ablation:
            with mock.patch("bnm_bempp.studies.band_operators._LEAST_GAIN", np.inf):
                results["solutions alone"], other, assemblies = counted_sweep(problem, frequencies)
            print(f"  solutions alone: {other:.1f} s, {assemblies} assemblies, {other / seconds:.1f} times")
        if peer:
            path = os.pathsep.join(filter(None, [str(peer.absolute()), os.environ.get("PYTHONPATH")]))
            words = [sys.executable, __file__, name, "--only-seconds"]
            other = float(subprocess.check_output(words, env=os.environ | {"PYTHONPATH": path}))
            print(f"  the peer's sweep: {other:.0f} s, {other / seconds:.1f} times as long", flush=True)
        if numbers := checked_numbers(swept, checks):
            tight = [
                bnm.solve(replace(problem, frequency=frequencies[n]), TOL / 10, accuracy=None)
                for n in numbers
            ]
            for label, found in results.items():
                errors = [
                    relative(found[n].surface, own.surface) for n, own in zip(numbers, tight, strict=True)
                ]
                print(f"  true error of {label} at {len(numbers)} frequencies: at most {max(errors):.1e}")


if __name__ == "__main__":
    main()
