"""Values that vary with both place and frequency."""

from functools import partial

import numpy as np
import pytest

import bnm_bempp as bnm
from bnm_bempp.formulation.boundary_data import Excitation, boundary_data_of, drive_factors
from bnm_bempp.formulation.wetting import surface_of
from bnm_bempp.physics.values import Distribution, varies_with_frequency

BALL = bnm.shapes.sphere(0.1, size=0.08, order=2)


def scan(points, normals, frequency):
    return np.exp(1j * frequency / 20 * points[:, 2]) * (points[:, 0] > 0.013)


class Shaking(Distribution):
    def at(self, sites):
        return sites.frequency * sites.into_fluid[..., 2] / sites.rule.weights.sum()


def data_of(condition, frequency, factors=None, side="exterior"):
    problem = bnm.Helmholtz(BALL, frequency, boundary=condition, side=side)
    return boundary_data_of(problem, surface_of(problem), Excitation([()], factors))


@pytest.mark.parametrize("kind", [bnm.Dirichlet, bnm.Neumann, bnm.Velocity, partial(bnm.Piston, (0, 0, 1))])
def test_a_function_gets_the_frequency(kind):
    expected = data_of(kind(partial(scan, frequency=300)), 300).loads
    assert expected.any()
    assert np.array_equal(data_of(kind(scan), 300).loads, expected)


def test_a_bound_default_is_not_the_frequency():
    assert not varies_with_frequency(lambda points, normals, k=3: k)
    assert varies_with_frequency(lambda points, normals, frequency=3: frequency)


@pytest.mark.parametrize("side", ["exterior", "interior"])
@pytest.mark.parametrize(
    "condition", [bnm.Velocity(scan), bnm.Velocity(Shaking()), bnm.Screen(bnm.Velocity(Shaking()))]
)
def test_the_factors_of_a_drive_give_its_loads(condition, side):
    problem = bnm.Helmholtz(BALL, 100, boundary=condition, side=side)
    factors = drive_factors(problem, surface_of(problem), 0, [200, 300])
    expected = data_of(condition, 300, side=side).loads
    found = data_of(condition.split_drive()[0], 300, factors[:, :, 1:], side).loads
    assert abs(found - expected).max() < 1e-12 * abs(expected).max()


def test_refusals():
    with pytest.raises(bnm.BnmError, match="no frequency"):
        bnm.solve(bnm.Laplace(BALL, boundary=bnm.Dirichlet(scan)))
    with pytest.raises(bnm.BnmError, match="give that to Velocity"):
        bnm.Impedance(Shaking())
