"""Potentials far from the boundary, and several at once."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from support import shape

import bnm_bempp as bnm
from bnm_bempp.formulation.representation import far_fields, fields_at
from bnm_bempp.operators.potentials import Potential, moments
from bnm_bempp.operators.space import continuous_space
from bnm_bempp.solver.record import record_of


def ways(count, dim=3):
    vectors = np.random.default_rng(0).standard_normal((count, dim))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def worst(values, exact):
    return (abs(values - exact).max(axis=0) / abs(exact).max(axis=0)).max()


@pytest.mark.parametrize("accuracy", [1e-4, 1e-9])
@pytest.mark.parametrize("distance", [4.0, 1e5])
def test_distant_layers_on_a_sphere_match_the_series(distance, accuracy):
    space, k, directions = continuous_space(shape("sphere", size=0.4, order=4)), 2.5, ways(37)
    height = space.points[space.cells][..., 2]
    potential = Potential(space, height[..., None] * [1, 0], height[..., None] * [0, 1], k, accuracy)
    layers = 1j * k * np.array([special.spherical_jn(1, k), k * special.spherical_jn(1, k, True)])
    hankel = special.spherical_jn(1, k * distance) + 1j * special.spherical_yn(1, k * distance)
    assert worst(potential.at(distance * directions), hankel * directions[:, 2:] * layers) < 1e-4
    assert worst(potential.far(directions), -directions[:, 2:] * layers / k) < 1e-4


@given(
    st.sampled_from([0, 1e-3, 6.0, 3 + 0.4j, 30j]),
    st.sampled_from([1e-4, 1e-5, 1e-8]),
    st.sampled_from([1e-38, 1.0, 1.0, 1e45]),
    st.sampled_from([0.3, 1.6, 40.0, 3e4]),
    st.integers(1, 5),
)
def test_columns_agree_with_the_integrals_of_each_basis_function(k, accuracy, scale, distance, columns):
    space, rng = continuous_space(shape("box", size=0.3)), np.random.default_rng(columns)
    single, double = scale * np.exp(1j * space.positions @ rng.standard_normal((2, 3, columns)))
    single *= np.maximum(space.positions[:, :1], 0)  # Zero on half of the body.
    potential, directions = Potential(space, single[space.dofs], double[space.dofs], k, accuracy), ways(19)

    def exact(points, plane):
        rows = [moments(space, layer, points, k, 1e-10, plane) for layer in ((1, 0), (0, 1))]
        return rows[0] @ single + rows[1] @ double

    points = directions * np.geomspace(1, 3, 19)[:, None] * distance
    if np.imag(k) * distance < 30:  # Beyond that the wave has died.
        assert worst(potential.at(points), exact(points, False)) < 10 * accuracy
    assert worst(potential.far(directions), exact(-directions, True) / (4 * np.pi)) < 10 * accuracy


def test_a_field_that_cancels_keeps_its_digits():
    """A constant double layer on a closed body gives -k^2 times the potential of its volume."""
    mesh, k = shape("box", size=0.3), 1e-6
    potential = Potential(continuous_space(mesh), np.zeros(1), np.ones(1), k, 1e-4)
    volume = np.ptp(mesh.points, axis=0).prod()
    assert worst(potential.far(ways(5)), np.full(5, -(k**2) * volume / (4 * np.pi))) < 1e-4


def test_no_points_give_no_values():
    space = continuous_space(shape("box", size=0.3))
    potential = Potential(space, np.zeros(1), np.ones((*space.dofs.shape, 3)), 1.0, 1e-4)
    assert potential.at(np.empty((0, 3))).shape == potential.far(np.empty((0, 3))).shape == (0, 3)


@pytest.mark.parametrize(("name", "dim"), [("sphere", 3), ("circle", 2)])
def test_fields_together_are_the_fields_apart(name, dim):
    mesh, directions = shape(name, size=0.5, order=2), ways(30, dim)
    problems = (bnm.Helmholtz(mesh, 80, incident=bnm.PlaneWave(way)) for way in directions[:3])
    solutions = [bnm.solve(problem, accuracy=None) for problem in problems]
    group = [record_of(solution).representation for solution in solutions]
    points = np.vstack([directions * np.geomspace(0.3, 30, 30)[:, None], mesh.points[:2]])
    apart = np.stack([solution.field(points) for solution in solutions], axis=1)
    np.testing.assert_allclose(fields_at(group, points), apart, atol=1e-4)
    assert np.isnan(apart[0]).all()
    apart = np.stack([solution.far_field(directions) for solution in solutions], axis=1)
    np.testing.assert_allclose(far_fields(group, directions), apart, atol=1e-4)
