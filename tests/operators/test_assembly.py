"""The 3D operators against identities, and against themselves without their shortcuts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import directions, joined, relative, shape

import bnm_bempp as bnm
from bnm_bempp.operators import rules
from bnm_bempp.operators.assembly import boundary_operator, plan_operator
from bnm_bempp.operators.form import Form
from bnm_bempp.operators.potentials import Potential
from bnm_bempp.operators.space import continuous_space, mass


@pytest.mark.parametrize("shared", [1, 2, 3])
def test_resampled_duffy_rules_are_bempps(shared):
    test, trial, weights = rules.bempp_rules("duffy_galerkin").rule(4, rules.ADJACENCY[shared])
    ours, theirs = np.column_stack(rules.duffy(shared, 4, 4)), np.vstack([test, trial, weights]).T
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


def test_a_gap_too_narrow_to_resolve_is_refused():
    upper = continuous_space(bnm.Mesh([[0, 0, 0], [1, 0, 0], [0, 1, 0]], [[0, 1, 2]]))
    lower = continuous_space(bnm.Mesh([[0.9, 0, 1e-6], [2, 0, 1e-6], [2, -1, 1e-6]], [[0, 1, 2]]))
    with pytest.raises(bnm.BnmError, match="share no point"):
        boundary_operator(upper, lower, Form(0, single=1), 1e-3)


@pytest.mark.parametrize("k", [0, 9.0])
def test_many_points_agree_with_few(k):
    space = continuous_space(shape("ellipsoid", size=0.1))
    rng = np.random.default_rng(0)
    potential = Potential(space, *np.cos(3 * space.points[space.cells].T[:2].mT), k, 1e-4)
    points = rng.uniform(-1.5, 1.5, (6000, 3))
    assert relative(potential.at(points)[:300], potential.at(points[:300])) < 1e-4


@given(st.lists(st.sampled_from([0, 1, -2.5, 1j, 3 - 1j]), min_size=4, max_size=4))
def test_any_form_is_a_sum_of_its_functionals(weights):
    form = Form(1.0, *weights)
    assert np.sum([Form.of(1.0, *pair)[1:] for pair in form.functionals()], axis=0) == pytest.approx(weights)
