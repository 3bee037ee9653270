"""Files that appear whole or not at all, and never replace another unasked."""

import errno
import os
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from .errors import BnmError, argument

UNFINISHED = ".unfinished-"  # How the name of a file begins while it is written.
_PAUSES = (0.02, 0.1, 0.4)  # In seconds. On Windows a virus scanner holds each new file for a moment.


class WriteError(BnmError):
    """The disk would not take a file. Unlike a picture that cannot be drawn, it is never just a warning."""


def as_path(path: Any) -> Path:
    if not isinstance(path, str | bytes | os.PathLike):
        raise BnmError(f"The path is a {type(path).__name__}; give the name of a file.")
    return Path(os.fsdecode(path))


def require_free(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise BnmError(f"{str(path)!r} is a folder; give the name of a file.")
    if path.exists() and not overwrite:
        overwriting = argument("overwrite", "True")
        raise BnmError(f"{str(path)!r} exists; choose another name, or give {overwriting}.")


def _quoted(path: Path) -> str:
    """A file in a folder that is written aside goes by the name that it is to have."""
    return repr(str(Path(*(part for part in path.parts if not part.startswith(UNFINISHED)))))


def _cure(error: OSError) -> str:
    if isinstance(error, PermissionError):
        return "close the program that has it open, such as Excel, or check that you may change it"
    # Libraries that count the bytes themselves give no number.
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, None)
    return "make room, or choose another place" if full else "choose another place"


def write_error(path: Path, error: OSError, verb: str = "write") -> WriteError:
    return WriteError(f"Cannot {verb} {_quoted(path)}: {error.strerror or error}; {_cure(error)}.")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """The system's errors in the block become a `BnmError` about `path`."""
    try:
        yield
    except OSError as error:
        raise write_error(path, error) from None


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cure = "make room, or choose another" if error.errno == errno.ENOSPC else "choose another"
        raise WriteError(f"Cannot make the folder {_quoted(folder)}: {error.strerror}; {cure}.") from None
    if not os.access(folder, os.W_OK | os.X_OK):
        raise WriteError(f"Cannot write in the folder {_quoted(folder)}; choose another.")


def move(source: Path, path: Path) -> None:
    """Put the finished file `source` in the place of `path`."""
    with writing(path):
        for pause in _PAUSES:
            with suppress(PermissionError):
                return os.replace(source, path)
            time.sleep(pause)
        os.replace(source, path)


def remove(paths: Iterable[Path]) -> None:
    """In their order, up to the first that cannot be removed."""
    for path in paths:
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            raise write_error(path, error, "replace") from None


def discard(paths: Iterable[Path]) -> list[Path]:
    """Remove those that can be removed, and return the others."""
    left = []
    for path in paths:
        try:
            path.unlink(missing_ok=True)
        except OSError:
            left.append(path)
    return left


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """A name to write to. Once the block ends, the file is on the disk and takes the place of `path`."""
    make_folder(path.parent)
    unfinished = path.with_name(UNFINISHED + uuid.uuid4().hex + path.suffix)
    try:
        with writing(path):
            yield unfinished
            with open(unfinished, "rb+") as file:
                os.fsync(file.fileno())
        move(unfinished, path)
    finally:
        discard([unfinished])


def write_bytes(path: Path, data: bytes) -> None:
    with atomically(path) as unfinished:
        unfinished.write_bytes(data)


def write_text(path: Path, text: str) -> None:
    with atomically(path) as unfinished:
        unfinished.write_text(text, "utf-8", "replace", newline="\n")
