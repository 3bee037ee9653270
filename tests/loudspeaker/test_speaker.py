"""Mixes, bands, saved folders, workers, and what is refused."""

import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cabinets import WOOFER, Z, quarter, speak, two_way
from distributed import Client
from hypothesis import given
from hypothesis import strategies as st
from support import directions, relative, shape

import bnm_bempp as bnm
from bnm_bempp.studies.jobs import Job
from bnm_bempp.studies.loudspeaker.speaker import joined

PROBLEM, BAND, POINTS = quarter(two_way(0.05)), np.geomspace(40, 1500, 40), 1.5 * directions(6)
DRIVERS = {"top": bnm.Driver(Z, **WOOFER, back_volume=0.003), "bottom": bnm.Velocity(0.05)}
SAVED = Path(__file__).parent / "saved"


@pytest.fixture(scope="module")
def speaker():
    return speak(PROBLEM, BAND, DRIVERS)


@pytest.fixture
def no_solves(monkeypatch):
    return lambda: monkeypatch.setattr(Job, "at", lambda *_, **__: pytest.fail("It solved again."))


def test_interpolated_frequencies_hold_the_tolerance(speaker):
    rows = np.flatnonzero(speaker.interpolated)[::8]
    single = speak(PROBLEM, BAND[rows], DRIVERS, tol=1e-3, interpolate=False)
    assert len(rows) > 2 and speaker.converged.all() and (speaker.error_estimate < 1e-2).all()
    assert speaker.pressure(POINTS)[rows] == pytest.approx(single.pressure(POINTS), rel=1e-2)
    assert speaker.electrical_impedance("top")[rows] == pytest.approx(
        single.electrical_impedance("top"), 1e-2
    )


@given(st.complex_numbers(max_magnitude=10), st.complex_numbers(max_magnitude=10))
def test_a_mix_is_linear(speaker, a, b):
    top, bottom = (speaker.pressure(POINTS, {name: 1}) for name in DRIVERS)
    ramp = bnm.Table([0, 2000], [0, b])
    mixed = speaker.pressure(POINTS, {"top": np.full(len(BAND), a), "bottom": ramp})
    assert mixed == pytest.approx(a * top + b * BAND[:, None] / 2000 * bottom)
    assert speaker.pressure(POINTS) == pytest.approx(top + bottom)


def test_prescribed_motions_are_those_of_a_solve():
    motions = {
        "top": bnm.Piston(Z, bnm.Table([0, 800], [0, 2j])),
        "bottom": bnm.Velocity(lambda x, n: x[:, 0]),
    }
    plain = bnm.solve(replace(PROBLEM, frequency=400, boundary=motions), accuracy=None)
    speaker = speak(replace(PROBLEM, boundary=motions), [400], motions)
    assert relative(speaker.pressure(POINTS)[0], plain.field(POINTS)) < 1e-2
    assert speaker.velocity("top") == pytest.approx(1j)


def test_patches_move_as_one():
    both = speak(PROBLEM, [400], {("top", "bottom"): bnm.Piston(Z, 2.0)})
    plain = bnm.solve(
        replace(PROBLEM, frequency=400, boundary=dict.fromkeys(DRIVERS, bnm.Piston(Z, 2.0))), accuracy=None
    )
    for name in (("top", "bottom"), "top+bottom", "bottom"):
        assert relative(both.pressure(POINTS, {name: 1})[0], plain.field(POINTS)) < 1e-2
    assert both.solution(400).mesh is PROBLEM.mesh


def test_coarse_frequencies_are_marked_and_hopeless_ones_left_out():
    prism = bnm.Mesh(PROBLEM.mesh.points, PROBLEM.mesh.cells, PROBLEM.mesh.patches, smooth=False)
    with pytest.warns(bnm.BnmWarning, match="1 of 3 frequencies failed"):
        speaker = speak(quarter(prism), [3500, 500, 30000], DRIVERS)
    assert speaker.frequencies.tolist() == [500, 3500] and speaker.resolved.tolist() == [True, False]
    assert list(speaker.failures) == [30000]


def test_bands_on_two_meshes_join(speaker):
    fine = speak(quarter(two_way(0.03)), [2000, 42], DRIVERS)
    both = pickle.loads(pickle.dumps(joined([speaker, fine])))
    assert both.pressure(POINTS)[[1, -1]] == pytest.approx(fine.pressure(POINTS))
    assert both.electrical_impedance("top")[2:-1] == pytest.approx(speaker.electrical_impedance("top")[1:])
    assert len(both.solution(2100).mesh.cells) > len(both.solution(40).mesh.cells)


def test_a_folder_resumes_and_serves_other_circuits(speaker, tmp_path, no_solves):
    speak(PROBLEM, BAND[:1], DRIVERS, out=tmp_path)
    first = speak(PROBLEM, BAND[:2], DRIVERS, out=tmp_path)
    assert first.pressure(POINTS) == pytest.approx(speaker.pressure(POINTS)[:2], rel=1e-2)
    no_solves()
    other = speak(PROBLEM, BAND[:2], {"top": bnm.Piston(Z, 3.0), "bottom": bnm.Velocity(1.0)}, out=tmp_path)
    per_velocity = [s.pressure(POINTS, {"top": 1 / s.velocity("top", {"top": 1})}) for s in (first, other)]
    assert per_velocity[0] == pytest.approx(per_velocity[1])
    for changed in ({"top": DRIVERS["top"]}, dict(reversed(DRIVERS.items()))):
        with pytest.raises(bnm.BnmError, match="differs in its"):
            speak(PROBLEM, BAND[:2], changed, out=tmp_path)


def test_the_saved_folder_opens(speaker, tmp_path, no_solves):
    no_solves()
    folder = shutil.copytree(SAVED, tmp_path / "run")
    with pytest.warns(bnm.BnmWarning, match="the mesh's own error"):  # Saved warnings are given again.
        saved = bnm.loudspeaker(PROBLEM, [40, 1500], DRIVERS, out=folder, progress=False)
    assert saved.mesh_error == pytest.approx(speaker.mesh_error[[0, -1]], rel=0.1)
    assert saved.pressure(POINTS) == pytest.approx(speaker.pressure(POINTS)[[0, -1]], rel=1e-2)
    solution = saved.solution(40)
    assert solution.converged and solution.error_estimate < 1e-2
    errors = solution.field_error(POINTS) / abs(saved.pressure(POINTS)[0])
    assert errors == pytest.approx(1.5 * saved.total_error[0], rel=0.1)  # The mesh's error counts 1.5 times.


def test_workers_give_the_same(speaker):
    with (
        ThreadPoolExecutor(2) as threads,
        Client(processes=False, n_workers=1, dashboard_address=None) as dask,
    ):
        for executor in (threads, dask):
            remote = speak(PROBLEM, BAND[::20], DRIVERS, executor=executor)
            assert remote.pressure(POINTS) == pytest.approx(speaker.pressure(POINTS)[::20], rel=1e-2)


@pytest.mark.parametrize(
    ("drive", "message"),
    [
        ({"wall": 1}, "no driver 'wall'; the loudspeaker has 'top', 'bottom'"),
        ({"top": [1, 2]}, "has 40 frequencies"),
        ({"top": np.nan}, "finite"),
        ({"top": np.full(40, np.inf)}, "not finite at 40 Hz"),
        ({"top": bnm.Table([100, 2000], [1, 1])}, "gain of 'top'.*outside the table"),
        ([1, 1], "give a gain for each"),
    ],
)
def test_bad_drives(speaker, drive, message):
    with pytest.raises(bnm.BnmError, match=message):
        speaker.pressure(POINTS, drive)


@pytest.mark.parametrize(
    ("changes", "drivers", "message"),
    [
        ({}, {}, "one for each patch"),
        ({}, {"woofer": DRIVERS["top"]}, "no patch 'woofer'"),
        ({}, {"top": bnm.Rigid()}, "give a Driver, a Piston or a Velocity"),
        ({}, {"top": bnm.Piston(Z), ("top", "wall"): bnm.Piston(Z)}, "share faces"),
        ({}, {"top": bnm.Driver((1, 0, 1), **WOOFER)}, "x=0 cuts"),
        ({}, {"top": bnm.Piston(Z, bnm.Table([1, 2], [1, 1]))}, "outside the table"),
        ({"incident": bnm.PlaneWave(Z)}, DRIVERS, "leave incident out"),
        ({"boundary": {"wall": bnm.Velocity(1)}}, DRIVERS, "drives the patch 'wall'"),
        ({"boundary": {"top": DRIVERS["top"]}}, DRIVERS, "in the drivers of bnm.loudspeaker"),
        ({"mesh": shape("disc"), "symmetry": "z"}, {"disc": bnm.Piston((1, 0, 0))}, "moves no air"),
    ],
)
def test_refusals_come_before_any_solve(changes, drivers, message, no_solves):
    no_solves()
    with pytest.raises(bnm.BnmError, match=message):
        speak(replace(PROBLEM, **changes), [100], drivers)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mmd": 12}, "if it is in g,"),
        ({"mmd": 1.5}, "far more than cones weigh"),
        ({"le": 0.5}, "in mH"),
        ({"le": 0.02, "mmd": 3e-4, "cms": 1e-4}, "in mH"),
        ({"cms": 0.8}, "in mm/N"),
        ({"back_volume": 10}, "in litres"),
        ({"re": 5600}, "drivers have 0.02 to 2000"),
        ({"bl": 6500}, "bl is 6500"),
        ({"sd": 130}, "in cm"),
        ({"sd": 0.02}, r"its patch has 0.00785 m\^2"),
    ],
)
def test_values_that_no_driver_has_are_refused(changes, message, no_solves):
    no_solves()
    with pytest.raises(bnm.BnmError, match=message):
        speak(PROBLEM, [100], {"top": bnm.Driver(Z, **WOOFER | changes)})


@pytest.mark.parametrize("changes", [{"vas": 20}, {"vas": 0.9, "sd": 0.003}, {"fs": 0.045}, {"qes": 400}])
def test_a_data_sheet_in_other_units_is_refused(changes):
    sheet = {"fs": 45, "qms": 4, "qes": 0.4, "vas": 0.02, "sd": 0.013, "re": 6}
    with pytest.raises(bnm.BnmError, match=next(iter(changes))):
        bnm.Driver.from_datasheet(Z, **sheet | changes)


def test_a_cone_with_two_faces_has_no_back_volume():
    with pytest.raises(bnm.BnmError, match="loaded twice"):
        speak(bnm.Helmholtz(shape("disc", 0.05, 0.03), 100), [100], {"disc": bnm.Screen(DRIVERS["top"])})


@pytest.mark.parametrize(
    ("name", "reference", "message"),
    [("a.frd", None, "values in Pa"), ("a.frd", 1, "amplifies by 85 dB"), ("a.zma", None, "values in ohm")],
)
def test_a_measurement_is_no_filter(speaker, tmp_path, name, reference, message):
    (tmp_path / name).write_text("10 85 0\n2000 85 0\n")
    with pytest.raises(bnm.BnmError, match=message):
        speaker.pressure(POINTS, {"top": bnm.load_table(tmp_path / name, reference=reference)})


def test_levels_in_water_are_re_one_micropascal(tmp_path):
    disc = shape("disc", 0.05, 0.03)
    problem = bnm.Helmholtz(disc, 100, half_space=bnm.HalfSpace("z"), sound_speed=1480, density=1000)
    speaker = speak(problem, [500], {"disc": bnm.Piston(Z, 1e-3)})
    pressure = speaker.far_field(Z)[0, 0]
    level = 20 * np.log10(abs(pressure) / 2**0.5 / 1e-6)
    for found in (speaker.sensitivity(), speaker.polar(angles=0).levels[0], speaker.spinorama().on_axis):
        assert found == pytest.approx(level, abs=0.02)
    speaker.save_frd(tmp_path, step=90)
    assert "dB re 1 uPa" in (path := tmp_path / "hor" / "disc 0.frd").read_text()
    assert np.loadtxt(path, comments="*")[1] == pytest.approx(level)
    assert abs(bnm.load_table(path).values[0]) == pytest.approx(abs(pressure))


def test_impossible_values_are_refused(speaker):
    with pytest.raises(bnm.BnmError, match="driver's re is -1"):
        bnm.Driver(Z, **WOOFER | {"re": -1})
    with pytest.raises(bnm.BnmError, match="air's load alone"):
        bnm.Driver.from_datasheet(Z, fs=400, qms=4, qes=0.4, vas=0.5, sd=0.013, re=6)
    with pytest.raises(bnm.BnmError, match="has no coil"):
        speaker.electrical_impedance("bottom")
