"""The syntax of Abaqus: keyword lines, their parameters, data lines, names and element types."""

import io
import re
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ...elements import HEAD_BYTES, Malformed
from ...parsing import NotRead, as_integers, last_line, name_from, not_a_number, numbers, shown

REWRITE = "import the file into Abaqus/CAE and write it out again, as plain nodes and elements"
# The keywords that are read, with the parameters that they may have. Blanks do not count in either.
_PARAMETERS = {
    "NODE": "NSET SYSTEM",
    "ELEMENT": "TYPE ELSET",
    "ELSET": "ELSET GENERATE INSTANCE INTERNAL UNSORTED",
    "NSET": "NSET ELSET GENERATE INSTANCE INTERNAL UNSORTED",
    "SURFACE": "NAME TYPE COMBINE CROP INTERNAL PROPERTY TRIM MAXRATIO NOOFFSET NOTHICK SCALETHICK "
    "REGIONTYPE DEFINITION FILLETRADIUS",
    "PART": "NAME",
    "INSTANCE": "NAME PART",
    "SYSTEM": "",
}
# Of these, only the place in the file counts, or the text.
_MARKS = ("ASSEMBLY", "STEP", "ENDPART", "ENDINSTANCE", "ENDASSEMBLY", "ENDSTEP", "HEADING")
# These make or move nodes, elements or surfaces. All other keywords leave the mesh alone.
_MAKERS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY")
_MODIFIERS = (
    "IMPORT",
    "IMPERFECTION",
    "ADJUST",
    "SYMMETRIC MODEL GENERATION",
    "PARAMETER SHAPE VARIATION",
    "RIGID SURFACE",
    "SURFACE DEFINITION",
)
_CURES = {name: (name, REWRITE) for name in _MAKERS} | {
    name.replace(" ", ""): (name, "delete it and its data lines to load the mesh without it")
    for name in _MODIFIERS
}
_KNOWN = (*_PARAMETERS, *_MARKS, *_CURES, "INCLUDE")
_SHORTEST_KEYWORD = 3  # Letters of an abbreviation.
_FLAGS = ("GENERATE", "INTERNAL", "UNSORTED", "CROP", "NOOFFSET", "NOTHICK")
_FIELD = re.compile(r'(?:"[^"]*"|[^,])*,')


T = TypeVar("T")


# The corners of the faces S1, S2, ... of each solid.
SOLID_FACES = {
    "tetra": ("012", "031", "132", "230"),
    "wedge": ("012", "354", "0341", "1452", "2530"),
    "hexahedron": ("0123", "4765", "0451", "1562", "2673", "3740"),
    "pyramid": ("0123", "041", "142", "243", "340"),
}
_SOLIDS = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge"}
_SOLIDS |= dict.fromkeys((8, 20, 27), "hexahedron")
_SHEETS = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
_LINES = {2: "line", 3: "line"}
# Each family's pattern finds the count of nodes in a type's name.
_FAMILIES = (
    (r"(?:(?:[ADEFQ]|DC|EM)?C3D|Q3D|COH3D|GK3D|SC|CSS)(\d\d?)(?!\d)", _SOLIDS, False),
    (r"(?:STRI|D?S|SFM3D|M3D|R3D|ASI3D|ACIN3D)(\d)(?:5|(?!\d))", _SHEETS, False),
    (r"(?:CP[SE]|CPEG|(?:[AD]|DC|EM)C2D|COH2D)(\d)(?!\d)", _SHEETS, True),
    (r"(?:T[23]D|R2D|RB[23]D|ASI2D|ACIN2D|(?:[AD]|DC)C1D|F2D|FRAME[23]D|D(?=\d))(\d)", _LINES, False),
)
_BEAMS = r"(?:B|PIPE|ELBOW)[23]([123])"  # The digit is the order: linear, quadratic, or cubic on two nodes.
_POINTS = r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|DCOUP|GAP|DGAP|JOINT|ITS|ITT|PSI|PC3D|PD3D|FRAME|D$"
_AXISYMMETRIC = r"[A-Z]*AX"
# Where the nodes of VTK's order stand in that of Abaqus.
_ORDERS = {("line", 3): [0, 2, 1], ("hexahedron", 27): [*range(20), 26, 24, 23, 25, 21, 22, 20]}


class Keyword(NamedTuple):
    """A keyword and its parameters, spelled out in capitals, and its data lines. Values keep their quotes."""

    name: str
    options: dict[str, str]
    body: bytes

    def choice(self, parameter: str, default: str = "") -> str:
        """The value of a parameter that is not a name."""
        return folded(self.options.get(parameter, default))

    def required(self, parameter: str) -> str:
        if not folded(self.options.get(parameter, "")):
            raise Malformed(f"a *{self.name} lacks its parameter {parameter}")
        return self.options[parameter]


def folded(word: str) -> str:
    """A word as Abaqus compares it: in capitals, without blanks or quotes."""
    return "".join(word.replace('"', "").split()).upper()


def spelled_out(word: str, candidates: tuple[str, ...] | list[str]) -> str | None:
    """The one candidate that `word` is, or is short for."""
    fitting = [word] if word in candidates else [full for full in candidates if full.startswith(word)]
    return fitting[0] if len(fitting) == 1 else None


def _fields(line: str) -> list[str]:
    fields = [field[:-1] for field in _FIELD.findall(line + ",")] if '"' in line else line.split(",")
    return [field.strip() for field in fields]


def rows_of(body: bytes) -> list[list[str]]:
    """The fields of each data line that is not empty. Names keep their quotes."""
    rows = (_fields(name_from(line)) for line in body.split(b"\n"))
    return [row for row in rows if any(row)]


def reals(fields: list[str]) -> np.ndarray:
    """The numbers of one data line. An empty field is 0, and an exponent may start with D."""
    values = []
    for field in fields:
        try:
            values.append(float(field.upper().replace("D", "E") or 0))
        except ValueError:
            raise not_a_number(field) from None
    return np.array(values)


def even_table(body: bytes) -> np.ndarray | None:
    """The numbers of the data lines, quickly, if all lines have the same count and no field is empty."""
    if body[: body.find(b"\n")].rstrip().endswith(b","):
        body = re.sub(rb",[ \t]*\n", b"\n", body + b"\n")
    if not body.strip():
        return None
    try:
        return np.loadtxt(io.BytesIO(body), delimiter=",", comments=None, ndmin=2, encoding="latin-1")
    except ValueError:
        return None


def integers(body: bytes) -> np.ndarray:
    """All the fields of the data lines, as whole numbers."""
    return numbers(body.replace(b",", b" "), int)


def _continues(line: bytes) -> bool:
    """Whether a line after a keyword line that ends in a comma holds parameters, and not data."""
    first = folded(name_from(line.partition(b",")[0]))
    return "=" in first or first in (*_FLAGS, "GEN")


def _options(name: str, fields: list[str]) -> dict[str, str]:
    options = {}
    for field in filter(None, fields):
        word, _, value = field.partition("=")
        parameter = spelled_out(folded(word), [*_PARAMETERS[name].split(), "INPUT"])
        if parameter == "INPUT":
            raise NotRead(
                f"its *{name} takes data from the file {shown(value)}, which is not read; delete the "
                "parameter INPUT, and paste that file's text below the line"
            )
        if parameter is None:
            raise NotRead(f"the parameter {shown(word)} of its *{name} is not read; correct it, or {REWRITE}")
        options[parameter] = value.strip()
    return options


def _keyword(section: bytes) -> Keyword:
    """From a keyword line without its star, and the data lines below it."""
    stream = io.BytesIO(section)
    lines = [stream.readline().strip()]
    start = stream.tell()
    while lines[-1].endswith(b",") and _continues(line := stream.readline().strip()):
        lines.append(line)
        start = stream.tell()
    body = section[start:]
    (word, *fields) = _fields(name_from(b"".join(lines)))
    word = folded(word)
    name = (spelled_out(word, _KNOWN) if len(word) >= _SHORTEST_KEYWORD else None) or word
    if name == "INCLUDE":
        target = shown(",".join(fields).partition("=")[2])
        raise NotRead(f"its *INCLUDE of {target} is not read; replace that line by the text of that file")
    if name in _CURES:
        raise NotRead("its *{} is not read, and changes the model; {}".format(*_CURES[name]))
    if re.search("[=;]", name) and name.startswith(_KNOWN):
        raise Malformed(f"its line {shown(b'*' + lines[0])} lacks a comma; put one before each parameter")
    if name not in _PARAMETERS:
        return Keyword(name, {}, body if name == "HEADING" else b"")
    if b"<" in section and (found := re.search(rb"(?m)(?:^|[,=])[ \t]*(<\w+>)", section)):
        raise NotRead(f"its *{name} uses the *PARAMETER {shown(found[1])}; write the value in its place")
    return Keyword(name, _options(name, fields), body)


def keywords_of(text: bytes) -> list[Keyword]:
    """The keywords of a file in order, without its comments."""
    sections: list[list[bytes]] = [[]]
    for piece in re.split(rb"\n[ \t]*\*", b"\n" + text)[1:]:
        if not piece.startswith(b"*"):
            sections.append([piece])
        elif after_comment := piece.partition(b"\n")[2]:
            sections[-1].append(after_comment)
    return [_keyword(b"\n".join(pieces)) for pieces in sections[1:]]


def require_whole(text: bytes, keywords: list[Keyword]) -> None:
    """Refuse a file that stops in a keyword line, or before the assembly that Abaqus/CAE always writes."""
    names = [keyword.name for keyword in keywords]
    if re.match(rb"\s*\*(?!\*)", last_line(text)) and names[-1] != "END":
        is_unfinished = names[-1] not in _KNOWN and any(full.startswith(names[-1]) for full in _KNOWN)
        if is_unfinished or names[-1] in ("NODE", "ELEMENT", "ELSET", "NSET", "SURFACE"):
            raise Malformed("it stops in a keyword line, before its data, so it is cut off")
    if "PART" in names and "ASSEMBLY" not in names and b"Generated by: Abaqus/CAE" in text[:HEAD_BYTES]:
        raise Malformed(
            "it has parts and no *ASSEMBLY to place them, so it is probably cut off; copy it again or, to "
            'load the parts as they lie, delete the comment "Generated by: Abaqus/CAE"'
        )


def unquoted(name: str) -> str:
    return name.replace('"', "").strip()


class Names(Generic[T]):
    """Things by name. Case and blanks do not count, except between two names that are both in quotes."""

    def __init__(self) -> None:
        self._spellings: dict[str, dict[str, T]] = {}

    def get(self, name: str) -> T | None:
        """What `name` refers to."""
        spellings = self._spellings.get(folded(name), {})
        return spellings.get(name, next(iter(spellings.values()), None))

    def setdefault(self, name: str, new: T) -> T:
        """What has this `name` already, or else `new`, which gets it."""
        spellings = self._spellings.setdefault(folded(name), {})
        first = next(iter(spellings), name)
        return spellings.setdefault(name if '"' in name and '"' in first else first, new)

    def values(self) -> list[T]:
        return [thing for spellings in self._spellings.values() for thing in spellings.values()]


class ElementBlock(NamedTuple):
    """Elements of one type, with their nodes in VTK's order. `planar` ones belong to a model in 2D."""

    shape: str
    labels: np.ndarray
    nodes: np.ndarray
    planar: bool = False


def _table(kind: str, count: int, body: bytes, may_have_more: bool) -> np.ndarray:
    """Rows of a label and `count` nodes. A row may go on over several lines."""
    table = even_table(body)
    if table is not None and table.shape[1] == count + 1:
        return as_integers(table)
    values = integers(body)
    sizes = np.array([size for line in body.replace(b",", b" ").split(b"\n") if (size := len(line.split()))])
    ends = np.cumsum(sizes, dtype=int)
    if may_have_more and len(sizes) and sizes.min() > count:
        return values[(ends - sizes)[:, None] + np.arange(count + 1)]
    starts = np.arange(0, len(values), count + 1)
    if (broken := starts[~np.isin(starts + count + 1, ends)]).size:
        cause = ", so the file is cut off or damaged" if broken[0] + count >= len(values) else ""
        raise Malformed(f"element {values[broken[0]]} of type {kind} does not have {count} nodes{cause}")
    return values.reshape(-1, count + 1)


def _family(kind: str) -> tuple[str, int, bool]:
    """The shape, the count of nodes, and whether the type is planar."""
    for pattern, shapes, planar in _FAMILIES:
        if (found := re.match(pattern, kind)) and int(found[1]) in shapes:
            return shapes[int(found[1])], int(found[1]), planar
    if found := re.match(_BEAMS, kind):
        return "line", 3 if found[1] == "2" else 2, False
    if re.match(_POINTS, kind):
        return "point", 0, False
    if re.match(_AXISYMMETRIC, kind):
        raise NotRead(
            f"its element type {shown(kind)} is axisymmetric, which is not read; revolve the model and "
            "export it in 3D"
        )
    raise NotRead(
        f"its element type {shown(kind)} is not read; export shells or solids in its place, or delete that "
        "*ELEMENT and its data lines if they are no part of the surface"
    )


def element_block(kind: str, body: bytes, by_meshio: bool) -> ElementBlock:
    """The data lines of an *ELEMENT. meshio has two types of its own, for any quad and any curved line."""
    own = {"CAX4P": ("quad", 4, False), "B33H": ("line", 3, False)}.get(kind) if by_meshio else None
    shape, count, planar = own or _family(kind)
    if shape == "point" or (shape == "line" and b"." in body):  # Links between instances bound nothing.
        labels = integers(b" ".join(re.findall(rb"(?m)^[ \t]*(\d+)[ \t]*(?:,|$)", body)))
        return ElementBlock("point", labels, np.empty((len(labels), 0), int))
    table = _table(kind, count, body, may_have_more=shape == "line")  # A beam's last node may orient it.
    order = _ORDERS.get((shape, count)) if own is None else None
    return ElementBlock(shape, table[:, 0], table[:, 1:][:, order] if order else table[:, 1:], planar)
