"""The syntax of Nastran: bulk data, cards in small, large or free fields, and coordinate systems."""

import re
from collections.abc import Iterator
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ....geometry.topology import members
from ...elements import Malformed
from ...parsing import NotRead, axes_from, from_cylindrical, from_spherical, not_a_number, shown

# The name of a card, its fields with their blanks, and the number of its first line.
Card = tuple[str, list[str], int]

_SMALL = itemgetter(*(slice(start, start + 8) for start in range(8, 72, 8)))
_LARGE = itemgetter(*(slice(start, start + 16) for start in range(8, 72, 16)))
_MESH_CARD = r"(?:GRID|CTRIA\w|CQUAD\w?|CTETRA|CPENTA|CHEXA|CPYRAM?|CORD\d\w)\*?"
_INDENTED = re.compile(rf"\s+{_MESH_CARD}(?:\s+[-+.\d]\S*){{4}}", re.IGNORECASE)
_STATEMENT = re.compile(r"\n[ \t]*(BEGIN\b|ENDDATA|INCLUDE)([^\n$]*)", re.IGNORECASE)
# A continuation mark in free fields. On a line that is not full, it must not look like a number.
_TENTH_FIELD, _EARLY_MARK = re.compile(r"[+*A-Za-z][^.(]*"), re.compile(r"[+*]([A-Za-z_].*)?")
# A line that ends in a comma runs on into a line that starts with a number.
_RUN_ON = re.compile(r", *\n *[-.\d](?=[^\s,]* *(?:[,$\n]|\Z))(?:[^\n$]*, *\n *[-.\d])*[^\n]*")
_REPEATS = "its cards that repeat others with = or * are not read; write each card out in full"


SYSTEM_CARDS = frozenset(f"CORD{by}{kind}" for by in "12" for kind in "RCS")


def bulk_data(text: str) -> tuple[list[str], int, bool]:
    """The lines of the bulk data, the number of the first, and whether their end is marked."""
    text = "\n" + text
    statements = [(found[1].upper(), found[2].strip(), found) for found in _STATEMENT.finditer(text)]
    begin = next((at for key, rest, at in statements if key == "BEGIN" and rest.upper()[:4] == "BULK"), None)
    start = begin.start() if begin else 0
    end = None
    for key, rest, at in statements:
        if key == "ENDDATA" and at.start() >= start:
            end = at.start()
            break
        if key == "INCLUDE" and at.start() >= start:
            raise NotRead(
                f"its INCLUDE of {shown(rest.strip(chr(39)))} is not read; replace that statement by the "
                "cards of that file, without their BEGIN BULK and ENDDATA"
            )
        if key == "BEGIN" and rest.upper() != "BULK":
            raise NotRead(
                f"its section {shown('BEGIN ' + rest)} is not read; export the model as one plain section "
                "of bulk data"
            )
    # Gmsh writes ENDDATA without BEGIN BULK, and pyNastran often does the opposite.
    if end is None and (begin or text.startswith("\n$ Created by Gmsh")) and "$pyNastran" not in text[:start]:
        raise Malformed(
            "it has no ENDDATA, so it is probably cut off; copy it again or, if it is whole, add that line"
        )
    if not begin and (control := re.search(r"\n[ \t]*CEND\b", text[:end], re.IGNORECASE)):
        if end is None:
            raise Malformed("it has CEND but neither BEGIN BULK nor ENDDATA, so it is cut off")
        start = control.start()
    for outside, place in ((text[:start], "before BEGIN BULK"), (text[end or len(text) :], "after ENDDATA")):
        if re.search(rf"\n{_MESH_CARD}[ \t,]+\d", outside, re.IGNORECASE):
            raise NotRead(
                f"it has nodes or elements {place}, which Nastran leaves out; delete them if they are no "
                "part of the model, or else move them into the bulk data"
            )
    start = text.find("\n", start + 1) if start or begin else 0
    bulk = _RUN_ON.sub(_as_one_line, text[start + 1 : end])
    return bulk.split("\n"), text.count("\n", 0, start + 1), end is not None


def _as_one_line(run: re.Match[str]) -> str:
    """Lines that run on, joined. Empty lines follow, so that later ones keep their numbers."""
    before = run.string[run.string.rfind("\n", 0, run.start()) + 1 : run.start()]
    return run[0] if "$" in before else run[0].replace("\n", "") + "\n" * run[0].count("\n")


def _free_fields(line: str, count: int) -> tuple[list[str], str]:
    """The fields of a line with commas, filled up to whole lines of `count`, and its continuation mark."""
    fields = line.split(",")[1:]
    mark = ""
    while len(fields) > count and not fields[-1].strip():
        fields.pop()
    last = fields[-1].strip()
    if (_TENTH_FIELD if len(fields) == count + 1 else _EARLY_MARK).fullmatch(last):
        mark = fields.pop().strip()
    return fields + [""] * (-len(fields) % count if fields else count), mark


def cards_of(lines: list[str], first_line: int, ended: bool) -> Iterator[Card]:
    """Each card with its continuations, which follow it or else bear the mark of its tenth field."""
    name = ""
    start = 0
    mark = ""
    fields: list[str] = []
    waiting: dict[str, Card] = {}
    for number, line in enumerate(lines, first_line):
        if "$" in line:
            line = line.partition("$")[0]
        if "\t" in line:
            line = line.expandtabs(8)
        if "," in line and " " not in (key := line[: line.index(",")].strip()):
            if key.isdigit() and line[:8].isspace():  # Its first field is blank, so this is its second.
                key = ""
                line = "," + line
            more, new_mark = _free_fields(line, 4 if "*" in key else 8)
        else:
            key, new_mark = line[:8].strip(), line[72:80].strip()
            more = list(_LARGE(line) if "*" in key else _SMALL(line))
        if key and key[0] not in "+*":
            if key[0] == "#" or key[:2] == "//":  # The comments of OptiStruct.
                continue
            if key[0] == "=":
                raise NotRead(_REPEATS)
            card: Card = (key.rstrip("* ").upper(), more, number)
        elif not key and not line.strip():
            continue
        elif key[1:].strip() in waiting and key[1:].strip() != mark[1:].strip():
            card = waiting.pop(key[1:].strip())
            card[1].extend(more)
        else:
            if not key and _INDENTED.match(line):
                raise Malformed(f"the card on line {number} is indented; start it in column 1")
            fields += more
            mark = new_mark
            continue
        if name and len(mark) > 1 and mark[0] in "+*" and mark[1:].strip() not in waiting:
            waiting[mark[1:].strip()] = (name, fields, start)
        elif name:
            yield name, fields, start
        (name, fields, start) = card
        mark = new_mark
    if mark[:1] in ("+", "*") and not ended and re.fullmatch(_MESH_CARD, name) and fields[-1].strip():
        raise Malformed(f"its last card, {name}, lacks its continuation, so it is cut off")
    yield from waiting.values()
    if name:
        yield name, fields, start


def _unreadable(field: str, whole: bool) -> Malformed:
    return NotRead(_REPEATS) if field[:1] in "=*" else not_a_number(field, whole)


def real(field: str) -> float:
    """A real field. It may be blank for 0, and may leave out the E or have a D for it: 1.5-3, 1.5D-3."""
    try:
        return float(field)
    except ValueError:
        field = field.strip()
    if not field:
        return 0.0
    parts = re.fullmatch(r"([-+]?(?:\d+\.\d*|\.\d+|\d+)) *(?:[dDeE] *([-+]?)|([-+])) *(\d+)", field)
    if parts is None:
        raise _unreadable(field, whole=False)
    return float(f"{parts[1]}e{parts[2] or parts[3] or ''}{parts[4]}")


def integer(field: str, blank: int = 0) -> int:
    try:
        return int(field)
    except ValueError:
        if field.strip():
            raise _unreadable(field.strip(), whole=True) from None
        return blank


class System(NamedTuple):
    """A system of `kind` R, C or S. Its origin, a point on its z axis and one in its xz plane are the three
    `grids`, or else the `anchors`, which are given in the system `reference`."""

    kind: str
    grids: tuple[int, ...] = ()
    reference: int = 0
    anchors: tuple[float, ...] = ()


def systems_on(name: str, fields: list[str]) -> list[tuple[int, System]]:
    """The systems that a card defines, with their ids. A CORD1 card may have two."""
    if name[4] == "1":
        rows = [[integer(field) for field in fields[start : start + 4]] for start in (0, 4)]
        return [(row[0], System(name[5], tuple(row[1:]))) for row in rows if any(row)]
    if len(fields) < 11:
        raise Malformed(f"{name} {fields[0].strip()} lacks its continuation, so it is cut off or damaged")
    return [(integer(fields[0]), System(name[5], (), integer(fields[1]), tuple(map(real, fields[2:11]))))]


def _placed(points: np.ndarray, kind: str, origin: np.ndarray, axes: np.ndarray) -> np.ndarray:
    if kind == "C":
        points = from_cylindrical(points)
    elif kind == "S":  # Radius, the angle from the z axis, and the azimuth.
        points = from_spherical(points[:, 0], points[:, 2], 90 - points[:, 1])
    return origin + points @ axes


def to_basic(
    labels: np.ndarray, points: np.ndarray, given_in: np.ndarray, systems: dict[int, System]
) -> None:
    """Turn `points`, each `given_in` some system, into the basic one."""
    if not given_in.any():
        return
    frames = {0: ("R", np.zeros(3), np.eye(3))}
    as_given = points.copy()
    row_of = dict(zip(labels.tolist(), range(len(labels)), strict=True))
    for same in members(given_in):
        chain = dict.fromkeys([int(given_in[same[0]])])  # Each system in it waits for the next.
        while chain:
            number = next(reversed(chain))
            if number in frames:
                del chain[number]
                continue
            if number not in systems:
                raise NotRead(
                    f"coordinate system {number} has no CORD1 or CORD2 card; "
                    "export the nodes in the basic system"
                )
            system = systems[number]
            if missing := [grid for grid in system.grids if grid not in row_of]:
                raise Malformed(f"coordinate system {number} uses GRID {missing[0]}, which is not defined")
            rows = [row_of[grid] for grid in system.grids]
            anchors = as_given[rows] if rows else np.reshape(system.anchors, (3, 3))
            needs = given_in[rows].tolist() if rows else [system.reference] * 3
            if unknown := [need for need in needs if need not in frames]:
                if unknown[0] in chain:
                    raise Malformed(f"coordinate system {number} is defined through itself")
                chain[unknown[0]] = None
                continue
            origin, on_z, in_xz = (_placed(anchors[i : i + 1], *frames[needs[i]])[0] for i in range(3))
            z, x, y = axes_from(on_z - origin, in_xz - origin, f"coordinate system {number}")
            frames[number] = (system.kind, origin, np.array([x, y, z]))
        points[same] = _placed(as_given[same], *frames[int(given_in[same[0]])])
