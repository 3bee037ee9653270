"""Columns of numbers in a text file, as people and spreadsheets save them."""

import csv
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from .._base.errors import BnmError
from ..mesh.formats.parsing import name_from, plain

_NUMBER = re.compile(r"[-+]?(\d+([.,]\d+|\.)?|[.,]\d+)([eEdD][-+]?\d+)?", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_SPREADSHEET_ERROR = r"[A-Z/0 ]+[!?]|N/[AD]|NV\b|#+[,;\t]"  # After a #, as in #DIV/0!, which is no comment.
_COMMENT = re.compile(rf'\s*"?(#(?!{_SPREADSHEET_ERROR})#*|%+|//|\*+|!)\s*')
_WORD = re.compile(
    r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])?'
)  # A unit in brackets belongs to the word before it.

_SAMPLED_LINES = 50  # The separator is judged from the last lines, which are data and not a title.


class Row(NamedTuple):
    line: int
    cells: list[str]
    comment: bool

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def numbers(self) -> int:
        return sum(bool(_NUMBER.fullmatch(cell)) for cell in self.cells)


def _lines(path: Path) -> list[str]:
    try:
        data = plain(path.read_bytes())
    except OSError as error:
        raise BnmError(
            f"Cannot read {str(path)!r}: {error.strerror}; give the path of a text file."
        ) from None
    if data[:2] in (b"\xff\xfe", b"\xfe\xff") or b"\0" in data:
        raise BnmError(f"{str(path)!r} is not text, or is cut off; save it as CSV.")
    text = unicodedata.normalize("NFKC", name_from(b"." + data + b".")[1:-1])
    return re.split(r"\r*\n|\r", re.sub("[\ufeff\u200b\x1a]", "", text).replace("\u2212", "-"))


def _split(line: str, separator: str) -> list[str]:
    cells = (
        _WORD.findall(line)
        if separator == " "
        else next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    )
    return [cell.strip(" \t\"'") for cell in cells]


def _separator(lines: list[str]) -> str:
    sample = [line.strip() for line in lines if re.search(r"\d", line) and not _COMMENT.match(line)][
        -_SAMPLED_LINES:
    ]
    for separator in ";\t|":
        if 2 * sum(separator in line for line in sample) > len(sample):
            return separator
    return max(" ,", key=lambda mark: sum(Row(0, _split(line, mark), False).numbers for line in sample))


@dataclass(frozen=True)
class Sheet:
    """A parsed file. `header` is empty if the file has none. `title` is all the text above it."""

    path: Path
    separator: str
    title: str
    header: list[str]
    rows: list[Row]

    def refuse(self, fault: str, cure: str, row: Row | None = None) -> NoReturn:
        raise BnmError(f"{f'Line {row.line} of ' if row else ''}{str(self.path)!r} {fault}; {cure}.")

    @property
    def number_columns(self) -> list[int]:
        """The columns that hold a number in any row. The others are labels."""
        return sorted({i for row in self.rows for i, cell in enumerate(row.cells) if _NUMBER.fullmatch(cell)})

    def numbers(self, columns: list[int]) -> np.ndarray:
        """The numbers in these columns: (rows, columns)."""
        width, found = max(len(self.header), len(self.rows[0].cells)), []
        for row in self.rows:
            if any(row.cells[len(self.header) or width :]):
                cure = "give every row the same columns, and with decimal commas separate them by semicolons"
                self.refuse("has more values than the first row", cure, row)
            for column in columns:
                cell = row.cells[column] if column < len(row.cells) else ""
                if not _NUMBER.fullmatch(cell):
                    what = f"has {cell[:30]!r}" if cell else "has nothing"
                    self.refuse(f"{what} in column {column + 1}", "give a plain number, such as 1234.5", row)
                found.append((cell, row))
        self._check_decimal_mark(found)
        values = np.array([float(re.sub("[dD]", "e", cell.replace(",", "."))) for cell, _ in found])
        if not np.isfinite(values).all():
            self.refuse("has a number that is too large", "correct it", found[np.isinf(values).argmax()][1])
        return values.reshape(len(self.rows), -1)

    def _check_decimal_mark(self, found: list[tuple[str, Row]]) -> None:
        points, commas = ([entry for entry in found if mark in entry[0]] for mark in ".,")
        if points and commas:
            fault = f"has {commas[0][0]}, and line {points[0][1].line} has {points[0][0]}"
            self.refuse(fault, "use one decimal mark, and none between thousands", commas[0][1])
        ambiguous = commas or (points if self.separator == ";" else [])
        if ambiguous and all(_MAYBE_THOUSANDS.fullmatch(cell) for cell, _ in ambiguous):
            cell, row = ambiguous[0]
            fault = f"has {cell}, whose mark may be decimal or may separate thousands"
            self.refuse(fault, f"write {cell}0 or {re.sub('[.,]', '', cell)}", row)


def read_sheet(path: Path, is_header: Callable[[list[str]], bool], names: str) -> Sheet:
    """`names` says, for an error message, what a header may call the columns."""
    lines = _lines(path)
    try:
        separator = _separator(lines)
        rows = [
            Row(number, _split(line[comment.end() :] if comment else line, separator), bool(comment))
            for number, line in enumerate(lines, 1)
            for comment in [_COMMENT.match(line)]
        ]
    except csv.Error as error:
        raise BnmError(f"{str(path)!r} is not a table ({error}); save it as CSV.") from None
    rows = [row for row in rows if row.filled]
    # Data begin at a row that opens with a number or is mostly numbers, so a mistyped row is no title.
    is_data = (
        not row.comment
        and (bool(_NUMBER.fullmatch(row.filled[0])) or row.numbers >= max(2, len(row.filled) / 2))
        for row in rows
    )
    start = next((i for i, found in enumerate(is_data) if found), len(rows))
    at = next((i for i in reversed(range(start)) if is_header(rows[i].cells)), start)
    header, below = (rows[at].cells, rows[at + 1 :]) if at < start else ([], rows[start:])
    if header and below and not below[0].numbers and not below[0].comment:  # A row of units.
        units = below.pop(0).cells + [""] * len(header)
        header = [
            f"{name} [{unit.strip('[]()')}]" if unit else name
            for name, unit in zip(header, units, strict=False)
        ]
    title = " ".join(cell for row in rows[:at] for cell in row.cells)
    sheet = Sheet(path, separator, title, header, [row for row in below if not row.comment])
    if not sheet.rows:
        sheet.refuse("holds no rows of numbers", f"give the columns {names}")
    for row in [] if header else rows[:start]:
        # Text with a word for each column is a header that we do not know, and its order may be any.
        if len(row.filled) == len(sheet.rows[0].filled) and not (
            row.comment and separator == " " and row is not rows[start - 1]
        ):
            sheet.refuse(f"has the columns {', '.join(map(repr, row.filled))}", f"name them {names}", row)
    return sheet
