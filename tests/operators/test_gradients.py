"""Gradients of layer potentials, against Green's formula for a known field."""

import numpy as np
import pytest
from support import shape

from bnm_bempp.operators import potentials
from bnm_bempp.operators.green import green_function
from bnm_bempp.operators.potentials import Potential
from bnm_bempp.operators.space import continuous_space


def monopole(points, k):
    """The field and the gradient of a source inside the unit ball: (..., 1 + d)."""
    dim = points.shape[-1]
    offsets = points - [0.1, -0.15, 0.05][:dim]
    r = np.linalg.norm(offsets, axis=-1, keepdims=True)
    green = green_function(dim, k, scale=4 * 2**0.5)
    return np.concatenate([green.value(r), green.derivative(r) * offsets / r], axis=-1)


def around(dim, heights):
    ways = np.random.default_rng(0).standard_normal((len(heights), dim))
    return ways / np.linalg.norm(ways, axis=1, keepdims=True) * (1 + heights[:, None])


@pytest.mark.parametrize("k", [0, 2.0, 1.5 + 0.5j])
@pytest.mark.parametrize(("name", "size", "order"), [("sphere", 0.4, 4), ("circle", 0.3, 6)])
def test_greens_formula_gives_the_gradient_of_a_monopole(name, size, order, k):
    space = continuous_space(shape(name, size=size, order=order))
    nodes = space.points[space.cells]
    traces = monopole(nodes, k)
    potential = Potential(space, -(traces[..., 1:] * nodes).sum(axis=2), traces[..., 0], k, 1e-5)
    points = around(space.dim, np.geomspace(1e-2, 8, 40))
    exact = monopole(points, k)[:, 1:]
    errors = np.linalg.norm(potential.with_gradient(points)[:, 1:] - exact, axis=1)
    assert (errors < 1e-3 * np.linalg.norm(exact, axis=1)).all()


@pytest.mark.parametrize("dim", [2, 3])
def test_a_linear_field_keeps_its_slope_very_near_flat_faces(dim):
    """The constant is a thousand times the variation, and the elements' shares of its gradient cancel."""
    square = (0, 0), (1, 0), (1, 1), (0, 1)
    space = continuous_space(shape("box", size=0.5) if dim == 3 else shape("polygon", square, size=0.25))
    slope = np.array([0.3, -1.0, 0.6])[: space.dim]
    normals = space.sample().normals[:, :1]
    potential = Potential(space, normals @ slope, -1000 - space.points[space.cells] @ slope, 0, 1e-4)
    depths = np.geomspace(1e-4, 0.1, len(normals))[:, None]
    points = space.sample().points[:, 0] - depths * normals[:, 0]
    np.testing.assert_allclose(potential.with_gradient(points)[:, 1:] - slope, 0, atol=1e-3)


def test_the_tree_and_a_fixed_rule_agree_with_the_elements(monkeypatch):
    space = continuous_space(shape("sphere", size=0.2))
    waves = np.exp(1j * space.points[space.cells] @ np.random.default_rng(1).standard_normal((2, 1, 3, 2)))
    points = around(3, np.geomspace(1e-2, 2, 64))
    potential = Potential(space, *waves, 3.0, 1e-4)
    direct = potential.with_gradient(points)
    assert direct.shape == (64, 4, 2)
    np.testing.assert_allclose(direct[:, 0], potential.at(points), atol=2e-4)
    np.testing.assert_allclose(potential.with_gradient(points[-12:], degree=6), direct[-12:], atol=1e-4)
    monkeypatch.setattr(potentials, "_MANY_POINTS", 1)
    np.testing.assert_allclose(potential.with_gradient(points), direct, atol=1e-3)
