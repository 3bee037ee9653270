"""Netgen's .vol, also packed as .vol.gz. Boundary conditions and materials are the patches."""

import re

import numpy as np

from ..elements import Block, Elements, FileFormat, Group, Malformed, tag_groups
from ..parsing import counted_rows, leading_columns, name_from, packed_head, plain

_MOST_UNPACKED = 2_000_000_000  # Bytes, as for any file.
# By dimension and number of nodes: the shape, and the nodes in VTK's order.
_TYPES = {
    (2, 3): ("triangle", [0, 1, 2]),
    (2, 6): ("triangle", [0, 1, 2, 5, 3, 4]),
    (2, 4): ("quad", [0, 1, 2, 3]),
    (2, 8): ("quad", [0, 1, 2, 3, 4, 7, 5, 6]),
    (3, 4): ("tetra", [0, 2, 1, 3]),
    (3, 10): ("tetra", [0, 2, 1, 3, 5, 7, 4, 6, 9, 8]),
    (3, 5): ("pyramid", [0, 3, 2, 1, 4]),
    (3, 13): ("pyramid", [0, 3, 2, 1, 4, 7, 6, 8, 5, 9, 12, 11, 10]),
    (3, 6): ("wedge", [0, 2, 1, 3, 5, 4]),
    (3, 15): ("wedge", [0, 2, 1, 3, 5, 4, 7, 8, 6, 13, 14, 12, 9, 11, 10]),
    (3, 8): ("hexahedron", [0, 3, 2, 1, 4, 7, 6, 5]),
    (3, 20): ("hexahedron", [0, 3, 2, 1, 4, 7, 6, 5, 10, 9, 11, 8, 16, 19, 18, 17, 14, 13, 15, 12]),
}
# By section: the elements' dimension, the column of their tag, and that of their number of nodes.
_CELLS = {"volumeelements": (3, 0, 1)} | {f"surfaceelements{end}": (2, 1, 4) for end in ("", "gi", "uv")}
# By section: the column of a segment's tag, what that counts from, and the column of its first node.
_SEGMENTS = {f"edgesegments{end}": (0, 1, 2) for end in ("", "gi", "gi2")} | {"edgesegmentsgi3": (6, 0, 0)}
_OTHER = re.compile(
    r"mesh3d|dimension|geomtype|points|pointelements|materials|(bc|cd\d)names|(face|edge)descriptors"
    r"|identification(s|types|names)|face_(colours|transparencies)|singular_\w+"
)


def _rows(section: bytes, noun: str) -> list[list[bytes]]:
    count, _, body = section.lstrip().partition(b"\n")
    return counted_rows(int(count or 0), body, noun)


def _cells(section: bytes, dim: int, tag: int, size: int) -> list[tuple[int, str, np.ndarray, np.ndarray]]:
    """For each kind of element: its dimension, its shape, the nodes and the tags."""
    rows = _rows(section, "elements")
    found = []
    sizes = leading_columns(rows, size + 1, int)[:, size]
    for count in np.unique(sizes).tolist():
        if (dim, count) not in _TYPES:
            raise Malformed(f"its {dim}D elements of {count} nodes are not read; save a mesh of order 1")
        table = leading_columns([rows[i] for i in np.flatnonzero(sizes == count)], size + 1 + count, int)
        shape, order = _TYPES[dim, count]
        found.append((dim, shape, table[:, size + 1 :][:, order], table[:, tag]))
    return found


def _sections(data: bytes) -> dict[str, bytes]:
    text, ended, rest = re.sub(rb"(?m)^#[^\n]*", b"", data).partition(b"endmesh")
    if not text.lstrip().startswith(b"mesh3d"):
        raise Malformed("it does not start with 'mesh3d'")
    if not ended:
        raise Malformed("it has no 'endmesh', so it is cut off")
    if b"curvedelements" in text or b"curvedelements" in rest:
        raise Malformed("its curvedelements are not read; save it after SecondOrder() in place of Curve()")
    parts = re.split(rb"(?m)^([a-z]\w*)[ \t]*\r?$", text)
    found = dict(zip(map(name_from, parts[1::2]), parts[2::2], strict=True))
    for key in found:
        if not (key in _CELLS or key in _SEGMENTS or _OTHER.fullmatch(key)):
            raise Malformed(f"its section {key!r} is not read; export it in the Gmsh2 format")
    return found


def read(data: bytes) -> Elements:
    found = _sections(plain(packed_head(data, _MOST_UNPACKED) or data))
    dim = int(found.get("dimension", 3))
    kinds = []
    for key, section in found.items():
        if key in _CELLS:
            kinds += _cells(section, *_CELLS[key])
        elif key in _SEGMENTS and dim == 2:
            tag, base, node = _SEGMENTS[key]
            table = leading_columns(_rows(section, "segments"), max(tag, node + 1) + 1, float).astype(int)
            kinds.append((1, "line", table[:, node : node + 2], table[:, tag] + 1 - base))
    blocks = []
    groups = list[Group]()
    count = 0
    for own, shape, nodes, tags in kinds:
        rows = _rows(found.get("materials" if own == dim else "bcnames", b""), "names")
        names = {int(row[0]): name_from(b" ".join(row[1:])) for row in rows}
        blocks.append(Block(shape, nodes - 1, count + np.arange(len(nodes))))
        groups += tag_groups(tags, blocks[-1].ids, names)
        count += len(nodes)
    points = leading_columns(_rows(found.get("points", b""), "points"), 2 if dim == 2 else 3, float)
    return Elements(points, blocks, groups)


FORMATS = (FileFormat((".vol", ".vol.gz"), read, signature=rb"\A(#.*\n|\s)*mesh3d\s"),)
