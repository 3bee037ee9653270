"""To and from bempp-cl's `Grid`."""

import contextlib
import io
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._base.errors import BnmError, warn
from .geometry.cells import child_cells, flat_cells, order_of
from .mending.draft import Draft
from .tags import assign_numbers, tag_cells

if TYPE_CHECKING:
    from bempp_cl.api import Grid

# A grid has one index a cell and no names, so the patches travel with it in this attribute.
_PATCHES = "_bnm_patches"


def to_grid(
    points: np.ndarray, cells: np.ndarray, patches: Mapping[str, np.ndarray], numbers: Mapping[int, str]
) -> "Grid":
    """The grid on the same points. `numbers` names the numbers that patches had in their file."""
    if points.shape[1] != 3:
        raise BnmError("bempp-cl has no 2D grids; use the mesh's points and cells instead.")
    order = order_of(3, cells.shape[1]) or 1
    if order > 1:
        warn(
            f"bempp-cl has flat triangles only, so each triangle of order {order} becomes "
            f"{order**2} flat ones on the same points."
        )
        cells, patches = (
            flat_cells(cells, 3),
            {name: child_cells(own, order**2) for name, own in patches.items()},
        )
    with contextlib.redirect_stdout(io.StringIO()):  # It prints when it finds no `gmsh` program.
        from bempp_cl.api import Grid

    assigned = assign_numbers(patches, numbers)
    tags = tag_cells(Draft.of(points, cells, patches), assigned)
    grid = Grid(points.T.copy(), cells.T.astype(np.uint32), tags.astype(np.uint32))
    setattr(grid, _PATCHES, (dict(patches), {number: name for name, number in assigned.items()}))
    return grid


def grid_patches(grid: "Grid") -> tuple[dict[str, np.ndarray], dict[int, str]]:
    """The patches of a grid, and the names of their numbers."""
    if hasattr(grid, _PATCHES):
        return getattr(grid, _PATCHES)
    tags = np.asarray(grid.domain_indices)
    return {str(tag): np.flatnonzero(tags == tag) for tag in np.unique(tags) if tags.any()}, {}
