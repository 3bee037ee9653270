"""What one picture holds, and how its values become colours.

A frame is plain arrays, so that a child process can draw it without the solver.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

QUANTITIES = {"magnitude": "magnitude", "db": "level", "real": "real part", "phase": "phase"}
_COLOUR_MAPS = {"magnitude": "viridis", "db": "plasma", "real": "RdBu_r", "phase": "twilight"}
DB_RANGE = 40.0  # The span of a scale of levels. More would spend the colours on the nulls.
_RADIATOR_DB_RANGE = 60.0  # The same where the bar must reach up to the level on a driver.
SILENCE = 1e-300  # Stands for a zero amplitude, whose level would be infinite.
_SILENT_DB = -1000.0  # Any level below this is that of silence.
# A bar of magnitudes or real parts ends at this percentile of the values, kept between these multiples of
# their upper quartile. Real parts have only half the bar for each sign, so their range is narrower.
_WAVE_PERCENTILE = 98
_QUARTILE_FACTORS = {"magnitude": (2.5, 8.0), "real": (2.5, 4.0)}
_CLIP_BELOW = 0.7  # A bar is extended to the peak value if it would end above this share of the peak.
# Without a point source the peak is finite. The bar then reaches it, up to the first multiple of its usual
# end, and is compressed: linear below the second multiple, and logarithmic above.
_MOST_COMPRESSION = 100.0
_KNEE = 0.25
# A bar of magnitudes starts at 0. If all values exceed the first share of its end, it starts at the least of
# them instead, but no higher than the second share.
_FAINT_WAVES = (0.4, 0.8)
_TAIL_PERCENT = 1.0  # A bar of levels may leave out this share at each end: a source's spike, and the nulls.
_ABOVE_MEDIAN_DB = 25.0  # A bar of levels ends at most this far above the median level.
_WORTH_CLIPPING_DB = 9.0  # A bar of levels is clipped only where that shortens it by more than this.
_ROUNDING = 1e-4  # A value that passes an end by less than this share of the bar is not clipped.
# The colours of what lies below and above a bar. The map has neither.
_CLIPPED_COLOURS = {"RdBu_r": ("#35e0ff", "#ffc400"), "magma_r": ("#35e0ff", "#35e0ff")}
_BLACK_AND_WHITE_HOT = ("#000000", "#fff1f6")
_COMPRESSED = ", on a compressed scale"
_TWO_SIGNED = 0.05  # Real values get a diverging map once the lesser sign reaches this share of the greater.

BODY_COLOUR = "#c9ccd1"
FAULT_COLOUR = "#e6001e"
INK = "#202428"
FLOOR_COLOURS = ("#ddd5c4", "#cfc5b0", "#e9e3d6")  # One for each plane, so that a corner shows.
FLOOR_COLOUR = FLOOR_COLOURS[0]
VECTOR_COLOUR = "#101418"  # The edge of arrows and streamlines. They are white within, to show on any field.
UNDER_ERROR = "under its own error"  # What marks a value whose estimated error is larger than itself.
# Matplotlib's tab20 without its reds and greys, which belong to faults and to faces in no patch.
_PALETTE = (
    *("#1f77b4", "#ff7f0e", "#2ca02c", "#9467bd", "#bcbd22", "#17becf", "#8c564b", "#e377c2"),
    *("#aec7e8", "#ffbb78", "#98df8a", "#c5b0d5", "#dbdb8d", "#9edae5", "#c49c94", "#f7b6d2"),
)


class Scale(NamedTuple):
    """A colour bar. `reference` is the amplitude of 0 dB.

    With a `knee`, the colours follow asinh(x / knee) in place of x. Without a `label`, no bar is drawn.
    """

    quantity: str
    label: str
    colour_map: str
    limits: tuple[float, float]
    reference: float = 1.0
    below: str = ""  # The colour of values under the lower limit, if there are any.
    above: str = ""
    level_unit: str = "dB"
    knee: float = 0.0

    def shares(self, numbers: np.ndarray) -> np.ndarray:
        """Where `numbers` lie along the bar, from 0 to 1."""
        places = [np.arcsinh(x / self.knee) if self.knee else x for x in (numbers, *self.limits)]
        return np.asarray((places[0] - places[1]) / (places[2] - places[1]))

    @property
    def ticks(self) -> list[str]:
        """Five evenly spaced labels, with enough digits to tell them apart."""
        low, high = self.limits
        numbers = np.linspace(low, high, 5)
        digits = 4 + int(np.log10(max(1, abs(high) / (high - low))))
        if self.knee:
            first, last = np.arcsinh(numbers[[0, -1]] / self.knee)
            between = self.knee * np.sinh(np.linspace(first, last, 5))
            numbers[1:-1] = [float(f"{x:.2g}") for x in between[1:-1]]
        return [f"{0 if abs(x) < 1e-9 * (high - low) else x:.{digits}g}".replace("-", "−") for x in numbers]

    def within(self, limits: tuple[float, float] | None) -> "Scale":
        """With the user's `limits`, if there are any, on an even scale."""
        if limits is None:
            return self
        return self._replace(limits=limits, knee=0.0, label=self.label.removesuffix(_COMPRESSED))

    def numbers(self, values: np.ndarray, period_fraction: float = 0.0) -> np.ndarray:
        """The quantity of complex `values`, `period_fraction` of a period later."""
        if self.quantity == "magnitude":
            return abs(values)
        if self.quantity == "db":
            return 20 * np.log10(np.maximum(abs(values), SILENCE) / self.reference)
        later = values * np.exp(-2j * np.pi * period_fraction)
        return later.real if self.quantity == "real" else np.angle(later, deg=True)

    def extremes(self, values: np.ndarray) -> tuple[float, float]:
        """The least and the greatest quantity of `values`, at any time while a wave plays."""
        if not len(values := values[np.isfinite(values)]):
            return 0.0, 0.0
        if self.quantity == "real" and np.iscomplexobj(values):
            return -float(abs(values).max()), float(abs(values).max())
        numbers = self.numbers(values)
        return float(numbers.min()), float(numbers.max())

    @property
    def clipped_colours(self) -> tuple[str, str]:
        """Those that values below and above the limits would get."""
        return _CLIPPED_COLOURS.get(self.colour_map, _BLACK_AND_WHITE_HOT)

    @property
    def clipped_ends(self) -> str:
        """Matplotlib's word for the ends of the bar that are clipped, and so get an arrowhead."""
        if self.below:
            return "both" if self.above else "min"
        return "max" if self.above else "neither"

    def marking(self, values: np.ndarray) -> "Scale":
        """With colours for the ends that `values` pass, and a label that says how high they reach."""
        low, high = self.limits
        least, greatest = self.extremes(values)
        below, above = self.clipped_colours
        under = least < low - _ROUNDING * (high - low)
        over = greatest > high + _ROUNDING * (high - low)
        peak = greatest if over else least if under and self.quantity == "real" else None
        label = self.label if peak is None else f"{self.label}; peaks of {peak:.3g} are clipped"
        return self._replace(label=label, below=below if under else "", above=above if over else "")


class Variable(NamedTuple):
    """A plotted variable: a `name`, a `unit`, and the amplitude of 0 dB with its `level_unit`."""

    name: str
    unit: str
    reference: float = 1.0
    level_unit: str = "dB"


def _rounded(low: float, high: float) -> tuple[float, float]:
    """Slightly wider limits with few digits."""
    step = 10.0 ** np.floor(np.log10((high - low) / 10))
    return float(np.floor(low / step + 1e-6) * step), float(np.ceil(high / step - 1e-6) * step)


def _level_limits(low: float, high: float, typical: np.ndarray, is_bounded: bool) -> tuple[float, float]:
    """Whole decibels. `typical` are levels."""
    span = DB_RANGE
    if len(typical := typical[typical > _SILENT_DB]):
        quiet, median, loud = np.percentile(typical, [_TAIL_PERCENT, 50, 100 - _TAIL_PERCENT])
        loud = min(loud, median + _ABOVE_MEDIAN_DB)
        low = quiet if low < quiet - _WORTH_CLIPPING_DB else low
        if high > loud + _WORTH_CLIPPING_DB:
            high, span = (high, _RADIATOR_DB_RANGE) if is_bounded else (loud, DB_RANGE)
    high = np.ceil(high) if high > _SILENT_DB else 0.0
    span = np.clip(high - np.floor(low), 1, span)
    if len(typical) and span > 4:
        span = 4 * np.ceil(span / 4)  # The ticks are whole numbers then.
    return float(high - span), float(high)


def scale_of(
    variable: Variable, quantity: str, values: np.ndarray, typical: np.ndarray, is_bounded: bool = False
) -> Scale:
    """The colour bar for `values`, of which some may lie far beyond the `typical` ones, if those are given.

    The bar stops short of such values. If the field `is_bounded`, it is compressed to hold them.
    """
    unit = {"db": variable.level_unit, "phase": "degrees"}.get(quantity, variable.unit)
    oscillates = np.iscomplexobj(values)
    typical = typical[np.isfinite(typical)]
    label = f"{variable.name}, {QUANTITIES[quantity]}" if oscillates or quantity != "real" else variable.name
    scale = Scale(quantity, f"{label} ({unit})", _COLOUR_MAPS[quantity], (-180.0, 180.0), variable.reference)
    scale = scale._replace(level_unit=variable.level_unit)
    if quantity == "phase":
        return scale
    low, high = scale.extremes(values)
    if quantity == "db":
        return scale._replace(limits=_level_limits(low, high, scale.numbers(typical), is_bounded))
    if len(typical):
        quartile, loud = np.percentile(abs(typical), [75, _WAVE_PERCENTILE])
        usual = float(np.clip(loud, *quartile * np.array(_QUARTILE_FACTORS[quantity])))
        if 0 < usual < _CLIP_BELOW * high:
            high = min(high, _MOST_COMPRESSION * usual) if is_bounded else usual
            low = max(low, -high)
            if is_bounded:
                scale = scale._replace(knee=_KNEE * usual, label=scale.label + _COMPRESSED)
    largest = max(-low, high) or 1.0
    if quantity == "magnitude":
        faint = len(typical) and low > _FAINT_WAVES[0] * largest
        return scale._replace(limits=_rounded(min(low, _FAINT_WAVES[1] * largest) if faint else 0, largest))
    if oscillates or min(-low, high) > _TWO_SIGNED * largest:
        return scale._replace(limits=_rounded(-largest, largest))
    if high - low < 1e-6 * largest:
        low, high = low - 0.5 * largest, high + 0.5 * largest
    return scale._replace(colour_map=_COLOUR_MAPS["magnitude"], limits=_rounded(low, high))


def colour_of(label: int) -> str:
    """The colour of a patch; -1 is no patch."""
    return BODY_COLOUR if label < 0 else _PALETTE[label % len(_PALETTE)]


def label_colours(labels: np.ndarray) -> np.ndarray:
    """`colour_of` each label, as bytes: (M, 3)."""
    table = np.array([list(bytes.fromhex(colour[1:])) for colour in (*_PALETTE, BODY_COLOUR)], np.uint8)
    return table[np.where(labels < 0, -1, labels % len(_PALETTE))]


def readable(text: object, limit: int = 110) -> str:
    """One line of at most `limit` printable characters."""
    line = "".join(c if c.isprintable() else " " for c in str(text))
    return line if len(line) <= limit else line[: limit - 1] + "…"


class Sheet(NamedTuple):
    """A surface to draw: flat `cells` on `points` (N, d), with nodal `values` or cell `labels`."""

    points: np.ndarray
    cells: np.ndarray
    values: np.ndarray | None = None
    labels: np.ndarray | None = None


class Mark(NamedTuple):
    """A short `text` beside the first of `points`, which are all drawn as `symbol` in `colour`.

    Without a symbol, the text stands on the point.
    """

    text: str
    points: np.ndarray
    colour: str = INK
    symbol: str = "●"


class Outline(NamedTuple):
    """Lines in `colour`, such as where the slice meets a screen. `segments` is (S, 2 ends, d).

    Ends that move with the wave have the complex amplitudes `swing`, and `segments` are those at time 0.
    """

    segments: np.ndarray
    colour: str
    swing: np.ndarray | None = None

    def at(self, period_fraction: float) -> np.ndarray:
        """The segments, `period_fraction` of a period later."""
        if self.swing is None:
            return self.segments
        return self.segments + (self.swing * (np.exp(-2j * np.pi * period_fraction) - 1)).real


class Cutaway(NamedTuple):
    """The body is left out on the viewer's side of this plane, to which `normal` points at first."""

    origin: np.ndarray
    normal: np.ndarray
    floor: bool  # Whether the floors are cut too, to show a recess.


class Pose(NamedTuple):
    """A camera pose: the unit vector from the body to the camera, and the one that points up."""

    eye: np.ndarray
    up: np.ndarray


@dataclass(frozen=True, eq=False)
class Frame:
    """`style` is "solid", "meshed" (with its edges) or "open" (without the walls in front).

    The `body` is always whole. A screen is in it twice, a hair apart, with the values of either side.
    """

    title: str
    caption: str
    body: Sheet
    pose: Pose
    style: str = "solid"
    slice: Sheet | None = None
    scale: Scale | None = None
    legend: list[tuple[str, str]] = field(default_factory=list)  # Colours and their meanings.
    names: list[str] = field(default_factory=list)  # Of the body's labels.
    marks: list[Mark] = field(default_factory=list)
    history: tuple[tuple[int, float], ...] = ()
    tol: float = 0.0
    floors: tuple[Sheet, ...] = ()  # Infinite planes, in FLOOR_COLOURS, open at recesses. In 2D, lines.
    cutaway: Cutaway | None = None  # It lies in the plane of the slice, and moves with it.
    cap: Sheet | None = None  # Where a cutaway's slice passes through a solid, in BODY_COLOUR.
    outlines: list[Outline] = field(default_factory=list)  # The legend explains their colours.
    vectors: list[Outline] = field(default_factory=list)  # Arrows and streamlines on the slice.
    scenery: Sheet | None = None  # A body with labels that only stands beside the one that is shown.
    is_body_on_top: bool = False  # Whether the body is seen whole, with its half behind the slice.

    def symbol_of(self, colour: str) -> str:
        """What stands for `colour` in the legend."""
        lines = {outline.colour: "━" for outline in self.outlines} | {VECTOR_COLOUR: "→"}
        return (lines | {mark.colour: mark.symbol for mark in self.marks if mark.symbol}).get(colour, "■")

    @property
    def sheets(self) -> dict[str, Sheet]:
        """The body and the slice by name, if they have cells."""
        both = {"body": self.body, "slice": self.slice}
        return {name: sheet for name, sheet in both.items() if sheet is not None and len(sheet.cells)}
