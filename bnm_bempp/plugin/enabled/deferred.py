"""Sums of layer operators that are assembled at their first use, in as few passes as their terms allow."""

from collections import defaultdict
from collections.abc import Iterable
from functools import partial

import numpy as np

from ..._base.resources import available_memory, require_memory
from ...operators.algebra import Matrix, Operator, Product
from ...operators.compression.plan import plan_operator
from ...operators.form import Form
from ...operators.hierarchical import HierarchicalOperator
from ...operators.kernels.lanes import WIDTH
from ...operators.space import Space
from ..block_assembly import Blocks, assemble
from ..expression import Expression, Layer, Term

# A layer that turns up in more sums than this, as in a loop over impedances, is assembled alone and kept.
_MOST_SUMS = 2
_COLUMNS_AT_ONCE = 128  # Of the identity, in finding a dense matrix: enough for all threads of a laptop.
_BYTES_PER_ENTRY = 96  # Twice what complex tiles, their matrix and the script's copy of it take together.
_TIGHTENING = 0.7  # A step in the search for the loosest accuracy that is served in double precision.

Placed = tuple[Operator, complex, int, int]  # An operator, its weight, and its first row and column.


def _zeros(shape: tuple[int, int], dtype: np.dtype) -> np.ndarray:
    require_memory(
        dtype.itemsize * shape[0] * shape[1],
        f"A dense matrix of {shape[0]:,} by {shape[1]:,}",
        "use an iterative solver or a coarser grid",
    )
    return np.zeros(shape, dtype)


class _Tiled(HierarchicalOperator):
    """An operator that can give all its entries."""

    def array(self) -> np.ndarray:
        """The matrix of one that is not compressed, copied from its tiles a row of them at a time."""
        matrix, (tiles, rows, columns) = _zeros(self.shape, self.dtype), self._stored[0]
        order, places = self._layouts[0].tree.order, np.argsort(self._layouts[1].tree.order)
        strip = np.empty((WIDTH, -(-self.shape[1] // WIDTH), WIDTH), self.dtype)
        for row in range(-(-self.shape[0] // WIDTH)):
            own, unknowns = np.flatnonzero(rows == row), order[row * WIDTH : (row + 1) * WIDTH]
            strip.real[:, columns[own]] = tiles[own, :, 0].transpose(2, 0, 1)
            if self.dtype.kind == "c":
                strip.imag[:, columns[own]] = tiles[own, :, 1].transpose(2, 0, 1)
            matrix[unknowns] = self._scale * strip.reshape(WIDTH, -1)[: len(unknowns)].take(places, axis=1)
        return matrix

    def add_to(self, out: np.ndarray, weight: complex) -> None:
        """Products skip tiles of zeros, so unit vectors are cheap if taken cluster by cluster."""
        for start in range(0, self.shape[0], _COLUMNS_AT_ONCE):
            rows = self._layouts[0].tree.order[start : start + _COLUMNS_AT_ONCE]
            units = np.zeros((self.shape[0], len(rows)), self.dtype)
            units[rows, np.arange(len(rows))] = 1
            out[rows] += weight * self.apply(units, transposed=True).T


def _build(
    test: Space, trial: Space, form: Form, accuracy: float, compress: bool, as_array: bool
) -> Operator:
    """An operator whose products are linear to double precision, whatever the accuracy of its entries.

    With products in single precision, a script's `gmres(tol=1e-10)` would never end.
    """
    if as_array and _BYTES_PER_ENTRY * test.size * trial.size < available_memory():
        compress = False  # Integrating every entry is quicker than expanding far blocks.
    while True:
        plan = plan_operator(test, trial, form, accuracy, compress)
        if not len(plan.far):
            return Matrix(_Tiled(test, trial, form, accuracy, compress=False).array())
        if plan.precision == np.float64:
            return _Tiled(test, trial, form, accuracy, compress)
        accuracy *= _TIGHTENING


class DeferredLayer(Operator):
    """One of V, K, K' and W."""

    def __init__(self, layer: Layer, accuracy: float) -> None:
        self.layer, self.accuracy, self.sums = layer, accuracy, 0
        self._blocks: Blocks | None = None
        self.shape, self.dtype = (
            (layer.test.size, layer.trial.size),
            np.dtype(complex if layer.k.real else float),
        )

    @property
    def joins_sums(self) -> bool:
        return self._blocks is None and self.sums < _MOST_SUMS

    def assembled(self, as_array: bool = False) -> Blocks:
        if self._blocks is None:
            build = partial(_build, as_array=as_array)
            self._blocks = assemble(Expression(self.shape, [Term(self.layer)]), self.accuracy, build=build)
        return self._blocks

    def apply(self, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
        return self.assembled().apply(columns, transposed)


class DeferredSum(Operator):
    """A sum of placed operators. Sums among them are opened, and bring along what they have assembled."""

    def __init__(self, shape: tuple[int, int], terms: Iterable[Placed]) -> None:
        weights: dict[tuple[Operator, int, int], complex] = defaultdict(complex)
        for part, weight, top, left in terms:
            for inner, factor, row, column in (
                part.terms if isinstance(part, DeferredSum) else [(part, 1, 0, 0)]
            ):
                weights[inner, top + row, left + column] += weight * factor
        self.terms: list[Placed] = [(part, weight, *place) for (part, *place), weight in weights.items()]  # type: ignore[misc]
        self.shape, self.dtype = shape, Blocks(shape, self.terms).dtype
        self._blocks: Blocks | None = None

    def assembled(self, as_array: bool = False) -> Blocks:
        if self._blocks is None:
            self.terms = self._joined(as_array)
            self._blocks = Blocks(self.shape, self.terms)
        return self._blocks

    def _joined(self, as_array: bool) -> list[Placed]:
        """The terms, with the layers that share a place assembled together."""
        build = partial(_build, as_array=as_array)
        places: dict[object, list[tuple[DeferredLayer, complex, int, int]]] = defaultdict(list)
        terms: list[Placed] = []
        for part, weight, row, column in self.terms:
            if isinstance(part, DeferredLayer) and part.joins_sums:
                places[part.layer.test, part.layer.trial, row, column].append((part, weight, row, column))
            else:
                terms.append((part, weight, row, column))
        for together in places.values():
            if len(together) == 1:
                terms += together
                continue
            first, _, row, column = together[0]
            expression = Expression(first.shape, [Term(part.layer, weight) for part, weight, *_ in together])
            accuracy = min(part.accuracy for part, *_ in together)
            terms.append((assemble(expression, accuracy, build=build), 1, row, column))
            for part, *_ in together:
                part.sums += 1
        return terms

    def apply(self, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
        return self.assembled().apply(columns, transposed)


class Transposed(Operator):
    """The transpose, or with `conjugate` the adjoint."""

    def __init__(self, operator: Operator, conjugate: bool) -> None:
        self.operator, self.conjugate = operator, conjugate
        self.shape, self.dtype = operator.shape[::-1], operator.dtype

    def apply(self, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
        if self.conjugate:
            return self.operator.apply(columns.conj(), not transposed).conj()
        return self.operator.apply(columns, not transposed)


def _add_entries(operator: Operator, weight: complex, out: np.ndarray) -> None:
    if isinstance(operator, DeferredLayer | DeferredSum):
        operator = operator.assembled(as_array=True)
    if isinstance(operator, Blocks):
        for part, factor, rows, columns in operator.blocks:
            _add_entries(part, weight * factor, out[rows, columns])
        return
    if isinstance(operator, _Tiled):
        operator.add_to(out, weight)
        return
    if isinstance(operator, Transposed):
        entries = dense(operator.operator).T
        entries = entries.conj() if operator.conjugate else entries
    elif isinstance(operator, Product):
        entries = np.linalg.multi_dot([dense(factor) for factor in operator.factors])
    else:
        assert isinstance(operator, Matrix)
        entries = operator.array
    for start in range(0, len(out), _COLUMNS_AT_ONCE):  # In strips, to spare a weighted copy of the whole.
        out[start : start + _COLUMNS_AT_ONCE] += weight * entries[start : start + _COLUMNS_AT_ONCE]


def dense(operator: Operator) -> np.ndarray:
    """A new array with the entries of an operator from this file, or of a product of them."""
    out = _zeros(operator.shape, operator.dtype)
    _add_entries(operator, 1, out)
    return out
