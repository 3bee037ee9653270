"""The near matrix: Galerkin entries between neighbouring clusters, by quadrature.

Close pairs of elements are integrated first, each by a rule of its own. All other pairs in the near blocks
get Gauss rules, one leaf of rows at a time.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._base.errors import BnmError
from .._base.resources import for_each_thread, in_parallel
from . import rules
from .clusters import Layout, partition
from .far_field import OperatorSetup
from .kernels import integrand, near_blocks, triangles
from .kernels.lanes import WIDTH
from .tiles import StoredTiles, TiledOperator, Vectors, aligned, ranges, whole_parts, zero_tiles

# A first guess at the close partners of an element. If there are more, the search runs a second time.
_CLOSE_PER_ELEMENT = 24
# The two sides of a thin wall nearly cancel, so close pairs are integrated this many times more exactly.
_THIN_WALL_MARGIN = 10
# The sizes of the tasks that threads share, large enough to hide the cost of a call.
_CLASSIFIED_AT_ONCE = 16384
_PAIRS_AT_ONCE = 256  # Of close pairs that do not touch.
_TERMS_AT_ONCE = 36_000_000  # For pairs that touch: quadrature points times entries of an element matrix.
# After a shared corner 0, 1 or 2, bempp-cl's singular rule takes this corner of the element.
_AFTER_SHARED_CORNER = np.array([1, 0, 1])
_NONE = np.empty(0, np.int64)

_Numbers = tuple[complex, ...]  # A `Form` as the kernels take it.


@dataclass(frozen=True)
class ClosePairs:
    """Pairs of elements too close for plain Gauss rules, sorted, as `triangles.classify` describes them."""

    pairs: np.ndarray
    shared: np.ndarray
    gaps: np.ndarray
    radii: np.ndarray  # Of the larger element.
    # If both sides have the same elements, the place of each pair with its elements exchanged; else empty.
    exchanged: np.ndarray


def _list_close(test: Layout, trial: Layout, separation: float) -> np.ndarray:
    """The sorted numbers (test element * trial elements + trial element) of the close pairs."""
    x, y = test.element_balls, trial.element_balls
    largest = max(test.elements.radii.max(), trial.elements.radii.max())

    def is_far(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        gap = np.linalg.norm(x.centres[a] - y.centres[b], axis=1) - x.radii[a] - y.radii[b]
        return gap > (separation - 1) * np.minimum(largest, np.maximum(x.radii[a], y.radii[b]))

    leaves = partition(test.element_tree, trial.element_tree, (x.radii, y.radii), is_far)[1]
    blocks = np.hstack([test.element_tree.spans[leaves[:, 0]], trial.element_tree.spans[leaves[:, 1]]])
    count = _CLOSE_PER_ELEMENT * len(test.dofs)
    while True:
        keys = np.empty(count, np.int64)
        count = triangles.list_close(test.elements, trial.elements, blocks, separation, keys)
        if count <= len(keys):
            return np.sort(keys[:count])


def find_close(test: Layout, trial: Layout, same_points: bool, separation: float = rules.CLOSE) -> ClosePairs:
    """The close pairs. Elements of two different meshes touch where their corners coincide."""
    keys = _list_close(test, trial, separation)
    pairs = np.empty((len(keys), 6), np.int32)
    pairs[:, 0], pairs[:, 1] = np.divmod(keys, len(trial.dofs))

    test_ids, trial_ids = test.corners, trial.corners
    if not same_points:
        corners = np.concatenate([test.elements.nodes[:, :3], trial.elements.nodes[:, :3]]).reshape(-1, 3)
        ids = np.unique(np.round(corners, 8) + 0.0, axis=0, return_inverse=True)[1].reshape(-1, 3)
        test_ids, trial_ids = np.split(ids, [len(test_ids)])
    shared = np.empty(len(keys), np.int64)
    gaps = np.empty(len(keys))

    def classify(start: int, stop: int) -> None:
        parts = pairs[start:stop], shared[start:stop], gaps[start:stop]
        triangles.classify(test.elements, test_ids, trial.elements, trial_ids, *parts)

    in_parallel(classify, len(keys), _CLASSIFIED_AT_ONCE)
    radii = np.maximum(test.elements.radii[pairs[:, 0]], trial.elements.radii[pairs[:, 1]])
    exchanged = _NONE
    x, y = test.elements, trial.elements
    if np.array_equal(x.nodes, y.nodes) and np.array_equal(x.signs, y.signs):
        exchanged_keys = pairs[:, 1].astype(np.int64) * len(trial.dofs) + pairs[:, 0]
        places = np.argsort(exchanged_keys)
        if np.array_equal(exchanged_keys[places], keys):
            exchanged = places
    return ClosePairs(pairs, shared, gaps, radii, exchanged)


def _scratch(gauss: rules.GaussRules, rows: int = 0, elements: int = 0) -> near_blocks.Scratch:
    """For one thread. `fill_rows` also needs room for a leaf's `rows` and its test `elements`."""
    nodes = gauss.table.shape[2]
    points = max(16, gauss.starts[-1] - gauss.starts[-2])

    def lanes(*shape: int) -> np.ndarray:
        return aligned((*shape, WIDTH), gauss.table.dtype)

    # Idle lanes still compute, so they start on two harmless triangles.
    test_nodes, trial_nodes = lanes(nodes, 3), lanes(nodes, 3)
    test_nodes[1, 0] = test_nodes[2, 1] = trial_nodes[1, 0] = trial_nodes[2, 1] = 1
    trial_nodes[:, 2] = 1
    return near_blocks.Scratch(
        test_nodes,
        trial_nodes,
        lanes=lanes(1, near_blocks.LANE_ROWS),
        test=lanes(points, integrand.POINT_ROWS),
        trial=lanes(max(points, gauss.starts[-1]), integrand.POINT_ROWS),
        points=lanes(points, 12),
        pairs=lanes(points * max(points, 2 * nodes), 4),
        function=np.empty((points, 4), gauss.table.dtype),
        matrices=lanes(nodes, nodes, 2),
        exchanges=lanes(nodes, nodes, 2),
        half_restricted=lanes(nodes, nodes, 2),
        restrictions=lanes(2, nodes, nodes),
        pieces=np.empty((near_blocks.DEPTH + 2, 2, 3, 2)),
        depths=np.empty(near_blocks.DEPTH + 2, np.int64),
        shapes=np.empty((3, nodes)),
        lane_pairs=np.empty(WIDTH, np.int64),
        sums=lanes(nodes, rows, 2),
        tile=lanes(WIDTH, 2),
        cursors=np.empty(elements, np.int64),
        is_placed=np.empty(len(gauss.radii), bool),
    )


def touching_as_in_bempp(close: ClosePairs) -> ClosePairs:
    """The pairs that share a corner, with their corners in the order in which bempp-cl's rules take them."""
    touching = close.shared > 0
    pairs, shared = close.pairs[touching], close.shared[touching]
    pairs[shared == 3, 2:] = 0, 1, 0, 1
    falling = (shared == 2) & (pairs[:, 4] > pairs[:, 5])  # Along a shared edge, the trial corners must rise.
    pairs[falling, 2:] = pairs[falling][:, [3, 2, 5, 4]]
    pairs[shared == 1, 3::2] = _AFTER_SHARED_CORNER[pairs[shared == 1, 2::2]]
    return ClosePairs(pairs, shared, close.gaps[touching], close.radii[touching], _NONE)


def _gauss_rules(setup: OperatorSetup, error: float) -> rules.GaussRules:
    """The fixed rule if there is one, and else the rules for the side with the largest element."""
    coarser = max(setup.layouts, key=lambda side: side.elements.radii.max())
    if setup.orders:
        return rules.fixed_rule(coarser.order, setup.orders[0], setup.precision)
    return coarser.gauss_rules(setup.reference_k, error, setup.precision, rules.CLOSE)


class _Task(NamedTuple):
    """Close pairs that share a rule."""

    chosen: np.ndarray
    rule: rules.PairRule
    clearance: float  # These two are as in `near_blocks.fill_pairs`.
    exchanged: np.ndarray


def _close_tasks(setup: OperatorSetup, close: ClosePairs, gauss: rules.GaussRules) -> Iterator[_Task]:
    """Sort the close pairs by the rule that they need, into pieces of work for one thread."""
    test, orders, error = setup.targets, setup.orders, setup.near_error
    if orders:
        radials = angulars = np.full(len(close.shared), orders[1])
    else:
        phases = abs(setup.reference_k) * close.radii + test.bend
        radials = rules.radial_orders(test.order, phases, error)
        angulars = rules.angular_orders(close.shared, close.gaps, radials, error)
    # For a pair that does not touch, the number of its Gauss rule takes the radial order's place.
    touching = close.shared > 0
    radials = np.where(touching, radials, rules.piece_rule_numbers(gauss, close.radii))
    angulars = np.where(touching, angulars, 0)
    shape = 4, radials.max(initial=0) + 1, angulars.max(initial=0) + 1
    kinds = np.ravel_multi_index((close.shared, radials, angulars), shape)
    # Of a pair and the same pair exchanged, only the first is integrated.
    is_first = np.ones(len(kinds), bool)
    if len(close.exchanged):
        is_first = (close.pairs[:, 0] < close.pairs[:, 1]) | (close.shared == 3)
    for kind in np.flatnonzero(np.bincount(kinds[is_first])):
        shared, radial, angular = map(int, np.unravel_index(kind, shape))
        if shared:
            rule = rules.touching_rule(
                test.order, shared, None if orders else radial, angular, gauss.table.dtype
            )
            clearance = 0.0
            terms = len(rule.trial_weights) * test.dofs.shape[1] ** 2
            step = WIDTH * max(1, _TERMS_AT_ONCE // (terms * WIDTH))
        else:
            rule, clearance = rules.piece_rule(gauss, radial)
            step = _PAIRS_AT_ONCE
        chosen = np.flatnonzero((kinds == kind) & is_first)
        exchanged = _NONE if shared == 3 else close.exchanged
        for start in range(0, len(chosen), step):
            yield _Task(chosen[start : start + step], rule, clearance, exchanged)


def _close_matrices(setup: OperatorSetup, trial: Layout, close: ClosePairs, form: _Numbers) -> np.ndarray:
    """The element matrix of each close pair: (pairs, nodes, nodes)."""
    test, dtype = setup.targets, setup.precision
    gauss = _gauss_rules(setup, setup.near_error / _THIN_WALL_MARGIN)
    tasks = list(_close_tasks(setup, close, gauss))
    nodes = test.dofs.shape[1]
    matrices = np.zeros((len(close.pairs), nodes, nodes), np.result_type(dtype, np.complex64))
    work = for_each_thread(lambda: _scratch(gauss))

    def run(number: int, _: int) -> None:
        chosen, rule, clearance, exchanged = tasks[number]
        arguments = test.elements, trial.elements, close.pairs, chosen, tuple(rule), clearance, exchanged
        unresolved = near_blocks.fill_pairs(*arguments, form, work(), matrices)
        if unresolved >= 0:
            centre = test.elements.centres[close.pairs[unresolved, 0]] * test.unit
            raise BnmError(
                f"Elements near ({', '.join(f'{x:.4g}' for x in centre)}) m share no point but are closer "
                "than about 1/300 of their size, which is too close to integrate; join the surfaces there, "
                "widen the gap, or refine the mesh around it."
            )

    in_parallel(run, len(tasks), 1)
    return matrices


def _by_rule(elements: np.ndarray, wave_rules: np.ndarray) -> list[np.ndarray]:
    """Sorted groups of `elements` that need the same rule, since all lanes take their largest element's.

    A group fills its last lanes from the next group, whose elements are smaller.
    """
    own = wave_rules[elements]
    if own.min() == own.max():
        return [elements]
    order = np.argsort(-own, kind="stable")
    cuts = WIDTH * whole_parts(1 + np.flatnonzero(np.diff(own[order])), WIDTH)
    return [np.sort(group) for group in np.split(elements[order], cuts) if len(group)]


def _near_tiles(
    setup: OperatorSetup, trial: Layout, close: ClosePairs, leaves: np.ndarray, form: _Numbers
) -> StoredTiles:
    """The blocks between the pairs of `leaves`. `trial` is the layout of one of the sources."""
    test, dtype = setup.targets, setup.precision
    gauss = _gauss_rules(setup, setup.near_error)
    finished = (
        np.searchsorted(close.pairs[:, 0], np.arange(len(test.dofs) + 1)),
        np.ascontiguousarray(close.pairs[:, 1]),
        _close_matrices(setup, trial, close, form),
    )
    row_spans, column_spans = test.tile_spans[leaves[:, 0]], trial.tile_spans[leaves[:, 1]]
    order = np.lexsort((column_spans[:, 0], row_spans[:, 0]))
    row_spans, column_spans = row_spans[order], column_spans[order]
    first_blocks = np.append(np.flatnonzero(np.diff(row_spans[:, 0], prepend=-1)), len(order))
    first_tiles = np.cumsum(np.append(0, np.diff(row_spans)[:, 0] * np.diff(column_spans)[:, 0]))
    tiles = zero_tiles(first_tiles[-1], dtype)
    rows, columns = np.empty((2, len(tiles)), np.int64)
    work = for_each_thread(lambda: _scratch(gauss, test.leaf, len(test.dofs)))
    wave_rules = np.searchsorted(gauss.radii, trial.elements.radii)

    def fill_leaf(number: int, _: int) -> None:
        """All blocks in the rows of one test leaf."""
        first, last = first_blocks[number : number + 2]
        top, bottom = row_spans[first]
        own = slice(first_tiles[first], first_tiles[last])
        across = ranges(*column_spans[first:last].T)
        rows[own] = np.repeat(np.arange(top, bottom), len(across))
        columns[own] = np.tile(across, bottom - top)
        tests, test_rows = test.rows(top * WIDTH // test.leaf)
        trials = trial.support(column_spans[first:last, 0] * WIDTH // trial.leaf)
        # Unknowns outside the blocks, and the absent one in the extra last tile, get negative columns.
        starts = np.full(trial.size // WIDTH + 2, -WIDTH)
        starts[across] = np.arange(len(across)) * WIDTH
        packs = whole_parts(len(tests), WIDTH)
        placed = aligned((packs, len(gauss.table), integrand.POINT_ROWS, WIDTH), dtype)
        out = tiles[own].reshape(bottom - top, -1, 2, WIDTH)
        for group in _by_rule(trials, wave_rules):
            slots = trial.slots[group]
            places = starts[slots // WIDTH] + slots % WIDTH
            sides = test.elements, tests, test_rows, trial.elements, group, places
            near_blocks.fill_rows(*sides, finished, gauss, form, work(), placed, out)

    in_parallel(fill_leaf, len(first_blocks) - 1, 1)
    return StoredTiles(tiles, rows, columns)


def near_bytes(setup: OperatorSetup, near: Sequence[np.ndarray]) -> tuple[float, float]:
    """The memory of a `NearMatrix`, and the further memory that building it takes."""
    x, y = setup.layouts
    leaves = np.concatenate(near)
    entries = x.tree.counts[leaves[:, 0]] @ y.tree.counts[leaves[:, 1]]
    close_entries = (_CLOSE_PER_ELEMENT + 1) * x.dofs.size * x.dofs.shape[1]
    # A tenth is added for the tiles' indices and for their unused rows.
    return 1.1 * entries * setup.entry_bytes, close_entries * setup.entry_bytes


class NearMatrix(TiledOperator):
    """The blocks between the pairs of leaves in `near`, which has an array for each of the sources."""

    def __init__(self, setup: OperatorSetup, near: Sequence[np.ndarray]) -> None:
        x, y = setup.layouts
        test, form = setup.test, setup.form
        super().__init__((x.tree.order, y.tree.order), setup.scale, setup.precision, form.is_real)
        same_points = test.points is setup.trial.points
        self.stored: list[StoredTiles] = []
        for sources, leaves in zip(setup.sources, near, strict=True):
            close = test.cached(
                ("close", x, sources.layout), partial(find_close, x, sources.layout, same_points)
            )
            if setup.orders:
                close = touching_as_in_bempp(close)
            numbers = complex(form.k), *(complex(sources.weight * weight) for weight in form[1:])
            self.stored.append(_near_tiles(setup, sources.layout, close, leaves, numbers))

    def add_product(self, x: Vectors, y: Vectors, transposed: bool) -> None:
        for tiles in self.stored:
            tiles.add_product(x, y, transposed)

    def near_entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        row_places, column_places = map(np.argsort, self.orders)
        parts = [tiles.entries(row_places[rows], column_places[columns]) for tiles in self.stored]
        entries = self.scale * np.sum(parts, axis=0)
        return entries if self.dtype.kind == "c" else entries.real

    def add_entries(self, out: np.ndarray, weight: complex) -> None:
        """Copy the tiles, one row of them at a time."""
        column_places = np.argsort(self.orders[1])
        for row in range(self.tile_counts[0]):
            strip = np.zeros((WIDTH, self.tile_counts[1], WIDTH), self.dtype)
            for tiles in self.stored:
                tiles.add_strip(row, strip)
            unknowns = self.orders[0][row * WIDTH : (row + 1) * WIDTH]
            entries = strip.reshape(WIDTH, -1)[: len(unknowns)].take(column_places, axis=1)
            out[unknowns] += weight * self.scale * entries
