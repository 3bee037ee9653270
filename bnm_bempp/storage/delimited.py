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
from .._base.text import decode

# Numbers with a mark between their thousands, by that mark.
_GROUPED = {
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?", re.ASCII),
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d+)?", re.ASCII),
}
# With both marks, as in 1,250.5, a number itself shows which of them is decimal.
_NUMBER = re.compile(
    r"[-+]?((\d+([.,]\d+|\.)?|[.,]\d+)([eEdD][-+]?\d+)?|[1-9]\d{0,2}((,\d{3})+\.|(\.\d{3})+,)\d+)", re.ASCII
)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
# What follows the # in a spreadsheet's error, such as #DIV/0!, which is no comment.
_SPREADSHEET_ERROR = r"[A-Z/0 ]+[!?]|N/[AD]|NV\b|#+[,;\t]"
_COMMENT = re.compile(rf'\s*"?(#(?!{_SPREADSHEET_ERROR})#*|%+|//|\*+|!)\s*')
# The start of a comment after a number.
_REMARK = re.compile(rf"(?<=[\d.])[ \t]*(?:#(?!{_SPREADSHEET_ERROR})|//|!|[%*]\s*(?=[^\W\d]))")
# A unit in brackets belongs to the word before it.
_WORD = re.compile(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])?')
# A cell that is more likely a damaged number than a label, such as 3mm, [0.5, x=2 or #N/A.
_LIKE_NUMBER = re.compile(
    r"[^\w#*]*(\d|(nan|inf|infinity)$)|.*([=:(\[]\s*-?\d|\d\.\d)|#(N/|NV|[A-Z/0]+[!?])", re.IGNORECASE
)
_UNIT = re.compile(
    r"[(\[]?(-|[kcmuμ]?m|in|ft|[km]?hz|db|deg|rad|rayls?|\w[\w ·*]*/[\w ^]+)[)\]]?", re.IGNORECASE
)
_MARKED_LABEL = re.compile(r'\s*"?([#*!%]\d|\*+\w[\w ]*\*)')  # As in #1 or **front**.
_QUANTITY = re.compile(r"\d\s*[^\W\d]+")  # As in "5 cm from the wall", which states no column's unit.

_SPACED_THOUSANDS = re.compile(r"[-+]?\d{1,3}( \d{3})+([.,]\d+)?")

_MOST_COLUMNS = 3  # Of points, and of tables.
_SEPARATORS = ";\t| ,"
_SAMPLED_LINES = 50  # The separator is judged from the last lines, which are data and not a title.


class Row(NamedTuple):
    line: int
    cells: list[str]
    comment: bool
    text: str = ""  # The line as it was typed.
    remark: str = ""  # A comment after its numbers.

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def numbers(self) -> int:
        return sum(bool(_NUMBER.fullmatch(cell)) for cell in self.cells)


def words_of(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", text.lower())


def read_lines(path: Path, wanted: str) -> list[str]:
    """The lines of a text file, without invisible characters. `wanted` is the cure in a refusal."""
    try:
        text = decode(path.read_bytes())
    except OSError as error:
        raise BnmError(f"Cannot read {str(path)!r}: {error.strerror}; give {wanted}.") from None
    if "\0\0" in text or text.startswith(("ÿþ", "þÿ")):
        raise BnmError(f"{str(path)!r} is not text, or is cut off; give {wanted}.")
    lines = re.split(r"\r*\n|\r", re.sub("[\0\ufeff\u200b\x1a]", "", text))
    return ["" if line.startswith("```") else line for line in lines]  # The fence of a pasted code block.


def _unquoted(cell: str) -> str:
    """A quote at the end alone stays, since it stands for inches or feet."""
    cell = cell.strip(" \t")
    return cell.strip(" \t\"'") if cell.startswith(("'", '"')) else cell


def _split(line: str, separator: str) -> list[str]:
    cells = (
        _WORD.findall(line)
        if separator == " "
        else next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    )
    return [_unquoted(cell) for cell in cells]


def _row(number: int, line: str, separator: str) -> Row:
    if comment := _COMMENT.match(line):
        return Row(number, _split(line[comment.end() :], separator), True, line)
    for remark in _REMARK.finditer(line):
        row = Row(number, _split(line[: remark.start()], separator), False, line, line[remark.end() :])
        if row.numbers > 1 and _NUMBER.fullmatch(row.cells[-1]):
            return row
    return Row(number, _split(line, separator), False, line)


def _separator(lines: list[str]) -> str:
    """The separator that gives the most numbers. A comma may be a decimal mark, so any other is preferred."""
    typed = [line for line in lines if re.search(r"\d", line)]
    sample = ([line for line in typed if not _COMMENT.match(line)] or typed)[-_SAMPLED_LINES:]
    rows = {mark: [_row(0, line.strip(), mark) for line in sample] for mark in _SEPARATORS}
    with_numbers = sum(any(row.numbers > 1 for row in same) for same in zip(*rows.values(), strict=True))
    counts = {mark: sum(row.numbers for row in own) for mark, own in rows.items()}
    for mark in ";\t|":
        parted = sum(len(row.cells) > 1 and row.numbers > 0 for row in rows[mark])
        if 2 * parted > with_numbers and (
            mark != "\t" or counts[mark] >= counts[" "] or not _is_also_spaced(rows[mark])
        ):
            return mark
    return max(" ,", key=counts.__getitem__)


def _is_also_spaced(rows: list[Row]) -> bool:
    """Whether some cells hold several numbers between spaces, none of which can be a mark of thousands."""
    spaced = [
        cell
        for row in rows
        for cell in row.cells
        if " " in cell and all(map(_NUMBER.fullmatch, cell.split()))
    ]
    return bool(spaced) and not any(_SPACED_THOUSANDS.fullmatch(cell) for cell in spaced)


def _thousands_mark(cells: list[str]) -> str | None:
    """The mark between thousands, if a number with both marks shows it and no other contradicts that."""
    if not any("," in cell and "." in cell for cell in cells):
        return None
    for mark, pattern in _GROUPED.items():
        if all(pattern.fullmatch(cell) for cell in cells if mark in cell):
            return mark
    return None


@dataclass(frozen=True)
class Sheet:
    """A parsed file. `header` is empty if the file has none. `title` is its other text, comments included."""

    path: Path
    separator: str
    title: str
    header: list[str]
    rows: list[Row]

    def refuse(self, fault: str, cure: str, row: Row | None = None) -> NoReturn:
        raise BnmError(f"{f'Line {row.line} of ' if row else ''}{str(self.path)!r} {fault}; {cure}.")

    @property
    def number_columns(self) -> list[int]:
        """The columns that hold a number in any row. The others are labels.

        Short of three, a column of cells such as "3 mm" or "-900j" counts too, so that it is not lost unseen.
        """
        plain, like = (
            sorted({i for row in self.rows for i, cell in enumerate(row.cells) if test(cell)})
            for test in (_NUMBER.fullmatch, _LIKE_NUMBER.match)
        )
        return plain if len(plain) >= _MOST_COLUMNS else like

    @property
    def labels(self) -> dict[int, list[str]]:
        """The cells of each column that has text and no numbers."""
        width = max(len(row.cells) for row in self.rows)
        numeric = self.number_columns
        columns = {i: [row.cells[i] if i < len(row.cells) else "" for row in self.rows] for i in range(width)}
        return {i: cells for i, cells in columns.items() if i not in numeric and any(cells)}

    def named(self, role_of: Callable[[str], str | None]) -> dict[str, int]:
        """The column of each role that the header names."""
        found: dict[str, int] = {}
        for column, name in enumerate(self.header):
            if (role := role_of(name)) in found:
                self.refuse(
                    f"has both {self.header[found[role]]!r} and {name!r}", f"keep one column for {role}"
                )
            if role is not None:
                found[role] = column
        return found

    def numbers(self, columns: list[int]) -> np.ndarray:
        """The numbers in these columns: (rows, columns)."""
        width = max(len(self.header), len(self.rows[0].cells))
        found = []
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
        if (mark := _thousands_mark([cell for cell, _ in found])) is None:
            self._check_decimal_mark(found)
        else:
            found = [(cell.replace(mark, ""), row) for cell, row in found]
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


def _is_data(row: Row) -> bool:
    """Whether a row begins with a number or is mostly numbers. So a mistyped row is not taken for a title."""
    if row.comment or (row.numbers == 1 and len(words_of(row.text)) > 1):  # As in "2 way box".
        return False
    if _SPACED_THOUSANDS.fullmatch(row.filled[0]):
        return True
    return bool(_NUMBER.fullmatch(row.filled[0])) or row.numbers >= max(2, len(row.filled) / 2)


def _with_numbered_labels(rows: list[Row], separator: str) -> list[Row]:
    """Where a column of names comes first, "#1" is one of them, and opens no comment."""
    data = [row for row in rows if _is_data(row)]
    if not data or any(_NUMBER.fullmatch(row.cells[0]) for row in data):
        return rows
    shape = len(data[-1].filled), data[-1].numbers
    for index, row in enumerate(rows):
        if row.comment and _MARKED_LABEL.match(row.text):
            whole = Row(row.line, _split(row.text, separator), False, row.text)
            if (len(whole.filled), whole.numbers) == shape:
                rows[index] = whole
    return rows


def _header(
    above: list[Row], separator: str, is_header: Callable[[list[str]], bool]
) -> tuple[int, list[str]]:
    """The header's index among the rows `above` the data, and its cells, which are none if there is none.

    A header in a comment may have another separator than the data.
    """
    for at in reversed(range(len(above))):
        if is_header(above[at].cells):
            return at, above[at].cells
    if above and above[-1].comment:
        for mark in _SEPARATORS.replace(separator, ""):
            if len(cells := _row(0, above[-1].text, mark).cells) <= _MOST_COLUMNS and is_header(cells):
                return len(above) - 1, cells
    return len(above), []


def _is_units(row: Row, header: list[str]) -> bool:
    if row.comment:
        return len(row.cells) == len(header) and all(map(_UNIT.fullmatch, row.filled))
    return not row.numbers


def read_sheet(
    path: Path,
    is_header: Callable[[list[str]], bool],
    names: str,
    is_harmless: Callable[[list[str]], bool] = lambda cells: False,
) -> Sheet:
    """Parse a file into its title, header and rows.

    `names` says, for an error message, what a header may call the columns. A line above the data with a word
    for each column may be a header that we do not know, and is refused unless it `is_harmless`.
    """
    lines = read_lines(path, "a text file, such as CSV")
    lines = [unicodedata.normalize("NFKC", line).replace("\u2212", "-") for line in lines]
    try:
        separator = _separator(lines)
        rows = [_row(number, line, separator) for number, line in enumerate(lines, 1)]
        rows = _with_numbered_labels([row for row in rows if row.filled], separator)
        start = next((i for i, row in enumerate(rows) if _is_data(row)), len(rows))
        at, header = _header(rows[:start], separator, is_header)
    except csv.Error as error:
        raise BnmError(f"{str(path)!r} is not a table ({error}); save it as CSV.") from None
    below = rows[at + bool(header) :]
    if header and below and _is_units(below[0], header):
        units = below.pop(0).cells + [""] * len(header)
        header = [
            f"{name} [{unit.strip('[]()')}]" if unit else name
            for name, unit in zip(header, units, strict=False)
        ]
    remarks = (_QUANTITY.sub("", row.text if row.comment else row.remark) for row in below)
    title = " ".join([*(row.text for row in rows[:at]), *filter(None, remarks)])
    sheet = Sheet(path, separator, title, header, [row for row in below if not row.comment])
    if not sheet.rows:
        sheet.refuse("holds no rows of numbers", f"give the columns {names}")
    if header:
        return sheet
    first = sheet.rows[0]
    for row in rows[:start]:
        is_prose = row.comment and separator == " " and row is not rows[start - 1]
        if len(row.filled) == len(first.filled) and not is_prose and not is_harmless(row.filled):
            cure = f"name them {names} if that is what they hold, or else convert them; remove a mere title"
            sheet.refuse(f"has the columns {', '.join(map(repr, row.filled))}", cure, row)
    if len(sheet.rows) > 1 and first.filled in (["0", "1"], ["0", "1", "2"]):
        fault = (
            f"is {', '.join(first.filled)}, which may be data or the columns' numbers, as pandas writes them"
        )
        sheet.refuse(fault, f"put the header {names} above it, or in its place", first)
    return sheet
