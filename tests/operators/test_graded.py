"""Operators on a strongly graded mesh, whose largest elements are about a wavelength across."""

from dataclasses import replace

import numpy as np
import pytest
from support import relative, shape

import bnm_bempp as bnm
from bnm_bempp.operators.assembly import boundary_operator, plan_operator
from bnm_bempp.operators.form import Form
from bnm_bempp.operators.h2 import H2FarField
from bnm_bempp.operators.plane import Plane
from bnm_bempp.operators.space import continuous_space, mass

ACCURACY = 1e-3


def graded_sphere(size, squeeze):
    """A conformal map of the unit sphere, which scales elements by `squeeze` at one pole and its inverse."""
    mesh = shape("sphere", size=size)
    x, y, z = mesh.points.T
    north, south = 1 + z, squeeze**2 * (1 - z)
    points = np.column_stack([2 * squeeze * x, 2 * squeeze * y, north - south]) / (north + south)[:, None]
    return continuous_space(bnm.Mesh(points, mesh.cells))


def wavenumber(space, phase):
    """The k at which the largest element's radius is `phase` radians."""
    corners = space.points[space.cells]
    return phase / np.linalg.norm(corners - corners.mean(axis=1, keepdims=True), axis=2).max()


def test_the_solution_holds_where_the_coarsest_element_is_driven():
    space = graded_sphere(0.25, 0.35)
    k, identity = wavenumber(space, 2.7), np.eye(space.size)
    form, half = Form.of(k, (1, 1j / k), (0, 1)), mass(space, space).toarray() / 2
    quick, tight = (
        np.linalg.solve(
            boundary_operator(space, space, form, accuracy) @ identity - half,
            identity[space.weights.argmax()],
        )
        * np.sqrt(space.weights)
        for accuracy in (ACCURACY, 1e-6)
    )
    assert relative(quick, tight) < ACCURACY


@pytest.mark.parametrize("terms", [1, 2])
def test_far_blocks_of_wide_leaves_agree_with_quadrature(terms):
    space = graded_sphere(0.09, 0.55)
    k = wavenumber(space, 2.5)
    form = Form.of(k, (1, 1j / k), (0, 1)) if terms == 1 else Form(k + 0.3j, 0, 0.3, 2, 1j / k)
    trial = space if terms == 1 else space.restrict(space.points[:, 0] > -0.9)
    assert len(plan_operator(space, trial, form, ACCURACY, far_field=H2FarField).far.blocks[0].expanded) > 20
    x, y = (np.random.default_rng(0).normal(size=(side.size, 5)) for side in (trial, space))
    quick, dense = (
        boundary_operator(space, trial, form, ACCURACY, each, far_field=H2FarField) for each in (True, False)
    )
    assert relative(quick @ x, dense @ x) < ACCURACY
    assert relative(quick.apply(y, transposed=True), dense.apply(y, transposed=True)) < ACCURACY


@pytest.mark.parametrize(("terms", "axis", "reflection"), [(1, 2, 1), (2, 0, -1)])
def test_an_image_that_borrows_its_skeleton_is_one_by_quadrature(terms, axis, reflection):
    space = graded_sphere(0.09, 0.55)
    k, plane = wavenumber(space, 2.5), Plane(axis, -1.01, reflection)
    form = Form.of(k, (1, 1j / k), (0, 1)) if terms == 1 else Form(k + 0.3j, 0, 0.3, 2, 1j / k)
    trial = space if terms == 1 else space.restrict(space.points[:, 1] > -0.9)
    plan = plan_operator(space, trial, form, ACCURACY, mirror=plane, far_field=H2FarField)
    assert all(len(pairs) for pairs in plan.far.blocks[1])
    image = replace(trial, points=plane.mirrored(trial.points), signs=-trial.signs)
    x, y = (np.random.default_rng(0).normal(size=(side.size, 5)) for side in (trial, space))
    quick = plan.build()
    direct = boundary_operator(space, trial, form, ACCURACY, far_field=H2FarField)
    reflected = boundary_operator(space, image, form, ACCURACY, compress=False)
    found = quick - direct
    assert relative(found @ x, reflection * (reflected @ x)) < 5 * ACCURACY
    assert relative(found.T @ y, reflection * (reflected.T @ y)) < 5 * ACCURACY
