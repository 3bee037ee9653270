"""The chart of a set of HRTFs: each ear in the horizontal and the median plane, and their differences."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.colors import Normalize, TwoSlopeNorm
from matplotlib.ticker import EngFormatter, MaxNLocator

from ..._base.arguments import positive_number
from ..._base.errors import BnmError, argument
from ...physics.levels import decibels
from ...studies.binaural import level_differences, time_differences
from ...studies.hrtf import Hrtf, clear_distance, crossing_time, is_equalised, responses_of
from ..frames.frame import INK, readable
from ..frames.labels import hertz
from ..options import checked_limits
from ..subject import Quality, is_resolved, quality_of
from .marks import band_edges, frequency_axis

FIGURE_INCHES = (14, 8)
_STEP = 2  # In degrees.
_AZIMUTHS = np.arange(-180, 180 + _STEP, _STEP)  # From ahead towards the left.
_POLAR_ANGLES = np.arange(-90, 270 + _STEP, _STEP)  # From ahead towards above.
_AZIMUTH_NAMES = {-180: "behind", -90: "right", 0: "ahead", 90: "left", 180: "behind"}
_POLAR_NAMES = {-90: "below", 0: "ahead", 90: "above", 180: "behind", 270: "below"}
_DEEPEST = 30.0  # In dB under the free field. Deeper notches have the colour of the bar's end.
_OCTAVE_CENTRES = (500, 2000, 8000)  # In Hz: the bands in which the level difference is drawn too.
_MILLISECONDS = 1e3


def _on_circle(degrees: np.ndarray, towards: int) -> np.ndarray:
    """(N, 3) directions that turn from x towards another axis."""
    angles = np.radians(degrees)[:, None]
    return np.cos(angles) * np.eye(3)[0] + np.sin(angles) * np.eye(3)[towards]


def _ticks(names: dict[int, str], separator: str) -> tuple[list[int], list[str]]:
    return list(names), [f"{angle}°{separator}{name}".replace("-", "−") for angle, name in names.items()]


def _quality(found: Hrtf) -> Quality:
    responses = responses_of(found)
    converged = np.array([response.converged for response in responses])
    resolved = np.array([is_resolved(response) for response in responses])
    return quality_of(found.frequencies, converged, resolved, found.failures)


def _draw_plane(axes: Any, quality: Quality, angles: np.ndarray, levels: np.ndarray, norm: Any) -> Any:
    """`levels` is (angles, results). Returns the image."""
    frequencies = quality.frequencies
    style = {"cmap": "RdBu_r", "norm": norm, "rasterized": True}
    shown = np.ma.masked_invalid(quality.with_gaps(levels.T).T)
    if len(frequencies) > 1 and not shown.mask.any():
        image = axes.pcolormesh(frequencies, angles, shown, shading="gouraud", **style)
    else:  # Blending would paint over a failed frequency.
        rows = np.append(angles, angles[-1] + _STEP) - _STEP / 2
        image = axes.pcolormesh(band_edges(frequencies), rows, shown, **style)
    frequency_axis(axes, quality, is_linear=True)  # The pinna's notches lie in the top two octaves.
    axes.xaxis.set(major_locator=MaxNLocator(5, steps=(1, 2, 5, 10)), major_formatter=EngFormatter(sep=""))
    return image


def _finish_differences(axes: Any, title: str, label: str) -> None:
    axes.set(title=title, ylabel=label, xlim=_AZIMUTHS[[0, -1]], xlabel="Azimuth of the source")
    axes.set_xticks(*_ticks(_AZIMUTH_NAMES, "\n"))
    axes.grid(alpha=0.3)


def _draw_time_difference(axes: Any, found: Hrtf, spectra: np.ndarray) -> None:
    seconds = time_differences(found.frequencies, spectra, crossing_time(found))
    if seconds is None:
        axes.text(0.5, 0.5, "It needs lower frequencies", ha="center", transform=axes.transAxes)
    else:
        axes.plot(_AZIMUTHS, _MILLISECONDS * seconds, color=INK)
    _finish_differences(axes, "Interaural time difference", "Lead of the left ear at low frequencies (ms)")


def _draw_level_difference(axes: Any, found: Hrtf, spectra: np.ndarray) -> None:
    axes.plot(_AZIMUTHS, level_differences(spectra), color=INK, label="all frequencies", zorder=3)
    for centre in _OCTAVE_CENTRES:
        band = abs(np.log2(found.frequencies / centre)) <= 0.5
        if band.any() and centre <= found.frequencies[-1]:
            label = f"octave at {hertz(centre)}"
            axes.plot(_AZIMUTHS, level_differences(spectra[..., band]), linewidth=1, label=label)
    axes.legend(fontsize="small", loc="upper left")
    _finish_differences(axes, "Interaural level difference", "Left ear over right (dB)")


def draw_hrtf(figure: Any, found: Hrtf, options: Mapping[str, Any]) -> Any:
    """Fill an empty figure, and return its first axes. Of the `options` of `plot`, it takes three."""
    given = {name: value for name, value in options.items() if value is not None}
    if others := [name for name in given if name not in ("title", "limits", "distance")]:
        raise BnmError(f"The chart of HRTFs has no option {argument(others[0])}; leave it out.")
    limits = checked_limits(given["limits"]) if "limits" in given else None
    distance = positive_number(given.get("distance", clear_distance(found)), argument("distance"))
    directions = np.vstack([_on_circle(_AZIMUTHS, 1), _on_circle(_POLAR_ANGLES, 2)])
    spectra = found.at(distance * directions).values
    horizontal, median = np.split(spectra, [len(_AZIMUTHS)])

    levels = decibels(spectra)
    low, high = limits or (max(min(np.floor(levels.min()), -1), -_DEEPEST), max(np.ceil(levels.max()), 1))
    norm = TwoSlopeNorm(0, low, high) if low < 0 < high else Normalize(low, high)
    quality = _quality(found)
    grid = figure.subplots(2, 3)
    planes = (
        ("Horizontal plane", _AZIMUTHS, _AZIMUTH_NAMES, horizontal),
        ("Median plane", _POLAR_ANGLES, _POLAR_NAMES, median),
    )
    for row, (name, angles, ticks, values) in zip(grid, planes, strict=True):
        for ear, side in enumerate(("left", "right")):
            image = _draw_plane(row[ear], quality, angles, decibels(values[:, ear]), norm)
            row[ear].set(title=f"{name}, {side} ear", ylim=angles[[0, -1]])
            row[ear].set_yticks(*_ticks(ticks, " "))
            row[ear].tick_params(labelleft=ear == 0)
    against = "the ear's diffuse field" if is_equalised(found) else "the free field"
    ends = {(True, True): "both", (True, False): "min", (False, True): "max", (False, False): "neither"}
    extend = ends[bool(levels.min() < low), bool(levels.max() > high)]
    bar = figure.colorbar(image, ax=grid[:, :2], label=f"Level re {against} (dB)", extend=extend, aspect=40)
    bar.ax.set_yscale("linear")
    _draw_time_difference(grid[0, 2], found, horizontal)
    _draw_level_difference(grid[1, 2], found, horizontal)

    heading = f"HRTFs of sources at {distance:.3g} m; error estimate {found.total_error:.2g}"
    if counts := quality.counts():
        heading += "\nHatched frequencies: " + "; ".join(counts)
    figure.suptitle(
        f"{readable(given['title'])}\n{heading}" if "title" in given else heading, parse_math=False
    )
    return grid[0, 0]
