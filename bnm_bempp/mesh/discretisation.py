"""The mesh on which a problem is solved: the user's cells, split and raised in order, on their true shape."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .geometry import lagrange
from .geometry.measures import frames, gauss_rule, lengths, unit
from .geometry.topology import Sides
from .mesh import Mesh, file_numbers, trusted_mesh
from .true_shape import Planes, Shape, node_numbers, rough_shape, true_shape

# A cut toward a singular point leaves this share of the edge there. Geometric grading is most efficient
# between 0.15 and 0.3 (Gui and Babuška, Numer. Math. 49, 1986).
GRADING = 0.25

_CLOSELY_MESHED = 3000  # More cells than these show their shape without their model, which is slow to mesh.

# The children of a cell whose first one, two or three edges are cut. Nodes 3, 4 and 5 are the cuts. With two
# cuts a quadrilateral is left, which either of its diagonals divides.
_WHOLE = [(0, 1, 2)]
_ONE_CUT = [(0, 3, 2), (3, 1, 2)]
_TWO_CUTS = [(3, 1, 4), (0, 3, 4), (0, 4, 2)]
_TWO_CUTS_CROSSWISE = [(3, 1, 4), (0, 3, 2), (3, 4, 2)]
_THREE_CUTS = [(0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5)]


@dataclass(frozen=True, eq=False)
class Discretisation:
    """A conforming subdivision of the cells of `given`, with polynomials of `order` on each part.

    Attributes:
        given: The user's mesh.
        planes: Those of symmetry and of a half space, which the surface must not leave or cross.
        corners: (cells, d) the numbers of each cell's corners. They mean something only to each other.
        parents: (cells,) the user's cell that each lies in.
        barycentric: (cells, d, d) the coordinates of each corner in the parent.
        order: Of the geometry and of the functions.
    """

    given: Mesh
    planes: Planes
    corners: np.ndarray
    parents: np.ndarray
    barycentric: np.ndarray
    order: int

    @classmethod
    def of(cls, mesh: Mesh, planes: Planes = ()) -> "Discretisation":
        """The mesh as it is."""
        count, dim = len(mesh.cells), mesh.dim
        identity = np.broadcast_to(np.eye(dim), (count, dim, dim))
        return cls(mesh, planes, mesh.cells[:, :dim], np.arange(count), identity, mesh.order)

    @property
    def is_given(self) -> bool:
        return self.order == self.given.order and len(self.parents) == len(self.given.cells)

    @cached_property
    def mesh(self) -> Mesh:
        """The cells as a `Mesh` with the user's patches."""
        given = self.given
        if self.is_given:
            return given
        positions = self._on_shape(lagrange.nodes(given.dim - 1, self.order))
        cells = node_numbers(self.corners, self.order)
        points = np.empty((cells.max() + 1, given.dim))
        points[cells[::-1]] = positions[::-1]  # Where neighbours differ by rounding, the first one counts.
        patches = {name: np.flatnonzero(np.isin(self.parents, own)) for name, own in given.patches.items()}
        return trusted_mesh(points, cells, patches, given.repairs, file_numbers(given))

    def _in_parents(self, reference: np.ndarray) -> np.ndarray:
        """The coordinates (cells, Q, d) in its parent of the `reference` points of each cell."""
        return np.column_stack([1 - reference.sum(axis=1), reference]) @ self.barycentric

    def _on_shape(self, reference: np.ndarray) -> np.ndarray:
        return true_shape(self.given, self.planes).at(self.parents, self._in_parents(reference))

    @cached_property
    def edges(self) -> np.ndarray:
        """(cells, edges, d) the chords of a triangle's three edges, each from its corner, or of a segment."""
        given = self.given
        shapes = lagrange.shape_functions(given.order, self.barycentric.reshape(-1, given.dim)[:, 1:])[0]
        corners = shapes.reshape(*self.corners.shape, -1) @ given.points[given.cells[self.parents]]
        return (np.roll(corners, -1, axis=1) - corners)[:, : 3 if given.dim == 3 else 1]

    @cached_property
    def deviations(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """How far each cell is from the true shape.

        Returns:
            The mean gap along the cell's normal, the share of the area that the cell lacks, and the mean
            distance by which the shape itself is in doubt.
        """
        mesh, dim = self.mesh, self.given.dim
        if self.is_given and len(mesh.cells) > _CLOSELY_MESHED:
            shape = rough_shape(mesh)
            nodes = shape.nodes
        else:
            shape = true_shape(self.given, self.planes)
            nodes = shape.nodes if self.is_given else self._on_shape(lagrange.nodes(dim - 1, shape.order))
        at, weights = gauss_rule(dim, mesh.order // 2 + 2)
        positions, normals = frames(mesh.points, mesh.cells, at)
        own_nodes = np.arange(nodes.shape[0] * nodes.shape[1]).reshape(nodes.shape[:2])
        true_positions, true_normals = frames(nodes.reshape(-1, dim), own_nodes, at)
        areas = lengths(normals) @ weights
        gaps = np.einsum("cqd,cqd->cq", true_positions - positions, normals) @ weights / areas
        lost_areas = lengths(true_normals) @ weights / areas - 1
        return gaps, lost_areas, shape.doubts[self.parents]

    @cached_property
    def bulges(self) -> np.ndarray:
        """(cells,) the largest distance of each cell of `mesh` from the user's cell that it lies in."""
        at = lagrange.nodes(self.given.dim - 1, 6)  # These include the middle of each edge and of the cell.
        given = Shape(self.given.points[self.given.cells], np.zeros(0)).at(self.parents, self._in_parents(at))
        return lengths(frames(self.mesh.points, self.mesh.cells, at)[0] - given).max(axis=1)

    def displacements(self, cell: int, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The vectors from a point of the user's mesh to its places on the true shape and on `mesh`.

        The point lies in the user's `cell`, whose shape functions have the values `shapes` there.
        """
        given = self.given
        point = shapes @ given.points[given.cells[cell]]
        barycentric = shapes[None] @ lagrange.lattice(given.dim - 1, given.order) / given.order
        on_shape = true_shape(given, self.planes).at(np.array([cell]), barycentric[None])[0, 0]
        (child,), (weights,) = self.locate(np.array([cell]), barycentric)
        return on_shape - point, weights @ self.mesh.points[self.mesh.cells[child]] - point

    def raised(self) -> "Discretisation":
        """The same cells, one order higher."""
        return replace(self, order=self.order + 1)

    def split(self, halved: np.ndarray, singular: np.ndarray | None = None) -> "Discretisation":
        """Cut edges, in every cell that they belong to.

        Args:
            halved: (cells, edges) a mask of the edges to cut in the middle.
            singular: (cells, d) a mask of the corners at which the solution is singular. Every edge that
                leaves such a point is cut near it, so that a thin layer of cells forms along a sharp edge.
        """
        dim = self.given.dim
        starts = self.corners[:, : halved.shape[1]]
        ends = np.roll(self.corners, -1, axis=1)[:, : halved.shape[1]]
        first = Sides(self.corners).first.reshape(-1, 3) if dim == 3 else np.arange(len(starts))[:, None]
        is_singular = np.zeros(self.corners.max() + 1, bool)
        if singular is not None:
            is_singular[self.corners[singular]] = True
        fractions = 0.5 + (0.5 - GRADING) * (1.0 * is_singular[ends] - is_singular[starts])
        is_cut = np.zeros(first.size, bool)
        if (fractions == 0.5).all():  # Every point is singular, as on a box of twelve triangles, or none is.
            halved = halved | is_singular[starts]
        is_cut[first[halved | (fractions != 0.5)]] = True
        if not is_cut.any():
            return self
        cuts = (len(is_singular) + np.cumsum(is_cut) - 1)[first]
        following = np.roll(self.barycentric, -1, axis=1)[:, : halved.shape[1]]
        leading = self.barycentric[:, : halved.shape[1]]
        at_cuts = leading + fractions[..., None] * (following - leading)

        cells, children = self._children(is_cut[first], fractions)
        numbers = np.hstack([self.corners, cuts])
        coordinates = np.concatenate([self.barycentric, at_cuts], axis=1)
        return replace(
            self,
            corners=numbers[cells[:, None], children],
            parents=self.parents[cells],
            barycentric=coordinates[cells[:, None], children],
        )

    def _children(self, is_cut: np.ndarray, fractions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cell that each child comes from, and its corners among that cell's corners and cuts."""
        counts = is_cut.sum(axis=1)
        kinds: list[tuple[np.ndarray, Sequence[tuple[int, ...]]]]
        if self.given.dim == 2:
            turns = np.zeros(len(counts), np.int64)
            kinds = [(counts == 0, [(0, 1)]), (counts == 1, [(0, 2), (2, 1)])]
        else:
            turns = np.where(counts == 2, (is_cut.argmin(axis=1) + 1) % 3, is_cut.argmax(axis=1))
            rows, second = np.arange(len(turns)), (turns + 1) % 3
            one, other = self.edges[rows, turns], self.edges[rows, second]
            diagonal = one + fractions[rows, second, None] * other
            crosswise = (1 - fractions[rows, turns, None]) * one + other
            is_shorter = lengths(diagonal) <= lengths(crosswise)
            kinds = [
                (counts == 0, _WHOLE),
                (counts == 1, _ONE_CUT),
                ((counts == 2) & is_shorter, _TWO_CUTS),
                ((counts == 2) & ~is_shorter, _TWO_CUTS_CROSSWISE),
                (counts == 3, _THREE_CUTS),
            ]
        cells = np.concatenate([np.flatnonzero(mask).repeat(len(table)) for mask, table in kinds])
        children = np.concatenate([np.tile(table, (mask.sum(), 1)) for mask, table in kinds])
        children = children // 3 * 3 + (children + turns[cells, None]) % 3
        by_cell = np.argsort(cells, kind="stable")
        return cells[by_cell], children[by_cell]

    def locate(self, parents: np.ndarray, barycentric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Find points that are given by the user's cells (N,) and their coordinates (N, d) there.

        Returns:
            The cell of `mesh` that holds each, and that cell's shape functions (N, nodes) at it.
        """
        starts = np.searchsorted(self.parents, parents)
        counts = np.searchsorted(self.parents, parents, side="right") - starts
        offsets = np.cumsum(counts) - counts
        points = np.arange(len(parents)).repeat(counts)
        candidates = np.arange(len(points)) + (starts - offsets)[points]
        local = np.einsum("ni,nij->nj", barycentric[points], np.linalg.inv(self.barycentric)[candidates])
        best = np.lexsort((-local.min(axis=1), points))[offsets]
        return candidates[best], lagrange.shape_functions(self.order, local[best, 1:])[0]

    def at_given_nodes(self, values: np.ndarray) -> np.ndarray:
        """From `values` at the nodes of each cell, those at the nodes of each of the user's cells."""
        cells, shapes = self._given_nodes
        return (values[cells] * shapes).sum(axis=1).reshape(self.given.cells.shape)

    def at_given_points(self, values: np.ndarray) -> np.ndarray:
        """From `values` at the points of `mesh`, those at the points of the user's mesh."""
        found = np.empty(len(self.given.points), np.result_type(values, float))
        found[self.given.cells] = self.at_given_nodes(values[self.mesh.cells])
        return found

    def nearest_points(self) -> np.ndarray:
        """For each point of the user's mesh, the number of a point of `mesh` that is at it or beside it."""
        cells, shapes = self._given_nodes
        found = np.empty(len(self.given.points), np.int64)
        found[self.given.cells.ravel()] = self.mesh.cells[cells, shapes.argmax(axis=1)]
        return found

    @cached_property
    def _given_nodes(self) -> tuple[np.ndarray, np.ndarray]:
        given = self.given
        count, nodes = given.cells.shape
        barycentric = lagrange.lattice(given.dim - 1, given.order) / given.order
        return self.locate(np.arange(count).repeat(nodes), np.tile(barycentric, (count, 1)))


def lifted(points: np.ndarray, mesh: Mesh, bulges: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """`points`, of which those that the curving of the user's mesh has buried are moved onto the surface.

    `mesh` and `bulges` are those of a discretisation, and `signs` turn its normals into the fluid.
    """
    from scipy.spatial import KDTree

    nodes = mesh.points[mesh.cells]
    centres = nodes.mean(axis=1)
    radius = lengths(nodes - centres[:, None]).max()
    distances, cells = KDTree(centres).query(points, [1, 2, 3, 4], distance_upper_bound=radius)
    rows, columns = np.nonzero(np.isfinite(distances))
    cells = cells[rows, columns]
    # Between the nodes of this fine lattice, a cell bulges by less than a fiftieth of its whole bulge.
    positions, normals = frames(mesh.points, mesh.cells[cells], lagrange.nodes(mesh.dim - 1, 8))
    distances = lengths(positions - points[rows, None])
    pairs = np.lexsort((distances.min(axis=1), rows))
    pairs = pairs[np.diff(rows[pairs], prepend=-1) > 0]
    rows, cells, nearest = rows[pairs], cells[pairs], distances[pairs].argmin(axis=1)
    normals = unit(normals[pairs, nearest]) * signs[cells, None]
    depths = ((positions[pairs, nearest] - points[rows]) * normals).sum(axis=1)
    margins = bulges[cells] / 20
    is_shallow = (depths > -margins) & (depths <= bulges[cells] + 2 * margins)
    moved = points.copy()
    moved[rows] += (is_shallow * (depths + margins))[:, None] * normals
    return moved
