"""A far field for any mesh: an H2-matrix, whose blocks act through the equivalent points of `skeleton`."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._base.resources import in_parallel
from .algebra import Operator
from .clusters import Layout, partition
from .far_field import FarField, OperatorSetup
from .kernels import products
from .kernels.lanes import WIDTH
from .skeleton import PROXY_RADIUS, Skeleton, build_skeleton, compressible, points_for_waves
from .tiles import (
    Pattern,
    StoredTiles,
    TiledOperator,
    Vectors,
    add_in_parallel,
    cover,
    pattern,
    zero_tiles,
)

# Compression pays once the matrix is much wider than the near field and the ranks, which grow like
# log(error)^2. It starts at this many unknowns for each unit of that.
_LEAST_COMPRESSED = 50
# A far block is multiplied out and stored once it has this many pairs of equivalent points for each entry.
# That repays its cost within about ten products.
_EXPANSION_RATIO = 6.0
_BYTES_PER_LISTED_TILE = 16  # Sorting the list takes three times as much again.
_BLOCKS_AT_ONCE = 128  # A thread's task in expanding far blocks: a few milliseconds.


def compression_pays(size: int, error: float) -> bool:
    """Whether a matrix with `size` unknowns on its shorter side is worth compressing."""
    return bool(size > _LEAST_COMPRESSED * np.log(error) ** 2)


def static_rank(error: float) -> float:
    """About how many equivalent points a cluster needs for k = 0. The formula is fitted."""
    log_squared = np.log(error) ** 2
    return min(1.4 * log_squared, 0.03 * log_squared**2 + 20)


def leaves_compress(layout: Layout, k: complex, error: float) -> bool:
    """Whether a typical leaf has more unknowns than equivalent points."""
    waves = np.median(points_for_waves(layout, k)[layout.tree.is_leaf])
    return bool(static_rank(error) + waves < layout.leaf)


class BlockPartition(NamedTuple):
    """Pairs of a test and a trial cluster, which together cover the matrix."""

    far: np.ndarray  # Applied through their equivalent points.
    expanded: np.ndarray  # Leaves whose entries are found through those points, and then stored.
    near: np.ndarray  # Leaves whose entries are found by quadrature.


def partition_blocks(x: Layout, y: Layout, k: complex, rank: float) -> BlockPartition:
    """The blocks between the test layout `x` and the trial layout `y`, given the static `rank`."""
    x_centres, x_radii = x.balls
    y_centres, y_radii = y.balls
    x_allowed, y_allowed = compressible(x, k), compressible(y, k)
    x_waves, y_waves = points_for_waves(x, k), points_for_waves(y, k)
    x_reach, y_reach = PROXY_RADIUS * x_radii, PROXY_RADIUS * y_radii

    def is_costly(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Whether the waves give a block far more pairs of equivalent points than it has entries."""
        pairs = (rank + x_waves[a]) * (rank + y_waves[b])
        has_many_waves = (x_waves[a] > x.leaf) | (y_waves[b] > y.leaf)
        return has_many_waves & (pairs > _EXPANSION_RATIO * x.tree.counts[a] * y.tree.counts[b])

    def is_far(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Whether each cluster lies outside the other's proxy sphere."""
        leaves = x.tree.is_leaf[a] & y.tree.is_leaf[b]
        allowed = x_allowed[a] & y_allowed[b] & (leaves | ~is_costly(a, b))
        distance = np.linalg.norm(x_centres[a] - y_centres[b], axis=1)
        far = allowed & (distance > np.maximum(x_reach[a] + y_radii[b], y_reach[b] + x_radii[a]))
        # Where the clusters' balls do not decide it, their elements are tested one by one.
        unsure = np.flatnonzero(allowed & ~far & (distance > np.maximum(x_reach[a], y_reach[b])))
        a, b = a[unsure], b[unsure]
        far[unsure] = x.outside(a, y_centres[b], y_reach[b]) & y.outside(b, x_centres[a], x_reach[a])
        return far

    # Clusters that cannot be compressed count as huge, so that they are split first.
    sizes = np.where(x_allowed, x_radii, 1e9 * x_radii), np.where(y_allowed, y_radii, 1e9 * y_radii)
    far, near = partition(x.tree, y.tree, sizes, is_far)
    costly = is_costly(*far.T)
    return BlockPartition(far[~costly], far[costly], near)


class H2FarField(FarField):
    """The plan of an H2-matrix. An image uses the mirrored skeleton of the trial functions."""

    def __init__(self, setup: OperatorSetup) -> None:
        setup = setup.precise_to(setup.far_error)
        super().__init__(setup)
        x, y = setup.layouts
        k = setup.reference_k
        rank = static_rank(setup.far_error)
        self.blocks = [partition_blocks(x, sources.layout, k, rank) for sources in setup.sources]
        self.near = [blocks.near for blocks in self.blocks]
        self.is_empty = not any(len(blocks.far) or len(blocks.expanded) for blocks in self.blocks)

        # The entries of the expanded blocks and of the interpolation maps, with empirical factors.
        expanded = np.concatenate([blocks.expanded for blocks in self.blocks])
        entries = 1.1 * (x.tree.counts[expanded[:, 0]] @ y.tree.counts[expanded[:, 1]])
        maps = 0.0
        for layout in (x, y):
            leaves = compressible(layout, k) & layout.tree.is_leaf
            maps += layout.size * rank * (1 + 2 * rank / layout.leaf)
            maps += 2 * layout.leaf * points_for_waves(layout, k)[leaves].sum()
        self.map_entries = maps / 2 if x is y else maps
        # The pairs of equivalent points in the far blocks. Only the list of their tiles is stored.
        far = np.concatenate([blocks.far for blocks in self.blocks])
        self.point_pairs = (rank + points_for_waves(x, k))[far[:, 0]] @ (rank + points_for_waves(y, k))[
            far[:, 1]
        ]
        listed = _BYTES_PER_LISTED_TILE * self.point_pairs / WIDTH**2
        self.stored_bytes = setup.entry_bytes * (entries + self.map_entries) + listed
        self.scratch_bytes = max(setup.entry_bytes * maps / 2, 3 * listed)

    def build(self) -> Operator:
        return H2Operator(self.setup, self.blocks)


def _skeletons(setup: OperatorSetup, blocks: Sequence[BlockPartition]) -> tuple[Skeleton, Skeleton]:
    """Those of the test and of the trial functions. One space shares one, with the test functionals first."""
    x, y = setup.layouts
    pairs = np.concatenate([kind for own in blocks for kind in (own.far, own.expanded)])
    functionals = np.array(setup.form.functionals(), complex)
    tests, trials = list(functionals[:, 0]), list(functionals[:, 1])
    build = partial(
        build_skeleton,
        k=setup.form.k,
        threshold=setup.far_error,
        dtype=setup.precision,
        reference_k=setup.reference_k,
    )
    if x is y:
        shared = build(x, pairs.ravel(), tests + trials)
        return shared, shared
    return build(x, pairs[:, 0], tests), build(y, pairs[:, 1], trials)


class Interactions:
    """The far blocks of one set of sources. Their entries are G between equivalent points."""

    def __init__(self, test: Skeleton, trial: Skeleton, pairs: np.ndarray, weight: float) -> None:
        self.test = test
        self.trial = trial
        self.weight = weight
        self._test_spans = test.spans[pairs[:, 0]]
        self._trial_spans = trial.spans[pairs[:, 1]]

    @cached_property
    def _forward(self) -> Pattern:
        return pattern(*cover(self._test_spans, self._trial_spans))

    @cached_property
    def _backward(self) -> Pattern:
        return pattern(*cover(self._trial_spans, self._test_spans))

    def add_fields(self, k: complex, charges: Vectors, fields: Vectors, transposed: bool) -> None:
        """Add the fields of `charges` at the points of the other side, without `weight`."""
        if transposed:
            steps, operands = self._backward, (self.trial.points, self.test.points, k)
        else:
            steps, operands = self._forward, (self.test.points, self.trial.points, k)
        add_in_parallel(products.green_product, steps, operands, charges, fields)


class H2Operator(TiledOperator):
    """The far blocks of an operator, applied as in a fast multipole method."""

    is_compressed = True

    def __init__(self, setup: OperatorSetup, blocks: Sequence[BlockPartition]) -> None:
        x, y = setup.layouts
        form = setup.form
        orders = x.tree.order, y.tree.order
        super().__init__(orders, setup.scale, setup.precision, form.is_real)
        self.setup = setup
        self._test, self._trial = _skeletons(setup, blocks)
        self.tile_counts = [self._test.tile_count, self._trial.tile_count]
        # For each term of the form, the number of its functional in the test and in the trial skeleton.
        count = len(form.functionals())
        first_trial = len(self._trial.maps) - count
        self._terms = [(term, first_trial + term) for term in range(count)]
        self._interactions: list[Interactions] = []
        self.expanded: list[StoredTiles] = []
        for sources, own in zip(setup.sources, blocks, strict=True):
            trial = self._trial
            for mirror in sources.mirrors:
                trial = trial.mirrored(mirror.in_units_of(y.unit))
            if len(own.far):
                self._interactions.append(Interactions(self._test, trial, own.far, sources.weight))
            if len(own.expanded):
                self.expanded.append(self._expand(own.expanded, trial, sources.weight))

    def _expand(self, pairs: np.ndarray, trial: Skeleton, weight: float) -> StoredTiles:
        """`weight` times the far blocks between `pairs` of leaves, multiplied out."""
        x, y = self.setup.layouts
        form, test = self.setup.form, self._test
        test_leaves, trial_leaves = pairs[np.lexsort(pairs.T[::-1])].T
        row_spans, column_spans = x.tile_spans[test_leaves], y.tile_spans[trial_leaves]
        rows, columns = cover(row_spans, column_spans)
        sizes = np.diff(row_spans)[:, 0] * np.diff(column_spans)[:, 0]
        tiles = zero_tiles(len(rows), self.precision)
        terms = []
        for (i, j), (_, functional) in zip(self._terms, form.functionals(), strict=True):
            maps = test.leaf_maps(test_leaves, i), trial.leaf_maps(trial_leaves, j)
            # For real k, the conjugate of a field is a field. So the real part of a real functional's map
            # interpolates as well as the whole does, at half the cost.
            parts = 1 if np.isreal([form.k, *functional]).all() else 2
            terms.append((np.column_stack([*maps, np.cumsum(sizes) - sizes]), parts))
        sides = test.points, test.tiles, trial.points, trial.tiles

        def fill(start: int, stop: int) -> None:
            scratch = zero_tiles(1 + y.leaf // WIDTH, self.precision)
            for blocks, parts in terms:
                products.expand(blocks[start:stop], *sides, form.k, parts, tiles, scratch[1:], scratch[0])

        in_parallel(fill, len(pairs), _BLOCKS_AT_ONCE)
        if weight != 1:
            tiles *= weight
        return StoredTiles(tiles, rows, columns)

    def add_product(self, x: Vectors, y: Vectors, transposed: bool) -> None:
        for tiles in self.expanded:
            tiles.add_product(x, y, transposed)
        if not self._interactions:
            return
        source, target = (self._test, self._trial) if transposed else (self._trial, self._test)
        for number, term in enumerate(self._terms):
            source_functional, target_functional = term if transposed else term[::-1]
            if number > 0:
                x.values[source.unknown_tiles :] = 0
                y.values[target.unknown_tiles :] = 0
            source.transfer(source_functional, x, upward=True)
            for interactions in self._interactions:
                charges = x
                if interactions.weight != 1:
                    charges = Vectors(x.values * self.precision.type(interactions.weight), x.nonzero)
                interactions.add_fields(self.setup.form.k, charges, y, transposed)
            target.transfer(target_functional, y, upward=False)

    def near_entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return np.zeros(len(rows))
