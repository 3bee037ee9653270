"""Time the backscatter in 360 directions against one solve, and measure its error in a few of them.

python benchmarks/backscatter.py [MESH --unit mm --frequency 4000] [--repeats 3]

Each timed run has a new mesh object, so neither side inherits the other's geometry work. "Again" is a second
run on the same object, as in a sweep. The error is against single solves at a tenth of the tolerance.
"""

import argparse
import copy
import time
from dataclasses import replace

import numpy as np

import bnm_bempp as bnm


def first_and_again(job, problem, repeats):
    """The least seconds of a first run on a mesh, and of a second."""
    seconds = np.empty((repeats, 2))
    for row in seconds:
        fresh = replace(problem, mesh=copy.copy(problem.mesh))
        for run in range(2):
            started = time.perf_counter()
            job(fresh)
            row[run] = time.perf_counter() - started
    return seconds.min(axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("mesh", nargs="?", help="by default an ellipsoid of 0.24 by 0.18 by 0.12 m")
    parser.add_argument("--unit")
    parser.add_argument("--frequency", type=float, default=4000.0)
    parser.add_argument("--tol", type=float, default=1e-2)
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    mesh = (
        bnm.load_mesh(given.mesh, given.unit)
        if given.mesh
        else bnm.shapes.ellipsoid((0.12, 0.09, 0.06), 0.004)
    )
    angles = np.radians(np.arange(360))
    directions = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(360)])
    problem = bnm.Helmholtz(mesh, given.frequency, incident=bnm.PlaneWave(directions[0]))

    echoes, chosen = bnm.backscatter(problem, directions, given.tol, accuracy=None), np.arange(7, 360, 60)
    singles = [
        bnm.solve(replace(problem, incident=bnm.PlaneWave(d)), given.tol / 10, accuracy=None).far_field(-d)[0]
        for d in directions[chosen]
    ]
    one = first_and_again(lambda fresh: bnm.solve(fresh, given.tol, accuracy=None), problem, given.repeats)
    many = first_and_again(
        lambda fresh: bnm.backscatter(fresh, directions, given.tol, accuracy=None), problem, given.repeats
    )
    print(f"{len(mesh.cells):,} triangles, {given.frequency:g} Hz, tol {given.tol:g}")
    print(f"{'':8}{'one solve':>12}{'360 echoes':>12}{'ratio':>8}")
    for name, single, all_round in zip(("first", "again"), one, many, strict=True):
        print(f"{name:8}{single:>10.2f} s{all_round:>10.2f} s{all_round / single:>8.2f}")
    print(
        f"largest relative error in {len(chosen)} directions: {abs(echoes[chosen] / singles - 1).max():.2g}"
    )


if __name__ == "__main__":
    main()
