"""The files of crossover programs: FRD for responses and ZMA for impedances, in a folder of one export."""

import re
import tempfile
import unicodedata
import zlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._base.errors import BnmError, warn
from ..._base.files import UNFINISHED, make_folder, move, remove, require_free, write_text, writing
from ..._base.wording import counted
from ...physics.levels import ReferencePressure, pressure_level
from ...physics.values import PolarTable
from ...storage.frequency_tables import SIGNATURE
from ...storage.run_folder import sole_writer

_FOLDERS = {"horizontal": "hor", "vertical": "ver"}
_SILENCE = -200.0  # In dB. Other programs cannot read the level of zero.
# In turns from row to row. A reader takes each step for less than half a turn, and the driver's own phase
# adds to that of its delay.
_LARGEST_PHASE_STEP = 1 / 3
_MOST_ADDED_ROWS = 100_000
_LONGEST = 60  # Bytes of a name: Windows allows a whole path only 260 characters.
_RESERVED = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)  # Windows's devices.


class Response(NamedTuple):
    """A driver's (F,) peak pressures at one microphone. `delay` is that of its straight path, in seconds."""

    driver: str | int
    plane: str
    angle: float
    pressures: np.ndarray
    delay: float


def _signed(body: bytes) -> bytes:
    """The body below a line with its checksum, by which a later export knows that nobody has changed it."""
    return f"{SIGNATURE}, checksum {zlib.crc32(body):08x}\n".encode() + body


def _is_unchanged_export(path: Path) -> bool:
    try:
        content = path.read_bytes()
    except OSError:
        return False
    return content == _signed(content.partition(b"\n")[2])


def _file_text(
    frequencies: np.ndarray, sizes: np.ndarray, values: np.ndarray, column: str, comments: Sequence[str]
) -> str:
    """Plain ASCII: a row of frequency, size and phase for each finite value, with exp(+j omega t)."""
    lines = [f"* {line}" for line in [*comments, "Phase for exp(+jwt)"]]
    lines = [line if line.isascii() and line.isprintable() else ascii(line)[1:-1] for line in lines]
    lines.append(f"* Freq(Hz)\t{column}\tPhase(degrees)")
    table = np.column_stack([frequencies, sizes, -np.angle(values, deg=True)])[np.isfinite(values)]
    for frequency, size, phase in table:
        hertz = np.format_float_positional(frequency, 10, fractional=False, trim="0")
        lines.append(f"{hertz}\t{size:.6f}\t{round(phase, 4) + 0.0:.4f}")
    return _signed("\n".join([*lines, ""]).encode()).decode()


def _rows_for_delay(frequencies: np.ndarray, delay: float) -> np.ndarray:
    """The frequencies, with as many between them as it takes to unwrap the phase of this delay."""
    parts = np.ceil(np.diff(frequencies) * delay / _LARGEST_PHASE_STEP).clip(min=1)
    if (parts - 1).sum() > _MOST_ADDED_ROWS:
        raise BnmError(
            f"The sound of a driver is {delay:.3g} s from the origin, so its phase turns too fast for an FRD "
            "file; give an origin near the drivers, in metres."
        )
    places = np.concatenate([[0], np.cumsum(parts)])
    return np.interp(np.arange(places[-1] + 1), places, frequencies)


def _resampled(response: Response, frequencies: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The pressures at `rows`. The known delay is taken out, and only the smooth rest is interpolated."""
    if len(rows) == len(frequencies):
        return response.pressures
    smooth = response.pressures * np.exp(-2j * np.pi * frequencies * response.delay)
    return PolarTable(frequencies, smooth).at(rows) * np.exp(2j * np.pi * rows * response.delay)


def file_stems(names: Iterable[str | int]) -> dict[str | int, str]:
    """Names that every system takes for different files, and that do not end in what looks like an angle."""
    stems: dict[str | int, str] = {}
    for name in names:
        text = unicodedata.normalize("NFKC", name) if isinstance(name, str) else f"patch {name}"
        text = re.sub(r"[^\w ()+-]+", "_", text).encode()[:_LONGEST].decode(errors="ignore")
        stem = text.strip(" _+-") or "unnamed"
        if stem[-1].isdigit() or _RESERVED.fullmatch(stem):
            stem += "_"
        while stem.upper().casefold() in {other.upper().casefold() for other in stems.values()}:
            stem += "_"
        stems[name] = stem
    return stems


def _responses_in(folder: Path) -> list[Path]:
    places = [(folder, ".zma"), *((folder / name, ".frd") for name in _FOLDERS.values())]
    return sorted(
        path
        for place, suffix in places
        for path in place.glob("*")
        if path.suffix.lower() == suffix and path.is_file()
    )


def _replace_export(folder: Path, texts: Mapping[Path, str], overwrite: bool) -> list[Path]:
    """All files are written aside first, so that a full disk leaves the earlier export whole."""
    paths = [folder / name for name in texts]
    present = _responses_in(folder)
    earlier = [path for path in present if _is_unchanged_export(path)]
    for path in paths:
        if path.is_file() and not _is_unchanged_export(path):
            raise BnmError(
                f"{str(path)!r} has been changed since it was exported, or comes from elsewhere or from an "
                "older version, so it is not replaced; move it, or choose another folder."
            )
    for path in [*paths, *earlier]:
        require_free(path, overwrite)
    for parent in sorted({folder, *(path.parent for path in paths)}):
        make_folder(parent)
    with writing(folder), tempfile.TemporaryDirectory(prefix=UNFINISHED, dir=folder) as aside:
        for name, text in texts.items():
            write_text(aside / name, text)
        remove(earlier)
        for name in texts:
            move(aside / name, folder / name)
    if others := [path for path in present if path.parent != folder and path not in {*earlier, *paths}]:
        warn(
            f"The folder also holds {counted(len(others), 'FRD file')} from elsewhere, such as "
            f"{str(others[0])!r}; do not load those with the new ones."
        )
    return paths


def write_crossover_files(
    folder: Path,
    frequencies: np.ndarray,
    responses: Sequence[Response],
    impedances: Mapping[str | int, np.ndarray],
    reference: ReferencePressure,
    notes: Sequence[str],
    overwrite: bool,
) -> list[Path]:
    """Write an FRD file for each response and a ZMA file for each impedance, replacing an earlier export."""
    stems = file_stems(dict.fromkeys(response.driver for response in responses))
    rows = _rows_for_delay(frequencies, max(abs(response.delay) for response in responses))
    notes = [*notes, f"Levels in dB re {reference.label.replace('µ', 'u')}"]
    if added := len(rows) - len(frequencies):
        notes.append(f"Rows interpolated so that the phase can be unwrapped: {added} of {len(rows)}")
    texts = {}
    for response in responses:
        pressures = _resampled(response, frequencies, rows)
        levels = np.maximum(pressure_level(pressures, reference.pascals), _SILENCE)
        title = f"Patch {response.driver!r} alone, {response.angle:g} degrees {response.plane}"
        path = Path(_FOLDERS[response.plane], f"{stems[response.driver]} {response.angle:g}.frd")
        texts[path] = _file_text(rows, levels, pressures, "SPL(dB)", [title, *notes])
    for name, ohms in impedances.items():
        title = f"Electrical impedance of the patch {name!r}"
        texts[Path(f"{stems[name]}.zma")] = _file_text(frequencies, abs(ohms), ohms, "Z(Ohms)", [title])
    with sole_writer(folder):
        return _replace_export(folder, texts, overwrite)
