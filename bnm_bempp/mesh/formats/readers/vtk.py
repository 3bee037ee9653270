"""VTK's datasets, PyVista's among them, and its files. Files are read in a child process."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...geometry.topology import members
from ..elements import (
    HEAD_BYTES,
    Block,
    Elements,
    FileFormat,
    Group,
    Malformed,
    strip_triangles,
    tag_groups,
    tags_among,
)
from ..parsing import plain, require_enough_data

_SECONDS = 30.0  # For a small file. VTK's libraries are slow to load from a cold disk.
_MOST_EXPANSION = 1100  # A little over the most by which zlib can expand data.
# By VTK's numbers for the types of cells.
_SHAPES = {
    **dict.fromkeys((0, 1, 2), "point"),
    **dict.fromkeys((3, 21, 35, 68), "line"),
    **dict.fromkeys((5, 22, 34, 69), "triangle"),
    **dict.fromkeys((9, 23, 28, 70), "quad"),
    **dict.fromkeys((10, 24, 71), "tetra"),
    **dict.fromkeys((12, 25, 29), "hexahedron"),
    **dict.fromkeys((13, 26, 32), "wedge"),
    **dict.fromkeys((14, 27), "pyramid"),
    **dict.fromkeys((15, 16, 41, 42), "sides"),  # Prisms of five or six sides, and polyhedra.
    4: "polyline",
    6: "strip",
    7: "polygon",
    8: "quad",
    11: "hexahedron",
}
# Pixels and voxels count their corners row by row. The seventh node of a triangle only adds a bubble.
_NODES = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6], 34: list(range(6))}
_TITLE_BYTES = 300  # The first two lines of a legacy file.
_UNKNOWN_KEY = "Could not locate key"  # VTK's complaint about notes that ParaView leaves on arrays.
_HIDDEN_CELL = 32  # The bit of vtkGhostType that blanks a cell.


def _filtered(algorithm: Any, dataset: Any) -> Any:
    algorithm.SetInputData(dataset)
    algorithm.Update()
    return algorithm.GetOutput()


def _cell_arrays(grid: Any) -> dict[str, np.ndarray]:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    found = {}
    data = grid.GetCellData()
    for array in map(data.GetAbstractArray, range(data.GetNumberOfArrays())):
        if array.GetNumberOfTuples() != grid.GetNumberOfCells() or array.IsA("vtkBitArray"):
            continue
        if array.IsA("vtkStringArray"):
            found[str(array.GetName())] = np.array(
                [array.GetValue(i) for i in range(array.GetNumberOfValues())]
            )
        elif array.IsA("vtkDataArray"):
            found[str(array.GetName())] = vtk_to_numpy(array)
    return found


def _sides(grid: Any, ids: np.ndarray) -> list[Block]:
    by_size: dict[int, list[list[int]]] = {}
    for index in ids.tolist():
        cell = grid.GetCell(index)
        for face in map(cell.GetFace, range(cell.GetNumberOfFaces())):
            nodes = list(map(face.GetPointId, range(face.GetNumberOfPoints())))
            by_size.setdefault(len(nodes), []).append([index, *nodes])
    return [Block("sides", table[:, 1:], table[:, 0]) for table in map(np.array, by_size.values())]


def _blocks(grid: Any, kind: int, table: np.ndarray, ids: np.ndarray) -> list[Block]:
    """The cells `ids`, which are of one `kind` and have their nodes in `table`."""
    shape = _SHAPES[kind]
    size = table.shape[1]
    if shape == "sides":
        return _sides(grid, ids)
    if shape == "polyline":
        return [
            Block(
                "line", np.stack([table[:, :-1], table[:, 1:]], axis=2).reshape(-1, 2), ids.repeat(size - 1)
            )
        ]
    if shape == "strip":
        strips = [strip_triangles(row) for row in table]
        return [Block("triangle", np.vstack(strips), ids.repeat([len(rows) for rows in strips]))]
    chosen = _NODES.get(34 if (shape, size) == ("triangle", 7) else kind)
    return [Block(shape, table if chosen is None else table[:, chosen], ids)]


def _physical_groups(tags: np.ndarray, is_point: np.ndarray) -> list[Group]:
    """Gmsh writes a tag negative for a reversed entity. -1 also means none, if even the points were saved."""
    if (tags[is_point] == -1).any() or (tags == -1).all():
        tags = np.where(tags == -1, 0, tags)
    elif (tags == -1).any():
        raise Malformed("Gmsh's tag -1 may mean no group, or group 1 reversed; save it as .msh")
    return [group for group in tag_groups(np.abs(tags), np.arange(len(tags))) if group.number]


def from_dataset(dataset: Any, by_gmsh: bool = False) -> Elements:
    """The elements of any `vtkDataSet`. If it was written `by_gmsh`, its tags are physical groups."""
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    if dataset is None or not dataset.GetNumberOfCells() or not dataset.GetNumberOfPoints():
        raise Malformed("it has no cells")
    grid = dataset if dataset.IsA("vtkUnstructuredGrid") else _filtered(vtkAppendFilter(), dataset)
    cells = grid.GetCells()
    offsets, nodes = (
        vtk_to_numpy(a).astype(np.int64) for a in (cells.GetOffsetsArray(), cells.GetConnectivityArray())
    )
    kinds = np.fromiter(map(grid.GetCellType, range(len(offsets) - 1)), np.int64)
    sizes = np.diff(offsets)
    if unknown := set(np.unique(kinds).tolist()) - set(_SHAPES):
        raise Malformed(f"it has cells of VTK's type {min(unknown)}; export its surface as triangles")
    arrays = _cell_arrays(grid)
    blocks = []
    kinds[arrays.get("vtkGhostType", np.zeros_like(kinds)) & _HIDDEN_CELL > 0] = 0
    for ids in members(kinds + 256 * sizes):
        table = nodes[offsets[ids, None] + np.arange(sizes[ids[0]])]
        blocks += _blocks(grid, int(kinds[ids[0]]), table, ids)
    tags = tags_among(arrays)
    if tags is None:
        groups = []
    else:
        groups = _physical_groups(tags, sizes == 1) if by_gmsh else tag_groups(tags, np.arange(len(tags)))
    by_gmsh |= bool(np.any(arrays.get("gmsh:physical", 0)))
    return Elements(
        np.array(vtk_to_numpy(grid.GetPoints().GetData())), blocks, groups, boundary_curves=by_gmsh
    )


def _require_plausible(data: bytes) -> None:
    """Refuse a file whose header or end is wrong, before VTK allocates anything for it."""
    head = data[:4096]
    if b"<VTKFile" in head:
        if b"</VTKFile>" not in data[-4096:]:
            raise Malformed("it has no closing tag, so it is cut off")
        capacity = len(data) * (_MOST_EXPANSION if b"compressor" in head else 1)
        claims = re.findall(rb'NumberOf(Points|Cells|Polys|Strips|Lines|Verts)\s*=\s*"\s*(\d+)', data)
    elif head.lstrip().lower().startswith(b"# vtk datafile"):
        if re.match(rb"(?i)\s*[^\n]*\n[^\n]*\n\s*(ASCII|BINARY)\s+FIELD\s", head):
            raise Malformed("it holds only arrays; save the dataset that they belong to")
        capacity = len(data)
        claims = re.findall(rb"\n(POINTS|CELLS|POLYGONS|LINES|VERTICES|TRIANGLE_STRIPS) +(\d+)", data)
    else:
        raise Malformed("it does not start as a VTK file does")
    for noun, count in claims:
        require_enough_data(int(count), 3, capacity, noun.decode().lower())


def read_file(path: str) -> Elements:
    """Read a legacy or XML file. VTK returns garbage after a complaint, so any complaint is a refusal."""
    from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow
    from vtkmodules.vtkIOLegacy import vtkDataSetReader
    from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

    data = plain(Path(path).read_bytes()).lstrip()
    Path("copy").write_bytes(data if data.endswith(b"\n") or b"BINARY" in data[:600] else data + b"\n")
    complaints = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(complaints)
    reader: Any = vtkXMLGenericDataObjectReader() if b"<VTKFile" in data[:4096] else vtkDataSetReader()
    if isinstance(reader, vtkDataSetReader):
        reader.ReadAllScalarsOn()
        reader.ReadAllFieldsOn()
    reader.SetFileName("copy")
    reader.Update()
    for said in re.split(r"(?m)^(?=ERROR|Warning|Generic Warning)", complaints.GetOutput()):
        if said.strip() and _UNKNOWN_KEY not in said:
            reason = re.sub(r"^vtk\w+ \(\w+\): ", "", [*said.splitlines(), ""][1]).strip().rstrip(".!")
            raise Malformed(f"it is cut off or damaged (VTK says: {reason[:120]})")
    return from_dataset(reader.GetOutput(), b"Created by Gmsh" in data[:_TITLE_BYTES])


def _precheck(signature: bytes, data: bytes) -> None:
    _require_plausible(plain(data))
    if not re.search(signature, plain(data[:HEAD_BYTES])):
        raise Malformed("it holds another kind of VTK data; save it as an unstructured grid or as polygons")


FORMATS = tuple(
    FileFormat(
        (suffix,),
        read_in_child=read_file,
        signature=signature,
        precheck=partial(_precheck, signature),
        seconds=_SECONDS,
    )
    for suffix, signature in (
        (".vtk", rb"\A# vtk DataFile"),
        (".vtu", rb"<VTKFile[^>]*UnstructuredGrid"),
        (".vtp", rb"<VTKFile[^>]*PolyData"),
    )
)
