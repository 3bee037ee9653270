"""The gallery's examples run without warnings, and print what its page and an independent reference say."""

import os
import re
import runpy
import subprocess
import sys
import sysconfig
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import sofar
from matplotlib import pyplot
from regions.series import Layers
from scipy import special

import bnm_bempp as bnm
from examples import gallery_references as exact

ROOT = Path(__file__).resolve().parents[2]
SCRIPTS = {path.stem: path for path in sorted((ROOT / "examples" / "gallery").glob("*.py"))}
SECTIONS = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8").split("\n## ")
LINE = r"(.*: )(-?\d+\.(\d+))(.*)"
X = np.array([1.0, 0, 0])


def section(name):
    (found,) = [text for text in SECTIONS if f"<!-- from examples/gallery/{name}.py -->" in text]
    return found


def check(name, printed, reference, allowed):
    """The page quotes the printed line, and has the reference and the allowed difference in bold."""
    label, value, decimals, unit = re.fullmatch(LINE, printed.strip()).groups()
    assert float(value) == pytest.approx(reference, abs=allowed)

    quoted = re.search(f"It prints `{LINE}`", section(name))
    last_digit = 10.0 ** -len(decimals)  # Another machine may round the other way.
    assert (quoted[1], quoted[4]) == (label, unit)
    assert float(quoted[2]) == pytest.approx(float(value), abs=1.5 * last_digit)
    stated = [float(number) for number in re.findall(r" \*\*(-?\d[\d.]*)", section(name))]
    assert stated == [pytest.approx(reference, abs=0.51 * last_digit), allowed]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs and checks an example, and returns its variables. `save_plot` draws nothing, to save time."""
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(bnm, "save_plot", lambda *arguments, **options: None)

    def run(name, reference, allowed):
        names = runpy.run_path(SCRIPTS[name])
        check(name, capsys.readouterr().out, reference, allowed)
        return names

    yield run
    pyplot.close("all")


@pytest.mark.parametrize("name", SCRIPTS)
def test_an_example_is_short_public_tested_and_shown(name):
    source = SCRIPTS[name].read_text(encoding="utf-8")
    assert len(source.splitlines()) < 40 and not re.search(r"bnm_bempp\.|from bnm_bempp|\._", source)
    assert f"test_{name}" in globals()
    assert f"](images/gallery/{name}.jpg)" in section(name)
    assert (ROOT / "docs" / "images" / "gallery" / f"{name}.jpg").stat().st_size < 150_000


def test_hrtf(run):
    def series(frequency, cosine):
        return exact.sphere_hrtf(exact.wavenumber(frequency), 0.0875, 1.2, cosine)

    positions = run("hrtf", 20 * np.log10(abs(series(2000, 1))), 0.05)["positions"]
    saved = sofar.read_sofa("hrtf.sofa", verbose=False)
    left = (saved.Data_Real - 1j * saved.Data_Imag)[::6, 0]
    ear = saved.ReceiverPosition[0].ravel()  # The centre of the triangle that was taken.
    cosines = positions[::6] @ ear / (1.2 * np.linalg.norm(ear))
    expected = [[series(f, cosine) for f in saved.N] for cosine in cosines]
    assert left == pytest.approx(np.array(expected), abs=0.05) and Path("hrir.sofa").exists()


def test_horn(run):
    radii = 0.025 * 6 ** ((np.arange(1200) + 0.5) / 1200)
    run("horn", exact.level(0.01 * exact.horn_on_axis(exact.wavenumber(2000), radii, 0.3, 1, modes=40)), 0.1)


@pytest.mark.long
def test_two_way(run):
    power = exact.sealed_box_power(50, 0.06, 5.6, 0.5e-3, 6.5, 0.012, 1.1e-3, 0.9, 0.009)
    speaker = run("two_way", 10 * np.log10(power / 1e-12), 0.05)["speaker"]
    # At every frequency, what the amplifier gives and the woofer does not turn to heat is sound.
    alone, impedance = {"woofer": 1}, speaker.electrical_impedance("woofer")
    past_the_coil = 2.83**2 * (impedance.real - 5.6) / abs(impedance) ** 2
    sound = past_the_coil - 0.9 * abs(speaker.velocity("woofer", alone)) ** 2 / 2
    assert speaker.radiated_power(alone) == pytest.approx(sound, rel=0.03)


def test_barrier(run):
    run("barrier", exact.barrier_loss(exact.wavenumber(250), 3, (-5, 0.3), (8, 1.5)), 0.02)


def test_fish(run):
    """The values are those of Jech et al. 2015, JASA 138, 3742."""
    assert run("fish", -28.62, 0.05)["strength"][60] == pytest.approx(-46.95, abs=0.1)


@pytest.mark.long
def test_layered_head(run):
    layers = Layers(3, 2 * np.pi * 25e3 / 1500, [0.085, 0.078], [(2800 / 1500, 1.85), (1560 / 1500, 1.04)])
    solution = run("layered_head", abs(layers.field(1e-9 * X[None], X)[0]), 0.005)["solution"]
    points = np.outer([-0.1, -0.08, -0.05, 0.05, 0.08, 0.1], X)
    assert solution.field(points) == pytest.approx(layers.field(points, X), abs=0.03)


@pytest.mark.long
def test_lined_room(run):
    def level(frequency):
        k, lining = exact.wavenumber(frequency), exact.miki_impedance(frequency, 3000, 0.2)
        return exact.level(exact.lined_room(k, (5, 4, 2.6), lining, (1, 1.2, 1), (3.6, 2.5, 1.2)))

    names = run("lined_room", level(80), 0.05)
    for solution in names["solutions"][::4]:
        assert solution.spl(names["seat"])[0] == pytest.approx(level(solution.frequency), abs=0.3)


def test_capacitor(run):
    run("capacitor", exact.disc_capacitance(0.05, 0.02) * 1e12, 0.03)


def test_bempp_script(tmp_path):
    assert "bnm" not in SCRIPTS["bempp_script"].read_text(encoding="utf-8").split('"""')[2]
    command = [sys.executable, "-c", "from bnm_bempp.cli.main import main; main()", "run"]
    # As in an activated environment. Otherwise bempp-cl prints that it finds no Gmsh.
    path = os.pathsep.join([sysconfig.get_path("scripts"), *os.get_exec_path()])
    ended = subprocess.run(
        [*command, SCRIPTS["bempp_script"]],
        cwd=tmp_path,
        env=os.environ | {"MPLBACKEND": "agg", "PATH": path},
        capture_output=True,
        text=True,
    )
    assert ended.returncode == 0 and "warning" not in ended.stderr.lower(), ended.stderr
    series = Layers(3, 5, [1], [], core="soft").far_field(-X[None], X)[0]
    check("bempp_script", ended.stdout, abs(series), 0.005)


def test_flower(run):
    run("flower", np.sin(1) * np.sinh(0.5) + np.cos(1) * np.cosh(0.5), 0.00003)


def test_star(run):
    run("star", special.j0(6 * np.hypot(2, 1)), 0.00002)


def test_sphere(run):
    scattered = Layers(3, 4, [1], [], core="rigid").field(2 * X[None], X)[0] - np.exp(8j)
    run("sphere", abs(scattered), 0.003)


@pytest.mark.long
def test_panel(run):
    """Rayleigh's integral over the panel's modes, by the midpoint rule, with the A-weighting's formula."""
    sides, frequencies = np.array([0.5, 0.4]), np.arange(50.0, 1050, 25)[:, None]
    points = (np.array(list(np.ndindex(100, 80))) + 0.5) * 0.005
    waves = np.pi * (np.array(list(np.ndindex(6, 6))) + 1) / sides
    omega = 2 * np.pi * frequencies
    stiffnesses = 519 * (1 - 0.04j) * (waves**2).sum(axis=1) ** 2 - 23.4 * omega**2
    amplitudes = 4 / sides.prod() * np.sin(waves * [0.15, 0.1]).prod(axis=1) / stiffnesses
    accelerations = -(omega**2) * amplitudes @ np.sin(waves[:, None] * points).prod(axis=2)
    distances = np.hypot(np.linalg.norm(points - sides / 2, axis=1), 1.0)
    pressures = (
        1.21 * 0.005**2 * (accelerations * np.exp(1j * omega / 343 * distances)) @ (0.5 / np.pi / distances)
    )
    f = frequencies[:, 0] ** 2
    gains = (
        1.2589 * 12194**2 * f**2 / ((f + 20.6**2) * np.sqrt((f + 107.7**2) * (f + 737.9**2)) * (f + 12194**2))
    )
    run("panel", exact.level(np.linalg.norm(gains * pressures)), 0.1)


@pytest.mark.long
def test_room_modes(run):
    """Under a ceiling of the impedance z rho c, a vertical wave has Im k = artanh(1 / z) / height."""
    run("room_modes", 6.908 * 2.6 / (343 * np.arctanh(1 / 15)), 0.01)
