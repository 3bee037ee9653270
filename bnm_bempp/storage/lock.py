"""One writer for a folder. The operating system holds the lock, so it ends with a process that is killed."""

import errno
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import takewhile
from pathlib import Path

from .._base.errors import BnmError, warn
from .._base.files import make_folder, write_error

LOCK = ".bnm.lock"
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)  # From some network file systems.


def _remove_lock_file(folder: Path) -> None:
    """While it is still held: filelock then refuses a rival that has opened it already.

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

    It is made if need be, and removed again if nothing was written in it.
    """
    from filelock import FileLock, Timeout

    name, place = repr(str(folder)), folder.absolute()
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
