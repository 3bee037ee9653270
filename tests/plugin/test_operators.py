"""Every kind of expression, as a matrix against bempp-cl's `weak_form()`."""

import bempp_cl.api as bempp
import numpy as np
import pytest
from bempp_cl.api.operators.boundary import helmholtz, laplace, modified_helmholtz, sparse
from hypothesis import given
from hypothesis import strategies as st
from plugin.peers import LAYERS, blocked, identity, l2_error, layer, multitrace, relative, rigid, wave

import bnm_bempp as bnm
from bnm_bempp.operators.assembly import boundary_operator
from bnm_bempp.operators.form import Form
from bnm_bempp.operators.space import is_conforming
from bnm_bempp.plugin import block_assembly
from bnm_bempp.plugin.expression import read
from bnm_bempp.plugin.spaces import space_of

pytestmark = pytest.mark.filterwarnings("error::bnm_bempp.BnmWarning")

RIM = {"segments": [1], "include_boundary_dofs": True}
SPACES = {  # With whether W may be compressed on it.
    "DP1": ("DP", {}, False),
    "DP1 segment": ("DP", {"segments": [1]}, False),
    "P1 segment": ("P", {"segments": [2]}, True),
    "P1 with rim": ("P", RIM, False),
    "P1 beyond rim": ("P", {**RIM, "truncate_at_segment_edge": False}, True),
    "P1 partly swapped": ("P", {"swapped_normals": [1]}, False),
    "P1 swapped": ("P", {"swapped_normals": [1, 2]}, True),
}


def space_named(name, grid):
    kind, options, _ = SPACES[name]
    return bempp.function_space(grid, kind, 1, **options)


def assert_matches(operator, tol=1e-3):
    ours, theirs = block_assembly.assemble(read(operator), 1e-4), operator.weak_form().to_dense()
    assert relative(ours @ np.eye(ours.shape[1]), theirs) < tol
    assert relative(ours.apply(np.eye(ours.shape[0]), transposed=True), theirs.T) < tol
    assert ours.dtype.kind == theirs.dtype.kind


@pytest.fixture(scope="module")
def leaves(p1):
    return [identity(p1), *(layer(name, p1) for name in LAYERS), layer("single_layer", p1, k=1 + 0.7j)]


@pytest.mark.parametrize("name", SPACES)
def test_segments_and_swapped_normals(ball, name):
    space = space_named(name, ball)
    assert is_conforming(space_of(space)) == SPACES[name][2]
    other = space_named("P1 partly swapped", ball) if name == "P1 segment" else space
    for kind in LAYERS[1:] if other is not space else LAYERS[3:]:
        assert_matches(layer(kind, space, other))
    assert_matches(sparse.identity(space, other, other), 1e-12)


def test_piecewise_constants(ball, p1):
    constants = bempp.function_space(ball, "DP", 0, segments=[2], swapped_normals=[2])
    assert_matches(layer("single_layer", constants))
    assert_matches(layer("double_layer", p1, constants))
    assert_matches(layer("adjoint_double_layer", constants, p1))


def test_two_grids(ball, p1):
    other = bempp.function_space(bempp.Grid(0.7 * ball.vertices + [[2], [0], [0]], ball.elements), "P", 1)
    for kind in LAYERS[1::2]:
        assert_matches(layer(kind, p1, other))


def test_other_equations(p1):
    assert_matches(laplace.hypersingular(p1, p1, p1) + 3 * laplace.double_layer(p1, p1, p1))
    assert_matches(modified_helmholtz.hypersingular(p1, p1, p1, 1.5))
    for k in (1.5j, -2 - 0.5j):
        assert_matches(helmholtz.hypersingular(p1, p1, p1, k))


TREES = st.recursive(
    st.integers(0, 5),
    lambda inner: st.tuples(
        st.sampled_from("+*"), inner, inner, st.sampled_from([1, -0.3, 2j, np.float32(2)])
    ),
    max_leaves=5,
)


@given(TREES)
def test_any_sum_multiple_or_product(leaves, tree):
    def build(node):
        if isinstance(node, int):
            return leaves[node]
        sign, left, right, factor = node
        return build(left) + build(right) * factor if sign == "+" else build(left) * build(right) * factor

    assert_matches(build(tree))


def test_blocked_expressions(p1, leaves):
    A = multitrace(p1)
    projector = 0.5 * sparse.multitrace_identity(A) - A
    assert_matches(projector * (2j * A) + A)
    assert_matches(bempp.GeneralizedBlockedOperator([[A, projector], [A * A, -A]]))
    assert_matches(blocked([[leaves[1], None, leaves[0]], [None, leaves[4], leaves[2]]]))


def test_products_through_a_mass_matrix_that_is_not_square(ball, p1):
    constants = bempp.function_space(ball, "DP", 0)
    assert_matches(layer("single_layer", p1) * helmholtz.double_layer(p1, p1, constants, 2.0))
    wide = bempp.function_space(ball, "DP", 1)
    assert_matches(layer("single_layer", wide, p1) * helmholtz.double_layer(p1, wide, p1, 2.0))


def test_like_terms_share_an_assembly(ball, p1, monkeypatch):
    forms = []
    monkeypatch.setattr(
        block_assembly,
        "boundary_operator",
        lambda *a, **k: forms.append(a[2]) or boundary_operator(*a, **k),
    )
    twin = bempp.function_space(ball, "P", 1)
    bnm.apply(
        rigid(p1) * (3 * rigid(twin)) + layer("single_layer", p1, k=1) - layer("single_layer", twin, k=1),
        wave(p1),
    )
    assert forms == [Form(2, 0, 1, 0, -0.5j)]


@pytest.mark.parametrize("name", ["P1 partly swapped", "P1 swapped"])
def test_the_far_blocks_of_w_are_right_on_a_large_grid(fine_ball, name):
    """Against plain quadrature of every entry, which the tests above compare with bempp-cl."""
    space = space_named(name, fine_ball)
    own, f = space_of(space), wave(space)
    plain = boundary_operator(own, own, Form(2, hypersingular=1), 1e-3, compress=False) @ f.coefficients
    assert relative(bnm.apply(layer("hypersingular", space), f, tol=1e-3).projections(), plain) < 2e-3


def test_apply_gives_what_the_product_gives(ball, p1):
    constants = bempp.function_space(ball, "DP", 0)
    K = helmholtz.double_layer(p1, p1, constants, 2.0)
    ours = bnm.apply(rigid(p1), bnm.apply(K, wave(p1)))
    assert l2_error(ours, rigid(p1) * (K * wave(p1))) < 1e-4
