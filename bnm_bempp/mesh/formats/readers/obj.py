"""Wavefront OBJ. Materials are patches, and so are groups and objects where there are several."""

import re

import numpy as np

from ..elements import Elements, Group, Malformed, polygon_blocks
from ..file_format import FileFormat
from ..parsing import name_from, numbers, plain


def _groups(changes: list[tuple[bytes, bytes, int]], count: int) -> list[Group]:
    """From each (keyword, name, first face), the groups."""
    groups: list[Group] = []
    for keyword in (b"usemtl", b"g", b"o"):
        marks = [(name_from(name), first) for key, name, first in changes if key == keyword]
        spans = [
            Group(name, np.arange(first, stop))
            for (name, first), (_, stop) in zip(marks, [*marks[1:], ("", count)], strict=False)
            if name and stop > first
        ]
        whole_mesh = len({span.name for span in spans}) == 1 and sum(len(s.ids) for s in spans) == count
        if keyword == b"usemtl" or not whole_mesh:
            groups += [span for span in spans if span.name not in {group.name for group in groups}]
    return groups


def read(data: bytes) -> Elements:
    text = plain(data).replace("\N{NO-BREAK SPACE}".encode(), b" ")
    if b"\\" in text:
        text = re.sub(rb"\\\r?\n", b" ", text)
    vertices: list[bytes] = []
    faces: list[bytes] = []
    sizes, seen, changes = [], [], []
    for number, line in enumerate(text.split(b"\n"), 1):
        words = line.split()
        key = words[0].lower() if words else b""
        if key == b"v":
            if len(words) < 4:
                raise Malformed(f"the vertex on line {number} has fewer than three coordinates")
            vertices += words[1:4]
        elif key == b"f":
            words = line.partition(b"#")[0].split() if b"#" in line else words
            faces += words[1:]
            sizes.append(len(words) - 1)
            seen.append(len(vertices) // 3)
        elif key in (b"usemtl", b"g", b"o"):
            changes.append((key, line.strip()[len(key) :], len(sizes)))
        elif key == b"surf":
            raise Malformed("it has free-form surfaces; export it as polygons, or as STEP")
    nodes = numbers(re.sub(rb"/\S*", b"", b" ".join(faces)), int)
    if len(nodes) != len(faces) or not nodes.all():
        raise Malformed("a face has vertex 0 or none, while vertices count from 1")
    nodes = np.where(nodes > 0, nodes - 1, nodes + np.repeat(np.array(seen, int), sizes))
    blocks = polygon_blocks(np.array(sizes, int), nodes)
    points = numbers(b" ".join(vertices)).reshape(-1, 3)
    return Elements(points, blocks, _groups(changes, len(sizes)), unterminated=not text.endswith(b"\n"))


FORMATS = (FileFormat((".obj",), read, signature=rb"(?m)^v +\S+ +\S+ +\S+"),)
