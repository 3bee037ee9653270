"""HRTFs with a mesh graded for each ear."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import sofar
from scipy import special

import bnm_bempp as bnm
from bnm_bempp.cli.main import main
from bnm_bempp.mesh.formats.write import write_mesh
from bnm_bempp.physics.directions import ring
from bnm_bempp.studies.jobs import Job, Outcome

RADIUS, BAND, FEW = 0.09, 75.0 * np.arange(1, 17), [300.0, 600.0]
POSITIONS = np.vstack([1.2 * ring("xy", 45, 3), [0.1, 0.1, 0.2]])
EARS = (0, RADIUS, 0), (0, -RADIUS, 0)


def graded(side, size):
    """A sphere whose points a conformal map has drawn towards one ear."""
    sphere, pull = bnm.shapes.sphere(1, size), np.array([0, 0.25 * side, 0])
    moved = sphere.points + pull
    points = RADIUS * ((1 - pull @ pull) * moved / (moved**2).sum(axis=1, keepdims=True) + pull)
    return bnm.Helmholtz(bnm.Mesh(points, sphere.cells), 100)


@pytest.fixture(scope="module")
def heads():
    return graded(1, 0.2), graded(-1, 0.17)


@pytest.fixture(scope="module")
def few(heads):
    return hrtf(heads)


def hrtf(heads, frequencies=FEW, **more):
    return bnm.hrtf(heads, frequencies, POSITIONS, EARS, accuracy=None, **{"progress": False} | more)


@pytest.fixture
def solves(monkeypatch):
    """Records (ear, frequency) in `done`, and makes those in `failing` fail."""

    def at(job, frequency, request=None):
        at.done.append(own := (*job.task.sides, frequency))
        return Outcome(frequency, None, ["No luck."]) if own in at.failing else real(job, frequency, request)

    real, at.done, at.failing = Job.at, [], []
    monkeypatch.setattr(Job, "at", at)
    return at


def test_an_interpolated_band_matches_the_series(heads):
    found = hrtf(heads, BAND)
    n, k = np.arange(30), 2 * np.pi * BAND[:, None] / 343
    r = np.linalg.norm(POSITIONS, axis=1)[:, None, None, None]
    cosines = (POSITIONS @ (found.ears.T / np.linalg.norm(found.ears, axis=1)))[:, :, None, None] / r
    outgoing = special.spherical_jn(n, k * r) + 1j * special.spherical_yn(n, k * r)
    slope = special.spherical_jn(n, k * RADIUS, True) + 1j * special.spherical_yn(n, k * RADIUS, True)
    terms = (2 * n + 1) * special.eval_legendre(n, cosines) * outgoing / slope
    series = (-r / (k * RADIUS**2) * np.exp(-1j * k * r) * terms).sum(axis=3)
    assert found.converged and found.interpolated.any()
    assert found.ears == pytest.approx(np.array(EARS), abs=1e-12)
    assert found.values == pytest.approx(series, rel=0.03)


def test_workers_give_the_same_and_progress_names_the_ear(heads, few, capsys):
    with ThreadPoolExecutor(1) as pool:
        assert hrtf(heads, executor=pool, progress=True).values == pytest.approx(few.values, rel=1e-3)
    lines = [line.split(" frequencies")[0] for line in capsys.readouterr().err.splitlines()]
    assert lines == ["left ear: 1/2", "left ear: 2/2", "right ear: 1/2", "right ear: 2/2"]


def test_a_failure_of_either_ear_is_left_out_and_a_resume_solves_only_that(heads, few, solves, tmp_path):
    solves.failing = [("left", 100), ("right", 600)]
    with pytest.warns(bnm.BnmWarning, match=r"\(100 Hz\): left ear: No.*\(600 Hz\): right ear: No") as said:
        found = hrtf(heads, [100, *FEW], out=tmp_path)
    assert len(said) == 1 and list(found.frequencies) == [300] and not found.converged
    assert ("right", 100) not in solves.done
    solves.failing, solves.done = [], []
    assert hrtf(heads, out=tmp_path).values == pytest.approx(few.values, rel=1e-3)
    assert solves.done == [("right", 600)]


def test_a_folder_refuses_other_meshes_and_overwrite_clears_both_ears(heads, tmp_path):
    def saved():
        return sorted(path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*.npz"))

    hrtf(heads, [200], out=tmp_path)
    for other in (heads[0], (heads[0], heads[0]), (heads[1], heads[1])):
        with pytest.raises(bnm.BnmError, match="differs in its mesh"):
            hrtf(other, out=tmp_path)
    with pytest.raises(bnm.BnmError, match="differs in its conditions"):
        hrtf((heads[0], replace(heads[1], boundary=bnm.Impedance(900))), out=tmp_path)
    hrtf(heads, [300], out=tmp_path, overwrite=True)
    assert saved() == ["left/responses/300Hz.npz", "right/responses/300Hz.npz"]
    hrtf(heads[0], [300], out=tmp_path, overwrite=True)
    assert saved() == ["responses/300Hz.npz"]


def test_refusals_and_swapped_meshes(heads):
    left, right = heads
    for name in ("sound_speed", "density", "attenuation"):
        with pytest.raises(bnm.BnmError, match=f"{name}.*same medium"):
            hrtf((left, replace(right, **{name: 2.0})))
    with pytest.raises(bnm.BnmError, match=r"one problem, or \(left, right\)"):
        hrtf([left])
    with pytest.raises(bnm.BnmError, match=r"right ear's mesh.*no patch 'canal'"):
        bnm.hrtf(heads, FEW, POSITIONS, (EARS[0], "canal"))
    with pytest.raises(bnm.BnmError, match="left ear's mesh first"):
        hrtf((right, left), [100])


def test_the_command_and_positions_from_a_sofa_file(heads, few, solves, tmp_path, monkeypatch, capsys):
    def command(right):
        line = f"solve l.msh --right-mesh {right} --frequency 300,600 --hrtf set.sofa --out run --quiet"
        line += " --as-meshed"
        with pytest.raises(SystemExit) as ended:
            main([*line.split(), "--left-ear", "0,0.09,0", "--right-ear", "0,-0.09,0"])
        return ended.value.code, "".join(capsys.readouterr())

    monkeypatch.chdir(tmp_path)
    few.save("set.sofa")
    for head, name in zip(heads, ("l.msh", "r.msh"), strict=True):
        write_mesh(head.mesh, tmp_path / name)
    status, text = command("r.msh")
    assert status == 0 and "right file  r.msh" in text
    sofa = sofar.read_sofa("run/hrtf.sofa", verify=True)
    assert sofa.Data_Real - 1j * sofa.Data_Imag == pytest.approx(few.values, rel=1e-3)
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert [summary["results"][0]["cells"], summary["right_mesh"]["cells"]] == [
        len(h.mesh.cells) for h in heads
    ]
    assert command("r.msh")[0] == 0 and len(solves.done) == 4
    for right, message in (
        ("l.msh", "differs in its mesh"),
        ("r.step", "two mesh files"),
        ("no.ply", "--right-mesh"),
    ):
        status, text = command(right)
        assert status == 2 and message in text
    assert bnm.hrtf(
        heads[0], [300], "set.sofa", EARS, progress=False, accuracy=None
    ).positions == pytest.approx(POSITIONS)
