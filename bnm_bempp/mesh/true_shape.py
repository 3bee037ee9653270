"""The body that a mesh stands for: its CAD model or shape, or the smooth surface that its points sample."""

from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from weakref import WeakKeyDictionary

import numpy as np

from .bending import edge_bulges
from .cad.make import model_cells
from .geometry import lagrange
from .geometry.lagrange import HIGHEST_ORDER, order_of
from .geometry.measures import area_vectors, frames, gauss_rule, lengths, plane_tolerance, unit
from .geometry.topology import first_equal
from .mesh import Mesh, original_of, parts_of_merge

Planes = tuple[tuple[int, float], ...]  # The axis and the position of each plane of symmetry or half space.

# Quartic triangles follow a sphere to 1e-5 of its radius with twelve of them round it.
_SHAPE_ORDER = {2: 8, 3: 4}
# A cell whose Jacobian falls below this share of the given cell's is about to turn inside out.
_LEAST_JACOBIAN = 0.25
# A cell whose shape is known exactly is kept down to this share of its own mean Jacobian, since moving its
# nodes would dent the body.
_LEAST_KNOWN_JACOBIAN = 0.1
_MOST_HALVINGS = 8

_SHAPES: WeakKeyDictionary[Mesh, dict[Planes | None, "Shape"]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Shape:
    """A curved cell for each cell of a mesh, with its corners in the same order.

    Attributes:
        nodes: (cells, nodes, d) in metres.
        doubts: (cells,) by how many metres each may miss the true surface, on average over the cell.
    """

    nodes: np.ndarray
    doubts: np.ndarray

    @cached_property
    def order(self) -> int:
        return order_of(self.nodes.shape[2], self.nodes.shape[1]) or 1

    def at(self, cells: np.ndarray, barycentric: np.ndarray) -> np.ndarray:
        """Positions (N, Q, d) at the `barycentric` coordinates (N, Q, d) in each of `cells` (N,)."""
        count, each, dim = barycentric.shape
        rows = barycentric.reshape(-1, dim)
        # Cells are split in few ways, so most of the coordinates repeat.
        distinct, index = np.unique(first_equal(rows), return_inverse=True)
        shapes = lagrange.shape_functions(self.order, rows[distinct, 1:])[0]
        nodes = self.nodes[cells]
        origins = nodes[:, :1]
        return origins + shapes[index.reshape(count, each)] @ (nodes - origins)


def _at_order(nodes: np.ndarray, order: int) -> np.ndarray:
    """The same cells (cells, nodes, d) with the nodes of another order."""
    dim = nodes.shape[2]
    shapes = lagrange.shape_functions(order_of(dim, nodes.shape[1]) or 1, lagrange.nodes(dim - 1, order))[0]
    raised = nodes[:, :1] + shapes @ (nodes - nodes[:, :1])
    raised[:, :dim] = nodes[:, :dim]
    return raised


def _bent(mesh: Mesh, order: int) -> Shape:
    """The flat `mesh`, bent to follow its normals.

    The bulge of a smooth surface over an edge that turns by the angle t is known from its curvature up to a
    relative term of the size (t / 2)². That share of the bulge is the doubt.
    """
    bulges = edge_bulges(mesh.points, mesh.cells, mesh.patches)
    t = np.arange(1, order) / order
    bernstein = np.column_stack([3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t)])
    shifts = np.zeros((len(bulges), mesh.dim, mesh.dim))
    shifts = np.concatenate([shifts, (bernstein @ bulges).reshape(len(bulges), -1, mesh.dim)], axis=1)
    if mesh.dim == 3:
        shifts = np.concatenate([shifts, lagrange.inner_node_weights(order) @ shifts], axis=1)
    corners = mesh.points[mesh.cells]
    normals = unit(area_vectors(mesh.points, mesh.cells))
    sags = 3 / 8 * abs(np.einsum("cesd,cd->ce", bulges, normals))
    chords = lengths(np.roll(corners, -1, axis=1) - corners)[:, : sags.shape[1]]
    half_turns = 4 * sags / chords
    return Shape(_at_order(corners, order) + shifts, (sags * half_turns**2).mean(axis=1))


def _point_numbers(mesh: Mesh, positions: np.ndarray) -> np.ndarray:
    """The number of the corner of `mesh` at each of `positions` (N, d), or -1 if there is none."""
    corners = np.unique(mesh.cells[:, : mesh.dim])
    first = first_equal(np.vstack([mesh.points[corners], positions]))[len(corners) :]
    numbers = np.where(first < len(corners), corners[first.clip(max=len(corners) - 1)], -1)
    if (moved := numbers < 0).any():  # Welding and rounding move points a little.
        from scipy.spatial import KDTree

        distances, nearest = KDTree(mesh.points[corners]).query(positions[moved])
        numbers[moved] = np.where(distances <= plane_tolerance(mesh.points), corners[nearest], -1)
    return numbers


def _overlay(mesh: Mesh, shape: Shape, other: Shape, positions: np.ndarray) -> None:
    """Put into `shape` the cells of `other` whose corner `positions` are those of a cell of `mesh`."""
    count, dim = len(mesh.cells), mesh.dim
    corners = _point_numbers(mesh, positions.reshape(-1, dim)).reshape(-1, dim)
    nodes = _at_order(other.nodes, shape.order)
    lattice = lagrange.lattice(dim - 1, shape.order)
    for turn in map(list, permutations(range(dim))):
        match = first_equal(np.vstack([mesh.cells[:, :dim], corners[:, turn]]))[count:]
        found = match < count
        renumbered = first_equal(np.vstack([lattice[:, turn], lattice]))[len(lattice) :]
        shape.nodes[match[found]] = nodes[found][:, renumbered]
        shape.doubts[match[found]] = other.doubts[found]


def _fit_to_original(mesh: Mesh, shape: Shape, original: Mesh) -> None:
    """Move `shape` onto the `original` from which `mesh` was remeshed. What is left between them is doubt.

    Remeshing keeps the volume of the flat triangles, so its points lie off the surface. Each point moves by
    the least-squares fit to the heights of the original over the cells around it.
    """
    from .remeshing.distance import nearest

    feet, cells = nearest(mesh.points, mesh.cells, original.points)
    corners = mesh.points[mesh.cells[cells]]
    local = ((feet - corners[:, 0])[:, None] @ np.linalg.pinv(corners[:, 1:] - corners[:, :1]))[:, 0]
    barycentric = np.column_stack([1 - local.sum(axis=1), local])
    vectors = area_vectors(mesh.points, mesh.cells)
    normals = unit(vectors)[cells]
    thirds = lengths(area_vectors(original.points, original.cells)) / 3
    areas = np.bincount(original.cells.ravel(), thirds.repeat(3), len(original.points))

    def heights() -> np.ndarray:
        return ((original.points - shape.at(cells, barycentric[:, None])[:, 0]) * normals).sum(axis=1)

    weighted = (areas[:, None] * barycentric)[..., None] * normals[:, None]
    matrices, loads = np.zeros((len(mesh.points), 3, 3)), np.zeros((len(mesh.points), 3))
    np.add.at(matrices, mesh.cells[cells], weighted[..., None] * normals[:, None, None])
    np.add.at(loads, mesh.cells[cells], weighted * heights()[:, None, None])
    # Only at a sharp edge do the normals span a second direction, in which the point may then move too.
    shifts = (np.linalg.pinv(matrices, rcond=0.1, hermitian=True) @ loads[..., None])[..., 0]
    shape.nodes[:] += _at_order(shifts[mesh.cells], shape.order)
    shape.doubts[:] = abs(np.bincount(cells, heights() * areas, len(vectors))) / lengths(vectors)


def _fit_to_facets(mesh: Mesh, shape: Shape, original: Mesh) -> None:
    """Move `shape` onto the facets of a finer `original`. The mean gap that is left in each cell is doubt.

    The move is along the normals. Its size is the quadratic that fits the gaps best, in the L2 norm.
    """
    from scipy import sparse
    from scipy.sparse.linalg import cg

    from .remeshing.distance import nearest

    count = len(mesh.cells)
    at, weights = gauss_rule(3, 3)
    own_nodes = np.arange(shape.nodes.size // 3).reshape(count, -1)
    positions, normals = frames(shape.nodes.reshape(-1, 3), own_nodes, at)
    areas = lengths(normals) * weights
    normals = unit(normals)
    feet, _ = nearest(original.points, original.cells, positions.reshape(-1, 3))
    gaps = ((feet.reshape(positions.shape) - positions) * normals).sum(axis=2)

    numbers = node_numbers(mesh.cells, 2)
    directions = np.zeros((numbers.max() + 1, 3))
    np.add.at(directions, numbers, unit(area_vectors(mesh.points, mesh.cells))[:, None])
    directions = unit(directions)[numbers]
    entries = lagrange.shape_functions(2, at)[0] * (normals @ directions.mT)  # (cells, samples, nodes)
    rows = np.arange(gaps.size).repeat(numbers.shape[1])
    closing = sparse.csr_array((entries.ravel(), (rows, numbers.repeat(len(at), axis=0).ravel())))
    weighted = closing.T @ sparse.diags_array(areas.ravel())
    matrix = weighted @ closing
    moves, _ = cg(matrix, weighted @ gaps.ravel(), rtol=1e-4, M=sparse.diags_array(1 / matrix.diagonal()))

    shape.nodes[:] += _at_order(moves[numbers, None] * directions, shape.order)
    left = gaps - (closing @ moves).reshape(gaps.shape)
    shape.doubts[:] = abs((areas * left).sum(axis=1)) / areas.sum(axis=1)


def _best_known(mesh: Mesh, order: int, use_model: bool) -> Shape:
    """From the model if there is one, else from the merged parts, else by bending."""
    if mesh.smooth and mesh.order == 1:
        shape = _bent(mesh, order)
    else:
        shape = Shape(_at_order(mesh.points[mesh.cells], order), np.zeros(len(mesh.cells)))
    if mesh.smooth and (parts := parts_of_merge(mesh)):
        for part in reversed(parts):
            own = _best_known(part, order, use_model)
            _overlay(mesh, shape, own, part.points[part.cells[:, : mesh.dim]])
            if original_of(part) is not None:  # A mesh that was raised on this shape has its moved corners.
                _overlay(mesh, shape, own, own.nodes[:, : mesh.dim])
    elif mesh.smooth and use_model and (nodes := model_cells(mesh, order)) is not None:
        _overlay(mesh, shape, Shape(nodes, np.zeros(len(nodes))), nodes[:, : mesh.dim])
    if mesh.smooth and (original := original_of(mesh)) is not None:
        fit = _fit_to_original if original.smooth else _fit_to_facets
        fit(mesh, shape, original)
    return shape


def _keep_to_planes(nodes: np.ndarray, given: np.ndarray, planes: Planes, tolerance: float) -> None:
    """What lies in a plane stays in it, and nothing bulges through it. `given` are the nodes before."""
    dim = nodes.shape[2]
    for axis, position in planes:
        heights = given[:, :, axis] - position
        sides = np.sign(heights[:, :dim].sum(axis=1, keepdims=True))
        crosses = sides * (nodes[:, :, axis] - position) < 0
        in_plane = abs(heights) <= tolerance
        nodes[:, :, axis] = np.where(in_plane | crosses, given[:, :, axis], nodes[:, :, axis])


def _least_jacobians(normals: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The least component of each cell's `normals` (cells, points, d) along `reference`, as a share of it."""
    return ((normals * reference).sum(axis=2) / (reference**2).sum(axis=2)).min(axis=1)


def _untangle(mesh: Mesh, shape: Shape, given: np.ndarray) -> None:
    """Halve the bulges of cells that they would turn inside out, as they do thin triangles round a hole."""
    dim = mesh.dim
    at = lagrange.nodes(dim - 1, shape.order)
    tangents = lagrange.shape_functions(shape.order, at)[1:]
    before = frames(mesh.points, mesh.cells, at if mesh.order > 1 else at[:1])[1]
    numbers = node_numbers(mesh.cells[:, :dim], shape.order)
    is_known = shape.doubts == 0
    suspects = np.arange(len(given))
    for halving in range(_MOST_HALVINGS + 1):
        along = [rows @ shape.nodes[suspects] for rows in tangents]
        normals = np.cross(*along) if dim == 3 else along[0][..., ::-1] * [1, -1]
        is_sound = _least_jacobians(normals, before[suspects]) >= _LEAST_JACOBIAN
        # A flat sliver may be nearly perpendicular to the true surface, which makes its normal a poor
        # reference. So a cell of known shape is also measured against its own mean normal.
        mean_normals = normals.mean(axis=1, keepdims=True)
        is_upright = ((mean_normals * before[suspects]).sum(axis=2) > 0).all(axis=1)
        is_even = _least_jacobians(normals, mean_normals) >= _LEAST_KNOWN_JACOBIAN
        is_sound |= is_known[suspects] & is_upright & is_even
        tangled = suspects[~is_sound]
        if not len(tangled):
            return
        is_moved = np.zeros(numbers.max() + 1, bool)
        first = dim if halving < _MOST_HALVINGS // 2 else 0  # Corners that a fit has moved give way last.
        is_moved[numbers[tangled, first:]] = True
        suspects = np.flatnonzero(is_moved[numbers].any(axis=1))
        share = 0.5 if halving < _MOST_HALVINGS else 1.0
        taken = share * is_moved[numbers[suspects], None] * (shape.nodes[suspects] - given[suspects])
        shape.nodes[suspects] -= taken
        shape.doubts[suspects] += abs((taken * unit(before[suspects])).sum(axis=2)).mean(axis=1)


def node_numbers(corners: np.ndarray, order: int) -> np.ndarray:
    """Number the nodes of cells of `order` with these `corners` (cells, d), so that neighbours share them."""
    count, dim = corners.shape
    lattice = lagrange.lattice(dim - 1, order)
    # A node is known by the corners that it lies between, and by its distance from each.
    keys = np.where(lattice > 0, corners[:, None] * (order + 1) + lattice, -1)
    keys = np.sort(keys, axis=2)
    # An inner node belongs to one cell, even where two cells have the same corners.
    keys[:, (lattice > 0).all(axis=1), 0] -= (np.arange(count) * (keys.max() + 1))[:, None]
    first = first_equal(keys.reshape(-1, dim))
    is_first = first == np.arange(len(first))
    return (np.cumsum(is_first) - 1)[first].reshape(count, -1)


def true_shape(mesh: Mesh, planes: Planes = ()) -> Shape:
    """The best that is known of the surface that `mesh` stands for. It stays on its side of the `planes`."""
    known = _SHAPES.setdefault(mesh, {})
    if planes not in known:
        order = max(_SHAPE_ORDER[mesh.dim], mesh.order)
        if mesh.dim == 3 and mesh.order == order:
            order = min(order + 2, HIGHEST_ORDER)
        shape = _best_known(mesh, order, use_model=True)
        given = _at_order(mesh.points[mesh.cells], order)
        _keep_to_planes(shape.nodes, given, planes, plane_tolerance(mesh.points))
        _untangle(mesh, shape, given)
        known[planes] = shape
    return known[planes]


def rough_shape(mesh: Mesh) -> Shape:
    """The shape of `mesh` without its model. That is quick, and shows how far off flat cells are."""
    known = _SHAPES.setdefault(mesh, {})
    if None not in known:
        known[None] = _best_known(mesh, max(3, mesh.order), use_model=False)
    return known[None]
