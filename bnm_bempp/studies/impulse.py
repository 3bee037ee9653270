"""Impulse responses, from pressures at evenly spaced frequencies.

A sweep knows only a band, so the response must be filtered to it. A sharp or a zero-phase filter rings before
each arrival. The causal one is Chebyshev's of the second kind: it is flat within the band, and has died away
at the band's edges, so that cutting it off there leaves next to nothing.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import point_rows, positive_number
from .._base.errors import BnmError, argument, warn
from .._base.resources import require_memory
from .._base.wording import place
from ..physics.sources import PlaneWave, singular_points
from ..solver.record import record_of
from ..solver.solution import Solution

_STOP_LOSS = 60.0  # Of the filters at the band's edges, in dB.
_LOW_PASS_ORDER = 12  # That filter is 3 dB down at 0.83 of the highest frequency...
_HIGH_PASS_ORDER = 7  # ...and this one at 1.65 times the lowest.
_SETTLING_STEPS = 3  # A high-pass filter from this many steps of frequency has settled within one response.
_FEWEST = 16  # Frequencies. Fewer leave nothing between the two filters.
_UNEVEN = 1e-3  # The share of a step by which rounding may move a frequency.
# What rings on after the end of a response comes back at its start. If the last tenth of a decay holds this
# share of its energy, that adds 4% to the pressure, and at ten times this share it adds 15%.
_RINGING = 1e-3


def even_step(frequencies: Sequence[float]) -> float:
    """The step of these rising frequencies. They are refused if they cannot give an impulse response."""
    count = len(frequencies)
    step = (frequencies[-1] - frequencies[0]) / max(count - 1, 1)
    if (
        count < _FEWEST
        or abs(frequencies - np.linspace(frequencies[0], frequencies[-1], count)).max() > _UNEVEN * step
    ):
        raise BnmError(
            f"An impulse response needs at least {_FEWEST} evenly spaced frequencies; sweep in steps of 1 / "
            "T hertz, for a response of T seconds."
        )
    return step


def _band_filter(frequencies: np.ndarray, highest: float, lowest: float | None) -> np.ndarray:
    """The gains of the causal filter, for exp(+j omega t). It has no high-pass part without `lowest`."""
    from scipy import signal

    def gains(order: int, edge: float, kind: str) -> np.ndarray:
        design = signal.cheby2(order, _STOP_LOSS, 1.0, kind, analog=True, output="zpk")
        return signal.freqs_zpk(*design, frequencies / edge)[1]

    found = gains(_LOW_PASS_ORDER, highest, "lowpass") * (frequencies <= highest)
    return found if lowest is None else found * gains(_HIGH_PASS_ORDER, lowest, "highpass")


def _in_time(spectra: np.ndarray, first: float, step: float, rate: float) -> np.ndarray:
    """The samples (points, samples) of one period, from `spectra` (points, F) for exp(+j omega t).

    The chirp z-transform needs neither the rate nor the first frequency to be a multiple of the step.
    """
    from scipy import signal

    times = np.arange(round(rate / step)) / rate
    sums = signal.czt(spectra, len(times), np.exp(2j * np.pi * step / rate))
    return 2 * step / rate * (sums * np.exp(2j * np.pi * first * times)).real


def _start_and_distance(solution: Solution, points: np.ndarray) -> tuple[float, float]:
    """The path by which plane waves arrive before they pass the origin, and the longest direct path."""
    sources = record_of(solution).representation.given_sources
    everything = np.vstack([solution.mesh.points, points])
    headings = np.array([one.direction for one in sources if isinstance(one, PlaneWave)])
    if len(headings):
        lead = max(0.0, -(everything @ headings.T).min())
        return lead, float(lead + (points @ headings.T).min(axis=1).max())
    origins = singular_points(sources, points.shape[1]) if sources else solution.mesh.points
    return 0.0, max(float(np.linalg.norm(origins - point, axis=1).min(initial=np.inf)) for point in points)


def _require_decay(responses: np.ndarray, step: float) -> None:
    energies = responses**2
    totals = energies.sum(axis=1)
    count = responses.shape[1]
    # The very end is left out, since a filter that is not causal puts the start of the first arrival there.
    tails = energies[:, count * 17 // 20 : count * 19 // 20].sum(axis=1)
    share = (tails / np.where(totals > 0, totals, 1)).max()
    text = (
        f"The impulse response has not died away in the {1 / step:.3g} s that steps of {step:g} Hz allow: a "
        f"tenth of that time, near its end, holds {share:.1%} of the energy, and the rest comes back at its "
        "start. Sweep in smaller steps, or add the losses that the real walls have."
    )
    if share > 10 * _RINGING:
        raise BnmError(text)
    if share > _RINGING:
        warn(text)


def impulse_response(
    solutions: Any, failures: Mapping[float, str], points: ArrayLike, rate: float, causal: bool
) -> np.ndarray:
    """(points, samples) from a sweep at rising frequencies. See `Sweep.impulse_response`."""
    rate = positive_number(rate, "rate")
    if failures:
        raise BnmError(
            f"An impulse response needs every frequency, and the sweep failed at {min(failures):g} Hz; cure "
            "that first."
        )
    first = solutions[0]
    if not isinstance(first, Solution):
        raise BnmError("An impulse response needs the solutions of `sweep`.")
    rows = point_rows(points, first.mesh.dim)
    if not len(rows):
        raise BnmError("There are no points; give at least one.")
    frequencies = np.array(solutions.frequencies)
    step = even_step(frequencies.tolist())
    highest = min(frequencies[-1], rate / 2)
    if highest < 3 * frequencies[0]:
        raise BnmError(
            f"The band from {frequencies[0]:g} to {highest:g} Hz is too narrow for an impulse response; "
            f"sweep two octaves or more, below half the {argument('rate')}."
        )
    require_memory(
        100 * len(rows) * rate / step, "The impulse response", "ask for fewer points, or a lower rate"
    )
    speed = record_of(first).sound_speed
    assert speed is not None
    lead, distance = _start_and_distance(first, rows)
    if np.isfinite(distance) and distance > speed / step:
        raise BnmError(
            f"Sound needs {distance / speed:.3g} s to reach a point, and steps of {step:g} Hz allow only "
            f"{1 / step:.3g} s; sweep in smaller steps."
        )
    spectra = np.column_stack([solution.field(rows) for solution in solutions]).conj()
    if (is_outside := np.isnan(spectra).any(axis=1)).any():
        raise BnmError(f"The point at {place(rows[is_outside.argmax()])} is outside the fluid; move it.")

    # A sweep from its own step lacks only 0 Hz, unless the pressure grows toward there, as in a closed room.
    is_whole = abs(frequencies[0] - step) < _UNEVEN * step and record_of(first).representation.sign > 0
    is_whole = is_whole and bool((abs(spectra[:, 0]) <= 1.5 * abs(spectra[:, 1])).all())
    gains = _band_filter(
        frequencies, highest, None if is_whole else max(frequencies[0], _SETTLING_STEPS * step)
    )
    delays = np.exp(-2j * np.pi * frequencies * lead / speed)
    responses = _in_time(spectra * delays * (gains if causal else abs(gains)), frequencies[0], step, rate)
    if is_whole:  # The missing constant is the one that lets the response end in silence.
        responses -= np.median(responses[:, responses.shape[1] * 3 // 4 :], axis=1, keepdims=True)
    _require_decay(responses, step)
    return responses
