"""The scripts of examples/acoustics run, and print what theory or the literature says."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import special

RHO_C = 1.21 * 343


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name: runpy.run_path(Path(__file__).parents[2] / "examples" / "acoustics" / f"{name}.py")


@pytest.mark.long
def test_loudspeaker(run):
    """Level, directivity and power are three routes to one number, but for the near field at 1 m."""
    shutil.copy(Path(__file__).parents[2] / "meshes" / "loudspeaker.step", ".")
    ended = run("loudspeaker")
    assert ended["level"] == pytest.approx(
        10 * np.log10(ended["power"] * RHO_C / (4 * np.pi) / 20e-6**2) + ended["index"], abs=0.5
    )
    assert len(list(Path("speaker/solutions").iterdir())) == 3


def test_duct(run):
    assert run("duct")["reflection"] == pytest.approx(
        abs((525 + 500j - RHO_C) / (525 + 500j + RHO_C)), rel=5e-3
    )


def test_piston(run):
    ka = 2 * np.pi * 1000 / 343 * 0.1
    expected = 1 - special.j1(2 * ka) / ka - 1j * special.struve(1, 2 * ka) / ka
    assert run("piston")["impedance"] == pytest.approx(expected, rel=5e-3)


def test_sonar(run):
    """The values are those of Jech et al. 2015, JASA 138, 3742."""
    assert run("sonar")["strength"][[60, 90]] == pytest.approx([-46.95, -28.62], abs=0.1)


def test_hrtf(run):
    ended = run("hrtf")
    assert 4 < ended["left"] < 7 and ended["right"] < 2
    assert Path("hrtf.sofa").exists() and Path("hrir.sofa").exists()
