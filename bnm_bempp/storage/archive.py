"""The container of saved results: named arrays in an .npz file, with a kind and a version, and no pickle."""

import hashlib
import io
import math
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
from .._base.resources import require_memory

VERSION = 4  # The newest that is read.
_DIGESTS = "sha256"  # The entry that lists the others, each with its checksum.
_END_RECORD = 22  # The length of a zip file's last record.
_END_MARK = b"PK\5\6"  # The first bytes of that record.
_END_COUNT = slice(10, 12)  # Where that record counts the members.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, LookupError, ValueError)


class ForeignFileError(BnmError):
    """The file is not a damaged archive of the kind that was wanted, but something else altogether."""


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
    """A member is read to its end before it is parsed, since only there does zipfile check its CRC."""
    if members.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} has an unknown compression")
    size = members.getinfo(name).file_size
    with members.open(name) as member:
        data = io.BytesIO(member.read(size + 1))  # Without a count, zipfile inflates past the stated size.
    # NumPy allocates what the header asks for before it reads any data.
    npy = np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(data) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(data)
    if math.prod(shape) * max(dtype.itemsize, 1) > size or max(shape, default=0) >= 2**31:
        raise ValueError(f"{name} states the shape {shape}, and holds only {size:,} bytes")
    data.seek(0)
    return npy.read_array(data, allow_pickle=False)


def _require_room(members: zipfile.ZipFile, name: str) -> None:
    """All members are held at once, and each is held twice while it is read."""
    sizes = [member.file_size for member in members.infolist()]
    require_memory(
        sum(sizes) + max(sizes, default=0),
        f"Reading {name}",
        "if it is a saved result of that size, give a higher memory limit",
    )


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


def _require_kind(members: zipfile.ZipFile, kinds: tuple[str, ...], name: str) -> None:
    found = str(_read_member(members, "format.npy")) if "format.npy" in members.namelist() else ""
    if found not in [f"bnm_bempp {kind}" for kind in kinds]:
        raise ForeignFileError(f"{name} holds no saved {kinds[0]}; give an .npz file that `save` wrote.")
    version = Archive({"version": _read_member(members, "version.npy")}).scalar("version", "iu")
    if version > VERSION:
        raise BnmError(
            f"{name} has format version {version}, and this bnm_bempp reads up to {VERSION}; "
            "upgrade it with `pip install -U bnm-bempp`."
        )


@contextmanager
def read_archive(path: Path, kind: str, *other_kinds: str) -> Iterator[Archive]:
    """Read and check a whole file. What the block finds wrong with it becomes a `BnmError` too."""
    name = repr(str(path))
    try:
        with open(path, "rb") as file:
            if not b"PK".startswith(file.read(2)):
                raise ForeignFileError(
                    f"{name} is not a saved {kind}; give an .npz file that this package wrote."
                )
            with zipfile.ZipFile(file) as members:
                _require_all_listed(file, members)
                _require_room(members, name)
                _require_kind(members, (kind, *other_kinds), name)
                archive = Archive(_checked_arrays(members))
        yield archive
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise BnmError(f"Cannot read {name}: {error.strerror}; give the path of a saved {kind}.") from None
    except _DAMAGE as error:
        raise BnmError(f"{name} is cut off or damaged ({error}); copy it again, or solve again.") from None
