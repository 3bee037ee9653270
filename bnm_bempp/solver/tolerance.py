"""Solve a system to a tolerance, with an operator that is only as accurate as that needs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._base.errors import BnmError, argument, warn
from .._base.resources import serial_blas
from ..neurons import constants
from ..neurons.least_squares import Collocation, fit_network, grow
from ..neurons.preconditioners import Multilevel, first_preconditioner
from ..neurons.solver import Solver
from ..neurons.system import Result, RightHandSide, System
from ..operators.assembly import SINGLE_ACCURACY
from .options import Options
from .progress import Progress


def operator_accuracy(tol: float, amplification: float = constants.SOLID_AMPLIFICATION) -> float:
    """The relative accuracy to assemble to, so that `amplification` times it is a fixed share of `tol`.

    It is loosened to what single precision gives, if that still leaves enough of `tol` for the iteration.
    """
    accuracy = constants.OPERATOR_SHARE * tol / amplification
    if accuracy < SINGLE_ACCURACY <= constants.LARGEST_OPERATOR_SHARE * tol / amplification:
        return SINGLE_ACCURACY
    return float(np.clip(accuracy, constants.FINEST_ACCURACY, constants.COARSEST_ACCURACY))


def field_accuracy(error: float) -> float:
    """The accuracy to which the fields of a solution with this `error` are evaluated: two digits more."""
    return float(np.clip(error / 100, 1e-12, 1e-4))


def solver_for(system: System, options: Options, columns: int) -> Solver:
    """A solver of `system` with its first preconditioner, for `columns` right-hand sides.

    If `options` ask for a sum of neurons alone, it is the multilevel one, whose hierarchy holds the neurons.
    """
    if options.has_krylov_vectors:
        return Solver(system, first_preconditioner(system, columns, options.activation, options.seed))
    return Solver(system, Multilevel(system, options.activation, options.seed))


def solve_to_tolerance(
    build: Callable[[float], tuple[Solver, RightHandSide]],
    accuracy: float,
    options: Options,
    progress: Progress,
    *,
    shared: bool = True,
    collocation: Collocation | None = None,
    point_error: Callable[[Result], float | None] | None = None,
) -> tuple[Result, Solver]:
    """Assemble by `build(accuracy)` and solve, and repeat that more accurately until `options.tol` is met.

    A repeat is needed if a resonance magnifies the operator's error, or if `point_error(result)`, the
    relative error of the field at some points, is above the tolerance. If that returns None, the result is
    good enough as it is. `shared` and `collocation` belong to the published method; see `fit_network`.

    Returns:
        The last result, which may have missed the tolerance, and the solver that holds its operator.
    """
    tol = options.tol
    solver = None
    for attempt in range(1, constants.MOST_ASSEMBLIES + 1):
        with serial_blas:
            if solver is None:
                progress.stage("assembling")
                solver, right = build(accuracy)
            progress.stage("solving")
            if options.has_krylov_vectors:
                result = solver.solve(right, tol, progress.round)
            elif options.neurons is None:
                result = grow(solver, right, tol, options.rows, options.max_neurons, progress.round)
            else:
                result = fit_network(solver, right, options.network(shared), collocation or options.rows)
        result = replace(result, amplification=float(result.operator_errors.max()) / accuracy)
        if point_error is not None:
            if (error := point_error(result)) is None:
                break
            result = replace(result, point_error=error)

        next_tol = _tolerance_for_points(result, tol, options)
        next_accuracy = _accuracy_for(result, tol, next_tol, accuracy)
        if (next_tol == tol and next_accuracy == accuracy) or attempt == constants.MOST_ASSEMBLIES:
            break
        if next_accuracy < accuracy:
            solver = None  # This frees the operator before the next is built.
        tol = next_tol
        accuracy = next_accuracy
    assert solver is not None
    return result, solver


def _tolerance_for_points(result: Result, tol: float, options: Options) -> float:
    """The tolerance on the boundary that meets `options.tol` at the points, given a solve to `tol`."""
    estimate = float(result.estimates.max())
    if not result.point_error > options.tol or estimate > tol or options.neurons is not None:
        return tol
    # The solve may have been better than it had to be.
    reached = min(tol, estimate / constants.ITERATION_SHARE)
    wanted = reached * constants.POINT_SHARE * options.tol / result.point_error
    return min(tol, max(wanted, constants.FINEST_ACCURACY))


def _accuracy_for(result: Result, tol: float, next_tol: float, accuracy: float) -> float:
    """The operator's accuracy that meets `next_tol`, given a solve to `tol` on one with `accuracy`."""
    if next_tol < tol:  # The solve met its tolerance and can go further, so only the operator's part stays.
        error = float(result.operator_errors.max())
        suffices = error < constants.LARGEST_OPERATOR_SHARE * next_tol
    else:
        error = result.uncertainty
        suffices = result.estimates.max() <= tol or error < tol / 2
    return accuracy if suffices else min(accuracy, operator_accuracy(next_tol, error / accuracy))


def check_converged(result: Result, options: Options) -> None:
    """Refuse a result that missed `options.tol`, on the boundary or at the points.

    It only warns if the user limited the neurons, or if the missing digits are below rounding.
    """
    estimate = float(result.estimates.max())
    tol = argument("tol", f"{options.tol:g}")
    if not estimate <= options.tol:
        missed = (
            f"The solve did not converge: with {result.neurons:,} neurons the error estimate is "
            f"{estimate:.2g}, above {tol}"
        )
    elif not result.point_error <= options.tol:
        missed = (
            f"The field at the points has not converged: its estimated error is {result.point_error:.2g} at "
            f"the worst, above {tol}"
        )
    else:
        return
    singular = (
        "the system is singular or nearly so, as at a resonance without losses. Give the medium or a wall "
        f"some absorption, move the frequency a little, or raise {argument('tol')}"
    )
    if estimate <= constants.ROUNDING_ERROR and result.uncertainty >= estimate / 2:
        warn(f"{missed}; rounding allows no more digits, so raise {argument('tol')}.")
    elif options.neurons is None and options.max_neurons is None:
        raise BnmError(f"{missed}; {singular}.")
    elif result.uncertainty >= max(estimate / 2, options.tol):
        warn(f"{missed}; {singular}.")
    elif options.neurons is not None:
        warn(f"{missed}; give more neurons, or leave {argument('neurons')} out.")
    else:
        warn(f"{missed}; raise {argument('max_neurons')}, or leave it out.")
