"""Finding the ears of an aligned head, and aligning any other."""

import numpy as np
import pytest
import pyvista as pv
from hypothesis import given, settings
from hypothesis import strategies as st

import bnm_bempp as bnm
from bnm_bempp.mesh.geometry.motion import rotation
from bnm_bempp.mesh.mesh import placed
from bnm_bempp.studies.head_pose import aligned_head

LANDMARKS = np.array([[0, 0.067, 0], [0, -0.067, 0], [0.095, 0, 0]])


@pytest.fixture(scope="module")
def head():
    """An ellipsoid with a hollow 8 mm deep at each ear, and a ridge behind and above it."""
    ball = pv.Icosphere(nsub=4)
    points = np.array(ball.points, float) * [0.095, 0.075, 0.11]
    places = points[:, 0] + 1j * points[:, 2]
    hollow = 0.008 * np.exp(-((abs(places) / 0.01) ** 2))
    ridge = 0.015 * np.exp(-((abs(places - (-0.022 + 0.02j)) / 0.009) ** 2))
    points[:, 1] += np.sign(points[:, 1]) * (ridge - hollow)
    return bnm.Mesh(points, ball.regular_faces)


def test_the_ears_of_an_aligned_head_are_found(head):
    found = aligned_head(head, None, None, None)
    assert found.mesh is head and found.landmarks == pytest.approx(LANDMARKS, abs=2e-4)
    assert np.array_equal(found.ears, found.landmarks[:2])
    ball = bnm.shapes.sphere(0.09, 0.03)
    assert np.array(aligned_head(ball, None, None, None).ears)[:, 1] == pytest.approx(
        [0.09, -0.09], abs=0.002
    )


@settings(max_examples=6)
@given(
    st.tuples(*[st.integers(-3, 3)] * 3).filter(any),
    st.floats(-180, 180),
    st.tuples(*[st.floats(-1, 1)] * 3),
    st.sampled_from([1, 1000]),
)
def test_three_landmarks_undo_any_motion(head, axis, degrees, about, per_metre):
    motion = rotation(axis, degrees, about, 3)
    found = aligned_head(placed(head, motion), *per_metre * motion.apply(LANDMARKS), file_unit=1e-3)
    assert abs(found.mesh.points - head.points).max() < 1e-12
    assert np.array(found.ears) == pytest.approx(LANDMARKS[:2], abs=1e-12)


def test_patches_serve_as_landmarks(head):
    x, y, z = head.points[head.cells].mean(axis=1).T
    patches = {side: (np.hypot(x, z) < 0.006) & (sign * y > 0) for side, sign in (("L", 1), ("R", -1))}
    turned = bnm.Mesh(head.points, head.cells, patches).rotated("z", 90)
    found = aligned_head(turned, "L", "R", np.array([0, 0.095, 0]))
    assert found.ears == ["L", "R"] and abs(found.mesh.points - head.points).max() < 1e-3


WRONG_POSES = [("x", 90), ("z", 90), ("z", 180), ("x", 180), ("y", 90), ("y", -90), ("y", 180), ("z", 25)]


@pytest.mark.parametrize(("axis", "degrees"), WRONG_POSES)
def test_a_head_in_another_pose_is_not_taken_for_aligned(head, axis, degrees):
    with pytest.raises(bnm.BnmError, match="not aligned.*left_ear, right_ear and nose"):
        aligned_head(head.rotated(axis, degrees), None, None, None)


def test_what_cannot_be_aligned_is_refused(head):
    left, right, nose = LANDMARKS
    for mesh, landmarks, words in (
        (head.moved((0.03, 0, 0.03)), (None, None, None), "ear canals"),
        (head.moved((0, 0.02, 0)), (None, None, None), "midway"),
        (head.moved((0, 0, 1)), (None, None, None), "not inside"),
        (head, (right, left, nose), "upside down"),
        (head, (right, left, None), "does not run along y"),
        (head, (left, None, nose), "An ear is missing"),
        (head, (left, left, nose), "at one place"),
        (head, (left, right, 1000 * nose), "nose at .* from the surface"),
        (head, (left, right, left + [0.01, 0, 0]), "in line with the ears"),
        (bnm.Mesh(1000 * head.points, head.cells), (None, None, None), 'unit="mm"'),
    ):
        with pytest.raises(bnm.BnmError, match=words):
            aligned_head(mesh, *landmarks)


@pytest.mark.parametrize(("name", "ears"), [("scan", (66.1, -66.1)), ("mesh2hrtf", (66, -69))])
def test_real_heads(shared_data, name, ears):
    scan = bnm.load_mesh(shared_data / "meshes" / f"head_{name}.ply", "mm")
    left, right, nose = aligned_head(scan, None, None, None).landmarks
    assert 1000 * np.array([left[1], right[1]]) == pytest.approx(ears, abs=2)
    centred = scan.moved(-(scan.points.min(axis=0) + scan.points.max(axis=0)) / 2 - [0.01, 0, 0.01])
    for wrong in (centred, *(scan.rotated(*pose) for pose in WRONG_POSES)):
        with pytest.raises(bnm.BnmError, match="not aligned"):
            aligned_head(wrong, None, None, None)
    with pytest.raises(bnm.BnmError, match="upside down"):
        aligned_head(scan, right, left, nose)
