"""The sections of an Ansys Fluent file: lists in parentheses, which start with a number for their kind."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..elements import Block, Elements, FileFormat, Group, Malformed, node_indices
from ..parsing import CUT_OFF, name_from, not_a_number, numbers, plain, record_tables, require_enough_data

_OPENING = re.compile(rb"\s*\(\s*(\d{1,5})")
_HEADER = re.compile(rb"\s*\(([^()]*)\)\s*(\()?")
_BINARY_END = re.compile(rb"End of Binary Section\s*\d+\s*\)")
# Parentheses count unless they are in a string, or are Scheme's characters #\( and #\).
_TOKEN = re.compile(rb'"(?:[^"\\\n]|\\.)*"|#\\.|[()]')
# A comment is free text. Its quotes and parentheses may be unbalanced if it keeps to one line.
_COMMENT = re.compile(rb'\s*"[^\n]*"\s*\)[ \t\r]*(?:\n|\Z)')


_DIMENSION = 2
_NODES = 10
_CELLS = 12
_FACES = 13
_ZONES = (39, 45)
_UNREAD = {58: "a cell tree", 59: "a face tree", 61: "non-conformal interfaces"}
_INTERIOR = 2  # The condition of faces that only lie between cells.
_COUNTED = (0, 5)  # The types of face zones in which each face starts with its number of nodes.
# meshio writes no faces, but lists the nodes of cells of these types.
_CELL_SHAPES = {
    **{1: ("triangle", 3), 2: ("tetra", 4), 3: ("quad", 4)},
    **{4: ("hexahedron", 8), 5: ("pyramid", 5), 6: ("wedge", 6)},
}


class Section(NamedTuple):
    """The `kind`, the words of the `header` and the `body`. `precision` is 0 for text, 2 or 3 for binary."""

    kind: int
    precision: int
    header: list[bytes]
    body: bytes


def _closing(data: bytes, start: int, kind: int) -> int:
    """Where the list ends that is open at `start`."""
    depth = 1
    for token in _TOKEN.finditer(data, start):
        depth += (token[0] == b"(") - (token[0] == b")")
        if not depth:
            return token.end()
    raise Malformed(f"its section {kind} has no end, so it is cut off")


def _unpadded(body: bytes) -> bytes:
    """Binary data, which is whole words of four bytes, without line feeds round it."""
    spare = len(body) % 4
    lead = int(spare == 2 or (spare == 1 and not body.endswith(b"\n")))
    return body[lead : lead + len(body) - spare]


def sections(data: bytes) -> Iterator[Section]:
    position = 0
    while opening := _OPENING.match(data, position):
        (precision, kind) = divmod(int(opening[1]), 1000)
        start = opening.end()
        if precision:
            if (marker := _BINARY_END.search(data, start)) is None:
                raise Malformed(f"its section {int(opening[1])} has no end, so it is cut off")
            end, position = marker.start(), marker.end()
        elif kind in (0, 1) and (comment := _COMMENT.match(data, start)) and comment[0].count(b'"') < 3:
            end = position = comment.end()
        else:
            position = _closing(data, start, kind)
            end = position - 1
        header = _HEADER.match(data, start, end)
        if header is None:
            yield Section(kind, precision, data[start:end].split(), b"")
        else:
            body = data[header.end() : data.rfind(b")", header.end(), end)] if header[2] else b""
            yield Section(kind, precision, header[1].split(), _unpadded(body) if precision else body)
    if rest := data[position:].strip(b" \t\r\n\0"):
        raise Malformed(f"{name_from(rest[:30])!r} stands where a section should start")


def hexadecimal(words: list[bytes]) -> np.ndarray:
    try:
        return np.fromiter((int(word, 16) for word in words), np.int64, len(words))
    except ValueError:
        raise not_a_number(next(w for w in words if not re.fullmatch(rb"[\da-fA-F]+", w)), True) from None


def integers(section: Section, size: int = 4) -> np.ndarray:
    """The body's whole numbers, which have `size` bytes if they are binary."""
    if section.precision:
        return np.frombuffer(section.body, f"<i{size}", len(section.body) // size).astype(np.int64)
    return hexadecimal(section.body.split())


def _header(section: Section) -> tuple[int, int, int, int, int]:
    """The zone, the first index, the count, the condition and the type. Zone 0 only announces a total."""
    if len(section.header) < 3:
        raise Malformed(f"its section {section.kind} has a damaged header")
    if section.precision not in (0, 2, 3):
        raise Malformed(f"its section {section.precision}0{section.kind} is not read; save it as ASCII")
    zone, first, last, condition, kind = [*hexadecimal(section.header).tolist(), 0, 0][:5]
    return zone, first, last - first + 1, condition, kind


def _nodes(found: list[Section], dim: int) -> tuple[np.ndarray, np.ndarray]:
    labels, points = [np.empty(0, np.int64)], [np.empty((0, dim))]
    for section in found:
        _, first, count, _, width = _header(section)
        width = width or dim
        size = 4 * (section.precision - 1)
        values = np.frombuffer(section.body, f"<f{size}") if section.precision else numbers(section.body)
        require_enough_data(count, width, len(values), "nodes")
        if len(values) > count * width or width < dim:
            raise Malformed(f"it holds other than the {count:,} nodes in {dim}D that it announces")
        labels.append(first + np.arange(count))
        points.append(values.reshape(count, width)[:, :dim])
    return np.concatenate(labels), np.concatenate(points)


def _face_tables(section: Section) -> list[np.ndarray]:
    """For each size of face, rows of its nodes and its two cells."""
    (*_, count, _, kind), values = _header(section), integers(section)
    require_enough_data(count, 4, len(values), "faces")
    skipped = int(kind in _COUNTED)

    def layout(start: int) -> tuple[int, list[int]]:
        if (corners := int(values[start]) if skipped else kind) < 2:
            raise Malformed("a face has fewer than two nodes")
        return skipped + corners + 2, [0] * skipped

    by_width: dict[int, list[np.ndarray]] = {}
    for table in record_tables(values, 0, count, layout):
        by_width.setdefault(table.shape[1], []).append(table[:, skipped:])
    if sum(width * len(table) for width, same in by_width.items() for table in same) < len(values):
        raise Malformed(f"it holds more than the {count:,} faces that it announces")
    return [np.vstack(same) for same in by_width.values()]


def _names(found: list[Section], zones: set[int]) -> dict[int, str]:
    """The zones' names. Their ids are decimal here, though some programs keep to hexadecimal."""
    rows = [section.header for section in found if section.kind in _ZONES and len(section.header) > 2]
    words = [row[0] for row in rows]
    ids = [int(word) if word.isdigit() else -1 for word in words]
    if len(zones & set(other := hexadecimal(words).tolist())) > len(zones & set(ids)):
        ids = other
    return {zone: name_from(row[2]) for zone, row in zip(ids, rows, strict=True)}


def _solid_of(cells: np.ndarray, zones: list[Section]) -> np.ndarray:
    """The place in `zones` of each cell's zone; one more for a cell in none, and -1 for the outside."""
    solids = np.where(cells > 0, len(zones), -1)
    for index, (_, first, count, *_) in enumerate(map(_header, zones)):
        solids[(cells >= max(first, 1)) & (cells < first + count)] = index
    return solids


def _from_faces(faces: list[Section], cells: list[Section], dim: int) -> tuple[list[Block], list[Group]]:
    blocks = []
    count = len(cells) + 1
    groups = [Group("", np.array([index]), _header(zone)[0]) for index, zone in enumerate(cells)]
    for section in faces:
        (zone, _, _, condition, _) = _header(section)
        start = count
        for table in _face_tables(section):
            nodes, solids = table[:, :-2], _solid_of(table[:, -2:], cells)
            if (nodes.shape[1] == 2) != (dim == 2):
                raise Malformed(f"it is {dim}D, but has faces of {nodes.shape[1]} nodes")
            if condition == _INTERIOR and (solids >= 0).any():
                parting = solids[:, 0] != solids[:, 1]
                nodes, solids = nodes[parting], solids[parting]
            # The nodes turn towards the first cell in 3D, and have it on their left in 2D.
            outward = nodes[:, ::-1] if dim == 3 else nodes
            for own, rows in zip(solids.T, (outward, outward[:, ::-1]), strict=True):
                blocks.append(Block("sides", rows[own >= 0], own[own >= 0]))
            blocks.append(Block("polygon" if dim == 3 else "line", nodes, count + np.arange(len(nodes))))
            count += len(nodes)
        groups.append(Group("", np.arange(start, count), zone))
    return blocks, groups


def _from_cells(cells: list[Section]) -> list[Block]:
    blocks = []
    start = 0
    for section in cells:
        *_, count, _, kind = _header(section)
        if kind not in _CELL_SHAPES or not section.body:
            raise Malformed("it has cells but no faces, so it is cut off")
        (shape, width) = _CELL_SHAPES[kind]
        nodes = integers(section, 4 * (section.precision - 1))
        if len(nodes) != count * width:
            raise Malformed(CUT_OFF)
        blocks.append(Block(shape, nodes.reshape(count, width), start + np.arange(count)))
        start += count
    return blocks


def _zones(found: list[Section], kind: int) -> list[Section]:
    return [section for section in found if section.kind == kind and _header(section)[0]]


def _require_all(found: list[Section], kind: int, noun: str) -> None:
    headers = [_header(section) for section in found if section.kind == kind]
    total = max((count for zone, _, count, *_ in headers if not zone), default=0)
    require_enough_data(total, 1, sum(count for zone, _, count, *_ in headers if zone), noun)


def read(data: bytes) -> Elements:
    found = list(sections(plain(data)))
    if unread := next((_UNREAD[s.kind] for s in found if s.kind in _UNREAD and s.body.strip()), None):
        raise Malformed(f"it has {unread}, which is not read; export a conforming mesh, or its surface")
    nodes, cells, faces = (_zones(found, kind) for kind in (_NODES, _CELLS, _FACES))
    stated = [int(s.header[0]) for s in found if s.kind == _DIMENSION and s.header]
    dim = (stated or [_header(section)[4] for section in nodes] or [3])[0]
    if dim not in (2, 3):
        raise Malformed("it does not say whether it is 2D or 3D")
    _require_all(found, _NODES, "nodes")
    _require_all(found, _FACES, "faces")
    labels, points = _nodes(nodes, dim)
    blocks, groups = _from_faces(faces, cells, dim) if faces else (_from_cells(cells), [])
    names = _names(found, {group.number or 0 for group in groups})
    groups = [group._replace(name=names.get(group.number or 0) or str(group.number)) for group in groups]
    return Elements(points, node_indices(labels, blocks), groups)


FORMATS = (FileFormat((".cas",), read, signature=rb"\A\s*\(\s*\d+[\s(\"]", shared_suffixes=(".msh",)),)
