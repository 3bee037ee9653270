"""Other meshes of the same boundary: finer, flat, or made again from its CAD model."""

from dataclasses import replace

import numpy as np

from .._base.errors import BnmError
from .arguments import checked_length, checked_order
from .cad.recipe import Recipe, Spot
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


def can_remake(mesh: Mesh) -> bool:
    """Whether `mesh` was made from a CAD file or a shape, and so can be made again."""
    return mesh._recipe is not None


def nominal_size(mesh: Mesh) -> float | None:
    """The `size` that `mesh` was made with, given or chosen; None if it cannot be remade."""
    return None if mesh._recipe is None else mesh._recipe.size


def _recipe_of(mesh: Mesh) -> Recipe:
    if mesh._recipe is None:
        raise BnmError(
            "This mesh has no CAD model to mesh again; load a STEP, IGES or BREP file, or use a shape."
        )
    return mesh._recipe


def remake(
    mesh: Mesh, size: float | None = None, order: int | None = None, edge_size: float | None = None
) -> Mesh:
    """Mesh the same CAD model or shape again. What is not given stays as it was.

    Cells that curvature keeps below `size` change in proportion to it. Cells shrink to `edge_size`, in
    metres, toward sharp edges and rims.
    """
    from .cad.make import make
    from .shapes.curves import make_curve

    recipe = _recipe_of(mesh)
    if size is not None:
        size = checked_length(size, "size")
        recipe = replace(recipe, size=size, per_circle=recipe.per_circle * (recipe.size or size) / size)
    if order is not None:
        recipe = replace(recipe, order=checked_order(order) if mesh.dim == 3 else order)
    if edge_size is not None:
        recipe = replace(recipe, edge_size=checked_length(edge_size, "edge_size"))
    return make(recipe) if mesh.dim == 3 else make_curve(recipe)


def graded(mesh: Mesh, size: float, spots: list[Spot], per_circle: float) -> Mesh:
    """The same CAD model at `size`, finer at the `spots`, with at least `per_circle` cells round a turn."""
    from .cad.make import make

    old = _recipe_of(mesh)
    new = replace(old, size=size, spots=tuple(spots), per_circle=max(per_circle, old.per_circle))
    return mesh if new == old else make(new)
