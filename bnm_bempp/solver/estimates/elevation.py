"""A mesh of higher order for a boundary that has no CAD model."""

import numpy as np

from ...formulation.surface import Surface
from ...mesh.geometry import lagrange
from ...mesh.geometry.measures import plane_tolerance
from ...mesh.mesh import Mesh, trusted_mesh
from ...mesh.patches import patch_numbers
from ...operators.continuity import continuous_space, creased_space, touched
from ...operators.space import Space


def _raised(mesh: Mesh, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and cells of the same surface at a higher order."""
    lattice = lagrange.lattice(mesh.dim - 1, order)
    # A node is known by the corners that it lies between, and by how far it is from each.
    keys = np.where(lattice > 0, mesh.cells[:, None, : mesh.dim] * (order + 1) + lattice, -1)
    _, first, cells = np.unique(
        np.sort(keys, axis=2).reshape(-1, mesh.dim), axis=0, return_index=True, return_inverse=True
    )
    shapes = lagrange.shape_functions(mesh.order, lagrange.nodes(mesh.dim - 1, order))[0]
    return (shapes @ mesh.points[mesh.cells]).reshape(-1, mesh.dim)[first], cells.reshape(len(mesh.cells), -1)


def _corner_normals(smooth: Space) -> np.ndarray:
    """Max's weights, which are exact for points on a sphere or a circle: (cells, corners, d)."""
    corners = smooth.points[smooth.cells]
    ahead, behind = np.roll(corners, -1, axis=1) - corners, np.roll(corners, 1, axis=1) - corners
    _, normals, jacobians = smooth.frames(lagrange.nodes(smooth.dim - 1, 1))
    weights = jacobians / (ahead**2).sum(axis=2) / ((behind**2).sum(axis=2) if smooth.dim == 3 else 1)
    summed = smooth.gather(normals * weights[..., None])
    return (summed / np.linalg.norm(summed, axis=1, keepdims=True))[smooth.dofs]


def _levelled(normals: np.ndarray, surface: Surface) -> np.ndarray:
    """Where a body runs smoothly into its image, its normals lie in the plane of the half space."""
    if surface.plane is None:
        return normals
    smooth, level = surface.flux_space, normals.copy()
    level[touched(smooth, surface.is_image)[smooth.dofs[: surface.given_count]], surface.plane.axis] = 0
    return level / np.linalg.norm(level, axis=2, keepdims=True)


def _sheets(surface: Surface) -> np.ndarray:
    """A label for each of the user's cells. At a junction, only cells with one label continue each other."""
    two_sided = np.isin(np.arange(surface.given_count), surface.face[surface.is_back])
    return 2 * surface.front[: surface.given_count] + two_sided


def elevated(mesh: Mesh, surface: Surface) -> Mesh:
    """One order higher. Flat cells are bent to follow the normals, except across sharp edges."""
    points, cells = _raised(mesh, mesh.order + 1)
    if mesh.order == 1:
        smooth = creased_space(continuous_space(mesh), _sheets(surface))
        normals = _levelled(_corner_normals(smooth), surface)
        corners, sides = mesh.points[mesh.cells], cells.shape[1] - mesh.dim
        chords, a, b = (
            (np.roll(corners, -1, axis=1) - corners)[:, :sides],
            normals[:, :sides],
            np.roll(normals, -1, axis=1)[:, :sides],
        )
        bulges = (
            (b * chords).sum(axis=2, keepdims=True) * b - (a * chords).sum(axis=2, keepdims=True) * a
        ) / 8
        # Of an edge's two cells, the one that bends it more has its way: a cylinder's wall, and not its lid.
        middles, bulges = cells[:, mesh.dim :].ravel(), bulges.reshape(-1, mesh.dim)
        order = np.argsort(np.linalg.norm(bulges, axis=1), kind="stable")
        shifts = np.zeros_like(points)
        shifts[middles[order]] = bulges[order]
        if (plane := surface.plane) is not None:  # So that what meets the plane stays in it.
            shifts[abs(plane.heights(points)) <= plane_tolerance(mesh.points), plane.axis] = 0
        points = points + shifts * (abs(points) > plane_tolerance(mesh.points))  # Symmetry planes stay shut.
    return trusted_mesh(
        points, cells, mesh.patches, mesh.repairs, {n: name for name, n in patch_numbers(mesh).items()}
    )
