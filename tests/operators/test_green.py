"""The Green's functions, their compiled copy, and new ones that are defined here alone."""

import numpy as np
import pytest
from scipy import special
from support import shape

import bnm_bempp as bnm
from bnm_bempp._base.compile import kernel
from bnm_bempp.operators.continuity import continuous_space
from bnm_bempp.operators.form import Form
from bnm_bempp.operators.green import GreenFunction, green_function
from bnm_bempp.operators.kernels.green import green
from bnm_bempp.operators.kernels.lanes import WIDTH, get, put
from bnm_bempp.operators.planar.matrices import planar_matrix
from bnm_bempp.operators.potentials import Potential, moments

WAVENUMBERS = [0, 3.0, 2 + 1j, 2j]


class Biharmonic(GreenFunction):
    """G = r^2 log(r) / (8 pi), the thin-plate spline, times a weight."""

    k = 0

    def __init__(self, weight=1.0):
        self.weight = weight / (8 * np.pi)

    def value(self, r):
        return self.weight * r**2 * np.log(r)

    def derivative(self, r):
        return self.weight * r * (2 * np.log(r) + 1)


class Incoming(GreenFunction):
    """G = -(i / 4) H0(kr), with the Hankel function of the second kind."""

    k = 3.0

    def value(self, r):
        return -0.25j * special.hankel2(0, self.k * r)

    def derivative(self, r):
        return 0.25j * self.k * special.hankel2(1, self.k * r)


@pytest.fixture(scope="module")
def circle():
    return continuous_space(bnm.shapes.circle())


def eigenvalue(space, n, form, function):
    mode = (space.points @ [1, 1j]) ** n
    return mode.conj() @ planar_matrix(space, space, form, 1e-11, function) @ mode / (2 * np.pi)


@pytest.mark.parametrize("k", WAVENUMBERS)
@pytest.mark.parametrize("dim", [2, 3])
def test_each_solves_its_equation_with_a_unit_source(dim, k):
    function, r, step = green_function(dim, k), np.array([0.3, 1.0, 2.5]), 1e-5

    def slope(f):
        return (f(r + step) - f(r - step)) / (2 * step)

    assert function.derivative(r) == pytest.approx(slope(function.value), rel=1e-7)
    laplacian = slope(function.derivative) + (dim - 1) / r * function.derivative(r)
    assert laplacian == pytest.approx(-(k**2) * function.value(r), abs=1e-6)
    flux = 2 * (dim - 1) * np.pi * step ** (dim - 1) * function.derivative(np.array([step]))
    assert flux == pytest.approx([-1], rel=1e-7)
    assert function.is_real == np.allclose(function.value(r).imag, 0)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_far_field_factor_is_the_limit(dim):
    function, r = green_function(dim, 3.0), np.array([1e6])
    limit = function.value(r) * r ** ((dim - 1) / 2) * np.exp(-3j * r)
    assert limit == pytest.approx([function.far_field_factor()], rel=1e-6)


def compiled_green(squared, k, out):
    for row in range(len(squared)):
        for part, lanes in enumerate(green(get(squared, row), k, 1.0)):
            put(out, (part, row), lanes)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_compiled_function_equals_numpys(dtype, monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))  # A cache here would not watch the kernels' folder.
    compiled = kernel(compiled_green)
    squared = np.geomspace(1e-8, 25, 8 * WIDTH, dtype=dtype).reshape(-1, WIDTH)
    r, out = np.sqrt(squared.astype(float)), np.empty((4, *squared.shape), dtype)
    for k in WAVENUMBERS:
        compiled(squared, complex(k), out)
        value, factor = out[::2] + 1j * out[1::2]
        function, tolerance = green_function(3, k), 1e-5 if dtype == np.float32 else 1e-12
        assert np.allclose(value, function.value(r), rtol=tolerance, atol=0)
        assert np.allclose(value * factor * r, function.derivative(r), rtol=tolerance, atol=0)


@pytest.mark.parametrize("weight", [1.0, 2 - 1j])
@pytest.mark.parametrize("n", [2, 3])
def test_a_new_function_has_its_fourier_coefficients_on_the_circle(circle, n, weight):
    """There r^2 = 2 - 2 cos(t), log(r) = -sum of cos(nt) / n, and dG/dn = (r / 2) dG/dr at either end."""
    expected = weight / (4 * n * (n**2 - 1))
    for operator in ("single", "double", "adjoint"):
        found = eigenvalue(circle, n, Form(0, **{operator: 1}), Biharmonic(weight))
        assert found == pytest.approx(expected, abs=1e-9)


def test_a_new_wave_function_has_its_hypersingular_eigenvalue(circle):
    k = Incoming.k
    expected = 0.5j * np.pi * k**2 * special.jvp(2, k) * special.h2vp(2, k)
    assert eigenvalue(circle, 2, Form(k, hypersingular=1), Incoming()) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("radius", [1.001, 3.0])
def test_a_new_function_has_its_potentials(circle, radius):
    """Outside the unit circle, the mean of r^2 log(r) over one of radius a is (R^2 + a^2) log(R) + a^2."""
    weight, points, log = 2 - 1j, radius * np.array([[0.6, 0.8]]), np.log(radius)
    expected = weight / 4 * np.array([(radius**2 + 1) * log + 1, 2 * log + 2])
    for layer, value in zip(np.eye(2), expected, strict=True):
        potential = Potential(circle, *layer[:, None], 0, 1e-11, Biharmonic(weight))
        assert potential.at(points) == pytest.approx([value], rel=1e-8)
        rows = moments(circle, layer, points, 0, 1e-11, green=Biharmonic(weight))
        assert rows.sum() == pytest.approx(value, rel=1e-8)


def test_what_cannot_be_honoured_is_refused(circle):
    one = np.ones(1)
    with pytest.raises(bnm.BnmError, match="compiled 3D kernels"):
        Potential(continuous_space(shape("box", size=0.3)), one, one, 0, 1e-3, Biharmonic())
    with pytest.raises(bnm.BnmError, match="make them equal"):
        planar_matrix(circle, circle, Form(1.0, single=1), 1e-3, Incoming())
    with pytest.raises(bnm.BnmError, match="make them equal"):
        Potential(circle, one, one, 1.0, 1e-3, Incoming())
    with pytest.raises(bnm.BnmError, match="no far field"):
        Potential(circle, one, one, 0, 1e-3, Biharmonic()).far(np.eye(2))
