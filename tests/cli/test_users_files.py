"""A command deletes or replaces only what it wrote and nobody has changed since."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from release import jobs

import bnm_bempp as bnm
from bnm_bempp._base import files
from bnm_bempp.cli.main import main
from bnm_bempp.mesh.formats.write import write_mesh

SINGLE = "solve ball.msh --velocity cone=1 --as-meshed --no-picture --quiet --out run --frequency 100"
SWEEP = f"{SINGLE},200"
SPEAKER = "speaker ball.msh drivers.toml --as-meshed --quiet --out run"
DRIVERS = 'band = [100, 200]\nper_octave = 1\naxis = "z"\n[drivers.cone]\nvelocity = 0.01\n'
MINE = b"a measurement of my own\n"


def write_ball(cone=(0, 1, 2, 3)):
    write_mesh(bnm.Mesh(*jobs.ball(), {"cone": list(cone)}), Path("ball.msh"))


def files_in(folder="run"):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def write_mine(name):
    path = Path("run", name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(MINE)
    return path


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Gives the status, and the errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("bnm_bempp.viewing.html.report.write_report", lambda *_, **__: [])
    write_ball()
    Path("drivers.toml").write_text(DRIVERS)

    def run(line):
        with pytest.raises(SystemExit) as ended:
            main(line.split())
        return ended.value.code, capsys.readouterr().err

    return run


@pytest.mark.parametrize("line", [SINGLE, SWEEP, SPEAKER])
def test_any_changed_file_is_named_and_stays(command, line):
    assert command(line)[0] == 0
    written = files_in()
    one_of_each_kind = {
        (path.parent, path.suffix, path.stem[-1].isalpha() and path.stem): path for path in written
    }
    for path in one_of_each_kind.values():
        path.write_bytes(MINE)
        status, said = command(f"{line} --overwrite")
        assert status == 2 and path.name in said
        assert files_in() == written | {path: MINE}
        path.write_bytes(written[path])


@pytest.mark.parametrize("first", [SINGLE, SWEEP, SPEAKER])
@pytest.mark.parametrize("second", [SINGLE, SWEEP, SPEAKER])
def test_overwriting_leaves_the_new_run_and_the_users_files(command, first, second):
    names = ["field.csv", "picture.png", "hrtf.sofa", "surfaces/7Hz.vtu", "frd/mine.zma", "bands/0Hz/notes"]
    mine = {write_mine(name): MINE for name in names}
    assert command(first)[0] == command(f"{second} --overwrite")[0] == 0
    assert command(second.replace("run", "new"))[0] == 0
    assert files_in().items() >= mine.items()
    assert files_in().keys() - mine.keys() == {Path("run", *path.parts[1:]) for path in files_in("new")}


def test_a_file_of_the_users_is_no_manifest(command):
    Path("run").mkdir()
    for name in ("sweep.json", "speaker.json"):
        Path("run", name).write_text("{ // My settings.\n}")
    mine = files_in()
    assert command(SINGLE)[0] == 0
    assert command(f"{SWEEP} --overwrite")[0] == command(f"{SPEAKER} --overwrite")[0] == 2
    assert files_in().items() > mine.items()


def test_a_changed_table_that_is_no_longer_written_stays(command):
    Path("mics.csv").write_text("1,0,0\n")
    assert command(f"{SWEEP} --points mics.csv")[0] == 0
    edited = Path("run/field.csv").read_text() + "# Checked.\n"
    Path("run/field.csv").write_text(edited)
    assert command(f"{SWEEP} --resume")[0] == command(f"{SWEEP} --overwrite")[0] == 0
    assert Path("run/field.csv").read_text() == edited


def test_python_and_the_command_keep_the_same_rules(command):
    assert command(SWEEP)[0] == 0
    problem = bnm.Helmholtz(bnm.load_mesh("ball.msh"), 100, boundary=bnm.Velocity(1))
    mine = write_mine("far_field.csv")
    bnm.solve(problem, accuracy=None).save("run/solutions/50Hz.npz")
    with pytest.raises(bnm.BnmError, match="50Hz.npz.* is in the way"):
        bnm.sweep(problem, [300], out="run", overwrite=True, progress=False, accuracy=None)
    Path("run/solutions/50Hz.npz").rename("run/solution.npz")
    bnm.sweep(problem, [300], out="run", overwrite=True, progress=False, accuracy=None)
    assert {path.name for path in files_in()} == {mine.name, "solution.npz", "sweep.json", "300Hz.npz"}


@pytest.mark.parametrize("line", [SINGLE, SWEEP, SPEAKER])
def test_nothing_is_deleted_before_a_new_result_is_on_the_disk(command, monkeypatch, line):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    assert command(line)[0] == 0
    before = files_in()
    assert command(f"{line} --overwrite --memory 0.001")[0] == 2 and files_in() == before
    monkeypatch.setattr(files.os, "fsync", full_disk)
    assert "make room" in command(f"{line} --overwrite")[1] and files_in() == before


@pytest.mark.parametrize("line", [SWEEP, SPEAKER])
def test_a_driver_on_other_triangles_is_another_problem(command, line):
    assert command(line)[0] == 0
    before = files_in()
    write_ball(cone=(4, 5, 6, 7))
    status, said = command(line)
    assert status == 2 and "differs in its" in said and files_in() == before


def test_a_damaged_run_is_set_aside_by_overwriting(command):
    assert command(SWEEP)[0] == 0
    for name in ("sweep.json", "solutions/100Hz.npz"):
        os.truncate(f"run/{name}", 50)
    assert "is damaged" in command(SWEEP)[1] and command(f"{SWEEP} --overwrite")[0] == 0
    assert {path.name for path in files_in("run/earlier")} == {"sweep.json", "100Hz.npz", "200Hz.npz"}


def test_the_tables_of_a_release_without_checksums_are_set_aside(command):
    shutil.copytree(jobs.SAVED / "backscatter", "backscatter")
    shutil.copy(jobs.SAVED / "ball.obj", ".")
    with open("backscatter/backscatter.csv", "a") as file:
        file.write("# Checked.\n")
    edited = Path("backscatter/backscatter.csv").read_bytes()
    Path("backscatter/field.csv").write_bytes(MINE)
    assert jobs.command("backscatter", jobs.STARTED) == jobs.command("backscatter", jobs.STARTED) == 0
    assert Path("backscatter/earlier/backscatter.csv").read_bytes() == edited
    assert Path("backscatter/field.csv").read_bytes() == MINE and not Path("backscatter/earlier-2").exists()


def test_a_list_of_files_does_not_reach_outside_its_folder(command):
    assert command(SINGLE)[0] == 0
    shutil.copy("run/far_field.csv", "kept.csv")
    listed = json.loads(Path("run/bnm_files.json").read_text())
    listed["sha256"]["../kept.csv"] = listed["sha256"]["far_field.csv"]
    Path("run/bnm_files.json").write_text(json.dumps(listed))
    assert command(f"{SINGLE} --overwrite")[0] == 0 and Path("kept.csv").exists()


def test_a_loudspeakers_folder_of_version_3_resumes(command):
    """These files are never made again. The folder has one of the files that its list names."""
    shutil.copytree(Path(__file__).with_name("saved_speaker_version_3"), "run")
    bands = files_in("run/bands")
    assert command(SPEAKER)[0] == 0
    assert files_in("run/bands") == bands and not Path("run/earlier").exists()
    assert np.loadtxt("run/directivity.csv", delimiter=",", skiprows=1)[:, 0].tolist() == [100, 125, 200]
