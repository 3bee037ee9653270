"""The solids of a volume mesh: its skin, its groups of solid elements, and the faces between them.

In 2D the solids are triangles, and their faces are segments.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from ..._base.wording import counted
from ..geometry.lagrange import order_of
from ..geometry.measures import bounds
from ..geometry.topology import connect, first_equal, members
from ..interfaces import BURIED, Solid, inner_solids, interface_names
from .elements import Block, Group, merged, solid_faces, unsupported

_UNGROUPED = "solid"  # The name of the solid elements that are in no group.


_MOST_NAMED = 10  # Solids or groups in one message.
_CORNERS = {"line": 2, "triangle": 3, "quad": 4}


class Volumes(NamedTuple):
    """The `solids`, and by an element's id the index of its solid; -1 for faces and lines."""

    solids: list[Solid]
    solid_of: np.ndarray


def volumes_of(points: np.ndarray, blocks: list[Block], groups: list[Group], count: int) -> Volumes:
    """An element of the solid `blocks` belongs to the smallest group that holds it. Ids are under `count`.

    A group whose name is a number, or is that of a group of faces too, gets "solid" before it.
    """
    solid_of = np.full(count, -1)
    for block in blocks:
        solid_of[block.ids] = 0
    of_solids = [bool((solid_of[group.ids] == 0).all()) for group in groups]
    of_faces = {group.name for group, solid in zip(groups, of_solids, strict=True) if not solid}
    index = {_UNGROUPED: 0}
    own = [group for group, solid in zip(groups, of_solids, strict=True) if solid]
    sizes = Counter[str]()  # A group may come in pieces, one for each kind of element.
    for group in own:
        sizes[group.name] += len(group.ids)
    for group in sorted(own, key=lambda group: -sizes[group.name]):
        name = f"solid{group.name}" if group.name.isdecimal() or group.name in of_faces else group.name
        solid_of[group.ids] = index.setdefault(name, len(index))
    nodes: list[list[np.ndarray]] = [[] for _ in index]
    for block in blocks:
        for same in members(solid_of[block.ids]):
            nodes[solid_of[block.ids[same[0]]]].append(block.nodes[same].ravel())
    boxes = [np.array(bounds(points[np.concatenate(used)])) if used else points[[0, 0]] for used in nodes]
    return Volumes([Solid(name, box) for name, box in zip(index, boxes, strict=True)], solid_of)


def solid_patches(
    volumes: Volumes, element_ids: np.ndarray, faces: np.ndarray, face_of_cell: np.ndarray
) -> dict[str, np.ndarray]:
    """The cells of each solid's skin and of each interface. Element `element_ids[i]` has face `faces[i]`."""
    count, solid = len(volumes.solids), volumes.solid_of[element_ids]
    faces, solid = faces[solid >= 0], solid[solid >= 0]
    size = face_of_cell.max() + 1
    low, high, uses = np.full(size, count), np.full(size, -1), np.bincount(faces, minlength=size)
    np.minimum.at(low, faces, solid)
    np.maximum.at(high, faces, solid)
    bounding = np.flatnonzero(((uses == 1) | (low < high))[face_of_cell])
    found: dict[str, list[np.ndarray]] = {}
    for same in members((low * count + high)[face_of_cell[bounding]]):
        one, other = (volumes.solids[end[face_of_cell[bounding[same[0]]]]] for end in (low, high))
        for name in [one.name] if one is other else interface_names(one, other):
            found.setdefault(name, []).append(bounding[same])
    return {name: np.sort(np.concatenate(cells)) for name, cells in found.items()}


def _triangle_sides(count: int) -> list[tuple[str, list[int]]]:
    if not (order := order_of(3, count)):
        raise unsupported("triangle", count)
    inner = np.arange(3, 3 * order).reshape(3, order - 1).tolist()
    return [("line", [i, (i + 1) % 3, *inner[i]]) for i in range(3)]


def _faces_of(solid: Block) -> list[tuple[Block, np.ndarray]]:
    """Blocks of faces with their solids' ids, and for each face whether its solid repeats an earlier one."""
    count = solid.nodes.shape[1]
    if solid.shape == "sides":
        faces = solid._replace(shape="line" if count == 2 else "polygon")
        return [(merged([faces])[0], np.zeros(len(solid.ids), bool))]
    again = first_equal(np.sort(solid.nodes, axis=1)) != np.arange(len(solid.ids))
    is_flat = solid.shape == "triangle"
    sides = _triangle_sides(count) if is_flat else solid_faces(solid.shape, count, solid.numbering)
    return [(Block(shape, solid.nodes[:, local], solid.ids), again) for shape, local in sides]


def _corner_keys(faces: list[Block]) -> np.ndarray:
    """The same row for the same face, however it is wound: its distinct corners, after padding with -1."""
    corners = [face.nodes[:, : _CORNERS.get(face.shape)] for face in faces]
    width = max(rows.shape[1] for rows in corners)
    keys = np.vstack([np.pad(rows, ((0, 0), (0, width - rows.shape[1])), "edge") for rows in corners])
    keys = np.sort(keys, axis=1)
    keys[:, 1:][keys[:, 1:] == keys[:, :-1]] = -1
    return np.sort(keys, axis=1)


class Skin(NamedTuple):
    """The `faces` that are kept. Element `element_ids[i]` gives its groups to face `face_ids[i]`.

    `neighbours` (K, 2) are the pairs of solids that share a face, and `inner_sheets` the ids of the sheets
    that have the same solid on both sides.
    """

    faces: list[Block]
    element_ids: np.ndarray
    face_ids: np.ndarray
    neighbours: np.ndarray
    inner_sheets: np.ndarray


def skin_of(solids: list[Block], sheets: list[Block], volumes: Volumes, inner_faces: bool, dim: int) -> Skin:
    """The faces of just one solid, and the sheets that are no solid's face. One that is only names that face.

    With `inner_faces`, an inner face stays if it parts two of the `volumes` or has a sheet on it.
    """
    own, repeats = zip(*(found for solid in solids for found in _faces_of(solid)), strict=True)
    is_original = ~np.concatenate(repeats)
    faces = [*own, *sheets]
    ids = np.hstack([face.ids for face in faces])
    keys = _corner_keys(faces)
    first = first_equal(keys)
    is_inner = np.bincount(first[: len(is_original)][is_original], minlength=len(first)) > 1

    solid = volumes.solid_of[ids]
    differs = solid != solid[first]
    between = differs & (solid >= 0) & is_inner[first]
    neighbours = np.unique(np.column_stack([solid[between], solid[first[between]]]), axis=0)
    on_inner = np.flatnonzero((solid < 0) & is_inner[first])
    inner_sheets = ids[on_inner[~np.isin(first[on_inner], first[between])]]

    kept = (first == np.arange(len(first))) & ~is_inner
    if inner_faces:
        kept[first[differs]] = True
    kept &= keys[:, -dim] >= 0  # A face with too few distinct corners has no area.
    skin = []
    start = 0
    for face in faces:
        rows = np.flatnonzero(kept[start : start + len(face.ids)])
        skin.append(Block(face.shape, face.nodes[rows], start + rows, face.numbering))
        start += len(face.ids)
    return Skin(merged(skin), ids[kept[first]], first[kept[first]], neighbours, inner_sheets)


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:_MOST_NAMED]))


def buried(volumes: Volumes, sheets: list[Block], groups: list[Group], skin: Skin, dim: int) -> list[str]:
    """A note of what lay inside the `skin`, if anything did: solids, or nested faces, or groups of faces."""
    lost = set(np.setdiff1d(volumes.solid_of, np.append(volumes.solid_of[skin.element_ids], -1)).tolist())
    lost |= inner_solids(np.array([solid.box for solid in volumes.solids]), skin.neighbours.tolist())
    if lost:
        names = [volumes.solids[i].name for i in sorted(lost)]
        return [f"{BURIED}: {counted(len(lost), 'solid')} ({_listed(names)})"]
    if not sheets:
        return []
    corners = np.vstack([face.nodes[:, :dim] for face in (*skin.faces, *sheets)])
    outer = sum(len(face.ids) for face in skin.faces)
    piece = connect(corners.max() + 1, corners[:, :-1].ravel(), corners[:, 1:].ravel())[0][corners[:, 0]]
    if not np.isin(piece[outer:], piece[:outer]).all():
        return [f"{BURIED}: the faces that are nested within the skin"]
    is_kept = volumes.solid_of >= 0
    is_kept[skin.element_ids] = True
    # A mere number may be that of any face between two solids, which a mesher saves unasked.
    names = [
        group.name
        for group in groups
        if np.isin(group.ids, skin.inner_sheets).any()
        or not (group.name.isdecimal() or is_kept[group.ids].any())
    ]
    return [f"{BURIED}: the faces of {_listed(names)}"] if names else []
