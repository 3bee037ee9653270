"""Impulse responses, minimum phase and interaural differences, against signals that are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bnm_bempp as bnm
from bnm_bempp.studies import binaural

FREQUENCIES = 150.0 * np.arange(1, 135)


def delayed(*seconds):
    """The spectra of one source that each ear hears so much later."""
    return np.exp(2j * np.pi * np.outer(seconds, FREQUENCIES))[None]


@given(st.sampled_from([32000, 40200, 44100, 48000, 96000, 47123.5]), st.floats(-2.5e-4, 6e-4))
def test_a_delay_becomes_a_pulse_at_its_time(rate, seconds):
    length, delay = binaural.sampling(FREQUENCIES, rate, 2.5e-4)
    pulses = binaural.impulse_responses(FREQUENCIES, delayed(seconds, 0), rate, length, delay)[0]
    assert length == int(rate / 150)
    assert pulses.argmax(axis=1) == pytest.approx([delay + rate * seconds, delay], abs=0.5001)
    if rate >= 48000:  # With room to fade out, nothing rings round from before the start.
        assert abs(pulses[:, length // 2 : -length // 8]).max() < 1e-4


@pytest.mark.parametrize("rate", [44100, 48000])
def test_the_responses_hold_every_solved_value(rate):
    spectra = np.random.default_rng(0).normal(size=(3, 2, len(FREQUENCIES), 2)) @ [1, 1j]
    length, delay = binaural.sampling(FREQUENCIES, rate, 2.5e-4)
    pulses = binaural.impulse_responses(FREQUENCIES, spectra, rate, length, delay)
    found = np.fft.rfft(np.roll(pulses, -delay, axis=2))
    assert found[..., 1:135].conj() == pytest.approx(spectra) and found[..., 0] == pytest.approx(1)


def test_a_rate_in_kilohertz_is_refused():
    with pytest.raises(bnm.BnmError, match="such as 48000"):
        binaural.sampling(FREQUENCIES, 48, 2.5e-4)


def test_the_minimum_phase_is_that_of_a_causal_resonator():
    """A peak at 4 kHz, with its poles and zeros on the causal side. It is flat at both ends."""
    s = -1j * FREQUENCIES / 4000
    peak = (s**2 + 0.6 * s + 1) / (s**2 + 0.2 * s + 1)
    assert binaural.minimum_phase(FREQUENCIES, abs(peak)) == pytest.approx(peak, rel=0.03)


@given(st.floats(-8e-4, 8e-4), st.floats(-20, 20))
def test_the_differences_between_the_ears(seconds, level):
    spectra = delayed(0, seconds) * np.array([[10 ** (level / 20)], [1]])
    assert binaural.time_differences(FREQUENCIES, spectra, 4e-4) == pytest.approx([seconds], abs=1e-6)
    assert binaural.level_differences(spectra) == pytest.approx([level], abs=1e-9)
    assert binaural.time_differences(FREQUENCIES[6:], spectra[..., 6:], 4e-4) is None
