"""Signal processing of HRTFs: impulse responses, minimum phase, and the differences between the ears.

Spectra are (positions, 2 ears, frequencies), left first, for the time factor exp(-i omega t).
"""

import math

import numpy as np

from .._base.errors import BnmError, argument
from .._base.resources import require_memory

_RINGING = 4  # Periods of the highest frequency that are kept before the first arrival.
_PASSAGES = 4  # A response lasts at least this many times what sound takes from the centre to an ear.
_FADE = 0.25  # Above the highest frequency, spectra fade to zero over this share of the band.
_SLOPE_BINS = 8  # The highest ones, whose slope of phase the fade continues.
_CEPSTRUM_LENGTH = 2**13

# Times are in units of what sound takes from one ear straight to the other, and frequencies in their inverse.
# A human head delays low frequencies by up to 2.1, and its phase tells the direction up to 1.5 kHz, or 0.6.
_LONGEST_DELAY = 2.3
_SEARCHED_DELAY = 3.5
_HIGHEST_FOR_DELAY = 0.6
_DELAY_STEPS = 2001


def is_harmonic(frequencies: np.ndarray) -> bool:
    """Whether they are f, 2f, 3f..., as the transform of an impulse response has them."""
    steps = np.arange(1, len(frequencies) + 1)
    return len(steps) > 1 and np.allclose(
        frequencies, frequencies[-1] * steps / len(steps), rtol=1e-6, atol=0
    )


def sampling(frequencies: np.ndarray, rate: float, lead: float) -> tuple[int, int]:
    """The length of the impulse responses at `rate`, and the delay that makes them causal, in samples.

    An ear hears a source up to `lead` seconds before the head's centre would.
    """
    if not is_harmonic(frequencies):
        raise BnmError(
            "Impulse responses need the frequencies f, 2f, 3f... with none missing; solve for "
            "such a set, as 100, 200, ..., 8000 Hz, or save the transfer functions."
        )
    step = frequencies[-1] / len(frequencies)
    if rate < 4 * step * (1 - 1e-9):
        raise BnmError(f"{argument('rate')} is {rate:g}; give samples a second, such as 48000 or 44100.")
    length = math.floor(rate / step + 1e-6)
    early = math.ceil(rate * lead)
    if length < _PASSAGES * early:
        raise BnmError(
            f"Frequencies {step:g} Hz apart give responses too short for sound to pass "
            f"the head; space them at most {rate / (_PASSAGES * early):.0f} Hz apart."
        )
    ringing = round(_RINGING * rate / min(frequencies[-1], rate / 2))
    return length, early + min(ringing, (length - _PASSAGES * early) // 2)


def _faded(spectra: np.ndarray, count: int) -> np.ndarray:
    """`count` more bins, in which each spectrum keeps its delay and falls to zero as a raised cosine."""
    last = spectra[..., -_SLOPE_BINS:]
    slopes = np.angle((last[..., 1:] * last[..., :-1].conj()).sum(axis=-1, keepdims=True))
    bins = np.arange(1, count + 1)
    return spectra[..., -1:] * np.exp(1j * slopes * bins) * np.cos(np.pi / 2 * bins / (count + 1)) ** 2


def impulse_responses(
    frequencies: np.ndarray, spectra: np.ndarray, rate: float, length: int, delay: int
) -> np.ndarray:
    """(positions, 2, length): one period of the Fourier series of the spectra, which are 1 at 0 Hz.

    Frequencies above half the rate are left out. Where there is room above the highest, the spectra fade out
    there, since a sharp end would ring through the whole response.
    """
    require_memory(32 * 2 * len(spectra) * length, "The impulse responses", "use fewer positions or samples")
    step = frequencies[-1] / len(frequencies)
    nyquist = rate / (2 * step)
    room = math.floor(nyquist + 1e-6)
    spectra = spectra[..., :room]
    fade = min(math.ceil(_FADE * len(frequencies)), room - spectra.shape[-1])
    spectra = np.concatenate([spectra, _faded(spectra, fade)], axis=-1)

    bins = np.arange(1, spectra.shape[-1] + 1)
    weights = np.where(np.isclose(bins, nyquist, rtol=1e-9), 1, 2)  # Any other bin has a negative twin.
    waves = weights[:, None] * np.exp(-1j * np.pi * np.outer(bins, np.arange(length) - delay) / nyquist)
    return (1 + (spectra @ waves).real) * step / rate


def minimum_phase(frequencies: np.ndarray, magnitudes: np.ndarray) -> np.ndarray:
    """(F,) the causal filter with these `magnitudes` and the least delay, by folding its cepstrum.

    The magnitudes are taken as constant below the lowest frequency and above the highest.
    """
    half = _CEPSTRUM_LENGTH // 2
    grid = np.linspace(0, 2 * frequencies[-1], half + 1)
    cepstrum = np.fft.irfft(np.interp(grid, frequencies, np.log(magnitudes)))
    phases = -2 * np.fft.rfft(cepstrum[:half], _CEPSTRUM_LENGTH).imag
    return magnitudes * np.exp(1j * np.interp(frequencies, grid, phases))


def time_differences(frequencies: np.ndarray, spectra: np.ndarray, crossing: float) -> np.ndarray | None:
    """(positions,) the seconds by which the left ear leads: the peak of the low band's cross-correlation.

    Sound takes `crossing` seconds from one ear straight to the other. The result is None if no frequency is
    low enough to tell a delay from one that is a period longer.
    """
    reach = min(_SEARCHED_DELAY * crossing, 0.5 / frequencies[0])
    if reach < _LONGEST_DELAY * crossing:
        return None
    low = frequencies * crossing <= _HIGHEST_FOR_DELAY
    delays = np.linspace(-reach, reach, _DELAY_STEPS)
    cross_spectra = spectra[:, 1, low] * spectra[:, 0, low].conj()
    correlations = (cross_spectra @ np.exp(-2j * np.pi * np.outer(frequencies[low], delays))).real
    return delays[correlations.argmax(axis=1)]


def level_differences(spectra: np.ndarray) -> np.ndarray:
    """(positions,) the decibels by which the left ear has more energy, over all the frequencies given."""
    left, right = (abs(spectra) ** 2).sum(axis=2).T
    return 10 * np.log10(left / right)
