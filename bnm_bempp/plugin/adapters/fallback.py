"""Operators that only bempp-cl can assemble."""

import threading
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._base.errors import BnmError
from ..._base.resources import require_memory
from ...operators.algebra import Matrix, Operator, times
from . import internals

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
