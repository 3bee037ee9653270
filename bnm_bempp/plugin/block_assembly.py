"""Turn an expression into an operator, with as few assemblies as its terms allow."""

import threading
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._base.errors import BnmError
from .._base.resources import require_memory
from ..operators.algebra import Matrix, Operator, Product, times
from ..operators.form import Form
from ..operators.hierarchical import HierarchicalOperator
from ..operators.space import Space
from ..solver.fitting import FINEST
from . import internals
from .expression import Chain, Expression, Fallback, Layer, operator_spaces
from .spaces import is_conforming

_CANCELLATION_SLACK = 3  # Cancellation by less than this factor asks for no finer assembly.
_MOST_CANCELLATION = 1e-6  # Terms that cancel exactly still ask for a finite accuracy.


class Blocks(Operator):
    """A sum of (operator, weight, first row, first column)."""

    def __init__(self, shape: tuple[int, int], blocks: list[tuple[Operator, complex, int, int]]) -> None:
        self.blocks = [
            (
                part,
                weight if weight.imag else weight.real,
                slice(row, row + part.shape[0]),
                slice(column, column + part.shape[1]),
            )
            for part, weight, row, column in blocks
        ]
        is_complex = any(part.dtype.kind == "c" or weight.imag for part, weight, _, _ in blocks)
        self.shape, self.dtype = shape, np.dtype(complex if is_complex else float)

    def apply(self, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
        result = np.zeros(
            (self.shape[transposed], columns.shape[1]), np.result_type(self.dtype, columns.dtype)
        )
        for part, weight, *places in self.blocks:
            given = columns[places[not transposed]]
            if given.any():
                image = part.apply(given, transposed)
                result[places[transposed]] += image if weight == 1 else weight * image
        return result


def _cancellation(forms: dict[complex, np.ndarray], extent: float) -> float:
    """The relative size, at most 1, of a difference of operators of nearly the same wavenumber."""
    ks, weights = np.array(list(forms)), np.array(list(forms.values()))
    used = weights.any(axis=0)
    left = (abs(weights.sum(axis=0))[used] / abs(weights).sum(axis=0)[used]).min(initial=1)
    return float(
        np.clip(
            _CANCELLATION_SLACK * (left + abs(ks - ks[0]).max() / (abs(ks).max() + 1 / extent)),
            _MOST_CANCELLATION,
            1,
        )
    )


def assemble(
    expression: Expression,
    accuracy: float,
    cache: dict[Any, Operator] | None = None,
    build: Callable[..., Operator] | None = None,
) -> Blocks:
    """Layers of one block and one wavenumber are assembled together. `cache` holds them for reuse.

    `build` takes the arguments of `HierarchicalOperator`, and stands in for it.
    """
    cache = {} if cache is None else cache
    blocks: list[tuple[Operator, complex, int, int]] = []
    places: dict[tuple[Space, Space, int, int], dict[complex, np.ndarray]] = defaultdict(dict)
    for part, weight, row, column in expression.terms:
        if isinstance(part, Layer):
            forms = places[part.test, part.trial, row, column]
            forms.setdefault(part.k, np.zeros(4, complex))[Form._fields.index(part.kind) - 1] += weight
            continue
        if isinstance(part, Chain):
            part = Product(*(assemble(factor, accuracy, cache, build) for factor in part.factors))
        elif isinstance(part, Fallback):
            part = weak_form_of(part.operator, operator_spaces(part.operator).shape)
        blocks.append((part, weight, row, column))
    for (test, trial, row, column), forms in places.items():
        needed = max(FINEST, accuracy * _cancellation(forms, trial.extent))
        for k, weights in forms.items():
            if not (weight := complex(weights[abs(weights).argmax()])):
                continue
            form = Form(k, *(weights / weight).tolist())
            if (key := (test, trial, form, needed)) not in cache:
                compress = not form.hypersingular or (is_conforming(test) and is_conforming(trial))
                cache[key] = (build or HierarchicalOperator)(*key, compress=compress)
            blocks.append((cache[key], weight, row, column))
    return Blocks(expression.shape, blocks)


_BYTES_PER_ENTRY = 48.0  # Three complex matrices at once: the identity, its copy and its image.


class _LinearOperator(Operator):
    """A SciPy linear operator, which may lack a transpose and may not be thread-safe."""

    def __init__(self, linear: Any) -> None:
        self.shape, self.dtype = linear.shape, np.result_type(linear.dtype, np.float64)
        self._linear, self._lock = linear, threading.Lock()

    def _times(self, columns: np.ndarray) -> np.ndarray:
        return np.asarray(self._linear @ columns.astype(self.dtype))

    @cached_property
    def _transpose(self) -> np.ndarray:
        require_memory(
            _BYTES_PER_ENTRY * max(self.shape) ** 2, "The matrix of a weak_form()", "use a coarser grid"
        )
        return self._times(np.eye(self.shape[1])).T

    def apply(self, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
        with self._lock:
            if transposed:
                return times(self._transpose, columns)
            if columns.dtype.kind == "c" and self.dtype.kind != "c":
                return self._times(columns.real) + 1j * self._times(columns.imag)
            return self._times(columns)


def weak_form_of(operator: Any, shape: tuple[int, int]) -> Operator:
    """`operator.weak_form()`, which must have this `shape`."""
    name = f"The weak_form() of {type(operator).__name__}"
    try:
        weak = operator.weak_form()
    except ValueError as error:
        raise BnmError(f'{name} failed with "{error}"; give it spaces that bempp-cl can assemble.') from error
    if tuple(weak.shape) != shape:
        raise BnmError(f"{name} has the shape {weak.shape} and its spaces need {shape}; correct one of them.")
    array = weak if isinstance(weak, np.ndarray) or sparse.issparse(weak) else internals.stored_array(weak)
    result = _LinearOperator(weak) if array is None else Matrix(array)
    with np.errstate(all="ignore"):
        if not np.isfinite(result.apply(np.ones((shape[1], 1), np.float32))).all():
            raise BnmError(f"{name} holds NaN or infinity; check the operator's data and its grids.")
    return result
