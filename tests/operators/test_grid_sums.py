"""Sums of many sources at many points, against direct sums and series."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import directions, relative, shape

from bnm_bempp.operators import grid_sums, monopoles
from bnm_bempp.operators.green import green_function
from bnm_bempp.operators.monopoles import sum_monopoles
from bnm_bempp.operators.potentials import Potential, winding
from bnm_bempp.operators.space import continuous_space


@pytest.fixture
def grids(monkeypatch):
    """Whether each sum on a grid passed its check."""
    passed, check = [], grid_sums._is_accurate
    monkeypatch.setattr(grid_sums, "_is_accurate", lambda *given: passed.append(check(*given)) or passed[-1])
    return passed


def direct(positions, amplitudes, points, k):
    offsets = points[:, None] - positions
    r, green = np.linalg.norm(offsets, axis=2), green_function(points.shape[1], k)
    return green.value(r) @ amplitudes, np.einsum(
        "ps,psd,s->pd", green.derivative(r) / r, offsets, amplitudes
    )


def lattice(count, reach):
    x, y = np.meshgrid(*[np.linspace(-reach, reach, count)] * 2)
    return np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()])


@settings(max_examples=10)
@given(
    st.sampled_from([2, 3]),
    st.sampled_from([1e-3, 4.0, 12 + 0.2j]),
    st.sampled_from([0, 1.5, 6]),
    st.integers(0, 99),
)
def test_monopoles_among_the_points_or_far_from_them(dim, k, shift, seed):
    rng = np.random.default_rng(seed)
    positions, points = rng.uniform(-1, 1, (2, 6000 if dim == 3 else 800, dim))
    amplitudes = rng.standard_normal((len(positions), 2)) @ [1, 1j]
    sums = sum_monopoles(positions + shift, amplitudes, points, k, 1e-4, gradient=True)
    values, gradients = direct(positions + shift, amplitudes, points[:20], k)
    assert relative(sums[:20, 0], values) < 2e-4
    assert relative(sums[:20, 1:], gradients) < 2e-4


@pytest.mark.parametrize(("k", "distance", "depth"), [(1e-3, 6, 1), (3.0, 500, 1), (12 + 0.1j, 4, 0)])
def test_a_distant_array_is_condensed(k, distance, depth, monkeypatch):
    rng, counts, sum_ = np.random.default_rng(0), [], monopoles._spatial
    monkeypatch.setattr(monopoles, "_spatial", lambda *given: counts.append(len(given[0])) or sum_(*given))
    positions = rng.uniform(-1, 1, (15_000, 3)) * (1, 1, depth) + (0, 0, distance)
    amplitudes, points = rng.standard_normal((len(positions), 2)) @ [1, 1j], directions(200)
    sums = sum_monopoles(positions, amplitudes, points, k, 1e-6, gradient=True)
    values, gradients = direct(positions, amplitudes, points[:10], k)
    assert counts[0] < 3000
    assert relative(sums[:10, 0], values) < 1e-6 and relative(sums[:10, 1:], gradients) < 1e-5


@pytest.mark.parametrize("k", [0, 9.0, 5 + 0.3j])
def test_a_slice_on_the_grid_is_the_sum_over_the_elements(k, grids):
    """The slice cuts the body, and a few of its points are too far away for the grid."""
    space = continuous_space(shape("sphere", size=0.3, order=2))
    waves = np.exp(3j * space.points[space.cells] @ np.random.default_rng(0).standard_normal((2, 1, 3, 2)))
    points = np.vstack([lattice(120, 2), 1e4 * directions(3) / (1 + 1e3 * np.imag(k))])
    rows = np.r_[abs(np.linalg.norm(points, axis=1) - 1).argsort()[8:800:20], 0 : len(points) : 500, -3:0]
    exact = Potential(space, *waves, k, 1e-8).with_gradient(points[rows])
    potential = Potential(space, *waves, k, 1e-4)
    assert relative(potential.at(points)[rows], exact[:, 0]) < 2e-4
    assert relative(potential.with_gradient(points)[rows, 1:], exact[:, 1:]) < 2e-4
    assert sum(grids) == 2


def test_a_field_that_cancels_is_not_left_to_the_grid(grids):
    """Outside, a constant double layer gives -k^2 times the potential of the volume."""
    k, points = 1e-3, lattice(140, 2) + (0, 0, 2)
    values = Potential(continuous_space(shape("box", size=0.15)), np.zeros(1), np.ones(1), k, 1e-5).at(points)
    assert grids and not any(grids)
    np.testing.assert_allclose(values.imag, -(k**3) / (4 * np.pi), rtol=1e-4)


@pytest.mark.long
def test_the_sum_of_a_fixed_rule_is_smooth_in_the_wavenumber(grids):
    space, points = continuous_space(shape("sphere", size=0.2)), lattice(100, 2) + (0, 0, 1.5)
    density = np.cos(space.points[space.cells] @ [1, 2, 3])

    def field(step, rows=slice(None)):
        return Potential(space, density, density, 2 + step, 1e-6).at(points[rows], degree=4)

    forward = (field(1e-8) - field(0))[::97] / 1e-8
    assert grids == [True, True]
    assert (
        relative(forward, (field(1e-4, slice(0, None, 97)) - field(-1e-4, slice(0, None, 97))) / 2e-4) < 1e-4
    )


@pytest.mark.parametrize(("name", "dim"), [("sphere", 3), ("circle", 2)])
def test_the_winding_number_of_many_points(name, dim):
    points = np.random.default_rng(0).uniform(-1.5, 1.5, (5000, dim))
    radii = np.linalg.norm(points, axis=1)
    values = winding(continuous_space(shape(name, size=0.3, order=2))).at(points)
    is_clear = abs(radii - 1) > 2e-3
    np.testing.assert_allclose(values[is_clear], -1.0 * (radii[is_clear] < 1), atol=0.01)
