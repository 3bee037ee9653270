"""Run a job at many frequencies: here, on a `concurrent.futures` executor, or on Dask."""

import pickle
import queue
import sys
import threading
import uuid
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import Future
from contextlib import suppress
from functools import cached_property
from typing import Any, Protocol

from .._base.errors import BnmError, Message
from .._base.resources import current_limits, limits
from .jobs import Job, Outcome, Request, described

_POLL_SECONDS = 0.5  # How often a wait for results looks whether the scheduler is still there.
_DASK_RESTARTS_AT = 0.95  # Dask's default share of a worker's memory limit at which it kills the worker.


class Executor(Protocol):
    """A Dask client, or any executor of `concurrent.futures`."""

    @property
    def submit(self) -> Callable[..., object]: ...


class SchedulerLostError(BnmError):
    """The connection to Dask's scheduler broke, so no further frequency can be solved."""


def _dask_memory_gb() -> float | None:
    """The memory that Dask lets this process use, if it is a worker with a limit."""
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):  # This thread is not a worker's.
            if limit := distributed.get_worker().memory_manager.memory_limit:
                return _DASK_RESTARTS_AT * limit / 1e9
    return None


# Each thread of a worker keeps its last job, since the work that all frequencies share lives with the mesh.
_LAST = threading.local()


def solve_frequency(name: str, packed: bytes, frequency: float, request: Request) -> Outcome:
    """The task that a worker runs. `packed` is the pickle of the job with this `name`, and of the limits."""
    if getattr(_LAST, "name", None) != name:
        _LAST.job, _LAST.limits = pickle.loads(packed)
        _LAST.name = name
    memory_gb = min(filter(None, [_LAST.limits["memory_gb"], _dask_memory_gb()]), default=None)
    with limits(threads=_LAST.limits["threads"], memory_gb=memory_gb):
        return _LAST.job.at(frequency, request)


class Workers:
    """The workers of `executor`, or without one this thread."""

    def __init__(self, job: Job, executor: Any) -> None:
        if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
            raise BnmError(f"executor is {executor!r}; give a Dask Client or a concurrent.futures executor.")
        self._job = job
        self._name = uuid.uuid4().hex
        self._executor: Any = executor
        self._is_dask = hasattr(executor, "get_executor")
        # Dask drops all tasks when this connection breaks, even if it then makes a new one.
        self._connection = getattr(executor, "scheduler_comm", None)

    def _require_scheduler(self) -> None:
        client = self._executor
        if self._is_dask and (client.status != "running" or client.scheduler_comm is not self._connection):
            raise SchedulerLostError("The connection to the Dask scheduler was lost; start it again.")

    @property
    def count(self) -> int:
        """How many frequencies they solve at once, as far as that can be told."""
        if not self._is_dask:
            return getattr(self._executor, "_max_workers", 1)
        self._require_scheduler()
        try:
            return max(1, sum(self._executor.nthreads().values()))
        except (OSError, RuntimeError):  # The next task finds out whether the scheduler is gone.
            return 1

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
        if not self._is_dask:
            return packed, self._executor
        # As a task and not as scattered data, the job is sent once and outlives any worker.
        return self._executor.submit(bytes, packed, pure=False), self._executor.get_executor(pure=False)

    def _failure(self, frequency: float, error: Exception) -> Outcome:
        self._require_scheduler()
        cause = described(error).marked
        message = Message(f"No worker gave a result ({cause}); check the workers, and run the sweep again.")
        return Outcome(frequency, None, [message])

    def outcomes(self, requests: Mapping[float, Request]) -> Generator[Outcome, None, None]:
        """`Job.at` each frequency, in the order in which they end. None is kept once it is handed over."""
        if self._executor is None or not requests:
            yield from (self._job.at(*item) for item in requests.items())
            return
        self._require_scheduler()
        packed, executor = self._remote
        waiting: dict[Future[Outcome], float] = {}
        ended: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
        try:
            for frequency, request in requests.items():
                try:
                    future = executor.submit(solve_frequency, self._name, packed, frequency, request)
                except Exception as error:  # The executor is broken or shut down.
                    yield self._failure(frequency, error)
                    continue
                waiting[future] = frequency
                future.add_done_callback(ended.put)
            # Dask never ends a future whose result was on its way when the scheduler was lost.
            while waiting:
                try:
                    future = ended.get(timeout=_POLL_SECONDS)
                except queue.Empty:
                    self._require_scheduler()
                    continue
                frequency = waiting.pop(future)
                try:
                    outcome = future.result()
                except Exception as error:
                    outcome = self._failure(frequency, error)
                yield outcome
        finally:
            with suppress(SchedulerLostError):  # A lost scheduler cannot be told to cancel.
                for future in waiting:
                    self._require_scheduler()
                    future.cancel()
