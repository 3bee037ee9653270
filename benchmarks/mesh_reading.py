"""Time reading and checking a mesh against PyVista's read, clean and orient of the same file.

python benchmarks/mesh_reading.py [--formats ply stl] [--repeats 3]
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pyvista

import bnm_bempp as bnm


def bumpy_torus(triangles):
    """A closed surface of about so many well-shaped triangles."""
    across = round((triangles / 5) ** 0.5)
    along = round(triangles / 2 / across)
    i, j = np.mgrid[:along, :across]
    u, v = 2 * np.pi * i / along, 2 * np.pi * j / across
    tube = 0.4 + 0.03 * np.sin(9 * u) * np.cos(5 * v)
    radius = 1 + tube * np.cos(v)
    points = np.stack([radius * np.cos(u), radius * np.sin(u), tube * np.sin(v)], axis=-1).reshape(-1, 3)
    a, b, c, d = (
        (i + di) % along * across + (j + dj) % across for di, dj in ((0, 0), (1, 0), (1, 1), (0, 1))
    )
    return pyvista.PolyData.from_regular_faces(points, np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3))


def ours(path):
    if faults := bnm.load_mesh(path).faults:
        raise SystemExit(f"{path.name} should be sound, but has {faults[0]}")


def pyvistas(path):
    pyvista.read(path).clean().compute_normals(consistent_normals=True, auto_orient_normals=True)


def seconds(work, path):
    start = time.perf_counter()
    work(path)
    return time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--formats", nargs="+", default=["ply", "stl"], choices=["ply", "stl", "obj", "vtp", "vtk"]
    )
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    print("format  triangles  bnm (s)  PyVista (s)  ratio  growth")
    with tempfile.TemporaryDirectory() as folder:
        for suffix in options.formats:
            path, before = Path(folder, f"torus.{suffix}"), None
            bumpy_torus(1000).save(path)
            ours(path)  # Loads the kernels.
            for count in (100_000, 1_000_000):
                bumpy_torus(count).save(path)
                runs = [(seconds(ours, path), seconds(pyvistas, path)) for _ in range(options.repeats)]
                mine, theirs = np.min(runs, axis=0)
                growth = f"{mine / before:8.1f}" if before else ""
                print(
                    f"{suffix:6}{count:11,}{mine:9.3f}{theirs:13.3f}{mine / theirs:7.2f}{growth}", flush=True
                )
                before = mine


if __name__ == "__main__":
    main()
