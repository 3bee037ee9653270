import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sphere_series

import bnm_bempp as bnm
from bnm_bempp.physics.directions import ring
from bnm_bempp.studies import backscatter

DIRECTIONS = np.random.default_rng(0).normal(size=(12, 3))


@pytest.fixture(scope="module")
def ball():
    return bnm.shapes.sphere(1.0, 0.6, 3)


@pytest.mark.parametrize(
    ("k", "condition", "series"),
    [
        (2.0, bnm.Rigid(), {}),
        (0.01, bnm.Rigid(), {}),
        (2.0, bnm.Soft(), {"ratio": np.inf}),
        (2.0, bnm.Impedance(2 * 1.21 * 343), {"ratio": -1j}),
        (1.0, bnm.Fluid(343 / 1.5, 2.42), {"fluid": (1.5, 2.0)}),
    ],
)
def test_a_sphere_off_the_origin_matches_its_series(ball, k, condition, series):
    centre, along = np.array([0.3, -0.2, 0.5]), np.array([0, 0, 1.0])
    problem = bnm.Helmholtz(bnm.Mesh(ball.points + centre, ball.cells), wavenumber=k, boundary=condition)
    centred = sphere_series.far_field(
        sphere_series.sphere_coefficients(k, 1.0, **series), k, along, -along[None]
    )
    phases = np.exp(2j * k * DIRECTIONS @ centre / np.linalg.norm(DIRECTIONS, axis=1))
    assert bnm.backscatter(problem, DIRECTIONS, 3e-3) == pytest.approx(centred * phases, rel=1e-2)


def test_many_directions_on_a_coarse_sphere_match_its_series_by_default():
    k, along = 3.0, np.array([0, 0, 1.0])
    problem = bnm.Helmholtz(bnm.shapes.sphere(1.0, 0.6), wavenumber=k)
    exact = sphere_series.far_field(sphere_series.sphere_coefficients(k, 1.0), k, along, -along[None])
    assert bnm.backscatter(problem, ring("xz", 10, 3)) == pytest.approx(exact[0], rel=0.02)
    assert bnm.backscatter(problem, along, accuracy=None) != pytest.approx(exact[0], rel=0.04)


def test_each_of_360_directions_is_its_own_solve():
    problem = bnm.Helmholtz(bnm.shapes.box((1, 0.7, 0.4), 0.12), wavenumber=6, boundary={"xmin": bnm.Soft()})
    directions = ring("xy", 1, 3) + [0, 0, 0.3]
    echoes = bnm.backscatter(problem, directions, accuracy=None)
    for i in (0, 77, 200, 359):
        single = bnm.solve(replace(problem, incident=bnm.PlaneWave(directions[i])), 1e-3, accuracy=None)
        assert echoes[i] == pytest.approx(single.far_field(-directions[i])[0], rel=1e-2)


def test_batches_keep_the_order_and_the_plane_works(monkeypatch):
    angles = np.linspace(0, 2 * np.pi, 80, endpoint=False)
    oval = bnm.Mesh(
        np.column_stack([np.cos(angles), 0.5 * np.sin(angles) + 1]), (np.arange(80)[:, None] + [0, 1]) % 80
    )
    monkeypatch.setattr(backscatter, "_BATCH", 2)
    monkeypatch.setattr(backscatter, "_BLOCK", 0)
    directions = DIRECTIONS[:5, :2]
    singles = [
        bnm.solve(bnm.Helmholtz(oval, 200, incident=bnm.PlaneWave(d)), 1e-4, accuracy=None).far_field(-d)[0]
        for d in directions
    ]
    assert bnm.backscatter(bnm.Helmholtz(oval, 200), directions, 1e-4, accuracy=None) == pytest.approx(
        singles, rel=1e-3
    )


def test_refusals_and_a_missed_tolerance(ball):
    problem = bnm.Helmholtz(ball, 100)
    for change, message in (
        ({"side": "interior"}, "outside a body"),
        ({"boundary": bnm.Velocity(1)}, "its own"),
    ):
        with pytest.raises(bnm.BnmError, match=message):
            bnm.backscatter(replace(problem, **change), DIRECTIONS)
    for directions, message in ((DIRECTIONS.T, "transpose"), ([0, 0, 0], "zero"), ([], "no directions")):
        with pytest.raises(bnm.BnmError, match=message):
            bnm.backscatter(problem, directions)
    with pytest.raises(bnm.BnmError, match="no option 'sead'"):
        bnm.backscatter(problem, DIRECTIONS, sead=1)
    with pytest.warns(bnm.BnmWarning, match="did not converge"):
        bnm.backscatter(problem, DIRECTIONS, max_neurons=3)


@pytest.mark.parametrize("condition", ["Rigid", "PressureRelease"])
@pytest.mark.long
def test_the_benchmarks_of_jech_et_al(shared_data, condition):
    jech, folder = (
        runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "jech.py"),
        shared_data / "reference",
    )
    for _, differences, _ in (
        jech["over_frequency"](folder, "Sphere", condition, every=25, highest=112),
        jech["over_angle"](folder, condition),
    ):
        assert len(differences) >= 3 and np.median(abs(differences)) <= 0.1
