"""`bnm speaker`, and the manual's page on it."""

import re
import shlex
import shutil
from pathlib import Path

import gmsh
import numpy as np
import pytest
from scipy import special

from bnm_bempp.cli.main import main
from bnm_bempp.cli.speaker.run import frequency_grid
from bnm_bempp.cli.speaker.settings import read_settings
from bnm_bempp.studies.jobs import Job
from bnm_bempp.viewing.html import report

ROOT = Path(__file__).resolve().parents[2]
PAGE = (ROOT / "docs" / "loudspeakers.md").read_text()
RADIUS = 0.05
DISC = """band = [1000, 8000]
per_octave = 1
baffle = "z"
symmetry = "xy"
distance = "far"
unit = "m"
[drivers.cone]
faces = 1
velocity = "10 mm/s"
"""


@pytest.fixture(scope="module")
def disc(tmp_path_factory):
    path = tmp_path_factory.mktemp("disc") / "disc.brep"
    gmsh.initialize([], readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.model.occ.addDisk(0, 0, 0, RADIUS, RADIUS)
        gmsh.model.occ.synchronize()
        gmsh.write(str(path))
    finally:
        gmsh.finalize()
    return path


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch, disc):
    for path in (disc, ROOT / "meshes" / "loudspeaker.step"):
        shutil.copy(path, tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr(report, "write_report", lambda *_, **__: [])


def speaker(model, text, flags=""):
    Path("drivers.toml").write_text(text)
    with pytest.raises(SystemExit) as ended:
        main(["speaker", model, "drivers.toml", "--out", "run", *shlex.split(flags)])
    return ended.value.code


def frd(name):
    return np.loadtxt(name, comments="*").T


def on_axis():
    return np.genfromtxt("run/spinorama.csv", delimiter=",", names=True)["on_axis_db"]


def block(language, number=0):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.M | re.S)[number]


def test_a_quartered_piston_and_its_folder(no_pictures, monkeypatch, capsys):
    assert speaker("disc.brep", DISC) == 0
    f, level, _ = frd("run/frd/hor/cone 30.frd")
    x = 2 * np.pi * f / 343 * RADIUS / 2
    exact = 1.21 * f * np.pi * RADIUS**2 * 0.01 * 2 * special.j1(x) / x
    assert level == pytest.approx(20 * np.log10(abs(exact) / np.sqrt(2) / 20e-6), abs=0.05)
    assert np.genfromtxt("run/directivity.csv", delimiter=",", names=True)["total_error"].max() < 0.02

    before = on_axis()
    Path("run/notes.txt").write_text("mine")
    with monkeypatch.context() as patched:
        patched.setattr(Job, "at", lambda *_, **__: pytest.fail("solved again"))
        assert (
            speaker("disc.brep", DISC.replace("cone", "dome").replace("10 mm", "20 mm") + 'gain="-2 dB"') == 0
        )
    assert on_axis() - before == pytest.approx(20 * np.log10(2) - 2, abs=1e-6)
    assert not list(Path("run/frd").rglob("cone*"))

    capsys.readouterr()
    other = DISC.replace("8000", "2000").replace("per_octave", "density = 2.42\nper_octave")
    assert speaker("disc.brep", other) == 2 and "differs in its air" in capsys.readouterr().err
    assert speaker("disc.brep", other, "--overwrite") == 0
    assert on_axis() - before[:2] == pytest.approx(20 * np.log10(2), abs=0.02)
    assert not list(Path("run").rglob("8000Hz.npz")) and Path("run/notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (
            "[drivers.woofer]",
            "[drivers.wofer]",
            "drivers.wofer.faces: There is no patch 'wofer'.*'woofer'\\?",
        ),
        ('le = "0.5 mH"', "faces = [9, 12]", "drivers.woofer.faces: There is no patch '12'"),
        ('le = "0.5 mH"', "faces = [9, 10]", "shares faces"),
        ('le = "0.5 mH"', "faces = [9, 11, 6]", "drivers.woofer.faces: these faces are not symmetric"),
        ('le = "0.5 mH"', 'axis = "x"', "drivers.woofer.axis: "),
        ('mmd = "12 g"', "mmd = 0.8", "drivers.woofer.mmd: .*0.8 g"),
        ('symmetry = "x"', 'symmetry = "y"', "symmetry: .*not symmetric in y=0"),
        ('up = "y"', 'distance = "20 cm"', "distance: .*would not clear"),
    ],
)
def test_what_does_not_fit_the_model_is_refused_before_solving(old, new, words, capsys):
    assert speaker("loudspeaker.step", block("toml").replace(old, new)) == 2
    assert re.search(words, capsys.readouterr().err) and not Path("run").exists()


def test_a_band_that_cannot_fit_is_refused_before_any_solve(monkeypatch, capsys):
    monkeypatch.setattr(Job, "at", lambda *_, **__: pytest.fail("solved"))
    assert speaker("loudspeaker.step", block("toml").replace("16 kHz", "160 kHz"), "--memory 3") == 2
    assert "At 160000 Hz" in capsys.readouterr().err


@pytest.mark.parametrize(("low", "high"), [(20, 20_000), (999, 1001), (31.25, 2001)])
def test_the_grid_has_both_ends_and_no_wide_step(low, high):
    grid = frequency_grid(low, high, 24)
    steps = np.diff(np.log2(grid))
    assert (grid[0], grid[-1]) == (low, high) and 0 < steps.min() <= steps.max() < 1.2 / 24
    assert set(grid[1:-1]) <= set(frequency_grid(10, 40_000, 24))


@pytest.mark.long
def test_the_manuals_command_and_script_agree():
    assert block("toml") == (ROOT / "meshes" / "loudspeaker.toml").read_text()
    small = block("toml").replace('["20 Hz", "16 kHz"]', "[62.5, 125]\nper_octave = 1")
    assert speaker("loudspeaker.step", small) == 0
    assert "data:image/png" in Path("run/report.html").read_text() and Path("run/response.png").exists()
    exec(block("python").replace("31.25, 2000, 37", "62.5, 125, 2"), {})
    for name in ("hor/woofer 30.frd", "ver/woofer -60.frd", "woofer.zma"):  # The half, and the whole.
        assert frd(f"run/frd/{name}")[1] == pytest.approx(frd(f"frd/{name}")[1], abs=0.1)


def test_the_manuals_boxes_are_read():
    woofer = block("toml").partition("[drivers.tweeter]")[0].replace('back_volume = "9 L"', 'box = "main"')
    Path("drivers.toml").write_text(woofer + block("toml", 1) + block("toml", 2))
    settings = read_settings(Path("drivers.toml"))
    assert len({part.source.back_volume for part in settings.parts}) == 1 and len(settings.parts) == 2
    assert [own.is_lining for own in settings.damping] == [True, False]


def test_a_folder_of_version_1_resumes(no_pictures, monkeypatch):
    saved = Path(__file__).parent / "saved_speaker"
    shutil.copytree(saved, "run")
    monkeypatch.setattr(Job, "at", lambda *_, **__: pytest.fail("solved again"))
    assert speaker("run/disc.brep", DISC.replace("1000, 8000", "500, 1000")) == 0
    exact = 1.21 * np.array([500, 1000]) * np.pi * RADIUS**2 * 0.01
    assert on_axis() == pytest.approx(20 * np.log10(exact / np.sqrt(2) / 20e-6), abs=0.05)


def test_a_thin_cone_in_a_thin_baffle_from_a_mesh_file_is_a_dipole(no_pictures):
    Path("plate.obj").write_text(
        "".join(f"v {x} {y} 0\n" for x, y in ((0, 0), (30, 0), (0, 30), (60, 0), (0, 60)))
        + "g cone\nf 1 2 3\ng board\nf 2 4 5\nf 2 5 3\n"
    )
    text = (
        'band = [100, 200]\nper_octave = 1\nunit = "mm"\nsymmetry = "xy"\nthin = "board"\ndistance = "far"\n'
    )
    assert speaker("plate.obj", text + "[drivers.cone]\nthin = true\nvelocity = 1") == 0
    table = np.genfromtxt("run/directivity.csv", delimiter=",", names=True)
    assert table["directivity_index_db"] == pytest.approx(10 * np.log10(3), abs=0.05)
    assert table["horizontal_beamwidth_deg"] == pytest.approx(120, abs=1)
