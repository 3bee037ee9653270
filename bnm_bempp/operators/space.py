"""Finite element spaces on a boundary of segments or triangles, flat or curved.

A space is Lagrange polynomials on each cell, times a sparse matrix. The order of the polynomials is
independent of the order of the geometry. The matrix has two factors: `dofs` gives each node of each cell a
nodal unknown, and the optional `matrix` combines the nodal unknowns into basis functions.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from ..mesh.geometry import lagrange
from ..mesh.geometry.measures import batches
from ..mesh.geometry.topology import connect, first_equal, renumber
from ..mesh.mesh import Mesh
from . import rules

T = TypeVar("T")

# Normals that differ by more degrees make a sharp edge. Flat cells meet at an angle even on a smooth body.
_SHARP_IF_FLAT = 33
_SHARP_IF_CURVED = 8
# Coarse curved cells meet at up to this share of the angle between the normals at their sides' middles.
_KINK_OVER_TURN = 0.6
_CELLS_AT_ONCE = 2048  # Their frames stay in the cache.
_ROUNDING = 1e-12  # Values of shape functions that differ by less are equal.


class Samples(NamedTuple):
    """A quadrature rule on every cell."""

    points: np.ndarray  # (cells, Q, d)
    normals: np.ndarray  # (cells, Q, d)
    weights: np.ndarray  # (cells, Q)
    shapes: np.ndarray  # (Q, nodes): the local polynomials at the rule's points.


@dataclass(frozen=True, eq=False)
class Space:
    """Piecewise polynomials on some cells of a mesh.

    Attributes:
        points: The mesh's points.
        cells: The point numbers of each cell, which define the geometry.
        ids: The cells' numbers in the mesh.
        dofs: (cells, nodes): the nodal unknown at each node, or -1 where all functions are zero. The number
            of nodes sets the order of the polynomials.
        size: The number of basis functions.
        signs: -1 for a cell whose normal is reversed, and otherwise 1.
        matrix: (nodal unknowns, size): each column is a basis function. None stands for the identity, and
            such a space is called nodal.
    """

    points: np.ndarray
    cells: np.ndarray
    ids: np.ndarray
    dofs: np.ndarray
    size: int
    signs: np.ndarray
    matrix: sparse.csr_array | None = None
    _cache: dict[Any, Any] = field(default_factory=dict, repr=False, init=False)

    def cached(self, key: Any, make: Callable[[], T]) -> T:
        """`make()`, kept with the space. This is for work that does not depend on the wavenumber."""
        if key not in self._cache:
            self._cache.setdefault(key, make())  # If two threads make it, the first result stays.
        return self._cache[key]

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @cached_property
    def order(self) -> int:
        """The degree of the local polynomials."""
        return _order_of(self.dim, self.dofs.shape[1])

    @cached_property
    def geometry_order(self) -> int:
        """The degree of the cells' maps: 1 if they are flat."""
        return _order_of(self.dim, self.cells.shape[1])

    @cached_property
    def extent(self) -> float:
        """The diagonal of the bounding box."""
        return float(np.linalg.norm(np.ptp(self.points[self.cells.ravel()], axis=0)))

    @cached_property
    def node_numbers(self) -> np.ndarray:
        """A number for each node of each cell, which cells that share the node have in common."""
        return _node_numbers(self.cells, len(self.points), self.dim, self.order)

    @property
    def node_positions(self) -> np.ndarray:
        """The positions of the nodes of every cell: (cells, nodes, d)."""
        if self.order == self.geometry_order:
            return self.points[self.cells]
        positions = interpolation(self.dim, self.geometry_order, self.order) @ self.points[self.cells]
        # Cells that share a node get exactly the same coordinates for it.
        shared = np.empty((self.node_numbers.max(initial=-1) + 1, self.dim))
        shared[self.node_numbers] = positions
        return shared[self.node_numbers]

    def frames(
        self, reference: np.ndarray, cells: slice = slice(None)
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Positions, unit normals and Jacobians of the `cells` at the `reference` points."""
        values, *slopes = lagrange.shape_functions(self.geometry_order, reference)
        if self.geometry_order == 1:
            slopes = [rows[:1] for rows in slopes]  # A flat cell has the same tangents everywhere.
        nodes = self.points[self.cells[cells]]
        tangents = [rows @ nodes for rows in slopes]
        normals = np.cross(*tangents) if self.dim == 3 else tangents[0][..., ::-1] * [1, -1]
        jacobians = np.linalg.norm(normals, axis=2)
        normals = normals * (self.signs[cells, None] / jacobians)[..., None]
        positions = values @ nodes
        return (
            positions,
            np.broadcast_to(normals, positions.shape),
            np.broadcast_to(jacobians, positions.shape[:2]),
        )

    @property
    def product_degree(self) -> int:
        """The degree of a Gauss rule that integrates a product of two functions of the space."""
        if self.geometry_order == 1:
            return 2 * self.order
        return 2 * max(self.order, self.geometry_order) + 2

    def sample(self, degree: int | None = None) -> Samples:
        """A Gauss rule on every cell, by default of `product_degree`."""
        reference, weights = rules.gauss(self.dim - 1, degree or self.product_degree)
        positions, normals, jacobians = self.frames(reference)
        return Samples(positions, normals, jacobians * weights, self.rule_shapes(degree))

    def rule_weights(self, degree: int | None = None) -> np.ndarray:
        """The `weights` of `sample`, which take far less memory than the rest of it, and are kept."""
        degree = degree or self.product_degree
        reference, weights = rules.gauss(self.dim - 1, degree)

        def make() -> np.ndarray:
            jacobians = np.empty((len(self.cells), len(weights)))
            for batch in batches(len(self.cells), _CELLS_AT_ONCE):
                jacobians[batch] = self.frames(reference, batch)[2]
            return jacobians * weights

        return self.cached(("rule weights", degree), make)

    def rule_shapes(self, degree: int | None = None) -> np.ndarray:
        """The `shapes` of `sample`."""
        reference = rules.gauss(self.dim - 1, degree or self.product_degree)[0]
        return lagrange.shape_functions(self.order, reference)[0]

    @cached_property
    def gathering(self) -> sparse.csr_array:
        """The value of each basis function at every node of every cell: (size, cells * nodes)."""
        if self.matrix is not None:
            return sparse.csr_array(self.matrix.T @ self.nodal.gathering)
        kept = np.flatnonzero(self.dofs.ravel() >= 0)
        return _incidence(self.dofs.ravel()[kept], kept, (self.size, self.dofs.size))

    def gather(self, local: np.ndarray) -> np.ndarray:
        """Turn integrals against the local polynomials (cells, nodes, ...) into those against the basis."""
        return (self.gathering @ local.reshape(self.dofs.size, -1)).reshape(self.size, *local.shape[2:])

    def scatter(self, coefficients: np.ndarray) -> np.ndarray:
        """The values at the nodes of every cell, (cells, nodes, ...), of `coefficients` (size, ...)."""
        nodal = np.asarray(coefficients) if self.matrix is None else self.matrix @ coefficients
        absent = np.zeros((1, *nodal.shape[1:]), nodal.dtype)
        return np.concatenate([nodal, absent])[self.dofs]

    def integrals(self, cells: np.ndarray | None = None) -> np.ndarray:
        """The integral of each basis function, over the masked `cells` or over all."""
        local = self.rule_weights() @ self.rule_shapes()
        return self.gather(local if cells is None else local * cells[:, None])

    @cached_property
    def node_weights(self) -> np.ndarray:
        """Each node's share of the area of its cell: (cells, nodes)."""
        weights = self.rule_weights()
        diagonal = weights @ self.rule_shapes() ** 2
        return diagonal * (weights.sum(axis=1) / diagonal.sum(axis=1))[:, None]

    @cached_property
    def _squares(self) -> sparse.csr_array:
        return self.gathering if self.matrix is None else abs(self.gathering).power(2)

    @cached_property
    def weights(self) -> np.ndarray:
        """The diagonal of the lumped mass matrix, which is positive at every order."""
        return self._squares @ self.node_weights.ravel()

    def average(self, local: np.ndarray) -> np.ndarray:
        """The mean of values (cells, nodes, ...) over each basis function, weighted by area."""
        weighted = self.node_weights.reshape(-1, 1) * local.reshape(self.dofs.size, -1)
        means = self._squares @ weighted / self.weights[:, None]
        return means.reshape(self.size, *local.shape[2:])

    @cached_property
    def positions(self) -> np.ndarray:
        """The centre of each basis function: (size, d)."""
        return self.average(self.node_positions)

    @cached_property
    def nodes(self) -> np.ndarray:
        """`positions` without rounding errors, for a space whose unknowns belong to one point each."""
        if self.matrix is not None:
            return self.positions
        found = np.empty((self.size + 1, self.dim))
        found[self.dofs] = self.node_positions
        return found[:-1]

    @cached_property
    def normals(self) -> np.ndarray:
        """The mean unit normal of each basis function: (size, d)."""
        mean = self.average(self.frames(lagrange.nodes(self.dim - 1, self.order))[1])
        return mean / np.maximum(np.linalg.norm(mean, axis=1, keepdims=True), 1e-300)

    @cached_property
    def graph(self) -> sparse.csr_array:
        """Which basis functions are neighbours along the surface: those that share a node or a cell."""
        if self.matrix is not None:
            return sparse.csr_array(abs(self.matrix).T @ self.nodal.graph @ abs(self.matrix))
        if self.order == 0:
            return self.raised(1).graph
        kept = self.dofs >= 0
        numbers = self.node_numbers
        at_nodes = _incidence(self.dofs[kept], numbers[kept], (self.size, numbers.max(initial=0) + 1))
        in_cells = _incidence(self.dofs[kept], np.nonzero(kept)[0], (self.size, len(self.cells)))
        return sparse.csr_array(at_nodes @ at_nodes.T + in_cells @ in_cells.T)

    @property
    def nodal(self) -> "Space":
        """The space without its `matrix`."""
        if self.matrix is None:
            return self
        size = self.matrix.shape[0]
        return self.cached("nodal", lambda: replace(self, size=size, matrix=None))

    def combined(self, matrix: Any) -> "Space":
        """The space whose basis functions have the columns of `matrix` as their coefficients in this one."""
        matrix = sparse.csr_array(matrix)
        if matrix.shape[0] != self.size:
            raise ValueError(f"The matrix has {matrix.shape[0]} rows, and the space {self.size} functions.")
        if self.matrix is not None:
            matrix = self.matrix @ matrix
        space = replace(self, size=matrix.shape[1], matrix=matrix)
        space.cached("nodal", lambda: self.nodal)  # The two spaces share their clusters and close pairs.
        return space

    def with_local(self, local: Any, order: int) -> "Space":
        """A space of `order` on the same cells. Each column of `local` (cells * nodes, size) is a function.

        Where all functions agree between cells at a node, that node gets one nodal unknown. So continuous
        functions cost no more than the continuous nodal space does.
        """
        local = sparse.csr_array(local)
        numbers = _node_numbers(self.cells, len(self.points), self.dim, order)
        if local.shape[0] != numbers.size:
            raise ValueError(f"The matrix has {local.shape[0]} rows, and the cells {numbers.size} nodes.")
        # Equal rows are recognised by their products with a random vector.
        column_sizes = np.maximum(abs(local).max(axis=0).toarray().ravel(), 1e-300)
        probe = np.random.default_rng(0).uniform(1, 2, local.shape[1]) / column_sizes
        products = local @ probe
        used = np.flatnonzero(abs(local) @ probe)
        used = used[np.lexsort((products[used].real, numbers.ravel()[used]))]
        is_new = np.diff(numbers.ravel()[used], prepend=-1) != 0
        is_new[1:] |= abs(np.diff(products[used])) > _ROUNDING
        dofs = np.full(numbers.size, -1)
        dofs[used] = np.cumsum(is_new) - 1
        return replace(
            self, dofs=dofs.reshape(numbers.shape), size=local.shape[1], matrix=local[used[is_new]]
        )

    def raised(self, order: int) -> "Space":
        """The same basis functions, written in local polynomials of a higher `order`."""
        if order == self.order:
            return self

        def make() -> Space:
            if self.matrix is not None:
                return self.nodal.raised(order).combined(self.matrix)
            values = interpolation(self.dim, self.order, order)
            if self.order == 0:
                return replace(self, dofs=self.dofs.repeat(len(values), axis=1))
            on_cells = sparse.kron(sparse.eye_array(len(self.cells)), sparse.csr_array(values), "csr")
            return self.with_local(on_cells @ self.gathering.T, order)

        return self.cached(("raised", order), make)

    def factors(self, order: int) -> tuple["Space", sparse.csr_array | None]:
        """The smallest nodal space of `order` that holds this one, and the matrix that maps into it."""
        space = self.raised(order)
        if space.matrix is None:
            return space, None
        used = np.diff(space.matrix.indptr) > 0
        return space.nodal.restrict(used), space.matrix[np.flatnonzero(used)]

    def restrict(self, kept: np.ndarray) -> "Space":
        """The space of the basis functions where `kept` is true, on the cells where they are not zero."""
        if kept.all():
            return self

        def make() -> Space:
            if self.matrix is not None:
                nodal, matrix = self.nodal.combined(self.matrix[:, np.flatnonzero(kept)]).factors(self.order)
                return nodal.combined(matrix)
            new_numbers = np.where(kept, np.cumsum(kept) - 1, -1)
            dofs = np.append(new_numbers, -1)[self.dofs]
            used = (dofs >= 0).any(axis=1)
            size = int(kept.sum())
            return Space(self.points, self.cells[used], self.ids[used], dofs[used], size, self.signs[used])

        return self.cached(("part", kept.tobytes()), make)


def _order_of(dim: int, nodes: int) -> int:
    return next(order for order in count() if lagrange.node_count(dim - 1, order) >= nodes)


def _incidence(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)


def _node_numbers(cells: np.ndarray, point_count: int, dim: int, order: int) -> np.ndarray:
    """Number the Lagrange nodes of `order` on `cells`. Corners keep the numbers of their points."""
    if order == _order_of(dim, cells.shape[1]):
        return cells
    if order == 0:
        return np.arange(len(cells))[:, None]
    # A node is identified by the corners that it lies between, and by its barycentric coordinates there.
    weights = lagrange.lattice(dim - 1, order)[dim:]
    corners = cells[:, None, :dim].astype(np.int64)
    keys = np.sort(np.where(weights > 0, corners * order + weights, -1), axis=2)
    if dim == 2 and cells.shape[1] > 2:  # Two curved segments may have the same ends.
        middles = cells[:, 2:].min(axis=1)
        keys = np.dstack([keys, np.broadcast_to(middles[:, None], keys.shape[:2])])
    others = renumber(first_equal(keys.reshape(-1, keys.shape[2])))[1].reshape(keys.shape[:2])
    return np.hstack([cells[:, :dim], point_count + others])


def _nodes_on_sides(dim: int, order: int) -> np.ndarray:
    """The local nodes on the side opposite each corner of a cell: (sides, nodes on a side)."""
    lattice = lagrange.lattice(dim - 1, order)
    return np.array([np.flatnonzero(lattice[:, corner] == 0) for corner in range(dim)])


def interpolation(dim: int, order: int, new_order: int) -> np.ndarray:
    """The matrix from a polynomial's values at the nodes of `order` to those at the nodes of `new_order`."""
    values = lagrange.shape_functions(order, lagrange.nodes(dim - 1, new_order))[0]
    whole = np.round(values)
    return np.where(abs(values - whole) < _ROUNDING, whole, values)


def common_order(*spaces: Space) -> int:
    """The lowest order whose polynomials describe both the functions and the geometry of all `spaces`."""
    return max(max(space.order, space.geometry_order) for space in spaces)


def continuous_space(
    mesh: Mesh, sign: float = 1.0, cells: np.ndarray | None = None, order: int | None = None
) -> Space:
    """One unknown at each node of `mesh`, or of its masked `cells`. By default `order` is the mesh's."""
    ids = np.arange(len(mesh.cells)) if cells is None else np.flatnonzero(cells)
    own = mesh.cells[ids]
    numbers = own if order is None else _node_numbers(own, len(mesh.points), mesh.dim, order)
    used = np.bincount(numbers.ravel()) > 0
    dofs = numbers if used.all() else (np.cumsum(used) - 1)[numbers]
    return Space(np.array(mesh.points), own, ids, dofs, int(used.sum()), np.full(len(ids), sign))


def touched(space: Space, cells: np.ndarray) -> np.ndarray:
    """A mask of the basis functions that are not zero on the masked `cells`."""
    if space.matrix is not None:
        return abs(space.matrix).T @ touched(space.nodal, cells) > 0
    mask = np.zeros(space.size + 1, bool)
    mask[space.dofs[cells]] = True
    return mask[:-1]


def on_cells(space: Space, cells: np.ndarray, turned: np.ndarray | None = None) -> Space:
    """`space` on the masked `cells` alone, with the functions there. The `turned` cells are reversed."""
    turned = np.zeros(len(cells), bool) if turned is None else turned
    if cells.all() and not turned.any():
        return space

    def make() -> Space:
        used = touched(space, cells)
        if space.matrix is not None:
            rows = np.flatnonzero(touched(space.nodal, cells))
            return on_cells(space.nodal, cells, turned).combined(space.matrix[rows][:, np.flatnonzero(used)])
        signs = np.where(turned, -space.signs, space.signs)
        dofs = np.append(np.cumsum(used) - 1, -1)[space.dofs[cells]]
        return Space(space.points, space.cells[cells], space.ids[cells], dofs, int(used.sum()), signs[cells])

    return space.cached(("on", cells.tobytes(), turned.tobytes()), make)


def creased_space(space: Space, groups: np.ndarray) -> Space:
    """A continuous nodal `space`, set free to jump at sharp edges and between cells of different `groups`."""
    dim = space.dim
    cells, nodes = space.dofs.shape
    on_side = _nodes_on_sides(dim, space.order)
    middles = lagrange.nodes(dim - 1, space.order)[on_side].mean(axis=1)
    normals = space.frames(middles)[1].reshape(-1, dim)

    # Each side of each cell lists its local nodes in the order of their unknowns, so matching sides agree.
    unknowns = space.dofs.ravel()
    sides = (np.arange(cells)[:, None, None] * nodes + on_side).reshape(cells * dim, -1)
    sides = np.take_along_axis(sides, np.argsort(unknowns[sides], axis=1), axis=1)
    keys = unknowns[sides[:, 0]] * space.size + unknowns[sides[:, -1]]
    ranked = np.lexsort((groups.repeat(dim), keys))
    matches = np.flatnonzero(np.diff(keys[ranked]) == 0)
    one, other = ranked[matches], ranked[matches + 1]

    of_cells = normals.reshape(cells, dim, dim)
    turns = np.arccos((of_cells @ of_cells.mT).min(axis=(1, 2)).clip(max=1))
    sharp_angles = np.maximum(
        np.radians(_SHARP_IF_FLAT if space.geometry_order == 1 else _SHARP_IF_CURVED),
        _KINK_OVER_TURN * np.minimum(turns[one // dim], turns[other // dim]) * (dim == 3),
    )
    smooth = np.einsum("ij,ij->i", normals[one], normals[other]) > np.cos(sharp_angles)
    joined = smooth & (groups[one // dim] == groups[other // dim])
    lowest, _ = connect(cells * nodes, sides[one[joined]].ravel(), sides[other[joined]].ravel())
    firsts, dofs = renumber(lowest)
    return replace(space, dofs=dofs.reshape(cells, nodes), size=len(firsts))


def is_conforming(space: Space) -> bool:
    """Whether each nodal function on triangles, times the normal's sign, is continuous and zero on its rim.

    That holds if its values along each edge cancel between the cells that run along it in either direction.
    """
    space = space.nodal.raised(max(space.order, 1))

    def make() -> bool:
        on_side = _nodes_on_sides(3, space.order)
        starts, ends = space.cells[:, [1, 2, 0], None], space.cells[:, [2, 0, 1], None]
        dofs = space.dofs[:, on_side]
        kept = dofs >= 0
        columns = dofs, space.node_numbers[:, on_side], np.minimum(starts, ends), np.maximum(starts, ends)
        keys = np.column_stack([np.broadcast_to(column, dofs.shape)[kept] for column in columns])
        directions = np.where(starts < ends, 1, -1) * space.signs[:, None, None]
        return not np.bincount(first_equal(keys), np.broadcast_to(directions, dofs.shape)[kept]).any()

    return space.cached("conforming", make)


def mass(test: Space, trial: Space) -> sparse.csr_array:
    """The integrals of products of test and trial functions on the same mesh."""
    _, here, there = np.intersect1d(test.ids, trial.ids, assume_unique=True, return_indices=True)
    degree = max(test.product_degree, trial.product_degree)
    products = test.rule_shapes(degree)[:, :, None] * trial.rule_shapes(degree)[:, None]
    local = test.rule_weights(degree)[here] @ products.reshape(len(products), -1)
    # At a high order these arrays rival an operator in size, so they have short indices and are not copied.
    rows = np.repeat(test.dofs[here].astype(np.int32), trial.dofs.shape[1], axis=1).ravel()
    columns = np.tile(trial.dofs[there].astype(np.int32), test.dofs.shape[1]).ravel()
    is_present = (rows >= 0) & (columns >= 0)
    kept = slice(None) if is_present.all() else is_present
    entries = local.ravel()[kept], (rows[kept], columns[kept])
    matrix = sparse.csr_array(entries, (test.nodal.size, trial.nodal.size))
    if test.matrix is not None:
        matrix = sparse.csr_array(test.matrix.T @ matrix)
    return matrix if trial.matrix is None else matrix @ trial.matrix
