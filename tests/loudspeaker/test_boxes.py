"""Boxes that are not meshed, against Small's formulas and against the same box in the mesh.

R. H. Small, "Vented-box loudspeaker systems" (1973) and "Passive-radiator loudspeaker systems" (1974).
"""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from cabinets import RHO, WOOFER, C, Z, quarter, revolved, speak
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special
from support import joined, shape

import bnm_bempp as bnm
from bnm_bempp.physics.driver import Box, PassiveRadiator, Port, box_air_mass
from bnm_bempp.studies.jobs import Job

BAND = np.geomspace(15, 150, 31)
MOTOR = WOOFER | {"le": 0.0}
CONE, VENT, VOLUME = 0.065, 0.025, 0.02  # Two radii, and that of the box.
APART = 3.0  # So far, the two do not load each other. On the axis their paths are still equal.
DOWN = (0, 0, -1)


def in_baffle(radius, apart=APART):
    discs = [shape("disc", r, r / 2, 2) for r in (CONE, radius)]
    mesh = joined(cone=discs[0], other=discs[1].moved((apart, 0, 0)))
    return bnm.Helmholtz(mesh, 100, half_space=bnm.HalfSpace("z"))


def vented(box, length=0.12, **port):
    return {"cone": bnm.Driver(Z, **MOTOR, back_volume=box), "other": Port(Z, length, box, **port)}


@pytest.fixture(scope="module")
def with_port():
    return speak(in_baffle(VENT), BAND, vented(Box(VOLUME)))


@pytest.fixture(scope="module")
def near_pair():
    return speak(in_baffle(CONE, 0.14), BAND[::5], {"cone": bnm.Piston(Z), "other": bnm.Piston(Z)})


def acoustic_mass(mmd, radius):
    area = np.pi * radius**2
    return (mmd + 8 / 3 * RHO * radius**3 + box_air_mass(area, VOLUME, RHO)) / area**2


def small(frequencies):
    """The driver's s T_S, Q_T and compliance ratio, and the pressure at 1 m in its passband."""
    area = np.pi * CONE**2
    mass = acoustic_mass(MOTOR["mmd"], CONE) * area**2
    omega = 1 / np.sqrt(mass * MOTOR["cms"])
    quality = omega * mass / (MOTOR["rms"] + MOTOR["bl"] ** 2 / MOTOR["re"])
    alpha = MOTOR["cms"] * area**2 * RHO * C**2 / VOLUME
    passband = RHO * area * MOTOR["bl"] * 2.83 * np.sqrt(2) / (2 * np.pi * MOTOR["re"] * mass)
    return -2j * np.pi * frequencies / omega, quality, alpha, passband


def decibels_off(found, expected):
    return abs(20 * np.log10(abs(found / expected))).max()


@pytest.mark.parametrize(("length", "ql"), [(0.12, 7.0), (0.06, 3.0), (0.2, 20.0)])
def test_a_vented_box_has_smalls_response(with_port, length, ql):
    speaker = with_port.with_drivers(vented(Box(VOLUME, ql), length))
    ts, qt, alpha, passband = small(BAND)
    tuning = C / (2 * np.pi) * np.sqrt(np.pi * VENT**2 / (VOLUME * (length + 1.46 * VENT)))
    tb = -1j * BAND / tuning
    denominator = (
        tb**2 * ts**2
        + (tb**2 * ts / qt + tb * ts**2 / ql)
        + ((alpha + 1) * tb**2 + tb * ts / (ql * qt) + ts**2)
        + (tb / ql + ts / qt)
        + 1
    )
    assert decibels_off(speaker.response(), passband * tb**2 * ts**2 / denominator) < 0.3
    at_rest = MOTOR["bl"] * 2.83 * np.sqrt(2) / MOTOR["re"] * MOTOR["cms"]
    excursion = abs(at_rest * (tb**2 + tb / ql + 1) / denominator)
    assert speaker.excursion("cone") == pytest.approx(excursion, abs=0.02 * at_rest)
    speed = 2 * np.pi * BAND * at_rest * (CONE / VENT) ** 2 / denominator
    is_short = BAND < 90  # Higher up, the air in the tube no longer moves as one.
    assert decibels_off(speaker.air_speed("other")[is_short], speed[is_short]) < 0.3
    assert speaker.tunings()["other"] == pytest.approx(tuning, rel=0.01)


def test_a_passive_radiator_has_smalls_response():
    radius, ql = 0.08, 7.0
    cone = {"mmd": 0.08, "cms": 6e-4, "rms": 2.0}
    box = Box(VOLUME, ql)
    drivers = vented(box) | {"other": PassiveRadiator(Z, **cone, back_volume=box)}
    speaker = speak(in_baffle(radius), BAND[::3], drivers)
    ts, qt, alpha, passband = small(BAND[::3])
    area = np.pi * radius**2
    mass = acoustic_mass(cone["mmd"], radius) * area**2
    omega = 1 / np.sqrt(mass * cone["cms"])
    delta = cone["cms"] * area**2 * RHO * C**2 / VOLUME
    tp = -2j * np.pi * BAND[::3] / omega
    radiator = tp**2 + tp * cone["rms"] / (omega * mass) + 1
    driver = ts**2 + ts / qt + 1
    box_admittance = 1 + np.sqrt(1 + delta) / (ql * tp) + delta / radiator  # Over that of its air alone.
    assert decibels_off(speaker.response(), passband * ts**2 / (driver * box_admittance + alpha)) < 0.3
    assert speaker.tunings()["other"] == pytest.approx(omega * np.sqrt(1 + delta) / (2 * np.pi), rel=1e-3)


def test_a_leak_leaves_the_treble_alone():
    problem = bnm.Helmholtz(shape("disc", CONE, CONE / 2, 2), 100, half_space=bnm.HalfSpace("z"))
    leaky = speak(problem, [60, 2000], {"disc": bnm.Driver(Z, **MOTOR, back_volume=Box(VOLUME, 3))})
    sealed = leaky.with_drivers({"disc": bnm.Driver(Z, **MOTOR, back_volume=VOLUME)})
    bass, treble = abs(leaky.response() / sealed.response())
    assert bass < 0.95 and treble == pytest.approx(1, abs=1e-3)


def test_a_long_port_has_a_pipe_resonance(with_port):
    length = 1.3
    speaker = with_port.with_drivers(vented(Box(VOLUME, math.inf), length))
    over_cone = abs(speaker.velocity("other") / speaker.velocity("cone")) * BAND**2
    assert BAND[15 + over_cone[15:].argmax()] == pytest.approx(C / 2 / (length + 1.43 * VENT), rel=0.04)


def test_the_loads_are_those_of_two_pistons(near_pair):
    k = 2 * np.pi * near_pair.frequencies / C
    x = 2 * k * CONE
    area = np.pi * CONE**2
    loads = near_pair.acoustic_loads() / (RHO * C * area)
    assert loads[:, 0, 0] == pytest.approx(1 - 2 * (special.j1(x) + 1j * special.struve(1, x)) / x, rel=5e-3)
    assert loads[:, 0, 1].real == pytest.approx(x**2 / 8 * np.sinc(k * 0.14 / np.pi), rel=0.02)
    assert loads[:, 0, 1] == pytest.approx(loads[:, 1, 0], rel=1e-3)
    assert near_pair.areas["cone"] == pytest.approx(area, rel=1e-3)


def test_two_drivers_in_one_box_each_have_half_of_it(near_pair):
    shared = bnm.Driver(Z, **MOTOR, back_volume=Box(VOLUME, math.inf))
    together = near_pair.with_drivers({"cone": shared, "other": shared})
    apart = near_pair.with_drivers(dict.fromkeys(near_pair.drivers, replace(shared, back_volume=VOLUME / 2)))
    assert together.response() == pytest.approx(apart.response(), rel=1e-4)
    pushed = together.velocity("other", {"cone": 1})[0] / together.velocity("cone", {"cone": 1})[0]
    assert pushed.real < -0.3 and abs(apart.velocity("other", {"cone": 1})[0]) < 1e-3


@pytest.mark.long
def test_mirror_images_share_a_box_and_an_axis_may_point_into_it():
    mesh = in_baffle(VENT, 0.1).mesh.moved((0.1, 0, 0))
    half = bnm.Helmholtz(mesh, 100, symmetry="x", half_space=bnm.HalfSpace("z"))
    box = Box(2 * VOLUME)
    part = speak(half, BAND[::10], vented(box))
    image = bnm.Mesh(mesh.points * [-1, 1, 1], mesh.cells, mesh.patches)
    count = len(mesh.cells)
    patches = mesh.patches | {name.upper(): cells + count for name, cells in mesh.patches.items()}
    both = bnm.Mesh(
        np.vstack([mesh.points, image.points]),
        np.vstack([mesh.cells, mesh.cells + len(mesh.points)]),
        patches,
    )
    drivers = vented(box) | {
        "CONE": bnm.Driver(DOWN, **MOTOR, back_volume=box),
        "OTHER": Port(DOWN, 0.12, box),
    }
    whole = speak(replace(half, mesh=both, symmetry=""), BAND[::10], drivers)
    assert whole.response({"cone": 1, "CONE": -1}) == pytest.approx(part.response(), rel=2e-3)


@settings(max_examples=20)
@given(st.floats(0.003, 0.1), st.floats(0.01, 1), st.floats(2, 50), st.booleans())
def test_the_amplifier_pays_for_the_sound_and_the_parts_add_up(with_port, volume, length, ql, flanged):
    speaker = with_port.with_drivers(vented(Box(volume, ql), length, flanged=flanged))
    current = 2.83 * np.sqrt(2) / speaker.electrical_impedance("cone")
    into_air = 2.83 * np.sqrt(2) * current.real - MOTOR["re"] * abs(current) ** 2
    into_air -= MOTOR["rms"] * abs(speaker.velocity("cone")) ** 2
    assert (into_air / 2 > 0.999 * speaker.radiated_power()).all()
    point = [0.3, 0.2, 1]
    assert sum(speaker.contributions(point).values()) == pytest.approx(speaker.pressure(point))


def test_a_scan_that_varies_with_place_and_frequency():
    def scan(points, normals, frequency):
        return np.cos(frequency / 100 * np.hypot(points[:, 0], points[:, 1]))

    problem = bnm.Helmholtz(shape("disc", 0.05, 0.025, 2), 1, half_space=bnm.HalfSpace("z"))
    f = np.array([1000, 4000])
    x = f / 100 * 0.05
    flow = 2 * np.pi * 0.05**2 * (np.cos(x) + x * np.sin(x) - 1) / x**2
    speaker = speak(problem, f, {"disc": bnm.Velocity(scan)})
    assert speaker.response() == pytest.approx(-1j * f * RHO * flow, rel=5e-3)


@pytest.mark.long
def test_other_values_need_no_solve(tmp_path, monkeypatch):
    problem = in_baffle(VENT)
    first = speak(problem, BAND[:2], vented(Box(VOLUME)), out=tmp_path)
    monkeypatch.setattr(Job, "at", lambda *_, **__: pytest.fail("It solved again."))
    others = vented(Box(0.03, 10), 0.2, area=3e-3)
    resumed = speak(problem, BAND[:2], others, out=tmp_path)
    changed = pickle.loads(pickle.dumps(first)).with_drivers(others)
    assert resumed.response() == pytest.approx(changed.response())
    assert decibels_off(resumed.response(), first.response()) > 1


@pytest.mark.long
def test_a_stated_area_tunes_as_a_patch_of_that_area_does(with_port):
    wider = speak(in_baffle(0.03), BAND[::6], vented(Box(VOLUME)))
    stated = with_port.with_drivers(vented(Box(VOLUME), area=np.pi * 0.03**2))
    assert stated.air_speed("other")[::6] == pytest.approx(wider.air_speed("other"), rel=5e-3)


@pytest.mark.long
def test_a_rear_port_has_no_say_in_the_aim_and_no_files(tmp_path):
    wall = [(0.06, 0), (0.1, -0.2), (0.02, -0.2)]
    mesh = revolved(0.1, 2, cone=[(0, 0), (0.06, 0)], wall=wall, other=[(0.02, -0.2), (0, -0.2)])
    box = Box(0.005)
    speaker = speak(quarter(mesh), [50], vented(box) | {"other": Port(DOWN, 0.1, box)})
    assert speaker.origin == pytest.approx(np.zeros(3)) and speaker.axis == pytest.approx(Z)
    assert not [path for path in speaker.save_frd(tmp_path, step=90) if "other" in path.name]


def test_the_group_delay_is_that_of_the_filter(with_port):
    added = with_port.group_delay({"cone": np.exp(2j * np.pi * BAND * 3e-3)}) - with_port.group_delay()
    assert added == pytest.approx(3e-3, rel=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda _: Box(20), "in litres"),
        (lambda _: Box(0.02, 0), "leakage_q"),
        (lambda _: Port(Z, 120, Box(0.02)), "in mm"),
        (lambda _: Port(Z, 0.12), "needs the box"),
        (lambda _: Port(Z, 0.12, 0.02), "make a Box"),
        (lambda _: PassiveRadiator(Z, mmd=80, cms=1e-3, rms=1), "passive radiator's mmd.*in g"),
        (lambda speaker: speaker.with_drivers({"other": Port(Z, 0.1, Box(VOLUME))}), "very same Box"),
        (lambda speaker: speaker.with_drivers({"cone": speaker.drivers["other"]}), "only passive"),
        (lambda speaker: speaker.with_drivers({"cone": bnm.Piston((0, 1, 1))}), "another way"),
        (lambda speaker: speaker.with_drivers(vented(Box(VOLUME), area=0.02)), "the tube's mouth"),
        (lambda speaker: speaker.response({"other": 1}), "only the air moves"),
        (lambda speaker: speaker.air_speed("cone"), "no Port"),
        (lambda speaker: replace(in_baffle(VENT), boundary=speaker.drivers["other"]), "in the drivers of"),
    ],
)
def test_refusals(with_port, make, message):
    with pytest.raises(bnm.BnmError, match=message):
        make(with_port)


def test_a_radiators_data_sheet_gives_its_resonance():
    sheet = PassiveRadiator.from_datasheet(Z, fs=25, qms=5, vas=0.03, sd=np.pi * 0.08**2, added_mass=0.02)
    mass = sheet.mmd - 0.02 + 8 / 3 * RHO * 0.08**3
    assert 1 / np.sqrt(mass * sheet.cms) == pytest.approx(50 * np.pi)
    assert 50 * np.pi * mass / sheet.rms == pytest.approx(5)
