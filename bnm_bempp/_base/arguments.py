"""Checks of the numbers and points that users pass. Each takes the `name` that a refusal gives the value."""

from numbers import Number
from typing import Any

import numpy as np

from .errors import BnmError, argument


def _marked(name: str) -> str:
    """A `name` that is one word is an argument's. Any other is a phrase, such as "The frequency"."""
    return argument(name) if name.isidentifier() else name


def finite_number(value: Any, name: str) -> complex:
    """A real or complex number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Number) or not np.isfinite(complex(value)):  # type: ignore[call-overload]
        raise BnmError(f"{_marked(name)} is {value!r}; give a finite number.")
    return complex(value)  # type: ignore[call-overload]


def positive_number(value: Any, name: str, or_zero: bool = False) -> float:
    """A finite real number above zero, or with `or_zero` at least zero."""
    number = finite_number(value, name)
    if number.imag or number.real < 0 or (number.real == 0 and not or_zero):
        wanted = "zero or a positive number" if or_zero else "a positive number"
        raise BnmError(f"{_marked(name)} is {value!r}; give {wanted}.")
    return number.real


def whole_number(value: Any, name: str, least: int = 1) -> int:
    """An integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise BnmError(f"{_marked(name)} is {value!r}; give a whole number of at least {least}.")
    return int(value)


def one_of(value: Any, name: str, choices: tuple[str, ...]) -> str:
    """One of the strings `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise BnmError(f"{_marked(name)} is {value!r}; use {' or '.join(map(repr, choices))}.")
    return value


def _coordinates(values: Any, name: str) -> np.ndarray:
    try:
        if np.iscomplexobj(values):
            raise TypeError
        array = np.asarray(values, float)
    except (TypeError, ValueError):
        raise BnmError(f"{name} must be real coordinates, in an array of even shape.") from None
    if not np.isfinite(array).all():
        raise BnmError(f"{name} has a coordinate that is not finite; remove or correct it.")
    return array


def one_point(values: Any, name: str) -> tuple[float, ...]:
    """(x, y, z) or (x, y)."""
    array = _coordinates(values, name)
    if array.shape not in ((2,), (3,)):
        raise BnmError(f"{name} has the shape {array.shape}; give (x, y, z), or (x, y) in 2D.")
    return tuple(array.tolist())


def point_rows(values: Any, dim: int, name: str = "points") -> np.ndarray:
    """(N, dim). A single point counts as one row."""
    array = _coordinates(values, name)
    if array.shape in ((dim,), (0,)):
        return array.reshape(-1, dim)
    if array.ndim != 2 or array.shape[1] != dim:
        cure = (
            f"transpose them ({name}.T)" if array.ndim == 2 and len(array) == dim else "give one in each row"
        )
        raise BnmError(f"{name} have the shape {array.shape} and must be (N, {dim}); {cure}.")
    return array


def unit_rows(values: Any, dim: int, name: str = "directions") -> np.ndarray:
    """(N, dim), each of length 1. Dividing by the largest component first avoids overflow."""
    array = point_rows(values, dim, name)
    largest = abs(array).max(axis=1, keepdims=True)
    if (largest == 0).any():
        raise BnmError(f"One of the {name} is zero; give a vector of any other length.")
    return array / largest / np.linalg.norm(array / largest, axis=1, keepdims=True)
