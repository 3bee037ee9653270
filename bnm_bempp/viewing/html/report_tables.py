"""The tables of a loudspeaker's report, as rows of text."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from ..._base.wording import place
from ...physics.driver import Box, Driver, Lumped, PassiveRadiator, Port, free_air_values
from ...studies.directivity.aim import ORBITS
from ...studies.directivity.spinorama import Spinorama
from ...studies.loudspeaker.circuit import RMS_VOLTS
from ...studies.loudspeaker.curves import Column
from ...studies.loudspeaker.mounting import Mounted
from ...studies.loudspeaker.speaker import Loudspeaker
from ..figures.charts import SPINORAMA_INDICES, SPINORAMA_LEVELS
from ..figures.speaker_curves import NOISY_AIR_SPEED, Measurement
from ..frames.cabinet import speaker_cabinet
from ..frames.labels import hertz
from ..frames.view_plane import direction_name
from ..subject import COARSE, FAILED, UNCONVERGED, Quality, SpeakerSubject

_OPENINGS = {
    FAILED: "There is no result",
    UNCONVERGED: "The solve did not meet its tolerance",
    COARSE: "The mesh is too coarse",
}
_MIDRANGE = 300.0, 3000.0  # In Hz. The sensitivity of a whole loudspeaker is usually the mean level here.
_PASSBAND_RATIO = 4.0  # For any other it is the mean over the loudest two octaves.
_MIDRANGE_DB = 6.0  # A midrange that is so much quieter than those octaves is not what it plays.
_EDGES_DB = 6, 10  # In free field the baffle step alone costs the bass 6 dB, so both limits are given.

# The attribute of a part, its name, and the unit in which it is shown with that unit's size.
_VALUES = {
    "re": ("Re", "Ω", 1.0),
    "le": ("Le", "mH", 1e-3),
    "bl": ("Bl", "T m", 1.0),
    "mmd": ("Mmd", "g", 1e-3),
    "cms": ("Cms", "mm/N", 1e-3),
    "rms": ("Rms", "kg/s", 1.0),
    "xmax": ("Xmax", "mm", 1e-3),
    "fs": ("fs, free air", "Hz", 1.0),
    "qms": ("Qms", "", 1.0),
    "qes": ("Qes", "", 1.0),
    "vas": ("Vas", "L", 1e-3),
    "length": ("Length", "mm", 1e-3),
}


def _number(value: float) -> str:
    """Three significant digits, without an exponent."""
    return np.format_float_positional(value, 3, fractional=False, trim="-").replace("-", "−")


def _near(frequency: float) -> str:
    """A frequency that was read off a curve."""
    return hertz(float(f"{frequency:.3g}"))


def _span(frequencies: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(map(hertz, frequencies[[0, -1]])))


def fault_notes(subject: SpeakerSubject) -> Iterator[str]:
    """A sentence for each kind of fault, with its frequencies."""
    quality = subject.quality
    for fault, opening in _OPENINGS.items():
        if spans := [_span(quality.frequencies[start:end]) for start, end in quality.runs(fault)]:
            cause = subject.failures[min(subject.failures)] if fault == FAILED else ""
            yield f"{opening} at {', '.join(spans)}. The charts are hatched there. {cause}".strip()


def setup_rows(measured: Measurement, distance: float | None) -> Iterator[tuple[str, str]]:
    """How the loudspeaker was driven, heard and solved."""
    subject = measured.subject
    speaker = subject.speaker
    quality = subject.quality
    aim = subject.aim
    sizes = np.ptp(speaker_cabinet(speaker).points @ np.transpose([aim.right, aim.up, aim.axis]), axis=0)
    yield "Size", "{:,.0f} mm wide, {:,.0f} mm high, {:,.0f} mm deep".format(*1e3 * sizes)
    filtered = "" if subject.drive is None else ", times its filter"
    yield "Drive", f"Each driver has {measured.stimulus()}{filtered}"
    yield "Levels", f"RMS at 1 m, in dB re {subject.reference.label}"
    yield "Microphones", "In the far field" if distance is None else f"At {distance:g} m, scaled to 1 m"
    origin = place(aim.origin.round(4) + 0.0)
    yield "Axis", f"{direction_name(aim.axis)}, with {direction_name(aim.up)} up, from {origin}"
    planes = [f"an infinite plane at {plane} m" for plane in speaker.surroundings().planes]
    yield "Surroundings", ", ".join(planes).capitalize() or "Free field"
    counts = [f"{len(quality.frequencies):,} in all", *quality.counts()]
    yield "Frequencies", f"{_span(quality.frequencies)}: {', '.join(counts)}"
    yield "Error of the solves", f"At most {100 * speaker.total_error.max():.2g}%, as estimated"


def _box_of(part: Mounted, speaker: Loudspeaker) -> str:
    behind = part.source.back_volume if isinstance(part.source, Lumped) else None
    if not isinstance(behind, Box):
        return "" if behind is None else f"{_number(1e3 * behind)} L, sealed"
    others = [own for own in speaker.parts if own is not part]
    sharing = [str(own.name) for own in others if getattr(own.source, "back_volume", None) is behind]
    leak = "no leak" if behind.leakage_q == math.inf else f"QL {behind.leakage_q:g}"
    return f"{_number(1e3 * behind.volume)} L, {leak}" + (f", with {', '.join(sharing)}" if sharing else "")


def _values_of(part: Mounted) -> dict[str, str]:
    source = part.source
    values = vars(source) if isinstance(source, Lumped) else {}
    if isinstance(source, Driver | PassiveRadiator):
        values = values | free_air_values(source, part.moving_area)
    shown = {
        name: f"{_number(value / size)} {unit}".strip() if (value := values.get(key)) is not None else ""
        for key, (name, unit, size) in _VALUES.items()
    }
    kind = source.noun if isinstance(source, Lumped) else "given velocity"
    stated = getattr(source, "velocity", getattr(source, "value", None))
    speed = f"{_number(abs(stated))} m/s" if isinstance(stated, float | complex | int) else "Varies"
    return {
        "Kind": kind.capitalize() + (f", {part.twins} with mirror images" if part.twins > 1 else ""),
        "Area": "" if np.isnan(part.area) else f"{_number(1e4 * part.moving_area)} cm²",
        "Peak velocity": "" if isinstance(source, Lumped) else speed,
        **shown,
    }


def parts_table(speaker: Loudspeaker, filters: Mapping[str, str]) -> list[list[str]]:
    """A header of the parts' names, and a row for each value that any of them has."""
    columns = [
        _values_of(part) | {"Box": _box_of(part, speaker), "Filter": filters.get(str(part.name), "")}
        for part in speaker.parts
    ]
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    return [["", *(str(part.name) for part in speaker.parts)], *(row for row in rows if any(row[1:]))]


class _Reader:
    """Reads figures off the curves, at the frequencies that can be trusted."""

    def __init__(self, measured: Measurement) -> None:
        quality = measured.subject.quality
        self._curves = measured.curves
        self._rows = quality.rows[quality.trusted]
        self.frequencies = quality.frequencies[quality.trusted]

    def values(self, quantity: str, part: str = "") -> np.ndarray | None:
        values = self._curves.get(Column(quantity, part))
        return None if values is None or np.isnan(values[self._rows]).all() else values[self._rows]

    def extreme(self, values: np.ndarray, unit: str, greatest: bool) -> str:
        """Such as "6.2 Ω at 200 Hz"."""
        index = np.nanargmax(values) if greatest else np.nanargmin(values)
        number = f"{round(values[index], 1) + 0.0:.1f}" if unit == " dB" else _number(values[index])
        return f"{number.replace('-', '−')}{unit} at {_near(self.frequencies[index])}"

    def extremes(self, values: np.ndarray, unit: str) -> str:
        return f"Least {self.extreme(values, unit, False)}; greatest {self.extreme(values, unit, True)}"

    def passband(self, levels: np.ndarray, is_whole: bool) -> np.ndarray:
        """A mask of the frequencies whose mean level is the sensitivity."""
        f = self.frequencies
        is_known = np.isfinite(levels)
        starts = f[is_known & (f <= max(f[-1] / _PASSBAND_RATIO, f[is_known][0]))]
        bands = [is_known & (f >= start) & (f <= start * _PASSBAND_RATIO * 1.001) for start in starts]
        loudest = max(bands, key=lambda band: levels[band].mean())
        midrange = is_known & (f >= _MIDRANGE[0]) & (f <= _MIDRANGE[1])
        if not (is_whole and midrange.any() and f[midrange][-1] >= 2 * f[midrange][0]):
            return loudest
        return midrange if levels[midrange].mean() > levels[loudest].mean() - _MIDRANGE_DB else loudest

    def sensitivity(self, levels: np.ndarray, band: np.ndarray) -> str:
        ends = " to ".join(dict.fromkeys(map(_near, self.frequencies[band][[0, -1]])))
        return f"{levels[band].mean():.1f} dB, the mean {'from' if band.sum() > 1 else 'at'} {ends}"

    def lower_edge(self, levels: np.ndarray, band: np.ndarray, decibels: float) -> str:
        """Where the level first comes within so many decibels of the sensitivity."""
        edge = levels[band].mean() - decibels
        if not (first := int(np.argmax(levels >= edge))):
            return f"below {_near(self.frequencies[0])}"
        around = slice(first - 1, first + 1)
        return _near(np.exp(np.interp(edge, levels[around], np.log(self.frequencies[around]))))


def _figures_of(part: Mounted, read: _Reader, measured: Measurement) -> Iterator[tuple[str, str, bool]]:
    name = str(part.name)
    if (alone := read.values("unfiltered_level_db", name)) is not None:
        filtered = read.values("level_db", name)
        band = read.passband(alone if filtered is None else filtered, is_whole=False)
        yield "sensitivity", read.sensitivity(alone, band), False
    if (ohms := read.values("impedance_ohm", name)) is not None:
        yield "impedance", read.extremes(ohms, " Ω"), False
    if (tuning := measured.subject.speaker.tunings().get(part.name)) is not None:
        yield "tuning", f"About {_near(tuning)}", False
    if isinstance(part.source, Port):
        quantity, figure, unit = "air_speed_m_s", "greatest air speed", " m/s"
        limit, limit_name = NOISY_AIR_SPEED, f"{NOISY_AIR_SPEED:g} m/s"
    else:
        quantity, figure, unit = "excursion_mm", "greatest excursion", " mm"
        limit, limit_name = 1e3 * (getattr(part.source, "xmax", None) or 0.0), "Xmax"
    if (motion := read.values(quantity, name)) is not None:
        volts = f" at {measured.voltage:g} V" if isinstance(part.source, Lumped) else ""
        shown = read.extreme(measured.factor(Column(quantity, name)) * motion, unit, True)
        if limit and motion.max() > 0:
            shown += f"; {limit_name} is reached with {_number(RMS_VOLTS * limit / motion.max())} V"
        yield figure + volts, shown, True


def key_figures(measured: Measurement) -> Iterator[tuple[str, str, str]]:
    """Names, values, and whether the filters are in them. What this loudspeaker lacks is left out."""
    read = _Reader(measured)
    filters = {
        is_filtered: measured.filters(is_filtered).split()[0].capitalize() for is_filtered in (False, True)
    }
    if (levels := read.values("level_db")) is not None:
        band = read.passband(levels, is_whole=True)
        yield f"Sensitivity at {measured.stimulus()} and 1 m", read.sensitivity(levels, band), filters[True]
        edges = (f"−{decibels} dB: {read.lower_edge(levels, band, decibels)}" for decibels in _EDGES_DB)
        yield "Bass extension", "; ".join(edges), filters[True]
    if (index := read.values("directivity_index_db")) is not None:
        yield "Directivity index", read.extremes(index, " dB"), filters[True]
    for plane in ORBITS:
        if (widths := read.values(f"{plane}_beamwidth_deg")) is not None:
            yield f"Least {plane} beamwidth, −6 dB", read.extreme(widths, "°", False), filters[True]
    for part in measured.subject.speaker.parts:
        for figure, value, is_filtered in _figures_of(part, read, measured):
            yield f"{part.name}: {figure}", value, filters[is_filtered]


def spinorama_table(quality: Quality, curves: Spinorama) -> list[list[str]]:
    """The header and a row for each frequency, which ends with its faults."""
    columns = SPINORAMA_LEVELS | SPINORAMA_INDICES
    table = quality.with_gaps(np.column_stack([getattr(curves, name) for name in columns]))
    rows = [
        [
            hertz(quality.frequencies[index]),
            *(f"{round(x, 1) + 0.0:.1f}" if np.isfinite(x) else "" for x in row),
            ", ".join(quality.faults_at(index)),
        ]
        for index, row in enumerate(table)
    ]
    return [["Frequency", *(label for label, _ in columns.values()), "Remark"], *rows]
