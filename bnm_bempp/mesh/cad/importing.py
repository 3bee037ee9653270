"""Bring a CAD file into Gmsh as one skin: loose faces sewn, solids fused, names kept."""

from collections import Counter

import numpy as np

from ..._base.errors import BnmError
from ..wording import counted
from .fusing import fuse
from .naming import Names, open_named
from .recipe import Recipe
from .session import boundary, gmsh, loose_faces, set_options, tags

occ = gmsh.model.occ


def _free_edges(faces: list[int]) -> int:
    uses = Counter(curve for face in faces for curve in boundary(2, face))
    return sum(count == 1 and occ.getMass(1, curve) > 1e-7 for curve, count in uses.items())


def _signature(face: int) -> list[float]:
    """Enough to know a face again after sewing."""
    return [*occ.getCenterOfMass(2, face), *occ.getBoundingBox(2, face), abs(occ.getMass(2, face)) ** 0.5]


def _sew(names: Names) -> tuple[Names, list[str]]:
    """Join loose faces along common edges, at the tightest tolerance that does it."""
    box = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    before = free = _free_edges(loose_faces())
    for tolerance in np.linalg.norm(box[1] - box[0]) * np.array([1e-7, 1e-6, 1e-5, 1e-4]):
        loose = loose_faces()
        if len(loose) < 2 or not free:
            break
        signatures, solid_faces = np.array([_signature(face) for face in loose]), set(tags(2)) - set(loose)
        sewn = _sewn(loose, tolerance)
        nearest = {face: loose[np.abs(signatures - _signature(face)).sum(axis=1).argmin()] for face in sewn}
        names = {face: names[face] for face in solid_faces} | {
            new: names[old] for new, old in nearest.items()
        }
        free = _free_edges(sewn)
    return names, [
        f"sewed {counted((before - free + 1) // 2, 'edge')} of loose faces"
    ] if free < before else []


def _sewn(loose: list[int], tolerance: float) -> list[int]:
    """Gmsh sews a whole model or nothing, so the loose faces pass through a model of their own."""
    main = gmsh.model.getCurrent()
    set_options({"Geometry.OCCExportOnlyVisible": 1})
    gmsh.model.setVisibility(gmsh.model.getEntities(), 0)
    gmsh.model.setVisibility([(2, face) for face in loose], 1)
    gmsh.write("loose.brep")
    gmsh.model.setVisibility(gmsh.model.getEntities(), 1)
    gmsh.model.add("sewing")
    occ.importShapes("loose.brep")
    fixes = dict.fromkeys(("fixDegenerated", "fixSmallEdges", "fixSmallFaces", "makeSolids"), False)
    occ.healShapes(tolerance=tolerance, sewFaces=True, **fixes)
    occ.synchronize()
    gmsh.write("sewn.brep")
    gmsh.model.remove()
    gmsh.model.setCurrent(main)
    occ.remove([(2, face) for face in loose], recursive=True)
    sewn = occ.importShapes("sewn.brep")
    occ.synchronize()
    return [tag for dim, tag in sewn if dim == 2]


def import_model(recipe: Recipe) -> tuple[dict[str, list[int]], list[str]]:
    """The faces of each patch, and what was done to the model."""
    names, lost = open_named(recipe)
    if not names:
        raise BnmError(f"{recipe.label} holds no faces; export it again, with its solids or surfaces.")
    notes = (
        [f"left out the patches {', '.join(map(repr, lost[:10]))}, whose faces were not found"]
        if lost
        else []
    )
    for step in (_sew, fuse):
        names, done = step(names)
        notes += done
    for dim in (1, 0):  # Wires and points of construction have no part in the skin.
        occ.remove([(dim, tag) for tag in tags(dim) if not len(gmsh.model.getAdjacencies(dim, tag)[0])])
        occ.synchronize()
    patches: dict[str, list[int]] = {}
    for face, own in names.items():
        for name in sorted(own):
            patches.setdefault(name, []).append(face)
    return patches, notes
