"""Files that appear whole or not at all, and never replace another unasked."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .._base.errors import BnmError

UNFINISHED = ".unfinished-"  # How the name of a file begins while it is written.


def as_path(path: Any) -> Path:
    if not isinstance(path, str | bytes | os.PathLike):
        raise BnmError(f"The path is a {type(path).__name__}; give the name of a file.")
    return Path(os.fsdecode(path))


def require_free(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise BnmError(f"{str(path)!r} is a folder; give the name of a file.")
    if path.exists() and not overwrite:
        raise BnmError(f"{str(path)!r} exists; choose another name, or give overwrite=True (--overwrite).")


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BnmError(f"Cannot make the folder {str(folder)!r}: {error.strerror}; choose another.") from None
    if not os.access(folder, os.W_OK | os.X_OK):
        raise BnmError(f"Cannot write in the folder {str(folder)!r}; choose another.")


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """A name to write to. Once the block ends, the file is on the disk and takes the place of `path`."""
    make_folder(path.parent)
    unfinished = path.with_name(UNFINISHED + uuid.uuid4().hex + path.suffix)
    try:
        yield unfinished
        with open(unfinished, "rb+") as file:
            os.fsync(file.fileno())
        os.replace(unfinished, path)
    except OSError as error:
        raise BnmError(
            f"Cannot write {str(path)!r}: {error.strerror or error}; make room, or choose another place."
        ) from None
    finally:
        unfinished.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomically(path) as unfinished:
        unfinished.write_text(text, "utf-8", "replace", newline="\n")
