"""`bnm hrtf`, on a small head that is neither round nor symmetric from front to back."""

import json

import numpy as np
import pytest
import pyvista as pv
import sofar
from PIL import Image

import bnm_bempp as bnm
from bnm_bempp.cli.main import main
from bnm_bempp.mesh.geometry.motion import rotation

LANDMARKS = {"left-ear": (0, 75, 0), "right-ear": (0, -75, 0), "nose": (115, 0, 0)}  # In millimetres.
QUICK = "--unit mm --highest 600 --as-meshed --quiet"


def command(words):
    with pytest.raises(SystemExit) as ended:
        main(words.split())
    return ended.value.code


def read(path):
    return sofar.read_sofa(str(path), verify=True, verbose=False)


def spectra(path):
    file = read(path)
    return file.Data_Real - 1j * file.Data_Imag


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """It has the head aligned and turned, and the run of the first."""
    folder = tmp_path_factory.mktemp("hrtf")
    ball = pv.Icosphere(nsub=2)
    points = np.array(ball.points, float) * [95, 75, 110]
    points[:, [0, 2]] += [20, 12] * (points[:, [0, 2]] / [95, 110]) ** 2 * (points[:, [0, 2]] > 0)
    motion = rotation((1, 2, -1), 130, (300, -50, 20), 3)
    for name, own in (("aligned", points), ("turned", motion.apply(points))):
        pv.PolyData(own, ball.faces).save(folder / f"{name}.ply")
    landmarks = (",".join(map(str, motion.apply(np.array(point)))) for point in LANDMARKS.values())
    (folder / "flags").write_text(" ".join(map("--{}={}".format, LANDMARKS, landmarks)))
    assert command(f"hrtf {folder}/aligned.ply {QUICK} --directions sphere:30 --out {folder}/run") == 0
    return folder


def test_it_writes_both_files_and_both_pictures(folder):
    pulses = read(folder / "run" / "hrir.sofa")
    assert pulses.Data_SamplingRate == 48000 and pulses.Data_IR.shape == (62, 2, 320)
    assert read(folder / "run" / "hrtf.sofa").N.tolist() == [150, 300, 450, 600]
    assert np.ravel(pulses.ReceiverPosition) == pytest.approx([0, 0.075, 0, 0, -0.075, 0], abs=1e-6)
    assert json.loads((folder / "run" / "summary.json").read_text())["converged"]
    for name in ("hrtf.png", "head.png"):
        pixels = np.array(Image.open(folder / "run" / name).convert("RGB"))
        assert (pixels.min(axis=2) < 235).mean() > 0.1


def test_a_turned_head_gives_the_same_hrtfs(folder):
    landmarks = (folder / "flags").read_text()
    words = f"hrtf {folder}/turned.ply {QUICK} {landmarks} --directions sphere:30 --no-picture"
    assert command(f"{words} --out {folder}/turned") == 0
    aligned = spectra(folder / "run" / "hrtf.sofa")
    assert spectra(folder / "turned" / "hrtf.sofa") == pytest.approx(aligned, rel=0.01)


def test_other_directions_rates_and_equalisation_need_no_solve(folder, tmp_path):
    words = f"hrtf {folder}/aligned.ply {QUICK} --no-picture --out {tmp_path}"
    assert command(f"{words} --directions 1,0,0") == 0
    written = {path: path.stat().st_mtime_ns for path in (tmp_path / "responses").iterdir()}
    assert command(f"{words} --directions sphere:30") == 0
    expected = spectra(folder / "run" / "hrtf.sofa")
    assert spectra(tmp_path / "hrtf.sofa") == pytest.approx(expected, rel=0.01)

    assert command(f"{words} --directions sphere:10 --rate 44100 --diffuse-field") == 0
    pulses = read(tmp_path / "hrir.sofa")
    weights = np.cos(np.radians(pulses.SourcePosition[:, 1]))
    powers = np.average(abs(np.fft.rfft(pulses.Data_IR)[..., 1:5]) ** 2, axis=0, weights=weights)
    assert pulses.Data_SamplingRate == 44100 and powers == pytest.approx(1, abs=0.005)
    assert written == {path: path.stat().st_mtime_ns for path in (tmp_path / "responses").iterdir()}


def test_the_chart_shows_the_left_ear_louder_and_earlier_on_the_left(folder, tmp_path):
    assert command(f"view {folder}/run --out {tmp_path}/chart.png") == 0
    from matplotlib import pyplot

    figure = bnm.plot(bnm.load_hrtf(folder / "run"), show=False).figure
    pyplot.close(figure)
    left, right, time, *_, level = figure.axes[:6]
    azimuths, milliseconds = time.lines[0].get_data()
    # Kuhn's 3 a / c is 0.66 ms for a sphere of the head's half width, and 0.85 ms for one of its mean radius.
    assert 0.66 < milliseconds[azimuths == 90] < 0.85 and abs(milliseconds[azimuths == 0]) < 0.01
    assert level.lines[0].get_ydata()[azimuths == 90] > 1
    louder = left.collections[0].get_array() - right.collections[0].get_array()
    assert (louder[azimuths == 60] > 0).all() and (louder[azimuths == -60] < 0).all()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("turned.ply --unit mm", "--left-ear, --right-ear and --nose"),
        ("aligned.ply", "--unit mm"),
        ("aligned.ply --unit mm --rate 44.1", "such as 48000"),
        ("aligned.ply --unit mm --highest 16", "such as 16000"),
        ("aligned.ply --unit mm --highest 600 --frequency 500", "do not go together"),
        ("aligned.ply --unit mm --distance 0.05", "inside the body"),
        ("run", "is a folder"),
    ],
)
def test_bad_input_is_refused_before_any_solve(folder, tmp_path, capsys, words, message):
    assert command(f"hrtf {folder}/{words} --out {tmp_path}/out") == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()
