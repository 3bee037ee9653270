import numpy as np
import pytest
from mesh.bodies import SAMPLES, area, kinds, volume

import bnm_bempp as bnm
from bnm_bempp.mesh.geometry import lagrange
from bnm_bempp.mesh.geometry.measures import area_vectors, frames
from bnm_bempp.mesh.refine import flatten, subdivide

PI = np.pi


@pytest.mark.parametrize(
    ("name", "lengths", "exact", "patches"),
    [
        ("sphere", [2e-3], 4 / 3 * PI * 8e-9, {}),
        ("ellipsoid", [(3, 2, 1.8)], 4 / 3 * PI * 10.8, {}),
        ("spheroid", [0.07, 0.03], 4 / 3 * PI * 0.07 * 9e-4, {}),
        ("box", [(1, 2, 3)], 6, {"xmin": 6, "ymax": 3, "zmin": 2}),
        ("cylinder", [1, 3], 3 * PI, {"top": PI, "side": 6 * PI}),
        ("torus", [2, 1], 4 * PI**2, {}),
        (
            "cup",
            [1, 2, 0.1],
            PI * (2 - 0.81 * 1.9),
            {"rim": 0.19 * PI, "outside": 5 * PI, "inside": 4.23 * PI},
        ),
    ],
)
def test_curved_shapes_have_their_true_measures(name, lengths, exact, patches):
    scale = exact ** (1 / 3)
    mesh = getattr(bnm.shapes, name)(*lengths, size=scale / 3, order=4, center=(scale, 0, -scale))
    assert (mesh.order, mesh.repairs, mesh.faults) == (4, (), ())
    assert volume(mesh) == pytest.approx(exact, rel=1e-4)
    assert (mesh.points.min(0) + mesh.points.max(0)) / (2 * scale) == pytest.approx([1, 0, -1], abs=0.01)
    assert {patch: area(mesh, patch) for patch in patches} == pytest.approx(patches, rel=1e-5)


def test_cells_that_would_cut_through_a_thin_wall_are_made_smaller():
    cup = bnm.shapes.cup(thickness=0.004, size=0.3)
    assert not cup.faults and "thin wall" in cup.repairs[0]


def test_a_disc_is_open_and_faces_up():
    disc = bnm.shapes.disc()
    assert kinds(disc) == {"hole"} and (area_vectors(disc.points, disc.cells)[:, 2] > 0).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bnm.shapes.sphere(-1), "radius is -1"),
        (lambda: bnm.shapes.sphere(size=float("nan")), "size is nan"),
        (lambda: bnm.shapes.sphere(order=7), "from 1 to 6"),
        (lambda: bnm.shapes.sphere(size=1e-5), "larger size"),
        (lambda: bnm.shapes.box((1, 2)), "three finite"),
        (lambda: bnm.shapes.torus(1, 1), "tube_radius"),
        (lambda: bnm.shapes.cup(thickness=0.5), "thickness"),
    ],
)
def test_bad_arguments_are_refused(make, message):
    with pytest.raises(bnm.BnmError, match=message):
        make()


def test_a_shape_of_the_highest_order_lies_on_the_true_surface():
    mesh = bnm.shapes.sphere(size=0.5, order=6)
    assert np.allclose(np.linalg.norm(mesh.points, axis=1), 1, rtol=0, atol=1e-12)
    assert volume(mesh) == pytest.approx(4 / 3 * PI, rel=1e-7)


@pytest.mark.parametrize(
    "make", [bnm.shapes.cylinder, lambda order: bnm.load_mesh(SAMPLES / "plate_with_hole.msh")]
)
@pytest.mark.parametrize("order", [1, 3])
def test_subdividing_keeps_the_surface_and_flattening_the_points(make, order):
    mesh = make(order=order)
    fine, flat = subdivide(mesh), flatten(mesh)
    assert (len(fine.cells), fine.order) == (len(mesh.cells) * 2 ** (mesh.dim - 1), mesh.order)
    assert not fine.faults and not flat.faults
    assert volume(fine) == pytest.approx(volume(mesh), rel=1e-12)
    assert flat.order == 1 and np.array_equal(flat.points, mesh.points)
    for name in mesh.patches:
        assert area(fine, name) == pytest.approx(area(mesh, name), rel=1e-8)
        assert area(flat, name) == pytest.approx(area(mesh, name), rel=0.01)


@pytest.mark.parametrize("order", [2, 3, 4, 5])
def test_the_surface_converges_at_the_full_rate_of_its_order(order):
    errors, counts = [], []
    for size in (0.3, 0.15):
        mesh = bnm.shapes.torus(size=size, order=order)
        x, y, z = frames(mesh.points, mesh.cells, lagrange.nodes(2, 7))[0].T
        errors.append(np.std(np.hypot(np.hypot(x, y) - 1, z) - 0.4))
        counts.append(len(mesh.cells))
    assert 2 * np.log(errors[0] / errors[1]) / np.log(counts[1] / counts[0]) > order + 0.7
