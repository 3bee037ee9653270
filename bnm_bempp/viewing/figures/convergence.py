"""The error estimate against the number of neurons."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..frames.frame import Frame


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
