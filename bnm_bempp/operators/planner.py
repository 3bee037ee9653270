"""Choose between a dense matrix, an H2-matrix and a grid, by their predicted time and memory.

The time is that of assembly and of a typical solve. Close pairs are left out, since all three integrate the
same ones. Work is counted in operations on lanes, and the constants are processor seconds on the machine of
docs/performance.md; only their ratios matter. `benchmarks/large.py planner` checks the choices.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base.resources import available_memory
from . import rules
from .clusters import Layout
from .far_field import FarField, OperatorSetup
from .grid_field import GridFarField, bounding_box, coarsest_spacing, wave_rules
from .h2 import H2FarField, compression_pays, static_rank
from .kernels.lanes import WIDTH
from .near_field import stored_bytes
from .skeleton import compressible, points_for_waves
from .split import FINEST_ERROR
from .tiles import whole_parts

_OPERATION = 0.43e-9  # One multiplication and addition on lanes, in single precision.
_MULTIPLY = 4 * _OPERATION / WIDTH  # One complex entry times one column.
_READ_BYTE = 4e-11  # A stored entry, in each product.
_NEW_BYTE = 1e-9  # Memory is slow to come by, and has other uses.
_GREEN = 0.7e-9  # G between two equivalent points, in each product.
_MOMENT = 6e-8  # One element against the proxies for one equivalent point.
_CLUSTER = 3e-4  # Python's share of choosing a cluster's equivalent points.
_GRID_COLUMN = 4e-4  # Python's share of one convolution.
_GRID_POINT = 2e-8  # Between the unknowns and one Gauss point, both ways.
# The pairs of elements that are integrated for each that is needed: between one space and itself, and else.
_SYMMETRIC_PAIRS = 0.75
_OTHER_PAIRS = 1.15
_TILE_FILL = 1.0  # The entries that tiles store, for each pair of unknowns of an element and a pack in reach.

# A typical solve takes so many steps of GMRES, after so many columns for its preconditioner. Beyond
# `_FEW_COLUMNS`, right-hand sides share their Krylov vectors, and the products grow as their square root.
_STEPS = 25
_SETUP_COLUMNS = 20
_FEW_COLUMNS = 16
# A dense matrix is more exact, and stays quick if a resonance calls for far more columns than were expected.
_DENSE_PREFERENCE = 1.3
_PLAINLY_QUICK = 0.05  # Seconds. No far field is even considered for a dense matrix that takes less.
# Beyond this size, halving an operator's memory is worth 1.4 times the time. A problem has up to eight.
_AMPLE_BYTES = 0.25e9
_MEMORY_EXPONENT = 0.5
_MEMORY_SHARE = 0.7  # Of the free memory, which leaves room for the solver.

_FEWEST_CELLS = 8  # Along the longest side. With fewer, nearly all pairs are within reach.
_SPACING_STEP = 2**-0.25
_MOST_SPACINGS = 40
_FEWEST_NEAR_LEAVES = 20  # Beside each leaf of an H2-matrix.


class Cost(NamedTuple):
    seconds: float
    bytes: float


@dataclass(frozen=True)
class _Job:
    """An operator, and what will be done with it."""

    setup: OperatorSetup
    columns: int
    terms: int  # The passes of a far field in one product.

    @property
    def products(self) -> float:
        """The columns of all products together."""
        return _SETUP_COLUMNS + _STEPS * min(self.columns, np.sqrt(_FEW_COLUMNS * self.columns))

    @property
    def pair_share(self) -> float:
        """The mean, over the sources, of the pairs that are integrated for each that is needed."""
        x, y = self.setup.layouts
        count = len(self.setup.sources)
        return (_OTHER_PAIRS * (count - 1) + (_SYMMETRIC_PAIRS if x is y else _OTHER_PAIRS)) / count

    @property
    def entries_per_pair(self) -> float:
        """The entries of the matrix for each pair of elements."""
        x, y = self.setup.layouts
        return x.size * y.size / (len(x.dofs) * len(y.dofs))


def _slowness(setup: OperatorSetup) -> float:
    """The time of an operation on lanes, over that in single precision."""
    return setup.precision.itemsize / 4


def _points(gauss: rules.GaussRules, radii: np.ndarray) -> np.ndarray:
    """The Gauss points on each element."""
    return np.diff(gauss.starts)[wave_rules(gauss, radii)]


def _pack_seconds(setup: OperatorSetup, m: np.ndarray, n: np.ndarray, has_split: bool) -> np.ndarray:
    """The time of `gauss_pairs` for one test element with `m` points against a pack with `n`."""
    nodes = setup.targets.dofs.shape[1]
    if nodes == 3:
        operations = m * n * (125 if has_split else 85) + 250
    elif has_split:
        operations = m * n * (110 + 6 * nodes) + n * nodes * (9 + 5 * nodes)
    else:
        operations = m * n * (65 + 10 * nodes) + n * nodes * (16 + 8 * nodes)
    return _OPERATION * _slowness(setup) * operations


def _entry_seconds(job: _Job, setup: OperatorSetup) -> float:
    """The time of integrating one entry with the kernel G."""
    gauss = setup.gauss_rules(setup.reference_k, setup.near_error)
    m, n = (_points(gauss, layout.elements.radii).mean() for layout in setup.layouts)
    return float(_pack_seconds(setup, m, n, has_split=False) / WIDTH * job.pair_share / job.entries_per_pair)


def _stored_cost(job: _Job, setup: OperatorSetup, entries: float) -> Cost:
    """That of keeping and multiplying so many entries."""
    size = stored_bytes(setup, entries)
    multiplying = job.products * entries * _MULTIPLY * _slowness(setup)
    return Cost(size * (_NEW_BYTE + _STEPS * _READ_BYTE) + multiplying, size)


def dense_cost(job: _Job) -> Cost:
    setup = job.setup.precise_to(job.setup.accuracy)
    x, y = setup.layouts
    entries = x.size * y.size * len(setup.sources)
    seconds, size = _stored_cost(job, setup, entries)
    # A pack takes as long with one element as with all.
    idle = WIDTH * whole_parts(len(y.dofs), WIDTH) / len(y.dofs)
    return Cost(seconds + entries * idle * _entry_seconds(job, setup), size)


def _ranks(setup: OperatorSetup, layout: Layout) -> np.ndarray:
    """About how many equivalent points each cluster has."""
    return static_rank(setup.far_error) + points_for_waves(layout, setup.reference_k)


def _green_seconds(job: _Job, setup: OperatorSetup, pairs: float) -> float:
    """The time of all products for so many pairs of equivalent points."""
    return job.terms * pairs * (_STEPS * _GREEN + job.products * _MULTIPLY) * _slowness(setup)


def _least_h2_cost(job: _Job) -> Cost:
    """A lower bound that needs no partition, which has as many blocks as the widest clusters have pairs."""
    setup = job.setup.precise_to(job.setup.far_error)
    x, y = setup.layouts
    entries = min(x.size, y.size) * min(max(x.size, y.size), _FEWEST_NEAR_LEAVES * y.leaf)
    seconds, size = _stored_cost(job, setup, entries)
    pairs = 0.5
    for layout in (x, y):
        allowed = compressible(layout, setup.reference_k)
        widest = allowed | layout.tree.is_leaf
        first_children = layout.tree.children[allowed & ~layout.tree.is_leaf]
        widest[first_children] = widest[first_children + 1] = False
        pairs *= np.minimum(_ranks(setup, layout), layout.tree.counts)[widest].sum()
    seconds += entries * _entry_seconds(job, setup) + _green_seconds(job, setup, pairs)
    return Cost(seconds, size + pairs / WIDTH)


def h2_cost(job: _Job, far: H2FarField) -> Cost:
    setup = far.setup
    x, y = setup.layouts
    x_ranks, y_ranks = _ranks(setup, x), _ranks(setup, y)
    _, expanded, near = (np.concatenate(kind) for kind in zip(*far.blocks, strict=True))
    near_entries, expanded_entries = (
        x.tree.counts[own[:, 0]] @ y.tree.counts[own[:, 1]] for own in (near, expanded)
    )
    seconds = near_entries * _entry_seconds(job, setup)
    seconds += _stored_cost(job, setup, near_entries + expanded_entries + far.map_entries).seconds
    seconds += _green_seconds(job, setup, far.point_pairs)
    expanding = x_ranks[expanded[:, 0]] @ (y_ranks[expanded[:, 1]] + x.leaf) * (_GREEN + y.leaf * _MULTIPLY)
    seconds += job.terms * expanding * _slowness(setup)
    for layout in {x, y}:
        allowed = compressible(layout, setup.reference_k)
        ranks = _ranks(setup, layout)[allowed]
        eliminating = 4 * ranks**2 @ (ranks + layout.leaf) * _MULTIPLY * _slowness(setup)
        in_leaves = ranks[layout.tree.is_leaf[allowed]].sum() * layout.leaf * len(layout.dofs) / layout.size
        moments = _MOMENT * in_leaves
        seconds += len(ranks) * _CLUSTER + eliminating + job.terms * moments
    return Cost(seconds, stored_bytes(setup, near_entries) + far.stored_bytes + far.scratch_bytes)


class _Neighbours:
    """A sample of test elements against a sample of packs, which tells how many of all are within a reach."""

    def __init__(self, setup: OperatorSetup) -> None:
        x, y = setup.layouts
        count = whole_parts(len(y.dofs), WIDTH)
        tests = _evenly(len(x.dofs), np.clip(len(x.dofs) // 8, 256, 2048))
        packs = _evenly(count, np.clip(count // 8, 24, 96))
        trials = np.minimum(packs * WIDTH + np.arange(WIDTH)[:, None], len(y.dofs) - 1)
        self.factor = len(x.dofs) * count / (len(tests) * len(packs))
        self.test_radii = x.elements.radii[tests]
        self.pack_radii = y.elements.radii[trials].max(axis=0)

        # For each of the sources, the least squared radius of a split at which the two reach each other.
        origin = x.elements.centres[0]
        here = x.elements.centres[tests] - origin
        self._needed = []
        for sources in setup.sources:
            there = sources.layout.elements.centres[trials] - origin
            offsets = (there**2).sum(axis=2) - 3 * y.elements.radii[trials] ** 2
            nearest = np.full((len(packs), len(tests)), np.inf)
            for lane in range(WIDTH):
                np.minimum(nearest, offsets[lane, :, None] - 2 * there[lane] @ here.T, out=nearest)
            self._needed.append(nearest + (here**2).sum(axis=1) - 3 * self.test_radii**2)

    def within(self, radius: float) -> tuple[np.ndarray, np.ndarray]:
        """The sampled packs and test elements that reach each other, as two lists of pairs."""
        pairs = np.concatenate([np.flatnonzero(needed < radius**2) for needed in self._needed])
        return np.divmod(pairs, len(self.test_radii))


def _evenly(count: int, wanted: int) -> np.ndarray:
    """At most `wanted` numbers that are spread over `range(count)`."""
    wanted = min(count, wanted)
    return (2 * np.arange(wanted) + 1) * count // (2 * wanted)


def _convolution_cost(job: _Job, far: GridFarField) -> Cost:
    """That of a grid without its near matrix. It rises as the spacing falls."""
    shape = far.shape
    column = shape.convolution_seconds + (shape.point_seconds + _GRID_POINT) * sum(far.point_counts) / 2
    size = far.stored_bytes + far.scratch_bytes
    return Cost(
        shape.setup_seconds + job.terms * job.products * (column + _GRID_COLUMN) + size * _NEW_BYTE, size
    )


def grid_cost(job: _Job, far: GridFarField, neighbours: _Neighbours) -> Cost:
    packs, tests = neighbours.within(far.split.radius)
    m, n = _points(far.gauss, neighbours.test_radii)[tests], _points(far.gauss, neighbours.pack_radii)[packs]
    integrating = _pack_seconds(far.setup, m, n, has_split=True).sum() * neighbours.factor * job.pair_share
    x, y = far.setup.layouts
    entries = len(packs) * neighbours.factor * WIDTH * job.entries_per_pair * _TILE_FILL
    stored = _stored_cost(job, far.setup, min(entries, x.size * y.size * len(far.setup.sources)))
    seconds, size = _convolution_cost(job, far)
    return Cost(seconds + stored.seconds + integrating, size + stored.bytes)


def _resolves_smooth_part(far: GridFarField) -> bool:
    """Whether the rules suffice on the largest element. A fixed rule is as good as any with fewer points."""
    setup = far.setup
    coarser = max(setup.layouts, key=lambda side: side.elements.radii.max())
    radii = far.gauss.radii
    if setup.orders:
        adaptive = coarser.gauss_rules(far.split.wavenumber, setup.near_error, setup.precision, np.inf)
        radii = adaptive.radii[np.diff(adaptive.starts) <= len(far.gauss.weights)]
    return bool(coarser.elements.radii.max() <= radii.max(initial=0))


def _grids(setup: OperatorSetup) -> Iterator[GridFarField]:
    """Grids from the coarsest that carries the wave to the finest whose smooth part the rules resolve."""
    box = bounding_box(setup)
    for_wave = coarsest_spacing(setup)
    spacing = min(
        for_wave, max(np.ptp(box, axis=0).max() / _FEWEST_CELLS, setup.targets.elements.radii.min())
    )
    for _ in range(_MOST_SPACINGS):
        far = GridFarField(setup, spacing, box)
        # On the coarsest grid, the smooth part is hardly harder to integrate than G is.
        if spacing < for_wave and not _resolves_smooth_part(far):
            return
        if far.split.error < FINEST_ERROR:
            return
        yield far
        spacing *= _SPACING_STEP


def quickest_far_field(setup: OperatorSetup, columns: int, is_smooth: bool = False) -> FarField | None:
    """The quickest far field that fits in memory, or else the smallest; None stands for a dense matrix.

    The operator will multiply so many `columns` at once. One that `is_smooth` must bear finite
    differences. Its choice then ignores the weights of the form, and is no grid, whose errors jump whenever a
    point passes into another cell.
    """
    job = _Job(setup, columns, 1 if is_smooth else len(setup.form.functionals()))
    dense = dense_cost(job)
    if dense.seconds < _PLAINLY_QUICK:
        return None
    room = _MEMORY_SHARE * available_memory()

    def rank(cost: Cost) -> tuple[bool, float]:
        if cost.bytes > room:
            return True, cost.bytes
        return False, cost.seconds * max(1.0, cost.bytes / _AMPLE_BYTES) ** _MEMORY_EXPONENT

    best: FarField | None = None
    least = rank(Cost(dense.seconds / _DENSE_PREFERENCE, dense.bytes))
    neighbours = None
    for grid in () if is_smooth else _grids(setup):
        if rank(_convolution_cost(job, grid)) >= least:
            break
        neighbours = neighbours or _Neighbours(setup)
        if (own := rank(grid_cost(job, grid, neighbours))) < least:
            best, least = grid, own
    size = min(layout.size for layout in setup.layouts)
    if compression_pays(size, setup.far_error) and rank(_least_h2_cost(job)) < least:
        tree = H2FarField(setup)
        if not tree.is_empty and rank(h2_cost(job, tree)) < least:
            best = tree
    return best
