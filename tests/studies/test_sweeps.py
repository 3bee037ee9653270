import gc
import itertools
import multiprocessing
import os
import subprocess
import sys
import threading
import time
import weakref
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster

import bnm_bempp as bnm
from bnm_bempp.cli.main import main
from bnm_bempp.formulation import wetting
from bnm_bempp.mesh.formats.write import write_mesh
from bnm_bempp.studies.jobs import Job
from bnm_bempp.studies.results import MemoryResults, StoredResults, load_run

FREQUENCIES = [120.0, 40.0, 200.0, 80.0, 160.5, 60.0]
ONE_WORKER = {
    "n_workers": 1,
    "threads_per_worker": 1,
    "processes": False,
    "protocol": "tcp",
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
}


@pytest.fixture(scope="module")
def problem():
    boundary = {
        "xmax": bnm.Velocity(lambda x, n: 1 + x[:, 1]),
        "zmin": bnm.Impedance(bnm.Table([0, 300], [400, 900j])),
    }
    return bnm.Helmholtz(bnm.shapes.box(size=0.2), 1, boundary=boundary, sound_speed=210)


@pytest.fixture(scope="module")
def local(problem):
    return bnm.sweep(problem, FREQUENCIES, progress=False, accuracy=None)


def assert_same(found, expected):
    assert [solution.frequency for solution in found] == [solution.frequency for solution in expected]
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_array_equal(one.surface, other.surface)


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def on_new_mesh(problem):
    return replace(problem, mesh=bnm.Mesh(problem.mesh.points, problem.mesh.cells, problem.mesh.patches))


def test_each_frequency_is_its_own_solve_in_any_order(problem, local):
    assert local.frequencies == tuple(FREQUENCIES) and not local.failures and local[0].mesh is problem.mesh
    assert_same(
        local[2:4],
        [bnm.solve(replace(on_new_mesh(problem), frequency=f), accuracy=None) for f in FREQUENCIES[2:4]],
    )
    assert_same(
        bnm.sweep(on_new_mesh(problem), FREQUENCIES[::-1], progress=False, accuracy=None), local[::-1]
    )


def test_the_surface_is_built_once_and_progress_has_the_time_left(problem, monkeypatch, capsys):
    built, build = [], wetting._build
    monkeypatch.setattr(wetting, "_build", lambda *arguments: built.append(1) or build(*arguments))
    swept = bnm.sweep(on_new_mesh(problem), np.array([50, 70, 50]), accuracy=None)
    assert len(built) == 1 and swept[0] is swept[2]
    assert capsys.readouterr().err.splitlines()[-1] == "2/2 frequencies, 00:00 left"


def test_one_warning_and_a_failure_loses_nothing(problem, tmp_path):
    """Miki's model holds from 100 Hz for this layer."""
    frequencies = [140, 60, 350, 80]
    lined = replace(problem, boundary=problem.boundary | {"ymin": bnm.Porous(1e4, 0.05)})
    sweep = partial(bnm.sweep, out=tmp_path, progress=False, accuracy=None)
    for _ in range(2):  # The second time, all but the failure come from the disk.
        with pytest.warns(bnm.BnmWarning, match="frequencies failed") as caught:
            swept = sweep(lined, frequencies)
        (warning,) = caught
        assert "1 of 4 frequencies failed (350 Hz): 350 Hz is outside the table" in str(warning.message)
        assert "2 of 4 frequencies warned (60, 80" in str(warning.message)
        assert swept[2] is None and list(swept.failures) == [350] and swept[3].converged

    longer = bnm.Impedance(bnm.Table([0, 300, 400], [400, 900j, 500]))
    with pytest.warns(bnm.BnmWarning, match="^2 of 4 frequencies warned"):
        assert all(sweep(replace(lined, boundary=lined.boundary | {"zmin": longer}), frequencies))
    with pytest.raises(bnm.BnmError, match="2 of 2 frequencies failed"):
        sweep(lined, [400, 500], overwrite=True)
    assert len(load_run(tmp_path)) == 4


def test_solutions_on_disk_are_not_kept_in_memory(problem, tmp_path, monkeypatch):
    seen, alive, put = [], [], StoredResults.put

    def watched(self, frequency, result, warnings):
        gc.collect()
        alive.append(sum(reference() is not None for reference in seen))
        seen.append(weakref.ref(result.surface))
        put(self, frequency, result, warnings)

    monkeypatch.setattr(StoredResults, "put", watched)
    swept = bnm.sweep(problem, FREQUENCIES[:4], out=tmp_path, progress=False, accuracy=None)
    assert alive == [0] * 4 and swept[0] is not swept[0]


def test_only_the_same_sweep_is_resumed(problem, tmp_path):
    bnm.sweep(problem, [40], out=tmp_path, progress=False, accuracy=None)
    mesh, saved = problem.mesh, (tmp_path / "solutions" / "40Hz.npz").stat().st_mtime_ns
    changes = [
        ("mesh", {"mesh": bnm.Mesh(1.01 * mesh.points, mesh.cells, mesh.patches)}),
        ("conditions", {"boundary": problem.boundary | {"ymin": bnm.Soft()}}),
        ("conditions", {"boundary": problem.boundary | {"xmax": bnm.Velocity(lambda x, n: 1 - x[:, 1])}}),
        (
            "conditions",
            {"boundary": problem.boundary | {"zmin": bnm.Impedance(bnm.Table([0, 300], [400, 400]))}},
        ),
        ("sources", {"incident": bnm.PlaneWave((0, 0, 1))}),
        ("medium", {"sound_speed": 340}),
        ("side", {"side": "interior"}),
    ]
    for part, change in changes:
        with pytest.raises(bnm.BnmError, match=f"differs in its {part}"):
            bnm.sweep(replace(problem, **change), [40, 60], out=tmp_path, accuracy=None)
    with pytest.raises(bnm.BnmError, match="differs in its options"):
        bnm.sweep(problem, [40, 60], seed=1, out=tmp_path, accuracy=None)
    reordered = replace(on_new_mesh(problem), frequency=5, boundary=dict(reversed(problem.boundary.items())))
    assert len(bnm.sweep(reordered, [40, 60], out=tmp_path, progress=False, accuracy=None)) == 2
    assert (tmp_path / "solutions" / "40Hz.npz").stat().st_mtime_ns == saved

    (tmp_path / "solutions" / "60Hz.npz").write_bytes(b"PK")
    with pytest.raises(bnm.BnmError, match="60Hz.npz.*Delete that file"):
        bnm.sweep(problem, [40, 60], out=tmp_path, accuracy=None)
    bnm.sweep(replace(problem, density=2), [80], out=tmp_path, overwrite=True, progress=False, accuracy=None)
    assert [solution.frequency for solution in load_run(tmp_path)] == [80]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"frequencies": 100}, "give a list"),
        ({"frequencies": []}, "give a list"),
        ({"frequencies": itertools.count(1)}, "at most 20,000"),
        ({"frequencies": [100, -1]}, "positive"),
        ({"frequencies": [100], "executor": "cluster"}, "Dask Client"),
        ({"frequencies": [100], "out": 3}, "name of a file"),
    ],
)
def test_refusals(problem, arguments, message):
    with pytest.raises(bnm.BnmError, match=message):
        bnm.sweep(problem, accuracy=None, **arguments)


def test_executors_give_the_local_result(problem, local):
    with (
        ThreadPoolExecutor(2) as threads,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes,
    ):
        for executor in (threads, processes):
            swept = bnm.sweep(problem, FREQUENCIES, executor=executor, progress=False, accuracy=None)
            assert_same(swept, local)
            assert swept[0].mesh is problem.mesh
        with pytest.warns(bnm.BnmWarning, match="^2 of 2 frequencies warned") as caught:
            bnm.sweep(
                replace(problem, boundary=problem.boundary | {"ymin": bnm.Porous(1e4, 0.05)}),
                [60, 80],
                executor=threads,
                progress=False,
                accuracy=None,
            )
        assert len(caught) == 1
    with pytest.raises(bnm.BnmError, match="No worker gave a result"):
        bnm.sweep(problem, FREQUENCIES, executor=threads, accuracy=None)


@pytest.fixture
def command(problem, tmp_path):
    write_mesh(problem.mesh, tmp_path / "box.msh")
    return [
        "solve",
        str(tmp_path / "box.msh"),
        "--frequency=20:240:12",
        "--velocity=xmax=1",
        "--no-picture",
        "--as-meshed",
        "--out",
    ]


def succeeds(*arguments):
    with pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    return ended.value.code == 0


@pytest.fixture
def cluster(tmp_path):
    """The address of a scheduler on loopback, and its two workers by process id."""
    pages = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=0, host="127.0.0.1", scheduler_port=0, dashboard_address=None, scheduler_kwargs=pages
    ) as local:
        worker = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            local.scheduler_address,
            "--host=127.0.0.1",
        ]
        worker += ["--no-dashboard", "--dashboard-address=127.0.0.1:0", "--no-nanny", "--nthreads=1"]
        workers = [
            subprocess.Popen([*worker, f"--local-directory={tmp_path}"], stderr=subprocess.DEVNULL)
            for _ in range(2)
        ]
        try:
            yield local.scheduler_address, {process.pid: process for process in workers}
        finally:
            for process in workers:
                process.kill()
                process.wait()


@pytest.mark.long
def test_a_sweep_on_dask_outlives_a_worker(problem, local, cluster, command, tmp_path):
    (address, workers), marker, calls = cluster, tmp_path / "stalled", []

    def stalling(x, n):
        """The first worker to reach its second frequency stops there, to be killed."""
        calls.append(1)
        try:
            if len(calls) == 2:
                os.symlink(str(os.getpid()), marker)
                time.sleep(300)
        except FileExistsError:
            pass
        return 1 + x[:, 1]

    stalled = replace(problem, boundary=problem.boundary | {"xmax": bnm.Velocity(stalling)})
    with Client(address, set_as_default=False) as client, ThreadPoolExecutor(1) as background:
        client.wait_for_workers(2, timeout=300)
        running = background.submit(
            bnm.sweep, stalled, FREQUENCIES, executor=client, progress=False, accuracy=None
        )
        wait_for(lambda: marker.is_symlink() or running.done())
        workers[int(os.readlink(marker))].kill()
        assert_same(running.result(300), local)
        assert len(client.nthreads()) == 1
    assert succeeds(*command, tmp_path / "there", "--scheduler", address) and succeeds(
        *command, tmp_path / "here"
    )
    assert_same(load_run(tmp_path / "there"), load_run(tmp_path / "here"))


def test_a_worker_keeps_to_the_memory_that_dask_gives_it(problem):
    with (
        dask.config.set({"distributed.worker.memory.pause": False}),
        LocalCluster(memory_limit="20MB", **ONE_WORKER) as local,
        Client(local, set_as_default=False) as client,
        pytest.raises(bnm.BnmError, match="GB of memory"),
    ):
        bnm.sweep(problem, [40], executor=client, progress=False, accuracy=None)


@pytest.mark.parametrize("has_folder", [True, False])
def test_a_lost_scheduler_ends_a_sweep_and_loses_nothing(problem, local, tmp_path, monkeypatch, has_folder):
    kind = StoredResults if has_folder else MemoryResults
    put, at, saved, lost = kind.put, Job.at, [], threading.Event()

    def first_alone(job, *arguments):
        """The other frequencies are still being solved when the scheduler goes."""
        if started:
            lost.wait(300)
        started.append(1)
        return at(job, *arguments)

    def put_and_cut(results, frequency, *more):
        put(results, frequency, *more)
        saved.append(frequency)
        cluster.loop.add_callback(cluster.scheduler.client_comms[client.id].comm.abort)

    started = []
    with (
        monkeypatch.context() as patched,
        LocalCluster(memory_limit=0, **ONE_WORKER) as cluster,
        Client(cluster.scheduler_address, set_as_default=False) as client,
    ):
        patched.setattr(kind, "put", put_and_cut)
        patched.setattr(Job, "at", first_alone)
        out = tmp_path if has_folder else None
        expected = pytest.raises(bnm.BnmError) if has_folder else pytest.warns(bnm.BnmWarning)
        try:
            with expected as caught:
                swept = bnm.sweep(
                    problem, FREQUENCIES, out=out, executor=client, progress=False, accuracy=None
                )
        finally:
            lost.set()
    assert "scheduler was lost" in str(caught.value if has_folder else caught[0].message) and len(saved) == 1
    if has_folder:
        assert [solution.frequency for solution in load_run(tmp_path)] == saved
        assert_same(bnm.sweep(problem, FREQUENCIES, out=tmp_path, progress=False, accuracy=None), local)
    else:
        assert [solution.frequency for solution in swept if solution] == saved and len(swept.failures) == 5
