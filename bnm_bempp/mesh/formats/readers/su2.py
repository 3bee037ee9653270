"""SU2's meshes. Markers are the patches, and are numbered from 1."""

import re

import numpy as np

from ..elements import Block, Elements, FileFormat, Group, Malformed
from ..parsing import counted_rows, leading_columns, name_from, numbers, plain, require_enough_data

# By VTK's numbers for the types of cells.
_TYPES = {
    **{3: ("line", 2), 5: ("triangle", 3), 9: ("quad", 4), 10: ("tetra", 4)},
    **{12: ("hexahedron", 8), 13: ("wedge", 6), 14: ("pyramid", 5)},
    **{21: ("line", 3), 22: ("triangle", 6), 24: ("tetra", 10)},
}
_NO_MESH = ("NPERIODIC", "FFD_NBOX", "AOA_OFFSET", "AOS_OFFSET")  # Settings, and boxes for shape design.


def _blocks(rows: list[list[bytes]], first: int) -> list[Block]:
    kinds = leading_columns(rows, 1, int).ravel()
    blocks = []
    for kind in np.unique(kinds).tolist():
        if kind not in _TYPES:
            raise Malformed(f"its elements of type {kind} are not read; save it with elements of order 1")
        (shape, width) = _TYPES[kind]
        at = np.flatnonzero(kinds == kind)
        blocks.append(Block(shape, leading_columns([rows[i] for i in at], 1 + width, int)[:, 1:], first + at))
    return blocks


def read(data: bytes) -> Elements:
    text = re.sub(rb"%[^\n]*", b"", plain(data))
    parts = re.split(rb"(?m)^[ \t]*(\w+)[ \t]*=([^\n]*)", text)
    blocks = list[Block]()
    groups = list[Group]()
    points = None
    dim = 0
    count = 0
    marker = ""
    markers = 0
    for key, value, body in zip(map(name_from, parts[1::3]), parts[2::3], parts[3::3], strict=True):
        if key == "MARKER_TAG":
            marker = name_from(value)
        elif key.startswith(("FFD_", "PERIODIC_", "BSPLINE_")) or key in _NO_MESH:
            continue
        elif not (stated := numbers(value, int).tolist() if key[:1] in "NMI" else []):
            raise Malformed(f"its keyword {key}= is not read; save the mesh as .msh or .vtu")
        elif key == "NDIME" and stated[0] in (2, 3):
            dim = stated[0]
        elif key == "NPOIN" and dim:
            points = leading_columns(counted_rows(stated[0], body, "points"), dim, float)
        elif key in ("NELEM", "MARKER_ELEMS"):
            blocks += _blocks(counted_rows(stated[0], body, "elements"), count)
            if key == "MARKER_ELEMS":
                groups.append(Group(marker, count + np.arange(stated[0]), len(groups) + 1))
            count += stated[0]
        elif key == "NMARK":
            markers = stated[0]
        elif key not in ("NZONE", "IZONE") or stated[0] != 1:
            raise Malformed(f"its line {key}= {stated[0]} is not read; save one zone in 2D or 3D")
    if points is None:
        raise Malformed("it lacks NDIME= or NPOIN=")
    if not len(points):
        raise Malformed("it has no points; Gmsh writes them only for a physical group of the whole domain")
    require_enough_data(markers, 1, len(groups), "markers")
    return Elements(points, blocks, groups)


FORMATS = (FileFormat((".su2",), read, signature=rb"\A(\s*%.*\n)*\s*NDIME\s*="),)
