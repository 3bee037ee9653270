"""A loudspeaker's report: its pictures as files, and one page that holds them and needs no network."""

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
from ...storage.files import as_path, make_folder, remove, write_bytes, write_text
from ...studies.directivity.aim import ORBITS
from ...studies.loudspeaker.speaker import Drive, Loudspeaker
from ..figures.directivity_curves import SPINORAMA_DISTANCE, spinorama_with
from ..frames.labels import reference_of
from ..options import PlotSettings, checked_settings
from ..picture import Picture
from ..save_plot import PNG_PIXELS, encoded, png_of
from ..subject import SpeakerSubject
from ..window.renderer import Renderer
from .key_figures import fault_notes, key_figures, spinorama_table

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
        warn(f"The report has no {stem.replace('_', ' ')} picture. {error}")


def _pictures(subject: SpeakerSubject, distance: float | None) -> dict[str, bytes]:
    """By their stems. A child process renders the balloon while this one draws the charts."""
    drawn, needless = {}, ["impedance"] * (not subject.impedances()) + ["map"] * (not subject.is_band)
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
            f"<p>In dB re {reference_of(subject.first).label}, at {distance or SPINORAMA_DISTANCE:g} m and "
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
    subject, folder = SpeakerSubject(speaker, drive), as_path(folder)
    distance = checked_settings(subject.first, {"distance": distance}).distance
    make_folder(folder)
    with collected_warnings() as arisen:
        pictures = _pictures(subject, distance)
        figures, table = list(key_figures(subject, distance)), _spinorama_section(subject, distance)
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
