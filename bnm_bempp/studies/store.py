"""The store: the folder that `out` names, for the commands and the Python calls alike.

A store holds results, which are archives that are named after their frequencies; a manifest, which says what
problem they solve; and files that are made from the results. It keeps four rules:

- It has one writer at a time.
- It resumes only the problem whose identity is in its manifest.
- It deletes or replaces only what a run wrote and nobody has changed since.
- It deletes nothing until the first new result is on the disk.

The sweep of `bnm speaker` has a store of its own, inside that of the whole run.
docs/format.md describes the files.
"""

import json
import os
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, NoReturn

from .._base.errors import BnmError, argument, warn
from .._base.files import UNFINISHED, as_path, atomically, discard, remove, write_text, writing
from ..mesh.mesh import Mesh
from ..solver.saving import mesh_arrays, read_mesh
from ..storage.archive import Archive, ForeignFileError, read_archive, write_archive
from ..storage.own_files import OwnFiles, looks_released, refuse_in_the_way, remove_empty_parents
from ..storage.run_folder import (
    BANDS,
    EARS,
    MESH,
    PARTS,
    PICTURE,
    RESPONSES,
    SAMPLES,
    SINGLE,
    SOLUTIONS,
    SUMMARY,
    SURFACES,
    frequency_files,
    frequency_name,
    sole_writer,
)
from .identity import IDENTITY_VERSION, stamp

SWEEP = "sweep"
SPEAKER = "speaker"
_NOUNS = {SWEEP: "sweep", SPEAKER: "loudspeaker"}

_VERSION = 3  # Of the folder. Each archive in it has its own.
_FIRST_STAMPED = 2  # From this version on, every result names its sweep.
_FIRST_CORRECTED = 3  # Folders before this version may hold results that were solved wrongly.

_ARCHIVE_KINDS = ("solution", "response", "unit response", "sample", "part", "mesh")
_RESULT_FOLDERS = (SOLUTIONS, RESPONSES, SAMPLES, PARTS)
# What `bnm solve` may have written before folders had checksums, beside its surfaces.
_RELEASED_FILES = (
    *(SINGLE, SUMMARY, "summary.txt", PICTURE, "surface.vtu", "surface.pvd", "hrtf.sofa", "hrir.sofa"),
    *("far_field.csv", "field.csv", "patches.csv", "backscatter.csv"),
)
_MANIFEST_BEGINNING = '{\n  "format": "bnm_bempp '
_START_ANEW = f"choose another folder, or start anew with {argument('overwrite', 'True')}"


class Manifest(NamedTuple):
    """What a folder's results solve. `identity` has a digest for each aspect of the problem, by its name."""

    identity: dict[str, str]
    version: int = _VERSION
    files: tuple[str, ...] = ()  # Those that `bnm speaker` had written, in a folder of version 1.

    def owns(self, archive: Archive, place: str) -> bool:
        """Whether this sweep wrote a result or a sample, in its subfolder `place`."""
        if "sweep" in archive:
            return archive.scalar("sweep", "U") == stamp(self.identity, place)
        return self.version < _FIRST_STAMPED


def manifest_path(folder: Path, kind: str = SWEEP) -> Path:
    return folder / f"{kind}.json"


def read_manifest(folder: Path, kind: str = SWEEP) -> Manifest | None:
    """None if there is no such file."""
    path = manifest_path(folder, kind)
    if not os.path.lexists(path):
        return None
    try:
        saved = json.loads(path.read_bytes())
        if saved["format"] == f"bnm_bempp {kind}":
            if saved["version"] > _VERSION or saved.get("identity_version", 1) > IDENTITY_VERSION:
                raise BnmError(
                    f"{str(path)!r} is from a newer bnm_bempp; upgrade this one, or {_START_ANEW}."
                )
            identity = saved["job"] if "job" in saved else saved["identity"]
            return Manifest(dict(identity), saved["version"], tuple(map(str, saved.get("files", ()))))
    except json.JSONDecodeError as error:
        if _MANIFEST_BEGINNING.startswith(error.doc[: len(_MANIFEST_BEGINNING)]):  # It was cut off.
            raise BnmError(f"{str(path)!r} is damaged; {_START_ANEW}.") from None
    except (OSError, ValueError, LookupError, TypeError):
        pass
    raise ForeignFileError(
        f"{str(path)!r} is damaged or is not a {_NOUNS[kind]}'s; move or delete it, and {_START_ANEW}."
    )


def _readable_manifest(folder: Path, kind: str) -> Manifest | None:
    try:
        return read_manifest(folder, kind)
    except BnmError:
        return None


def _released_names(folder: Path) -> list[str]:
    """The files that a release without checksums may have made from the results in `folder`."""
    names = [f"{SURFACES}/{path.name}" for path in frequency_files(folder / SURFACES, ".vtu").values()]
    if looks_released(folder / SUMMARY):
        names += _RELEASED_FILES
    if manifest := _readable_manifest(folder, SPEAKER):
        names += manifest.files
    return names


def _result_folders(folder: Path) -> list[tuple[Path, str]]:
    """The subfolders in which a sweep may keep archives, each with the ear that it is for."""
    return [(folder / ear / name, ear) for ear in ("", *EARS) for name in _RESULT_FOLDERS]


def _sweep_folders(folder: Path) -> list[Path]:
    """Those of the bands, and `folder` itself."""
    return [*frequency_files(folder / BANDS, "").values(), folder]


def _mesh_files(folder: Path) -> list[Path]:
    paths = *frequency_files(folder / BANDS).values(), folder / MESH
    return [path for path in paths if path.exists()]


def _is_own_archive(path: Path, manifest: Manifest | None, ear: str) -> bool:
    """False if it is damaged or another sweep's. Refuses if no sweep wrote it."""
    try:
        with read_archive(path, *_ARCHIVE_KINDS) as archive:
            if archive.scalar("format", "U") == "bnm_bempp mesh":
                return True
            if "tables" in archive or "key" in archive:  # `Solution.save` writes neither.
                return manifest is not None and manifest.owns(archive, ear)
    except ForeignFileError:
        pass
    except BnmError:
        return False
    refuse_in_the_way(path)


def _manifest_files(folder: Path) -> dict[Path, bool]:
    """The manifests, each with whether it can be read. A file of the user's with such a name is left out."""
    found = {}
    for kind in _NOUNS:
        try:
            if read_manifest(folder, kind):
                found[manifest_path(folder, kind)] = True
        except ForeignFileError:
            continue
        except BnmError:
            found[manifest_path(folder, kind)] = False
    return found


def _stored_files(folder: Path) -> dict[Path, bool]:
    """Every archive, and then its manifest, each with whether it is as a run wrote it."""
    found: dict[Path, bool] = {}
    for sweep in _sweep_folders(folder):
        manifest = _readable_manifest(sweep, SWEEP)
        for place, ear in _result_folders(sweep):
            found |= {path: _is_own_archive(path, manifest, ear) for path in frequency_files(place).values()}
        found |= {path: _is_own_archive(path, None, "") for path in _mesh_files(sweep)}
        found |= _manifest_files(sweep)
    return found


class Store:
    """A folder of results. `open_store` makes one, and `claim` says what is to be solved in it.

    Attributes:
        path: The folder, as an absolute path.
        refusal: Why the folder cannot be written, if it can only be read.
        manifest: That of the problem, once the folder is claimed.
        begun: Whether the results in the folder are that problem's.
    """

    def __init__(
        self, path: Path, overwrite: bool, refusal: BnmError | None = None, whole: "Store | None" = None
    ) -> None:
        self.path = path.absolute()
        self.refusal = refusal
        self.manifest: Manifest | None = None
        self.begun = False
        self._name = repr(str(path))
        self._overwrite = overwrite
        self._whole = whole  # The store of the run, if this is that of one of its bands.
        self._kind = SWEEP
        self._outdated = False
        self._mesh_arrays: dict[str, Any] | None = None
        self.files: OwnFiles = whole.files if whole else OwnFiles(self.path, _released_names(self.path))

    def __fspath__(self) -> str:
        """A store may be given as `out`, in place of its path."""
        return str(self.path)

    def resumed_manifest(self, kind: str = SWEEP) -> Manifest | None:
        """That of the run which is to be resumed, if there is one."""
        return None if self._overwrite else read_manifest(self.path, kind)

    def is_released(self, kind: str = SWEEP) -> bool:
        """Whether the run to be resumed was begun by a release that solved every mesh as it was."""
        manifest = self.resumed_manifest(kind)
        return manifest is not None and manifest.version < _FIRST_CORRECTED

    def refuse_other_problem(self, aspects: Iterable[str]) -> NoReturn:
        aspects = list(aspects)
        cure = "give what it had"
        if "mesh" in aspects:
            aspects = ["mesh"]  # The other digests depend on it.
            cure += f", for CAD also its {argument('unit')}, {argument('size')} and {argument('order')}"
        raise BnmError(
            f"{self._name} holds a {_NOUNS[self._kind]} that differs in its {', '.join(aspects)}, so it "
            f"cannot be resumed; {cure}, {_START_ANEW}."
        )

    def require_no_results(self) -> None:
        """Refuse a folder that holds any, unless they are to be overwritten."""
        if self._overwrite:
            return
        found = [] if self._whole else self.files.listed()
        for sweep in _sweep_folders(self.path):
            found += [path for place, _ in _result_folders(sweep) for path in frequency_files(place).values()]
            found += _mesh_files(sweep)
        found += _manifest_files(self.path)
        if found:
            raise BnmError(f"{self._name} already holds results, such as {found[-1].name}; {_START_ANEW}.")

    def require_room_for(self, names: Iterable[str | Path], inputs: Iterable[str | Path | None]) -> None:
        """Refuse if writing the files `names` would replace the user's own, or any of the `inputs`."""
        paths = [self.path / name for name in names]
        replaced = {path.resolve() for path in (*paths, *self.files.listed())}
        for path in inputs:
            if path and Path(path).exists() and Path(path).resolve() in replaced:
                raise BnmError(
                    f"{str(path)!r} is an input, and a result would replace it; choose another folder."
                )
        self.files.require_replaceable(paths)

    def claim(
        self, identity: Mapping[str, str] | None, kind: str = SWEEP, anew_as: Mapping[str, str] | None = None
    ) -> None:
        """Take the folder for a problem, or refuse. A single solve has no `identity`, and is never resumed.

        If a release solved the problem wrongly, its results are set aside, and the folder is begun `anew_as`
        that identity.
        """
        self._kind = kind
        saved = None if identity is None else self.resumed_manifest(kind)
        if identity is None or saved is None:
            self.require_no_results()
        else:
            is_released = saved.version < _FIRST_CORRECTED
            # A release recorded fewer aspects than there are now.
            aspects = saved.identity if is_released else {**identity, **saved.identity}
            if differing := [own for own in aspects if saved.identity.get(own) != identity.get(own)]:
                self.refuse_other_problem(differing)
            self._outdated = anew_as is not None
            self.begun = not self._outdated
        if self.begun:
            self.manifest = saved
        elif self.refusal:
            raise self.refusal
        else:
            self.manifest = None if identity is None else Manifest(dict(anew_as or identity))
            replaceable = _stored_files(self.path)
            path = manifest_path(self.path, kind)
            if self.manifest and os.path.lexists(path) and path not in replaceable:
                refuse_in_the_way(path)
        if not self.refusal:
            self._remove_unfinished()

    def _remove_unfinished(self) -> None:
        """Remove what killed runs were writing."""
        places = [self.path, self.path / SURFACES, self.path / BANDS]
        for place in places + [place for place, _ in _result_folders(self.path)]:
            for folder in discard(place.glob(UNFINISHED + "*")):
                shutil.rmtree(folder, ignore_errors=True)

    def _begin(self) -> None:
        """Clear away any other problem's results, and write the manifest and the mesh if they are missing.

        It is called only once a new result is on the disk.
        """
        if self._whole:
            self._whole._begin()
        if not self.begun:
            stored = _stored_files(self.path)
            if not self._whole:
                self.files.clear()
            self.files.set_aside([path for path, is_own in stored.items() if self._outdated or not is_own])
            remove(stored)
            remove_empty_parents(stored, self.path)
            self._write_manifest()
            self.begun = True
        if self._mesh_arrays and not self.mesh_path.exists():
            write_archive(self.mesh_path, "mesh", self._mesh_arrays)

    def _write_manifest(self) -> None:
        if self.manifest:
            saved = {
                "format": f"bnm_bempp {self._kind}",
                "version": self.manifest.version,
                "identity_version": IDENTITY_VERSION,
                "identity": self.manifest.identity,
            }
            write_text(manifest_path(self.path, self._kind), json.dumps(saved, indent=2) + "\n")

    def write_result(self, path: Path, kind: str, arrays: Mapping[str, Any]) -> None:
        """Write an archive. The old results go only once it is whole on the disk."""
        if self.begun:
            self._begin()
            write_archive(path, kind, arrays)
        else:
            with atomically(path) as unfinished:
                write_archive(unfinished, kind, arrays)
                self._begin()

    @contextmanager
    def new_files(self, keep: bool = False) -> Iterator[Path]:
        """An empty folder to write in. Its files move into the store when the block ends without an error.

        They take the place of all files that were made before, unless those are to `keep`.
        """
        with writing(self.path), TemporaryDirectory(prefix=UNFINISHED, dir=self.path) as name:
            yield Path(name)
            self._begin()
            self.files.adopt(Path(name), keep)

    @property
    def mesh_path(self) -> Path:
        """The file of the mesh on which the sweep resumes."""
        return self.path.with_name(self.path.name + ".npz") if self._whole else self.path / MESH

    def keep_mesh(self, mesh: Mesh, more: Mapping[str, Any] | None = None) -> None:
        """Save `mesh` with the first result, since another version of Gmsh might not make it again."""
        self._mesh_arrays = {**mesh_arrays(mesh), **(more or {}), "band": self._band_stamp()}

    def kept_mesh(self) -> Mesh | None:
        """The mesh on which this band was begun."""
        if self._overwrite or not self.mesh_path.exists():
            return None
        with read_archive(self.mesh_path, "mesh") as archive:
            if "band" in archive and archive.scalar("band", "U") != self._band_stamp():
                raise BnmError(
                    f"{str(self.mesh_path)!r} belongs to another loudspeaker or band; delete it and the "
                    "folder of the same name, and that band is solved again."
                )
            return read_mesh(archive)

    def _band_stamp(self) -> str | None:
        whole = self._whole and self._whole.manifest
        return stamp(whole.identity, self.path.name) if whole else None

    def band(self, top: float) -> "Store":
        """The store of the band up to `top` Hz, or for 0 of all frequencies. This one must be claimed."""
        return Store(self.path / BANDS / frequency_name(top), not self.begun, self.refusal, self)


@contextmanager
def open_store(out: Any, overwrite: bool, progress: bool, may_only_read: bool = False) -> Iterator[Store]:
    """Hold the folder `out` as its sole writer. If `out` is an open store already, it is used as it is.

    A folder that is in use or read-only is refused, unless the caller `may_only_read` it.
    """
    if isinstance(out, Store):
        yield out
        return
    path = as_path(out)
    if path.exists() and not path.is_dir():
        raise BnmError(f"{argument('out')} is {str(path)!r}, which is a file; give a folder.")
    with ExitStack() as stack:
        refusal = None
        try:
            stack.enter_context(sole_writer(path))
        except BnmError as error:
            if not may_only_read:
                raise
            refusal = error
        store = Store(path, overwrite, refusal)
        yield store
    if store.files.aside and progress and sys.stderr:
        print(
            f"Earlier files that are outdated now were moved to {str(store.files.aside)!r}.", file=sys.stderr
        )
    for stale in store.files.stale:
        warn(f"{str(stale)!r} is of an earlier run, and cannot be removed; close and delete it.")
