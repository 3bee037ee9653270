"""Boundary data: a number, a table over frequency, a function, a bempp-cl grid function or a distribution."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import finite_number
from .._base.errors import BnmError, argument
from ..mesh.mesh import Mesh
from ..operators.space import Samples, Space
from .identity import Identified

_ROUNDING = 1e-9  # A frequency this far beyond a table's end, relatively, is taken as that end.
_SAME_CELL = 1e-4  # Centroids this share of a cell's width apart belong to one cell.
_INWARDS = 1e-3  # A point moves this share of the way to its cell's centre, so that it is not on an edge.
_MOST_BULGE = 0.2  # Of a triangle's width: a curved cell lies no farther from its flat triangle.
_SAME_DELAY = np.pi / 4  # A step of phase that is this near the predicted one continues the same delay.
_MOST_GROWTH = 3.0  # A gap between rows predicts nothing about one that is this many times as wide.


@dataclass(frozen=True, init=False)
class Table:
    """A value that changes with frequency. It is interpolated between its rows, and never extrapolated.

    Real numbers and passive impedances are interpolated linearly. So is any table whose values have no
    negative real part, or lie on one line through zero. Any other table, and one that was read from an FRD or
    ZMA file, is interpolated in magnitude and phase, so that a delay puts no dips between its rows.

    Args:
        frequencies: (N,) in Hz, in any order.
        values: (N,) real or complex, in the SI unit of the condition that takes them.
    """

    frequencies: tuple[float, ...]
    values: tuple[complex, ...]

    def __init__(self, frequencies: ArrayLike, values: ArrayLike) -> None:
        try:
            x = np.asarray(frequencies, float)
            y = np.asarray(values, complex)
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

    @cached_property
    def is_polar(self) -> bool:
        """Whether it is interpolated in magnitude and phase, and not in real and imaginary parts."""
        values = np.array(self.values)
        largest = values[abs(values).argmax()]
        off_the_line = abs((values * np.exp(-1j * np.angle(largest))).imag) > _ROUNDING * abs(largest)
        return bool((values.real < -_ROUNDING * abs(largest)).any() and off_the_line.any())

    @cached_property
    def _phases(self) -> np.ndarray:
        return _unwrapped_phases(np.array(self.frequencies), np.array(self.values))

    def at(self, frequencies: ArrayLike) -> np.ndarray | complex:
        """The table's value at a frequency, or at each of several.

        Args:
            frequencies: In Hz, within the table's range.

        Returns:
            A complex number, or an array of them.
        """
        wanted = np.asarray(frequencies, float)
        low = self.frequencies[0]
        high = self.frequencies[-1]
        inside = (wanted >= low * (1 - _ROUNDING)) & (wanted <= high * (1 + _ROUNDING))
        if not inside.all():
            raise BnmError(
                f"{wanted[~inside].max():g} Hz is outside the table, which covers {low:g} to {high:g} Hz; "
                "extend it."
            )
        if not self.is_polar:
            return np.interp(wanted, self.frequencies, self.values)
        magnitudes = np.interp(wanted, self.frequencies, np.abs(self.values))
        return magnitudes * np.exp(1j * np.interp(wanted, self.frequencies, self._phases))


class PolarTable(Table):
    """A table of magnitudes and phases. `unit` is "Pa" or "ohm", or empty for a gain or an unknown one."""

    is_polar = True

    def __init__(self, frequencies: ArrayLike, values: ArrayLike, unit: str = "") -> None:
        super().__init__(frequencies, values)
        self.unit = unit


def _unwrapped_phases(frequencies: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The phases in radians, without jumps of a whole turn.

    Each step is taken to be under half a turn, unless it continues the group delay of the step before it. So
    a delay is followed even where logarithmically spaced rows have grown too sparse for it.
    """
    has_phase = values != 0
    if not has_phase.any():
        return np.zeros(len(values))
    known = frequencies[has_phase]
    phases = np.unwrap(np.angle(values[has_phase]))
    steps = np.diff(phases)
    gaps = np.diff(known)
    for row in range(1, len(steps)):
        growth = gaps[row] / gaps[row - 1]
        expected = steps[row - 1] * growth
        continued = steps[row] + 2 * np.pi * round((expected - steps[row]) / (2 * np.pi))
        if growth < _MOST_GROWTH and abs(continued - expected) < _SAME_DELAY:
            steps[row] = continued
    return np.interp(frequencies, known, phases[0] + np.cumsum([0, *steps]))


class GridFunction(Protocol):
    """What marks a bempp-cl grid function."""

    def evaluate_on_vertices(self) -> np.ndarray: ...


@dataclass(frozen=True)
class Sites:
    """Points of the boundary at which a condition is evaluated, and the fluid in front of them."""

    points: np.ndarray  # (cells, points, d), in metres.
    normals: np.ndarray  # The user's unit normals there: out of the body, or a screen's own.
    sign: float  # The factor, 1 or -1, that turns these normals into the fluid.
    frequency: float | None  # In Hz. None for Laplace.
    inertia: complex  # i omega rho, the normal derivative of the pressure for a velocity of 1 m/s.
    density: complex = np.nan  # In kg/m^3. NaN for Laplace, as is the speed of the phase.
    sound_speed: float = np.nan
    wavenumber: complex = 0  # With the losses as its imaginary part.
    baffle: int | None = None  # The axis across a rigid plane that they lie in. The fluid is on its + side.
    space: Space | None = None  # Their cells. It is the same object at every frequency, so it can cache.
    rule: Samples | None = None  # The quadrature rule whose points they are. None if they are the nodes.

    @property
    def into_fluid(self) -> np.ndarray:
        """The unit normals that point into the fluid."""
        if self.baffle is None:
            return self.sign * self.normals
        return np.broadcast_to(np.eye(self.points.shape[2])[self.baffle], self.points.shape)


class Distribution(Identified, ABC):
    """A velocity over place and frequency that is known by its integrals, as one from another mesh is."""

    @abstractmethod
    def at(self, sites: Sites) -> np.ndarray:
        """The velocity (cells, points) along `sites.into_fluid`.

        The sites are the points of `sites.rule` on all cells of one condition that face one region. Only the
        integrals by that rule, against the shape functions, are used.
        """

    def check_place(self, mesh: Mesh, cells: np.ndarray, symmetry: str) -> None:
        """Refuse a problem if it cannot drive the masked `cells`. This is called for every frequency."""


Value = (
    complex
    | np.number
    | Table
    | Callable[[np.ndarray, np.ndarray], ArrayLike]
    | Callable[[np.ndarray, np.ndarray, float], ArrayLike]
    | GridFunction
    | Distribution
)


def _is_grid_function(value: Any) -> bool:
    return hasattr(value, "space") and hasattr(value, "evaluate_on_vertices")


def _takes_frequency(value: Any) -> bool:
    """Whether it is a function whose third parameter is required, or is called `frequency`.

    Any other default is left alone, since `lambda points, normals, k=k: ...` is a usual way to bind a value.
    """
    if not callable(value) or _is_grid_function(value):
        return False
    try:
        parameters = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):  # Compiled functions may have no signature.
        return False
    positional = [one for one in parameters if one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD)]
    return any(third.default is third.empty or third.name == "frequency" for third in positional[2:3])


def is_zero(value: Value) -> bool:
    return isinstance(value, int | float | complex | np.number) and value == 0


def known_values(value: Value) -> np.ndarray:
    """The numbers that can be checked before a solve: those of a table, the value itself, or none."""
    if isinstance(value, Table):
        return np.array(value.values)
    return np.array([value] if isinstance(value, int | float | complex | np.number) else [], complex)


def varies_with_frequency(value: Any) -> bool:
    return isinstance(value, Table | Distribution) or _takes_frequency(value)


def check_value(value: Any, name: str, may_be_distribution: bool = False) -> None:
    if isinstance(value, Distribution):
        if not may_be_distribution:
            raise BnmError(f"{name} is a {type(value).__name__}; give that to {argument('Velocity')}.")
    elif not (isinstance(value, Table) or callable(value) or _is_grid_function(value)):
        try:
            finite_number(value, name)
        except BnmError:
            shown = f"an array of shape {value.shape}" if isinstance(value, np.ndarray) else repr(value)
            raise BnmError(
                f"{name} is {shown}; give a finite number, a Table, a grid function, or a function "
                "f(points, normals) or f(points, normals, frequency)."
            ) from None


def _triangles_at(grid: Any, points: np.ndarray, name: str) -> np.ndarray:
    """The triangle of `grid` at each of the `points` (cells, Q, 3), whose cells may be split and curved."""
    from scipy.spatial import KDTree

    centres = points.mean(axis=1, keepdims=True)
    distances, found = KDTree(grid.centroids).query(centres[:, 0])
    if (distances <= _SAME_CELL * grid.diameters[found]).all():
        return found.repeat(points.shape[1])

    from ..mesh.remeshing.distance import nearest

    inside = (points + _INWARDS * (centres - points)).reshape(-1, 3)
    feet, found = nearest(grid.vertices.T, grid.elements.T, inside)
    if (np.linalg.norm(feet - inside, axis=1) > _MOST_BULGE * grid.diameters[found]).any():
        raise BnmError(f"{name} is a grid function on another grid; make it on mesh.to_bempp().")
    return found


def _from_grid_function(function: Any, points: np.ndarray, name: str) -> np.ndarray:
    """Find each point's triangle in the function's grid, and interpolate there."""
    space = function.space
    grid = space.grid
    kind = space.shapeset.identifier
    if kind not in ("p0_discontinuous", "p1_discontinuous") or space.is_barycentric or points.shape[2] != 3:
        raise BnmError(
            f"{name} is a grid function of a kind that is not supported; use P1, DP0 or DP1 in 3D."
        )
    found = _triangles_at(grid, points, name)
    nodal = function.coefficients[space.local2global[found]] * space.local_multipliers[found]
    nodal = nodal * space.support[found, None] * np.ones(3)
    corners = grid.vertices.T[grid.elements.T[found]]
    local = (points.reshape(-1, 1, 3) - corners[:, :1]) @ np.linalg.pinv(corners[:, 1:] - corners[:, :1])
    return nodal[:, :1] + (local @ (nodal[:, 1:] - nodal[:, :1])[..., None])[..., 0]


def value_at(value: Any, sites: Sites, name: str) -> np.ndarray:
    """`value` at the `sites`, as (cells, points). `name` is that of its condition."""
    if isinstance(value, Distribution):
        return value.at(sites)
    return evaluate(value, sites.points, sites.normals, sites.frequency, name)


def evaluate(
    value: Any, points: np.ndarray, normals: np.ndarray, frequency: float | None, name: str
) -> np.ndarray:
    """`value` at `points` (cells, Q, d), as (cells, Q): real unless it has an imaginary part."""
    count = points.shape[0] * points.shape[1]
    dim = points.shape[2]
    if frequency is None and varies_with_frequency(value):
        raise BnmError(
            "A Laplace problem has no frequency to look up in a table, or to give to a function; give a "
            "number or a function f(points, normals)."
        )
    if isinstance(value, Table):
        result = np.asarray(value.at(frequency or 0.0))
    elif _is_grid_function(value):
        result = _from_grid_function(value, points, name).ravel()
    elif callable(value):
        arguments: list[Any] = [points.reshape(-1, dim).copy(), normals.reshape(-1, dim).copy()]
        call = "f(points, normals)"
        if _takes_frequency(value):
            arguments.append(frequency)
            call = "f(points, normals, frequency)"
        try:
            result = np.asarray(value(*arguments))
        except BnmError:
            raise
        except Exception as error:
            raise BnmError(
                f"The function of {name} raised {type(error).__name__}: {error}. It is called as "
                f"{call}, with two arrays of the shape (N, {dim})."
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
    result = result.astype(complex) if result.imag.any() else result.real.astype(float)
    return result.reshape(points.shape[:2])
