"""What the charts share: the frequency axis, the marks on what cannot be trusted, and the legend."""

from typing import Any

import numpy as np
from matplotlib.patheffects import withStroke
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from ..frames.frame import INK, UNDER_ERROR
from ..subject import COARSE, FAILED, FAULT_MARKS, UNCONVERGED, Quality

_LOG_AXIS_RATIO = 4  # A band of more than two octaves gets a logarithmic axis.
_LONE_WIDTH = 1.01  # The band of a frequency without neighbours reaches this factor to either side.
_MAX_LEGEND_ENTRIES = 15  # A longer legend would crowd out the curves.
_LEGEND_COLUMNS = 3
_MOST_DOTS = 30  # With more frequencies, a dot at each would only thicken the line.
_FAULT_STYLES: dict[str, dict[str, Any]] = {
    FAILED: {"facecolor": "#e4e4e4", "hatch": "xx"},
    UNCONVERGED: {"facecolor": (1, 1, 1, 0.3), "hatch": "\\\\"},
    COARSE: {"facecolor": (0.9, 0.9, 0.9, 0.4), "hatch": "//"},
}


def band_edges(frequencies: np.ndarray) -> np.ndarray:
    """(F + 1,) the ends of the band that each of the rising `frequencies` stands for."""
    spread = _LONE_WIDTH if frequencies[0] == frequencies[-1] else 1
    middles = np.sqrt(frequencies[1:] * frequencies[:-1])
    return np.concatenate([frequencies[:1] / spread, middles, frequencies[-1:] * spread])


def frequency_axis(axes: Any, quality: Quality, is_linear: bool = False) -> str:
    """Lay out the axis, and hatch the frequencies with faults. Returns a line that counts those, or ""."""
    edges = band_edges(quality.frequencies)
    for fault, style in _FAULT_STYLES.items():
        for number, run in enumerate(quality.runs(fault)):
            label = None if number else fault  # The legend names each fault once.
            axes.axvspan(
                *edges[run], label=label, edgecolor=FAULT_MARKS[fault][1], linewidth=0, zorder=1.5, **style
            )
    axes.set_xlabel("Frequency (Hz)")
    if not is_linear and edges[-1] > _LOG_AXIS_RATIO * edges[0]:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.margins(x=0)
    return "\nFrequencies: " + "; ".join(counts) if (counts := quality.counts()) else ""


def mark_under_error(axes: Any, x: np.ndarray, y: np.ndarray, under: np.ndarray, size: float = 30) -> str:
    """Cross out the masked values. Returns the words that explain the crosses, if there are any."""
    if not under.any():
        return ""
    halo = [withStroke(linewidth=2.5, foreground="white")]  # For the dark end of a colour map.
    axes.scatter(x[under], y[under], size, INK, marker="x", linewidths=0.9, zorder=3, path_effects=halo)
    return f"\n×: {UNDER_ERROR}"


def add_legend(axes: Any, others: list[Any] | None = None) -> None:
    """Of the axes' own artists and `others`. It goes below the axes if the figure will make room there."""
    handles = [*(others or ()), *axes.get_legend_handles_labels()[0]]
    if len(handles) > _MAX_LEGEND_ENTRIES:
        handles = [handle for handle in handles if handle.get_label() in _FAULT_STYLES]
    if not handles:
        return
    below = {
        "loc": "upper center",
        "bbox_to_anchor": (0.5, -0.11),
        "ncols": _LEGEND_COLUMNS,
        "frameon": False,
    }
    placed = below if axes.figure.get_layout_engine() else {}
    for text in axes.legend(handles=handles, fontsize="small", **placed).get_texts():
        text.set_parse_math(False)


def finish_curves(axes: Any, quality: Quality, label: str, limits: tuple[float, float] | None) -> str:
    """Complete a chart of curves over frequency. Returns the line of `frequency_axis`."""
    note = frequency_axis(axes, quality)
    axes.set_ylabel(label)
    if limits is not None:
        axes.set_ylim(limits)
    axes.grid(alpha=0.3, which="both")
    add_legend(axes)
    return note


def draw_curve(axes: Any, quality: Quality, values: np.ndarray, label: str, **style: Any) -> None:
    """A line through the results `values`, broken where a frequency failed. Lone values get a dot."""
    shown = quality.with_gaps(values)
    known = np.pad(np.isfinite(shown), 1)
    dotted = known[1:-1] & ((len(shown) <= _MOST_DOTS) | ~(known[:-2] | known[2:]))
    if label.startswith("_"):  # Matplotlib's legend leaves out such labels.
        label = f" {label}"
    axes.plot(
        quality.frequencies,
        shown,
        marker="." if dotted.any() else "",
        markevery=dotted,
        label=label,
        **style,
    )
