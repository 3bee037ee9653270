"""The 3D operators against identities, and against themselves without their shortcuts."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import directions, joined, relative, shape

import bnm_bempp as bnm
from bnm_bempp.mesh.discretisation import Discretisation
from bnm_bempp.operators import rules
from bnm_bempp.operators.assembly import assemble_each, boundary_operator, plan_operator
from bnm_bempp.operators.form import Form
from bnm_bempp.operators.potentials import Potential
from bnm_bempp.operators.space import continuous_space, creased_space, mass


@pytest.mark.parametrize("shared", [1, 2, 3])
def test_resampled_duffy_rules_are_bempps(shared):
    test, trial, weights = rules.bempp_rules("duffy_galerkin").rule(4, rules.ADJACENCY[shared])
    ours, theirs = np.column_stack(rules.duffy(shared, None, 4)), np.vstack([test, trial, weights]).T
    ours, theirs = (rows[np.argsort(rows @ np.sqrt([2, 3, 5, 7, 11]))] for rows in (ours, theirs))
    assert np.allclose(ours, theirs, rtol=1e-11, atol=1e-14)


def flattened(factor):
    mesh = shape("box", size=0.3)
    return bnm.Mesh(mesh.points * factor, mesh.cells)


@pytest.mark.parametrize(
    "make",
    [
        lambda: shape("torus", size=0.5, order=3),
        lambda: flattened([1, 1, 0.03]),
        lambda: flattened([8, 1, 1]),
        lambda: joined(a=shape("box", size=0.3), b=shape("box", size=0.4, center=(1.02, 0.1, 0))),
    ],
    ids=["curved", "thin plate", "slivers", "narrow gap"],
)
def test_the_double_layer_of_one_is_minus_a_half(make):
    space = continuous_space(make())
    ones = np.ones(space.size)
    assert (
        relative(
            boundary_operator(space, space, Form(0, double=1), 1e-3) @ ones,
            -0.5 * mass(space, space) @ ones,
        )
        < 3e-4
    )


@pytest.mark.parametrize("k", [0, 2.0, 2 + 1j, 3j])
@pytest.mark.parametrize("accuracy", [1e-3, 1e-6], ids=["single", "double"])
def test_eigenvalues_on_the_sphere(k, accuracy):
    """cos(theta) is an eigenfunction of all four operators."""
    space = continuous_space(shape("sphere", size=0.7, order=4))
    z = space.points[:, 2]
    v, double, w = 1 / 3, -1 / 6, 2 / 3
    if k:
        j, h = np.sin(k) / k**2 - np.cos(k) / k, -np.exp(1j * k) * (k + 1j) / k**2
        dj, dh = np.sin(k) / k - 2 * j / k, -1j * np.exp(1j * k) / k - 2 * h / k
        v, double, w = 1j * k * j * h, 1j * k**2 * dj * h - 0.5, -1j * k**3 * dj * dh
    operator = boundary_operator(space, space, Form(k, 1, 2, -3j, 0.5 + 1j), accuracy)
    expected = v + (2 - 3j) * double + (0.5 + 1j) * w
    assert z @ (operator @ z) / (z @ mass(space, space) @ z) == pytest.approx(expected, rel=3e-4)


@pytest.mark.parametrize(
    "form", [Form.of(6, (1, 0.2j), (0, 1)), Form(3 + 1j, 1, 0.3, 2, 0.1j)], ids=["one", "two terms"]
)
def test_compression_and_its_transpose(form):
    space = continuous_space(shape("torus", size=0.07))
    trial = space if form.k == 6 else space.restrict(space.points[:, 0] > -1.2)
    rng = np.random.default_rng(0)
    x, y = np.cos(trial.positions @ (3 * directions(5).T)), rng.normal(size=(space.size, 70))
    quick, dense = (boundary_operator(space, trial, form, 1e-3, compress) for compress in (True, False))
    assert plan_operator(space, trial, form, 1e-3).stored_bytes < 0.5 * 8 * space.size * trial.size
    assert relative(quick @ x, dense @ x) < 2e-3
    assert relative(quick.apply(y, transposed=True).T @ x, y.T @ (quick @ x)) < 1e-4


def triangle(corners):
    return continuous_space(bnm.Mesh(corners, [[0, 1, 2]]))


def test_faces_across_a_gap_too_narrow_to_resolve_are_refused():
    corners = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0]])
    with pytest.raises(bnm.BnmError, match="share no point"):
        boundary_operator(triangle(corners), triangle(corners + [0, 0, 1e-5]), Form(0, double=1), 1e-3)


@pytest.mark.parametrize("gap", [1e-3, 1e-9])
def test_a_corner_that_nearly_touches_a_face_is_integrated(gap):
    """By Gauss's law, the double layer of 1 vanishes outside a closed body."""
    body = continuous_space(shape("box", size=1))
    spike = triangle([[0.1, 0.17, 0.5 + gap], [0.3, 0, 1.2], [-0.2, 0.1, 1]])
    matrix = boundary_operator(spike, body, Form(0, double=1), 1e-3).to_dense()
    assert abs(matrix.sum(axis=1)).max() < 1e-4 * abs(matrix).sum(axis=1).max()


@pytest.mark.parametrize("order", [1, 2])
def test_thin_layers_along_an_edge_are_integrated(order):
    """Rows of triangles along one edge of a box get four times thinner at each step."""
    mesh = shape("box", size=1)
    layers = Discretisation.of(mesh)
    for _ in range(3):
        corners = layers.mesh.points[layers.mesh.cells]
        layers = layers.split(np.zeros((len(corners), 3), bool), (corners[..., :2] > 0.499).all(axis=2))
    space = continuous_space(layers.mesh, order=order)
    integrals = space.integrals()
    found = boundary_operator(space, space, Form(0, double=1), 1e-3) @ np.ones(space.size)
    errors = (found + integrals / 2) / space.weights
    assert np.sqrt(space.weights @ errors**2 / space.weights.sum()) < 1e-3
    assert abs(errors).max() < 1e-2  # The accuracy is a mean, and the thinnest layers have the most error.


def test_bempps_assembler_refuses_a_thin_wall():
    space = continuous_space(flattened([1, 1, 0.01]))
    with pytest.raises(bnm.BnmError, match="much closer to each other than they are wide"):
        next(assemble_each([(space, space, Form(0, single=1), None)], 1e-3, "bempp"))


@pytest.mark.parametrize("order", [1, 2])
def test_calderons_identities_hold_for_a_harmonic_polynomial(order):
    """The spaces hold the polynomial and its flux exactly, so only quadrature is left."""
    space = continuous_space(shape("box", size=0.5), order=order)
    fluxes = creased_space(space, np.zeros(len(space.cells), int))
    curvature = (order - 1) * np.array([[1, 2, 0], [2, 2, 1], [0, 1, -3]])
    slope = np.array([1, -2, 0.5])
    u = space.nodes @ slope + (space.nodes @ curvature * space.nodes).sum(axis=1) / 2
    q = ((slope + fluxes.nodes @ curvature) * fluxes.normals).sum(axis=1)

    def apply(trial, density, **weight):
        return boundary_operator(space, trial, Form(0, **weight), 1e-4) @ density

    assert relative(apply(fluxes, q, single=1) - apply(space, u, double=1), mass(space, space) @ u / 2) < 3e-4
    second = apply(space, u, hypersingular=1) + apply(fluxes, q, adjoint=1)
    assert relative(second, mass(space, fluxes) @ q / 2) < 3e-4


@pytest.mark.parametrize("order", [1, 2])
def test_exchanging_the_spaces_transposes_the_operator(order):
    """V and W are symmetric, and K' is the transpose of K."""
    whole = continuous_space(shape("ellipsoid", size=0.6, order=order))
    part = whole.restrict(whole.nodes[:, 0] > -0.3)
    for weights in np.eye(4):
        single, double, adjoint, hypersingular = weights
        forward = boundary_operator(whole, part, Form(2 + 0.5j, *weights), 1e-4)
        backward = boundary_operator(
            part, whole, Form(2 + 0.5j, single, adjoint, double, hypersingular), 1e-4
        )
        assert relative(backward.T.to_dense(), forward.to_dense()) < 2e-4
        assert relative(forward.T @ np.eye(whole.size), forward.to_dense().T) < 1e-6


@pytest.mark.parametrize("k", [0, 9.0])
def test_many_points_agree_with_few(k):
    space = continuous_space(shape("ellipsoid", size=0.1))
    rng = np.random.default_rng(0)
    potential = Potential(space, *np.cos(3 * space.points[space.cells].T[:2].mT), k, 1e-4)
    points = rng.uniform(-1.5, 1.5, (6000, 3))
    assert relative(potential.at(points)[:300], potential.at(points[:300])) < 1e-4


@pytest.mark.parametrize("order", [1, 2])
def test_the_two_sides_of_a_sheet_each_have_the_sheets_entries(order):
    sheet = continuous_space(shape("sphere", size=0.8), order=order)
    both = replace(
        sheet,
        cells=np.tile(sheet.cells, (2, 1)),
        ids=np.arange(2 * len(sheet.ids)),
        dofs=np.vstack([sheet.dofs, sheet.dofs + sheet.size]),
        size=2 * sheet.size,
        signs=np.append(sheet.signs, -sheet.signs),
    )
    one, two = (boundary_operator(side, side, Form(2.0, 1, 0.5), 1e-4).to_dense() for side in (sheet, both))
    assert relative(two[sheet.size :, : sheet.size], one) < 1e-4


@given(st.lists(st.sampled_from([0, 1, -2.5, 1j, 3 - 1j]), min_size=4, max_size=4))
def test_any_form_is_a_sum_of_its_functionals(weights):
    form = Form(1.0, *weights)
    assert np.sum([Form.of(1.0, *pair)[1:] for pair in form.functionals()], axis=0) == pytest.approx(weights)
