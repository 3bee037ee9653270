"""Run one task at many frequencies: here, on a `concurrent.futures` executor, or on Dask."""

import pickle
import threading
import uuid
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, as_completed
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from .._base.errors import BnmError, collected_warnings
from .._base.resources import current_limits, limits
from ..physics.problems import Helmholtz, at_frequency
from ..solver.options import Options
from ..solver.progress import Progress


class Executor(Protocol):
    """A Dask client, or any executor of `concurrent.futures`."""

    @property
    def submit(self) -> Callable[..., object]: ...


class Outcome(NamedTuple):
    """`result` is None after a failure, whose cause is the one message. Otherwise messages are warnings."""

    frequency: float
    result: Any
    messages: list[str]


def _named(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".strip(": ")


def _lost(frequency: float, error: BaseException) -> Outcome:
    cause = f"No worker gave a result ({_named(error)}); check the workers, and run the sweep again."
    return Outcome(frequency, None, [cause])


@dataclass(frozen=True, eq=False)
class Job:
    problem: Helmholtz
    task: Callable[[Helmholtz, Options, Progress], Any]
    options: Options

    def at(self, frequency: float) -> Outcome:
        try:
            with collected_warnings() as warnings:
                result = self.task(at_frequency(self.problem, frequency), self.options, Progress(False))
        except Exception as error:  # Whatever it is, the other frequencies go on.
            return Outcome(frequency, None, [str(error) if isinstance(error, BnmError) else _named(error)])
        return Outcome(frequency, result, warnings)


# Each thread of a worker keeps its last job, since the work that all frequencies share lives with the mesh.
_LAST = threading.local()


def solve_frequency(name: str, packed: bytes, frequency: float) -> Outcome:
    if getattr(_LAST, "name", None) != name:
        _LAST.job, _LAST.limits = pickle.loads(packed)
        _LAST.name = name
    with limits(**_LAST.limits):
        return _LAST.job.at(frequency)


def check_executor(executor: Any) -> None:
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise BnmError(f"executor is {executor!r}; give a Dask Client or a concurrent.futures executor.")


def _packed(job: Job) -> bytes:
    import cloudpickle

    try:
        return cloudpickle.dumps((job, current_limits()))
    except Exception as error:
        raise BnmError(
            f"The problem cannot be sent to workers ({error}); let its functions use only plain data."
        ) from error


def _on_workers(job: Job, frequencies: Iterable[float], executor: Any) -> Generator[Outcome, None, None]:
    packed: Any = _packed(job)
    if hasattr(executor, "get_executor"):
        # As a task and not as scattered data, the job is sent once and outlives any worker.
        packed, executor = executor.submit(bytes, packed, pure=False), executor.get_executor(pure=False)
    name, waiting = uuid.uuid4().hex, dict[Future[Outcome], float]()
    try:
        for frequency in frequencies:
            try:
                waiting[executor.submit(solve_frequency, name, packed, frequency)] = frequency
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


def outcomes(job: Job, frequencies: list[float], executor: Any) -> Generator[Outcome, None, None]:
    """In the order in which they end. None is kept once it has been handed over."""
    if executor is None or not frequencies:
        return (job.at(frequency) for frequency in frequencies)
    return _on_workers(job, frequencies, executor)
