"""The near field: Galerkin matrix entries between neighbouring clusters, by quadrature."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._base.errors import warn
from ..._base.resources import for_each_thread, in_parallel
from ..compression.clusters import partition, ranges
from ..compression.layout import Layout, aligned
from ..form import Form
from ..kernels import integrand, neighbours, regular, singular
from ..kernels.lanes import WIDTH
from . import rules, selection

# A first guess at the close partners of an element. With more, the search runs a second time.
_CLOSE_PER_ELEMENT = 24
# The sizes of the tasks that threads share, large enough to hide the cost of a call: pairs to classify,
# pairs that do not touch, and quadrature points of touching flat pairs.
_CLASSIFIED_AT_ONCE, _PAIRS_AT_ONCE, _POINTS_AT_ONCE = 16384, 256, 4_000_000
# The two sides of a thin wall nearly cancel, so close pairs are integrated this many times more exactly.
_THIN_WALL_MARGIN = 10


@dataclass(frozen=True)
class ClosePairs:
    """Pairs of elements too close for plain Gauss rules, sorted, as `neighbours.classify` describes them."""

    pairs: np.ndarray
    shared: np.ndarray
    gaps: np.ndarray
    radii: np.ndarray  # Of the larger element.


def find_close(test: Layout, trial: Layout, same_points: bool) -> ClosePairs:
    """The close pairs. Elements of two meshes touch where their corners coincide."""
    (x, r), (y, s) = test.element_balls, trial.element_balls
    margin = (selection.CLOSE - 1) * max(test.elements.radii.max(), trial.elements.radii.max())

    def is_far(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        gap = np.linalg.norm(x[a] - y[b], axis=1) - r[a] - s[b]
        return gap > np.minimum(margin, (selection.CLOSE - 1) * np.maximum(r[a], s[b]))

    leaves = partition(test.element_tree, trial.element_tree, (r, s), is_far)[1]
    blocks = np.hstack([test.element_tree.spans[leaves[:, 0]], trial.element_tree.spans[leaves[:, 1]]])
    keys, count = np.empty(0, np.int64), _CLOSE_PER_ELEMENT * len(test.dofs)
    while count > len(keys):
        keys = np.empty(count, np.int64)
        count = neighbours.list_close(test.elements, trial.elements, blocks, selection.CLOSE, keys)
    pairs = np.empty((count, 6), np.int32)
    pairs[:, 0], pairs[:, 1] = np.divmod(np.sort(keys[:count]), len(trial.dofs))

    x_ids, y_ids = test.corners, trial.corners
    if not same_points:
        corners = np.concatenate([test.elements.nodes[:, :3], trial.elements.nodes[:, :3]]).reshape(-1, 3)
        ids = np.unique(np.round(corners, 8) + 0.0, axis=0, return_inverse=True)[1].reshape(-1, 3)
        x_ids, y_ids = ids[: len(x_ids)], ids[len(x_ids) :]
    shared, gaps = np.empty(count, np.int64), np.empty(count)

    def classify(start: int, stop: int) -> None:
        parts = pairs[start:stop], shared[start:stop], gaps[start:stop]
        neighbours.classify(test.elements, x_ids, trial.elements, y_ids, *parts)

    in_parallel(classify, count, _CLASSIFIED_AT_ONCE)
    radii = np.maximum(test.elements.radii[pairs[:, 0]], trial.elements.radii[pairs[:, 1]])
    return ClosePairs(pairs, shared, gaps, radii)


class _Work(NamedTuple):
    """One thread's scratch arrays."""

    test_nodes: np.ndarray
    trial_nodes: np.ndarray
    balls: np.ndarray
    test: np.ndarray
    trial: np.ndarray
    pair: np.ndarray
    half_restricted: np.ndarray
    inner: tuple[np.ndarray, np.ndarray]
    sums: np.ndarray
    tile: np.ndarray
    cursors: np.ndarray
    ready: np.ndarray
    shapes: np.ndarray
    restrictions: np.ndarray
    pieces: np.ndarray
    depths: np.ndarray


def _work(gauss: selection.GaussRules, rows: int = 0, elements: int = WIDTH) -> _Work:
    nodes, points = gauss.table.shape[2], max(16, gauss.starts[-1] - gauss.starts[-2])

    def lanes(*shape: int) -> np.ndarray:
        return aligned((*shape, WIDTH), gauss.table.dtype)

    # Idle lanes still compute, so they start on two harmless triangles.
    test_nodes, trial_nodes = lanes(nodes, 3), lanes(nodes, 3)
    test_nodes[1, 0] = test_nodes[2, 1] = trial_nodes[1, 0] = trial_nodes[2, 1] = 1
    trial_nodes[:, 2] = 1
    return _Work(
        test_nodes,
        trial_nodes,
        balls=lanes(1, 6),
        test=lanes(points, integrand.POINT_ROWS),
        trial=lanes(max(points, gauss.starts[-1]), integrand.POINT_ROWS),
        pair=lanes(nodes, nodes, 2),
        half_restricted=lanes(nodes, nodes, 2),
        inner=(lanes(points, 11), lanes(points**2, 3) if nodes == 3 else lanes(points * nodes, 6)),
        sums=lanes(nodes, rows, 2),
        tile=lanes(WIDTH, 2),
        cursors=np.empty(elements, np.int64),
        ready=np.empty(len(gauss.radii), bool),
        shapes=np.empty((3, nodes)),
        restrictions=lanes(2, nodes, nodes),
        pieces=np.empty((singular.DEPTH + 2, 2, 3, 2)),
        depths=np.empty(singular.DEPTH + 2, np.int64),
    )


def _coarser(test: Layout, trial: Layout) -> Layout:
    return max(test, trial, key=lambda side: side.elements.radii.max())


def _close_matrices(
    test: Layout, trial: Layout, close: ClosePairs, form: tuple[complex, ...], error: float, dtype: Any
) -> np.ndarray:
    order, nodes, coarser = test.order, test.dofs.shape[1], _coarser(test, trial)
    gauss = selection.gauss_rules(coarser, form[0], error / _THIN_WALL_MARGIN, dtype)
    radials = selection.radial_orders(order, abs(form[0]) * close.radii + test.bend, error)
    angulars = selection.angular_orders(close.shared, close.gaps, radials, error)
    # Pairs of one kind share a rule. For those that do not touch, its number takes the radial order's place.
    touching = close.shared > 0
    radials = np.where(touching, radials, selection.piece_rules(gauss, close.radii))
    shape = 4, radials.max(initial=0) + 1, angulars.max(initial=0) + 1
    kinds = np.ravel_multi_index((close.shared, radials, angulars * touching), shape)
    jobs: list[tuple[np.ndarray, Any, float]] = []
    for kind in np.flatnonzero(np.bincount(kinds)):
        shared, radial, angular = map(int, np.unravel_index(kind, shape))
        rule, clearance = (
            (rules.touching_rule(order, shared, radial, angular, dtype), 0.0)
            if shared
            else selection.piece_rule(gauss, radial)
        )
        step = (
            WIDTH * max(1, _POINTS_AT_ONCE // (len(rule[1]) * nodes**2 * WIDTH // 9))
            if shared
            else _PAIRS_AT_ONCE
        )
        chosen = np.flatnonzero(kinds == kind)
        jobs += [(chosen[i : i + step], rule, clearance) for i in range(0, len(chosen), step)]
    matrices = np.zeros((len(kinds), nodes, nodes), np.result_type(dtype, np.complex64))
    unresolved, work = [-1], for_each_thread(lambda: _work(gauss))

    def run(job: int, _: int) -> None:
        arguments = test.elements, trial.elements, close.pairs, *jobs[job], form, work(), matrices
        unresolved.append(singular.fill_pairs(*arguments))

    in_parallel(run, len(jobs), 1)
    if max(unresolved) >= 0:
        where = ", ".join(
            f"{x:.4g}" for x in test.elements.centres[close.pairs[max(unresolved), 0]] * test.unit
        )
        warn(
            f"Elements near ({where}) m share no point but are closer than about 1/300 of their size, so "
            "their integrals may be inexact; join the surfaces there, or refine the mesh around the gap."
        )
    return matrices


def _by_rule(elements: np.ndarray, wave_rules: np.ndarray) -> list[np.ndarray]:
    """Sorted groups of `elements` that need the same rule, since lanes take that of their largest element.

    A group fills its last lanes from the next, whose elements are smaller.
    """
    own = wave_rules[elements]
    if own.min() == own.max():
        return [elements]
    order = np.argsort(-own, kind="stable")
    cuts = -(-(1 + np.flatnonzero(np.diff(own[order]))) // WIDTH) * WIDTH
    return [np.sort(group) for group in np.split(elements[order], cuts) if len(group)]


def near_tiles(
    test: Layout, trial: Layout, close: ClosePairs, leaves: np.ndarray, form: Form, error: float, dtype: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The tiles of the blocks between the pairs of `leaves`, with each tile's row and column."""
    gauss = selection.gauss_rules(_coarser(test, trial), form.k, error, dtype)
    numbers = tuple(complex(number) for number in form)
    finished = (
        np.searchsorted(close.pairs[:, 0], np.arange(len(test.dofs) + 1)),
        np.ascontiguousarray(close.pairs[:, 1]),
        _close_matrices(test, trial, close, numbers, error, dtype),
    )
    row_spans, column_spans = test.tree.spans[leaves[:, 0]], trial.tree.spans[leaves[:, 1]]
    order = np.lexsort((column_spans[:, 0], row_spans[:, 0]))
    row_spans, column_spans = (-(-spans[order] // WIDTH) for spans in (row_spans, column_spans))
    firsts = np.append(np.flatnonzero(np.diff(row_spans[:, 0], prepend=-1)), len(order))
    ends = np.cumsum(np.append(0, np.diff(row_spans)[:, 0] * np.diff(column_spans)[:, 0]))
    tiles = aligned((ends[-1], WIDTH, 2, WIDTH), dtype)
    rows, columns = np.empty((2, ends[-1]), np.int64)

    work = for_each_thread(lambda: _work(gauss, test.leaf, len(test.dofs)))
    wave_rules = np.searchsorted(gauss.radii, trial.elements.radii)

    def fill(leaf: int, _: int) -> None:
        first, last = firsts[leaf : leaf + 2]
        (top, bottom), own = row_spans[first], slice(ends[first], ends[last])
        across = ranges(*column_spans[first:last].T)
        rows[own] = np.repeat(np.arange(top, bottom), len(across))
        columns[own].reshape(bottom - top, -1)[:] = across
        tests, test_rows = test.rows(top * WIDTH // test.leaf)
        trials = trial.support(column_spans[first:last, 0] * WIDTH // trial.leaf)
        # Unknowns outside the block, and the absent one in the extra last tile, map to negative columns.
        starts = np.full(len(trial.positions) // WIDTH + 2, -WIDTH)
        starts[across] = np.arange(len(across)) * WIDTH
        placed = aligned((-(-len(tests) // WIDTH), len(gauss.table), integrand.POINT_ROWS, WIDTH), dtype)
        out = tiles[own].reshape(bottom - top, -1, 2, WIDTH)
        for group in _by_rule(trials, wave_rules):
            slots = trial.slots[group]
            places = starts[slots // WIDTH] + slots % WIDTH
            sides = test.elements, tests, test_rows, trial.elements, group, places
            regular.fill_rows(*sides, finished, gauss, numbers, work(), placed, out)

    in_parallel(fill, len(firsts) - 1, 1)
    return tiles, rows, columns
