"""Draw the frame of a 2D problem with Matplotlib."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.patches import Patch

from ..frames.frame import BODY_COLOUR, INK, Frame, label_colours


def draw_2d(axes: Any, frame: Frame) -> Callable[[float], None]:
    """Returns a function that moves the picture on to a fraction of the period."""
    body, cut, scale = frame.body, frame.sheets.get("slice"), frame.scale
    lines = LineCollection(list(body.points[body.cells]), colors=INK, linewidths=1.2, capstyle="round")
    coloured: list[tuple[Any, np.ndarray]] = []
    if body.labels is not None:
        lines.set(color=label_colours(body.labels) / 255, linewidth=4)
    elif scale is not None:
        colours = {"cmap": scale.colour_map, "norm": Normalize(*scale.limits)}
        if cut is None:
            lines = LineCollection(lines.get_segments(), linewidths=5, capstyle="round", **colours)  # type: ignore[arg-type]
            coloured.append((lines, np.asarray(body.values)[body.cells].mean(axis=1)))
        elif scale.quantity == "phase":  # Blending the numbers would paint a line where the phase wraps.
            values = np.asarray(cut.values)[cut.cells].mean(axis=1)
            coloured.append(
                (axes.tripcolor(*cut.points.T, cut.cells, facecolors=abs(values), **colours), values)
            )
        else:
            values = np.asarray(cut.values)
            coloured.append(
                (axes.tripcolor(*cut.points.T, cut.cells, abs(values), shading="gouraud", **colours), values)
            )
        axes.figure.colorbar(ScalarMappable(**colours), ax=axes, label=scale.label)  # type: ignore[arg-type]
    axes.add_collection(lines)
    for mark in frame.marks:
        axes.plot(*mark.points.T, "o", color=mark.colour, markeredgecolor="white")
        backing = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
        axes.annotate(
            mark.text, mark.points[0], (6, 6), textcoords="offset points", color=mark.colour, bbox=backing
        )
    if frame.legend:
        handles = [Patch(color=colour) for colour, _ in frame.legend]
        meanings = [meaning for _, meaning in frame.legend]
        legend = axes.legend(handles, meanings, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)
    axes.set(
        aspect="equal", xlabel="x (m)", ylabel="y (m)", facecolor="white" if cut is None else BODY_COLOUR
    )
    axes.margins(0.05 if cut is None else 0)
    axes.autoscale_view()
    axes.set_title(f"{frame.title}\n{frame.caption}", parse_math=False, fontsize=10)

    def set_time(period_fraction: float) -> None:
        for artist, values in coloured if scale is not None else ():
            artist.set_array(scale.numbers(values, period_fraction))  # type: ignore[union-attr]

    set_time(0)
    return set_time
