"""Choose the reader of a file, and turn its failures into refusals."""

import pkgutil
import re
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path

from ..._base.errors import BnmError
from ..._base.processes import isolated
from . import readers
from .elements import HEAD_BYTES, Elements, FileFormat, Malformed
from .parsing import packed_head, packed_names, plain
from .readers import meshio_formats

LARGEST_FILE = 2_000_000_000  # Bytes. A file is read whole, and parsing takes several times its size.
# A child that exceeds these is taken to be lost in a damaged file.
_CHILD_MEMORY = 2_000_000_000  # Bytes, for the libraries themselves...
_CHILD_MEMORY_PER_BYTE = 200  # ...and for each byte of the file, which may be compressed.
_SLOWEST_READING = 2e5  # Bytes a second.

# CAD files have no reader: `cad/` meshes them.
_CAD_FORMATS = {
    "step": FileFormat((".step", ".stp"), signature=rb"\A\s*ISO-10303-21"),
    "iges": FileFormat((".iges", ".igs"), signature=rb"\A[^\n]{72}S[ 0]{6}1"),
    "brep": FileFormat((".brep", ".brp"), signature=rb"\A\s*(DBRep_DrawableShape\s*)?CASCADE Topology"),
}
_PACKED_FORMATS = (".3mf", ".amf", ".fcstd", ".f3d", ".mph", ".usdz", ".kmz")
CAD = {suffix: kind for kind, known in _CAD_FORMATS.items() for suffix in known.suffixes}


@cache
def known_formats() -> tuple[FileFormat, ...]:
    """The `FORMATS` of every module in `readers/`."""
    modules = pkgutil.iter_modules(readers.__path__, f"{readers.__name__}.")
    return tuple(known for module in modules for known in import_module(module.name).FORMATS)


def contents(path: Path) -> bytes:
    """The bytes of a file that is neither empty nor too large."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise BnmError(f"{str(path)!r} is not a file; give the path of a mesh or CAD file.")
        if status.st_size > LARGEST_FILE:
            sizes = f"{status.st_size / 1e9:.3g} GB and the limit is {LARGEST_FILE / 1e9:g} GB"
            raise BnmError(f"{str(path)!r} has {sizes}; coarsen it, or save it in a binary format.")
        data = path.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise BnmError(f"Cannot open {str(path)!r}: {reason}. Check the path and its permissions.") from None
    if not data or data.isspace():
        raise BnmError(f"{str(path)!r} is empty; export it again.")
    return data


def _apparent_format(data: bytes) -> FileFormat | None:
    """The format that these contents show. Of several signatures, the first in the file counts."""
    head = plain(data[:HEAD_BYTES])
    candidates = [f for f in (*_CAD_FORMATS.values(), *known_formats()) if f.suffixes]
    shown = [(at.start(), f) for f in candidates if f.signature and (at := re.search(f.signature, head))]
    if shown:
        return min(shown, key=lambda found: found[0])[1]
    return next((f for f in candidates if f.recognises and f.recognises(data)), None)


def _is_known(path: Path) -> bool:
    suffixes = [*CAD, *(suffix for known in known_formats() for suffix in known.suffixes)]
    return path.name.lower().endswith(tuple(suffixes)) or meshio_formats.format_by_name(path) is not None


def _unpacking_helps(path: Path, data: bytes) -> bool:
    """Whether it is an archive that holds a mesh. A 3MF file is an archive too, but of its own parts."""
    if path.suffix.lower() in _PACKED_FORMATS or (path.suffix.lower() == ".gz" and _is_known(path)):
        return False
    names = [Path(name) for name in packed_names(path.name, data) if not name.lower().endswith(".xml")]
    return any(map(_is_known, names)) or _apparent_format(packed_head(data, HEAD_BYTES)) is not None


def refusal(path: Path, data: bytes, reason: str) -> BnmError:
    """Why a file cannot be read, with the likeliest cure."""
    apparent = _apparent_format(data)
    if apparent is not None and path.suffix.lower() not in (*apparent.suffixes, *apparent.shared_suffixes):
        reason, cure = f"it holds {apparent.suffixes[0]} data", f"Rename it to end in {apparent.suffixes[0]}"
    elif _unpacking_helps(path, data):
        reason = "it is a compressed archive"
        cure = "Unpack it first"
    elif data.startswith(b"version https://git-lfs"):
        reason = "it is only a Git LFS pointer"
        cure = "Run `git lfs pull`"
    else:
        cure = "" if "; " in reason or ": run" in reason else "Export or copy it again"
    return BnmError(f"Cannot read {str(path)!r}: {reason}. {cure and cure + '.'}".strip())


@contextmanager
def refusing(path: Path, data: bytes) -> Iterator[None]:
    """Turn whatever damaged contents raise into a refusal."""
    try:
        yield
    except Malformed as error:
        raise refusal(path, data, str(error)) from None
    except (ValueError, LookupError, OverflowError) as error:
        raise refusal(path, data, f"it is damaged ({str(error)[:100]})") from error
    except MemoryError:
        raise refusal(path, data, "it needs more memory than there is; coarsen it") from None


def in_child(reader: Callable[[str], Elements], path: str, size: int) -> Elements | str:
    """The child's side of a reader that may crash, hang or exhaust memory: its elements, or why not."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (_CHILD_MEMORY + _CHILD_MEMORY_PER_BYTE * size,) * 2)
    try:
        return reader(path)
    except Malformed as error:
        return str(error)
    except ImportError as error:
        return f"this format needs another package: run `pip install {error.name}`"
    except MemoryError:
        return "it needs more memory than its size suggests; if it is sound, coarsen it"
    except Exception as error:
        return f"it is damaged ({type(error).__name__}: {' '.join(str(error).split())[:100]})"


def _format_of(path: Path, data: bytes) -> FileFormat:
    """The format that shares the file's suffix and shows in it; else the suffix's own; else meshio's."""
    suffix = path.suffix.lower()
    formats = known_formats()
    for known in formats:
        if (
            suffix in known.shared_suffixes
            and known.signature
            and re.search(known.signature, plain(data[:HEAD_BYTES]))
        ):
            return known
    if found := next(
        (f for f in formats if path.name.lower().endswith(f.suffixes)), None
    ) or meshio_formats.format_by_name(path):
        return found
    suffixes = " ".join(known.suffixes[0] for known in (*_CAD_FORMATS.values(), *formats) if known.suffixes)
    raise Malformed(f"its extension is unknown; export it as {suffixes}, or another of meshio's")


def read(path: Path, data: bytes) -> Elements:
    """The elements of a mesh file. Call it while `refusing`."""
    file_format = _format_of(path, data)
    if file_format.precheck is not None:
        file_format.precheck(data)
    if file_format.read is not None:
        return file_format.read(data)
    found = isolated(
        "mesh.formats.files:in_child",
        *(file_format.read_in_child, str(path.resolve()), len(data)),
        job=f"Reading {str(path)!r}",
        cure="It is probably cut off or damaged; export it again",
        seconds=file_format.seconds + len(data) / _SLOWEST_READING,
    )
    if isinstance(found, str):
        raise Malformed(found)
    return found
