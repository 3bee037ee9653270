"""Draw a frame with Matplotlib: the field of a 2D problem, and the history of any solve."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import AsinhNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from ...mesh.geometry.measures import area_vectors, unit
from ..frames.frame import BODY_COLOUR, FLOOR_COLOURS, INK, Frame, Outline, Scale, label_colours

# Matplotlib's marker for each symbol, with its size.
_MARKERS = {
    "●": ("o", 6),
    "•": (".", 3),
    "★": ("*", 15),
    "▼": ("v", 9),
    "■": ("s", 10),
    "→": (r"$\rightarrow$", 14),
    "━": ("", 0),
    "": ("", 0),
}
_GROUND_DEPTH = 0.04  # Of the picture's size: the ground is drawn so deep, beyond any recess.
_BESIDE = 0.012  # Of the body's size: its values lie so far beside it, so that a screen shows both sides.
_CASING = [withStroke(linewidth=3.6, foreground="white")]  # It sets a coloured line off from any field.


def _draw_bar(axes: Any, scale: Scale, colours: ScalarMappable) -> None:
    label = scale.label.replace("; ", ";\n")
    bar = axes.figure.colorbar(colours, ax=axes, label=label, extend=scale.clipped_ends)
    if scale.knee:
        bar.set_ticks([float(tick.replace("−", "-")) for tick in scale.ticks], labels=scale.ticks)
        bar.minorticks_off()


def _draw_values(axes: Any, frame: Frame, scale: Scale) -> tuple[Any, np.ndarray]:
    """The artist that shows the field, and its complex values."""
    colour_map = colormaps[scale.colour_map].with_extremes(
        under=scale.below or None, over=scale.above or None
    )
    norm = AsinhNorm(scale.knee, *scale.limits) if scale.knee else Normalize(*scale.limits)
    colours: dict[str, Any] = {"cmap": colour_map, "norm": norm}
    if scale.label:
        _draw_bar(axes, scale, ScalarMappable(**colours))
    if (cut := frame.sheets.get("slice")) is None:
        body = frame.body
        aside = _BESIDE * np.ptp(body.points, axis=0).max() * unit(area_vectors(body.points, body.cells))
        segments = body.points[body.cells] + aside[:, None]
        lines = LineCollection(list(segments), linewidths=5, capstyle="round", **colours)
        return axes.add_collection(lines), np.asarray(body.values)[body.cells].mean(axis=1)
    values = np.asarray(cut.values)
    if scale.quantity == "phase":  # Blending the numbers would paint a line where the phase wraps.
        values = values[cut.cells].mean(axis=1)
        return axes.tripcolor(*cut.points.T, cut.cells, facecolors=abs(values), **colours), values
    return axes.tripcolor(*cut.points.T, cut.cells, abs(values), shading="gouraud", **colours), values


def _draw_floor(axes: Any, frame: Frame, segments: np.ndarray, colour: str) -> None:
    """The plane as a line, with the ground behind it."""
    points = np.vstack([*(floor.points for floor in frame.floors), frame.body.points])
    across = int(np.ptp(segments, axis=(0, 1)).argmin())
    deepest = points[:, across].min() - _GROUND_DEPTH * np.ptp(points, axis=0).max()
    span = axes.axhspan if across else axes.axvspan
    span(deepest, segments[0, 0, across], color=colour, linewidth=0, zorder=0)
    axes.add_collection(LineCollection(list(segments), colors=INK, linewidths=1.2))


def _broken_line(segments: np.ndarray) -> np.ndarray:
    """x and y of one line with gaps, so that no segment's casing covers its neighbour."""
    return np.insert(segments, 2, np.nan, axis=1).reshape(-1, 2).T


def _draw_vectors(axes: Any, lines: Outline) -> Any:
    casing = [withStroke(linewidth=1.9, foreground=lines.colour)]
    x, y = _broken_line(lines.segments)
    line = Line2D(x, y, color="white", linewidth=0.7, solid_capstyle="round", path_effects=casing)
    return axes.add_artist(line)  # It leaves the limits alone.


def _draw_legend(axes: Any, frame: Frame) -> None:
    handles = []
    for colour, _ in frame.legend:
        marker, size = _MARKERS[frame.symbol_of(colour)]
        handles.append(Line2D([], [], color=colour, marker=marker, markersize=size, linewidth=2 * (not size)))
    beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    # A colour bar has that place. The legend's is below the label of the axis.
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 4.5, "fontsize": "small"}
    placed = beside if frame.scale is None else below | {"ncols": 2}
    legend = axes.legend(handles, [meaning for _, meaning in frame.legend], frameon=False, **placed)
    for text in legend.get_texts():
        text.set_parse_math(False)


def draw_2d(axes: Any, frame: Frame) -> Callable[[float], None]:
    """Returns a function that moves the picture on to a fraction of the period."""
    body = frame.body
    sliced = "slice" in frame.sheets
    scale = frame.scale
    if body.labels is not None:
        colours = label_colours(body.labels) / 255
        axes.add_collection(
            LineCollection(list(body.points[body.cells]), colors=colours, linewidths=4, capstyle="round")
        )
    coloured = None if scale is None else _draw_values(axes, frame, scale)
    for floor, colour in zip(frame.floors, FLOOR_COLOURS, strict=False):
        if len(floor.cells):
            _draw_floor(axes, frame, floor.points[floor.cells], colour)
    vectors = [(_draw_vectors(axes, lines), lines) for lines in frame.vectors]
    for segments, colour, _ in frame.outlines:
        style = {"linewidth": 2, "path_effects": _CASING} if sliced and colour != INK else {"linewidth": 1.2}
        axes.plot(*_broken_line(segments), color=colour, solid_capstyle="round", **style)
    for mark in frame.marks:
        marker, size = _MARKERS[mark.symbol]
        edge = mark.colour if mark.symbol == "•" else "white"
        axes.plot(
            *mark.points.T,
            marker=marker,
            linestyle="",
            color=mark.colour,
            markersize=size,
            markeredgecolor=edge,
        )
        backing = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
        axes.annotate(
            mark.text, mark.points[0], (6, 6), textcoords="offset points", color=mark.colour, bbox=backing
        )
    if frame.legend:
        _draw_legend(axes, frame)
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)", facecolor=BODY_COLOUR if sliced else "white")
    axes.margins(0 if sliced else 0.05)
    axes.autoscale_view()
    axes.set_title(f"{frame.title}\n{frame.caption}", parse_math=False, fontsize=10, wrap=True)

    def set_time(period_fraction: float) -> None:
        if coloured is not None and scale is not None:
            coloured[0].set_array(scale.numbers(coloured[1], period_fraction))
        for artist, lines in vectors:
            artist.set_data(*_broken_line(lines.at(period_fraction)))

    set_time(0)
    return set_time


def draw_history(axes: Any, history: tuple[tuple[int, float], ...], tol: float) -> None:
    axes.semilogy(*zip(*history, strict=True), "o-", markersize=4, label="estimate")
    axes.axhline(tol, color="grey", linestyle="--", label=f"tol = {tol:g}")
    axes.set(xlabel="Neurons", ylabel="Relative error", xlim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.grid(alpha=0.3)
    axes.legend()


def history_figure(frame: Frame) -> Figure:
    """Small, for the corner of a scene."""
    figure = Figure((3.6, 2.6), layout="constrained")
    draw_history(figure.add_subplot(), frame.history, frame.tol)
    return figure
