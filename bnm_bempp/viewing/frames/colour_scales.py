"""From complex values to colours: the quantities, their colour maps and their limits."""

from typing import NamedTuple

import numpy as np

QUANTITIES = {"magnitude": "magnitude", "db": "level", "real": "real part", "phase": "phase"}
_COLOUR_MAPS = {"magnitude": "viridis", "db": "plasma", "real": "RdBu_r", "phase": "twilight"}
DB_RANGE = 40.0  # The span of a scale of levels. More would spend the colours on the nulls.
SILENCE = 1e-300  # Stands for a zero amplitude, whose level would be infinite.
_SPIKE_PERCENT = 0.5  # The share of a slice's samples left out at each end: the spike at a point source.
# A wave's bar ends at this multiple of the slice's upper quartile, if that is below this share of the peak.
_QUARTILE_FACTOR, _CLIP_BELOW = 2.5, 0.8
_TWO_SIGNED = 0.05  # Real values get a diverging map once the lesser sign reaches this share of the greater.


class Scale(NamedTuple):
    """A colour bar. `reference` is the amplitude of 0 dB."""

    quantity: str
    label: str
    colour_map: str
    limits: tuple[float, float]
    reference: float = 1.0

    @property
    def ticks(self) -> list[str]:
        """Five evenly spaced labels, with enough digits to tell them apart."""
        (low, high), numbers = self.limits, np.linspace(*self.limits, 5)
        digits = 4 + int(np.log10(max(1, abs(high) / (high - low))))
        return [f"{0 if abs(x) < 1e-9 * (high - low) else x:.{digits}g}".replace("-", "−") for x in numbers]

    def numbers(self, values: np.ndarray, period_fraction: float = 0.0) -> np.ndarray:
        """The quantity of complex `values`, `period_fraction` of a period later."""
        if self.quantity == "magnitude":
            return abs(values)
        if self.quantity == "db":
            return 20 * np.log10(np.maximum(abs(values), SILENCE) / self.reference)
        later = values * np.exp(-2j * np.pi * period_fraction)
        return later.real if self.quantity == "real" else np.angle(later, deg=True)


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


def scale_of(variable: Variable, quantity: str, exact: np.ndarray, sampled: np.ndarray) -> Scale:
    """The colour bar for all `exact` values, and `sampled` ones except the spike at a point source."""
    unit = {"db": variable.level_unit, "phase": "degrees"}.get(quantity, variable.unit)
    oscillates = np.iscomplexobj(exact)
    label = f"{variable.name}, {QUANTITIES[quantity]}" if oscillates or quantity != "real" else variable.name
    scale = Scale(quantity, f"{label} ({unit})", _COLOUR_MAPS[quantity], (-180.0, 180.0), variable.reference)
    if quantity == "phase":
        return scale
    # The real part must stay within the bar while the wave plays.
    extent = scale._replace(quantity="magnitude") if oscillates and quantity == "real" else scale
    numbers, others = (extent.numbers(values[np.isfinite(values)]) for values in (exact, sampled))
    numbers = np.append(
        numbers, np.percentile(others, [_SPIKE_PERCENT, 100 - _SPIKE_PERCENT]) if len(others) else []
    )
    low, high = (float(numbers.min()), float(numbers.max())) if len(numbers) else (0.0, 0.0)
    if quantity == "db":
        high = np.ceil(high) if high > -1000 else 0.0
        return scale._replace(limits=(float(np.clip(np.floor(low), high - DB_RANGE, high - 1)), float(high)))
    largest = max(-low, high) or 1.0
    if (
        oscillates
        and len(others)
        and 0 < (usual := _QUARTILE_FACTOR * float(np.percentile(others, 75))) < _CLIP_BELOW * largest
    ):
        # Beside a loud source or a hot spot, the waves would be too faint to see.
        largest, scale = usual, scale._replace(label=f"{scale.label}; peaks of {high:.3g} are clipped")
    if quantity == "magnitude":
        return scale._replace(limits=_rounded(0, largest))
    if oscillates or min(-low, high) > _TWO_SIGNED * largest:
        return scale._replace(limits=_rounded(-largest, largest))
    if high - low < 1e-6 * largest:
        low, high = low - 0.5 * largest, high + 0.5 * largest
    return scale._replace(colour_map=_COLOUR_MAPS["magnitude"], limits=_rounded(low, high))
