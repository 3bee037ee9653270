"""bempp-cl's own calls under `enable`, against the same calls without it."""

import pickle

import bempp_cl.api as bempp
import numpy as np
import pytest
from bempp_cl.api.assembly.discrete_boundary_operator import DenseDiscreteBoundaryOperator, DiagonalOperator
from bempp_cl.api.operators import far_field, potential
from bempp_cl.api.operators.boundary import helmholtz, laplace, modified_helmholtz
from bempp_cl.core import dense_assembler
from plugin.peers import LAYERS, blocked, identity, l2_error, layer, relative, wave
from scipy.sparse.linalg import gmres, lsqr

import bnm_bempp as bnm
from bnm_bempp.operators import h2, planner
from bnm_bempp.plugin.enabled import deferred

pytestmark = pytest.mark.filterwarnings("error::bnm_bempp.BnmWarning")
POINTS = np.array([[2.0, 0.1, 0.3], [0.1, -0.2, 0.2], [-1.0, 3.0, 2.0]]).T


@pytest.fixture(autouse=True)
def builds(monkeypatch):
    """The forms that this package assembles during the test."""
    forms, build = [], deferred.layer_operator
    monkeypatch.setattr(deferred, "layer_operator", lambda *a, **k: forms.append(a[2]) or build(*a, **k))
    yield forms
    bnm.disable()


def fresh(name, domain, dual=None, k=2.0, **options):
    dual = domain if dual is None else dual
    return getattr(helmholtz, name)(domain, dual, dual, k, **options)


def both(make):
    """`make(layer)` with and without `enable`."""
    theirs = make(layer)
    with bnm.enable():
        return make(fresh), theirs


def assert_alike(ours, theirs, tol=1e-11):
    assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype) and isinstance(ours, type(theirs))
    real = np.random.default_rng(0).normal(size=(ours.shape[1], 2))
    for x in (real, real[:, 0], real[:, :1], real @ [1, 1j]):
        found, expected = ours @ x, theirs @ x
        assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
        assert relative(found, expected) < tol
    found, expected = bempp.as_matrix(ours), bempp.as_matrix(theirs)
    assert (type(found), found.dtype) == (type(expected), expected.dtype)
    assert relative(found, expected) < tol


def burton_miller(make, space):
    return 0.5 * identity(space) - make("double_layer", space) + 0.5j * make("hypersingular", space)


def calderon(make, space, k=2.0):
    V, K, adjoint, W = (make(name, space, k=k) for name in LAYERS)
    return blocked([[-K, V], [W, adjoint]])


@pytest.mark.parametrize("name", LAYERS)
def test_each_layer_between_unlike_spaces(ball, name, builds):
    domain = bempp.function_space(ball, "P", 1, segments=[2])
    dual = bempp.function_space(ball, "P", 1, swapped_normals=[1])
    assert_alike(*both(lambda make: make(name, domain, dual).weak_form()))
    assert len(builds) == 1


def test_constants_a_second_grid_and_other_equations(ball, p1):
    constants = bempp.function_space(ball, "DP", 0)
    apart = bempp.function_space(bempp.Grid(0.5 * ball.vertices + 2, ball.elements), "DP", 1)
    for make in (
        lambda: laplace.single_layer(constants, constants, constants),
        lambda: modified_helmholtz.single_layer(p1, p1, p1, 1.5),
        lambda: helmholtz.single_layer(p1, p1, p1, 1 + 0.7j),
        lambda: helmholtz.double_layer(p1, apart, apart, 2.0),
    ):
        assert_alike(*both(lambda _, make=make: make().weak_form()))


ALGEBRA = {
    "multiples": lambda V, K, M, D: 2 * V - K * 1j,
    "transpose": lambda V, K, M, D: (V + 1j * K).T,
    "adjoint": lambda V, K, M, D: (V + 1j * K).H - K,
    "product": lambda V, K, M, D: (1j * (K * V) + K).H.T,
    "sparse": lambda V, K, M, D: K - 2j * (0.5 * M - V),
    "diagonal": lambda V, K, M, D: M + K - 1j * V * D + D,
    "dense": lambda V, K, M, D: DenseDiscreteBoundaryOperator(D.to_dense()) + V * K,
}


@pytest.mark.parametrize("name", ALGEBRA)
def test_the_algebra_of_weak_forms(p1, name):
    others = identity(p1).weak_form(), DiagonalOperator(np.arange(p1.global_dof_count) / 10)
    assert_alike(*both(lambda make: ALGEBRA[name](*(make(n, p1).weak_form() for n in LAYERS[:2]), *others)))


def test_a_sum_is_assembled_in_one_pass_and_keeps_its_parts(p1, builds):
    ours, theirs = both(lambda make: burton_miller(make, p1).weak_form())
    assert not builds
    assert_alike(ours, theirs)
    assert len(builds) == 1
    assert_alike(ours._op1._op2, theirs._op1._op2)
    assert_alike(pickle.loads(pickle.dumps(ours)), theirs)


def test_strong_forms_products_and_blocks(p1):
    def generalized(make):
        return bempp.GeneralizedBlockedOperator([[calderon(make, p1)], [calderon(make, p1)]])

    for form in (
        lambda make: (make("hypersingular", p1) * burton_miller(make, p1)).strong_form(),
        lambda make: (calderon(make, p1) * calderon(make, p1)).strong_form(),
        lambda make: (
            blocked([[identity(p1), None], [None, identity(p1)]]) - 2 * calderon(make, p1)
        ).weak_form(),
        lambda make: generalized(make).weak_form() - 3j * generalized(make).weak_form(),
    ):
        assert_alike(*both(form))


def test_a_loop_over_factors_stops_assembling(p1, builds):
    bnm.enable()
    V, K = (fresh(name, p1) for name in LAYERS[:2])
    found = [(K + factor * V).weak_form().to_dense() for factor in range(10)]
    assert len(builds) == 4
    assert relative(found[9] - found[0], 9 * V.weak_form().to_dense()) < 1e-12


def test_a_change_in_place_counts(p1):
    bnm.enable()
    V, ones = fresh("single_layer", p1).weak_form(), np.ones(p1.global_dof_count)
    total, doubled = identity(p1).weak_form() + V, 2 * V
    before = total @ ones
    V.to_dense()[0] += 1
    assert (total @ ones - before)[:2] == pytest.approx([len(ones), 0], abs=1e-5)
    assert (2 * V @ ones - doubled @ ones)[:2] == pytest.approx([2 * len(ones), 0], abs=1e-5)


def test_solvers(p1):
    b = wave(p1)
    expected, rhs = bempp.lu(burton_miller(layer, p1), b), b.projections()
    bnm.enable()
    A = burton_miller(fresh, p1)
    x, info = bempp.gmres(A, b, tol=1e-12, maxiter=200, use_strong_form=True)
    assert info == 0 and l2_error(x, expected) < 1e-10 and l2_error(bempp.lu(A, b), x) < 1e-10
    V = fresh("single_layer", p1).weak_form()
    assert relative(V @ lsqr(V, rhs, atol=1e-10, btol=1e-10, iter_lim=2000)[0], rhs) < 1e-7


def test_a_compressed_operator_meets_a_tight_tolerance(fine_ball, monkeypatch):
    monkeypatch.setattr(h2, "_LEAST_COMPRESSED", 1)
    monkeypatch.setattr(planner, "_DENSE_PREFERENCE", 1e-3)
    bnm.enable()
    space = bempp.function_space(fine_ball, "P", 1)
    K = laplace.double_layer(space, space, space)
    A, ones = (K - 0.5 * identity(space)).weak_form(), np.ones(space.global_dof_count)
    rhs = -identity(space).weak_form() @ ones  # K 1 = -1 / 2.
    x, info = gmres(A, rhs, rtol=1e-10, restart=80, maxiter=2)
    assert info == 0 and relative(x, ones) < 1e-4
    assert K.weak_form()._deferred.blocks[0].operator._operator.is_compressed
    x = np.random.default_rng(0).normal(size=len(x))
    assert relative(A.to_dense() @ x, A @ x) < 1e-12


@pytest.mark.parametrize("orders", [(4, 4), (3, 2), (11, 8)])
def test_quadrature_orders_act_as_in_bempp(p1, orders):
    parameters = bempp.DefaultParameters()
    parameters.quadrature.regular, parameters.quadrature.singular = orders
    assert_alike(*both(lambda _: fresh("double_layer", p1, parameters=parameters).weak_form()))
    ours, theirs = both(
        lambda _: potential.helmholtz.double_layer(p1, 9 * POINTS, 2.0, parameters) * wave(p1)
    )
    assert relative(ours, theirs) < 1e-12


def test_a_fine_accuracy_goes_beyond_bempps_orders(p1):
    """K 1 = -1/2 on a closed grid."""
    with bnm.enable(accuracy=1e-8):
        K = laplace.double_layer(p1, p1, p1, parameters=bempp.DefaultParameters()).weak_form()
    ones = np.ones(p1.global_dof_count)
    assert relative(-2 * K @ ones, p1.mass_matrix() @ ones) < 1e-8


def test_a_potential_holds_close_to_the_surface(p1):
    """The double layer of 1 is -1 inside and 0 outside."""
    bnm.enable()
    points = p1.grid.centroids[0, :, None] * [1 - 1e-4, 1 + 1e-4, 0.9, 1.1]
    found = potential.laplace.double_layer(p1, points) * bempp.GridFunction.from_ones(p1)
    assert found[0] == pytest.approx([-1, 0, -1, 0], abs=1e-8)


def test_a_grid_that_is_changed_in_place(ball, p1):
    """A weak form keeps the grid that it was made on. Whether a potential does depends on the device."""

    def results(_):
        grid = bempp.Grid(ball.vertices.copy(), ball.elements)
        moving = bempp.function_space(grid, "P", 1)
        field = potential.helmholtz.double_layer(moving, 9 * POINTS, 2.0)
        forms, fields = [], []
        for _ in range(2):
            grid.vertices[0] += 3
            forms.append(fresh("double_layer", moving, p1).weak_form())
            fields.append(field * wave(moving))
        return [form.to_dense() for form in forms] + fields

    for ours, theirs in zip(*both(results), strict=True):
        assert relative(ours, theirs) < 1e-11


def test_a_grid_that_is_deformed_in_place_is_left_to_bempp(ball):
    space = bempp.function_space(bempp.Grid(ball.vertices.copy(), ball.elements), "P", 1)
    space.grid.vertices[2] *= 1.1
    with pytest.warns(bnm.BnmWarning, match="deformed in place"):
        assert_alike(*both(lambda _: fresh("double_layer", space).weak_form()))


def test_dual_spaces_against_their_expansion_on_the_barycentric_grid():
    grid = bempp.shapes.regular_sphere(0)
    dual, p1 = bempp.function_space(grid, "DUAL", 0), bempp.function_space(grid, "P", 1)
    constants, linear = (bempp.function_space(dual.grid, "DP", order) for order in (0, 1))
    left, right = (s.map_to_full_grid @ s.dof_transformation for s in (dual, p1.barycentric_representation()))
    expected = left.T @ layer("double_layer", linear, constants, k=1.0).weak_form().to_dense() @ right
    bnm.enable()
    assert (
        relative(fresh("double_layer", p1, dual, k=1.0, assembler="fmm").weak_form().to_dense(), expected)
        < 1e-11
    )


def test_single_precision(p1):
    expected = layer("single_layer", p1).weak_form().to_dense()
    bnm.enable()
    V = fresh("single_layer", p1, precision="single").weak_form()
    assert (V * 2.0).dtype == (V @ np.ones(V.shape[1])).dtype == V.to_dense().dtype == np.complex64
    assert relative(V.to_dense(), expected) < 1e-6
    assert (laplace.single_layer(p1, p1, p1, precision="single").weak_form() * 1j).dtype == np.complex64


def test_fmm_needs_no_exafmm(p1):
    expected = layer("hypersingular", p1).weak_form().to_dense(), potential.laplace.single_layer
    bnm.enable()
    assert relative(fresh("hypersingular", p1, assembler="fmm").weak_form().to_dense(), expected[0]) < 1e-11
    fmm, dense = (expected[1](p1, POINTS, assembler=name) * wave(p1) for name in ("fmm", "dense"))
    assert np.array_equal(fmm, dense)


@pytest.mark.parametrize(
    ("family", "name", "k"),
    [
        (potential.laplace, "single_layer", ()),
        (potential.modified_helmholtz, "double_layer", (1.5,)),
        (potential.helmholtz, "single_layer", (2 + 0.5j,)),
        (potential.helmholtz, "double_layer", (2.0,)),
        (far_field.helmholtz, "single_layer", (2 + 0.5j,)),
        (far_field.helmholtz, "double_layer", (2.0,)),
    ],
)
def test_potentials_and_far_fields(ball, family, name, k):
    """The directions of the far fields are not of unit length."""
    space = bempp.function_space(ball, "P", 1, swapped_normals=[1])
    densities = wave(space), wave(space).real
    ours, theirs = both(lambda _: getattr(family, name)(space, POINTS, *k))
    for density in densities:
        found, expected = ours * density, theirs * density
        assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
        assert relative(found, expected) < 1e-4
        assert (
            relative(found[:, 2], expected[:, 2]) < 1e-12
        )  # The other points may count as near the surface.


def test_the_rest_goes_to_bempp_with_one_line(p1, monkeypatch):
    monkeypatch.setattr(dense_assembler, "assemble_dense", lambda *arguments: np.eye(2))
    bnm.enable()
    with pytest.warns(bnm.BnmWarning, match="leaves this to bempp-cl.*elastic_single_layer") as said:
        for _ in range(2):
            descriptor = fresh("single_layer", p1).descriptor._replace(identifier="elastic_single_layer")
            weak = fresh("single_layer", p1).assembler.assemble(descriptor)
    assert len(said) == 1 and np.array_equal(weak.to_dense(), np.eye(2))
