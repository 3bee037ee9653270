"""What a reader returns: elements of any shape, and groups of them.

It also says where the nodes of solids and quadrilaterals lie, in the orders of Gmsh, VTK and Nastran.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from math import comb, isqrt
from typing import NamedTuple

import numpy as np

from ..geometry import lagrange
from ..geometry.lagrange import HIGHEST_ORDER
from ..geometry.topology import members

# Names under which programs store the patch of each cell, best first.
_TAG_NAMES = (
    r"patch(es)?|patch.?(id|index|name)s?|gmsh:physical|physical.*|domain.?ind(ex|ices)|cell.?entity.?ids?",
    r".*:(ref|material|tag|index)|cell.?tags|materials?|mat(erial)?.?(id|index)s?|property.?ids?|pid",
    r"(region|boundary|layer|face|surface|model.?face|part|zone|group|block|object).?ids?|cad.?face.?id",
    r"(region|layer|zone|group|label|marker|tag|ref)s?|gmsh:geometrical",
)
GMSH_CURVE = re.compile(r"Line\d+")  # Gmsh exports a set of this name for each curve of its model, unasked.
DIMENSIONS = {
    "point": 0,
    "line": 1,
    **dict.fromkeys(("triangle", "quad", "polygon"), 2),
    **dict.fromkeys(("tetra", "pyramid", "wedge", "hexahedron", "sides"), 3),
}


CORNERS = {"tetra": 4, "pyramid": 5, "wedge": 6, "hexahedron": 8}
# Each word lists corners. Faces are wound outward.
_FACES = {
    "tetra": "021 013 032 312",
    "pyramid": "0321 014 124 234 304",
    "wedge": "021 345 0143 1254 2035",
    "hexahedron": "0321 4567 0154 1265 2376 3047",
}
# The edges and then the faces that hold the nodes after the corners, in order.
_NODE_CARRIERS = {
    ("tetra", "gmsh"): "01 12 20 30 32 31 021 013 032 312",
    ("tetra", "vtk"): "01 12 20 03 13 23 013 231 032 021",
    ("pyramid", "gmsh"): "01 03 04 12 14 23 24 34 0123",
    ("pyramid", "vtk"): "01 12 23 30 04 14 24 34 0123",
    ("wedge", "gmsh"): "01 02 03 12 14 25 34 35 45 0143 0352 1254",
    ("wedge", "vtk"): "01 12 20 34 45 53 03 14 25 0143 1254 2035",
    ("wedge", "nastran"): "01 12 20 03 14 25 34 45 53",
    ("hexahedron", "gmsh"): "01 03 04 12 15 23 26 37 45 47 56 67 0321 0154 0473 1265 2376 4567",
    ("hexahedron", "vtk"): "01 12 23 30 45 56 67 74 04 15 26 37 0473 1265 0154 2376 0321 4567",
    ("hexahedron", "nastran"): "01 12 23 30 04 15 26 37 45 56 67 74",
}
_QUADRATIC = {"pyramid": (13, 14), "wedge": (15, 18), "hexahedron": (20, 27)}


HEAD_BYTES = 8192  # A signature is sought this far, which leaves room for comments before it.


class Malformed(Exception):
    """A file breaks the rules of its format. The message is a clause that says how."""


class Block(NamedTuple):
    """Elements of one `shape`: their `nodes` (n, k), and `ids` (n,) that count elements through the file.

    The shape is one of `DIMENSIONS`. "sides" gives solids of any form: each row is one face, wound outward,
    of the solid with that id; or in 2D one edge.
    Nodes are indices of points, from 0. `numbering` says whose node order they follow:
    "vtk", "gmsh" or "nastran".
    """

    shape: str
    nodes: np.ndarray
    ids: np.ndarray
    numbering: str = "vtk"


class Group(NamedTuple):
    """A named set of elements, by their `ids`, with its `number` in the file. It becomes a patch.

    A group with a number is a tag, which means one thing on faces and another on solids.
    """

    name: str
    ids: np.ndarray
    number: int | None = None


@dataclass
class Elements:
    """What a reader returns: `points` (N, 3) or (N, 2) in the file's unit, elements, and groups of them.

    `unterminated` says that the file stops in mid-line and has no other way to mark its end.
    `boundary_curves` says that its groups of lines were made for conditions, and are neither beams nor just
    the edges of a model. A flat mesh that has such groups may be a 2D domain.
    """

    points: np.ndarray
    blocks: list[Block]
    groups: list[Group] = field(default_factory=list)
    unterminated: bool = False
    boundary_curves: bool = False


def merged(blocks: list[Block]) -> list[Block]:
    """One block for each kind of element."""
    kinds: dict[tuple[str, int, str], list[Block]] = {}
    for block in blocks:
        size = block.nodes.shape[1]
        shape = {3: "triangle", 4: "quad"}.get(size, "polygon") if block.shape == "polygon" else block.shape
        kinds.setdefault((shape, size, block.numbering), []).append(block)
    return [
        Block(shape, np.vstack([b.nodes for b in same]), np.hstack([b.ids for b in same]), numbering)
        for (shape, _, numbering), same in kinds.items()
    ]


def polygon_blocks(sizes: np.ndarray, nodes: np.ndarray) -> list[Block]:
    """The blocks of polygons whose corners follow one another in `nodes`."""
    if len(sizes) and sizes.min() < 3:
        raise Malformed(f"face {sizes.argmin() + 1} has fewer than three corners")
    starts = np.cumsum(sizes) - sizes
    return [Block("polygon", nodes[starts[i, None] + np.arange(sizes[i[0]])], i) for i in members(sizes)]


def strip_triangles(strip: np.ndarray) -> np.ndarray:
    """The triangles of a strip, wound alike, without those of no area that only join strips."""
    rows = np.column_stack([strip[:-2], strip[1:-1], strip[2:]])
    rows[1::2] = rows[1::2, [1, 0, 2]]
    return rows[(rows != np.roll(rows, 1, axis=1)).all(axis=1)]


def tag_groups(tags: np.ndarray, ids: np.ndarray, names: Mapping[int, str] | None = None) -> list[Group]:
    """A group for each tag, named from `names` or else by its number. Tags that are all 0 mean none."""
    names = names or {}
    if tags.dtype.kind == "U":
        return [Group(str(tags[same[0]]), ids[same]) for same in _by_text(tags)]
    found = [(int(tags[same[0]]), ids[same]) for same in members(tags)] if tags.any() or 0 in names else []
    taken = set(names.values())
    return [
        Group(names.get(tag) or (f"tag {tag}" if str(tag) in taken else str(tag)), same, tag)
        for tag, same in found
    ]


def family_groups(
    blocks: list[Block], families: np.ndarray, names: Mapping[int, Sequence[str]]
) -> list[Group]:
    """MED's groups, from the family of each element by its id, and the `names` of each family's groups.

    Where no family has a group, the families are tags.
    """
    if not any(names.values()):
        return tag_groups(families, np.arange(len(families)))
    found: dict[tuple[str, int], list[np.ndarray]] = {}
    for block in blocks:
        for same in members(families[block.ids]):
            for name in names.get(int(families[block.ids[same[0]]]), ()):
                found.setdefault((name, DIMENSIONS[block.shape]), []).append(block.ids[same])
    return [Group(name, np.concatenate(ids)) for (name, _), ids in found.items()]


def _by_text(tags: np.ndarray) -> list[np.ndarray]:
    return [same for same in members(np.unique(tags, return_inverse=True)[1]) if tags[same[0]]]


def tags_among(cell_data: Mapping[str, np.ndarray]) -> np.ndarray | None:
    """The array of `cell_data` that holds patches, if one does."""
    for pattern in _TAG_NAMES:
        for name, values in cell_data.items():
            if not re.fullmatch(pattern, name, re.IGNORECASE) or values.size != len(values):
                continue
            tags = values.ravel()
            if tags.dtype.kind == "U":
                return tags
            if (
                tags.dtype.kind in "iuf"
                and tags.any()
                and (np.abs(tags) < 2**31).all()
                and not (tags % 1).any()
            ):
                return tags.astype(np.int64)
    return None


def node_indices(labels: np.ndarray, blocks: list[Block]) -> list[Block]:
    """`blocks`, with the file's node `labels` replaced by their positions."""
    if not len(labels):
        raise Malformed("it has no nodes")
    order = np.argsort(labels, kind="stable")
    ranked = labels[order]
    if (repeated := ranked[1:][np.diff(ranked) == 0]).size:
        raise Malformed(f"node {repeated[0]} is defined twice")
    gapless = ranked[-1] - ranked[0] == len(ranked) - 1
    renumbered = []
    for block in blocks:
        at = block.nodes - ranked[0] if gapless else np.searchsorted(ranked, block.nodes)
        at = at.clip(0, len(ranked) - 1)
        if (missing := block.nodes[ranked[at] != block.nodes]).size:
            raise Malformed(f"an element uses node {missing[0]}, which is not defined")
        renumbered.append(block._replace(nodes=order[at]))
    return renumbered


def unsupported(shape: str, count: int) -> Malformed:
    """The error for a kind of element that is not read."""
    return Malformed(
        f"its {shape} elements of {count} nodes are not read; export triangles of order 1 to {HIGHEST_ORDER}"
    )


def edges_of(shape: str, numbering: str) -> list[list[int]]:
    """The corners of each edge, in the order of the nodes on the edges of a quadratic element."""
    sheets = {"triangle": "01 12 20", "quad": "01 12 23 30"}
    carriers = sheets.get(shape) or _NODE_CARRIERS.get((shape, numbering), _NODE_CARRIERS[shape, "vtk"])
    return [[int(corner) for corner in edge] for edge in carriers.split() if len(edge) == 2]


def _places(corners: str, order: int) -> list[str]:
    """The nodes of an edge or a face, each as its corners repeated by their weights."""
    if len(corners) == 4:
        sides = [a + b for a, b in zip(corners, corners[1:] + corners[0], strict=True)]
        places = [corner * order for corner in corners] + [*sides, corners] * (order == 2)
    else:
        weights = lagrange.lattice(len(corners) - 1, order).tolist()
        places = ["".join(c * w for c, w in zip(corners, row, strict=True)) for row in weights]
    return ["".join(sorted(place)) for place in places]


@cache
def solid_faces(shape: str, count: int, numbering: str) -> list[tuple[str, list[int]]]:
    """The faces of a solid with `count` nodes: each one's shape and its nodes."""
    orders = {comb(p + 3, 3): p for p in range(1, HIGHEST_ORDER + 1)}
    if shape != "tetra":
        orders = {CORNERS[shape]: 1} | dict.fromkeys(_QUADRATIC[shape], 2)
    if count not in orders:
        raise unsupported(shape, count)
    places = [str(corner) * orders[count] for corner in range(CORNERS[shape])]
    for carrier in _NODE_CARRIERS.get((shape, numbering), _NODE_CARRIERS[shape, "vtk"]).split():
        places += [place for place in _places(carrier, orders[count]) if set(place) == set(carrier)]
    node = {place: i for i, place in enumerate(places[:count])}
    return [
        (
            "triangle" if len(face) == 3 else "quad",
            [node[p] for p in _places(face, orders[count]) if p in node],
        )
        for face in _FACES[shape].split()
    ]


def _spiral(order: int) -> list[tuple[int, int]]:
    """The grid positions of a quadrilateral's nodes in Gmsh's order: corners, edges, then inward."""
    if order <= 0:
        return [(0, 0)] * (order == 0)
    steps = range(1, order)
    rim = [(i, 0) for i in steps] + [(order, i) for i in steps]
    rim += [(order - i, order) for i in steps] + [(0, order - i) for i in steps]
    return [
        (0, 0),
        (order, 0),
        (order, order),
        (0, order),
        *rim,
        *((i + 1, j + 1) for i, j in _spiral(order - 2)),
    ]


@cache
def quad_halves(count: int, numbering: str) -> np.ndarray:
    """The triangles of a quadrilateral of `count` nodes, for the diagonals 0-2 and 1-3: (2, 2, nodes)."""
    order = isqrt(count) - 1
    if (order + 1) ** 2 != count or not 1 <= order <= HIGHEST_ORDER:
        raise unsupported("quad", count)
    grid, steps = _spiral(order), range(1, order)
    if numbering == "vtk":
        grid[2 + 2 * order :] = [(i, order) for i in steps] + [(0, j) for j in steps]
        grid += [(i, j) for j in steps for i in steps]
    node = {at: i for i, at in enumerate(grid)}
    corners = np.array(_spiral(1))
    places = lagrange.lattice(2, order) @ corners[[[0, 1, 2], [0, 2, 3], [0, 1, 3], [1, 2, 3]]]
    return np.array([[node[i, j] for i, j in half] for half in places.tolist()]).reshape(2, 2, -1)


class FileFormat(NamedTuple):
    """A mesh format. Each module in `readers/` lists its own in `FORMATS`, and is found without a table.

    All those modules are imported together, so a reader imports a heavy library inside its function. It
    raises `Malformed` for a bad file.

    Attributes:
        suffixes: In lower case, with the dot. The first is the one that messages suggest.
        read: From the file's bytes to its `Elements`.
        read_in_child: In place of `read`, for a library that may crash, hang or exhaust memory: from the
            file's path to its `Elements`. It runs in a child process, so it must be fit to be pickled.
        signature: A regular expression that marks the format in the first `HEAD_BYTES` of its text. With it,
            the refusal of a wrongly named file says what the name should be.
        recognises: A test of all the bytes, for files that show no signature.
        shared_suffixes: Suffixes of other formats, taken over for files that show the signature.
        precheck: Refuses the bytes of a file before they are read.
        seconds: The child's time limit for a small file. A large one gets more.
    """

    suffixes: tuple[str, ...]
    read: Callable[[bytes], Elements] | None = None
    read_in_child: Callable[[str], Elements] | None = None
    signature: bytes | None = None
    recognises: Callable[[bytes], bool] | None = None
    shared_suffixes: tuple[str, ...] = ()
    precheck: Callable[[bytes], None] | None = None
    seconds: float = 8.0
