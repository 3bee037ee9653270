"""The charts by the names of their views, and those among them that are curves over frequency."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.errors import BnmError, argument
from ..._base.wording import place
from ...export.surfaces import wet_cells
from ...mesh.geometry.measures import area_vectors, lengths
from ...physics.driver import Port
from ...physics.sources import incident_field
from ...solver.record import as_solved, record_of
from ...solver.solution import Solution
from ...studies.directivity.aim import ORBITS
from ...studies.directivity.radiator import beamwidth_of
from ...studies.directivity.spinorama import Spinorama
from ...studies.loudspeaker.speaker import Loudspeaker
from ..frames.frame import INK, Variable, colour_of, readable, scale_of
from ..frames.labels import caption_of, field_variable, sound_variable, title_of, where_heard
from ..frames.view_plane import direction_name
from ..options import PlotSettings, has_far_field
from ..subject import COARSE, SpeakerSubject, Subject, aimed, cut_of
from .field_2d import draw_history
from .marks import draw_curve, finish_curves, mark_under_error
from .polars import draw_map, draw_polar

_DRIVER_DB_RANGE = 50  # The height of a loudspeaker's chart of levels, as in CTA-2034.
NAME_LENGTH = 40  # Characters of a driver's name in a legend.
_MILLIMETRES = 1e3

# The curves of a spinorama: its attributes, their names and their colours.
SPINORAMA_LEVELS = {
    "on_axis": ("On axis", INK),
    "listening_window": ("Listening window", "#2ca02c"),
    "early_reflections": ("Early reflections", "#1f77b4"),
    "sound_power": ("Sound power", "#d62728"),
    "in_room": ("In-room estimate", "#ff7f0e"),
}
SPINORAMA_INDICES = {
    "early_reflections_index": ("Early reflections index", "#1f77b4"),
    "sound_power_index": ("Sound power index", "#d62728"),
}
_SPINORAMA_DISTANCE = 2.0  # Of CTA-2034's microphones, in metres.
_GRID_DB = 5  # The step of the grid in CTA-2034's chart.
_INDEX_ZERO = 5  # An index of 0 dB lies at least so many dB above the foot of that chart.


def _surface_rms(solution: Solution, part: str) -> np.ndarray:
    solution = as_solved(solution)
    mesh = solution.mesh
    representation = record_of(solution).representation
    values = solution.surface - (
        incident_field(representation.sources, mesh.points, representation.k) if part != "total" else 0
    )
    areas = lengths(area_vectors(mesh.points, mesh.cells)) * wet_cells(solution)
    return np.sqrt([np.average((abs(values[mesh.cells]) ** 2).mean(axis=1), weights=areas)])


def _driver_style(subject: Subject, name: str | int) -> dict[str, Any]:
    """A driver has the same name and colour in every chart."""
    assert subject.speaker is not None
    return {"label": readable(name, NAME_LENGTH), "color": colour_of(subject.speaker.driver_index(name))}


def level_limits(levels: np.ndarray) -> tuple[float, float]:
    """The ends of an axis for a loudspeaker's levels."""
    top = _GRID_DB * np.ceil(max(levels[np.isfinite(levels)], default=0) / _GRID_DB + 0.2)
    return top - _DRIVER_DB_RANGE, top


def _draw_sound(
    axes: Any,
    subject: Subject,
    settings: PlotSettings,
    variable: Variable,
    values: np.ndarray,
    styles: list[dict[str, Any]],
    errors: np.ndarray | float = 0.0,
) -> str:
    """A curve for each column of `values` (results, N). Returns the notes for the title."""
    scale = scale_of(variable, settings.quantity or "db", values.ravel() + 0j, np.empty(0))
    silent = (values == 0) & (scale.quantity in ("db", "phase"))
    shown = np.where(silent, np.nan, scale.numbers(values))
    quality = subject.quality
    for style, column, curve in zip(styles, values.T, shown.T, strict=True):
        label = style["label"] + (": outside the domain" if np.isnan(column).all() else "")
        draw_curve(axes, quality, curve, **style | {"label": label})
    at = np.broadcast_to(subject.frequencies[:, None], values.shape)
    crosses = mark_under_error(axes, at, shown, abs(values) < errors, size=60)
    limits = settings.limits
    if limits is None and subject.speaker is not None and scale.quantity == "db":
        limits = level_limits(shown)
    return finish_curves(axes, quality, scale.label, limits) + crosses


def _by_driver(axes: Any, subject: Subject, settings: PlotSettings) -> str:
    """At one point or on the axis: each driver, if there are several, and their sum."""
    if settings.points is None:
        subject, variable = aimed(subject, settings), sound_variable(subject.first, settings)
        axis = direction_name(subject.aim.axis[: subject.first.mesh.dim])
        where = f"on the axis {axis}, {where_heard(settings)}"
    else:
        variable = field_variable(subject.first, "total")
        where = f"at {place(settings.points[0])}"
    names = subject.drivers if len(subject.drivers) > 1 else []
    parts = [subject, *map(subject.alone, names)] if isinstance(subject, SpeakerSubject) else [subject]
    values = [
        part.orbit("horizontal", np.zeros(1), settings.distance, compared=False)
        if settings.points is None
        else part.pressure(settings.points)
        for part in parts
    ]
    whole = {"label": "Sum", "color": INK, "linewidth": 2.2} if names else {"label": where.capitalize()}
    styles = [whole, *(_driver_style(subject, name) for name in names)]
    return f"Response {where}" + _draw_sound(axes, subject, settings, variable, np.hstack(values), styles)


def draw_response(axes: Any, subject: Subject, settings: PlotSettings) -> str:
    points = settings.points
    part = settings.part
    on_axis = settings.distance is not None or (settings.axis is not None and has_far_field(subject.first))
    if on_axis if points is None else subject.speaker is not None and len(points) == 1:
        return _by_driver(axes, subject, settings)
    errors: np.ndarray | float = 0.0
    if points is None:
        if settings.quantity in ("real", "phase"):
            raise BnmError(
                f"The mean over the surface has no {settings.quantity!r}; give {argument('points')}."
            )
        values = subject.each(lambda solution: _surface_rms(solution, part))
    elif subject.speaker is not None:
        values = subject.pressure(points)
    else:
        both = subject.each(lambda solution: [solution.field(points, part), solution.field_error(points)])
        values = both[:, 0]
        errors = both[:, 1].real
    names = ["mean square over the surface"] if points is None else [place(x) for x in points]
    styles = [{"label": name} for name in names]
    variable = field_variable(subject.first, part)
    return "Frequency response" + _draw_sound(axes, subject, settings, variable, values, styles, errors)


def _speaker(subject: Subject, settings: PlotSettings) -> SpeakerSubject:
    if not isinstance(subject, SpeakerSubject):
        raise BnmError(f"Only a loudspeaker has the view {settings.view!r}; solve with bnm.loudspeaker.")
    return subject


def draw_impedance(axes: Any, subject: Subject, settings: PlotSettings) -> str:
    """Phases are those of a meter, with exp(+jωt): a coil's is positive."""
    if not (impedances := _speaker(subject, settings).coil_impedances()):
        raise BnmError("Only a Driver has an electrical impedance; this loudspeaker has none.")
    phases = settings.quantity == "phase"
    if settings.quantity not in (None, "magnitude", "phase"):
        raise BnmError("An impedance is drawn as its 'magnitude' or its 'phase'; give one as the quantity.")
    for name, values in impedances.items():
        curve = -np.angle(values, deg=True) if phases else abs(values)
        draw_curve(axes, subject.quality, curve, **_driver_style(subject, name))
    limits = settings.limits or ((-90, 90) if phases else (0, 1.05 * axes.dataLim.y1))
    label = "Phase (degrees; a coil's is positive)" if phases else "Magnitude (Ω)"
    return "Electrical impedance" + finish_curves(axes, subject.quality, label, limits)


def draw_xmax(axes: Any, speaker: Loudspeaker) -> None:
    """A line at the Xmax of each cone that has one, in millimetres."""
    for number, part in enumerate(speaker.parts):
        if xmax := getattr(part.source, "xmax", None):
            label = f"Xmax of {readable(part.name, NAME_LENGTH)}"
            axes.axhline(
                _MILLIMETRES * xmax, color=colour_of(number), linestyle="--", linewidth=1, label=label
            )


def draw_excursion(axes: Any, subject: Subject, settings: PlotSettings) -> str:
    subject = _speaker(subject, settings)
    for part in subject.speaker.parts:
        if not isinstance(part.source, Port):
            values = _MILLIMETRES * subject.speaker.excursion(part.key, subject.drive)
            draw_curve(axes, subject.quality, values, **_driver_style(subject, part.name))
    draw_xmax(axes, subject.speaker)
    limits = settings.limits or (0, 1.05 * max(np.nanmax(line.get_ydata()) for line in axes.lines) or 1)
    return "Excursion" + finish_curves(axes, subject.quality, "Peak excursion, one way (mm)", limits)


def draw_beamwidth(axes: Any, subject: Subject, settings: PlotSettings) -> str:
    both = settings.plane is None and settings.normal is None and subject.first.mesh.dim == 3
    for plane in ORBITS if both else [settings.plane]:
        cut = cut_of(subject, replace(settings, plane=plane))
        widths = beamwidth_of(cut.angles, cut.values(compared=True))
        draw_curve(axes, subject.quality, widths, f"{cut.name or 'In the plane'}: {cut.start}")
    axes.set_yticks(range(0, 361, 30))
    note = finish_curves(axes, subject.quality, "Beamwidth (degrees)", settings.limits or (0, 370))
    return f"Beamwidth at −6 dB re the axis, {where_heard(settings)}{note}"


def draw_index(axes: Any, subject: Subject, settings: PlotSettings) -> str:
    subject = aimed(subject, settings)
    aim = subject.aim
    index = subject.directivity_index()
    draw_curve(axes, subject.quality, index, f"Along {direction_name(aim.axis[: subject.first.mesh.dim])}")
    known = np.append(index[np.isfinite(index)], [0, _GRID_DB])  # Else a flat curve would show its noise.
    limits = settings.limits or (known.min() - 1, known.max() + 1)
    return "Directivity index" + finish_curves(axes, subject.quality, "Directivity index (dB)", limits)


def draw_spinorama_curves(
    axes: Any, subject: Subject, curves: Spinorama, limits: tuple[float, float] | None
) -> str:
    """The indices have their own axis on the right, at the same scale, and lie below the levels.

    Returns the notes for the title.
    """
    low, high = limits or level_limits(np.array([getattr(curves, name) for name in SPINORAMA_LEVELS]))
    zero = _GRID_DB * np.ceil(low / _GRID_DB) + _INDEX_ZERO
    for name, (label, colour) in SPINORAMA_LEVELS.items():
        draw_curve(axes, subject.quality, getattr(curves, name), label, color=colour)
    for name, (label, colour) in SPINORAMA_INDICES.items():
        draw_curve(axes, subject.quality, zero + getattr(curves, name), label, color=colour, linestyle="--")
    right = axes.secondary_yaxis("right", functions=(lambda y: y - zero, lambda y: y + zero))
    right.set_ticks(range(-_GRID_DB, 21, _GRID_DB))
    right.set_ylabel("Index, dashed (dB)", loc="bottom")
    return finish_curves(
        axes, subject.quality, f"Level at 1 m (dB SPL re {subject.reference.label})", (low, high)
    )


def draw_spinorama(axes: Any, subject: Subject, settings: PlotSettings) -> str:
    distance = settings.distance or _SPINORAMA_DISTANCE
    subject = aimed(subject, replace(settings, distance=distance))
    note = draw_spinorama_curves(axes, subject, subject.spinorama(distance=distance), settings.limits)
    axis, up = map(direction_name, (subject.aim.axis, subject.aim.up))
    return f"Spinorama at {distance:g} m, scaled to 1 m; axis {axis}, up {up}{note}"


def _convergence(axes: Any, subject: Subject, settings: PlotSettings) -> str:
    solution = subject.nearest(settings.frequency).first
    draw_history(axes, solution.history, record_of(solution).tol)
    coarse = "" if subject.resolved(subject.nearest_index(settings.frequency)) else f"; {COARSE}"
    return f"{title_of(solution)}; {caption_of(solution)}{coarse}{subject.missed(settings.frequency)}"


# Each draws on the axes, and returns its heading.
_CHARTS: dict[str, Callable[[Any, Subject, PlotSettings], str]] = {
    "polar": draw_polar,
    "map": draw_map,
    "beamwidth": draw_beamwidth,
    "index": draw_index,
    "spinorama": draw_spinorama,
    "response": draw_response,
    "impedance": draw_impedance,
    "excursion": draw_excursion,
    "convergence": _convergence,
}


def draw_chart(axes: Any, subject: Subject, settings: PlotSettings) -> None:
    heading = _CHARTS[settings.view](axes, subject, settings)
    axes.set_title(
        heading if settings.title is None else f"{readable(settings.title)}\n{heading}",
        parse_math=False,
        fontsize="medium",
    )
