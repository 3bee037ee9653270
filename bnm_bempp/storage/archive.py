"""The container of saved results: named arrays in an .npz file, with a kind and a version, and no pickle."""

import hashlib
import io
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._base.errors import BnmError
from .._base.files import atomically

VERSION = 2  # The newest that is read.
_DIGESTS = "sha256"  # The entry that lists the others, each with its checksum.
_END_RECORD, _END_MARK = 22, b"PK\5\6"  # The length and the first bytes of a zip file's last record.
_END_COUNT = slice(10, 12)  # Where that record counts the members.


def _digest(array: np.ndarray) -> str:
    found = hashlib.sha256(f"{array.dtype.str} {list(array.shape)} ".encode())
    found.update(array.tobytes())
    return found.hexdigest()


def write_archive(path: Path, kind: str, arrays: Mapping[str, Any]) -> None:
    """Entries that are None are left out. The `version` is 1 unless it is among them."""
    entries = {"format": f"bnm_bempp {kind}", "version": 1, **arrays}
    present = {name: np.asarray(value) for name, value in entries.items() if value is not None}
    digests = np.array([(name, _digest(array)) for name, array in present.items()], "S")
    with atomically(path) as unfinished, open(unfinished, "wb") as file:
        np.savez(file, **{_DIGESTS: digests}, **present)  # type: ignore[arg-type]


class Archive:
    """The arrays of a file, whose types and shapes are checked as they are read."""

    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        self._arrays = arrays

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def entry(self, name: str) -> Any:
        """An array or a number, unchecked."""
        return self._arrays[name][()]

    def array(self, name: str, kinds: str, *shape: int | None) -> np.ndarray:
        """An array of one of NumPy's `kinds` of type. None in `shape` stands for any length."""
        found = self._arrays[name]
        fits = found.ndim == len(shape) and all(
            n in (None, m) for n, m in zip(shape, found.shape, strict=True)
        )
        if not fits or found.dtype.kind not in kinds:
            raise ValueError(f"{name} is {found.dtype} of the shape {found.shape}")
        return found

    def indices(self, name: str, count: int, *shape: int | None, least: int = 0) -> np.ndarray:
        """Whole numbers below `count`."""
        found = self.array(name, "iu", *shape).astype(np.int64)
        if ((found < least) | (found >= count)).any():
            raise ValueError(f"{name} is out of range")
        return found

    def scalar(self, name: str, kinds: str = "f") -> Any:
        return self.array(name, kinds).item()

    def optional(self, name: str) -> float | None:
        return self.scalar(name) if name in self._arrays else None

    def texts(self, name: str) -> list[str]:
        """Empty if the entry is absent."""
        return self.array(name, "U", None).tolist() if name in self._arrays else []


def _read_member(members: zipfile.ZipFile, name: str) -> np.ndarray:
    """It is read to its end before it is parsed, since only there does zipfile check its CRC."""
    if members.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} has an unknown compression")
    return np.lib.format.read_array(io.BytesIO(members.read(name)), allow_pickle=False)


def _require_all_listed(file: BinaryIO, members: zipfile.ZipFile) -> None:
    """Damage to the zip file's directory can hide members, which would pass for entries left out."""
    file.seek(-_END_RECORD, os.SEEK_END)
    end = file.read()
    if end.startswith(_END_MARK) and int.from_bytes(end[_END_COUNT], "little") != len(members.namelist()):
        raise ValueError("its directory lacks entries")
    for member in members.infolist():
        members.open(member).close()  # This compares its name with that in its own header.


def _checked_arrays(members: zipfile.ZipFile) -> dict[str, np.ndarray]:
    names = [name for name in members.namelist() if name.endswith(".npy")]
    arrays = {name.removesuffix(".npy"): _read_member(members, name) for name in names}
    if _DIGESTS in arrays:  # Older files have only the zip file's CRCs.
        for name, digest in Archive(arrays).array(_DIGESTS, "S", None, 2).astype(str).tolist():
            if name not in arrays or _digest(arrays[name]) != digest:
                raise ValueError(f"{name} does not match its checksum")
    return arrays


def _require_kind(members: zipfile.ZipFile, kind: str, name: str) -> None:
    if (
        "format.npy" not in members.namelist()
        or str(_read_member(members, "format.npy")) != f"bnm_bempp {kind}"
    ):
        raise BnmError(f"{name} holds no saved {kind}; give an .npz file that `save` wrote.")
    version = Archive({"version": _read_member(members, "version.npy")}).scalar("version", "iu")
    if version > VERSION:
        raise BnmError(
            f"{name} has format version {version}, and this bnm_bempp reads up to {VERSION}; "
            "upgrade it with `pip install -U bnm-bempp`."
        )


@contextmanager
def read_archive(path: Path, kind: str) -> Iterator[Archive]:
    """The whole file is read and checked. What the block finds wrong with it is a `BnmError` too."""
    name = repr(str(path))
    try:
        with open(path, "rb") as file:
            if not b"PK".startswith(file.read(2)):
                raise BnmError(f"{name} is not a saved {kind}; give an .npz file that this package wrote.")
            with zipfile.ZipFile(file) as members:
                _require_all_listed(file, members)
                _require_kind(members, kind, name)
                archive = Archive(_checked_arrays(members))
        yield archive
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise BnmError(f"Cannot read {name}: {error.strerror}; give the path of a saved {kind}.") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, KeyError, ValueError) as error:
        raise BnmError(f"{name} is cut off or damaged ({error}); copy it again, or solve again.") from None
