"""What release 74aa963 saved still opens, and its sweeps resume. `write_saved.py` wrote the files."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from release import jobs
from release.jobs import ADDED, SAVED, STARTED

import bnm_bempp as bnm
from bnm_bempp.mesh.cad.make import model_cells

EVERY = sorted([*STARTED, ADDED])
READ = 1e-4  # A saved solution gives its fields again, but for the quadrature that evaluates them.
SOLVED = 3e-2  # Two solves that each meet tol=1e-2 on the surface, read in the field.
SWEEPS = {"mixed": jobs.mixed_sweep, "fluid_and_screen": jobs.fluid_and_screen_sweep}

with np.load(SAVED / "values.npz") as archive:
    RELEASE = dict(archive)


@pytest.fixture(autouse=True)
def on_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(SAVED, tmp_path / "saved"))


def results_in(folder):
    """The bytes and the time of each result, so that one written again shows even if it is the same."""
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in Path(folder).glob("*/*Hz.npz")}


def assert_one_added(folder, before):
    after = results_in(folder)
    assert len(before) == len(STARTED) and before.items() <= after.items()
    assert [path.name for path in after.keys() - before.keys()] == [f"{ADDED:g}Hz.npz"]


def assert_close(values, expected, tolerance):
    np.testing.assert_allclose(values, expected, rtol=0, atol=tolerance * np.nanmax(abs(expected)))


def assert_reads_as(solution, name, tolerance=READ):
    for key, values in jobs.readings(solution).items():
        assert_close(values, RELEASE[f"{name} {key}"], tolerance)


@pytest.mark.parametrize("name", SWEEPS)
def test_a_sweep_resumes(name):
    before = results_in(name)
    sweep = SWEEPS[name](EVERY, name)
    assert_one_added(name, before)
    for frequency, solution in zip(EVERY, sweep, strict=True):
        assert_reads_as(solution, f"{name} {frequency:g}", SOLVED if frequency == ADDED else READ)


@pytest.mark.parametrize("name", SWEEPS)
def test_a_solution_of_a_sweep_opens_alone(name):
    assert_reads_as(bnm.load_solution(f"{name}/solutions/500Hz.npz"), f"{name} 500")


def with_condition(patch, condition):
    return {"boundary": {**jobs.mixed_problem().boundary, patch: condition}}


@pytest.mark.parametrize(
    ("name", "changes", "part"),
    [
        ("mixed", {"seed": 4}, "options"),
        ("mixed", {"density": 1.3}, "medium"),
        ("mixed", {"incident": bnm.PlaneWave((1, 2, 2), 1 - 1j)}, "sources"),
        ("mixed", {"velocity": lambda points, normals: 1e-3 * (1 + 5 * points[:, 1])}, "conditions"),
        ("mixed", with_condition("octant4", bnm.Velocity(2.0)), "conditions"),
        ("mixed", with_condition("octant1", bnm.Impedance(bnm.Table([100, 1000], [400, 900]))), "table"),
        (
            "fluid_and_screen",
            {"boundary": {"drop": bnm.Fluid(400.0, 2.5, 0.1), "plate": bnm.Screen(bnm.Velocity(1e-3))}},
            "conditions",
        ),
        (
            "fluid_and_screen",
            {"boundary": {"drop": bnm.Fluid(400.0, 2.0, 0.1), "plate": bnm.Screen(bnm.Soft())}},
            "conditions",
        ),
    ],
)
def test_another_problem_is_refused(name, changes, part):
    before = results_in(name)
    with pytest.raises(bnm.BnmError, match=f"differs in its [^;]*{part}"):
        SWEEPS[name](EVERY, name, **changes)
    assert results_in(name) == before


def test_an_hrtf_with_points_for_ears_is_solved_again():
    """The release took the nearest triangle for each point."""
    before = results_in("hrtf")
    with pytest.raises(bnm.BnmError, match="differs in its"):
        jobs.hrtf(EVERY, "hrtf", positions=2 * jobs.OUTSIDE)
    assert results_in("hrtf") == before
    assert np.array_equal(
        jobs.hrtf(EVERY, "hrtf", accuracy=None).values, jobs.hrtf(EVERY, None, accuracy=None).values
    )
    assert sorted(results_in("hrtf/earlier").values()) == sorted(before.values())


@pytest.mark.parametrize("name", jobs.COMMANDS)
def test_a_run_of_the_command_resumes(name, capsys):
    before = results_in(name)
    assert jobs.command(name, STARTED, "--density", "1.3") == 2
    assert "differs in its medium" in capsys.readouterr().err
    assert jobs.command(name, STARTED) == 0  # The same command needs no --resume.
    assert results_in(name) == before
    assert jobs.command(name, EVERY, "--resume") == 0
    assert_one_added(name, before)
    table = jobs.table(f"{name}/{'backscatter' if name == 'backscatter' else 'far_field'}.csv")
    expected = {key.split()[1]: own for key, own in RELEASE.items() if key.startswith(f"{name} ")}
    assert expected.keys() <= table.keys()
    added = next(iter(expected.values())) == ADDED  # The first column is the frequency.
    assert added.any()
    for column, values in expected.items():
        assert_close(table[column][~added], values[~added], READ)
        np.testing.assert_allclose(table[column], values, rtol=0, atol=SOLVED * abs(values).max())
    if name.startswith("cad"):
        old, new = (bnm.load_solution(f"{name}/solutions/{f:g}Hz.npz").mesh for f in (STARTED[0], ADDED))
        assert np.array_equal(old.points, new.points) and np.array_equal(old.cells, new.cells)


def test_a_fluid_solution_opens():
    solution = bnm.load_solution("fluid.npz")
    assert_reads_as(solution, "fluid.npz")
    assert solution.converged and solution.frequency == 300
    solution.save("again.npz")
    assert_reads_as(bnm.load_solution("again.npz"), "fluid.npz")


@pytest.mark.parametrize("name", ["shape_mesh", "cad_mesh"])
def test_a_pickled_mesh_is_refined_on_its_model(name):
    Path("block.brep").unlink()
    mesh = pickle.loads(Path(f"{name}.pickle").read_bytes())
    assert isinstance(mesh, bnm.Mesh) and not mesh.faults
    assert np.array_equal(mesh.points, RELEASE[f"{name} points"])
    solution = bnm.solve(
        bnm.Helmholtz(mesh, 300, incident=bnm.PlaneWave((1, 2, 2))), 1e-3, mesh_error=True, accuracy=None
    )
    # The release measured these weak scatterers against the total field, which hid most of their error.
    assert RELEASE[f"{name} mesh_error"] < solution.mesh_error < 1
    refined = bnm.solve(bnm.Helmholtz(mesh, 300, incident=bnm.PlaneWave((1, 2, 2))))
    assert refined.converged
    assert_close(solution.surface, refined.surface, 3 * RELEASE[f"{name} mesh_error"])
    assert len(model_cells(mesh, 4)) == len(mesh.cells)
