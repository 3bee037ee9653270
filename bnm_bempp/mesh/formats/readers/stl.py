"""STL, ASCII and binary. Where there are several solids, they are the patches."""

import re

import numpy as np

from ...geometry.topology import first_equal, renumber
from ..elements import Block, Elements, FileFormat, Group, Malformed
from ..parsing import name_from, numbers, plain, require_enough_data

_HEADER = 84  # Bytes: 80 of free text, and the number of triangles.
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])


def _announced(data: bytes) -> int:
    return int.from_bytes(data[_HEADER - 4 : _HEADER], "little")


def is_binary(data: bytes) -> bool:
    """Whether the length fits the count. The first word proves nothing: binary files say "solid" too."""
    return len(data) == _HEADER + _FACET.itemsize * _announced(data)


def _binary(data: bytes) -> np.ndarray:
    if len(data) < _HEADER:
        raise Malformed("it is shorter than the header of an STL file")
    count = _announced(data)
    require_enough_data(count, _FACET.itemsize, len(data) - _HEADER, "triangles")
    if len(data) - _HEADER >= (count + 1) * _FACET.itemsize and any(
        data[_HEADER + count * _FACET.itemsize :]
    ):
        raise Malformed(f"it holds more than the {count:,} triangles that it announces")
    return np.frombuffer(data, _FACET, count, _HEADER)["corners"].reshape(-1, 3)


def _solids(text: bytes) -> list[tuple[str, np.ndarray]]:
    solids = list[tuple[str, np.ndarray]]()
    lower = text.lower()
    position = 0
    while True:
        start = lower.find(b"solid", position)
        if b"vertex" in lower[position : start if start >= 0 else None]:
            raise Malformed("it has facets outside its solids")
        if start < 0:
            return solids
        body = lower.find(b"\n", start)
        end = re.compile(rb"end ?solid[^\n]*").search(lower, max(body, start))
        if end is None or body < 0:
            raise Malformed("its last solid has no endsolid, so it is cut off")
        rows = re.compile(rb"vertex(\s+\S+\s+\S+\s+\S+)").findall(lower, body, end.start())
        if len(rows) != 3 * lower.count(b"loop", body, end.start()) / 2:
            raise Malformed("a facet does not have three vertices")
        solids.append((name_from(text[start + 5 : body]), numbers(b"".join(rows)).reshape(-1, 3)))
        position = end.end()


def read(data: bytes) -> Elements:
    text = b"" if is_binary(data) else plain(data)
    if text[:1000].lstrip()[:5].lower() == b"solid" and b"\0" not in text[:1000]:
        solids = [solid for solid in _solids(text) if len(solid[1])]
    else:
        solids = [("", _binary(data))]
    with np.errstate(invalid="ignore"):
        corners = np.concatenate([np.empty((0, 3)), *(corners for _, corners in solids)])
    distinct, index = renumber(first_equal(corners))
    ids = np.arange(len(corners) // 3)
    parts = np.split(ids, np.cumsum([len(corners) // 3 for _, corners in solids])[:-1])
    groups = [
        Group(solids[i][0] or str(i + 1), part, i + 1) for i, part in enumerate(parts) if len(parts) > 1
    ]
    return Elements(corners[distinct], [Block("triangle", index.reshape(-1, 3), ids)], groups)


def _has_binary_facets(data: bytes) -> bool:
    return len(data) > _HEADER and is_binary(data)


FORMATS = (
    FileFormat((".stl",), read, signature=rb"\A\s*solid[^\n]*\n\s*facet", recognises=_has_binary_facets),
)
