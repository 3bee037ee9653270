"""Fields of many sources at many points, through a grid: whether that pays, on which grid, and the sum.

Every choice is taken from a fixed lattice of values, so a slight change of the wavenumber, the sources or the
points nearly always leaves the grid as it is. Finite differences then see a smooth function, and a grid that
was built for one sum serves the next.
"""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._base.resources import available_memory, in_parallel, serial_blas
from ..mesh.geometry.measures import bounds, lengths
from .clusters import Balls, Tree
from .field_integrals import STACK_SIZE, Charges, morton_order
from .grid import Grid, GridShape
from .kernels.lanes import WIDTH
from .kernels.triangles import enclose
from .split import FINEST_ERROR, Split, widest_spacing
from .tiles import aligned, from_packs, in_packs

LEAST_SECONDS = 0.025  # Planning and building the smallest grid take about this long.
_SECONDS_PER_REST = 1e-8  # For a source and a point within the radius, with the lanes that lie beyond it.
_SECONDS_PER_POINT = 1.5e-7  # To sort and copy a point or a source.
_BYTES_PER_SOURCE = 100
_ERROR_MARGIN = 8.0  # The split is this many times more exact than a sum, since dipoles magnify its error.
_GRADIENT_MARGIN = 4.0  # And this many times more for a gradient, which does so again.
_RETRY_MARGIN = 20.0  # And this many times more, if the first sum was not accurate enough.
_SINGLE_PRECISION = 5e-7  # The least error that it serves.
_SAMPLES = 256  # Of the sources and of the points, whose distances tell how many pairs are near.
_CHECKS = WIDTH  # The points at which a sum is compared with a direct one.
_CHECK_MARGIN = 10.0  # That has errors of quadrature itself, so the two may differ by this many accuracies.
_OFF_ROUND = 0.37  # Lattices are shifted by this share of a step, so that round numbers are no ties.
_WAVENUMBERS_PER_OCTAVE = 16
_BOX_STEP = 4  # In cells.
_KEPT_BYTES = 5e7  # A grid with a smaller spectrum is kept for the next sum.
_BATCH = 262_144  # Of sources or points, which bounds the memory for their copies.
_PACKS_AT_ONCE = 32

_kept_split = lru_cache(maxsize=32)(Split)  # A split keeps its polynomials.


class Plan(NamedTuple):
    """A grid, and the points that it serves."""

    split: Split
    low: tuple[float, ...]
    high: tuple[float, ...]
    dtype: Any
    served: np.ndarray


class Sum(NamedTuple):
    """`size` sources within `reach` of the `places`, in `columns` sets of strengths.

    The two ways to sum them take points, and give (points, 1 or 4, columns): the field and its gradient.
    """

    places: np.ndarray
    reach: float
    size: int
    columns: int
    k: complex
    directly: Callable[[np.ndarray], np.ndarray]
    by_grid: Callable[[Plan, np.ndarray], np.ndarray]


def _rounded_up(value: float, steps_per_octave: int) -> float:
    if not value:
        return 0.0
    step = np.ceil(np.log2(abs(value)) * steps_per_octave - _OFF_ROUND) + _OFF_ROUND
    return float(2 ** (step / steps_per_octave))


def _sample(points: np.ndarray) -> np.ndarray:
    """The same few rows for any array of this length, in no pattern that a lattice of points could share."""
    if len(points) <= _SAMPLES:
        return points
    return points[np.random.default_rng(0).integers(len(points), size=_SAMPLES)]


def _plan(sum_: Sum, points: np.ndarray, direct_seconds: np.ndarray, accuracy: float) -> Plan | None:
    """The quickest grid, or None if `direct_seconds` (points,) are quicker. It may leave points out."""
    places, reach, count, columns, k = sum_[:5]
    least_seconds = direct_seconds.sum()
    if least_seconds < LEAST_SECONDS:
        return None
    low, high = bounds(places)
    low, high = low - reach, high + reach
    gaps = np.maximum(low - points, points - high).max(axis=1)
    origin = (low + high) / 2
    near, far = _sample(places) - origin, _sample(points) - origin
    with serial_blas:
        squares = (near**2).sum(axis=1) + (far**2).sum(axis=1)[:, None] - 2 * far @ near.T
    reference_k = complex(*(_rounded_up(part, _WAVENUMBERS_PER_OCTAVE) for part in (k.real, k.imag)))

    best = None
    free_bytes = cache(available_memory)
    margin = np.inf
    while (served := gaps < margin).any():
        own_low, own_high = bounds(points[served])
        own_low, own_high = np.minimum(low, own_low), np.maximum(high, own_high)
        extent = float(lengths(own_high - own_low))
        # The grid's error is even, so it must be smaller where the wave has decayed.
        error = accuracy / _ERROR_MARGIN * np.exp(-abs(k.imag) * extent)
        error = 1 / _rounded_up(1 / max(error, 1e-300), 1)
        dtype = np.float32 if error >= _SINGLE_PRECISION else np.float64
        spacing = min(widest_spacing(reference_k, max(error, FINEST_ERROR)), _rounded_up(extent / 8, 1))
        while error >= FINEST_ERROR:
            split = _kept_split(complex(k), spacing, error, reference_k)
            step = _BOX_STEP * spacing
            first = np.floor(own_low / step - _OFF_ROUND) + _OFF_ROUND
            last = np.ceil(own_high / step - _OFF_ROUND) + _OFF_ROUND
            shape = GridShape(split, step * first, step * last + spacing / 2, dtype)
            per_point = shape.point_seconds / 2 + _SECONDS_PER_POINT
            seconds = direct_seconds[~served].sum() + shape.setup_seconds + LEAST_SECONDS / 2
            seconds += columns * (shape.convolution_seconds + per_point * (count + served.sum()))
            size = shape.stored_bytes + 1.5 * shape.cell_bytes + _BYTES_PER_SOURCE * count * columns
            if seconds > least_seconds or (size > _KEPT_BYTES and size > free_bytes() / 2):
                break
            near_pairs = (squares < split.radius**2).mean() * count * len(points)
            seconds += _SECONDS_PER_REST * near_pairs * (1 + columns) / 2
            if seconds < least_seconds:
                least_seconds = seconds
                best = Plan(split, tuple(step * first), tuple(step * last + spacing / 2), dtype, served)
            spacing /= 2**0.5
        margin = gaps[served].max() / 2
        if margin < lengths(high - low) / 8 or direct_seconds[gaps >= margin].sum() > least_seconds:
            break
    return best


@lru_cache(maxsize=2)
def _kept_grid(split: Split, low: tuple[float, ...], high: tuple[float, ...], dtype: Any) -> Grid:
    return Grid(split, np.array(low), np.array(high), dtype)


def smooth_sum(plan: Plan, charges: Charges, points: np.ndarray) -> np.ndarray:
    """The smooth part of the sources' fields, and of their gradients: (points, 4, columns)."""
    split, low, high, dtype, _ = plan
    box = np.array(low), np.array(high)
    is_small = GridShape(split, *box, dtype).stored_bytes < _KEPT_BYTES
    grid = _kept_grid(split, low, high, dtype) if is_small else Grid(split, *box, dtype)
    sites, strengths = charges
    single, double = strengths.view(complex)[..., 0]
    sums = np.zeros((len(points), 4, len(single)), complex)
    for column in range(len(single)):
        cells = grid.zeros()
        for start in range(0, len(sites), _BATCH):
            own = slice(start, start + _BATCH)
            sources = np.column_stack([single[column, own], double[column, own, None] * sites[own, 3:6]])
            grid.spread(cells, grid.sites(sites[own, :3]), sources)
        grid.convolve(cells)
        for start in range(0, len(points), _BATCH):
            own = slice(start, start + _BATCH)
            sums[own, :, column] = grid.interpolate(cells, grid.sites(points[own]))
    return sums


def add_rests(
    kernel: Callable[..., None],
    split: Split,
    tree: Tree,
    reaches: Balls,
    charges: Charges,
    points: np.ndarray,
    sums: np.ndarray,
    further: Callable[[], tuple[Any, ...]] = tuple,
) -> None:
    """Add one of `kernels.rests` to `sums`. A member of `tree` has no rest outside its ball in `reaches`.

    `further` gives the kernel's last arguments, with scratch arrays of its own at each call.
    """
    balls = Balls(np.empty((len(tree.spans), 3)), np.empty(len(tree.spans)))
    enclose(tree.spans, *reaches, *balls)
    near = np.flatnonzero(lengths(points - balls.centres[0]) < balls.radii[0])
    if not len(near):
        return
    near = near[morton_order(points[near])]
    clusters = tree.spans, tree.children, *balls
    numbers = split.numbers(np.float64)

    def run(start: int, stop: int) -> None:
        rows = near[start:stop]
        packs = in_packs(points[rows])
        out = aligned((len(packs), 4 * sums.shape[2], 2, WIDTH), np.float64)
        pending = np.zeros(STACK_SIZE, np.int64)
        kernel(clusters, *charges, packs, complex(split.k), numbers, out, pending, *further())
        sums[rows] += from_packs(out, len(rows)).reshape(len(rows), -1, 4).mT

    in_parallel(run, len(near), WIDTH * max(_PACKS_AT_ONCE, len(near) // (WIDTH * 256)))


def _is_accurate(sum_: Sum, points: np.ndarray, sums: np.ndarray, accuracy: float) -> bool:
    """Whether the `sums` at `points` agree with direct ones at a few of them.

    A grid's error is relative to the fields of single sources, and may drown a sum in which they cancel.
    """
    rows = np.unique(np.linspace(0, len(sums) - 1, _CHECKS).astype(int))
    exact = sum_.directly(points[rows])
    errors = abs(sums[rows] - exact)
    sizes = np.maximum(abs(exact).max(axis=0), np.median(abs(_sample(sums)), axis=0))
    parts = [slice(0, 1), slice(1, 4)] if sums.shape[1] > 1 else [slice(0, 1)]
    return all(
        (errors[:, part].max(axis=(0, 1)) <= _CHECK_MARGIN * accuracy * sizes[part].max(axis=0)).all()
        for part in parts
    )


def quickest_sum(
    sum_: Sum, points: np.ndarray, direct_seconds: np.ndarray, accuracy: float, gradient: bool
) -> np.ndarray:
    """The sum at `points`, by a grid where that beats the `direct_seconds` (points,) of a direct sum."""
    first = accuracy / _GRADIENT_MARGIN if gradient else accuracy
    for tried in (first, first / _RETRY_MARGIN):
        if (plan := _plan(sum_, points, direct_seconds, tried)) is None:
            break
        served = points[plan.served]
        sums = sum_.by_grid(plan, served)[:, : 4 if gradient else 1]
        if _is_accurate(sum_, served, sums, accuracy):
            out = np.empty((len(points), *sums.shape[1:]), complex)
            out[plan.served] = sums
            if not plan.served.all():
                out[~plan.served] = sum_.directly(points[~plan.served])
            return out
    return sum_.directly(points)
