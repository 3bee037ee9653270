"""How far a solution is from the full one on the same mesh.

A residual bounds nothing until the inverse has been applied to it. So defect correction, preconditioned by
the factorised neurons, runs until what it lacks is a small share of the tolerance. The estimate is the size
of that correction, plus what it still lacks and the operator's own error times the system's amplification.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .system import System, column_norms

MARGIN = 1.1
SHARE = 0.12  # Of the tolerance, for each iteration.


class Solved(NamedTuple):
    coefficients: np.ndarray  # (neurons, columns)
    errors: np.ndarray  # The estimated norm of each column's distance from the exact solution.
    amplifications: np.ndarray  # For each column, how much a relative error in the operator is magnified.
    samples: np.ndarray  # (samples, neurons, columns): vectors like that distance.


class Solver(Protocol):
    """A system in an orthonormal basis of weighted nodal values, with a preconditioner; see `Projected`."""

    system: System
    inverse_norm: float  # What the norm of the preconditioned inverse is taken to be, until more is seen.

    def to_nodes(self, coefficients: np.ndarray) -> np.ndarray: ...
    def from_nodes(self, values: np.ndarray) -> np.ndarray: ...
    def test(self, rows: np.ndarray) -> np.ndarray: ...
    def norms(self, coefficients: np.ndarray, pick: np.ufunc = ...) -> np.ndarray: ...
    def solve(
        self, tested: np.ndarray, start: np.ndarray | None, tol: np.ndarray | float, least: np.ndarray
    ) -> Solved: ...


@dataclass(frozen=True)
class Load:
    """Right-hand sides (rows, columns), and what the errors of their solutions are measured against.

    The user reads both the unknown and, if there is an `offset`, their sum: a scattered and a total field.
    `floor` is the norm of the given data, which stands in for an unknown that all but vanishes. `start` is a
    guess at the unknowns. `slack` multiplies the error to which each column is iterated. A column with
    a slack above 1 only serves as a sign, and the operator is not built again for its sake.
    """

    columns: np.ndarray
    offset: np.ndarray | None = None
    floor: float = 0.0
    start: np.ndarray | None = None
    slack: np.ndarray | float = 1.0


@dataclass(frozen=True)
class Corrected:
    """Corrected solutions, as coefficients of all neurons. Sizes are (fields, columns)."""

    tested: np.ndarray
    coefficients: np.ndarray
    sizes: np.ndarray  # Of the unknown, or of the unknown plus its offset if that is smaller.
    iteration_error: np.ndarray  # For each column, the norm of what the iteration still lacks.
    operator_error: np.ndarray  # And that of the error which quadrature and compression cause.
    samples: np.ndarray  # (samples, neurons, columns): vectors like what the iteration lacks.

    @property
    def uncertainty(self) -> np.ndarray:
        """The two errors have unrelated causes, so their squares add."""
        return np.hypot(MARGIN * self.iteration_error, self.operator_error)


def correct(solver: Solver, load: Load, tol: float, start: np.ndarray | None = None) -> Corrected:
    """Solve on all neurons, until every field is known to a small share of `tol`."""
    system, tested = solver.system, solver.test(load.columns)
    offset = 0 if load.offset is None else solver.from_nodes(load.offset)
    tols = SHARE * max(tol, system.accuracy) * np.broadcast_to(load.slack, tested.shape[1])
    least = tols * system.sizes(np.zeros((1, 1)), load.floor).min()
    x, errors, amplifications, samples = solver.solve(tested, start, tols, least)
    for again in (True, False):
        sizes = np.minimum(*(system.sizes(solver.norms(y, np.minimum), load.floor) for y in (x, x + offset)))
        # The coarse factor may see only part of a large amplification; more steps bring out the rest.
        least = tols * sizes.min(axis=0) / np.clip(amplifications / 100, 1, 100)
        short = np.flatnonzero((errors > 1.5 * least) & (errors < 0.3 * column_norms(x)))
        if not again or not len(short):
            break
        more = solver.solve(tested[:, short], x[:, short], 0.0, least[short])
        x[:, short], errors[short], samples[:, :, short] = more.coefficients, more.errors, more.samples
        amplifications[short] = np.maximum(amplifications[short], more.amplifications)
    operator_error = system.accuracy * amplifications * column_norms(x)
    operator_error *= np.less_equal(load.slack, 1)
    return Corrected(tested, x, sizes * np.maximum(1, load.slack), errors, operator_error, samples)


def errors_of(solver: Solver, corrected: Corrected, coefficients: np.ndarray) -> np.ndarray:
    """The estimated absolute error of each field of each column."""
    errors = MARGIN * solver.norms(corrected.coefficients - coefficients) + corrected.uncertainty
    return np.where(np.isfinite(errors), errors, np.inf)
