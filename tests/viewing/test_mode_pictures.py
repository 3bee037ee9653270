"""Modes are drawn one by one, and together on a sheet."""

import json
import re

import numpy as np
import pytest
from PIL import Image

import bnm_bempp as bnm
from bnm_bempp.studies.modes import modes as find_modes
from bnm_bempp.viewing.figures.mode_sheet import mode_sheet
from bnm_bempp.viewing.picture import Picture


@pytest.fixture(scope="module")
def modes():
    """Those of a rigid rectangle of 5 by 4 m: at 34.3, 42.9 and 54.9 Hz."""
    walls = bnm.shapes.polygon([(0, 0), (5, 0), (5, 4), (0, 4)], size=0.5)
    return find_modes(bnm.Helmholtz(walls, 50, side="interior"), (20, 60), accuracy=None, progress=False)


def test_a_mode_is_drawn_with_its_number_and_its_sign(modes):
    frame = Picture(modes, {"frequency": 55, "title": "Room"}).frame(2000)
    assert re.fullmatch(r"Room, mode 3, 5[45]\.\d+ Hz", frame.title) and frame.scale.quantity == "real"
    x, y = frame.slice.points.T
    shape = np.cos(np.pi * x / 5) * np.cos(np.pi * y / 4)
    drawn = frame.scale.numbers(frame.slice.values)
    assert drawn * np.sign(drawn @ shape) == pytest.approx(shape, abs=0.05)
    assert Picture(modes[0], {}).frame(500).title.startswith("Mode, 34.")


@pytest.mark.long
def test_a_still_of_modes_is_a_sheet_and_a_page_steps_through_them(modes, tmp_path):
    titles = [axes.get_title() for axes in mode_sheet(Picture(modes, {})).axes[:3]]
    assert [title[:10] for title in titles] == ["Mode 1, 34", "Mode 2, 42", "Mode 3, 54"]
    bnm.save_plot(modes[:2], tmp_path / "a.png")
    width, height = Image.open(tmp_path / "a.png").size
    assert width > 1.5 * height
    bnm.save_plot(modes[1:], tmp_path / "a.html")
    data = json.loads(
        re.search('application/json">(.*)</script>', (tmp_path / "a.html").read_text("utf-8"))[1]
    )
    assert data["stepName"] == "Mode" and [step["label"][:8] for step in data["steps"]][1] == "2, at 54"


def test_what_modes_lack_is_refused(modes):
    for subject, options, words in ((modes, {"view": "response"}, "no view"), (modes[:0], {}, "no mode")):
        with pytest.raises(bnm.BnmError, match=words):
            bnm.plot(subject, **options)
