"""The mesh of `bnm solve`: as the flags state it, as the shape of CAD asks, or as a sweep was begun on."""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

from ..._base.errors import BnmError, collected_warnings, warn
from ...mesh.arguments import metres_per
from ...mesh.cad.files import as_mesh_of, file_recipe
from ...mesh.cad.make import make
from ...mesh.cad.recipe import Recipe
from ...mesh.load import is_cad, load_mesh
from ...mesh.mesh import Mesh, rebuilt, recipe_of
from ...mesh.sizes import Size, element_size
from ...solver.saving import read_mesh
from ...storage.archive import Archive, read_archive
from ...storage.run_folder import MESH, RESPONSES, SOLUTIONS, frequency_files
from ...studies.identity import digest, mesh_digest

# The usual rule of six to ten, at its safe end. Folders that hold no mesh rely on this value to resume.
_NODES_PER_WAVELENGTH = 10
_SAME_COUNT = 0.03  # Two versions of Gmsh may differ by this share in the number of cells at one size.
_INSIDE = "fluid", "porous_fluid", "inlet"  # With these flags, there is sound inside the body.
_LOADING_FLAGS = (
    *("unit", "fill_holes", "drop_strays", "open_planes", "inner_faces", "run_script", "time_limit"),
    *("number_faces", "dim"),
)


def _stated_mesh(flags: SimpleNamespace, size: Size | None, order: int | None = None) -> Mesh:
    """What `load_mesh` gives for the flags, at this size."""
    options = {name: value for name in _LOADING_FLAGS if (value := getattr(flags, name)) is not None}
    if order is None:
        order = 1 if flags.order is None else flags.order
    source = flags.file
    if getattr(flags, "surface", None) is not None:  # That of a result file, which is in metres already.
        source = flags.surface
        options.pop("unit", None)
    return load_mesh(source, size=size, order=order, smooth=not flags.no_smooth, **options)


def _even_size(wavelength: float, order: int) -> float:
    """The size of an ungraded mesh that carries this wavelength."""
    return wavelength / _NODES_PER_WAVELENGTH * order


def _coarse_mesh(flags: SimpleNamespace) -> Mesh:
    """The mesh that the shape of a CAD file asks for. Its cells are curved, unless that cannot be."""
    if flags.order is not None or flags.assembler == "bempp":
        return _stated_mesh(flags, None)
    try:
        with collected_warnings() as warnings:
            mesh = _stated_mesh(flags, None, order=2)
    except BnmError:  # Bad input fails again on flat cells, and is refused there.
        return _stated_mesh(flags, None)
    for message in warnings:
        warn(message)
    return mesh


def new_mesh(flags: SimpleNamespace, wavelength: float, is_as_meshed: bool) -> Mesh:
    """The mesh of a new run. CAD is meshed for the shortest `wavelength` only if nothing will refine it."""
    if not is_cad(flags.file) or flags.size is not None:
        return _stated_mesh(flags, flags.size)
    mesh = _coarse_mesh(flags)
    size = _even_size(wavelength, mesh.order)
    if is_as_meshed and element_size(mesh) * mesh.order > size:
        return _stated_mesh(flags, size, mesh.order)
    return mesh


def _one_size(flags: SimpleNamespace) -> float | None:
    """--size, unless it is by patch. A folder does not record sizes by patch; they make the mesh again."""
    return None if isinstance(flags.size, dict) else flags.size


def _recipe(flags: SimpleNamespace, order: int) -> Recipe:
    unit = None if flags.unit is None else metres_per(flags.unit)
    faces = flags.inner_faces, flags.number_faces
    return file_recipe(flags.file, unit, _one_size(flags), order, flags.open_planes, flags.time_limit, *faces)


def _part_digest(recipe: Recipe, flags: SimpleNamespace) -> str:
    planes = "".join(sorted(recipe.open_planes.lower()))
    parts = [hashlib.sha256(recipe.model).hexdigest(), recipe.scale, planes, flags.fill_holes or 0.0]
    if recipe.inner_faces:
        parts.append("inner faces")
    if flags.drop_strays:
        parts.append("no strays")
    return digest(*parts)


def recipe_arrays(flags: SimpleNamespace, mesh: Mesh) -> dict[str, Any]:
    """What a folder keeps beside the mesh of a CAD file, of how it was made; see docs/format.md."""
    with collected_warnings():  # Reading the file has given them already.
        part = _part_digest(_recipe(flags, mesh.order), flags)
    arrays: dict[str, Any] = {"part": part, "given_size": _one_size(flags)}
    if (recipe := recipe_of(mesh)) is not None and not recipe.sizes:
        arrays |= {"size": recipe.size, "per_circle": float(recipe.per_circle)}
    return arrays


def _with_recipe(mesh: Mesh, recipe: Recipe, archive: Archive) -> Mesh:
    """The mesh with the recipe that made it, so that it is refined on the shape of its model."""
    if "per_circle" not in archive:
        return rebuilt(mesh, recipe=recipe)
    recipe = replace(recipe, size=archive.scalar("size"), per_circle=archive.scalar("per_circle"))
    return rebuilt(mesh, recipe=recipe)


def _has_order(flags: SimpleNamespace, mesh: Mesh) -> bool:
    return mesh.order == (flags.order or 1) or (flags.order is None and flags.size is None)


def _kept_mesh(flags: SimpleNamespace) -> Mesh | None:
    if not (flags.out / MESH).exists():
        return None
    with read_archive(flags.out / MESH, "mesh") as archive:
        mesh = read_mesh(archive)
        if not _has_order(flags, mesh) or flags.size not in (None, archive.optional("given_size")):
            return None
        recipe = _recipe(flags, mesh.order)
        mesh = _with_recipe(mesh, recipe, archive)
        if archive.scalar("part", "U") == _part_digest(recipe, flags):
            return mesh
    return as_mesh_of(recipe_of(mesh) or recipe, mesh)  # The same part may have been exported again.


def _meshes_at(flags: SimpleNamespace, size: Size | None) -> Iterator[Mesh]:
    """The mesh at this size, and that of the releases in which small features spread their size."""
    mesh = _stated_mesh(flags, size)
    yield mesh
    recipe = recipe_of(mesh)
    if recipe is not None and not recipe.sizes and not (flags.out / MESH).exists():
        yield make(replace(recipe, spreads=True))


def _mesh_of_solutions(flags: SimpleNamespace) -> Mesh | None:
    """The mesh of a folder without a mesh file. Its --size is not recorded, so the cells are counted."""
    paths = list(frequency_files(flags.out / SOLUTIONS).values())
    if not paths or (flags.out / MESH).exists():
        return None
    with read_archive(paths[0], "solution") as archive:
        mesh = read_mesh(archive)
    if not _has_order(flags, mesh) or isinstance(flags.size, dict):
        return None
    if flags.size and all(
        abs(len(other.cells) / len(mesh.cells) - 1) > _SAME_COUNT for other in _meshes_at(flags, flags.size)
    ):
        return None
    recipe = _recipe(flags, mesh.order)
    return as_mesh_of(replace(recipe, size=flags.size or element_size(mesh) * mesh.order), mesh)


def _candidates(flags: SimpleNamespace, speed: float, top: float) -> Iterator[Mesh | None]:
    yield _kept_mesh(flags)
    yield from _meshes_at(flags, flags.size)
    yield _mesh_of_solutions(flags)
    if flags.size is None and not (flags.out / MESH).exists():
        # Responses hold no mesh. It was made for the top frequency, which may not have been reached.
        saved = [f for name in (RESPONSES, SOLUTIONS) for f in frequency_files(flags.out / name)]
        for frequency in dict.fromkeys([max(saved, default=top), top]):
            yield from _meshes_at(flags, _even_size(speed / frequency, flags.order or 1))


def started_mesh(flags: SimpleNamespace, wanted: str, speed: float, top: float) -> Mesh | None:
    """The mesh with the digest `wanted`, or None if the flags state another part, unit, size or order.

    `speed` is the lowest speed of sound in m/s, and `top` the highest frequency in Hz.
    """
    for mesh in _candidates(flags, speed, top):
        if mesh is not None and mesh_digest(mesh) == wanted:
            mesh = rebuilt(mesh, smooth=not flags.no_smooth)
            if flags.side == "interior" or any(getattr(flags, name, None) for name in _INSIDE):
                # The inside is solved, and an earlier release may not have noted the solids that it dropped.
                return rebuilt(mesh, repairs=_stated_mesh(flags, flags.size, mesh.order).repairs)
            return mesh
    return None
