"""Nastran bulk data in small, large or free fields. Property ids are the patches."""

import re
from collections.abc import Iterator

import numpy as np

from ..elements import Block, Elements, Malformed, node_indices, tag_groups
from ..file_format import FileFormat
from ..parsing import name_from, not_a_number, plain

# Each card's shape, its corners, and its nodes with those on the edges.
_ELEMENTS = {
    **dict.fromkeys(("CTRIA3", "CTRIAR"), ("triangle", 3, 3)),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CSHEAR"), ("quad", 4, 4)),
    **dict.fromkeys(("CPYRAM", "CPYRA"), ("pyramid", 5, 13)),
    "CTRIA6": ("triangle", 3, 6),
    "CQUAD8": ("quad", 4, 8),
    "CQUAD": ("quad", 4, 9),
    "CTETRA": ("tetra", 4, 10),
    "CPENTA": ("wedge", 6, 15),
    "CHEXA": ("hexahedron", 8, 20),
}
# Preprocessors keep the names of properties in comments.
_NAMES = (
    r'^\$HMNAME\s+(?:PROP|COMP)\s+(\d+)\s*"([^"\n]+)"',
    r"^\$ANSA_NAME_COMMENT;(\d+);P(?:SHELL|SOLID);([^;\n]+);",
    r"^\$ Femap[^\n]* Property (\d+) : ([^\n]+)",
)


def _cards(text: str) -> Iterator[list[str]]:
    """Each card's keyword and fields, with its continuation lines."""
    card: list[str] = []
    for line in text.split("\n"):
        line = line.partition("$")[0].rstrip().expandtabs(8)
        if not line:
            continue
        key = (line.partition(",")[0] if "," in line else line[:8]).strip()
        count = 4 if "*" in key else 8
        if "," in line:
            fields = [field.strip() for field in line.split(",")[1:]]
            fields = fields[:count] if fields[-1][:1] in "+*" and len(fields) == count + 1 else fields
            fields += [""] * (count - len(fields))
        else:
            fields = [line[start : start + 64 // count].strip() for start in range(8, 72, 64 // count)]
        if key[:1] in "+*" and card:
            card += fields
        else:
            if card:
                yield card
            card = [key.rstrip("* ").upper(), *fields]
    if card:
        yield card


def _real(field: str) -> float:
    try:
        return float(field or 0)
    except ValueError:  # Nastran may leave out the E, as in 1.5-3.
        try:
            return float(re.sub(r"(?<=[\d.])(?:[dD]|(?=[-+]))", "e", field.replace(" ", "")))
        except ValueError:
            raise not_a_number(field) from None


def _integer(field: str) -> int:
    try:
        return int(field or 0)
    except ValueError:
        raise not_a_number(field, whole=True) from None


def _to_basic(points: np.ndarray, system: int, systems: dict[int, list[str]], depth: int = 0) -> np.ndarray:
    """Coordinates in the rectangular, cylindrical or spherical `system`, in the basic one."""
    if system == 0:
        return points
    if system not in systems or depth > len(systems):
        raise Malformed(f"coordinate system {system} has no CORD2 card; export in the basic system")
    card = systems[system]
    anchors = np.array([_real(field) for field in (card + [""] * 8)[3:12]]).reshape(3, 3)
    origin, on_z, in_xz = _to_basic(anchors, _integer(card[2]), systems, depth + 1)
    z = on_z - origin
    y = np.cross(z, in_xz - origin)
    if not y.any():
        raise Malformed(f"the three points of coordinate system {system} lie on one line")
    axes = np.array([axis / np.linalg.norm(axis) for axis in (np.cross(y, z), y, z)])
    r, theta, phi = points[:, 0], np.radians(points[:, 1]), np.radians(points[:, 2])
    if card[0] == "CORD2C":
        points = np.column_stack([r * np.cos(theta), r * np.sin(theta), points[:, 2]])
    elif card[0] == "CORD2S":
        across = r * np.sin(theta)
        points = np.column_stack([across * np.cos(phi), across * np.sin(phi), r * np.cos(theta)])
    return origin + points @ axes


def _bulk(text: str) -> tuple[str, bool]:
    """The bulk data, and whether its end is marked."""
    begin = re.search(r"^[ \t]*BEGIN +BULK.*", text, re.MULTILINE | re.IGNORECASE)
    end = re.search(r"^[ \t]*ENDDATA", text, re.MULTILINE | re.IGNORECASE)
    if begin and not end:
        raise Malformed("it has BEGIN BULK but no ENDDATA, so it is cut off")
    bulk = text[begin.end() if begin else 0 : end.start() if end else None]
    if re.search(r"^(INCLUDE\b|BEGIN +SUPER|=)", bulk, re.MULTILINE | re.IGNORECASE):
        raise Malformed("it has INCLUDE, superelement or repeat cards; export the mesh as one plain file")
    return bulk, end is not None


def read(data: bytes) -> Elements:
    data = plain(data)
    bulk, ended = _bulk(data.decode("latin-1"))
    labels, frames, coordinates, properties, default_frame = [], [], [], list[int](), 0
    systems: dict[int, list[str]] = {}
    rows: dict[tuple[str, int], list[list[int]]] = {}
    for card in _cards(bulk):
        if card[0] == "GRID":
            if len(card) < 6:
                raise Malformed(f"GRID {card[1]} lacks its second line, so it is cut off")
            labels.append(_integer(card[1]))
            frames.append(_integer(card[2]) if card[2] else -1)
            coordinates.append([_real(field) for field in card[3:6]])
        elif card[0] in _ELEMENTS:
            shape, corners, most = _ELEMENTS[card[0]]
            nodes = [_integer(field) for field in card[3 : 3 + most]]
            count = sum(map(bool, nodes))
            if (
                count not in (corners, most, 8 if shape == "quad" else 0)
                or not count
                or not all(nodes[:count])
            ):
                raise Malformed(f"{card[0]} {card[1]} lacks some of its nodes")
            rows.setdefault((shape, count), []).append([len(properties), *nodes[:count]])
            properties.append(_integer(card[2]))
        elif card[0] in ("CORD2R", "CORD2C", "CORD2S"):
            systems[_integer(card[1])] = card
        elif card[0] == "GRDSET":
            default_frame = _integer(card[2])
        elif card[0].split()[:1] == ["GRID"] or card[0].split()[:1] in ([key] for key in _ELEMENTS):
            raise Malformed(f"the card {card[0]!r} is neither in columns of 8 nor parted by commas")
    points, frame = np.array(coordinates).reshape(-1, 3), np.where(np.less(frames, 0), default_frame, frames)
    for system in np.unique(frame).tolist():
        points[frame == system] = _to_basic(points[frame == system], system, systems)
    tables = [(shape, np.array(table, np.int64)) for (shape, _), table in rows.items()]
    blocks = [Block(shape, table[:, 1:], table[:, 0], "nastran") for shape, table in tables]
    names = {
        int(n): name_from(name) for p in _NAMES for n, name in re.findall(p.encode(), data, re.MULTILINE)
    }
    groups = tag_groups(np.array(properties, np.int64), np.arange(len(properties)), names)
    unterminated = not ended and not data.endswith(b"\n")
    return Elements(points, node_indices(np.array(labels, np.int64), blocks), groups, unterminated)


FORMATS = (
    FileFormat(
        (".nas", ".bdf", ".fem", ".nastran", ".blk"),
        read,
        signature=rb"(?m)^(GRID[ ,*]|BEGIN BULK)",
        shared_suffixes=(".dat",),
    ),
)
