"""A far field that is defined here alone, and the H2 far field against it and against plain quadrature."""

import numpy as np
import pytest
from scipy import sparse
from support import joined, relative, shape

from bnm_bempp.operators.algebra import Matrix
from bnm_bempp.operators.assembly import boundary_operator
from bnm_bempp.operators.clusters import partition
from bnm_bempp.operators.far_field import FarField
from bnm_bempp.operators.form import Form
from bnm_bempp.operators.h2 import H2FarField
from bnm_bempp.operators.space import continuous_space


class DirectSum(FarField):
    """Clusters whose balls are apart interact through a plain sum over Gauss points."""

    def __init__(self, setup):
        super().__init__(setup)
        x, y = setup.layouts

        def is_far(a, b):
            distance = np.linalg.norm(x.balls.centres[a] - y.balls.centres[b], axis=1)
            return distance > 1.3 * (x.balls.radii[a] + y.balls.radii[b])

        self.far, near = partition(x.tree, y.tree, (x.balls.radii, y.balls.radii), is_far)
        self.near = [near]

    def build(self):
        job = self.setup
        x, y = job.layouts
        matrix = np.zeros((x.size, y.size), complex)
        tests, trials = Samples(job.test, x), Samples(job.trial, y)
        for a, b in self.far:
            rows, left, here, x_normals = tests.of(a)
            columns, right, there, y_normals = trials.of(b)
            matrix[np.ix_(rows, columns)] = (
                left @ kernel(job.form, here, x_normals, there, y_normals) @ right.T
            )
        return Matrix(job.scale * matrix)


class Samples:
    """The Gauss points of a space, in the unit of its layout."""

    def __init__(self, space, layout):
        rule = space.sample()
        self.tree = layout.tree
        self.points = rule.points.reshape(-1, 3) / layout.unit
        self.normals = rule.normals.reshape(-1, 3)
        values = space.gathering @ sparse.kron(sparse.eye_array(len(space.cells)), rule.shapes.T)
        self.weights = values.toarray() * rule.weights.ravel() / layout.unit**2

    def of(self, cluster):
        unknowns = self.tree.order[slice(*self.tree.spans[cluster])]
        used = self.weights[unknowns].any(axis=0)
        return unknowns, self.weights[unknowns][:, used], self.points[used], self.normals[used]


def kernel(form, x, x_normals, y, y_normals):
    """G and its normal derivatives, with the weights of `form`."""
    d = x[:, None] - y
    r = np.linalg.norm(d, axis=2)
    x_slope = np.einsum("ijc,ic->ij", d, x_normals) / r
    y_slope = -np.einsum("ijc,jc->ij", d, y_normals) / r
    first = 1j * form.k - 1 / r
    second = first**2 + 1 / r**2
    mixed = second * x_slope * y_slope - first / r * (x_normals @ y_normals.T + x_slope * y_slope)
    layers = (
        form.single + first * (form.double * y_slope + form.adjoint * x_slope) - form.hypersingular * mixed
    )
    return np.exp(1j * form.k * r) / (4 * np.pi * r) * layers


def test_a_direct_sum_gives_the_h2_result():
    space = continuous_space(shape("torus", size=0.17))
    form = Form(3.0, 1, 0.5, -2, 0.3j)
    h2 = boundary_operator(space, space, form, 5e-3, far_field=H2FarField)
    direct = boundary_operator(space, space, form, 5e-3, far_field=DirectSum)
    assert h2.is_compressed
    waves = np.cos(space.positions @ np.random.default_rng(0).normal(0, 2, (3, 4)))
    assert relative(direct @ waves, h2 @ waves) < 5e-3
    assert relative(direct.T @ waves, h2.T @ waves) < 5e-3
    near, far = (block.operator @ waves for block in direct.blocks)
    assert np.linalg.norm(far) > 0.1 * np.linalg.norm(near)


@pytest.mark.parametrize("k", [0, 1e-4])
def test_a_compressed_w_maps_constants_to_k_squared(k):
    """The integral of W 1 over a closed body is -k^2 times its volume, to leading order."""
    space = continuous_space(joined(a=shape("box", size=0.11), b=shape("box", size=0.11, center=(2, 0, 0))))
    w = boundary_operator(space, space, Form(k, hypersingular=1), 1e-2, double_precision=True)
    dense = boundary_operator(space, space, Form(k, hypersingular=1), 1e-2, False, double_precision=True)
    assert w.is_compressed
    ones = 1.0 * (space.positions[:, 0] > 1)
    volume = np.ptp(space.nodes[ones > 0], axis=0).prod()
    assert ones @ (w @ ones) == pytest.approx(-(k**2) * volume, rel=1e-3, abs=1e-13)
    for product in (w @ ones, w.T @ ones):
        assert product == pytest.approx(dense @ ones, abs=1e-5 * k**2 + 1e-14)
    assert relative(w @ space.positions, dense @ space.positions) < 1e-2
