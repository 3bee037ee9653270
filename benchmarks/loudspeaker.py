"""A horn's two maps at 200 frequencies against a bempp-cl script, and the time of a new mix of drivers."""

import time
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from typing import Any

import click
import numpy as np

import bnm_bempp as bnm
from bnm_bempp.mesh.mirror import unfold

THROAT, PLANES, Z = "SD1D1001", ("horizontal", "vertical"), (0, 0, 1)
ANGLES = np.arange(-180, 181, 2.0)
CONTOUR = -12  # In dB against the axis.


def timed(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    started = time.perf_counter()
    return work(*arguments), time.perf_counter() - started


def bempp_maps(mesh: bnm.Mesh, frequency: float, device: str) -> np.ndarray:
    """(planes, angles) far fields of the whole `mesh`, by Burton-Miller, as a careful script has them."""
    import bempp_cl.api as bempp
    from bempp_cl.api.operators import far_field
    from bempp_cl.api.operators.boundary import helmholtz, sparse

    bempp.DEFAULT_DEVICE_INTERFACE = device
    tags = np.isin(np.arange(len(mesh.cells)), mesh.patches[THROAT]).astype(np.uint32)
    grid = bempp.Grid(mesh.points.T, mesh.cells.T, tags)
    space, throat = bempp.function_space(grid, "P", 1), bempp.function_space(grid, "DP", 0, segments=[1])
    k = 2 * np.pi * frequency / 343
    flux = bempp.GridFunction(throat, coefficients=1.21j * 343 * k * grid.normals[tags == 1, 2])
    own, driven, coupling = (space, space, space), (throat, space, space), 1j / k
    left = helmholtz.double_layer(*own, k) - 0.5 * sparse.identity(*own)
    left -= coupling * helmholtz.hypersingular(*own, k)
    right = helmholtz.adjoint_double_layer(*driven, k) + 0.5 * sparse.identity(*driven)
    right = helmholtz.single_layer(*driven, k) + coupling * right
    pressure, _ = bempp.gmres(left, right * flux, tol=1e-3, use_strong_form=True)
    sin, cos = np.sin(np.radians(ANGLES)), np.cos(np.radians(ANGLES))
    directions = np.hstack([[sin, 0 * sin, cos], [0 * sin, sin, cos]])
    values = far_field.helmholtz.double_layer(space, directions, k) * pressure
    return (values - far_field.helmholtz.single_layer(throat, directions, k) * flux).reshape(2, -1)


def worst_inside_contour(values: np.ndarray, exact: np.ndarray) -> float:
    """In dB. The last axis is that of `ANGLES`."""
    inside = abs(exact) >= 10 ** (CONTOUR / 20) * abs(exact[..., ANGLES == 0])
    return float(abs(20 * np.log10(abs(values / exact)))[inside].max())


@click.group(help=__doc__)
def main() -> None:
    """Time a loudspeaker job."""


@main.command()
@click.argument("path", type=click.Path(exists=True, path_type=Path))
@click.option("--peer", default=3, help="Frequencies at which bempp-cl is timed.")
@click.option("--device", default="opencl", help="bempp-cl's: opencl or numba.")
@click.option("--every", default=1, help="Compare every so many frequencies with single solves; 0 for none.")
def horn(path: Path, peer: int, device: str, every: int) -> None:
    """PATH is horn_quarter.msh, from Boundary Lab."""
    mesh, frequencies = bnm.load_mesh(path, unit="mm"), np.geomspace(200, 1e4, 200)
    problem, drivers = bnm.Helmholtz(mesh, 1000, symmetry="xy"), {THROAT: bnm.Piston(Z, 1.0)}

    def maps(frequencies: np.ndarray, tol: float = 1e-2, interpolate: bool | None = None) -> Any:
        speaker = bnm.loudspeaker(
            problem, frequencies, drivers, tol=tol, progress=False, interpolate=interpolate, accuracy=None
        )
        return speaker, np.stack([speaker.polar(plane, ANGLES).values for plane in PLANES], axis=1)

    maps(frequencies[:1])  # Loads the kernels.
    (speaker, values), seconds = timed(maps, frequencies)
    print(
        f"{len(speaker.frequencies)} frequencies and both maps: {seconds:.1f} s, "
        f"{sum(~speaker.interpolated)} solved, {sum(speaker.resolved)} resolved",
        flush=True,
    )
    if every:
        exact = maps(frequencies[::every], 1e-3, False)[1]
        print(f"Against {len(exact)} single solves: {worst_inside_contour(values[::every], exact):.3f} dB")
    if peer:
        whole, times = unfold(mesh, "xy").mesh, []
        ball = bnm.shapes.sphere(0.05, size=0.03)
        ball = bnm.Mesh(ball.points, ball.cells, {THROAT: range(len(ball.cells) // 2)})
        bempp_maps(ball, frequencies[0], device)  # Compiles, which is not counted.
        for row in ((np.arange(peer) + 0.5) * len(frequencies) / peer).astype(int):
            theirs, own = timed(bempp_maps, whole, frequencies[row], device)
            apart = worst_inside_contour(values[row], theirs)
            print(f"bempp-cl at {frequencies[row]:.0f} Hz: {own:.1f} s, {apart:.2f} dB apart", flush=True)
            times.append(own)
        total = np.mean(times) * len(frequencies)
        print(f"At that rate it takes {total:.0f} s for all: {total / seconds:.0f} times as long")


@main.command()
def mix() -> None:
    """The sample loudspeaker, with a crossover that is then changed."""
    mesh = bnm.load_mesh(resources.files("bnm_bempp") / "samples" / "loudspeaker.step", size=0.025)
    problem, frequencies = bnm.Helmholtz(mesh, 1000), np.geomspace(20, 3000, 200)
    woofer = bnm.Driver(Z, re=6, le=5e-4, bl=7, mmd=0.012, cms=1e-3, rms=1, back_volume=0.008)
    drivers = {"woofer": woofer, "tweeter": bnm.Piston(Z, 0.1)}
    bnm.loudspeaker(problem, [500], drivers, progress=False, accuracy=None)  # Loads the kernels.
    speaker, solve = timed(
        lambda: bnm.loudspeaker(problem, frequencies, drivers, progress=False, accuracy=None)
    )

    def results(crossover: float) -> None:
        low = 1 / (1 - 1j * frequencies / crossover)
        drive = {"woofer": low, "tweeter": 1 - low}
        speaker.spinorama(drive)
        speaker.directivity_index(drive)
        for plane in PLANES:
            speaker.polar(plane, drive=drive)

    first, again = timed(results, 1500)[1], timed(results, 2000)[1]
    print(f"{len(mesh.cells):,} triangles: solve {solve:.1f} s; maps, spinorama and index {first:.1f} s")
    print(f"The same for a new mix: {1e3 * again:.1f} ms, or 1/{solve / again:.0f} of the solve")


if __name__ == "__main__":
    main()
