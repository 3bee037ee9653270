import numpy as np
import pytest
from mesh.bodies import area, cube, joined, mended, volume

import bnm_bempp as bnm
from bnm_bempp.mesh.geometry.measures import quality, side_lengths
from bnm_bempp.mesh.mirror import unfold

pytest.importorskip("mmgpy")


def test_long_triangles_are_remeshed_with_their_edges_and_patches():
    part = bnm.Mesh(*cube((0.1, 0.2, 2)), {"lid": [10, 11], "half a wall": [0], "both": [0, 10, 11]})
    mesh = bnm.load_mesh(part, size=0.05)
    assert not mesh.faults and volume(mesh) == pytest.approx(0.04)
    assert np.median(side_lengths(mesh.points, mesh.cells)) == pytest.approx(0.05, rel=0.25)
    assert np.median(quality(mesh.points, mesh.cells)) > 0.85
    assert [area(mesh, name) for name in part.patches] == pytest.approx([0.02, 0.2, 0.22])


def test_a_fine_scan_is_coarsened_on_its_surface():
    scan = bnm.shapes.sphere(size=0.08)
    mesh = bnm.load_mesh(scan, size=0.3)
    assert len(mesh.cells) < len(scan.cells) / 6 and not mesh.faults
    assert np.allclose(np.linalg.norm(mesh.points, axis=1), 1, atol=0.01)


def test_a_rim_stays_on_its_symmetry_plane():
    half = bnm.load_mesh(bnm.shapes.cylinder(center=(0, 0, 0.5)), size=0.1, open_planes="z")
    assert not unfold(half, "z").mesh.faults


@pytest.mark.parametrize(
    ("body", "options", "message"),
    [
        (cube(1000), {"size": 0.01}, "Check unit"),
        (cube(), {"size": 20}, "size in metres"),
        (joined(cube(), cube(at=(1, 1, 0))), {"size": 0.3}, "touch along an edge"),
    ],
)
def test_what_cannot_be_remeshed_is_refused(body, options, message):
    with pytest.raises(bnm.BnmError, match=message):
        bnm.load_mesh(mended(*body), **options)
