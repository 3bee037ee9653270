"""Operators on the FFT grid against plain quadrature, and the planner's choice of a far field."""

import tracemalloc
from functools import partial

import numpy as np
import pytest
from support import directions, joined, relative, shape

import bnm_bempp as bnm
from bnm_bempp.operators.assembly import Reference, boundary_operator, plan_operator
from bnm_bempp.operators.form import Form
from bnm_bempp.operators.grid_field import GridFarField, coarsest_spacing
from bnm_bempp.operators.h2 import H2FarField
from bnm_bempp.operators.plane import Plane
from bnm_bempp.operators.space import continuous_space


def on_grid(setup, spacing=1.0):
    return GridFarField(setup, min(spacing, coarsest_spacing(setup)))


def burton_miller(k):
    return Form.of(k, (1, 1j / (k + 1)), (0, 1))


@pytest.mark.parametrize(
    ("order", "form", "accuracy"),
    [
        (1, burton_miller(6.0), 1e-3),
        (1, Form(0, 1, 0.3, 2, 0.1), 1e-3),
        (1, Form(2j, single=1), 1e-3),
        (1, Form(3 + 1j, 1, 0.3, 2, 0.1j), 1e-6),
        (2, burton_miller(7.0), 1e-3),
        (2, Form(3 + 1j, 1, 0.3, 2, 0.1j), 1e-4),
        (3, Form(4.0, 1, 0, 0.2j), 1e-3),
    ],
)
@pytest.mark.parametrize("is_square", [True, False], ids=["one space", "two spaces"])
def test_the_grid_and_its_transpose_agree_with_quadrature(order, form, accuracy, is_square):
    space = continuous_space(shape("torus", size=0.3 if order == 1 else 0.5, order=order))
    trial = space if is_square else space.restrict(space.nodes[:, 0] > -0.4)
    grid = boundary_operator(space, trial, form, accuracy, far_field=on_grid)
    dense = boundary_operator(space, trial, form, accuracy, compress=False)
    assert grid.is_compressed
    assert grid.dtype == dense.dtype
    x, y = (np.cos(side.nodes @ (3 * directions(3).T)) for side in (trial, space))
    assert relative(grid @ x, dense @ x) < accuracy
    assert relative(grid.T @ y, dense.T @ y) < accuracy
    if is_square:
        assert relative(grid.diagonal(), dense.diagonal()) < 0.1


def test_images_in_two_planes_share_the_grid():
    space = continuous_space(shape("ellipsoid", size=0.25))
    mirrors = Plane(0, -1.05, 1), Plane(2, 0.7, -1)
    form = burton_miller(5.0)
    grid = boundary_operator(space, space, form, 1e-3, far_field=on_grid, mirror=mirrors)
    dense = boundary_operator(space, space, form, 1e-3, compress=False, mirror=mirrors)
    alone = boundary_operator(space, space, form, 1e-3, compress=False)
    x = np.cos(space.nodes @ (3 * directions(3).T))
    assert relative(alone @ x, dense @ x) > 0.1
    assert relative(grid @ x, dense @ x) < 1e-3
    assert relative(grid.T @ x, dense.T @ x) < 1e-3


def test_with_a_reference_the_grid_is_smooth_in_the_wavenumber():
    space = continuous_space(shape("sphere", size=0.3))
    x = np.cos(3 * space.nodes[:, 0])

    def slope(**options):
        options |= {"double_precision": True, "reference": Reference((space.points, space.points), 4.05)}
        low, high = (
            boundary_operator(space, space, Form(k, 1, 1), 1e-4, **options) @ x for k in (4, 4 + 1e-7)
        )
        return (high - low) / 1e-7

    assert relative(slope(far_field=on_grid), slope(compress=False)) < 1e-3


def disc():
    """The part of a sphere's mesh above z = 0.3, pressed flat."""
    ball = shape("sphere", size=0.2)
    cells = ball.cells[ball.points[ball.cells][..., 2].min(axis=1) > 0.3]
    used, cells = np.unique(cells, return_inverse=True)
    return bnm.Mesh(ball.points[used] * [1, 1, 0], cells.reshape(-1, 3))


def thin_plate():
    box = shape("box", size=0.2)
    return bnm.Mesh(box.points * [2, 2, 0.02], box.cells)


@pytest.mark.parametrize(
    ("mesh", "options"),
    [
        (disc, {"boundary": bnm.Screen(bnm.Rigid())}),
        (disc, {"boundary": bnm.Screen(bnm.Impedance(800))}),
        (thin_plate, {}),
        (partial(shape, "box", size=0.2), {"boundary": bnm.Fluid(600, 2.0, attenuation=1)}),
        (
            partial(shape, "sphere", size=0.25),
            {"half_space": bnm.HalfSpace("z", -1.1), "boundary": bnm.Impedance(300)},
        ),
        (partial(shape, "sphere", size=0.25), {"wavenumber": 0.01}),
    ],
    ids=["screen", "lined screen", "thin plate", "fluid", "half space", "low frequency"],
)
def test_the_error_estimate_covers_the_grid(mesh, options, monkeypatch):
    problem = bnm.Helmholtz(mesh(), incident=bnm.PlaneWave((0.6, 0, -0.8)), **{"wavenumber": 4.0, **options})
    chooser = "bnm_bempp.operators.assembly.quickest_far_field"
    monkeypatch.setattr(chooser, lambda setup, *_, **__: None)
    true = bnm.solve(problem, 1e-3, accuracy=None)
    monkeypatch.setattr(chooser, lambda setup, *_, **__: on_grid(setup))
    found = bnm.solve(problem, accuracy=None)
    upward = abs(directions(20))
    assert relative(found.surface, true.surface) < found.error_estimate < 1e-2
    assert relative(found.far_field(upward), true.far_field(upward)) < 1e-2


def planned(mesh, k, **options):
    space = continuous_space(mesh)
    return plan_operator(space, space, burton_miller(k), 1e-3, **options)


def test_the_planner_suits_the_shape_and_the_columns():
    ball = shape("sphere", size=0.07)
    assert planned(shape("sphere", size=0.4), 3).far is None
    assert isinstance(planned(ball, 30).far, GridFarField)
    assert not isinstance(planned(ball, 5, columns=2000).far, GridFarField)
    apart = joined(a=ball, b=ball.moved((300, 300, 300)))
    assert isinstance(planned(apart, 10).far, H2FarField)


def test_the_planner_keeps_within_the_free_memory(monkeypatch):
    ball = shape("sphere", size=0.07)
    free = planned(ball, 30, columns=2000)
    monkeypatch.setattr("bnm_bempp.operators.planner.available_memory", lambda: free.stored_bytes / 2)
    assert planned(ball, 30, columns=2000).stored_bytes < free.stored_bytes / 2


@pytest.mark.parametrize("far_field", [H2FarField, partial(on_grid, spacing=0.6)], ids=["H2", "grid"])
def test_the_predicted_memory_is_near_what_is_used(far_field):
    ball = shape("sphere", size=0.06)
    x = np.ones(len(ball.points))
    with bnm.limits(threads=1):
        planned(ball, 20, far_field=far_field).build() @ x  # Loads the kernels.
        plan = planned(bnm.Mesh(ball.points, ball.cells), 20, far_field=far_field)
        tracemalloc.start()
        plan.build() @ x
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert 1 / 1.5 < (plan.stored_bytes + plan.scratch_bytes) / peak < 1.5
