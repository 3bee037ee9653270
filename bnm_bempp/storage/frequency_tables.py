"""Complex values over frequency, from their real and imaginary parts or from a size and a phase."""

import re
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from .._base.arguments import positive_number
from .._base.errors import BnmError, argument
from .._base.files import as_path
from ..physics.levels import GAS_REFERENCE
from ..physics.values import PolarTable, Table
from .delimited import Sheet, read_sheet, words_of

SIGNATURE = "* Computed by bnm_bempp"  # How the FRD and ZMA files that we write begin.
MOST_FILTER_GAIN = 30.0  # In dB. Higher levels are those of a sound, and lower ones may be a filter's.

_NAMES = "frequency, real and imag"
_CONVERT = (
    "convert it to real and imaginary parts, or, if it is for exp(+jωt), end the file's name in .frd "
    "(Hz, dB, degrees) or .zma (Hz, magnitude, degrees)"
)
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6}
_RADIANS = {"rad", "radian", "radians"}
_SPL = {"spl", "dbspl"}
_OHMS = {"ohm", "ohms", "ω"}
_ABSORPTION = {"absorption", "alpha", "α", "coefficient"}
_OF_FLUIDS = {"speed", "density", "attenuation"}
# The first role that has one of a column's words is that column's.
_ROLES = {
    "phase": {"phase", "angle", "arg", "deg", "degree", "degrees"},
    "frequency": {"f", "freq", "frequency", "frequencies", *_HERTZ},
    "level": {"db", "level", *_SPL},
    "imag": {"im", "imag", "imaginary", "reactance"},
    "real": {"re", "real", "resistance"},
    "magnitude": {"abs", "mag", "magn", "magnitude", "modulus", *_OHMS},
    "value": {"value", "values", "velocity", "impedance", "v", "z", *_ABSORPTION, *_OF_FLUIDS},
}
_POLAR = {"phase", "level", "magnitude"}
_POLAR_WORDS = {word for role in _POLAR for word in _ROLES[role]} | {"frd", "zma", "rew"}
# Words that a header may hold without changing what its column means.
_FILLERS = {
    "per",
    "part",
    "of",
    "normal",
    "surface",
    "specific",
    "acoustic",
    "si",
    "mks",
    "sound",
    "transfer",
}
# The SI units of the conditions' values, without their punctuation.
_SI_UNITS = re.compile(
    r"|m s( 1)?|(pa s|pas) m( 1)?|(n s|ns) m 3|kg (m 2 s( 1)?|s( 1)? m 2)|rayls?|pa( m)?|kg m 3|np m"
)
_PER_SECOND = re.compile(r"|1 s|s 1")
_OTHER_UNITS = re.compile(
    r"\b([mcuμn]m|in|inch(es)?|ft)\s*(/|per)\s*s|\b[km]\s?rayl|\b[kmμu]pa\b|\bcgs\b|normali[sz]ed|(ρ|rho)[\s_0*]*c"
)
_OTHER_TIME = re.compile(r"(exp|e\s*\^)\s*[({]?\s*\+?\s*[ij][\s*]*(ω|w|omega)")
# Properties of a wall that are tabulated like an impedance, and are none.
_OTHER_QUANTITY = re.compile(r"\b(nrc|sabines?|admittance|reflection|scattering)\b")
_OF_ABSORPTION = re.compile(r"absor[pbc][tcç]\w*|\b(alpha|α)\b|coeffici\w*")
_MOST_ABSORPTION = 1.2  # Coefficients that are measured in a reverberation room reach about this.
_STATED_REFERENCE = re.compile(r"\bre[f.:\s]*(\d+(?:\.\d+)?)\s*([uμ]?)pa\b")
# Levels in dB stay under the first. Velocities in m/s stay under the second, and phases in degrees do not.
_LOUDEST = 200.0
_FASTEST = 10.0


def _role(name: str) -> str | None:
    words = set(words_of(name))
    role = next((role for role, own in _ROLES.items() if words & own), None)
    if role in ("value", None) and name.count("|") == 2:
        return "magnitude"
    return "real" if role == "value" else role


def _is_header(cells: list[str]) -> bool:
    roles = set(map(_role, cells))
    return "frequency" in roles and bool(roles & {"real", "level", "magnitude"})


def _is_title_of_polar_file(cells: list[str]) -> bool:
    """Whether a line above the numbers of an FRD or ZMA file agrees with the format's order of columns."""
    if {"r", "x"} <= set(words_of(" ".join(cells))):
        return False
    roles = [_role(cell) for cell in cells]
    names_frequency = "frequency" in roles or cells[0].lower().startswith(("freq", "fréq"))
    return not names_frequency or (roles[2:] == ["phase"] and roles[1] not in ("frequency", "real", "imag"))


def _unit_in(name: str) -> str:
    """What is left of a column's name without the words for its role: 'pa s m' of 'Re(Z1) in Pa·s/m'."""
    text = re.sub(
        r"\bin\s+(?!per\b)(?=[\w(\[])|(?<![/\w])[zvf]_?\d\b", " ", name.lower().replace("_in_", " ")
    )
    known = _FILLERS.union(*(_ROLES[role] for role in ("frequency", "imag", "real", "value")))
    return " ".join(token for token in re.findall(r"[^\W\d_]+|\d+|%", text) if token not in known)


def _hertz(sheet: Sheet, column: int) -> float:
    """The unit of the frequencies."""
    name = sheet.header[column] if sheet.header else ""
    if not _PER_SECOND.fullmatch(_unit_in(name)):
        sheet.refuse(f"has an unknown word or unit in {name!r}", "name it frequency, in Hz or kHz")
    if stated := [_HERTZ[word] for word in words_of(name) if word in _HERTZ]:
        return stated[0]
    if {"khz", "mhz"} & set(words_of(re.sub(r"\d\s*[kKM]Hz", "", sheet.title))) or "rad/s" in sheet.title:
        sheet.refuse(
            "names a unit of frequency in a title or a comment", "state it in the header, as f [kHz]"
        )
    return 1.0


def _require_count(sheet: Sheet, columns: list[int], names: str) -> None:
    if len(columns) not in (2, 3):
        sheet.refuse(f"has {len(columns)} numbers in a row", f"give {names}; decimal commas need semicolons")


def _check_text(sheet: Sheet, columns: list[int]) -> None:
    """Refuse a file whose title or labels say that its numbers are no SI real and imaginary parts."""
    text = " ".join([sheet.title, *(cell for cells in sheet.labels.values() for cell in set(cells))]).lower()
    if not sheet.header and (found := set(words_of(text)) & _POLAR_WORDS):
        sheet.refuse(
            f"speaks of {min(found)!r}, and has no header", f"name the columns {_NAMES}, or {_CONVERT}"
        )
    stated = sheet.header and all(_unit_in(sheet.header[column]) for column in columns[1:])
    if not stated and (unit := _OTHER_UNITS.search(text)):
        cure = "give the values in SI units, and state those in the header, as velocity [m/s]"
        sheet.refuse(f"names a unit outside its header, in {unit[0]!r}", cure)
    names = " ".join([text, *sheet.header]).lower()
    if not stated and (other := _OTHER_QUANTITY.search(text)) and not re.search("impedance|velocity", names):
        cure = "give an impedance or a velocity, and name it in the header, as frequency, impedance [Pa s/m]"
        sheet.refuse(f"speaks of {other[0]!r}, which no condition takes", cure)
    if len(columns) == 3 and _OTHER_TIME.search(text) and not re.search(r"-\s*[ij][\s*]*(ω|w|omega)", text):
        sheet.refuse("says that it is for exp(+jωt)", "name its last column -imag, and remove that note")


def _from_parts(sheet: Sheet, named: dict[str, int]) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies and values of a file of real and imaginary parts."""
    columns = sheet.number_columns
    factors = np.array([1, 1j])
    if named:
        parts = [named[role] for role in ("frequency", "real", "imag") if role in named]
        for column in set(columns) - set(parts):
            if column < len(sheet.header) and sheet.header[column]:
                sheet.refuse(f"has the column {sheet.header[column]!r}", f"keep only {_NAMES}")
        columns = parts
        for index, name in enumerate(sheet.header[column] for column in columns[1:]):
            if not _SI_UNITS.fullmatch(_unit_in(name)):
                cure = f"name the columns {_NAMES}, and give them in SI units, such as m/s or Pa s/m"
                sheet.refuse(f"has an unknown word or unit in {name!r}", cure)
            factors[index] *= -1 if name.startswith(("-", "–")) else 1
    _require_count(sheet, columns, _NAMES)
    _check_text(sheet, columns)
    hertz = _hertz(sheet, columns[0])
    table = sheet.numbers(columns)
    if not named and abs(table[:, 1]).max() < _LOUDEST and abs(table[:, 1:]).max() > _FASTEST:
        sheet.refuse(
            "has no header, so it may hold real and imaginary parts, or a level or magnitude and a phase",
            f"name the columns {_NAMES}, or end the file's name in .frd (Hz, dB, degrees) or .zma (Hz, ohms, "
            "degrees)",
        )
    text = " ".join([sheet.title, *sheet.header]).lower()
    is_absorption = _OF_ABSORPTION.search(text) and not re.search("impedance|velocity|attenuation", text)
    if is_absorption and (len(columns) > 2 or table[:, 1].max() > _MOST_ABSORPTION):
        cure = "give one coefficient from 0 to 1 for each frequency, or name the column impedance [Pa s/m]"
        sheet.refuse("speaks of absorption, and has other values than its coefficients", cure)
    return hertz * table[:, 0], table[:, 1:] @ factors[: len(columns) - 1]


def _in_columns(sheet: Sheet) -> Sheet:
    """A row of bands above a row of absorption coefficients, as two columns. Any other sheet stays."""
    columns = sheet.number_columns
    if sheet.header or len(sheet.rows) != 2 or len(columns) <= 3:
        return sheet
    bands, coefficients = sheet.numbers(columns)
    if (np.diff(bands) <= 0).any() or coefficients.max() > _MOST_ABSORPTION:
        return sheet
    first, second = sheet.rows
    return replace(sheet, rows=[second._replace(cells=[first.cells[i], second.cells[i]]) for i in columns])


def _size_kind(sheet: Sheet, named: dict[str, int], by_name: str | None) -> str | None:
    """Whether it has a "level" or a "magnitude", for exp(+j omega t). None for real and imaginary parts."""
    if not named or not (by_name or _POLAR & set(named)):
        return by_name
    if "imag" in named and not by_name:
        return None
    sizes = [sheet.header[named[role]] for role in ("level", "magnitude", "real") if role in named]
    words = set(words_of(sizes[0]))
    stated = (
        "level" if "level" in named else "magnitude" if words & (_OHMS | {"pa", "z", "impedance"}) else None
    )
    if (
        len(sizes) > 1
        or "imag" in named
        or words & {"real", "resistance"}
        or (by_name and stated not in (None, by_name))
    ):
        cure = (
            "keep a level in dB in an .frd file, a magnitude in a .zma file, or real and imag in a .csv file"
        )
        sheet.refuse(f"has the columns {', '.join(map(repr, filter(None, sheet.header)))}", cure)
    # Measuring programs write these words, and all of them use exp(+j omega t).
    if not (by_name or words & (_SPL | _OHMS) or {"sound", "level"} <= words):
        column = min(named[role] for role in _POLAR if role in named)
        sheet.refuse(f"has the column {sheet.header[column]!r}", _CONVERT)
    if words & {"kohm", "kohms", "kω", "mohm", "mω"}:
        sheet.refuse(f"has an unknown word or unit in {sizes[0]!r}", "give it in ohms")
    return by_name or stated


def _sizes_and_phases(
    sheet: Sheet, named: dict[str, int], kind: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The frequencies in Hz, the levels or magnitudes, and the phases in radians for exp(+j omega t)."""
    roles = ("frequency", "level", "magnitude", "real", "phase")
    columns = [named[role] for role in roles if role in named] or sheet.number_columns
    if named and "phase" not in named and (others := sorted(set(sheet.number_columns) - set(columns))):
        sheet.refuse(f"has numbers in column {others[0] + 1}", "name it phase, or remove it")
    _require_count(sheet, columns, f"the frequency, the {kind} and the phase")
    hertz = _hertz(sheet, columns[0])
    frequencies, sizes, *phases = sheet.numbers(columns).T
    if kind == "magnitude" and (sizes < 0).any():
        row = sheet.rows[sizes.argmin()]
        sheet.refuse("has a negative magnitude", "give a file of dB the ending .frd", row)
    if not phases:
        return hertz * frequencies, sizes, np.zeros(len(sizes))
    in_radians = _RADIANS & set(words_of(sheet.header[columns[2]] if named else sheet.title))
    if in_radians and not named:
        sheet.refuse("speaks of radians, and has no header", "name the phase's column, as Phase(rad)")
    return hertz * frequencies, sizes, phases[0] if in_radians else np.radians(phases[0])


def _pressure_of_zero_level(sheet: Sheet, levels: np.ndarray) -> float:
    """The peak pressure of 0 dB in Pa. Levels that may be a filter's gain are refused."""
    if stated := _STATED_REFERENCE.search(" ".join([*sheet.header, sheet.title]).lower()):
        return np.sqrt(2) * float(stated[1]) * (1e-6 if stated[2] else 1)
    peak = np.sqrt(2) * GAS_REFERENCE.pascals
    if levels.max() <= MOST_FILTER_GAIN and not sheet.title.startswith(SIGNATURE):
        sheet.refuse(
            f"stays under {MOST_FILTER_GAIN:g} dB, so it may be a filter's gain or a very quiet sound",
            f"give {argument('reference', '1')} for a gain, or {argument('reference', f'{peak:.4g}')} for a "
            "sound pressure level",
        )
    return peak


def _table(sheet: Sheet, frequencies: np.ndarray, values: np.ndarray, unit: str | None) -> Table:
    """With a `unit`, even an empty one, it is interpolated in magnitude and phase."""
    try:
        return Table(frequencies, values) if unit is None else PolarTable(frequencies, values, unit)
    except BnmError as error:
        raise BnmError(f"In {str(sheet.path)!r}: {error.message.marked}") from None


def read_table(path: Path, reference: float | None, *, is_gain: bool = False) -> Table:
    """See `load_table`. With `is_gain` it is a filter's response, and 0 dB is 1 in a file of levels."""
    reference = None if reference is None else positive_number(reference, "reference")
    endings = path.name.lower().removesuffix(".txt")  # Windows adds that unseen.
    by_name = "level" if endings.endswith(".frd") else "magnitude" if endings.endswith(".zma") else None
    if by_name:
        names = f"frequency, {by_name} and phase"
        sheet = read_sheet(path, _is_header, names, _is_title_of_polar_file)
    else:
        sheet = _in_columns(read_sheet(path, _is_header, _NAMES))
    if sheet.header and not _is_header(sheet.header):
        sheet.refuse("has a row of units that contradicts its header", "correct one of them")
    named = sheet.named(_role)
    kind = _size_kind(sheet, named, by_name)
    if reference is not None and kind != "level":
        sheet.refuse("holds no levels in dB", f"leave out {argument('reference')}, or give an FRD file")
    if kind is None:
        return _table(sheet, *_from_parts(sheet, named), unit="" if is_gain else None)
    frequencies, sizes, phases = _sizes_and_phases(sheet, named, kind)
    unit = "ohm"
    with np.errstate(over="ignore", invalid="ignore"):  # The table refuses what is not finite.
        if kind == "level":
            unit = "" if is_gain or reference else "Pa"
            zero_level = _pressure_of_zero_level(sheet, sizes) if unit else reference or 1.0
            sizes = zero_level * 10 ** (sizes / 20)
        return _table(sheet, frequencies, sizes * np.exp(-1j * phases), unit)


def load_table(path: str | PathLike[str], *, reference: float | None = None) -> Table:
    """Read a `Table` from a text file: frequency, real and imag, or an FRD or ZMA file.

    Args:
        path: A CSV or other delimited text file with the columns frequency, real and, if there is one, imag,
            in SI units and for exp(-i omega t). Frequencies are in Hz unless the header says kHz or MHz.
            A file that ends in .frd or .zma, or has a header such as REW's, holds a level in dB or a
            magnitude in ohms, and perhaps a phase in degrees for exp(+j omega t). Those are converted.
        reference: The value that 0 dB stands for in an FRD file. By default levels are sound pressure
            levels, re 20 µPa RMS unless the file states another pressure, and become peak pressures in Pa.
            For a filter's gain, give 1. A file that stays under 30 dB may be either, and needs it.

    Returns:
        The values over frequency, for a condition such as `Impedance` or `Absorption`, or for a `drive`.
    """
    return read_table(as_path(path), reference)
