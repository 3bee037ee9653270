"""Levels in decibels, and the pressure that they refer to."""

from typing import NamedTuple

import numpy as np

# In kg/m^3. Air is this dense only at 300 bar, and the lightest common liquid, methane, has 420.
_LIQUID_DENSITY = 300.0
# In m/s. The fastest gas, hydrogen, has 1,320 at room temperature, and a hot one is lighter than 1 kg/m^3.
_LIQUID_SOUND_SPEED = 1400.0


class ReferencePressure(NamedTuple):
    """The RMS pressure of 0 dB, in Pa."""

    pascals: float

    @property
    def label(self) -> str:
        """Such as "20 µPa", to follow "dB re"."""
        return f"{self.pascals * 1e6:g} µPa" if self.pascals < 1e-3 else f"{self.pascals:g} Pa"


GAS_REFERENCE = ReferencePressure(20e-6)
LIQUID_REFERENCE = ReferencePressure(1e-6)


def is_liquid(sound_speed: float, density: float) -> bool:
    """Whether no gas has these properties. Water's sound speed counts even with air's density."""
    return density > _LIQUID_DENSITY or (sound_speed > _LIQUID_SOUND_SPEED and density > 1)


def reference_pressure(sound_speed: float, density: float) -> ReferencePressure:
    """The reference of ISO 1683 for levels in this medium: 20 µPa in a gas, and 1 µPa in a liquid."""
    return LIQUID_REFERENCE if is_liquid(sound_speed, density) else GAS_REFERENCE


def decibels(amplitudes: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return 20 * np.log10(abs(amplitudes))


def pressure_level(peak: np.ndarray, reference: float) -> np.ndarray:
    """The level of a peak pressure's RMS value, re `reference` Pa."""
    return decibels(peak / (np.sqrt(2) * reference))
