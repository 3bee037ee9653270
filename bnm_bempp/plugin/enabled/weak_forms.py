"""bempp-cl's discrete operators, with the assembly put off until a product or a dense matrix is wanted."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from bempp_cl.api.assembly import discrete_boundary_operator as discrete
from bempp_cl.api.assembly.blocked_operator import BlockedDiscreteOperator, GeneralizedDiscreteBlockedOperator
from scipy import sparse

from ...operators.algebra import Block, Blocks, Matrix, Operator, Transposed
from .. import internals
from .deferred import DeferredSum


def _product(operator: Operator, columns: Any) -> np.ndarray:
    """The product in double precision, with columns of any type that a script may give."""
    columns = np.asarray(columns)
    return operator.apply(columns.astype(complex if np.iscomplexobj(columns) else float, copy=False))


class LazyWeakForm(discrete.DenseDiscreteBoundaryOperator):
    """A dense operator whose array is made on demand.

    From then on that array is the operator, as in bempp-cl: a script may change it in place.
    """

    def __init__(self, operator: Operator, dtype: np.dtype) -> None:
        self._deferred = DeferredSum(operator)
        discrete._DiscreteOperatorBase.__init__(self, dtype, operator.shape)

    @cached_property
    def _impl(self) -> np.ndarray:
        return self._deferred.to_dense().astype(self.dtype, copy=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return discrete.DenseDiscreteBoundaryOperator, (self.to_dense(),)

    def _matmat(self, x: np.ndarray) -> np.ndarray:
        if not _is_lazy(self):
            return super()._matmat(x)
        dtype = np.result_type(self.dtype, np.complex64) if np.iscomplexobj(x) else self.dtype
        return _product(self._deferred, x).astype(dtype, copy=False)

    def _scaled(self, factor: Any, dtype: np.dtype) -> "LazyWeakForm":
        return LazyWeakForm(complex(factor) * self._deferred, dtype)

    def __add__(self, other: Any) -> Any:
        if not (_is_lazy(self) and _is_lazy(other) and self.shape == other.shape):
            return super().__add__(other)
        return LazyWeakForm(self._deferred + other._deferred, np.result_type(self.dtype, other.dtype))

    def __neg__(self) -> Any:
        return self._scaled(-1, self.dtype) if _is_lazy(self) else super().__neg__()

    def dot(self, other: Any) -> Any:
        if _is_lazy(self) and _is_lazy(other) and self.shape[1] == other.shape[0]:
            dtype = np.result_type(self.dtype, other.dtype)
            return LazyWeakForm(self._deferred @ other._deferred, dtype)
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
        return LazyWeakForm(self._deferred.T, self.dtype)

    def _adjoint(self) -> Any:
        if not _is_lazy(self):
            return super()._adjoint()
        return LazyWeakForm(Transposed(self._deferred, conjugate=True), self.dtype)


def _is_lazy(operator: Any) -> bool:
    return isinstance(operator, LazyWeakForm) and "_impl" not in vars(operator)


def _is_factor(value: Any) -> bool:
    return isinstance(value, int | float | complex | np.number) and bool(np.isfinite(value))


def _terms(operator: Any, weight: complex = 1, top: int = 0, left: int = 0) -> Iterator[Block]:
    """The discrete operators in `operator`, with bempp-cl's sums, multiples and blocks opened."""
    kind = type(operator)
    if kind is LazySum and operator._parts is not None and operator._is_current():
        lazy, others = operator._parts
        for part, factor, row, column in [Block(lazy), *others]:
            yield Block(part, weight * factor, top + row, left + column)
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
        yield Block(operator, weight, top, left)


def _lazy_forms(operator: Any) -> list[LazyWeakForm]:
    """The lazy weak forms among the terms of `operator`, whether or not a sum has assembled them."""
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
        self._parts: tuple[LazyWeakForm, list[Block]] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return discrete._SumDiscreteOperator, (self._op1, self._op2)

    def _is_current(self) -> bool:
        """Whether no term has given out its array, which may have been changed since."""
        return all(map(_is_lazy, self._forms))

    def _split(self) -> tuple[DeferredSum, list[Block]]:
        """The sum of the lazy terms, and the other terms, which stay bempp-cl's discrete operators."""
        if self._parts is None or not self._is_current():
            self._parts = None
            self._forms = list(filter(_is_lazy, self._forms))
            lazy, others = [], []
            part: Any
            for part, weight, row, column in _terms(self):
                if _is_lazy(part):
                    lazy.append(Block(part._deferred, weight, row, column))
                else:
                    others.append(Block(part, weight if weight.imag else weight.real, row, column))
            self._parts = LazyWeakForm(Blocks(self.shape, lazy), self.dtype), others
        return self._parts[0]._deferred, self._parts[1]

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        lazy, others = self._split()
        result = _product(lazy, x.reshape(len(x), -1)).astype(np.result_type(self.dtype, x.dtype), copy=False)
        for block in others:
            image = np.asarray(block.operator @ x[block.columns])
            result[block.rows] += block.weight * image.reshape(block.operator.shape[0], -1)
        return result

    _matmat = _matvec

    def to_dense(self) -> np.ndarray:
        lazy, others = self._split()
        result = lazy.to_dense().astype(self.dtype, copy=False)
        is_matrix = False
        for block in others:
            part: Any = block.operator
            is_sparse = type(part) is discrete.SparseDiscreteBoundaryOperator
            entries = part.to_sparse() if is_sparse else part.to_dense()
            Matrix(entries).add_entries(result[block.rows, block.columns], block.weight)
            is_matrix |= isinstance(entries, np.matrix | sparse.spmatrix)
        # bempp-cl gives an `np.matrix` if any term does, and a script's `*` may rely on that.
        return result.view(np.matrix) if is_matrix else result


def operator_of(weak: Any) -> Operator:
    """Any discrete operator as a sum of its terms, which are not copied. The lazy ones stay lazy."""
    if _is_lazy(weak):
        return weak._deferred
    if type(weak) is LazySum:
        lazy, others = weak._split()
        terms = (Block(operator_of(part), weight, row, column) for part, weight, row, column in others)
        return Blocks(weak.shape, [Block(lazy), *terms])
    if type(weak) is discrete._ScaledDiscreteOperator and _is_factor(weak._alpha):
        return complex(weak._alpha) * operator_of(weak._op)
    if type(weak) in (BlockedDiscreteOperator, GeneralizedDiscreteBlockedOperator):
        tops = np.cumsum([0, *(row[0].shape[0] for row in weak._operators)])
        blocks = []
        for top, row in zip(tops, weak._operators, strict=False):
            lefts = np.cumsum([0, *(block.shape[1] for block in row)])
            blocks += [
                Block(operator_of(block), 1, top, left) for left, block in zip(lefts, row, strict=False)
            ]
        return Blocks(weak.shape, blocks)
    if type(weak) is discrete.ZeroDiscreteBoundaryOperator:
        return Blocks(weak.shape, [])
    array = internals.stored_array(weak)
    return Matrix(weak.to_dense() if array is None else array)


def joined(total: Any) -> Any:
    """`total`, or the `LazySum` that equals it, if it is a sum with lazy terms."""
    if type(total) is discrete._SumDiscreteOperator and _lazy_forms(total):
        return LazySum(total._op1, total._op2)
    return total
