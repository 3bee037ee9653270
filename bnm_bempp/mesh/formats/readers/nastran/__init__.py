"""Nastran and OptiStruct bulk data. Properties, HyperMesh's components and element sets are the patches.

Preprocessors write the names of those in comments.
"""

import re
from bisect import bisect_left
from collections.abc import Iterable
from functools import partial

import numpy as np

from ....._base.errors import warn
from ....geometry.topology import first_equal, members
from ...elements import CORNERS, Block, Elements, FileFormat, Group, Malformed, edges_of, node_indices
from ...parsing import NotRead, claim_name, distinct, may_stop_in_label, name_from, read_deck, shown
from .cards import SYSTEM_CARDS, Card, System, bulk_data, cards_of, integer, real, systems_on, to_basic

BLANK = -1  # A field that is left empty, where that differs from 0.
_CORNERS = CORNERS | {"line": 2, "triangle": 3, "quad": 4}
# Each card's shape, and its nodes with those on the edges. All start with an id and a property.
_ELEMENTS = {
    name: (shape, most)
    for shape, most, names in (
        ("line", 2, "CBAR CBEAM CROD CTUBE"),
        ("triangle", 3, "CTRIA3 CTRIAR CTRIA1 CTRIA2 CTRMEM CTRPLT CPLSTN3 CPLSTS3"),
        ("triangle", 6, "CTRIA6 CPLSTN6 CPLSTS6"),
        ("quad", 4, "CQUAD4 CQUADR CSHEAR CQUAD1 CQUAD2 CQDMEM CQDPLT CPLSTN4 CPLSTS4 CAABSF"),
        ("quad", 8, "CQUAD8 CPLSTN8 CPLSTS8"),
        ("quad", 9, "CQUAD CQUAD9"),
        ("tetra", 10, "CTETRA"),
        ("pyramid", 13, "CPYRAM CPYRA"),
        ("wedge", 15, "CPENTA"),
        ("hexahedron", 20, "CHEXA"),
    )
    for name in names.split()
}
# Gmsh puts the nodes on faces into these cards too, and then all nodes follow its own order.
_GMSH_NODES = {"pyramid": 14, "wedge": 18, "hexahedron": 27}
# The name of every element starts with C. These have no area, or only lie on other elements.
_WITHOUT_AREA = re.compile(
    r"C(?:ELAS|DAMP|MASS|ONM|BUSH|GAP|VISC|ONROD|BEND|BEAM3|WELD|FAST|SEAM|HBDY|AERO|ACINF|BEAR|MOTOR).*|PLOTEL"
)
_NO_ELEMENTS = re.compile(
    r"C(?:ORD|SET|ONV|ONT|ONCTL|LOAD|REEP|Y|AMPB|MS|BARAO|SSCHD|SLOT|ONNECT|OUPLE|OHESIV|DSMETH|END|ASE|OMBWLD).*"
)
_AXISYMMETRIC = re.compile(r"C(?:TRIAX|TRAX|QUADX|TAXI|QAXI|CONEAX|TRAPAX|AXIF|FLUID).*")
# These define, copy or move nodes, or bring in a superelement.
_OTHER_GEOMETRY = re.compile(
    r"GRID[BFSG]|EGRID|RINGAX|SE(?:BULK|LOC|MPLN)|INSTNCE|RELOC|MD(?:MOVE|MIR\d|LOC)"
)
_PROPERTY = re.compile(r"P(?:SHELL|COMP.?|SHEAR|L?SOLID|L?PLANE|AABSF|BAR.?|BEAM.?|ROD|TUBE)")


_PROPERTY_NAMES = (
    rb'\$HMNAME +PROPS? +(\d+) *"([^"\n]+)"',
    rb"\$ANSA_NAME;(\d+);P(?:SHELL|SOLID|COMP|SHEAR)\w*;(?:~\n\$)?([^;\n]+)",
    rb"\$ANSA_NAME_COMMENT;(\d+);P(?:SHELL|SOLID|COMP|SHEAR)\w*;((?:[^;\n]|\n\$(?!ANSA))+);",
    rb"\$ Femap[^\n:]{0,80} Property (\d+) : ([^\n]+)",
)
_PATRAN_REGION = rb"\$ Elements and Element Properties for region *:([^\n]*)"  # Before the property's card.
_COMPONENT = rb'\$HMNAME +COMPS? +(\d+) *"([^"\n]*)"(?: +(\d+) *")?'  # Its id, its name, and its property.
_MOVED = rb"\$HMMOVE +(\d+)[^\n]*((?:\n\$ [ \d]*(?:THRU[ \d]*)*(?=\n|\Z))*)"  # A component and its elements.
_CURRENT_COMPONENT = rb"\$HMCOMP +ID +(\d+)"  # Before the cards of its elements.
_SET_NAME = rb'\$HMSET +(\d+) +\d+ *"([^"\n]+)"'
_NONE = -1
_FIELD = 8  # Columns.


class Bulk:
    """What the cards say. Elements are numbered in the order of `element_ids`, `properties` and `lines`."""

    def __init__(self, cards: Iterable[Card], ended: bool) -> None:
        self.element_ids: list[int] = []
        self.properties: list[int] = []
        self.lines: list[int] = []
        self.property_lines: dict[int, int] = {}  # The line of each property's card.
        self.sets: list[Card] = []
        self.has_other_elements = False
        self._grids: list[int] = []  # For each, its label and its system.
        self._coordinates: list[float] = []
        self._default_system = 0
        self._systems: dict[int, System] = {}
        self._nodes: dict[tuple[str, int], list[int]] = {}  # For each element, its number and its nodes.
        self._skipped: set[str] = set()
        name = ""
        fields = list[str]()
        for card in cards:
            name, fields, line = card
            try:
                if name == "GRID":
                    self._add_grid(fields)
                elif name in _ELEMENTS:
                    self._add_element(name, fields, line)
                elif name not in self._skipped:
                    self._add_other(card)
            except NotRead:
                raise
            except Malformed as error:
                raise Malformed(f"in the card on line {line}, {error}") from None
        self.ends_with_element = name in _ELEMENTS and not ended
        is_bare = name and not ended and not "".join(fields).strip()
        if is_bare and any(full.startswith(name) for full in (*_ELEMENTS, "GRID")):
            raise Malformed("it stops in the name of a card, so it is cut off")
        if self.ends_with_element:
            shape, most = _ELEMENTS[name]
            if _CORNERS[shape] < len(fields) - 2 < most and fields[-1].strip():
                raise Malformed(f"its last card, {name}, lacks some of its nodes, so it is cut off")

    def _add_grid(self, fields: list[str]) -> None:
        if len(fields) < 5:
            raise Malformed("GRID* lacks its second line, so it is cut off or damaged")
        self._grids += integer(fields[0]), integer(fields[1]) if fields[1].strip() else BLANK
        self._coordinates += real(fields[2]), real(fields[3]), real(fields[4])

    def _add_element(self, name: str, fields: list[str], line: int) -> None:
        shape, most = _ELEMENTS[name]
        if shape in _GMSH_NODES and "".join(fields[2 + most :]).strip():
            most = _GMSH_NODES[shape]
        try:
            label, owner, *nodes = map(int, fields[: 2 + most])
        except ValueError:
            label, owner = integer(fields[0]), integer(fields[1], BLANK)
            nodes = [integer(field) if field.strip() else 0 for field in fields[2 : 2 + most]]
        corners = _CORNERS[shape]
        if len(nodes) < most or 0 in nodes:
            if name == "CAABSF" and not any(nodes[2:]):  # It has from one to four nodes.
                return
            if name == "CAABSF" and not any(nodes[3:]):
                shape = "triangle"
                corners = 3
            if len(nodes) < corners or 0 in nodes[:corners]:
                raise Malformed(f"{name} {label} lacks some of its nodes, so the file is cut off or damaged")
            count = min(most, 8 if shape == "quad" else most) if any(nodes[corners:]) else corners
            count = 9 if shape == "quad" and any(nodes[8:]) else count
            nodes = (nodes + [0] * most)[:count]
        rows = self._nodes.setdefault((shape, len(nodes)), [])
        rows.append(len(self.lines))
        rows += nodes
        self.element_ids.append(label)
        self.properties.append(owner)
        self.lines.append(line)

    def _add_other(self, card: Card) -> None:
        name, fields, line = card
        word = re.split(r"[\s;*]", name)[0]
        if name in SYSTEM_CARDS:
            for number, system in systems_on(name, fields):
                if self._systems.setdefault(number, system) != system:
                    raise Malformed(f"coordinate system {number} is defined a second time")
        elif name == "GRDSET":
            self._default_system = integer(fields[1])
        elif name in ("SET", "SET3"):
            self.sets.append(card)
        elif _PROPERTY.fullmatch(name) and fields[0].strip().isdecimal():
            self.property_lines[integer(fields[0])] = line
        elif word != name and (word in _ELEMENTS or word in SYSTEM_CARDS or word in ("GRID", "GRDSET")):
            raise Malformed(f"the fields of {word} are not in columns of 8; part them by commas")
        elif _AXISYMMETRIC.fullmatch(word):
            raise NotRead(
                f"its {shown(word)} elements are axisymmetric, which is not read; revolve the model and "
                "export it in 3D"
            )
        elif _WITHOUT_AREA.fullmatch(word):
            self.has_other_elements = True
            self._skipped.add(name)
        elif _OTHER_GEOMETRY.fullmatch(word) or _may_be_mesh(word, fields):
            raise NotRead(
                f"its card {shown(word)} on line {line} is not read; export plain GRID cards with shells or "
                "solids, or delete the cards of that name if they are no part of the surface"
            )

    def grids(self) -> tuple[np.ndarray, np.ndarray]:
        """The labels of the grid points, and their places in the basic system. A card may come twice."""
        labels, systems = np.array(self._grids, np.int64).reshape(-1, 2).T
        points = np.array(self._coordinates).reshape(-1, 3)
        systems = np.where(systems == BLANK, self._default_system, systems)
        if not (np.diff(labels) > 0).all():
            once = first_equal(np.column_stack([labels, systems, points])) == np.arange(len(labels))
            labels, systems, points = labels[once], systems[once], points[once]
        to_basic(labels, points, systems, self._systems)
        return labels, points

    def blocks(self, labels: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, list[Block]]:
        """Points for the middles of edges whose nodes are left out, and the elements."""
        added = np.empty((0, 3))
        blocks = []
        for (shape, count), rows in self._nodes.items():
            table = np.array(rows, np.int64).reshape(-1, count + 1)
            absent = table[:, 1:] == 0
            given = np.where(absent, table[:, 1:2], table[:, 1:]) if absent.any() else table[:, 1:]
            numbering = "gmsh" if count == _GMSH_NODES.get(shape) else "nastran"
            if numbering == "gmsh" and absent.any():
                raise Malformed(f"a {shape} has more nodes than Nastran allows, and fewer than Gmsh writes")
            blocks += node_indices(labels, [Block(shape, given, table[:, 0], numbering)])
            elements, columns = np.nonzero(absent)
            for same in members(columns):
                column = columns[same[0]]
                nodes = blocks[-1].nodes
                ends = nodes[elements[same]][:, edges_of(shape, "nastran")[column - _CORNERS[shape]]]
                nodes[elements[same], column] = len(points) + len(added) + np.arange(len(same))
                added = np.vstack([added, points[ends].mean(axis=1)])
        return added, blocks


def _may_be_mesh(word: str, fields: list[str]) -> bool:
    """Whether an unknown card could be an element, or is the numbers of a card whose name was lost."""
    if word[:1].isdigit():
        return any(field.strip() for field in fields)
    is_numbered = fields[0].strip().isdecimal() and fields[2].strip().isdecimal()
    return word[:1] == "C" and is_numbered and not _NO_ELEMENTS.fullmatch(word)


def _fields_of(word: str) -> list[str]:
    """Ids that fill their fields have no blank between them."""
    return [word[max(stop - _FIELD, 0) : stop] for stop in range(len(word), 0, -_FIELD)][::-1]


def _with_lines(pattern: bytes, text: bytes) -> list[tuple[int, bytes]]:
    """The line of each match, and the text of its group."""
    found = []
    line = 1
    done = 0
    for match in re.finditer(pattern, text):
        line, done = line + text.count(b"\n", done, match.start()), match.start()
        found.append((line, match[1]))
    return found


class _Ids:
    """Finds elements by the ids on their cards."""

    def __init__(self, bulk: Bulk) -> None:
        ids = np.array(bulk.element_ids, np.int64)
        self._order = np.argsort(ids, kind="stable")
        self._sorted = ids[self._order]
        self.fit_small_fields = ids.max(initial=0) < 10**_FIELD

    def listed(self, words: list[str], user: str) -> np.ndarray:
        """The elements of a list of ids and of ranges "first THRU last"."""
        ranges: list[list[int]] = []
        for before, word in zip(["", *words], words, strict=False):
            if not (word.isdecimal() or (word == "THRU" and before.isdecimal())) or words[-1] == "THRU":
                raise Malformed(f"{user} has {shown(word)} in its list; list only ids, and ranges with THRU")
            if before == "THRU":
                ranges[-1][1] = int(word)
            elif word != "THRU":
                ranges.append([int(word)] * 2)
        first, last = np.sort(np.array(ranges, np.int64).reshape(-1, 2), axis=1).T
        starts, stops = np.searchsorted(self._sorted, first), np.searchsorted(self._sorted, last, "right")
        low, high = starts.min(initial=len(self._sorted)), stops.max(initial=0)
        size = max(high - low, 0) + 1
        depth = np.cumsum(
            np.bincount(starts - low, minlength=size) - np.bincount(stops - low, minlength=size)
        )
        return np.sort(self._order[low + np.flatnonzero(depth)])


def _properties(bulk: Bulk) -> np.ndarray:
    """The property of each element, or 0. A blank one is that with the element's own id, if there is such."""
    owners = np.array(bulk.properties, np.int64)
    if (blank := owners == BLANK).any():
        ids = np.array(bulk.element_ids, np.int64)[blank]
        owners[blank] = np.where(np.isin(ids, list(bulk.property_lines)), ids, 0)
    return owners


def _property_names(bulk: Bulk, text: bytes) -> dict[int, str]:
    names = {}
    cards = sorted((line, number) for number, line in bulk.property_lines.items())
    regions = _with_lines(_PATRAN_REGION, text)
    for (line, name), (next_line, _) in zip(regions, [*regions[1:], (len(text), b"")], strict=False):
        at = bisect_left(cards, (line, 0))
        if at < len(cards) and cards[at][0] < next_line:
            names[cards[at][1]] = name_from(name)
    for pattern in _PROPERTY_NAMES:
        names |= {int(n): name_from(name.replace(b"\n$", b"")) for n, name in re.findall(pattern, text)}
    return {number: name for number, name in names.items() if name}


def _components(
    bulk: Bulk, text: bytes, owners: np.ndarray, named: set[int]
) -> list[tuple[int, str, np.ndarray]]:
    """The id, the name and the elements of HyperMesh's components. `named` properties have their own names.

    An element is in the component that lists it, or else in the one announced before its card, or else in the
    one that has its property. In old files, a component is the property with the same id.
    """
    declared = re.findall(_COMPONENT, text)
    names = {int(number): name_from(name) for number, name, _ in declared}
    if not names:
        return []
    links = {int(number): int(owner) for number, _, owner in declared if owner}
    component = np.full(len(owners), _NONE)
    if marks := _with_lines(_CURRENT_COMPONENT, text):
        current = np.array([_NONE, *(int(number) for _, number in marks)], np.int64)
        component = current[np.searchsorted([line for line, _ in marks], bulk.lines)]
    ids = _Ids(bulk)
    for number, body in re.findall(_MOVED, text):
        words = re.findall(r"\d+|THRU", body.decode())
        words = [field for word in words for field in _fields_of(word)] if ids.fit_small_fields else words
        component[ids.listed(words, f"$HMMOVE {int(number)}")] = int(number)
    candidates: dict[int, list[int]] = {}
    for number, owner in (links or {number: number for number in names if number not in named}).items():
        candidates.setdefault(owner, []).append(number)
    for same in members(owners):
        listed = set(component[same].tolist())
        free = [number for number in candidates.get(int(owners[same[0]]), []) if number not in listed]
        if _NONE in listed and len(free) == 1:
            component[same[component[same] == _NONE]] = free[0]
        elif _NONE in listed and free:
            warn(
                f"The components {shown(names[free[0]])} and {shown(names[free[1]])} share property "
                f"{owners[same[0]]}, and the file does not say which elements each has, so neither is a "
                "patch. Give each its own property."
            )
    found = [(int(component[same[0]]), same) for same in members(component)]
    return [(number, names[number], same) for number, same in found if names.get(number)]


def _sets(bulk: Bulk, text: bytes) -> list[tuple[str, np.ndarray]]:
    """The names and elements of the SET and SET3 cards that list elements."""
    found = []
    ids = _Ids(bulk) if bulk.sets else None
    names = {str(int(number)): name_from(name) for number, name in re.findall(_SET_NAME, text)} if ids else {}
    for card, fields, _ in bulk.sets:
        number, kind, *words = [field.strip() for field in fields]
        if ids is None or kind.upper() != "ELEM":
            continue
        name = names.get(number) or f"set{number}"
        words = [word.upper() for word in words if word]
        words = words[1:] if words[:1] == ["LIST"] else words
        if other := next((word for word in words if not word.isdecimal() and word != "THRU"), None):
            warn(
                f"{card} {shown(name)} uses {shown(other)}, so it is not a patch. "
                "List its elements by their ids."
            )
        else:
            found.append((name, ids.listed(words, f"{card} {shown(number)}")))
    return found


def groups_of(bulk: Bulk, text: bytes) -> list[Group]:
    """A group for each component, property and set. Where names clash, the later gets its id as a suffix.

    A property that has no name takes that of the component with just its elements.
    """
    owners, names = _properties(bulk), _property_names(bulk, text)
    taken: dict[str, np.ndarray] = {}
    starting_with = {}
    for number, name, ids in _components(bulk, text, owners, set(names)):
        starting_with[ids[0]] = claim_name(taken, name, ids, f"_{number}")
    numbers: dict[str, int] = {}
    for ids in members(owners) if owners.any() else ():
        number, twin = int(owners[ids[0]]), starting_with.get(ids[0])
        name = names.get(number) or (twin if twin and np.array_equal(taken[twin], ids) else str(number))
        numbers[claim_name(taken, name, ids, f"_{number}")] = number
    for name, ids in _sets(bulk, text):
        claim_name(taken, name, distinct([ids]), "_set")
    return [Group(name, ids, numbers.get(name)) for name, ids in taken.items()]


def _parse(data: bytes) -> Elements:
    text = data.decode("latin-1")  # A byte is a column.
    lines, first_line, ended = bulk_data(text)
    bulk = Bulk(cards_of(lines, first_line, ended), ended)
    labels, points = bulk.grids()
    if len(points) and not bulk.element_ids and not bulk.has_other_elements:
        raise Malformed("it has GRID cards and no elements, so it is cut off or only a part of a model")
    added, blocks = bulk.blocks(labels, points)
    in_mid_line = (
        bulk.ends_with_element and "$" not in lines[-1] and may_stop_in_label(data, labels.max(initial=0))
    )
    return Elements(np.vstack([points, added]), blocks, groups_of(bulk, data), in_mid_line)


FORMATS = (
    FileFormat(
        (".nas", ".bdf", ".fem", ".nastran", ".blk"),
        partial(read_deck, parse=_parse),
        signature=rb"(?mi)^(GRID[ \t,*]|BEGIN +BULK|CEND\s)",
        shared_suffixes=(".dat",),
    ),
)
