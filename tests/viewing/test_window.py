"""The real window under Xvfb. drive_window.py plays the user, and these tests judge what it saw."""

import itertools
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from bnm_bempp.solver.record import record_of

pytestmark = pytest.mark.skipif(not shutil.which("xvfb-run"), reason="xvfb-run is not installed")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("window")


@pytest.fixture(scope="module")
def seen(echoes, folder):
    for index, solution in enumerate(echoes):
        solution.save(folder / f"{index}.npz")
    script = Path(__file__).with_name("drive_window.py")
    # Without -noreset, Xvfb restarts when the child that tries the renderer leaves, and refuses the window.
    command = ["xvfb-run", "-a", "-s", "-screen 0 1280x900x24 -noreset", sys.executable, script, folder]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert ended.returncode == 0 and "Traceback" not in ended.stdout + ended.stderr, ended.stderr
    return json.loads(ended.stdout.splitlines()[-1])


def in_the_open(sheet):
    """Some of its points that are not on the sphere, and their numbers."""
    points, numbers = np.array(sheet["points"])[::40], np.array(sheet["numbers"])[::40]
    away = np.linalg.norm(points, axis=1) > 1.01
    return points[away], numbers[away]


def test_a_dragged_slice_follows_the_pointer_coarsely_and_is_fine_when_released(seen, echoes, folder):
    assert seen["window"] == "vtkXOpenGLRenderWindow" and not seen["camera moved"]
    assert len(seen["dragged"]["points"]) < len(seen["released"]["points"]) / 3
    for moment, distance in (("start", 0), ("dragged", 0.5), ("released", 0.5)):
        points, numbers = in_the_open(seen[moment])
        assert abs(points[:, 1]) == pytest.approx(distance, abs=0.04)
        assert numbers == pytest.approx(abs(echoes[0].field(points)), abs=1e-3)
    before, after = (np.array(Image.open(folder / f"{i}.png"), int) for i in (1, 3))
    assert abs(before - after).mean() > 1


def test_the_knob_tilts_the_slice_and_the_menu_turns_it(seen):
    points = np.array(seen["tilted"]["points"])
    normal = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[2][2]
    assert abs(normal[2]) > 0.2 and abs(normal[1]) > 0.5
    assert np.ptp(seen["across z"]["points"], axis=0)[2] == 0


def test_the_probe_reads_the_field_where_it_was_clicked(seen, echoes):
    assert seen["probe"]["point"] == pytest.approx(seen["probe"]["aimed"], abs=0.03)
    for name, part, error in (
        ("probe", "total", 0),
        ("scattered probe", "scattered", 0),
        ("probe on body", "total", 0.05),
    ):
        expected = echoes[0].field(seen[name]["point"], part)[0]
        assert complex(*seen[name]["value"]) == pytest.approx(expected, rel=error, abs=1e-12)
    assert f"{echoes[0].spl(seen['probe']['point'])[0]:.1f} dB" in seen["probe"]["text"]


def test_the_menu_switches_to_the_level(seen, echoes):
    points, numbers = in_the_open(seen["level"])
    assert "dB" in seen["level"]["label"] and numbers == pytest.approx(echoes[0].spl(points), abs=0.01)


def test_the_wave_plays(seen, echoes):
    points = np.array(seen["playing"][0]["points"])
    assert np.array_equal(points, echoes[0].mesh.points)
    wave = echoes[0].surface - np.exp(2j * np.pi * 150 / 343 * points[:, 0])
    shown = np.transpose([moment["numbers"] for moment in seen["playing"]])
    phases, misfit = np.linalg.lstsq(np.column_stack([wave.real, wave.imag]), shown)[:2]
    assert misfit.max() < 1e-12 and np.hypot(*phases) == pytest.approx(1)
    assert not np.allclose(*shown.T)


def test_the_camera_rests_with_the_pointer_while_the_wave_plays(seen):
    before, turned, held = seen["eyes"]
    assert before != turned == held


def test_the_keys_and_the_slider_change_the_frequency(seen):
    assert (seen["after key"], seen["after slider"]) == ("200 Hz", "150 Hz")


def test_a_probe_is_read_again_at_the_next_frequency(seen, echoes):
    point = seen["scattered probe"]["point"]
    assert seen["kept probe"]["point"] == point
    assert complex(*seen["kept probe"]["value"]) == pytest.approx(echoes[1].field(point, "scattered")[0])


def test_zoom_has_limits_and_the_menu_resets_it(seen):
    assert seen["zooms"] == pytest.approx([5, 1 / 200, 1], rel=1e-3)


def test_no_text_overprints_another_and_a_long_title_keeps_its_frequency(seen):
    words = [text for text, *_ in seen["texts"]]
    assert sum("150 Hz" in text for text in words) == 1 and any("blue rim" in text for text in words)
    assert words.count("clipped") == 2
    for text, left, right, bottom, top in seen["texts"]:
        assert 0 <= left < right <= 960 and 0 <= bottom < top <= 640, text
        assert "long" not in text or right < 0.42 * 960  # The slider begins there.
    for one, other in itertools.combinations(seen["texts"], 2):
        overlaps = [min(one[i + 1], other[i + 1]) - max(one[i], other[i]) for i in (1, 3)]
        assert min(overlaps) <= 1, (one, other)


def test_the_other_views_and_their_probes(seen, echoes):
    centre = (echoes[0].mesh.points.min(axis=0) + echoes[0].mesh.points.max(axis=0)) / 2
    far = echoes[0].far_field(seen["balloon probe"]["point"] - centre)[0]
    assert complex(*seen["balloon probe"]["value"]) == pytest.approx(far) and "dB" in seen["balloon"]["label"]
    assert seen["residual"]["numbers"] == pytest.approx(100 * record_of(echoes[0]).local_error)
    assert "patch" in seen["neurons probe"]["text"]
    assert seen["patch probe"]["text"].startswith("$x^$ | <b>, at")


def test_the_menu_opens_the_body(seen):
    assert seen["cutaway"]


def test_the_slider_marks_what_failed_or_did_not_converge(seen, folder):
    """Its stops are at 504 and 960 pixels. One failure lies between them, and one beyond the second."""
    red, green, blue = np.array(Image.open(folder / "band.png").convert("RGB"), int)[:20].T
    failed, unconverged = (np.nonzero((red > 170) & (green < 40) & own)[0] for own in (blue < 60, blue > 170))
    assert failed[failed < 900].mean() == pytest.approx(732, abs=4) and failed[failed > 900].min() > 970
    assert unconverged.mean() == pytest.approx(960, abs=4)
