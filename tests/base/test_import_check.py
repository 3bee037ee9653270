"""The check of `make lint` that finds import circles."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("grimp")
CHECK = Path(__file__).parents[2] / ".ci" / "check_imports.py"
FOR_TYPES = "from typing import TYPE_CHECKING\nif TYPE_CHECKING:\n    from .upper import name\n"


@pytest.mark.parametrize(
    "lower, status", [("", 0), (FOR_TYPES, 1), ("def late():\n    from .upper import name\n", 1)]
)
def test_late_and_typing_only_imports_close_a_circle(tmp_path, lower, status):
    (tmp_path / "toy").mkdir()
    for name, text in {"__init__": FOR_TYPES, "upper": "from . import lower\n", "lower": lower}.items():
        (tmp_path / "toy" / f"{name}.py").write_text(text)
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    run = subprocess.run([sys.executable, CHECK, "toy"], env=env, capture_output=True, text=True)
    assert (run.returncode, "lower -> upper -> lower" in run.stdout) == (status, bool(status))
