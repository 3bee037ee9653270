"""The lines and the global section of an IGES file (IGES 5.3, section 2.2).

OpenCASCADE ignores the model's scale, and takes a unit that it does not know for millimetres. So both are
read here, and it is handed a file that says only what it follows.
"""

import re
from typing import NamedTuple

from ..formats.elements import Malformed
from ..formats.parsing import name_from

_WIDTH, _RECORD = 72, 80  # The columns of a line's data, and those with its section's letter and number.
_SCALE, _FLAG, _NAME = 12, 13, 14  # Places among the global parameters.
_INCH = 1
_MILLIMETRE = 2
# The name and the metres of each units flag. Flag 3 leaves the unit to its name.
UNITS = {
    _INCH: ("INCH", 0.0254),
    _MILLIMETRE: ("MM", 1e-3),
    4: ("FT", 0.3048),
    5: ("MI", 1609.344),
    6: ("M", 1.0),
    7: ("KM", 1e3),
    8: ("MIL", 2.54e-5),
    9: ("UM", 1e-6),
    10: ("CM", 0.01),
    11: ("UIN", 2.54e-8),
}
# Gmsh joins labels with these signs, so those within a label get stand-ins. Columns must not move.
_JOINERS = "/&"
_STAND_INS = "\x01\x02"
_OTHER_FORMS = {b"B": "binary", b"C": "compressed"}


class Header(NamedTuple):
    """`flag` is None if only the `name` gives the unit. Coordinates are `scale` times the true lengths."""

    flag: int | None
    name: str
    scale: float


def _sections(data: bytes) -> dict[str, list[bytes]]:
    """The data columns of each section's lines, by its letter."""
    if form := _OTHER_FORMS.get(data[_WIDTH : _WIDTH + 1] if b"\n" not in data[:_WIDTH] else b""):
        raise Malformed(f"it is in the {form} form of IGES; export it as plain IGES, or as STEP")
    lines = re.split(rb"[\r\n]+", data.strip(b"\r\n").rstrip(b" \t\r\n\0\x1a"))
    if len(lines) == 1:  # Records of fixed length need no line ends.
        lines = [lines[0][start : start + _RECORD] for start in range(0, len(lines[0]), _RECORD)]
    sections: dict[str, list[bytes]] = {letter: [] for letter in "SGDPT"}
    for number, line in enumerate(filter(bytes.strip, lines), 1):
        line = line.rstrip()
        if not (found := re.search(rb"([SGDPT]) *\d+$", line[-8:])):
            if number == 1:
                raise Malformed("it does not start as a file of IGES does")
            if number < len(lines) and sections["G"]:
                raise Malformed(f"its line {number} belongs to no section of IGES")
            continue
        sections[found[1].decode()].append(line[: -len(found[0])].ljust(_WIDTH))
        if sections["T"]:
            return sections
    raise Malformed("its end is missing, so it is cut off")


def _parameters(lines: list[bytes]) -> tuple[list[str], str, str]:
    """The global parameters as they are written, and the delimiters of a parameter and of a record."""
    # A writer counts either bytes or characters, and the width of its lines tells which.
    codec = "utf-8" if any(len(line) > _WIDTH for line in lines) else "latin-1"
    text = "".join(line.decode(codec, "replace")[:_WIDTH] for line in lines).lstrip()
    comma = text[2:3] if text.startswith("1H") else ","
    stop = found[1] if (found := re.match(r"(?:1H.)? *. *1H(.)", text)) else ";"
    end = re.compile(f"[{re.escape(comma + stop)}]|$")
    fields = list[str]()
    at = 0
    while at < len(text):
        string = re.match(r" *(\d+)H", text[at:])  # So many characters follow, delimiters among them.
        inside = min(len(text), at + string.end() + int(string[1])) if string else at
        delimiter = end.search(text, inside)
        assert delimiter is not None
        fields.append(text[at:inside].lstrip() + text[inside : delimiter.start()].replace(" ", ""))
        at = delimiter.end() if delimiter[0] == comma else len(text)
    return fields + [""] * (_NAME + 1 - len(fields)), comma, stop


def _header(fields: list[str]) -> Header:
    try:
        scale, flag = (float(fields[i].upper().replace("D", "E") or 0) for i in (_SCALE, _FLAG))
    except ValueError:
        raise Malformed("its global section has no numbers where the scale and the unit should be") from None
    if not 0 <= scale < float("inf"):
        raise Malformed(f"its model scale is {scale:g}, which is no positive number")
    name = name_from(fields[_NAME].partition("H")[2].encode("latin-1", "replace"))
    if not (fields[_FLAG] or name) and any(fields[_NAME + 1 :]):
        flag = _INCH  # The standard's default.
    return Header(int(flag) if flag in UNITS else None, name, scale or 1.0)


def header(data: bytes) -> Header:
    """What a whole file says of its unit."""
    return _header(_parameters(_sections(data)["G"])[0])


def unmasked(label: str) -> str:
    """What a label of `normalised` says."""
    return label.translate(str.maketrans(_STAND_INS, _JOINERS))


def normalised(data: bytes) -> bytes:
    """The file in lines of 80 columns, at scale 1, and in millimetres unless its flag gives the unit."""
    sections = _sections(data)
    fields, comma, stop = _parameters(sections["G"])
    flag = _header(fields).flag or _MILLIMETRE
    fields[_SCALE : _NAME + 1] = "1.", str(flag), f"{len(UNITS[flag][0])}H{UNITS[flag][0]}"
    lines = [b""]
    for field in (*(field + comma for field in fields[:-1]), fields[-1] + stop):
        written = field.encode("ascii", "replace")
        if len(lines[-1] + written) <= _WIDTH:
            lines[-1] += written
        else:  # Only a string is long enough to be split.
            lines += [written[start : start + _WIDTH] for start in range(0, len(written), _WIDTH)]
    if not set(_JOINERS) & {comma, stop}:
        masking = bytes.maketrans(_JOINERS.encode(), _STAND_INS.encode())
        sections |= {letter: [line.translate(masking) for line in sections[letter]] for letter in "DP"}
    sections |= {"S": [b""], "G": lines}
    sections["T"] = ["".join(f"{letter}{len(sections[letter]):7}" for letter in "SGDP").encode()]
    return b"".join(
        line.ljust(_WIDTH) + f"{letter}{number:7}\n".encode()
        for letter, own in sections.items()
        for number, line in enumerate(own, 1)
    )
