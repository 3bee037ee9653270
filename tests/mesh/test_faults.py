import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mesh.bodies import cube, joined, kinds, mended, pebble, ring
from scipy.optimize import linprog
from scipy.spatial.transform import Rotation

import bnm_bempp as bnm
from bnm_bempp.mesh.geometry.topology import touching_pairs
from bnm_bempp.mesh.soundness import require_solvable


def dented():
    points, cells = pebble()
    points[0] = (0.1, 0.2, 2.0)
    return points, cells


def moebius(count=12):
    turn = np.repeat(np.arange(count) * 2 * np.pi / count, 2)
    across = np.tile([-0.2, 0.2], count)
    radius = 1 + across * np.cos(turn / 2)
    strip = np.append(np.arange(2 * count), [1, 0])
    points = np.column_stack([radius * np.cos(turn), radius * np.sin(turn), across * np.sin(turn / 2)])
    return points, np.lib.stride_tricks.sliding_window_view(strip, 3)


def crossed_ring():
    points, cells = ring()
    return points[[0, 2, 1, *range(3, 12)]], cells


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ((cube()[0], cube()[1][1:]), {"hole"}),
        (dented(), {"self-intersection"}),
        (joined(cube(), cube(at=0.5)), {"overlap"}),
        (joined(cube(), cube(0.5, (1, 0.2, 0.3))), {"overlap"}),
        (joined(cube(), cube(at=(1, 1, 0))), set()),
        (joined(cube(), cube(at=1)), set()),
        (joined(cube(), cube(at=(1, 0, 0))), {"non-manifold edge"}),
        (
            joined(cube(), ([[1, 1, 1], [2, 2, 1], [2, 1, 2]], np.array([[0, 1, 2]]))),
            {"hole", "non-manifold point"},
        ),
        (joined(cube(), cube(0.01, 2)), {"stray shell"}),
        (joined(cube(), cube(0.1, 2)), set()),
        ((cube()[0] @ [[1, 0, 0], [2, 0, 0], [4, 0, 0]], cube()[1]), {"zero area"}),
        (moebius(), {"hole", "one-sided surface"}),
        ((ring()[0], ring()[1][1:]), {"hole"}),
        (crossed_ring(), {"self-intersection"}),
        (joined(ring(), ring(at=(1, 0.1))), {"overlap"}),
        (
            ([[0, 0], [1, 1], [1, -1], [-1, 1], [-1, -1]], [[0, 1], [1, 2], [2, 0], [0, 3], [3, 4], [4, 0]]),
            set(),
        ),
    ],
)
def test_each_fault_is_named_and_refused(body, expected):
    mesh = mended(*body)
    assert kinds(mesh) == expected
    assert all(fault.points.shape[1] == mesh.dim and " at (" in fault.message for fault in mesh.faults)
    if expected:
        with pytest.raises(bnm.BnmError, match=r"cannot be solved.* at \("):
            require_solvable(mesh)


def test_a_hole_is_marked_by_its_rim():
    points, cells = cube(at=3)
    (hole,) = bnm.Mesh(points, cells[:10]).faults
    assert sorted(hole.points.tolist()) == [[3, 3, 4], [3, 4, 4], [4, 3, 4], [4, 4, 4]]


def test_a_tiny_body_in_a_patch_of_its_own_is_no_stray():
    assert not bnm.Mesh(*joined(cube(), cube(0.01, 2)), {"microphone": range(12, 24)}).faults


def test_only_declared_screens_may_be_open():
    points, cells = cube(at=1)
    mesh = mended(*joined((points, cells[1:]), (points + 5, cells[:2])))
    require_solvable(mesh, np.ones(13, bool))
    with pytest.raises(bnm.BnmError, match=r"has a hole of 3 edges[^;]*\(1, 1, 1\) m\. Close"):
        require_solvable(mesh, np.arange(13) >= 11)


def test_holes_on_coordinate_planes_suggest_symmetry():
    points, cells = cube()
    with pytest.raises(bnm.BnmError, match='symmetry="xz"'):
        require_solvable(mended(points, np.delete(cells, [0, 1, 8, 9], axis=0)))
    with pytest.raises(bnm.BnmError, match="Screen"):
        require_solvable(bnm.shapes.disc())


def test_a_curved_cell_that_folds_over_is_refused():
    sphere = bnm.shapes.sphere(size=1.0, order=2)
    points, (a, _, _, middle, *_) = sphere.points.copy(), sphere.cells[0]
    points[middle] += 0.9 * (points[a] - points[middle])
    with pytest.raises(bnm.BnmError, match="inside out"):
        require_solvable(bnm.Mesh(points, sphere.cells))


def share_a_point(a, b):
    equations = np.vstack([np.hstack([a.T, -b.T]), np.kron(np.eye(2), np.ones(3))])
    return linprog(np.zeros(6), A_eq=equations, b_eq=[0, 0, 0, 1, 1]).status == 0


@given(st.integers(0, 2**32 - 1), st.booleans())
def test_contacts_agree_with_linear_programming(seed, coplanar):
    random = np.random.default_rng(seed)
    corners = (random.random((14, 1, 3)) + 0.25 * random.normal(size=(14, 3, 3))) * (1, 1, not coplanar)
    near = itertools.combinations(range(14), 2)
    near = [
        (i, j)
        for i, j in near
        if (corners[i].min(0) <= corners[j].max(0)).all() and (corners[j].min(0) <= corners[i].max(0)).all()
    ]
    expected = {pair for pair in near if share_a_point(*corners[list(pair)])}
    points = corners.reshape(-1, 3) @ Rotation.random(random_state=random).as_matrix()
    cells = np.arange(42).reshape(14, 3)
    assert {pair for pair in near if len(touching_pairs(points, cells[list(pair)]))} == expected
    found = {tuple(sorted(pair)) for pair in touching_pairs(points, cells).tolist()}
    assert found <= expected and all(np.isin(pair, list(found)).any() for pair in expected)


@pytest.mark.parametrize(
    ("others", "cell", "touches"),
    [
        ([[0.3, 0.3, 1], [0.3, 0.3, -1]], [0, 3, 4], True),
        ([[-0.3, 0.3, 1], [-0.3, 0.3, -1]], [0, 3, 4], False),
        ([[3, 3, 0], [-1, 3, 0]], [0, 3, 4], True),
        ([[-0.01, 3, 0], [-1, 3, 0]], [0, 3, 4], False),
        ([[0.5, 0.2, 0]], [1, 0, 3], True),
        ([[0.5, 0.2, 1e-4]], [1, 0, 3], False),
    ],
)
def test_neighbours_touch_only_away_from_what_they_share(others, cell, touches):
    points = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], *others], float)
    assert len(touching_pairs(points, np.array([[0, 1, 2], cell]))) == touches
