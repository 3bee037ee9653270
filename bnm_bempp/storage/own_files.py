"""The tables, pictures and other files that runs have written in a folder, told apart from the user's.

A file is a run's own only while it has the checksum that was recorded when it was written. No other file is
ever deleted or replaced.
"""

import hashlib
import itertools
import json
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from .._base.errors import BnmError
from .._base.files import discard, make_folder, move, remove, write_text

CHECKSUMS = "bnm_files.json"
_FORMAT = "bnm_bempp files"
_BLOCK = 2**20  # Bytes that are hashed at once.

# How each file began that the releases without checksums wrote.
_RELEASED_BEGINNINGS = re.compile(
    rb'frequency_hz,|x_m,|patch,|file {8}|\{\s*"file"|<\?xml|<!DOCTYPE html|\* Computed by bnm_bempp'
    rb"|\x89PNG|\x89HDF|PK"
)


def refuse_in_the_way(path: Path) -> NoReturn:
    raise BnmError(
        f"{str(path)!r} is in the way of a result, and no run wrote it as it is now; move or delete it, or "
        "choose another folder."
    )


def checksum(path: Path) -> str | None:
    """The SHA-256 of a plain file that can be read, or else None."""
    if path.is_symlink() or not path.is_file():
        return None
    found = hashlib.sha256()
    with suppress(OSError), open(path, "rb") as file:
        while block := file.read(_BLOCK):
            found.update(block)
        return found.hexdigest()
    return None


def looks_released(path: Path) -> bool:
    """Whether a file begins as those of the releases without checksums do. It may have been edited."""
    with suppress(OSError), open(path, "rb") as file:
        return not path.is_symlink() and bool(_RELEASED_BEGINNINGS.match(file.read(64)))
    return False


def remove_empty_parents(paths: Iterable[Path], folder: Path) -> None:
    """Remove the subfolders of `folder` that held these files, if they are empty now."""
    parents = {parent for path in paths for parent in path.parents if folder in parent.parents}
    for parent in sorted(parents, reverse=True):
        with suppress(OSError):
            parent.rmdir()


class OwnFiles:
    """The files in `folder` that runs have made from their results.

    `released` are the names that a release without checksums may have written there. Since the user may have
    edited such a file, it is set aside and not deleted.

    Attributes:
        aside: The subfolder to which files were set aside, if any were.
        stale: Outdated files that could not be deleted, as on Windows while Excel has them open.
    """

    def __init__(self, folder: Path, released: Iterable[str] = ()) -> None:
        self.folder = folder
        self.aside: Path | None = None
        self.stale: list[Path] = []
        self._checksums: dict[Path, str] = {}
        self._unproven: list[Path] = []
        if os.path.lexists(folder / CHECKSUMS):
            self._checksums = self._read_checksums()
        else:
            self._unproven = [
                folder / n for n in released if self._is_inside(n) and looks_released(folder / n)
            ]

    def _is_inside(self, name: str) -> bool:
        inside = self.folder.resolve()
        return inside in (inside / name).resolve().parents

    def _read_checksums(self) -> dict[Path, str]:
        try:
            saved = json.loads((self.folder / CHECKSUMS).read_bytes())
            if saved["format"] == _FORMAT:
                return {self.folder / n: own for n, own in saved["sha256"].items() if self._is_inside(n)}
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            pass
        refuse_in_the_way(self.folder / CHECKSUMS)

    def _write_checksums(self) -> None:
        named = {path.relative_to(self.folder).as_posix(): own for path, own in self._checksums.items()}
        if named:
            saved = {"format": _FORMAT, "version": 1, "sha256": named}
            write_text(self.folder / CHECKSUMS, json.dumps(saved, indent=2, sort_keys=True) + "\n")
        else:
            remove([self.folder / CHECKSUMS])

    def _is_unchanged(self, path: Path) -> bool:
        return path in self._checksums and checksum(path) == self._checksums[path]

    def listed(self) -> list[Path]:
        """Those that exist, whether or not they were changed."""
        return [path for path in (*self._checksums, *self._unproven) if path.exists()]

    def require_replaceable(self, paths: Iterable[Path]) -> None:
        """Refuse if any of these is the user's file."""
        for path in paths:
            if not os.path.lexists(path) or path in self._unproven or self._is_unchanged(path):
                continue
            # Where the file system ignores letter case, a run's own file may be listed by another name.
            aliases = (own for own in self.listed() if str(own).casefold() == str(path).casefold())
            if not any(self._is_unchanged(own) and own.samefile(path) for own in aliases):
                refuse_in_the_way(path)

    def set_aside(self, paths: list[Path]) -> None:
        """Move files to the subfolder `earlier`, or `earlier-2` and so on if that is taken."""
        for path in filter(Path.exists, paths):
            if self.aside is None:
                names = itertools.chain(["earlier"], (f"earlier-{number}" for number in itertools.count(2)))
                self.aside = next(self.folder / n for n in names if not os.path.lexists(self.folder / n))
            target = self.aside / path.relative_to(self.folder)
            make_folder(target.parent)
            move(path, target)
        remove_empty_parents(paths, self.folder)

    def clear(self) -> None:
        """Delete the unchanged files. The changed ones stay, and are the user's from now on."""
        self.set_aside(self._unproven)
        self._unproven = []
        unchanged = [path for path in self._checksums if self._is_unchanged(path)]
        self.stale = discard(unchanged)
        remove_empty_parents(unchanged, self.folder)
        self._checksums = {path: self._checksums[path] for path in self.stale}
        self._write_checksums()

    def adopt(self, staged: Path, keep: bool) -> None:
        """Move in all files from the folder `staged`. Unless `keep`, they take the place of all others."""
        sources = {self.folder / own.relative_to(staged): own for own in staged.rglob("*") if own.is_file()}
        self.require_replaceable(sources)
        if not keep:
            self.clear()
        # The checksums are saved between the two steps, so a run that is killed leaves no file unlisted.
        remove(sources)
        self.stale = [path for path in self.stale if path not in sources]
        self._checksums |= {path: checksum(source) or "" for path, source in sources.items()}
        self._write_checksums()
        for path, source in sources.items():
            make_folder(path.parent)
            move(source, path)
