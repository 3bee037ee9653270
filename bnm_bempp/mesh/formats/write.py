"""Write a mesh, in metres. Gmsh's .msh keeps everything; the other formats keep what they can."""

import io
from pathlib import Path

import numpy as np

from ..._base.errors import BnmError, warn
from ..._base.files import atomically
from ..mesh import Mesh
from ..patches import all_numbers, cell_tags
from ..refine import flatten
from .readers.msh import type_number

_BY_MESHIO = (".ply", ".stl", ".obj", ".off", ".vtu", ".vtk")


def require_writable_format(path: Path) -> None:
    if path.suffix.lower() not in (".msh", *_BY_MESHIO):
        raise BnmError(
            f"Cannot write a mesh as {path.name!r}; end its name in .msh, {', '.join(_BY_MESHIO)}."
        )


def _msh(mesh: Mesh) -> str:
    """Version 2.2, in which a cell is written once for each patch that it is in."""
    kind = type_number("triangle" if mesh.dim == 3 else "line", mesh.cells.shape[1])
    if kind is None:
        raise BnmError(f"Gmsh has no segments of order {mesh.order}; use an order of at most 10.")
    numbers = all_numbers(mesh)
    text = io.StringIO()
    text.write(f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n{len(numbers)}\n")
    for name, number in numbers.items():
        safe = "".join("'" if c == '"' else c if c.isprintable() else " " for c in name).replace(
            "$End", "$ End"
        )
        if safe != name:
            warn(f"A .msh file cannot hold the name {name!r}; it is written as {safe!r}.")
        text.write(f'{mesh.dim - 1} {number} "{safe}"\n')
    text.write(f"$EndPhysicalNames\n$Nodes\n{len(mesh.points)}\n")
    points = np.pad(mesh.points, ((0, 0), (0, 3 - mesh.dim)))
    np.savetxt(text, np.column_stack([np.arange(1, len(points) + 1), points]), "%d %.17g %.17g %.17g")
    named = np.concatenate([np.empty(0, int), *mesh.patches.values()])
    cells = np.append(named, np.setdiff1d(np.arange(len(mesh.cells)), named))
    physical = np.zeros(len(cells), int)
    physical[: len(named)] = np.repeat(list(numbers.values()), [len(own) for own in mesh.patches.values()])
    order = np.argsort(cells, kind="stable")
    cells, physical = cells[order], physical[order]
    tags = cell_tags(mesh)
    entity = np.where(tags == 0, tags.max() + 1, tags)[cells]
    text.write(f"$EndNodes\n$Elements\n{len(cells)}\n")
    heads = np.broadcast_arrays(np.arange(1, len(cells) + 1), kind, 2, physical, entity)
    np.savetxt(text, np.column_stack([*heads, mesh.cells[cells] + 1]), "%d")
    return text.getvalue() + "$EndElements\n"


def _by_meshio(mesh: Mesh, path: Path, name: str) -> None:
    import meshio

    suffix = path.suffix.lower()
    lost = []
    if mesh.dim == 2 and suffix not in (".vtu", ".vtk"):
        raise BnmError(f"A {suffix} file cannot hold a 2D mesh; write .msh or .vtu.")
    if mesh.order > 1:
        mesh = flatten(mesh)
        lost = ["the curvature of cells"]
    tags = {"patch": [cell_tags(mesh)]} if mesh.patches and suffix in (".vtu", ".vtk") else {}
    if mesh.patches:
        lost.append("the names of patches" if tags else "patches")
    if lost:
        warn(f"{name!r} is written without {' and '.join(lost)}; a .msh file would keep them.")
    cells = [("triangle" if mesh.dim == 3 else "line", mesh.cells.astype(np.int32))]
    meshio.write(path, meshio.Mesh(np.pad(mesh.points, ((0, 0), (0, 3 - mesh.dim))), cells, cell_data=tags))


def write_mesh(mesh: Mesh, path: Path) -> None:
    """Write `mesh` in the format of the extension. The file appears whole or not at all."""
    require_writable_format(path)
    with atomically(path) as unfinished:
        if path.suffix.lower() == ".msh":
            unfinished.write_text(_msh(mesh), "utf-8", newline="\n")
        else:
            _by_meshio(mesh, unfinished, path.name)
