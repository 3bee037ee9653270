"""A full disk, or a file that another program holds, gives a clear error and leaves no half file."""

import errno
import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import sofar
from release.jobs import SAVED

import bnm_bempp as bnm
from bnm_bempp._base import files
from bnm_bempp.cli.main import main
from bnm_bempp.export.surfaces import write_surface
from bnm_bempp.export.tables import TableRequest, export_solutions
from bnm_bempp.mesh.formats.write import write_mesh
from bnm_bempp.storage.run_folder import sole_writer
from bnm_bempp.storage.sofa import write_transfer_functions
from bnm_bempp.studies.jobs import Job

pytestmark = pytest.mark.filterwarnings("ignore:.*is written without")

POSITIONS, EARS = np.array([[1.0, 0, 0], [0, 2, 0]]), np.array([[0, 0.1, 0], [0, -0.1, 0]])
VALUES = np.arange(8).reshape(2, 2, 2) * (1 + 2j)
SOLVE = "solve ball.obj --unit m --plane-wave 0,0,1 --as-meshed --no-picture --quiet --out run --frequency"
SPEAKER = "speaker disc.brep drivers.toml --as-meshed --quiet --out run"
DRIVERS = """band = [500, 1000]
per_octave = 1
baffle = "z"
symmetry = "xy"
distance = "far"
unit = "m"
[drivers.cone]
faces = 1
velocity = "10 mm/s"
"""


def write_sofa(path):
    write_transfer_functions(path, POSITIONS, EARS, np.array([100.0, 200.0]), VALUES, "")


@contextmanager
def room_for(size):
    """A limit on the bytes of a file stands in for a full disk."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@contextmanager
def open_in_excel(name):
    """Windows then lets nobody remove or replace it."""

    def guarded(function):
        def call(*paths, **more):
            if Path(paths[-1]).absolute() == Path(name).absolute():
                raise PermissionError(errno.EACCES, "Access is denied")
            return function(*paths, **more)

        return call

    with pytest.MonkeyPatch.context() as patched:
        patched.setattr(os, "replace", guarded(os.replace))
        patched.setattr(Path, "unlink", guarded(Path.unlink))
        patched.setattr(files, "_PAUSES", (0,))
        yield


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Gives the status, and the errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("bnm_bempp.viewing.html.report.write_report", lambda *_, **__: [])
    shutil.copy(SAVED / "ball.obj", tmp_path)
    shutil.copy(SAVED.parents[1] / "cli" / "saved_speaker" / "disc.brep", tmp_path)
    Path("drivers.toml").write_text(DRIVERS)

    def run(line):
        with pytest.raises(SystemExit) as ended:
            main(line.split())
        return ended.value.code, capsys.readouterr().err

    return run


WRITERS = {
    "a.npz": lambda path, solution: solution.save(path, overwrite=True),
    "a.vtu": lambda path, solution: write_surface(path, solution, 1.0),
    "a.html": lambda path, solution: bnm.save_plot(solution.mesh, path, overwrite=True),
    "a.stl": lambda path, solution: write_mesh(solution.mesh, path),
    "a.sofa": lambda path, _: write_sofa(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_full_disk_keeps_the_earlier_file(tmp_path, name):
    path, solution = tmp_path / name, bnm.load_solution(SAVED / "fluid.npz")
    WRITERS[name](path, solution)
    before = path.read_bytes()
    with pytest.raises(bnm.BnmError, match=f"{name}.*make room"), room_for(len(before) - 100):
        WRITERS[name](path, solution)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_a_table_that_does_not_fit_is_named_and_absent(tmp_path):
    solution, directions = bnm.load_solution(SAVED / "fluid.npz"), np.tile([0.0, 0, 1], (2000, 1))
    export_solutions(tmp_path / "small", solution, TableRequest(directions[:1], None, 1.0))
    size = (tmp_path / "small" / "surface.vtu").stat().st_size
    with pytest.raises(bnm.BnmError, match="far_field.csv.*make room"), room_for(size):
        export_solutions(tmp_path / "run", solution, TableRequest(directions, None, 1.0))
    assert [path.name for path in (tmp_path / "run").iterdir()] == ["surface.vtu"]


@pytest.mark.parametrize(
    ("first", "second", "table", "saved"),
    [
        (f"{SOLVE} 100", f"{SOLVE} 200 --overwrite", "far_field.csv", "solution.npz"),
        (f"{SOLVE} 100,200", f"{SOLVE} 200,300 --resume", "far_field.csv", "solutions/300Hz.npz"),
        (f"{SOLVE} 100,200", f"{SOLVE} 200,300 --soft --overwrite", "far_field.csv", "solutions/300Hz.npz"),
        (SPEAKER, f"{SPEAKER} --tol 0.02 --overwrite", "spinorama.csv", "bands/0Hz/responses/1000Hz.npz"),
    ],
)
def test_a_table_open_in_excel_loses_no_solve(command, monkeypatch, first, second, table, saved):
    assert command(first)[0] == 0
    table, saved = Path("run", table), Path("run", saved)
    old_table, old_result = table.read_bytes(), saved.exists() and saved.read_bytes()
    with open_in_excel(table):
        status, said = command(second)
    assert status == 2 and all(words in said for words in (table.name, "close the program", "is saved"))
    assert table.read_bytes() == old_table and saved.read_bytes() != old_result
    assert not list(Path("run").rglob(".*")) and not Path("run/summary.json").exists()
    if "without --overwrite" in said:
        monkeypatch.setattr(Job, "at", lambda *_: pytest.fail("solved again"))
        second = second.removesuffix("--overwrite")
    assert command(second)[0] == 0


@pytest.mark.parametrize("line", [f"{SOLVE} 100,200".replace("--no-picture", ""), SPEAKER])
def test_a_picture_that_does_not_fit_is_an_error(command, monkeypatch, line):
    def too_large(_, path, *more, **others):
        with room_for(10):
            files.write_bytes(path.with_name("picture.png"), bytes(11))

    monkeypatch.setattr("bnm_bempp.viewing.html.report.write_report", too_large)
    monkeypatch.setattr("bnm_bempp.viewing.save_plot.save_picture", too_large)
    status, said = command(line)
    assert status == 2 and "picture.png" in said and "make room" in said and "is saved" in said


def test_impulse_responses_that_cannot_be_written_are_an_error(command):
    line = SOLVE.replace("--plane-wave 0,0,1", "--hrtf sphere:20 --left-ear 0,.1,0 --right-ear 0,-.1,0")
    with open_in_excel("run/hrir.sofa"):
        status, said = command(f"{line} 100,200")
    assert status == 2 and "close the program" in said and "hrir.sofa" in said


def test_a_sweep_warns_of_an_old_table_that_it_cannot_remove(command):
    assert command(f"{SOLVE} 100,200")[0] == 0
    problem = bnm.Helmholtz(bnm.load_mesh("ball.obj", "m"), 1, boundary=bnm.Velocity(1))
    with open_in_excel("run/far_field.csv"), pytest.warns(bnm.BnmWarning, match="far_field.csv.*delete it"):
        assert bnm.sweep(problem, [300], out="run", overwrite=True, progress=False, accuracy=None)[
            0
        ].converged


def test_a_file_that_is_held_for_a_moment_is_replaced(tmp_path, monkeypatch):
    replace = os.replace

    def held_once(*_):
        monkeypatch.setattr(os, "replace", replace)
        raise PermissionError

    monkeypatch.setattr(os, "replace", held_once)
    files.write_text(tmp_path / "a.csv", "new")
    assert (tmp_path / "a.csv").read_text() == "new"


@pytest.mark.parametrize("line", [f"{SOLVE} 100", f"{SOLVE} 100,200 --overwrite", SPEAKER])
def test_a_command_keeps_out_of_a_folder_in_use(command, line):
    with sole_writer(Path("run")):
        status, said = command(line)
    assert status == 2 and "Another run is writing in 'run'" in said and not Path("run").exists()


def test_a_band_of_another_loudspeaker_is_refused(command):
    assert command(SPEAKER)[0] == command(SPEAKER.replace("run", "other --tol 0.02"))[0] == 0
    shutil.copytree("other/bands", "run/bands", dirs_exist_ok=True)
    assert "belongs to another loudspeaker" in command(SPEAKER)[1]


def test_netcdf_never_sees_a_name_that_is_not_ascii(tmp_path, monkeypatch):
    dataset, path = netCDF4.Dataset, tmp_path / "Plön 頭" / "tête.1.sofa"

    def as_on_windows(name, *arguments, **more):
        if not str(name).isascii():
            raise PermissionError(errno.EACCES, "Permission denied")
        return dataset(name, *arguments, **more)

    monkeypatch.setattr(netCDF4, "Dataset", as_on_windows)
    monkeypatch.setattr(sofar.io, "Dataset", as_on_windows)
    write_sofa(path)
    np.testing.assert_allclose(bnm.load_points(path), POSITIONS, atol=1e-12)
    read = sofar.read_sofa(shutil.copy(path, tmp_path / "plain.sofa"))
    assert np.array_equal(read.Data_Real - 1j * read.Data_Imag, VALUES)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(bnm.BnmError, match="damaged"):
        bnm.load_points(path)
