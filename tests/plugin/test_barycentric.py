"""Vector and barycentric spaces under `enable`, the partial assemblers, and `lu`."""

import bempp_cl.api as bempp
import numpy as np
import pytest
from bempp_cl.api.operators.boundary import helmholtz, laplace, sparse
from plugin.peers import LAYERS, blocked, identity, l2_error, relative, wave

import bnm_bempp as bnm
from bnm_bempp.operators.algebra import Matrix
from bnm_bempp.operators.sampled import entries
from bnm_bempp.plugin.enabled import direct, spaces
from bnm_bempp.plugin.spaces import mass_between


@pytest.fixture(autouse=True)
def enabled(monkeypatch):
    monkeypatch.setattr(bempp.GLOBAL_PARAMETERS, "quadrature", bempp.DefaultParameters().quadrature)
    with bnm.enable():
        yield


def copy_of(grid, seed=0):
    """With the corners of each element turned round by a random number of places."""
    turns = np.random.default_rng(seed).integers(3, size=grid.number_of_elements)
    elements = np.take_along_axis(grid.elements, (np.arange(3)[:, None] + turns) % 3, axis=0)
    return bempp.Grid(grid.vertices, elements, grid.domain_indices)


def test_bc_functions_are_those_of_bempps_loops(ball, monkeypatch):
    assert spaces._is_closed_and_oriented(ball)
    ours = bempp.function_space(copy_of(ball), "BC", 0)
    monkeypatch.setattr(spaces, "_is_closed_and_oriented", lambda grid: False)
    theirs = bempp.function_space(copy_of(ball), "BC", 0)
    assert abs(ours.dof_transformation - theirs.dof_transformation).max() < 1e-13
    for name in ("local2global", "local_multipliers", "normal_multipliers", "support"):
        assert np.array_equal(getattr(ours, name), getattr(theirs, name))


def test_open_turned_and_pinched_grids_are_left_to_those_loops():
    points, cells = (
        np.vstack([np.zeros(3), np.eye(3), -np.eye(3)]).T,
        np.array([[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]]),
    )
    second = np.where(cells > 0, cells + 3, 0)[:, ::-1]
    for own, expected in (
        (cells, True),
        (cells[1:], False),
        ([cells[0, ::-1], *cells[1:]], False),
        ([*cells, *second], False),
    ):
        assert spaces._is_closed_and_oriented(bempp.Grid(points, np.transpose(own))) == expected


@pytest.mark.parametrize("kinds", [("RWG", "SNC"), ("SNC", "SNC"), ("RWG", "RWG")])
def test_mass_matrices_are_the_same_on_the_barycentric_grid(ball, kinds):
    grid = copy_of(ball)
    coarse = [bempp.function_space(grid, kind, 0, segments=[2], swapped_normals=[2]) for kind in kinds]
    expected = mass_between(*coarse).toarray()
    for test, trial in (coarse, [space.barycentric_representation() for space in coarse]):
        assert relative(sparse.identity(trial, trial, test).weak_form().to_dense(), expected) < 1e-13


def test_edge_spaces_hold_the_gradients_of_p1(ball, p1):
    """So their sparse operators give the Laplace-Beltrami operator, and the curl of a gradient is zero."""
    snc = bempp.function_space(ball, "SNC", 0)
    mixed = np.asarray(sparse._vector_grad_product(p1, snc, snc).weak_form().to_dense())
    gradients = np.linalg.solve(mass_between(snc, snc).toarray(), mixed)
    assert relative(mixed.T @ gradients, sparse.laplace_beltrami(p1, p1, p1).weak_form().to_dense()) < 1e-12
    curls = sparse._curl_curl_product(snc, snc, snc).weak_form().to_sparse()
    assert abs(curls @ gradients).max() < 1e-10
    # A function of SNC has a tangential component of 1 on its edge, so its curl is the length over the area.
    lengths = np.linalg.norm(np.subtract(*ball.vertices.T[ball.edges]), axis=1)[ball.element_edges]
    assert curls.trace() == pytest.approx((lengths**2 / ball.volumes).sum())


@pytest.mark.parametrize("name", LAYERS)
def test_dual_spaces_need_no_sums_over_all_barycentric_triangles(name, monkeypatch):
    grid = bempp.shapes.regular_sphere(2)
    test, trial = (bempp.function_space(grid, "DUAL", degree) for degree in (1, int(name == "hypersingular")))
    linear = bempp.function_space(test.grid, "DP", 1)
    maps = [space.map_to_full_grid @ space.dof_transformation for space in (test, trial)]
    left, right = (
        own[np.arange(own.shape[0]).repeat(linear.global_dof_count // own.shape[0])] for own in maps
    )
    layer = getattr(helmholtz, name)
    expected = left.T @ layer(linear, linear, linear, 1.0).weak_form().to_dense() @ right
    monkeypatch.setattr(entries, "_FEW_PAIRS", 0)
    assert 1e-12 < relative(layer(trial, test, test, 1.0).weak_form().to_dense(), expected) < 2e-4


@pytest.mark.parametrize("name", LAYERS)
def test_the_singular_part_is_the_whole_if_all_elements_touch(name):
    tetrahedron = bempp.Grid(
        np.vstack([np.zeros(3), np.diag([1, 2, 3])]).T,
        np.array([[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]]).T,
    )
    p1 = bempp.function_space(tetrahedron, "P", 1)
    for family, k in ((laplace, ()), (helmholtz, (1 + 0.5j,))):
        whole, part, diagonal = (
            getattr(family, name)(p1, p1, p1, *k, assembler=assembler).weak_form()
            for assembler in ("dense", "only_singular_part", "only_diagonal_part")
        )
        assert part.dtype == whole.dtype and relative(part.to_dense(), whole.to_dense()) < 1e-12
        assert relative(diagonal @ np.ones(4), whole.to_dense().diagonal()) < 1e-12


def test_lu_is_as_accurate_as_in_double_precision(p1, monkeypatch):
    V, K = helmholtz.single_layer(p1, p1, p1, 2.0), laplace.double_layer(p1, p1, p1)
    systems = (
        (identity(p1) - K, wave(p1)),
        (blocked([[1e-9 * V, None], [K, identity(p1) + V]]), [wave(p1), wave(p1)]),
    )
    expected = [bempp.lu(*system) for system in systems]
    monkeypatch.setattr(direct, "_FEWEST_UNKNOWNS", 0)
    monkeypatch.setattr("scipy.linalg.solve", None)
    for system, solution in zip(systems, expected, strict=True):
        assert l2_error(bempp.lu(*system), solution) < 1e-12


@pytest.mark.parametrize(
    "matrix", [1 / (np.arange(12) + np.arange(1, 13)[:, None]), np.zeros((12, 12)), np.eye(12) * 1e300]
)
def test_what_single_precision_cannot_factorise_is_left_to_bempp(matrix):
    assert direct.refined_solution(Matrix(matrix), np.ones(12)) is None
