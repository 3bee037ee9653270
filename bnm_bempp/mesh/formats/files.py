"""Choose the reader of a file, and turn its failures into refusals."""

import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path

from ..._base.errors import BnmError
from ..._base.processes import isolated
from .elements import Elements, Malformed
from .parsing import plain

LARGEST_FILE = 2_000_000_000

CAD = {".step": "step", ".stp": "step", ".iges": "iges", ".igs": "iges", ".brep": "brep", ".brp": "brep"}
_OWN = {".msh": "msh", ".stl": "stl", ".ply": "ply", ".obj": "obj", ".off": "off", ".inp": "abaqus"}
_OWN |= dict.fromkeys((".nas", ".bdf", ".fem", ".nastran", ".blk"), "nastran")
_VTK = (".vtk", ".vtu", ".vtp")
_SIGNS = {
    ".msh": rb"\A\s*\$MeshFormat",
    ".ply": rb"\Aply\s",
    ".off": rb"\A\s*C?N?OFF\s",
    ".stl": rb"\A\s*solid[^\n]*\n\s*facet",
    ".vtk": rb"\A# vtk DataFile",
    ".vtu": rb"<VTKFile[^>]*UnstructuredGrid",
    ".vtp": rb"<VTKFile[^>]*PolyData",
    ".step": rb"\A\s*ISO-10303-21",
    ".iges": rb"\A[^\n]{72}S[ 0]{6}1",
    ".brep": rb"\A\s*(DBRep_DrawableShape\s*)?CASCADE Topology",
    ".nas": rb"(?m)^(GRID[ ,*]|BEGIN BULK)",
    ".inp": rb"(?mi)^\*(node|heading)",
    ".obj": rb"(?m)^v +\S+ +\S+ +\S+",
}
_SAME = {".stp": ".step", ".igs": ".iges", ".brp": ".brep"} | {
    s: ".nas" for s in _OWN if _OWN[s] == "nastran"
}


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


def apparent_suffix(data: bytes) -> str | None:
    """The extension that these contents should have, if they show it."""
    from .readers.stl import is_binary

    head = plain(data[:8192])
    found = next((suffix for suffix, sign in _SIGNS.items() if re.search(sign, head)), None)
    return found or (".stl" if len(data) > 84 and is_binary(data) else None)


def refusal(path: Path, data: bytes, reason: str) -> BnmError:
    """Why a file cannot be read, with the likeliest cure."""
    suffix, apparent = path.suffix.lower(), apparent_suffix(data)
    if apparent not in (None, _SAME.get(suffix, suffix)):
        reason, cure = f"it holds {apparent} data", f"Rename it to end in {apparent}"
    elif data.startswith((b"PK\3\4", b"\x1f\x8b")):
        reason, cure = "it is a compressed archive", "Unpack it first"
    elif data.startswith(b"version https://git-lfs"):
        reason, cure = "it is only a Git LFS pointer", "Run `git lfs pull`"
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


def in_child(module: str, size: int, *arguments: str) -> Elements | str:
    """The child's side of a reader that may crash, hang or swallow memory: its elements, or why not."""
    reader = import_module(f"{__package__}.readers.{module}")
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (2_000_000_000 + 200 * size,) * 2)
    try:
        return reader.read_file(*arguments)
    except Malformed as error:
        return str(error)
    except Exception as error:
        return f"it is damaged ({type(error).__name__}: {' '.join(str(error).split())[:100]})"


def _by_library(path: Path, data: bytes, module: str, seconds: float, *arguments: str) -> Elements:
    found = isolated(
        "mesh.formats.files:in_child",
        *(module, len(data), str(path.resolve()), *arguments),
        job=f"Reading {str(path)!r}",
        cure="It is probably cut off or damaged; export it again",
        seconds=seconds + len(data) / 2e5,
    )
    if isinstance(found, str):
        raise Malformed(found)
    return found


def _meshio_format(path: Path) -> str:
    import meshio

    for suffix, formats in meshio.extension_to_filetypes.items():
        if path.name.lower().endswith(suffix) and formats[0] != "svg":
            return formats[0]
    known = " ".join([*CAD, *_OWN, *_VTK])
    raise Malformed(f"its extension is unknown; use {known}, or another of meshio's")


def read(path: Path, data: bytes) -> Elements:
    """The elements of a mesh file. Call it while `refusing`."""
    suffix = path.suffix.lower()
    if suffix == ".msh" and data[:100].lstrip().startswith(b"("):
        return _by_library(path, data, "meshio_formats", 8, "ansys")
    if suffix == ".inp" and re.match(rb"(#.*\n)* *(\d+ +){4}\d+\s*\n", data[:4096]):
        return _by_library(path, data, "meshio_formats", 8, "avsucd")
    if suffix in _OWN:
        return import_module(f"{__package__}.readers.{_OWN[suffix]}").read(data)
    if suffix in _VTK:
        from .readers.vtk import require_plausible

        require_plausible(plain(data))
        if apparent_suffix(data) != suffix:
            raise Malformed(
                "it holds another kind of VTK data; save it as an unstructured grid or as polygons"
            )
        return _by_library(path, data, "vtk", 30)
    if suffix == ".dat" and apparent_suffix(data) == ".nas":
        return import_module(f"{__package__}.readers.nastran").read(data)
    return _by_library(path, data, "meshio_formats", 8, _meshio_format(path))
