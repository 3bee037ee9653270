"""Polar plots, and maps of the same values by angle and frequency."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ..._base.errors import BnmError, argument
from ...physics.levels import decibels
from ..frames.frame import DB_RANGE, INK, SILENCE, scale_of
from ..frames.labels import hertz, relative_variable, sound_variable
from ..options import PlotSettings
from ..subject import FAILED, Cut, Subject, cut_of
from .marks import add_legend, band_edges, frequency_axis, mark_under_error

CONTOURS: dict[int, Any] = {-12: "dashed", -6: "solid", -3: "dotted"}  # Rising dB, and their lines.
_NO_SAMPLES = np.empty(0)
_MAP_DB_RANGE = 30  # The span of a directivity map below its reference, as is usual for loudspeakers.
_MAP_HEADROOM = 6  # The colours go at most so many dB above the axis: a dip there makes all else look loud.
# These hues part the first few dB below the axis. The dark red at their end would hide the contours.
_MAP_COLOURS = ListedColormap(colormaps["turbo"](np.linspace(0, 0.87, 256)))
_MAP_MARK_STEP = 5  # A map is checked against its error at every fifth angle: closer crosses would merge.
_MOST_OCTAVES = 6  # Curves in a loudspeaker's polar plot. The highest octaves differ the most.
_AXIS = "the axis"
_LOUDEST = "the loudest direction"


def _reference(values: np.ndarray, name: str) -> np.ndarray:
    """(F, 1) what the polars `values` (F, A), from -180 to 180 degrees, are compared with."""
    if name == _LOUDEST:
        return np.fmax.reduce(abs(values), axis=1, keepdims=True, initial=SILENCE)
    on_axis = values[:, [values.shape[1] // 2]]
    return np.where(abs(on_axis) > 0, on_axis, np.nan)  # Nothing can be compared with silence.


def _over(values: np.ndarray, reference: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return values / reference


def _octaves(subject: Subject) -> list[int]:
    """The results nearest to 1 kHz and its octaves."""
    quality = subject.quality
    solved = np.flatnonzero(~quality.faults[FAILED])
    octaves = np.log2(quality.frequencies[solved] / 1000)
    wanted = np.arange(np.round(octaves[0]), np.round(octaves[-1]) + 1)[-_MOST_OCTAVES:]
    return np.unique(solved[abs(octaves - wanted[:, None]).argmin(axis=1)]).tolist()


def _polar_grid(axes: Any, cut: Cut, low: float, high: float, rings: bool) -> None:
    axes.set_ylim(low, high)
    axes.set_yticks([tick for tick in MaxNLocator(5).tick_values(low, high) if low < tick <= high])
    axes.set_rlabel_position(105)
    axes.set_thetagrids(
        range(0, 360, 30), [f"{a - 360 * (a > 180)}°".replace("-", "−") for a in range(0, 360, 30)]
    )
    if cut.name == "Horizontal":  # As seen from above, with the listener at the top.
        axes.set_theta_zero_location("N")
        axes.set_theta_direction(1 if np.cross(*cut.basis) @ cut.subject.aim.up > 0 else -1)
    around = np.radians(np.arange(361))
    for level, line in reversed(CONTOURS.items()):
        if rings and low < level < high:
            ring = np.column_stack([around, np.full(len(around), level)])
            style = {"colors": INK, "linestyles": line, "linewidths": 0.6, "label": _level_name(level)}
            axes.add_collection(LineCollection([ring], **style), autolim=False)


def _level_name(level: int) -> str:
    return f"{level} dB".replace("-", "−")


def draw_polar(axes: Any, subject: Subject, settings: PlotSettings) -> str:
    if axes.name != "polar":
        raise BnmError("A polar plot needs polar axes; make them with subplot(projection='polar').")
    missed = subject.missed(settings.frequency)
    if settings.frequency is None and subject.failures:  # Else the curves would pass them over in silence.
        missed = f"\nFrequencies: {len(subject.failures)} {FAILED}, from {hertz(min(subject.failures))}"
    if subject.speaker is None:
        subject = subject.nearest(settings.frequency)
    cut = cut_of(subject, settings)
    quality = subject.quality
    chosen = _octaves(subject) if settings.frequency is None else [subject.nearest_result(settings.frequency)]
    angles = cut.angles
    rows = quality.rows[chosen]
    variable = sound_variable(subject.first, settings)
    values = cut.values(compared=bool(settings.relative))[rows]
    under = cut.under_error(1)[rows]
    if settings.relative:
        values = _over(values, _reference(values, _AXIS))
        variable = relative_variable(settings)
    scale = scale_of(variable, settings.quantity or "db", values.ravel(), _NO_SAMPLES)
    low, high = settings.limits or (
        (scale.limits[1] - DB_RANGE, scale.limits[1] + 1) if scale.quantity == "db" else scale.limits
    )
    first = not axes.lines
    if not first and settings.limits is None:  # Keep the curves that are there in view.
        low, high = min(low, axes.get_rmin()), max(high, axes.get_rmax())
    shown = scale.numbers(values)
    turns = np.broadcast_to(np.radians(angles), values.shape)
    names = [", ".join([hertz(quality.frequencies[i]), *quality.faults_at(i)]) for i in chosen]
    for index, name, curve in zip(chosen, names, shown, strict=True):
        axes.plot(turns[0], curve.clip(low), "-" if quality.trusted[index] else "--", label=name)
    crosses = mark_under_error(axes, turns, shown, under & (shown >= low))
    rings = bool(settings.relative) and scale.quantity == "db" and first
    _polar_grid(axes, cut, low, high, rings)
    axes.set_xlabel(scale.label)
    if len(axes.lines) > 1 or rings:
        axes.legend(loc="upper left", bbox_to_anchor=(1.04, 1), fontsize="small")
    parts = [cut.name, names[0] if len(axes.lines) == 1 else "", cut.start]
    return "; ".join(filter(None, parts)) + missed + crosses


def _draw_contours(axes: Any, frequencies: np.ndarray, angles: np.ndarray, levels: np.ndarray) -> list[Any]:
    """Of `levels` (F, A), which they leave out where those are NaN. Returns their entries for a legend."""
    known = levels[np.isfinite(levels)]
    lines = {level: line for level, line in CONTOURS.items() if (known < level).any()}
    if not lines:
        return []
    style = {"colors": INK, "linestyles": list(lines.values()), "linewidths": 0.9, "corner_mask": False}
    axes.contour(frequencies, angles, np.ma.masked_invalid(levels.T), list(lines), **style)
    return [
        Line2D([], [], color=INK, linestyle=line, linewidth=0.9, label=_level_name(level))
        for level, line in reversed(lines.items())
    ]


def draw_map(axes: Any, subject: Subject, settings: PlotSettings) -> str:
    if not subject.is_band:
        polar = argument("view", "'polar'")
        raise BnmError(f"A directivity map needs a sweep of two or more frequencies; use {polar}.")
    cut = cut_of(subject, settings)
    plain = settings.relative is None and subject.speaker is None
    angles = cut.angles
    values = cut.values(compared=not plain)
    under = cut.under_error(_MAP_MARK_STEP)
    quality = subject.quality
    in_db = settings.quantity in (None, "db")
    values = quality.with_gaps(values)
    frequencies = quality.frequencies
    name = _LOUDEST if plain else _AXIS
    variable = sound_variable(subject.first, settings)
    compared = _over(values, _reference(values, name))
    relative = in_db if settings.relative is None else settings.relative
    if relative:
        values = compared
        variable = relative_variable(settings, name)
    scale = scale_of(variable, settings.quantity or "db", values.ravel(), _NO_SAMPLES)
    shown = scale.numbers(values)
    low, high = scale.limits
    if in_db and relative:
        low, high = -_MAP_DB_RANGE, 0 if plain else np.clip(high, 0, _MAP_HEADROOM)
    elif in_db:
        low = high - DB_RANGE
    low, high = settings.limits or (low, high)
    colours = {"cmap": _MAP_COLOURS if in_db else scale.colour_map, "vmin": low, "vmax": high}
    solved_runs = np.diff([0, *quality.runs(FAILED).ravel(), len(frequencies)])[::2]
    has_lone_frequency = (solved_runs == 1).any()
    # Blending needs a neighbour. Between -180 and 180 degrees it would pass through every colour.
    if has_lone_frequency or scale.quantity == "phase":
        rows = np.concatenate([angles[:1], (angles[1:] + angles[:-1]) / 2, angles[-1:]])
        image = axes.pcolormesh(band_edges(frequencies), rows, shown.T, **colours)
    else:
        image = axes.pcolormesh(frequencies, angles, shown.T, shading="gouraud", **colours)
    extend = scale._replace(limits=(low, high)).marking(values).clipped_ends
    axes.figure.colorbar(image, ax=axes, label=scale.label, extend=extend)
    lines = _draw_contours(axes, frequencies, angles, decibels(abs(compared).clip(SILENCE))) if in_db else []
    x, y = np.meshgrid(frequencies, angles, indexing="ij")
    crosses = mark_under_error(axes, x, y, quality.with_gaps(under) > 0, size=14)
    if crosses:
        axes.collections[-1].set_clip_on(False)  # The first and last frequencies lie on the frame.
    note = frequency_axis(axes, quality)
    heard = angles[np.isfinite(values).any(axis=0)]
    ends = (heard[0], heard[-1]) if len(heard) > 1 else (-180, 180)
    axes.set(ylabel="Angle (degrees)", yticks=range(-180, 181, 30), ylim=ends)
    add_legend(axes, lines)
    contoured = f"; contours re {name}" if lines and not relative else ""
    heading = f"{cut.name} directivity" if cut.name else "Directivity"
    return f"{heading}; {cut.start}{contoured}{note}{crosses}"
