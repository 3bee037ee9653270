"""Pairs of triangles that are too close for a sum over Gauss points, as a sparse matrix."""

from collections.abc import Iterator
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._base.errors import BnmError
from ..._base.resources import for_each_thread, in_parallel
from .. import rules
from ..close_pairs import ClosePairs, find_close, touching_as_in_bempp
from ..clusters import Layout
from ..kernels import sampled
from ..kernels.lanes import WIDTH
from ..tiles import aligned
from .basis import Basis, Triangles
from .terms import Terms

# The two sides of a thin wall nearly cancel, so close pairs are integrated this many times more exactly.
_THIN_WALL_MARGIN = 10
_POINTS_IN_A_TASK = 2_000_000  # A few milliseconds for a thread.

_Rule = tuple[np.ndarray, np.ndarray]  # As `sampled.fill_pairs` takes it.


def close_pairs(
    test: Basis, layouts: tuple[Layout, Layout], same_points: bool, separation: float
) -> ClosePairs:
    """The pairs of elements of two layouts whose separation is less than that given. They are kept."""
    return test.space.cached(
        ("close", *layouts, separation), partial(find_close, *layouts, same_points, separation)
    )


def pattern_of(close: ClosePairs, layouts: tuple[Layout, Layout]) -> sparse.csr_array:
    """Which pairs are close, in the grids' own numbering."""
    test, trial = (layout.element_tree.order for layout in layouts)
    places = test[close.pairs[:, 0]], trial[close.pairs[:, 1]]
    return sparse.csr_array((np.ones(len(close.pairs), bool), places), (len(test), len(trial)))


def _rule(test: np.ndarray, trial: np.ndarray, weights: np.ndarray) -> _Rule:
    """From the reference coordinates (points, 2) on both triangles."""
    x, y = (np.vstack([1 - points.sum(axis=1), points.T]) for points in (test, trial))
    return np.ascontiguousarray(np.hstack([test, trial])), np.ascontiguousarray(
        (x[:, None] * y * weights).reshape(9, -1)
    )


@lru_cache(maxsize=32)
def _touching_rule(shared: int, radial: int | None, angular: int) -> _Rule:
    return _rule(*rules.duffy(shared, radial, angular))


def _product_rule(gauss: rules.GaussRules, number: int) -> _Rule:
    own = slice(*gauss.starts[number : number + 2])
    points, weights = gauss.points[own], gauss.weights[own]
    count = len(weights)
    return _rule(
        points.repeat(count, axis=0), np.tile(points, (count, 1)), np.outer(weights, weights).ravel()
    )


class _Group(NamedTuple):
    """Pairs that share a rule."""

    chosen: np.ndarray
    rule: _Rule
    clearance: float = 0.0


def _adaptive_groups(
    close: ClosePairs, layouts: tuple[Layout, Layout], k: complex, error: float
) -> Iterator[_Group]:
    """The rules that give each pair the relative `error`."""
    radials = rules.radial_orders(1, abs(k) * close.radii, error)
    angulars = rules.angular_orders(close.shared, close.gaps, radials, error)
    shape = 4, radials.max(initial=0) + 1, angulars.max(initial=0) + 1
    kinds = np.ravel_multi_index((close.shared, radials, angulars), shape)
    for kind in np.unique(kinds[close.shared > 0]):
        yield _Group(np.flatnonzero(kinds == kind), _touching_rule(*map(int, np.unravel_index(kind, shape))))

    apart = np.flatnonzero(close.shared == 0)
    x, y = (layout.elements.take(close.pairs[apart, side]) for side, layout in enumerate(layouts))
    radii = close.radii[apart]
    separations = (np.linalg.norm(x.centres - y.centres, axis=1) - np.minimum(x.radii, y.radii)) / radii
    is_bisected = separations < rules.CLOSE
    largest = close.radii.max(initial=0)

    gauss = rules.gauss_rules(1, largest, 0, k, error, np.float64, rules.CLOSE)
    numbers = np.maximum(
        np.searchsorted(-gauss.separations, -separations), np.searchsorted(gauss.radii, radii)
    )
    numbers = np.where(is_bisected, -1, numbers.clip(max=len(gauss.radii) - 1))
    for number in np.unique(numbers[~is_bisected]):
        yield _Group(apart[numbers == number], _product_rule(gauss, number))

    gauss = rules.gauss_rules(1, largest, 0, k, error / _THIN_WALL_MARGIN, np.float64, rules.CLOSE)
    numbers = np.where(is_bisected, rules.piece_rule_numbers(gauss, radii), -1)
    for number in np.unique(numbers[is_bisected]):
        yield _Group(
            apart[numbers == number], _product_rule(gauss, number), rules.piece_rule(gauss, number)[1]
        )


def _scratch() -> sampled.PairScratch:
    frames = aligned((5, 3, WIDTH), float)
    frames[0] = 1  # Idle lanes still compute, so they start on two distinct points.
    return sampled.PairScratch(
        frames,
        kernels=aligned((sampled.POINTS_AT_ONCE, 4, 2, WIDTH), float),
        moments=aligned((4, 9, 2, WIDTH), float),
        lane_pairs=np.empty(WIDTH, np.int64),
        lane_pieces=np.empty((WIDTH, 2, 3, 2)),
        stack=np.empty((sampled.DEPTH + 2, 2, 3, 2)),
        depths=np.empty(sampled.DEPTH + 2, np.int64),
    )


class CloseQuadrature(NamedTuple):
    """Which pairs of triangles get rules of their own, and how these are chosen."""

    layouts: tuple[Layout, Layout]  # Of the triangles.
    close: ClosePairs
    singular_order: int | None  # bempp-cl's, if its rules are used.
    reference_k: complex  # In the layouts' unit.
    error: float

    @classmethod
    def as_in_bempp(
        cls, test: Basis, layouts: tuple[Layout, Layout], same_points: bool, order: int
    ) -> "CloseQuadrature":
        """The pairs that touch, by its singular rules of `order`."""
        return cls(
            layouts, touching_as_in_bempp(close_pairs(test, layouts, same_points, rules.CLOSE)), order, 0, 0
        )

    def matrix(
        self,
        bases: tuple[Basis, Basis],
        triangles: tuple[Triangles, Triangles],
        terms: Terms,
        k: complex,
        is_symmetric: bool,
    ) -> sparse.csr_array:
        """The integrals of `terms` over the close pairs, between the two `bases`."""
        close = self.close
        halves = is_symmetric and not self.singular_order  # bempp-cl's rules are not symmetric.
        if halves:
            upper = close.pairs[:, 0] <= close.pairs[:, 1]
            close = ClosePairs(
                close.pairs[upper],
                close.shared[upper],
                close.gaps[upper],
                close.radii[upper],
                False,
            )
        matrices = self._integrate(close, triangles, terms, k)
        if halves:
            matrices[close.shared == 3] /= 2

        test, trial = (
            basis.matrix[(3 * layout.element_tree.order[:, None] + np.arange(3)).ravel()]
            for basis, layout in zip(bases, self.layouts, strict=True)
        )
        starts = np.searchsorted(close.pairs[:, 0], np.arange(test.shape[0] // 3 + 1))
        shapes = sparse.bsr_array((matrices, close.pairs[:, 1], starts), (test.shape[0], trial.shape[0]))
        matrix = sparse.csr_array(test.T) @ (shapes.tocsr() @ trial)
        return sparse.csr_array(matrix + matrix.T if halves else matrix)

    def _groups(self, close: ClosePairs) -> Iterator[_Group]:
        if self.singular_order is None:
            return _adaptive_groups(close, self.layouts, self.reference_k, self.error)
        order = self.singular_order
        return (_Group(np.flatnonzero(close.shared == n), _touching_rule(n, None, order)) for n in (1, 2, 3))

    def _integrate(
        self, close: ClosePairs, triangles: tuple[Triangles, Triangles], terms: Terms, k: complex
    ) -> np.ndarray:
        """The matrix of each pair between the shapes: (pairs, 3, 3)."""
        pairs = close.pairs.copy()
        for side, layout in enumerate(self.layouts):
            pairs[:, side] = layout.element_tree.order[pairs[:, side]]
        tasks = []
        for group in self._groups(close):
            step = WIDTH * max(1, _POINTS_IN_A_TASK // (WIDTH * len(group.rule[0])))
            starts = range(0, len(group.chosen), step)
            tasks += [group._replace(chosen=group.chosen[start : start + step]) for start in starts]
        matrices = np.zeros((len(pairs), 3, 3), complex)
        work = for_each_thread(_scratch)

        def run(number: int, _: int) -> None:
            unresolved = sampled.fill_pairs(*triangles, pairs, *tasks[number], terms, k, work(), matrices)
            if unresolved >= 0:
                centre = triangles[0].corners[pairs[unresolved, 0]].mean(axis=0) * self.layouts[0].unit
                raise BnmError(
                    f"Elements near ({', '.join(f'{x:.4g}' for x in centre)}) m share no point but are "
                    "closer than about 1/300 of their size, which is too close to integrate; join the "
                    "surfaces there, widen the gap, or refine the mesh around it."
                )

        in_parallel(run, len(tasks), 1)
        return matrices
