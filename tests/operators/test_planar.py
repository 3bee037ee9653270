import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import bnm_bempp as bnm
from bnm_bempp.mesh.mesh import trusted_mesh
from bnm_bempp.operators.form import Form
from bnm_bempp.operators.planar.matrices import planar_matrix
from bnm_bempp.operators.planar.panels import laplace_scale
from bnm_bempp.operators.potentials import Potential, moments
from bnm_bempp.operators.space import Space, continuous_space, mass


def broken(space):
    """The same functions, free to jump between cells."""
    dofs = np.arange(space.cells.size).reshape(space.cells.shape)
    return Space(space.points, space.cells, space.ids, dofs, dofs.size, space.signs)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("k", [0, 3.0, 2 + 1j, 2j])
def test_the_circle_has_its_eigenvalues(k, sign):
    space, n = continuous_space(bnm.shapes.circle(), sign), 2
    if k:
        j, dj, h, dh = special.jv(n, k), special.jvp(n, k), special.hankel1(n, k), special.h1vp(n, k)
        double = sign * (0.5j * np.pi * k * dj * h - 0.5)
        exact = [0.5j * np.pi * j * h, double, double, -0.5j * np.pi * k**2 * dj * dh]
    else:
        exact = [1 / (2 * n), 0, 0, n / 2]
    mode = (space.points @ [1, 1j]) ** n
    for weights, value in zip(np.eye(4), exact, strict=True):
        matrix = planar_matrix(space, space, Form(k, *weights), 1e-11)
        assert mode.conj() @ matrix @ mode / (2 * np.pi) == pytest.approx(value, abs=1e-9)
        assert np.isrealobj(matrix) == (complex(k).real == 0)


@pytest.mark.parametrize("order", [1, 3, 8])
def test_the_logarithm_over_a_line(order):
    space = continuous_space(bnm.shapes.polygon([(0, 0), (3, 4)], 2, order, grading=6, closed=False))
    exact = 25 * (1.5 - np.log(5 / laplace_scale(space))) / (2 * np.pi)
    assert planar_matrix(space, space, Form(0, 1), 1e-11).sum() == pytest.approx(exact, rel=1e-11)


@pytest.mark.parametrize("k", [0, 2.0])
@pytest.mark.parametrize(
    "vertices",
    [
        [(0, 0), (1, 0), (0.7, 0.01)],
        [(0, 0), (1, 0), (1, 0.003), (0, 0.003)],
        [(0, 0), (1, 0), (1, 1), (0.1, 0.05), (0.9, 1), (0, 1)],
    ],
    ids=["needle", "strip", "notch"],
)
def test_calderon_identities_at_sharp_corners_and_thin_walls(vertices, k):
    space = continuous_space(bnm.shapes.polygon(vertices, 0.4, grading=2))
    jumps, d = broken(space), np.array([0.6, 0.8])
    normals = space.frames(np.zeros((1, 1)))[1] @ d
    u = np.exp(1j * k * space.points @ d) if k else space.points @ d
    q = (normals * (1j * k * u[space.cells] if k else np.ones(space.cells.shape))).ravel()

    def apply(trial, density, **weight):
        return planar_matrix(space, trial, Form(k, **weight), 1e-11) @ density

    first = apply(jumps, q, single=1) - apply(space, u, double=1) - mass(space, space) @ u / 2
    second = apply(space, u, hypersingular=1) + apply(jumps, q, adjoint=1) - mass(space, jumps) @ q / 2
    assert abs(first).max() < 1e-11
    assert abs(second).max() < 1e-9


def test_two_panels_may_meet_at_both_ends():
    lens = trusted_mesh(np.array([(-1, 0), (1, 0), (0, -0.3), (0, 0.3)]), np.array([(0, 1, 2), (1, 0, 3)]))
    space = continuous_space(lens)
    rows = planar_matrix(space, space, Form(0, double=1), 1e-11).sum(axis=1)
    assert rows == pytest.approx(
        -space.sample(30).weights.sum(axis=1)[0] * np.array([1, 1, 2, 2]) / 6, rel=0.05
    )
    assert rows.sum() == pytest.approx(-space.sample(30).weights.sum() / 2, rel=1e-9)


@given(st.lists(st.floats(0.2, 2), min_size=3, max_size=7), st.integers(1, 4), st.sampled_from([1e-4, 1e-9]))
def test_gauss_law_to_the_accuracy_asked(radii, order, accuracy):
    corners = radii * np.exp(2j * np.pi * np.arange(len(radii)) / len(radii))
    space = continuous_space(bnm.shapes.polygon(corners[:, None].view(float), 0.7, order))
    rows = planar_matrix(space, space, Form(0, double=1), accuracy).sum(axis=1)
    assert abs(rows + space.integrals() / 2).max() < accuracy


@pytest.mark.parametrize("k", [0, 3.0, 2 + 1j])
def test_green_formula_up_to_and_on_the_boundary(k):
    space = continuous_space(bnm.shapes.circle(size=0.2))
    x = space.points[space.cells, 0]
    u = np.exp(1j * k * x) if k else x
    potential = Potential(space, 1j * k * x * u if k else x, -u, k, 1e-11)
    angles = np.array([0, 0.1, 1.234, 4])
    for radius, share in [
        (0.3, 1),
        (0.99, 1),
        (1 - 1e-4, 1),
        (1 - 1e-8, 1),
        (1 + 1e-8, 0),
        (1.01, 0),
        (9, 0),
    ]:
        points = radius * np.column_stack([np.cos(angles), np.sin(angles)])
        exact = np.exp(1j * k * points[:, 0]) if k else points[:, 0]
        assert potential.at(points) == pytest.approx(share * exact, abs=1e-9)
    assert potential.at(space.points[space.cells[3]]) == pytest.approx(u[3] / 2, abs=1e-6)


def test_plane_wave_moments():
    space, k = continuous_space(bnm.shapes.circle(), -1), 5.0
    value, slope = (moments(space, f, np.array([[0.6, 0.8]]), k, 1e-11, True).sum() for f in np.eye(2))
    assert [value, slope] == pytest.approx(
        2 * np.pi * np.array([special.j0(k), k * special.j1(k)]), rel=1e-10
    )
