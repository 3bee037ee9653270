"""The tables of a drivers file that describe what moves: drivers, ports, radiators, and their boxes."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...physics.conditions import Piston, Velocity
from ...physics.driver import Box, Driver, PassiveRadiator, Port
from ...physics.values import Table
from ...storage.frequency_tables import read_table
from ...studies.loudspeaker.circuit import check_gain
from ...studies.loudspeaker.mounting import Mover
from . import values
from .toml_file import Section, suggestion
from .values import Vector

USUAL_AXIS = (0.0, 0.0, 1.0)  # A part's axis if the file gives none, until its faces are known.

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
    "xmax": values.EXCURSION,
    "back_volume": values.VOLUME,
    "velocity": values.VELOCITY,
    "added_mass": values.ADDED_MASS,
}
_Way = tuple[tuple[str, ...], tuple[str, ...]]  # To state a part: the keys that it needs, and further ones.
_CIRCUIT: _Way = ("re", "bl", "mmd", "cms", "rms"), ("le", "back_volume", "box", "sd", "xmax")
_DATASHEET: _Way = ("re", "fs", "qms", "qes", "vas", "sd"), ("le", "back_volume", "box", "xmax")
_PLAIN: _Way = ("velocity",), ()
_RADIATOR: _Way = ("mmd", "cms", "rms"), ("added_mass", "box", "sd", "xmax")
_RADIATOR_SHEET: _Way = ("fs", "qms", "vas", "sd"), ("added_mass", "box", "xmax")


def _keys_of(*ways: _Way) -> tuple[str, ...]:
    return tuple(dict.fromkeys(key for needed, further in ways for key in (*needed, *further)))


_FILTER_KEYS = ("gain", "polarity", "delay", "low_pass", "high_pass", "filter")
DRIVER_KEYS = ("faces", "axis", "thin", *_keys_of(_CIRCUIT, _DATASHEET, _PLAIN), *_FILTER_KEYS)
_RADIATOR_KEYS = ("faces", "axis", "thin", *_keys_of(_RADIATOR, _RADIATOR_SHEET))
_PORT_KEYS = ("faces", "axis", "box", "length", "diameter", "area", "flanged")
_HINTS = {
    "mms": "give mmd, the mass without the air's load, or else the data sheet's fs, qms, vas and the rest",
    "qts": "give qms and qes, from which it follows",
    **dict.fromkeys(("patch", "patches", "surface"), "did you mean 'faces'?"),
    **dict.fromkeys(("vb", "volume"), "did you mean 'back_volume', or 'box'?"),
    **dict.fromkeys(("invert", "inverted"), "write polarity = -1"),
}
_OF_PASSIVE = {
    **dict.fromkeys(("vb", "volume", "back_volume"), 'name a table [boxes.NAME], as box = "NAME"'),
    **dict.fromkeys(("fb", "tuning"), "that follows from the other values, and the report gives it"),
    **dict.fromkeys(_FILTER_KEYS, "only the air moves this part, so give that key to a driver"),
}


def _linkwitz_riley(s: np.ndarray) -> np.ndarray:
    """The low pass of fourth order, with its corner at |s| = 1. At 1 / s it is the high pass."""
    return 1 / (s**2 + np.sqrt(2) * s + 1) ** 2


@dataclass(frozen=True)
class PartEntry:
    """The table of a driver, a port or a radiator: its faces, its values, and a driver's filter.

    `table` names the key in any later refusal. `gain` holds the polarity too, and `delay` is in seconds.
    """

    table: Section
    source: Mover
    faces: tuple[str, ...]
    thin: bool
    gain: float = 1.0
    delay: float = 0.0
    low_pass: float | None = None  # In Hz.
    high_pass: float | None = None  # In Hz.
    filter: Table | None = None
    filter_path: Path | None = None

    @property
    def name(self) -> str:
        return self.table.name

    @property
    def is_passive(self) -> bool:
        return isinstance(self.source, Port | PassiveRadiator)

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

    def filter_in_words(self) -> str:
        """Empty if it has none."""
        corners = {"High pass": self.high_pass, "Low pass": self.low_pass}
        steps = [f"{name} at {corner:,g} Hz (LR4)" for name, corner in corners.items() if corner]
        if self.filter_path:
            steps.append(self.filter_path.name)
        if abs(self.gain) != 1:
            steps.append(f"{20 * math.log10(abs(self.gain)):+g} dB".replace("-", "−"))
        if self.gain < 0:
            steps.append("inverted")
        if self.delay:
            steps.append(f"delay of {1e3 * self.delay:g} ms")
        return ", ".join(steps)


def _box_of(table: Section, boxes: Mapping[str, Box]) -> Box:
    name = table["box"]
    if not isinstance(name, str) or name not in boxes:
        near = suggestion(name, boxes) if isinstance(name, str) else ""
        table.refuse_value("box", f"{near}give the NAME of a table [boxes.NAME] that holds the box's volume")
    if "back_volume" in table:
        table.refuse("back_volume", "the box has the volume already; keep either box or back_volume")
    return boxes[name]


def _stated(table: Section, ways: tuple[_Way, ...], boxes: Mapping[str, Box]) -> tuple[_Way, dict[str, Any]]:
    """The way in which the table states its part, and the part's arguments."""
    given: dict[str, Any] = {key: table.number(key, own) for key, own in _QUANTITIES.items() if key in table}
    way = max(ways, key=lambda way: len(given.keys() & set(way[0])) / len(way[0]))
    needed, further = way
    choices = "either " + "; or ".join(", ".join(own[0]) for own in ways)
    if not given:
        table.refuse(None, f"{table.name!r} has nothing to move it; give {choices}")
    if missing := [key for key in needed if key not in given]:
        table.refuse(None, f"{table.name!r} lacks {', '.join(missing)}; give {choices}")
    for key in (key for key in (*given, "box") if key in table and key not in (*needed, *further)):
        table.refuse(key, f"{key} does not go with {', '.join(needed)}; leave it out, or give {choices}")
    if "box" in table:
        given["back_volume"] = _box_of(table, boxes)
    return way, given


def _motor(table: Section, usual_axis: Vector, boxes: Mapping[str, Box]) -> Driver | Piston | Velocity:
    way, given = _stated(table, (_PLAIN, _CIRCUIT, _DATASHEET), boxes)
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


def _radiator(table: Section, boxes: Mapping[str, Box]) -> PassiveRadiator:
    way, given = _stated(table, (_RADIATOR, _RADIATOR_SHEET), boxes)
    if "box" not in table and not table.get("thin", values.switch):
        table.refuse(
            None,
            "no air lies behind it; name the box that it shares with a driver, or if the box's inside is in "
            "the model, write thin = true",
        )
    axis = table.get("axis", values.direction) or USUAL_AXIS
    with table.blamed(None):
        if way is _RADIATOR_SHEET:
            return PassiveRadiator.from_datasheet(axis, **given)
        given["mmd"] += given.pop("added_mass", 0.0)
        return PassiveRadiator(axis, **given)


def _port(table: Section, boxes: Mapping[str, Box]) -> Port:
    table.require(("box", "length"))
    area = table.number("area", values.AREA)
    if diameter := table.number("diameter", values.DIAMETER):
        if area:
            table.refuse("area", "the diameter gives it already; keep one of them")
        area = math.pi * diameter**2 / 4
    axis = table.get("axis", values.direction) or USUAL_AXIS
    length = table.number("length", values.PORT_LENGTH) or 0.0
    box = _box_of(table, boxes)
    flanged = bool(table.get("flanged", values.switch))
    with table.blamed(None):
        return Port(axis, length, box, area=area, flanged=flanged)


def _box(table: Section) -> Box:
    table.allow(
        ("volume", "leakage_q"), {"ql": "did you mean 'leakage_q'?", "vb": "did you mean 'volume'?"}.get
    )
    table.require(("volume",))
    volume = table.number("volume", values.VOLUME) or 0.0
    leakage_q = table.get("leakage_q", values.leakage) or Box.leakage_q
    with table.blamed(None):
        return Box(volume, leakage_q)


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


def _entry(table: Section, source: Mover, band: tuple[float, float]) -> PartEntry:
    decibels = table.number("gain", values.GAIN) or 0.0
    path = table.get("filter", lambda value: table.path.parent / values.text(value))
    return PartEntry(
        table=table,
        source=source,
        faces=table.get("faces", values.faces) or (table.name,),
        thin=bool(table.get("thin", values.switch)),
        gain=10 ** (decibels / 20) * (table.get("polarity", values.polarity) or 1),
        delay=table.number("delay", values.DELAY) or 0.0,
        low_pass=table.number("low_pass", values.LOW_PASS),
        high_pass=table.number("high_pass", values.HIGH_PASS),
        filter=None if path is None else _filter(table, path, band),
        filter_path=path,
    )


def read_parts(
    file: Section, axis: Vector | None, band: tuple[float, float], settings: Collection[str]
) -> tuple[PartEntry, ...]:
    """The drivers, the ports and the radiators, in that order. `settings` are the keys of the whole file."""
    misplaced = dict.fromkeys(
        settings, "move it above the first table, since it is for the whole loudspeaker"
    )
    boxes = {table.name: _box(table) for table in file.tables("boxes")}
    parts = []
    for table in file.tables("drivers"):
        table.allow(DRIVER_KEYS, (_HINTS | misplaced).get)
        parts.append(_entry(table, _motor(table, axis or USUAL_AXIS, boxes), band))
    for table in file.tables("boxes"):
        if not any(getattr(own.source, "back_volume", None) is boxes[table.name] for own in parts):
            table.refuse(None, f'no driver works into this box; write box = "{table.name}" in its table')
    for kind, keys, read in (("ports", _PORT_KEYS, _port), ("passive_radiators", _RADIATOR_KEYS, _radiator)):
        for table in file.tables(kind):
            table.allow(keys, (_HINTS | misplaced | _OF_PASSIVE).get)
            if any(own.name == table.name for own in parts):
                table.refuse(None, "another part has this name; give each its own")
            parts.append(_entry(table, read(table, boxes), band))
    return tuple(parts)
