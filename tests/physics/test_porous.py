"""Miki's model of a porous layer."""

import numpy as np
import pytest

import bnm_bempp as bnm
from bnm_bempp._base.errors import collected_warnings

DENSITY, SPEED = 1.21, 343.0


def miki(frequency, resistivity, thickness, density=DENSITY, speed=SPEED):
    """The impedance as he gives it, for exp(+j omega t), in Delany and Bazley's variable rho f / sigma."""
    ratio = density / DENSITY * frequency / resistivity
    characteristic = density * speed * (1 + (0.070 - 0.107j) * ratio**-0.632)
    wavenumber = 2 * np.pi * frequency / speed * (1 + (0.109 - 0.160j) * ratio**-0.618)
    return -1j * characteristic / np.tan(wavenumber * thickness)


@pytest.mark.parametrize("frequency", [120, 700, 10_000])
def test_the_impedance_is_the_conjugate_of_mikis(frequency):
    with collected_warnings() as said:
        found = bnm.Porous(10_000, 0.05).impedance(frequency, 1.1, 350.0)
    assert found == pytest.approx(miki(frequency, 10_000, 0.05, 1.1, 350.0).conjugate()) and not said


def test_a_thin_layer_is_a_spring_and_a_deep_one_has_no_backing():
    assert bnm.Porous(10_000, 0.005).impedance(200, DENSITY, SPEED).imag > 10 * DENSITY * SPEED
    deep = bnm.Porous(10_000, 1e4).impedance(10_000, DENSITY, SPEED)
    assert deep == pytest.approx(DENSITY * SPEED * (1.07 + 0.107j))


@pytest.mark.parametrize("frequency", [50, 12_000])
def test_it_warns_outside_its_range(frequency):
    with pytest.warns(bnm.BnmWarning, match=f"from 100 to 10000 Hz, and is used at {frequency} Hz"):
        bnm.Porous(10_000, 0.05).impedance(frequency, DENSITY, SPEED)


def test_it_never_adds_energy_and_says_where_the_model_would():
    active = 0
    for frequency in np.geomspace(1, 1e5, 40):
        for thickness in np.geomspace(1e-3, 1, 10):
            with collected_warnings() as said:
                assert bnm.Porous(50_000, thickness).impedance(frequency, DENSITY, SPEED).real >= 0
            adds = miki(frequency, 50_000, thickness).real < 0
            assert len(said) <= 1 and adds == ("add energy" in "".join(said))
            active += adds
    assert active


def test_the_impedance_depends_only_on_dimensionless_numbers():
    """Exhaust gas, and air with the same k d and rho f / sigma."""
    hot = bnm.Porous(8000, 0.05).impedance(700, 0.456, 557) / (0.456 * 557)
    resistivity = 8000 * DENSITY * SPEED / (0.456 * 557)
    assert hot == pytest.approx(
        bnm.Porous(resistivity, 0.05).impedance(700 * SPEED / 557, DENSITY, SPEED) / (DENSITY * SPEED)
    )


def test_a_liquid_in_front_is_refused():
    mesh = bnm.merge(bnm.shapes.circle(1, 0.3), bnm.shapes.circle(0.5, 0.3), names=["water", "core"])
    boundary = {"water": bnm.Fluid(1480, 1000), "core": bnm.Porous(5000, 0.05)}
    with pytest.raises(bnm.BnmError, match="holds for a gas.* 1000 kg"):
        bnm.solve(bnm.Helmholtz(mesh, 100, boundary=boundary, incident=bnm.PlaneWave((1, 0))), accuracy=None)


@pytest.mark.parametrize("bad", [0, -1, np.nan, np.inf, "1", 1j, None])
def test_bad_numbers_are_refused(bad):
    with pytest.raises(bnm.BnmError, match="flow_resistivity"):
        bnm.Porous(bad, 0.05)
    with pytest.raises(bnm.BnmError, match="thickness"):
        bnm.Porous(10_000, bad)


@pytest.mark.parametrize(("frequency", "speed"), [(250, SPEED), (800, SPEED), (1500, 360.0)])
def test_a_lined_tube_has_the_models_absorption(frequency, speed):
    length, density = 0.3, 1.1
    tube = bnm.shapes.box((0.05, 0.05, length), size=0.025, order=2)
    heights = tube.points[tube.cells, 2]
    low, high = heights.min(), heights.max()
    ends = {"source": (heights < low + 1e-9).all(axis=1), "sample": (heights > high - 1e-9).all(axis=1)}
    problem = bnm.Helmholtz(
        bnm.Mesh(tube.points, tube.cells, ends),
        frequency,
        boundary={"source": bnm.Velocity(1.0), "sample": bnm.Porous(10_000, 0.05)},
        side="interior",
        sound_speed=speed,
        density=density,
    )
    distances, centre = np.array([0.1, 0.16]), tube.points.mean(axis=0)[:2]
    pressures = bnm.solve(problem, 1e-3, accuracy=None).field(
        [[*centre, high - distance] for distance in distances]
    )
    waves = np.exp(2j * np.pi * frequency / speed * np.outer(distances, [-1, 1]))
    incident, reflected = np.linalg.solve(waves, pressures)
    impedance = miki(frequency, 10_000, 0.05, density, speed).conjugate() / (density * speed)
    expected = (impedance - 1) / (impedance + 1)
    assert 1 - abs(reflected / incident) ** 2 == pytest.approx(1 - abs(expected) ** 2, abs=0.01)
    assert reflected / incident == pytest.approx(expected, abs=0.01)
