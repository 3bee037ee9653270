"""Spaces whose order is not the geometry's, and spaces that are made from a sparse matrix."""

import numpy as np
import pytest
from scipy import sparse, special
from support import relative, shape

import bnm_bempp as bnm
from bnm_bempp.operators.assembly import boundary_operator
from bnm_bempp.operators.form import Form
from bnm_bempp.operators.potentials import Potential, moments
from bnm_bempp.operators.space import continuous_space, is_conforming, mass, on_cells, touched

ACCURACY = 1e-5
K = 2.0


def green(points, source):
    r = np.linalg.norm(points - source, axis=-1)
    return np.exp(1j * K * r) / (4 * np.pi * r) if len(source) == 3 else 0.25j * special.hankel1(0, K * r)


def error_of_soft_body(space, sources, strengths):
    """Outside a body, the field of sources within it is the single layer that has its boundary values."""
    right = strengths @ moments(space, (1, 0), sources, K, ACCURACY)
    matrix = boundary_operator(space, space, Form(K, single=1), ACCURACY).to_dense()
    density = space.scatter(np.linalg.solve(matrix, right))
    points = np.random.default_rng(0).normal(size=(20, space.dim))
    points *= 1.3 / np.linalg.norm(points, axis=1, keepdims=True)
    exact = strengths @ [green(points, source) for source in sources]
    return relative(Potential(space, density, np.zeros(1), K, ACCURACY).at(points), exact)


def flat_mesh(dim):
    if dim == 3:
        return shape("box", size=0.5)
    return bnm.shapes.polygon([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)], 0.25, 1, grading=0)


@pytest.mark.parametrize("dim", [2, 3])
def test_order_two_on_flat_cells_solves_a_rigid_body(dim):
    """Burton and Miller's equation, for the flux of a point source inside the body."""
    mesh, source = flat_mesh(dim), np.full(dim, 0.05)
    errors = []
    for order in (1, 2, 3):
        space = continuous_space(mesh, order=order)
        assert (space.order, space.geometry_order) == (order, 1)
        fluxes = space.with_local(sparse.eye_array(space.dofs.size), order)
        flux = np.linalg.solve(
            mass(fluxes, fluxes).toarray(), moments(fluxes, (0, 1), source[None], K, 1e-7)[0]
        )
        rows = 1, 1j / K
        left = boundary_operator(space, space, Form.of(K, rows, (0, 1)), ACCURACY) - mass(space, space) / 2
        right = boundary_operator(space, fluxes, Form.of(K, rows, (1, 0)), ACCURACY)
        right += mass(space, fluxes) * rows[1] / 2
        field = space.scatter(np.linalg.solve(left.to_dense(), right @ flux))
        rule = space.sample(10)
        errors.append(relative(field @ rule.shapes.T, green(rule.points, source)))
    assert errors[1] < min(errors[0] / 3, 1e-2)
    assert errors[2] < errors[1] / 2


@pytest.mark.parametrize(
    "make", [lambda: shape("sphere", size=0.5, order=2), lambda: bnm.shapes.circle(size=0.3)]
)
@pytest.mark.parametrize("order", [0, 1])
def test_a_low_order_on_curved_cells_solves_a_soft_body(make, order):
    space = continuous_space(make(), order=order)
    assert space.order < space.geometry_order
    assert error_of_soft_body(space, np.full((1, space.dim), 0.1), np.ones(1)) < (2e-3 if order else 1e-2)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_matrix_of_odd_functions_solves_an_odd_problem(dim):
    """Each basis function is a hat, less the hat at the opposite point, on a body with that symmetry."""
    if dim == 2:
        mesh = flat_mesh(2)
    else:
        from scipy.spatial import ConvexHull

        half = shape("sphere", size=0.35).points
        half = half[half[:, 2] > 0.1] * 0.6
        mesh = bnm.Mesh(np.vstack([half, -half]), ConvexHull(np.vstack([half, -half])).simplices)
    whole = continuous_space(mesh, order=2)
    opposite = np.linalg.norm(whole.nodes[:, None] + whole.nodes, axis=2).argmin(axis=1)
    firsts = np.flatnonzero(np.arange(whole.size) < opposite)
    units = sparse.eye_array(whole.size, format="csc")
    odd = whole.combined(units[:, firsts] - units[:, opposite[firsts]])
    assert 2 * odd.size == whole.size
    sources = np.outer([1, -1], np.full(dim, 0.1))
    assert error_of_soft_body(odd, sources, np.array([1, -1])) < 2e-3


@pytest.mark.parametrize("dim", [2, 3])
def test_any_matrix_gives_the_product_with_the_nodal_operator(dim):
    rng = np.random.default_rng(0)
    linear, quadratic = (continuous_space(flat_mesh(dim), order=order) for order in (1, 2))
    left = rng.normal(size=(linear.size, 7)) * (rng.random((linear.size, 7)) < 0.3)
    right = rng.normal(size=(quadratic.dofs.size, 5)) * (rng.random((quadratic.dofs.size, 5)) < 0.1)
    broken = quadratic.with_local(sparse.eye_array(quadratic.dofs.size), 2)
    test, trial = linear.combined(left), quadratic.with_local(right, 2)
    form = Form(K, 1, 2, -1j, 0.5)
    found, whole = (boundary_operator(*pair, form, ACCURACY) for pair in ((test, trial), (linear, broken)))
    assert relative(found.to_dense(), left.T @ whole.to_dense() @ right) < 10 * ACCURACY
    assert found.diagonal() == pytest.approx(found.to_dense().diagonal(), rel=1e-4)
    assert mass(test, trial).toarray() == pytest.approx(left.T @ mass(linear, broken) @ right)
    assert trial.scatter(np.eye(5)).reshape(-1, 5) == pytest.approx(right)

    kept = np.array([True, False, True, True, False])
    assert trial.restrict(kept).integrals() == pytest.approx(trial.integrals()[kept])
    cells = np.arange(len(trial.cells)) < 3
    assert on_cells(trial, cells).integrals() == pytest.approx(trial.integrals(cells)[touched(trial, cells)])


def test_raising_the_order_keeps_functions_continuous():
    space = continuous_space(shape("box", size=0.5))
    raised = space.raised(3)
    assert raised.nodal.size == continuous_space(shape("box", size=0.5), order=3).size
    assert mass(raised, raised).toarray() == pytest.approx(mass(space, space).toarray())
    assert is_conforming(raised)
    assert is_conforming(space.restrict(space.nodes[:, 0] > 0))
    assert not is_conforming(on_cells(space, space.node_positions[:, 0, 0] > 0))
    assert not is_conforming(continuous_space(shape("box", size=0.5), order=0))
