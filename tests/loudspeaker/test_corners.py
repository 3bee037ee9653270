"""Loudspeakers in the edge and the corner of a room, against their mirror images."""

import numpy as np
import pytest
from cabinets import RHO, WOOFER, C, Z, speak
from scipy import special
from support import shape

import bnm_bempp as bnm

BALL = bnm.merge(shape("sphere", 0.05, 0.06, 2).moved((0.2, 0.2, 0.2)), names=["ball"])


@pytest.mark.parametrize("axes", ["yz", "xyz"])
def test_a_small_source_gains_three_decibels_from_each_plane(axes):
    drivers = {"ball": bnm.Velocity(0.1)}
    free = speak(bnm.Helmholtz(BALL, 5), [5], drivers)
    room = bnm.Helmholtz(BALL, 5, half_space=[bnm.HalfSpace(axis) for axis in axes])
    speaker = speak(room, [5], drivers)
    assert speaker.radiated_power() == pytest.approx(2 ** len(axes) * free.radiated_power(), rel=0.01)
    assert speaker.directivity_index() == pytest.approx(10 * np.log10(2 ** len(axes)), abs=0.02)
    assert np.isnan(speaker.pressure([2, -2, 2])).all()
    along_floor = speak(room, [5], drivers, axis=Z, up=(0, 1, 0))
    assert along_floor.beamwidth("vertical") == 90
    index = along_floor.spinorama(distance=None, strict=False).sound_power_index
    assert index == pytest.approx(10 * np.log10(2 ** len(axes)), abs=0.05)


def test_a_driver_in_a_baffle_feels_its_image_in_the_floor():
    a, height, f = 0.05, 0.2, np.array([50, 400])
    disc = shape("disc", a, a / 2, 2).moved((0, height, 0))
    problem = bnm.Helmholtz(disc, 1, half_space=[bnm.HalfSpace("y"), bnm.HalfSpace("z")])
    speaker = speak(problem, f, {"disc": bnm.Driver(Z, **WOOFER)})
    k = 2 * np.pi * f / C
    own = 1 - (special.j1(2 * k * a) + 1j * special.struve(1, 2 * k * a)) / (k * a)
    image = -2j * special.j1(k * a) ** 2 * np.exp(2j * k * height) / (2 * k * height)
    assert speaker.acoustic_loads()[:, 0, 0] == pytest.approx(
        RHO * C * np.pi * a**2 * (own + image), rel=5e-3
    )
    assert speaker.up == pytest.approx([0, 1, 0])


@pytest.mark.parametrize("distance", [None, 1.0])
def test_a_whole_orbit_has_the_values_of_single_microphones(distance):
    planes = [bnm.HalfSpace("y", 0.05, bnm.Soft()), bnm.HalfSpace("z", 0.1)]
    problem = bnm.Helmholtz(BALL, 1, symmetry="x", half_space=planes)
    speaker = speak(problem, [20, 1200], {"ball": bnm.Piston((0, 1, 2))}, axis=(1, 1, 2))
    angles = np.arange(-180.0, 180, 7)
    for plane in ("horizontal", "vertical"):
        whole = speaker.polar(plane, angles, distance=distance).values[:, ::3]
        single = speaker.polar(plane, angles[::3], distance=distance).values
        assert np.array_equal(np.isnan(whole), np.isnan(single)) and np.isnan(single).any()
        assert (np.nanmax(abs(whole - single), axis=1) < 2e-4 * np.nanmax(abs(single), axis=1)).all()


def test_a_tabulated_medium_is_that_of_each_frequency():
    disc = shape("disc", 0.05, 0.03)
    drivers = {"disc": bnm.Driver(Z, **WOOFER, back_volume=0.002)}
    tables = {"sound_speed": bnm.Table([100, 400], [300, 400]), "density": bnm.Table([100, 400], [1, 2])}
    varying = speak(bnm.Helmholtz(disc, 100, half_space=bnm.HalfSpace("z"), **tables), [100, 400], drivers)
    fixed = speak(
        bnm.Helmholtz(disc, 1, half_space=bnm.HalfSpace("z"), sound_speed=400, density=2), [400], drivers
    )
    for read in (lambda own: own.response(distance=2), lambda own: own.radiated_power()):
        assert read(varying)[1] == pytest.approx(read(fixed)[0])
