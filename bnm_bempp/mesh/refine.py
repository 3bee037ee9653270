"""Other meshes of the same boundary: flat, or finer."""

import numpy as np

from .geometry import lagrange
from .geometry.lagrange import child_cells, flat_cells, pieces
from .geometry.topology import first_equal, renumber
from .mesh import Mesh, trusted_mesh


def _with_children(mesh: Mesh, points: np.ndarray, cells: np.ndarray) -> Mesh:
    """The mesh whose `cells` are the equally many children of each cell of `mesh`, in order."""
    count = len(cells) // len(mesh.cells)
    patches = {name: child_cells(own, count) for name, own in mesh.patches.items()}
    return trusted_mesh(points, cells, patches, mesh.repairs, mesh._numbers)


def flatten(mesh: Mesh) -> Mesh:
    """Flat cells on the same points. Cell `i` lies in cell `i // order ** (dim - 1)` of `mesh`."""
    return mesh if mesh.order == 1 else _with_children(mesh, mesh.points, flat_cells(mesh.cells, mesh.dim))


def subdivide(mesh: Mesh) -> Mesh:
    """Each triangle in four (each segment in two), of the same order and on the same surface.

    The points of `mesh` come first, and cell `i` lies in its cell `i // 4` (`i // 2`).
    """
    dim, order = mesh.dim, mesh.order
    coarse, fine = lagrange.lattice(dim - 1, order), lagrange.lattice(dim - 1, 2 * order)
    number = {tuple(at): i for i, at in enumerate(fine.tolist())}
    corners = lagrange.lattice(dim - 1, 2)[pieces(dim, 2)]
    children = np.array([[number[tuple(at)] for at in (coarse @ child).tolist()] for child in corners])
    new = np.flatnonzero((fine % 2).any(axis=1))
    # A new node lies midway between two old ones. These are the same from both cells at an edge.
    old = {tuple(at): i for i, at in enumerate(coarse.tolist())}
    between = []
    for at in fine[new]:
        step = np.zeros(dim, np.int64)
        step[at % 2 == 1] = 1, -1
        between.append([old[tuple(((at + sign * step) // 2).tolist())] for sign in (1, -1)])
    distinct, index = renumber(first_equal(np.sort(mesh.cells[:, between], axis=2).reshape(-1, 2)))
    shapes = lagrange.shape_functions(order, fine[new, 1:] / (2 * order))[0]
    added = (shapes @ mesh.points[mesh.cells]).reshape(-1, dim)[distinct]
    nodes = np.empty((len(mesh.cells), len(fine)), np.int64)
    nodes[:, [number[tuple(at)] for at in (2 * coarse).tolist()]] = mesh.cells
    nodes[:, new] = len(mesh.points) + index.reshape(len(mesh.cells), -1)
    return _with_children(mesh, np.vstack([mesh.points, added]), nodes[:, children].reshape(-1, len(coarse)))
