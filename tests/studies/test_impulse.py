"""Impulse responses against trains of impulses that pass through the stated filter in the time domain."""

from itertools import product

import numpy as np
import pytest
from scipy import signal
from support import relative, shape

import bnm_bempp as bnm

RATE = 48000


def filtered(distances, amplitudes, count, highest, lowest=None, rate=RATE):
    """Impulses that have travelled these distances, through the filters of the manual."""
    places = np.asarray(distances) / 343 * rate
    whole = places.astype(int)
    train = np.bincount(whole, amplitudes * (whole + 1 - places), count + 1)[:count]
    train += np.bincount(whole + 1, amplitudes * (places - whole), count + 1)[:count]
    train = signal.sosfilt(signal.cheby2(12, 60, highest, fs=rate, output="sos"), train)
    return (
        train
        if lowest is None
        else signal.sosfilt(signal.cheby2(7, 60, lowest, "high", fs=rate, output="sos"), train)
    )


def piston(frequencies):
    """On its axis, a baffled piston's response is the direct impulse, less that from its rim."""
    problem = bnm.Helmholtz(
        shape("disc", 0.5, 0.3, 2), 1, boundary=bnm.Velocity(1), half_space=bnm.HalfSpace("z")
    )
    return bnm.sweep(problem, frequencies, accuracy=None, progress=False)


@pytest.mark.parametrize(
    ("frequencies", "rate", "lowest"),
    [(np.arange(1, 31) * 40.0, RATE, None), (np.linspace(95, 1200, 38), 44100, 95)],
)
def test_a_pistons_response_is_silent_until_its_two_impulses_arrive(frequencies, rate, lowest):
    solutions = piston(frequencies)
    (found,) = solutions.impulse_response([0, 0, 1.2], rate=rate)
    assert len(found) == round(rate / (frequencies[1] - frequencies[0]))
    assert (
        relative(found, filtered([1.2, 1.3], 1.21 * 343 * np.array([1, -1]), len(found), 1200, lowest, rate))
        < 0.03
    )
    assert abs(found[: int(1.2 / 343 * rate)]).max() < 0.02 * abs(found).max()
    if lowest is None:
        (exact_phase,) = solutions.impulse_response([0, 0, 1.2], causal=False)
        assert np.fft.rfft(exact_phase)[10].conj() == pytest.approx(
            solutions[9].field([0, 0, 1.2])[0], rel=0.01
        )


def test_time_starts_when_a_plane_wave_first_arrives():
    problem = bnm.Helmholtz(shape("circle", 0.01, 0.01), 1, incident=bnm.PlaneWave((1, 0)))
    solutions = bnm.sweep(problem, np.arange(1, 25) * 25.0, accuracy=None, progress=False)
    found = solutions.impulse_response([[-2, 1], [1, 1]])
    for response, distance in zip(found, (0, 3), strict=True):
        assert relative(response, filtered([distance], np.ones(1), len(response), 600)) < 0.03
    for part, point, words in [
        (solutions, [20, 0], "Sound needs"),
        (solutions, [0, 0], "outside the fluid"),
        (solutions[:10], [1, 1], "at least 16 evenly spaced"),
        (solutions[8:], [1, 1], "too narrow"),
    ]:
        with pytest.raises(bnm.BnmError, match=words):
            part.impulse_response(point)


@pytest.mark.long
def test_a_response_that_has_not_died_away_is_refused():
    problem = bnm.Helmholtz(
        shape("circle", 0.5, 0.1), 1, side="interior", incident=bnm.PointSource((0.2, 0)), attenuation=0.02
    )
    with pytest.raises(bnm.BnmError, match="has not died away"):
        bnm.sweep(problem, np.arange(1, 17) * 30.0, accuracy=None, progress=False).impulse_response(
            [0.1, 0.3]
        )


@pytest.mark.long
def test_a_box_rooms_response_matches_the_image_sources():
    sides, source, seat = np.array([[1.0, 0.8, 0.6], [0.3, 0.25, 0.2], [0.8, 0.6, 0.45]])
    room = bnm.shapes.box(sides, 0.3, center=sides / 2)
    problem = bnm.Helmholtz(room, 1, side="interior", incident=bnm.PointSource(source), attenuation=0.3)
    (found,) = bnm.sweep(problem, np.arange(1, 31) * 20.0, progress=False).impulse_response(seat)
    cells = 2 * sides * np.array(list(product(range(-16, 17), repeat=3)))
    images = (cells[:, None] + source * np.array(list(product((1, -1), repeat=3)))).reshape(-1, 3)
    distances = np.linalg.norm(images - seat, axis=1)
    exact = filtered(distances, np.exp(-0.3 * distances) / (4 * np.pi * distances), len(found), 600, 60)
    assert relative(found, exact) < 0.03
