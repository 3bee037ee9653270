"""`sweep`: the loop over frequencies, joined to a folder."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

from ..physics.problems import Helmholtz
from ..solver.options import SolveOptions, options_of
from ..solver.solution import Solution
from ..storage.files import as_path
from ..storage.run_folder import EARS
from .band import Frequencies, MemoryStore, Part, Store, Sweep, checked_frequencies, run_sweep
from .folder_store import FolderStore, SweepFolder
from .jobs import Fields, Job
from .workers import Executor

if TYPE_CHECKING:
    from typing_extensions import Unpack


def sweep_jobs(
    jobs: Sequence[Job],
    frequencies: Frequencies,
    out: str | PathLike[str] | None,
    overwrite: bool,
    executor: Executor | None,
    progress: bool,
    interpolate: bool | None,
    mesh_file: dict[str, Any] | None = None,
) -> Sweep:
    """The sweep of one job, or of one for each ear, whose responses are joined."""
    listed = checked_frequencies(jobs[0].problem, frequencies)
    folder = None if out is None else SweepFolder(as_path(out), jobs, overwrite, mesh_file)
    parts = []
    for job, ear in zip(jobs, EARS if len(jobs) > 1 else [""], strict=True):
        store: Store = MemoryStore() if folder is None else FolderStore(folder, job, ear)
        parts.append(Part(job, store, f"{ear} ear: " if ear else ""))
    return run_sweep(parts, listed, executor, progress, interpolate)


def sweep(
    problem: Helmholtz,
    frequencies: Frequencies,
    tol: float = 1e-2,
    *,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    executor: Executor | None = None,
    progress: bool = True,
    interpolate: bool | None = None,
    **options: Unpack[SolveOptions],
) -> Sweep[Solution]:
    """Solve a problem at many frequencies. There is one warning for the whole sweep.

    Args:
        problem: Its own frequency is not used.
        frequencies: In Hz.
        tol: As in `solve`, at every frequency.
        out: A folder in which each frequency is saved as it ends. The same call then resumes, and another
            problem is refused.
        overwrite: Whether to start anew in a folder that holds results.
        executor: A Dask client or a `concurrent.futures` executor, to solve frequencies side by side.
        progress: Whether to report on standard error.
        interpolate: Whether to solve a few frequencies and interpolate the rest, each within `tol`. None does
            so wherever it saves time, and False solves every frequency.
        **options: Those of `solve`.

    Returns:
        The solutions, in the order of `frequencies`. With `out`, each is read when it is used. A frequency
        that fails gives None, and its cause is in `failures`.
    """
    job = Job(problem, Fields(), options_of(tol, options))
    return sweep_jobs([job], frequencies, out, overwrite, executor, progress, interpolate)
