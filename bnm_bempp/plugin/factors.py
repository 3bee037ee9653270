"""Assemble one of bempp-cl's operators once, and solve with it for many right-hand sides."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

import numpy as np

from .._base.errors import BnmError
from .._base.resources import serial_blas
from ..neurons.correction import Load
from ..neurons.projected import Projected
from ..neurons.result import Result
from ..neurons.system import System
from ..operators.algebra import Operator
from ..solver.fitting import first_accuracy, fit, fit_once, warn_if_missed
from ..solver.options import Options
from ..solver.progress import Progress
from . import internals
from .block_assembly import assemble
from .equilibration import Equilibration
from .expression import Fallback, Layer, operator_spaces, read, slices_of, tested_on_ranges
from .internals import BemppOperator, Functions
from .singular import solve_if_singular
from .spaces import field_for, one_for_each, projections_of

# The factorisation is kept while the fields' expected sizes stay within this factor of its own.
_SCALE_DRIFT = 5.0
# A field below this fraction of the largest is beyond single precision, and counts as zero.
_SMALLEST_SCALE = 1e-27
# A kept factorisation that misses `tol` is rebuilt once the operator's own error takes this share of it.
_OPERATOR_SHARE = 0.5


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
    info.error_estimate, info.neurons, info.history = estimate, result.neurons, tuple(result.history)
    return info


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
        sides = self._sides = operator_spaces(operator)
        self._blocked, self._options, self._strong = internals.is_blocked(operator), options, strong
        # With square mass matrices the strong form has the solution of the weak one, and only costs more.
        on_ranges = strong and slices_of(sides.ranges) != slices_of(sides.duals)
        self._tests = sides.ranges if on_ranges else sides.duals
        self._rows, self._fields = (
            [field_for(space) for space in side] for side in (self._tests, sides.domains)
        )
        rows, columns = sides._replace(duals=self._tests).shape
        if rows != columns:
            raise BnmError(
                f"The operator has {rows:,} rows and {columns:,} unknowns; choose dual_to_range spaces "
                "with as many functions as the domain spaces have."
            )
        self._expression = tested_on_ranges(read(operator), sides) if on_ranges else read(operator)
        self._assembly = assembly or Assembly()
        self._accuracy = min(first_accuracy(options.tol), self._assembly.accuracy)
        self._is_default = options.neurons is None and options.max_neurons is None
        self._operator: Operator | None = None
        self._factorisation: tuple[Projected, np.ndarray] | None = None  # With the scales of its fields.

    def _assembled(self, accuracy: float) -> Operator:
        if self._operator is None or accuracy != self._accuracy:
            self._operator = None  # Frees its memory for the next.
            if accuracy != self._assembly.accuracy:
                self._assembly.accuracy, self._assembly.layers = accuracy, {}
            self._operator = assemble(self._expression, accuracy, self._assembly.layers)
            self._accuracy = accuracy
        return self._operator

    @property
    def _is_reusable(self) -> bool:
        """By `lstsq`. A part that gives its own weak form may change, and counted neurons start afresh."""
        return self._is_default and not any(isinstance(leaf, Fallback) for leaf in self._expression.leaves())

    @cached_property
    def _equilibration(self) -> Equilibration:
        ks = [abs(leaf.k) for leaf in self._expression.leaves() if isinstance(leaf, Layer)]
        with serial_blas:
            return Equilibration(
                self._assembled(self._accuracy), self._rows, self._fields, max(ks, default=0.0)
            )

    def _column(self, given: Any, name: str) -> np.ndarray:
        parts = []
        named = one_for_each(given, len(self._tests), self._blocked, name)
        for (function, label), test, space in zip(named, self._tests, self._sides.ranges, strict=True):
            if self._strong and function.space != space:
                raise BnmError(
                    f"{label} is not in the operator's range space, which the strong form needs; "
                    "make it there, or leave use_strong_form out."
                )
            parts.append(projections_of(function, test, label))
        return np.concatenate(parts)

    def _fit(self, right: np.ndarray, scales: np.ndarray) -> Result:
        equilibration, options, silent = self._equilibration, self._options, Progress(False)
        if self._factorisation is not None and np.ptp(np.log(scales / self._factorisation[1])) < np.log(
            _SCALE_DRIFT
        ):
            load = Load(equilibration.row_scaling(self._factorisation[1]) @ right)
            result = fit_once(self._factorisation[0], load, options, silent, shared=False)
            if result.operator_share < _OPERATOR_SHARE * options.tol or result.estimates.max() <= options.tol:
                return result

        def build(accuracy: float) -> tuple[System, Load]:
            system = equilibration.system(self._assembled(accuracy), scales, accuracy)
            return system, Load(equilibration.row_scaling(scales) @ right)

        self._factorisation = None
        result, system, projected = fit(build, self._accuracy, options, silent, shared=False)
        self._factorisation = None if projected is None else (projected, scales)
        if self._is_default and not result.estimates.max() <= options.tol:
            with serial_blas:
                return solve_if_singular(
                    system, equilibration.row_scaling(scales) @ right, result, options.tol
                )
        return result

    def _solve_columns(self, right: np.ndarray) -> tuple[np.ndarray, Result]:
        """Each column is scaled to a solution of about 1, which keeps single precision in range."""
        largest = np.where(right.any(axis=0), abs(right).max(axis=0), 1)
        sizes = self._equilibration.sizes(right / largest)
        lengths = np.where(sizes.any(axis=0), sizes.max(axis=0), 1)
        scales = (sizes / lengths).mean(axis=1)
        with np.errstate(all="ignore"):  # A singular system overflows, and its estimate says so.
            result = self._fit(right / largest / lengths, np.where(scales > _SMALLEST_SCALE, scales, 1))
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
        warn_if_missed(result, self._options)
        domains, solutions = self._sides.domains, []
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
