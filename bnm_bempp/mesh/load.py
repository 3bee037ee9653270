"""`load_mesh`: from a file or another library's mesh to a `Mesh`, with the repairs that are asked for."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from .._base.errors import BnmError, argument, warn
from .._base.wording import counted
from .arguments import (
    checked_cells,
    checked_length,
    checked_order,
    checked_points,
    checked_switch,
    metres_per,
)
from .discretisation import Discretisation
from .draft import Draft
from .faults import stray_shells
from .formats import files
from .formats.boundary import Boundary, boundary_of
from .formats.elements import Malformed
from .geometry.measures import clip_ears, diameter, span
from .geometry.topology import Sides, sides_of, touching_pairs
from .interfaces import warn_of_buried
from .mend import mend
from .mesh import Mesh, draft_of, file_numbers, finished, rebuilt, recipe_of, redrafted
from .mirror import mirror_axes, open_on_planes
from .sizes import Size, checked_size

_HOLES_ACROSS = 20  # fill_holes=True fills up to the diagonal over this; a wider opening is probably meant.


def without_strays(mesh: Mesh) -> Mesh:
    """`mesh` without the shells that are reported as stray."""
    if recipe_of(mesh) is not None:  # Every shell of a CAD model is meant to be there.
        return mesh
    sides = sides_of(mesh)
    touching = touching_pairs(mesh.points, sides.cells)
    stray = stray_shells(mesh.points, sides, touching, mesh.patches, mesh.order**2)
    if not stray.any():
        return mesh
    draft = draft_of(mesh)
    draft.take(~stray[sides.shells[0][:: mesh.order**2]])
    draft.drop_unused_points()
    draft.repairs.append(f"dropped {counted(stray.sum(), 'stray shell')}")
    return redrafted(mesh, draft)


def _end_of_fan(side: int, twin: np.ndarray) -> int:
    """The open side that follows the open `side` round the same fan of triangles."""
    while twin[side := side - side % 3 + (side + 1) % 3] >= 0:
        side = int(twin[side])
    return side


def _loops(sides: Sides) -> Iterator[list[int]]:
    """The open sides in closed loops, none of which passes a point twice."""
    leaving: dict[int, list[int]] = {}
    twin = np.full(len(sides.start), -1)
    a, b = (side[~sides.opposed] for side in sides.pairs)
    twin[a], twin[b] = b, a
    for side in sides.rim.tolist():
        leaving.setdefault(sides.start[side], []).append(side)
    for point in list(leaving):
        path: list[int] = []
        visited: dict[int, int] = {}
        while leaving.get(point):
            visited[point] = len(path)
            if path and len(leaving[point]) > 1:  # Two holes meet here, and this one goes on in another fan.
                leaving[point].sort(key=_end_of_fan(path[-1], twin).__ne__)
            path.append(leaving[point].pop())
            point = sides.end[path[-1]]
            if point in visited:
                loop, path = path[visited[point] :], path[: visited[point]]
                for side in loop:
                    del visited[sides.start[side]]
                yield loop


def _fill_loop(points: np.ndarray, corners: np.ndarray, edges: set[frozenset[int]]) -> np.ndarray | None:
    """Triangles over a loop that repeat none of `edges`."""
    ears = clip_ears(points[corners], lambda i, j: frozenset(corners[[i, j]].tolist()) not in edges)
    return None if ears is None else corners[ears]


def with_holes_filled(mesh: Mesh, width: float) -> Mesh:
    """`mesh` with flat triangles over each hole up to `width` across, in the patches of most of its rim."""
    sides = sides_of(mesh)
    if not len(sides.rim):
        return mesh
    if mesh.dim != 3 or mesh.order != 1:
        raise BnmError(
            f"{argument('fill_holes')} works on flat triangles only; close this boundary where it was made."
        )
    draft = draft_of(mesh)
    on_rim = np.zeros(len(mesh.points), bool)
    on_rim[sides.start[sides.rim]] = True
    chords = on_rim[sides.start] & on_rim[sides.end]
    edges = set(map(frozenset, np.column_stack([sides.start[chords], sides.end[chords]]).tolist()))
    cells = [mesh.cells]
    source = [np.arange(len(mesh.cells))]
    widths = []
    for loop in _loops(sides):
        corners = sides.start[loop[::-1]]
        beside = np.array(loop) // 3
        across = span(mesh.points[corners])
        if len(loop) < 3 or across > width or (filling := _fill_loop(mesh.points, corners, edges)) is None:
            continue
        groups = draft.group[beside]
        cells.append(filling)
        source.append(np.full(len(filling), beside[groups == np.bincount(groups).argmax()][0]))
        widths.append(across)
    if not widths:
        return mesh
    draft.take(np.concatenate(source), np.vstack(cells))
    draft.repairs.append(f"filled {counted(len(widths), 'hole')} up to {max(widths):.3g} m across")
    mend(draft)
    return redrafted(mesh, draft)


# Other libraries' meshes are known by their members, so that those libraries need not be imported.
class _BemppGrid(Protocol):
    @property
    def domain_indices(self) -> object: ...


class _MeshioMesh(Protocol):
    @property
    def cell_sets(self) -> object: ...


class _VtkDataSet(Protocol):
    def GetCellData(self) -> object: ...


MeshSource = (
    str | bytes | os.PathLike[str] | os.PathLike[bytes] | Mesh | _BemppGrid | _MeshioMesh | _VtkDataSet
)


def is_cad(source: object) -> bool:
    """Whether `source` is the path of a CAD file, for which `size` and `order` choose the mesh."""
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in files.CAD


def _from_object(source: Any, inner_faces: bool, dim: int | None) -> Boundary:
    if isinstance(source, Mesh):
        return Boundary(
            source.points,
            source.cells,
            dict(source.patches),
            dict(file_numbers(source)),
            True,
            source.repairs,
        )
    if all(hasattr(source, name) for name in ("vertices", "elements", "domain_indices")):
        from .tags import grid_patches

        return Boundary(checked_points(source.vertices.T), source.elements.T, *grid_patches(source), True)
    try:
        if hasattr(source, "cell_sets"):
            from .formats.readers.meshio_formats import from_meshio

            return boundary_of(from_meshio(source), inner_faces, dim)
        if hasattr(source, "GetCellData"):
            from .formats.readers.vtk import from_dataset

            return boundary_of(from_dataset(source), inner_faces, dim)
    except Malformed as error:
        raise BnmError(f"Cannot use this {type(source).__name__}: {error}.") from None
    raise BnmError(
        f"Cannot load a mesh from a {type(source).__name__}; give a path, a bempp Grid, or one meshio or "
        "PyVista mesh. For arrays, use Mesh(points, cells)."
    )


def _lacks_cells(boundary: Boundary) -> bool:
    """Whether it has both holes and unused points, as a file that lost its last cells has."""
    unused = len(np.unique(boundary.cells)) < len(boundary.points)
    return (
        boundary.uses_every_point
        and unused
        and len(Sides(boundary.cells[:, : boundary.points.shape[1]]).rim) > 0
    )


def _from_file(path: Path, inner_faces: bool, dim: int | None) -> Boundary:
    data = files.contents(path)
    with files.refusing(path, data):
        elements = files.read(path, data)
        boundary = boundary_of(elements, inner_faces, dim)
        if elements.unterminated and _lacks_cells(boundary):
            raise Malformed(
                "it stops in mid-line, with holes and unused points, so it is probably cut off; copy it "
                "again or, if it is whole, end its last line with a line break"
            )
    return boundary


def _mended(boundary: Boundary, scale: float) -> tuple[Mesh, bool]:
    """The mesh, and whether it needed more than turning."""
    cells = checked_cells(boundary.cells, boundary.points)
    draft = Draft.of(boundary.points * scale, cells, boundary.patches)
    draft.repairs += boundary.repairs
    if not boundary.uses_every_point:
        draft.drop_unused_points()
    changed = mend(draft)
    return finished(draft, numbers=boundary.numbers), changed


def load_mesh(
    source: MeshSource,
    unit: str | float | None = None,
    size: Size | None = None,
    order: int = 1,
    *,
    fill_holes: float | bool = False,
    drop_strays: bool = False,
    open_planes: str = "",
    inner_faces: bool = False,
    number_faces: bool = False,
    dim: int | None = None,
    smooth: bool = True,
    run_script: bool = False,
    time_limit: float = 120.0,
) -> Mesh:
    """Read, mend and orient a boundary. What is not safe to mend is listed in the result's `faults`.

    Args:
        source: The path of a mesh or CAD file, a bempp-cl `Grid`, a meshio or PyVista mesh, or a `Mesh`.
        unit: The unit of the coordinates: a name such as "mm", or its length in metres. By default the one
            that a CAD file declares, else "m".
        size: The length of a cell's edge in metres, whatever the unit. CAD is meshed to it, and a mesh is
            remeshed to it. By default a mesh keeps its cells, and CAD gets a size to suit its diagonal.
            It may be a function from points (N, 3) to sizes (N,), in metres; or a dict of numbers or
            functions by patch, in which the key None stands for all other faces.
        order: The order of the triangles, 1 to 6. They follow a CAD surface, or the smooth one that a flat
            mesh samples. A curved mesh keeps its own order, if that is higher than 1.
        fill_holes: Fill holes up to this many metres across. True means a twentieth of the mesh's diagonal.
        drop_strays: Drop the tiny shells that would be reported as stray.
        open_planes: Drop the cells that lie in these symmetry planes, such as "z" for z=0.
        inner_faces: Keep the faces between the solids of a CAD file, or between the groups of a volume mesh,
            as patches such as "brain|skull". By default solids are fused, and only their skin is kept.
        number_faces: Make every face of a CAD file a patch with a number, such as the faces of a named
            solid. By default only faces without any name are numbered.
        dim: How to take faces that all lie at one z: 2 for a 2D domain, whose outline is kept, or 3 for a
            sheet. By default they are a sheet, unless the file has groups of lines and only x and y.
        smooth: Whether the cells may be samples of a smooth surface. False says that they are the true shape.
        run_script: Allow a Gmsh .geo script to run. It can run any program.
        time_limit: Seconds for meshing, or for each attempt at remeshing.

    Returns:
        The `Mesh`, in metres. Its `repairs` say what was changed.

    Raises:
        BnmError: If the source cannot be read or meshed, or an argument does not suit it.
    """
    scale = None if unit is None else metres_per(unit)
    size, order = checked_size(size), checked_order(order)
    width = None if isinstance(fill_holes, bool) else checked_length(fill_holes, "fill_holes")
    mirror_axes(open_planes, 3)
    if isinstance(time_limit, bool) or not isinstance(time_limit, int | float) or not time_limit > 0:
        raise BnmError(f"{argument('time_limit')} is {time_limit!r}; give a positive number of seconds.")
    inner_faces = checked_switch(inner_faces, "inner_faces")
    number_faces = checked_switch(number_faces, "number_faces")
    smooth = checked_switch(smooth, "smooth") and (source.smooth if isinstance(source, Mesh) else True)
    if dim not in (None, 2, 3):
        raise BnmError(f"{argument('dim')} is {dim!r}; give 2 or 3, or leave it out.")
    path = Path(os.fsdecode(source)) if isinstance(source, str | bytes | os.PathLike) else None
    label = "the mesh" if path is None else repr(path.name)
    if number_faces and not is_cad(path):
        raise BnmError(f"{argument('number_faces')} is for a STEP, IGES or BREP file; leave it out.")
    if path is not None and is_cad(path):
        from .cad.files import file_recipe, mesh_cad_file

        recipe = file_recipe(path, scale, size, order, open_planes, time_limit, inner_faces, number_faces)
        mesh = mesh_cad_file(recipe)
        changed = False
        size = None
    elif path is not None and path.suffix.lower() == ".geo":
        from .cad.files import run_geo_script

        if size is not None and not isinstance(size, float):
            raise BnmError(
                f"A .geo script takes one number as {argument('size')}. Set other sizes in the script, or "
                "save its model as STEP or BREP and load that."
            )
        boundary = run_geo_script(
            path, size and size / (scale or 1), order, time_limit, run_script, inner_faces, dim
        )
        (mesh, changed) = _mended(boundary, scale or 1.0)
        size = None
    elif isinstance(source, Mesh) and scale in (None, 1.0):
        mesh = source
        changed = False
    else:
        boundary = _from_file(path, inner_faces, dim) if path else _from_object(source, inner_faces, dim)
        mesh, changed = _mended(boundary, scale or 1.0)
    if not isinstance(source, Mesh) and not is_cad(path):
        warn_of_buried(label, mesh.repairs)
    if dim not in (None, mesh.dim):
        raise BnmError(
            f"{argument('dim', str(dim))} is for a mesh file of faces at one z, and this gives a "
            f"{mesh.dim}D mesh; leave it out."
        )
    if 1 < order < mesh.order:
        raise BnmError(
            f"{argument('order', str(order))} is below that of the mesh's cells, {mesh.order}; leave it out."
        )
    if changed:
        warn(f"{'The mesh' if path is None else repr(path.name)} was mended: {'; '.join(mesh.repairs)}.")
    if mesh.smooth and not smooth:
        mesh = rebuilt(mesh, smooth=False)
    if drop_strays:
        mesh = without_strays(mesh)
    if fill_holes:
        mesh = with_holes_filled(mesh, width or diameter(mesh.points) / _HOLES_ACROSS)
    mesh = open_on_planes(mesh, open_planes)
    if size is not None:
        from .remeshing import remesh

        mesh = remesh(mesh, size, time_limit)
    if order > mesh.order:
        planes = tuple((axis, 0.0) for axis in mirror_axes(open_planes, mesh.dim))
        raised = replace(Discretisation.of(mesh, planes), order=order).mesh
        mesh = rebuilt(raised, smooth=mesh.smooth, parts=(mesh,))
    return mesh
