"""A slice of a million points round the rigid sphere, against the solve.

python benchmarks/fields.py [KA] [--gradient]

The mesh has quadratic triangles, with 3.5 nodes to a wavelength. It is solved as it is, since refinement
would only make the solve longer. Errors are against the series.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
from measure import relative

import bnm_bempp as bnm

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from sphere_series import scattered_field, sphere_coefficients

UP = np.array([0.0, 0.0, 1.0])


def timed(call, *arguments):
    wall, cpu = time.perf_counter(), time.process_time()
    result = call(*arguments)
    return result, time.perf_counter() - wall, time.process_time() - cpu


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("ka", type=float, nargs="?", default=100.0)
    parser.add_argument("--gradient", action="store_true", help="time the gradient too")
    options = parser.parse_args()
    k = options.ka
    mesh = bnm.shapes.sphere(size=4 * np.pi / (3.5 * k), order=2)
    problem = bnm.Helmholtz(mesh, wavenumber=k, incident=bnm.PlaneWave(UP))
    solution, solve, cpu = timed(lambda: bnm.solve(problem, accuracy=None))
    print(f"solve     {solve:6.1f} s (cpu {cpu:.1f})  {len(mesh.cells):,} triangles  {solution}", flush=True)

    x, z = np.meshgrid(*[np.linspace(-2, 2, 1117)] * 2)
    points = np.column_stack([x.ravel(), 0 * x.ravel(), z.ravel()])
    outside = np.flatnonzero(np.linalg.norm(points, axis=1) > 1)
    checked, coefficients = outside[::499], sphere_coefficients(k, 1.0)

    def series(points):
        return scattered_field(coefficients, k, UP, points) + np.exp(1j * k * points @ UP)

    exact = {"field": series(points[checked])}
    if options.gradient:
        steps = 1e-3 / k * np.eye(3)
        differences = [series(points[checked] + step) - series(points[checked] - step) for step in steps]
        exact["gradient"] = np.column_stack(differences) * k / 2e-3
    for name, wanted in exact.items():
        values, wall, cpu = timed(getattr(solution, name), points)
        print(
            f"{name:<10}{wall:6.1f} s (cpu {cpu:.1f})  {len(outside):,} points in the fluid  "
            f"{wall / solve:.2f} of the solve  error {relative(values[checked], wanted):.1e}"
        )


if __name__ == "__main__":
    main()
