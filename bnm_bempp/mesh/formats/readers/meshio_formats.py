"""meshio's meshes, and the formats that only it reads. Files are read in a child process."""

import gzip
import io
import re
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..elements import (
    DIMENSIONS,
    Block,
    Elements,
    FileFormat,
    Group,
    Malformed,
    family_groups,
    tag_groups,
    tags_among,
)
from ..parsing import name_from

_SHAPES = {"vertex": "point", "curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}
# meshio puts these in VTK's node order, and leaves other curved elements as Gmsh wrote them.
_REORDERED = {"tetra10", "hexahedron20", "hexahedron27", "wedge15", "pyramid13"}
_CURE = "save it as .msh, .med or .vtu"
# What meshio would pass over or misread, by format. The first group of a pattern is what is named.
_UNREAD = {
    "tecplot": rb"(?ims)^[ \t]*ZONE\b.*?^[ \t]*(ZONE)\b",
    "permas": rb"(?im)^[ \t]*(\$(?:ESET|SURFACE|SFSET|INCLUDE|RSYS)\b|\$COOR.*(?:CYL|SPH))",
    "mdpa": rb"(?m)^[ \t]*Begin +(SubModelPart|Geometries|Mesh)\b",
    "medit": rb"(?m)^[ \t]*([A-Z][a-z]+[PQ]\d|Polygons|Polyhedra)\s",
    "dolfin-xml": rb"<(mesh_value_collection)\b",
}
# meshio only prints that it skips these.
_SKIPPED = re.compile(r"know Gmf((?:Edges|Tri|Quad|Tet|Pri|Pyr|Hex|Poly|BoundaryPoly)\w*) type")


def _block(cells: Any, first: int) -> Block:
    word = re.sub(r"^VTK_LAGRANGE_|\d+$", "", cells.type).lower()
    shape = _SHAPES.get(word, word)
    if shape not in DIMENSIONS:
        raise Malformed(f"its cells of type {cells.type!r} are not read; export its surface as triangles")
    nodes = np.asarray(cells.data).astype(np.int64).reshape(len(cells.data), -1)
    numbering = "vtk" if cells.type in _REORDERED or cells.type.startswith("VTK") else "gmsh"
    return Block(
        shape, nodes[:, :6] if cells.type == "triangle7" else nodes, first + np.arange(len(nodes)), numbering
    )


def _tag_groups(mesh: Any, blocks: list[Block], tags: np.ndarray) -> list[Group]:
    """Groups by tag, which `field_data` names for each dimension as [tag, dimension]."""
    groups = []
    for dim in (1, 2, 3):
        ids = np.concatenate([np.empty(0, int), *(b.ids for b in blocks if DIMENSIONS[b.shape] == dim)])
        names = {
            int(v[0]): name for name, v in mesh.field_data.items() if np.shape(v) == (2,) and v[1] == dim
        }
        groups += tag_groups(tags[ids], ids, names)
    return groups


def _set_groups(sets: dict[str, list], starts: np.ndarray) -> list[Group]:
    """Cell sets, each of which lists indices for every block."""
    groups = []
    for name, parts in sets.items():
        found = [np.empty(0, int)]
        for part, first, stop in zip(parts, starts, starts[1:], strict=False):
            found.append(first + np.asarray([] if part is None else part, int))
            if ((found[-1] < first) | (found[-1] >= stop)).any():
                raise Malformed(f"its cell set {name!r} has a cell that is not in its block; {_CURE}")
        groups.append(Group(name, np.concatenate(found)))
    return groups


def from_meshio(mesh: Any) -> Elements:
    """The elements of a `meshio.Mesh`, with its tags, families and cell sets as groups."""
    starts = np.cumsum([0, *(len(cells.data) for cells in mesh.cells)])
    blocks = [
        _block(cells, first) for cells, first in zip(mesh.cells, starts, strict=False) if len(cells.data)
    ]
    arrays = {
        str(name): np.concatenate([np.ravel(part) for part in parts])
        for name, parts in mesh.cell_data.items()
        if len(parts)
    }
    arrays = {name: values for name, values in arrays.items() if len(values) == starts[-1]}
    if families := "cell_tags" in arrays and getattr(mesh, "cell_tags", None):
        groups = family_groups(blocks, arrays["cell_tags"], families)
    else:
        groups = [] if (tags := tags_among(arrays)) is None else _tag_groups(mesh, blocks, tags)
    sets = {name: parts for name, parts in mesh.cell_sets.items() if not name.startswith("gmsh:")}
    by_user = any((families or {}).values()) or bool(np.any(arrays.get("gmsh:physical", 0)))
    return Elements(
        np.asarray(mesh.points), blocks, groups + _set_groups(sets, starts), boundary_curves=by_user
    )


def _require_readable(file_format: str, data: bytes) -> None:
    if file_format in _UNREAD and (found := re.search(_UNREAD[file_format], data)):
        second = "second " * (file_format == "tecplot")
        raise Malformed(f"its {second}{name_from(found[1])} is not read; {_CURE}")
    if file_format == "mdpa":  # meshio takes a node's place for its id.
        lines = b"".join(re.findall(rb"(?s)Begin Nodes(.*?)End Nodes", data))
        ids = re.findall(rb"(?m)^[ \t]*(\d+)\s", lines)
        if data.count(b"Begin Nodes") > 1 or list(map(int, ids)) != list(range(1, len(ids) + 1)):
            raise Malformed(f"its nodes are not one list that counts from 1, which meshio needs; {_CURE}")


def _flac3d_sets(mesh: Any) -> None:
    """Make meshio's sets like those of its other formats. It counts through all blocks, and adds to names."""
    starts = np.cumsum([0, *map(len, mesh.cells)])
    sets = mesh.cell_sets
    mesh.cell_sets = {}
    for name, parts in sets.items():
        plain_name = name.split(":", 1)[1].rsplit(":", 1)[0]
        key = name if plain_name in mesh.cell_sets else plain_name
        mesh.cell_sets[key] = [part - start for part, start in zip(parts, starts, strict=False)]


def read_file(path: str, file_format: str) -> Elements:
    import meshio

    with (gzip.open if path.endswith(".gz") else open)(path, "rb") as stream:
        _require_readable(file_format, bytes(stream.read()))
    said = io.StringIO()
    try:
        with redirect_stdout(said), redirect_stderr(said):
            mesh = meshio.read(path, file_format)
    except (ImportError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        printed = said.getvalue().partition("Error:")[0]
        reason = " ".join(
            (printed if isinstance(error, SystemExit) else f"{type(error).__name__}: {error}").split()
        )[:100]
        raise Malformed(
            f"meshio cannot read it as {file_format}{reason and f' ({reason})'}; if its own program "
            f"opens it, {_CURE}"
        ) from None
    if skipped := _SKIPPED.search(" ".join(said.getvalue().split())):
        raise Malformed(f"its {skipped[1]} are not read; {_CURE}")
    if file_format == "flac3d":
        _flac3d_sets(mesh)
    return from_meshio(mesh)


def format_by_name(path: Path) -> FileFormat | None:
    """meshio's format for a file of this name, if it has one."""
    import meshio

    for suffix, names in meshio.extension_to_filetypes.items():
        if path.name.lower().endswith(suffix) and names[0] != "svg":
            return FileFormat((suffix,), read_in_child=partial(read_file, file_format=names[0]))
    return None


# AVS-UCD uses the suffix of Abaqus.
FORMATS = (
    FileFormat(
        (),
        read_in_child=partial(read_file, file_format="avsucd"),
        signature=rb"\A(#.*\n)* *(\d+ +){4}\d+\s*\n",
        shared_suffixes=(".inp",),
    ),
)
