"""A loudspeaker's curves over frequency, and the CSV tables that hold them."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._base.errors import BnmError, argument
from ..._base.files import write_text
from ...physics.driver import Port
from ...physics.levels import pressure_level
from ...storage.delimited import read_lines
from ..directivity.aim import ORBITS
from .speaker import Drive, Loudspeaker

RESPONSE = "response.csv"
SPINORAMA = "spinorama.csv"
DIRECTIVITY = "directivity.csv"
_FREQUENCY = "frequency_hz"


class Column(NamedTuple):
    """A quantity, with its unit, of one part. Without a `part` it is the whole loudspeaker's.

    In a header the quantity comes first, so that no spreadsheet takes a user's name for a formula.
    """

    quantity: str
    part: str = ""


Curves = dict[Column, np.ndarray]  # Each is (F,).


class Run(NamedTuple):
    """The tables of an earlier run. Each curve is (2, F): its frequencies and its values."""

    name: str
    curves: dict[Column, np.ndarray]


def response_curves(speaker: Loudspeaker, drive: Drive, distance: float | None) -> Curves:
    """The sound on the axis at 1 m, and the parts' impedances and motions. Phases are for exp(+j omega t).

    A part's level is its share of the sum. Its unfiltered level is that of all parts if it alone is driven.
    """

    def level_and_phase(own_drive: Drive) -> tuple[np.ndarray, np.ndarray]:
        pressures = speaker.response(own_drive, distance=distance)
        pressures = np.where(pressures == 0, np.nan, pressures)
        return pressure_level(pressures, speaker.reference.pascals), -np.angle(pressures, deg=True)

    curves: Curves = {}
    curves[Column("level_db")], curves[Column("phase_deg")] = level_and_phase(drive)
    if len(speaker.frequencies) > 1:
        curves[Column("group_delay_ms")] = 1e3 * speaker.group_delay(drive, distance=distance)
    impedances = speaker.coil_impedances()
    for part in speaker.parts:
        own = {}
        own["level_db"], own["phase_deg"] = level_and_phase(speaker.share_of(part.key, drive))
        if not part.is_passive:
            own["unfiltered_level_db"] = level_and_phase({part.key: 1})[0]
        if part.name in impedances:
            own["impedance_ohm"] = abs(impedances[part.name])
        if isinstance(part.source, Port):
            own["air_speed_m_s"] = speaker.air_speed(part.key, drive)
        else:
            own["excursion_mm"] = 1e3 * speaker.excursion(part.key, drive)
        curves |= {Column(quantity, str(part.name)): values for quantity, values in own.items()}
    return curves


def directivity_curves(speaker: Loudspeaker, drive: Drive, distance: float | None) -> Curves:
    """The beamwidths and the directivity index, with what is known of each frequency's error."""
    widths = {plane: speaker.beamwidth(plane, distance=distance, drive=drive) for plane in ORBITS}
    return {
        **{Column(f"{plane}_beamwidth_deg"): values for plane, values in widths.items()},
        Column("directivity_index_db"): speaker.directivity_index(drive),
        Column("resolved"): speaker.resolved,
        Column("converged"): speaker.converged,
        Column("total_error"): speaker.total_error,
    }


def write_curves(path: Path, frequencies: np.ndarray, curves: Mapping[Column, np.ndarray]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([_FREQUENCY, *(" ".join(filter(None, column)) for column in curves)])
    writer.writerows([f"{x:.6g}" for x in row] for row in np.column_stack([frequencies, *curves.values()]))
    write_text(path, text.getvalue())


def _read_curves(path: Path) -> dict[Column, np.ndarray]:
    lines = read_lines(path, "the folder of an earlier `bnm speaker`")
    try:
        header, *rows = (row for row in csv.reader(lines) if any(row))
        table = np.array([[cell or "nan" for cell in row] for row in rows], float)
        columns = dict(zip(header, table.T, strict=True))
        frequencies = columns.pop(_FREQUENCY)
    except (ValueError, KeyError, csv.Error):
        raise BnmError(
            f"{str(path)!r} is no longer as `bnm speaker` wrote it, with commas between its columns; give "
            "that run's command again, which writes it anew without a solve."
        ) from None
    return {Column(*name.split(" ", 1)): np.array([frequencies, own]) for name, own in columns.items()}


def read_run(folder: Path) -> Run:
    """The curves in a folder of `bnm speaker`. Earlier releases wrote fewer of them."""
    paths = [folder / name for name in (SPINORAMA, DIRECTIVITY, RESPONSE) if (folder / name).is_file()]
    if folder / SPINORAMA not in paths:
        raise BnmError(
            f"{argument('compare')} is {str(folder)!r}, which holds no {SPINORAMA}; give the folder of an "
            "earlier `bnm speaker`."
        )
    curves = {column: curve for path in paths for column, curve in _read_curves(path).items()}
    if (on_axis := curves.get(Column("on_axis_db"))) is not None:
        curves.setdefault(Column("level_db"), on_axis)
    return Run(folder.resolve().name, curves)
