"""Under `enable`, results are smooth in k and in the grid, and W annihilates constants as k goes to zero."""

import bempp_cl.api as bempp
import numpy as np
import pytest
from bempp_cl.api.operators import potential
from bempp_cl.api.operators.boundary import helmholtz, laplace
from plugin.peers import relative

import bnm_bempp as bnm
from bnm_bempp.operators import h2, planner
from bnm_bempp.plugin.enabled import deferred


@pytest.fixture(autouse=True)
def enabled(monkeypatch):
    monkeypatch.setattr(bempp.GLOBAL_PARAMETERS, "quadrature", bempp.DefaultParameters().quadrature)
    with bnm.enable():
        yield


@pytest.fixture(params=["dense", "compressed"])
def sphere(request, monkeypatch):
    """A grid with every symmetry of the octahedron, on which each choice by size or distance is a tie."""
    if request.param == "dense":
        return bempp.shapes.regular_sphere(2)
    monkeypatch.setattr(h2, "_LEAST_COMPRESSED", 1)
    monkeypatch.setattr(planner, "_DENSE_PREFERENCE", 1e-3)
    return bempp.shapes.regular_sphere(4)


def is_compressed(weak_form):
    return any(block.operator._operator.is_compressed for block in weak_form._deferred.blocks)


def deformed(grid, step):
    x, y, z = grid.vertices
    moved = bempp.Grid(grid.vertices + step * np.array([y * z, x + z, x * x]), grid.elements)
    return bempp.function_space(moved, "P", 1)


def assert_smooth(function, tol=1e-4):
    """A forward difference with SciPy's step must match a central one, whose step is far larger."""
    forward = (function(1e-8) - function(0)) / 1e-8
    central = (function(1e-4) - function(-1e-4)) / 2e-4
    assert relative(forward, central) < tol


@pytest.mark.parametrize("change", ["k", "damping", "grid"])
def test_finite_differences_of_operators(sphere, change):
    x = np.cos(sphere.vertices.T @ [1, 2, 3])

    def product(step):
        space = deformed(sphere, step * (change == "grid"))
        k = 2 + step * {"k": 1, "damping": 1j, "grid": 0}[change]
        A = helmholtz.double_layer(space, space, space, k) - 0.5j * helmholtz.hypersingular(
            space, space, space, k
        )
        return A.weak_form() @ x

    assert_smooth(product)


def test_a_sum_is_the_same_whether_or_not_its_terms_are_assembled_together(sphere):
    """The third sum takes the terms one by one, so the differences in a factor would show a gap."""
    space, x = deformed(sphere, 0), np.cos(sphere.vertices.T @ [1, 2, 3])
    V, W = (kind(space, space, space, 2.0) for kind in (helmholtz.single_layer, helmholtz.hypersingular))
    images = [(W + factor * V).weak_form() @ x for factor in (0, 1e-8, 2e-8)]
    assert is_compressed(V.weak_form()) == (len(x) > 1000)
    for difference in np.diff(images, axis=0):
        assert relative(difference / 1e-8, V.weak_form() @ x) < 1e-3


def test_a_grid_that_borrows_its_clusters_is_as_accurate(sphere):
    x = np.cos(sphere.vertices.T @ [1, 2, 3])
    for step in (0, 1.5e-3):  # The second is most of what a reference allows on the finer sphere.
        space = deformed(sphere, step)
        lazy, dense = (helmholtz.hypersingular(space, space, space, 2.0).weak_form() for _ in range(2))
        image = lazy @ x
    assert not any(np.array_equal(points, space.grid.vertices.T) for points in deferred._REFERENCE_POINTS)
    assert relative(image, dense.to_dense() @ x) < 1e-4


@pytest.mark.parametrize("height", [1e-3, 0.1, 2])
def test_finite_differences_of_potentials(height):
    grid = bempp.shapes.regular_sphere(2)
    points = (1 + height) * grid.vertices[:, :20]

    def field(step):
        space = deformed(grid, step * height)
        density = bempp.GridFunction(space, coefficients=np.cos(grid.vertices[0]))
        return potential.helmholtz.double_layer(space, points, 2 + step) * density

    assert_smooth(field, tol=1e-3)


@pytest.mark.parametrize("k", [0, 1e-4, 1e-2])
def test_w_maps_the_constant_on_each_body_to_k_squared(sphere, k):
    """1 . W 1 is -k^2 times the volume, to leading order."""
    count = sphere.number_of_vertices
    vertices = np.hstack([sphere.vertices, sphere.vertices + 2])
    space = bempp.function_space(
        bempp.Grid(vertices, np.hstack([sphere.elements, sphere.elements + count])), "P", 1
    )
    W = helmholtz.hypersingular(space, space, space, k) if k else laplace.hypersingular(space, space, space)
    first = np.repeat([1.0, 0.0], count)
    volume = (sphere.centroids * sphere.normals).sum(axis=1) @ sphere.volumes / 3
    for image in (W.weak_form() @ first, W.weak_form().T @ first):
        assert first @ image == pytest.approx(-(k**2) * volume, rel=1e-3, abs=1e-12)
        assert abs(image).sum() < 2 * k**2 * volume + 1e-11
    assert is_compressed(W.weak_form()) == (count > 1000)
