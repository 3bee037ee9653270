"""A loudspeaker's report: the model, its key figures and its pictures, in one page that needs no network."""

import base64
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from html import escape
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ..._base.errors import BnmError, collected_warnings, warn
from ..._base.files import as_path, make_folder, remove, write_bytes, write_text
from ...mesh.geometry.measures import unit
from ...studies.directivity.aim import ORBITS
from ...studies.loudspeaker.circuit import RMS_VOLTS
from ...studies.loudspeaker.curves import Run, directivity_curves, response_curves
from ...studies.loudspeaker.speaker import Drive, Loudspeaker
from ..figures.speaker_curves import CURVE_CHARTS, Measurement, draw_curves, draw_measured_spinorama
from ..frames.balloon import BALLOON_DB
from ..frames.cabinet import cabinet_frames
from ..frames.frame import Frame, Pose
from ..frames.labels import hertz
from ..options import checked_settings
from ..picture import Picture
from ..save_plot import encoded
from ..subject import SpeakerSubject
from ..window.renderer import Renderer
from .report_tables import fault_notes, key_figures, parts_table, setup_rows, spinorama_table

PAGE = "report.html"
_MODEL = "model"
_BALLOON = "balloon"
# The stems of the pictures' files, under their headings.
_SECTIONS = {
    "On the axis": ("response", "drivers", "phase", "group_delay"),
    "Load and limits": ("impedance", "excursion", "air_speed"),
    "Directivity": (
        *("spinorama", _BALLOON),
        *(f"{view}_{plane}" for view in ("map", "polar") for plane in ORBITS),
        *("beamwidth", "directivity_index"),
    ),
}
PICTURES = (_MODEL, *(stem for stems in _SECTIONS.values() for stem in stems))
_BALLOON_HZ = 2000  # The balloon is drawn near here, where a two-way loudspeaker has its crossover.
_BALLOON_EYE = -0.8, 0.55, 0.6  # To the right, up and ahead. From there both rings of angles are open.
_RELATIVE = "Level (dB re the axis)"
_INCHES = (7.2, 5.0)
_PIXELS = (1152, 800)
_SCENE_PIXELS = (864, 600)  # Text in a scene has a fixed size, which then matches that in the charts.

_Drawing = Callable[[Any], str]  # It draws on the axes, and returns their heading.


@contextmanager
def _optional(stem: str) -> Iterator[None]:
    """A picture that cannot be drawn is left out, with a warning."""
    try:
        yield
    except BnmError as error:
        warn(f"The report has no {stem.replace('_', ' ')} picture. {error.message.marked}")


def _draw_cut(axes: Any, measured: Measurement, **options: Any) -> str:
    """A map or a polar plot, against the axis."""
    Picture(measured.subject, options | {"relative": True}).draw_on_axes(axes)
    if axes.name == "polar":
        axes.set_xlabel(_RELATIVE)
    else:
        axes.figure.axes[-1].set_ylabel(_RELATIVE)  # That of the colour bar.
    heading, *notes = axes.get_title().split("\n")
    return "\n".join([heading, measured.filters().capitalize(), *notes])


def _drawings(measured: Measurement, distance: float | None) -> Iterator[tuple[str, _Drawing]]:
    for stem in filter(measured.has, CURVE_CHARTS):
        yield stem, partial(draw_curves, measured=measured, stem=stem)
    if measured.spinorama is not None:
        yield "spinorama", partial(draw_measured_spinorama, measured=measured)
    for view in ("map", "polar") if measured.subject.is_band else ("polar",):
        for plane in ORBITS:
            options = {"view": view, "plane": plane, "distance": distance}
            yield f"{view}_{plane}", partial(_draw_cut, measured=measured, **options)


def _chart_png(stem: str, draw: _Drawing) -> bytes:
    is_polar = stem.startswith("polar")
    figure = Figure(_INCHES, _PIXELS[0] / _INCHES[0], layout="compressed" if is_polar else "constrained")
    canvas = FigureCanvasAgg(figure)
    axes = figure.add_subplot(projection="polar" if is_polar else None)
    axes.set_title(draw(axes), parse_math=False, fontsize="medium")
    canvas.draw()
    return encoded([np.asarray(canvas.buffer_rgba())[..., :3]])


def _balloon_frame(measured: Measurement, distance: float | None) -> Frame:
    subject = measured.subject
    quality = subject.quality
    trusted = quality.frequencies[quality.trusted] if quality.trusted.any() else subject.frequencies[:1]
    frequency = float(trusted[abs(np.log(trusted / _BALLOON_HZ)).argmin()])
    options = {"view": "directivity", "distance": distance, "frequency": frequency, "relative": True}
    frame = Picture(subject, options).frame()
    assert frame.scale is not None
    top = frame.scale.limits[1]
    aim = subject.aim
    return replace(
        frame,
        title=f"Balloon at {hertz(frequency)}, {measured.filters()}",
        scale=frame.scale._replace(label=_RELATIVE, limits=(top - BALLOON_DB, top), below="", above=""),
        pose=Pose(unit(np.dot(_BALLOON_EYE, [aim.right, aim.up, aim.axis])), aim.up),
    )


def _pictures(measured: Measurement, distance: float | None) -> dict[str, bytes]:
    """The PNG files, by their stems. A child process renders the scenes while this one draws the charts."""
    drawn = {}
    with ThreadPoolExecutor(1) as waiter, Renderer() as renderer:
        frames = cabinet_frames(measured.subject.speaker)
        views = len(frames)
        with _optional(_BALLOON):
            frames.append(_balloon_frame(measured, distance))
        stills = waiter.submit(renderer.stills, frames, _SCENE_PIXELS)
        for stem, draw in _drawings(measured, distance):
            with _optional(stem):
                drawn[stem] = _chart_png(stem, draw)
        with _optional(f"{_MODEL} or {_BALLOON}"):
            images = stills.result()
            drawn[_MODEL] = encoded([np.hstack(images[:views])])
            if len(images) > views:
                drawn[_BALLOON] = encoded(images[views:])
    return {stem: drawn[stem] for stem in PICTURES if stem in drawn}


def _measure(
    subject: SpeakerSubject, distance: float | None, voltage: float, earlier: Run | None
) -> Measurement:
    speaker = subject.speaker
    curves = response_curves(speaker, subject.drive, distance)
    spinorama = None
    with _optional("spinorama"):
        spinorama = speaker.spinorama(subject.drive, distance=distance)
    with _optional("beamwidth or directivity index"):
        curves |= directivity_curves(speaker, subject.drive, distance)
    return Measurement(subject, curves, spinorama, voltage, earlier)


def _row(cells: Iterable[str], tag: str = "td", doubtful: bool = False) -> str:
    opening = '<tr class="doubtful">' if doubtful else "<tr>"
    return opening + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _table(rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> str:
    return "\n".join(["<table>", *([_row(header, "th")] if header else []), *map(_row, rows), "</table>"])


def _image(stem: str, png: bytes) -> str:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return f'<img alt="{stem.replace("_", " ")}" src="{source}">'


def _results(measured: Measurement, pictures: Mapping[str, bytes]) -> Iterator[str]:
    """The page from its key figures on."""
    quality = measured.subject.quality
    yield "<h2>Key figures</h2>"
    if not quality.trusted.all():
        yield "<p>They leave out the frequencies that are hatched in the charts.</p>"
    yield _table(key_figures(measured), ["", "", "Filters"])
    if measured.earlier is not None:
        name = escape(measured.earlier.name)
        yield f"<p>In the charts, dotted curves are those of the earlier run “{name}”.</p>"
    for heading, stems in _SECTIONS.items():
        if images := [_image(stem, pictures[stem]) for stem in stems if stem in pictures]:
            yield "\n".join([f'<h2>{heading}</h2>\n<div class="pictures">', *images, "</div>"])
    if measured.spinorama is not None:
        header, *rows = spinorama_table(quality, measured.spinorama)
        yield "<details><summary>The spinorama as a table</summary>"
        yield f"<p>{measured.conditions()}, in dB. The indices are against the listening window.</p>"
        yield f'<table class="numbers">\n{_row(header, "th")}'
        yield from (_row(row, doubtful=bool(row[-1])) for row in rows)
        yield "</table></details>"


def write_report(
    speaker: Loudspeaker,
    folder: Path,
    *,
    title: str,
    notes: Sequence[str] = (),
    distance: float | None = None,
    drive: Drive = None,
    filters: Mapping[str, str] | None = None,
    facts: Sequence[tuple[str, str]] = (),
    voltage: float = RMS_VOLTS,
    earlier: Run | None = None,
) -> list[Path]:
    """Write the `PICTURES` and the `PAGE` into `folder`, in place of those of an earlier report.

    Args:
        speaker: The loudspeaker.
        folder: It is made if need be.
        title: The page's heading.
        notes: Warnings to show. The page adds its own, and those that arise while it is made.
        distance: Of the microphones in metres, or None for the far field. Levels are scaled to 1 m.
        drive: The drivers' gains, or None if there are no filters.
        filters: Those gains in words, by the driver's name.
        facts: Further rows for the table that describes the model.
        voltage: That at which excursions and air speeds are given, in volts RMS.
        earlier: A run whose curves are laid over these.

    Returns:
        The files, with the page last.
    """
    subject = SpeakerSubject(speaker, drive)
    folder = as_path(folder)
    distance = checked_settings(subject.first, {"distance": distance}).distance
    make_folder(folder)
    with collected_warnings() as arisen:
        measured = _measure(subject, distance, voltage, earlier)
        pictures = _pictures(measured, distance)
    warnings = [
        f"<li>{escape(note)}</li>" for note in dict.fromkeys([*fault_notes(subject), *notes, *arisen])
    ]
    names, *values = parts_table(speaker, filters or {})
    body = [
        *(['<h2>Warnings</h2>\n<ul class="warnings">', *warnings, "</ul>"] if warnings else ()),
        "<h2>The loudspeaker</h2>",
        *([_image(_MODEL, pictures[_MODEL])] if _MODEL in pictures else ()),
        '<div class="tables">',
        _table(values, names),
        _table([*facts, *setup_rows(measured, distance)], ["Simulation", ""]),
        "</div>",
        *_results(measured, pictures),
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
