"""The values of a drivers file: quantities, as SI numbers or as text with a unit, and directions and lists.

The message of each refusal continues a sentence that names the key and its value.
"""

import math
import re
import unicodedata
from collections.abc import Callable
from typing import Any, NamedTuple

from ..._base.errors import BnmError
from ...physics.problems import HalfSpace
from ...studies.loudspeaker.circuit import MOST_GAIN

_INCH = 0.0254
_FOOT = 0.3048
_NUMBER_AND_UNIT = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*(\D.*)?")
_SPELLINGS = {"μ": "u", "ω": "ohm", "ohms": "ohm", "liter": "litre", "litres": "l", "litre": "l"}

Vector = tuple[float, float, float]


class Quantity(NamedTuple):
    """A physical quantity. `units` holds the size of each of its units, the SI unit first.

    A bare number must lie between `low` and `high`; outside, a data sheet's unit was probably meant. With any
    unit, a value must lie between `least` and `most`.
    """

    units: dict[str, float]
    low: float
    high: float
    example: str
    least: float = math.ulp(0.0)
    most: float = math.inf


_LENGTHS = {"m": 1.0, "cm": 0.01, "mm": 1e-3, "in": _INCH, "ft": _FOOT}
_VOLUMES = {"m3": 1.0, "L": 1e-3, "dm3": 1e-3, "mL": 1e-6, "cm3": 1e-6, "ft3": _FOOT**3, "in3": _INCH**3}
_HERTZ = {"Hz": 1.0, "kHz": 1e3}

FREQUENCY = Quantity(_HERTZ, 1.0, 2e5, '"40 Hz"')
# As a band's top or a filter's corner, a bare number up to 20 is more likely in kHz.
BAND_TOP = Quantity(_HERTZ, 25.0, 2e5, '"20 kHz"')
LOW_PASS = Quantity(_HERTZ, 25.0, 2e5, '"2 kHz"', 10.0, 2e5)
HIGH_PASS = Quantity(_HERTZ, 20.0, 4e4, '"2 kHz"', 5.0, 4e4)
COORDINATE = Quantity(_LENGTHS, -5.0, 5.0, '"85 mm"', -math.inf)
DISTANCE = Quantity(_LENGTHS, 0.01, 30.0, '"2 m"')
CELL_SIZE = Quantity(_LENGTHS, 1e-4, 0.4, '"10 mm"')
SOUND_SPEED = Quantity({"m/s": 1.0}, 100.0, 2000.0, '"343 m/s"')
DENSITY = Quantity({"kg/m3": 1.0}, 0.1, 1100.0, '"1.21 kg/m3"')
RESISTANCE = Quantity({"ohm": 1.0}, 0.3, 1000.0, '"5.6 ohm"')
INDUCTANCE = Quantity({"H": 1.0, "mH": 1e-3, "uH": 1e-6}, 0.0, 0.009, '"0.5 mH"', 0.0)
FORCE_FACTOR = Quantity({"T m": 1.0, "N/A": 1.0}, 0.05, 100.0, '"6.5 T m"')
MASS = Quantity({"kg": 1.0, "g": 1e-3, "mg": 1e-6}, 1e-6, 0.9, '"12 g"')
COMPLIANCE = Quantity({"m/N": 1.0, "mm/N": 1e-3, "um/N": 1e-6}, 1e-6, 0.009, '"1.1 mm/N"')
DAMPING = Quantity({"kg/s": 1.0, "N s/m": 1.0}, 0.0, 100.0, '"0.9 kg/s"', 0.0)
VOLUME = Quantity(_VOLUMES, 1e-8, 0.3, '"20 L"')
AREA = Quantity({"m2": 1.0, "cm2": 1e-4, "mm2": 1e-6, "in2": _INCH**2}, 1e-6, 0.5, '"130 cm2"')
QUALITY = Quantity({"": 1.0}, 0.02, 100.0, "0.4")
VELOCITY = Quantity({"m/s": 1.0, "cm/s": 0.01, "mm/s": 1e-3}, 1e-9, 10.0, '"10 mm/s"')
DELAY = Quantity({"s": 1.0, "ms": 1e-3, "us": 1e-6}, -0.009, 0.009, '"0.1 ms"', -0.1, 0.1)
VOLTAGE = Quantity({"V": 1.0, "mV": 1e-3}, 0.01, 300.0, '"20 V"')
EXCURSION = Quantity(_LENGTHS, 1e-5, 0.05, '"5 mm"')
ADDED_MASS = MASS._replace(low=0.0, least=0.0, example='"40 g"')
PORT_LENGTH = Quantity(_LENGTHS, 1e-3, 1.9, '"120 mm"')
DIAMETER = Quantity(_LENGTHS, 1e-3, 0.5, '"50 mm"')
THICKNESS = Quantity(_LENGTHS, 1e-3, 0.5, '"25 mm"')
LEAKAGE = Quantity({"": 1.0}, 0.1, math.inf, "7")
COEFFICIENT = Quantity({"": 1.0}, 0.0, 1.2, "0.3", 0.0)
RESISTIVITY = Quantity({"Pa s/m2": 1.0, "kPa s/m2": 1e3, "rayl/m": 1.0}, 200.0, 1e7, '"10 kPa s/m2"')
# A bare number might be a factor, so none is taken.
GAIN = Quantity({"dB": 1.0}, math.inf, math.inf, '"-3 dB"', -MOST_GAIN, MOST_GAIN)


def _plain_unit(text: str) -> str:
    text = re.sub(r"[\s^*·⋅.]", "", text).lower()
    for spelling, usual in _SPELLINGS.items():
        text = text.replace(spelling, usual)
    return text


def _number_and_unit(value: object, quantity: Quantity) -> tuple[float, str]:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(str(value)), ""  # Through text, a huge whole number becomes infinite.
    text = unicodedata.normalize("NFKC", value).replace("−", "-").strip() if isinstance(value, str) else ""
    if not (found := _NUMBER_AND_UNIT.fullmatch(text)):
        raise BnmError(f"give a value such as {quantity.example}")
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", found[1]):
        raise BnmError("its comma may be decimal or mark thousands; write it with a point, or with neither")
    unit = found[2] or ""
    # Read as thousands, such a number is an audio frequency. Read as decimals, it is a few hertz.
    if "Hz" in quantity.units and unit.lower() != "khz" and re.fullmatch(r"([1-9]|[12]\d)\.\d{3}", found[1]):
        meant = found[1].replace(".", "")
        raise BnmError(f'its point may be decimal or mark thousands; write "{meant} Hz" or "{found[1]}0 Hz"')
    return float(found[1].replace(",", ".")), unit


def _implausible(number: float, quantity: Quantity) -> str:
    si, *others = quantity.units
    if quantity is GAIN:
        return f"that may be decibels or a factor; give decibels with their unit, as {quantity.example}"
    if not si:
        return f"that is implausible; give a number from {quantity.low:g} to {quantity.high:g}"
    usual = quantity.example.strip('"').partition(" ")[2]
    fitting = [unit for unit in others if quantity.low <= number * quantity.units[unit] <= quantity.high]
    meant = usual if usual in fitting else next(iter(fitting), si)
    return (
        f'a bare number is in {si}, and that is implausible; write it with its unit, as "{number:g} {meant}"'
    )


def _size_of(unit: str, quantity: Quantity) -> float:
    for name, size in quantity.units.items():
        if _plain_unit(name) == _plain_unit(unit):
            return size
    cure = f"use {', '.join(quantity.units)}" if any(quantity.units) else "give a bare number"
    raise BnmError(f"{unit!r} is not one of its units; {cure}, as {quantity.example}")


def value_of(value: object, quantity: Quantity) -> float:
    """In SI units."""
    number, unit = _number_and_unit(value, quantity)
    is_signed = quantity.least < 0
    if not math.isfinite(number) or (not is_signed and number < min(quantity.least, math.ulp(0.0))):
        raise BnmError(f"give a {'finite' if is_signed else 'positive'} value, such as {quantity.example}")
    if unit:
        number *= _size_of(unit, quantity)
    elif not quantity.low <= number <= quantity.high:
        raise BnmError(_implausible(number, quantity))
    if not quantity.least <= number <= quantity.most:
        si = next(iter(quantity.units))
        raise BnmError(f"no loudspeaker has that; give {quantity.least:g} to {quantity.most:g} {si}")
    return number


def leakage(value: Any) -> float:
    return math.inf if value in (math.inf, "inf") else value_of(value, LEAKAGE)


def text(value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise BnmError("give text in quotes")
    return value


def switch(value: Any) -> bool:
    if not isinstance(value, bool):
        raise BnmError("give true or false, without quotes")
    return value


def whole(least: int, most: int) -> Callable[[Any], int]:
    def read(value: Any) -> int:
        if type(value) is not int or not least <= value <= most:
            raise BnmError(f"give a whole number from {least} to {most}")
        return value

    return read


def polarity(value: Any) -> int:
    if isinstance(value, bool) or value not in (1, -1):
        raise BnmError("give 1, or -1 to invert the driver")
    return int(value)


def direction(value: Any) -> Vector:
    """A unit vector, from "z", "-y" or three numbers."""
    if isinstance(value, str) and (found := re.fullmatch(r"([-+]?)([xyz])", value.strip().lower())):
        value = [int(found[1] + "1") * (letter == found[2]) for letter in "xyz"]
    if isinstance(value, list) and len(value) == 3 and all(type(x) in (int, float) for x in value):
        x, y, z = (float(str(x)) for x in value)
        if 0 < (length := math.hypot(x, y, z)) < math.inf:
            return x / length, y / length, z / length
    raise BnmError('give a direction, as "z", "-y" or [0, 0, 1]')


def point(value: Any) -> Vector:
    if not isinstance(value, list) or len(value) != 3:
        raise BnmError('give three coordinates, as [0, "85 mm", 0]')
    x, y, z = (value_of(coordinate, COORDINATE) for coordinate in value)
    return x, y, z


def distance(value: Any) -> float | None:
    return None if value == "far" else value_of(value, DISTANCE)


def band(value: Any) -> tuple[float, float]:
    cure = 'give the lowest and the highest frequency, as ["20 Hz", "20 kHz"]'
    if not isinstance(value, list) or len(value) != 2:
        raise BnmError(cure)
    low = value_of(value[0], FREQUENCY)
    high = value_of(value[1], BAND_TOP)
    if low >= high:
        raise BnmError(cure)
    return low, high


def planes(value: Any) -> str:
    if not isinstance(value, str) or len(set(value.lower()) & set("xyz")) != len(value):
        raise BnmError('give the planes as letters: "x" is x=0, and "xy" is x=0 and y=0')
    return "".join(sorted(value.lower()))


def half_space(value: Any) -> HalfSpace:
    found = re.fullmatch(r"\s*([xyzXYZ])\s*(?:=(.*))?", value) if isinstance(value, str) else None
    if not found:
        raise BnmError('give the plane, as "z" or "y = -400 mm". The air is on its positive side')
    return HalfSpace(found[1].lower(), 0.0 if found[2] is None else value_of(found[2], COORDINATE))


def half_spaces(value: Any) -> tuple[HalfSpace, ...]:
    return tuple(map(half_space, value if isinstance(value, list) else [value]))


def faces(value: Any) -> tuple[str, ...]:
    listed = value if isinstance(value, list) else [value]
    if not listed or any(type(face) not in (str, int) for face in listed):
        raise BnmError('give names or numbers of faces, as "cone" or [9, 11]; `bnm check` lists them')
    return tuple(map(str, listed))
