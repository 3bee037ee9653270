"""Open a CAD file, and find the names of its faces."""

import re
from pathlib import Path

import numpy as np

from . import step_text
from .recipe import Recipe
from .session import boundary, gmsh, loose_faces, tags

Names = dict[int, set[str]]  # By the tag of the face.


def _open(kind: str, data: bytes) -> None:
    gmsh.clear()
    Path(f"model.{kind}").write_bytes(data)
    gmsh.model.occ.importShapes(f"model.{kind}", highestDimOnly=False)  # Unlike `open`, this runs no scripts.
    gmsh.model.occ.synchronize()


def _label(dim: int, tag: int) -> str:
    """The name of a part, or of an IGES entity, without the path and the numbers that Gmsh adds."""
    name = re.sub(r"( & .*|\(\d+\))$", "", gmsh.model.getEntityName(dim, tag).rpartition("/")[2]).strip()
    return name if step_text.is_meaningful(name) else ""


def _bodies() -> list[tuple[str, list[int]]]:
    """The label and the faces of each solid and of each loose face."""
    solids = [(_label(3, solid), sorted(boundary(3, solid))) for solid in tags(3)]
    return solids + [(_label(2, face), [face]) for face in loose_faces()]


def _areas(faces: list[int]) -> np.ndarray:
    return np.abs([gmsh.model.occ.getMass(2, face) for face in faces])


def _painted_names(palette: list[tuple[str, ...]]) -> Names:
    indices = {face: step_text.palette_index(*gmsh.model.getColor(2, face)[:3]) for face in tags(2)}
    return {
        face: set(palette[i] if i is not None and i < len(palette) else ()) for face, i in indices.items()
    }


def _open_step(data: bytes) -> tuple[Names, set[str]]:
    """The names that the file gives to faces, and all the names that there are."""
    painted, palette = step_text.painted(data)
    parts = step_text.taken_apart(painted) if palette else painted
    _open("step", parts)
    names = _painted_names(palette)
    if parts != painted:
        # Colours get lost on parts that an assembly moves. Each instance has its part's faces in order.
        originals = [(label, _areas(faces), [names[face] for face in faces]) for label, faces in _bodies()]
        _open("step", data)
        names = {face: set() for face in tags(2)}
        for label, faces in _bodies():
            areas = _areas(faces)
            alike = [o for o in originals if len(o[1]) == len(areas) and np.allclose(o[1], areas, 1e-6, 0)]
            alike = [original for original in alike if original[0] == label] or alike
            if alike and all(original[2] == alike[0][2] for original in alike):
                names |= {face: set(own) for face, own in zip(faces, alike[0][2], strict=True)}
    return names, set().union(*palette)


def open_named(recipe: Recipe) -> tuple[Names, list[str]]:
    """Load the model. Returns the names of every face, and those names whose faces were not found."""
    if recipe.kind == "step":
        names, given = _open_step(recipe.model)
    else:
        _open(recipe.kind, recipe.model)
        names, given = {face: set() for face in tags(2)}, set()
    lost = sorted(given - set().union(*names.values()))
    labels = {face: {_label(2, face)} for face in names}
    for label, faces in _bodies():
        for face in faces:
            labels[face].add(label)
    everywhere = set.intersection(*labels.values()) if labels else set()
    return {face: own | (labels[face] - everywhere - {""}) for face, own in names.items()}, lost
