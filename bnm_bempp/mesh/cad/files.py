"""Read a CAD file, check that it is whole, find its unit, and mesh it; or run a Gmsh script."""

import math
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ..._base.errors import BnmError, argument, warn
from ..._base.processes import isolated
from ..arguments import metres_per
from ..formats import files
from ..formats.boundary import Boundary, boundary_of
from ..formats.elements import Malformed
from ..formats.parsing import plain
from ..formats.readers import msh
from ..interfaces import warn_of_buried
from ..mesh import Mesh, rebuilt
from ..sizes import Size
from . import iges, step
from .make import make, with_sizes
from .recipe import Recipe

MILLIMETRE = 1e-3  # OpenCASCADE converts STEP and IGES to it, and is told to assume it if none is declared.
_SAME_UNIT = 0.01  # A unit's name and its stated length agree within this share, however that is rounded.


# The fewest cells round a full turn. Twenty chords stay within 1.3% of the radius; eight parabolas do too.
_FLAT_PER_CIRCLE = 20
_CURVED_PER_CIRCLE = 8


class Declared(NamedTuple):
    """The metres in a unit of the file's coordinates."""

    units: set[float]  # By the file. An assembly may have several.
    imported: float  # By OpenCASCADE's reading of it, where it has no more than one.
    doubts: list[str]  # Why the unit has two readings. Each is a clause that follows the file's name.


def _named_length(name: str) -> float | None:
    with suppress(BnmError):
        return dict(iges.UNITS.values()).get(name.upper()) or metres_per(name)
    return None


def _contradiction(length: float | None, name: str) -> list[str]:
    named = _named_length(name)
    if length and named and not math.isclose(length, named, rel_tol=_SAME_UNIT):
        return [f"names its unit {name!r}, which is {named:g} m, but defines it as {length:g} m"]
    return []


def _step_unit(data: bytes) -> Declared:
    text = step.normalised(data)
    if not text.startswith("ISO-10303-21") and not data.lstrip().startswith(b"ISO-10303-21"):
        if b"10303" in data[:4096] and data.lstrip().startswith(b"<"):
            raise Malformed("it is STEP in XML; export it as plain STEP (ISO 10303-21)")
        raise Malformed("it does not start as a file of STEP does")
    if "\nEND-ISO-10303-21;" not in text and not data.rstrip().endswith(b"END-ISO-10303-21"):
        raise Malformed("its end is missing, so it is cut off")
    if outside := re.search(r"= *DOCUMENT_FILE\s*\((?:[^;]*?,)??\s*'([^']*\.ste?p)'", text, re.IGNORECASE):
        raise Malformed(
            f"it leaves parts to other files, such as {step.unmasked(outside[1])!r}; export the "
            "assembly as one file"
        )
    if re.search(r"= *TESSELLATED_(SOLID|SHELL)", text) and not re.search(r"(CLOSED|OPEN)_SHELL", text):
        raise Malformed("it holds only triangles; export it with its exact surfaces, or as STL")
    found = step.declared_units(text)
    units = {length for length, _ in found if length}
    doubts = sorted({doubt for length, name in found for doubt in _contradiction(length, name)})
    if units and any(length is None for length, _ in found):
        doubts.append(f"declares a unit of {min(units):g} m for some parts, and none for the others")
    return Declared(units, min(units, default=MILLIMETRE), doubts)


def _iges_unit(data: bytes) -> Declared:
    flag, name, scale = iges.header(data)
    flagged = None if flag is None else iges.UNITS[flag][1]
    unit, doubts = flagged or _named_length(name), _contradiction(flagged, name)
    if unit and not math.isclose(scale, 1, rel_tol=1e-6):
        doubts.append(
            f"has the model scale {scale:g}, so its unit is {unit / scale:g} m by the standard, and "
            f"{unit:g} m in the many programs that ignore the scale"
        )
    return Declared({unit / scale} if unit else set(), flagged or MILLIMETRE, doubts)


def require_whole_brep(data: bytes) -> None:
    """Refuse a file that does not start and end as BREP does."""
    if re.match(rb"\s*(DBRep_DrawableShape\s*)?Open CASCADE Topology", data):
        raise Malformed("it is binary BREP; save it as text BREP, or as STEP")
    if not re.match(rb"\s*(DBRep_DrawableShape\s*)?CASCADE Topology", data):
        raise Malformed("it does not start as a file of BREP does")
    if not re.search(rb"\*\s*\n\s*\n[-+ie]\d+ \d+", data):
        raise Malformed("its end is missing, so it is cut off")


def declared(kind: str, data: bytes) -> Declared:
    """The unit of a STEP or IGES file. One that is not whole is refused."""
    return _step_unit(data) if kind == "step" else _iges_unit(data)


def _scale(path: Path, own: Declared, unit: float | None) -> float:
    """The metres in one of Gmsh's units."""
    if unit is None:
        give_unit = "give the true unit of its coordinates, such as " + argument("unit", '"mm"')
        if not own.units:
            raise BnmError(f"{str(path)!r} declares no unit of length, or none of a known size; {give_unit}.")
        if own.doubts:
            cure = "export it again in one unit" if len(own.units) > 1 else give_unit
            raise BnmError(f"{str(path)!r} {own.doubts[0]}; {cure}.")
        return MILLIMETRE * (min(own.units) / own.imported)
    if len(own.units) > 1:
        raise BnmError(f"The parts of {str(path)!r} declare different units; leave {argument('unit')} out.")
    if own.units and not own.doubts and not math.isclose(min(own.units), unit, rel_tol=1e-6):
        warn(f"{path.name!r} declares a unit of {min(own.units):g} m; it is read with {unit:g} m, as asked.")
    return MILLIMETRE * unit / own.imported


def file_recipe(
    path: Path,
    unit: float | None,
    size: Size | None,
    order: int,
    open_planes: str,
    seconds: float,
    inner_faces: bool = False,
    number_faces: bool = False,
) -> Recipe:
    """For a STEP, IGES or BREP file. `unit`, in metres, overrules the file's own."""
    kind = files.CAD[path.suffix.lower()]
    data = plain(files.contents(path))
    with files.refusing(path, data):
        if kind == "brep":
            require_whole_brep(data)
        scale = (unit or 1.0) if kind == "brep" else _scale(path, declared(kind, data), unit)
    per_circle = _FLAT_PER_CIRCLE if order == 1 else _CURVED_PER_CIRCLE
    label = repr(path.name)
    recipe = Recipe(
        kind,
        data,
        label,
        scale,
        size if isinstance(size, int | float) else None,
        order,
        per_circle,
        open_planes=open_planes,
        seconds=seconds,
        inner_faces=inner_faces,
        number_faces=number_faces,
        spreads=False,
    )
    return recipe if size is None or recipe.size else with_sizes(recipe, size)


def as_mesh_of(recipe: Recipe, mesh: Mesh) -> Mesh | None:
    """`mesh` with this recipe and just its model's patches; or None if it is a mesh of another part."""
    names = isolated(
        "mesh.cad.in_gmsh.importing:patches_if_same",
        *(recipe, mesh.points, mesh.cells, dict(mesh.patches)),
        job=f"Comparing {recipe.label} with a saved mesh",
        cure=f"Give a longer {argument('time_limit')}, or the file that the mesh was made from",
        seconds=recipe.seconds,
    )
    if names is None:
        return None
    patches = {name: cells for name, cells in mesh.patches.items() if name in names}
    return rebuilt(mesh, patches=patches, recipe=recipe)


def mesh_cad_file(recipe: Recipe) -> Mesh:
    """The mesh of a STEP, IGES or BREP file, with a warning of anything that was lost."""
    mesh = make(recipe)
    for repair in mesh.repairs:
        if repair.startswith("left out"):
            warn(f"Reading {recipe.label} {repair}; export its parts as one body, or name the parts apart.")
    warn_of_buried(recipe.label, mesh.repairs)
    return mesh


def run_geo_script(
    path: Path,
    size: float | None,
    order: int,
    seconds: float,
    allowed: bool,
    inner_faces: bool,
    dim: int | None,
) -> Boundary:
    """The boundary that a .geo script meshes, in the script's own unit."""
    data = files.contents(path)
    if allowed is not True:
        raise BnmError(
            f"{str(path)!r} is a Gmsh script, which can run any program. If you trust it, give "
            f"{argument('run_script', 'True')}."
        )
    meshed = isolated(
        "mesh.cad.in_gmsh.mesher:mesh_script",
        *(str(path.resolve()), size, order),
        job=f"Running {path.name!r}",
        cure=f"Try the script in Gmsh, or give a longer {argument('time_limit')}",
        seconds=seconds,
    )
    with files.refusing(path, data):
        return boundary_of(msh.read(meshed), inner_faces, dim)._replace(uses_every_point=False)
