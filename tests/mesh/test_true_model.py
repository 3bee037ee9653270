"""What a mesh remembers of its true shape: `smooth`, its parts, and its cells on the CAD model."""

import pickle

import numpy as np
import pytest
from mesh.bodies import cube

import bnm_bempp as bnm
from bnm_bempp.mesh.cad.make import model_cells
from bnm_bempp.mesh.mesh import parts_of_merge


def corner_sets(nodes):
    return {frozenset(map(tuple, cell[: cell.shape[1]].round(9).tolist())) for cell in nodes}


def test_smooth_goes_with_the_mesh():
    faceted = bnm.Mesh(*cube(), smooth=False)
    copies = [
        faceted.moved((1, 0, 0)).rotated("z", 10),
        pickle.loads(pickle.dumps(faceted)),
        bnm.load_mesh(faceted, "mm", open_planes="z"),
        bnm.load_mesh(bnm.Mesh(*cube()), smooth=False),
    ]
    assert not any(mesh.smooth for mesh in copies) and bnm.Mesh(*cube()).smooth
    with pytest.raises(bnm.BnmError, match="smooth is 'no'; give True or False"):
        bnm.Mesh(*cube(), smooth="no")


def test_a_merged_mesh_keeps_its_parts_where_they_stand():
    ball = bnm.shapes.sphere(1, size=1, order=2)
    whole = bnm.merge(ball, bnm.Mesh(*cube(at=3), smooth=False)).rotated("x", 30)
    parts = parts_of_merge(pickle.loads(pickle.dumps(whole)))
    assert [(part.order, part.smooth) for part in parts] == [(2, True), (1, False)]
    own = [corner_sets(part.points[part.cells]) for part in parts]
    assert own[0] | own[1] == corner_sets(whole.points[whole.cells])
    assert model_cells(whole, 4) is None and parts_of_merge(ball) == ()


@pytest.mark.parametrize(
    "shape, order, nodes",
    [
        (lambda: bnm.shapes.sphere(1, size=1, order=2), 4, 15),
        (lambda: bnm.shapes.sphere(1, size=1), 5, 21),
        (lambda: bnm.shapes.circle(1, size=0.5, order=1), 8, 9),
    ],
)
def test_model_cells_are_the_same_cells_on_the_true_surface(shape, order, nodes):
    mesh = shape()
    mesh = mesh.moved(np.ones(mesh.dim))
    found = model_cells(mesh, order)
    assert found.shape == (len(mesh.cells), nodes, mesh.dim)
    assert corner_sets(found) == corner_sets(mesh.points[mesh.cells])
    assert np.linalg.norm(found - 1, axis=2) == pytest.approx(1, abs=1e-7)


def test_a_polyhedron_is_its_own_model():
    box = bnm.shapes.box((1, 1, 1), size=1)
    found = model_cells(box, 6)
    assert found.shape[:2] == (len(box.cells), 28) and abs(found).max(axis=2) == pytest.approx(0.5)
