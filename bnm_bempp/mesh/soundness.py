"""Refuse a mesh on which a solution would be wrong, and report on a mesh for `bnm check`."""

import itertools
from typing import Any

import numpy as np

from .._base.errors import BnmError, Message, argument
from .._base.wording import counted
from .faults import Fault, hole
from .geometry.measures import areas_and_volumes, bounds, plane_tolerance, quality, side_lengths
from .geometry.topology import Sides, first_equal, members, parts, sides_of
from .interfaces import lost_inside
from .joining import JOINED_SHEETS
from .mesh import Mesh
from .patches import named, patch_numbers
from .sizes import RESOLVED, element_size

_FAULTS_SHOWN = 3  # To keep the message short; but every kind is shown once.
_JUNCTIONS = {2: "non-manifold point", 3: "non-manifold edge"}  # By dimension.
_SCREEN = argument("Screen")
_CURES = {
    "hole": f"Close the surface, fill small holes with {argument('fill_holes', 'WIDTH')}, "
    f"or declare a thin open surface with {_SCREEN}",
    "non-manifold edge": f"Declare a thin wall that meets others with {_SCREEN}, and a face between fluids "
    f"with {argument('Fluid')}. Otherwise remove the inner walls, or fuse the bodies, "
    "where the mesh was made",
    "non-manifold point": "Move the surfaces apart there, or join them through an opening. In 2D, declare "
    f"a thin wall that meets others with {_SCREEN}",
    "one-sided surface": "Cut or rebuild the surface there, so that it has two sides",
    "zero area": "Mesh that place again",
    "tangled": f"Mesh that place with smaller cells or a lower {argument('order')}",
    "self-intersection": "Repair the boundary there, or mesh it with smaller cells",
    "overlap": "Fuse the bodies or move them apart",
    "stray shell": f"Drop stray shells with {argument('drop_strays', 'True')}, "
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


def cures(mesh: Mesh, faults: list[Fault], rim: np.ndarray | None = None) -> list[Message]:
    """What to do about each kind among `faults`. The holes are the open sides `rim`, by default all."""
    found = {fault.kind: _CURES[fault.kind] for fault in faults}
    if "hole" in found:
        sides = sides_of(mesh)
        if planes := _closing_planes(mesh.points, sides, sides.rim if rim is None else rim):
            symmetry = argument("symmetry", f'"{planes}"')
            found["hole"] = (
                f"It is open only on {' and '.join(f'{axis}=0' for axis in planes)}: if it is part of a "
                f"symmetric body, give {symmetry}, and if it meets a floor or a baffle there, "
                f"{argument('half_space')}"
            )
        elif mesh.dim == 2:
            found["hole"] = "Close the curve: every end of a segment must be the start of another"
    return [Message(cure) for cure in found.values()]


def _with_patches(mesh: Mesh, fault: Fault) -> str:
    """The fault's message. Parts that cross, branch or are open are named, if they have names."""
    if fault.kind not in ("overlap", "hole", *_JUNCTIONS.values()) or not mesh.patches:
        return fault.message
    corners = mesh.points[sides_of(mesh).cells]
    marked = corners.mean(axis=1, keepdims=True) if fault.kind == "overlap" else corners
    found = _among(marked.reshape(-1, mesh.dim), fault.points).reshape(len(mesh.cells), -1).max(axis=1)
    return f"{fault.message}, on {named(mesh, found)}" if found.any() else fault.message


def _among(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    return first_equal(np.vstack([others, points]))[len(others) :] < len(others)


def require_solvable(
    mesh: Mesh,
    open_cells: np.ndarray | None = None,
    branching: np.ndarray | None = None,
    in_plane: np.ndarray | None = None,
) -> None:
    """Raise `BnmError` if `mesh` has a fault.

    The masked `open_cells` may have open edges, and the `branching` ones may join an edge of two others.
    Edges between the points that are `in_plane` may do both, since a floor or a baffle closes them.
    """
    faults = list(mesh.faults)
    rim = None
    if faults and open_cells is not None:
        sides = sides_of(mesh)
        cell = np.arange(len(sides.start)) // mesh.dim // mesh.order ** (mesh.dim - 1)
        free = (
            np.ones(len(cell), bool) if in_plane is None else ~(in_plane[sides.start] & in_plane[sides.end])
        )
        rim = sides.rim[(free & ~open_cells[cell])[sides.rim]]
        holes = [hole(mesh.points, sides, rim[chain]) for chain in members(sides.chains(rim))]
        faults = holes + [fault for fault in faults if fault.kind != "hole"]
        if branching is not None:
            crowded = free & (np.bincount(sides.first, ~branching[cell])[sides.first] > 2)
            refused = mesh.points[sides.start[crowded]]
            junction = _JUNCTIONS[mesh.dim]
            faults = [f for f in faults if f.kind != junction or _among(f.points, refused).any()]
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
    listed = "; ".join(_with_patches(mesh, fault) for fault in shown)
    advice = ". ".join(cure.marked for cure in cures(mesh, faults, rim))
    raise BnmError(f"The mesh cannot be solved: it has {listed}{more}. {advice}.")


def require_one_reading(mesh: Mesh, fills_inside: bool, screens: np.ndarray, has_sides: bool) -> None:
    """Refuse a problem whose result depends on something that loading or merging had to decide.

    Args:
        mesh: As the user gave it.
        fills_inside: Whether the problem is an interior one, or has a `Fluid`.
        screens: A mask of the cells that have fluid on both sides.
        has_sides: Whether a screen's condition depends on which side is its front.
    """
    lost = lost_inside(mesh.repairs)
    if lost and (fills_inside or sides_of(mesh).closed[parts(mesh)[screens]].any()):
        raise BnmError(
            f"Loading the mesh {lost[0]}, and this problem has fluid there. If that is another fluid or a "
            f"thin wall, keep it with {argument('inner_faces', 'True')}, and if it is an obstacle, subtract "
            "it from the solid around it. If it is all one fluid, make it one solid or group, or load the "
            "skin that `bnm check --out` saves."
        )
    if has_sides and any(repair.startswith(JOINED_SHEETS) for repair in mesh.repairs):
        raise BnmError(
            "Open parts that face opposite ways were merged into one sheet, so its front may be that of "
            "either part, and this screen's condition depends on it. Make the parts face the same way "
            "before merging them, or accept the merged normals with Mesh(mesh.points, mesh.cells, "
            "mesh.patches)."
        )


def summary(mesh: Mesh, sound_speed: float) -> dict[str, Any]:
    """All about `mesh`, as JSON can hold it, in SI units. In 2D an area is a length and a volume an area."""
    sides, (low, high) = sides_of(mesh), bounds(mesh.points)
    part = sides.shells[0][:: len(sides.cells) // len(mesh.cells)]
    areas, volumes = areas_and_volumes(mesh.points - (low + high) / 2, mesh.cells)
    edges = side_lengths(mesh.points, mesh.cells)
    numbers = patch_numbers(mesh)
    centres = mesh.points[mesh.cells].mean(axis=1)
    shapes = quality(mesh.points, mesh.cells) if mesh.dim == 3 else None
    by_part = zip(
        np.bincount(part), sides.closed, np.bincount(part, areas), np.bincount(part, volumes), strict=True
    )
    return {
        "dimension": mesh.dim,
        "order": mesh.order,
        "points": len(mesh.points),
        "cells": len(mesh.cells),
        "size": (high - low).tolist(),
        "bounds": [low.tolist(), high.tolist()],
        "area": float(areas.sum()),
        "volume": float(volumes.sum()) if sides.closed.all() else None,
        "parts": [
            {"cells": int(count), "closed": bool(closed), "area": area, "volume": volume if closed else None}
            for count, closed, area, volume in by_part
        ],
        "patches": [
            {
                "name": name,
                "number": numbers.get(name),
                "cells": len(cells),
                "area": float(areas[cells].sum()),
                "centre": (areas[cells] @ centres[cells] / (areas[cells].sum() or 1)).tolist(),
            }
            for name, cells in mesh.patches.items()
        ],
        "edge_length": {"min": edges.min(), "median": np.median(edges), "max": edges.max()},
        "quality": None if shapes is None else {"min": shapes.min(), "median": np.median(shapes)},
        "sound_speed": sound_speed,
        "highest_frequency": sound_speed / (RESOLVED * element_size(mesh)),
        "repairs": list(mesh.repairs),
        "faults": [{"kind": f.kind, "message": f.message, "points": f.points.tolist()} for f in mesh.faults],
        "cures": cures(mesh, list(mesh.faults)),
    }
