"""Levels in octave and fractional-octave bands (IEC 61260-1), with frequency weighting (IEC 61672-1)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import one_of, positive_number, whole_number
from .._base.errors import BnmError
from .levels import GAS_REFERENCE

_OCTAVE = 10**0.3  # The ratio of frequencies that the standard calls an octave.
_POLES = 20.598997, 107.65265, 737.86223, 12194.217  # Those of the A and C weightings, in Hz.
_NOMINAL = np.array([1, 1.25, 1.6, 2, 2.5, 3.15, 4, 5, 6.3, 8])  # The names of a decade's third octaves.


class BandLevels(NamedTuple):
    """Levels in bands of frequency.

    Attributes:
        frequencies: (bands,) the nominal centres in Hz. A band that holds none of the tones is left out.
        levels: (bands, ...) in dB.
    """

    frequencies: np.ndarray
    levels: np.ndarray

    @property
    def total(self) -> np.ndarray:
        """The level of all bands together, such as dB(A)."""
        return _decibels((10 ** (self.levels / 10)).sum(axis=0))


def _decibels(ratios: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return 10 * np.log10(ratios)


def power_gains(frequencies: np.ndarray, weighting: str | None) -> np.ndarray:
    """The factors by which a weighting multiplies squared pressures. They are 1 at 1 kHz."""
    if weighting is None:
        return np.ones(len(frequencies))
    letter = one_of(
        weighting.upper() if isinstance(weighting, str) else weighting, "weighting", ("A", "C", "Z")
    )
    squares = np.append(frequencies, 1000.0) ** 2
    lowest, low, middle, high = (squares / (squares + pole**2) for pole in _POLES)
    c_weighting = (lowest * (1 - high)) ** 2
    gains = {"A": c_weighting * low * middle, "C": c_weighting, "Z": np.ones(len(squares))}[letter]
    return gains[:-1] / gains[-1]


def levels_of_energies(
    frequencies: np.ndarray, ratios: np.ndarray, fraction: int, weighting: str | None
) -> BandLevels:
    """The band levels of tones whose powers or squared pressures (F, ...) are `ratios` times that of 0 dB."""
    steps = fraction * np.log(frequencies / 1000) / np.log(_OCTAVE)
    offset = 0.0 if fraction % 2 else 0.5  # With an even fraction, 1 kHz lies on the edge of two bands.
    numbers, band = np.unique(np.floor(steps + 0.5 - offset + 1e-9), return_inverse=True)
    sums = np.zeros((len(numbers), *ratios.shape[1:]))
    np.add.at(sums, band, (ratios.T * power_gains(frequencies, weighting)).T)
    if fraction in (1, 3):
        decades, thirds = np.divmod(numbers * (3 // fraction), 10)
        centres = _NOMINAL[thirds.astype(int)] * 10 ** (3 + decades)
    else:
        centres = 1000 * _OCTAVE ** ((numbers + offset) / fraction)
    return BandLevels(np.array([float(f"{centre:.3g}") for centre in centres]), _decibels(sums))


def band_levels(
    frequencies: ArrayLike,
    pressures: ArrayLike,
    fraction: int = 3,
    weighting: str | None = None,
    *,
    reference: float = GAS_REFERENCE.pascals,
) -> BandLevels:
    """Sound pressure levels in octave or third-octave bands.

    Each frequency is a tone, and the tones in a band add as energies. For a continuous spectrum, scale each
    pressure to stand for its own step df: a power spectral density S gives the amplitude sqrt(2 S df).

    Args:
        frequencies: (F,) in Hz, in any order.
        pressures: (F,) or (F, points) peak pressures in Pa, as `field` gives them.
        fraction: The number of bands in an octave.
        weighting: "A", "C", or None. Each tone is weighted at its own frequency.
        reference: The RMS pressure of 0 dB, in Pa. In water, give 1e-6.

    Returns:
        The bands' `frequencies` and `levels`, which unpack as a pair, with their `total`.
    """
    try:
        listed = np.array(frequencies, float, ndmin=1)
        amplitudes = abs(np.array(pressures, complex, ndmin=1))
    except (TypeError, ValueError):
        raise BnmError(
            "Band levels take two arrays of numbers: frequencies in Hz, and pressures in Pa."
        ) from None
    if listed.ndim != 1 or not len(listed) or not (np.isfinite(listed) & (listed > 0)).all():
        raise BnmError("The frequencies of band levels must be a list of positive numbers, in Hz.")
    if len(amplitudes) != len(listed):
        raise BnmError(
            f"The pressures have the shape {amplitudes.shape}, for {len(listed):,} frequencies; give a row "
            "for each frequency."
        )
    if len(np.unique(listed)) < len(listed):
        raise BnmError("A frequency is listed twice; add its pressures first, since they interfere.")
    ratios = amplitudes**2 / (2 * positive_number(reference, "reference") ** 2)
    return levels_of_energies(listed, ratios, whole_number(fraction, "fraction"), weighting)
