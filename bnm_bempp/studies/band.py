"""The loop over frequencies, with its progress and its one warning."""

import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any, Protocol, TypeVar, overload

import numpy as np

from .._base.arguments import positive_number
from .._base.errors import BnmError, warn
from ..formulation.surface import surface_of
from ..mesh.mesh import Mesh
from ..physics.problems import Helmholtz
from ..solver.samples import Sample
from ..solver.solution import Solution
from .adaptive import SampleStore, check_interpolate, interpolated_outcomes
from .jobs import Job
from .workers import Workers

Frequencies = Iterable[float] | np.ndarray  # In Hz.
Result = TypeVar("Result")


class Store(SampleStore, Protocol):
    """Keeps results. `warnings` has an entry for each frequency that it holds."""

    warnings: dict[float, list[str]]

    def put(self, frequency: float, result: Any, warnings: list[str]) -> None: ...

    def get(self, frequency: float) -> Any: ...


class MemoryStore:
    def __init__(self) -> None:
        self.warnings: dict[float, list[str]] = {}
        self._results: dict[float, Any] = {}

    def put(self, frequency: float, result: Any, warnings: list[str]) -> None:
        self._results[frequency], self.warnings[frequency] = result, warnings

    def get(self, frequency: float) -> Any:
        return self._results[frequency]

    def put_sample(self, frequency: float, key: str, sample: Sample, warnings: list[str]) -> None:
        """A sweep in memory is never resumed."""

    def get_sample(self, frequency: float, key: str) -> None:
        return None

    def drop_samples(self) -> None:
        """There are none."""


def on_mesh(result: Any, mesh: Mesh) -> Any:
    """A solution from a worker or a file, on the caller's own `mesh` in place of a copy."""
    if not isinstance(result, Solution) or not np.array_equal(result.mesh.points, mesh.points):
        return result
    return replace(result, mesh=mesh)


class Sweep(Sequence[Result]):
    """The solutions of a sweep, as a sequence. One whose frequency failed is None.

    Attributes:
        frequencies: In Hz, in the order in which they were asked for.
        failures: The cause of each failure, by its frequency.
    """

    def __init__(self, frequencies: Sequence[float], failures: Mapping[float, str], store: Store) -> None:
        self.frequencies = tuple(frequencies)
        self.failures = {f: failures[f] for f in frequencies if f in failures}
        self._store = store

    def __len__(self) -> int:
        return len(self.frequencies)

    @overload
    def __getitem__(self, index: int) -> Result: ...

    @overload
    def __getitem__(self, index: slice) -> "Sweep[Result]": ...

    def __getitem__(self, index: int | slice) -> "Result | Sweep[Result] | None":
        chosen = self.frequencies[index]
        if isinstance(chosen, tuple):
            return Sweep(chosen, self.failures, self._store)
        return None if chosen in self.failures else self._store.get(chosen)

    def __repr__(self) -> str:
        return f"<Sweep of {len(self):,} frequencies, {len(self.failures):,} failed>"


def solved_part(sweep: Sweep) -> Sweep:
    """Each frequency that has a result, once, in rising order."""
    return Sweep(sorted(set(sweep.frequencies) - set(sweep.failures)), {}, sweep._store)


def checked_frequencies(problem: Any, frequencies: Any) -> list[float]:
    if not isinstance(problem, Helmholtz):
        raise BnmError(f"The problem is a {type(problem).__name__}; a sweep needs a Helmholtz problem.")
    if isinstance(frequencies, str) or not np.iterable(frequencies) or not (listed := list(frequencies)):
        raise BnmError(f"frequencies is {frequencies!r}; give a list of them in Hz, such as [100, 200].")
    return [positive_number(frequency, "A frequency") for frequency in listed]


@contextmanager
def _counter(done: int, total: int, shown: bool) -> Iterator[Callable[[], Any]]:
    """A function to call after each frequency. A terminal gets a bar, and a log gets lines."""
    from tqdm import tqdm

    if not shown or sys.stderr.isatty():
        layout = "{bar} {n}/{total} frequencies, {remaining} left"
        with tqdm(total=total, initial=done, bar_format=layout, leave=False, disable=not shown) as bar:
            yield bar.update
        return
    started, counts = time.monotonic(), iter(range(done + 1, total + 1))

    def report() -> None:
        count = next(counts)
        left = (time.monotonic() - started) * (total - count) / (count - done)
        print(f"{count}/{total} frequencies, {tqdm.format_interval(left)} left", file=sys.stderr, flush=True)

    yield report


def _grouped(messages: Mapping[float, list[str]], verb: str, total: int) -> list[str]:
    """A sentence for each kind of message, which quotes that of the highest frequency."""
    kinds: dict[str, dict[float, str]] = {}
    for frequency in sorted(messages):
        for message in messages[frequency]:
            kinds.setdefault(re.sub(r"[-+]?\d[\d.,]*(e[-+]?\d+)?", "", message), {})[frequency] = message
    sentences = []
    for found in kinds.values():
        *lower, last = found
        listed = f"{lower[0]:g} to " if len(lower) > 4 else "".join(f"{f:g}, " for f in lower)
        where = f"{len(found)} of {total} frequencies {verb} ({listed}{last:g} Hz): "
        sentences.append(where * (total > 1) + found[last])
    return sentences


def run_sweep(
    job: Job, frequencies: list[float], store: Store, executor: Any, progress: bool, interpolate: bool | None
) -> Sweep:
    """Fill in what `store` lacks. It is a refusal only if no frequency has a result."""
    workers, interpolate = Workers(job, executor), check_interpolate(interpolate, job.options)
    surface_of(job.problem)  # A mesh that cannot be solved is refused once, and not at every frequency.
    distinct, failed = list(dict.fromkeys(frequencies)), {}
    missing = [frequency for frequency in distinct if frequency not in store.warnings]
    with (
        _counter(len(distinct) - len(missing), len(distinct), progress) as count,
        closing(interpolated_outcomes(job, distinct, missing, workers, store, interpolate)) as ended,
    ):
        for frequency, result, messages in ended:
            if result is None:
                failed[frequency] = messages
            else:
                store.put(frequency, on_mesh(result, job.problem.mesh), messages)
            count()
    if not failed:
        store.drop_samples()
    said = _grouped(failed, "failed", len(distinct))
    if len(failed) == len(distinct):
        raise BnmError(" ".join(said))
    said += _grouped({f: store.warnings[f] for f in distinct if f not in failed}, "warned", len(distinct))
    if said:
        warn(" ".join(said))
    return Sweep(frequencies, {frequency: messages[0] for frequency, messages in failed.items()}, store)
