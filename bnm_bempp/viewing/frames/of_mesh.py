"""The frame of a mesh: its named patches and its faults."""

import numpy as np

from ..._base.errors import BnmError, argument
from ..._base.wording import cell_noun, counted
from ...mesh.geometry.lagrange import flat_cells
from ...mesh.geometry.measures import area_vectors, bounds, lengths, unit
from ...mesh.mesh import Mesh
from ...mesh.patches import patch_numbers
from .frame import BODY_COLOUR, FAULT_COLOUR, Frame, Mark, Pose, Sheet, colour_of, readable

_LISTED_PATCHES = 16
_LISTED_FAULTS = 6  # One line for each colour, and few enough to fit the window.
_CLEAR_SIDE = 0.2  # A shorter sum of directions favours no side, and the camera takes its usual place.


def _pose(mesh: Mesh, labels: np.ndarray) -> Pose:
    """The camera on the side that has the faults, or else the small patches."""
    if mesh.dim == 2:
        return Pose(np.zeros(2), np.zeros(2))
    low, high = bounds(mesh.points)
    normals = area_vectors(mesh.points, mesh.cells)
    directions = [unit(fault.points.mean(axis=0) - (low + high) / 2) for fault in mesh.faults] or [
        normals[labels == label].sum(axis=0) / lengths(normals[labels == label]).sum()
        for label in np.unique(labels)
    ]
    direction = np.sum(directions, axis=0)
    favoured = unit(direction) if lengths(direction) > _CLEAR_SIDE else np.zeros(3)
    if abs(favoured[2]) > 0.8:  # Seen along z, the picture has y up.
        return Pose(unit(favoured + [0.45, 0.3, 0]), np.eye(3)[1])
    return Pose(unit(favoured + [0.35, -0.45, 0.35]), np.eye(3)[2])


def _listed(entries: list[tuple[str, str]], limit: int, noun: str) -> list[tuple[str, str]]:
    """At most `limit` entries of a legend, and then a line that counts the rest."""
    if len(entries) <= limit:
        return entries
    return [*entries[:limit], ("#ffffff", f"and {len(entries) - limit:,} more {noun}")]


def mesh_frame(mesh: Mesh, title: str | None = None, **others: object) -> Frame:
    """A cell that is in several patches gets the colour of the smallest."""
    if given := [name for name, value in others.items() if value is not None]:
        raise BnmError(
            f"A mesh has no field, so its picture has no option {argument(given[0])}; solve it first."
        )
    labels = np.full(len(mesh.cells), -1)
    numbers = patch_numbers(mesh)
    for label, cells in sorted(enumerate(mesh.patches.values()), key=lambda patch: -len(patch[1])):
        labels[cells] = label
    names = [
        readable(name, 60) + (f" ({numbers.get(name)})" if str(numbers.get(name, name)) != name else "")
        for name in mesh.patches
    ]
    patches = [
        (colour_of(label), name + (": covered by other patches" if label not in labels else ""))
        for label, name in enumerate(names)
    ]
    faults = [(FAULT_COLOUR, readable(f"{i}: {fault}")) for i, fault in enumerate(mesh.faults, 1)]
    legend = _listed(patches, _LISTED_PATCHES, "patches")
    if names and (labels < 0).any():
        legend.append((BODY_COLOUR, "in no patch"))
    marks = [
        Mark(str(i) if i <= _LISTED_FAULTS else "", fault.points, FAULT_COLOUR)
        for i, fault in enumerate(mesh.faults, 1)
    ]
    size = " × ".join(f"{length:.3g}" for length in np.ptp(mesh.points, axis=0))
    cells = flat_cells(mesh.cells, mesh.dim)
    return Frame(
        readable("Mesh" if title is None else title),
        f"{counted(len(mesh.cells), cell_noun(mesh.dim))}, {size} m, {counted(len(faults), 'fault')}",
        Sheet(mesh.points, cells, labels=np.repeat(labels, len(cells) // len(labels))),
        _pose(mesh, labels),
        "meshed",
        legend=legend + _listed(faults, _LISTED_FAULTS, "faults"),
        names=names,
        marks=marks,
    )
