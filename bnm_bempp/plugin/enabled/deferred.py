"""Layer operators that are assembled at their first use, and whose entries are smooth in k and in the grid.

Scripts take finite differences of these operators, so nothing that is chosen in assembling them may jump
under a slight change. Near entries use bempp-cl's own fixed rules. Compression makes its choices (clusters,
far blocks, equivalent points) for a reference grid and wavenumber, which nearly equal problems share.
"""

from collections import defaultdict, deque
from collections.abc import Iterator
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from ..._base.resources import available_memory
from ...operators.algebra import Block, Blocks, Matrix, Operator
from ...operators.assembly import Reference
from ...operators.space import Space
from ..block_assembly import WeightedLayers, accuracy_of_terms, form_of, forms_of, layer_operator
from ..expression import Layer
from ..spaces import triangles_of

# A layer that turns up in more sums than this, as in a loop over impedances, is assembled alone and kept.
_MOST_SUMS = 2
_BYTES_PER_ENTRY = 96  # Twice what complex tiles, their matrix and the script's copy of it take together.
# How far a problem may be from its reference. Both are small beside the margins that compression leaves.
_LARGEST_MOVE = 0.05  # Of a vertex, over the root of the area of an element there.
_WAVENUMBER_STEP = 0.04  # Between two reference wavenumbers, relatively.
_REFERENCE_POINTS: deque[np.ndarray] = deque(maxlen=16)  # The vertices of the last unlike grids.
# The operators that are still in use. A multitrace operator, for one, holds each of its two layers twice.
_IN_USE: WeakValueDictionary[tuple[Any, ...], Operator] = WeakValueDictionary()


class Quadrature(NamedTuple):
    """How an operator is integrated."""

    orders: tuple[int, int] | None  # bempp-cl's regular and singular order, or None to follow `accuracy`.
    accuracy: float  # Of the compression, and without `orders` of the quadrature too.


def _is_near(points: np.ndarray, space: Space) -> bool:
    """Whether `space` would hardly move if its grid had these `points`."""
    if points.shape != space.points.shape:
        return False
    moves = np.linalg.norm(points - space.points, axis=1)[space.cells].max(axis=1)
    return bool((moves <= _LARGEST_MOVE * np.sqrt(space.node_weights.sum(axis=1))).all())


def _reference_points(*spaces: Space) -> np.ndarray:
    """The oldest of the reference grids that is near that of `spaces`, which otherwise becomes one."""
    for points in tuple(_REFERENCE_POINTS):
        if all(_is_near(points, space) for space in spaces):
            return points
    _REFERENCE_POINTS.append(spaces[0].points)
    return spaces[0].points


def _reference(test: Space, trial: Space, k: complex) -> Reference:
    """The grids and the wavenumber for which the choices of an assembly are made."""
    if test.points is trial.points:
        test_points = trial_points = _reference_points(test, trial)
    else:
        test_points, trial_points = _reference_points(test), _reference_points(trial)
    # The lattice of wavenumbers is even near zero, and geometric once the body spans a radian.
    extent = np.linalg.norm(np.ptp(np.vstack([test_points, trial_points]), axis=0))
    steps = np.round(np.arcsinh([k.real * extent, k.imag * extent]) / _WAVENUMBER_STEP)
    return Reference((test_points, trial_points), complex(*np.sinh(steps * _WAVENUMBER_STEP) / extent))


def _assembled(layers: WeightedLayers, quadrature: Quadrature, as_array: bool) -> Blocks:
    """The sum of `layers`, in double precision. `as_array` says that all its entries will be asked for."""
    test, trial = layers[0][0].test, layers[0][0].trial
    # Integrating every entry is quicker than expanding far blocks.
    is_dense = as_array and _BYTES_PER_ENTRY * test.size * trial.size < available_memory()
    blocks = []
    for form, weight in forms_of(layers):
        reference = _reference(triangles_of(test), triangles_of(trial), complex(form.k))
        key = test, trial, form, quadrature, is_dense
        operator = _IN_USE.get(key)
        if operator is None:
            operator = layer_operator(
                test,
                trial,
                form,
                quadrature.accuracy,
                compress=not is_dense,
                double_precision=True,
                orders=quadrature.orders,
                reference=reference,
            )
            if not (operator.is_compressed or isinstance(operator, Matrix)):
                operator = Matrix(operator.to_dense())
            _IN_USE[key] = operator
        blocks.append(Block(operator, weight))
    total = Blocks((test.size, trial.size), blocks)
    if len(blocks) > 1 and not (as_array or total.is_compressed):  # One matrix makes each product quicker.
        return Blocks(total.shape, [Block(Matrix(total.to_dense()))])
    return total


class DeferredLayer(Operator):
    """One of V, K, K' and W, or one of Maxwell's two operators."""

    def __init__(self, layer: Layer, quadrature: Quadrature) -> None:
        self.layer = layer
        self.quadrature = quadrature  # A sum whose terms nearly cancel makes it finer.
        self.requested_accuracy = quadrature.accuracy
        self.shape = layer.test.size, layer.trial.size
        self.dtype = np.dtype(float if form_of(layer).is_real else complex)
        self.sums = 0  # How many sums have assembled it together with other layers.
        self._operator: Operator | None = None

    @property
    def joins_sums(self) -> bool:
        return self._operator is None and self.sums < _MOST_SUMS

    def _alone(self, as_array: bool) -> Operator:
        if self._operator is None:
            self._operator = _assembled([(self.layer, 1)], self.quadrature, as_array)
        return self._operator

    def apply(self, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
        return self._alone(as_array=False).apply(columns, transposed)

    def add_entries(self, out: np.ndarray, weight: complex) -> None:
        self._alone(as_array=True).add_entries(out, weight)


def _joined(terms: list[tuple[DeferredLayer, complex]], as_array: bool) -> Operator:
    """The sum of layers that share their spaces and their orders of quadrature, assembled together."""
    layers = [(part.layer, weight) for part, weight in terms]
    accuracy = accuracy_of_terms(layers, min(part.requested_accuracy for part, _ in terms))
    quadrature = Quadrature(terms[0][0].quadrature.orders, accuracy)
    total = _assembled(layers, quadrature, as_array)
    for part, _ in terms:
        part.sums += 1
        if accuracy < part.quadrature.accuracy:  # If it is assembled alone later, it will give the same sum.
            part.quadrature = quadrature
    return total


def _opened(operator: Operator) -> Iterator[Block]:
    """The terms of `operator`, with the sums, multiples and blocks inside it opened."""
    if not isinstance(operator, Blocks):
        yield Block(operator)
        return
    for outer in operator.blocks:
        for part, weight, row, column in _opened(outer.operator):
            yield Block(part, outer.weight * weight, outer.row + row, outer.column + column)


class DeferredSum(Blocks):
    """An operator whose deferred layers are assembled in as few passes as their places allow."""

    def __init__(self, operator: Operator) -> None:
        weights: dict[tuple[Operator, int, int], complex] = defaultdict(complex)
        for part, weight, row, column in _opened(operator):
            weights[part, row, column] += weight
        blocks = [Block(part, weight, row, column) for (part, row, column), weight in weights.items()]
        super().__init__(operator.shape, blocks)
        self._is_joined = False

    def _join_layers(self, as_array: bool) -> None:
        if self._is_joined:
            return
        blocks = []
        sums: dict[tuple[Any, ...], list[tuple[DeferredLayer, complex]]] = defaultdict(list)
        for part, weight, row, column in self.blocks:
            if isinstance(part, DeferredLayer) and part.joins_sums:
                key = row, column, part.layer.test, part.layer.trial, part.quadrature.orders
                sums[key].append((part, weight))
            else:
                blocks.append(Block(part, weight, row, column))
        for (row, column, *_), terms in sums.items():
            part, weight = terms[0] if len(terms) == 1 else (_joined(terms, as_array), 1)
            blocks.append(Block(part, weight, row, column))
        self.blocks = blocks
        self._is_joined = True

    def apply(self, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
        self._join_layers(as_array=False)
        return super().apply(columns, transposed)

    def add_entries(self, out: np.ndarray, weight: complex) -> None:
        self._join_layers(as_array=True)
        super().add_entries(out, weight)


def assemble_as_arrays(operator: Operator) -> None:
    """Assemble the deferred layers in `operator` as if all their entries were asked for."""
    if isinstance(operator, DeferredSum):
        operator._join_layers(as_array=True)
    if isinstance(operator, DeferredLayer):
        operator._alone(as_array=True)
    elif isinstance(operator, Blocks):
        for block in operator.blocks:
            assemble_as_arrays(block.operator)
