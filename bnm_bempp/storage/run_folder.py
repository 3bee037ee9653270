"""The folder of a run: the names in it, and the lock that gives it one writer."""

import errno
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import takewhile
from pathlib import Path

from .._base.errors import BnmError, warn
from .._base.files import make_folder, write_error

SINGLE = "solution.npz"
SUMMARY = "summary.json"
PICTURE = "picture.png"
MESH = "sweep_mesh.npz"
SOLUTIONS = "solutions"
RESPONSES = "responses"
SAMPLES = "samples"
PARTS = "parts"
SURFACES = "surfaces"
BANDS = "bands"
EARS = ("left", "right")  # With a mesh for each ear, these folders hold its responses and samples.
LOCK = ".bnm.lock"

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)  # From some network file systems.


def frequency_name(frequency: float) -> str:
    """The stem of a frequency's files. It gives the frequency back exactly."""
    return repr(float(frequency)).removesuffix(".0") + "Hz"


def frequency_of_name(name: str) -> float | None:
    """The inverse of `frequency_name`, or None for any other name."""
    with suppress(ValueError):
        if name == frequency_name(frequency := float(name.removesuffix("Hz"))):
            return frequency
    return None


def frequency_files(folder: Path, suffix: str = ".npz") -> dict[float, Path]:
    """The entries of `folder` that are named after a frequency, in rising order."""
    named = (
        (frequency_of_name(path.name.removesuffix(suffix)), path) for path in folder.glob("*Hz" + suffix)
    )
    return dict(sorted((frequency, path) for frequency, path in named if frequency is not None))


def solution_files(path: Path) -> list[Path]:
    """The file `path`, or the solutions in the folder `path` by rising frequency."""
    if not path.exists():
        raise BnmError(f"{str(path)!r} does not exist; give a saved solution or the folder of a run.")
    if not path.is_dir():
        return [path]
    files = [path / SINGLE] if (path / SINGLE).exists() else list(frequency_files(path / SOLUTIONS).values())
    if not files:
        raise BnmError(
            f"{str(path)!r} holds no solution; give the --out folder of `bnm solve`, or an .npz file."
        )
    return files


def _remove_lock_file(folder: Path) -> None:
    """Remove the lock's file while it is still held, so that filelock refuses a rival that has it open.

    On Windows this fails, and filelock removes the file itself.
    """
    with suppress(OSError):
        (folder / LOCK).unlink()


def _remove_empty(folders: list[Path]) -> None:
    with suppress(OSError):
        for folder in folders:
            folder.rmdir()


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Hold `folder` against other processes, threads and calls, or refuse at once.

    The operating system holds the lock, so it ends with a process that is killed. The folder is made if need
    be, and removed again if nothing was written in it.
    """
    from filelock import FileLock, Timeout

    name = repr(str(folder))
    place = folder.absolute()
    with ExitStack() as stack:
        absent = list(takewhile(lambda own: not os.path.exists(own), [place, *place.parents]))
        make_folder(folder)
        stack.callback(_remove_empty, absent)
        try:
            stack.enter_context(FileLock(place / LOCK, timeout=0, fallback_to_soft=False))
        except Timeout:
            raise BnmError(
                f"Another run is writing in {name}; wait for it to end, stop it, or choose another folder."
            ) from None
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise write_error(folder / LOCK, error) from None
            warn(f"The file system of {name} has no locks ({error.strerror}); start only one run in it.")
        stack.callback(_remove_lock_file, place)
        yield
