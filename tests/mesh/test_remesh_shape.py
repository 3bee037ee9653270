"""Remeshing keeps the shape, says how well, and follows sizes that vary."""

import re
from pathlib import Path

import numpy as np
import pytest
from mesh.bodies import area, cube, volume
from mesh.tessellated import circle, distances, lofted, rounded

import bnm_bempp as bnm
from bnm_bempp.cli.main import main
from bnm_bempp.mesh import remeshing
from bnm_bempp.mesh.formats.write import write_mesh
from bnm_bempp.mesh.remeshing import mmg

pytest.importorskip("mmgpy")
pytestmark = pytest.mark.filterwarnings("error::bnm_bempp.BnmWarning")

HEAD = Path(__file__).resolve().parents[3] / "shared/data/meshes/head_mesh2hrtf.ply"
SIZE = 0.03
BOW = np.linspace(-0.1, 0.1, 7)
PARTS = {
    "fillets": lambda: lofted([rounded(0.2, 0.15, 0.02, 4)] * 2, [0, 0.25]),
    "small fillets": lambda: lofted([rounded(0.2, 0.15, 0.003, 8)] * 2, [0, 0.25]),
    "chamfers": lambda: lofted([rounded(0.2, 0.15, 0.006, 1)] * 2, [0, 0.25]),
    "cylinder": lambda: lofted([circle(0.05)] * 2, [0, 0.2]),
    "rod": lambda: lofted([circle(0.006, 24)] * 2, [0, 0.15]),
    "thin plate with a hole": lambda: lofted(
        [circle(r) for r in (0.005, 0.1, 0.1, 0.005)], [0, 0, 0.002, 0.002], hollow=True
    ),
    "thin tube": lambda: lofted(
        [circle(r) for r in (0.029, 0.03, 0.03, 0.029)], [0, 0, 0.05, 0.05], hollow=True
    ),
    "gently curved face": lambda: lofted(
        [np.vstack([np.column_stack([BOW, BOW**2 / 2]), [(0.1, 0.1), (-0.1, 0.1)]])] * 2, [0, 0.25]
    ),
}


@pytest.fixture(autouse=True)
def without_child_processes(monkeypatch):
    """Starting them takes most of the time, and `test_remesh.py` goes through them."""
    monkeypatch.setattr(remeshing, "isolated", lambda target, *arguments, **_: mmg.remesh_surface(*arguments))


def stated_distance(mesh):
    return float(re.search(r"within (\S+) m of the old surface", " ".join(mesh.repairs))[1])


def edges_over(mesh, size, cells=slice(None)):
    """The length of each side over `size` at its middle."""
    start = mesh.points[mesh.cells[cells]]
    end = np.roll(start, -1, axis=1)
    return np.linalg.norm(end - start, axis=2).ravel() / size((start + end).reshape(-1, 3) / 2)


def share_near(ratios):
    return np.mean((ratios > 1 / 1.5) & (ratios < 1.5))


@pytest.mark.parametrize("name", PARTS)
def test_a_tessellated_part_keeps_its_volume_its_patches_and_the_stated_distance(name):
    part = PARTS[name]()
    mesh = bnm.load_mesh(part, size=SIZE)
    assert not mesh.faults and volume(mesh) == pytest.approx(volume(part), rel=0.005)
    for patch in part.patches:
        assert area(mesh, patch) == pytest.approx(area(part, patch), rel=0.015)
    rng, found = np.random.default_rng(0), 0
    for one, other in ((mesh, part), (part, mesh)):
        corners = one.points[rng.choice(one.cells, 300)]
        samples = np.einsum("ij,ijk->ik", rng.dirichlet([0.3] * 3, len(corners)), corners)
        found = max(found, distances(samples, other).max())
    assert 0.3 * stated_distance(mesh) - 1e-9 <= found <= 1.1 * stated_distance(mesh) + 1e-9
    assert stated_distance(mesh) <= SIZE / 4


def test_flat_walls_stay_flat_and_keep_the_size():
    part = PARTS["small fillets"]().rotated((1, 2, 3), 40)
    rounded_off = bnm.Mesh(part.points.astype(np.float32), part.cells)
    mesh = bnm.load_mesh(rounded_off, size=SIZE).rotated((1, 2, 3), -40)
    wall = mesh.points[(np.abs(mesh.points[:, 0]) < 0.09) & (np.abs(mesh.points[:, 2] - 0.125) < 0.12)]
    assert len(wall) > 40 and np.abs(wall[:, 1]) == pytest.approx(0.075, abs=1e-7)
    assert len(mesh.cells) < 1.6 * area(part) / (3**0.5 / 4 * SIZE**2)


def test_a_round_patch_on_a_flat_face_keeps_its_area():
    part = lofted([circle(0.02), circle(0.1), circle(0.1)], [0, 0, 0.05])
    mesh = bnm.load_mesh(part, size=SIZE)
    assert area(mesh, "bottom") == pytest.approx(area(part, "bottom"), rel=0.01)


def test_the_command_reports_the_distance(tmp_path, capsys):
    part = PARTS["cylinder"]()
    write_mesh(bnm.Mesh(part.points, part.cells), tmp_path / "part.stl")
    with pytest.raises(SystemExit):
        main(["check", str(tmp_path / "part.stl"), "--unit", "m", "--size", str(SIZE)])
    assert re.search(r"within 0.00\d+ m of the old surface and 0.\d\d% of its", capsys.readouterr().out)


def test_a_limit_that_cannot_be_kept_is_refused(monkeypatch):
    monkeypatch.setattr(remeshing, "_ATTEMPTS", 1)
    monkeypatch.setattr(remeshing, "_DISTANCE", 1e-4)
    with pytest.raises(bnm.BnmError, match="from the old one at"):
        bnm.load_mesh(PARTS["cylinder"](), size=SIZE)
    monkeypatch.setattr(remeshing, "_OTHER_BODY", 1e-9)
    with pytest.raises(bnm.BnmError, match="an area that differs"):
        bnm.load_mesh(PARTS["cylinder"](), size=SIZE)


def test_sizes_follow_a_function_inside_long_triangles():
    def size(points):
        return 0.02 + 0.25 * np.linalg.norm(points - (0.5, 0.4, 1), axis=1)

    mesh = bnm.load_mesh(bnm.Mesh(*cube()), size=size)
    assert share_near(edges_over(mesh, size)) > 0.9 and volume(mesh) == pytest.approx(1)


@pytest.mark.parametrize("rest", [{None: 0.2}, {}])
def test_sizes_by_patch(rest):
    ball = bnm.shapes.sphere(size=0.3)
    height = ball.points[ball.cells].mean(axis=1)[:, 2]
    ball = bnm.Mesh(ball.points, ball.cells, {"cap": height > 0.7, "base": height < 0})
    mesh = bnm.load_mesh(ball, size={"cap": 0.08, **rest})
    before, base, cap = (
        np.median(edges_over(m, lambda points: 1, m.patches[name]))
        for m, name in ((ball, "base"), (mesh, "base"), (mesh, "cap"))
    )
    assert (cap, base) == pytest.approx((0.08, rest.get(None, before)), rel=0.2)
    assert area(mesh, "cap") == pytest.approx(area(ball, "cap"), rel=0.01)


@pytest.mark.parametrize(
    ("size", "message"),
    [
        ({"lid": 0.1}, "not there"),
        (lambda p: p[:, 0], "positive"),
        (lambda p: 1e-6 + 0 * p[:, 0], "Check unit"),
    ],
)
def test_sizes_that_cannot_be_met_are_refused(size, message):
    with pytest.raises(bnm.BnmError, match=message):
        bnm.load_mesh(bnm.Mesh(*cube()), size=size)


@pytest.mark.skipif(not HEAD.exists(), reason="needs the head in ../shared/data")
def test_a_head_is_graded_towards_an_ear():
    def size(points):
        return np.minimum(0.002 + 0.1 * np.linalg.norm(points - (0, 0.07, 0), axis=1), 0.015)

    head = bnm.load_mesh(HEAD, "mm")
    mesh = bnm.load_mesh(head, size=size)
    assert not mesh.faults and share_near(edges_over(mesh, size)) > 0.9
    assert volume(mesh) == pytest.approx(volume(head), rel=0.005)
