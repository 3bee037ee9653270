"""Cut the solids and sheets of a model by one another, or by a plane of symmetry, and keep their names."""

from collections import Counter
from itertools import combinations

import numpy as np

from ...._base.errors import BnmError, argument
from ...._base.wording import counted, place
from ...interfaces import BURIED, Solid, inner_solids, interface_names
from ..recipe import FUSED, NUMBERED, Recipe
from . import WIDEST_GAP, Names, boundary, entity_label, gmsh, loose_faces, tags

occ = gmsh.model.occ

# Points along each parameter of a face: ever finer, for a face that is mostly trimmed.
_SEARCH_GRIDS = (3, 13, 61, 251)
_SYMMETRY_SAMPLES = 7  # Points along each parameter of a face, at which its mirror image is looked for.
_OFFSET = 0.4142  # Of a step, about √2 - 1, so that no point falls on an edge at a round parameter.
_SAME_PLACE = 1e-6  # Of the model's extent: above the error of OpenCASCADE's boxes and distances.
_LOOSE = "loose"  # The patch of the faces that bound no solid and have no name.


def _point_within(face: int) -> np.ndarray:
    """A point of a trimmed face, off its edges."""
    low, high = gmsh.model.getParametrizationBounds(2, face)
    for count in _SEARCH_GRIDS:
        steps = (np.arange(count) + _OFFSET) / count
        for row in steps:
            trials = low + (high - low) * np.column_stack([np.full(count, row), steps])
            if gmsh.model.isInside(2, face, trials.ravel(), parametric=True):
                inside = next(at for at in trials if gmsh.model.isInside(2, face, at, parametric=True))
                return np.array(gmsh.model.getValue(2, face, inside))
    return np.array(occ.getCenterOfMass(2, face))


def face_origins(skin: list[int], copies: dict[int, int]) -> dict[int, list[int]]:
    """The old faces on which each face of the skin lies. Gmsh's own record of this has gaps."""
    boxes = np.array([occ.getBoundingBox(2, copy) for copy in copies.values()])
    old = np.array(list(copies))
    slack = _SAME_PLACE * np.ptp(boxes.reshape(-1, 3), axis=0).max()
    found = {}
    for face in skin:
        point = _point_within(face)
        near = old[((boxes[:, :3] - slack <= point) & (point <= boxes[:, 3:] + slack)).all(axis=1)].tolist()
        if len(near) > 1:
            probe = occ.addPoint(*point)
            distances = np.array([occ.getDistance(0, probe, 2, copies[candidate])[0] for candidate in near])
            occ.remove([(0, probe)])
            distances[distances < 0] = np.inf
            near = np.array(near)[distances <= distances.min() + slack].tolist()
        found[face] = near
    return found


def _neighbours(pieces: list[list[tuple[int, int]]]) -> list[tuple[int, int]]:
    """The pairs of solids that touch or overlap, by their places in the list of each one's `pieces`."""
    beside: dict[int, set[int]] = {}
    for solid, own in enumerate(pieces):
        for _, piece in own:
            for face in boundary(3, piece):
                beside.setdefault(face, set()).add(solid)
    return [pair for solids in beside.values() for pair in combinations(solids, 2)]


def _buried_note(solids: int, sheets: int) -> list[str]:
    lost = [counted(count, noun) for noun, count in (("solid", solids), ("loose face", sheets)) if count]
    return [f"{BURIED}: {' and '.join(lost)}"] if lost else []


def fuse(names: Names) -> tuple[Names, list[str]]:
    """Cut solids and sheets by one another, and keep the faces with a solid on at most one side."""
    solids = tags(3)
    sheets = loose_faces()
    if not solids or len(solids) + len(sheets) < 2:
        return names, []
    owner = {face: index for index, solid in enumerate(solids) for face in boundary(3, solid)}
    boxes = np.reshape([occ.getBoundingBox(3, solid) for solid in solids], (-1, 2, 3))
    copies = {face: occ.copy([(2, face)])[0][1] for face in names}
    pieces = occ.fragment([(3, solid) for solid in solids] + [(2, sheet) for sheet in sheets], [])[1]
    occ.synchronize()
    uses = Counter(face for solid in tags(3) for face in boundary(3, solid))
    inner = [face for face, count in uses.items() if count > 1]
    origins = face_origins(sorted(set(tags(2)) - set(inner) - set(copies.values())), copies)

    on_skin = {owner.get(source) for old in origins.values() for source in old}
    lost_solids = (set(owner.values()) - on_skin) | inner_solids(boxes, _neighbours(pieces[: len(solids)]))
    lost_sheets = [own for own in pieces[len(solids) :] if any(uses[face] > 1 for _, face in own)]

    occ.remove([(3, solid) for solid in tags(3)])
    occ.remove([(2, face) for face in (*inner, *copies.values())], recursive=True)
    occ.synchronize()
    meeting: dict[int, set[int]] = {}
    for face, old in origins.items():
        for curve in boundary(2, face):
            meeting.setdefault(curve, set()).update(owner[source] for source in old if source in owner)
    fused: Names = {}
    for face, old in origins.items():
        fused[face] = {name for source in old for name in names[source]}
        if any(len(meeting[curve]) > 1 for curve in boundary(2, face)):
            fused[face].add(FUSED)
    note = f"fused {counted(len(solids), 'solid')} and dropped {counted(len(inner), 'inner face')}"
    return fused, ([note] if inner else []) + _buried_note(len(lost_solids), len(lost_sheets))


def _solids(names: Names) -> dict[int, Solid]:
    """Each solid, by a name that all its faces have and no other solid's all have, or else by its number."""
    common = {tag: set.intersection(*(names[face] for face in boundary(3, tag))) for tag in tags(3)}
    found = {}
    taken = set[str]().union(*names.values())
    for position, (tag, own) in enumerate(common.items(), 1):
        own = own.difference(*(theirs for other, theirs in common.items() if other != tag))
        name = entity_label(3, tag) if entity_label(3, tag) in own else min(own, default=f"solid{position}")
        while not own and name in taken:
            name += f"_{position}"
        found[tag] = Solid(name, np.reshape(occ.getBoundingBox(3, tag), (2, 3)))
    return found


def _owners(solids: list[int], sheets: list[int]) -> dict[int, list[int]]:
    """Cut the model, and find the old solids beside each face. Where they overlap, the smallest counts."""
    largest_first = sorted(solids, key=lambda solid: -abs(occ.getMass(3, solid)))
    entities = [(3, solid) for solid in largest_first] + [(2, sheet) for sheet in sheets]
    pieces = occ.fragment(entities, [])[1] if len(entities) > 1 else [entities]
    occ.synchronize()
    owner = {tag: old for old, own in zip(largest_first, pieces, strict=False) for _, tag in own}
    beside: dict[int, list[int]] = {}
    for piece in tags(3):
        for face in boundary(3, piece):
            beside.setdefault(face, []).append(owner[piece])
    return beside


def partition(names: Names) -> Names:
    """The names of the faces that are left: the skin, the faces between solids, and the loose ones."""
    solids = _solids(names)
    sheets = loose_faces()
    names = {face: set(own) for face, own in names.items()}
    for tag, solid in solids.items():  # Its name is given out again below, by what lies beside each face.
        for face in boundary(3, tag):
            names[face].discard(solid.name)
    copies = {face: occ.copy([(2, face)])[0][1] for face in names}
    beside = _owners(list(solids), sheets)
    kept = {}
    origins = face_origins(sorted(set(tags(2)) - set(copies.values())), copies)
    for face, old in origins.items():
        sides = beside.get(face, [])
        loose = [source for source in old if source in sheets]
        own = {name for source in old for name in names[source]}
        if len(set(sides)) == 2:
            own.update(interface_names(solids[sides[0]], solids[sides[1]]))
        elif len(sides) == 1:
            own.add(solids[sides[0]].name)
        elif loose:
            own = own or {_LOOSE}
        elif sides:  # Within one solid: what is left of a larger one that overlapped it.
            continue
        kept[face] = own
    occ.remove([(3, solid) for solid in tags(3)])
    occ.remove([(2, face) for face in tags(2) if face not in kept], recursive=True)
    occ.synchronize()
    return kept


def _points_on(face: int) -> np.ndarray:
    low, high = gmsh.model.getParametrizationBounds(2, face)
    steps = (np.arange(_SYMMETRY_SAMPLES) + _OFFSET) / _SYMMETRY_SAMPLES
    trials = low + (high - low) * np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    inside = [at for at in trials if gmsh.model.isInside(2, face, at, parametric=True)]
    return np.reshape(gmsh.model.getValue(2, face, np.ravel(inside)), (-1, 3))


def _holds(face: int, point: np.ndarray, tolerance: float) -> bool:
    closest, at = gmsh.model.getClosestPoint(2, face, point)
    if np.linalg.norm(closest - point) <= tolerance and gmsh.model.isInside(2, face, at, parametric=True):
        return True
    probe = occ.addPoint(*point)  # The quick test misses points on edges and seams.
    distance = occ.getDistance(0, probe, 2, face)[0]
    occ.remove([(0, probe)])
    return 0 <= distance <= tolerance


def _require_symmetric(recipe: Recipe, names: Names, axis: int, tolerance: float) -> None:
    """Every face must have a mirror image of the same names."""
    faces = list(names)
    letter = "xyz"[axis]
    given = {f: {n for n in names[f] if n != FUSED and not n.startswith(NUMBERED)} for f in faces}
    boxes = np.array([gmsh.model.getBoundingBox(2, face) for face in faces])
    for face in faces:
        for point in _points_on(face):
            image = point * np.where(np.arange(3) == axis, -1, 1)
            near = ((boxes[:, :3] - tolerance <= image) & (image <= boxes[:, 3:] + tolerance)).all(axis=1)
            alike = [faces[i] for i in np.flatnonzero(near) if given[faces[i]] == given[face]]
            if not any(_holds(other, image, tolerance) for other in sorted(alike, key=lambda f: f != face)):
                raise BnmError(
                    f"{recipe.label} is not symmetric in {letter}=0: the face at "
                    f"{place(point * recipe.scale)} has no mirror image of the same name. Leave {letter} out "
                    f"of {argument('symmetry')}."
                )


def halved(recipe: Recipe, names: Names, axis: int) -> Names:
    """The faces that are left, with their names. A model that lies on one side stays as it is."""
    low, high = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    diagonal = float(np.linalg.norm(high - low))
    if min(-low[axis], high[axis]) <= WIDEST_GAP * diagonal:
        return names
    _require_symmetric(recipe, names, axis, WIDEST_GAP * diagonal)
    occ.remove([(3, solid) for solid in tags(3)])
    corner = np.where(np.arange(3) == axis, 0, low - diagonal)
    half = occ.addBox(*corner, *[3 * diagonal] * 3)
    faces = list(names)
    pieces = occ.intersect([(2, face) for face in faces], [(3, half)])[1]
    occ.synchronize()
    return {piece: names[face] for face, own in zip(faces, pieces, strict=False) for _, piece in own}
