"""The Green's functions and their compiled copy."""

import numpy as np
import pytest

from bnm_bempp._base.compile import kernel
from bnm_bempp.operators.green import green_function
from bnm_bempp.operators.kernels.green import green
from bnm_bempp.operators.kernels.lanes import WIDTH, get, put

WAVENUMBERS = [0, 3.0, 2 + 1j, 2j]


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
