"""bempp-cl's types, and all that is read from its private classes and attributes.

Nothing is written to them. Nothing here imports bempp-cl either: whoever holds one of its objects has
done so.
"""

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeVar

if TYPE_CHECKING:
    from bempp_cl.api import GridFunction


class BemppOperator(Protocol):
    """A bempp-cl boundary operator or blocked operator."""

    def weak_form(self) -> object: ...


# A grid function, or a list with one for each block or right-hand side. The result is nested like the input.
Functions = TypeVar(
    "Functions", bound="GridFunction | Sequence[GridFunction] | Sequence[Sequence[GridFunction]]"
)


VERSIONS = ("0.4.2",)  # Those whose private parts are as this file expects.

_SINGLE = "bempp_cl.api.assembly.boundary_operator."
_BLOCKED = "bempp_cl.api.assembly.blocked_operator."
_DISCRETE = "bempp_cl.api.assembly.discrete_boundary_operator."
# The other assemblers give only a part of the matrix.
_WHOLE_MATRIX = (
    "bempp_cl.core.dense_assembler.DenseAssembler",
    "bempp_cl.core.sparse_assembler.SparseAssembler",
    "bempp_cl.api.fmm.fmm_assembler.FmmAssembler",
)


class Leaf(NamedTuple):
    identifier: str
    options: tuple[float, ...]


class Scaled(NamedTuple):
    factor: Any
    operator: Any


class Added(NamedTuple):
    operators: tuple[Any, ...]


class Multiplied(NamedTuple):
    left: Any
    right: Any


class Blocked(NamedTuple):
    rows: list[list[Any]]  # Of operators, which may be blocked themselves.


def api() -> Any:
    return sys.modules["bempp_cl.api"]


def _name(kind: type) -> str:
    return f"{kind.__module__}.{kind.__name__}"


def _is_a(value: Any, name: str) -> bool:
    return name in map(_name, type(value).__mro__)


def is_single(value: Any) -> bool:
    return _is_a(value, _SINGLE + "BoundaryOperator")


def is_blocked(value: Any) -> bool:
    return _is_a(value, _BLOCKED + "BlockedOperatorBase")


def is_grid_function(value: Any) -> bool:
    return _is_a(value, "bempp_cl.api.assembly.grid_function.GridFunction")


def is_readable() -> bool:
    return api().__version__ in VERSIONS


def structure(operator: Any) -> Leaf | Scaled | Added | Multiplied | Blocked | None:
    """What `operator` is made of, or None if only its `weak_form()` can tell, as for any subclass."""
    if not is_readable() or {"weak_form", "_assemble"} & vars(operator).keys():
        return None
    name = _name(type(operator))
    if name == _SINGLE + "BoundaryOperatorWithAssembler":
        if operator.transpose_ or _name(type(operator.assembler._implementation)) not in _WHOLE_MATRIX:
            return None
        return Leaf(operator.descriptor.identifier, tuple(operator.descriptor.options))
    if name in (_SINGLE + "_ScaledBoundaryOperator", _BLOCKED + "ScaledBlockedOperator"):
        return Scaled(operator._alpha, operator._op)
    if name in (_SINGLE + "_SumBoundaryOperator", _BLOCKED + "SumBlockedOperator"):
        return Added((operator._op1, operator._op2))
    if name in (_SINGLE + "_ProductBoundaryOperator", _BLOCKED + "ProductBlockedOperator"):
        return Multiplied(operator._op1, operator._op2)
    if name == _SINGLE + "ZeroBoundaryOperator":
        return Added(())
    if name == _BLOCKED + "BlockedOperator":
        return Blocked([[operator[i, j] for j in range(operator.ndims[1])] for i in range(operator.ndims[0])])
    if name == _BLOCKED + "GeneralizedBlockedOperator":
        return Blocked(operator._ops)
    return None


def holds_projections(function: Any) -> bool:
    """Whether `function.projections()` returns what the function was made from, without assembling."""
    return function.representation == "dual" or (is_readable() and function._projections is not None)


def stored_array(weak_form: Any) -> Any:
    """The dense or sparse array of a discrete operator that is no more than one, or None."""
    name = _name(type(weak_form))
    if name == _DISCRETE + "DenseDiscreteBoundaryOperator":
        return weak_form.to_dense()
    return weak_form.to_sparse() if name == _DISCRETE + "SparseDiscreteBoundaryOperator" else None
