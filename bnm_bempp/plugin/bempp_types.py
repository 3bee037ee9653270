"""bempp-cl's objects, for type checkers and editors. bempp-cl itself is not imported at run time."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol, TypeVar

if TYPE_CHECKING:
    from bempp_cl.api import GridFunction


class BemppOperator(Protocol):
    """A bempp-cl boundary operator or blocked operator."""

    def weak_form(self) -> object: ...


# A grid function, or a list with one for each block or right-hand side. The result is nested like the input.
Functions = TypeVar(
    "Functions", bound="GridFunction | Sequence[GridFunction] | Sequence[Sequence[GridFunction]]"
)
