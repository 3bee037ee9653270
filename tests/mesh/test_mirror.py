import numpy as np
import pytest
from mesh.bodies import area, cube, joined, kinds, mended, ring, volume

import bnm_bempp as bnm
from bnm_bempp.mesh.mirror import open_on_planes, unfold


@pytest.mark.parametrize("planes", ["x", "zy", "xyz"])
@pytest.mark.parametrize("order", [1, 3])
def test_a_part_unfolds_to_the_whole(planes, order):
    part = bnm.load_mesh(bnm.shapes.box(size=0.5, order=order, center=(0.5, -0.5, 0.5)), open_planes=planes)
    whole, point_source, cell_source = unfold(part, planes)
    copies = 2 ** len(planes)
    assert not whole.faults and volume(whole) == pytest.approx(copies) == area(whole, "xmax")
    assert np.array_equal(whole.cells[: len(part.cells)], part.cells)
    assert np.allclose(whole.points[: len(part.points)], part.points)
    assert np.allclose(np.abs(whole.points), np.abs(part.points[point_source]))
    assert np.array_equal(np.sort(point_source[whole.cells]), np.sort(part.cells[cell_source]))


def test_an_inward_part_with_a_rounded_rim_unfolds_outward():
    points, cells = cube()
    points[:4, 0] = [1e-8, -1e-8, 0, 3e-7]
    part = bnm.Mesh(points, cells[2:, ::-1])
    whole = unfold(part, "x").mesh
    assert not whole.faults and volume(whole) == pytest.approx(2)
    assert np.array_equal(whole.cells[:10], part.cells)


def test_a_cavity_inside_a_half_faces_inward():
    points, cells = joined(cube(3), cube(1, 1))
    assert volume(unfold(bnm.Mesh(points, cells[2:]), "x").mesh) == pytest.approx(2 * (27 - 1))


def test_a_half_circle_unfolds():
    points, cells = ring()
    whole = unfold(mended(points, cells[:6]), "y").mesh
    assert (len(whole.points), whole.faults) == (12, ()) and volume(whole) == pytest.approx(3)


def test_a_rim_off_the_planes_stays_a_hole():
    assert kinds(unfold(open_on_planes(bnm.Mesh(*cube()), "xy"), "x").mesh) == {"hole"}


@pytest.mark.parametrize(
    ("at", "planes", "message"),
    [
        (-0.3, "y", "crosses .* y=0"),
        (0, "z", 'open_planes="z"'),
        (1, "xx", "at most once"),
        (1, "w", "letters"),
    ],
)
def test_what_cannot_be_mirrored_is_refused(at, planes, message):
    with pytest.raises(bnm.BnmError, match=message):
        unfold(bnm.Mesh(*cube(at=at)), planes)
