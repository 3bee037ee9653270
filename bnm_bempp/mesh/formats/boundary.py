"""The boundary of a file's elements, as triangles or segments of one order. Its groups become patches.

A volume mesh gives its skin. In 2D the solids are triangles, and their faces are segments.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.errors import BnmError, argument, warn
from ..._base.wording import counted, place
from ..arguments import checked_points
from ..geometry import lagrange
from ..geometry.lagrange import order_of
from ..geometry.measures import are_convex, bounds, clip_ears, plane_tolerance, second_diagonal
from ..geometry.topology import connect, first_equal, members
from ..interfaces import BURIED, Solid, inner_solids, interface_names
from .elements import (
    DIMENSIONS,
    GMSH_CURVE,
    Block,
    Elements,
    Group,
    Malformed,
    merged,
    quad_halves,
    solid_faces,
    unsupported,
)

_UNGROUPED = "solid"  # The name of the solid elements that are in no group.


_MOST_NAMED = 10  # Solids or groups in one message.
_CORNERS = {"line": 2, "triangle": 3, "quad": 4}


_FEWEST_NODES = {"line": 2, "sides": 2, "quad": 4}  # Three for the other shapes.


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
    low = np.full(size, count)
    high = np.full(size, -1)
    uses = np.bincount(faces, minlength=size)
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
        or not (re.fullmatch(r"(entity)?\d+", group.name) or is_kept[group.ids].any())
    ]
    return [f"{BURIED}: the faces of {_listed(names)}"] if names else []


def dimensions_of(blocks: list[Block], groups: list[Group], dim: int) -> np.ndarray:
    """The dimension of each element by its id, in a space of `dim` dimensions; 0 where there is none."""
    ids = [block.ids for block in blocks] + [group.ids for group in groups]
    dimensions = np.zeros(1 + max(int(some.max(initial=0)) for some in ids), np.int8)
    for block in blocks:
        dimensions[block.ids] = min(DIMENSIONS[block.shape], dim)
    return dimensions


def relevant_groups(groups: list[Group], dimensions: np.ndarray, dim: int) -> list[Group]:
    """The groups of faces and of solids. A tag counts in each dimension apart: face 1 is not volume 1."""
    found = []
    for group in groups:
        is_face, is_solid = dimensions[group.ids] == dim - 1, dimensions[group.ids] == dim
        for chosen in [is_face | is_solid] if group.number is None else [is_face, is_solid]:
            if chosen.any():
                found.append(group._replace(ids=group.ids[chosen]))
    return found


def _both_readings(name: str, own_faces: np.ndarray, cells: np.ndarray) -> dict[str, np.ndarray]:
    """A group of faces and solids may mean its faces, or those and its solids' skin. Each gets a name."""
    found = {f"{name}_faces": own_faces, f"{name}_all": cells}
    warn(
        f"The group {name!r} holds both faces and solids, so it gives two patches: {name + '_faces'!r} for "
        f"its faces, and {name + '_all'!r} with the solids' skin too."
    )
    return {patch: own for patch, own in found.items() if len(own)}


def patches_of(
    groups: list[Group],
    is_solid: np.ndarray,
    element_ids: np.ndarray,
    faces: np.ndarray,
    face_of_cell: np.ndarray,
) -> tuple[dict[str, np.ndarray], dict[int, str]]:
    """The cells of each group, and the names of the groups' numbers. Element `element_ids[i]` has `faces[i]`.

    A group of solids counts unless it holds the whole boundary. It never takes the name or the number of a
    group of faces, even of one that lay within the skin. Groups of one name are joined, and lose their
    numbers, since none of those means them all.
    """
    by_name: dict[tuple[bool, str], list[Group]] = {}
    for group in groups:
        by_name.setdefault((bool(is_solid[group.ids].all()), group.name), []).append(group)
    reserved = {
        str(key)
        for (of_solids, name), same in by_name.items()
        for key in (name, *(group.number for group in same))
        if not of_solids and key is not None
    }

    def cells_of(ids: np.ndarray) -> np.ndarray:
        inside = np.zeros(len(is_solid), bool)
        inside[ids] = True
        covered = np.zeros(faces.max() + 1, bool)
        covered[faces[inside[element_ids]]] = True
        return np.flatnonzero(covered[face_of_cell])

    patches: dict[str, np.ndarray] = {}
    numbers: dict[int, str] = {}
    for (of_solids, name), same in sorted(by_name.items(), key=lambda item: item[0][0]):
        ids = np.hstack([group.ids for group in same])
        cells = cells_of(ids)
        if not len(cells) or (of_solids and (name in reserved or len(cells) == len(face_of_cell))):
            continue
        is_mixed = not of_solids and is_solid[ids].any() and not np.isin(element_ids, ids).all()
        if is_mixed and len(own_faces := cells_of(ids[~is_solid[ids]])) < len(cells):
            patches |= _both_readings(name, own_faces, cells)
            continue
        patches[name] = cells
        own = {group.number for group in same if group.number is not None}
        if len(own) == 1 and not (of_solids and str(min(own)) in reserved):
            numbers.setdefault(min(own), name)
    return patches, numbers


class Boundary(NamedTuple):
    """The arrays of a mesh before mending. `numbers` names the numbers that patches had in their file.

    `uses_every_point` is false for the skin of a volume mesh, whose unused inner points are no defect.
    `repairs` say what lay within that skin and was dropped.
    """

    points: np.ndarray
    cells: np.ndarray
    patches: dict[str, np.ndarray]
    numbers: dict[int, str]
    uses_every_point: bool
    repairs: Sequence[str] = ()


def _triangles(points: np.ndarray, face: Block) -> tuple[np.ndarray, Block]:
    """A block of faces as triangles, and the points with any that this adds."""
    nodes = face.nodes
    if face.shape == "quad":
        if nodes.shape[1] == 8:  # A serendipity element: add its centre.
            centres = points[nodes[:, 4:]].sum(axis=1) / 2 - points[nodes[:, :4]].sum(axis=1) / 4
            nodes, points = (
                np.column_stack([nodes, len(points) + np.arange(len(nodes))]),
                np.vstack([points, centres]),
            )
        halves = quad_halves(nodes.shape[1], face.numbering)[second_diagonal(points, nodes).astype(int)]
        nodes = np.take_along_axis(nodes[:, None], halves, axis=2).reshape(-1, halves.shape[2])
    elif face.shape == "polygon":
        convex = are_convex(points[nodes])
        fan = [[0, i, i + 1] for i in range(1, nodes.shape[1] - 1)]
        filled = list(nodes[:, fan])
        for row in np.flatnonzero(~convex):
            polygon = nodes[row]
            polygon = polygon[(points[polygon] != points[np.roll(polygon, 1)]).any(axis=1)]
            triangles = clip_ears(points[polygon]) if len(polygon) > 2 else np.empty((0, 3), int)
            if triangles is None:
                raise Malformed(
                    f"the polygon at {place(points[polygon[0]])[:-2]} crosses itself; export triangles"
                )
            filled[row] = polygon[triangles]
        return points, Block("triangle", np.vstack(filled), face.ids.repeat([len(f) for f in filled]))
    return points, Block("triangle", nodes, face.ids.repeat(len(nodes) // len(face.nodes)))


def _one_order(points: np.ndarray, blocks: list[Block]) -> tuple[np.ndarray, np.ndarray]:
    """The cells of all blocks at the highest order among them. New nodes are left for welding."""
    dim = points.shape[1]
    cells = []
    orders = [order_of(dim, block.nodes.shape[1]) or 0 for block in blocks]
    for block, order in zip(blocks, orders, strict=True):
        if not order:
            raise unsupported(block.shape, block.nodes.shape[1])
        nodes = block.nodes
        if order < max(orders):
            shapes = lagrange.shape_functions(order, lagrange.nodes(dim - 1, max(orders))[dim:])[0]
            added = len(points) + np.arange(len(nodes) * len(shapes)).reshape(len(nodes), -1)
            points = np.vstack([points, (shapes @ points[nodes]).reshape(-1, dim)])
            nodes = np.column_stack([nodes[:, :dim], added])
        cells.append(nodes)
    return points, np.vstack(cells)


def _is_flat(points: np.ndarray, blocks: list[Block]) -> bool:
    """Whether the elements lie in a plane of constant z."""
    used = points[np.concatenate([block.nodes.ravel() for block in blocks])]
    return bool(np.ptp(used[:, 2]) <= plane_tolerance(used))


def _space_dimension(elements: Elements, points: np.ndarray, blocks: list[Block], asked: int | None) -> int:
    """2 for lines alone. Flat faces are a sheet in 3D, unless the file or the user says otherwise."""
    lines = [block for block in blocks if block.shape == "line"]
    if all(block.nodes.shape[1] == 2 or block.shape == "line" for block in blocks):
        if not _is_flat(points, blocks):
            raise Malformed("it holds only lines, and not in a plane of constant z; mesh its surfaces")
        return 2
    if asked == 3 or not (lines or asked) or any(DIMENSIONS[block.shape] == 3 for block in blocks):
        return 3
    if not (is_flat := _is_flat(points, blocks)) or asked:
        return 2 if is_flat else 3
    is_line = dimensions_of(blocks, elements.groups, 3) == 1
    curves = [group for group in elements.groups if is_line[group.ids].any()]
    if curves and np.shape(elements.points)[1] == 2:
        return 2
    if not elements.boundary_curves:
        curves = [group for group in curves if group.number is None and is_line[group.ids].all()]
        curves = [group for group in curves if not GMSH_CURVE.fullmatch(group.name)]
    if curves:
        raise BnmError(
            f"The mesh is flat and has groups of lines, such as {curves[0].name!r}, so it may be a 2D domain "
            f"or a sheet in 3D. Give {argument('dim', '2')} for the outline of the domain, or "
            f"{argument('dim', '3')} for the sheet."
        )
    return 3


def _as_triangles(points: np.ndarray, faces: list[Block]) -> tuple[np.ndarray, list[Block]]:
    triangles = []
    for face in faces:
        points, block = (points, face) if face.shape == "sides" else _triangles(points, face)
        triangles.append(block)
    return points, triangles


def _checked(elements: Elements) -> tuple[np.ndarray, list[Block]]:
    """The points in 3D, and one block for each kind of element."""
    blocks = merged([block for block in elements.blocks if len(block.ids) and block.shape != "point"])
    if not blocks:
        raise Malformed("it holds no faces, solids or lines; mesh its surfaces before saving it")
    points = checked_points(elements.points)
    for block in blocks:
        if block.nodes.shape[1] < _FEWEST_NODES.get(block.shape, 3):
            raise unsupported(block.shape, block.nodes.shape[1])
        if block.nodes.min() < 0 or block.nodes.max() >= len(points):
            raise Malformed(f"an element uses a point that is not among its {len(points):,}")
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), blocks


def boundary_of(elements: Elements, inner_faces: bool = False, dim: int | None = None) -> Boundary:
    """The skin of the solids with any other faces; or in 2D, the outline of the faces with any other lines.

    `inner_faces` keeps the faces between groups of solids too. `dim` says how to take flat faces.
    """
    points, blocks = _checked(elements)
    dim = _space_dimension(elements, points, blocks, dim)
    dimensions = dimensions_of(blocks, elements.groups, dim)
    groups = relevant_groups(elements.groups, dimensions, dim)
    solids = [block for block in blocks if DIMENSIONS[block.shape] >= dim]
    kept = [block for block in blocks if DIMENSIONS[block.shape] == dim - 1]
    volumes = None
    dropped = []
    if solids:
        if dim == 2:
            points, solids = _as_triangles(points, solids)
        first = first_equal(points)  # Solids that were saved apart still share their inner faces.
        solids, sheets = ([b._replace(nodes=first[b.nodes]) for b in some] for some in (solids, kept))
        volumes = volumes_of(points[:, :dim], solids, groups, len(dimensions))
        skin = skin_of(solids, sheets, volumes, inner_faces, dim)
        kept, element_ids, face_ids = skin.faces, skin.element_ids, skin.face_ids
        if not inner_faces:
            dropped = buried(volumes, sheets, groups, skin, dim)
        if not (kept := [block for block in kept if len(block.ids)]):
            raise Malformed("its solid elements have no skin, since they are flat or lie on one another")
    else:
        element_ids = face_ids = np.hstack([block.ids for block in kept])
    points, kept = _as_triangles(points, kept) if dim == 3 else (points[:, :2], kept)
    points, cells = _one_order(points, kept)
    face_of_cell = np.hstack([block.ids for block in kept])
    if len(kept) > 1:
        order = np.argsort(face_of_cell, kind="stable")
        cells, face_of_cell = cells[order], face_of_cell[order]
    of_solids = {}
    if inner_faces and volumes is not None:
        of_solids = solid_patches(volumes, element_ids, face_ids, face_of_cell)
        groups = [group for group in groups if (volumes.solid_of[group.ids] < 0).any()]
    patches, numbers = patches_of(groups, dimensions == dim, element_ids, face_ids, face_of_cell)
    return Boundary(points, cells, of_solids | patches, numbers, not solids, dropped)
