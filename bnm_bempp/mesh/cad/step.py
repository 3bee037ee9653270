"""The text of a STEP file: its syntax (ISO 10303-21), its units (ISO 10303-41) and the names of its faces.

OpenCASCADE silently takes a unit that it does not follow for millimetres. So the units are read here, and
handed to it in one form that it does follow. Gmsh imports the colour of a face but not its name, so the names
are painted on as colours.
"""

import math
import re

from ..formats.elements import Malformed
from ..formats.parsing import name_from

# Some writers do not double an apostrophe, so a string ends only at one that ends a parameter too. By the
# standard, that of \S\' is not doubled either.
_STRING_OR_COMMENT = re.compile(
    r"'((?:[^'\\]+|\\\\|\\S\\'(?='\s*[,)])|\\|''|'(?!\s*(?:[,)]|/\*)))*)'?|/\*.*?(?:\*/|\Z)"
)
_ESCAPE = re.compile(
    r"\\X2\\(?P<utf_16_be>(?:[0-9A-Fa-f]{4})*)\\X0\\|\\X4\\(?P<utf_32_be>(?:[0-9A-Fa-f]{8})*)\\X0\\"
    r"|\\X\\(?P<latin_1>[0-9A-Fa-f]{2})|\\S\\(?P<upper>''|\\\\|[ -~])|\\P(?P<page>[A-I])\\"
    r"|(?P<doubled>''|\\\\)"
)
# What has a meaning in the syntax, or in the labels that Gmsh makes of names.
_UNSAFE = re.compile(r"[^ -~]|['\\;,#()/&^]")


_EXPONENTS = {"EXA": 18, "PETA": 15, "TERA": 12, "GIGA": 9, "MEGA": 6, "KILO": 3, "HECTO": 2, "DECA": 1}
_EXPONENTS |= {"": 0, "DECI": -1, "CENTI": -2, "MILLI": -3, "MICRO": -6, "NANO": -9, "PICO": -12}
_EXPONENTS |= {"FEMTO": -15, "ATTO": -18}
_LONGEST_CHAIN = 8  # Of units defined by one another, such as a mile by yards, feet and inches.
# Each entity has a short name too.
_METRIC = re.compile(r"\b(?:SI_UNIT|SUNT)\s*\([\s*$,]*(?:\.(\w+)\.\s*,\s*)?\.MET(?:RE|ER)\.", re.I)
_CONVERTED = re.compile(r"\b(?:CONVERSION_BASED_UNIT|CNBSUN)\s*\((?:[^']*'([^']*)')?[^#]*#(\d+)", re.I)
_MEASURE = re.compile(r"\(\s*([-+]?[\d.]+(?:[Ee][-+]?\d+)?)\s*\)?\s*,\s*#(\d+)", re.I)
_ASSIGNED = re.compile(r"\b(?:GLOBAL_UNIT_ASSIGNED_CONTEXT|GUAC)\s*\([^()]*\(([^()]*)\)", re.I)
_IN_SPACE = re.compile(r"\b(?:GEOMETRIC_REPRESENTATION_CONTEXT|GMRPCN)\s*\((?:[^()]*,)?\s*3\s*\)", re.I)
_ANGLE = re.compile(r"ANGLE_UNIT|[PS]LANUN|RADIAN\.", re.I)
_UNCERTAINTY = re.compile(r"\bGLOBAL_UNCERTAINTY_ASSIGNED_CONTEXT\s*\(\s*\([^()]*\)\s*\)", re.I)


_FACES = ("ADVANCED_FACE", "FACE_SURFACE")
_CONTAINERS = (
    "CLOSED_SHELL",
    "OPEN_SHELL",
    "ORIENTED_CLOSED_SHELL",
    "MANIFOLD_SOLID_BREP",
    "BREP_WITH_VOIDS",
    "SHELL_BASED_SURFACE_MODEL",
)
_LINEAR_HALF = 0.214  # The sRGB value 0.5 as a linear intensity.
_LEVELS = 64  # Of red and of green. Blue is fixed, and shows whether the colour was converted on the way.


def decoded(text: str) -> str:
    """A STEP string with its escapes resolved."""
    page = 1  # The part of ISO 8859 whose upper half \S\ reaches.

    def resolve(escape: re.Match[str]) -> str:
        nonlocal page
        kind = escape.lastgroup or ""
        if kind == "page":
            page = ord(escape[kind]) - ord("A") + 1
            return ""
        if kind == "upper":
            return bytes([ord(escape[kind][0]) + 128]).decode(f"iso8859-{page}", "replace")
        return escape[kind][0] if kind == "doubled" else bytes.fromhex(escape[kind]).decode(kind, "replace")

    return _ESCAPE.sub(resolve, text)


def _masked(found: re.Match[str]) -> str:
    if not found[1]:
        return "" if found[1] is None else "''"
    text = decoded(name_from(found[1].encode("latin-1")))
    return "'" + _UNSAFE.sub(lambda unsafe: f"^U{ord(unsafe[0]):06X}^", text) + "'"


def unmasked(text: str) -> str:
    """What a string of `normalised` says."""
    return re.sub(r"\^U((?:0[0-9A-F]|10)[0-9A-F]{4})\^", lambda code: chr(int(code[1], 16)), text)


def normalised(data: bytes) -> str:
    """The file with one statement to a line, one data section and no comments.

    Its strings are decoded, and then masked so that they hold no punctuation that could be taken for syntax.
    A line may break anywhere in the original, within a word or an escape too.
    """
    text = _STRING_OR_COMMENT.sub(_masked, data.translate(None, b"\r\n").decode("latin-1"))
    text = "".join(f"{statement.strip()};\n" for statement in text.split(";")[:-1])
    text = re.sub(r"^DATA\s*\(.*$", "DATA;", text, flags=re.MULTILINE)
    text = re.sub(r"^(ANCHOR|SIGNATURE)\b.*?ENDSEC;\n", "", text, flags=re.MULTILINE | re.DOTALL)
    first, data_section, rest = text.partition("\nDATA;\n")
    return first + data_section + rest.replace("ENDSEC;\nDATA;\n", "")


def entities(text: str) -> dict[int, str]:
    """The record of each entity of a normalised file, by its number."""
    return {int(n): record for n, record in re.findall(r"^#(\d+)\s*=\s*(.*);$", text, re.MULTILINE)}


def references(record: str) -> list[int]:
    """The entities that a record points to."""
    return [int(number) for number in re.findall(r"#(\d+)", record)]


def with_entities(text: str, records: dict[int, str]) -> str:
    """A normalised file with these entities, each in place of any that had its number."""
    kept = re.sub(r"^#(\d+)\s*=.*\n", lambda old: old[0] * (int(old[1]) not in records), text, flags=re.M)
    end = kept.rindex("ENDSEC;")
    return kept[:end] + "".join(f"#{n}={record};\n" for n, record in records.items()) + kept[end:]


def _length(unit: int, records: dict[int, str], depth: int = 0) -> float | None:
    """The metres in a unit; None if it is no length, or one of unknown size."""
    record = records.get(unit, "")
    if re.search(r"\b(AREA|VOLUME)_UNIT", record):
        return None
    if metric := _METRIC.search(record):
        exponent = _EXPONENTS.get((metric[1] or "").upper())
        return None if exponent is None else float(f"1e{exponent}")
    if depth < _LONGEST_CHAIN and (converted := _CONVERTED.search(record)):
        measure = _MEASURE.search(records.get(int(converted[2]), ""))
        if measure and (base := _length(int(measure[2]), records, depth + 1)):
            length = float(measure[1]) * base
            return float(f"{length:.9g}") if 0 < length < math.inf else None
    return None


def _assigned(context: str) -> list[int]:
    return references(found[1]) if (found := _ASSIGNED.search(context)) else []


def _length_units(records: dict[int, str]) -> dict[int, int | None]:
    """The unit of length of each context that holds a shape. Others serve only notes and properties."""
    contexts = {n for n, record in records.items() if _IN_SPACE.search(record) or _ASSIGNED.search(record)}
    shapes = (references(r) for r in records.values() if re.match(r"\w*SHAPE_REPRESENTATION\s*\(", r))
    used = {own[-1] for own in shapes if own} & contexts
    return {
        context: next((unit for unit in _assigned(records[context]) if _length(unit, records)), None)
        for context in sorted(used or contexts)
    }


def declared_units(text: str) -> list[tuple[float | None, str]]:
    """For each context of a normalised file, its unit in metres if it has one, and any name of that."""
    records = entities(text)
    found = list[tuple[float | None, str]]()
    for unit in _length_units(records).values():
        named = _CONVERTED.search(records[unit]) if unit is not None else None
        found.append((None if unit is None else _length(unit, records), unmasked(named and named[1] or "")))
    lengths = {length for length, _ in found}
    if None in lengths and len(lengths) > 2:
        raise Malformed(
            "some of its parts declare no unit of length, and the others different ones; export it again "
            "in one unit"
        )
    return found


def with_plain_units(text: str) -> str:
    """The file with each unit as a number of millimetres.

    A context without a unit gets that of the others, or millimetres if none has one.
    """
    records = entities(text)
    units = _length_units(records)
    new = dict[int, str]()
    lengths = {unit: _length(unit, records) or 0.0 for unit in units.values() if unit is not None}
    last = max(records, default=0)

    def add(record: str) -> int:
        nonlocal last
        last += 1
        new[last] = record
        return last

    millimetre = add("(LENGTH_UNIT()NAMED_UNIT(*)SI_UNIT(.MILLI.,.METRE.))")
    dimensions = add("DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.)")
    radian = add("(NAMED_UNIT(*)PLANE_ANGLE_UNIT()SI_UNIT($,.RADIAN.))")
    for unit, length in lengths.items():
        factor = add(f"LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE({1000 * length:.11E}),#{millimetre})")
        new[unit] = f"(CONVERSION_BASED_UNIT('UNIT',#{factor})LENGTH_UNIT()NAMED_UNIT(#{dimensions}))"
    for context, own in units.items():
        record = records[context]
        others = [n for n in _assigned(record) if _ANGLE.search(records.get(n, ""))]
        listed = [own or next(iter(lengths), millimetre), *(others if _assigned(record) else [radian])]
        uncertainty = found[0] if (found := _UNCERTAINTY.search(record)) else ""
        new[context] = (
            f"(GEOMETRIC_REPRESENTATION_CONTEXT(3){uncertainty}GLOBAL_UNIT_ASSIGNED_CONTEXT"
            f"(({','.join(f'#{n}' for n in listed)}))REPRESENTATION_CONTEXT('',''))"
        )
    return with_entities(text, new)


def is_meaningful(name: str) -> bool:
    """Whether a person gave this name, rather than the exporter."""
    return not re.fullmatch(
        r"|none|unnamed|solid|shell|compound|shapes|face|#\d+|open cascade .*|=>.*", name, re.I
    )


def _names_by_face(records: dict[int, str]) -> dict[int, tuple[str, ...]]:
    kinds = {number: record.partition("(")[0].strip() for number, record in records.items()}
    names: dict[int, list[str]] = {number: [] for number, kind in kinds.items() if kind in _FACES}

    def faces(number: int, depth: int) -> list[int]:
        if depth > 3 or kinds.get(number) not in _CONTAINERS:
            return [number] * (number in names)
        return [face for inner in references(records[number]) for face in faces(inner, depth + 1)]

    for number, kind in kinds.items():
        if kind in (*_FACES, *_CONTAINERS) and (string := re.match(r"\w+\s*\(\s*'([^']*)'", records[number])):
            name = unmasked(string[1]).strip()
            for face in faces(number, 0) if is_meaningful(name) else ():
                names[face].append(name)
    everywhere = set.intersection(*map(set, names.values())) if len(names) > 1 else set()
    return {face: tuple(sorted(set(own) - everywhere)) for face, own in names.items()}


def painted(text: str) -> tuple[str, list[tuple[str, ...]]]:
    """A normalised file with one colour for each set of names in place of its own, and those sets."""
    records = entities(text)
    names = _names_by_face(records)
    palette = {own: i for i, own in enumerate(sorted(set(names.values())))}
    context = next((n for n, record in records.items() if "GEOMETRIC_REPRESENTATION_CONTEXT" in record), None)
    if not any(palette) or context is None or len(palette) > _LEVELS**2:
        return text, []
    first = max(records) + 1
    added = dict[int, str]()

    def add(record: str) -> str:
        added[first + len(added)] = record
        return f"#{first + len(added) - 1}"

    styles = []
    for index in palette.values():
        red, green = (0.5 + level / (2 * _LEVELS) for level in divmod(index, _LEVELS))
        style = add(f"COLOUR_RGB('',{red:.7f},{green:.7f},0.5)")
        for wrapper in (
            "FILL_AREA_STYLE_COLOUR('',{})",
            "FILL_AREA_STYLE('',({}))",
            "SURFACE_STYLE_FILL_AREA({})",
            "SURFACE_SIDE_STYLE('',({}))",
            "SURFACE_STYLE_USAGE(.BOTH.,{})",
            "PRESENTATION_STYLE_ASSIGNMENT(({}))",
        ):
            style = add(wrapper.format(style))
        styles.append(style)
    items = ",".join(add(f"STYLED_ITEM('',({styles[palette[own]]}),#{face})") for face, own in names.items())
    add(f"MECHANICAL_DESIGN_GEOMETRIC_PRESENTATION_REPRESENTATION('',({items}),#{context})")
    text = re.sub(
        r"(=\s*)(MECHANICAL_DESIGN_GEOMETRIC_PRESENTATION_REPRESENTATION|DRAUGHTING_MODEL)\b",
        r"\1REPRESENTATION",
        text,
    )
    return with_entities(text, added), list(palette)


def taken_apart(text: str) -> str:
    """A normalised file without its assemblies, so that each part comes once and lies where it was drawn."""
    links = r"#\d+\s*=\s*(NEXT_ASSEMBLY_USAGE_OCCURRENCE|CONTEXT_DEPENDENT_SHAPE_REPRESENTATION|"
    return re.sub(links + r"\(\s*REPRESENTATION_RELATIONSHIP)\b.*\n", "", text)


def palette_index(red: int, green: int, blue: int) -> int | None:
    """Which set of names a colour of `painted` stands for, from the 0 to 255 that Gmsh reports."""
    channels = [value / 255 for value in (red, green, blue)]
    if abs(channels[2] - _LINEAR_HALF) < 0.01:
        # OpenCASCADE has made the colour linear, so apply the sRGB transfer function.
        channels = [1.055 * value ** (1 / 2.4) - 0.055 for value in channels]
    high, low, check = (round((value - 0.5) * 2 * _LEVELS) for value in channels)
    return high * _LEVELS + low if check == 0 and min(high, low) >= 0 else None
