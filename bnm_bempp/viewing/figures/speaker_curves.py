"""The charts over frequency in a loudspeaker's report, each with an earlier run's curves laid over it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...physics.driver import Driver, Lumped
from ...studies.directivity.spinorama import Spinorama
from ...studies.loudspeaker.circuit import RMS_VOLTS
from ...studies.loudspeaker.curves import Column, Curves, Run
from ..frames.frame import INK, colour_of, readable
from ..subject import SpeakerSubject
from .charts import (
    NAME_LENGTH,
    SPINORAMA_LEVELS,
    draw_spinorama_curves,
    draw_xmax,
    level_limits,
)
from .marks import add_legend, draw_curve, finish_curves

NOISY_AIR_SPEED = 17.0  # In m/s: 5% of the speed of sound, the usual limit for a port.
_AUDIBLE_DB = 20  # A part's phase is drawn where it is within this of the sum.
_OVERLAID = {"linestyle": (0, (1, 1.2)), "linewidth": 1.7}
_DELAY_PERCENTILE = 98  # The axis of delays ends near here, since a notch has a spike of any height.
_MOTIONS = ("excursion_mm", "air_speed_m_s")


class _Chart(NamedTuple):
    heading: str
    label: str
    quantities: dict[str, str]  # What is drawn, each with the legend's name for the whole loudspeaker's.
    is_filtered: bool = True
    is_level: bool = False


CURVE_CHARTS = {
    "response": _Chart("Frequency response on the axis", "", {"level_db": "Sum"}, is_level=True),
    "drivers": _Chart("Each driver alone, on the axis", "", {"unfiltered_level_db": ""}, False, True),
    "phase": _Chart("Phase on the axis, less the time of flight", "Phase (degrees)", {"phase_deg": "Sum"}),
    "group_delay": _Chart(
        "Group delay on the axis, less the time of flight", "Group delay (ms)", {"group_delay_ms": "Sum"}
    ),
    "impedance": _Chart("Electrical impedance", "Magnitude (Ω)", {"impedance_ohm": ""}, False),
    "excursion": _Chart("Excursion", "Peak excursion, one way (mm)", {"excursion_mm": ""}),
    "air_speed": _Chart("Air speed in the ports", "Peak speed (m/s)", {"air_speed_m_s": ""}),
    "beamwidth": _Chart(
        "Beamwidth at −6 dB re the axis",
        "Beamwidth (degrees)",
        {"horizontal_beamwidth_deg": "Horizontal", "vertical_beamwidth_deg": "Vertical"},
    ),
    "directivity_index": _Chart(
        "Directivity index in the far field",
        "Directivity index (dB)",
        {"directivity_index_db": "On the axis"},
    ),
}


@dataclass(frozen=True)
class Measurement:
    """A loudspeaker's `curves` at 2.83 V. Its motions are shown at `voltage`, in volts RMS."""

    subject: SpeakerSubject
    curves: Curves
    spinorama: Spinorama | None
    voltage: float
    earlier: Run | None

    def stimulus(self, voltage: float = RMS_VOLTS) -> str:
        """What drives the loudspeaker, such as "2.83 V"."""
        sources = (part.source for part in self.subject.speaker.parts if not part.is_passive)
        words = (f"{voltage:g} V" if isinstance(own, Driver) else "the stated velocity" for own in sources)
        return " or ".join(sorted(set(words)))

    def filters(self, is_filtered: bool = True) -> str:
        return "with the filters" if is_filtered and self.subject.drive is not None else "without filters"

    def conditions(self, is_filtered: bool = True) -> str:
        """The line under the heading of a chart of levels."""
        return f"At {self.stimulus()} and 1 m, {self.filters(is_filtered)}"

    def factor(self, column: Column) -> float:
        """What turns a curve at 2.83 V into the one that is shown."""
        lumped = (str(part.name) for part in self.subject.speaker.parts if isinstance(part.source, Lumped))
        return self.voltage / RMS_VOLTS if column.quantity in _MOTIONS and column.part in lumped else 1.0

    def has(self, stem: str) -> bool:
        """Whether that chart would have any curve."""
        return any(column.quantity in CURVE_CHARTS[stem].quantities for column in self.curves)


def _styles(measured: Measurement, chart: _Chart) -> Iterator[tuple[Column, dict[str, Any]]]:
    """The columns to draw. A part has the same colour in every chart, and a lone part is the sum."""
    names = [str(part.name) for part in measured.subject.speaker.parts]
    for number, (quantity, whole) in enumerate(chart.quantities.items()):
        has_whole = Column(quantity) in measured.curves
        if has_whole:
            colour = INK if len(chart.quantities) == 1 else colour_of(number + 2)
            label = readable(names[0], NAME_LENGTH) if whole == "Sum" and len(names) == 1 else whole
            yield Column(quantity), {"label": label, "color": colour, "linewidth": 2.0, "zorder": 2.5}
        for index, name in enumerate(names):
            if Column(quantity, name) in measured.curves and not (has_whole and len(names) == 1):
                yield (
                    Column(quantity, name),
                    {"label": readable(name, NAME_LENGTH), "color": colour_of(index)},
                )


def _without_wraps(frequencies: np.ndarray, degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A curve of phases that leaves the chart where it wraps, and comes in again at the other edge."""
    after = np.flatnonzero(abs(np.diff(degrees)) > 180) + 1
    turns = 360 * np.sign(degrees[after] - degrees[after - 1])
    more_x = np.column_stack([frequencies[after], frequencies[after], frequencies[after - 1]])
    more_y = np.column_stack([degrees[after] - turns, turns * np.nan, degrees[after - 1] + turns])
    places = after.repeat(3)
    return np.insert(frequencies, places, more_x.ravel()), np.insert(degrees, places, more_y.ravel())


def _shown(measured: Measurement, column: Column) -> np.ndarray:
    values = measured.factor(column) * measured.curves[column]
    if column.quantity != "phase_deg":
        return values
    levels = measured.curves[column._replace(quantity="level_db")]
    return np.where(levels > measured.curves[Column("level_db")] - _AUDIBLE_DB, values, np.nan)


def _overlay(axes: Any, measured: Measurement, colours: dict[Column, str]) -> None:
    """Draw those of the columns that the earlier run has, within this run's band."""
    if (earlier := measured.earlier) is None:
        return
    band = axes.get_xlim()
    shared = [column for column in colours if column in earlier.curves]
    for column in shared:
        frequencies, values = earlier.curves[column]
        values = np.where((frequencies >= band[0]) & (frequencies <= band[1]), values, np.nan)
        if column.quantity == "phase_deg":
            frequencies, values = _without_wraps(frequencies, values)
        axes.plot(frequencies, measured.factor(column) * values, color=colours[column], **_OVERLAID)
    if shared:
        axes.plot([], [], color=INK, label=f"Earlier: {readable(earlier.name, NAME_LENGTH)}", **_OVERLAID)
        axes.set_xlim(band)
        add_legend(axes)


def _limits(axes: Any, stem: str) -> tuple[float, float]:
    """Those of the vertical axis, for the lines that are drawn."""
    values = np.concatenate([np.asarray(line.get_ydata(), float) for line in axes.lines])
    values = values[np.isfinite(values)]
    if CURVE_CHARTS[stem].is_level:
        return level_limits(values)
    if stem in ("phase", "beamwidth"):
        low, high, step = (-180, 180, 45) if stem == "phase" else (0, 370, 30)
        axes.set_yticks(range(low, high + 1, step))
        return low, high
    if stem == "directivity_index":
        return values.min(initial=0) - 1, values.max(initial=5) + 1
    if stem == "group_delay":
        least, most = np.percentile(np.append(values, 0), [100 - _DELAY_PERCENTILE, _DELAY_PERCENTILE])
        top = max(1.25 * most, 0.5)
        return min(1.25 * least, -0.05 * top), top
    return 0, 1.1 * values.max(initial=0) or 1


def draw_curves(axes: Any, measured: Measurement, stem: str) -> str:
    """Draw one of the `CURVE_CHARTS`. Returns its heading."""
    chart = CURVE_CHARTS[stem]
    subject = measured.subject
    styles = dict(_styles(measured, chart))
    for column, style in styles.items():
        draw_curve(axes, subject.quality, _shown(measured, column), **style)
        if stem == "phase":
            axes.lines[-1].set(data=_without_wraps(*axes.lines[-1].get_data()), marker="", markevery=None)
    conditions = measured.conditions(chart.is_filtered)
    if stem in ("excursion", "air_speed"):
        conditions = f"At {measured.stimulus(measured.voltage)}, {measured.filters()}"
    elif not chart.is_level:
        conditions = measured.filters(chart.is_filtered).capitalize()
    if stem == "excursion":
        draw_xmax(axes, subject.speaker)
    elif stem == "air_speed":
        axes.axhline(NOISY_AIR_SPEED, color=INK, linestyle="--", linewidth=1, label="Onset of noise, 17 m/s")
    label = chart.label or f"Level at 1 m (dB SPL re {subject.reference.label})"
    note = finish_curves(axes, subject.quality, label, None)
    # The parts' earlier phases would only crowd the chart.
    overlaid = [column for column in styles if not (stem == "phase" and column.part)]
    _overlay(axes, measured, {column: styles[column]["color"] for column in overlaid})
    axes.set_ylim(_limits(axes, stem))
    return f"{chart.heading}\n{conditions}{note}"


def draw_measured_spinorama(axes: Any, measured: Measurement) -> str:
    assert measured.spinorama is not None
    note = draw_spinorama_curves(axes, measured.subject, measured.spinorama, None)
    _overlay(axes, measured, {Column(f"{name}_db"): colour for name, (_, colour) in SPINORAMA_LEVELS.items()})
    return f"Spinorama (CTA-2034)\n{measured.conditions()}{note}"
