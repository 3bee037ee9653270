"""The model with the drivers on it, and the checks that need both the model and the drivers file."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NoReturn

import numpy as np

from ..._base.errors import Argument, BnmError, argument, collected_warnings
from ..._base.wording import place
from ...formulation.boundary.wetting import surface_of
from ...mesh.cad.files import mesh_cad_file
from ...mesh.cad.files import recipe_of as recipe_of_file
from ...mesh.geometry.measures import areas_and_volumes, diameter, equilateral_count, plane_tolerance
from ...mesh.load import is_cad, load_mesh
from ...mesh.mesh import Mesh, file_numbers, recipe_of, trusted_mesh
from ...mesh.mirror import mirror_axes, open_on_planes, unfold
from ...mesh.patches import patch_cells, patch_name
from ...mesh.refine import graded, nominal_size
from ...physics.conditions import Rigid, Screen
from ...physics.problems import Helmholtz
from ...studies.identity import digest, mesh_digest
from ...studies.loudspeaker.mounting import Mounted, aim_of, middle_of, mount, shown_direction
from ..solve.meshing import wet_edge_spots
from .settings import USUAL_AXIS, Settings
from .toml_file import Section, suggestion

_SAME_AREA = 0.02  # Of a patch on two coarse meshes of order 2.
_FARTHEST_ORIGIN = 3.0  # In diagonals of the model, from its centre; or a metre.
_ORIGIN_DECIMALS = 4  # Of a metre, so that the origin does not move with the mesh.
_SQUARE_ON = np.cos(np.radians(5))  # Faces that are tilted by more than this angle need a stated axis.
# The keys that stand for Python's arguments, in the refusals of the folders below.
_KEY_OF_ARGUMENT = {
    "Screen": "screen (thin = [FACES], or thin = true for a driver)",
    "HalfSpace": "baffle or floor",
    "half_space": "baffle or floor",
    **{key: key for key in ("axis", "up", "symmetry", "unit", "size", "sd", "mmd", "back_volume")},
}

_ORDER = 2  # Curved cells give a cone the same area on every mesh.
_CELLS_PER_WAVELENGTH = 3
_LARGEST = 30.0  # In metres. A larger model without a stated unit is in millimetres.


def _groups(settings: Settings) -> Iterator[tuple[Section, str, tuple[str, ...]]]:
    """Each list of faces, with the table and the key that give it."""
    yield settings.file, "thin", settings.thin
    for driver in settings.drivers:
        yield driver.table, "faces", driver.faces


def _cells(mesh: Mesh, faces: tuple[str, ...]) -> np.ndarray:
    """A mask. Faces that were cut off for symmetry have no cells."""
    known = {*mesh.patches, *map(str, file_numbers(mesh))}
    mask = np.zeros(len(mesh.cells), bool)
    for face in known.intersection(faces):
        mask[patch_cells(mesh, face)] = True
    return mask


def _require_faces(settings: Settings, mesh: Mesh) -> None:
    """Refuse a face that the model lacks, or that two drivers have."""
    if mesh.dim != 3:
        raise BnmError("The model is a 2D curve; a loudspeaker needs a surface in 3D.")
    for table, key, faces in _groups(settings):
        for face in faces:
            try:
                patch_name(mesh, face)
            except BnmError as error:
                near = "" if face.isdecimal() else suggestion(face, mesh.patches)
                cure = near or ("" if key in table else "give the driver its faces, as faces = [9, 11]. ")
                cure += "`bnm check MODEL --picture faces.png` shows them"
                table.refuse(key, f"{error.message.marked} {cure[0].upper()}{cure[1:]}")
    for i, driver in enumerate(settings.drivers):
        for other in settings.drivers[:i]:
            if (_cells(mesh, driver.faces) & _cells(mesh, other.faces)).any():
                driver.table.refuse(
                    "faces", f"{driver.name!r} shares faces with {other.name!r}; give each its own"
                )


def _require_mirrored(settings: Settings, whole: Mesh, part: Mesh, cuts: int) -> None:
    """Refuse faces whose mirror images were not listed with them, before `cuts` planes cut `part` out."""
    for table, key, faces in _groups(settings):
        before, after = (
            areas_and_volumes(mesh.points, mesh.cells)[0][_cells(mesh, faces)].sum() for mesh in (whole, part)
        )
        if (cuts or not after) and abs(after * 2**cuts - before) > _SAME_AREA * before:
            table.refuse(
                key,
                f"these faces are not symmetric, and symmetry is {settings.symmetry!r}; list their mirror "
                "images too, or leave symmetry out",
            )


def placed(settings: Settings, mesh: Mesh) -> tuple[Helmholtz, dict[Any, Any]]:
    """The silent problem and its drivers. Each driver gets a patch, and so do the thin walls."""
    masks = {driver.name: _cells(mesh, driver.faces) for driver in settings.drivers}
    thin = _cells(mesh, settings.thin)
    walls = "thin walls"
    while walls in masks:
        walls += "_"
    drivers = {
        own.name: Screen(own.source) if own.thin or thin[masks[own.name]].all() else own.source
        for own in settings.drivers
    }
    patches = {name: np.flatnonzero(mask) for name, mask in (masks | {walls: thin}).items() if mask.any()}
    problem = Helmholtz(
        trusted_mesh(mesh.points, mesh.cells, patches, mesh.repairs, recipe=recipe_of(mesh)),
        settings.band[0],
        boundary={walls: Screen(Rigid())} if thin.any() else None,
        symmetry=settings.symmetry,
        half_space=settings.half_space,
        sound_speed=settings.sound_speed,
        density=settings.density,
    )
    return problem, drivers


def _as_key(named: Argument) -> str:
    """The file's word for an argument. Any other stays marked, and the command spells it as a flag."""
    return _KEY_OF_ARGUMENT.get(named.name) or argument(*named)


def _refuse(settings: Settings, error: BnmError) -> NoReturn:
    """Pass on a refusal of the folders below, with the key of the file that it concerns."""
    message = error.message.spelt(_as_key)
    concerned = [driver.table for driver in settings.drivers if repr(driver.name) in message]
    keys = [key for key in ("sd", "mmd", "back_volume") if argument(key) in error.message.marked]
    if "axis" in message:
        keys.append("axis")
    if len(concerned) == 1 and keys:
        concerned[0].refuse(keys[0], message)
    is_about_plane = settings.half_space is not None and "half space" in message
    settings.file.refuse(settings.plane_key if is_about_plane else None, message)


def _require_stated_axes(settings: Settings, drivers: list[Mounted]) -> None:
    """A driver moves along +z unless the file says otherwise. Refuse that for faces that look elsewhere."""
    for entry, driver in zip(settings.drivers, drivers, strict=True):
        if settings.axis is not None or "axis" in entry.table or driver.normal is None:
            continue
        along = driver.normal @ USUAL_AXIS
        if (abs(along) if driver.has_two_faces else along) < _SQUARE_ON:
            entry.table.refuse(
                "axis",
                f'it is not given, so the driver would move along "z", and its faces look along '
                f"{shown_direction(driver.normal)}; give the axis, here or above the first table",
            )


def mounted(settings: Settings, mesh: Mesh) -> tuple[Helmholtz, list[Mounted]]:
    """The problem in which every driver moves, and the drivers."""
    try:
        problem, _, drivers = mount(*placed(settings, mesh))
        surface_of(problem)
    except BnmError as error:
        _refuse(settings, error)
    _require_stated_axes(settings, drivers)
    try:
        aim_of(problem, drivers, settings.axis, settings.up, None)
    except BnmError as error:
        settings.file.refuse(None, error.message.spelt(_as_key))
    return problem, drivers


def checked_origin(settings: Settings, unit: Helmholtz, drivers: list[Mounted]) -> np.ndarray:
    """The centre of the microphones' orbits, which must clear the body. By default, between the drivers."""
    file = settings.file
    points = unfold(unit.mesh, unit.symmetry).mesh.points
    low = points.min(axis=0)
    high = points.max(axis=0)
    origin = np.array(settings.origin or np.round(middle_of(unit, drivers), _ORIGIN_DECIMALS) + 0.0)
    if np.linalg.norm(origin - (low + high) / 2) > max(_FARTHEST_ORIGIN * diameter(points), 1.0):
        cure = 'give a point near it, with units, as [0, "85 mm", 0]'
        file.refuse_value("origin", f"the model lies from {place(low)} to {place(high)}; {cure}")
    reach = np.linalg.norm(points - origin, axis=1).max()
    if settings.distance is not None and settings.distance <= reach:
        file.refuse(
            "distance",
            f"microphones at {settings.distance:g} m would not clear the model, which reaches {reach:.3g} m "
            "from the origin; give a larger distance, and check the unit",
        )
    return origin


class Model:
    """`coarse` is the mesh of a mesh file, or that which the shape of a CAD file asks for."""

    def __init__(self, path: Path, settings: Settings, flags: SimpleNamespace) -> None:
        self._settings = settings
        self._is_cad = is_cad(path)
        whole = self._loaded(path, flags)
        if settings.unit is None and (across := diameter(whole.points)) > _LARGEST:
            settings.file.refuse(
                None, f'{path.name!r} is {across:.3g} m across; give its unit, as unit = "mm"'
            )
        _require_faces(settings, whole)
        with settings.file.blamed("symmetry"):
            self.coarse, cuts = self._halved(whole)
            unfold(self.coarse, settings.symmetry)
        _require_mirrored(settings, whole, self.coarse, cuts)

    def _loaded(self, path: Path, flags: SimpleNamespace) -> Mesh:
        settings = self._settings
        if not self._is_cad:
            options = {"run_script": flags.run_script, "time_limit": flags.time_limit}
            return load_mesh(path, settings.unit, settings.size, **options)
        if not flags.time_limit > 0:
            raise BnmError(
                f"{argument('time_limit')} is {flags.time_limit:g}; give a positive number of seconds."
            )
        recipe = recipe_of_file(
            path, settings.unit, settings.size, _ORDER, "", flags.time_limit, number_faces=True
        )
        return mesh_cad_file(recipe)

    def _halved(self, whole: Mesh) -> tuple[Mesh, int]:
        """The part that the symmetry mirrors, and the number of planes that had to cut it."""
        planes = self._settings.symmetry
        reach = np.minimum(whole.points.max(axis=0), -whole.points.min(axis=0))
        recipe = recipe_of(whole)
        if recipe is None or not planes:
            return open_on_planes(whole, planes), 0
        cuts = "".join("xyz"[i] for i in mirror_axes(planes, 3) if reach[i] > plane_tolerance(whole.points))
        with collected_warnings():  # Meshing the whole model has already issued these warnings.
            return mesh_cad_file(replace(recipe, open_planes=planes, cut_planes=cuts)), len(cuts)

    def identity(self) -> dict[str, str]:
        """A digest of all that the solves depend on, by the name that a refusal gives it."""
        settings = self._settings
        recipe = recipe_of(self.coarse)
        plane = settings.half_space
        part: tuple[Any, ...] = (mesh_digest(self.coarse),)
        if recipe is not None:
            body = re.split(rb"\bDATA\s*;", recipe.model, maxsplit=1)[-1]  # A STEP header holds the date.
            part = hashlib.sha256(body.replace(b"\r", b"")).hexdigest(), recipe.scale, settings.size or 0.0
        motions = (
            digest(*sorted(own.faces), getattr(own.source, "axis", "normal"), float(own.thin))
            for own in settings.drivers
        )
        return {
            "model, unit or size": digest(*part),
            "symmetry, baffle or floor": digest(
                settings.symmetry, *((plane.axis, plane.at) if plane else ())
            ),
            "air": digest(settings.sound_speed, settings.density),
            "thin walls": digest(*sorted(settings.thin)),
            "drivers' order, faces or axes": digest(*motions),
        }

    def shape_limit(self) -> float:
        """The frequency in Hz up to which the shape needs more cells than the waves do."""
        if not self._is_cad:
            return np.inf
        area = areas_and_volumes(self.coarse.points, self.coarse.cells)[0].sum()
        size = np.sqrt(equilateral_count(area, 1.0) / len(self.coarse.cells))
        return float(self._settings.sound_speed / (_CELLS_PER_WAVELENGTH * size))

    def mesh_for(self, frequency: float, unit: Helmholtz) -> Mesh:
        """One that serves up to `frequency`. `unit` is the problem on `coarse` with every driver moving."""
        if not self._is_cad:
            return self.coarse
        wavelength = self._settings.sound_speed / frequency
        size = min(nominal_size(self.coarse) or np.inf, wavelength / _CELLS_PER_WAVELENGTH)
        mesh = graded(self.coarse, size, wet_edge_spots(unit, size, wavelength), 0)
        mounted(self._settings, mesh)
        return mesh
