"""The results of a sweep by frequency, in memory or in a store."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np

from .._base.errors import BnmError, Message, warn
from .._base.files import as_path, discard
from .._base.resources import MemoryLimitError
from ..physics.problems import Helmholtz, sources_of
from ..solver.record import with_problem
from ..solver.samples import Sample
from ..solver.saving import solution_arrays
from ..solver.solution import Solution, read_solution
from ..storage.archive import Archive, ForeignFileError, read_archive
from ..storage.own_files import remove_empty_parents
from ..storage.run_folder import (
    PARTS,
    RESPONSES,
    SAMPLES,
    SOLUTIONS,
    frequency_files,
    frequency_name,
    frequency_of_name,
    solution_files,
)
from .ear_fields import ear_arrays, read_ear_fields
from .identity import stamp, tables_at
from .jobs import Choice, Fields, Job, Refinement, Response
from .store import Manifest, Store, manifest_path, read_manifest
from .unit_motions import UnitMotions, read_unit, unit_arrays

_ROUNDING = 1e-12  # The relative error of a frequency that was computed from a wavenumber.


def of_problem(result: Any, problem: Helmholtz) -> Any:
    """A solution from a worker or a file, with the caller's own mesh in place of a copy, and its problem."""
    if not isinstance(result, Solution) or not np.array_equal(result.mesh.points, problem.mesh.points):
        return result
    return with_problem(replace(result, mesh=problem.mesh), problem)


class Part(NamedTuple):
    """Rising frequencies that are solved on one discretisation."""

    choice: Choice
    frequencies: list[float]


class MemoryResults:
    """The results of one job. `warnings` and `converged` have an entry for each frequency that has one.

    A sample is a solve from which other frequencies are interpolated. Only a store keeps samples and parts.
    """

    def __init__(self) -> None:
        self.warnings: dict[float, list[str]] = {}
        self.converged: dict[float, bool] = {}
        self._results: dict[float, Any] = {}

    def put(self, frequency: float, result: Any, warnings: list[str]) -> None:
        self._results[frequency] = result
        self.warnings[frequency] = warnings
        self.converged[frequency] = result.converged

    def get(self, frequency: float) -> Any:
        return self._results[frequency]

    def put_sample(self, frequency: float, key: str, sample: Sample, warnings: list[str]) -> None:
        """A sweep in memory is never resumed, so it keeps no samples."""

    def get_sample(self, frequency: float, key: str) -> tuple[Sample, list[str]] | None:
        return None

    def put_part(self, part: Part, key: str) -> None:
        """A sweep in memory is never resumed, so it keeps no parts."""

    def parts(self, key: str) -> list[Part]:
        return []

    def drop_samples(self) -> None:
        """There are none to drop."""


def _read_response(archive: Archive) -> Response:
    return Response(
        archive.scalar("frequency"),
        archive.array("values", "c", None, None),
        archive.scalar("error_estimate"),
        archive.scalar("converged", "b"),
        archive.scalar("neurons", "i"),
        "interpolated" in archive and archive.scalar("interpolated", "b"),
        archive.optional("mesh_error"),
        read_ear_fields(archive),
    )


def _response_arrays(response: Response) -> dict[str, Any]:
    return vars(response) | {"fields": None} | ear_arrays(response.fields)


class _Format(NamedTuple):
    """How a task's results are saved: the kind of archive, its subfolder, and the conversion each way."""

    kind: str
    subfolder: str
    arrays: Callable[[Any], dict[str, Any]]
    read: Callable[[Archive], Any]


_RESPONSE_FORMAT = _Format("response", RESPONSES, _response_arrays, _read_response)
_FORMATS: dict[type, _Format] = {
    Fields: _Format("solution", SOLUTIONS, solution_arrays, read_solution),
    UnitMotions: _Format("unit response", RESPONSES, unit_arrays, read_unit),
}


def _refuse_other_sweep(path: Path) -> NoReturn:
    raise BnmError(
        f"{str(path)!r} belongs to another sweep: it was copied there, or the folder was overwritten. Give "
        "each problem a folder of its own."
    )


def _require_own(archive: Archive, path: Path, folder: Path, manifest: Manifest, ear: str = "") -> None:
    """Refuse an archive unless the sweep of `manifest` wrote it, for the frequency in its name."""
    # A file without a stamp is known only by the manifest that lies beside it now.
    if not manifest.owns(archive, ear) or ("sweep" not in archive and read_manifest(folder) != manifest):
        _refuse_other_sweep(path)
    found = archive.optional("frequency")  # The oldest samples have none.
    if found and not math.isclose(found, frequency_of_name(path.stem) or found, rel_tol=_ROUNDING):
        raise BnmError(f"{str(path)!r} holds the result at {found:g} Hz; give it back its own name.")


def _read_warnings(archive: Archive) -> list[str]:
    return [Message(text) for text in archive.texts("marked_warnings") or archive.texts("warnings")]


class StoredResults:
    """The results of `job` in a claimed store, with those of earlier runs. See `MemoryResults`.

    With a mesh for each ear, they lie in the subfolder `ear`. This object outlives the store's lock, so each
    file is checked whenever it is read.
    """

    def __init__(self, store: Store, job: Job, ear: str = "") -> None:
        assert store.manifest is not None
        self.warnings: dict[float, list[str]] = {}
        self.converged: dict[float, bool] = {}
        self._store = store
        self._manifest = store.manifest
        self._problem = job.problem
        self._ear = ear
        formats = (own for kind, own in _FORMATS.items() if isinstance(job.task, kind))
        self._format = next(formats, _RESPONSE_FORMAT)
        if isinstance(job.task, Fields):  # A file cannot hold the functions of an incident field.
            self._format = self._format._replace(
                read=partial(read_solution, incident=sources_of(job.problem))
            )
        if store.begun:
            self._find_earlier()

    def _path(self, frequency: float, subfolder: str) -> Path:
        return self._store.path / self._ear / subfolder / f"{frequency_name(frequency)}.npz"

    def _files(self, subfolder: str) -> dict[float, Path]:
        return frequency_files(self._store.path / self._ear / subfolder)

    @contextmanager
    def _opened(self, path: Path, kind: str) -> Iterator[Archive]:
        with read_archive(path, kind) as archive:
            _require_own(archive, path, self._store.path, self._manifest, self._ear)
            yield archive

    def _find_earlier(self) -> None:
        outdated = []
        for frequency, path in self._files(self._format.subfolder).items():
            try:
                with self._opened(path, self._format.kind) as archive:
                    warnings = _read_warnings(archive)
                    tables = archive.scalar("tables", "U")
                    converged = archive.scalar("converged", "b")
            except MemoryLimitError:
                raise
            except BnmError as error:
                raise BnmError(
                    f"{error.message.marked} Delete that file, and its frequency is solved again."
                ) from None
            if tables == tables_at(self._problem, frequency):
                self.warnings[frequency] = warnings
                self.converged[frequency] = converged
            elif tables == tables_at(self._problem, frequency, as_released=True):
                outdated.append(path)
            else:
                self._store.refuse_other_problem([f"conditions (a table's value at {frequency:g} Hz)"])
        if not self._store.refusal:
            self._store.files.set_aside(outdated)

    def _write(self, path: Path, kind: str, arrays: dict[str, Any], warnings: list[str]) -> None:
        more = {
            "warnings": [str(message) for message in warnings] or None,
            "marked_warnings": [Message(message).marked for message in warnings] or None,
            "sweep": stamp(self._manifest.identity, self._ear),
        }
        self._store.write_result(path, kind, arrays | more)

    def put(self, frequency: float, result: Any, warnings: list[str]) -> None:
        arrays = self._format.arrays(result) | {"tables": tables_at(self._problem, frequency)}
        self._write(self._path(frequency, self._format.subfolder), self._format.kind, arrays, warnings)
        self.warnings[frequency] = warnings
        self.converged[frequency] = result.converged

    def get(self, frequency: float) -> Any:
        path = self._path(frequency, self._format.subfolder)
        if not path.exists():
            raise BnmError(
                f"{str(path)!r} is gone: it was moved, or the folder was overwritten. Run the sweep again."
            )
        with self._opened(path, self._format.kind) as archive:
            if archive.scalar("tables", "U") != tables_at(self._problem, frequency):
                _refuse_other_sweep(path)
            return of_problem(self._format.read(archive), self._problem)

    def _is_replaceable(self, path: Path) -> bool:
        """Whether the file is a sample or a part, whole or damaged, and not something else of the user's."""
        try:
            with read_archive(path, "sample", "part"):
                return True
        except BnmError as error:
            return not isinstance(error, ForeignFileError)

    def put_sample(self, frequency: float, key: str, sample: Sample, warnings: list[str]) -> None:
        """Keep a sample until the sweep ends. `key` says what it is a sample of."""
        path = self._path(frequency, SAMPLES)
        if not path.exists() or self._is_replaceable(path):
            self._write(path, "sample", vars(sample) | {"key": key, "frequency": frequency}, warnings)

    def get_sample(self, frequency: float, key: str) -> tuple[Sample, list[str]] | None:
        """None if it is absent, damaged or another sweep's, since it can be solved again."""
        path = self._path(frequency, SAMPLES)
        if self._store.begun and path.exists():
            with suppress(BnmError, TypeError), self._opened(path, "sample") as archive:
                if archive.scalar("key", "U") == key:
                    names = [entry.name for entry in fields(Sample) if entry.name in archive]
                    arrays = {name: archive.entry(name) for name in names}
                    return Sample(**arrays), _read_warnings(archive)
        return None

    def put_part(self, part: Part, key: str) -> None:
        """Keep a part until the sweep ends, for a resume. `key` says what mesh it refines."""
        path = self._path(part.frequencies[-1], PARTS)
        if not path.exists() or self._is_replaceable(path):
            refinement = part.choice.refinement
            arrays = part.choice._asdict() | refinement.arrays() | {"refinement": None, "key": key}
            self._write(path, "part", arrays | {"frequencies": part.frequencies}, [])

    def parts(self, key: str) -> list[Part]:
        """Those that an earlier run of this sweep began. One that cannot be read is chosen again."""
        found = []
        for path in self._files(PARTS).values() if self._store.begun else ():
            with suppress(BnmError), self._opened(path, "part") as archive:
                refinement = Refinement.read(archive)
                if refinement and archive.scalar("key", "U") == key:
                    choice = Choice(refinement, *(archive.entry(name).item() for name in Choice._fields[1:]))
                    found.append(Part(choice, archive.array("frequencies", "f", None).tolist()))
        return found

    def drop_samples(self) -> None:
        """Delete the samples and the parts."""
        if not self._store.refusal:
            paths = [*self._files(SAMPLES).values(), *self._files(PARTS).values()]
            paths = list(filter(self._is_replaceable, paths))
            discard(paths)
            remove_empty_parents(paths, self._store.path)


Results = MemoryResults | StoredResults


class SavedSolutions(Sequence[Solution]):
    """Solutions that are read when they are used. `files` have the times at which they were written."""

    def __init__(self, files: list[tuple[Path, int]], folder: Path, manifest: Manifest | None) -> None:
        self._files = files
        self._folder = folder
        self._manifest = manifest

    def __len__(self) -> int:
        return len(self._files)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return SavedSolutions(self._files[index], self._folder, self._manifest)
        path, written = self._files[index]
        with read_archive(path, "solution") as archive:
            if path.stat().st_mtime_ns != written:  # A sweep with other tables has the same identity.
                raise BnmError(f"{str(path)!r} was overwritten after the run was opened; open it again.")
            if self._manifest and path.parent != self._folder:
                _require_own(archive, path, self._folder, self._manifest)
            return read_solution(archive)


def load_responses(folder: Path, ear: str = "") -> dict[float, Response]:
    """The responses that the sweep in `folder` has saved, in its subfolder `ear`, by rising frequency."""
    manifest = read_manifest(folder)
    if manifest is None:
        return {}
    found = {}
    for frequency, path in frequency_files(folder / ear / RESPONSES).items():
        with read_archive(path, "response") as archive:
            _require_own(archive, path, folder, manifest, ear)
            found[frequency] = _read_response(archive)
    return found


def load_run(path: Any) -> Sequence[Solution]:
    """The solutions in an .npz file or a run's folder, by rising frequency. Each is read when used."""
    folder = as_path(path)
    try:
        manifest = read_manifest(folder)
    except BnmError:
        manifest = None
        warn(f"{str(manifest_path(folder))!r} cannot be read, so the solutions may be of several sweeps.")
    files = [(file, file.stat().st_mtime_ns) for file in solution_files(folder)]
    return SavedSolutions(files, folder, manifest)
