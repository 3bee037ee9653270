"""The mesh that `bnm solve` chooses for a CAD file, and the one on which it resumes."""

import shlex
import shutil
from pathlib import Path

import gmsh
import numpy as np
import pytest
from scipy import special

import bnm_bempp as bnm
from bnm_bempp.cli.main import main
from bnm_bempp.mesh.cad import files
from bnm_bempp.studies.results import load_run

occ = gmsh.model.occ
BLOCK = "block.brep --plane-wave 1,2,2 --far-field 0,0,1"


def block(length=1.0):
    return [(3, occ.addBox(0, 0, 0, length, 0.8, 0.6))]


PARTS = {
    "disc": lambda: occ.addDisk(0, 0, 0, 1, 1),
    "ball": lambda: occ.addSphere(0, 0, 0, 1),
    "block": block,
    "longer": lambda: block(1.002),
    "drilled": lambda: occ.cut(block(), [(3, occ.addCylinder(0.5, 0.4, 0, 0, 0, 0.02, 0.01))]),
}


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parts")
    gmsh.initialize([], readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        for name, build in PARTS.items():
            gmsh.clear()
            build()
            occ.synchronize()
            gmsh.write(str(folder / f"{name}.brep"))
    finally:
        gmsh.finalize()
    return folder


@pytest.fixture
def solve(parts, tmp_path, monkeypatch, capsys):
    """Runs the command beside the parts, and gives its status and its errors."""
    monkeypatch.chdir(shutil.copytree(parts, tmp_path / "parts"))

    def run(line, refined=False):
        line += "" if refined else " --as-meshed"
        with pytest.raises(SystemExit) as ended:
            main(["solve", *shlex.split(line), "--out", "run", "--quiet", "--no-picture"])
        return ended.value.code, capsys.readouterr().err

    return run


def test_a_disc_has_rayleighs_echo(solve):
    assert solve("disc.brep --screen --frequency 2 --plane-wave 0,0,1", refined=True) == (0, "")
    k = 2 * np.pi * 2 / 343
    assert load_run("run")[0].far_field([0, 0, 1])[0] == pytest.approx(2 * k**2 / (3 * np.pi), rel=0.02)


@pytest.mark.long
def test_a_source_beside_a_soft_ball_matches_the_series(solve):
    assert solve("ball.brep --soft --frequency 100 --point-source 0.63,0,0.84", refined=True) == (0, "")
    k, n, cosines = 2 * np.pi * 100 / 343, np.arange(30)[:, None], np.array([1, 0, -1])

    def hankel(x):
        return special.spherical_jn(n, x) + 1j * special.spherical_yn(n, x)

    modes = special.spherical_jn(n, 1.05 * k) - special.spherical_jn(n, k) * hankel(1.05 * k) / hankel(k)
    total = ((2 * n + 1) * (-1j) ** n * modes * special.eval_legendre(n, cosines)).sum(axis=0)
    scattered = load_run("run")[0].far_field([(0.6, 0, 0.8), (0, 1, 0), (-0.6, 0, -0.8)])
    assert 4 * np.pi * scattered + np.exp(-1.05j * k * cosines) == pytest.approx(total, rel=0.02)


@pytest.mark.parametrize(("flag", "size"), [("--size 0.3", 0.3), ("--order 1", None)])
def test_a_given_size_or_order_gives_the_mesh_of_load_mesh(solve, flag, size):
    assert solve(f"{BLOCK} --frequency 20 {flag}")[0] == 0
    assert np.array_equal(load_run("run")[0].mesh.points, bnm.load_mesh("block.brep", size=size).points)


def test_a_resumed_sweep_is_refined_on_the_shape_of_its_model(solve):
    line = "ball.brep --size 1 --velocity 1 --frequency"
    assert solve(f"{line} 10,20", refined=True) == solve(f"{line} 10,20,30 --resume", refined=True) == (0, "")
    ka = 2 * np.pi * 30 / 343
    exact = 1.21 * 343 * ka / np.hypot(1, ka)
    assert abs(load_run("run")[2].far_field([0, 0, 1])[0]) == pytest.approx(exact, rel=0.02)
    assert "differs in its true shape" in solve(f"{line} 10,20,30 --no-smooth", refined=True)[1]


def with_another_gmsh(monkeypatch):
    """Every new mesh has its points in another order, so that no digest of it matches."""
    make = files.make

    def renumbered(recipe):
        mesh = make(recipe)
        return bnm.Mesh(mesh.points[::-1], len(mesh.points) - 1 - mesh.cells, mesh.patches)

    monkeypatch.setattr(files, "make", renumbered)


@pytest.mark.parametrize(("size", "kept"), [("", True), ("--size 0.3", True), ("--size 0.3", False)])
@pytest.mark.long
def test_a_sweep_resumes_on_its_own_mesh(solve, monkeypatch, size, kept):
    assert solve(f"{BLOCK} {size} --frequency 20,30")[0] == 0
    if not kept:
        Path("run/sweep_mesh.npz").unlink()
    with_another_gmsh(monkeypatch)
    before = {path: path.read_bytes() for path in Path("run").rglob("*.*")}
    others = [BLOCK.replace("block", name) + f" {size}" for name in ("longer", "drilled")]
    for other in (*others, f"{BLOCK} {size} --unit dm", f"{BLOCK} --size 0.2", f"{BLOCK} {size} --order 3"):
        status, said = solve(f"{other} --frequency 20,30,40 --resume")
        assert status == 2 and "differs in its mesh" in said, other
    assert before == {path: path.read_bytes() for path in Path("run").rglob("*.*")}
    Path("block.brep").write_bytes(Path("block.brep").read_bytes() + b"\n")  # As if exported again.
    assert solve(f"{BLOCK} {size} --frequency 20,30,400 --resume")[0] == 0
    first, *_, last = load_run("run")
    assert last.frequency == 400 and np.array_equal(first.mesh.points, last.mesh.points)


@pytest.mark.parametrize("kept", [True, False])
def test_responses_resume_to_a_higher_frequency(solve, kept):
    """Without its mesh file, the folder is as one that was meshed with flat cells for its top frequency."""
    line = "block.brep --backscatter 0,0,1 --tol 0.1 --frequency"
    assert solve(f"{line} 100,400 --order 1")[0] == 0
    if not kept:
        Path("run/sweep_mesh.npz").unlink()
    assert solve(f"{line.replace('block', 'longer')} 100,400 --resume")[0] == 2
    assert solve(f"{line} 100,400,450 --resume")[0] == 0
    assert len(list(Path("run/responses").iterdir())) == 3


def test_a_sweep_resumes_with_its_sizes_by_patch(solve):
    line = f"{BLOCK} --size 0.5 --frequency 20,30"
    assert solve(f"{line} --size 1=0.2")[0] == 0
    for other in ("", "--size 2=0.2"):
        status, said = solve(f"{line},40 {other} --resume")
        assert status == 2 and "differs in its mesh" in said
    assert solve(f"{line},40 --size 1=0.2 --resume")[0] == 0
    mesh = list(load_run("run"))[2].mesh
    assert len(mesh.patches["1"]) > 2 * len(mesh.patches["2"])
