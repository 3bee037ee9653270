"""Abaqus input files, flat or as an assembly of parts. Element sets and surfaces are the patches."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..elements import Block, Elements, Group, Malformed, node_indices
from ..file_format import FileFormat
from ..parsing import as_integers, name_from, numbers, plain

_SOLIDS = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge"}
_SOLIDS |= dict.fromkeys((8, 20), "hexahedron")
# The corners of the faces S1, S2, ... of each solid.
_FACES = {
    "tetra": ("012", "031", "132", "230"),
    "wedge": ("012", "354", "0341", "1452", "2530"),
    "hexahedron": ("0123", "4765", "0451", "1562", "2673", "3740"),
    "pyramid": ("0123", "041", "142", "243", "340"),
}
_UNSUPPORTED = {"INCLUDE", "NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY"}


@dataclass
class _Part:
    """Nodes as rows of label, x, y, z; blocks and sets that hold the file's labels."""

    nodes: list[np.ndarray] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    # Each has a name, elements, and a face such as "S2".
    sets: list[tuple[str, np.ndarray, str]] = field(default_factory=list)

    def labelled(self, word: str) -> np.ndarray:
        """The elements that a set's name or one label stands for."""
        found = [labels for name, labels, _ in self.sets if name.upper() == word.upper()]
        return np.concatenate(found) if found else numbers(word.encode(), int)


def _keywords(text: bytes) -> Iterator[tuple[str, dict[str, str], bytes]]:
    """Each keyword with its parameters and its data lines."""
    text = re.sub(rb"(?m)^[ \t]*\*\*.*\n?", b"", text)
    for section in re.split(rb"(?m)^[ \t]*\*", text)[1:]:
        line, _, body = section.partition(b"\n")
        keyword, *options = re.findall(r'(?:"[^"]*"|[^,])+', name_from(line)) or [""]
        pairs = (option.partition("=") for option in options)
        yield keyword.strip().upper(), {k.strip().upper(): v.strip().strip('"') for k, _, v in pairs}, body


def _rows(body: bytes) -> list[list[str]]:
    lines = (name_from(line) for line in body.split(b"\n"))
    return [[word.strip().strip('"') for word in line.rstrip(",").split(",")] for line in lines if line]


def _nodes(body: bytes) -> np.ndarray:
    rows = [line.split(b",")[:4] for line in re.sub(rb"[dD]", b"e", body).split(b"\n") if line.strip()]
    if any(len(row) < 3 for row in rows):
        raise Malformed("a node has fewer than two coordinates")
    return numbers(b" ".join(word.strip() or b"0" for row in rows for word in [*row, b"0"][:4])).reshape(
        -1, 4
    )


def _block(kind: str, body: bytes) -> Block | None:
    if solid := re.match(r"(?:[AD]|DC|EM|Q)?C?3D(\d+)", kind):
        count, shape = int(solid[1]), _SOLIDS.get(int(solid[1]))
    elif kind.startswith("STRI"):
        count, shape = int(kind[4]), "triangle"
    elif sheet := re.match(r"(?:D?S|SFM3D|M3D|R3D|ASI3D|ACIN3D|CP[SE]|[AD]C2D)([34689])(?!\d)", kind):
        count, shape = int(sheet[1]), "triangle" if sheet[1] in "36" else "quad"
    elif kind in ("SC6R", "SC8R"):
        count, shape = int(kind[2]), _SOLIDS[int(kind[2])]
    elif re.match(r"T[23]D|B[23]\d|R2D|MASS|ROTARYI|SPRING|DASHPOT|CONN|PIPE|DCOUP", kind):
        return None
    else:
        shape = None
    if shape is None:
        raise Malformed(f"its element type {kind!r} is not read; export shells or solids")
    values = numbers(body.replace(b",", b" "), int)
    if len(values) % (count + 1):
        raise Malformed(f"an element of type {kind} does not have {count} nodes, so it is cut off or damaged")
    table = values.reshape(-1, count + 1)
    return Block(shape, table[:, 1:], table[:, 0])


def _set(part: _Part, options: dict[str, str], body: bytes) -> np.ndarray:
    if "GENERATE" not in options:
        return np.concatenate(
            [np.empty(0, int), *(part.labelled(w) for row in _rows(body) for w in row if w)]
        )
    labels = np.concatenate([np.empty(0, int), *(block.ids for block in part.blocks)])
    inside = np.zeros(len(labels), bool)
    for row in _rows(body):
        first, last, step = [*map(int, row), 1][:3]
        inside |= (labels >= first) & (labels <= last) & ((labels - first) % max(step, 1) == 0)
    return labels[inside]


def _placed(part: _Part, body: bytes) -> _Part:
    """An instance of `part`: moved by its first data line, then turned about the axis of its second."""
    rows, nodes = [np.array(row, float) for row in _rows(body)], [table.copy() for table in part.nodes]
    for table in nodes:
        table[:, 1:] += rows[0] if rows else 0
        if len(rows) > 1:
            from scipy.spatial.transform import Rotation

            origin, axis = rows[1][:3], rows[1][3:6] - rows[1][:3]
            turn = Rotation.from_rotvec(axis / np.linalg.norm(axis) * rows[1][6], degrees=True)
            table[:, 1:] = origin + turn.apply(table[:, 1:] - origin)
    return _Part(nodes, list(part.blocks), list(part.sets))


def _parts(text: bytes) -> list[_Part]:
    """The model's own nodes and elements, and those of each instance."""
    model = current = _Part()
    parts: dict[str, _Part] = {}
    instances: dict[str, _Part] = {}
    depth = 0
    for keyword, options, body in _keywords(text):
        name = options.get("NAME", "")
        depth += (keyword in ("PART", "INSTANCE", "ASSEMBLY")) - bool(
            re.fullmatch("END (PA|IN|AS).*", keyword)
        )
        frame = options.get("SYSTEM", "R").upper() != "R" or (keyword == "SYSTEM" and body.strip())
        if keyword in _UNSUPPORTED or frame and keyword in ("NODE", "SYSTEM") or "INPUT" in options:
            raise Malformed(f"its *{keyword} is not read; export the mesh as one plain file")
        if keyword == "PART":
            current = parts[name.upper()] = _Part()
        elif keyword == "INSTANCE":
            current = instances[name.upper()] = _placed(parts[options["PART"].upper()], b"")
            placement = body
        elif keyword == "END INSTANCE":
            current.nodes, current = _placed(current, placement).nodes, model
        elif keyword == "END PART":
            current = model
        elif keyword == "NODE":
            current.nodes.append(_nodes(body))
        elif keyword == "ELEMENT" and (block := _block(options.get("TYPE", "").upper(), body)):
            current.blocks.append(block)
            current.sets.append((options.get("ELSET", ""), block.ids, ""))
        elif keyword == "ELEMENT":
            current.sets.append((options.get("ELSET", ""), np.empty(0, int), ""))
        elif keyword == "ELSET":
            owner = instances[options["INSTANCE"].upper()] if "INSTANCE" in options else current
            owner.sets.append(
                (options["ELSET"], _set(owner, options, body), "internal" * ("INTERNAL" in options))
            )
        elif keyword == "SURFACE" and options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
            for word, face, *_ in ([*row, ""] for row in _rows(body)):
                prefix, _, rest = word.upper().partition(".")
                candidates = [current, *instances.values()] if current is model else [current]
                owners = [p for p in candidates if any(s[0].upper() == word.upper() for s in p.sets)]
                if prefix in instances and rest:
                    owners, word = [instances[prefix]], rest
                for owner in owners or [current]:
                    owner.sets.append((name, owner.labelled(word), face.upper()))
    if depth:
        raise Malformed("a part or the assembly has no end, so it is cut off")
    return [part for part in (model, *(instances or parts).values()) if part.blocks]


def read(data: bytes) -> Elements:
    text = plain(data)
    points, blocks, groups, count = np.empty((0, 3)), [], [], 0
    for part in _parts(text):
        nodes = np.vstack([np.empty((0, 4)), *part.nodes])
        for block in node_indices(as_integers(nodes[:, 0]), part.blocks):
            ids, corners = count + np.arange(len(block.ids)), block.nodes + len(points)
            blocks.append(Block(block.shape, corners, ids))
            count += len(ids)
            for name, labels, face in part.sets:
                if not name or face == "internal" or not (inside := np.isin(block.ids, labels)).any():
                    continue
                if block.shape in _FACES and re.fullmatch(r"S\d", face):  # A face that only carries the name.
                    local = [int(corner) for corner in _FACES[block.shape][int(face[1]) - 1]]
                    blocks.append(
                        Block("polygon", corners[inside][:, local], count + np.arange(inside.sum()))
                    )
                    groups.append(Group(name, blocks[-1].ids))
                    count += len(blocks[-1].ids)
                else:
                    groups.append(Group(name, ids[inside]))
        points = np.vstack([points, nodes[:, 1:]])
    return Elements(points, blocks, groups, unterminated=not text.endswith(b"\n"))


FORMATS = (FileFormat((".inp",), read, signature=rb"(?mi)^\*(node|heading)"),)
