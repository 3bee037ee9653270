"""Turn an expression into an operator, with as few assemblies as its terms allow."""

import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._base.errors import BnmError
from .._base.resources import require_memory
from ..neurons.constants import FINEST_ACCURACY
from ..operators.algebra import Block, Blocks, Matrix, Operator, Product, times
from ..operators.assembly import boundary_operator
from ..operators.form import Form
from ..operators.sampled.assembly import sampled_operator
from ..operators.sampled.basis import Basis
from ..operators.sampled.terms import MaxwellForm
from ..operators.space import Space
from . import internals
from .expression import Chain, Expression, Fallback, Layer, operator_spaces
from .spaces import triangles_of

_CANCELLATION_SLACK = 3  # Cancellation by less than this factor asks for no finer assembly.
_MOST_CANCELLATION = 1e-6  # Terms that cancel exactly still ask for a finite accuracy.
_BYTES_PER_ENTRY = 48.0  # Three complex matrices at once: the identity, its copy and its image.

WeightedLayers = Sequence[tuple[Layer, complex]]  # The terms of a sum between one pair of spaces.


def form_of(layer: Layer, weight: complex = 1) -> Form | MaxwellForm:
    kind = Form if layer.kind in Form._fields else MaxwellForm
    return kind(layer.k, **{layer.kind: weight})


def _weights_by_wavenumber(layers: WeightedLayers) -> dict[complex, np.ndarray]:
    """The total weights of V, K, K' and W, or of Maxwell's two operators, for each wavenumber."""
    totals: dict[complex, np.ndarray] = {}
    for layer, weight in layers:
        totals[layer.k] = totals.get(layer.k, 0) + np.array(form_of(layer, weight)[1:], complex)
    return totals


def forms_of(layers: WeightedLayers) -> Iterator[tuple[Form | MaxwellForm, complex]]:
    """The sum as one weighted form for each wavenumber. Sums that differ by a factor get the same form."""
    kind = type(form_of(layers[0][0]))
    for k, weights in _weights_by_wavenumber(layers).items():
        if largest := complex(weights[abs(weights).argmax()]):
            yield kind(k, *np.where(weights == largest, 1, weights / largest).tolist()), largest


def layer_operator(test: Any, trial: Any, form: Any, accuracy: float, **options: Any) -> Operator:
    """`form` between the functions of a `Layer`. The options are those of `boundary_operator`."""
    build = sampled_operator if isinstance(test, Basis) else boundary_operator
    return build(test, trial, form, accuracy, **options)


def accuracy_of_terms(layers: WeightedLayers, accuracy: float) -> float:
    """The accuracy that each term needs for the sum to have `accuracy`.

    Operators of nearly the same wavenumber may nearly cancel, as for a weak scatterer. The result is
    `accuracy` over a power of two, so that a slight change of the sum seldom changes it.
    """
    totals = _weights_by_wavenumber(layers)
    ks = np.array(list(totals))
    weights = np.array(list(totals.values()))
    weights = weights[:, weights.any(axis=0)]
    left_by_weights = (abs(weights.sum(axis=0)) / abs(weights).sum(axis=0)).min(initial=1)
    left_by_wavenumbers = abs(ks - ks[0]).max() / (
        abs(ks).max() + 1 / triangles_of(layers[0][0].trial).extent
    )
    share = np.clip(_CANCELLATION_SLACK * (left_by_weights + left_by_wavenumbers), _MOST_CANCELLATION, 1)
    return max(FINEST_ACCURACY, accuracy * 2.0 ** round(np.log2(share)))


def assemble(expression: Expression, accuracy: float, cache: dict[Any, Operator] | None = None) -> Blocks:
    """The operator of `expression`. Layers of one block and one wavenumber are assembled together.

    `cache` keeps those assemblies for other blocks and later calls.
    """
    cache = {} if cache is None else cache
    blocks = []
    sums: dict[tuple[Space | Basis, Space | Basis, int, int], list[tuple[Layer, complex]]] = defaultdict(list)
    for part, weight, row, column in expression.terms:
        if isinstance(part, Layer):
            sums[part.test, part.trial, row, column].append((part, weight))
            continue
        if isinstance(part, Chain):
            part = Product(*(assemble(factor, accuracy, cache) for factor in part.factors))
        elif isinstance(part, Fallback):
            part = weak_form_of(part.operator, operator_spaces(part.operator).shape)
        blocks.append(Block(part, weight, row, column))
    for (test, trial, row, column), layers in sums.items():
        needed = accuracy_of_terms(layers, accuracy)
        for form, weight in forms_of(layers):
            key = test, trial, form, needed
            if key not in cache:
                cache[key] = layer_operator(*key)
            blocks.append(Block(cache[key], weight, row, column))
    return Blocks(expression.shape, blocks)


class _LinearOperator(Operator):
    """A SciPy linear operator, which may lack a transpose and may not be thread-safe."""

    def __init__(self, linear: Any) -> None:
        self.shape = linear.shape
        self.dtype = np.result_type(linear.dtype, np.float64)
        self._linear = linear
        self._lock = threading.Lock()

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
