"""Gmsh's .msh 1, 2 and 4, ASCII and binary. Gmsh itself never sees the file, since it would run scripts.

Version 4.0 is called `old`.
"""

import re
from typing import NamedTuple

import numpy as np

from ...._base.errors import warn
from ...geometry.topology import first_equal
from ..elements import DIMENSIONS, Block, Elements, FileFormat, Group, Malformed, node_indices, tag_groups
from ..parsing import CUT_OFF, as_integers, name_from, numbers, plain, record_tables, require_enough_data

# Gmsh's element types, as (shape, nodes).
_TYPES = {
    15: ("point", 1),
    **{
        t: ("line", n)
        for t, n in {1: 2, 8: 3, 26: 4, 27: 5, 28: 6, 62: 7, 63: 8, 64: 9, 65: 10, 66: 11}.items()
    },
    **{t: ("triangle", n) for t, n in {2: 3, 9: 6, 21: 10, 23: 15, 25: 21, 42: 28}.items()},
    **{t: ("quad", n) for t, n in {3: 4, 16: 8, 10: 9, 36: 16, 37: 25, 38: 36, 47: 49}.items()},
    **{t: ("tetra", n) for t, n in {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 71: 84}.items()},
    **{t: ("hexahedron", n) for t, n in {5: 8, 17: 20, 12: 27}.items()},
    **{t: ("wedge", n) for t, n in {6: 6, 18: 15, 13: 18}.items()},
    **{t: ("pyramid", n) for t, n in {7: 5, 19: 13, 14: 14}.items()},
}
_ONCE = ("Nodes", "ParametricNodes", "Elements", "Entities", "PartitionedEntities")
WHOLE_MESH = "save the whole mesh in one file, with Mesh.PartitionSplitMeshFiles = 0"


_Names = dict[int, dict[int, str]]  # By dimension, and then by physical tag.


class Tags(NamedTuple):
    """For some elements of one dimension: their `ids`, one `physical` tag each or 0, and their `entity`."""

    dim: int
    ids: np.ndarray
    physical: np.ndarray
    entity: np.ndarray


def element_type(number: int) -> tuple[str, int]:
    """The shape and the node count of one of Gmsh's element types."""
    if number not in _TYPES:
        raise Malformed(
            f"it has elements of Gmsh's type {number}, which is not read; save complete triangles or "
            "tetrahedra up to order 6, or other solids up to order 2"
        )
    return _TYPES[number]


def type_number(shape: str, nodes: int) -> int | None:
    """Gmsh's number for an element, if it has one."""
    return next((number for number, known in _TYPES.items() if known == (shape, nodes)), None)


def sections(data: bytes) -> dict[str, bytes]:
    """The contents of each `$Name` ... `$EndName`."""
    found: dict[str, bytes] = {}
    position = 0
    opening = re.compile(rb"\$(\w+)[ \t]*\r?\n")
    while start := opening.search(data, position):
        name = start[1].decode()
        end = data.find(b"$End" + start[1], start.end())
        if end < 0:
            raise Malformed(f"its section ${name[:30]} has no end, so it is cut off")
        if name in _ONCE and name in found and found[name] != data[start.end() : end]:
            raise Malformed(f"it has several ${name} sections that differ; open it in Gmsh and save it again")
        before = found.get(name, b"") if name == "PhysicalNames" else b""
        found[name], position = before + data[start.end() : end], end + len(start[0].strip()) + 3
    return found


class Stream:
    """Numbers from one section. `byte_order` is "<" or ">" for binary data, and "" for text."""

    def __init__(self, section: bytes, byte_order: str, size_bytes: int = 8, kind: type = float) -> None:
        self._byte_order = byte_order
        self._size = f"i{size_bytes}"
        self._position = 0
        self._values = np.frombuffer(section, np.uint8) if byte_order else numbers(section, kind)

    def _take(self, count: int, code: str) -> np.ndarray:
        each = np.dtype(code).itemsize if self._byte_order else 1
        require_enough_data(count, each, len(self._values) - self._position, "numbers")
        values = self._values[self._position : self._position + count * each]
        self._position += count * each
        return values.view(self._byte_order + code) if self._byte_order else values

    def is_spent(self) -> bool:
        """Whether nothing is left, but for the line ending after binary data."""
        rest = self._values[self._position :]
        return not (rest.tobytes().strip() if self._byte_order else len(rest))

    def reals(self, count: int) -> np.ndarray:
        return self._take(count, "f8")

    def ints(self, count: int) -> list[int]:
        return as_integers(self._take(count, "i4")).tolist()

    def sizes(self, count: int) -> np.ndarray:
        return as_integers(self._take(count, self._size))

    def size(self) -> int:
        return int(self.sizes(1)[0])


def _count_and_rest(section: bytes) -> tuple[int, bytes]:
    count, _, rest = section.lstrip().partition(b"\n")
    return int(count), rest


def _nodes_2(section: bytes, byte_order: str) -> tuple[np.ndarray, np.ndarray]:
    count, rest = _count_and_rest(section)
    if byte_order:
        require_enough_data(count, 28, len(rest), "nodes")
        table = np.frombuffer(rest, [("label", byte_order + "i4"), ("at", byte_order + "f8", 3)], count)
        return as_integers(table["label"]), table["at"]
    values = numbers(rest)
    require_enough_data(count, 4, len(values), "nodes")
    if len(values) > 4 * count:
        raise Malformed(f"it holds more than the {count:,} nodes that it announces")
    return as_integers(values[::4]), values.reshape(-1, 4)[:, 1:]


def _parametric_nodes_2(section: bytes, byte_order: str) -> tuple[np.ndarray, np.ndarray]:
    """Nodes that end in their entity's dimension, its tag, and their parameters on a curve or a surface."""
    count, rest = _count_and_rest(section)
    values = np.frombuffer(rest, byte_order + "i4", len(rest) // 4) if byte_order else numbers(rest)
    real = 2 if byte_order else 1  # The values that a coordinate takes.
    column = 1 + 3 * real
    require_enough_data(count, column + 2, len(values), "nodes")

    def layout(start: int) -> tuple[int, list[int]]:
        if start + column >= len(values) or values[start + column] not in (0, 1, 2, 3):
            raise Malformed("a parametric node is cut off or damaged")
        return column + 2 + int(values[start + column]) % 3 * real, [column]

    tables = [table[:, :column] for table in record_tables(values, 0, count, layout)]
    table = np.vstack([values[:0].reshape(0, column), *tables], dtype=values.dtype)
    points = np.ascontiguousarray(table[:, 1:])
    return as_integers(table[:, 0]), points.view(byte_order + "f8") if byte_order else points


def _rows(section: bytes, byte_order: str) -> list[tuple[int, int, np.ndarray]]:
    """Runs of elements: their type, their number of tags, and a table of those tags and their nodes."""
    count, rest = _count_and_rest(section)
    values = np.frombuffer(rest, byte_order + "i4", len(rest) // 4) if byte_order else numbers(rest, int)
    require_enough_data(count, 2, len(values), "elements")

    def layout(start: int) -> tuple[int, list[int]]:
        if start + 3 > len(values):
            raise Malformed(CUT_OFF)
        first, second, tags = values[start : start + 3].tolist()
        if tags < 0 or second < 1:
            raise Malformed("an element has a damaged header")
        if byte_order:
            return 3 + second * (1 + tags + element_type(first)[1]), [0, 1, 2]
        return 3 + tags + element_type(second)[1], [1, 2]

    found = []
    used = 0
    for table in record_tables(values, 0, count, layout):
        first, second, tags = table[0, :3].tolist()
        rows = table[:, 3:].reshape(len(table) * second, -1)[:, 1:] if byte_order else table[:, 3:]
        found.append((first if byte_order else second, tags, rows))
        count = count - len(rows)
        used = used + table.size
        if count <= 0:
            break
    if used < len(values):
        raise Malformed("it holds more elements than it announces")
    return found


def _require_all_partitions_2(runs: list[tuple[int, int, np.ndarray]]) -> None:
    """The fourth tag is the partition. This version does not say how many there are."""
    if not runs or any(tags < 4 for _, tags, _ in runs):
        return
    own = np.unique(np.concatenate([rows[:, 3] for *_, rows in runs]))
    if len(own) == 1 and own[0] > 1:
        raise Malformed(f"it holds only partition {own[0]} of a mesh; {WHOLE_MESH}")
    if own.tolist() == [1]:
        raise Malformed(
            f"it holds only partition 1, which may be a part of a mesh or all of it; {WHOLE_MESH}, or "
            "without partitions"
        )


def _elements_2(section: bytes, byte_order: str) -> tuple[list[Block], list[Tags]]:
    by_type: dict[int, list[np.ndarray]] = {}
    count = 0
    runs = _rows(section, byte_order)
    _require_all_partitions_2(runs)
    for kind, tag_count, rows in runs:
        table = np.zeros((len(rows), 3 + rows.shape[1] - tag_count), np.int64)
        table[:, 0] = count + np.arange(len(rows))
        table[:, 3:] = rows[:, tag_count:]
        table[:, 1 : 1 + min(tag_count, 2)] = np.abs(rows[:, : min(tag_count, 2)])
        by_type.setdefault(kind, []).append(table)
        count += len(rows)
    blocks, tags = [], []
    for kind, same in by_type.items():
        table = np.vstack(same)
        shape = element_type(kind)[0]
        ids, physical, entity = table[:, :3].T
        # An element in several physical groups is written once for each.
        first = first_equal(table[:, 3:]) if np.ptp(physical) else np.arange(len(ids))
        again = physical != physical[first]
        blocks.append(Block(shape, table[~again, 3:], ids[~again], "gmsh"))
        tags.append(Tags(DIMENSIONS[shape], np.where(again, ids[first], ids), physical, entity))
    return blocks, tags


def _from_version_1(data: bytes) -> bytes:
    """A file of version 1, whose elements have two tags and then a count of their nodes."""
    parts = re.match(rb"\s*\$NOD\s(.*)\$ENDNOD\s+\$ELM\s(.*)\$ENDELM", data, re.DOTALL)
    if parts is None:
        raise Malformed(CUT_OFF)
    _elements_2 = re.sub(rb"(?m)^( *\d+ +\d+)( +\d+ +\d+) +\d+", rb"\1 2\2", parts[2])
    header = b"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
    return header + b"$Nodes\n%b$EndNodes\n$Elements\n%b$EndElements" % (parts[1], _elements_2)


class Entity(NamedTuple):
    """A point, curve, surface or volume: its `tag` in the whole model, `physical` tags and `partitions`."""

    tag: int
    physical: list[int]
    partitions: frozenset[int] = frozenset()


# By dimension and tag. None stands for what only partitioning made: cuts, and ghosts of other elements.
Entities = dict[tuple[int, int], Entity | None]


def _physical_tags(stream: Stream, dim: int, old: bool) -> list[int]:
    """The rest of an entity's record: its box, these tags, and its boundary."""
    stream.reals(6 if dim or old else 3)
    physical = [abs(number) for number in stream.ints(stream.size())]
    if dim:
        stream.ints(stream.size())
    return physical


def _entities(stream: Stream, old: bool) -> Entities:
    found: Entities = {}
    for dim, count in enumerate(stream.sizes(4).tolist()):
        for _ in range(count):
            (tag,) = stream.ints(1)
            found[dim, tag] = Entity(tag, _physical_tags(stream, dim, old))
    return found


def _partitioned_entities(stream: Stream, old: bool) -> Entities:
    """The pieces of entities, each under its parent's tag."""
    stream.size()
    ghosts = stream.ints(2 * stream.size())[::2]
    found: Entities = {}
    for dim, count in enumerate(stream.sizes(4).tolist()):
        for _ in range(count):
            tag, parent_dim, parent = stream.ints(3)
            partitions = frozenset(stream.ints(stream.size()))
            physical = _physical_tags(stream, dim, old)
            found[dim, tag] = Entity(parent, physical, partitions) if parent_dim == dim else None
    top = max((dim for dim, _ in found), default=0)
    return found | {(top, tag): None for tag in ghosts}


def _old_nodes_4(stream: Stream) -> tuple[np.ndarray, np.ndarray]:
    labels, points = [], []
    for _ in range(stream.sizes(2).tolist()[0]):
        (_, dim, parametric), count = stream.ints(3), stream.size()
        for _ in range(count):
            labels += stream.ints(1)
            points.append(stream.reals(3 + dim * bool(parametric))[:3])
    return np.array(labels, np.int64), np.reshape(points, (-1, 3))


def _nodes_4(stream: Stream) -> tuple[np.ndarray, np.ndarray]:
    blocks, total = stream.sizes(4).tolist()[:2]
    labels, points = [np.empty(0, np.int64)], [np.empty((0, 3))]
    for _ in range(blocks):
        (dim, _, parametric), count = stream.ints(3), stream.size()
        labels.append(stream.sizes(count))
        width = 3 + dim * bool(parametric)
        points.append(stream.reals(count * width).reshape(count, width)[:, :3])
    require_enough_data(total, 1, sum(map(len, labels)), "nodes")
    return np.concatenate(labels), np.concatenate(points)


def _require_all_partitions_4(held: list[Entity], known: Entities) -> None:
    """A file of one partition lists the entities of all, but has elements only for its own."""
    common = frozenset.intersection(*(entity.partitions for entity in held)) if held else frozenset()
    only_groups = all(entity.physical for entity in held)  # Other entities need not have been saved.
    others = [e for e in known.values() if e and e.partitions and (e.physical or not only_groups)]
    if common and any(not entity.partitions & common for entity in others):
        raise Malformed(f"it holds only partition {min(common)} of a mesh; {WHOLE_MESH}")


def _elements_4(stream: Stream, known: Entities, old: bool) -> tuple[list[Block], list[Tags]]:
    blocks = []
    tags = list[Tags]()
    held = []
    total = 0
    for _ in range(stream.sizes(2 if old else 4).tolist()[0]):
        (dim, tag, kind), count = stream.ints(3), stream.size()
        dim, tag = (tag, dim) if old else (dim, tag)
        shape, width = element_type(kind)
        rows = np.array((stream.ints if old else stream.sizes)(count * (width + 1)), np.int64)
        if (entity := known.get((dim, tag), Entity(tag, []))) is not None:
            ids = total + np.arange(count)
            blocks.append(Block(shape, rows.reshape(count, width + 1)[:, 1:], ids, "gmsh"))
            for physical in entity.physical or [0]:
                tags.append(Tags(dim, ids, np.full(count, physical), np.full(count, entity.tag)))
            held += [entity] if count else []
            total += count
    if not stream.is_spent():
        raise Malformed("it holds more elements than it announces")
    _require_all_partitions_4(held, known)
    return blocks, tags


_Mesh = tuple[np.ndarray, np.ndarray, list[Block], list[Tags]]  # The nodes' labels, and then their points.


def _names(section: bytes) -> _Names:
    """A line of version 2.0 has no dimension, and names its tag in all of them."""
    names: _Names = {dim: {} for dim in range(4)}
    for line in section.split(b"\n"):
        if found := re.fullmatch(rb'(?:([0-3])\s+)?-?(\d+)\s+(?:"(.*)"|([^"]+))', line.strip()):
            for dim in [int(found[1])] if found[1] else names:
                names[dim][int(found[2])] = name_from(found[3] or found[4] or b"")
        elif line.strip() and not line.strip().isdigit():
            raise Malformed(f"the line {name_from(line)[:60]!r} of $PhysicalNames is not understood")
    return names


def _physical_groups(tags: list[Tags], names: _Names) -> list[Group]:
    groups = []
    for dim in (1, 2, 3):
        if own := [np.array([some.ids, some.physical]) for some in tags if some.dim == dim]:
            ids, physical = np.hstack(own)
            groups += [g for g in tag_groups(physical, ids, names[dim]) if g.number or 0 in names[dim]]
    return groups


def _entity_groups(tags: list[Tags]) -> list[Group]:
    """The entities of each dimension that has several."""
    groups = []
    for dim in (1, 2, 3):
        if own := [np.array([some.ids, some.entity]) for some in tags if some.dim == dim and len(some.ids)]:
            ids, entity = np.hstack(own)
            groups += tag_groups(entity, ids) if np.ptp(entity) else []
    return groups


def _version_2(found: dict[str, bytes], byte_order: str) -> _Mesh:
    if "Nodes" in found:
        labels, points = _nodes_2(found["Nodes"], byte_order)
    else:
        labels, points = _parametric_nodes_2(found["ParametricNodes"], byte_order)
    return labels, points, *_elements_2(found["Elements"], byte_order)


def _version_4(found: dict[str, bytes], byte_order: str, size_bytes: int, old: bool) -> _Mesh:
    entities: Entities = {}
    for name, parse in (("Entities", _entities), ("PartitionedEntities", _partitioned_entities)):
        if name in found:
            entities |= parse(Stream(found[name], byte_order, size_bytes), old)
    nodes = Stream(found.get("Nodes") or found.get("ParametricNodes", b""), byte_order, size_bytes)
    labels, points = (_old_nodes_4 if old else _nodes_4)(nodes)
    stream = Stream(found["Elements"], byte_order, size_bytes, int)
    return labels, points, *_elements_4(stream, entities, old)


def read(data: bytes) -> Elements:
    data = plain(data)
    found = sections(_from_version_1(data) if re.match(rb"\s*\$NOD\s", data) else data)
    header = re.match(rb"\s*([\d.]+)\s+([01])\s+([48])[ \t]*\r?\n", found.get("MeshFormat", b""))
    if header is None:
        raise Malformed("it has no $MeshFormat section")
    version, size_bytes = header[1].decode(), int(header[3])
    old = version in ("4", "4.0")
    if not (old or version == "4.1" or version.startswith("2")):
        raise Malformed(f"it is version {version}; save it as version 2.2 or 4.1")
    if "Elements" not in found or not {"Nodes", "ParametricNodes"} & set(found):
        raise Malformed("it lacks $Nodes or $Elements; mesh the model, and save the whole file again")
    byte_order = "" if header[2] == b"0" else "<" if found["MeshFormat"][header.end() :][:1] == b"\1" else ">"
    labels, points, blocks, tags = (
        _version_4(found, byte_order, size_bytes, old) if version[0] == "4" else _version_2(found, byte_order)
    )
    blocks = node_indices(labels, blocks) if blocks else []
    names = _names(found.get("PhysicalNames", b""))
    if any(some.physical.any() for some in tags if some.dim):
        return Elements(points, blocks, _physical_groups(tags, names), boundary_curves=True)
    groups = _entity_groups(tags)
    if lost := [name for dim in (1, 2) for name in names[dim].values()]:
        warn(
            f"The file names physical groups, such as {lost[0]!r}, but no element is in one, so the patches "
            "are its entities, such as 'entity1'. Gmsh loses groups in version 2 with Mesh.SaveAll = 1; save "
            "version 4.1."
        )
        # The number of a lost group must not select the entity that happens to have it.
        groups = [Group(f"entity{group.number}", group.ids) for group in groups]
    return Elements(points, blocks, groups)


FORMATS = (FileFormat((".msh",), read, signature=rb"\A\s*\$MeshFormat"),)
