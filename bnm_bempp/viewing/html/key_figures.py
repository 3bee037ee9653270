"""The tables of a loudspeaker's report, as rows of plain text."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ..._base.errors import BnmError
from ..._base.wording import place
from ...physics.levels import pressure_level
from ...studies.directivity.aim import ORBITS
from ...studies.directivity.polars import beamwidth_of
from ...studies.directivity.spinorama import Spinorama
from ..cuts import cut_of
from ..figures.directivity_curves import SPINORAMA_INDICES, SPINORAMA_LEVELS
from ..frames.labels import hertz, reference_of, where_heard
from ..frames.view_plane import direction_name
from ..options import PlotSettings
from ..quality import COARSE, FAILED, UNCONVERGED, Quality
from ..subject import SpeakerSubject

_OPENINGS = {
    FAILED: "There is no result",
    UNCONVERGED: "The solve did not meet its tolerance",
    COARSE: "The mesh is too coarse",
}


def _span(frequencies: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(map(hertz, frequencies[[0, -1]])))


def fault_notes(subject: SpeakerSubject) -> Iterator[str]:
    """A sentence for each kind of fault, with its frequencies."""
    quality = subject.quality
    for fault, opening in _OPENINGS.items():
        if spans := [_span(quality.frequencies[start:end]) for start, end in quality.runs(fault)]:
            cause = subject.failures[min(subject.failures)] if fault == FAILED else ""
            yield f"{opening} at {', '.join(spans)}. The charts are hatched there. {cause}".strip()


def _extreme(quality: Quality, values: np.ndarray, unit: str, greatest: bool) -> str:
    """Such as "6.2 Ω at 200 Hz", among the frequencies that can be trusted."""
    known = np.where(quality.trusted, quality.with_gaps(values), np.nan)
    if not np.isfinite(known).any():
        return "none that can be trusted"
    index = np.nanargmax(known) if greatest else np.nanargmin(known)
    number = f"{round(known[index], 1) + 0.0:.1f}" if unit in ("dB", "°") else f"{known[index]:.3g}"
    return f"{number}{' ' * (unit != '°')}{unit} at {hertz(quality.frequencies[index])}"


def _extremes(quality: Quality, values: np.ndarray, unit: str) -> str:
    return " to ".join(dict.fromkeys(_extreme(quality, values, unit, end) for end in (False, True)))


def key_figures(subject: SpeakerSubject, distance: float | None) -> Iterator[tuple[str, str]]:
    """Names and values. What this loudspeaker does not have is left out."""
    speaker, quality, aim = subject.speaker, subject.quality, subject.aim
    counts = [f"{len(quality.frequencies):,} in all", f"{speaker.interpolated.sum():,} interpolated"]
    yield "Frequencies", f"{_span(quality.frequencies)}: {', '.join(counts + quality.counts())}"
    origin = aim.origin.round(4) + 0.0
    yield "Axis", f"{direction_name(aim.axis)}, with {direction_name(aim.up)} up, from {place(origin)}"
    yield "Drive", "A gain of 1 for each driver" if subject.drive is None else "The given gains"
    yield "Greatest error estimate", f"{speaker.error_estimate.max():.2g}, without the mesh's own error"
    reference = reference_of(subject.first)
    yield "Sound pressure levels", f"RMS, in dB re {reference.label}"
    where = where_heard(PlotSettings(distance=distance))
    with suppress(BnmError):
        on_axis = subject.orbit(ORBITS[0], np.zeros(1), distance, False)[:, 0]
        levels = pressure_level(on_axis, reference.pascals)
        yield (
            f"Level on the axis, {where}" + ", referred to 1 m" * (not distance),
            _extremes(quality, levels, "dB"),
        )
    with suppress(BnmError):
        yield "Directivity index", _extremes(quality, subject.directivity_index(), "dB")
    for plane in ORBITS:
        with suppress(BnmError):
            cut = cut_of(subject, PlotSettings(plane=plane, distance=distance))
            widths = beamwidth_of(cut.angles, cut.values(compared=True))
            yield f"{cut.name} beamwidth (−6 dB), {where}", _extremes(quality, widths, "°")
    impedances = subject.impedances()
    for name, excursion in subject.excursions().items():
        with suppress(BnmError):
            alone = speaker.sensitivity({name: 1})
            drive = "2.83 V" if name in impedances else "its velocity"
            yield f"{name}: greatest level at 1 m, for {drive}", _extreme(quality, alone, "dB", True)
        if name in impedances:
            yield f"{name}: impedance", _extremes(quality, abs(impedances[name]), "Ω")
        yield f"{name}: greatest excursion, one way", _extreme(quality, 1e3 * excursion, "mm", True)


def spinorama_table(quality: Quality, curves: Spinorama) -> tuple[list[str], list[list[str]]]:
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
    return ["Frequency", *(label for label, _ in columns.values()), "Remark"], rows
