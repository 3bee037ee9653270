"""Polars, beamwidth and the directivity index about an axis."""

import numpy as np
import pytest
from point_radiator import SPEED, Points, dipole, monopole
from scipy.optimize import brentq
from scipy.special import j1

import bnm_bempp as bnm
from bnm_bempp.operators.plane import Plane
from bnm_bempp.studies.directivity.aim import checked_aim, default_aim
from bnm_bempp.studies.directivity.radiator import beamwidth_of, full_turn

BAFFLE = Plane(2, 0.0, 1.0)
CENTRE = np.array([0.3, -0.2, 0.1])


def test_angles_turn_right_and_up():
    aim = checked_aim((0, 0, 5), (0, 2, 1))
    assert aim.directions("horizontal", [0, 90]).tolist() == [[0, 0, 1], [1, 0, 0]]
    assert aim.directions("vertical", [90, 180]).tolist() == [[0, 1, 0], [0, 0, -1]]


def test_a_tilted_dipole_is_a_cosine_about_its_own_axis():
    axis = np.array([1, 2, 2]) / 3
    speaker = dipole(axis, axis=axis)
    polar = speaker.polar("vertical", [60, 180], distance=1.5, relative=True)
    assert polar.values == pytest.approx(np.array([[0.5, -1]] * 2))
    assert polar.levels[0] == pytest.approx([-6.0206, 0], abs=1e-4)
    assert speaker.beamwidth(level=20 * np.log10(0.5)) == pytest.approx(120)
    assert speaker.directivity_index() == pytest.approx(10 * np.log10(3))


def test_the_far_fields_phase_is_about_the_origin():
    assert monopole(CENTRE).polar(origin=CENTRE).values == pytest.approx(1)


def test_a_pistons_beamwidth():
    angles, ka = full_turn(1), np.array([[4.0], [20.0]])
    x = ka * np.sin(np.radians(angles)) + 1e-12
    half = brentq(lambda x: 2 * j1(x) / x - 10**-0.3, 1, 3)
    assert beamwidth_of(angles, 2 * j1(x) / x) == pytest.approx(
        2 * np.degrees(np.arcsin(half / ka[:, 0])), abs=0.05
    )


def test_a_lopsided_beam_adds_its_two_sides():
    assert dipole((np.sin(0.3), 0, np.cos(0.3))).beamwidth(level=-3) == pytest.approx(
        2 * np.degrees(np.arccos(10**-0.15 * np.cos(0.3))), abs=0.02
    )


@pytest.mark.parametrize("distance", [None, 1.0])
def test_a_beam_ends_at_a_baffle(distance):
    assert monopole().beamwidth(distance=distance) == pytest.approx(360)
    assert monopole(plane=BAFFLE).beamwidth(distance=distance) == pytest.approx(180)
    assert np.isnan(monopole(plane=BAFFLE).polar(angles=[90, 91], distance=distance).levels[0]).tolist() == [
        0,
        1,
    ]


def test_a_drive_mixes_the_drivers():
    pair = Points({"a": [((0, 0.05, 0), None)], "b": [((0, -0.05, 0), None)]})
    polar = pair.polar("vertical", 30, drive={"a": 1, "b": -1})
    assert abs(polar.values[:, 0]) == pytest.approx(2 * np.sin(2 * np.pi * pair.frequencies / SPEED * 0.025))


def test_an_axis_in_a_null_is_refused_wherever_levels_are_against_it():
    across = dipole((1, 0, 0))
    for read in (
        across.beamwidth,
        lambda: across.polar(relative=True),
        lambda: across.spinorama(strict=False),
    ):
        with pytest.raises(bnm.BnmError, match="null"):
            read()
    assert np.isfinite(across.spinorama().sound_power_index).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: checked_aim((0, 1, 0), (0, 1, 0)), r"up=\(0, 0, 1\)"),
        (lambda: checked_aim((0, 0, 0)), "axis is zero"),
        (lambda: monopole().polar("diagonal"), "'horizontal' or 'vertical'"),
        (lambda: monopole().polar(angles=["a"]), "angles must be"),
        (lambda: monopole().polar(distance=0), "positive"),
        (lambda: monopole().spinorama(distance="2"), "distance is '2'"),
        (lambda: monopole().beamwidth(level=6), "negative"),
        (lambda: monopole(axis=(0, 0, -1), plane=BAFFLE).spinorama(), "behind the half space"),
        (lambda: monopole(axis=(0, 0, -1), plane=BAFFLE).directivity_index(), "behind the half space"),
    ],
)
def test_bad_options_are_refused(call, message):
    with pytest.raises(bnm.BnmError, match=message):
        call()


FORWARD, BACKWARD = bnm.Velocity(0.01), bnm.Velocity(-0.01)


@pytest.mark.parametrize(
    ("options", "axis", "up", "origin"),
    [
        ({"boundary": {"xmax": FORWARD, "xmin": BACKWARD}}, (1, 0, 0), (0, 0, 1), (0, 0, 0)),
        ({"boundary": {"ymin": BACKWARD}}, (0, -1, 0), (0, 0, 1), (0, -0.1, 0)),
        ({"boundary": FORWARD}, (0, 0, 1), (0, 1, 0), (0, 0, 0)),
        ({"incident": bnm.PlaneWave((0, 3, 4))}, (0, 0.6, 0.8), (0, 0.8, -0.6), (0, 0, 0)),
        (
            {"boundary": {"xmax": FORWARD}, "half_space": bnm.HalfSpace("y", -0.2)},
            (1, 0, 0),
            (0, 1, 0),
            (0.1, 0, 0),
        ),
        (
            {"boundary": {"ymin": FORWARD}, "half_space": bnm.HalfSpace("y", -0.2)},
            (0, 1, 0),
            (0, 0, 1),
            (0, -0.1, 0),
        ),
    ],
)
def test_the_default_aim(options, axis, up, origin):
    aim = default_aim(
        bnm.solve(bnm.Helmholtz(bnm.shapes.box((0.2, 0.2, 0.2), size=0.1), 50, **options), accuracy=None)
    )
    assert np.array([aim.axis, aim.up, aim.origin]) == pytest.approx(np.array([axis, up, origin]), abs=1e-6)
