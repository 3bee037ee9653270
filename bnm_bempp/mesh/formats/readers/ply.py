"""PLY, ASCII and binary."""

import re
from typing import NamedTuple

import numpy as np

from ..elements import Block, Elements, FileFormat, Group, Malformed, strip_triangles, tag_groups, tags_among
from ..parsing import CUT_OFF, as_integers, name_from, numbers, plain, record_tables, require_enough_data

_TYPES = {
    **{"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"},
    **{"float": "f4", "double": "f8", "float32": "f4", "float64": "f8"},
    **{f"{sign}int{8 * n}": f"{sign or 'i'}{n}" for sign in ("", "u") for n in (1, 2, 4, 8)},
}
_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}


class _Property(NamedTuple):
    name: str
    kind: np.dtype
    counter: np.dtype | None  # The type of a list's length.


def _header(text: str) -> tuple[bool, list[tuple[str, int, list[_Property]]]]:
    order = None
    elements = list[tuple[str, int, list[_Property]]]()

    def kind(word: str) -> np.dtype:
        return np.dtype(order + _TYPES[word] if order else float)

    for line in text.lower().split("\n")[1:]:
        match line.split():
            case ["format", form, *_] if form in _ORDERS:
                order = _ORDERS[form]
            case ["element", name, count] if count.isdecimal():
                elements.append((name, int(count), []))
            case ["property", "list", counter, word, name] if elements and {counter, word} <= set(_TYPES):
                elements[-1][2].append(_Property(name, kind(word), kind(counter)))
            case ["property", word, name] if elements and word in _TYPES:
                elements[-1][2].append(_Property(name, kind(word), None))
            case ["format" | "element" | "property", *_]:
                raise Malformed(f"the header line {line.strip()[:60]!r} is not understood")
    if order is None:
        raise Malformed("its header has no format line")
    return bool(order), elements


def _records(body: np.ndarray, count: int, properties: list[_Property]) -> tuple[list[dict], int]:
    """One element's values by property, in runs of equal layout, and how much of `body` they took."""
    columns: dict[_Property, slice] = {}

    def layout(start: int) -> tuple[int, list[int]]:
        width = 0
        keys = list[int]()
        for item in properties:
            length = 1
            if item.counter is not None:
                step = item.counter.itemsize // body.itemsize
                if start + width + step > len(body):
                    raise Malformed(CUT_OFF)
                length = int(as_integers(body[start + width : start + width + step].view(item.counter))[0])
                require_enough_data(length, 1, len(body), "corners of one face")
                keys += range(width, width + step)
                width += step
            columns[item] = slice(width, width := width + length * item.kind.itemsize // body.itemsize)
        return width, keys

    found = []
    used = 0
    for table in record_tables(body, 0, count, layout):
        found.append({item.name: table[:, at].copy().view(item.kind) for item, at in columns.items()})
        used += table.size
    return found, used


def _indices_key(found: list[dict]) -> str:
    key = next((key for key in ("vertex_indices", "vertex_index") if key in found[0]), None)
    if key is None:
        raise Malformed("its faces have no vertex_indices")
    return key


def _names(found: list[dict]) -> dict[int, str]:
    """The name of each record of an element, by its place. PLY holds text as a list of bytes."""
    key = next((key for key in found[0] if key.endswith("name")), None) if found else None
    rows = [row for run in found for row in as_integers(run[key])] if key else []
    return {i: name_from(row.astype(np.uint8).tobytes().partition(b"\0")[0]) for i, row in enumerate(rows)}


def _groups(runs: list[dict], ids: np.ndarray, found: dict[str, list[dict]]) -> list[Group]:
    """By the faces' tags. One such as `layer_id` takes its names from any element `layer`."""
    scalars = [name for name in runs[0] if all(run[name].shape[1] == 1 for run in runs)]
    columns = {name: np.vstack([run[name] for run in runs]) for name in scalars}
    for name, tags in columns.items():
        if names := _names(found.get(re.sub(r"_?(id|index)$", "", name), [])):
            return tag_groups(as_integers(tags.ravel()), ids, names)
    unnamed = tags_among(columns)
    return [] if unnamed is None else tag_groups(unnamed, ids)


def _strips(found: list[dict], first: int) -> list[Block]:
    """A record may hold many strips, parted by -1."""
    key = _indices_key(found)
    records = [row for run in found for row in as_integers(run[key])]
    triangles = [
        np.vstack([strip_triangles(strip[strip != -1]) for strip in np.split(row, np.flatnonzero(row == -1))])
        for row in records
    ]
    ids = first + np.repeat(np.arange(len(records)), [len(rows) for rows in triangles])
    return [Block("triangle", np.vstack(triangles), ids)]


def _edges(found: list[dict], first: int) -> list[Block]:
    if not {"vertex1", "vertex2"} <= set(found[0]):
        raise Malformed("its edges have no vertex1 and vertex2; export faces")
    nodes = as_integers(np.vstack([np.hstack([run["vertex1"], run["vertex2"]]) for run in found]))
    return [Block("line", nodes, first + np.arange(len(nodes)))]


def _faces(found: list[dict], first: int) -> list[Block]:
    """A face of one or two corners is a point or a line."""
    by_size: dict[int, list] = {}
    key = _indices_key(found)
    count = first
    for run in found:
        by_size.setdefault(run[key].shape[1], []).append((run[key], count + np.arange(len(run[key]))))
        count += len(run[key])
    return [
        Block(
            {1: "point", 2: "line"}.get(size, "polygon"),
            as_integers(np.vstack([nodes for nodes, _ in same])),
            np.hstack([ids for _, ids in same]),
        )
        for size, same in by_size.items()
    ]


def _elements(points: np.ndarray, found: dict[str, list[dict]]) -> Elements:
    """Faces and strips; or, where there are none, edges."""
    readers = {"face": _faces, "tristrips": _strips}
    for name, runs in found.items():
        if (
            runs
            and name not in (*readers, "vertex", "edge")
            and {"vertex_indices", "vertex_index"} & set(runs[0])
        ):
            raise Malformed(f"its element {name!r} is not read; export its surface as triangles")
    elements = Elements(points, [])
    count = 0
    for name, read_blocks in (readers if any(map(found.get, readers)) else {"edge": _edges}).items():
        if runs := found.get(name, []):
            elements.blocks += read_blocks(runs, count)
            ids = count + np.arange(sum(len(next(iter(run.values()))) for run in runs))
            elements.groups += _groups(runs, ids, found)
            count += len(ids)
    if not count:
        raise Malformed("it holds points but no faces; reconstruct a surface from the point cloud first")
    return elements


def read(data: bytes) -> Elements:
    data = plain(data).lstrip()
    if data[:3].lower() != b"ply":
        raise Malformed("it does not start with 'ply'")
    end = re.search(rb"\n[ \t]*end_header[ \t]*\r?\n", data, re.IGNORECASE)
    if end is None:
        raise Malformed("its header has no end, so it is cut off")
    binary, elements = _header(data[: end.start()].decode("latin-1"))
    body = np.frombuffer(data, np.uint8, offset=end.end()) if binary else numbers(data[end.end() :])
    found: dict[str, list[dict]] = {}
    for name, count, properties in elements:
        require_enough_data(count, len(properties), len(body), f"{name} records")
        if found.get(name):
            raise Malformed(f"it has two elements named {name!r}; open it in MeshLab and save it again")
        found[name], used = _records(body, count if properties else 0, properties)
        body = body[used:]
    if len(body) > (16 if binary else 0):
        raise Malformed("it holds more than its header announces")
    if not found.get("vertex") or not {"x", "y"} <= set(found["vertex"][0]):
        raise Malformed("it has no vertices with x, y and z")
    axes = "xyz" if "z" in found["vertex"][0] else "xy"
    return _elements(np.vstack([np.hstack([run[axis] for axis in axes]) for run in found["vertex"]]), found)


FORMATS = (FileFormat((".ply",), read, signature=rb"\Aply\s"),)
