"""A solve with 15,000 monopoles against the same solve with one monopole.

python benchmarks/sources.py [--cpu] [--only NAME ...]

Each time is the best of three solves on a new mesh, at the default accuracy. The error is that of the
scattered field round the sphere, against its series.
"""

import argparse
import time

import numpy as np
from measure import relative
from scipy import special

import bnm_bempp as bnm
from bnm_bempp.operators import grid_sums

COUNT = 15_000
# The wavenumber and the size of the cells, on the unit sphere.
BODIES = {"small": (3.0, 0.25), "medium": (8.0, 0.12), "large": (25.0, 0.1)}


def ways(count, seed=0):
    vectors = np.random.default_rng(seed).standard_normal((count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def arrays():
    rng = np.random.default_rng(1)
    plate = np.column_stack([rng.uniform(-1, 1, (COUNT, 2)), np.full(COUNT, -3.0)])
    yield "plate", bnm.PointSource(plate, 1 / COUNT)
    phases = np.exp(2j * np.pi * rng.random(COUNT))
    yield "cloud", bnm.PointSource(ways(COUNT, 2) * rng.uniform(1.5, 3, (COUNT, 1)), phases)


def scattered(source, k, points):
    """What the rigid unit sphere scatters of the monopoles."""
    n = np.arange(int(k + 6 * k ** (1 / 3) + 12))

    def hankel(z, derivative=False):
        return special.spherical_jn(n, z, derivative) + 1j * special.spherical_yn(n, z, derivative)

    _, positions, amplitudes = source.waves()
    distances = np.linalg.norm(positions, axis=1, keepdims=True)
    reflections = -1j * k / (4 * np.pi) * (2 * n + 1) * special.spherical_jn(n, k, True) / hankel(k, True)
    weights = amplitudes[:, None] * hankel(k * distances) * reflections
    values = []
    for point in points:
        r = np.linalg.norm(point)
        legendre = np.polynomial.legendre.legvander((positions / distances) @ point / r, n[-1])
        values.append((weights * legendre).sum(axis=0) @ hankel(k * r))
    return np.array(values)


def timed(mesh, k, source, clock):
    seconds = []
    for _ in range(3):
        problem = bnm.Helmholtz(bnm.Mesh(mesh.points, mesh.cells), wavenumber=k, incident=source)
        grid_sums._kept_grid.cache_clear()
        grid_sums._kept_split.cache_clear()
        started = clock()
        solution = bnm.solve(problem)
        seconds.append(clock() - started)
    return min(seconds), solution


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cpu", action="store_true", help="processor time, and not that of the clock")
    parser.add_argument("--only", nargs="+", choices=BODIES, default=list(BODIES))
    options = parser.parse_args()
    clock = time.process_time if options.cpu else time.perf_counter
    points = 1.3 * ways(20)
    for body in options.only:
        k, size = BODIES[body]
        mesh = bnm.shapes.sphere(size=size)
        single = None
        for name, source in [("one", bnm.PointSource((0, 0, -3))), *arrays()]:
            seconds, solution = timed(mesh, k, source, clock)
            single = single or seconds
            error = relative(solution.field(points, "scattered"), scattered(source, k, points))
            line = f"ka = {k:<4g}{len(mesh.cells):>6} triangles  {name:<6}{seconds:7.3f} s"
            print(f"{line}  ratio {seconds / single:.2f}  error {error:.1e}", flush=True)


if __name__ == "__main__":
    main()
