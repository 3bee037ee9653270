"""Vectors in space as tuples of three numbers, or of three sets of lanes."""

from typing import Any

from ..._base.compile import inline
from .lanes import get, put


@inline
def dot(a: Any, b: Any) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def minus(a: Any, b: Any) -> Any:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def cross(a: Any, b: Any) -> Any:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def along(start: Any, step: Any, direction: Any) -> Any:
    """start + step * direction."""
    return start[0] + step * direction[0], start[1] + step * direction[1], start[2] + step * direction[2]


@inline
def vector(array: Any, row: int, first: int) -> Any:
    """Three consecutive lanes of `array[row]`."""
    return get(array, (row, first)), get(array, (row, first + 1)), get(array, (row, first + 2))


@inline
def put_scaled(placed: Any, index: int, first: int, value: Any, scale: Any) -> None:
    """The reverse of `vector`, times `scale`."""
    put(placed, (index, first), value[0] * scale)
    put(placed, (index, first + 1), value[1] * scale)
    put(placed, (index, first + 2), value[2] * scale)
