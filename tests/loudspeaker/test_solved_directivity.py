"""The directivity of small solved loudspeakers whose patterns are known."""

import numpy as np
import pytest

import bnm_bempp as bnm

FREQUENCIES = np.array([300.0, 600.0, 900.0])
RADIUS, BEHIND, SPEED = 0.03, 0.1, 343.0


def named(mesh):
    return bnm.Mesh(mesh.points, mesh.cells, patches={"cone": np.arange(len(mesh.cells))})


def ball(source, **options):
    mesh = named(bnm.shapes.sphere(RADIUS, size=0.025, order=2, center=(0, 0, -BEHIND)))
    return bnm.loudspeaker(
        bnm.Helmholtz(mesh, 300), FREQUENCIES, {"cone": source}, progress=False, accuracy=None, **options
    )


@pytest.fixture(scope="module")
def pulsating():
    return ball(bnm.Velocity(0.01))


def test_a_pulsating_sphere_has_no_index(pulsating):
    spin = pulsating.spinorama()
    indices = [spin.sound_power_index, spin.early_reflections_index, pulsating.directivity_index()]
    assert np.array(indices) == pytest.approx(0, abs=0.03)


def test_an_oscillating_sphere_is_a_dipole():
    speaker = ball(bnm.Piston((1, 0, 0), 0.01), axis=(1, 0, 0))
    assert np.array(
        [speaker.spinorama(strict=False).sound_power_index, speaker.directivity_index()]
    ) == pytest.approx(4.77, abs=0.04)
    assert speaker.beamwidth() == pytest.approx(120, abs=0.5)


@pytest.mark.parametrize("distance", [None, 2.0])
def test_a_sphere_moved_away_has_a_falling_phase(pulsating, tmp_path, distance):
    (path,) = (
        path
        for path in pulsating.save_frd(tmp_path, distance=distance, origin=(0, 0, 0), step=180)
        if path.match("hor/* 0.frd")
    )
    k = 2 * np.pi * FREQUENCIES / SPEED
    expected = np.pi / 2 - np.arctan(k * RADIUS) - k * (BEHIND - RADIUS)
    assert np.loadtxt(path, comments="*")[:, 2] == pytest.approx(np.degrees(expected), abs=0.3)


def test_microphones_in_the_body_are_not_passed_over(pulsating):
    with pytest.raises(bnm.BnmError, match="inside the body"):
        pulsating.spinorama(distance=RADIUS / 2)
    with pytest.warns(bnm.BnmWarning, match="within the body's bounds"):
        pulsating.polar(angles=45, distance=1.2 * RADIUS)


def test_a_small_piston_in_a_baffle_has_three_decibels(tmp_path):
    problem = bnm.Helmholtz(
        named(bnm.shapes.disc(0.01, size=0.005, order=2)), 300, half_space=bnm.HalfSpace("z")
    )
    speaker = bnm.loudspeaker(
        problem, [100], {"cone": bnm.Piston((0, 0, 1), 0.01)}, progress=False, accuracy=None
    )
    assert [*speaker.spinorama().sound_power_index, *speaker.directivity_index()] == pytest.approx(
        [3.01] * 2, abs=0.01
    )
    assert len(speaker.save_frd(tmp_path, distance=1, step=30)) == 14
