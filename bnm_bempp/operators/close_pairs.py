"""Find the pairs of elements that are too close for plain Gauss rules, and integrate them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import BnmError
from .._base.resources import for_each_thread, in_parallel, thread_count
from ..mesh.geometry import lagrange
from . import rules
from .clusters import Layout, partition
from .far_field import OperatorSetup
from .kernels import close_pairs, placing, triangles
from .kernels.integrand import Integrand
from .kernels.lanes import WIDTH
from .tiles import StoredTiles, aligned

# A first guess at the close partners of an element. If there are more, the search runs a second time.
_CLOSE_PER_ELEMENT = 24
# The two sides of a thin wall nearly cancel, so close pairs are integrated this many times more exactly.
_THIN_WALL_MARGIN = 10
# Along the radial directions of a Duffy rule, an element's bend counts as this much of a wave's phase.
_BEND_PHASE = 0.3
_PHASE_SHARES = np.array([1, 1, 0.85, 0.65])  # Elements that share more corners span less of a wave.
# Slivers need rare rules with very many points. So few pairs with one angular order all share one rule.
_SMALL_FAMILY = 8 * WIDTH
# The sizes of the tasks that threads share, large enough to hide the cost of a call.
_CLASSIFIED_AT_ONCE = 16384
_PAIRS_AT_ONCE = 256  # Of close pairs that do not touch.
_TERMS_AT_ONCE = 4_000_000  # For pairs that touch: quadrature points times entries of an element matrix.
_ENTRIES_AT_ONCE = 300_000  # Element matrices are kept until they have about this many entries together.
# After a shared corner 0, 1 or 2, bempp-cl's singular rule takes this corner of the element.
_AFTER_SHARED_CORNER = np.array([1, 0, 1])


@dataclass(frozen=True)
class ClosePairs:
    """Pairs of elements too close for plain Gauss rules, sorted, as `triangles.classify` describes them."""

    pairs: np.ndarray
    shared: np.ndarray
    gaps: np.ndarray
    radii: np.ndarray  # Of the larger element.
    is_symmetric: bool  # Whether both sides have the same elements, so that each pair also comes exchanged.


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
    x, y = test.elements, trial.elements
    is_symmetric = np.array_equal(x.nodes, y.nodes) and np.array_equal(x.signs, y.signs)
    is_symmetric = is_symmetric and np.array_equal(test_ids, trial_ids)
    # These are kept with the mesh, and only choose rules, so they are stored in few bytes.
    return ClosePairs(
        pairs, shared.astype(np.int8), gaps.astype(np.float32), radii.astype(np.float32), is_symmetric
    )


def touching_as_in_bempp(close: ClosePairs) -> ClosePairs:
    """The pairs that share a corner, with their corners in the order in which bempp-cl's rules take them."""
    touching = close.shared > 0
    pairs, shared = close.pairs[touching], close.shared[touching]
    pairs[shared == 3, 2:] = 0, 1, 0, 1
    falling = (shared == 2) & (pairs[:, 4] > pairs[:, 5])  # Along a shared edge, the trial corners must rise.
    pairs[falling, 2:] = pairs[falling][:, [3, 2, 5, 4]]
    pairs[shared == 1, 3::2] = _AFTER_SHARED_CORNER[pairs[shared == 1, 2::2]]
    return ClosePairs(pairs, shared, close.gaps[touching], close.radii[touching], False)


@cache
def _rotations(order: int) -> np.ndarray:
    """(3, 3, nodes): the order of an element's nodes, if it starts with two of its corners."""
    lattice = lagrange.lattice(2, order)
    found = np.zeros((3, 3, len(lattice)), np.int64)
    for corners in permutations(range(3)):
        found[corners[:2]] = (lattice[:, None] == lattice[:, corners]).all(axis=2).argmax(axis=1)
    return found


def _scratch(order: int, gauss: rules.GaussRules) -> close_pairs.Scratch:
    nodes = gauss.table.shape[2]
    points = max(16, gauss.starts[-1] - gauss.starts[-2])

    def lanes(*shape: int) -> np.ndarray:
        return aligned((*shape, WIDTH), gauss.table.dtype)

    # Idle lanes still compute, so they start on two harmless triangles.
    positions = lanes(2, nodes, 3)
    positions[:, :, :2] = lagrange.nodes(2, order)[..., None]
    positions[1, :, 2] = 1
    return close_pairs.Scratch(
        nodes=positions,
        signs=lanes(2),
        test=lanes(points, placing.POINT_ROWS),
        trial=lanes(points, placing.POINT_ROWS),
        factors=lanes(points, 12),
        sums=lanes(2 * nodes * points, 4),
        matrices=lanes(nodes, nodes, 2),
        exchanges=lanes(nodes, nodes, 2),
        half_restricted=lanes(nodes, nodes, 2),
        restrictions=lanes(2, nodes, nodes),
        rotations=_rotations(order),
        pieces=np.empty((close_pairs.DEPTH + 2, 2, 3, 2)),
        depths=np.empty(close_pairs.DEPTH + 2, np.int64),
        shapes=np.empty((3, nodes)),
        lane_pairs=np.empty(WIDTH, np.int64),
    )


class _Task(NamedTuple):
    """Close pairs that share a rule."""

    chosen: np.ndarray
    # It gives the rule, and the clearance of `close_pairs.fill_pairs`. Threads call it, since some are slow.
    rule: Callable[[], tuple[rules.PairRule, float]]


def _touching_rule(*arguments: Any) -> tuple[rules.PairRule, float]:
    return rules.touching_rule(*arguments), 0.0


def _pooled(radials: np.ndarray, families: np.ndarray) -> np.ndarray:
    """The `radials`, raised to the highest in each small family, whose pairs would not fill several rules."""
    highest = np.zeros(families.max(initial=0) + 1, radials.dtype)
    np.maximum.at(highest, families, radials)
    return np.where(np.bincount(families)[families] <= _SMALL_FAMILY, highest[families], radials)


def _close_tasks(setup: OperatorSetup, close: ClosePairs, gauss: rules.GaussRules) -> Iterator[_Task]:
    """Sort the close pairs by the rule that they need, into pieces of work for one thread."""
    test, orders, error = setup.targets, setup.orders, setup.near_error
    if orders:
        radials = angulars = np.full(len(close.shared), orders[1])
    else:
        phases = (abs(setup.reference_k) * close.radii + _BEND_PHASE * test.bend) * _PHASE_SHARES[
            close.shared
        ]
        radials = rules.radial_orders(test.order, phases, error)
        angulars = rules.angular_orders(close.shared, close.gaps, radials, error, test.order)
    # For a pair that does not touch, the number of its Gauss rule takes the radial order's place.
    touching = close.shared > 0
    radials = _pooled(radials, 4 * angulars + close.shared)
    radials = np.where(touching, radials, rules.piece_rule_numbers(gauss, close.radii))
    angulars = np.where(touching, angulars, 0)
    # An element with itself is its own exchange, and needs half a rule. The two sides of a screen need all.
    halves = close.is_symmetric & (close.pairs[:, 0] == close.pairs[:, 1])
    shape = 4, radials.max(initial=0) + 1, angulars.max(initial=0) + 1, 2
    kinds = np.ravel_multi_index((close.shared, radials, angulars, halves), shape)
    # Of a pair and the same pair exchanged, only the first is integrated.
    is_first = close.pairs[:, 0] <= close.pairs[:, 1] if close.is_symmetric else np.ones(len(kinds), bool)
    for kind in np.flatnonzero(np.bincount(kinds[is_first])):
        shared, radial, angular, is_half = map(int, np.unravel_index(kind, shape))
        if shared:
            counts = None if orders else radial, angular
            rule = partial(_touching_rule, test.order, shared, *counts, gauss.table.dtype, bool(is_half))
            terms = rules.duffy_size(shared, radial, angular) * test.dofs.shape[1] ** 2
            step = WIDTH * max(1, _TERMS_AT_ONCE // (terms * WIDTH))
        else:
            rule = partial(rules.piece_rule, gauss, radial)
            step = _PAIRS_AT_ONCE
        chosen = np.flatnonzero((kinds == kind) & is_first)
        for start in range(0, len(chosen), step):
            yield _Task(chosen[start : start + step], rule)


def _batches(tasks: Iterator[_Task], size: int) -> Iterator[list[_Task]]:
    """Consecutive tasks that have about `size` pairs together."""
    batch: list[_Task] = []
    count = 0
    for task in tasks:
        batch.append(task)
        count += len(task.chosen)
        if count >= size:
            yield batch
            batch, count = [], 0
    if batch:
        yield batch


def add_close_pairs(
    setup: OperatorSetup, trial: Layout, close: ClosePairs, form: Integrand, out: StoredTiles
) -> None:
    """Add the integrals of G on the `close` pairs to those entries that `out` holds. Its tiles are sorted."""
    test = setup.targets
    gauss = setup.gauss_rules(setup.reference_k, setup.near_error / _THIN_WALL_MARGIN)
    nodes = test.dofs.shape[1]
    kinds = 2 if close.is_symmetric and form.double != form.adjoint else 1
    pattern = np.searchsorted(out.rows, np.arange(test.size // WIDTH + 2)), out.columns
    work = for_each_thread(lambda: _scratch(test.order, gauss))
    shares = 1 << (thread_count() - 1).bit_length()

    def integrate(batch: list[_Task], starts: np.ndarray, arrays: Any, number: int, _: int) -> None:
        pairs, matrices = (array[starts[number] : starts[number + 1]] for array in arrays)
        rule, clearance = batch[number].rule()
        unresolved = close_pairs.fill_pairs(
            test.elements, trial.elements, pairs, tuple(rule), clearance, form, work(), matrices
        )
        if unresolved >= 0:
            centre = test.elements.centres[pairs[unresolved, 0]] * test.unit
            raise BnmError(
                f"Elements near ({', '.join(f'{x:.4g}' for x in centre)}) m share no point but are closer "
                "than about 1/300 of their size, which is too close to integrate; join the surfaces there, "
                "widen the gap, or refine the mesh around it."
            )

    def add(arrays: Any, share: int, _: int) -> None:
        given = (test.slots, trial.slots), form, close.is_symmetric, (share, shares - 1)
        close_pairs.add_to_tiles(*arrays, *given, pattern, np.full((8, 8, 3), -1), out.values)

    for batch in _batches(_close_tasks(setup, close, gauss), _ENTRIES_AT_ONCE // nodes**2):
        starts = np.cumsum([0, *(len(task.chosen) for task in batch)])
        pairs = close.pairs[np.concatenate([task.chosen for task in batch])]
        arrays = pairs, np.zeros((len(pairs), kinds, nodes, nodes, 2), setup.precision)
        in_parallel(partial(integrate, batch, starts, arrays), len(batch), 1)
        in_parallel(partial(add, arrays), shares, 1)
