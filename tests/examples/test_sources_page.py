"""The script of examples/sources runs, and gives what theory says."""

import runpy
from pathlib import Path

import numpy as np
import pytest


@pytest.mark.long
def test_the_gain_at_the_focus_and_the_echo_of_a_small_sphere():
    ended = runpy.run_path(Path(__file__).parents[2] / "examples" / "sources" / "focus.py")
    depth = 0.064 - np.sqrt(0.064**2 - 0.032**2)
    gain = 2 * np.pi * 200e3 / 1500 * depth  # O'Neil's. The drop is nearly water.
    assert abs(ended["solution"].field((0, 0, 0.064))) == pytest.approx(60e3 * gain, rel=0.1)
    k = 2 * np.pi * 200 / 343
    assert ended["scattered"].far_field((1, 0, 0)) == pytest.approx(-(k**2) * 0.01**3 / 3, rel=0.02)
