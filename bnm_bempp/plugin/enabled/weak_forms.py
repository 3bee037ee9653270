"""bempp-cl's discrete operators, with the assembly put off until a product or a dense matrix is wanted."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from bempp_cl.api.assembly import discrete_boundary_operator as discrete
from bempp_cl.api.assembly.blocked_operator import BlockedDiscreteOperator, GeneralizedDiscreteBlockedOperator

from ...operators.algebra import Operator, Product
from .deferred import DeferredSum, Transposed, dense

_Placed = tuple[Any, complex, int, int]  # A discrete operator, its weight, and its first row and column.


def _product(operator: Operator, columns: Any) -> np.ndarray:
    columns = np.asarray(columns)
    return operator.apply(columns.astype(complex if np.iscomplexobj(columns) else float, copy=False))


class LazyWeakForm(discrete.DenseDiscreteBoundaryOperator):
    """A dense operator whose array is made on demand.

    From then on that array is the operator, as in bempp-cl: a script may change it in place.
    """

    def __init__(self, operator: Operator, dtype: np.dtype) -> None:
        self._deferred = DeferredSum(operator.shape, [(operator, 1, 0, 0)])
        discrete._DiscreteOperatorBase.__init__(self, dtype, operator.shape)

    @cached_property
    def _impl(self) -> np.ndarray:
        return dense(self._deferred).astype(self.dtype, copy=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return discrete.DenseDiscreteBoundaryOperator, (self.to_dense(),)

    def _matmat(self, x: np.ndarray) -> np.ndarray:
        if not _is_lazy(self):
            return super()._matmat(x)
        dtype = np.result_type(self.dtype, np.complex64) if np.iscomplexobj(x) else self.dtype
        return _product(self._deferred, x).astype(dtype, copy=False)

    def _scaled(self, factor: Any, dtype: np.dtype) -> "LazyWeakForm":
        return LazyWeakForm(DeferredSum(self.shape, [(self._deferred, complex(factor), 0, 0)]), dtype)

    def __add__(self, other: Any) -> Any:
        if not (_is_lazy(self) and _is_lazy(other) and self.shape == other.shape):
            return super().__add__(other)
        total = DeferredSum(self.shape, [(self._deferred, 1, 0, 0), (other._deferred, 1, 0, 0)])
        return LazyWeakForm(total, np.result_type(self.dtype, other.dtype))

    def __neg__(self) -> Any:
        return self._scaled(-1, self.dtype) if _is_lazy(self) else super().__neg__()

    def dot(self, other: Any) -> Any:
        if _is_lazy(self) and _is_lazy(other) and self.shape[1] == other.shape[0]:
            dtype = np.result_type(self.dtype, other.dtype)
            return LazyWeakForm(Product(self._deferred, other._deferred), dtype)
        if _is_lazy(self) and _is_factor(other):
            return self._scaled(other, np.result_type(self.dtype, 1j if np.iscomplexobj(other) else 1.0))
        return super().dot(other)

    def __rmul__(self, other: Any) -> Any:
        if _is_lazy(self) and _is_factor(other):
            return self._scaled(other, np.result_type(self.dtype, other))
        return super().__rmul__(other)

    def _transpose(self) -> Any:
        if not _is_lazy(self):
            return super()._transpose()
        return LazyWeakForm(Transposed(self._deferred, conjugate=False), self.dtype)

    def _adjoint(self) -> Any:
        if not _is_lazy(self):
            return super()._adjoint()
        return LazyWeakForm(Transposed(self._deferred, conjugate=True), self.dtype)


def _is_lazy(operator: Any) -> bool:
    return isinstance(operator, LazyWeakForm) and "_impl" not in vars(operator)


def _is_factor(value: Any) -> bool:
    return isinstance(value, int | float | complex | np.number) and bool(np.isfinite(value))


def _terms(operator: Any, weight: complex = 1, top: int = 0, left: int = 0) -> Iterator[_Placed]:
    """`operator`, with bempp-cl's sums, multiples and blocks opened."""
    kind = type(operator)
    if kind is LazySum and operator._parts is not None and operator._is_current():
        own, others = operator._parts
        for part, factor, row, column in [(own, 1, 0, 0), *others]:
            yield part, weight * factor, top + row, left + column
    elif kind in (LazySum, discrete._SumDiscreteOperator):
        yield from _terms(operator._op1, weight, top, left)
        yield from _terms(operator._op2, weight, top, left)
    elif kind is discrete._ScaledDiscreteOperator and _is_factor(operator._alpha):
        yield from _terms(operator._op, weight * complex(operator._alpha), top, left)
    elif kind in (BlockedDiscreteOperator, GeneralizedDiscreteBlockedOperator):
        for blocks in operator._operators:
            column = left
            for block in blocks:
                yield from _terms(block, weight, top, column)
                column += int(block.shape[1])
            top += int(blocks[0].shape[0])
    elif kind is not discrete.ZeroDiscreteBoundaryOperator:
        yield operator, weight, top, left


def _lazy_forms(operator: Any) -> list[LazyWeakForm]:
    """Those among the terms of `operator`, whatever has been assembled."""
    if type(operator) is LazySum:
        return operator._forms
    if type(operator) is discrete._SumDiscreteOperator:
        return _lazy_forms(operator._op1) + _lazy_forms(operator._op2)
    if type(operator) is discrete._ScaledDiscreteOperator:
        return _lazy_forms(operator._op)
    if type(operator) in (BlockedDiscreteOperator, GeneralizedDiscreteBlockedOperator):
        return [form for blocks in operator._operators for block in blocks for form in _lazy_forms(block)]
    return [operator] if _is_lazy(operator) else []


class LazySum(discrete._SumDiscreteOperator):
    """bempp-cl's sum of unlike operators, such as I / 2 - K + W, whose layers are assembled together."""

    def __init__(self, op1: Any, op2: Any) -> None:
        super().__init__(op1, op2)
        self._forms = _lazy_forms(op1) + _lazy_forms(op2)
        self._parts: tuple[LazyWeakForm, list[_Placed]] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return discrete._SumDiscreteOperator, (self._op1, self._op2)

    def _is_current(self) -> bool:
        """Whether no term has given out its array, which may have been changed since."""
        return all(map(_is_lazy, self._forms))

    def _split(self) -> tuple[DeferredSum, list[tuple[Any, complex, slice, slice]]]:
        """The sum of the lazy terms, and the other terms with their rows and columns."""
        if self._parts is None or not self._is_current():
            self._parts, self._forms = None, list(filter(_is_lazy, self._forms))
            terms = list(_terms(self._op1)) + list(_terms(self._op2))
            lazy = [(part._deferred, *rest) for part, *rest in terms if _is_lazy(part)]
            own = LazyWeakForm(DeferredSum(self.shape, lazy), self.dtype)  # type: ignore[arg-type]
            self._parts = own, [term for term in terms if not _is_lazy(term[0])]
        own, others = self._parts
        return own._deferred, [
            (part, w if w.imag else w.real, slice(i, i + part.shape[0]), slice(j, j + part.shape[1]))
            for part, w, i, j in others
        ]

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        own, others = self._split()
        result = _product(own, x.reshape(len(x), -1)).astype(np.result_type(self.dtype, x.dtype), copy=False)
        for part, weight, rows, columns in others:
            result[rows] += weight * np.asarray(part @ x[columns]).reshape(part.shape[0], -1)
        return result

    _matmat = _matvec

    def to_dense(self) -> np.ndarray:
        own, others = self._split()
        result = dense(own).astype(self.dtype, copy=False)
        for part, weight, rows, columns in others:
            if type(part) is discrete.SparseDiscreteBoundaryOperator:
                entries = part.to_sparse().tocoo()
                np.add.at(
                    np.asarray(result)[rows, columns], (entries.row, entries.col), weight * entries.data
                )
                sample = part.to_sparse().__class__((1, 1)).todense()
            else:
                sample = part.to_dense()
                result[rows, columns] += weight * sample
            if isinstance(sample, np.matrix):  # As in bempp-cl, where a script's `*` may rely on it.
                result = result.view(np.matrix)
        return result


def joined(total: Any) -> Any:
    """`total`, or the `LazySum` that equals it, if it is a sum with lazy terms."""
    if type(total) is discrete._SumDiscreteOperator and _lazy_forms(total):
        return LazySum(total._op1, total._op2)
    return total
