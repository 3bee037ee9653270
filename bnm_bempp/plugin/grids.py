"""A bempp-cl grid's present vertices, and the faults that bempp-cl accepts but that make operators wrong."""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .._base.errors import BnmError
from ..mesh.draft import Draft, orient
from ..mesh.geometry.topology import Sides
from ..mesh.mend import weld_seams

_DEGENERATE = 1e-14  # An area below this, over the squared diameter, is rounding error.
_SHIFT_ROUNDING = 1e-12  # Times the largest coordinate: what thousands of shifts may add to an edge.

SEAMS = "unwelded seams, along which its elements share no vertices"
MIXED = "mixed normals, some inward and some outward"
INWARD = "inward normals, which change the sign of K, K' and normal derivatives"


def _is_consistent(grid: Any) -> bool:
    """Whether the edges, normals and areas that bempp-cl stored with `grid` are those of its vertices."""
    corners = grid.vertices.T[grid.elements.T]
    edges = (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    crossed = np.cross(grid.jacobians[:, :, 0], grid.jacobians[:, :, 1])
    stored = grid.normals * grid.integration_elements[:, None]
    return bool(
        abs(edges - grid.jacobians).max() <= _SHIFT_ROUNDING * abs(corners).max()
        and abs(crossed - stored).max() <= _SHIFT_ROUNDING * grid.diameters.max() ** 2
    )


def checked_points(grid: Any) -> np.ndarray:
    """A copy (N, 3) of the vertices as they are now. A script may have shifted them in place."""
    if not np.isfinite(grid.vertices).all():
        raise BnmError("The grid has a coordinate that is not finite; remove or correct that vertex.")
    if len(flat := np.flatnonzero(~(grid.volumes > _DEGENERATE * grid.diameters**2))):
        raise BnmError(f"Element {flat[0]} of the grid has no area; mend it with load_mesh(grid).to_bempp().")
    if not _is_consistent(grid):
        raise BnmError(
            "The grid was turned or deformed in place, so the normals and areas that bempp-cl keeps no "
            "longer fit its vertices; make a new Grid from them."
        )
    return np.array(grid.vertices.T, float, order="C")


class _Survey(NamedTuple):
    has_seams: bool
    shell: np.ndarray  # The connected surface of each element, once seams are welded.
    turned: np.ndarray  # The elements of closed shells that mending would turn round.
    inward: np.ndarray  # The shells whose normals all point inward, and that are not the wall of a cavity.


# None for a grid that is sound or open.
_SURVEYS: WeakKeyDictionary[Any, _Survey | None] = WeakKeyDictionary()


def _share(chosen: np.ndarray, shell: np.ndarray) -> np.ndarray:
    return np.bincount(shell, chosen) / np.bincount(shell)


def _is_mixed(turned: np.ndarray, shell: np.ndarray) -> np.ndarray:
    return ~np.isin(_share(turned, shell), (0, 1))


def _survey(grid: Any) -> _Survey | None:
    draft = Draft.of(np.array(grid.vertices.T, order="C"), np.array(grid.elements.T, np.int64, order="C"), {})
    given = Sides(draft.cells.copy())
    sides = Sides(draft.cells.copy()) if weld_seams(draft, given) else given
    if not sides.closed.any():
        return None
    shell = sides.shells[0]
    has_seams = sides.closed[shell].sum() > given.closed[given.shells[0]].sum()
    orient(draft, sides)
    turned = (draft.cells != sides.cells).any(axis=1) & sides.closed[shell]
    # An inner shell may face either way: it is a cavity's wall to one script, and a core to another.
    cones = ((grid.centroids - grid.centroids.mean(axis=0)) * grid.normals).sum(axis=1) * grid.volumes
    inward = (_share(turned, shell) == 1) & (np.bincount(shell, cones) < 0)
    return _Survey(has_seams, shell, turned, inward) if has_seams or turned.any() else None


def grid_faults(space: Any) -> list[str]:
    """Those of `SEAMS`, `MIXED` and `INWARD` that a closed grid has, unless `swapped_normals` mends them."""
    grid = space.grid
    if grid not in _SURVEYS:
        _SURVEYS[grid] = _survey(grid)
    if (survey := _SURVEYS[grid]) is None:
        return []
    shell = survey.shell
    still_turned = survey.turned ^ (space.normal_multipliers < 0)
    faults = {
        SEAMS: survey.has_seams,
        MIXED: (_is_mixed(survey.turned, shell) & _is_mixed(still_turned, shell)).any(),
        INWARD: (survey.inward & (_share(still_turned, shell) == 1)).any(),
    }
    return [fault for fault, is_there in faults.items() if is_there]
