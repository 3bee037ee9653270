"""Run a job at many frequencies: here, on a `concurrent.futures` executor, or on Dask."""

import pickle
import threading
import uuid
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import Future, as_completed
from functools import cached_property
from typing import Any, Protocol

from .._base.errors import BnmError
from .._base.resources import current_limits, limits
from ..solver.cases import Guide
from .jobs import Job, Outcome, described


class Executor(Protocol):
    """A Dask client, or any executor of `concurrent.futures`."""

    @property
    def submit(self) -> Callable[..., object]: ...


def _lost(frequency: float, error: BaseException) -> Outcome:
    cause = f"No worker gave a result ({described(error)}); check the workers, and run the sweep again."
    return Outcome(frequency, None, [cause])


# Each thread of a worker keeps its last job, since the work that all frequencies share lives with the mesh.
_LAST = threading.local()


def solve_frequency(name: str, packed: bytes, frequency: float, guide: Guide | None) -> Outcome:
    if getattr(_LAST, "name", None) != name:
        _LAST.job, _LAST.limits = pickle.loads(packed)
        _LAST.name = name
    with limits(**_LAST.limits):
        return _LAST.job.at(frequency, guide)


class Workers:
    """Those of `executor`, or without one this thread."""

    def __init__(self, job: Job, executor: Any) -> None:
        if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
            raise BnmError(f"executor is {executor!r}; give a Dask Client or a concurrent.futures executor.")
        self._job, self._name = job, uuid.uuid4().hex
        self._executor: Any = executor

    @property
    def count(self) -> int:
        """How many frequencies they solve at once, as far as that can be told."""
        if hasattr(self._executor, "nthreads"):
            return max(1, sum(self._executor.nthreads().values()))
        return getattr(self._executor, "_max_workers", 1)

    @cached_property
    def _remote(self) -> tuple[Any, Any]:
        """The packed job, and the executor that takes it."""
        import cloudpickle

        try:
            packed = cloudpickle.dumps((self._job, current_limits()))
        except Exception as error:
            raise BnmError(
                f"The problem cannot be sent to workers ({error}); let its functions use only plain data."
            ) from error
        if not hasattr(self._executor, "get_executor"):
            return packed, self._executor
        # As a task and not as scattered data, the job is sent once and outlives any worker.
        return self._executor.submit(bytes, packed, pure=False), self._executor.get_executor(pure=False)

    def outcomes(self, guides: Mapping[float, Guide | None]) -> Generator[Outcome, None, None]:
        """`Job.at` each frequency, in the order in which they end. None is kept once it is handed over."""
        if self._executor is None or not guides:
            yield from (self._job.at(*item) for item in guides.items())
            return
        (packed, executor), waiting = self._remote, dict[Future[Outcome], float]()
        try:
            for frequency, guide in guides.items():
                try:
                    waiting[executor.submit(solve_frequency, self._name, packed, frequency, guide)] = (
                        frequency
                    )
                except RuntimeError as error:  # The executor is broken or shut down.
                    yield _lost(frequency, error)
            for future in as_completed(waiting):
                frequency = waiting.pop(future)
                try:
                    outcome = future.result()
                except Exception as error:
                    outcome = _lost(frequency, error)
                yield outcome
        finally:
            for future in waiting:
                future.cancel()
