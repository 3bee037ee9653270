"""The one solver: restarted GMRES, preconditioned by a direct solve on a trial space of neurons.

The solution is a sum of neurons and Krylov vectors. Its error has two parts, which add in squares: what the
iteration still lacks, and the error of the operator times the factor by which the system magnifies it.
"""

from collections.abc import Callable, Generator
from functools import partial

import numpy as np

from .._base.resources import available_memory, in_parallel
from . import constants
from .gmres import ERROR_SAMPLES, Cycle, gmres, with_products
from .preconditioners import Preconditioner
from .system import Result, RightHandSide, System, column_norms, norm_ratios

Report = Callable[[int, float], None]  # It is given the neurons and the estimate after each round.
Steps = Generator[np.ndarray, np.ndarray, Result]  # They yield columns, and are sent the system's product.


def _in_strips(apply: Callable[[np.ndarray], np.ndarray], columns: np.ndarray) -> np.ndarray:
    """`apply(columns)`, in their own precision. Many columns are shared among threads."""
    image = np.empty_like(columns)

    def fill(start: int, stop: int) -> None:
        image[:, start:stop] = apply(columns[:, start:stop])

    count = columns.shape[1]
    in_parallel(fill, count, constants.COLUMNS_AT_ONCE if count > 2 * constants.COLUMNS_AT_ONCE else count)
    return image


class _Iterate:
    """The state of a solve, in weighted values.

    Each column is divided by its entry of `units`, which keeps any amplitude within single precision.
    """

    def __init__(self, system: System, right: RightHandSide, tol: float) -> None:
        weighted = right.columns / system.sqrt_weights
        count = weighted.shape[1]
        dtype = system.working_type(weighted.dtype)
        self.system = system
        self.units = np.where(weighted.any(axis=0), abs(weighted).max(axis=0), 1.0)
        self.right = (weighted / self.units).astype(dtype)
        self.x = np.zeros_like(self.right)
        if right.start is not None:
            self.x += right.start * system.sqrt_weights / self.units
        self.errors = np.full(count, np.inf)  # The estimated norm of each column's iteration error.
        self.amplifications = np.ones(count)  # The relative error of x over that of the operator.
        self.samples = None
        if count <= constants.MANY_COLUMNS:
            self.samples = np.zeros((ERROR_SAMPLES, *self.x.shape), dtype)
        self.sizes = np.zeros((len(system.fields), count))  # What each field's error is measured against.

        self._offset = None if right.offset is None else right.offset * system.sqrt_weights / self.units
        self._floor = right.floor / self.units
        self._slack = np.broadcast_to(right.slack, count)
        tol = max(min(tol, constants.ROUGHEST_TOLERANCE), system.accuracy)
        self._tolerances = constants.ITERATION_SHARE * tol * self._slack
        # A cycle may leave the larger of a relative and an absolute error.
        self._relative_goals = self._tolerances
        self._absolute_goals = self._tolerances * constants.SMALL_FIELD * self._floor

    def residual(self, columns: np.ndarray) -> Generator[np.ndarray, np.ndarray, np.ndarray]:
        """The residual b - A x, without the preconditioner, for the columns with these numbers."""
        x = self.x[:, columns]
        return self.right[:, columns] - (yield x) if x.any() else self.right[:, columns]

    def goal(self, columns: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The errors that a cycle may leave in `columns`, as a function of the norms of its corrections."""
        relative = self._relative_goals[columns]
        least = np.maximum(relative * column_norms(self.x[:, columns]), self._absolute_goals[columns])
        return lambda norms: np.maximum(relative * norms, least)

    def add(self, columns: np.ndarray, cycle: Cycle, preconditioner: Preconditioner) -> None:
        """Add the correction of a GMRES `cycle` to x in `columns`, and update their error estimates."""
        is_restart = np.isfinite(self.errors[columns]).all()
        x = self.x[:, columns] + cycle.solution()
        self.x[:, columns] = x
        self.errors[columns] = cycle.errors
        if self.samples is not None:
            self.samples[:, :, columns] = cycle.error_samples()
        # To first order, an error E in the operator A changes the solution x by A^-1 E x.
        preconditioned = preconditioner.apply_to_operator_error(x)
        changes = cycle.inverse_norms(preconditioned)
        if is_restart:
            # Earlier cycles have measured the part of x that they found, so this one counts for its own part.
            own_part = np.minimum(1, norm_ratios(cycle.solution_norms, column_norms(x)))
            changes = np.maximum(own_part * changes, column_norms(preconditioned))
        amplifications = norm_ratios(changes, column_norms(x))
        self.amplifications[columns] = np.maximum(self.amplifications[columns], amplifications)

    def _sizes_of(self, weighted: np.ndarray) -> np.ndarray:
        """(fields, columns) the L2 norms, raised to a floor where a field is far smaller than the whole."""
        norms = self.system.norms(weighted, np.minimum)
        whole = np.maximum(column_norms(norms), self._floor)
        return np.maximum(norms, constants.SMALL_FIELD * whole) + 1e-300

    def update_goals(self) -> np.ndarray:
        """Set each column's goal by its smallest field, and return the columns that have not met theirs."""
        self.sizes = self._sizes_of(self.x)
        if self._offset is not None:
            self.sizes = np.minimum(self.sizes, self._sizes_of(self.x + self._offset))
        large = constants.LARGE_AMPLIFICATION
        tolerances = self._tolerances / np.clip(self.amplifications / large, 1, large)
        goals = tolerances * self.sizes.min(axis=0)
        self._relative_goals = np.minimum(tolerances, norm_ratios(goals, column_norms(self.x)))
        self._absolute_goals = tolerances * constants.SMALL_FIELD * self._floor
        return np.flatnonzero(~(self.errors <= constants.RESTART_EXCESS * goals))

    def result(self, preconditioner: Preconditioner, history: list[tuple[int, float]]) -> Result:
        """The present solutions as nodal values, with their relative errors. `history` gains one entry."""
        system = self.system
        operator_errors = np.where(self._slack > 1, 0, system.operator_errors(self.amplifications))
        errors = np.hypot(constants.MARGIN * self.errors, operator_errors * column_norms(self.x))
        sizes = self.sizes * np.maximum(1, self._slack)
        estimates = errors / sizes.min(axis=0)
        estimates[np.isnan(estimates)] = np.inf
        to_nodes = self.units / system.sqrt_weights
        return Result(
            values=self.x * to_nodes,
            estimates=estimates,
            sizes=sizes * self.units / system.sqrt_areas,
            operator_errors=operator_errors,
            uncertainty=float(estimates.max()),
            error_samples=None if self.samples is None else self.samples * to_nodes,
            history=[*history, (preconditioner.neurons, float(estimates.max()))],
            patches=preconditioner.patches(),
        )


class Solver:
    """Solves `system` for any right-hand sides, one call after another.

    It keeps what it learns: a stronger preconditioner, if it needed one, and the largest norm of the
    preconditioned inverse that it has seen.
    """

    def __init__(self, system: System, preconditioner: Preconditioner) -> None:
        self.system = system
        self.preconditioner = preconditioner
        self._inverse_norm = preconditioner.least_inverse_norm

    def solve(self, right: RightHandSide, tol: float, report: Report | None = None) -> Result:
        """Solve until every field of every column is known to a share of `tol`."""
        result = with_products(self.steps(right, tol), partial(_in_strips, self.system.apply))
        if report is not None:
            report(*result.history[-1])
        return result

    def steps(self, right: RightHandSide, tol: float) -> Steps:
        """As `solve`, for a caller that makes the products with the system. GMRES is restarted as needed.

        A restart follows if a field proves much smaller than the whole solution, or if GMRES stalls. After a
        stall the preconditioner gets more neurons.
        """
        iterate = _Iterate(self.system, right, tol)
        if right.start is not None:
            self._allow_for_warm_start(iterate)
        history: list[tuple[int, float]] = []
        unfinished = np.arange(right.columns.shape[1])
        steps = 0
        for _ in range(constants.MOST_CYCLES):
            stalled = False
            blocks, capacity = self._blocks(unfinished)
            for block in blocks:
                residual = self.preconditioner.apply((yield from iterate.residual(block)))
                self._allow_for_coarse_modes(iterate.x[:, block] + residual)
                goal = iterate.goal(block)
                patience = self.preconditioner.patience(len(block))
                precondition = partial(_in_strips, self.preconditioner.apply)
                cycle = yield from gmres(precondition, residual, goal, self._inverse_norm, capacity, patience)
                iterate.add(block, cycle, self.preconditioner)
                steps += len(cycle.residual_norms) - 1
                # A cycle that has only filled its space is restarted, while more neurons would cost more.
                is_full = len(cycle.residual_norms) > constants.LONGEST_CYCLE
                may_go_on = (
                    is_full and steps < min(patience, constants.LONGEST_CYCLE * constants.MOST_CYCLES) / 2
                )
                stalled |= not (may_go_on or (cycle.errors <= goal(cycle.solution_norms)).all())
                self._inverse_norm = cycle.inverse_norm
                del cycle  # This frees its Krylov space before the next is built.

            unfinished = iterate.update_goals()
            if not len(unfinished):
                break
            if stalled and (stronger := self.preconditioner.stronger()) is not None:
                history = iterate.result(self.preconditioner, history).history
                self.preconditioner = stronger
                self._inverse_norm = stronger.least_inverse_norm
        return iterate.result(self.preconditioner, history)

    def _blocks(self, columns: np.ndarray) -> tuple[list[np.ndarray], int]:
        """The blocks of `columns` that share a Krylov space, and the most vectors that such a space holds."""
        size = self.system.size
        # A third of the free memory is for the basis, whose entries may be complex.
        in_memory = int(available_memory() / 3 / (2 * self.system.real_type.itemsize * size))
        capacity = min(
            constants.LARGEST_KRYLOV_SPACE, constants.LONGEST_CYCLE * len(columns), in_memory, size
        )
        capacity = max(capacity, constants.RATE_STEPS)
        if capacity >= size:
            return [columns], capacity
        return np.array_split(columns, -(-len(columns) * constants.RATE_STEPS // capacity)), capacity

    def _allow_for_coarse_modes(self, guess: np.ndarray) -> None:
        """Raise the estimate of the inverse's norm, if the coarse solve magnifies solutions like `guess`.

        The coarse solve is the preconditioner's direct solve on the neurons. A mode that it magnifies
        also takes up errors from outside the trial space, and GMRES is slow to reveal that.
        """
        if self.preconditioner.is_exact:
            return
        magnified = column_norms(self.preconditioner.apply_to_operator_error(guess))
        amplification = min(norm_ratios(magnified, column_norms(guess)).max(), constants.HIDDEN_AMPLIFICATION)
        hidden = constants.LEAST_INVERSE_NORM * float(np.sqrt(amplification))
        self._inverse_norm = max(self._inverse_norm, hidden)

    def _allow_for_warm_start(self, iterate: _Iterate) -> None:
        """Raise the estimate of the inverse's norm, which the few steps after a warm start underestimate.

        The norm of a solution over that of its preconditioned right-hand side is a lower bound.
        """
        images = column_norms(self.preconditioner.apply(iterate.right))
        lower_bound = float(norm_ratios(column_norms(iterate.x), images).max())
        self._inverse_norm = constants.WARM_START_FACTOR * max(self._inverse_norm, lower_bound)
