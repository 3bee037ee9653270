"""Where a run keeps its solutions."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._base.errors import BnmError
from ..solver.solution import Solution
from .saving import load_solution

SINGLE = "solution.npz"


def frequency_name(frequency: float) -> str:
    """The stem of a frequency's files. It gives the frequency back exactly."""
    return repr(float(frequency)).removesuffix(".0") + "Hz"


def frequency_files(folder: Path, suffix: str) -> list[Path]:
    """The files in `folder` that are named after a frequency, in rising order."""
    found = {}
    for path in folder.glob("*Hz" + suffix):
        with suppress(ValueError):
            found[float(path.name.removesuffix("Hz" + suffix))] = path
    return [found[frequency] for frequency in sorted(found)]


def solution_files(path: Path) -> list[Path]:
    if not path.exists():
        raise BnmError(f"{str(path)!r} does not exist; give a saved solution or the folder of a run.")
    if not path.is_dir():
        return [path]
    files = [path / SINGLE] if (path / SINGLE).exists() else frequency_files(path / "solutions", ".npz")
    if not files:
        raise BnmError(
            f"{str(path)!r} holds no solution; give the --out folder of `bnm solve`, or an .npz file."
        )
    return files


class SavedSolutions(Sequence[Solution]):
    """Holds only the paths."""

    def __init__(self, paths: list[Path]) -> None:
        self._paths = paths

    def __len__(self) -> int:
        return len(self._paths)

    def __getitem__(self, index: Any) -> Any:
        chosen = self._paths[index]
        return SavedSolutions(chosen) if isinstance(chosen, list) else load_solution(chosen)
