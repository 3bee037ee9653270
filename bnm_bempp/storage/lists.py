"""Read lists of points, with their unit of length."""

import re
from contextlib import suppress
from dataclasses import replace
from os import PathLike

import numpy as np
from numpy.typing import NDArray

from .._base.errors import BnmError, argument
from .._base.files import as_path
from ..mesh.arguments import metres_per
from .delimited import Sheet, read_sheet, words_of
from .sofa import is_sofa, read_source_positions

_BRACKETS = re.compile(r"[(\[]([^)\]]*)[)\]]")
# The labels of a spreadsheet's last row, which is no point.
_SUMMARIES = {"total", "totals", "grand total", "sum", "summe", "mean", "average"}
# A column's name may hold these words beside its axis and its unit. Any other word may be a unit.
_PLAIN_WORDS = {
    *("x", "y", "z", "axis", "value", "global", "centre", "center", "of", "the"),
    *("pos", "position", "positions", "coord", "coords", "coordinate", "coordinates", "loc", "location"),
    *("p", "pt", "point", "points", "node", "vertex", "mic", "microphone", "receiver", "source", "sensor"),
}
# Signs that a title or a label states a unit which `metres_per` does not know.
_OTHER_UNIT = re.compile(
    r"\b(units?|einheit|unité|mils?|thou|zoll|pouces?|pulgadas?|pollici|мм|см|mms|cms)\b"
    r"|mill?[ií]m[eè]t|[cz]ent[ií]m[eè]t|миллим|сантим|дюйм|毫米|厘米|英寸|单位|単位|ミリ"
)
_STATE_UNIT = "state the unit, as " + argument("unit", '"mm"')
# A sign or a factor in a column's name, as in -x, x [0.1 mm], x*1000 or x_10mm.
_FACTOR = re.compile(r"^-|[(\[][^)\]]*\d|[*/×·]\s*\d|\d\s*\^|10|\d\.\d")


def _axis(name: str) -> str | None:
    words = words_of(_BRACKETS.sub("", name))
    axes = [word for word in words if word in ("x", "y", "z")]
    return axes[0] if len(axes) == 1 and not {"n", "normal", "normals"} & set(words) else None


def _lengths_named(text: str) -> list[float]:
    found = []
    for word in words_of(re.sub(r"\bin\s+(?=[\w(\[])", "", text.lower().replace("_", " "))):
        with suppress(BnmError):
            found.append(metres_per(word))
    return found


def _has_unknown_words(name: str) -> bool:
    """Whether a column's name with no known unit holds more than its axis and harmless words."""
    unknown = (word for word in words_of(name) if word not in _PLAIN_WORDS and not _lengths_named(word))
    return any(unknown) or bool(re.search(r"[^\w\s/,.:-]|\d\d", name))


def _check_no_hidden_unit(sheet: Sheet, columns: list[int]) -> None:
    """Refuse a file that would be read in metres, although some text in it may state another unit."""
    lengths = set(_lengths_named(sheet.title))
    if lengths - {1.0} or (not lengths and _OTHER_UNIT.search(sheet.title.lower())):
        sheet.refuse("names a unit of length in a title or a comment", _STATE_UNIT)
    for column, cells in sheet.labels.items():
        is_named = column < len(sheet.header) and sheet.header[column]
        is_repeated = len(set(cells)) == 1 and (len(cells) > 1 or column < max(columns))
        if not is_named and column - 1 in columns and (is_repeated or _OTHER_UNIT.search(cells[0].lower())):
            sheet.refuse(f"has {cells[0][:30]!r} after its numbers, which may be a unit", _STATE_UNIT)


def _row_units(sheet: Sheet) -> np.ndarray | None:
    """(rows, 1) the metres in each row's unit, if a column states that."""
    found = None
    for column, cells in sheet.labels.items():
        name = set(words_of(sheet.header[column])) if column < len(sheet.header) else set()
        lengths = [_lengths_named(cell) if len(words_of(cell)) == 1 else [] for cell in cells]
        if name & {"unit", "units"} or all(own for own, cell in zip(lengths, cells, strict=True) if cell):
            for own, cell, row in zip(lengths, cells, sheet.rows, strict=True):
                if not own or re.search(r"\d", cell):
                    sheet.refuse(f"has the unit {cell[:30]!r}", "give each row one, such as mm", row)
            if found is not None and (found != lengths).any():
                sheet.refuse("has several units in a row", "state them in the header, as x [mm]")
            found = np.array(lengths)
    return found


def _scale(sheet: Sheet, columns: list[int], unit: str | float | None) -> np.ndarray | None:
    """The metres in each number's unit, or None if nothing states it."""
    by_row = _row_units(sheet)
    by_column = _column_units(sheet, columns, unit)
    if by_row is None:
        if by_column is None:
            _check_no_hidden_unit(sheet, columns)
        return by_column
    if by_column is not None and (by_row != by_column).any():
        sheet.refuse("has a column of units against its header or the unit given", "correct one of them")
    return by_row


def _column_units(sheet: Sheet, columns: list[int], unit: str | float | None) -> np.ndarray | None:
    """The metres in each column's unit, from the caller or the header."""
    names = [sheet.header[column] for column in columns] if sheet.header else []
    given = None if unit is None else metres_per(unit)
    stated = []
    for name in names:
        if _FACTOR.search(name):
            sheet.refuse(f"has a sign or a factor in {name!r}", "work it into the numbers, and write x [mm]")
        own = _lengths_named(name)[-1:]
        stated += own
        if given is None and (_has_unknown_words(name) if not own else len(set(_lengths_named(name))) > 1):
            sheet.refuse(f"has an unknown unit or word in {name!r}", _STATE_UNIT)
        if given is not None and own and own[0] != given:
            sheet.refuse(f"has the column {name!r}, and the unit given is {unit!r}", "correct one of them")
    if given is not None:
        return np.array(given)
    if 0 < len(stated) < len(names):
        sheet.refuse("has a unit for only some of its columns", "state it for each, as in x [mm]")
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
    named = sheet.named(_axis)
    columns = [named[axis] for axis in sorted(named)] or sheet.number_columns
    if len(columns) not in (2, 3):
        cure = "give x, y, z (x, y in 2D), or name the columns in a header; decimal commas need semicolons"
        sheet.refuse(f"has {len(columns)} numbers in a row", cure)
    if len(sheet.rows) > 1 and (
        found := _SUMMARIES & {cell.lower().strip(":") for cell in sheet.rows[-1].cells}
    ):
        sheet.refuse(
            f"is named {min(found)!r}", "remove that row, or rename it if it is a point", sheet.rows[-1]
        )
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
