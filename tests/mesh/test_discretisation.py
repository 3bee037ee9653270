"""Splitting and raising the cells of a mesh, and the way back to the user's cells."""

import numpy as np
import pytest

import bnm_bempp as bnm
from bnm_bempp.mesh.discretisation import GRADING, Discretisation
from bnm_bempp.mesh.geometry.measures import lengths
from bnm_bempp.mesh.geometry.topology import sides_of
from bnm_bempp.operators.space import continuous_space

seeds = pytest.mark.parametrize("seed", range(3))


@pytest.fixture(scope="module", params=["2D", "3D", "3D, order 2"])
def polytope(request):
    if request.param == "2D":
        return bnm.shapes.polygon([(0, 0), (2, 0), (2, 1), (1, 2), (0, 1)], 0.7, 1)
    return bnm.shapes.box((1, 2, 1.5), 1.0, 2 if "order" in request.param else 1)


def randomly_split(mesh, seed):
    rng, found = np.random.default_rng(seed), Discretisation.of(mesh)
    for _ in range(3):
        found = found.split(rng.random(found.edges.shape[:2]) < 0.3, rng.random(found.corners.shape) < 0.03)
    return found.raised() if seed else found


def areas(mesh):
    return continuous_space(mesh).sample().weights.sum(axis=1)


def test_an_unchanged_discretisation_is_the_users_mesh(polytope):
    given = Discretisation.of(polytope)
    assert given.mesh is polytope
    assert given.split(np.zeros(given.edges.shape[:2], bool)).mesh is polytope


@seeds
def test_splitting_leaves_a_closed_conforming_mesh(polytope, seed):
    mesh = randomly_split(polytope, seed).mesh
    assert len(mesh.cells) > 1.5 * len(polytope.cells)
    assert (sides_of(mesh).uses == 2).all() and not sides_of(mesh).opposed.any()
    assert len(np.unique(mesh.points.round(9) + 0.0, axis=0)) == len(mesh.points)


@seeds
def test_children_fill_their_parents_and_keep_their_normals_and_patches(polytope, seed):
    split = randomly_split(polytope, seed)
    assert np.bincount(split.parents, areas(split.mesh)) == pytest.approx(areas(polytope))
    normals, given = (continuous_space(mesh).sample().normals[:, 0] for mesh in (split.mesh, polytope))
    assert normals == pytest.approx(given[split.parents], abs=1e-9)
    assert list(split.mesh.patches) == list(polytope.patches)
    for name, cells in polytope.patches.items():
        assert areas(split.mesh)[split.mesh.patches[name]].sum() == pytest.approx(
            areas(polytope)[cells].sum()
        )


@seeds
def test_polynomials_come_back_exactly(polytope, seed):
    split = randomly_split(polytope, seed)

    def polynomial(points):
        return (0.3 + 1j + points @ np.arange(1.0, polytope.dim + 1)) ** split.order

    values = polynomial(split.mesh.points)
    assert split.at_given_points(values) == pytest.approx(polynomial(polytope.points))
    assert split.at_given_nodes(values[split.mesh.cells]) == pytest.approx(
        polynomial(polytope.points[polytope.cells])
    )
    corners = np.unique(polytope.cells[:, : polytope.dim])
    assert split.mesh.points[split.nearest_points()[corners]] == pytest.approx(polytope.points[corners])


@seeds
def test_a_point_is_located_in_the_child_that_holds_it(polytope, seed):
    split, rng = randomly_split(polytope, seed), np.random.default_rng(seed)
    parents = rng.integers(len(polytope.cells), size=50)
    barycentric = rng.dirichlet(np.ones(polytope.dim), 50)
    cells, shapes = split.locate(parents, barycentric)
    points = np.einsum("nc,ncd->nd", barycentric, polytope.points[polytope.cells[parents, : polytope.dim]])
    assert np.einsum("nc,ncd->nd", shapes, split.mesh.points[split.mesh.cells[cells]]) == pytest.approx(
        points
    )
    in_child = np.einsum("ni,nij->nj", barycentric, np.linalg.inv(split.barycentric[cells]))
    assert (split.parents[cells] == parents).all() and in_child.min() > -1e-9


def test_every_edge_from_a_singular_corner_is_cut_near_it(polytope):
    given = Discretisation.of(polytope)
    corner = polytope.points[given.corners[0, 0]]

    def edge_lengths(discretisation):
        positions = discretisation.mesh.points[discretisation.mesh.cells[:, : polytope.dim]]
        distances = lengths(positions - corner)
        return np.unique(distances[distances.min(axis=1) < 1e-12].round(9))

    graded = given.split(np.zeros(given.edges.shape[:2], bool), given.corners == given.corners[0, 0])
    assert edge_lengths(graded) == pytest.approx(GRADING * edge_lengths(given), abs=1e-8)


def test_the_deviations_of_a_polygon_are_those_of_its_circle():
    circle = bnm.shapes.circle(1.0, 0.4, 1)
    half_angle = np.pi / len(circle.cells)
    gaps, lost_areas, _ = Discretisation.of(circle).deviations
    assert gaps == pytest.approx(2 / 3 * (1 - np.cos(half_angle)), rel=0.02)
    assert lost_areas == pytest.approx(half_angle / np.sin(half_angle) - 1, rel=0.02)
    assert Discretisation.of(circle).raised().bulges == pytest.approx(1 - np.cos(half_angle), rel=0.15)
