"""Singular systems whose data are consistent, such as Laplace's interior Neumann problem.

The neurons' factorisation would magnify rounding along the null space. GMRES from zero does not: it stays in
the operator's range, and so picks the solution that bempp-cl's `gmres` picks.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from ..neurons.result import Result
from ..neurons.system import System

# A system counts as singular if the error of an operator this accurate still moves its solution this much.
_ACCURATE, _UNDETERMINED = 1e-8, 1e-2
# The rows are equilibrated, so a step this many times its residual runs along the null space.
_LARGEST_GAIN = 1e4
_STEPS = 400  # Of each run of GMRES, which keeps a vector for each.
_REDUCTION = 0.1  # Of the residual, in each run after the first.
_RUNS = 5  # Enough for the error to be `_LARGEST_GAIN` times the residual.


def _solve_column(matrix: LinearOperator, right: np.ndarray, tol: float) -> tuple[np.ndarray, float]:
    """A solution and its relative error, which is infinite if the residual cannot be brought to `tol`.

    The error is what the last run changed. Where the data are consistent only to about `tol`, as on a coarse
    grid, it is the residual that remains.
    """
    x, error, residual = np.zeros_like(right), np.inf, right
    if not right.any():
        return x, 0.0
    for run in range(_RUNS):
        step, failed = gmres(matrix, residual, rtol=_REDUCTION if run else tol, restart=_STEPS, maxiter=1)
        if failed or not np.linalg.norm(step) <= _LARGEST_GAIN * np.linalg.norm(residual):
            return x, float(np.linalg.norm(residual) / np.linalg.norm(right)) if run else np.inf
        x = x + step
        residual, error = right - matrix @ x, float(np.linalg.norm(step) / np.linalg.norm(x))
        if error <= tol:
            break
    return x, error


def solve_if_singular(system: System, right: np.ndarray, missed: Result, tol: float) -> Result:
    """A result that meets `tol` but for the null space, or `missed` if the system has no such solution."""
    if system.accuracy > _ACCURATE or missed.operator_share < _UNDETERMINED:
        return missed
    roots, dtype = system.roots, np.result_type(system.operator.dtype, right.dtype, float)
    matrix = LinearOperator(
        system.operator.shape, lambda x: system.operator.apply(x.reshape(-1, 1) / roots) / roots, dtype=dtype
    )
    solutions, errors = [], []
    for column in (right / roots).T.astype(dtype):
        solution, error = _solve_column(matrix, column, tol)
        if not error <= tol:
            return missed
        solutions.append(solution)
        errors.append(error)
    history = [*missed.history, (missed.neurons, max(errors))]
    return replace(
        missed, values=np.transpose(solutions) / roots, estimates=np.array(errors), history=history
    )
