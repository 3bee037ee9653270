"""meshio's meshes, and the formats that only it reads. Files are read in a child process."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..elements import Block, Elements, Group, Malformed, tag_groups, tags_among
from ..file_format import FileFormat

_SHAPES = {"vertex": "point", "curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}
_KNOWN = {"point", "line", "triangle", "quad", "polygon", "tetra", "hexahedron", "wedge", "pyramid"}
# meshio puts these in VTK's node order, and leaves other curved elements as Gmsh wrote them.
_REORDERED = {"tetra10", "hexahedron20", "hexahedron27", "wedge15", "pyramid13"}
_DIMENSIONS = {"point": 0, "line": 1, "triangle": 2, "quad": 2, "polygon": 2}


def _block(cells: Any, first: int) -> Block:
    word = re.sub(r"^VTK_LAGRANGE_|\d+$", "", cells.type).lower()
    shape = _SHAPES.get(word, word)
    if shape not in _KNOWN:
        raise Malformed(f"its cells of type {cells.type!r} are not read; export its surface as triangles")
    nodes = np.asarray(cells.data).astype(np.int64).reshape(len(cells.data), -1)
    numbering = "vtk" if cells.type in _REORDERED or cells.type.startswith("VTK") else "gmsh"
    return Block(
        shape, nodes[:, :6] if cells.type == "triangle7" else nodes, first + np.arange(len(nodes)), numbering
    )


def from_meshio(mesh: Any) -> Elements:
    """The elements of a `meshio.Mesh`, with its tags and cell sets as groups."""
    starts = np.cumsum([0, *(len(cells.data) for cells in mesh.cells)])
    blocks = [
        _block(cells, first) for cells, first in zip(mesh.cells, starts, strict=False) if len(cells.data)
    ]
    arrays = {
        str(name): np.concatenate([np.ravel(part) for part in parts])
        for name, parts in mesh.cell_data.items()
        if parts
    }
    tags, groups = tags_among({name: a for name, a in arrays.items() if len(a) == starts[-1]}), []
    for dim in (1, 2, 3) if tags is not None else ():
        ids = np.concatenate(
            [np.empty(0, int), *(b.ids for b in blocks if _DIMENSIONS.get(b.shape, 3) == dim)]
        )
        names = {
            int(v[0]): name for name, v in mesh.field_data.items() if np.shape(v) == (2,) and v[1] == dim
        }
        names |= {tag: "/".join(words) for tag, words in getattr(mesh, "cell_tags", {}).items()}
        groups += tag_groups(np.asarray(tags)[ids], ids, names)
    for name, parts in mesh.cell_sets.items():
        if not name.startswith("gmsh:"):
            found = [
                np.asarray(p, int) + first for p, first in zip(parts, starts, strict=False) if p is not None
            ]
            groups.append(Group(name, np.concatenate([np.empty(0, int), *found])))
    return Elements(np.asarray(mesh.points), blocks, groups)


def read_file(path: str, file_format: str) -> Elements:
    import meshio

    try:
        return from_meshio(meshio.read(path, file_format))
    except SystemExit:
        raise Malformed("meshio finds it damaged") from None
    except ImportError as error:
        raise Malformed(f"this format needs another package: run `pip install {error.name}`") from None


def format_by_name(path: Path) -> FileFormat | None:
    """meshio's format for a file of this name, if it has one."""
    import meshio

    for suffix, names in meshio.extension_to_filetypes.items():
        if path.name.lower().endswith(suffix) and names[0] != "svg":
            return FileFormat((suffix,), read_in_child=partial(read_file, file_format=names[0]))
    return None


# Ansys Fluent and AVS-UCD use the suffixes of Gmsh and Abaqus.
FORMATS = tuple(
    FileFormat(
        (), read_in_child=partial(read_file, file_format=name), signature=signature, shared_suffixes=(suffix,)
    )
    for name, suffix, signature in (
        ("ansys", ".msh", rb"\A\s*\("),
        ("avsucd", ".inp", rb"\A(#.*\n)* *(\d+ +){4}\d+\s*\n"),
    )
)
