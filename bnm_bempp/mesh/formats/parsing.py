"""Text, numbers and tables, for all the readers.

Abaqus, Nastran and OBJ files are decks: text that need not mark its end.
"""

import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import PurePath

import numpy as np

from ..._base.text import decode
from .elements import Elements, Malformed

CUT_OFF = "it ends before all that its header announces, so it is cut off or damaged"

_STARTS_IN_ASCII = re.compile(rb"[\t-~]{2}")
_LONE_ZERO = re.compile(r"(?<!\0)\0(?!\0)")
_CHUNK = 2**18  # Bytes that are split at a time, since a list of words takes many times their memory.
_SPACE = re.compile(rb"\s|\Z")


_ZIP, _GZIP = b"PK\3\4", b"\x1f\x8b"
_GZIP_WINDOW = 16 + zlib.MAX_WBITS


_BLANK_RUN = bytes(64)  # A lone zero byte may end a name, but so many are what a failed copy leaves.
_INVISIBLE = {0xA0: " ", 0x200B: "", 0xFEFF: ""}  # Spaces that do not break, or have no width.
_ON_ONE_LINE = 1e-12  # The sine of an angle that is only rounding.


def plain(data: bytes) -> bytes:
    """Bytes that a reader can parse: its keywords and numbers in ASCII, and lines that end in line feeds.

    A file that starts in ASCII is such already, and may go on in binary, so it is not decoded.
    """
    if not _STARTS_IN_ASCII.match(data):
        data = _LONE_ZERO.sub("", decode(data)).lstrip("\N{ZERO WIDTH NO-BREAK SPACE}").encode()
    head = data[:4096]
    if b"\r" in head and b"\0" not in head and b"\n" not in data:
        data = data.replace(b"\r", b"\n")
    return data


def name_from(raw: bytes) -> str:
    """A name or a keyword of a file. Most are ASCII, and a file may hold millions."""
    return (raw.decode() if raw.isascii() else decode(raw)).strip()


def not_a_number(word: bytes | str, whole: bool = False) -> Malformed:
    text = (name_from(word) if isinstance(word, bytes) else word)[:30]
    hint = " (decimals need a point)" if re.fullmatch(r"[-+]?\d*,\d+(e.*)?", text, re.IGNORECASE) else ""
    return Malformed(f"{text!r} stands where a {'whole ' * whole}number should{hint}")


def numbers(text: bytes, kind: type = float) -> np.ndarray:
    """All the numbers in `text`, which holds nothing else. `kind` is `float` or `int`."""
    found: list[np.ndarray] = [np.empty(0, kind)]
    start = 0
    while start < len(text):
        space = _SPACE.search(text, min(start + _CHUNK, len(text)))
        stop = space.end() if space else len(text)
        words = text[start:stop].split()
        start = stop
        try:
            found.append(np.fromiter(map(kind, words), kind, len(words)))
        except (ValueError, OverflowError):
            for word in words:
                try:
                    np.array(kind(word), kind)
                except OverflowError:
                    raise Malformed(f"the number {name_from(word)[:30]} is too large") from None
                except ValueError:
                    raise not_a_number(word, kind is int) from None
    return np.concatenate(found)


def as_integers(values: np.ndarray) -> np.ndarray:
    """`values` as int64, if they are whole numbers."""
    if (
        values.dtype.kind == "f"
        and not (is_whole := (np.abs(values) < 2**53) & (values == np.rint(values))).all()
    ):
        raise not_a_number(str(values[~is_whole][0]), whole=True)
    return values.astype(np.int64)


def require_enough_data(count: int, each: int, left: int, noun: str) -> None:
    """Refuse a claim of `count` items of at least `each` units where only `left` units are left."""
    if count < 0 or count * each > left:
        raise Malformed(f"it announces {count:,} {noun}, more than it holds, so it is cut off or damaged")


def record_tables(
    data: np.ndarray, start: int, count: int, layout: Callable[[int], tuple[int, Sequence[int]]]
) -> Iterator[np.ndarray]:
    """Split `count` records of varying width, from `data[start:]`, into tables of equal ones.

    `layout(position)` gives the width of the record there, and the columns that decide that width.
    """
    window = 16
    while count > 0:
        width, keys = layout(start) if start < len(data) else (0, ())
        rows = min(count, window, (len(data) - start) // width) if width > 0 else 0
        if rows == 0:
            raise Malformed(CUT_OFF)
        table = data[start : start + rows * width].reshape(rows, width)
        differs = (table[:, keys] != table[0, keys]).any(axis=1)
        rows = max(1, int(differs.argmax())) if differs.any() else rows
        yield table[:rows]
        start, count, window = start + rows * width, count - rows, 4 * rows


def counted_rows(count: int, body: bytes, noun: str) -> list[list[bytes]]:
    """The words of each line that has any. There must be `count` such lines."""
    rows = [words for line in body.split(b"\n") if (words := line.split())]
    require_enough_data(count, 1, len(rows), noun)
    if len(rows) > count:
        raise Malformed(f"it holds more than the {count:,} {noun} that it announces")
    return rows


def leading_columns(rows: list[list[bytes]], width: int, kind: type) -> np.ndarray:
    """The first `width` numbers of each row."""
    values = numbers(b" ".join(word for row in rows for word in row[:width]), kind)
    if len(values) != width * len(rows):
        raise Malformed("one of its lines is too short, so it is cut off or damaged")
    return values.reshape(-1, width)


def packed_names(name: str, data: bytes) -> list[str]:
    """The names of the files in a ZIP or gzip archive of this name; none if it is no such archive."""
    if data.startswith(_GZIP):
        return [name, PurePath(name).stem]
    if not data.startswith(_ZIP):
        return []
    try:
        return zipfile.ZipFile(io.BytesIO(data)).namelist()
    except (zipfile.BadZipFile, ValueError, OSError, NotImplementedError):
        return []


def packed_head(data: bytes, length: int) -> bytes:
    """The start of what a gzip file holds; empty for any other file."""
    try:
        return zlib.decompressobj(_GZIP_WINDOW).decompress(data, length)
    except zlib.error:
        return b""


class NotRead(Malformed):
    """A file that may be sound uses something that is not read. The message names it, and a cure."""


def _clean(data: bytes) -> bytes:
    """UTF-8 with line feeds, without the invisible characters that editors leave."""
    if b"\0" in data[:4] and len(data) % 2:
        raise Malformed("it stops in the middle of a character, so it is cut off, damaged or not text")
    text = plain(data)
    if b"\0" in text:
        if _BLANK_RUN in text:
            raise Malformed("it has a run of zero bytes, so it is cut off, damaged or not text")
        text = text.replace(b"\0", b"")
    if b"\r" in text:
        text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not text.isascii():
        text = decode(text).translate(_INVISIBLE).encode()
    return text.rstrip(b"\x1a")  # The end mark of DOS.


@np.errstate(invalid="ignore", over="ignore")  # Points that are not finite are refused later.
def read_deck(data: bytes, parse: Callable[[bytes], Elements]) -> Elements:
    """`parse` the text of `data`. A fault that lies in an unfinished last line is put down to a cut."""
    text = _clean(data)
    try:
        return parse(text)
    except NotRead:
        raise
    except Malformed as error:
        whole_lines = text[: text.rfind(b"\n") + 1]
        if len(whole_lines) in (0, len(text)) or "cut off" in str(error):
            raise
        try:
            parse(whole_lines)
        except Malformed as other:
            if str(other) == str(error):
                raise
        raise Malformed(f"it stops in mid-line, where {error}, so it is probably cut off") from None


def last_line(text: bytes) -> bytes:
    """What follows the last line break."""
    return text[text.rfind(b"\n") + 1 :]


def may_stop_in_label(text: bytes, largest: int) -> bool:
    """Whether `text` stops in a number that could be the start of a longer label, up to the `largest`."""
    found = re.search(rb"[ \t,-](\d{1,18})\Z", text[-20:])
    return found is not None and 0 < 10 * int(found[1]) <= largest


def shown(text: bytes | str) -> str:
    """The start of a file's word or line, in quotes, for a message."""
    text = text.decode(errors="replace") if isinstance(text, bytes) else text
    return repr(re.sub(r"\s+", " ", text[:200].strip())[:60])


def distinct(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """The integers of all `arrays`, sorted, once each."""
    values = np.sort(np.concatenate([np.empty(0, np.int64), *arrays]))
    return values[np.append(True, values[1:] != values[:-1])[: len(values)]]


def claim_name(taken: dict[str, np.ndarray], name: str, ids: np.ndarray, suffix: str) -> str:
    """Enter `ids` in `taken` under `name`, with `suffix` added if other elements have that name."""
    while name in taken and not np.array_equal(taken[name], ids):
        name += suffix
    taken[name] = ids
    return name


def axes_from(first: np.ndarray, in_plane: np.ndarray, what: str) -> np.ndarray:
    """Right-handed unit axes, as rows: one along `first`, the next on the side of `in_plane`."""
    with np.errstate(all="ignore"):
        first, in_plane = first / np.linalg.norm(first), in_plane / np.linalg.norm(in_plane)
        normal = np.cross(first, in_plane)
    if not np.linalg.norm(normal) > _ON_ONE_LINE:
        raise Malformed(f"the points of {what} lie on one line")
    normal /= np.linalg.norm(normal)
    return np.array([first, np.cross(normal, first), normal])


def from_cylindrical(points: np.ndarray) -> np.ndarray:
    """Rows of radius, azimuth in degrees and height, as x, y and z."""
    radius, azimuth = points[:, 0], np.radians(points[:, 1])
    return np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth), points[:, 2]])


def from_spherical(radius: np.ndarray, azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
    """Rows of x, y and z. The angles are in degrees, and the elevation is from the plane z = 0."""
    across, height = radius * np.cos(np.radians(elevation)), radius * np.sin(np.radians(elevation))
    return from_cylindrical(np.column_stack([across, azimuth, height]))
