"""What the text of a CAD file says about itself: that it is whole, and its unit."""

import re

from ..formats.elements import Malformed
from .step_text import entities, references

_PREFIXES = {"$": 1.0, ".KILO.": 1e3, ".DECI.": 0.1, ".CENTI.": 0.01, ".MILLI.": 1e-3, ".MICRO.": 1e-6}
# Metres, by the units flag in the global section.
_IGES_UNITS = {1: 0.0254, 2: 1e-3, 4: 0.3048, 5: 1609.344, 6: 1.0, 7: 1e3, 8: 2.54e-5, 9: 1e-6, 10: 0.01}
_IGES_UNITS |= {11: 2.54e-8}
# How each kind of file starts and ends.
_ENDS = {
    "step": (rb"\s*(/\*.*?\*/\s*)*ISO-10303-21", rb"END-ISO-10303-21"),
    "iges": (rb"[^\n]{72}[SG][ \d]{7}", rb"T[ 0]{6}1\s*\x1a?\Z"),
    "brep": (rb"\s*(DBRep_DrawableShape\s*)?CASCADE Topology", rb"\*\s*\n\s*\n[-+ie]\d+ \d+"),
}


def require_whole(kind: str, data: bytes) -> None:
    """Refuse a file that does not start and end as its `kind` does."""
    start, end = _ENDS[kind]
    if not re.match(start, data[:4096], re.DOTALL):
        raise Malformed(f"it does not start as a file of {kind.upper()} does")
    if not re.search(end, data[-4096:] if kind == "iges" else data):
        raise Malformed("its end is missing, so it is cut off")


def _step_length(number: int, records: dict[int, str], depth: int = 0) -> float | None:
    record = records.get(number, "")
    if metric := re.search(r"SI_UNIT\s*\(\s*(\S+?)\s*,\s*\.METRE\.", record):
        return _PREFIXES.get(metric[1])
    if depth < 4 and (converted := re.search(r"CONVERSION_BASED_UNIT\s*\([^#]*#(\d+)", record)):
        measure = re.search(r"([-+.\dEe]+)\s*\)?\s*,\s*#(\d+)", records.get(int(converted[1]), ""))
        if measure and (base := _step_length(int(measure[2]), records, depth + 1)):
            return float(measure[1]) * base
    return None


def _step_units(data: bytes) -> set[float]:
    records = entities(data, "UNIT")
    contexts = (r.partition("GLOBAL_UNIT_ASSIGNED_CONTEXT")[2].partition(")")[0] for r in records.values())
    lengths = (_step_length(number, records) for context in contexts for number in references(context))
    return {float(f"{length:.9g}") for length in lengths if length}


def _iges_units(data: bytes) -> set[float]:
    text = b"".join(line[:72] for line in data[:100_000].splitlines() if line[72:73] == b"G").decode(
        "latin-1"
    )
    comma = text[2] if text.startswith("1H") else ","
    fields, start = list[str](), 0
    while len(fields) < 14 and start < len(text):
        string = re.match(r" *(\d+)H", text[start:])  # So many characters follow, commas among them.
        stop = (text + comma).find(
            comma, min(len(text), start + (string.end() + int(string[1]) if string else 0))
        )
        fields.append(text[start:stop].strip())
        start = stop + 1
    flag = int(fields[13] or 1) if len(fields) == 14 else 0
    return {_IGES_UNITS[flag]} if flag in _IGES_UNITS else set()


def declared_units(kind: str, data: bytes) -> set[float]:
    """The units of length that a STEP or IGES file declares, in metres. An assembly may have several."""
    return _step_units(data) if kind == "step" else _iges_units(data)
