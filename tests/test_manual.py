"""The tutorial and the guides, run as they are written."""

import re
import runpy
import shlex
import shutil
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from PIL import Image

import bnm_bempp as bnm
from bnm_bempp.cli.main import main
from bnm_bempp.physics.conditions import Condition, Relation

ROOT = Path(__file__).resolve().parents[1]
SAMPLE = resources.files("bnm_bempp") / "samples" / "loudspeaker.step"

pytestmark = pytest.mark.filterwarnings("error::bnm_bempp.BnmWarning")


@pytest.fixture(autouse=True)
def in_demo_folder(tmp_path, monkeypatch):
    shutil.copy(SAMPLE, tmp_path)
    monkeypatch.chdir(tmp_path)


def status_of(line):
    with pytest.raises(SystemExit) as ended:
        main(shlex.split(line)[1:])
    return ended.value.code


def is_drawn(name):
    return np.array(Image.open(name).convert("L")).std() > 10


def test_the_shipped_sample_is_the_projects_own():
    assert SAMPLE.read_bytes() == (ROOT / "meshes" / "loudspeaker.step").read_bytes()


def test_the_tutorials_commands(capsys):
    lines = re.findall(r"^bnm .*", (ROOT / "docs" / "tutorial.md").read_text(), re.MULTILINE)
    assert [status_of(line) for line in lines] == [0] * 4
    assert is_drawn("patches.png") and "run, 1,000 Hz" in Path("run.html").read_text()
    assert (
        status_of("bnm view run --view response --point 0,0,1 --point 1,0,0 --limits 0,90 --out a.png") == 0
    )

    capsys.readouterr()
    for line, words in (
        ("bnm view run --out run.html", "exists"),
        ("bnm view run --unit mm", "has its mesh already"),
        ("bnm view run --normal up", "in numbers"),
        ("bnm view run --origin x", "origin"),
        ("bnm view .", "holds no solution"),
        ("bnm view absent.stl", "absent.stl"),
        ("bnm demo --out run", "not empty"),
    ):
        assert status_of(line) == 2
        (said,) = capsys.readouterr().err.splitlines()
        assert words in said


@pytest.mark.long
def test_the_tutorials_script():
    names = runpy.run_path(ROOT / "examples" / "tutorial.py")
    front, back = np.transpose([solution.spl(names["microphones"]) for solution in names["solutions"]])
    assert (np.diff(front) > 0).all() and (np.diff(front - back) > 0).all()
    # At 125 Hz the loudspeaker is nearly a point source of the woofer's volume flow.
    flow = 0.01 * np.pi * (20**2 + (20 + 60) * np.hypot(40, 25)) * 1e-6
    monopole = 20 * np.log10(1.21 * 125 * flow / 2 / np.sqrt(2) / 20e-6)
    assert (front[0] + back[0]) / 2 == pytest.approx(monopole, abs=1)
    assert is_drawn("woofer.png") and is_drawn("response.png")


@pytest.mark.long
def test_the_viewing_guides_files():
    runpy.run_path(ROOT / "examples" / "viewing" / "files.py")
    assert all(map(is_drawn, ("wave.gif", "neurons.png", "polar.png", "map.png", "response.png")))
    with Image.open("wave.gif") as loop:
        first = np.array(loop.convert("RGB"), int)
        loop.seek(loop.n_frames // 2)
        assert loop.n_frames == 24 and abs(np.array(loop.convert("RGB"), int) - first).mean() > 3


def test_the_viewing_guides_plotter_and_figure():
    matplotlib.use("agg")
    names = runpy.run_path(ROOT / "examples" / "viewing" / "compose.py")
    left, right = np.split(np.array(Image.open("balls.png").convert("RGB"), int), 2, axis=1)
    assert left[350, 350].sum() > right[350, 350].sum() + 50  # A soft surface has no pressure, and is dark.
    assert len(names["axes"].lines) == 2 and is_drawn("patterns.png")
    names["plotter"].close()


def run_blocks(page, without=None, **names):
    for block in re.findall(r"^```python\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.M | re.S):
        if without is None or without not in block:
            exec(block, names)
    return names


def test_the_assemblies_guide():
    names = run_blocks("assemblies.md")
    ka = (
        2 * np.pi * 12_000 / 1477 * 0.006
    )  # The bladder is all but a soft sphere, which echoes about its radius.
    assert 0.2 < ka < 0.4 and names["echo"].target_strength() == pytest.approx(20 * np.log10(0.006), abs=1)
    # The flanged pipe of Norris and Sheng (1989).
    k = 2 * np.pi * 400 / 343
    ka = k * 0.05
    size = (1 + 0.323 * ka - 0.077 * ka**2) / (1 + 0.323 * ka + 0.923 * ka**2)
    echo = -size * np.exp(2j * ka * 0.8216 / (1 + (0.77 * ka) ** 2 / (1 + 0.77 * ka)) + 2j * k * 0.15)
    impedance = names["horn"].radiation_impedance("bottom") / (1.21 * 343)
    assert impedance == pytest.approx((1 + echo) / (1 - echo), rel=0.05)


@pytest.mark.filterwarnings("ignore:.*was mended")
def test_the_meshes_guide(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = run_blocks("meshes.md")
    assert set(names["speaker"].patches) == {"cabinet", "woofer", "tweeter"}
    assert names["scan"].repairs and not names["scan"].faults
    assert set(names["head"].patches) == {"skull", "brain"} and not names["head"].faults


def test_the_meshes_guides_report(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    line, shown = re.search(r"^\$ (.*?)\n(.*?)^```", Path("docs/meshes.md").read_text(), re.M | re.S).groups()
    assert status_of(line) == 1 and capsys.readouterr().out == shown


def test_the_code_maps_condition():
    names = run_blocks("code-map.md", dataclass=dataclass, Condition=Condition, Relation=Relation)
    # u = 1 + log(r / 2) / (1 + log 2) is 1 on the outer circle, and has u = du/dr on the inner one.
    ring = bnm.shapes.curve({"outer": bnm.shapes.circle(2), "inner": bnm.shapes.circle(1)})
    solution = bnm.solve(bnm.Laplace(ring, boundary={"outer": bnm.Dirichlet(1), "inner": names["Robin"](-1)}))
    assert solution.field([1.5, 0])[0] == pytest.approx(1 + np.log(0.75) / (1 + np.log(2)), rel=1e-2)
