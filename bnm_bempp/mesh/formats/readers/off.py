"""Geomview's OFF, with or without colours and normals."""

import re

import numpy as np

from ..elements import Elements, Malformed, polygon_blocks
from ..file_format import FileFormat
from ..parsing import CUT_OFF, numbers, plain, record_tables, require_enough_data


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
    return Elements(words[3 : 3 + 3 * points].view(">f4").reshape(-1, 3), polygon_blocks(sizes, nodes))


def read(data: bytes) -> Elements:
    data = plain(data)
    if binary := re.match(rb"OFF +BINARY *\r?\n", data):
        return _binary(data[binary.end() :])
    text = re.sub(rb"#[^\n]*", b"", data).lstrip()
    header = re.match(rb"(?:ST)?C?N?OFF\s*(\d+)\s+(\d+)[^\n]*\n", text, re.IGNORECASE)
    if header is None:
        raise Malformed("it does not start with 'OFF' and the numbers of points and faces")
    points, faces = int(header[1]), int(header[2])
    lines = [line for line in text[header.end() :].split(b"\n") if line.strip()]
    require_enough_data(points + faces, 1, len(lines), "points and faces")
    if len(lines) > points + faces:
        raise Malformed("it holds more than its header announces")
    coordinates = numbers(b" ".join(word for line in lines[:points] for word in line.split()[:3]))
    sizes = numbers(b" ".join(line.split(None, 1)[0] for line in lines[points:]), int)
    corners = zip(lines[points:], sizes.tolist(), strict=True)
    nodes = numbers(b" ".join(word for line, size in corners for word in line.split()[1 : size + 1]), int)
    if len(coordinates) != 3 * points or len(nodes) != sizes.sum():
        raise Malformed("one of its lines is too short, so it is cut off or damaged")
    return Elements(coordinates.reshape(-1, 3), polygon_blocks(sizes, nodes))


FORMATS = (FileFormat((".off",), read, signature=rb"\A\s*C?N?OFF\s"),)
