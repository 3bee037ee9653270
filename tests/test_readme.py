import re
from pathlib import Path

import numpy as np


def test_the_example_runs_as_written(tmp_path, monkeypatch):
    readme = (Path(__file__).parents[1] / "README.md").read_text()
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1], names)
    assert names["solution"].converged
    assert np.isfinite(names["solution"].field([[0, 0, 0]])).all()
    assert (tmp_path / "cup.png").read_bytes().startswith(b"\x89PNG")
