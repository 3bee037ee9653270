"""Levels in decibels."""

import numpy as np

AIR_REFERENCE = 20e-6  # Pa, RMS.


def decibels(amplitudes: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return 20 * np.log10(abs(amplitudes))


def pressure_level(peak: np.ndarray, reference: float) -> np.ndarray:
    """The level of the RMS pressure."""
    return decibels(peak / (np.sqrt(2) * reference))
