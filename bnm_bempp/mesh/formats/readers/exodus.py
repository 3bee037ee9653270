"""Exodus II, through netCDF4. Side sets and blocks of elements are the patches."""

from typing import Any

import numpy as np

from ..elements import Block, Elements, FileFormat, Group, Malformed
from ..parsing import name_from

# By the first three letters of a type: its shape, and the corners of each of its sides.
_TYPES = {
    **dict.fromkeys(("SPH", "CIR", "NUL"), ("point", "")),
    **dict.fromkeys(("BAR", "BEA", "TRU"), ("line", "")),
    **dict.fromkeys(("QUA", "SHE"), ("quad", "01 12 23 30")),
    "TRI": ("triangle", "01 12 20"),
    "TET": ("tetra", "013 123 032 021"),
    "PYR": ("pyramid", "014 124 234 304 0321"),
    "WED": ("wedge", "0143 1254 0352 021 345"),
    "HEX": ("hexahedron", "0154 1265 2376 0473 0321 4567"),
}
_SIDE_SHAPES = {2: "line", 3: "triangle", 4: "quad"}
# VTK's order of nodes, from that of Exodus. meshio writes VTK's.
_HEX20 = [*range(12), 16, 17, 18, 19, 12, 13, 14, 15]
_WEDGE15 = [*range(9), 12, 13, 14, 9, 10, 11]
_TO_VTK = {
    ("hexahedron", 20): _HEX20,
    ("hexahedron", 27): [*_HEX20, 23, 24, 25, 26, 21, 22, 20],
    ("wedge", 15): _WEDGE15,
    ("wedge", 18): [*_WEDGE15, 15, 16, 17],
    ("triangle", 7): list(range(6)),
}


def _labels(file: Any, prefix: str) -> list[tuple[str, int]]:
    """The name and the id of each block ("eb") or side set ("ss")."""
    ids = file[f"{prefix}_prop1"][:].tolist() if f"{prefix}_prop1" in file.variables else []
    names = (
        file[f"{prefix}_names"][:] if f"{prefix}_names" in file.variables else np.zeros((len(ids), 1), "S1")
    )
    return [
        (name_from(name.tobytes().partition(b"\0")[0]) or str(number), number)
        for name, number in zip(names, ids, strict=True)
    ]


def _block(table: Any, first: int, by_meshio: bool) -> tuple[Block, list[str]]:
    """The elements of a block, and the corners of their sides."""
    kind, nodes = table.elem_type.upper(), table[:].astype(np.int64) - 1
    if kind[:3] not in _TYPES or nodes.ndim != 2:
        raise Malformed(f"its elements of type {kind} are not read; export triangles or tetrahedra")
    shape, sides = _TYPES["TRI" if kind.startswith("SHE") and nodes.shape[1] in (3, 6) else kind[:3]]
    if not by_meshio:
        nodes = nodes[:, _TO_VTK.get((shape, nodes.shape[1]), slice(None))]
    return Block(shape, nodes, first + np.arange(len(nodes))), sides.split()


def _side_set(
    elements: np.ndarray, sides: np.ndarray, kinds: list[tuple[Block, list[str]]], dim: int, first: int
) -> tuple[list[Block], np.ndarray]:
    """Faces for the sides of solids, with ids from `first`; and the ids of all that the set holds."""
    faces = []
    ids = [np.empty(0, np.int64)]
    known = np.zeros(len(elements), bool)
    for block, corners in kinds:
        own = (elements >= block.ids[0]) & (elements <= block.ids[-1])
        if dim == 3 and block.shape in ("triangle", "quad"):  # A shell has two faces, and then its edges.
            ids.append(elements[own & (sides <= 2)])
            known |= own
            continue
        for side, word in enumerate(corners, 1):
            known |= (chosen := own & (sides == side))
            nodes = block.nodes[elements[chosen] - block.ids[0]][:, list(map(int, word))]
            ids.append(first + np.arange(len(nodes)))
            faces.append(Block(_SIDE_SHAPES[len(word)], nodes, ids[-1]))
            first += len(nodes)
    if not known.all():
        at = known.argmin()
        raise Malformed(
            f"a side set has side {sides[at]} of element {elements[at] + 1}, which does not exist"
        )
    return faces, np.concatenate(ids)


def read_file(path: str) -> Elements:
    import netCDF4

    with open(path, "rb") as stream, netCDF4.Dataset("mesh", memory=stream.read()) as file:
        file.set_auto_mask(False)
        file.set_auto_chartostring(False)
        axes = [file[name][:] for name in ("coordx", "coordy", "coordz") if name in file.variables]
        points = np.transpose(axes or file["coord"][:])
        by_meshio = "meshio" in getattr(file, "title", "")
        kinds = []
        groups = []
        count = 0
        for index, (name, number) in enumerate(_labels(file, "eb"), 1):
            if (table := file.variables.get(f"connect{index}")) is not None and len(table):
                kinds.append(_block(table, count, by_meshio))
                groups.append(Group(name, kinds[-1][0].ids, number))
                count += len(table)
        if "num_elem" in file.dimensions and count != len(file.dimensions["num_elem"]):
            raise Malformed("it has blocks of polyhedra, which are not read; export tetrahedra")
        blocks = [block for block, _ in kinds]
        side_sets = []
        for index, (name, number) in enumerate(_labels(file, "ss"), 1):
            if f"elem_ss{index}" in file.variables:
                listed = file[f"elem_ss{index}"][:].astype(np.int64) - 1, file[f"side_ss{index}"][:]
                faces, ids = _side_set(*listed, kinds, points.shape[1], count)
                blocks = blocks + faces
                count = count + sum(len(face.ids) for face in faces)
                side_sets.append(Group(name, ids, number))
    # Blocks and side sets are numbered apart, and meshio's blocks are only the kinds of elements.
    taken = {group.number for group in side_sets}
    groups = [
        Group(f"block{g.name}" if g.name.isdecimal() else g.name, g.ids) if g.number in taken else g
        for g in groups
        if not by_meshio
    ]
    return Elements(points, blocks, side_sets + groups)


def _precheck(data: bytes) -> None:
    if not data.startswith((b"CDF", b"\x89HDF")):
        raise Malformed(
            "it is not an Exodus file, as its extension suggests; export it as .msh, .vtu or .stl"
        )


FORMATS = (
    FileFormat((".exo", ".e", ".ex2", ".exii", ".g", ".gen"), read_in_child=read_file, precheck=_precheck),
)
