"""Contributions by reciprocity equal the pressures that the patches make alone."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import halved, joined, octant, shape

import bnm_bempp as bnm
from bnm_bempp.solver import contributions as module
from bnm_bempp.solver.record import record_of

CURVE = {"size": 0.2, "order": 2}
GAS = bnm.Fluid(250, 3.0)
SLOW = "fluids", "room"


def circle(radius, center):
    return shape("circle", radius, center=center, **CURVE)


def segment(start, end):
    points = np.linspace(start, end, 25)
    return bnm.Mesh(points, np.column_stack([np.arange(24), np.arange(1, 25)]))


def unadjusted(solution, problem, point):
    """The shares as reciprocity gives them, before they are made to add up."""
    solved = module._problem_of(solution, problem)
    return dict(
        zip(
            module.patch_of_cells(solved.mesh)[0],
            module.by_patch(solved.mesh, module._shares_at(solution, solved, point)),
            strict=True,
        )
    )


# Each has a mesh, its driven patches as functions of their value, its passive ones, and other arguments.
SCENES = {
    "walls": lambda: (
        joined(a=circle(0.3, (0, 1)), b=circle(0.3, (1, 1)), c=circle(0.2, (-1, 1))),
        {"a": bnm.Velocity, "b": lambda value: bnm.Dirichlet(400 * value)},
        {"c": bnm.Impedance(500)},
        {"half_space": bnm.HalfSpace("y", condition=bnm.Soft())},
    ),
    "screens": lambda: (
        joined(a=segment((0, 0.5), (1, 1)), b=segment((-1, 1), (-0.2, 1)), c=segment((1.5, 0), (1.5, 1))),
        {
            "a": lambda value: bnm.Screen(bnm.Velocity(value)),
            "b": lambda value: bnm.Screen(bnm.Dirichlet(400 * value)),
            "c": lambda value: bnm.Screen(bnm.Impedance(900), back=bnm.Velocity(value)),
        },
        {},
        {},
    ),
    "fluids": lambda: (
        joined(
            a=circle(0.2, (0, 1)), b=circle(0.2, (1, 1)), c=circle(0.5, (0, 1)), d=circle(0.6, (0.5, 2.3))
        ),
        {"a": bnm.Velocity, "b": bnm.Velocity},
        {"c": GAS, "d": bnm.Fluid(400, 2.0)},
        {},
    ),
    "baffle": lambda: (
        joined(a=segment((0.2, 0), (1, 0)), b=segment((0.5, 1), (1, 1))),
        {"a": bnm.Velocity, "b": lambda value: bnm.Screen(bnm.Velocity(value))},
        {},
        {"half_space": bnm.HalfSpace("y"), "symmetry": "x"},
    ),
    "baffle alone": lambda: (
        joined(a=segment((0.2, 0), (1, 0)), b=segment((-1, 0), (0, 0))),
        {"a": bnm.Velocity, "b": bnm.Velocity},
        {},
        {"half_space": bnm.HalfSpace("y")},
    ),
    "room": lambda: (
        joined(a=circle(0.3, (1, 1.2)), b=circle(1.5, (0.5, 1.8))),
        {"a": bnm.Velocity, "b": bnm.Velocity},
        {},
        {"side": "interior", "attenuation": 0.2},
    ),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.long] * (name in SLOW)) for name in SCENES]
)
@settings(max_examples=2)
@given(seed=st.integers(0, 999))
def test_each_share_is_the_pressure_of_its_patch_alone_and_they_add_up(name, seed):
    mesh, drives, passive, more = SCENES[name]()
    rng = np.random.default_rng(seed)
    values = dict(zip(drives, rng.normal(size=(len(drives), 2)) @ [1, 1j], strict=True))
    point = np.array([0.5, 2.3]) + rng.uniform(-0.3, 0.3, 2)
    frequency = rng.uniform(50, 200)

    def problem(*driven):
        # A drive that is all but off keeps its kind of wall.
        boundary = {
            patch: make(values[patch] * (1 if patch in driven else 1e-12)) for patch, make in drives.items()
        }
        return bnm.Helmholtz(mesh, frequency, boundary=boundary | passive, **more)

    whole = bnm.solve(problem(*drives), 1e-3, accuracy=None)
    alone = {patch: bnm.solve(problem(patch), 1e-3, accuracy=None).field(point)[0] for patch in drives}
    shares = unadjusted(whole, problem(*drives), point)
    margin = 0.01 * sum(map(abs, alone.values()))
    assert {patch: shares[patch] for patch in drives} == pytest.approx(alone, abs=margin)
    assert sum(shares.values()) == pytest.approx(whole.field(point)[0], abs=margin)
    adjusted = whole.contributions(point)
    assert sum(adjusted.values()) == pytest.approx(whole.field(point)[0], rel=1e-9)
    assert all(adjusted[patch] == 0 for patch in passive)


def test_the_rest_the_incident_field_and_overlapping_patches_in_3d(tmp_path):
    ball = halved(octant(4, ""))
    is_top = ball.points[ball.cells].mean(axis=1)[:, 2] > 0
    is_right = np.isin(np.arange(len(is_top)), ball.patches["right"])
    mesh = bnm.Mesh(ball.points, ball.cells, {"top": is_top, "corner": is_top & is_right})
    problem = bnm.Helmholtz(mesh, 60, boundary=bnm.Velocity(1e-3), incident=bnm.PlaneWave((1, 0, 0)))
    point = [0.0, 3.0, 0.0]
    solution = bnm.solve(problem)
    shares = solution.contributions(point)
    quarter = bnm.solve(replace(problem, incident=None)).field(point)[0] / 4
    scattered = bnm.solve(replace(problem, boundary=None)).field(point)[0]
    expected = {"top": quarter, "corner": quarter, "rest": 2 * quarter, "incident": scattered}
    assert shares == pytest.approx(expected, rel=0.02)

    solution.save(tmp_path / "ball.npz")
    loaded = bnm.load_solution(tmp_path / "ball.npz")
    assert record_of(loaded).problem is None
    assert loaded.contributions(point, problem=problem) == pytest.approx(shares)
    with pytest.raises(bnm.BnmError, match="give the problem"):
        loaded.contributions(point)
    with pytest.raises(bnm.BnmError, match="outside the fluid"):
        solution.contributions([0, 0, 0])


def test_the_normal_intensity_of_a_screen_integrates_to_its_power():
    mesh = segment((0, 0), (1, 0))
    solution = bnm.solve(bnm.Helmholtz(mesh, 300, boundary=bnm.Screen(bnm.Velocity(1))))
    assert np.trapezoid(solution.normal_intensity, mesh.points[:, 0]) == pytest.approx(
        solution.radiated_power(), rel=0.03
    )
