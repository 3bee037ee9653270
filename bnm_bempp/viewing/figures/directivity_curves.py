"""Directivity as curves over frequency: the beamwidth, the index and the spinorama."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...studies.directivity.aim import ORBITS
from ...studies.directivity.polars import beamwidth_of
from ...studies.directivity.spinorama import Spinorama
from ..cuts import aimed, cut_of
from ..frames.frame import INK
from ..frames.labels import reference_of, where_heard
from ..frames.view_plane import direction_name
from ..options import PlotSettings
from ..subject import Subject
from .marks import draw_curve, finish_curves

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
SPINORAMA_DISTANCE = 2.0  # Of CTA-2034's microphones, in metres.
_SPINORAMA_SPAN, _GRID_DB = 50, 5  # The height of CTA-2034's chart, and the step of its grid, in dB.
_INDEX_ZERO = 5  # An index of 0 dB lies at least so many dB above the foot of that chart.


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
    aim, index = subject.aim, subject.directivity_index()
    draw_curve(axes, subject.quality, index, f"Along {direction_name(aim.axis[: subject.first.mesh.dim])}")
    known = np.append(index[np.isfinite(index)], [0, _GRID_DB])  # Else a flat curve would show its noise.
    limits = settings.limits or (known.min() - 1, known.max() + 1)
    return "Directivity index" + finish_curves(axes, subject.quality, "Directivity index (dB)", limits)


def spinorama_with(subject: Subject, settings: PlotSettings) -> Spinorama:
    settings = replace(settings, distance=settings.distance or SPINORAMA_DISTANCE)
    return aimed(subject, settings).spinorama(distance=settings.distance)


def draw_spinorama(axes: Any, subject: Subject, settings: PlotSettings) -> str:
    """The indices have their own axis on the right, at the same scale, and lie below the levels."""
    curves, aim = spinorama_with(subject, settings), aimed(subject, settings).aim
    levels = np.array([getattr(curves, name) for name in SPINORAMA_LEVELS])
    top = _GRID_DB * np.ceil(max(levels[np.isfinite(levels)], default=0) / _GRID_DB + 0.2)
    low, high = settings.limits or (top - _SPINORAMA_SPAN, top)
    zero = _GRID_DB * np.ceil(low / _GRID_DB) + _INDEX_ZERO
    for name, (label, colour) in SPINORAMA_LEVELS.items():
        draw_curve(axes, subject.quality, getattr(curves, name), label, color=colour)
    for name, (label, colour) in SPINORAMA_INDICES.items():
        draw_curve(axes, subject.quality, zero + getattr(curves, name), label, color=colour, linestyle="--")
    right = axes.secondary_yaxis("right", functions=(lambda y: y - zero, lambda y: y + zero))
    right.set_ticks(range(-_GRID_DB, 21, _GRID_DB))
    right.set_ylabel("Index, dashed (dB)", loc="bottom")
    label = f"Level, referred to 1 m (dB SPL re {reference_of(subject.first).label})"
    note = finish_curves(axes, subject.quality, label, (low, high))
    distance = settings.distance or SPINORAMA_DISTANCE
    return f"Spinorama at {distance:g} m; axis {direction_name(aim.axis)}, up {direction_name(aim.up)}{note}"
