"""The parts of an Abaqus file, placed by its instances, as one mesh in which each keeps its own labels."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....arguments import MOST_CELLS
from ....geometry.motion import rotation
from ....geometry.topology import first_equal, members
from ...elements import Block, Malformed, node_indices
from ...parsing import NotRead, as_integers, axes_from, from_cylindrical, from_spherical, shown
from .keywords import (
    SOLID_FACES,
    ElementBlock,
    Keyword,
    Names,
    element_block,
    even_table,
    folded,
    reals,
    rows_of,
    spelled_out,
    unquoted,
)

# The sections that may be open, outermost first, where each section starts.
_NESTING = {"PART": ([],), "ASSEMBLY": ([],), "INSTANCE": (["ASSEMBLY"], []), "STEP": ([],)}


# A face is known by a key: `SLOTS` times its element's id, plus its slot. A solid's faces S1, S2, ... have
# the slots 0, 1, ... A sheet or a line has its two sides first, and the edges of a sheet follow.
SLOTS = 6
FRONT = 0
BACK = 1
FIRST_EDGE = 2


@dataclass
class Part:
    """A part, an instance of the part `origin`, or what the file has outside both.

    `nodes` are rows of label, x, y and z. `definitions` are the keywords that make sets and surfaces, each
    with the labels that it was given, if it stands for the set of a *NODE or an *ELEMENT.
    """

    name: str = ""
    origin: str = ""
    nodes: list[np.ndarray] = field(default_factory=list)
    blocks: list[ElementBlock] = field(default_factory=list)
    definitions: list[tuple[Keyword, np.ndarray | None]] = field(default_factory=list)
    frame: tuple[np.ndarray, np.ndarray] | None = None  # The origin and axes of the *SYSTEM in force.

    def size(self) -> int:
        """Its count of nodes or of elements, whichever is larger."""
        return max(sum(map(len, self.nodes)), sum(len(block.labels) for block in self.blocks))


def _padded(values: np.ndarray, count: int) -> np.ndarray:
    return np.append(values, np.zeros(count))[:count]


def _frame(body: bytes) -> tuple[np.ndarray, np.ndarray] | None:
    """A *SYSTEM: its origin, a point on its x axis, and one in its xy plane. The last two are optional."""
    rows = [reals(row) for row in rows_of(body)]
    if not rows:
        return None
    origin, on_x, in_xy = _padded(rows[0], 9).reshape(3, 3)
    if len(rows) > 1:
        in_xy = _padded(rows[1], 3)
    elif not on_x.any() and (not origin.any() or not any(rows_of(body)[0][3:])):
        return origin, np.eye(3)
    elif len(rows[0]) < 9:  # The z axis stays, and the x axis is projected onto the plane z = 0.
        on_x[2] = origin[2]
        in_xy = origin + np.cross([0, 0, 1], on_x - origin)
    return origin, axes_from(on_x - origin, in_xy - origin, "a *SYSTEM")


def _nodes(keyword: Keyword, frame: tuple[np.ndarray, np.ndarray] | None) -> np.ndarray:
    """Rows of label, x, y and z. Coordinates that are left out are 0, and a normal may follow them."""
    table = even_table(keyword.body)
    if table is None:
        rows = rows_of(keyword.body)
        width = 7 if any(any(row[4:]) for row in rows) else 4
        table = reals([word for row in rows for word in (row + [""] * width)[:width]]).reshape(-1, width)
    if table.shape[1] > 4 and b"." not in keyword.body:
        raise Malformed("its nodes seem to have decimal commas; write their coordinates with a decimal point")
    table = np.pad(table[:, :4], ((0, 0), (0, max(4 - table.shape[1], 0))))
    as_integers(table[:, 0])
    system = spelled_out(
        keyword.choice("SYSTEM", "R"), ("RC", "RECTANGULAR", "R", "CYLINDRICAL", "SPHERICAL")
    )
    if system is None:
        raise NotRead(f"its *NODE has SYSTEM={shown(keyword.choice('SYSTEM'))}; use R, C or S")
    if system == "CYLINDRICAL":
        table[:, 1:] = from_cylindrical(table[:, 1:])
    elif system == "SPHERICAL":
        table[:, 1:] = from_spherical(*table[:, 1:].T)
    if frame is not None:
        table[:, 1:] = frame[0] + table[:, 1:] @ frame[1]
    return table


def _place(instance: Part, body: bytes) -> None:
    """Move an instance by its first data line, then turn it about the axis of its second."""
    rows = [row[: max(i for i, word in enumerate(row) if word) + 1] for row in rows_of(body)]
    shift = _padded(reals(rows.pop(0)), 3) if rows and len(rows[0]) <= 3 else np.zeros(3)
    turn = _padded(reals(rows[0]), 7) if rows else np.zeros(7)
    if len(rows) > 1 or (rows and len(rows[0]) != 7) or (turn[6] and (turn[:3] == turn[3:6]).all()):
        raise Malformed(
            f"instance {shown(instance.name)} is not placed by a shift and then by an axis with an angle"
        )
    moved = [table[:, 1:] + shift for table in instance.nodes]
    if turn[6]:
        moved = list(map(rotation(turn[3:6] - turn[:3], turn[6], turn[:3], 3).apply, moved))
    instance.nodes = [
        np.column_stack([old[:, 0], new]) for old, new in zip(instance.nodes, moved, strict=True)
    ]


def _add(part: Part, keyword: Keyword, by_meshio: bool) -> None:
    """Enter a keyword that describes the mesh in the part where it stands."""
    if keyword.name == "SYSTEM":
        part.frame = _frame(keyword.body)
    elif keyword.name in ("ELSET", "NSET", "SURFACE"):
        part.definitions.append((keyword, None))
    elif keyword.name in ("NODE", "ELEMENT"):
        kind = "NSET" if keyword.name == "NODE" else "ELSET"
        labels = np.empty(0, int)
        if keyword.body.strip() and keyword.name == "NODE":
            part.nodes.append(_nodes(keyword, part.frame))
            labels = part.nodes[-1][:, 0].astype(np.int64)
        elif keyword.body.strip():
            part.blocks.append(element_block(folded(keyword.required("TYPE")), keyword.body, by_meshio))
            labels = part.blocks[-1].labels
        if keyword.choice(kind):
            part.definitions.append((Keyword(kind, {kind: keyword.options[kind]}, b""), labels))


def _require_nested(keywords: list[Keyword]) -> None:
    """Refuse parts, instances, assemblies and steps that do not start and end in order."""
    opened: list[str] = []
    for name, _, _ in keywords:
        if name in _NESTING:
            if opened not in _NESTING[name]:
                raise Malformed(f"a *{name} comes before the end of a *{opened[-1]}; add *END {opened[-1]}")
            opened.append(name)
        elif name.startswith("END") and name[3:] in _NESTING:
            if opened[-1:] != [name[3:]]:
                raise Malformed(f"an *END {name[3:]} does not match the section that it stands in")
            opened.pop()
    if opened:
        raise Malformed(f"its last *{opened[-1]} has no *END {opened[-1]}, so it is cut off")


def placed_parts(keywords: list[Keyword]) -> list[Part]:
    """The instances, and last what stands outside them. Without an assembly each part is its own instance."""
    _require_nested(keywords)
    by_meshio = any(name == "HEADING" and b"written by meshio" in body for name, _, body in keywords)
    outside = current = Part()
    parts = Names[Part]()
    instances = Names[Part]()
    placement = b""
    size = 0
    for keyword in keywords:
        if keyword.name in ("PART", "INSTANCE"):
            name = keyword.required("NAME") if keyword.name == "INSTANCE" else keyword.options.get("NAME", "")
            source = parts.get(keyword.required("PART")) if keyword.name == "INSTANCE" else Part(origin=name)
            if source is None:
                raise Malformed(f"instance {shown(name)} is of a part that is not defined before it")
            if (size := size + source.size()) > MOST_CELLS:
                raise NotRead(f"its instances have over {MOST_CELLS:,} nodes or elements; coarsen them")
            current = Part(
                unquoted(name), source.origin, source.nodes[:], source.blocks[:], source.definitions[:]
            )
            placement = keyword.body
            if (parts if keyword.name == "PART" else instances).setdefault(name, current) is not current:
                raise Malformed(f"two of its *{keyword.name} have the name {shown(name)}; rename one")
        elif keyword.name in ("ENDPART", "ENDINSTANCE"):
            if keyword.name == "ENDINSTANCE":
                _place(current, placement)
            current = outside
        else:
            _add(current, keyword, by_meshio)
    has_assembly = any(keyword.name in ("ASSEMBLY", "INSTANCE") for keyword in keywords)
    return [*(instances if has_assembly else parts).values(), outside]


class Labels(NamedTuple):
    """The sorted `labels` of one instance's nodes or elements, and their `ids` in the whole model."""

    labels: np.ndarray
    ids: np.ndarray

    def find(self, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ids of the `wanted` labels that exist, and the labels that do not."""
        at = np.searchsorted(self.labels, wanted)
        exists = at < len(self.labels)
        exists[exists] = self.labels[at[exists]] == wanted[exists]
        return self.ids[at[exists]], wanted[~exists]

    def between(self, first: int, last: int, step: int) -> np.ndarray:
        """The ids of every `step`-th label from `first` to `last`."""
        span = slice(np.searchsorted(self.labels, first), np.searchsorted(self.labels, last, "right"))
        return self.ids[span][(self.labels[span] - first) % step == 0]


def _once_each(labels: np.ndarray, contents: np.ndarray, noun: str, part: Part) -> np.ndarray:
    """A mask of one row for each label. Rows with one label must have equal `contents`."""
    order = np.argsort(labels, kind="stable")
    repeated = np.flatnonzero(np.diff(labels[order]) == 0)
    earlier, later = order[repeated], order[repeated + 1]
    if (differs := (contents[earlier] != contents[later]).any(axis=1)).any():
        where = f" of {shown(part.name)}" if part.name else ""
        raise NotRead(
            f"it defines {noun} {labels[earlier[differs][0]]}{where} twice, in different ways; delete "
            f"the first if the second replaces it, or number them apart if they are two {noun}s"
        )
    kept = np.ones(len(labels), bool)
    kept[earlier] = False
    return kept


def _padded_nodes(blocks: list[ElementBlock]) -> np.ndarray:
    """The nodes of all elements in one table."""
    width = max((block.nodes.shape[1] for block in blocks), default=0)
    tables = [np.pad(block.nodes, ((0, 0), (0, width - block.nodes.shape[1]))) for block in blocks]
    return np.vstack([np.empty((0, width), int), *tables])


def _labels(labels: np.ndarray, first_id: int) -> Labels:
    order = np.argsort(labels, kind="stable")
    return Labels(labels[order], first_id + order)


class Model:
    """`points` and `elements`, whose nodes are indices of points and whose ids count on from `starts`."""

    def __init__(self, parts: list[Part]) -> None:
        self.parts = parts
        self.node_labels: list[Labels] = []
        self.element_labels: list[Labels] = []
        self.elements: list[ElementBlock] = []
        self.starts = [0]
        self._carriers: list[Block] = []
        self._carrier_count = 0
        self._point_count = 0
        self.points = np.vstack([self._add(part) for part in parts])
        if len(self.points) and not self.elements:
            raise Malformed("it has nodes and no elements, so it is cut off or only a part of a model")
        self._starts = np.array(self.starts)

    def _add(self, part: Part) -> np.ndarray:
        """Enter the elements of an instance, and return its points."""
        nodes = np.vstack([np.empty((0, 4)), *part.nodes])
        nodes = nodes[_once_each(nodes[:, 0].astype(np.int64), nodes, "node", part)]
        node_labels = nodes[:, 0].astype(np.int64)
        labels = np.concatenate([np.empty(0, int), *(block.labels for block in part.blocks)])
        counts = _once_each(labels, _padded_nodes(part.blocks), "element", part)
        done = 0
        blocks = []
        self.node_labels.append(_labels(node_labels, self._point_count))
        self.element_labels.append(_labels(labels[counts], self.starts[-1]))
        for block in part.blocks:
            rows, done = counts[done : done + len(block.labels)], done + len(block.labels)
            blocks.append(block._replace(labels=block.labels[rows], nodes=block.nodes[rows]))
        plain = [Block(block.shape, block.nodes, block.labels) for block in blocks]
        if any(block.nodes.size for block in blocks):
            plain = node_indices(node_labels, plain)
        for block, indexed in zip(blocks, plain, strict=True):
            self.elements.append(block._replace(nodes=indexed.nodes + self._point_count))
            self.starts.append(self.starts[-1] + len(block.labels))
        self._point_count += len(nodes)
        return nodes[:, 1:]

    def by_block(self, ids: np.ndarray) -> list[tuple[ElementBlock, np.ndarray, np.ndarray]]:
        """Each block that holds some of the elements `ids`, which of the `ids` those are, and their rows."""
        block_of = np.searchsorted(self._starts, ids, "right") - 1
        return [
            (self.elements[block_of[same[0]]], same, ids[same] - self.starts[block_of[same[0]]])
            for same in members(block_of)
        ]

    @cached_property
    def is_flat(self) -> bool:
        """Whether this is a model in 2D. Gmsh also gives planar types to the surfaces of bodies."""
        is_planar = all(block.planar or block.shape in ("point", "line") for block in self.elements)
        return is_planar and bool((self.points[:, 2] == self.points[:1, 2]).all())

    def faces(self, keys: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, bool]]:
        """For batches of `keys`: which they are, their nodes, and whether they are whole elements."""
        batches = []
        for block, which, rows in self.by_block(keys // SLOTS):
            for same in members(keys[which] % SLOTS):
                slot, nodes = int(keys[which[same[0]]] % SLOTS), block.nodes[rows[same]]
                if block.shape in SOLID_FACES:
                    nodes = nodes[:, [int(corner) for corner in SOLID_FACES[block.shape][slot]]]
                elif slot >= FIRST_EDGE:
                    edge = slot - FIRST_EDGE
                    corners = 3 if block.shape == "triangle" else 4
                    nodes = nodes[:, [edge, (edge + 1) % corners, corners + edge][: 2 + (nodes.shape[1] > 4)]]
                batches.append((which[same], nodes, block.shape not in SOLID_FACES and slot < FIRST_EDGE))
        return batches

    def slots(self, block: ElementBlock) -> range:
        """The slots of the faces by which the elements of a block may bound the model."""
        if block.shape in SOLID_FACES:
            return range(len(SOLID_FACES[block.shape]))
        if block.planar and self.is_flat:
            return range(FIRST_EDGE, FIRST_EDGE + (3 if block.shape == "triangle" else 4))
        return range(1 if block.shape != "point" and (self.is_flat or block.shape != "line") else 0)

    def has_surfaces_on_edges(self) -> bool:
        """Only a 2D domain has them; planar elements alone may be a sheet."""
        return self.is_flat and self._carrier_count > 0

    @cached_property
    def free_faces(self) -> np.ndarray:
        """The sorted keys of sheets and lines, and of the faces of solids that no other solid has."""
        spans = zip(self.elements, self.starts, self.starts[1:], strict=False)
        keys = np.concatenate(
            [np.empty(0, int)]
            + [(np.arange(a, b)[:, None] * SLOTS + np.array(self.slots(e), int)).ravel() for e, a, b in spans]
        )
        corners, is_whole = np.full((len(keys), 4), -1), np.zeros(len(keys), bool)
        for which, nodes, whole in self.faces(keys):
            is_whole[which] = whole
            if not whole:
                corners[which, : nodes.shape[1]] = nodes
        first = first_equal(np.sort(corners, axis=1))
        return keys[is_whole | (np.bincount(first, minlength=len(keys))[first] == 1)]

    def carry(self, keys: np.ndarray) -> np.ndarray:
        """The ids of the faces `keys`. A face of a solid becomes an element that only carries its names."""
        ids = keys // SLOTS
        for which, nodes, whole in self.faces(keys):
            if not whole:
                ids[which] = self.starts[-1] + self._carrier_count + np.arange(len(which))
                self._carriers.append(Block("line" if self.is_flat else "polygon", nodes, ids[which]))
                self._carrier_count += len(which)
        return ids

    def has_lines(self, ids: np.ndarray) -> bool:
        """Whether the elements `ids` of a model in 2D include lines, or edges that carry names."""
        own = ids[ids < self.starts[-1]]
        return len(own) < len(ids) or any(block.shape == "line" for block, _, _ in self.by_block(own))

    def blocks(self) -> list[Block]:
        """The elements, and the faces that carry names."""
        spans = zip(self.elements, self.starts, self.starts[1:], strict=False)
        return [Block(block.shape, block.nodes, np.arange(a, b)) for block, a, b in spans] + self._carriers
