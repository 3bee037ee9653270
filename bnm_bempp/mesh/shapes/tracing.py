"""Cut a parametric curve into cells that follow it to near rounding, with a cell's end at every corner.

Points are complex numbers here, and a cell is a row of equally spaced nodes from its start to its end.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.errors import BnmError
from ..geometry import lagrange

EXACT_ORDER = 8  # At this order, cells follow a curve to 1e-12 of its size.
MOST_CELLS = 100_000  # A curve that asks for more has a mistaken size, or is noise.
SMALLEST = 1e-6  # Of a curve's size: a shorter cell is straight, and a narrower gap is closed.
_MOST_TURN = 0.5  # Radians in one cell.
_NARROWEST = 2.0**-50  # Of the parameter: a few units of rounding, so that halving must stop.
_MOST_SPEED_RATIO = 2.5  # Within one cell, to keep its nodes nearly evenly spaced.
OVERSIZE = 1.01  # Lengths are estimated from chords, so a cell just over `size` is not halved.
_OUTLINE_SAMPLES, _LENGTH_SAMPLES = 1010, 512  # Enough for the extent of a curve, and the length of an arc.
_FIRST_CELLS = 64  # With which the search for corners starts.
_CORNER_TOLERANCE = 1e-14  # Near rounding, so that bisection goes deep at any corner...
_CORNER_DEPTH = 5  # ...which shows as a peak of more halvings than this.


def interpolate(cells: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Positions and tangents at the parameters `at` (Q,) of each cell: (2, cells, Q)."""
    order = cells.shape[1] - 1
    table = lagrange.shape_functions(order, at[:, None])[..., [0, *range(2, order + 1), 1]]
    found = (cells - cells[:, :1]) @ table.mT
    found[0] += cells[:, :1]
    return found


def straight(starts: np.ndarray, ends: np.ndarray, order: int) -> np.ndarray:
    """Rows of `order + 1` equally spaced values."""
    return np.linspace(starts, ends, order + 1, axis=1)


def extent_of(points: np.ndarray) -> float:
    """The diagonal of the box round `points`."""
    return float(np.hypot(np.ptp(points.real), np.ptp(points.imag)))


def cell_count(length: float, size: float) -> int:
    """How many equal cells of at most `size` make up `length`."""
    if length > MOST_CELLS * size:
        raise BnmError(f"size is {size:g} m, which gives more than {MOST_CELLS:,} cells; give a larger one.")
    return max(1, int(np.ceil(length / size - 1e-9)))


@dataclass(frozen=True)
class Arc:
    """A user's `function` on `interval`, as one of a parameter from 0 to 1. `name` is for messages."""

    function: Callable[[np.ndarray], Any]
    interval: tuple[float, float]
    name: str

    def _user_t(self, t: Any) -> Any:
        """The parameter in `interval` for one from 0 to 1."""
        return np.clip(
            (1 - t) * self.interval[0] + t * self.interval[1], min(self.interval), max(self.interval)
        )

    def __call__(self, t: np.ndarray) -> np.ndarray:
        own, cure = (
            self._user_t(t.ravel()),
            "return (x, y), an (N, 2) array or x + iy for an array of N values",
        )
        try:
            given = self.function(own.copy())
            pair = isinstance(given, tuple | list) and len(given) == 2
            z = np.array(np.broadcast_arrays(*given, own)[:2]) if pair else np.asarray(given)
        except (TypeError, ValueError) as error:
            raise BnmError(f"{self.name} failed on an array of parameters ({error}); {cure}.") from error
        if z.dtype.kind in "iuf" and z.shape in ((2, len(own)), (len(own), 2)):
            x, y = z if len(z) == 2 else z.T
            z = np.column_stack([x, y]).astype(float).view(complex)[:, 0]
        if z.dtype.kind != "c" or z.shape != own.shape:
            raise BnmError(f"{self.name} gave {z.dtype} of shape {z.shape} for {len(own)} values; {cure}.")
        if not np.isfinite(z).all():
            raise BnmError(
                f"{self.name} is not finite at t = {own[~np.isfinite(z)][0]:.6g}; correct it there."
            )
        return z.astype(complex).reshape(t.shape)

    @cached_property
    def outline(self) -> np.ndarray:
        return self(np.linspace(0, 1, _OUTLINE_SAMPLES))

    @cached_property
    def extent(self) -> float:
        if not (extent := extent_of(self.outline)):
            raise BnmError(f"{self.name} stays at one point; make it move as t runs over {self.interval}.")
        return extent

    def _tolerance(self, share: float) -> float:
        """That `share` of the extent, and more where the coordinates' own rounding is larger."""
        return share * self.extent + min(share, 1e-12) * abs(self.outline).max()

    def _bisect(
        self, breaks: np.ndarray, order: int, tolerance: float, shortest: float, size: float
    ) -> np.ndarray:
        """`breaks`, with more of them until each cell follows the curve or is shorter than `shortest`."""
        starts, ends, at = breaks[:-1], breaks[1:], np.linspace(0, 1, 3 * order + 1)
        while len(starts):
            exact = self(straight(starts, ends, 3 * order))
            positions, tangents = interpolate(exact[:, ::3], at)
            speeds, steps = abs(tangents), np.diff(exact)
            lengths, narrow = abs(steps).sum(axis=1), ends - starts < _NARROWEST
            if (jumps := narrow & (lengths > SMALLEST * self.extent)).any():
                raise BnmError(
                    f"{self.name} jumps by {lengths[jumps][0]:.3g} m at "
                    f"t = {self._user_t(starts[jumps][0]):.6g}; "
                    "make it continuous, or give separate bodies as separate pieces."
                )
            follows = (
                (abs(((positions - exact) * tangents.conj()).imag) <= tolerance * speeds).all(axis=1)
                & (abs(np.angle(steps[:, 1:] * steps[:, :-1].conj())).sum(axis=1) < _MOST_TURN)
                & (speeds.max(axis=1) < _MOST_SPEED_RATIO * speeds.min(axis=1))
                & (lengths < OVERSIZE * size)
            )
            split = ~(follows | narrow | (lengths < shortest))
            middles = (starts + ends)[split] / 2
            starts, ends = np.append(starts[split], middles), np.append(middles, ends[split])
            if len(breaks := np.append(breaks, middles)) > 2 * MOST_CELLS:
                raise BnmError(
                    f"{self.name} is too rough to follow, as near t = {self._user_t(middles[0]):.6g}; "
                    "compute it in double precision, or give points on it to polygon."
                )
        return np.sort(breaks)

    def _corners(self) -> np.ndarray:
        """The ends, and the parameters on which bisection closes in: jumps in a low derivative."""
        # Uneven first cells, since a corner just between two would go unseen.
        first = np.concatenate([[0], (np.arange(_FIRST_CELLS) + np.sqrt(0.2)) / _FIRST_CELLS, [1]])
        tolerance = self._tolerance(_CORNER_TOLERANCE)
        breaks = self._bisect(first, EXACT_ORDER, tolerance, tolerance, np.inf)
        depths = np.round(-np.log2(_FIRST_CELLS * np.diff(breaks)))
        runs = np.append(np.flatnonzero(np.diff(depths, prepend=-9)), len(depths))
        levels = np.concatenate([[0], depths[runs[:-1]], [0]])
        peaks = np.flatnonzero(levels[1:-1] > np.maximum(np.maximum(levels[:-2], levels[2:]), _CORNER_DEPTH))
        along = np.append(0, np.cumsum(abs(np.diff(self(breaks)))))
        found = [0, len(depths)]
        for peak in peaks[np.argsort(-levels[1:-1][peaks])]:
            middle = (runs[peak] + runs[peak + 1]) // 2
            if abs(along[found] - along[middle]).min() > SMALLEST * self.extent:
                found.append(middle)
        return breaks[np.sort(found)]

    def breaks(self, size: float, order: int) -> np.ndarray:
        """The ends of cells of about equal length between corners, halved where the curve needs it."""
        corners, breaks, shortest = self._corners(), [np.zeros(1)], SMALLEST * self.extent
        t = straight(corners[:-1], corners[1:], _LENGTH_SAMPLES)
        for own, steps in zip(t, abs(np.diff(self(t))), strict=True):
            along = np.append(0, np.cumsum(steps))
            inner = np.linspace(0, along[-1], cell_count(along[-1], size) + 1)[1:-1]
            breaks += [np.interp(inner, along, own), own[-1:]]
        tolerance = self._tolerance(1e-12 ** (order / EXACT_ORDER))
        return self._bisect(np.concatenate(breaks), order, tolerance, shortest, size)

    def cells(self, breaks: np.ndarray, order: int) -> np.ndarray:
        """The cells between `breaks`."""
        cells = self(straight(breaks[:-1], breaks[1:], order))
        short = abs(np.diff(cells)).sum(axis=1) < SMALLEST * self.extent
        cells[short] = straight(cells[short, 0], cells[short, -1], order)
        return cells[cells[:, 0] != cells[:, -1]]
