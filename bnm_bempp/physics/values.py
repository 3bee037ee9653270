"""Boundary data: a number, a function of position, a table over frequency or a bempp-cl grid function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import finite_number
from .._base.errors import BnmError

_ROUNDING = 1e-9  # A frequency this far beyond a table's end, relatively, is taken as that end.
_SAME_CELL = 1e-4  # Centroids this share of a cell's width apart belong to one cell.


@dataclass(frozen=True, init=False)
class Table:
    """A boundary value that changes with frequency. It is interpolated linearly, and never extrapolated.

    Args:
        frequencies: (N,) in Hz, in any order.
        values: (N,) real or complex, in the SI unit of the condition that takes them.
    """

    frequencies: tuple[float, ...]
    values: tuple[complex, ...]

    def __init__(self, frequencies: ArrayLike, values: ArrayLike) -> None:
        try:
            x, y = np.asarray(frequencies, float), np.asarray(values, complex)
        except (TypeError, ValueError):
            raise BnmError(
                "A table takes two lists of numbers: frequencies in Hz, and a value for each."
            ) from None
        if x.ndim != 1 or x.shape != y.shape or not len(x):
            raise BnmError(
                f"The table has {x.size} frequencies and {y.size} values; give one value for each."
            )
        if not (np.isfinite(x).all() and np.isfinite(y).all() and (x >= 0).all()):
            raise BnmError("The table has a negative frequency or a number that is not finite; correct it.")
        order = np.argsort(x)
        if (twice := x[order][1:][np.diff(x[order]) == 0]).size:
            raise BnmError(f"The table lists {twice[0]:g} Hz twice; keep one row.")
        object.__setattr__(self, "frequencies", tuple(x[order].tolist()))
        object.__setattr__(self, "values", tuple(y[order].tolist()))

    def _at(self, frequency: float | None) -> complex:
        low, high = self.frequencies[0], self.frequencies[-1]
        if frequency is None:
            raise BnmError(
                "A Laplace problem has no frequency to look up in a table; give a number or a function."
            )
        if not low * (1 - _ROUNDING) <= frequency <= high * (1 + _ROUNDING):
            raise BnmError(
                f"{frequency:g} Hz is outside the table, which covers {low:g} to {high:g} Hz; extend it."
            )
        return complex(np.interp(frequency, self.frequencies, self.values))


class GridFunction(Protocol):
    """What marks a bempp-cl grid function."""

    def evaluate_on_vertices(self) -> np.ndarray: ...


Value = complex | np.number | Table | Callable[[np.ndarray, np.ndarray], ArrayLike] | GridFunction


def _is_grid_function(value: Any) -> bool:
    return hasattr(value, "space") and hasattr(value, "evaluate_on_vertices")


def check_value(value: Any, name: str) -> None:
    if not (isinstance(value, Table) or callable(value) or _is_grid_function(value)):
        try:
            finite_number(value, name)
        except BnmError:
            shown = f"an array of shape {value.shape}" if isinstance(value, np.ndarray) else repr(value)
            raise BnmError(
                f"{name} is {shown}; give a finite number, a function f(points, normals), a Table or a grid "
                "function."
            ) from None


def _from_grid_function(function: Any, points: np.ndarray, name: str) -> np.ndarray:
    """Find each cell's triangle in the function's grid, and interpolate there."""
    from scipy.spatial import KDTree

    space = function.space
    grid, kind = space.grid, space.shapeset.identifier
    if kind not in ("p0_discontinuous", "p1_discontinuous") or space.is_barycentric or points.shape[2] != 3:
        raise BnmError(
            f"{name} is a grid function of a kind that is not supported; use P1, DP0 or DP1 in 3D."
        )
    distances, found = KDTree(grid.centroids).query(points.mean(axis=1))
    if (distances > _SAME_CELL * grid.diameters[found]).any():
        raise BnmError(f"{name} is a grid function on another grid; make it on mesh.to_bempp().")
    nodal = function.coefficients[space.local2global[found]] * space.local_multipliers[found]
    nodal = nodal * space.support[found, None] * np.ones(3)
    corners = grid.vertices.T[grid.elements.T[found]]
    local = (points - corners[:, :1]) @ np.linalg.pinv(corners[:, 1:] - corners[:, :1])
    return nodal[:, :1] + (local @ (nodal[:, 1:] - nodal[:, :1])[..., None])[..., 0]


def evaluate(
    value: Any, points: np.ndarray, normals: np.ndarray, frequency: float | None, name: str
) -> np.ndarray:
    """`value` at `points` (cells, Q, d), as (cells, Q): real unless it has an imaginary part."""
    count, dim = points.shape[0] * points.shape[1], points.shape[2]
    if isinstance(value, Table):
        result = np.asarray(value._at(frequency))
    elif _is_grid_function(value):
        result = _from_grid_function(value, points, name).ravel()
    elif callable(value):
        arguments = points.reshape(-1, dim).copy(), normals.reshape(-1, dim).copy()
        try:
            result = np.asarray(value(*arguments))
        except BnmError:
            raise
        except Exception as error:
            raise BnmError(
                f"The function of {name} raised {type(error).__name__}: {error}. It is called as "
                f"f(points, normals), with two arrays of the shape (N, {dim})."
            ) from error
    else:
        result = np.asarray(complex(value))
    if result.shape not in ((), (count,)) or result.dtype.kind not in "biufc":
        raise BnmError(
            f"The function of {name} returned {result.dtype} of the shape {result.shape} for {count} points; "
            f"return one number for each, in the shape ({count},)."
        )
    result = np.broadcast_to(result, count)
    if not np.isfinite(result).all():
        where = ", ".join(f"{x:.4g}" for x in points.reshape(-1, dim)[np.isfinite(result).argmin()])
        raise BnmError(
            f"The function of {name} returned NaN or infinity at ({where}); make it finite on the boundary."
        )
    return (result.astype(complex) if result.imag.any() else result.real.astype(float)).reshape(
        points.shape[:2]
    )
