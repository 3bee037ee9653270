"""The default answer against the physics, on the seeded problems of tests/mixed_problems.py.

    python benchmarks/accuracy.py 4 5 6

Each line has the true error, `total_error` over it, and the CPU time over that of the solve as meshed.
"""

import argparse
import sys
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

import bnm_bempp as bnm

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from mixed_problems import cases, error_of

NOTICEABLE = 3e-3  # Under this true error, the estimate's ratio to it is not judged.


def timed(problem, **options):
    """On a copy of the mesh, so that nothing is kept from another solve."""
    fresh = replace(problem, mesh=problem.mesh.moved(np.zeros(problem.mesh.dim)))
    started = time.process_time()
    solution = bnm.solve(fresh, **options)
    return solution, time.process_time() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=int, nargs="+")
    rows = []
    for seed in parser.parse_args().seeds:
        for number, case in enumerate(cases(seed)):
            solution, seconds = timed(case.problem)
            error = error_of(case, solution.field(case.points, case.part), case.truth())
            cost = np.nan
            with suppress(bnm.BnmError):  # A mesh may be too coarse to be solved as it is.
                cost = seconds / timed(case.problem, accuracy=None)[1]
            rows.append((error, solution.total_error / error, cost))
            name = f"{seed}.{number} {case.name}, {case.problem.mesh.dim}D"
            print(f"{name:28} {error:7.2%} {rows[-1][1]:6.1f} {cost:6.1f}", flush=True)
    errors, ratios, costs = np.transpose(rows)
    ratios = ratios[errors > NOTICEABLE]
    print(f"{len(rows)} problems: {np.mean(errors < 0.02):.1%} within 2%, the worst {errors.max():.1%} off")
    print(f"total_error is 0.7 to 4 times the error in {np.mean((ratios > 0.7) & (ratios < 4)):.0%} of the")
    print(f"{len(ratios)} that are over {NOTICEABLE:.1%} off. The median cost is {np.nanmedian(costs):.1f}.")


if __name__ == "__main__":
    main()
