"""Sweeps that solve a few frequencies and interpolate the rest, against solves at every frequency."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from studies.planar_bands import bottle, true_error
from support import relative, shape

import bnm_bempp as bnm
from bnm_bempp.cli.main import main
from bnm_bempp.mesh.formats.write import write_mesh
from bnm_bempp.studies import band_operators, jobs
from bnm_bempp.studies.rational import Samples, interpolate
from bnm_bempp.studies.results import StoredResults


def test_a_sharp_resonance_that_the_source_hardly_excites_is_not_missed():
    problem = bnm.Helmholtz(bottle(0.005), 1, incident=bnm.PlaneWave((0.02, -1)))
    frequencies = np.r_[np.linspace(100, 200, 30), np.linspace(171, 172, 21)]  # Across the cavity's width.
    swept = bnm.sweep(problem, frequencies, progress=False, accuracy=None)
    across = [abs(np.subtract(*own.field([(0.45, 0), (-0.45, 0)]))) for own in swept]
    assert max(across) > 30 * np.median(across[:30]) and sum(own.interpolated for own in swept) > 20
    assert max(true_error(problem, own) for own in swept if own.interpolated) < 1e-2


@pytest.fixture(scope="module")
def radiator():
    mesh = bnm.shapes.polygon([(0, 0), (1, 0), (1, 0.6), (0, 0.6)], 0.3, 2)
    x = mesh.points[mesh.cells].mean(axis=1)[:, 0]
    mesh = bnm.Mesh(mesh.points, mesh.cells, {"front": x > 0.99, "back": x < 0.01})
    return bnm.Helmholtz(mesh, 1, boundary={"front": bnm.Velocity(1)})


BAND = np.linspace(100, 400, 61)


def test_a_jagged_drive_is_kept_and_costs_no_solves(radiator):
    jagged = bnm.Table(BAND, np.random.default_rng(0).uniform(0.5, 2, (61, 2)) @ [1, 1j])
    problem = replace(radiator, boundary={"front": bnm.Velocity(jagged), "back": bnm.Velocity(0.3)})
    swept = bnm.sweep(problem, BAND, progress=False, accuracy=None)
    assert sum(own.interpolated for own in swept) > 40
    assert all(true_error(problem, own) < own.error_estimate <= 1e-2 for own in swept[::3])


def test_a_drive_that_is_rough_in_place_and_frequency_costs_no_solves(radiator, tmp_path):
    def scan(points, normals, frequency):
        """Three modes, whose amplitudes are unrelated from one frequency to the next."""
        amplitudes = np.random.default_rng(round(frequency)).normal(size=(3, 2)) @ [1, 1j]
        return np.cos(np.outer(points[:, 1], [0, 5, 10])) @ amplitudes

    problem = replace(radiator, boundary={"front": bnm.Velocity(scan), "back": bnm.Velocity(0.3)})
    swept = bnm.sweep(problem, BAND, out=tmp_path, progress=False, accuracy=None)
    assert sum(own.interpolated for own in swept) > 40
    assert all(true_error(problem, own) < own.error_estimate <= 1e-2 for own in swept[::4])
    louder = replace(problem, boundary=problem.boundary | {"front": bnm.Velocity(lambda *a, **k: 1)})
    with pytest.raises(bnm.BnmError, match="differs in its conditions"):
        bnm.sweep(louder, BAND, out=tmp_path, progress=False, accuracy=None)
    other = replace(problem, boundary=problem.boundary | {"front": bnm.Velocity(lambda x, n, f: f)})
    with pytest.raises(bnm.BnmError, match="value at"):
        bnm.sweep(other, BAND, out=tmp_path, progress=False, accuracy=None)


NOTCH = bnm.Table([0, 300, 305, 310, 500], [4000, 4000, 200, 4000, 4000])


@pytest.mark.parametrize("notched", [NOTCH, lambda points, normals, frequency: NOTCH.at(frequency)])
def test_a_notch_in_an_impedance_is_not_smoothed_away(radiator, notched):
    problem = replace(radiator, boundary=radiator.boundary | {"back": bnm.Impedance(notched)})
    swept = bnm.sweep(problem, BAND, progress=False, accuracy=None)
    assert sum(own.interpolated for own in swept) > 30
    assert max(true_error(problem, own) for own in swept[37:46]) < 1e-2


def test_an_interpolated_solution_is_a_whole_one(radiator, tmp_path):
    solution = next(
        own
        for own in bnm.sweep(radiator, BAND, out=tmp_path, progress=False, accuracy=None)[30:]
        if own.interpolated
    )
    exact, points = (
        bnm.solve(replace(radiator, frequency=solution.frequency), 1e-6, accuracy=None),
        [(3, 0), (-1, 2), (0, -4)],
    )
    assert "interpolated" in repr(solution) and not exact.interpolated
    assert (abs(solution.field(points) - exact.field(points)) < solution.field_error(points)).all()
    assert solution.radiated_power() == pytest.approx(exact.radiated_power(), rel=1e-2)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["solutions", "sweep.json"]


def test_points_meet_the_tolerance_at_every_frequency(radiator):
    points = [(3, 0.3), (-0.3, 0.3)]
    for own in bnm.sweep(radiator, BAND[::3], points=points, progress=False, accuracy=None):
        exact = bnm.solve(replace(radiator, frequency=own.frequency), 1e-6, accuracy=None).field(points)
        assert own.converged and (abs(own.field(points) / exact - 1) < 1e-2).all()


def test_a_stopped_sweep_resumes_from_its_samples(radiator, tmp_path, monkeypatch):
    whole, put, taken, take = (
        bnm.sweep(radiator, BAND, progress=False, accuracy=None),
        StoredResults.put,
        [],
        jobs.take_sample,
    )
    monkeypatch.setattr(jobs, "take_sample", lambda *given: taken.append(1) or take(*given))
    for stop in (3, 7, 30):

        def stopping(self, *given, stop=stop):
            if len(self.warnings) >= stop:
                raise KeyboardInterrupt
            put(self, *given)

        monkeypatch.setattr(StoredResults, "put", stopping)
        with pytest.raises(KeyboardInterrupt):
            bnm.sweep(radiator, BAND, out=tmp_path, progress=False, accuracy=None)
    monkeypatch.setattr(StoredResults, "put", put)
    resumed = bnm.sweep(radiator, BAND, out=tmp_path, progress=False, accuracy=None)
    assert len(taken) == sum(not own.interpolated for own in whole)
    assert all(relative(one.surface, other.surface) < 1e-7 for one, other in zip(resumed, whole, strict=True))


def test_workers_solve_the_samples_in_batches(radiator):
    with ThreadPoolExecutor(3) as threads:
        swept = bnm.sweep(radiator, BAND, executor=threads, progress=False, accuracy=None)
    assert sum(own.interpolated for own in swept) > 40
    assert max(true_error(radiator, own) for own in swept[::5]) < 1e-2


def test_frequencies_outside_a_table_fail_alone(radiator):
    problem = replace(
        radiator, boundary=radiator.boundary | {"back": bnm.Impedance(bnm.Table([120, 380], [900, 900]))}
    )
    with pytest.warns(bnm.BnmWarning, match="8 of 61 frequencies failed"):
        swept = bnm.sweep(problem, BAND, progress=False, accuracy=None)
    assert sum(own.interpolated for own in swept[4:-4]) > 35


def test_a_band_that_will_not_compress_is_solved(monkeypatch):
    monkeypatch.setattr(band_operators, "_MEMORY_SHARE", 0)  # There is no room to interpolate the operator.
    room = bnm.shapes.polygon([(0, 0), (4, 0), (4.3, 3), (0, 3.4)], 0.5, 3)
    problem = bnm.Helmholtz(
        room, 1, side="interior", boundary=bnm.Impedance(2e4), incident=bnm.PointSource((1, 1))
    )
    taken, take = [], jobs.take_sample
    monkeypatch.setattr(jobs, "take_sample", lambda *given: taken.append(1) or take(*given))
    swept = bnm.sweep(problem, np.linspace(100, 400, 24), progress=False, accuracy=None)
    assert len(taken) <= 10 and all(own.converged and not own.interpolated for own in swept)


def test_the_choice_is_the_users(radiator):
    few = np.linspace(100, 110, 9)
    for choice, expected in ((None, False), (True, True)):
        swept = bnm.sweep(radiator, few, interpolate=choice, progress=False, accuracy=None)
        assert any(own.interpolated for own in swept) == expected
    for options in ({"interpolate": False}, {"rows": "neurons"}):
        assert not any(
            own.interpolated
            for own in bnm.sweep(radiator, BAND[:15], progress=False, accuracy=None, **options)
        )
    with pytest.raises(bnm.BnmError, match="mesh_error needs a solve at every frequency"):
        bnm.sweep(radiator, BAND, interpolate=True, mesh_error=True, accuracy=None)
    with pytest.raises(bnm.BnmError, match="interpolate is 'no'"):
        bnm.sweep(radiator, BAND, interpolate="no", accuracy=None)


def test_a_sphere_matches_its_series_across_the_band():
    ka = np.linspace(0.05, 2, 30)
    problem = bnm.Helmholtz(shape("sphere", 1.0, 0.5, 2), 1, boundary=bnm.Neumann(lambda x, n: n[:, 2]))
    swept = bnm.sweep(problem, ka * 343 / (2 * np.pi), progress=False, accuracy=None)
    assert sum(own.interpolated for own in swept) > 15
    exact = (1j * ka - 1) / (2 - 2j * ka - ka**2) * (1 - 2j * ka) / (1 - 1j * ka) / 4 * np.exp(1j * ka)
    assert abs(np.array([own.field((0, 0, 2))[0] for own in swept]) / exact - 1).max() < 1e-2


def errors_for_poles(seed, count):
    """The true and the estimated relative errors at 40 frequencies, from 14 samples."""
    rng = np.random.default_rng(seed)
    poles, shapes = (
        rng.uniform(0, 1, count) - 1j * 10 ** rng.uniform(-3, -1, count),
        rng.normal(size=(count, 30)),
    )
    known, targets = np.linspace(0, 1, 14), rng.uniform(0.001, 0.999, 40)
    values, exact = (1 / (f[:, None] - poles) @ shapes for f in (known, targets))
    sizes = np.linalg.norm(values, axis=1)[None]
    found = interpolate(
        Samples(known, (values.conj() @ values.T)[None], sizes, np.full(14, 1e-8), np.ones(1)), targets
    )
    errors = np.linalg.norm(np.einsum("fs,fsn->fn", found.weights, values[found.chosen]) - exact, axis=1)
    return errors / np.linalg.norm(exact, axis=1), found.errors


def test_a_sum_of_poles_is_found_from_few_samples():
    """Even samples can miss a sharp peak. The estimate must then ask for another one there."""
    errors, estimates = np.hstack([errors_for_poles(seed, 1 + seed % 5) for seed in range(500)])
    assert np.median(errors) < 2e-6 and (errors < 1e-2).mean() > 0.99
    assert (errors < estimates + 1e-6).mean() > 0.99
    assert (estimates[errors > 1e-2] > 1e-2).mean() > 0.9


def test_the_command_interpolates_backscatter_unless_told_not_to(tmp_path):
    write_mesh(shape("ellipsoid", size=0.25), tmp_path / "body.msh")
    echoes, counts = [], []
    for name, flags in (("some", []), ("all", ["--no-interpolate"])):
        words = [
            "solve",
            tmp_path / "body.msh",
            "--frequency=100:250:30",
            "--backscatter=xz:15",
            "--quiet",
            "--as-meshed",
        ]
        with pytest.raises(SystemExit, match="0"):
            main([*map(str, words), "--out", str(tmp_path / name), *flags])
        table = np.genfromtxt(tmp_path / name / "backscatter.csv", delimiter=",", names=True)
        echoes.append((table["real"] + 1j * table["imag"]).reshape(30, -1))
        results = json.loads((tmp_path / name / "summary.json").read_text())["results"]
        counts.append(sum(entry["interpolated"] for entry in results))
    assert counts[0] > 15 and counts[1] == 0
    assert max(map(relative, *echoes)) < 1e-2
