"""The smooth surface that a flat mesh samples, or that its model gives."""

from dataclasses import replace

import numpy as np
import pytest
from regions.assemblies import arc, built, path, welded

import bnm_bempp as bnm
from bnm_bempp.mesh.discretisation import Discretisation
from bnm_bempp.mesh.geometry.measures import areas_and_volumes, lengths
from bnm_bempp.mesh.geometry.topology import sides_of
from bnm_bempp.mesh.remeshing.decimation import decimated
from bnm_bempp.operators.space import continuous_space


def scan(mesh, **keywords):
    """The same cells without their model."""
    return bnm.Mesh(mesh.points, mesh.cells, mesh.patches, **keywords)


def curved(mesh, planes=()):
    return replace(Discretisation.of(mesh, planes), order=4).mesh


def nodes_of(mesh, patch):
    return mesh.points[np.unique(mesh.cells[mesh.patches[patch]])]


def moved_by(mesh):
    """How far the true shape is from each cell, at the most."""
    return replace(Discretisation.of(mesh), order=4).bulges


def extruded(outline, height=3.0):
    """An open strip over a polyline, with two long triangles on each segment, as CAD programs write it."""
    low, high = (np.column_stack([outline, np.full(len(outline), z)]) for z in (0, height))
    lower, upper = np.stack([low[:-1], low[1:], high[1:]], 1), np.stack([low[:-1], high[1:], high[:-1]], 1)
    return np.concatenate([lower, upper])


def ring(count, start=0.0, stop=2 * np.pi):
    angles = np.linspace(start, stop, count + 1)
    return np.column_stack([np.cos(angles), np.sin(angles)])


@pytest.mark.parametrize("shape", [bnm.shapes.circle, bnm.shapes.sphere])
def test_a_scan_of_a_ball_is_bent_onto_it(shape):
    mesh = scan(shape(1.0, 0.35, 1))
    flat_gap = 1 - lengths(mesh.points[mesh.cells].mean(axis=1)).min()
    assert abs(lengths(curved(mesh).points) - 1).max() < flat_gap / 30


def test_a_model_is_followed_where_the_mesh_is_too_coarse_to_bend():
    mesh = bnm.shapes.sphere(1.0, 0.7)
    assert lengths(curved(mesh).points) == pytest.approx(1, abs=1e-6)


def test_a_cylinder_of_long_facets_gets_a_round_wall_and_flat_lids():
    rim = np.column_stack([ring(16), np.zeros(17)])
    fan = np.stack([np.zeros((16, 3)), rim[:-1], rim[1:]], 1)
    mesh = curved(welded({"wall": extruded(ring(16)), "bottom": fan[:, ::-1], "top": fan + [0, 0, 3]}))
    assert lengths(nodes_of(mesh, "wall")[:, :2]) == pytest.approx(1, abs=1e-3)
    assert nodes_of(mesh, "top")[:, 2] == pytest.approx(3, abs=1e-12)
    rule = continuous_space(mesh).sample()
    assert (rule.weights * (rule.points * rule.normals).sum(axis=2)).sum() / 3 == pytest.approx(
        3 * np.pi, rel=2e-3
    )


def test_the_rim_of_a_disc_becomes_a_circle_in_its_plane():
    mesh = curved(scan(bnm.shapes.disc(1.0, 0.4)))
    assert continuous_space(mesh).weights.sum() == pytest.approx(np.pi, rel=1e-4)
    assert not mesh.points[:, 2].any()


def test_a_cone_keeps_its_tip_and_its_base():
    flat = built(3, {"base": path((0, 0), (1, 0)), "side": path((1, 0), (0, 1))}, 0.3, order=1)
    mesh = curved(flat)
    assert not nodes_of(mesh, "base")[:, 2].any()

    def gap(points):
        return np.sqrt(np.mean((lengths(points[:, :2]) + points[:, 2] - 1) ** 2))

    assert gap(nodes_of(mesh, "side")) < gap(nodes_of(curved(scan(flat, smooth=False)), "side")) / 2
    assert mesh.points[:, 2].max() == pytest.approx(1)


@pytest.mark.parametrize("dim", [2, 3])
def test_planar_faces_beside_a_fillet_stay_flat(dim):
    outline = np.vstack([(1, -3), ring(6, 0, np.pi / 2), (-3, 1)])
    mesh = curved(
        welded({"all": extruded(outline) if dim == 3 else np.stack([outline[:-1], outline[1:]], 1)})
    )
    x, y = mesh.points[:, :2].T
    assert x[y < 0] == pytest.approx(1, abs=1e-12) and y[x < 0] == pytest.approx(1, abs=1e-12)
    sag = 1 - np.cos(np.pi / 24)  # In 3D, the facet next to a plane is bent only about half the way.
    assert np.hypot(x, y)[(x > 0) & (y > 0)] == pytest.approx(1, abs=sag * (0.6 if dim == 3 else 0.1))


@pytest.mark.parametrize("dim", [2, 3])
def test_a_shallow_roof_stays_a_roof(dim):
    outline = np.array([(2, 0), (0, 0.3), (-2, 0)])
    mesh = welded({"roof": extruded(outline) if dim == 3 else np.stack([outline[:-1], outline[1:]], 1)})
    assert moved_by(mesh).max() < 1e-12


def test_a_box_and_facets_that_are_declared_true_are_not_bent():
    assert moved_by(scan(bnm.shapes.box((1, 2, 3), 0.8))).max() < 1e-12
    assert moved_by(scan(bnm.shapes.sphere(1.0, 0.35), smooth=False)).max() < 1e-12
    assert moved_by(bnm.load_mesh(bnm.shapes.sphere(1.0, 0.35), smooth=False)).max() < 1e-12


def test_each_merged_part_keeps_its_own_shape():
    ball = bnm.shapes.sphere(1.0, 0.7)
    facets = scan(bnm.shapes.sphere(1.0, 0.35), smooth=False).moved((0, 3, 0))
    mesh = bnm.merge(ball.moved((3, 0, 0)).rotated("z", 180), facets, names=["model", "facets"])
    assert lengths(nodes_of(curved(mesh), "model") - (-3, 0, 0)) == pytest.approx(1, abs=1e-6)
    assert moved_by(mesh)[mesh.patches["facets"]].max() < 1e-12


@pytest.mark.parametrize("dim", [2, 3])
def test_a_rim_stays_in_its_plane(dim):
    dome = built(dim, {"dome": arc(1, 20, height=-np.sin(np.radians(20)))}, 0.3, order=1)
    mesh = curved(dome, ((dim - 1, 0.0),))
    sides = sides_of(mesh)
    assert not mesh.points[sides.start[sides.rim], -1].any() and mesh.points[:, -1].min() == 0


def test_nothing_bulges_through_a_plane():
    angles = 2 * np.pi * (np.arange(12) + 0.5) / 12
    points = np.column_stack([np.sin(angles), 0.98 - np.cos(angles)])  # The circle would reach y = -0.02.
    mesh = bnm.Mesh(points, np.column_stack([np.arange(12), np.roll(np.arange(12), -1)]))
    assert curved(mesh).points[:, 1].min() < 0 < curved(mesh, ((1, 0.0),)).points[:, 1].min()


def test_thin_triangles_round_a_hole_are_not_turned_inside_out():
    hole = np.column_stack([ring(12), np.zeros(13)])
    apexes = (
        1.02 * np.cos(np.pi / 12) * np.column_stack([ring(12, np.pi / 12, 25 * np.pi / 12), np.zeros(13)])
    )
    far = 3 * hole
    corners = [
        (hole[:-1], apexes[:-1], hole[1:]),
        (hole[:-1], far[:-1], apexes[:-1]),
        (apexes[:-1], far[:-1], far[1:]),
        (apexes[:-1], far[1:], hole[1:]),
    ]
    plate = welded({"plate": np.concatenate([np.stack(own, 1) for own in corners])})
    assert (continuous_space(curved(plate)).sample(10).normals[..., 2] > 0).all()
    assert moved_by(plate)[:12].min() > 0


def test_a_scan_is_loaded_at_a_higher_order():
    flat = scan(bnm.shapes.sphere(1.0, 0.35))
    mesh = bnm.load_mesh(flat, order=2)
    assert mesh.order == 2 and len(mesh.cells) == len(flat.cells) and not mesh.faults
    assert lengths(mesh.points) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("smooth", [False, True])
def test_a_decimated_mesh_curves_back_onto_the_facets_or_the_points_of_its_original(smooth):
    ball = bnm.shapes.sphere(1.0, 0.15)
    scan = bnm.Mesh(ball.points, ball.cells, smooth=smooth)
    curved = Discretisation.of(decimated(scan, 300, np.zeros((0, 3)), 1.0)).raised().mesh
    facets = areas_and_volumes(scan.points, scan.cells)[1].sum()
    volume = areas_and_volumes(curved.points, curved.cells)[1].sum()
    assert (volume - facets) / (4 * np.pi / 3 - facets) == pytest.approx(float(smooth), abs=0.15)
