import bempp_cl.api as bempp
import numpy as np
import pytest
from bempp_cl.api.operators import far_field, potential
from hypothesis import given
from hypothesis import strategies as st
from plugin.peers import relative, sampled, wave

import bnm_bempp as bnm

DIRECTIONS = np.array([[1.0, 0, 0], [0, -0.6, 0.8], [-2 / 3, 1 / 3, -2 / 3]])


def test_potentials_and_far_fields_match_bempp(ball):
    single = wave(bempp.function_space(ball, "DP", 0, segments=[1]))
    double = wave(bempp.function_space(ball, "P", 1, swapped_normals=[1]))
    for ours, family, points, k in (
        (bnm.potential, potential.helmholtz, 2 * DIRECTIONS, 2 + 0.3j),
        (bnm.far_field, far_field.helmholtz, DIRECTIONS, 2),
    ):
        theirs = family.single_layer(single.space, points.T, k) * single
        theirs += family.double_layer(double.space, points.T, k) * double
        assert relative(ours(points, k, single=single, double=double), theirs[0]) < 1e-5


@given(st.integers(0, 100), st.integers(1, 7))
def test_greens_formula_holds_very_near_the_surface(ball, p1, element, digits):
    """For a linear field it is exact on flat triangles: the field inside, and zero outside."""
    field = sampled(p1, lambda x: 2 + x[:, 0])
    flux = bempp.GridFunction(bempp.function_space(ball, "DP", 0), coefficients=ball.normals[:, 0])
    points = ball.centroids[element] + np.outer([-1, 1], 10.0**-digits * ball.normals[element])
    values = bnm.potential(points, 0, single=flux, double=-field)
    assert values.dtype == np.float64
    assert values == pytest.approx([2 + points[0, 0], 0], abs=1e-4)


def test_modified_helmholtz(fine_ball):
    one = bempp.GridFunction.from_ones(bempp.function_space(fine_ball, "P", 1))
    values = bnm.potential(2 * DIRECTIONS, 1.5j, single=one)
    assert values.dtype == np.float64
    assert values == pytest.approx(np.sinh(1.5) / 1.5 * np.exp(-3) / 2, rel=3e-3)
