"""What regions cost: a floor against a body and its image, and two layers of fluid against a rigid body.

python benchmarks/regions.py [floor] [head] [--triangles 20000] [--frequency 4000] [--repeats 1]

Each solve has a process of its own. Its time leaves out meshing, and a small solve that loads the kernels.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measure import Run, relative, report, run_process

import bnm_bempp as bnm

FLOOR, HEAD, BRAIN = -0.4, 0.09, 0.08
TISSUES = {"skull": bnm.Fluid(2800, 1900), "brain": bnm.Fluid(1550, 1040)}
MICROPHONES = np.array([(x, 0.7, z) for x in (-1, 0, 1) for z in (-0.3, 0.2, 1)])


def size_for(triangles, *radii):
    return np.sqrt(4 * np.pi * np.sum(np.square(radii)) / triangles / (np.sqrt(3) / 4))


def joined(**parts):
    """Each part is (points, cells), and becomes a patch."""
    points, cells = zip(*parts.values(), strict=True)
    starts = np.cumsum([0, *map(len, points[:-1])])
    return bnm.Mesh(
        np.concatenate(points),
        np.concatenate([part + start for part, start in zip(cells, starts, strict=True)]),
        np.repeat(list(parts), [len(part) for part in cells]),
    )


def over_floor(job, triangles, frequency):
    """The body and its image have `triangles` together."""
    body, source = bnm.shapes.sphere(0.25, size_for(triangles, 0.25, 0.25)), np.array([0.8, 0.1, 0.3])
    if job == "floor":
        plane = bnm.HalfSpace("z", at=FLOOR)
        return bnm.Helmholtz(body, frequency, incident=bnm.PointSource(source), half_space=plane)
    image, echo = (points * (1, 1, -1) + (0, 0, 2 * FLOOR) for points in (body.points, source))
    mesh = joined(body=(body.points, body.cells), image=(image, body.cells[:, ::-1]))
    return bnm.Helmholtz(mesh, frequency, incident=[bnm.PointSource(source), bnm.PointSource(echo)])


def head(job, triangles, frequency):
    """Nested shells cannot both be rigid, so the rigid job has the same two side by side."""
    skull, brain = (bnm.shapes.sphere(radius, size_for(triangles, HEAD, BRAIN)) for radius in (HEAD, BRAIN))
    offset = (0.2, 0, 0) if job == "rigid" else 0
    mesh = joined(skull=(skull.points, skull.cells), brain=(brain.points + offset, brain.cells))
    problem = {"incident": bnm.PlaneWave((1, 2, 2)), "boundary": None if job == "rigid" else TISSUES}
    if job == "water":  # The same wavelength outside as in air.
        return bnm.Helmholtz(mesh, frequency * 1500 / 343, sound_speed=1500, density=1000, **problem)
    return bnm.Helmholtz(mesh, frequency, **problem)


def work(job, triangles, frequency, out):
    make = over_floor if job in ("floor", "image") else head
    bnm.solve(make(job, 1500, frequency / 4), accuracy=None)
    problem = make(job, triangles, frequency)
    started = time.perf_counter()
    solution = bnm.solve(problem, accuracy=None)
    seconds = time.perf_counter() - started
    note = f"{len(problem.mesh.cells):,} triangles, estimate {solution.error_estimate:.1e}"
    np.savez(out, seconds=seconds, field=solution.field(MICROPHONES), note=note)


def measured(job, given):
    """Of several repeats, the quickest."""
    runs = []
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "result.npz"
        sizes = "--triangles", str(given.triangles), "--frequency", str(given.frequency)
        for _ in range(given.repeats):
            _, gigabytes = run_process([sys.executable, __file__, *sizes, "--work", job, str(out)])
            with np.load(out) as saved:
                runs.append(Run(float(saved["seconds"]), gigabytes, dict(saved)))
    return min(runs, key=lambda run: run.seconds)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=["floor", "head"], help="floor, head or both")
    parser.add_argument("--triangles", type=int, default=20_000)
    parser.add_argument("--frequency", type=float, default=4000.0, help="in Hz, in air")
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--work", nargs=2, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.work:
        work(given.work[0], given.triangles, given.frequency, given.work[1])
        return
    if "floor" in given.parts:
        full = measured("image", given)
        report("A body and its image", full, note=str(full.result["note"]))
        half = measured("floor", given)
        error = relative(half.result["field"], full.result["field"])
        report("The body over a floor", half, error, full, str(half.result["note"]))
    if "head" in given.parts:
        rigid = measured("rigid", given)
        report("Two rigid shells, side by side", rigid, note=str(rigid.result["note"]))
        for job in "air", "water":
            run = measured(job, given)
            report(f"Skull and brain in {job}", run, against=rigid, note=str(run.result["note"]))


if __name__ == "__main__":
    main()
