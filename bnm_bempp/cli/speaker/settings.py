"""A drivers file, read and checked as far as that needs no model."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...mesh.arguments import metres_per
from ...physics.levels import is_liquid
from ...physics.problems import HalfSpace
from ...studies.loudspeaker.circuit import RMS_VOLTS
from . import values
from .damping import DampingEntry, read_damping
from .parts import DRIVER_KEYS, PartEntry, read_parts
from .toml_file import Section, read_toml
from .values import Vector

_SETTINGS = (
    *("title", "band", "per_octave", "axis", "up", "origin", "distance", "voltage", "symmetry"),
    *("baffle", "floor", "wall", "thin", "wall_losses", "unit", "size", "sound_speed", "density"),
)
_TABLES = ("drivers", "boxes", "ports", "passive_radiators", "linings", "stuffing")
_SOUND_SPEED = 343.0
_DENSITY = 1.21
_BAND = (20.0, 20_000.0)  # In Hz.
_DISTANCE = 2.0  # In metres, as CTA-2034 has it.
_MOST_PER_OCTAVE = 96
_PARALLEL = 0.999  # A larger cosine between the axis and up leaves no horizontal plane.
_MEANT = {
    **dict.fromkeys(("frequency", "frequencies", "fmin", "fmax", "range"), "band"),
    **{"half_space": "baffle", "ground": "floor", "walls": "wall", "screen": "thin", "name": "title"},
}
_MEANT_TABLES = {
    **{"driver": "drivers", "box": "boxes", "enclosure": "boxes", "port": "ports", "vent": "ports"},
    **dict.fromkeys(("radiator", "radiators", "passive_radiator"), "passive_radiators"),
    **{"lining": "linings", "stuffings": "stuffing"},
}


@dataclass(frozen=True)
class Settings:
    """In SI units. `file` names the key in any later refusal. `planes` has the key that gave each."""

    file: Section
    title: str | None
    band: tuple[float, float]
    per_octave: int | None
    axis: Vector | None  # `loudspeaker` has defaults for the axis, up and the origin.
    up: Vector | None
    origin: Vector | None
    distance: float | None  # None is the far field.
    symmetry: str
    voltage: float  # In volts RMS, for the report's excursions and air speeds.
    planes: dict[HalfSpace, str]
    thin: tuple[str, ...]
    wall_losses: bool  # Whether the bare walls of enclosed air have boundary layers.
    unit: float | None
    size: float | None
    sound_speed: float
    density: float
    parts: tuple[PartEntry, ...]
    damping: tuple[DampingEntry, ...]


def _hint(file: Section, key: str) -> str | None:
    if key in _MEANT:
        return f"did you mean {_MEANT[key]!r}?"
    if isinstance(file[key], dict | list) and key in _MEANT_TABLES:
        kind = _MEANT_TABLES[key]
        return f"head each such table as [{kind}.{'woofer' if kind == 'drivers' else 'NAME'}]"
    if isinstance(file[key], dict):
        return f"settings stand before the first table, and a driver's table is headed [drivers.{key}]"
    return (
        "put it in a driver's table, below a header such as [drivers.woofer]" if key in DRIVER_KEYS else None
    )


def _planes(file: Section, axis: Vector | None) -> dict[HalfSpace, str]:
    """The infinite planes by rising axis, each with its key."""
    found: dict[HalfSpace, str] = {}
    for key in ("baffle", "floor", "wall"):
        for plane in file.get(key, values.half_spaces) or ():
            if any(other.axis == plane.axis for other in found):
                cure = "infinite planes must be at right angles, so put the other one in the model"
                file.refuse_value(key, f"another plane lies across {plane.axis}; {cure}")
            if axis is not None and axis["xyz".index(plane.axis)] < 0:
                file.refuse_value(key, f"the air is on the side of +{plane.axis}, and the axis leaves it")
            found[plane] = key
    return dict(sorted(found.items(), key=lambda item: item[0].axis))


def read_settings(path: Path) -> Settings:
    """Refuses a wrong key, type, unit or magnitude with its key."""
    file = read_toml(path)
    file.allow((*_SETTINGS, *_TABLES), lambda key: _hint(file, key))
    if not file.tables("drivers"):
        file.refuse("drivers", "there is no driver; add a table such as [drivers.woofer]")
    axis = file.get("axis", values.direction)
    up = file.get("up", values.direction)
    if axis is not None and up is not None and abs(np.dot(axis, up)) > _PARALLEL:
        file.refuse_value("up", "that is along the axis; give the direction of the loudspeaker's top")
    planes = _planes(file, axis)
    floors = [plane.axis for plane, key in planes.items() if key == "floor"]
    if up is None and floors and len(planes) > 1:  # Among several planes, only its key tells the floor.
        up = values.direction(floors[0])
        up = None if axis is not None and abs(np.dot(axis, up)) > _PARALLEL else up
    with file.blamed("unit"):
        unit = metres_per(file["unit"]) if "unit" in file else None
    band = file.get("band", values.band) or _BAND
    sound_speed = file.number("sound_speed", values.SOUND_SPEED) or _SOUND_SPEED
    density = file.number("density", values.DENSITY) or _DENSITY
    wall_losses = file.get("wall_losses", values.switch)
    if wall_losses and is_liquid(sound_speed, density):
        file.refuse(
            "wall_losses", "these are the losses of air, and the fluid is a liquid; leave the key out"
        )
    return Settings(
        file=file,
        title=file.get("title", values.text),
        band=band,
        per_octave=file.get("per_octave", values.whole(1, _MOST_PER_OCTAVE)),
        axis=axis,
        up=up,
        origin=file.get("origin", values.point),
        distance=file.get("distance", values.distance) if "distance" in file else _DISTANCE,
        symmetry=file.get("symmetry", values.planes) or "",
        voltage=file.number("voltage", values.VOLTAGE) or RMS_VOLTS,
        planes=planes,
        wall_losses=wall_losses is not False and not is_liquid(sound_speed, density),
        thin=file.get("thin", lambda value: () if value == [] else values.faces(value)) or (),
        unit=unit,
        size=file.number("size", values.CELL_SIZE),
        sound_speed=sound_speed,
        density=density,
        parts=read_parts(file, axis, band, _SETTINGS),
        damping=read_damping(file, band),
    )
