"""Target strengths of a sphere and a prolate spheroid, against Jech et al. 2015, JASA 138, 3742.

python benchmarks/jech.py FOLDER [--every 1] [--highest 400]

FOLDER holds Benchmark_Frequency_TS.csv and Benchmark_Angle_TS.csv, as published in ices-tools-dev/echoSMs.
"""

import argparse
import time
from pathlib import Path

import numpy as np

import bnm_bempp as bnm

SOUND_SPEED = 1477.3
BODIES = {"Sphere": (0.01, 0.01), "ProlateSpheroid": (0.07, 0.01)}  # Semi-axes along z and across, in metres.
CONDITIONS = {"Rigid": bnm.Rigid(), "PressureRelease": bnm.Soft()}
ORDER, CELLS_PER_WAVELENGTH, COARSEST = 3, 2.15, 0.005


def strengths(body, condition, frequency, angles):
    """In dB, for waves at `angles` degrees to the z axis; and the nodes of the mesh."""
    # Sizes come in steps, so that neighbouring frequencies share a mesh.
    steps = max(0, np.ceil(np.log(COARSEST * CELLS_PER_WAVELENGTH * frequency / SOUND_SPEED) / np.log(1.1)))
    mesh = bnm.shapes.spheroid(*BODIES[body], size=COARSEST / 1.1**steps, order=ORDER)
    problem = bnm.Helmholtz(mesh, frequency, sound_speed=SOUND_SPEED, boundary=CONDITIONS[condition])
    turns = np.radians(angles)
    echoes = bnm.backscatter(problem, np.column_stack([np.sin(turns), 0 * turns, np.cos(turns)]))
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


def report(name, unit, job, *arguments):
    started = time.perf_counter()
    x, differences, nodes = job(*arguments)
    span, sizes = f"{x[0]:g} to {x[-1]:g} {unit}", abs(differences)
    print(
        f"{name:34}{span:16}{len(x):>6}{np.median(sizes):>9.3f}{sizes.max():>9.3f}{x[sizes.argmax()]:>6g}"
        f"{nodes:>8,}{time.perf_counter() - started:>8.0f}",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--every", type=int, default=1, help="take every so many of the sphere's frequencies")
    parser.add_argument("--highest", type=float, default=np.inf, help="in kHz")
    given = parser.parse_args()
    print(f"{'differences in dB':34}{'range':16}values   median  largest    at   nodes       s")
    for condition in CONDITIONS:
        report(f"ProlateSpheroid {condition}", "degrees", over_angle, given.folder, condition)
    for body in reversed(BODIES):
        for condition in CONDITIONS:
            arguments = given.folder, body, condition, given.every if body == "Sphere" else 1, given.highest
            report(f"{body} {condition}", "kHz", over_frequency, *arguments)


if __name__ == "__main__":
    main()
