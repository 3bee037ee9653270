"""The curves of CTA-2034."""

import numpy as np
import pytest
from point_radiator import dipole, monopole

import bnm_bempp as bnm
from bnm_bempp.operators.plane import Plane
from bnm_bempp.studies.directivity.spinorama import ANGLES, power_weights, spinorama_of

ONE_PASCAL = 90.9691  # dB, of a peak.


@pytest.mark.parametrize("strict", [False, True])
@pytest.mark.parametrize("distance", [None, 2.0])
def test_a_monopole_has_one_level_at_a_metre_and_no_index(strict, distance):
    spin = monopole().spinorama(distance=distance, strict=strict)
    curves = [spin.on_axis, spin.listening_window, spin.early_reflections, spin.sound_power, spin.in_room]
    assert np.array(curves) == pytest.approx(ONE_PASCAL, abs=1e-4)
    assert np.array([spin.early_reflections_index, spin.sound_power_index]) == pytest.approx(0, abs=1e-9)


def test_a_dipole_has_the_standards_index_unless_the_true_one_is_asked_for():
    assert dipole().spinorama(strict=False).sound_power_index == pytest.approx(10 * np.log10(3), abs=0.02)
    spin = dipole().spinorama()
    assert spin.sound_power_index == pytest.approx(3.983, abs=1e-3)  # From the standard's table.
    assert spin.early_reflections_index == pytest.approx(spin.listening_window - spin.early_reflections)


def test_the_strict_weights_are_those_of_the_standards_appendix_c():
    weights = dict(zip(ANGLES, power_weights(strict=True), strict=True))
    found = [2 * weights[0], weights[10], weights[-130], weights[90], 2 * weights[180]]
    table = np.array([0.000604486, 0.004730189, 0.016868154, 0.019629373, 0.000604486])
    assert found == pytest.approx(table / (1 - 6 * table[0]), abs=1e-9)  # The table's 70 add up to that.


@pytest.mark.parametrize(
    ("orbit", "angle", "window", "early"),
    [
        (0, -30, 1 / 9, 1 / 35),
        (0, 40, 0, 1 / 50),
        (0, -80, 0, 1 / 50),
        (0, 90, 0, 1 / 95),
        (0, -140, 0, 1 / 95),
        (1, 10, 1 / 9, 0),
        (1, -20, 0, 1 / 15),
        (1, 20, 0, 0),
        (1, 60, 0, 1 / 15),
        (1, -60, 0, 0),
    ],
)
def test_each_microphone_has_its_share(orbit, angle, window, early):
    orbits = np.zeros((2, 1, len(ANGLES)))
    orbits[orbit, 0, list(ANGLES).index(angle)] = 1
    spin = spinorama_of(np.array([100.0]), *orbits, strict=False)
    ring = np.sin(np.radians(abs(angle))) * np.sin(np.radians(5)) / 4
    curves = np.concatenate([spin.listening_window, spin.early_reflections, spin.sound_power, spin.in_room])
    shares = [window, early, ring, 0.12 * window + 0.44 * early + 0.44 * ring]
    assert 10 ** ((curves - ONE_PASCAL) / 10) == pytest.approx(shares, rel=1e-4)


@pytest.mark.parametrize("distance", [None, 2.0])
@pytest.mark.parametrize(("normal", "early"), [(2, (4 + 2 / 19) / 5), (1, 4 / 5)], ids=["baffle", "floor"])
def test_no_sound_goes_behind_a_half_space(normal, early, distance):
    spin = monopole(plane=Plane(normal, 0.0, 1.0)).spinorama(distance=distance, strict=False)
    assert spin.sound_power_index == pytest.approx(10 * np.log10(2))
    assert spin.early_reflections_index == pytest.approx(-10 * np.log10(early))
    assert np.isfinite(spin.in_room).all()


def test_the_table_is_saved_once(tmp_path):
    spin, path = dipole().spinorama(), tmp_path / "spin.csv"
    spin.save(path)
    table = np.genfromtxt(path, delimiter=",", names=True)
    assert table["sound_power_index_re_window_db"] == pytest.approx(spin.sound_power_index)
    assert table["in_room_db"] == pytest.approx(spin.in_room)
    assert table["reference_pa"] == pytest.approx(20e-6)
    with pytest.raises(bnm.BnmError, match="exists"):
        spin.save(path)
