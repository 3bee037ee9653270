"""A drivers file, read and checked as far as that needs no model."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...mesh.arguments import metres_per
from ...physics.conditions import Piston, Velocity
from ...physics.driver import Driver
from ...physics.problems import HalfSpace, Helmholtz
from ...physics.values import Table
from ...storage.frequency_tables import read_table
from ...studies.loudspeaker.circuit import check_gain
from . import values
from .toml_file import Section, read_toml
from .values import Vector

_QUANTITIES = {
    "re": values.RESISTANCE,
    "le": values.INDUCTANCE,
    "bl": values.FORCE_FACTOR,
    "mmd": values.MASS,
    "cms": values.COMPLIANCE,
    "rms": values.DAMPING,
    "fs": values.FREQUENCY,
    "qms": values.QUALITY,
    "qes": values.QUALITY,
    "vas": values.VOLUME,
    "sd": values.AREA,
    "back_volume": values.VOLUME,
    "velocity": values.VELOCITY,
}
_DRIVE_KEYS = ("gain", "polarity", "delay", "low_pass", "high_pass", "filter")
_DRIVER_KEYS = ("faces", "axis", "thin", *_QUANTITIES, *_DRIVE_KEYS)
# The three ways to state a motor: the keys that each needs, and those that it may have too.
_CIRCUIT = ("re", "bl", "mmd", "cms", "rms"), ("le", "back_volume", "sd")
_DATASHEET = ("re", "fs", "qms", "qes", "vas", "sd"), ("le", "back_volume")
_PLAIN = ("velocity",), ()
_WAYS = f"either {', '.join(_CIRCUIT[0])}; or {', '.join(_DATASHEET[0])}; or velocity"
_HINTS = {
    "mms": "give mmd, the mass without the air's load, or the data sheet's fs, qms, qes, vas and sd",
    "qts": "give qms and qes, from which it follows",
    **dict.fromkeys(("patch", "patches", "surface"), "did you mean 'faces'?"),
    **dict.fromkeys(("vb", "volume", "box"), "did you mean 'back_volume'?"),
    **dict.fromkeys(("invert", "inverted"), "write polarity = -1"),
}

_KEYS = (
    *("title", "band", "per_octave", "axis", "up", "origin", "distance", "symmetry", "baffle", "floor"),
    *("thin", "unit", "size", "sound_speed", "density", "drivers"),
)
USUAL_AXIS = (0.0, 0.0, 1.0)  # A driver's axis if the file gives none, until its faces are known.
_BAND = (20.0, 20_000.0)  # In Hz.
_DISTANCE = 2.0  # In metres, as CTA-2034 has it.
_MOST_PER_OCTAVE = 96
_PARALLEL = 0.999  # A larger cosine between the axis and up leaves no horizontal plane.
_MEANT = {
    **dict.fromkeys(("frequency", "frequencies", "fmin", "fmax", "range"), "band"),
    **{"half_space": "baffle", "ground": "floor", "screen": "thin", "name": "title"},
}


def _linkwitz_riley(s: np.ndarray) -> np.ndarray:
    """The low pass of fourth order, with its corner at |s| = 1. At 1 / s it is the high pass."""
    return 1 / (s**2 + np.sqrt(2) * s + 1) ** 2


@dataclass(frozen=True)
class DriverEntry:
    """A driver's table: its faces, its motor, and how it enters the summed response.

    `table` names the key in any later refusal. `gain` holds the polarity too, and `delay` is in seconds.
    """

    table: Section
    name: str
    faces: tuple[str, ...]
    source: Driver | Piston | Velocity
    thin: bool
    gain: float
    delay: float
    low_pass: float | None  # In Hz.
    high_pass: float | None  # In Hz.
    filter: Table | None
    filter_path: Path | None

    def drive(self, frequencies: np.ndarray) -> np.ndarray:
        """Its gains (F,) in the summed response, for exp(-i omega t)."""
        gains = self.gain * np.exp(2j * np.pi * frequencies * self.delay)
        if self.low_pass is not None:
            gains *= _linkwitz_riley(-1j * frequencies / self.low_pass)
        if self.high_pass is not None:
            gains *= _linkwitz_riley(1j * self.high_pass / frequencies)
        if self.filter is not None:
            # A file's rounded frequencies may end just short of the band.
            gains *= self.filter.at(
                np.clip(frequencies, self.filter.frequencies[0], self.filter.frequencies[-1])
            )
        return gains


def _source(table: Section, usual_axis: Vector) -> Driver | Piston | Velocity:
    given = {key: value for key, own in _QUANTITIES.items() if (value := table.number(key, own)) is not None}
    way = max((_PLAIN, _CIRCUIT, _DATASHEET), key=lambda way: len(given.keys() & set(way[0])) / len(way[0]))
    needed, optional = way
    name = table.place[-1]
    if not given:
        table.refuse(None, f"the driver {name!r} has nothing to move it; give {_WAYS}")
    if missing := [key for key in needed if key not in given]:
        table.refuse(None, f"the driver {name!r} lacks {', '.join(missing)}; give {_WAYS}")
    for key in (key for key in given if key not in (*needed, *optional)):
        table.refuse(key, f"{key} does not go with {', '.join(needed)}; leave it out, or give {_WAYS}")
    if "axis" in table and table["axis"] == "normal":
        if way is not _PLAIN:
            table.refuse_value("axis", 'that is for a plain velocity; give the direction of the cone, as "z"')
        return Velocity(given["velocity"])
    axis = table.get("axis", values.direction) or usual_axis
    with table.blamed(None):
        if way is _PLAIN:
            return Piston(axis, given["velocity"])
        if way is _CIRCUIT:
            return Driver(axis, **given)
        return Driver.from_datasheet(axis, baffled=False, **given)


def _filter(table: Section, path: Path, band: tuple[float, float]) -> Table:
    with table.blamed("filter"):
        found = read_table(path, None, is_gain=True)
        check_gain(found, "The filter")
    low = found.frequencies[0]
    high = found.frequencies[-1]
    if low > band[0] * (1 + 1e-3) or high < band[1] * (1 - 1e-3):  # Files round their frequencies.
        table.refuse_value(
            "filter",
            f"it runs from {low:g} to {high:g} Hz; let it cover the band, {band[0]:g} to {band[1]:g} Hz",
        )
    return found


def _read_driver(table: Section, usual_axis: Vector, band: tuple[float, float]) -> DriverEntry:
    name = table.place[-1]
    misplaced = "move it above the first table, since it is for the whole loudspeaker"
    if not name.strip():
        table.refuse(None, "the driver has no name; head its table as [drivers.woofer]")
    table.allow(_DRIVER_KEYS, lambda key: misplaced if key in _KEYS else _HINTS.get(key))
    decibels = table.number("gain", values.GAIN) or 0.0
    path = table.get("filter", lambda value: table.path.parent / values.text(value))
    return DriverEntry(
        table=table,
        name=name,
        faces=table.get("faces", values.faces) or (name,),
        source=_source(table, usual_axis),
        thin=bool(table.get("thin", values.switch)),
        gain=10 ** (decibels / 20) * (table.get("polarity", values.polarity) or 1),
        delay=table.number("delay", values.DELAY) or 0.0,
        low_pass=table.number("low_pass", values.LOW_PASS),
        high_pass=table.number("high_pass", values.HIGH_PASS),
        filter=None if path is None else _filter(table, path, band),
        filter_path=path,
    )


@dataclass(frozen=True)
class Settings:
    """In SI units. `file` names the key in any later refusal. `plane_key` is the key of `half_space`."""

    file: Section
    title: str | None
    band: tuple[float, float]
    per_octave: int | None
    axis: Vector | None  # `loudspeaker` has defaults for the axis, up and the origin.
    up: Vector | None
    origin: Vector | None
    distance: float | None  # None is the far field.
    symmetry: str
    half_space: HalfSpace | None
    plane_key: str
    thin: tuple[str, ...]
    unit: float | None
    size: float | None
    sound_speed: float
    density: float
    drivers: tuple[DriverEntry, ...]


def _hint(file: Section, key: str) -> str | None:
    if key in _MEANT:
        return f"did you mean {_MEANT[key]!r}?"
    if isinstance(file[key], dict | list) and key.startswith("driver"):
        return "head each driver's table as [drivers.woofer]"
    if isinstance(file[key], dict):
        return f"settings stand before the first table, and a driver's table is headed [drivers.{key}]"
    return (
        "put it in a driver's table, below a header such as [drivers.woofer]" if key in _DRIVER_KEYS else None
    )


def read_settings(path: Path) -> Settings:
    """Refuses a wrong key, type, unit or magnitude with its key."""
    file = read_toml(path)
    file.allow(_KEYS, lambda key: _hint(file, key))
    if "drivers" not in file or not file.section("drivers").entries:
        file.refuse("drivers", "there is no driver; add a table such as [drivers.woofer]")
    if "baffle" in file and "floor" in file:
        file.refuse(
            "floor", "there can be one infinite plane; keep the baffle or the floor, and model the other"
        )
    axis = file.get("axis", values.direction)
    up = file.get("up", values.direction)
    if axis is not None and up is not None and abs(np.dot(axis, up)) > _PARALLEL:
        file.refuse_value("up", "that is along the axis; give the direction of the loudspeaker's top")
    plane_key = "floor" if "floor" in file else "baffle"
    half_space = file.get(plane_key, values.half_space)
    if half_space is not None and axis is not None and axis["xyz".index(half_space.axis)] < 0:
        file.refuse_value(plane_key, f"the air is on the side of +{half_space.axis}, and the axis leaves it")
    with file.blamed("unit"):
        unit = metres_per(file["unit"]) if "unit" in file else None
    band = file.get("band", values.band) or _BAND
    tables = file.section("drivers")
    sound_speed = file.number("sound_speed", values.SOUND_SPEED) or Helmholtz.sound_speed
    density = file.number("density", values.DENSITY) or Helmholtz.density
    drivers = tuple(_read_driver(tables.section(name), axis or USUAL_AXIS, band) for name in tables.entries)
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
        half_space=half_space,
        plane_key=plane_key,
        thin=file.get("thin", lambda value: () if value == [] else values.faces(value)) or (),
        unit=unit,
        size=file.number("size", values.CELL_SIZE),
        sound_speed=sound_speed,
        density=density,
        drivers=drivers,
    )
