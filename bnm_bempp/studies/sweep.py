"""`sweep`: the loop over frequencies, joined to a folder."""

from __future__ import annotations

from os import PathLike
from typing import TYPE_CHECKING, Any

from ..physics.problems import Helmholtz
from ..solver.options import SolveOptions, options_of
from ..solver.solution import Solution
from ..storage.files import as_path
from .band import Frequencies, MemoryStore, Sweep, checked_frequencies, run_sweep
from .folder_store import FolderStore
from .jobs import Fields, Job
from .workers import Executor

if TYPE_CHECKING:
    from typing_extensions import Unpack


def sweep_job(
    job: Job,
    frequencies: Frequencies,
    out: str | PathLike[str] | None,
    overwrite: bool,
    executor: Executor | None,
    progress: bool,
    interpolate: bool | None,
    mesh_file: dict[str, Any] | None = None,
) -> Sweep:
    listed = checked_frequencies(job.problem, frequencies)
    store = (
        MemoryStore()
        if out is None
        else FolderStore(as_path(out), job, isinstance(job.task, Fields), overwrite, mesh_file)
    )
    return run_sweep(job, listed, store, executor, progress, interpolate)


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
    return sweep_job(job, frequencies, out, overwrite, executor, progress, interpolate)
