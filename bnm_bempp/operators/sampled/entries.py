"""The entries of an operator between two bases, one leaf of rows at a time.

Most pairs of triangles are summed over the points of one Gauss rule, and close pairs come from `close`.
Barycentric cells that are apart use one rule on the whole cell in place of six on its triangles.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._base.resources import in_parallel
from .. import rules
from ..algebra import STRIP_ROWS, Matrix, Operator, Sum
from ..clusters import Layout
from ..kernels import sampled
from ..kernels.lanes import WIDTH
from ..split import Split
from ..tiles import StoredTiles, aligned, ranges, whole_parts, zero_tiles
from .basis import Basis, Samples, Triangles
from .close import CloseQuadrature, close_pairs, pattern_of
from .terms import Terms

# Adaptive quadrature takes a rule that holds from this separation on. Nearer pairs get rules of their own.
_SEPARATION = 3.0
# The same for the rule on a whole barycentric cell. Nearer cells are summed over their triangles.
_CELL_SEPARATION = 4.0
# With fewer pairs of triangles than this, summing over all of them takes a fraction of a second.
_FEW_PAIRS = 4e6
_NO_SPLIT = 0.0, np.zeros((1, 2, 2))


@dataclass(frozen=True, eq=False)
class Side:
    """The test or the trial functions, with the fields that the terms use, in the layout's unit."""

    basis: Basis
    layout: Layout
    triangles: Triangles
    on_triangles: Samples
    on_cells: Samples  # The same, unless barycentric cells have a rule of their own.

    @property
    def pieces(self) -> int:
        """The triangles in a cell that has its own rule, and otherwise 1."""
        return len(self.on_triangles.points) // len(self.on_cells.points)

    def support(self, leaves: np.ndarray) -> np.ndarray:
        """The cells of `on_cells` on which the functions of `leaves` are not zero."""
        cells = self.layout.element_tree.order[self.layout.support(leaves)]
        return _pieces_of(cells, self.basis.pieces // self.pieces)


def _pieces_of(cells: np.ndarray, pieces: int) -> np.ndarray:
    return (pieces * cells[:, None] + np.arange(pieces)).ravel()


def _gaps(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Lower bounds on the distances between two lists of groups of points, each (groups, points, 3)."""
    from scipy.spatial.distance import cdist  # Slow to import, and dense matrices do without it.

    x, y = first.mean(axis=1), second.mean(axis=1)
    x_radii = np.linalg.norm(first - x[:, None], axis=2).max(axis=1)
    y_radii = np.linalg.norm(second - y[:, None], axis=2).max(axis=1)
    return cdist(x, y) - x_radii[:, None] - y_radii


def add_sums(
    test: Samples, tests: np.ndarray, top: int, trial: Samples, trials: np.ndarray, columns: np.ndarray,
    included: np.ndarray, terms: Terms, k: complex, out: np.ndarray, split: Split | None = None,
) -> None:  # fmt: skip
    """The kernel `add_block`. G counts for the `included` pairs, and the smooth part is taken off all."""
    entries = int((trial.starts[trials + 1] - trial.starts[trials]).max(initial=0))
    fields = trial.values.shape[1]

    def lanes(*shape: int) -> np.ndarray:
        return aligned((*shape, WIDTH), float)

    work = sampled.BlockScratch(
        active=np.empty(len(tests), np.int64),
        masks=lanes(len(tests)),
        position=lanes(1, 3),
        values=lanes(entries, fields),
        kernels=lanes(test.points.shape[1], 4, 2),
        partners=lanes(len(out), fields, 2),
        sums=lanes(entries, len(out), 2),
    )
    is_active = included
    if split:
        is_active = ~included | (_gaps(test.points[tests], trial.points[trials]) < split.radius)
    states = np.ascontiguousarray(
        np.int8(sampled.HAS_GREEN) * included + np.int8(sampled.IS_ACTIVE) * is_active
    )
    numbers = split.numbers(np.float64) if split else _NO_SPLIT
    sampled.add_block(test, tests, top, trial, trials, columns, states, terms, k, numbers, work, out)


def _dense_part(matrix: sparse.csr_array, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return matrix[rows][:, columns].toarray()


class Quadrature(NamedTuple):
    """The rules of an operator. They depend on its reference problem alone."""

    close: CloseQuadrature
    degree: int  # Of the rule on each triangle.
    cell_degree: int  # Of the rule on each barycentric cell, or 0 if they have none.
    close_cells: sparse.csr_array | None  # The pairs of cells that are summed over their triangles.


def choose_quadrature(
    bases: tuple[Basis, Basis],
    layouts: tuple[Layout, Layout],
    points: tuple[np.ndarray, np.ndarray],
    k: complex,
    errors: tuple[float, float],
    orders: tuple[int, int] | None,
) -> Quadrature:
    """bempp-cl's rules of these `orders`, or else those that meet the first of the `errors`.

    The second is for the rule on barycentric cells. `points` are those of the reference grids.
    """
    test, trial = bases
    unit = layouts[0].unit
    same_points = test.space.points is trial.space.points
    fine = test.triangle_layout(points[0], unit), trial.triangle_layout(points[1], unit)
    error, cell_error = errors
    if orders:
        degree = orders[0]
        close = CloseQuadrature.as_in_bempp(test, fine, same_points, orders[1])
    else:
        largest = max(layout.elements.radii.max() for layout in fine)
        gauss = rules.gauss_rules(1, largest, 0, k, error, np.float64, _SEPARATION)
        degree = rules.DEGREES[len(gauss.radii) - 1]
        pairs = close_pairs(test, fine, same_points, _SEPARATION)
        close = CloseQuadrature(fine, pairs, None, k, error)

    if test.pieces == trial.pieces == 1 or len(test.areas) * len(trial.areas) < _FEW_PAIRS:
        return Quadrature(close, degree, 0, None)
    # A cell's rule is exact for the polynomials of half its degree, whatever the function is on the cell.
    largest = max(layout.elements.radii.max() for layout in layouts)
    gauss = rules.gauss_rules(1, largest, 0, k, cell_error, np.float64, _CELL_SEPARATION)
    if len(gauss.radii) > 2:  # Beyond these, a rule has about as many points as the six triangles have.
        return Quadrature(close, degree, 0, None)
    separation = max(float(gauss.separations[-1]), rules.CLOSE)
    cells = pattern_of(close_pairs(test, layouts, same_points, separation), layouts)
    rows, columns = pattern_of(close.close, fine).nonzero()
    cells = cells + sparse.csr_array(
        (np.ones(len(rows), bool), (rows // test.pieces, columns // trial.pieces)), cells.shape
    )
    return Quadrature(close, degree, 2 * rules.DEGREES[len(gauss.radii) - 1], cells)


class Entries:
    """The Galerkin matrix of `terms` between two `bases`. `k` is in the unit of their `layouts`."""

    def __init__(
        self,
        bases: tuple[Basis, Basis],
        layouts: tuple[Layout, Layout],
        terms: Terms,
        k: complex,
        quadrature: Quadrature,
    ) -> None:
        self.k = k
        self.is_symmetric = bases[0] is bases[1] and terms.is_symmetric
        self._quadrature = quadrature
        test_fields, test_numbers = np.unique(terms.test_fields, return_inverse=True)
        trial_fields, trial_numbers = np.unique(terms.trial_fields, return_inverse=True)
        self.terms = terms._replace(test_fields=test_numbers, trial_fields=trial_numbers)
        self.test = self._side(bases[0], layouts[0], test_fields)
        self.trial = self.test if self.is_symmetric else self._side(bases[1], layouts[1], trial_fields)
        self._close_triangles = pattern_of(quadrature.close.close, quadrature.close.layouts)

    def _side(self, basis: Basis, layout: Layout, fields: np.ndarray) -> Side:
        _, degree, cell_degree, _ = self._quadrature
        triangles = basis.triangles(layout.unit, fields)
        slots = np.argsort(layout.tree.order)
        on_cells = on_triangles = basis.samples(triangles, slots, degree)
        if cell_degree and basis.is_barycentric:
            on_cells = basis.samples(triangles, slots, degree, cell_degree)
        return Side(basis, layout, triangles, on_triangles, on_cells)

    @cached_property
    def _close(self) -> sparse.csr_array:
        bases = self.test.basis, self.trial.basis
        triangles = self.test.triangles, self.trial.triangles
        return self._quadrature.close.matrix(bases, triangles, self.terms, self.k, self.is_symmetric)

    def _sums(
        self, leaf: int, leaves: np.ndarray, columns: np.ndarray, width: int, split: Split | None = None
    ) -> np.ndarray:
        """The rows of a test `leaf` against the trial `leaves`, but for the close pairs of triangles.

        `columns` gives each trial slot's place among `width` columns, or -1.
        """
        test, trial = self.test, self.trial
        top = leaf * test.layout.leaf
        out = np.zeros((min(test.layout.leaf, test.layout.size - top), width), complex)
        tests, trials = test.support(np.array([leaf])), trial.support(leaves)
        close_cells = self._quadrature.close_cells
        is_close = _dense_part(self._close_triangles if close_cells is None else close_cells, tests, trials)
        add_sums(
            test.on_cells,
            tests,
            top,
            trial.on_cells,
            trials,
            columns,
            ~is_close,
            self.terms,
            self.k,
            out,
            split,
        )
        if close_cells is not None:
            has_close = is_close.any(axis=0)
            tests, trials = _pieces_of(tests, test.pieces), _pieces_of(trials[has_close], trial.pieces)
            included = is_close[:, has_close].repeat(trial.pieces, axis=1).repeat(test.pieces, axis=0)
            included[self._close_triangles[tests][:, trials].nonzero()] = False
            sides = test.on_triangles, tests, top, trial.on_triangles, trials
            add_sums(*sides, columns, included, self.terms, self.k, out)
        return out

    def dense(self) -> np.ndarray:
        """The whole matrix. Of a symmetric one, half is summed and then added to its transpose."""
        x, y = self.test.layout, self.trial.layout
        matrix = np.empty((x.size, y.size), complex)
        leaves = np.arange(whole_parts(y.size, y.leaf))

        def fill(leaf: int, _: int) -> None:
            rows = x.tree.order[leaf * x.leaf : (leaf + 1) * x.leaf]
            first = leaf if self.is_symmetric else 0
            columns = np.where(np.arange(y.size) >= first * y.leaf, y.tree.order, -1)
            block = self._sums(leaf, leaves[first:], columns, y.size)
            if self.is_symmetric:
                block[:, rows] /= 2
            matrix[rows] = block

        def add_transpose(start: int, stop: int) -> None:
            for first in range(start, len(matrix), STRIP_ROWS):
                own, other = slice(start, stop), slice(first, first + STRIP_ROWS)
                total = matrix[own, other] + matrix[other, own].T
                matrix[own, other] = total
                matrix[other, own] = total.T

        close = self._close.tocoo()
        in_parallel(fill, whole_parts(x.size, x.leaf), 1)
        if self.is_symmetric:
            in_parallel(add_transpose, x.size, STRIP_ROWS)
        matrix[close.row, close.col] += close.data
        return matrix

    def rest(self, near: np.ndarray, split: Split) -> Operator:
        """The matrix less the smooth part of `split`. That lies in the `near` pairs of leaves."""
        x, y = self.test.layout, self.trial.layout
        test_leaves, trial_leaves = (
            x.tree.spans[near[:, 0], 0] // x.leaf,
            y.tree.spans[near[:, 1], 0] // y.leaf,
        )
        kept = test_leaves <= trial_leaves if self.is_symmetric else slice(None)
        places = test_leaves[kept], trial_leaves[kept]
        counts = whole_parts(x.size, x.leaf), whole_parts(y.size, y.leaf)
        partners = sparse.csr_array((np.ones(len(places[0])), places), counts)
        strips: list[Any] = [None] * counts[0]

        def fill(leaf: int, _: int) -> None:
            leaves = partners.indices[partners.indptr[leaf] : partners.indptr[leaf + 1]].astype(np.int64)
            slots = ranges(leaves * y.leaf, np.minimum((leaves + 1) * y.leaf, y.size))
            columns = np.full(y.size, -1)
            columns[slots] = np.arange(len(slots))
            block = np.zeros((min(x.leaf, x.size - leaf * x.leaf), 0), complex)
            if len(leaves):
                block = self._sums(leaf, leaves, columns, len(slots), split)
            if self.is_symmetric:
                block[:, : len(block)] /= 2  # The leaf itself comes first.
            is_stored = block != 0
            starts = np.append(0, np.cumsum(is_stored.sum(axis=1))).astype(np.int32)
            unknowns = np.broadcast_to(y.tree.order[slots].astype(np.int32), block.shape)[is_stored]
            strips[leaf] = sparse.csr_array((block[is_stored], unknowns, starts), (len(block), y.size))

        close = Matrix(self._close)
        in_parallel(fill, counts[0], 1)
        stacked = sparse.vstack(strips, "csr")
        strips.clear()
        sums = Matrix(stacked[np.argsort(x.tree.order)])
        return Sum([close, sums, sums.T] if self.is_symmetric else [close, sums])

    def tiles(self, near: np.ndarray, precision: np.dtype) -> StoredTiles:
        """The blocks between the `near` pairs of leaves, which are given by their numbers as clusters."""
        x, y = self.test.layout, self.trial.layout
        row_spans, column_spans = x.tile_spans[near[:, 0]], y.tile_spans[near[:, 1]]
        order = np.lexsort((column_spans[:, 0], row_spans[:, 0]))
        row_spans, column_spans = row_spans[order], column_spans[order]
        first_blocks = np.append(np.flatnonzero(np.diff(row_spans[:, 0], prepend=-1)), len(order))
        first_tiles = np.cumsum(np.append(0, np.diff(row_spans)[:, 0] * np.diff(column_spans)[:, 0]))
        close = self._close[x.tree.order][:, y.tree.order]
        del self._close  # Its memory is needed now.
        tiles = zero_tiles(first_tiles[-1], precision)
        tile_rows, tile_columns = np.empty((2, len(tiles)), np.int64)

        def fill(number: int, _: int) -> None:
            first, last = first_blocks[number : number + 2]
            top, bottom = row_spans[first]
            across = ranges(*column_spans[first:last].T)
            columns = np.full((whole_parts(y.size, WIDTH), WIDTH), -1)
            columns[across] = np.arange(len(across) * WIDTH).reshape(-1, WIDTH)
            columns = columns.ravel()
            leaves = column_spans[first:last, 0] * WIDTH // y.leaf
            sums = self._sums(top * WIDTH // x.leaf, leaves, columns, len(across) * WIDTH)

            block = np.zeros(((bottom - top) * WIDTH, sums.shape[1]), complex)
            block[: len(sums)] = sums
            given = close[top * WIDTH : top * WIDTH + len(sums)].tocoo()
            inside = columns[given.col] >= 0
            block[given.row[inside], columns[given.col[inside]]] += given.data[inside]

            own = slice(first_tiles[first], first_tiles[last])
            parts = block.view(float).reshape(bottom - top, WIDTH, len(across), WIDTH, 2)
            tiles[own].reshape(bottom - top, -1, WIDTH, 2, WIDTH)[:] = parts.transpose(0, 2, 3, 4, 1)
            tile_rows[own] = np.repeat(np.arange(top, bottom), len(across))
            tile_columns[own] = np.tile(across, bottom - top)

        in_parallel(fill, len(first_blocks) - 1, 1)
        return StoredTiles(tiles, tile_rows, tile_columns)
