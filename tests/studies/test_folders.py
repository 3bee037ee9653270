"""A folder has one writer, and no file in it passes for another sweep's."""

import os
import pickle
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from release import jobs

import bnm_bempp as bnm
from bnm_bempp.storage.run_folder import sole_writer
from bnm_bempp.studies.jobs import Job
from bnm_bempp.studies.results import StoredResults, load_run

HERE = Path(__file__).parent
CORNERS = 0.1 * np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [-1, 0, 0], [0, -1, 0], [0, 0, -1]])
WAVE = bnm.PlaneWave((0, 0, 1))
FACES = [[0, 1, 2], [1, 3, 2], [3, 4, 2], [4, 0, 2], [1, 0, 5], [3, 1, 5], [4, 3, 5], [0, 4, 5]]


def swept(out, boundary=None, frequencies=(100, 200), accuracy=None, **more):
    problem = bnm.Helmholtz(bnm.Mesh(CORNERS, FACES), 1, boundary=boundary or bnm.Velocity(1))
    return bnm.sweep(problem, frequencies, out=out, progress=False, accuracy=accuracy, **more)


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_second_call_is_refused_while_the_first_writes(tmp_path, monkeypatch, overwrite):
    put, refused = StoredResults.put, []

    def intruding(*arguments):
        with pytest.raises(bnm.BnmError, match="Another run is writing") as caught:
            swept(tmp_path, overwrite=overwrite)
        refused.append(caught)
        put(*arguments)

    monkeypatch.setattr(StoredResults, "put", intruding)
    assert all(swept(tmp_path)) and len(refused) == 2


def test_an_interrupted_sweep_frees_its_folder(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(Job, "at", interrupt)
        swept(tmp_path)
    assert all(swept(tmp_path))


def test_a_folder_in_use_or_read_only_is_read_and_not_changed(tmp_path, monkeypatch):
    expected = swept(tmp_path)[1].surface
    (tmp_path / "solutions" / ".unfinished-0.npz").write_bytes(b"being written")

    def check(cause):
        before = files_in(tmp_path)
        for found in (swept(tmp_path), load_run(tmp_path)):
            assert np.array_equal(found[1].surface, expected)
        with pytest.raises(bnm.BnmError, match=cause):
            swept(tmp_path, frequencies=[100, 300])
        assert files_in(tmp_path) == before

    with sole_writer(tmp_path):
        check("Another run")
    monkeypatch.setattr(os, "access", lambda *_: False)  # Permissions would not stop root.
    check("Cannot write in the folder")


@pytest.mark.parametrize("speeds", [None, [1, 3]])
def test_a_sweep_does_not_read_what_overwrote_it(tmp_path, speeds):
    first = swept(tmp_path, bnm.Velocity(bnm.Table([0, 500], [1, 2])))
    copy, run = pickle.loads(pickle.dumps(first)), load_run(tmp_path)
    assert np.array_equal(copy[0].surface, first[0].surface)
    swept(tmp_path, speeds and bnm.Velocity(bnm.Table([0, 500], speeds)), [100], overwrite=True)
    for old in (first, first[:1], copy, run):
        with pytest.raises(bnm.BnmError, match="was overwritten"):
            old[0]
    with pytest.raises(bnm.BnmError, match="is gone"):
        first[1]


def test_a_released_folder_is_not_read_once_it_is_another_sweeps(tmp_path):
    folder = shutil.copytree(jobs.SAVED / "mixed", tmp_path / "run")
    first = jobs.mixed_sweep(jobs.STARTED, folder)
    assert first[0].frequency == 300
    shutil.copytree(jobs.SAVED / "fluid_and_screen", folder, dirs_exist_ok=True)
    with pytest.raises(bnm.BnmError, match="belongs to another sweep"):
        first[0]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("other/solutions/300Hz.npz", "belongs to another sweep"),
        (jobs.SAVED / "mixed/solutions/300Hz.npz", "belongs to another sweep"),
        ("run/solutions/100Hz.npz", "holds the result at 100 Hz"),
    ],
)
def test_a_file_that_was_copied_in_is_refused(tmp_path, source, message):
    swept(tmp_path / "run")
    swept(tmp_path / "other", bnm.Velocity(2), [300])
    shutil.copy(tmp_path / source, tmp_path / "run/solutions/300Hz.npz")
    with pytest.raises(bnm.BnmError, match=f"{message}.*Delete that file"):
        swept(tmp_path / "run", frequencies=[100, 300])
    with pytest.raises(bnm.BnmError, match=message):
        load_run(tmp_path / "run")[2]


def test_a_source_that_moved_is_noticed_in_map_coordinates(tmp_path):
    origin = np.array([5e6, 0, 0])
    mesh = bnm.Mesh(100 * CORNERS + origin, FACES)

    def sweep_with_source_at(x):
        problem = bnm.Helmholtz(mesh, 1, incident=bnm.PointSource(origin + (x, 0, 0)))
        return bnm.sweep(problem, [1], out=tmp_path, progress=False, accuracy=None)

    assert sweep_with_source_at(30)[0].converged and sweep_with_source_at(30)[0].converged
    with pytest.raises(bnm.BnmError, match="differs in its coordinates"):
        sweep_with_source_at(30.2)


def test_one_ears_file_does_not_pass_for_the_others(tmp_path):
    head = bnm.Helmholtz(bnm.Mesh(CORNERS, FACES), 1)
    ears = [(0.03, 0.04, 0.03), (0.03, -0.04, 0.03)]
    bnm.hrtf((head, head), [100], [(1, 1, 0)], ears, out=tmp_path, progress=False, accuracy=None)
    shutil.copy(tmp_path / "left/responses/100Hz.npz", tmp_path / "right/responses")
    with pytest.raises(bnm.BnmError, match="belongs to another sweep"):
        bnm.hrtf((head, head), [100], [(1, 1, 0)], ears, out=tmp_path, accuracy=None)


def test_a_folder_of_version_2_resumes_as_meshed(tmp_path):
    """These files are never made again."""
    folder = shutil.copytree(HERE / "saved_version_2", tmp_path / "run")
    before, resumed = files_in(folder), swept(folder, accuracy=2e-2)
    assert before.items() < files_in(folder).items()
    assert np.array_equal(resumed[1].surface, swept(None)[1].surface)
    np.testing.assert_allclose(resumed[0].surface, swept(None)[0].surface, rtol=3e-2)


def test_the_accuracy_and_the_true_shape_belong_to_a_folder(tmp_path):
    def sweep(smooth, **options):
        mesh = bnm.load_mesh(bnm.shapes.circle(0.1), smooth=smooth)
        problem = bnm.Helmholtz(mesh, 1, boundary=bnm.Velocity(1))
        return bnm.sweep(problem, [100], out=tmp_path, progress=False, **options)

    assert sweep(True)[0].converged
    with pytest.raises(bnm.BnmError, match="differs in its true shape"):
        sweep(False)
    with pytest.raises(bnm.BnmError, match="differs in its options"):
        sweep(True, accuracy=None)


def porous_sweep(out, frequencies=(200,)):
    """With the default accuracy, which a folder that is begun anew gets."""
    boundary = bnm.Porous(1e4, 0.05)
    mesh = bnm.Mesh(CORNERS, FACES, smooth=False)
    problem = bnm.Helmholtz(mesh, 1, boundary=boundary, incident=WAVE, density=5)
    return bnm.sweep(problem, frequencies, out=out, progress=False)


def delayed_sweep(out, frequencies=(200,)):
    rows = np.arange(50, 400, 100)
    return swept(out, bnm.Velocity(bnm.Table(rows, np.exp(2j * np.pi * rows * 3e-3))), frequencies)


def sealed_sweep(out, frequencies=(200,)):
    problem = bnm.Helmholtz(bnm.Mesh(CORNERS, FACES), 1, boundary=bnm.Screen(bnm.Rigid()), incident=WAVE)
    return bnm.sweep(problem, frequencies, out=out, progress=False, accuracy=None)


@pytest.mark.parametrize(
    ("name", "job"), [("porous", porous_sweep), ("delayed", delayed_sweep), ("sealed", sealed_sweep)]
)
def test_what_a_release_solved_wrongly_is_set_aside_and_solved_again(tmp_path, name, job):
    """Release f1336de saved these jobs at 200 and 300 Hz."""
    folder = shutil.copytree(HERE / "saved_wrongly" / name, tmp_path / "run")
    assert np.array_equal(job(folder)[0].surface, job(None)[0].surface) and len(load_run(folder)) == 1
    assert len(load_run(folder / "earlier")) == 2
    before = files_in(folder)
    assert job(folder)[0].converged and files_in(folder) == before


@pytest.mark.long
def test_two_processes_killed_at_random_lose_and_mix_nothing(tmp_path):
    script = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "killed_runs.py"))
    assert len(list(script["run_rounds"](tmp_path, rounds=1, seed=0))) == 1
