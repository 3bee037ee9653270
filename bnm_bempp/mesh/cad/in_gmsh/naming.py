"""Open a CAD file, and find the names of its faces."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import iges, step
from ..recipe import FUSED, NUMBERED, Recipe
from ..step import normalised, unmasked, with_plain_units
from . import boundary, gmsh, loose_faces, tags

Names = dict[int, set[str]]  # By the tag of the face.


def _open(kind: str, data: bytes) -> None:
    gmsh.clear()
    Path(f"model.{kind}").write_bytes(data)
    gmsh.model.occ.importShapes(f"model.{kind}", highestDimOnly=False)  # Unlike `open`, this runs no scripts.
    gmsh.model.occ.synchronize()


def entity_label(dim: int, tag: int) -> str:
    """The name of a part, or of an IGES entity, without the path and the numbers that Gmsh adds."""
    label = gmsh.model.getEntityName(dim, tag).rpartition("/")[2]
    return unmasked(iges.unmasked(re.sub(r"( & .*|\(\d+\))$", "", label))).strip()


class _Body(NamedTuple):
    """A solid or a loose face."""

    label: str
    faces: list[int]
    areas: np.ndarray
    centre: np.ndarray


def _bodies() -> list[_Body]:
    occ, found = gmsh.model.occ, []
    for dim, tag in [(3, solid) for solid in tags(3)] + [(2, face) for face in loose_faces()]:
        faces = sorted(boundary(3, tag)) if dim == 3 else [tag]
        areas, box = np.abs([occ.getMass(2, face) for face in faces]), occ.getBoundingBox(dim, tag)
        found.append(_Body(entity_label(dim, tag), faces, areas, np.add(box[:3], box[3:]) / 2))
    return found


def _originals(instance: _Body, parts: list[_Body]) -> list[_Body]:
    """The parts that `instance` may be a copy of."""
    alike = [part for part in parts if len(part.faces) == len(instance.faces)]
    alike = [part for part in alike if np.allclose(part.areas, instance.areas, 1e-6, 0)]
    alike = [part for part in alike if part.label == instance.label] or alike
    return [part for part in alike if np.allclose(part.centre, instance.centre, 0, 1e-6)] or alike


def _painted_names(palette: list[tuple[str, ...]]) -> Names:
    indices = {face: step.palette_index(*gmsh.model.getColor(2, face)[:3]) for face in tags(2)}
    return {
        face: set(palette[i] if i is not None and i < len(palette) else ()) for face, i in indices.items()
    }


def _open_step(data: bytes) -> tuple[Names, set[str]]:
    """The names that the file gives to faces, and those of which some faces were not found."""
    text = with_plain_units(normalised(data))
    painted, palette = step.painted(text)
    apart = step.taken_apart(painted) if palette else painted
    _open("step", apart.encode("latin-1"))
    names, lost = _painted_names(palette), set[str]()
    if apart != painted:
        # Colours get lost on parts that an assembly moves, but an instance has its part's faces in order.
        parts, drawn = _bodies(), names
        _open("step", text.encode("latin-1"))
        names = {face: set() for face in tags(2)}
        for instance in _bodies():
            choices = [[drawn[face] for face in part.faces] for part in _originals(instance, parts)]
            if choices and all(choice == choices[0] for choice in choices):
                names |= dict(zip(instance.faces, choices[0], strict=True))
            else:
                lost.update(name for choice in choices for own in choice for name in own)
    return names, lost | (set().union(*palette) - set().union(*names.values()))


def numbered(names: Names, every_face: bool) -> Names:
    """Each face without a name, or every face, also gets its place among all faces, counted from 1.

    That is the order of the file, which no size or order of the mesh changes.
    """
    taken, found = set().union(*names.values()), dict(names)
    for number, face in enumerate(sorted(names), 1):
        while str(number) in taken:
            number += len(names)
        if every_face or not names[face] - {FUSED}:
            found[face] = names[face] | {f"{NUMBERED}{number}"}
    return found


def open_named(recipe: Recipe) -> tuple[Names, list[str]]:
    """Load the model. Returns the names of every face, and the names that could not be placed."""
    if recipe.kind == "step":
        names, lost = _open_step(recipe.model)
    else:
        _open(recipe.kind, iges.normalised(recipe.model) if recipe.kind == "iges" else recipe.model)
        names, lost = {face: set() for face in tags(2)}, set()
    labels = {face: {entity_label(2, face)} for face in names}
    for solid in tags(3):
        for face in boundary(3, solid):
            labels[face].add(entity_label(3, solid))
    everywhere = set.intersection(*labels.values()) if labels else set()
    for face, own in labels.items():
        names[face] = (names[face] - lost) | set(filter(step.is_meaningful, own - everywhere))
    return names, sorted(lost)
