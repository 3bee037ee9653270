"""Sum the smooth part of Green's function between any points, by a convolution on a regular grid.

Charges and dipoles are spread onto the cells around them, the cells are convolved with the smooth part by
FFTs, and values and gradients are interpolated back. As in a nonuniform FFT, the window of the spreading
damps short waves, and the kernel is sharpened to make up for it.
"""

from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._base.resources import for_each_thread, in_parallel, serial_blas
from .kernels import convolution, spreading
from .kernels.lanes import WIDTH
from .kernels.spreading import WIDEST_WINDOW
from .split import Split
from .tiles import aligned, whole_parts

_FILTER_WIDTHS = 3  # The sharpening filter reaches this many windows far. A longer one gains nothing.
# The sizes of a thread's task, each about a quarter of a millisecond.
_POINTS_AT_ONCE = 4096
_ROWS_AT_ONCE = 4096
# Processor seconds on the machine of docs/performance.md; only their ratios to other such costs matter.
_SECONDS_PER_ROW_PASS = (
    2.5e-9  # For WIDTH values, and for each factor of two in the length of their transform.
)
_SECONDS_PER_WINDOW_ROW = 2.7e-9  # Spreading and interpolation together.
_SECONDS_PER_SPECTRUM_TERM = 1e-10


class _Window(NamedTuple):
    polynomials: np.ndarray  # As `kernels.spreading` takes them.
    sharpening: np.ndarray  # A symmetric filter that undoes the window twice, from its middle outward.


def _window(split: Split) -> _Window:
    """The weights that best reproduce the waves of the smooth part, each damped by a fixed factor.

    That factor is the transform of Kaiser and Bessel's window, for the best of a few shapes. Given it, the
    weights for values and for derivatives solve two least-squares problems (Fessler and Sutton, 2003).
    """
    width = split.width
    phases = np.linspace(0, np.pi, 64)  # Of a wave, from one cell to the next.
    importance = np.maximum(split.content(phases / split.spacing), split.error)
    offsets = np.polynomial.chebyshev.chebpts1(width + 2) / 2
    on_cells = np.exp(1j * np.outer(phases, np.arange(width) - (width - 1) / 2))
    at_points = np.exp(1j * np.outer(phases, offsets))
    wanted = importance[:, None] * np.hstack([at_points, 1j * phases[:, None] * at_points])
    wanted = np.vstack([wanted.real, wanted.imag])

    fits = []
    for shape in np.linspace(1.2, 2, 9) * np.pi:
        root = width / 2 * np.sqrt(shape**2 - phases**2)
        damping = np.sinh(root) / root / (np.sinh(root[0]) / root[0])
        given = (importance / damping)[:, None] * on_cells
        weights, residuals = np.linalg.lstsq(np.vstack([given.real, given.imag]), wanted, rcond=0)[:2]
        fits.append((residuals.sum(), weights, damping))
    _, weights, damping = min(fits, key=lambda fit: fit[0])

    rows = np.zeros((len(offsets), 2, WIDEST_WINDOW))
    rows[:, :, :width] = weights.T.reshape(2, -1, width).transpose(1, 0, 2) / [[1], [split.spacing]]
    rows = np.concatenate([rows.reshape(-1, 1, WIDTH), rows.repeat(2, axis=2)], axis=1)
    polynomials = np.linalg.solve(np.vander(offsets), rows.reshape(len(offsets), -1)).reshape(rows.shape)

    lags = np.arange(_FILTER_WIDTHS * width)
    cosines = np.cos(np.outer(phases, lags)) * np.where(lags, 2, 1)
    sharpening = np.linalg.lstsq((importance * damping**2)[:, None] * cosines, importance, rcond=0)[0]
    return _Window(polynomials, sharpening)


def _radices(count: int) -> list[int]:
    """The factors of the least product of twos and threes that is at least `count`, with twos in pairs."""
    choices = []
    for threes in range(count.bit_length()):
        twos = (whole_parts(count, 3**threes) - 1).bit_length()
        choices.append((2**twos * 3**threes, [4] * (twos // 2) + [3] * threes + [2] * (twos % 2)))
    return min(choices)[1]


class GridShape:
    """The cells of a grid over the box from `low` to `high`, and what they cost. Nothing is allocated."""

    def __init__(self, split: Split, low: np.ndarray, high: np.ndarray, dtype: Any) -> None:
        self.split = split
        self.low = np.asarray(low, float)
        self.dtype = np.dtype(dtype)
        counts = np.floor((high - self.low) / split.spacing).astype(np.int64) + split.width
        # The grid's x is the shortest side, since lanes run along the other two.
        self.axes = np.argsort(counts, kind="stable")[[0, 2, 1]]
        self.counts: list[int] = counts[self.axes].tolist()
        self.radices = [_radices(count) for count in self.counts]
        self.lengths = [int(np.prod(factors)) for factors in self.radices]  # Half of each padded axis.
        self.blocks = whole_parts(self.counts[2] + WIDEST_WINDOW - split.width, WIDTH)  # Of cells in z.
        self.groups = whole_parts(
            self.lengths[1] + 1, WIDTH
        )  # Of the frequencies in y that are not negative.

    @property
    def _row_bytes(self) -> int:
        return 2 * WIDTH * self.dtype.itemsize

    @property
    def stored_bytes(self) -> float:
        """The memory of the kernel's spectrum."""
        return float(self._row_bytes * (self.lengths[0] + 1) * self.groups * (self.lengths[2] + 1))

    @property
    def cell_bytes(self) -> float:
        """The memory of `Grid.zeros`. Building the grid takes about half as much for a moment."""
        return float(self._row_bytes * 2 * self.lengths[0] * self.counts[1] * self.blocks)

    @property
    def setup_seconds(self) -> float:
        """The processor time that building the grid takes."""
        return 4e-3 + _SECONDS_PER_SPECTRUM_TERM * self.stored_bytes / 8 * (sum(self.counts) + 200)

    @property
    def convolution_seconds(self) -> float:
        """The processor time of one `Grid.convolve`."""
        x, y, z = self.lengths
        lines = self.counts[1] * self.blocks, 2 * x * self.blocks, 4 * x * self.groups
        passes = sum(
            count * 4 * length * np.log2(length) for count, length in zip(lines, (x, y, z), strict=True)
        )
        return float(_SECONDS_PER_ROW_PASS * passes * self.dtype.itemsize / 4)

    @property
    def point_seconds(self) -> float:
        """The processor time of spreading from one point and interpolating to one."""
        return _SECONDS_PER_WINDOW_ROW * (self.split.width**2 + 10) * self.dtype.itemsize / 4


class Sites(NamedTuple):
    """Points, sorted by the columns of cells that they lie in.

    The columns are `WIDEST_WINDOW` cells wide in x and y, and have four colours, so that the windows of two
    columns of one colour never overlap. For each colour, `tasks` has the places in `order` at which a
    thread's task starts or ends.
    """

    coordinates: np.ndarray  # In cells, and in the grid's order of the axes.
    order: np.ndarray
    tasks: list[np.ndarray]


class Grid(GridShape):
    """A grid with the spectrum of the smooth part of `split`. All sources and targets must lie in its box."""

    def __init__(self, split: Split, low: np.ndarray, high: np.ndarray, dtype: Any) -> None:
        super().__init__(split, low, high, dtype)
        self.complex_type = np.result_type(self.dtype, np.complex64)
        with serial_blas:
            window = _window(split)
            self._spectrum = self._transformed_kernel(window.sharpening)
        self._window = aligned(window.polynomials.shape, dtype)
        self._window[:] = window.polynomials

        frequencies = [2 * np.arange(length) + [[0], [1]] for length in self.lengths]
        folded = [np.minimum(each, 2 * each.shape[1] - each) for each in frequencies]
        self._folded_planes = folded[0].ravel()
        groups = folded[1] // WIDTH + self.groups * (frequencies[1] > self.lengths[1])
        places = (
            np.arange(2 * self.lengths[0]).reshape(2, -1) * self.counts[1] * self.blocks,
            groups * self.blocks * WIDTH + folded[1] % WIDTH,
            folded[2],
        )
        self._transforms = [self._axis(axis, own) for axis, own in enumerate(places)]

    def _axis(self, axis: int, places: np.ndarray) -> convolution.Axis:
        angles = np.pi / self.lengths[axis] * np.arange(2 * self.lengths[axis])
        twiddles = np.column_stack([np.cos(angles), -np.sin(angles)]).astype(self.dtype)
        return convolution.Axis(self.counts[axis], np.array(self.radices[axis]), twiddles, places)

    def _cosine_transform(self, axis: int, sharpening: np.ndarray) -> np.ndarray:
        """The matrix from an even function's samples, from its middle outward, to its sharpened spectrum."""
        count, length = self.counts[axis], self.lengths[axis]
        cells = np.arange(count)
        sharpened = np.zeros((count, count + len(sharpening) - 1))
        for lag in range(1 - len(sharpening), len(sharpening)):
            sharpened[cells, abs(cells + lag)] += sharpening[abs(lag)]
        cosines = np.cos(np.pi / length * np.outer(np.arange(length + 1), cells)) * np.where(cells, 2, 1)
        return (cosines @ sharpened / (2 * length)).astype(self.dtype)

    def _transformed_kernel(self, sharpening: np.ndarray) -> np.ndarray:
        """One octant of the kernel's spectrum, as `convolution.convolve_planes` takes it."""
        along_x, along_y, along_z = (self._cosine_transform(axis, sharpening) for axis in range(3))
        along_y = np.pad(along_y, ((0, self.groups * WIDTH - len(along_y)), (0, 0)))
        # Squared distances in cells are whole numbers, so a table holds all the samples.
        x, y, z = (np.arange(matrix.shape[1]) ** 2 for matrix in (along_x, along_y, along_z))
        squares = y[:, None] + z
        largest = x[-1] + squares[-1, -1]
        has_table = largest < len(x) * squares.size

        def sampled(squared: np.ndarray) -> np.ndarray:
            values = self.split.smooth(self.split.spacing * np.sqrt(squared))
            return np.array([values.real, values.imag], self.dtype)

        table = sampled(np.arange(largest + 1 if has_table else 0))
        planes = np.empty((len(x), self.groups, len(along_z), 2, WIDTH), self.dtype)

        def transform_planes(start: int, stop: int) -> None:
            for i in range(start, stop):
                samples = table.take(x[i] + squares, axis=1) if has_table else sampled(x[i] + squares)
                parts = along_y @ samples @ along_z.T
                planes[i] = parts.reshape(2, self.groups, WIDTH, -1).transpose(1, 3, 0, 2)

        in_parallel(transform_planes, len(x), 4)
        spectrum = aligned((len(along_x), *planes.shape[1:]), self.dtype)
        given, out = planes.reshape(len(planes), -1), spectrum.reshape(len(spectrum), -1)

        def transform_across(start: int, stop: int) -> None:
            out[:, start:stop] = along_x @ given[:, start:stop]

        in_parallel(transform_across, out.shape[1], 2048)
        return spectrum

    def sites(self, points: np.ndarray) -> Sites:
        """`points` (n, 3), made ready for `spread` and `interpolate`, whose rows keep their order."""
        coordinates = np.empty((len(points), 3))
        for own, axis, count in zip(coordinates.T, self.axes, self.counts, strict=True):
            own[:] = (points[:, axis] - self.low[axis]) / self.split.spacing
            if not (own.min(initial=0) >= 0 and own.max(initial=0) < count - self.split.width + 1):
                raise ValueError("A point lies outside the grid's box.")
        i, j = (own.astype(np.int32) // WIDEST_WINDOW for own in coordinates.T[:2])
        height, width = (whole_parts(count, 2 * WIDEST_WINDOW) for count in self.counts[:2])
        columns = ((2 * (i & 1) + (j & 1)) * height + (i >> 1)) * width + (j >> 1)
        order = np.argsort(columns.astype(np.min_scalar_type(4 * height * width)), kind="stable")
        starts = np.cumsum(np.append(0, np.bincount(columns, minlength=4 * height * width)))
        tasks = []
        for first, last in pairwise(np.arange(5) * height * width):
            own = starts[first : last + 1]
            begins_task = np.diff((own - own[0]) // _POINTS_AT_ONCE, prepend=-1) > 0
            tasks.append(np.append(own[begins_task & (own < own[-1])], own[-1]))
        return Sites(coordinates, order, tasks)

    def zeros(self) -> np.ndarray:
        """Empty cells, with room for their transform."""
        return aligned((2 * self.lengths[0], self.counts[1], self.blocks * 2 * WIDTH), self.dtype)

    def spread(self, cells: np.ndarray, sites: Sites, strengths: np.ndarray) -> None:
        """Add to `cells` the sources q G + p . grad_y G. A row of `strengths` (n, 4) is q and then p."""
        if strengths.shape != (len(sites.order), 4):
            raise ValueError("Each site needs four strengths.")
        parts = np.ascontiguousarray(strengths, self.complex_type).view(self.dtype)

        def run(starts: np.ndarray, task: int, _: int) -> None:
            own = sites.coordinates, sites.order[starts[task] : starts[task + 1]], self.axes
            weights = aligned((2, WIDTH), self.dtype)
            spreading.spread_points(own, self._window, self.split.width, parts, cells, weights)

        for starts in sites.tasks:
            in_parallel(partial(run, starts), len(starts) - 1, 1)

    def convolve(self, cells: np.ndarray) -> None:
        """Turn the sources in `cells` into their field, in place."""
        x, y, z = self._transforms
        rows = cells.reshape(-1, 2, WIDTH)
        planes = cells.reshape(len(cells), -1, 2, WIDTH)
        depth = self.blocks * WIDTH
        sizes = 2 * max(self.lengths), 2 * self.groups * depth, depth, depth
        work = for_each_thread(
            lambda: convolution.Scratch(*(aligned((n, 2, WIDTH), self.dtype) for n in sizes))
        )

        def across(forward: bool, start: int, stop: int) -> None:
            convolution.transform_across(x, rows, start, stop, forward, work().line)

        def within(start: int, stop: int) -> None:
            folded = self._folded_planes[start:stop]
            convolution.convolve_planes(y, z, planes[start:stop], self._spectrum, folded, work())

        lines = planes.shape[1]
        lines_at_once = max(8, 4 * _ROWS_AT_ONCE // len(planes))
        in_parallel(partial(across, True), lines, lines_at_once)
        in_parallel(within, len(planes), whole_parts(_ROWS_AT_ONCE // 2, lines))
        in_parallel(partial(across, False), lines, lines_at_once)

    def interpolate(self, cells: np.ndarray, sites: Sites) -> np.ndarray:
        """The field in `cells` and its gradient, at the `sites`: (n, 4)."""
        out = np.empty((len(sites.order), 4), self.complex_type)

        def run(start: int, stop: int) -> None:
            own = sites.coordinates, sites.order[start:stop], self.axes
            weights = aligned((3, WIDTH), self.dtype)
            spreading.interpolate_points(
                own, self._window, self.split.width, cells, out.view(self.dtype), weights
            )

        in_parallel(run, len(out), 2 * _POINTS_AT_ONCE)
        return out
