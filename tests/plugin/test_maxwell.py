"""Maxwell's operators, potentials and solves, against Mie's series, identities and the scalar operators."""

import bempp_cl.api as bempp
import numpy as np
import pytest
from bempp_cl.api.operators import far_field, potential
from bempp_cl.api.operators.boundary import helmholtz, maxwell, sparse
from mie_series import mie_far_field
from plugin.peers import relative
from support import directions

import bnm_bempp as bnm
from bnm_bempp.neurons.gmres import Cycle
from bnm_bempp.operators.sampled import assembly, entries
from bnm_bempp.operators.sampled.terms import MaxwellForm
from bnm_bempp.plugin.block_assembly import assemble
from bnm_bempp.plugin.enabled import direct
from bnm_bempp.plugin.expression import read
from bnm_bempp.plugin.spaces import basis_of

CORNERS = np.array([[0.0, 1.0, 0.0], [0.0, 0.0, 1.0]])


@pytest.fixture(autouse=True)
def enabled(monkeypatch):
    monkeypatch.setattr(bempp.GLOBAL_PARAMETERS, "quadrature", bempp.DefaultParameters().quadrature)
    with bnm.enable():
        yield


def spaces(grid, kinds="RWG SNC", **options):
    return [bempp.function_space(grid, kind, 0, **options) for kind in kinds.split()]


def sphere(size):
    return bnm.shapes.sphere(size=size).to_bempp()


def torus(around=16, across=6):
    i, j = np.mgrid[:around, :across].reshape(2, -1)
    u, v = 2 * np.pi * i / around, 2 * np.pi * j / across
    points = np.array([(1 + 0.4 * np.cos(v)) * np.cos(u), 0.4 * np.sin(v), (1 + 0.4 * np.cos(v)) * np.sin(u)])
    a, b, c, d = (
        (i + di) % around * across + (j + dj) % across for di, dj in ((0, 0), (1, 0), (1, 1), (0, 1))
    )
    return bempp.Grid(points, np.hstack([[a, c, b], [a, d, c]]))


def trace(space, dual, k, polarisation=(1, 0, 0)):
    """That of a plane wave along z."""

    @bempp.callable(complex=True, vectorized=True)
    def wave(x, n, domain, result):
        result[:] = np.cross(np.outer(polarisation, np.exp(1j * k * x[2])), n, axis=0)

    return bempp.GridFunction(space, dual_space=dual, fun=wave)


def conductor(grid, k, kinds="RWG SNC"):
    div, curl = spaces(grid, kinds)
    return maxwell.electric_field(div, div, curl, k), trace(div, curl, k)


def l2_error(ours, theirs):
    return (ours - theirs).l2_norm() / theirs.l2_norm()


def exact_solution(A, b):
    matrix = assemble(read(A), 1e-6).to_dense()
    return bempp.GridFunction(A.domain, coefficients=np.linalg.solve(matrix, b.projections()))


def error_against_mie(k, electric, magnetic=None, index=None):
    along = directions()
    found = -far_field.maxwell.electric_field(electric.space, along.T, k) * electric
    if magnetic:
        found -= far_field.maxwell.magnetic_field(magnetic.space, along.T, k) * magnetic
    return relative(found.T, mie_far_field(along, k, index))


@pytest.mark.parametrize("options", [{}, {"segments": [1], "include_boundary_dofs": True}])
def test_the_electric_operator_is_four_single_layers(ball, options):
    k = 2 + 0.5j
    div, curl = spaces(ball, **options)
    linear = bempp.function_space(ball, "DP", 1)
    V = helmholtz.single_layer(linear, linear, linear, k).weak_form().to_dense()
    fields = np.zeros((4, ball.number_of_elements, 3, div.global_dof_count))
    for element in div.support_elements:
        values = div.evaluate(element, CORNERS)
        slopes = ball.jacobian_inverse_transposed[element] @ [[-1, 1, 0], [-1, 0, 1]]
        for shape, dof in enumerate(div.local2global[element]):
            fields[:3, element, :, dof] += values[:, shape]
            fields[3, element, :, dof] += (slopes * values[:, shape]).sum()
    layers = [field.T @ V @ field for field in fields.reshape(4, len(V), -1)]
    expected = -1j * k * sum(layers[:3]) - layers[3] / (1j * k)
    assert relative(maxwell.electric_field(div, div, curl, k).weak_form().to_dense(), expected) < 1e-12


@pytest.mark.parametrize("name", ["electric_field", "magnetic_field"])
def test_between_grids_an_operator_is_the_tested_potential(ball, name):
    k = 1.5 + 0.2j
    (div,) = spaces(bempp.Grid(ball.vertices + 2.5, ball.elements), "RWG")
    target, test = spaces(ball)
    current = bempp.GridFunction(div, coefficients=np.random.default_rng(0).normal(size=div.global_dof_count))

    @bempp.callable(complex=True, vectorized=True)
    def field(x, n, domain, result):
        result[:] = np.cross(getattr(potential.maxwell, name)(div, x, k) * current, n, axis=0)

    expected = bempp.GridFunction(target, dual_space=test, fun=field).projections()
    operator = getattr(maxwell, name)(div, target, test, k)
    assert (
        relative(bnm.apply(operator, current, 1e-8).projections(), (operator * current).projections()) < 1e-4
    )
    # The electric potential keeps the gradient that the operator moves onto the test function.
    assert relative((operator * current).projections(), expected) < 1e-4


def test_a_conductor_by_each_equation_matches_mie():
    k = 1.5
    rwg, snc, bc, rbc = spaces(sphere(0.3), "RWG SNC BC RBC")
    E, b = maxwell.electric_field(rwg, bc, snc, k), trace(bc, snc, k)
    current = bempp.lu(E, b)
    assert error_against_mie(k, current) < 0.04

    calderon = maxwell.electric_field(bc, rwg, rbc, k)
    x, _, steps = bempp.gmres(calderon * E, calderon * b, use_strong_form=True, return_iteration_count=True)
    assert steps < 12 and l2_error(x, current) < 1e-4
    assert l2_error(bnm.lstsq(calderon * E, calderon * b)[0], current) < 1e-2

    magnetic = maxwell.magnetic_field(rwg, rwg, rbc, k) + 0.5 * sparse.identity(rwg, rwg, rbc)
    assert error_against_mie(k, bnm.lstsq(magnetic, trace(rwg, rbc, k, (0, 1, 0)))[0]) < 0.04


@pytest.mark.parametrize("space_type", ["all_rwg", pytest.param("magnetic_dual", marks=pytest.mark.long)])
def test_a_dielectric_matches_mie(space_type):
    k, index, grid = 1.0, 1.5 + 0.1j, sphere(0.35)
    inside = maxwell.multitrace_operator(grid, k * index, epsilon_r=index**2, space_type=space_type)
    A = inside + maxwell.multitrace_operator(grid, k, space_type=space_type)
    b = [
        trace(*pair, k, along)
        for *pair, along in zip(A.range_spaces, A.dual_to_range_spaces, np.eye(3), strict=False)
    ]
    (magnetic, electric), info = bnm.lstsq(A, b)
    assert info == 0 and error_against_mie(k, electric, magnetic, index) < 0.05
    for ours, theirs in zip((magnetic, electric), bempp.lu(A, b), strict=True):
        assert l2_error(ours, theirs) < 1e-2


def test_the_fields_jump_by_the_current_very_near_the_surface(ball):
    (div,) = spaces(ball, "RWG")
    current = bempp.GridFunction(div, coefficients=np.random.default_rng(1).normal(size=div.global_dof_count))
    normal = ball.normals[7]
    points = ball.centroids[7] + np.outer([1, -1], 1e-5 * normal)
    outside, inside = (potential.maxwell.magnetic_field(div, points.T, 2.0) * current).T
    assert relative(np.cross(normal, outside - inside), current.evaluate_on_element_centers()[:, 7]) < 1e-3


@pytest.mark.parametrize(
    ("grid", "k"),
    [
        (lambda: sphere(0.35), 1e-3),
        (torus, 1e-2),
        (torus, 1 + 1j),
        (lambda: bnm.shapes.disc(size=0.2).to_bempp(), 3),
    ],
    ids=["static", "handle", "lossy", "screen"],
)
def test_an_electric_field_equation_needs_few_steps(grid, k, monkeypatch):
    steps, step = [], Cycle.step
    monkeypatch.setattr(Cycle, "step", lambda *arguments: steps.append(step(*arguments)))
    A, b = conductor(grid(), k)
    x, info = bnm.lstsq(A, b, 1e-3)
    assert l2_error(x, exact_solution(A, b)) < info.error_estimate < 1e-3
    assert len(steps) < 20 and info.neurons < A.domain.global_dof_count / 2


@pytest.mark.parametrize("unknowns_per_step", [1, 1000], ids=["iterated", "factorised"])
def test_lu_gives_the_dense_solution_either_way(unknowns_per_step, monkeypatch):
    A, b = conductor(torus(), 2.0)
    monkeypatch.setattr(direct, "_FEWEST_UNKNOWNS", 0)
    monkeypatch.setattr(direct, "_UNKNOWNS_PER_STEP", unknowns_per_step)
    factorised, refine = [], direct.refined_solution
    monkeypatch.setattr(direct, "refined_solution", lambda *given: factorised.append(1) or refine(*given))
    x = bempp.lu(A, b).coefficients
    assert relative(x, np.linalg.solve(A.weak_form().to_dense(), b.projections())) < 1e-10
    assert bool(factorised) == (unknowns_per_step > 1)


def test_vector_neurons_alone_solve_a_conductor():
    A, b = conductor(sphere(0.25), 1.0)
    exact = exact_solution(A, b)
    x, info = bnm.lstsq(A, b, 0.1, neurons=150)
    assert info == 0 and l2_error(x, exact) < info.error_estimate
    x, info = bnm.lstsq(A, b, 0.1, max_neurons=300)
    assert info == 0 and l2_error(x, exact) < info.error_estimate


def test_potentials_and_far_fields_without_bempps_operators(ball):
    rwg, snc, bc = spaces(ball, "RWG SNC BC")
    j, m = trace(rwg, rwg, 2.0), trace(bc, snc, 1.0)
    for ours, theirs, points in (
        (bnm.potential, potential, 3 * directions()),
        (bnm.far_field, far_field, directions()),
    ):
        expected = theirs.maxwell.electric_field(rwg, points.T, 2.0) * j
        expected += theirs.maxwell.magnetic_field(bc, points.T, 2.0) * m
        assert relative(ours(points, 2.0, electric=j, magnetic=m), expected.T) < 1e-4
        for given, cause in (
            ({"electric": j, "single": j}, "two calls"),
            ({"magnetic": trace(snc, snc, 1.0)}, "RWG or BC"),
            ({"single": j}, "as electric="),
        ):
            with pytest.raises(bnm.BnmError, match=cause):
                ours(points, 2.0, **given)


def test_a_wavenumber_of_zero_is_refused(ball):
    with pytest.raises(bnm.BnmError, match="divides by its wavenumber"):
        bnm.lstsq(*conductor(ball, 0))


@pytest.fixture(params=["_trees", "_grids"])
def compressed(request, monkeypatch):
    """Makes one kind of far field the cheapest choice."""
    dense = assembly._Problem._dense
    monkeypatch.setattr(assembly._Problem, "_dense", lambda *given: dense(*given)._replace(seconds=np.inf))
    monkeypatch.setattr(assembly._Problem, "_grids" if request.param == "_trees" else "_trees", lambda *_: [])
    monkeypatch.setattr(assembly, "_FEWEST_COMPRESSED", 0)


def rod():
    return bnm.shapes.box((8, 0.4, 0.4), size=0.25).to_bempp()


@pytest.mark.parametrize(
    "form", [MaxwellForm(2 + 0.1j, 1, 0.5j), MaxwellForm(1e-3, 1)], ids=["waves", "static"]
)
def test_far_fields_give_the_dense_solution(compressed, form):
    basis = basis_of(spaces(rod(), "RWG")[0])
    dense, operator = (
        assembly.sampled_operator(basis, basis, form, 1e-4, compress, double_precision=True, orders=(4, 4))
        for compress in (False, True)
    )
    assert operator.is_compressed and not dense.is_compressed
    x = np.random.default_rng(0).normal(size=(basis.size, 2))
    for transposed in (False, True):
        matrix = dense.array.T if transposed else dense.array
        assert relative(np.linalg.solve(matrix, operator.apply(x, transposed)), x) < 2e-4


@pytest.mark.long
@pytest.mark.parametrize("compressed", ["_trees"], indirect=True)  # Under `enable` there are no grids.
def test_finite_differences_of_compressed_operators(compressed):
    grid = rod()

    def product(step):
        div, curl = spaces(bempp.Grid(grid.vertices * (1 + step), grid.elements))
        weak = maxwell.electric_field(div, div, curl, 2 + step).weak_form()
        return weak @ np.cos(np.arange(div.global_dof_count))

    assert relative((product(1e-8) - product(0)) / 1e-8, (product(1e-4) - product(-1e-4)) / 2e-4) < 1e-4


def test_the_rule_on_whole_barycentric_cells(monkeypatch):
    basis = basis_of(spaces(sphere(0.4), "BC")[0])
    matrices = []
    for few in (np.inf, 0):
        monkeypatch.setattr(entries, "_FEW_PAIRS", few)
        matrices.append(
            assembly.sampled_operator(basis, basis, MaxwellForm(1.5, 1, 1), 1e-4, orders=(4, 4)).array
        )
    assert 0 < relative(*matrices) < 1e-4


@pytest.mark.long
def test_against_bempps_own_kernels(ball):
    div, curl = spaces(ball, segments=[2], swapped_normals=[2])

    def matrices():
        return [
            maxwell.magnetic_field(div, div, curl, 2 + 1j, assembler=name).weak_form().to_dense()
            for name in ("dense", "only_singular_part")
        ]

    ours = matrices()
    bnm.disable()
    for pair in zip(ours, matrices(), strict=True):
        assert relative(*pair) < 1e-12
