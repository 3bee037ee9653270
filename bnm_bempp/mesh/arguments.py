"""Check the arrays, lengths, units and orders that a caller gives for a mesh."""

from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.errors import BnmError, argument
from .geometry.lagrange import HIGHEST_ORDER, order_of

# A few real numbers. Unlike `ArrayLike`, it admits neither a string nor a single number.
Coordinates = Sequence[float] | NDArray[np.floating] | NDArray[np.integer]

MOST_CELLS = 20_000_000  # Far more than can be solved, but a scan of this size may be loaded for remeshing.
MOST_MESHED_CELLS = MOST_CELLS // 4  # A `size` that would give more is probably in the wrong unit.
_FARTHEST = 1e30  # Products of several coordinates must not overflow.


_METRES = {"m": 1.0, "km": 1e3, "dm": 0.1, "cm": 0.01, "mm": 1e-3, "um": 1e-6, "nm": 1e-9}
_METRES |= {"in": 0.0254, "ft": 0.3048, "yd": 0.9144}
_PREFIXES = {"": "", "kilo": "k", "deci": "d", "centi": "c", "milli": "m", "micro": "u", "nano": "n"}
_SPELLINGS = {
    **{
        word + base: f"{p}m"
        for word, p in _PREFIXES.items()
        for base in ("metre", "meter", "metres", "meters")
    },
    **dict.fromkeys(("µm", "μm", "micron", "microns"), "um"),
    **{"inch": "in", "inches": "in", "foot": "ft", "feet": "ft", "yard": "yd", "yards": "yd"},
}


def _array(values: Any, name: str, kinds: str, wanted: str) -> np.ndarray:
    try:
        array = np.asarray(values)
    except (TypeError, ValueError) as error:
        raise BnmError(f"{name} is not a rectangular array; give {wanted}.") from error
    if array.dtype.kind not in kinds:
        raise BnmError(f"{name} holds values of type {array.dtype}; give {wanted}.")
    return array


def checked_points(points: Any) -> np.ndarray:
    """A new (N, 2) or (N, 3) array of finite coordinates."""
    array = _array(points, "points", "iuf", "real coordinates, (N, 3) or (N, 2)")
    if array.ndim != 2 or array.shape[1] not in (2, 3):
        cure = "transpose it" if array.ndim == 2 and len(array) in (2, 3) else "give one row for each point"
        raise BnmError(f"points has shape {array.shape}, not (N, 3) or (N, 2); {cure}.")
    with np.errstate(invalid="ignore"):
        array = np.array(array, np.float64, order="C")
    if not (finite := np.abs(array) < _FARTHEST).all():
        row = np.flatnonzero(~finite.all(axis=1))[0]
        raise BnmError(
            f"Point {row} is at {tuple(array[row].tolist())}; every coordinate must be finite and under "
            f"{_FARTHEST:g}. Correct it or export the mesh again."
        )
    return array


def _indices(array: np.ndarray, name: str, count: int, noun: str) -> np.ndarray:
    if array.dtype.kind == "f" and not (array == np.round(array)).all():
        raise BnmError(f"{name} holds numbers that are not whole; give indices of {noun}s.")
    if array.size and not 0 <= array.min() <= array.max() < count:
        bad = array.min() if array.min() < 0 else array.max()
        cure = "count from 0, not from 1" if bad == count else f"use indices from 0 to {count - 1}"
        raise BnmError(f"{name} refers to {noun} {bad}, but there are {count} {noun}s; {cure}.")
    return np.array(array, np.int64, order="C")


def checked_cells(cells: Any, points: np.ndarray) -> np.ndarray:
    """A new (M, n) array of triangles or segments on `points`."""
    array = _array(cells, "cells", "iuf", "point indices, one row for each cell")
    dim = points.shape[1]
    if array.size == 0:
        raise BnmError("The mesh has no cells; give triangles, or in 2D segments.")
    if array.ndim != 2 or order_of(dim, array.shape[1]) is None:
        if array.ndim == 2 and len(array) == 3 and array.shape[1] > 4:
            cure = "transpose it"
        elif array.shape[1:] == (2,):
            cure = "for segments give points of shape (N, 2)"
        elif array.shape[1:] == (4,):
            cure = "give quads or tetrahedra to load_mesh, as a meshio or PyVista mesh"
        else:
            cure = f"give (M, 3) triangles, curved ones up to order {HIGHEST_ORDER}, or in 2D (M, 2) segments"
        raise BnmError(f"cells has shape {array.shape}; {cure}.")
    if len(array) > MOST_CELLS:
        raise BnmError(f"The mesh has {len(array):,} cells and the limit is {MOST_CELLS:,}; coarsen it.")
    return _indices(array, "cells", len(points), "point")


def checked_patches(patches: Any, count: int) -> dict[str, np.ndarray]:
    """Sorted cell indices by name, from indices or masks by name or number, or from one tag a cell."""
    if patches is None:
        return {}
    if not isinstance(patches, Mapping):
        tags = _array(patches, "patches", "iuU", "a mapping from names to cell indices, or one tag a cell")
        if tags.shape != (count,):
            raise BnmError(f"patches has shape {tags.shape}; give one tag for each of the {count} cells.")
        return {str(tag): np.flatnonzero(tags == tag) for tag in np.unique(tags)}
    checked: dict[str, np.ndarray] = {}
    for key, cells in patches.items():
        name = f"Patch {key!r}"
        if not isinstance(key, str | Integral) or str(key) in checked:
            raise BnmError(f"{name} needs a name or a whole number of its own.")
        array = _array(cells, name, "biuf", "cell indices or a mask")
        if array.ndim != 1 or (array.dtype == bool and len(array) != count):
            raise BnmError(f"{name} has shape {array.shape}; give cell indices, or a mask of {count} cells.")
        array = np.flatnonzero(array) if array.dtype == bool else _indices(array, name, count, "cell")
        if not len(array):
            raise BnmError(f"{name} has no cells; give it some or leave it out.")
        checked[str(key)] = np.unique(array)
    return checked


def checked_length(value: Any, name: str) -> float:
    """A positive, finite length."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        name = argument(name) if name.isidentifier() else name
        raise BnmError(f"{name} is {value!r}; give a positive length in metres.")
    return float(value)


def checked_order(order: Any) -> int:
    """An order that triangles may have."""
    if isinstance(order, bool) or not isinstance(order, Integral) or not 1 <= int(order) <= HIGHEST_ORDER:
        raise BnmError(f"{argument('order')} is {order!r}; give a whole number from 1 to {HIGHEST_ORDER}.")
    return int(order)


def checked_switch(value: Any, name: str) -> bool:
    """True or False."""
    if not isinstance(value, bool | np.bool_):
        raise BnmError(f"{argument(name)} is {value!r}; give True or False.")
    return bool(value)


def metres_per(unit: str | float) -> float:
    """The length of a unit, given by its name or in metres."""
    if isinstance(unit, str):
        name = unit.strip().lower()
        if (length := _METRES.get(_SPELLINGS.get(name, name))) is not None:
            return length
    elif isinstance(unit, Real) and not isinstance(unit, bool) and 1e-15 < unit < 1e15:
        return float(unit)
    names = ", ".join(_METRES)
    raise BnmError(f"{argument('unit')} is {unit!r}; give one of {names}, or the unit's length in metres.")
