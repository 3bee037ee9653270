"""`sweep`: the loop over frequencies, joined to a folder."""

from typing import Any

from ..physics.problems import Helmholtz
from ..solver.options import options_of
from ..solver.solve import solve_with
from ..storage.files import as_path
from .band import MemoryStore, Sweep, checked_frequencies, run_sweep
from .folder_store import FolderStore
from .workers import Job


def sweep_job(job: Job, frequencies: Any, out: Any, overwrite: bool, executor: Any, progress: bool) -> Sweep:
    listed = checked_frequencies(job.problem, frequencies)
    store = (
        MemoryStore() if out is None else FolderStore(as_path(out), job, job.task is solve_with, overwrite)
    )
    return run_sweep(job, listed, store, executor, progress)


def sweep(
    problem: Helmholtz,
    frequencies: Any,
    tol: float = 1e-2,
    *,
    out: Any = None,
    overwrite: bool = False,
    executor: Any = None,
    progress: bool = True,
    **options: Any,
) -> Sweep:
    """Solve `problem` at each of `frequencies`, in Hz, in place of its own. The solutions come in that order.

    With the folder `out`, each is saved as it ends and read again when it is used. The same call then
    resumes; another problem is refused, unless `overwrite` starts anew. `executor` is a Dask client or any
    `concurrent.futures` executor. `options` are those of `solve`.

    There is one warning for the whole sweep. A frequency that fails gives None, and its cause is in the
    result's `failures`.
    """
    job = Job(problem, solve_with, options_of(tol, options))
    return sweep_job(job, frequencies, out, overwrite, executor, progress)
