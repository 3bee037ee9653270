"""The solver and its preconditioners, against dense solves of the same systems."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from support import ALONG, relative, shape

import bnm_bempp as bnm
from bnm_bempp.formulation.assembly import assemble
from bnm_bempp.formulation.boundary_data import Excitation
from bnm_bempp.neurons.features import Network, network_neurons, patch_neurons
from bnm_bempp.neurons.gmres import gmres, with_products
from bnm_bempp.neurons.hierarchy import hierarchy_of
from bnm_bempp.neurons.least_squares import fit_network, grow
from bnm_bempp.neurons.preconditioners import Deflation, Multilevel, first_preconditioner
from bnm_bempp.neurons.solver import Solver
from bnm_bempp.neurons.system import Field, RightHandSide, System
from bnm_bempp.operators.algebra import Matrix
from bnm_bempp.physics.problems import sources_of
from bnm_bempp.solver.cases import checked_equations
from bnm_bempp.solver.linear_system import right_hand_side, system_of

STATED = {
    "body": {"incident": bnm.PlaneWave(ALONG)},
    "room": {"incident": bnm.PointSource((0.2, 0.1, 0)), "side": "interior"},
}


@pytest.fixture(scope="module", params=STATED)
def job(request):
    """A boundary integral equation, and its dense solution."""
    problem = bnm.Helmholtz(shape("box", size=0.11), wavenumber=5, **STATED[request.param])
    equations = checked_equations(problem, Excitation([sources_of(problem)]))
    operator, columns = assemble(equations, 1e-3, "tuned")
    exact = np.linalg.solve(operator.apply(np.eye(len(columns))), columns)
    return request.param, system_of(equations, operator, 1e-3), right_hand_side(equations, columns), exact


def ring(count, dim=2):
    t = 2 * np.pi * np.arange(count) / count
    points = np.column_stack([np.cos(t), np.sin(t), np.sin(2 * t)])[:, :dim]
    steps = sparse.eye_array(count, k=1)
    return Field(points, np.ones(count), sparse.csr_array(steps + steps.T))


def smoothing(field):
    """The identity plus a compact operator, like an integral equation of the second kind."""
    distances = np.linalg.norm(field.positions[:, None] - field.positions, axis=2)
    return np.eye(len(distances)) + 20 * np.exp(4j * distances) / len(distances)


def solver_of(system, columns=1, seed=0):
    return Solver(system, first_preconditioner(system, columns, "cos", seed))


def on_ring(matrix, accuracy=1e-9, bandwidth=4.0):
    return solver_of(System(Matrix(matrix), [ring(len(matrix))], bandwidth, accuracy))


@given(st.integers(0, 99), st.integers(1, 6), st.sampled_from([float, complex]))
def test_gmres_finds_the_least_residual_in_the_block_krylov_space(seed, columns, dtype):
    rng = np.random.default_rng(seed)
    matrix = np.eye(60) + rng.normal(size=(60, 60)) * (0.07 + 0.03j if dtype is complex else 0.07)
    right = rng.normal(size=(60, columns)).astype(dtype)
    steps = gmres(np.asarray, right, lambda norms: 1e-12 * norms, 1.0, capacity=4 * columns - 1)
    cycle = with_products(steps, matrix.__matmul__)
    krylov = np.hstack([np.linalg.matrix_power(matrix, power) @ right for power in range(4)])
    best = krylov @ np.linalg.lstsq(matrix @ krylov, right)[0]
    residual = right - matrix @ best
    assert relative(cycle.solution(), best) < 1e-8
    assert relative(cycle.error_samples()[0], residual) < 1e-8
    assert cycle.residual_norms[-1] == pytest.approx(np.linalg.norm(residual, axis=0))
    assert 1 <= cycle.inverse_norm <= max(1, np.linalg.norm(np.linalg.inv(matrix), 2))


@given(st.integers(1, 700), st.sampled_from([2, 3]), st.sampled_from(["cos", "tanh"]), st.integers(0, 9))
def test_all_neurons_are_an_orthonormal_basis(count, dim, activation, seed):
    hierarchy = hierarchy_of(ring(count, dim), activation, 3.0, seed)
    basis = hierarchy.synthesise(np.eye(count))
    assert np.allclose(basis.T @ basis, np.eye(count), atol=1e-10)
    assert np.allclose(hierarchy.analyse(basis), np.eye(count), atol=1e-10)


@pytest.mark.parametrize("activation", ["cos", "tanh"])
def test_deflation_inverts_the_system_on_its_orthonormal_neurons(job, activation):
    system = replace(job[1], accuracy=1e-8)
    space = patch_neurons(system, 8, 16, 0.7, activation, 0)
    neurons = np.hstack([space.columns(number) for number in range(8)])
    assert sorted(np.concatenate([patch.rows for patch in space.patches])) == list(range(system.size))
    assert np.allclose(neurons.T @ neurons, np.eye(128), atol=1e-3)
    deflation = Deflation(system, space, space, lambda: None)
    assert relative(deflation.apply(system.apply(neurons)), neurons) < 1e-4


def test_only_trapped_waves_get_patches_and_the_seed_decides_the_neurons(job):
    name, system, right, exact = job
    first, other, again = (solver_of(system, seed=seed).solve(right, 1e-2) for seed in (0, 1, 0))
    assert first.neurons == {"body": 4, "room": 128}[name]
    assert relative(first.values, exact) < first.estimates[0]
    assert np.array_equal(first.values, again.values)
    assert not np.array_equal(first.values, other.values)


@pytest.mark.parametrize("tol", [1e-2, 1e-4])
def test_both_preconditioners_estimate_the_error_of_the_iteration(job, tol):
    _, system, right, exact = job
    system = replace(system, accuracy=1e-8)  # Against the same operator, only the iteration errs.
    for solver in (solver_of(system), Solver(system, Multilevel(system, "cos", 0))):
        result = solver.solve(right, tol)
        error = relative(result.values * system.sqrt_weights, exact * system.sqrt_weights)
        assert error < result.estimates[0] < tol


@pytest.mark.parametrize("wavenumber", [0, 3, 30])
@pytest.mark.parametrize("size", [1e-3, 3e-3, 1e-2])
def test_a_warm_start_keeps_the_estimate_honest(job, size, wavenumber):
    _, system, right, exact = job
    ripple = size * np.exp(1j * wavenumber * system.fields[0].positions @ ALONG)[:, None]
    result = solver_of(replace(system, accuracy=1e-8)).solve(replace(right, start=exact * (1 + ripple)), 1e-2)
    error = relative(result.values * system.sqrt_weights, exact * system.sqrt_weights)
    assert error < result.estimates[0] < 1e-2


def test_a_stall_brings_more_neurons_which_later_solves_keep(job):
    _, system, right, exact = job
    matrix = np.random.default_rng(0).normal(size=(len(exact), len(exact)))
    solver = solver_of(replace(system, operator=Matrix(matrix), diagonal=matrix.diagonal(), accuracy=1e-10))
    first, second = (solver.solve(replace(right, columns=matrix @ exact), 1e-2) for _ in range(2))
    counts = [neurons for neurons, _ in first.history]
    assert len(counts) > 2 and counts[-1] == len(exact)
    assert len(second.history) == 1
    for result in (first, second):
        assert relative(result.values, exact) < result.estimates[0] < 1e-2


@pytest.mark.parametrize("gap", [1e-1, 1e-2, 1e-3])
def test_the_amplification_of_the_operators_error_is_that_of_a_resonance(gap):
    """The matrix is the identity, but for one smooth mode with the eigenvalue `gap`."""
    mode = ring(400).positions[:, :1] / np.sqrt(200)
    solver = on_ring(np.eye(400) - (1 - gap) * mode @ mode.T, accuracy=1e-8)
    result = solver.solve(RightHandSide(mode), 1e-4)
    assert result.operator_errors[0] == pytest.approx(1e-8 / gap, rel=0.3)


def test_a_small_field_meets_the_tolerance_against_its_own_size():
    fields = [ring(300), ring(300)]
    matrix = np.kron([[1, 0.3], [0.3, 1]], smoothing(fields[0]))
    exact = np.random.default_rng(0).normal(size=(600, 1)) * np.repeat([1, 0.03], 300)[:, None]
    result = solver_of(System(Matrix(matrix), fields, 4.0, 1e-9)).solve(RightHandSide(matrix @ exact), 1e-3)
    assert relative(result.values[300:], exact[300:]) < result.estimates[0] < 1e-3


def test_a_strong_coupling_of_two_fields_does_not_hide_a_small_diagonal():
    matrix = np.kron([[1, 0], [1, -1e-3j]], np.eye(300))
    system = System(Matrix(matrix), [ring(300), ring(300)], 4.0, 1e-9)
    second = np.random.default_rng(0).normal(size=(600, 1)) * (np.arange(600) >= 300)[:, None]
    assert relative(Multilevel(system, "cos", 0).apply(matrix @ second), second) < 1e-6


@pytest.mark.parametrize("alone", [False, True], ids=["with Krylov vectors", "neurons alone"])
@pytest.mark.parametrize("independent", [True, False])
def test_each_of_many_columns_meets_the_tolerance(independent, alone):
    field = ring(600)
    wavevectors = np.random.default_rng(0).normal(size=(2, 70)) * (25 if independent else 2)
    exact = np.exp(1j * field.positions @ wavevectors) * np.logspace(-60, 60, 70)
    matrix = smoothing(field)
    result = (grow if alone else Solver.solve)(on_ring(matrix, 1e-4), RightHandSide(matrix @ exact), 1e-2)
    errors = np.linalg.norm(result.values - exact, axis=0) / np.linalg.norm(exact, axis=0)
    assert (errors <= result.estimates).all() and (result.estimates <= 1e-2).all()


def test_a_zero_column_beside_others_has_the_solution_zero():
    matrix = smoothing(ring(200))
    exact = np.column_stack([np.zeros(200), np.arange(200)])
    result = on_ring(matrix).solve(RightHandSide(matrix @ exact), 1e-3)
    assert not result.values[:, 0].any() and result.estimates[0] == 0
    assert relative(result.values, exact) < result.estimates[1] < 1e-3


@pytest.mark.parametrize("count", [100, 900])
def test_a_singular_system_is_not_called_solved(count):
    right = RightHandSide(1 + ring(count).positions[:, :1])
    assert on_ring(np.eye(count) - 1 / count, bandwidth=0.0).solve(right, 1e-2).estimates[0] > 0.1


def test_local_neurons_go_where_the_feature_is():
    field = ring(1024)
    exact = 1 + np.exp(-((field.positions - [0, 1]) ** 2).sum(axis=1) / 0.02**2)[:, None]
    matrix = smoothing(field)
    result = grow(on_ring(matrix), RightHandSide(matrix @ exact), 1e-4)
    assert relative(result.values, exact) <= result.estimates[0] <= 1e-4
    assert result.neurons < 200
    sizes = np.bincount(result.patches)[result.patches]
    assert sizes[256] < sizes[768]


def test_growth_solves_a_matrix_without_structure():
    rng = np.random.default_rng(0)
    matrix, exact = rng.normal(size=(700, 700)), rng.normal(size=(700, 1))
    result = grow(on_ring(matrix, 1e-11, 0.0), RightHandSide(matrix @ exact), 1e-3)
    assert relative(result.values, exact) <= result.estimates[0] <= 1e-3


@pytest.mark.parametrize("rows", ["nodes", "neurons"])
def test_a_sum_of_neurons_alone_solves_the_dense_least_squares_problem(rows):
    matrix = smoothing(ring(300))
    right = np.random.default_rng(0).normal(size=(300, 1))
    solver = on_ring(matrix)
    network = Network(12, "cos", 0, spread=2.0)
    published = fit_network(solver, RightHandSide(right), network, rows)
    grown = grow(solver, RightHandSide(right), 1e-6, rows, max_neurons=16)
    global_neurons = solver.preconditioner.basis.synthesise(np.eye(300, 16))
    for result, neurons in ((published, network_neurons(solver.system, network)), (grown, global_neurons)):
        tests = neurons.T if rows == "neurons" else np.eye(300)
        expected = neurons @ np.linalg.lstsq(tests @ matrix @ neurons, tests @ right)[0]
        assert relative(result.values, expected) < 1e-5
        error = relative(result.values, np.linalg.solve(matrix, right))
        assert error < result.estimates[0] < 1.2 * error


def test_a_residual_that_overflowed_has_an_infinite_error():
    steps = gmres(np.asarray, np.full((5, 2), np.inf), lambda norms: 1e-2 * norms, 2.0, capacity=5)
    cycle = with_products(steps, np.negative)
    assert np.isinf(cycle.errors).all() and not cycle.solution().any()
    assert not cycle.error_samples().any()
