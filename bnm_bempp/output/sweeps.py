"""`sweep` and `hrtf`: the loop over frequencies, joined to a folder."""

from typing import Any

from ..physics.problems import Helmholtz
from ..solver.ears import hearing
from ..solver.keywords import options_of
from ..solver.solve import solve_with
from ..solver.sweep import MemoryStore, Sweep, checked_frequencies, run_sweep
from ..solver.workers import Job
from .files import as_path
from .sofa import Hrtf, hrtf_of
from .store import FolderStore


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


def hrtf(
    problem: Helmholtz,
    frequencies: Any,
    positions: Any,
    ears: Any,
    tol: float = 1e-2,
    *,
    out: Any = None,
    overwrite: bool = False,
    executor: Any = None,
    progress: bool = True,
    **options: Any,
) -> Hrtf:
    """The head-related transfer functions of `problem`'s body, for point sources at `positions` (M, 3).

    `ears` is (left, right): each a patch, or a point whose nearest triangle is taken. The head is centred on
    the origin, with x ahead, y to the left and z up. The other arguments are those of `sweep`. Frequencies
    that fail are left out, with a warning.
    """
    checked = options_of(tol, options)
    head, task = hearing(problem, positions, ears, checked)
    swept = sweep_job(Job(head, task, checked), frequencies, out, overwrite, executor, progress)
    return hrtf_of(swept, task, problem.sound_speed)
