"""Files for crossover programs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from point_radiator import COIL, SPEED, Points, monopole

import bnm_bempp as bnm
from bnm_bempp.operators.plane import Plane
from bnm_bempp.studies.directivity import crossover_files
from bnm_bempp.studies.directivity.crossover_files import file_stems

FREQUENCIES = np.linspace(200, 4000, 20)


def columns(path):
    return np.loadtxt(path, comments="*", delimiter="\t", encoding="ascii").T


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("distance", [None, 2.0])
def test_a_source_moved_away_has_a_falling_phase(tmp_path, distance):
    speaker = Points({"near": [((0, 0, 0), None)], "far": [((0, 0, -0.1), None)]}, FREQUENCIES)
    speaker.save_frd(tmp_path, distance=distance, step=90)
    hertz, level, phase = columns(tmp_path / "hor" / "near 0.frd")
    assert (hertz, level, phase) == (pytest.approx(FREQUENCIES), pytest.approx(90.9691), pytest.approx(0))
    for name, path in (("far 0.frd", 0.1), ("far 180.frd", -0.1)):
        phase = np.unwrap(columns(tmp_path / "ver" / name)[2], period=360)
        assert phase == pytest.approx(-360 * FREQUENCIES * path / SPEED, abs=1e-3)


def test_the_files_read_back_and_a_coil_has_a_positive_phase(tmp_path):
    speaker = monopole((0.02, 0.05, 0), frequencies=FREQUENCIES)
    assert set(speaker.save_frd(tmp_path, step=30)) == set(files_in(tmp_path))
    assert len(files_in(tmp_path)) == 25
    table = bnm.load_table(tmp_path / "ver" / "woofer -30.frd")
    assert table.values == pytest.approx(speaker.polar("vertical", -30).values[:, 0], rel=1e-5)
    reactance = 2 * np.pi * FREQUENCIES * COIL[1]
    assert columns(tmp_path / "woofer.zma")[2] == pytest.approx(
        np.degrees(np.arctan(reactance / COIL[0])), abs=1e-3
    )
    assert bnm.load_table(tmp_path / "woofer.zma").values == pytest.approx(COIL[0] - 1j * reactance, rel=1e-5)


def test_angles_behind_a_baffle_have_no_file_and_a_null_has_numbers(tmp_path):
    Points({"a": [((0, 0, 0), (0, 0, 1))]}, plane=Plane(2, 0.0, 1.0)).save_frd(tmp_path, step=90)
    assert {path.name for path in tmp_path.glob("hor/*")} == {"a -90.frd", "a 0.frd", "a 90.frd"}
    assert columns(tmp_path / "hor" / "a 90.frd")[1] == pytest.approx(-200)
    assert abs(bnm.load_table(tmp_path / "hor" / "a 90.frd").values[0]) < 1e-14
    assert "behind the plane z=0" in (tmp_path / "hor" / "a 0.frd").read_text()


def test_any_patch_name_stays_in_the_folder_and_in_its_comment(tmp_path):
    names = ["../up", "CON", "Mid", "mid", "bass 2", 3, "a\n100\t1\t2", "Töner", ".."]
    Points({name: [((0, 0, 0), None)] for name in names}).save_frd(tmp_path / "out", step=180)
    stems = {"up", "CON_", "Mid", "mid_", "bass 2_", "patch 3_", "a_100_1_2_", "Töner", "unnamed"}
    assert {path.name for path in tmp_path.glob("out/hor/* 0.frd")} == {f"{stem} 0.frd" for stem in stems}
    assert all(columns(path).shape == (3, 2) for path in files_in(tmp_path))


@given(st.lists(st.text() | st.integers() | st.text("aA1_ /"), unique=True, max_size=6))
def test_names_never_clash(names):
    stems = list(file_stems(names).values())
    assert len({stem.casefold() for stem in stems}) == len(names)
    assert all(stem.isprintable() and not set(stem) & set('<>:"/\\|?*.') for stem in stems)


def test_exports_never_mix(tmp_path):
    monopole().save_frd(tmp_path, step=60)
    (measured := tmp_path / "hor" / "measured 0.frd").write_text("100 90 0\n")
    before, other = files_in(tmp_path), Points({"tweeter": [((0, 0, 0), None)]})
    with pytest.raises(bnm.BnmError, match="overwrite=True"):
        other.save_frd(tmp_path, step=90)
    assert files_in(tmp_path) == before
    with pytest.warns(bnm.BnmWarning, match="1 FRD file from elsewhere"):
        written = other.save_frd(tmp_path, step=90, overwrite=True)
    assert set(files_in(tmp_path)) == {measured, *written}


def test_a_file_that_was_changed_or_measured_is_never_replaced(tmp_path):
    edited, *_ = monopole().save_frd(tmp_path, step=180)
    edited.write_text(edited.read_text().replace("90.9", "87.9"))
    before = files_in(tmp_path)
    with pytest.raises(bnm.BnmError, match="woofer 0.frd.* has been changed"):
        monopole().save_frd(tmp_path, step=180, overwrite=True)
    assert files_in(tmp_path) == before
    with pytest.warns(bnm.BnmWarning, match="from elsewhere"):
        Points({"tweeter": [((0, 0, 0), None)]}).save_frd(tmp_path, step=180, overwrite=True)
    assert edited.read_bytes() == before[edited]


@pytest.mark.parametrize("distance", [None, 2.0])
def test_rows_are_added_until_the_phase_can_be_unwrapped(tmp_path, distance):
    position = np.array([0, 0.6, 0])
    monopole(position, frequencies=1000 * 2 ** (np.arange(-12, 13) / 3)).save_frd(tmp_path, distance=distance)
    hertz, level, phase = columns(tmp_path / "ver" / "woofer -80.frd")
    direction = np.array([0, -np.sin(np.radians(80)), np.cos(np.radians(80))])
    path = -direction @ position if distance is None else np.linalg.norm(2 * direction - position) - 2
    assert np.unwrap(phase, period=360) == pytest.approx(-360 * hertz * path / SPEED, abs=1e-2)
    assert np.ptp(level) < 1e-4 and np.isin([62.5, 1000, 16_000], hertz).all()


def test_a_full_disk_leaves_the_earlier_export(tmp_path, monkeypatch):
    def full(path, text):
        raise OSError(28, "No space left on device")

    monopole().save_frd(tmp_path, step=180)
    before = files_in(tmp_path)
    monkeypatch.setattr(crossover_files, "write_text", full)
    with pytest.raises(bnm.BnmError, match="No space"):
        monopole().save_frd(tmp_path, overwrite=True)
    assert files_in(tmp_path) == before
