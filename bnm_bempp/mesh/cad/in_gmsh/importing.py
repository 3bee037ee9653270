"""Bring a CAD file into Gmsh as one skin: loose faces sewn, solids fused, and names kept.

It also tells whether a mesh that was saved earlier, perhaps by another Gmsh, is one of that model.
"""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...._base.errors import BnmError
from ...._base.wording import counted
from ...mirror import mirror_axes
from .. import iges, step
from ..recipe import FUSED, NUMBERED, Recipe
from ..step import normalised, with_plain_units
from . import (
    NO_LENGTH,
    WIDEST_GAP,
    Names,
    boundary,
    entity_label,
    gmsh,
    loose_faces,
    set_options,
    start,
    tags,
)
from .booleans import fuse, halved, partition

occ = gmsh.model.occ

_SEWING_TOLERANCES = np.logspace(-7, -4, 4)  # Of the diagonal, from rounding up to a careless export.


def _open(kind: str, data: bytes) -> None:
    gmsh.clear()
    Path(f"model.{kind}").write_bytes(data)
    gmsh.model.occ.importShapes(f"model.{kind}", highestDimOnly=False)  # Unlike `open`, this runs no scripts.
    gmsh.model.occ.synchronize()


class _Body(NamedTuple):
    """A solid or a loose face."""

    label: str
    faces: list[int]
    areas: np.ndarray
    centre: np.ndarray


def _bodies() -> list[_Body]:
    occ = gmsh.model.occ
    found = []
    for dim, tag in [(3, solid) for solid in tags(3)] + [(2, face) for face in loose_faces()]:
        faces = sorted(boundary(3, tag)) if dim == 3 else [tag]
        areas = np.abs([occ.getMass(2, face) for face in faces])
        box = occ.getBoundingBox(dim, tag)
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
    names = _painted_names(palette)
    lost = set[str]()
    if apart != painted:
        # Colours get lost on parts that an assembly moves, but an instance has its part's faces in order.
        parts = _bodies()
        drawn = names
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
    taken = set().union(*names.values())
    found = dict(names)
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
        names = {face: set() for face in tags(2)}
        lost = set()
    labels = {face: {entity_label(2, face)} for face in names}
    for solid in tags(3):
        for face in boundary(3, solid):
            labels[face].add(entity_label(3, solid))
    everywhere = set.intersection(*labels.values()) if labels else set()
    for face, own in labels.items():
        names[face] = (names[face] - lost) | set(filter(step.is_meaningful, own - everywhere))
    return names, sorted(lost)


def _free_edges(faces: list[int]) -> int:
    uses = Counter(curve for face in faces for curve in boundary(2, face))
    return sum(count == 1 and occ.getMass(1, curve) > NO_LENGTH for curve, count in uses.items())


def _signature(face: int) -> list[float]:
    """A face's centroid, box and size, by which it is recognised after sewing."""
    return [*occ.getCenterOfMass(2, face), *occ.getBoundingBox(2, face), abs(occ.getMass(2, face)) ** 0.5]


def _stitch(tolerances: np.ndarray, before: int, heal: bool) -> int:
    """Sew loose.brep into sewn.brep at the tightest tolerance that does best, and count the free edges.

    Gmsh sews a whole model or nothing, so this happens in a model of its own. The widest tolerance could
    bridge a true gap, and counts only if it closes the surface.
    """
    main = gmsh.model.getCurrent()
    fewest = before
    for tolerance in tolerances:
        gmsh.model.add("sewing")
        occ.importShapes("loose.brep")
        occ.healShapes(
            [], tolerance, fixDegenerated=heal, fixSmallEdges=heal, fixSmallFaces=False, makeSolids=False
        )
        occ.synchronize()
        free = _free_edges(tags(2))
        if free < (1 if tolerance == tolerances[-1] else fewest):
            fewest = free
            gmsh.write("sewn.brep")
        gmsh.model.remove()
        if not fewest:
            break
    gmsh.model.setCurrent(main)
    return fewest


def _sew(names: Names, heal: bool) -> tuple[Names, list[str]]:
    """Join loose faces along their common edges."""
    loose = loose_faces()
    if not (before := _free_edges(loose)):
        return names, []
    set_options({"Geometry.OCCExportOnlyVisible": 1})
    gmsh.model.setVisibility(gmsh.model.getEntities(), 0)
    gmsh.model.setVisibility([(2, face) for face in loose], 1)
    gmsh.write("loose.brep")
    gmsh.model.setVisibility(gmsh.model.getEntities(), 1)
    box = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    after = _stitch(np.linalg.norm(box[1] - box[0]) * _SEWING_TOLERANCES, before, heal)
    if after == before:
        return names, []
    signatures = np.array([_signature(face) for face in loose])
    kept = set(names) - set(loose)
    occ.remove([(2, face) for face in loose], recursive=True)
    occ.importShapes("sewn.brep")
    occ.synchronize()
    old = {
        face: loose[np.abs(signatures - _signature(face)).sum(axis=1).argmin()]
        for face in set(tags(2)) - kept
    }
    note = f"sewed {counted((before - after + 1) // 2, 'edge')} of loose faces"
    return {face: names[old.get(face, face)] for face in tags(2)}, [note]


def import_model(recipe: Recipe, heal: bool) -> tuple[dict[str, list[int]], list[str]]:
    """The faces of each patch, and what was done to the model. `heal` drops tiny edges in sewing."""
    names, lost = open_named(recipe)
    if not names:
        raise BnmError(f"{recipe.label} holds no faces; export it again, with its solids or surfaces.")
    notes = (
        [f"left out the patches {', '.join(map(repr, lost[:10]))}, whose faces were not found"]
        if lost
        else []
    )
    names, sewing = _sew(names, heal)
    names, fusing = (partition(names), []) if recipe.inner_faces else fuse(names)
    names = numbered(names, recipe.number_faces)
    for letter in recipe.cut_planes:
        names = halved(recipe, names, "xyz".index(letter))
    for dim in (1, 0):  # Wires and points of construction have no part in the skin.
        occ.remove([(dim, tag) for tag in tags(dim) if not len(gmsh.model.getAdjacencies(dim, tag)[0])])
        occ.synchronize()
    patches: dict[str, list[int]] = {}
    for face, own in names.items():
        for name in sorted(own):
            patches.setdefault(name, []).append(face)
    return patches, notes + sewing + fusing


def _on_face(face: int, points: np.ndarray, tolerance: float) -> np.ndarray:
    """A mask of the `points` that lie on the face's surface, within its box."""
    low, high = np.reshape(gmsh.model.getBoundingBox(2, face), (2, 3))
    on = ((points >= low - tolerance) & (points <= high + tolerance)).all(axis=1)
    if on.any():
        closest = np.reshape(gmsh.model.getClosestPoint(2, face, points[on].ravel())[0], (-1, 3))
        on[on] = np.linalg.norm(closest - points[on], axis=1) <= tolerance
    return on


def patches_if_same(
    recipe: Recipe, points: np.ndarray, cells: np.ndarray, patches: dict[str, np.ndarray]
) -> list[str] | None:
    """The names of the model's patches, or None if the mesh is of another part.

    Each cell must lie on one face, of the cell's own patches, and each vertex of the model must be a node.
    """
    start()
    named, points = import_model(recipe, heal=False)[0], points / recipe.scale
    tolerance = WIDEST_GAP * float(np.linalg.norm(np.ptp(points, axis=0)))
    on: dict[int, np.ndarray] = {}
    for face in tags(2):
        box = np.reshape(gmsh.model.getBoundingBox(2, face), (2, 3))
        if (abs(box[:, mirror_axes(recipe.open_planes, 3)]) <= tolerance).all(axis=0).any():
            continue
        for _, vertex in gmsh.model.getBoundary([(2, face)], combined=False, recursive=True):
            if np.linalg.norm(points - gmsh.model.getValue(0, vertex, []), axis=1).min() > tolerance:
                return None
        on[face] = np.flatnonzero(_on_face(face, points, tolerance)[cells].all(axis=1))

    def covers(faces: list[int], own: np.ndarray) -> bool:
        return bool(np.isin(own, np.concatenate([[], *(on[face] for face in faces if face in on)])).all())

    names = [name for name, faces in named.items() if name != FUSED and on.keys() & set(faces)]
    own = {name: name.removeprefix(NUMBERED) for name in names}
    kept = [name for name in names if own[name] in patches and covers(named[name], patches[own[name]])]
    # Another export may number the faces otherwise, and the mesh then only loses those numbers.
    same = all(name in kept or name.startswith(NUMBERED) for name in names)
    return [own[name] for name in kept] if same and covers(list(on), np.arange(len(cells))) else None
