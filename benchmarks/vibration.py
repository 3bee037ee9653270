"""Sound from vibrating structures, and through a silencer: the times, and the errors against theory."""

import resource
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import click
import gmsh
import meshio
import numpy as np
from measure import relative

import bnm_bempp as bnm

PLATE = np.array([0.5, 0.38])
HOUSING = np.array([0.4, 0.3, 0.25])
CHECKED = 4  # The frequencies of the band that are solved singly.


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    started = time.perf_counter()
    return work(), time.perf_counter() - started


def grid(sides: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray]:
    """The points (N, 2) and the triangles of a rectangle."""
    x, y = np.meshgrid(*(np.linspace(0, side, round(side / size) + 1) for side in sides), indexing="ij")
    corner = np.arange(x.size).reshape(x.shape)[:-1, :-1].reshape(-1, 1)
    row = x.shape[1]
    return np.column_stack([x.ravel(), y.ravel()]), np.vstack(
        [corner + [0, row, row + 1], corner + [0, row + 1, 1]]
    )


def rayleigh_efficiency(orders: np.ndarray, k: float) -> float:
    """That of a simply supported plate's mode in a baffle, from its far field (Wallace, JASA 51, 1972)."""
    nodes, weights = np.polynomial.legendre.leggauss(80)
    polar, azimuth = np.meshgrid(*[(nodes + 1) * np.pi / 4] * 2, indexing="ij")
    squares = np.sin(polar)
    for order, side, turn in zip(orders, PLATE, (np.cos, np.sin), strict=True):
        phase = k * side * np.sin(polar) * turn(azimuth)
        squares *= ((np.cos if order % 2 else np.sin)(phase / 2) / ((phase / (order * np.pi)) ** 2 - 1)) ** 2
    return 4 * k**2 * PLATE.prod() / (np.pi**4 * orders.prod() ** 2) * weights @ squares @ weights


def plate() -> None:
    """The first ten modes of a baffled plate. Each call gets new meshes, so that it maps them again."""
    orders = (
        np.array(sorted(np.ndindex(5, 5), key=lambda own: ((np.add(own, 1) / PLATE) ** 2).sum())[:10]) + 1
    )

    def flat(size: float) -> bnm.Mesh:
        points, cells = grid(PLATE, size)
        return bnm.Mesh(np.pad(points, ((0, 0), (0, 1))), cells)

    def efficiencies(count: int, frequency: float) -> tuple[np.ndarray, float]:
        structure = flat(0.005)
        shapes = np.sin(np.pi * orders[:count, None] * structure.points[:, :2] / PLATE).prod(axis=2)
        modes = bnm.Vibration(structure, np.ones(count), shapes[:, :, None] * [0, 0, 1], modes=True)
        problem = bnm.Helmholtz(flat(0.02), frequency, half_space=bnm.HalfSpace("z"))
        return timed(lambda: bnm.radiation(problem, modes).efficiency)

    for frequency in (50, 200, 800, 3200):
        one = min(efficiencies(1, frequency)[1] for _ in range(2))
        found, ten = efficiencies(10, frequency)
        exact = [rayleigh_efficiency(own, 2 * np.pi * frequency / 343) for own in orders]
        error = abs(found / exact - 1).max()
        print(
            f"plate, {frequency} Hz: ten modes {ten:.2f} s, one {one:.2f} s, ratio {ten / one:.2f}; error "
            f"{error:.2%}"
        )


def housing_vibration(frequencies: np.ndarray) -> bnm.Vibration:
    """A box of six steel panels, 4 mm thick and simply supported. A force drives each, at 1% of damping."""
    points, cells, panels = [], [], []
    for axis, side in np.ndindex(3, 2):
        sides = np.delete(HOUSING, axis)
        flat, triangles = grid(sides, 0.00243)
        cells.append(triangles + sum(map(len, points)))
        points.append(np.insert(flat, axis, side * HOUSING[axis], axis=1))
        panels.append((axis, sides, flat))
    velocities = np.zeros((len(frequencies), sum(map(len, points)), 3), np.complex64)
    omega = 2 * np.pi * frequencies[:, None]
    rng = np.random.default_rng(0)
    start = 0
    for axis, sides, flat in panels:
        wavevectors = np.pi * (np.array(list(np.ndindex(4, 4))) + 1) / sides
        natural = 6.28 * (wavevectors**2).sum(axis=1)
        at_force = np.sin(wavevectors * sides * rng.uniform(0.2, 0.8, 2)).prod(axis=1)
        response = -1j * omega * at_force / (natural**2 - omega**2 - 0.02j * natural * omega)
        velocities[:, start : start + len(flat), axis] = response @ np.sin(wavevectors[:, None] * flat).prod(
            axis=2
        )
        start += len(flat)
    return bnm.Vibration(
        meshio.Mesh(np.vstack(points), {"triangle": np.vstack(cells)}), frequencies, velocities
    )


def housing() -> None:
    """A structure of 100,000 nodes at 200 frequencies, on an acoustic mesh of 10,000 triangles."""
    frequencies = np.linspace(100, 2090, 200)
    vibration = housing_vibration(frequencies)
    mesh = bnm.shapes.box(HOUSING, 0.0118, center=HOUSING / 2)
    problem = bnm.Helmholtz(mesh, 1000, boundary=bnm.Velocity(vibration))
    directions = np.random.default_rng(0).normal(size=(50, 3))
    microphones = HOUSING / 2 + directions / np.linalg.norm(directions, axis=1, keepdims=True)
    bnm.solve(problem)  # Loads the kernels, and maps the vibration onto the mesh as given.
    solutions, seconds = timed(lambda: bnm.sweep(problem, frequencies, progress=False))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    singles, differences = 0.0, []
    for row in ((np.arange(CHECKED) + 0.5) * len(frequencies) / CHECKED).astype(int):
        single, own = timed(lambda row=row: bnm.solve(replace(problem, frequency=frequencies[row])))
        singles += own * len(frequencies) / CHECKED
        differences.append(relative(solutions[row].field(microphones), single.field(microphones)))
    print(
        f"housing, {len(vibration.points):,} nodes on {len(mesh.cells):,} triangles: sweep {seconds:.1f} s "
        f"with {sum(not one.interpolated for one in solutions)} solved, single solves {singles:.0f} s, ratio "
        f"{singles / seconds:.1f}; {peak:.2f} GB; they differ by {max(differences):.2%} at most"
    )


def chamber() -> None:
    """An expansion chamber with unequal pipes, against plane waves without and with the steps' masses."""
    radii = np.array([0.015, 0.05, 0.02])
    length = 0.4
    with tempfile.TemporaryDirectory() as folder:
        gmsh.initialize()
        gmsh.option.setNumber("General.Terminal", 0)
        spans = (-0.06, 0.06), (0, length), (length, 0.06)
        for (start, span), radius in zip(spans, radii, strict=True):
            gmsh.model.occ.addCylinder(start, 0, 0, span, 0, 0, radius)
        gmsh.model.occ.synchronize()
        gmsh.write(f"{folder}/chamber.brep")
        gmsh.finalize()
        mesh = bnm.load_mesh(f"{folder}/chamber.brep", size=0.035, order=2, unit="m")
    ends = {name: mesh.points[mesh.cells[cells], 0].mean() for name, cells in mesh.patches.items()}
    frequencies = np.arange(25, 2000, 25.0)  # The chamber's first cross mode is at 2,010 Hz.
    problem = bnm.Helmholtz(mesh, 100, side="interior")
    ports = min(ends, key=ends.get), max(ends, key=ends.get)
    found, seconds = timed(lambda: bnm.transmission_loss(problem, frequencies, *ports, progress=False))

    k = 2 * np.pi * frequencies / 343
    inlet, middle, outlet = 1 / (np.pi * radii**2)
    for name, share in (("plane waves", 0), ("with end corrections", 1)):
        ratios = radii[::2] / radii[1]
        corrections = share * 0.8216 * radii[::2] * (1 - 1.35 * ratios + 0.31 * ratios**3)
        before = inlet * (1 + 1j * k * corrections[0])
        after = outlet * (1 + 1j * k * corrections[1])
        total = (before + after) * np.cos(k * length) + 1j * (middle + before * after / middle) * np.sin(
            k * length
        )
        gaps = abs(found.loss - 10 * np.log10(abs(total) ** 2 / (4 * inlet * outlet)))
        within = frequencies[np.append(gaps > 0.2, True).argmax() - 1]
        print(
            f"chamber, {seconds:.1f} s: {name} differ by {gaps.max():.2f} dB, and by 0.2 at most to "
            f"{within:g} Hz"
        )


JOBS = {job.__name__: job for job in (plate, housing, chamber)}


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(JOBS)))
def main(names: tuple[str, ...]) -> None:
    for name in names or JOBS:
        JOBS[name]()


if __name__ == "__main__":
    main()
