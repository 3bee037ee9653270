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
from ...formulation.wetting import surface_of
from ...mesh.cad.files import file_recipe, mesh_cad_file
from ...mesh.geometry.measures import areas_and_volumes, diameter, plane_tolerance
from ...mesh.load import is_cad, load_mesh
from ...mesh.mesh import Mesh, file_numbers, rebuilt, recipe_of
from ...mesh.mirror import mirror_axes, open_on_planes, unfold
from ...mesh.patches import patch_cells, patch_name
from ...physics.conditions import Condition, Rigid, Screen, Velocity
from ...physics.problems import Helmholtz, conditions_of
from ...physics.values import Table
from ...physics.walls import BoundaryLayer
from ...studies.identity import digest, mesh_digest
from ...studies.loudspeaker.mounting import Mounted, aim_of, middle_of, mount, shown_direction
from .damping import DampingEntry, enclosing_faces
from .parts import USUAL_AXIS, PartEntry
from .settings import Settings
from .toml_file import Section, suggestion

_SAME_AREA = 0.02  # Of a patch on two coarse meshes of order 2.
_FARTHEST_ORIGIN = 3.0  # In diagonals of the model, from its centre; or a metre.
_ORIGIN_DECIMALS = 4  # Of a metre, so that the origin does not move with the mesh.
_AXIS_DECIMALS = 3  # Likewise for an axis that is taken from the faces.
_SQUARE_ON = np.cos(np.radians(5))  # Faces that are tilted from +z by less than this angle move along +z.
# The keys that stand for Python's arguments, in the refusals of the folders below.
_KEY_OF_ARGUMENT = {
    "Screen": "screen (thin = [FACES], or thin = true for a driver)",
    "HalfSpace": "baffle, floor or wall",
    "half_space": "baffle, floor or wall",
    "BoundaryLayer": "wall with losses",
    "Rigid": "rigid (wall_losses = false)",
    "Fluid": "stuffing",
    "area": "area or diameter",
    **{key: key for key in ("axis", "up", "symmetry", "unit", "size", "sd", "mmd", "back_volume")},
}

_ORDER = 2  # Curved cells give a cone the same area on every mesh.
_LARGEST = 30.0  # In metres. A larger model without a stated unit is in millimetres.


def _groups(settings: Settings) -> Iterator[tuple[Section, str, tuple[str, ...]]]:
    """Each list of faces, with the table and the key that give it."""
    yield settings.file, "thin", settings.thin
    for driver in settings.parts:
        yield driver.table, "faces", driver.faces
    for entry in settings.damping:
        yield entry.table, "faces", entry.faces


def _cells(mesh: Mesh, faces: tuple[str, ...]) -> np.ndarray:
    """A mask. Faces that were cut off for symmetry have no cells."""
    known = {*mesh.patches, *map(str, file_numbers(mesh))}
    mask = np.zeros(len(mesh.cells), bool)
    for face in known.intersection(faces):
        mask[patch_cells(mesh, face)] = True
    return mask


def _require_faces(settings: Settings, mesh: Mesh) -> None:
    """Refuse a face that the model lacks, or that two tables have."""
    if mesh.dim != 3:
        raise BnmError("The model is a 2D curve; a loudspeaker needs a surface in 3D.")
    for table, key, faces in _groups(settings):
        for face in faces:
            try:
                patch_name(mesh, face)
            except BnmError as error:
                near = "" if face.isdecimal() else suggestion(face, mesh.patches)
                cure = near or ("" if key in table else "give it its faces, as faces = [9, 11]. ")
                cure += "`bnm check MODEL --picture faces.png` shows them"
                table.refuse(key, f"{error.message.marked} {cure[0].upper()}{cure[1:]}")
    owners: list[PartEntry | DampingEntry] = [*settings.parts, *settings.damping]
    for number, own in enumerate(owners):
        for other in owners[:number]:
            if (_cells(mesh, own.faces) & _cells(mesh, other.faces)).any():
                cure = "give each its own"
                own.table.refuse(
                    "faces", f"{own.table.name!r} shares faces with {other.table.name!r}; {cure}"
                )
    for entry in settings.damping:
        if (_cells(mesh, entry.faces) & _cells(mesh, settings.thin)).any():
            cure = "give a lined wall a thickness" if entry.is_lining else "sound passes a stuffing's faces"
            entry.table.refuse(
                "faces", f"some of them are listed in thin too; {cure}, and leave them out there"
            )
        if entry.behind and not any(own.name == entry.behind and own.thin for own in settings.parts):
            entry.table.refuse_value("behind", "name a driver that has thin = true, and closes its box")


def _require_mirrored(settings: Settings, whole: Mesh, part: Mesh, cuts: int) -> None:
    """Refuse faces whose mirror images were not listed with them, before `cuts` planes cut `part` out."""
    for table, key, faces in _groups(settings):
        before, after = (
            areas_and_volumes(mesh.points, mesh.cells)[0][_cells(mesh, faces)].sum() for mesh in (whole, part)
        )
        if faces and (cuts or not after) and abs(after * 2**cuts - before) > _SAME_AREA * before:
            table.refuse(
                key,
                f"these faces are not symmetric, and symmetry is {settings.symmetry!r}; list their mirror "
                "images too, or leave symmetry out",
            )


def _with_sources(
    settings: Settings, mesh: Mesh, sources: list[Condition], lossy: np.ndarray | None = None
) -> tuple[Helmholtz, dict[Any, Any]]:
    """The silent problem, and `sources` as its parts. Bare walls among the `lossy` cells get their losses."""
    masks = {part.name: _cells(mesh, part.faces) for part in settings.parts}
    thin = _cells(mesh, settings.thin)
    stuffing = {entry.behind: entry.condition for entry in settings.damping if entry.behind}
    drivers = {
        own.name: Screen(source, fluid=stuffing.get(own.name))
        if own.thin or thin[masks[own.name]].all()
        else source
        for own, source in zip(settings.parts, sources, strict=True)
    }
    damped = [(own.table.name, _cells(mesh, own.faces), own.condition) for own in settings.damping]
    bare = ~np.any([*masks.values(), *(cells for _, cells, _ in damped)], axis=0)
    lossy = bare & (False if lossy is None else lossy)
    walls = [
        ("thin walls", thin & ~lossy, Screen(Rigid())),
        ("thin inner walls", thin & lossy, Screen(BoundaryLayer())),
        ("inner walls", ~thin & lossy, BoundaryLayer()),
    ]
    boundary = {}
    for name, cells, condition in (*walls, *damped):
        while name in masks:
            name += "_"
        if cells.any():
            masks[name] = cells
            boundary[name] = condition
    patches = {name: np.flatnonzero(mask) for name, mask in masks.items() if mask.any()}
    problem = Helmholtz(
        rebuilt(mesh, patches=patches, numbers=None),
        settings.band[0],
        boundary=boundary or None,
        symmetry=settings.symmetry,
        half_space=list(settings.planes),
        sound_speed=settings.sound_speed,
        density=settings.density,
    )
    return problem, drivers


def has_wall_losses(problem: Helmholtz) -> bool:
    return any(isinstance(side, BoundaryLayer) for own in conditions_of(problem)[0] for side in own.sides())


def as_key(named: Argument) -> str:
    """The file's word for an argument. Any other stays marked, and the command spells it as a flag."""
    return _KEY_OF_ARGUMENT.get(named.name) or argument(*named)


def _refuse(settings: Settings, error: BnmError) -> NoReturn:
    """Pass on a refusal of the folders below, with the key of the file that it concerns."""
    message = error.message.spelt(as_key)
    concerned = [driver.table for driver in settings.parts if repr(driver.name) in message]
    keys = [key for key in ("sd", "area", "mmd", "back_volume") if argument(key) in error.message.marked]
    if "axis" in message:
        keys.append("axis")
    if len(concerned) == 1 and keys:
        concerned[0].refuse(keys[0] if keys[0] in concerned[0] or keys[0] == "axis" else None, message)
    is_about_plane = len(settings.planes) == 1 and "half space" in message
    settings.file.refuse(next(iter(settings.planes.values())) if is_about_plane else None, message)


def _along_faces(entry: PartEntry, pulsating: Mounted) -> Condition:
    """A driver whose axis is not stated, turned to the mean normal of its faces."""
    normal = pulsating.normal
    if normal is None or isinstance(entry.source, Velocity) or normal @ USUAL_AXIS > _SQUARE_ON:
        return entry.source
    if entry.is_passive or not pulsating.has_two_faces:
        moved: Any = entry.source  # Every part with an axis is a dataclass.
        return replace(moved, axis=tuple(normal.round(_AXIS_DECIMALS)))
    if normal @ USUAL_AXIS > -_SQUARE_ON:
        entry.table.refuse(
            "axis",
            f"it is not given, and the cone's two faces look along {shown_direction(normal)} and "
            f"{shown_direction(-normal)}; give the direction of its front",
        )
    return entry.source


def _sources(settings: Settings, mesh: Mesh) -> list[Condition]:
    """The parts, each with its axis: its own, or for a driver the loudspeaker's, or else its faces'."""

    def has_axis(entry: PartEntry) -> bool:
        return "axis" in entry.table or (settings.axis is not None and not entry.is_passive)

    if all(map(has_axis, settings.parts)):
        return [entry.source for entry in settings.parts]
    try:
        _, _, pulsating = mount(*_with_sources(settings, mesh, [Velocity(1.0)] * len(settings.parts)))
    except BnmError as error:
        _refuse(settings, error)
    return [
        entry.source if has_axis(entry) else _along_faces(entry, own)
        for entry, own in zip(settings.parts, pulsating, strict=True)
    ]


def _mount(settings: Settings, *placed: Any) -> tuple[Helmholtz, list[Mounted]]:
    try:
        problem, _, drivers = mount(*placed)
        surface_of(problem)
    except BnmError as error:
        _refuse(settings, error)
    return problem, drivers


def placed(settings: Settings, mesh: Mesh) -> tuple[Helmholtz, dict[Any, Any]]:
    """The silent problem and its drivers, as `loudspeaker` takes them."""
    sources = _sources(settings, mesh)
    try:
        lossless = _with_sources(settings, mesh, sources)
    except BnmError as error:
        _refuse(settings, error)
    if not settings.wall_losses:
        return lossless
    moving, parts = _mount(settings, *lossless)
    return _with_sources(settings, mesh, sources, enclosing_faces(surface_of(moving), parts))


def mounted(settings: Settings, mesh: Mesh) -> tuple[Helmholtz, list[Mounted]]:
    """The problem in which every driver moves, and the drivers."""
    problem, drivers = _mount(settings, *placed(settings, mesh))
    try:
        aim_of(problem, drivers, settings.axis, settings.up, None)
    except BnmError as error:
        settings.file.refuse(None, error.message.spelt(as_key))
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
            return load_mesh(path, settings.unit, settings.size, smooth=not flags.no_smooth, **options)
        if not flags.time_limit > 0:
            raise BnmError(
                f"{argument('time_limit')} is {flags.time_limit:g}; give a positive number of seconds."
            )
        recipe = file_recipe(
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
        part: tuple[Any, ...] = (mesh_digest(self.coarse),)
        if recipe is not None:
            body = re.split(rb"\bDATA\s*;", recipe.model, maxsplit=1)[-1]  # A STEP header holds the date.
            part = hashlib.sha256(body.replace(b"\r", b"")).hexdigest(), recipe.scale, settings.size or 0.0
        motions = (
            digest(*sorted(own.faces), getattr(source, "axis", "normal"), float(own.thin))
            for own, source in zip(settings.parts, _sources(settings, self.coarse), strict=True)
        )
        return {
            "model, unit or size": digest(*part),
            "symmetry, baffle or floor": digest(
                settings.symmetry, *(value for plane in settings.planes for value in (plane.axis, plane.at))
            ),
            "air": digest(settings.sound_speed, settings.density),
            "thin walls": digest(*sorted(settings.thin)),
            "drivers' order, faces or axes": digest(*motions),
        }

    def damping_digest(self, has_losses: bool) -> str:
        """That of the linings, the stuffing and the walls' losses. The sweep checks a table's values."""
        entries = (
            digest(
                *sorted(own.faces),
                own.behind or "",
                *("table" if isinstance(value, Table) else value for value in own.condition.identity()),
            )
            for own in self._settings.damping
        )
        return digest(*sorted(entries), float(has_losses))
