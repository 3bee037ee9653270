"""bempp-cl's function spaces, as the tuned kernels and the neurons see them."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from ..._base.errors import BnmError
from ...neurons.system import Field
from ...operators.space import Space
from ...solver.fitting import field_of

_KINDS = ("p0_discontinuous", "p1_discontinuous", "p1_continuous")
# For each grid still in use: its points, and its spaces (with their caches) by their hashes.
_GRIDS: WeakKeyDictionary[Any, tuple[np.ndarray, dict[str, Space]]] = WeakKeyDictionary()
_DEGENERATE = 1e-14  # An area below this, over the squared diameter, is rounding error.


def _points_of(grid: Any) -> np.ndarray:
    if not np.isfinite(grid.vertices).all():
        raise BnmError("The grid has a coordinate that is not finite; remove or correct that vertex.")
    if len(flat := np.flatnonzero(~(grid.volumes > _DEGENERATE * grid.diameters**2))):
        raise BnmError(f"Element {flat[0]} of the grid has no area; mend it with load_mesh(grid).to_bempp().")
    return np.array(grid.vertices.T, float, order="C")


def space_of(space: Any) -> Space | None:
    """`space` as our `Space`, with the same numbering, or None unless it is P1, DP0 or DP1."""
    if not space.number_of_support_elements:
        raise BnmError(
            "A space has no functions; check its segments against grid.domain_indices, and give P1 on a "
            "narrow segment include_boundary_dofs=True."
        )
    if space.identifier.removesuffix("_localised") not in _KINDS or space.requires_dof_transformation:
        return None
    if space.grid not in _GRIDS:
        _GRIDS[space.grid] = _points_of(space.grid), {}
    points, known = _GRIDS[space.grid]
    if space.hash not in known:
        ids = space.support_elements.astype(np.int64)
        multipliers = space.local_multipliers[ids]
        if not np.isin(multipliers, (0, 1)).all():
            return None
        dofs = np.where(multipliers > 0, space.local2global[ids].astype(np.int64), -1) * np.ones(3, np.int64)
        cells, signs = (
            space.grid.elements.T[ids].astype(np.int64),
            space.normal_multipliers[ids].astype(float),
        )
        known[space.hash] = Space(points, cells, ids, dofs, int(space.global_dof_count), signs)
    return known[space.hash]


def is_conforming(space: Space) -> bool:
    """Whether every function, times the sign of the normal, is continuous and vanishes on its rim.

    That is when its values along each edge cancel between the cells that run along it in either direction.
    """

    def make() -> bool:
        count, kept = len(space.points), np.tile(space.dofs >= 0, 2)
        others = np.hstack([np.roll(space.cells, 1, axis=1), np.roll(space.cells, -1, axis=1)])
        ends = np.tile(space.cells, 2) * count + others
        signs = np.outer(space.signs, np.repeat([1, -1], 3))
        sums = sparse.csr_array(
            (signs[kept], (np.tile(space.dofs, 2)[kept], ends[kept])), (space.size, count**2)
        )
        return not sums.data.any()

    return space.remember("conforming", make)


def field_for(space: Any) -> Field:
    """Where the unknowns of any space live, with weights that make their norm about that of L2."""
    if (own := space_of(space)) is not None:
        return field_of(own, own.weights)
    grid, shapes = space.grid, space.number_of_shape_functions
    local = sparse.coo_array(space.map_to_full_grid @ space.dof_transformation)
    cells = local.row // shapes
    areas = sparse.csr_array(
        (local.data**2 * grid.volumes[cells] / shapes, (local.col, cells)),
        (space.global_dof_count, grid.number_of_elements),
    )
    weights, on_points = areas.sum(axis=1), areas @ grid.element_to_vertex_matrix.T
    return Field(
        areas @ grid.centroids / weights[:, None], weights, sparse.csr_array(on_points @ on_points.T)
    )
