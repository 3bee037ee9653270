"""Carry values from the points of one surface to another surface that lies on it, with other cells.

This is the mortar method: the L2 projection, integrated exactly over the overlay of the two meshes. It keeps
every integral, and every polynomial that both meshes hold. Where the surfaces differ, each point takes the
value at the nearest point of the first one, so what the second does not cover plays no part.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .geometry import lagrange
from .geometry.measures import gauss_rule, lengths
from .kernels import overlay, tree

_NO_AREA = 1e-7  # A triangle whose height is under this share of its length has no plane to project on.
_STACK_DEPTH = 256  # Of polygons and of the tree's nodes. Each level about halves what is left.
_MOST_CORNERS = 32  # Of a polygon. Each cut adds at most one.
_PAIRS = 100_000  # Of cells, between two calls of the kernel.


class Feet(NamedTuple):
    """The nearest points of a surface to some others."""

    distances: np.ndarray
    widths: np.ndarray  # Of the flat pieces on which they lie.
    interpolation: sparse.csr_array  # From values at the surface's points to values at the feet.


def _triangles(simplices: np.ndarray, height: float) -> np.ndarray:
    """(N, 3, 3) the corners of triangles, given theirs; or of upright rectangles' halves, given segments'."""
    padded = np.pad(simplices, ((0, 0), (0, 0), (0, 3 - simplices.shape[2])))
    if simplices.shape[1] == 3:
        return padded
    rectangles = np.concatenate([padded - [0, 0, height / 2], padded + [0, 0, height / 2]], axis=1)
    return np.ascontiguousarray(rectangles[:, [[0, 1, 3], [0, 3, 2]]].reshape(-1, 3, 3))


def _pieces(points: np.ndarray, cells: np.ndarray, height: float) -> tuple[np.ndarray, np.ndarray]:
    """The cells as flat triangles, and the reference coordinates of those of one cell."""
    dim = points.shape[1]
    order = lagrange.order_of(dim, cells.shape[1]) or 1
    reference = lagrange.nodes(dim - 1, order)[lagrange.pieces(dim, order)]
    return _triangles(points[lagrange.flat_cells(cells, dim)], height), _triangles(reference, 0.0)


def _powers(dim: int, order: int) -> np.ndarray:
    """The powers of u and v in the monomials on a cell, by rising degree."""
    return np.array([(n - j, j) for n in range(order + 1) for j in range(n + 1 if dim == 3 else 1)])


def _coefficients(dim: int, order: int) -> np.ndarray:
    """(monomials, nodes): the shape functions as sums of monomials."""
    nodes = lagrange.nodes(dim - 1, order)
    return np.linalg.inv((nodes[:, None] ** _powers(dim, order)[:, : dim - 1]).prod(axis=2))


class SourceSurface:
    """Triangles or segments of any order, with values at their `points`. They need not be mended."""

    def __init__(self, points: np.ndarray, cells: np.ndarray) -> None:
        self._cells = cells
        self._size = len(points)
        self._dim = points.shape[1]
        self._order = lagrange.order_of(self._dim, cells.shape[1]) or 1
        self._height = float(lengths(points[cells[:, 1]] - points[cells[:, 0]]).mean())
        corners, reference = _pieces(points, cells, self._height)
        edges = np.roll(corners, 1, axis=1) - corners
        doubled_areas = lengths(np.cross(edges[:, 0], edges[:, 1]))
        kept = np.flatnonzero(doubled_areas > _NO_AREA * lengths(edges).max(axis=1) ** 2)

        # A k-d tree halves the triangles again and again. A little noise lets it halve a regular grid too.
        noise = np.random.default_rng(0).uniform(0, 1e-6 * self._height, (len(kept), 3))
        self._centres = KDTree(corners[kept].mean(axis=1) + noise, leafsize=tree.LEAF)
        self._rank = np.argsort(self._centres.indices)
        kept = kept[self._centres.indices]
        self._corners = corners[kept]
        self._widths = np.sqrt(doubled_areas[kept])
        self._parents = kept // len(reference)
        self._in_parents = reference[kept % len(reference)]

        boxes = np.hstack([self._corners.min(axis=1), -self._corners.max(axis=1)])
        nodes = np.empty((2 * len(kept), 3), np.int64)
        self._hulls = np.empty((2 * len(kept), 6))
        codes = np.zeros(len(kept), np.int64)  # The tree halves a run of equal codes.
        self._nodes = nodes[: tree.grow(codes, boxes, nodes, self._hulls, np.empty(_STACK_DEPTH, np.int64))]

    def _guesses(self, queries: np.ndarray) -> np.ndarray:
        return self._rank[self._centres.query(queries, eps=1)[1]]

    def feet(self, points: np.ndarray) -> Feet:
        """The nearest point of the surface to each of the `points` (N, d)."""
        queries = np.pad(np.ascontiguousarray(points, float), ((0, 0), (0, 3 - self._dim)))
        triangles = self._guesses(queries)
        found = np.empty((len(queries), 3))
        overlay.find_nearest(self._corners, self._nodes, self._hulls, queries, triangles, found)
        barycentric = np.column_stack([1 - found[:, 1:].sum(axis=1), found[:, 1:]])
        reference = np.einsum("nc,ncd->nd", barycentric, self._in_parents[triangles])[:, : self._dim - 1]
        shapes = lagrange.shape_functions(self._order, reference)[0]
        columns = self._cells[self._parents[triangles]]
        starts = np.arange(0, columns.size + 1, columns.shape[1])
        matrix = sparse.csr_array((shapes.ravel(), columns.ravel(), starts), (len(points), self._size))
        return Feet(np.sqrt(found[:, 0]), self._widths[triangles], matrix)

    def projection(self, points: np.ndarray, cells: np.ndarray, order: int) -> sparse.csr_array:
        """From values at this surface's points, to polynomials of `order` on each of another's `cells`.

        The matrix has a row for each node of each cell. It is the L2 projection in reference coordinates.
        """
        dim = self._dim
        reference, weights = gauss_rule(dim, order + 1)
        shapes = lagrange.shape_functions(order, reference)[0]
        mass = shapes.T @ (weights[:, None] * shapes) / weights.sum()
        to_nodes = np.linalg.solve(mass, _coefficients(dim, order).T)
        from_nodes = _coefficients(dim, self._order)

        targets, in_cells = _pieces(points, cells, self._height)
        guesses = self._guesses(targets.mean(axis=1))
        reference, weights = gauss_rule(3, (order + self._order + 3) // 2)
        rule = np.column_stack([reference, weights / weights.sum()])
        powers = _powers(dim, max(order, self._order))
        polygons = np.empty((_STACK_DEPTH, _MOST_CORNERS, 2))
        stack = polygons, np.empty(_STACK_DEPTH, np.int64), np.empty(_MOST_CORNERS)
        surface = self._corners, self._nodes, self._hulls, self._parents, self._in_parents
        pairs = np.empty((len(self._cells) + _PAIRS, 2), np.int64)
        moments = np.empty((len(pairs), len(to_nodes), len(from_nodes)))
        blocks = []
        first = 0
        while first < len(cells):
            slots = np.full(len(self._cells), -1)
            stop, count = overlay.overlay(
                *surface, targets, in_cells, guesses, first, rule, powers, *stack, slots, pairs, moments
            )
            entries = to_nodes @ moments[:count] @ from_nodes
            rows = (pairs[:count, :1] - first) * len(to_nodes) + np.arange(len(to_nodes))
            rows, columns = np.broadcast_arrays(rows[:, :, None], self._cells[pairs[:count, 1], None])
            shape = (stop - first) * len(to_nodes), self._size
            blocks.append(sparse.csr_array((entries.ravel(), (rows.ravel(), columns.ravel())), shape))
            first = stop
        return sparse.vstack(blocks, format="csr")
