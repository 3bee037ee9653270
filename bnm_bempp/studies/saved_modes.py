"""Modes in a folder. Each is the file of a solution, with its decay rate as one more entry."""

from pathlib import Path

from .._base.files import make_folder
from ..solver.saving import solution_arrays, solution_attributes
from ..storage.archive import read_archive, write_archive
from .modes import Mode, Modes

MODES = "modes"  # The subfolder, which holds 1.npz, 2.npz and so on.


def save_modes(found: Modes, folder: Path) -> None:
    make_folder(folder / MODES)
    for number, mode in enumerate(found, 1):
        arrays = solution_arrays(mode) | {"decay_rate": mode.decay_rate}
        write_archive(folder / MODES / f"{number}.npz", "solution", arrays)


def saved_modes(folder: Path) -> Modes | None:
    """Those that `bnm modes` wrote to `folder`, or None if it holds none."""
    members = []
    for path in (folder / MODES).glob("[0-9]*.npz"):
        with read_archive(path, "solution") as archive:
            members.append(Mode(**solution_attributes(archive), decay_rate=archive.scalar("decay_rate")))
    return Modes(sorted(members, key=lambda mode: mode.frequency or 0.0)) if members else None
