"""Warn about faults of a closed grid that bempp-cl accepts, and that make its operators wrong."""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..._base.errors import warn
from ...mesh.geometry.topology import Sides
from ...mesh.mending.draft import Draft
from ...mesh.mending.orient import orient
from ...mesh.mending.seams import weld_seams


class _Survey(NamedTuple):
    has_seams: bool
    shell: np.ndarray  # The connected surface of each element, once seams are welded.
    turned: np.ndarray  # The elements of closed shells that mending would turn round.
    inward: np.ndarray  # The shells whose normals all point inward, and that are not the wall of a cavity.


# None once a grid is known to be sound, or has had its warning.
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


def warn_about_grid(space: Any) -> None:
    """Once for each grid. Normals that the `swapped_normals` of `space` put right are no fault."""
    grid = space.grid
    if grid not in _SURVEYS:
        _SURVEYS[grid] = _survey(grid)
    if (survey := _SURVEYS[grid]) is None:
        return
    shell, still_turned = survey.shell, survey.turned ^ (space.normal_multipliers < 0)
    faults = {
        "unwelded seams, along which its elements share no vertices": survey.has_seams,
        "mixed normals, some inward and some outward": (
            _is_mixed(survey.turned, shell) & _is_mixed(still_turned, shell)
        ).any(),
        "inward normals, which change the sign of K, K' and normal derivatives": (
            survey.inward & (_share(still_turned, shell) == 1)
        ).any(),
    }
    if found := [fault for fault, is_there in faults.items() if is_there]:
        _SURVEYS[grid] = None
        warn(
            f"The grid is closed, but has {', and '.join(found)}. It is used as it is; unless that is "
            "meant, the results are wrong: mend it with bnm.load_mesh(grid).to_bempp()."
        )
