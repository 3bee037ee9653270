"""Abaqus input files, flat or as an assembly of parts. Element sets and surfaces are the patches.

The names and labels in sets and surfaces are local to an instance, or to the assembly.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ....._base.errors import warn
from ....._base.wording import counted
from ...elements import GMSH_CURVE, Elements, FileFormat, Group, Malformed
from ...parsing import NotRead, claim_name, distinct, last_line, may_stop_in_label, read_deck, shown
from .keywords import (
    SOLID_FACES,
    ElementBlock,
    Keyword,
    Names,
    folded,
    integers,
    keywords_of,
    reals,
    require_whole,
    rows_of,
    spelled_out,
    unquoted,
)
from .model import BACK, FIRST_EDGE, FRONT, SLOTS, Labels, Model, Part, placed_parts

_NOUNS = {"ELSET": "element", "NSET": "node"}
_LONGEST_PATH = 256  # Characters of "assembly.instance.name", each of which may have 80.


# CalculiX also numbers the sides of a shell, and has short names for those of a planar element.
_SIDES = {"SPOS": FRONT, "SNEG": BACK, "S2": FRONT, "S1": BACK, "SP": FRONT, "SN": BACK}
_WITHOUT_AREA = r"E\d\d?|EDGE|END[12]"
_CURE = "delete that *SURFACE and its data lines to load the mesh without it"


@dataclass
class Named:
    """A set of ids or a surface of face keys. Each keyword that gives its name again adds to it."""

    name: str
    internal: bool
    pieces: list[np.ndarray] = field(default_factory=list)

    def content(self) -> np.ndarray:
        if len(self.pieces) != 1:
            self.pieces = [distinct(self.pieces)]
        return self.pieces[0]


class Scope:
    """An instance, or the assembly, which alone has `instances` and may refer to what they hold."""

    def __init__(self, part: Part, nodes: Labels, elements: Labels) -> None:
        self.part = part
        self.labels = {"NSET": nodes, "ELSET": elements}
        self.named = {kind: Names[Named]() for kind in ("ELSET", "NSET", "SURFACE")}
        self.instances = Names[Scope]()

    def define(self, keyword: Keyword, name: str, content: np.ndarray) -> None:
        new = Named(unquoted(name), "INTERNAL" in keyword.options)
        self.named[keyword.name].setdefault(name, new).pieces.append(content)

    def _within_instance(self, word: str) -> tuple["Scope", str] | None:
        """The instance and the rest of "instance.rest", before which the assembly's name may stand."""
        pieces = word.split(".") if len(word) <= _LONGEST_PATH else []
        for start in (0, 1):
            for stop in range(start + 1, len(pieces)):
                if instance := self.instances.get(".".join(pieces[start:stop])):
                    return instance, ".".join(pieces[stop:])
        return None

    def lookup(self, kind: str, word: str) -> np.ndarray:
        """The content of the set or surface that `word` refers to from here."""
        found = self.named[kind].get(word)
        if found is None and (inner := self._within_instance(word)):
            found = inner[0].named[kind].get(inner[1])
        elif found is None:
            owners = [scope for scope in self.instances.values() if scope.named[kind].get(word)]
            if len(owners) > 1:
                example = shown(f"{owners[0].part.name}.{word}")
                raise Malformed(f"several instances have a *{kind} {shown(word)}; refer to one, as {example}")
            found = owners[0].named[kind].get(word) if owners else None
        if found is None:
            raise Malformed(f"it refers to a *{kind} {shown(word)} that is not defined before")
        return found.content()

    def own_labels(self, kind: str) -> Labels:
        """What bare labels refer to. An assembly that has none of its own has those of its only instance."""
        if not len(self.labels[kind].labels) and len(instances := self.instances.values()) == 1:
            return instances[0].labels[kind]
        return self.labels[kind]

    def labelled(self, kind: str, labels: np.ndarray, user: str) -> np.ndarray:
        """The ids that `labels` have here. `user` is the set or surface that lists them."""
        ids, missing = self.own_labels(kind).find(labels)
        if len(missing) and len(self.instances.values()) > 1:
            raise Malformed(
                f"{shown(user)} lists {_NOUNS[kind]} {missing[0]} without its instance; put the instance's "
                "name and a full stop before each number"
            )
        if len(missing):
            raise NotRead(
                f"{shown(unquoted(user))} lists {counted(len(missing), _NOUNS[kind])} that the file does not "
                f"define, such as {missing[0]}; export the whole model or, if the file is whole, "
                "take them off that list"
            )
        return ids

    def members(self, kind: str, words: list[str], user: str) -> np.ndarray:
        """The ids of the labels and sets `words`, each of which may follow the name of an instance."""
        labels: dict[Scope, list[str]] = {}
        found = []
        for word in dict.fromkeys(filter(None, words)):
            if word.isdecimal():
                labels.setdefault(self, []).append(word)
            elif (inner := self._within_instance(word)) and unquoted(inner[1]).isdecimal():
                labels.setdefault(inner[0], []).append(unquoted(inner[1]))
            else:
                found.append(self.lookup(kind, word))
        for scope, same in labels.items():
            found.append(scope.labelled(kind, integers(" ".join(same).encode()), user))
        return distinct(found)


def _generated(labels: Labels, body: bytes, name: str) -> np.ndarray:
    """From lines of a first label, a last one and a step."""
    chosen = np.empty(0, int)
    pieces: list[np.ndarray] = []
    size = 0
    for line in body.split(b"\n"):
        if not (row := integers(line).tolist()):
            continue
        if len(row) not in (2, 3) or not 0 <= row[0] <= row[1] or row[-1] < 0:
            raise Malformed(
                f"the line {shown(line)} of {shown(name)} is not a first and last label and a step"
            )
        pieces.append(labels.between(row[0], row[1], max(row[2], 1) if len(row) == 3 else 1))
        if (size := size + len(pieces[-1])) > len(labels.ids):  # Ranges that overlap must not pile up.
            chosen = distinct([chosen, *pieces])
            pieces = []
            size = 0
    return distinct([chosen, *pieces])


def define_set(model: Model, scope: Scope, keyword: Keyword, labels: np.ndarray | None) -> None:
    """Enter an *ELSET or an *NSET in `scope`. `labels` stand for its data lines, if they are given."""
    kind = keyword.name
    name = keyword.required(keyword.name)
    source = scope
    if "INSTANCE" in keyword.options and not scope.part.name:
        if (instance := scope.instances.get(keyword.options["INSTANCE"])) is None:
            raise Malformed(f"the set {shown(name)} is of an instance that is not defined")
        source = instance
    if labels is not None:
        ids = source.labelled(kind, labels, name)
    elif kind == "NSET" and "ELSET" in keyword.options:
        elements = source.lookup("ELSET", keyword.options["ELSET"])
        ids = distinct([block.nodes[rows].ravel() for block, _, rows in model.by_block(elements)])
    elif "GENERATE" in keyword.options:
        ids = _generated(source.own_labels(kind), keyword.body, name)
        if not len(ids) and keyword.body.strip():  # Say why, as for a list.
            source.labelled(kind, integers(keyword.body)[:1], name)
    elif re.search(rb"[^\d\s,]", keyword.body):
        ids = source.members(kind, [word for row in rows_of(keyword.body) for word in row], name)
    else:
        ids = source.labelled(kind, integers(keyword.body), name)
    scope.define(keyword, name, distinct([ids]))


def surface_type(keyword: Keyword) -> str | None:
    """ "ELEMENT" or "NODE", or None for a type that is not read."""
    return spelled_out(keyword.choice("TYPE", "ELEMENT"), ("ELEMENT", "NODE"))


def _slot(model: Model, block: ElementBlock, face: str, name: str) -> int | None:
    """The slot of a face identifier, or None for an edge or an end, which is no part of a boundary."""
    number = int(face[1]) - 1 if re.fullmatch("S[1-6]", face) else SLOTS
    if block.shape == "point" or re.fullmatch(_WITHOUT_AREA, face):
        return None
    if block.shape in SOLID_FACES or (block.planar and model.is_flat and number < SLOTS):
        if number < len(model.slots(block)):
            return model.slots(block)[number]
    elif face in _SIDES:
        return _SIDES[face]
    elif FIRST_EDGE <= number < SLOTS:
        return None
    if "SPOS".startswith(face) or "SNEG".startswith(face):
        raise Malformed(f"{shown(face)} in surface {shown(name)} is no face of a {block.shape} element")
    raise NotRead(
        f"the face {shown(face)} in surface {shown(name)} is not read for a {block.shape} element; name "
        "faces S1, S2, ... of solids, and SPOS or SNEG of shells"
    )


def _of_elements(model: Model, scope: Scope, rows: list[list[str]], name: str) -> np.ndarray:
    """From lines of an element or a set, and a face. Without a face, all their free faces count."""
    by_face: dict[str, list[str]] = {}
    for row in rows:
        if any(row[2:]) or (len(row) > 1 and row[1].isdecimal()):
            raise Malformed(f"a line of surface {shown(name)} is not one element or set and one face")
        by_face.setdefault(folded("".join(row[1:])), []).append(row[0])
    keys = []
    for face, words in by_face.items():
        ids = scope.members("ELSET", words, name)
        if not face:
            keys.append(model.free_faces[np.isin(model.free_faces // SLOTS, ids)])
            continue
        for block, which, _ in model.by_block(ids):
            if (slot := _slot(model, block, face, name)) is not None:
                keys.append(ids[which] * SLOTS + slot)
    return distinct(keys)


def _chosen(
    model: Model, keys: np.ndarray, marked: np.ndarray, rule: Callable[..., np.ndarray]
) -> np.ndarray:
    """The faces among `keys` that have all, or any, of their nodes `marked`: that is the `rule`."""
    return distinct([keys[which[rule(marked[nodes], axis=1)]] for which, nodes, _ in model.faces(keys)])


def _combined(scope: Scope, keyword: Keyword, name: str) -> np.ndarray:
    operation = spelled_out(keyword.choice("COMBINE") or "UNION", ("UNION", "INTERSECTION", "DIFFERENCE"))
    words = [word for row in rows_of(keyword.body) for word in row if word]
    if operation == "UNION":
        return distinct([scope.lookup("SURFACE", word) for word in dict.fromkeys(words)])
    if operation is None or len(words) != 2:
        raise Malformed(
            f"surface {shown(name)} is no UNION of surfaces, or INTERSECTION or DIFFERENCE of two"
        )
    first, second = (scope.lookup("SURFACE", word) for word in words)
    return first[np.isin(first, second, invert=operation == "DIFFERENCE")]


def _cropped(model: Model, scope: Scope, rows: list[list[str]], name: str) -> np.ndarray:
    """The faces of another surface that have a node in a box."""
    if len(rows) != 2 or len(rows[1]) < 6 or scope.part.name:
        raise NotRead(
            f"the CROP of surface {shown(name)} is read only in the assembly, with a box along the axes; "
            + _CURE
        )
    low, high = np.sort(reals(rows[1][:6]).reshape(2, 3), axis=0)
    inside = ((model.points >= low) & (model.points <= high)).all(axis=1)
    return _chosen(model, scope.lookup("SURFACE", rows[0][0]), inside, np.any)


def define_surface(model: Model, scope: Scope, keyword: Keyword) -> None:
    """Enter a *SURFACE in `scope`. One of nodes has the free faces that lie wholly on them."""
    name, rows = keyword.required("NAME"), rows_of(keyword.body)
    if "COMBINE" in keyword.options:
        keys = _combined(scope, keyword, name)
    elif "CROP" in keyword.options:
        keys = _cropped(model, scope, rows, name)
    elif surface_type(keyword) == "NODE":
        marked = np.zeros(len(model.points), bool)
        marked[scope.members("NSET", [row[0] for row in rows], name)] = True
        keys = _chosen(model, model.free_faces, marked, np.all)
    elif surface_type(keyword) is None:
        raise NotRead(
            f"its surface {shown(name)} of TYPE={shown(keyword.options['TYPE'])} is not read; {_CURE}"
        )
    elif rows:
        keys = _of_elements(model, scope, rows, name)
    else:  # A line with only a comma stands for the whole model.
        keys = model.free_faces if b"," in keyword.body else np.empty(0, int)
    scope.define(keyword, name, keys)


def _scopes(model: Model) -> list[Scope]:
    """The instances and then the assembly, with all that they define."""
    scopes = list(map(Scope, model.parts, model.node_labels, model.element_labels))
    for instance in scopes[:-1]:
        scopes[-1].instances.setdefault(f'"{instance.part.name}"', instance)
    everything = [keyword for part in model.parts for keyword, _ in part.definitions]
    of_nodes = any(keyword.name == "SURFACE" and surface_type(keyword) == "NODE" for keyword in everything)
    for scope in scopes:
        for kind in ("ELSET", "NSET") if of_nodes else ("ELSET",):
            for keyword, labels in scope.part.definitions:
                if keyword.name == kind:
                    define_set(model, scope, keyword, labels)
        surfaces = [keyword for keyword, _ in scope.part.definitions if keyword.name == "SURFACE"]
        for keyword in sorted(surfaces, key=lambda k: "COMBINE" in k.options or "CROP" in k.options):
            define_surface(model, scope, keyword)
    return scopes


def _outer_names(scopes: list[Scope]) -> list[tuple[str, str, np.ndarray]]:
    """The kind, the name from outside and the content of each surface and element set.

    A name that several scopes use stays with the assembly, and becomes "instance.name" for the others. If
    those are all instances of one part, the bare name stands for them together.
    """
    users: dict[str, list[tuple[Scope, str, Named]]] = {}
    for scope in scopes:
        for kind in ("SURFACE", "ELSET"):
            for named in scope.named[kind].values():
                if len(named.content()) and (kind == "SURFACE" or not named.internal):
                    users.setdefault(folded(named.name), []).append((scope, kind, named))
                elif kind == "SURFACE" and not named.internal:
                    warn(f"The surface {shown(named.name)} holds no whole face, so it is not a patch.")
    found = []
    for same in users.values():
        owners = {scope for scope, _, _ in same}
        together: dict[tuple[str, str], list[np.ndarray]] = {}
        for scope, kind, named in same:
            prefix = f"{scope.part.name}." if len(owners) > 1 and scope.part.name else ""
            found.append((kind, prefix + named.name, named.content()))
            together.setdefault((kind, named.name), []).append(named.content())
        if len(owners) > 1 and len({scope.part.origin for scope in owners}) == 1:
            found += [(kind, name, distinct(contents)) for (kind, name), contents in together.items()]
    return found


def groups_of(model: Model) -> list[Group]:
    """The groups of the file, which add the faces that they need to `model`.

    A surface keeps its name before a set of other faces, which gets the suffix "_set".
    """
    named = _outer_names(_scopes(model))
    keys = distinct([content for kind, _, content in named if kind == "SURFACE"])
    id_of_key = model.carry(keys)
    taken: dict[str, np.ndarray] = {}
    of_solids = []
    for kind, name, content in named:
        if kind == "SURFACE":
            claim_name(taken, name, distinct([id_of_key[np.searchsorted(keys, content)]]), "_2")
    for kind, name, content in named:
        if kind == "ELSET":
            blocks = [(b.shape, rows) for b, rows, _ in model.by_block(content) if b.shape != "point"]
            ids = distinct([content[rows] for _, rows in blocks])
            if all(shape in SOLID_FACES for shape, _ in blocks):
                of_solids.append(Group(name, ids))
            else:
                claim_name(taken, name, ids, "_set")
    return [Group(name, ids) for name, ids in taken.items()] + of_solids


def _parse(text: bytes) -> Elements:
    keywords = keywords_of(text)
    require_whole(text, keywords)
    model = Model(placed_parts(keywords))
    groups = groups_of(model)
    in_elements = last_line(text).lstrip()[:1].isdigit() and [k.name for k in keywords[-1:]] == ["ELEMENT"]
    in_mid_line = in_elements and may_stop_in_label(text, model.node_labels[-1].labels.max(initial=0))
    meant = (group for group in groups if not GMSH_CURVE.fullmatch(group.name))
    has_curves = model.is_flat and any(model.has_lines(group.ids) for group in meant)
    points = model.points[:, :2] if model.has_surfaces_on_edges() else model.points
    return Elements(points, model.blocks(), groups, in_mid_line, boundary_curves=has_curves)


FORMATS = (FileFormat((".inp",), partial(read_deck, parse=_parse), signature=rb"(?mi)^\*(node|heading)"),)
