"""A loudspeaker's report: its key figures and pictures, in one page that needs no network."""

import base64
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from html import escape
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from ..._base.errors import BnmError, collected_warnings, warn
from ..._base.files import as_path, make_folder, remove, write_bytes, write_text
from ..._base.wording import place
from ...physics.levels import pressure_level
from ...studies.directivity.aim import ORBITS
from ...studies.directivity.radiator import beamwidth_of
from ...studies.directivity.spinorama import Spinorama
from ...studies.loudspeaker.speaker import Drive, Loudspeaker
from ..figures.charts import SPINORAMA_DISTANCE, SPINORAMA_INDICES, SPINORAMA_LEVELS, spinorama_with
from ..frames.labels import hertz, where_heard
from ..frames.view_plane import direction_name
from ..options import PlotSettings, checked_settings
from ..picture import Picture
from ..save_plot import PNG_PIXELS, encoded, png_of
from ..subject import COARSE, FAILED, UNCONVERGED, Quality, SpeakerSubject, cut_of
from ..window.renderer import Renderer

_OPENINGS = {
    FAILED: "There is no result",
    UNCONVERGED: "The solve did not meet its tolerance",
    COARSE: "The mesh is too coarse",
}

PAGE = "report.html"
# The stem of each chart's file, and its options.
_CHARTS: dict[str, dict[str, Any]] = {
    "response": {"view": "response"},
    "spinorama": {"view": "spinorama"},
    **{f"map_{plane}": {"view": "map", "plane": plane} for plane in ORBITS},
    **{f"polar_{plane}": {"view": "polar", "plane": plane, "relative": True} for plane in ORBITS},
    "beamwidth": {"view": "beamwidth"},
    "directivity_index": {"view": "index", "distance": None},
    "impedance": {"view": "impedance"},
    "excursion": {"view": "excursion"},
}
_BALLOON = "balloon"
PICTURES = (*_CHARTS, _BALLOON)
_BALLOON_HZ = 2000  # The balloon is drawn near here, where a two-way loudspeaker has its crossover.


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
    space = "" if unit == "°" else " "
    return f"{number}{space}{unit} at {hertz(quality.frequencies[index])}"


def _extremes(quality: Quality, values: np.ndarray, unit: str) -> str:
    return " to ".join(dict.fromkeys(_extreme(quality, values, unit, end) for end in (False, True)))


def key_figures(subject: SpeakerSubject, distance: float | None) -> Iterator[tuple[str, str]]:
    """Names and values. What this loudspeaker does not have is left out."""
    speaker = subject.speaker
    quality = subject.quality
    aim = subject.aim
    counts = [f"{len(quality.frequencies):,} in all", f"{speaker.interpolated.sum():,} interpolated"]
    yield "Frequencies", f"{_span(quality.frequencies)}: {', '.join(counts + quality.counts())}"
    origin = aim.origin.round(4) + 0.0
    yield "Axis", f"{direction_name(aim.axis)}, with {direction_name(aim.up)} up, from {place(origin)}"
    yield "Drive", "A gain of 1 for each driver" if subject.drive is None else "The given gains"
    yield "Greatest error estimate", f"{speaker.total_error.max():.2g}"
    reference = subject.reference
    yield "Sound pressure levels", f"RMS, in dB re {reference.label}"
    where = where_heard(PlotSettings(distance=distance))
    with suppress(BnmError):
        on_axis = subject.orbit(ORBITS[0], np.zeros(1), distance, False)[:, 0]
        levels = pressure_level(on_axis, reference.pascals)
        yield (
            f"Level on the axis, {where}" + ("" if distance else ", referred to 1 m"),
            _extremes(quality, levels, "dB"),
        )
    with suppress(BnmError):
        yield "Directivity index", _extremes(quality, subject.directivity_index(), "dB")
    for plane in ORBITS:
        with suppress(BnmError):
            cut = cut_of(subject, PlotSettings(plane=plane, distance=distance))
            widths = beamwidth_of(cut.angles, cut.values(compared=True))
            yield f"{cut.name} beamwidth (−6 dB), {where}", _extremes(quality, widths, "°")
    impedances = subject.coil_impedances()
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


def _balloon_frequency(subject: SpeakerSubject) -> float:
    quality = subject.quality
    trusted = quality.frequencies[quality.trusted] if quality.trusted.any() else subject.frequencies[:1]
    return float(trusted[abs(np.log(trusted / _BALLOON_HZ)).argmin()])


@contextmanager
def _optional(stem: str) -> Iterator[None]:
    """A picture that cannot be drawn is left out, with a warning."""
    try:
        yield
    except BnmError as error:
        warn(f"The report has no {stem.replace('_', ' ')} picture. {error.message.marked}")


def _pictures(subject: SpeakerSubject, distance: float | None) -> dict[str, bytes]:
    """The PNG files, by their stems. A child process renders the balloon while this one draws the charts."""
    drawn = {}
    needless = set()
    if not subject.coil_impedances():
        needless.add("impedance")
    if not subject.is_band:
        needless.add("map")
    with ThreadPoolExecutor(1) as waiter, Renderer() as renderer:
        shots = None
        with _optional(_BALLOON):
            asked = {"view": "directivity", "distance": distance, "frequency": _balloon_frequency(subject)}
            shots = waiter.submit(renderer.render, Picture(subject, asked).frame(), PNG_PIXELS, [0.0])
        for stem, options in _CHARTS.items():
            if options["view"] not in needless:
                with _optional(stem):
                    drawn[stem] = png_of(Picture(subject, {"distance": distance} | options))
        if shots is not None:
            with _optional(_BALLOON):
                drawn[_BALLOON] = encoded(shots.result())
    return drawn


def _row(cells: Iterable[str], tag: str = "td", doubtful: bool = False) -> str:
    opening = '<tr class="doubtful">' if doubtful else "<tr>"
    return opening + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _spinorama_section(subject: SpeakerSubject, distance: float | None) -> list[str]:
    with suppress(BnmError):  # Its picture's warning has the cause.
        curves = spinorama_with(subject, PlotSettings(distance=distance))
        header, rows = spinorama_table(subject.quality, curves)
        return [
            "<h2>Spinorama</h2>",
            f"<p>In dB re {subject.reference.label}, at {distance or SPINORAMA_DISTANCE:g} m and "
            "referred to 1 m. The indices are against the listening window.</p>",
            '<table class="numbers">',
            _row(header, "th"),
            *(_row(row, doubtful=bool(row[-1])) for row in rows),
            "</table>",
        ]
    return []


def _image(stem: str, png: bytes) -> str:
    return (
        f'<img alt="{stem.replace("_", " ")}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
    )


def write_report(
    speaker: Loudspeaker,
    folder: Path,
    *,
    title: str,
    notes: Sequence[str] = (),
    distance: float | None = None,
    drive: Drive = None,
) -> list[Path]:
    """Write the `PICTURES` and the `PAGE` into `folder`, in place of those of an earlier report.

    Args:
        speaker: The loudspeaker.
        folder: It is made if need be.
        title: The page's heading.
        notes: Warnings to show. The page adds its own, and those that arise while it is made.
        distance: Of the microphones in metres. None is the far field, and 2 m for the spinorama.
        drive: The drivers' gains.

    Returns:
        The files, with the page last.
    """
    subject = SpeakerSubject(speaker, drive)
    folder = as_path(folder)
    distance = checked_settings(subject.first, {"distance": distance}).distance
    make_folder(folder)
    with collected_warnings() as arisen:
        pictures = _pictures(subject, distance)
        figures = list(key_figures(subject, distance))
        table = _spinorama_section(subject, distance)
    warnings = [
        f"<li>{escape(note)}</li>" for note in dict.fromkeys([*fault_notes(subject), *notes, *arisen])
    ]
    body = [
        *(['<h2>Warnings</h2>\n<ul class="warnings">', *warnings, "</ul>"] if warnings else ()),
        "<h2>Key figures</h2>",
        "<p>The least and greatest values are of the frequencies that are not hatched in the charts.</p>",
        *("<table>", *map(_row, figures), "</table>"),
        '<h2>Pictures</h2>\n<div class="pictures">',
        *(_image(stem, png) for stem, png in pictures.items()),
        "</div>",
        *table,
    ]
    paths = {stem: folder / f"{stem}.png" for stem in PICTURES}
    for stem, path in paths.items():
        if stem in pictures:
            write_bytes(path, pictures[stem])
        elif (folder / PAGE).exists() and path.is_file():  # It would pass for this loudspeaker's.
            remove([path])
    page = Template((resources.files(__package__) / PAGE).read_text("utf-8"))
    write_text(folder / PAGE, page.substitute(title=escape(title), body="\n".join(body)))
    for message in dict.fromkeys(arisen):
        warn(message)
    return [*(paths[stem] for stem in pictures), folder / PAGE]
