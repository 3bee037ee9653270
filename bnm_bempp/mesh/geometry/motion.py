"""Rigid motions of points."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ..._base.errors import BnmError

_QUARTER_TURN = 90.0  # Degrees. Its multiples are made exactly, so that coordinate planes map to one another.


class Motion(NamedTuple):
    """x -> rotation x + offset, in tuples so that it can be hashed. It stands in users' pickles."""

    rotation: tuple[tuple[float, ...], ...]
    offset: tuple[float, ...]

    def apply(self, points: np.ndarray) -> np.ndarray:
        """Where `points` (..., dim) go."""
        return points @ np.transpose(self.rotation) + self.offset

    def after(self, first: "Motion") -> "Motion":
        """The motion `first`, and then this one."""
        return _motion(np.array(self.rotation) @ first.rotation, self.apply(np.array(first.offset)))


def _motion(rotation: np.ndarray, offset: np.ndarray) -> Motion:
    return Motion(tuple(map(tuple, rotation.tolist())), tuple(offset.tolist()))


def _vector(values: Any, dim: int) -> np.ndarray | None:
    """`values` as `dim` finite real numbers, if they are that."""
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):
        return None
    is_vector = array.dtype.kind in "iuf" and array.shape == (dim,) and np.isfinite(array).all()
    return array.astype(float) if is_vector else None


def _position(values: Any, name: str, dim: int) -> np.ndarray:
    if (vector := _vector(values, dim)) is None:
        raise BnmError(f"{name} is {values!r}; give {dim} finite numbers, in metres, for a {dim}D mesh.")
    return vector


def _direction(axis: Any, dim: int) -> np.ndarray:
    is_letter = isinstance(axis, str) and axis.lower() in ("x", "y", "z")
    vector = np.eye(3)["xyz".index(axis.lower())] if is_letter else _vector(axis, 3)
    if vector is None or not vector.any():
        raise BnmError(f'axis is {axis!r}; give "x", "y", "z", or three finite numbers that are not all 0.')
    if dim == 2 and vector[:2].any():
        raise BnmError(f'axis is {axis!r}, which would turn a 2D mesh out of its plane; give "z".')
    vector = vector / np.abs(vector).max()
    return vector / np.linalg.norm(vector)


def translation(offset: Any, dim: int) -> Motion:
    """The motion by a caller's `offset`."""
    return _motion(np.eye(dim), _position(offset, "offset", dim))


def rotation(axis: Any, degrees: Any, about: Any, dim: int) -> Motion:
    """The right-handed turn round a caller's `axis` through the point `about`, by Rodrigues' formula."""
    direction = _direction(axis, dim)
    if isinstance(degrees, bool) or not isinstance(degrees, Real) or not np.isfinite(float(degrees)):
        raise BnmError(f"degrees is {degrees!r}; give a finite angle in degrees.")
    centre = np.zeros(dim) if about is None else _position(about, "about", dim)
    angle = np.radians(np.fmod(float(degrees), 360.0))
    cosine, sine = np.cos(angle), np.sin(angle)
    if float(degrees) % _QUARTER_TURN == 0:
        cosine, sine = np.round(cosine), np.round(sine)
    along = np.outer(direction, direction)
    matrix = (along + cosine * (np.eye(3) - along) + sine * np.cross(np.eye(3), direction))[:dim, :dim]
    return _motion(matrix, centre - matrix @ centre)
