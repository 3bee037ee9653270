"""Gmsh's .msh 1, 2 and 4, ASCII and binary. Gmsh itself never sees the file, since it would run scripts."""

import re

import numpy as np

from ...geometry.matching import first_equal
from ..elements import Block, Elements, Group, Malformed, node_indices, tag_groups
from ..file_format import FileFormat
from ..msh_stream import Stream, element_type, sections
from ..parsing import CUT_OFF, as_integers, name_from, numbers, plain, record_tables, require_enough_data

_DIMENSIONS = {"point": 0, "line": 1, "triangle": 2, "quad": 2}
# A block's dimension, and for some of its elements: their ids, a physical tag each and their entities.
_Tags = tuple[int, np.ndarray, np.ndarray, np.ndarray]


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


def _rows_2(section: bytes, byte_order: str) -> list[tuple[int, int, np.ndarray]]:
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

    found, used = [], 0
    for table in record_tables(values, 0, count, layout):
        first, second, tags = table[0, :3].tolist()
        rows = table[:, 3:].reshape(len(table) * second, -1)[:, 1:] if byte_order else table[:, 3:]
        found.append((first if byte_order else second, tags, rows))
        count, used = count - len(rows), used + table.size
        if count <= 0:
            break
    if used < len(values):
        raise Malformed("it holds more elements than it announces")
    return found


def _elements_2(section: bytes, byte_order: str) -> tuple[list[Block], list[_Tags]]:
    by_type: dict[tuple[int, int], list] = {}
    count = 0
    for kind, tag_count, rows in _rows_2(section, byte_order):
        by_type.setdefault((kind, tag_count), []).append((rows, count + np.arange(len(rows))))
        count += len(rows)
    blocks, tags = [], []
    for (kind, tag_count), same in by_type.items():
        rows, ids = as_integers(np.vstack([rows for rows, _ in same])), np.hstack([ids for _, ids in same])
        physical, entity = (rows[:, i] if i < tag_count else np.zeros_like(ids) for i in (0, 1))
        # An element in several physical groups is written once for each.
        first = first_equal(rows[:, tag_count:]) if np.ptp(physical) else np.arange(len(ids))
        again, shape = physical != physical[first], element_type(kind)[0]
        blocks.append(Block(shape, rows[~again, tag_count:], ids[~again], "gmsh"))
        tags.append((_DIMENSIONS.get(shape, 3), np.where(again, ids[first], ids), physical, entity))
    return blocks, tags


def _entities_4(stream: Stream, partitioned: bool, old: bool) -> dict[tuple[int, int], list[int]]:
    """The physical tags of each entity."""
    if partitioned:
        stream.size()
        stream.ints(2 * stream.size())
    found = {}
    for dim, count in enumerate(stream.sizes(4).tolist()):
        for _ in range(count):
            tag, parent_dim = stream.ints(3)[:2] if partitioned else (*stream.ints(1), dim)
            if partitioned:
                stream.ints(stream.size())
            stream.reals(6 if dim or old else 3)
            physical = [abs(number) for number in stream.ints(stream.size())]
            found[dim, tag] = physical if parent_dim == dim else []
            if dim:
                stream.ints(stream.size())
    return found


def _nodes_4_0(stream: Stream) -> tuple[np.ndarray, np.ndarray]:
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


def _elements_4(
    stream: Stream, physical: dict[tuple[int, int], list[int]], old: bool
) -> tuple[list[Block], list[_Tags]]:
    blocks, tags, total = [], list[_Tags](), 0
    for _ in range(stream.sizes(2 if old else 4).tolist()[0]):
        (dim, entity, kind), count = stream.ints(3), stream.size()
        dim, entity = (entity, dim) if old else (dim, entity)
        shape, width = element_type(kind)
        nodes = np.array((stream.ints if old else stream.sizes)(count * (width + 1)), np.int64)
        nodes, ids = nodes.reshape(count, width + 1), total + np.arange(count)
        blocks.append(Block(shape, nodes[:, 1:], ids, "gmsh"))
        for tag in physical.get((dim, entity)) or [0]:
            tags.append((dim, ids, np.full(count, tag), np.full(count, entity)))
        total += count
    return blocks, tags


def _groups(tags: list[_Tags], section: bytes) -> list[Group]:
    """Physical groups; or, if the file has none, its entities where there are several."""
    lines = re.findall(rb'^\s*(\d)\s+(\d+)\s+"(.*)"\s*$', section, re.MULTILINE)
    groups, any_physical = [], any(physical.any() for dim, _, physical, _ in tags if dim)
    for dim in sorted({dim for dim, *_ in tags} - {0}):
        ids, physical, entity = np.hstack([np.array(columns) for d, *columns in tags if d == dim])
        if any_physical:
            names = {int(tag): name_from(name) for d, tag, name in lines if int(d) == dim}
            groups += [group for group in tag_groups(physical, ids, names) if group.number or 0 in names]
        elif len(entity) and np.ptp(entity):
            groups += tag_groups(entity, ids)
    return groups


def _as_version_2(data: bytes) -> bytes:
    """A file of version 1, whose elements have two tags and then a count of their nodes."""
    parts = re.match(rb"\s*\$NOD\s(.*)\$ENDNOD\s+\$ELM\s(.*)\$ENDELM", data, re.DOTALL)
    if parts is None:
        raise Malformed(CUT_OFF)
    elements = re.sub(rb"(?m)^( *\d+ +\d+)( +\d+ +\d+) +\d+", rb"\1 2\2", parts[2])
    header = b"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
    return header + b"$Nodes\n%b$EndNodes\n$Elements\n%b$EndElements" % (parts[1], elements)


def read(data: bytes) -> Elements:
    data = plain(data)
    found = sections(_as_version_2(data) if re.match(rb"\s*\$NOD\s", data) else data)
    header = re.match(rb"\s*([\d.]+)\s+([01])\s+([48])[ \t]*\r?\n", found.get("MeshFormat", b""))
    if header is None:
        raise Malformed("it has no $MeshFormat section")
    version, size_bytes = header[1].decode(), int(header[3])
    old = version in ("4", "4.0")
    if not (old or version == "4.1" or version.startswith("2")):
        raise Malformed(f"it is version {version}; save it as version 2.2 or 4.1")
    if not {"Nodes", "Elements"} <= set(found):
        raise Malformed("it lacks $Nodes or $Elements, so it is cut off or holds no mesh")
    byte_order = "" if header[2] == b"0" else "<" if found["MeshFormat"][header.end() :][:1] == b"\1" else ">"
    if version.startswith("4"):
        physical: dict[tuple[int, int], list[int]] = {}
        for name in ("Entities", "PartitionedEntities"):
            if name in found:
                physical |= _entities_4(Stream(found[name], byte_order, size_bytes), name != "Entities", old)
        labels, points = (_nodes_4_0 if old else _nodes_4)(Stream(found["Nodes"], byte_order, size_bytes))
        blocks, tags = _elements_4(Stream(found["Elements"], byte_order, size_bytes, int), physical, old)
    else:
        labels, points = _nodes_2(found["Nodes"], byte_order)
        blocks, tags = _elements_2(found["Elements"], byte_order)
    return Elements(points, node_indices(labels, blocks), _groups(tags, found.get("PhysicalNames", b"")))


FORMATS = (FileFormat((".msh",), read, signature=rb"\A\s*\$MeshFormat"),)
