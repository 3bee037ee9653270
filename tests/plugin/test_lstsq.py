import copy
import pickle

import bempp_cl.api as bempp
import numpy as np
import pytest
from bempp_cl.api.operators.boundary import helmholtz, laplace, sparse
from hypothesis import given
from hypothesis import strategies as st
from plugin.peers import blocked, identity, l2_error, layer, multitrace, rigid, sampled, wave

import bnm_bempp as bnm
from bnm_bempp.plugin import factors

pytestmark = pytest.mark.filterwarnings("error::bnm_bempp.BnmWarning")


@pytest.fixture(scope="module")
def A(p1):
    return rigid(p1)


@pytest.fixture(scope="module")
def calderon(p1):
    return multitrace(p1)


def assert_solves(A, b, tol=1e-3):
    x, info = bnm.lstsq(A, b, tol)
    assert info == 0
    assert l2_error(x, bempp.lu(A, b)) <= info.error_estimate <= tol


def test_it_returns_what_gmres_returns(A, p1):
    b = wave(p1)
    x, info, estimates, rounds = bnm.lstsq(A, b, 1e-3, 20, 1000, True, True, True)
    assert isinstance(x, bempp.GridFunction) and isinstance(info, int) and f"{info} {info!r}" == "0 0"
    assert l2_error(x, bempp.gmres(A, b, 1e-8, use_strong_form=True)[0]) < 1e-3
    assert len(estimates) == rounds >= 1 and estimates[-1] == info.error_estimate
    assert bnm.lstsq(A, b, 1e-3, return_iteration_count=True)[2:] == (rounds,)
    assert bnm.lstsq(A, b, 1e-3, return_residuals=True)[2:] == (estimates,)
    assert pickle.loads(pickle.dumps(info)).neurons == info.neurons <= p1.global_dof_count


def test_each_round_of_growth_has_its_estimate(A, p1):
    _, info, estimates, rounds = bnm.lstsq(
        A, wave(p1), 1e-3, return_residuals=True, return_iteration_count=True, max_neurons=10_000
    )
    assert info == 0 and len(estimates) == rounds > 1
    assert estimates[0] > 1e-3 >= estimates[-1] == info.error_estimate


def test_seed_neurons_and_activation(A, p1):
    def run(**options):
        x, info = bnm.lstsq(A, wave(p1), 0.2, **options)
        assert info == 0 and l2_error(x, bempp.lu(A, wave(p1))) <= info.error_estimate
        return x.coefficients.tolist(), info.neurons

    assert run(seed=1) == run(seed=1) != run(seed=2)
    assert run(neurons=50) != run(neurons=50, activation="tanh")
    assert run(neurons=50)[1] == 50


def test_real_systems_give_real_solutions(p1):
    A = laplace.hypersingular(p1, p1, p1) + identity(p1)
    assert bnm.lstsq(A, sampled(p1, lambda x: x[:, 0]))[0].coefficients.dtype == np.float64
    assert_solves(A, wave(p1))


def test_tolerances_far_below_the_default(p1):
    A, x = rigid(p1), wave(p1)
    found, info = bnm.lstsq(A, bnm.apply(A, x, tol=1e-10), tol=1e-7)
    assert info == 0 and l2_error(found, x) < 1e-7


def test_multitrace_systems(p1, calderon):
    inner, unit = multitrace(p1, 1 + 0.7j), sparse.multitrace_identity(calderon)
    b = [wave(space, direction) for space, direction in zip(unit.range_spaces, np.eye(3), strict=False)]
    assert_solves(calderon + inner, b)
    assert_solves((calderon + inner) * (calderon + inner), b)
    assert_solves(unit + calderon - inner, b)


@given(st.tuples(*[st.integers(-12, 12)] * 4))
def test_rows_and_unknowns_in_any_units(calderon, p1, powers):
    r, s, c, d = 10.0 ** np.array(powers)
    A = blocked(
        [[r * c * calderon[0, 0], r * d * calderon[0, 1]], [s * c * calderon[1, 0], s * d * calderon[1, 1]]]
    )
    b = [wave(p1), 0 * wave(p1)]
    (u, q), info = bnm.lstsq(A, [r * b[0], b[1]])
    assert info == 0 and l2_error([c * u, d * q], bempp.lu(calderon, b)) <= info.error_estimate


def test_rows_that_are_split_otherwise_than_the_unknowns(ball):
    whole, *parts = (bempp.function_space(ball, "DP", 0, segments=s) for s in ([1, 2], [1], [2]))
    b = bempp.GridFunction(whole, projections=ball.volumes * ball.centroids[:, 0])
    assert_solves(blocked([[layer("single_layer", part, whole) for part in parts]]), [b])


def test_dual_spaces(ball, p1):
    """A single layer on the dual grid, as in a Calderon preconditioner. Unit density gives unit potential."""
    dual = bempp.function_space(ball, "DUAL", 0)
    assert_solves(sparse.identity(dual, dual, p1), wave(p1))
    x, info = bnm.lstsq(laplace.single_layer(dual, p1, p1), bempp.GridFunction.from_ones(p1))
    assert info == 0 and x.coefficients.mean() == pytest.approx(1, rel=0.05)


def test_two_bodies_on_two_grids(ball, p1):
    other = bempp.function_space(bempp.Grid(ball.vertices + [[2.3], [0], [0]], ball.elements), "P", 1)
    between = [-layer("double_layer", *pair) for pair in ((other, p1), (p1, other))]
    assert_solves(blocked([[between[1], rigid(other)], [rigid(p1), between[0]]]), [0 * wave(other), wave(p1)])


def test_a_strong_form_whose_weak_form_is_not_square(ball, p1):
    constants = bempp.function_space(ball, "DP", 0)
    A = 0.5 * sparse.identity(p1, p1, constants) - helmholtz.double_layer(p1, p1, constants, 2.0)
    x, info = bnm.lstsq(A, wave(p1), 1e-3, use_strong_form=True)
    assert info == 0 and l2_error(x, bempp.gmres(A, wave(p1), 1e-8, use_strong_form=True)[0]) < 1e-3
    with pytest.raises(
        bnm.BnmError, match=f"{ball.number_of_elements} rows and {ball.number_of_vertices} unknowns"
    ):
        bnm.lstsq(A, wave(p1))


def test_a_large_multitrace_system_needs_few_neurons(fine_ball):
    A = helmholtz.multitrace_operator(fine_ball, 2.0)
    x = [wave(space) for space in A.domain_spaces]
    solver = bnm.factor(A)
    found, info = solver.solve(bnm.apply(A, x, tol=1e-3))
    assert info == 0 and l2_error(found, x) < 1e-2
    assert info.neurons < fine_ball.number_of_vertices / 4


def test_one_factorisation_serves_many_right_hand_sides(A, p1, monkeypatch):
    sides = [
        10.0**power * wave(p1, np.random.default_rng(power + 30).normal(size=3))
        for power in range(-30, 30, 3)
    ]
    solver = bnm.factor(A, tol=1e-3)
    monkeypatch.setattr(factors, "assemble", None)
    solutions, info = solver.solve(sides)
    assert info == 0 and l2_error(solutions, [bempp.lu(A, b) for b in sides]) <= info.error_estimate
    monkeypatch.setattr(factors, "solver_for", None)
    assert l2_error(solver.solve(wave(p1))[0], bempp.lu(A, wave(p1))) < 1e-3


def test_many_right_hand_sides_of_a_blocked_operator(calderon, p1):
    sides = [[wave(p1), 0 * wave(p1)], [0 * wave(p1), wave(p1)]]
    solutions, info = bnm.lstsq(calderon, sides)
    assert info == 0 and l2_error(solutions, [bempp.lu(calderon, b) for b in sides]) < 1e-2


def test_no_data_gives_zero(A, calderon, p1):
    zero = bempp.GridFunction.from_zeros(p1)
    (x, first), (pair, second) = bnm.lstsq(A, zero), bnm.lstsq(calderon, [zero, zero])
    assert first == second == 0 and not any(f.coefficients.any() for f in (x, *pair))


def test_nothing_of_the_callers_is_assembled_or_changed(ball):
    space = bempp.function_space(ball, "P", 1)
    leaves = [identity(space), layer("double_layer", space), layer("hypersingular", space)]
    A = (leaves[0] - leaves[1]) * (leaves[0] + leaves[2])
    b = bempp.GridFunction(space, projections=np.ones(space.global_dof_count))
    assert space.hash  # bempp-cl keeps it once it has been asked for.
    watched = [A, *leaves, b, space, ball, *vars(bempp.GLOBAL_PARAMETERS).values(), bempp]
    arrays = [ball.vertices, ball.elements, space.local2global, space.normal_multipliers, b.projections()]
    before, values = [dict(vars(thing)) for thing in watched], copy.deepcopy(arrays)
    bnm.lstsq(A, b, use_strong_form=True)
    bnm.apply(A, b)
    bnm.potential([[0, 0, 2]], 1, single=b)
    for thing, old in zip(watched, before, strict=True):
        assert vars(thing).keys() == old.keys() and all(vars(thing)[key] is old[key] for key in old)
    assert all(map(np.array_equal, arrays, values))


@pytest.mark.parametrize("size", [0.5, 0.17], ids=["factorised", "iterated"])
def test_a_singular_system_is_solved_only_for_consistent_data(size):
    space = bempp.function_space(bnm.shapes.sphere(size=size).to_bempp(), "P", 1)
    W, exact = laplace.hypersingular(space, space, space), wave(space)
    one = bempp.GridFunction.from_ones(space)
    b = bnm.apply(W, exact)
    x, info = bnm.lstsq(W, b)
    constant = (x - exact).coefficients.mean()
    assert info == 0 and abs(constant) < 10
    assert l2_error(x - constant * one, exact) <= info.error_estimate <= 1e-2
    with pytest.raises(bnm.BnmError, match="singular"):
        bnm.lstsq(W, b + 0.1 * one)


@pytest.mark.parametrize("tol", [1e-1, 1e-2])
def test_the_interior_neumann_problem_whose_data_are_consistent_only_to_the_grids_error(ball, tol):
    constants = bempp.function_space(ball, "DP", 0)
    A = 0.5 * identity(constants) + laplace.double_layer(constants, constants, constants)
    flux = bempp.GridFunction(constants, coefficients=ball.normals[:, 0].copy())
    x, info = bnm.lstsq(A, bnm.apply(laplace.single_layer(constants, constants, constants), flux), tol)
    assert info == 0 and np.ptp(x.coefficients - ball.centroids[:, 0]) < 0.1


def test_a_nearly_singular_system_is_solved():
    space = bempp.function_space(bnm.shapes.sphere(size=0.17).to_bempp(), "P", 1)
    A = laplace.hypersingular(space, space, space) + 1e-6 * identity(space)
    one = bempp.GridFunction.from_ones(space)
    x, info = bnm.lstsq(A, one)
    assert info == 0 and l2_error(x, 1e6 * one) <= info.error_estimate


def test_operators_that_lack_rank_outright(A, p1):
    twice = blocked([[A, A], [A, A]])
    (x, y), info = bnm.lstsq(twice, [wave(p1), wave(p1)])
    assert info == 0 and l2_error(x + y, bempp.lu(A, wave(p1))) < 1e-2
    for operator, b in ((0 * A, wave(p1)), (twice, [wave(p1), -wave(p1)])):
        with pytest.raises(bnm.BnmError, match="singular"):
            bnm.lstsq(operator, b)


@pytest.mark.parametrize("limit", ["neurons", "max_neurons"])
def test_a_missed_tolerance_is_reported(A, p1, limit):
    with pytest.warns(bnm.BnmWarning, match="did not converge"):
        x, info = bnm.lstsq(A, wave(p1), 1e-3, **{limit: 10})
    assert info > 0 and info.neurons == 10
    assert 1e-3 < l2_error(x, bempp.lu(A, wave(p1))) <= info.error_estimate
