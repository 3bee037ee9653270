"""Assemble one of bempp-cl's operators once, and solve with it for many right-hand sides."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from .._base.errors import BnmError, argument
from .._base.resources import serial_blas
from ..neurons.currents import loops_and_stars
from ..neurons.gmres import Cycle
from ..neurons.solver import Solver
from ..neurons.system import Result, RightHandSide, System
from ..operators.algebra import Operator
from ..solver.options import Options
from ..solver.progress import Progress
from ..solver.tolerance import check_converged, operator_accuracy, solve_to_tolerance, solver_for
from . import internals
from .block_assembly import assemble
from .equilibration import Equilibration
from .expression import Fallback, Layer, operator_spaces, read, slices_of, tested_on_ranges
from .internals import BemppOperator, Functions
from .spaces import field_for, one_for_each, projections_of

# A solver is kept while the fields' expected sizes stay within this factor of its own.
_SCALE_DRIFT = 5.0
# A field below this fraction of the largest is beyond single precision, and counts as zero.
_SMALLEST_SCALE = 1e-27
# A system counts as singular if the error of an operator this accurate still moves its solution this much.
_ACCURATE = 1e-8
_UNDETERMINED = 1e-2
# The rows are equilibrated, so a correction this many times its residual runs along the null space.
_LARGEST_GAIN = 1e4
_MOST_STEPS = 400  # Of each cycle of GMRES on a singular system.
_REDUCTION = 0.1  # Of the residual, in each cycle after the first.
_CYCLES = 5  # Enough for an error that is `_LARGEST_GAIN` times the residual.


class Info(int):
    """The status of a solve: 0 if `tol` was met, or else the number of rounds of adding neurons.

    Attributes:
        error_estimate: The estimated relative L2 error; of several right-hand sides, the largest.
        neurons: The number of neurons used.
        history: The number of neurons and the error estimate after each round.
    """

    error_estimate: float
    neurons: int
    history: tuple[tuple[int, float], ...]


def _info(result: Result, tol: float) -> Info:
    estimate = float(result.estimates.max())
    info = Info(0 if estimate <= tol else len(result.history))
    info.error_estimate = estimate
    info.neurons = result.neurons
    info.history = tuple(result.history)
    return info


def _correction(system: System, residual: np.ndarray, reduction: float) -> np.ndarray | None:
    """What reduces the column `residual` by that factor, by GMRES without a preconditioner; or None."""
    length = np.linalg.norm(residual)
    goal = np.array([reduction * length])
    cycle = Cycle(residual, goal, inverse_norm=1.0, capacity=_MOST_STEPS)
    while cycle.residual_norms[-1] > goal:
        if cycle.dimension >= _MOST_STEPS or not cycle.can_improve.any():
            return None
        cycle.step(system.apply)
    return cycle.solution() if cycle.solution_norms <= _LARGEST_GAIN * length else None


def _solve_in_range(system: System, right: np.ndarray, tol: float) -> tuple[np.ndarray, float]:
    """The weighted solution for one column, and its relative error outside the null space.

    The error is what the last cycle changed. Where the data are consistent only to about `tol`, as on a
    coarse grid, it is the remaining residual. It is infinite if the residual cannot be brought to `tol`.
    """
    x = np.zeros_like(right)
    if not right.any():
        return x, 0.0
    residual = right
    for cycle in range(_CYCLES):
        correction = _correction(system, residual, _REDUCTION if cycle else tol)
        if correction is None:
            return x, float(np.linalg.norm(residual) / np.linalg.norm(right)) if cycle else np.inf
        x = x + correction
        residual = right - system.apply(x)
        error = float(np.linalg.norm(correction) / np.linalg.norm(x))
        if error <= tol or not residual.any():
            break
    return x, error if residual.any() else 0.0


def _solve_if_singular(system: System, right: np.ndarray, missed: Result, tol: float) -> Result:
    """A result that meets `tol` but for the null space, or `missed` if the system has no such solution.

    This serves consistent singular systems, such as Laplace's interior Neumann problem. The preconditioner
    magnifies rounding along the null space. Plain GMRES stays in the operator's range.
    """
    if system.accuracy > _ACCURATE or missed.uncertainty < _UNDETERMINED:
        return missed
    weighted = (right / system.sqrt_weights).astype(system.working_type(right.dtype))
    solutions, errors = [], []
    for column in np.hsplit(weighted, weighted.shape[1]):
        solution, error = _solve_in_range(system, np.ascontiguousarray(column), tol)
        if not error <= tol:
            return missed
        solutions.append(solution)
        errors.append(error)
    values = np.hstack(solutions) / system.sqrt_weights
    history = [*missed.history, (missed.neurons, max(errors))]
    return replace(missed, values=values, estimates=np.array(errors), history=history)


@dataclass
class Assembly:
    """The layers of one operator that the tuned kernels have assembled."""

    accuracy: float = np.inf
    layers: dict[Any, Operator] = field(default_factory=dict)


class Factors:
    """An assembled operator, made by `factor`. `solve` keeps its factorisation for later calls."""

    def __init__(
        self, operator: BemppOperator, options: Options, strong: bool, assembly: Assembly | None = None
    ) -> None:
        sides = operator_spaces(operator)
        self._sides = sides
        self._blocked = internals.is_blocked(operator)
        self._options = options
        self._strong = strong
        # With square mass matrices the strong form has the solution of the weak one, and only costs more.
        on_ranges = strong and slices_of(sides.ranges) != slices_of(sides.duals)
        self._tests = sides.ranges if on_ranges else sides.duals
        self._rows = [field_for(space) for space in self._tests]
        self._fields = [field_for(space) for space in sides.domains]
        rows, columns = sides._replace(duals=self._tests).shape
        if rows != columns:
            raise BnmError(
                f"The operator has {rows:,} rows and {columns:,} unknowns; choose dual_to_range spaces "
                "with as many functions as the domain spaces have."
            )
        self._expression = tested_on_ranges(read(operator), sides) if on_ranges else read(operator)
        self._assembly = assembly or Assembly()
        self._accuracy = min(operator_accuracy(options.tol), self._assembly.accuracy)
        self._operator: Operator | None = None
        self._solver: Solver | None = None
        self._scales = np.ones(len(self._fields))  # The sizes of the fields for which the solver was made.

    def _assembled(self, accuracy: float) -> Operator:
        if self._operator is None or accuracy != self._accuracy:
            self._operator = None  # Frees its memory for the next.
            if accuracy != self._assembly.accuracy:
                self._assembly.accuracy = accuracy
                self._assembly.layers = {}
            self._operator = assemble(self._expression, accuracy, self._assembly.layers)
            self._accuracy = accuracy
        return self._operator

    @property
    def _is_reusable(self) -> bool:
        """Whether `lstsq` may keep this. A `weak_form()` may change, and counted neurons start afresh."""
        has_fallback = any(isinstance(leaf, Fallback) for leaf in self._expression.leaves())
        return self._options.has_krylov_vectors and not has_fallback

    @cached_property
    def _equilibration(self) -> Equilibration:
        ks = [abs(leaf.k) for leaf in self._expression.leaves() if isinstance(leaf, Layer)]
        with serial_blas:
            return Equilibration(
                self._assembled(self._accuracy), self._rows, self._fields, max(ks, default=0.0)
            )

    def _column(self, given: Any, name: str) -> np.ndarray:
        """The projections of one right-hand side on the test spaces."""
        parts = []
        named = one_for_each(given, len(self._tests), self._blocked, name)
        for (function, label), test, space in zip(named, self._tests, self._sides.ranges, strict=True):
            if self._strong and function.space != space:
                raise BnmError(
                    f"{label} is not in the operator's range space, which the strong form needs; "
                    f"make it there, or leave {argument('use_strong_form')} out."
                )
            parts.append(projections_of(function, test, label))
        return np.concatenate(parts)

    def _solve_scaled(self, right: np.ndarray, scales: np.ndarray) -> Result:
        """Solve for columns whose solutions have fields of about the sizes `scales`."""
        options = self._options
        if np.ptp(np.log(scales / self._scales)) > np.log(_SCALE_DRIFT) or not options.has_krylov_vectors:
            self._solver = None
        if self._solver is None:
            self._scales = scales
        columns = self._equilibration.row_scaling(self._scales) @ right

        def build(accuracy: float) -> tuple[Solver, RightHandSide]:
            if self._solver is None or accuracy != self._solver.system.accuracy:
                self._solver = None  # This frees the operator before the next is built.
                system = self._equilibration.system(self._assembled(accuracy), self._scales, accuracy)
                if preconditioner := loops_and_stars(system, options.activation, options.seed):
                    self._solver = Solver(system, preconditioner)
                else:
                    self._solver = solver_for(system, options, columns.shape[1])
            return self._solver, RightHandSide(columns)

        result, solver = solve_to_tolerance(build, self._accuracy, options, Progress(False), shared=False)
        if options.has_krylov_vectors and not result.estimates.max() <= options.tol:
            with serial_blas:
                return _solve_if_singular(solver.system, columns, result, options.tol)
        return result

    def _solve_columns(self, right: np.ndarray) -> tuple[np.ndarray, Result]:
        """Each column is scaled to a solution of about 1, which keeps single precision in range."""
        largest = np.where(right.any(axis=0), abs(right).max(axis=0), 1)
        sizes = self._equilibration.sizes(right / largest)
        lengths = np.where(sizes.any(axis=0), sizes.max(axis=0), 1)
        scales = (sizes / lengths).mean(axis=1)
        with np.errstate(all="ignore"):  # A singular system overflows, and its estimate says so.
            result = self._solve_scaled(
                right / largest / lengths, np.where(scales > _SMALLEST_SCALE, scales, 1)
            )
        return result.values * lengths * largest, result

    def solve(self, b: Functions) -> tuple[Functions, Info]:
        """Solve `A x = b`.

        Args:
            b: A grid function, or for a blocked operator a list with one for each block row; or a list of
                such right-hand sides.

        Returns:
            `x, info` as from `lstsq`. A list of right-hand sides gives a list of solutions and one `info`.
        """
        many = isinstance(b, list | tuple) and (
            not self._blocked or all(isinstance(x, list | tuple) for x in b)
        )
        if many and not b:
            raise BnmError("b is an empty list; give at least one right-hand side.")
        named = [(given, f"b[{number}]") for number, given in enumerate(b)] if many else [(b, "b")]
        values, result = self._solve_columns(np.column_stack([self._column(*pair) for pair in named]))
        check_converged(result, self._options)
        domains = self._sides.domains
        solutions = []
        for column in values.T:
            functions = [
                internals.api().GridFunction(space, coefficients=column[own].copy())
                for space, own in zip(domains, slices_of(domains), strict=True)
            ]
            solutions.append(functions if self._blocked else functions[0])
        return cast(Functions, solutions if many else solutions[0]), _info(result, self._options.tol)


def factor(
    A: BemppOperator,
    tol: float = 1e-2,
    *,
    use_strong_form: bool = False,
    neurons: int | None = None,
    max_neurons: int | None = None,
    activation: str = "cos",
    seed: int = 0,
) -> Factors:
    """Assemble `A` once, for right-hand sides that come one after another.

    Args:
        A: A bempp-cl boundary operator or blocked operator.
        tol: The relative L2 error of each solution against the full solution on the same grid.
        use_strong_form: Solve the strong form. Right-hand sides must then be in the range space of `A`.
        neurons: Use the published method with this many neurons, as in `solve`.
        max_neurons: The most neurons that may be added.
        activation: The neurons' activation function, "cos" or "tanh".
        seed: The seed of the random neurons.

    Returns:
        An object whose `solve(b)` does what `lstsq(A, b)` does, and keeps its factorisation.
    """
    factors = Factors(A, Options(tol, seed, neurons, activation, max_neurons=max_neurons), use_strong_form)
    with serial_blas:
        factors._assembled(factors._accuracy)
    return factors
