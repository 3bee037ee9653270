"""To and from bempp-cl's `Grid`."""

import contextlib
import io
from typing import Any

import numpy as np

from .._base.errors import BnmError, warn
from .mesh import Mesh
from .patches import all_numbers, cell_tags
from .refine import flatten

# A grid has one index a cell and no names, so the patches travel with it in this attribute.
_PATCHES = "_bnm_patches"


def to_grid(mesh: Mesh) -> Any:
    """The grid of `mesh`, on the same points."""
    if mesh.dim != 3:
        raise BnmError("bempp-cl has no 2D grids; use the mesh's points and cells instead.")
    if mesh.order > 1:
        warn(
            f"bempp-cl has flat triangles only, so each triangle of order {mesh.order} becomes "
            f"{mesh.order**2} flat ones on the same points."
        )
        mesh = flatten(mesh)
    with contextlib.redirect_stdout(io.StringIO()):  # It prints when it finds no `gmsh` program.
        from bempp_cl.api import Grid

    grid = Grid(mesh.points.T.copy(), mesh.cells.T.astype(np.uint32), cell_tags(mesh).astype(np.uint32))
    setattr(grid, _PATCHES, (dict(mesh.patches), {n: name for name, n in all_numbers(mesh).items()}))
    return grid


def grid_patches(grid: Any) -> tuple[dict[str, np.ndarray], dict[int, str]]:
    """The patches of a grid, and the names of their numbers."""
    if hasattr(grid, _PATCHES):
        return getattr(grid, _PATCHES)
    tags = np.asarray(grid.domain_indices)
    return {str(tag): np.flatnonzero(tags == tag) for tag in np.unique(tags) if tags.any()}, {}
