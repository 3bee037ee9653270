import pickle
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import relative

import bnm_bempp as bnm
from bnm_bempp.mesh.mesh import trusted_mesh
from bnm_bempp.solver.record import as_solved
from bnm_bempp.studies.results import load_run

VERSION_1 = Path(__file__).with_name("solution_version_1.npz")
PROBES = np.array([[0.1, 0.2, 0.1], [0.9, 0.1, 0.3], [3, -1, 2]])


def problems():
    ball, wave = bnm.shapes.sphere(0.5, 0.4, 2), bnm.PlaneWave((1, 2, 2), 2j)
    box = bnm.shapes.box(size=0.4)
    named = trusted_mesh(box.points, box.cells, {**box.patches, "<é>": [0, 1]}, ["mended"], {7: "xmin"})
    half = bnm.load_mesh(bnm.shapes.box(size=0.4, center=(0, 0, 0.5)), open_planes="z")
    square = bnm.Mesh([[0, 0], [0.5, 0], [0.5, 0.5], [0, 0.5]], [[0, 1], [1, 2], [2, 3], [3, 0]])
    return {
        "patches": bnm.Helmholtz(
            named, 90, boundary={7: bnm.Velocity(1)}, incident=[wave, bnm.PointSource((2, 0, 0))]
        ),
        "fluid": bnm.Helmholtz(ball, 60, boundary=bnm.Fluid(400, 2), incident=wave, attenuation=0.1),
        "symmetry": bnm.Helmholtz(half, 90, boundary={"zmax": bnm.Velocity(1)}, symmetry="z"),
        "screen": bnm.Helmholtz(
            bnm.shapes.disc(0.5, 0.2), 90, boundary=bnm.Screen(bnm.Rigid()), incident=wave
        ),
        "interior": bnm.Laplace(ball, boundary=bnm.Dirichlet(lambda x, n: x[:, 0])),
        "plane": bnm.Laplace(square, side="exterior", boundary=bnm.Dirichlet(lambda x, n: 1 + x[:, 0])),
    }


@pytest.mark.parametrize("name", ["patches", "fluid", "symmetry", "screen", "interior", "plane"])
def test_a_loaded_solution_keeps_everything(name, tmp_path):
    solution = bnm.solve(problems()[name], accuracy=None if name == "symmetry" else 2e-2)
    solution.save(tmp_path / "run.npz")
    loaded, points = bnm.load_solution(tmp_path / "run.npz"), PROBES[:, : solution.mesh.dim]
    pairs = (loaded, solution), (as_solved(loaded), as_solved(solution))
    for got, saved in (*pairs, *((one._record, other._record) for one, other in pairs)):
        for entry in fields(saved):
            if entry.name not in (
                "mesh",
                "_record",
                "representation",
                "error_samples",
                "warnings",
                "refined",
                "problem",
            ):
                np.testing.assert_equal(getattr(got, entry.name), getattr(saved, entry.name))
    assert loaded._record.warnings == solution._record.warnings
    np.testing.assert_equal(loaded.mesh.__reduce__()[1][:5], solution.mesh.__reduce__()[1][:5])
    for part in ("total", "scattered"):
        np.testing.assert_array_equal(loaded.field(points, part), solution.field(points, part), strict=True)
    assert np.isfinite(loaded.field(points)).any() and loaded.total_flux() == solution.total_flux()
    assert [path.name for path in tmp_path.iterdir()] == ["run.npz"]


def test_a_file_of_version_1_loads():
    """A sphere of radius 1 m pulsates at 1 m/s, with ka = 1. This file is never made again."""
    solution = bnm.load_solution(VERSION_1)
    assert solution.field([0, 0, 2]) == pytest.approx(1.21 * 343 * (1 - 1j) / 2 * np.exp(1j) / 2, rel=1e-2)
    assert solution.radiated_power("north") == solution.radiated_power(7) == pytest.approx(652, rel=0.1)
    assert solution.frequency == pytest.approx(343 / (2 * np.pi)) and solution.mesh.order == 2
    assert [len(load_run(VERSION_1)), load_run(VERSION_1)[0].neurons] == [1, solution.neurons]


def test_a_file_of_version_3_loads():
    """The same sphere on 50 flat triangles, which the solve curved. This file is never made again."""
    solution = bnm.load_solution(VERSION_1.with_name("solution_version_3.npz"))
    exact = 1.21 * 343 * (1 - 1j) / 2
    assert solution.mesh.order == 1 and as_solved(solution).mesh.order > 1 and solution.total_error < 0.02
    assert solution.surface == pytest.approx(np.full(len(solution.mesh.points), exact), rel=2e-2)
    assert solution.field([0, 0, 2]) == pytest.approx(exact * np.exp(1j) / 2, rel=1e-2)
    assert solution.radiated_power() == pytest.approx(2 * np.pi * exact.real, rel=2e-2)


def problem_of_version_4():
    """It has every kind of source, a lossy fluid and two planes."""
    monopole = bnm.PointSource((2.5, 0.5))
    sources = [
        bnm.IncidentField(monopole.field, monopole.gradient),
        bnm.BowlSource((1, 3), (0, -1), 0.5, 1.0, 0.3j, hole_radius=0.1),
        bnm.PistonSource((3, 1.5), (-1, 0), 0.2),
        bnm.PointSource([(0.2, 0.3), (2, 2), (1.1, 1), (0.9, 1.1)], [1, -1j, 2, 1]),
        bnm.PlaneWave((-1, -2), 0.2),
    ]
    return bnm.Helmholtz(
        bnm.shapes.circle(0.5, 0.3, center=(1, 1)),
        100,
        boundary=bnm.Fluid(300, 2 + 0.3j),
        incident=sources,
        half_space=[bnm.HalfSpace("x"), bnm.HalfSpace("y", -0.2, bnm.Soft())],
    )


def test_a_file_of_version_4_loads():
    """This file is never made again."""
    problem, points = problem_of_version_4(), [(1.2, 0.8), (0.3, 1.5), (4, 2)]
    loaded = bnm.load_solution(VERSION_1.with_name("solution_version_4.npz"), incident=problem.incident)
    solution = bnm.solve(problem)
    np.testing.assert_allclose(loaded.field(points), solution.field(points), rtol=0.03)
    assert relative(loaded.particle_velocity(points), solution.particle_velocity(points)) < 0.03


def test_a_file_of_version_1_is_saved_again_whole(tmp_path):
    old = bnm.load_solution(VERSION_1)
    old.save(tmp_path / "again.npz")
    again = bnm.load_solution(tmp_path / "again.npz")
    assert np.load(tmp_path / "again.npz")["version"] == 4
    np.testing.assert_array_equal(again.field(PROBES), old.field(PROBES))
    assert again.radiated_power() == old.radiated_power()


def test_nothing_is_replaced_unasked_or_by_half_a_file(tmp_path, monkeypatch):
    solution, path = bnm.load_solution(VERSION_1), tmp_path / "run.npz"
    path.write_text("precious")
    with pytest.raises(bnm.BnmError, match="overwrite=True"):
        solution.save(path)

    def full_disk(file, **arrays):
        file.write(b"PK")
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patched, pytest.raises(bnm.BnmError, match="No space left"):
        patched.setattr(np, "savez", full_disk)
        solution.save(path, overwrite=True)
    assert path.read_text() == "precious" and list(tmp_path.iterdir()) == [path]
    solution.save(path, overwrite=True)
    assert np.array_equal(bnm.load_solution(path).surface, solution.surface)


@given(st.integers(0, VERSION_1.stat().st_size - 1))
def test_a_cut_off_file_is_refused(tmp_path_factory, length):
    path = tmp_path_factory.getbasetemp() / "cut.npz"
    path.write_bytes(VERSION_1.read_bytes()[:length])
    with pytest.raises(bnm.BnmError, match="cut off"):
        bnm.load_solution(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 5}, "version 5.*upgrade"),
        ({"format": "other"}, "no saved solution"),
        ({"whole_cells": np.full((4, 6), 10**6)}, "whole_cells is out of range"),
        ({"surface": np.zeros(3)}, "damaged"),
        ({"history": np.array([{}], object)}, "damaged"),
    ],
)
def test_other_contents_are_refused(tmp_path, change, message):
    with np.load(VERSION_1) as arrays:
        np.savez(tmp_path / "run.npz", **{**arrays, **change})
    with pytest.raises(bnm.BnmError, match=message):
        bnm.load_solution(tmp_path / "run.npz")


def test_other_files_are_refused(tmp_path):
    (tmp_path / "pickle.npz").write_bytes(pickle.dumps([1]))
    for name, message in (
        ("pickle.npz", "not a saved solution"),
        ("absent.npz", "Cannot read"),
        ("", "Cannot read"),
    ):
        with pytest.raises(bnm.BnmError, match=message):
            bnm.load_solution(tmp_path / name)
    with pytest.raises(bnm.BnmError, match="holds no solution"):
        load_run(tmp_path)
