"""Refuse a mesh on which a solution would be wrong."""

import itertools

import numpy as np

from ..._base.errors import BnmError
from ..._base.wording import counted
from ..geometry.matching import members
from ..geometry.measures import bounds, plane_tolerance
from ..geometry.topology import Sides, sides_of
from ..mesh import Mesh
from .faults import Fault, hole

_FAULTS_SHOWN = 3  # To keep the message short; but every kind is shown once.
_CURES = {
    "hole": "Close the surface, fill small holes with load_mesh(..., fill_holes=WIDTH) (--fill-holes), "
    "or declare a thin open surface with Screen",
    "non-manifold edge": "Remove the inner walls, or fuse the bodies, where the mesh was made",
    "non-manifold point": "Move the surfaces apart there, or join them through an opening",
    "one-sided surface": "Cut or rebuild the surface there, so that it has two sides",
    "zero area": "Mesh that place again",
    "tangled": "Mesh that place with smaller cells or a lower order",
    "self-intersection": "Repair the boundary there, or mesh it with smaller cells",
    "overlap": "Fuse the bodies or move them apart",
    "stray shell": "Drop stray shells with load_mesh(..., drop_strays=True) (--drop-strays), "
    "or keep one by making it a patch of its own",
}


def _closing_planes(points: np.ndarray, sides: Sides, rim: np.ndarray) -> str:
    """The fewest mirror planes that would close the open sides `rim`, or ''."""
    tolerance, (low, high) = plane_tolerance(points), bounds(points)
    on_plane = np.maximum(np.abs(points[sides.start[rim]]), np.abs(points[sides.end[rim]])) <= tolerance
    one_side = np.flatnonzero((low >= -tolerance) != (high <= tolerance))
    for count in range(1, len(one_side) + 1):
        for axes in itertools.combinations(one_side, count):
            if on_plane[:, axes].any(axis=1).all():
                return "".join("xyz"[axis] for axis in axes)
    return ""


def cures(mesh: Mesh, faults: list[Fault], rim: np.ndarray | None = None) -> list[str]:
    """What to do about each kind among `faults`. The holes are the open sides `rim`, by default all."""
    found = {fault.kind: _CURES[fault.kind] for fault in faults}
    if "hole" in found:
        sides = sides_of(mesh)
        if planes := _closing_planes(mesh.points, sides, sides.rim if rim is None else rim):
            found["hole"] = (
                f"It is open only on {' and '.join(f'{axis}=0' for axis in planes)}: if it is part of a "
                f'symmetric body, give symmetry="{planes}" (--symmetry {planes})'
            )
        elif mesh.dim == 2:
            found["hole"] = "Close the curve: every end of a segment must be the start of another"
    return list(found.values())


def require_solvable(mesh: Mesh, open_cells: np.ndarray | None = None) -> None:
    """Raise `BnmError` if `mesh` has a fault. The cells of the mask `open_cells` may have open edges."""
    faults, rim = list(mesh.faults), None
    if faults and open_cells is not None:
        sides = sides_of(mesh)
        rim = sides.rim[~open_cells[sides.rim // mesh.dim // mesh.order ** (mesh.dim - 1)]]
        holes = [hole(mesh.points, sides, rim[chain]) for chain in members(sides.chains(rim))]
        faults = holes + [fault for fault in faults if fault.kind != "hole"]
    if not faults:
        return
    kinds = dict.fromkeys(fault.kind for fault in faults)
    shown = [
        fault
        for kind in kinds
        for fault in [f for f in faults if f.kind == kind][: max(1, _FAULTS_SHOWN // len(kinds))]
    ]
    rest = len(faults) - len(shown)
    more = f"; and {counted(rest, 'more fault')}, listed by mesh.faults and `bnm check`" if rest else ""
    raise BnmError(
        f"The mesh cannot be solved: it has {'; '.join(fault.message for fault in shown)}{more}. "
        f"{'. '.join(cures(mesh, faults, rim))}."
    )
