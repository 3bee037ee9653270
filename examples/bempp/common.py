"""What the examples share: the flag that picks a solver, and plane waves as grid functions."""

import argparse
import operator

import bempp_cl.api as bempp
import numpy as np

import bnm_bempp as bnm


def plane_wave(space, k, derivative=False):
    """exp(ikx), or its normal derivative."""

    @bempp.callable(complex=True, vectorized=True)
    def wave(x, normal, domain_index, result):
        result[0] = np.exp(1j * k * x[0]) * (1j * k * normal[0] if derivative else 1)

    return bempp.GridFunction(space, fun=wave)


def run(system, report, description):
    """Solve `A, b = system(times)` as the command line says, and print `report(x)`.

    `times(operator, function)` is bempp-cl's `operator * function` or its fast stand-in.
    """
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--solver", choices=["bnm", "gmres"], default="bnm")
    parser.add_argument("--tol", type=float, default=1e-3)
    options = parser.parse_args()
    solve, times = (bnm.lstsq, bnm.apply) if options.solver == "bnm" else (bempp.gmres, operator.mul)

    A, b = system(times)
    x, info = solve(A, b, tol=options.tol)
    if info != 0:
        raise SystemExit(f"{options.solver} did not converge.")
    print(report(x))
