"""The boundary of a file's elements, as triangles or segments of one order. Its groups become patches."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.errors import BnmError, argument, warn
from ..._base.wording import place
from ..arguments import checked_points
from ..geometry import lagrange
from ..geometry.lagrange import order_of
from ..geometry.measures import are_convex, clip_ears, plane_tolerance, second_diagonal
from ..geometry.topology import first_equal
from .elements import (
    DIMENSIONS,
    GMSH_CURVE,
    Block,
    Elements,
    Group,
    Malformed,
    merged,
    quad_halves,
    unsupported,
)
from .volumes import buried, skin_of, solid_patches, volumes_of

_FEWEST_NODES = {"line": 2, "sides": 2, "quad": 4}  # Three for the other shapes.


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
        convex, fan = are_convex(points[nodes]), [[0, i, i + 1] for i in range(1, nodes.shape[1] - 1)]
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
    dim, cells = points.shape[1], []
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
