"""Read lists of points, and tables over frequency."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from os import PathLike

import numpy as np
from numpy.typing import NDArray

from .._base.errors import BnmError
from ..mesh.units import metres_per
from ..physics.values import Table
from .delimited import Sheet, read_sheet
from .files import as_path
from .sofa import is_sofa, read_source_positions

_BRACKETS = re.compile(r"[(\[]([^)\]]*)[)\]]")
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6}
_TABLE_WORDS = {
    "frequency": {"f", "freq", "frequency", "frequencies", *_HERTZ},
    "imag": {"im", "imag", "imaginary", "reactance"},
    "real": {"re", "real", "resistance", "value", "values", "velocity", "impedance", "v", "z"},
}
# Headers of columns that hold neither a real nor an imaginary part in SI units.
_UNSUPPORTED_WORDS = {"abs", "mag", "magnitude", "phase", "angle", "db", "level", "normalized", "normalised"}
# Words that a header may hold without changing what its column means.
_SI_WORDS = {"m", "s", "pa", "n", "ns", "pas", "kg", "rayl", "rayls", "mks", "si", "per", "in", "part", "of"}
_SI_WORDS |= {"normal", "surface", "specific", "acoustic"}


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", text.lower())


def _columns(sheet: Sheet, role_of: Callable[[str], str | None]) -> dict[str, int]:
    """The column of each role that the header names."""
    found: dict[str, int] = {}
    for column, name in enumerate(sheet.header):
        if (role := role_of(name)) in found:
            sheet.refuse(
                f"has both {sheet.header[found[role]]!r} and {name!r}", f"keep one column for {role}"
            )
        if role is not None:
            found[role] = column
    return found


def _axis(name: str) -> str | None:
    words = _words(_BRACKETS.sub("", name))
    axes = [word for word in words if word in ("x", "y", "z")]
    return axes[0] if len(axes) == 1 and not {"n", "normal", "normals"} & set(words) else None


def _lengths_named(text: str) -> list[float]:
    found = []
    for word in _words(re.sub(r"\bin\s+(?=\w)", "", text.lower())):
        with suppress(BnmError):
            found.append(metres_per(word))
    return found


def _scale(sheet: Sheet, columns: list[int], unit: str | float | None) -> np.ndarray | None:
    """The metres in each column's unit, or None if nothing states it."""
    names = [sheet.header[column] for column in columns] if sheet.header else []
    given, stated = None if unit is None else metres_per(unit), []
    for name in names:
        stated += (own := _lengths_named(name)[-1:])
        if given is None and not own and _BRACKETS.search(name):
            sheet.refuse(f"has an unknown unit in {name!r}", 'give the unit, as unit="mm" (--points-unit mm)')
        if given is not None and own and own[0] != given:
            sheet.refuse(f"has the column {name!r}, and the unit given is {unit!r}", "correct one of them")
    if given is not None:
        return np.array(given)
    if 0 < len(stated) < len(names):
        sheet.refuse("has a unit for only some of its columns", "state it for each, as in x [mm]")
    if not stated and set(_lengths_named(sheet.title)) - {1.0}:
        sheet.refuse("names a unit of length above its columns", 'state it, as unit="mm" (--points-unit mm)')
    return np.array(stated) if stated else None


def _read_nodes(sheet: Sheet, unit: str | float | None) -> np.ndarray:
    """Mesh2HRTF's Nodes.txt: the number of nodes, and then an id and x, y, z in metres for each."""
    first, *rows = sheet.rows
    layout = "a Nodes.txt has the number of nodes, and then an id and x, y, z in each row"
    if not re.fullmatch(r"\d{1,12}", count := first.filled[0], re.ASCII):
        sheet.refuse(f"has only {count[:30]!r}", f"give x, y, z in each row, or note that {layout}", first)
    for row in rows:
        if len(row.filled) != 4:
            sheet.refuse(f"has {len(row.filled)} values", layout, row)
    if len(rows) != int(count):
        fault = f"announces {int(count):,} nodes, and {len(rows):,} follow"
        sheet.refuse(fault, "export it again, or correct the count", first)
    seen = set()
    for row in rows:
        if not (name := row.filled[0]).isdecimal() or name in seen:
            sheet.refuse(f"has the id {name[:30]!r}", "give each node a whole number of its own", row)
        seen.add(name)
    nodes = replace(sheet, rows=[row._replace(cells=row.filled) for row in rows])
    scale = _scale(sheet, [], unit)
    return nodes.numbers([1, 2, 3]) * (1 if scale is None else scale)


def read_points(path: str | PathLike[str], unit: str | float | None) -> tuple[np.ndarray, bool]:
    """The points in metres, and whether their unit was stated."""
    if is_sofa(file := as_path(path)):
        return read_source_positions(file, unit), True
    sheet = read_sheet(file, lambda cells: {"x", "y"} <= set(map(_axis, cells)), "x, y, z")
    if not sheet.header and len(sheet.rows[0].filled) == 1 and any(len(row.filled) > 1 for row in sheet.rows):
        return _read_nodes(sheet, unit), True
    named = _columns(sheet, _axis)
    columns = [named[axis] for axis in sorted(named)] or sheet.number_columns
    if len(columns) not in (2, 3):
        cure = "give x, y, z (x, y in 2D), or name the columns in a header; decimal commas need semicolons"
        sheet.refuse(f"has {len(columns)} numbers in a row", cure)
    scale = _scale(sheet, columns, unit)
    return sheet.numbers(columns) * (1 if scale is None else scale), scale is not None


def load_points(path: str | PathLike[str], unit: str | float | None = None) -> NDArray[np.float64]:
    """Read points from a file.

    Args:
        path: A CSV or other delimited text file with the columns x, y and, in 3D, z, with or without a
            header; Mesh2HRTF's Nodes.txt; or a SOFA file, whose source positions are read.
        unit: The file's unit of length, as a name such as "mm" or in metres. By default it is the one that
            the file declares, as in "x [mm]", or else the metre.

    Returns:
        (N, 3) or (N, 2) coordinates in metres.
    """
    return read_points(path, unit)[0]


def _table_role(name: str) -> str | None:
    words = set(_words(name))
    return next(
        (role for role, own in _TABLE_WORDS.items() if words & own and not words & _UNSUPPORTED_WORDS), None
    )


def load_table(path: str | PathLike[str]) -> Table:
    """Read a `Table` from a text file with the columns frequency, real and, if there is one, imag.

    Args:
        path: A CSV or other delimited text file. Frequencies are in Hz unless the header says kHz or MHz.
            Values are in SI units, for exp(-i omega t).

    Returns:
        The values over frequency, to give to a condition such as `Impedance` or `Velocity`.
    """
    names = "frequency, real and imag"
    sheet = read_sheet(
        as_path(path), lambda cells: {"frequency", "real"} <= set(map(_table_role, cells)), names
    )
    named, columns, hertz = _columns(sheet, _table_role), sheet.number_columns, 1.0
    if named:
        for column in set(columns) - set(named.values()):
            if column < len(sheet.header) and sheet.header[column]:
                sheet.refuse(f"has the column {sheet.header[column]!r}", f"keep only {names}")
        columns = [named[role] for role in ("frequency", "real", "imag") if role in named]
        for column in columns:
            if set(_words(sheet.header[column])).difference(_SI_WORDS, *_TABLE_WORDS.values()):
                cure = f"name the columns {names}, and give them in Hz or kHz and in SI units"
                sheet.refuse(f"has an unknown word or unit in {sheet.header[column]!r}", cure)
        hertz = next((_HERTZ[word] for word in _words(sheet.header[columns[0]]) if word in _HERTZ), 1.0)
    if len(columns) not in (2, 3):
        sheet.refuse(f"has {len(columns)} numbers in a row", f"give {names}; decimal commas need semicolons")
    if (
        hertz == 1
        and {"khz", "mhz"} & set(_words(sheet.title))
        and "hz" not in _words(" ".join(sheet.header))
    ):
        sheet.refuse(
            "names a unit of frequency above its columns", "state it in the header, as frequency [kHz]"
        )
    frequencies, *parts = sheet.numbers(columns).T
    try:
        return Table(hertz * frequencies, np.array([1, 1j])[: len(parts)] @ parts)
    except BnmError as error:
        raise BnmError(f"In {str(sheet.path)!r}: {error}") from None
