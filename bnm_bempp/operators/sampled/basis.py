"""Basis functions that are sums of three linear shapes on each flat triangle, and their samples.

The shapes are those of Lagrange, or the currents of Rao, Wilton and Glisson. On a barycentric grid, each six
consecutive triangles make one cell of the original grid. Elsewhere each triangle is a cell.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...mesh.geometry import lagrange
from ..clusters import Layout, layout_of
from ..rules import bempp_rules
from ..space import Space
from .terms import DIVERGENCE

PIECES = 6  # The triangles of a barycentric cell.
# The corners of those triangles, in bempp-cl's order and in the reference coordinates of their cell.
_PIECE_CORNERS = np.array([[0, 0], [6, 0], [0, 6], [3, 0], [3, 3], [0, 3], [2, 2]])[
    [[0, 3, 6], [1, 6, 3], [1, 4, 6], [2, 6, 4], [2, 5, 6], [0, 6, 5]]
] / 6  # fmt: skip
# The current of shape s flows out through the edge from corner EDGES[s, 0] to EDGES[s, 1], as in bempp-cl.
EDGES = np.array([[0, 1], [2, 0], [1, 2]])
_ROUNDING = 1e-11  # Charges whose relative difference is less are equal.


class Triangles(NamedTuple):
    """Flat triangles and the fields of their shapes, times the Jacobian."""

    corners: np.ndarray  # (triangles, 3, 3)
    shapes: np.ndarray  # (triangles, shapes, fields, corners)


class Samples(NamedTuple):
    """Basis functions at the points of a Gauss rule on some cells. An entry is one function on one cell."""

    points: np.ndarray  # (cells, points, 3)
    starts: np.ndarray  # Each cell's first entry, and then their number.
    slots: np.ndarray  # The place of each entry's function in the order of the clusters.
    values: np.ndarray  # (entries, fields, points): the fields, times the rule's weights.


def _normals_and_jacobians(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    crossed = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    jacobians = np.linalg.norm(crossed, axis=1)
    return crossed / jacobians[:, None], jacobians


def edge_lengths(corners: np.ndarray) -> np.ndarray:
    """(triangles, 3) in the order of `EDGES`. They are also the fluxes of the shapes of currents."""
    return np.linalg.norm(corners[:, EDGES[:, 1]] - corners[:, EDGES[:, 0]], axis=2)


def current_shapes(corners: np.ndarray) -> np.ndarray:
    """The fields (triangles, 3, 4, corners) of the currents whose normal component is 1 on their edge."""
    factors = edge_lengths(corners) / _normals_and_jacobians(corners)[1][:, None]
    shapes = np.full((len(corners), 3, 4, 3), 2.0)
    shapes[:, :, :3] = corners.transpose(0, 2, 1)[:, None] - corners[:, ::-1, :, None]
    return shapes * factors[:, :, None, None]


def _scalar_shapes(corners: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """The fields (triangles, 3, 7, corners) of the linear functions that are 1 at one corner."""
    normals, jacobians = _normals_and_jacobians(corners)
    opposite_edges = np.roll(corners, -1, axis=1) - np.roll(corners, 1, axis=1)
    shapes = np.empty((len(corners), 3, 7, 3))
    shapes[:, :, 0] = np.eye(3)
    shapes[:, :, 1:4] = (signs[:, None] * normals)[:, None, :, None] * np.eye(3)[:, None]
    shapes[:, :, 4:] = (opposite_edges * (signs / jacobians)[:, None, None])[..., None]
    return shapes


def _rule(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The barycentric coordinates (points, 3) and the weights of bempp-cl's rule of `degree`."""
    (u, v), weights = bempp_rules("triangle_gauss").rule(degree)
    return np.column_stack([1 - u - v, u, v]), weights


def _projection(degree: int, cell_degree: int) -> np.ndarray:
    """(pieces, points, cell points): moves weights from the rule on each piece to the rule on their cell.

    The two sums agree for every polynomial of half the `cell_degree`.
    """
    coordinates, weights = _rule(cell_degree)
    order = cell_degree // 2
    at_cell = lagrange.shape_functions(order, coordinates[:, 1:])[0]
    at_pieces = lagrange.shape_functions(order, (_rule(degree)[0] @ _PIECE_CORNERS).reshape(-1, 2))[0]
    fit = np.linalg.solve(at_cell.T * weights @ at_cell, at_cell.T * weights)
    return (at_pieces @ fit).reshape(PIECES, -1, len(weights))


def _triangle_space(like: Space, points: np.ndarray, cells: np.ndarray, signs: np.ndarray) -> Space:
    """The discontinuous linear functions on `cells`."""
    dofs = np.arange(cells.size).reshape(cells.shape)
    return replace(like, points=points, cells=cells, dofs=dofs, size=dofs.size, signs=signs, matrix=None)


@dataclass(frozen=True, eq=False)
class Basis:
    """Scalar functions or surface currents.

    Attributes:
        space: The triangles. It also keeps all that is cached.
        matrix: (3 * triangles, size): each column holds a basis function's coefficients in the shapes.
    """

    space: Space
    matrix: sparse.csr_array
    is_current: bool
    is_barycentric: bool

    @property
    def size(self) -> int:
        return self.matrix.shape[1]

    @property
    def corners(self) -> np.ndarray:
        return self.space.points[self.space.cells]

    @property
    def pieces(self) -> int:
        """The triangles in each cell."""
        return PIECES if self.is_barycentric else 1

    @cached_property
    def cell_corners(self) -> np.ndarray:
        """The point numbers (cells, 3) of the corners of the cells."""
        return self.space.cells[::2, 0].reshape(-1, 3) if self.is_barycentric else self.space.cells

    def supports(self, pieces: int) -> sparse.csr_array:
        """Which basis functions are not zero on each group of so many consecutive triangles."""
        given = self.matrix.tocoo()
        shape = len(self.space.cells) // pieces, self.size
        return sparse.csr_array((np.ones(given.nnz), (given.row // (3 * pieces), given.col)), shape)

    @cached_property
    def areas(self) -> np.ndarray:
        """Of the triangles."""
        return _normals_and_jacobians(self.corners)[1] / 2

    def centres(self, points: np.ndarray) -> np.ndarray:
        """The centre of each basis function's support, if the grid has these `points`."""
        supports = self.supports(1).T
        return supports @ points[self.space.cells].mean(axis=1) / supports.sum(axis=1).clip(1)[:, None]

    def shapes(self, unit: float = 1.0) -> np.ndarray:
        """The fields (triangles, 3, fields, corners) of the shapes, with lengths in `unit`."""
        corners = self.corners / unit
        return current_shapes(corners) if self.is_current else _scalar_shapes(corners, self.space.signs)

    def fields(self, coefficients: np.ndarray) -> np.ndarray:
        """The fields (triangles, corners, fields) of one function."""
        return np.einsum("ts,tsfc->tcf", (self.matrix @ coefficients).reshape(-1, 3), self.shapes())

    def triangles(self, unit: float, fields: np.ndarray) -> Triangles:
        """With the chosen `fields` only."""
        jacobians = 2 * self.areas / unit**2
        shapes = self.shapes(unit)[:, :, fields] * jacobians[:, None, None, None]
        return Triangles(self.corners / unit, np.ascontiguousarray(shapes))

    def triangle_layout(self, points: np.ndarray, unit: float) -> Layout:
        """The triangles in clusters, if the grid has these `points`. Its unknowns have no meaning."""
        space = self.space
        # The cached space keeps the array alive, so no other can take its id.
        key = "triangles", id(points)
        return layout_of(
            space.cached(key, lambda: _triangle_space(space, points, space.cells, space.signs)), unit
        )

    def layout(self, points: np.ndarray, unit: float, leaf_cells: float) -> Layout:
        """The cells and the basis functions in clusters, if the grid has these `points`."""

        def make() -> Layout:
            cells = self.triangle_layout(points, unit)
            if self.is_barycentric:
                signs = self.space.signs[::PIECES]
                cells = layout_of(_triangle_space(self.space, points, self.cell_corners, signs), unit)
            supports = self.supports(self.pieces)[cells.element_tree.order]
            counts = np.diff(supports.indptr)
            dofs = np.full((len(counts), counts.max()), -1)
            dofs[np.arange(counts.max()) < counts[:, None]] = supports.indices
            return replace(cells, dofs=dofs, positions=self.centres(points) / unit, leaf_elements=leaf_cells)

        self.triangle_layout(points, unit)  # This keeps `points` alive.
        return self.space.cached(("basis layout", id(points), unit, leaf_cells), make)

    def samples(self, triangles: Triangles, slots: np.ndarray, degree: int, cell_degree: int = 0) -> Samples:
        """By the rule of `degree` on each of the `triangles`; with a `cell_degree`, moved to the cells."""
        coordinates, weights = _rule(degree)
        to_points = coordinates.T * weights
        pieces = self.pieces if cell_degree else 1
        corners = triangles.corners
        if pieces > 1:
            to_points = to_points @ _projection(degree, cell_degree)
            coordinates = _rule(cell_degree)[0]
            corners = corners[::2, 0].reshape(-1, 3, 3)
        fields = triangles.shapes.shape[2]
        shapes = triangles.shapes.reshape(-1, pieces, 3 * fields, 3) @ to_points

        given = self.matrix.tocoo()
        keys, entries = np.unique(
            given.row.astype(np.int64) // (3 * pieces) * self.size + given.col, return_inverse=True
        )
        gather = sparse.csr_array((given.data, (entries, given.row)), (len(keys), given.shape[0]))
        values = gather @ shapes.reshape(given.shape[0], -1)
        starts = np.searchsorted(keys, np.arange(len(corners) + 1) * self.size)
        return Samples(
            coordinates @ corners, starts, slots[keys % self.size], values.reshape(len(keys), fields, -1)
        )

    @cached_property
    def charges(self) -> tuple["Basis", sparse.csr_array]:
        """The divergences of currents: a basis of densities that each hold a unit charge, and the map to it.

        Triangles that always hold equal charges, such as those of a dual cell, share one density.
        """
        count = len(self.areas)
        fluxes = sparse.csr_array(
            ((self.shapes()[:, :, DIVERGENCE, 0] * self.areas[:, None]).ravel(), np.arange(3 * count),
             3 * np.arange(count + 1))
        )  # fmt: skip
        charges = sparse.csr_array(fluxes @ self.matrix)
        scales = abs(fluxes @ abs(self.matrix)).max(axis=0).toarray().ravel()
        charges.data[abs(charges.data) < _ROUNDING * scales[charges.indices]] = 0
        charges.eliminate_zeros()

        # Equal rows are recognised by their products with two random vectors.
        probes = charges @ (np.random.default_rng(0).uniform(1, 2, (self.size, 2)) / scales[:, None])
        charged = np.flatnonzero(np.diff(charges.indptr))
        charged = charged[np.argsort(probes[charged, 0], kind="stable")]
        is_new = (abs(np.diff(probes[charged], axis=0, prepend=np.inf)) > _ROUNDING).any(axis=1)
        groups = np.cumsum(is_new) - 1
        members = np.bincount(groups)

        densities = sparse.csr_array(
            (1 / (members[groups] * self.areas[charged]), (charged, groups)), (count, len(members))
        )
        at_corners = densities[np.arange(count).repeat(3)]
        basis = Basis(replace(self.space), at_corners, False, self.is_barycentric)
        return basis, sparse.csr_array(sparse.diags_array(members * 1.0) @ charges[charged[is_new]])
