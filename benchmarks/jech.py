"""Target strengths of spheres and a prolate spheroid, against Jech et al. 2015, JASA 138, 3742.

python benchmarks/jech.py FOLDER [--every 1] [--highest 400] [--count 5] [--only fluids]

FOLDER holds Benchmark_Frequency_TS.csv and Benchmark_Angle_TS.csv, as published in ices-tools-dev/echoSMs.
"""

import argparse
import time
from pathlib import Path

import numpy as np

import bnm_bempp as bnm

SOUND_SPEED, DENSITY = 1477.3, 1026.8
BODIES = {"Sphere": (0.01, 0.01), "ProlateSpheroid": (0.07, 0.01)}  # Semi-axes along z and across, in metres.
CONDITIONS = {"Rigid": bnm.Rigid(), "PressureRelease": bnm.Soft()}
ORDER, CELLS_PER_WAVELENGTH, COARSEST = 3, 2.15, 0.005
WEAK_CELLS_PER_WAVELENGTH = 3.0
GAS, WEAK = bnm.Fluid(345, 1.24), bnm.Fluid(1480.3, 1028.9)
RADII = 0.01, 0.009
FLUID_SPHERES = {  # What is inside each of the radii.
    "Sphere_Gas": [GAS],
    "Sphere_WeaklyScattering": [WEAK],
    "ShellSphere_PressureRelease": [WEAK, bnm.Soft()],
    "ShellSphere_Gas": [bnm.Fluid(1570, 1070), GAS],
    "ShellSphere_WeaklyScattering": [WEAK, bnm.Fluid(1483.3, 1031)],
}


def strengths(body, condition, frequency, angles):
    """In dB, for waves at `angles` degrees to the z axis; and the nodes of the mesh."""
    # Sizes come in steps, so that neighbouring frequencies share a mesh.
    steps = max(0, np.ceil(np.log(COARSEST * CELLS_PER_WAVELENGTH * frequency / SOUND_SPEED) / np.log(1.1)))
    mesh = bnm.shapes.spheroid(*BODIES[body], size=COARSEST / 1.1**steps, order=ORDER)
    problem = bnm.Helmholtz(mesh, frequency, sound_speed=SOUND_SPEED, boundary=CONDITIONS[condition])
    turns = np.radians(angles)
    echoes = bnm.backscatter(
        problem, np.column_stack([np.sin(turns), 0 * turns, np.cos(turns)]), accuracy=None
    )
    return 20 * np.log10(abs(echoes)), len(mesh.points)


def published(path, column):
    """The first column and `column`, where that has a value."""
    table = np.genfromtxt(path, delimiter=",", names=True, encoding="utf-8-sig")
    return (table[name][np.isfinite(table[column])] for name in (table.dtype.names[0], column))


def over_frequency(folder, body, condition, every=1, highest=np.inf):
    """The kilohertz, the differences in dB and the most nodes, at broadside."""
    kilohertz, expected = published(folder / "Benchmark_Frequency_TS.csv", f"{body}_{condition}")
    kept = np.flatnonzero(kilohertz <= highest)[::-every][::-1]
    found, nodes = zip(*(strengths(body, condition, 1e3 * f, [90]) for f in kilohertz[kept]), strict=True)
    return kilohertz[kept], np.ravel(found) - expected[kept], max(nodes)


def over_angle(folder, condition):
    """The degrees, the differences in dB and the nodes, for the spheroid at 38 kHz."""
    angles, expected = published(folder / "Benchmark_Angle_TS.csv", f"ProlateSpheroid_{condition}")
    found, nodes = strengths("ProlateSpheroid", condition, 38e3, angles)
    return angles, found - expected, nodes


def quarter_sphere(radius, size):
    """The points and the cubic triangles of the part where x, y > 0."""
    count = int(np.ceil(np.pi / 2 * radius / size))
    corners = [[(i, j), (i + 1, j), (i, j + 1)] for i in range(count) for j in range(count - i)]
    corners += [[(i + 1, j), (i + 1, j + 1), (i, j + 1)] for i in range(count) for j in range(count - i - 1)]
    thirds = [
        (3, 0, 0),
        (0, 3, 0),
        (0, 0, 3),
        (2, 1, 0),
        (1, 2, 0),
        (0, 2, 1),
        (0, 1, 2),
        (1, 0, 2),
        (2, 0, 1),
    ]
    upper = np.array([*thirds, (1, 1, 1)]) @ np.array(corners)
    upper = np.dstack([upper, 3 * count - upper.sum(axis=2)])
    lattice = np.concatenate([upper, upper[..., [1, 0, 2]] * (1, 1, -1)])
    nodes, cells = np.unique(lattice.reshape(-1, 3), axis=0, return_inverse=True)
    points = np.sin(np.pi / 2 * nodes / (3 * count))
    return radius * points / np.linalg.norm(points, axis=1, keepdims=True), cells.reshape(-1, 10)


def layered_mesh(layers, frequency, cells_per_wavelength):
    """A quarter of each layer's sphere, as patches numbered from 0."""
    points, cells, tags = [], [], []
    for number, layer in enumerate(layers):
        # The gas's short waves hardly travel along the surface, so one cubic cell to each is enough.
        inside = layer.sound_speed / frequency if isinstance(layer, bnm.Fluid) else np.inf
        size = min(COARSEST, SOUND_SPEED / frequency / cells_per_wavelength, inside)
        nodes, triangles = quarter_sphere(RADII[number], size)
        cells.extend(triangles + len(points))
        points.extend(nodes)
        tags += [number] * len(triangles)
    return bnm.Mesh(points, cells, tags)


def fluid_strength(name, frequency):
    """In dB; and the nodes of the mesh."""
    layers = FLUID_SPHERES[name]
    # A weak scatterer's echo is a thousandth of a solid's, so it needs more cells and more digits.
    cells, tol = (WEAK_CELLS_PER_WAVELENGTH, 1e-4) if "Weakly" in name else (CELLS_PER_WAVELENGTH, 1e-2)
    mesh = layered_mesh(layers, frequency, cells)
    problem = bnm.Helmholtz(
        mesh,
        frequency,
        sound_speed=SOUND_SPEED,
        density=DENSITY,
        boundary=dict(enumerate(layers)),
        incident=bnm.PlaneWave((0, 0, 1)),
        symmetry="xy",
    )
    return bnm.solve(problem, tol, accuracy=None).target_strength(), len(mesh.points)


def fluid_sphere(folder, name, count=5, highest=np.inf):
    """The kilohertz, the differences in dB and the most nodes, at `count` evenly spread frequencies."""
    kilohertz, expected = published(folder / "Benchmark_Frequency_TS.csv", name)
    kept = np.unique(np.linspace(0, np.count_nonzero(kilohertz <= highest) - 1, count).round().astype(int))
    found, nodes = zip(*(fluid_strength(name, 1e3 * f) for f in kilohertz[kept]), strict=True)
    return kilohertz[kept], np.ravel(found) - expected[kept], max(nodes)


def report(name, unit, job, *arguments):
    started = time.perf_counter()
    x, differences, nodes = job(*arguments)
    span, sizes = f"{x[0]:g} to {x[-1]:g} {unit}", abs(differences)
    print(
        f"{name:34}{span:16}{len(x):>6}{sizes.mean():>9.3f}{np.median(sizes):>9.3f}{sizes.max():>9.3f}"
        f"{x[sizes.argmax()]:>6g}{nodes:>8,}{time.perf_counter() - started:>8.0f}",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--every", type=int, default=1, help="take every so many of the sphere's frequencies")
    parser.add_argument("--highest", type=float, default=np.inf, help="in kHz")
    parser.add_argument("--count", type=int, default=5, help="frequencies for each fluid sphere")
    parser.add_argument("--only", choices=["solids", "fluids"])
    given = parser.parse_args()
    print(f"{'differences in dB':34}{'range':16}values     mean   median  largest    at   nodes       s")
    if given.only != "solids":
        for name in FLUID_SPHERES:
            report(
                name.replace("_", " "), "kHz", fluid_sphere, given.folder, name, given.count, given.highest
            )
    if given.only == "fluids":
        return
    for condition in CONDITIONS:
        report(f"ProlateSpheroid {condition}", "degrees", over_angle, given.folder, condition)
    for body in reversed(BODIES):
        for condition in CONDITIONS:
            arguments = given.folder, body, condition, given.every if body == "Sphere" else 1, given.highest
            report(f"{body} {condition}", "kHz", over_frequency, *arguments)


if __name__ == "__main__":
    main()
