"""Sizes on CAD: round small features, by patch and by position."""

import pickle

import numpy as np
import pytest
from click.testing import CliRunner
from mesh.bodies import volume

import bnm_bempp as bnm
from bnm_bempp.cli import check
from bnm_bempp.mesh.sizes import checked_size, sizes_at, sizes_on


def edges(mesh, patch=None):
    """The lengths (M, 3) and the middles (M, 3, 3) of the cells' sides."""
    corners = mesh.points[mesh.cells[slice(None) if patch is None else mesh.patches[patch], :3]]
    following = corners[:, [1, 2, 0]]
    return np.linalg.norm(corners - following, axis=2), (corners + following) / 2


def worst_quality(mesh):
    a, b, c = mesh.points[mesh.cells[:, :3].T]
    return (
        12**0.5 * np.linalg.norm(np.cross(b - a, c - a), axis=1) / (edges(mesh)[0] ** 2).sum(axis=1)
    ).min()


def share_within(mesh, function):
    lengths, middles = edges(mesh)
    return np.mean(abs(np.log(lengths.ravel() / function(middles.reshape(-1, 3)))) < np.log(1.5))


@pytest.fixture
def cube(gmsh, tmp_path):
    """100 mm wide, with the faces 1 and 2 at x = 0 and x = 0.1."""
    gmsh.model.occ.addBox(0, 0, 0, 100, 100, 100)
    gmsh.model.occ.synchronize()
    gmsh.write(str(tmp_path / "cube.step"))
    return tmp_path / "cube.step"


def test_small_fillets_leave_flat_faces_coarse(gmsh, tmp_path):
    gmsh.model.occ.addBox(0, 0, 0, 100, 100, 100)
    gmsh.model.occ.fillet([1], [1, 3, 5, 7], [2])
    gmsh.model.occ.synchronize()
    gmsh.write(str(tmp_path / "box.step"))
    mesh = bnm.load_mesh(tmp_path / "box.step", size=0.025, order=2)
    lengths, middles = edges(mesh)
    between = np.linalg.norm(middles - (0, 0.05, 0.05), axis=2) < 0.015
    assert lengths[between].mean() > 0.015 and not mesh.faults and worst_quality(mesh) > 0.3
    assert 1e-3 - volume(mesh) == pytest.approx(4 * (1 - np.pi / 4) * 0.002**2 * 0.1, rel=0.02)


def test_sizes_by_patch(cube):
    mesh = bnm.load_mesh(cube, size={1: 0.004, "2": lambda p: np.full(len(p), 0.01), None: 0.03})
    assert not mesh.faults and worst_quality(mesh) > 0.4 and volume(mesh) == pytest.approx(1e-3)
    assert [np.median(edges(mesh, name)[0]) for name in "12"] == pytest.approx([0.004, 0.01], rel=0.15)
    assert 0.022 < edges(mesh, "3")[0].max() < 0.042


def test_other_faces_keep_the_default_size(cube):
    mesh = bnm.load_mesh(cube, size={"1": 0.04})
    assert np.median(edges(mesh, "2")[0]) == pytest.approx(0.1 * 3**0.5 / 15, rel=0.1)
    assert edges(mesh, "1")[0].max() > 0.022


def test_a_function_goes_with_its_part(gmsh, tmp_path):
    gmsh.model.occ.addSphere(0, 0, 0, 90)
    gmsh.model.occ.synchronize()
    gmsh.write(str(tmp_path / "head.step"))

    def toward(ear):
        return lambda p: np.minimum(0.002 + 0.25 * np.linalg.norm(p - ear, axis=1), 0.03)

    mesh = bnm.load_mesh(tmp_path / "head.step", size=toward((0, 0.09, 0)), order=2)
    assert not mesh.faults and share_within(mesh, toward((0, 0.09, 0))) > 0.95
    assert volume(mesh) == pytest.approx(4 / 3 * np.pi * 0.09**3, rel=1e-3)
    placed = pickle.loads(pickle.dumps(mesh.rotated("z", 90).moved((1, 0, 0))))
    far_ball = bnm.shapes.sphere(0.01, 0.01, order=3)
    raised = bnm.merge(placed, far_ball, names=["head", "ball"])
    assert raised.order == 3 and len(raised.patches["head"]) == len(mesh.cells)


def test_a_jump_in_a_function_is_graded(cube):
    spot = np.array([0.1, 0.04, 0.06])
    mesh = bnm.load_mesh(cube, size=lambda p: np.where(np.linalg.norm(p - spot, axis=1) < 0.004, 0.001, 0.05))
    lengths, middles = edges(mesh)
    assert np.median(lengths[np.linalg.norm(middles - spot, axis=2) < 0.004]) < 0.0013
    assert worst_quality(mesh) > 0.4 and len(mesh.cells) < 1000


def test_sizes_that_do_not_suit_the_model(cube):
    for size, cause in [
        ({"top": 0.01}, "no patch 'top'; the mesh has '1'"),
        ({1: 0.01, "1": 0.02}, "twice"),
        ({"1": 1e-6}, "triangles; the limit"),
        (lambda p: np.full(len(p), 1e-6), "triangles; the limit"),
        ({"2": lambda p: p[:, 1] - 0.05}, r"size\['2'\] gives -"),
    ]:
        with pytest.raises(bnm.BnmError, match=cause):
            bnm.load_mesh(cube, size=size)
    with pytest.raises(bnm.BnmError, match="takes one number"):
        bnm.load_mesh("script.geo", size={"1": 0.1})


@pytest.mark.parametrize(
    ("size", "cause"),
    [
        ({"a": 0}, r"size\['a'\] is 0"),
        ({1.5: 1}, "the key 1.5"),
        ([1, 2], "positive length"),
        (lambda p: p, "shape"),
        (lambda x, y, z: x, "TypeError"),
        (lambda p: p[:, 0] * np.nan, "gives nan"),
        (lambda p: p[:, 0] + 1j, "complex"),
        (lambda p: None, "object"),
    ],
)
def test_bad_sizes_are_named(size, cause):
    with pytest.raises(bnm.BnmError, match=cause):
        sizes_at(checked_size(size), np.ones((5, 3)))


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_a_function_of_one_point_gives_each_its_size(count):
    points = np.random.default_rng(0).random((count, 3))
    assert sizes_at(lambda p: p[0], points) == pytest.approx(points[:, 0])
    assert sizes_at(np.linalg.norm, points) == pytest.approx(np.linalg.norm(points, axis=1))


def test_the_smallest_size_counts_where_patches_overlap():
    points = np.vstack([np.zeros(3), np.eye(3)])
    mesh = bnm.Mesh(points, [[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]], {"a": [0, 1], "b": [1, 2]})
    assert sizes_on(mesh, {"a": 2.0, "b": 3.0}, points, np.arange(4), 1.0).tolist() == [2, 2, 3, 1]


def test_the_flag(cube):
    def run(*sizes):
        flags = [word for size in sizes for word in ("--size", size)]
        return CliRunner().invoke(check.command, [str(cube), *flags])

    count = len(bnm.load_mesh(cube, size={"1": 0.01, None: 0.05}).cells)
    assert f" {count} triangles" in run("1=0.01", "0.05").output
    assert "'5mm' is not a number" in run("1=5mm").output
