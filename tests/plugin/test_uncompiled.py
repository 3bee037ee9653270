"""What `enable` does in NumPy in place of compiling, against bempp-cl itself."""

import math
import subprocess
import sys
from collections import namedtuple
from types import ModuleType

import bempp_cl.api as bempp
import numba
import numpy as np
import pytest
from bempp_cl.api.operators.boundary import sparse
from hypothesis import given
from hypothesis import strategies as st

import bnm_bempp as bnm
from bnm_bempp.plugin.enabled import callables

SPACES = {
    "P1": ("P", 1, {}),
    "DP0": ("DP", 0, {}),
    "DP1 cap": ("DP", 1, {"segments": [1]}),
    "P1 cap": ("P", 1, {"segments": [1], "swapped_normals": [1]}),
    "P1 beyond the cap": (
        "P",
        1,
        {"segments": [1], "include_boundary_dofs": True, "truncate_at_segment_edge": False},
    ),
}


def space_on(grid, name):
    kind, degree, options = SPACES[name]
    return bempp.function_space(grid, kind, degree, **options)


def both(make):
    """Ours and bempp-cl's."""
    with bnm.enable():
        ours = make()
    return ours, make()


def assert_identical(ours, theirs):
    assert ours.dtype == theirs.dtype and np.array_equal(ours, theirs)
    # Another layout would make bempp-cl compile its kernels once more.
    assert numba.typeof(ours) == numba.typeof(theirs)


def assert_close(ours, theirs):
    assert ours.dtype == theirs.dtype and ours.shape == theirs.shape
    assert abs(ours - theirs).max() <= 1e-13 * abs(theirs).max()


def wave(x, n, domain, result, parameters):
    result[0] = np.exp(1j * parameters[0] * x[0]) * (domain - 2.5 + n[2]) if x[0] > -0.5 else 0


@pytest.fixture(scope="module")
def deferred():
    with bnm.enable():
        return bempp.callable(wave, complex=True, parameterized=True)


@pytest.fixture(scope="module")
def early(deferred):
    """bempp-cl's own kind of callable, as from before `enable`. Sharing it spares a compilation."""
    return deferred.compiled


def projected(space, function, **options):
    return bempp.GridFunction(
        space, fun=function, function_parameters=np.array([2.0]), **options
    ).projections()


@given(st.integers(0, 1000), st.booleans(), st.booleans(), st.sampled_from([1.0, 0.8, 0.3]))
def test_any_grid_and_p1_space_are_numbered_as_in_bempp(ball, seed, rim, truncate, share):
    """With holes, unused vertices, turned triangles, and fins on some edges."""
    rng = np.random.default_rng(seed)
    cells = ball.elements.T[rng.permutation(ball.number_of_elements)[: int(share * ball.number_of_elements)]]
    fins = np.column_stack([cells[:2, :2], [ball.number_of_vertices] * 2])
    cells = rng.permuted(np.vstack([cells, fins[: seed % 3]]), axis=1)
    points, domains = (
        np.column_stack([ball.vertices, [3, 4, 5]]),
        rng.choice(3, len(cells), p=[0.8, 0.1, 0.1]),
    )
    grids = both(lambda: bempp.Grid(points, cells.T, domains))
    for name in ("edges", "element_edges", "edge_adjacency", "vertex_adjacency", "vertex_on_boundary"):
        assert_identical(*(getattr(grid, name) for grid in grids))
    for chosen in ({}, {"segments": [0, 2]}, {"support_elements": np.arange(20), "swapped_normals": [1]}):
        options = {"include_boundary_dofs": rim, "truncate_at_segment_edge": truncate, **chosen}
        spaces = both(lambda: bempp.function_space(grids[0], "P", 1, **options))  # noqa: B023
        assert spaces[0] == spaces[1]
        for name in ("local2global", "local_multipliers", "normal_multipliers", "support"):
            assert_identical(*(getattr(space, name) for space in spaces))


@pytest.mark.parametrize("test", SPACES)
@pytest.mark.parametrize("trial", ["P1", "P1 cap"])
def test_the_identity(ball, test, trial):
    test, trial = space_on(ball, test), space_on(ball, trial)
    assert_close(*both(lambda: sparse.identity(trial, trial, test).weak_form().to_dense()))


def test_laplace_beltrami_has_the_cotangent_weights(ball, p1):
    expected = np.zeros((ball.number_of_vertices,) * 2)
    for shift in range(3):
        a, b, c = np.roll(ball.elements, shift, axis=0)
        u, v = (ball.vertices.T[end] - ball.vertices.T[c] for end in (a, b))
        np.add.at(expected, (a, b), -(u * v).sum(axis=1) / np.linalg.norm(np.cross(u, v), axis=1) / 2)
    expected += expected.T
    with bnm.enable():
        ours = sparse.laplace_beltrami(p1, p1, p1).weak_form().to_dense()
    assert_close(ours, expected - np.diag(expected.sum(axis=1)))


@pytest.mark.parametrize("name", ["P1", "DP1 cap", "P1 cap", "P1 beyond the cap"])
@pytest.mark.parametrize("jit", [True, False])
def test_projections(ball, early, name, jit):
    space = space_on(ball, name)
    with bnm.enable():
        function = bempp.callable(complex=True, parameterized=True, jit=jit)(wave)
        ours = projected(space, function), projected(space, early)
    assert "compiled" not in vars(function)
    assert_close(*ours)
    assert_close(ours[0], projected(space, early))


def test_vectorised_callables_and_dual_spaces(ball, p1):
    def height(x, n, domains, result):
        result[0] = x[2] + domains * n[0]

    with bnm.enable():
        for dual in (space_on(ball, "DP0"), bempp.function_space(ball, "DUAL", 0)):
            ours = projected(p1, bempp.callable(height, vectorized=True), dual_space=dual)
            grid = dual.grid
            integrals = grid.volumes * (grid.centroids[:, 2] + grid.domain_indices * grid.normals[:, 0])
            assert_close(ours, dual.dof_transformation.T @ (dual.map_to_full_grid.T @ integrals))


@pytest.mark.parametrize("name", SPACES)
def test_methods_of_grid_functions(ball, name):
    space = space_on(ball, name)
    values = np.random.default_rng(0).normal(size=(space.global_dof_count, 2)) @ [1, 1j]
    function = bempp.GridFunction(space, coefficients=values)
    assert_close(*both(lambda: function.evaluate_on_vertices()))
    assert_close(*both(lambda: function.evaluate_on_element_centers()))
    assert_close(
        *both(lambda: function.evaluate(space.support_elements[3], np.array([[0.1, 0.5], [0.2, 0.3]])))
    )
    with bnm.enable():
        integral = function.integrate()
    assert_close(integral, function.evaluate_on_element_centers() @ ball.volumes)


SCALE, SETTINGS = 1.0, ModuleType("settings")
Pair = namedtuple("Pair", "array index")


@pytest.mark.parametrize("budget", [np.inf, 0], ids=["interpreted", "compiled"])
def test_a_callable_keeps_the_values_that_it_was_made_with(p1, monkeypatch, budget):
    """As a compiled one does: a loop may make them all first, and project them later."""
    monkeypatch.setattr(callables, "_COMPILE_SECONDS", budget)
    monkeypatch.setattr(SETTINGS, "gain", 2.0, raising=False)
    local, array = 3.0, np.array([5.0])
    with bnm.enable():

        @bempp.real_callable
        def constant(x, n, domain, result):
            result[0] = SCALE * SETTINGS.gain * local * array[0]

        monkeypatch.setitem(globals(), "SCALE", 0.0)
        SETTINGS.gain = local = array[0] = 0.0
        assert bempp.GridFunction(p1, fun=constant).coefficients == pytest.approx(30)
    assert ("compiled" in vars(constant)) == (budget == 0)


def mean_of(function, space):
    return bempp.GridFunction(space, fun=function).projections().sum() / space.grid.volumes.sum()


def test_large_and_strided_arrays_stay_live_as_in_numba(p1):
    large, strided, small = np.ones(200_000), np.ones((3, 2))[:, 0], Pair(np.ones(2), 1)
    with bnm.enable():

        @bempp.real_callable
        def digits(x, n, domain, result):
            result[0] = 100 * large[7] + 10 * strided[0] + small.array[small.index]

        large[:] = strided[:] = small.array[:] = 2
        interpreted = mean_of(digits, p1)
        assert "compiled" not in vars(digits)
        assert (interpreted, mean_of(digits.compiled, p1)) == pytest.approx((221, 221))


def test_a_compiled_helper_keeps_the_values_that_it_had_at_decoration(p1, monkeypatch):
    helper = numba.njit(lambda: SCALE)
    with bnm.enable():

        @bempp.real_callable
        def data(x, n, domain, result):
            result[0] = helper()

        monkeypatch.setitem(globals(), "SCALE", 5.0)
        assert mean_of(data, p1) == pytest.approx(1)


TEN, TENTH = 10, np.float32(0.1)


def overflow(x, n, domain, result):
    result[0] = TEN**20


def single_precision(x, n, domain, result):
    result[0] = 1e9 * (3.0 * TENTH - 0.3)


def sum_of_comparisons(x, n, domain, result):
    result[0] = (x[0] < 9) + (x[1] < 9)


def negative_power_in_a_loop(x, n, domain, result):
    result[0] = 0
    for i in range(3):
        result[0] += 2**-i


@pytest.mark.parametrize(
    "function", [overflow, single_precision, sum_of_comparisons, negative_power_in_a_loop]
)
def test_arithmetic_is_numbas(p1, function):
    in_python, in_numba = np.zeros((2, 1))
    function(np.zeros(3), np.zeros(3), 0, in_python)
    with bnm.enable():
        decorated = bempp.real_callable(function)
        found = mean_of(decorated, p1)
    decorated.compiled(np.zeros(3), np.zeros(3), 0, in_numba, np.zeros(0))
    assert found == pytest.approx(in_numba[0]) and found != pytest.approx(in_python[0])


def test_what_numba_refuses_runs_as_python(p1):
    table = {"gain": 3.0}
    with bnm.enable():

        @bempp.real_callable
        def data(x, n, domain, result):
            result[0] = table["gain"]

        assert mean_of(data, p1) == pytest.approx(3)


def test_numba_decides_where_python_would_differ(p1):
    with bnm.enable():

        @bempp.real_callable
        def root(x, n, domain, result):
            result[0] = 1.0 if math.isnan(math.sqrt(-1 - x[0] ** 2)) else 0.0

        @bempp.real_callable
        def not_real(x, n, domain, result):
            result[0] = np.exp(1j * x[0])

        assert bempp.GridFunction(p1, fun=root).coefficients == pytest.approx(1)
        with pytest.raises(numba.TypingError):
            bempp.GridFunction(p1, fun=not_real)


def test_what_was_made_serves_bempps_own_kernels_after_disable(ball, deferred, early):
    with bnm.enable():
        grid = bempp.Grid(ball.vertices, ball.elements, ball.domain_indices)
        space = space_on(grid, "P1 cap")
    assert_close(projected(space, deferred), projected(space_on(ball, "P1 cap"), early))
    assert grid.data() is grid.data("double") and np.array_equal(grid.data().edges, ball.edges)
    assert grid.data("single").vertices.dtype == np.float32


def test_vector_spaces_have_bempps_values(ball):
    def centres():
        space = bempp.function_space(bempp.Grid(ball.vertices, ball.elements), "RWG", 0)
        return bempp.GridFunction.from_ones(space).evaluate_on_element_centers()

    assert_close(*both(centres))


def test_a_script_compiles_nothing_of_bempps():
    script = """
import bnm_bempp as bnm, bempp_cl.api as bempp, numpy as np
from bempp_cl.api.operators.boundary import laplace, maxwell, sparse
from numba.core import event
bnm.enable()
with event.install_recorder("numba:compile") as record:
    grid = bempp.shapes.regular_sphere(1).refine()
    p1, dp0 = bempp.function_space(grid, "P", 1), bempp.function_space(grid, "DP", 0)
    @bempp.complex_callable
    def data(x, n, domain, result):
        result[0] = 1j * x @ n
    u = sparse.identity(p1, p1, dp0) * bempp.GridFunction(p1, fun=data)
    u.l2_norm(), u.integrate(), u.evaluate_on_vertices(), sparse.laplace_beltrami(p1, p1, p1).strong_form()
    bempp.MultiplicationOperator(u, p1, p1, p1).weak_form()
    laplace.single_layer(p1, p1, p1, assembler="only_diagonal_part").weak_form()
    for degree in (0, 1):
        sparse.identity(p1, p1, bempp.function_space(grid, "DUAL", degree)).weak_form()
    @bempp.complex_callable
    def trace(x, n, domain, result):
        result[:] = np.cross(np.array([np.exp(1j * x[2]), 0, 0]), n)
    for own in (bempp.shapes.regular_sphere(1), bnm.shapes.disc(size=0.5).to_bempp()):
        rwg, snc, bc = (bempp.function_space(own, kind, 0) for kind in ("RWG", "SNC", "BC"))
        j = bempp.GridFunction(bc, dual_space=snc, fun=trace)
        j.l2_norm(), j.integrate(), j.evaluate_on_vertices()
        maxwell.electric_field(rwg, bc, snc, 1).strong_form()
    maxwell.osrc_mte(*[[snc, bempp.function_space(own, "P", 1)]] * 3, 1.0)._assemble()
names = {item.data["dispatcher"].py_func.__module__ for _, item in record.buffer}
assert not [name for name in names if name.startswith(("bempp_cl", "__main__"))], names
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert run.returncode == 0, run.stderr
