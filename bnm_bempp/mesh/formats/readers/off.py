"""Geomview's OFF, with or without colours and normals."""

import re

import numpy as np

from ..elements import Block, Elements, FileFormat, Malformed, polygon_blocks
from ..parsing import CUT_OFF, as_integers, numbers, plain, record_tables, require_enough_data

_KEYWORD = re.compile(rb"(ST)?(C)?(N)?(4)?(n)?(?i:OFF)")
_COUNTS = re.compile(rb"\s*(\d+)\s+(\d+)(?:[ \t]+\d+|\s+\d+[ \t\r]*(?=\n))?")


def _blocks(sizes: np.ndarray, nodes: np.ndarray) -> list[Block]:
    """Polygons. A face of one or two corners is a point or a line."""
    if not len(sizes) or sizes.min() >= 3:
        return polygon_blocks(sizes, nodes)
    lines = nodes[np.repeat(sizes == 2, sizes)].reshape(-1, 2)
    faces = polygon_blocks(sizes[sizes > 2], nodes[np.repeat(sizes > 2, sizes)])
    return faces or [Block("line", lines, np.arange(len(lines)))]


def _binary(body: bytes) -> Elements:
    words = np.frombuffer(body, ">i4", len(body) // 4)
    points, faces = words[:2].tolist()
    require_enough_data(points, 3, len(words) - 3, "points")

    def layout(start: int) -> tuple[int, list[int]]:
        corners = int(words[start])
        if not 0 <= corners < len(words) - start - 1 or words[start + corners + 1] < 0:
            raise Malformed(CUT_OFF)
        return corners + 2 + int(words[start + corners + 1]), [0, corners + 1]

    tables = list(record_tables(words, 3 + 3 * points, faces, layout))
    sizes = np.concatenate([table[:, 0] for table in tables]).astype(int)
    nodes = np.concatenate([table[:, 1 : 1 + table[0, 0]].ravel() for table in tables]).astype(int)
    return Elements(words[3 : 3 + 3 * points].view(">f4").reshape(-1, 3), _blocks(sizes, nodes))


def _are_bare_triangles(lines: list[bytes], points: int, width: int) -> bool:
    """Whether no line has room for colours or normals. Such a file is read faster word by word."""
    spaces = np.fromiter((line.strip().count(b" ") for line in lines), int, len(lines))
    are_triangles = all(line.startswith(b"3 ") for line in lines[points:])
    return bool(are_triangles and (spaces[:points] == width - 1).all() and (spaces[points:] == 3).all())


def _by_lines(lines: list[bytes], points: int, width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Coordinates, and the sizes and nodes of faces. Colours and normals may end each line."""
    coordinates = numbers(b" ".join(word for line in lines[:points] for word in line.split()[:width]))
    sizes = numbers(b" ".join(line.split(None, 1)[0] for line in lines[points:]), int)
    corners = zip(lines[points:], sizes.tolist(), strict=True)
    nodes = numbers(b" ".join(word for line, size in corners for word in line.split()[1 : size + 1]), int)
    if len(coordinates) != width * points or len(nodes) != sizes.sum():
        raise Malformed("one of its lines is too short, so it is cut off or damaged")
    return coordinates, sizes, nodes


def _by_words(body: bytes, points: int, faces: int, width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The same from a file without colours or normals, whose lines may break anywhere."""
    values = numbers(body)
    require_enough_data(points, width, len(values), "points")
    rest = as_integers(values[width * points :])
    tables = list(record_tables(rest, 0, faces, lambda start: (1 + int(rest[start]), [0])))
    if sum(table.size for table in tables) < len(rest):
        raise Malformed("it holds more than its header announces")
    sizes, nodes = ([rest[:0], *(table[:, part].ravel() for table in tables)] for part in (0, slice(1, None)))
    return values[: width * points], np.concatenate(sizes), np.concatenate(nodes)


def read(data: bytes) -> Elements:
    data = plain(data)
    if binary := re.match(rb"(\w*OFF) +BINARY *\r?\n", data):
        if binary[1] != b"OFF":
            raise Malformed(f"binary {binary[1].decode()} is not read; save it as text")
        return _binary(data[binary.end() :])
    text = re.sub(rb"#[^\n]*", b"", data).lstrip()
    keyword = _KEYWORD.match(text)  # It may be left out.
    start = keyword.end() if keyword else 0
    width = 3
    if keyword and keyword[5] and (stated := re.compile(rb"\s+([23])\s").match(text, start)):
        start, width = stated.end(), int(stated[1])
    elif keyword and keyword[5]:
        raise Malformed("it is nOFF in other than two or three dimensions; export a surface in 3D")
    if keyword and keyword[4]:
        raise Malformed("its homogeneous coordinates (4OFF) are not read; save it as plain OFF")
    if (counts := _COUNTS.match(text, start)) is None:
        raise Malformed("it does not start with 'OFF' and the numbers of points and faces")
    points, faces, body = int(counts[1]), int(counts[2]), text[counts.end() :]
    lines = [line for line in body.split(b"\n") if line.strip()]
    if len(lines) == points + faces and (b"\t" in body or not _are_bare_triangles(lines, points, width)):
        coordinates, sizes, nodes = _by_lines(lines, points, width)
    else:
        coordinates, sizes, nodes = _by_words(body, points, faces, width)
    return Elements(coordinates.reshape(-1, width), _blocks(sizes, nodes))


FORMATS = (FileFormat((".off",), read, signature=rb"\A\s*C?N?OFF\s"),)
