"""`sweep`: the loop over frequencies, with its progress, its one warning and the sequence of its results."""

from __future__ import annotations

import itertools
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import positive_number
from .._base.errors import BnmError, Message, warn
from .._base.wording import counted, html_summary, without_numbers
from ..formulation.wetting import surface_of
from ..physics.problems import Helmholtz
from ..physics.sources import Source
from ..solver.options import DEFAULT_ACCURACY, SolveOptions, options_of
from ..solver.record import with_warnings
from ..solver.solution import Solution
from ..storage.run_folder import EARS
from .adaptive import band_outcomes, check_interpolate
from .band_operators import Kept
from .identity import identity_of, was_solved_wrongly
from .impulse import impulse_response
from .jobs import Fields, Job, Response
from .results import MemoryResults, Results, StoredResults, of_problem
from .store import Store, open_store
from .workers import Executor, SchedulerLostError, Workers

if TYPE_CHECKING:
    from typing_extensions import Unpack

Frequencies = Iterable[float] | np.ndarray  # In Hz.
Result = TypeVar("Result")

MOST_FREQUENCIES = 20_000  # One for each hertz of the audible range. More are taken for a typing error.
_MOST_LISTED = 6  # In a message. More frequencies are given as a range.


class Remark(NamedTuple):
    """What is known of a solved frequency without reading its result."""

    converged: bool
    warnings: tuple[str, ...]


def frequency_list(frequencies: Iterable[float]) -> str:
    """'100, 200 Hz' or '40 frequencies from 100 to 8000 Hz'. Empty if there are none."""
    rising = sorted(set(frequencies))
    if not rising:
        return ""
    if len(rising) > _MOST_LISTED:
        return f"{counted(len(rising), 'frequency', 'frequencies')} from {rising[0]:g} to {rising[-1]:g} Hz"
    return ", ".join(f"{frequency:g}" for frequency in rising) + " Hz"


def _grouped(messages: Mapping[float, Sequence[str]], verb: str, total: int) -> list[Message]:
    """A sentence for each kind of message, which quotes that of the highest frequency."""
    kinds: dict[str, dict[float, str]] = {}
    for frequency in sorted(messages):
        for message in messages[frequency]:
            kinds.setdefault(without_numbers(message), {})[frequency] = message
    sentences = []
    for found in kinds.values():
        *lower, last = found
        listed = f"{lower[0]:g} to " if len(found) >= _MOST_LISTED else "".join(f"{f:g}, " for f in lower)
        where = f"{len(found)} of {total} frequencies {verb} ({listed}{last:g} Hz): " if total > 1 else ""
        sentences.append(Message(where + Message(found[last]).marked))
    return sentences


def fault_rows(
    failures: Mapping[float, str], remarks: Mapping[float, Remark]
) -> dict[str, str | Sequence[str]]:
    """The rows of warnings in the HTML summary of a sweep."""
    total = len(failures) + len(remarks)
    return {
        "Failed": _grouped({f: [cause] for f, cause in failures.items()}, "failed", total),
        "Not converged": frequency_list(f for f, remark in remarks.items() if not remark.converged),
        "Warnings": _grouped({f: remark.warnings for f, remark in remarks.items()}, "warned", total),
    }


class _ByFrequency(Protocol):
    def get(self, frequency: float) -> Any: ...


class _Origin(NamedTuple):
    """What `sweep` was asked, and what it has kept for other sources."""

    job: Job
    interpolate: bool | None
    kept: Kept


class Sweep(Sequence[Result]):
    """The solutions of a sweep, as a sequence. One whose frequency failed is None.

    Attributes:
        frequencies: In Hz, in the order in which they were asked for.
        failures: The cause of each failure, by its frequency.
    """

    def __init__(
        self,
        frequencies: Sequence[float],
        failures: Mapping[float, str],
        results: _ByFrequency,
        remarks: Mapping[float, Remark] | None = None,
        origin: _Origin | None = None,
    ) -> None:
        self._origin = origin
        self.frequencies = tuple(frequencies)
        self.failures = {f: failures[f] for f in frequencies if f in failures}
        self._results = results
        self._remarks = {f: remarks[f] for f in frequencies if f in remarks} if remarks else {}

    def __len__(self) -> int:
        return len(self.frequencies)

    @overload
    def __getitem__(self, index: int) -> Result: ...

    @overload
    def __getitem__(self, index: slice) -> Sweep[Result]: ...

    def __getitem__(self, index: int | slice) -> Result | Sweep[Result] | None:
        chosen = self.frequencies[index]
        if isinstance(chosen, tuple):
            return Sweep(chosen, self.failures, self._results, self._remarks, self._origin)
        return None if chosen in self.failures else self._results.get(chosen)

    def with_incident(
        self,
        incident: Source | Sequence[Source],
        *,
        out: str | PathLike[str] | None = None,
        progress: bool = True,
    ) -> Sweep[Solution]:
        """The same sweep with other sources, such as one that has moved.

        Where sound is trapped, the latest sweep still holds its operators, and this assembles none. It takes
        a finer mesh only where the new sources need one.

        Args:
            incident: It takes the place of the problem's own.
            out: A folder for the new solutions, as in `sweep`.
            progress: Whether to report on standard error.

        Returns:
            The solutions at the same frequencies.
        """
        if self._origin is None:
            raise BnmError(
                "Only the result of `sweep` itself knows its problem; call `sweep` with the new sources."
            )
        job, interpolate, kept = self._origin
        job = replace(job, problem=replace(job.problem, incident=incident))
        return sweep_jobs([job], self.frequencies, out, False, None, progress, interpolate, kept)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the problem, which may hold the user's functions."""
        return {**vars(self), "_origin": None}

    def impulse_response(self, points: ArrayLike, rate: float = 48000, *, causal: bool = True) -> np.ndarray:
        """The pressure at points over time, if the sources' amplitudes are the spectrum of a unit impulse.

        Args:
            points: (N, d) in metres, or one point.
            rate: Samples a second.
            causal: Whether the filter that limits the response to the band is causal. False keeps the phase
                exactly, and rings before each arrival.

        Returns:
            (points, samples), as long as 1 over the step of the frequencies, which must be even.
        """
        return impulse_response(solved_part(self), self.failures, points, rate, causal)

    def __repr__(self) -> str:
        return f"<Sweep of {len(self):,} frequencies, {len(self.failures):,} failed>"

    def _repr_html_(self) -> str:
        solved = [frequency for frequency in self.frequencies if frequency not in self.failures]
        rows = {"Solved": frequency_list(solved) or "none"}
        return html_summary("Sweep", rows, fault_rows(self.failures, remarks_of(self)))


def remarks_of(sweep: Sweep) -> dict[float, Remark]:
    """A remark for each frequency that has a result. The result is read only if the sweep kept none."""
    return {
        f: sweep._remarks.get(f) or Remark(sweep._results.get(f).converged, ())
        for f in sweep.frequencies
        if f not in sweep.failures
    }


def solved_part(sweep: Sweep) -> Sweep:
    """Each frequency that has a result, once, in rising order."""
    return Sweep(sorted(set(sweep.frequencies) - set(sweep.failures)), {}, sweep._results)


def checked_frequencies(problem: Any, frequencies: Any) -> list[float]:
    if not isinstance(problem, Helmholtz):
        raise BnmError(f"The problem is a {type(problem).__name__}; a sweep needs a Helmholtz problem.")
    is_list = np.iterable(frequencies) and not isinstance(frequencies, str)
    listed = list(itertools.islice(frequencies, MOST_FREQUENCIES + 1)) if is_list else []
    if not listed:
        raise BnmError(f"frequencies is {frequencies!r}; give a list of them in Hz, such as [100, 200].")
    require_few_frequencies(len(listed))
    return [positive_number(frequency, "A frequency") for frequency in listed]


def require_few_frequencies(count: int) -> None:
    if count > MOST_FREQUENCIES:
        raise BnmError(
            f"A sweep takes at most {MOST_FREQUENCIES:,} frequencies, and these are more; give fewer, or "
            "split them among several sweeps."
        )


@contextmanager
def _counter(done: int, total: int, shown: bool, label: str) -> Iterator[Callable[[], Any]]:
    """A function to call after each frequency. A terminal gets a bar, and a log gets lines."""
    from tqdm import tqdm

    shown = shown and sys.stderr is not None  # Windows gives a GUI program none.
    if not shown or sys.stderr.isatty():
        layout = label + "{bar} {n}/{total} frequencies, {remaining} left"
        with tqdm(total=total, initial=done, bar_format=layout, leave=False, disable=not shown) as bar:
            yield bar.update
        return
    started = time.monotonic()
    counts = iter(range(done + 1, total + 1))

    def report() -> None:
        count = next(counts)
        left = (time.monotonic() - started) * (total - count) / (count - done)
        print(
            f"{label}{count}/{total} frequencies, {tqdm.format_interval(left)} left",
            file=sys.stderr,
            flush=True,
        )

    yield report


class _Ear(NamedTuple):
    """One job of a sweep with its results. Only an HRTF on two meshes has two, and a `label` for messages."""

    job: Job
    results: Results
    label: str

    def labelled(self, messages: list[str]) -> list[str]:
        return [Message(self.label + Message(message).marked) for message in messages]


def joined(responses: Sequence[Response]) -> Response:
    """The receivers of both ears, side by side."""
    return Response(
        responses[0].frequency,
        np.hstack([own.values for own in responses]),
        float(np.max([own.error_estimate for own in responses])),
        all(own.converged for own in responses),
        max(own.neurons for own in responses),
        any(own.interpolated for own in responses),
        max((own.mesh_error for own in responses if own.mesh_error is not None), default=None),
        tuple(fields for own in responses for fields in own.fields),
    )


class _JoinedResponses:
    def __init__(self, ears: list[Results]) -> None:
        self._ears = ears

    def get(self, frequency: float) -> Response:
        return joined([ear.get(frequency) for ear in self._ears])


def _identity_in(store: Store, jobs: Sequence[Job]) -> dict[str, str]:
    """That by which the store knows the jobs. Earlier releases knew HRTFs by their source positions too."""
    saved = store.resumed_manifest()
    earlier = identity_of(jobs, with_positions=True)
    return earlier if saved and saved.identity.get("sources") == earlier["sources"] else identity_of(jobs)


def _claimed(store: Store, jobs: Sequence[Job]) -> Sequence[Job]:
    """Claim the store, and give the jobs that go on in it. A release's folder resumes as meshed."""
    if not store.is_released():
        store.claim(_identity_in(store, jobs))
        return jobs
    as_begun = [
        replace(job, options=replace(job.options, accuracy=None))
        if job.options.accuracy == DEFAULT_ACCURACY
        else job
        for job in jobs
    ]
    if any(map(was_solved_wrongly, jobs)):
        store.claim(_identity_in(store, as_begun), anew_as=identity_of(jobs))
        return jobs
    store.claim(_identity_in(store, as_begun))
    return as_begun


def _ears_of(jobs: Sequence[Job], store: Store | None) -> list[_Ear]:
    """Claim the store for the jobs, and find the results that it has."""
    if store:
        jobs = _claimed(store, jobs)
    ears = []
    for job, side in zip(jobs, EARS if len(jobs) > 1 else [""], strict=True):
        results = StoredResults(store, job, side) if store else MemoryResults()
        ears.append(_Ear(job, results, f"{side} ear: " if side else ""))
    return ears


def _solve_missing(
    ear: _Ear,
    distinct: list[float],
    failed: dict[float, list[str]],
    executor: Executor | None,
    progress: bool,
    interpolate: bool | None,
    kept: Kept,
) -> None:
    """Add the results that the ear lacks, and add to `failed` the cause of each failure."""
    job, results, label = ear
    interpolate = check_interpolate(interpolate, job.options)
    missing = [f for f in distinct if f not in results.warnings and f not in failed]
    if missing:
        job = replace(job, problem=job.task.simplified(job.problem, job.options))
    workers = Workers(job, executor)
    with (
        _counter(len(distinct) - len(missing), len(distinct), progress, label) as count,
        closing(band_outcomes(job, distinct, missing, workers, results, interpolate, kept)) as outcomes,
    ):
        for frequency, result, messages in outcomes:
            if result is None:
                failed[frequency] = ear.labelled(messages)
            else:
                result = with_warnings(result, messages) if isinstance(result, Solution) else result
                results.put(frequency, of_problem(result, job.problem), messages)
            count()


def _unsolved(ears: list[_Ear], frequencies: list[float]) -> list[float]:
    return [f for f in frequencies if not all(f in ear.results.warnings for ear in ears)]


def _reported(
    ears: list[_Ear], frequencies: list[float], failed: dict[float, list[str]], origin: _Origin | None
) -> Sweep:
    """The finished sweep, after its one warning. It is an error only if every frequency failed."""
    total = len(set(frequencies))
    sentences = _grouped(failed, "failed", total)
    if len(failed) == total:
        raise BnmError(" ".join(sentence.marked for sentence in sentences))
    remarks = {
        f: Remark(
            all(ear.results.converged[f] for ear in ears),
            tuple(message for ear in ears for message in ear.labelled(ear.results.warnings[f])),
        )
        for f in frequencies
        if f not in failed
    }
    sentences += _grouped({f: remark.warnings for f, remark in remarks.items()}, "warned", total)
    if sentences:
        warn(" ".join(sentence.marked for sentence in sentences))
    causes = {frequency: messages[0] for frequency, messages in failed.items()}
    results = ears[0].results if len(ears) == 1 else _JoinedResponses([ear.results for ear in ears])
    return Sweep(frequencies, causes, results, remarks, origin)


def _sweep_into(
    store: Store | None,
    jobs: Sequence[Job],
    frequencies: list[float],
    executor: Executor | None,
    progress: bool,
    interpolate: bool | None,
    kept: Kept,
) -> Sweep:
    distinct = list(dict.fromkeys(frequencies))
    for job in jobs:
        surface_of(job.problem)  # A mesh that cannot be solved is refused once, not at every frequency.
    ears = _ears_of(jobs, store)
    if store and store.refusal and _unsolved(ears, distinct):
        raise store.refusal
    failed: dict[float, list[str]] = {}
    try:
        for ear in ears:
            _solve_missing(ear, distinct, failed, executor, progress, interpolate, kept)
    except SchedulerLostError as error:
        unsolved = _unsolved(ears, distinct)
        if store:
            raise BnmError(
                f"{error} All that was solved is saved, and a resume solves the rest: "
                f"{frequency_list(unsolved)}."
            ) from None
        # Without a store, an error would lose what was solved.
        for frequency in unsolved:
            failed.setdefault(frequency, [error.message])
    if not failed:
        for ear in ears:
            ear.results.drop_samples()
    return _reported(
        ears, frequencies, failed, _Origin(jobs[0], interpolate, kept) if kept.is_wanted else None
    )


def sweep_jobs(
    jobs: Sequence[Job],
    frequencies: Frequencies,
    out: str | PathLike[str] | None,
    overwrite: bool,
    executor: Executor | None,
    progress: bool,
    interpolate: bool | None,
    kept: Kept | None = None,
) -> Sweep:
    """Sweep one job, or one for each ear, whose responses are then joined. See `sweep`.

    `out` may be an open store. A folder that is in use or read-only serves if it has every result.
    """
    listed = checked_frequencies(jobs[0].problem, frequencies)
    kept = kept or Kept()
    if out is None:
        return _sweep_into(None, jobs, listed, executor, progress, interpolate, kept)
    with open_store(out, overwrite, progress, may_only_read=True) as store:
        return _sweep_into(store, jobs, listed, executor, progress, interpolate, kept)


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
        frequencies: In Hz. There may be up to 20,000.
        tol: As in `solve`, at every frequency. So is the option `accuracy`.
        out: A folder in which each frequency is saved as it ends. The same call then resumes, and another
            problem is refused. So is a second run while one writes there.
        overwrite: Whether to start anew in a folder that holds results. They go once the first new one is
            saved, and a file that you wrote or changed stays.
        executor: A Dask client or a `concurrent.futures` executor, to solve frequencies side by side.
        progress: Whether to report on standard error.
        interpolate: Whether to solve a few frequencies and interpolate the rest, each within `tol`. None does
            so wherever it saves time, and False solves every frequency by itself.
        **options: Those of `solve`.

    Returns:
        The solutions, in the order of `frequencies`. With `out`, each is read when it is used. A frequency
        that fails gives None, and its cause is in `failures`.
    """
    job = Job(problem, Fields(), options_of(tol, options))
    return sweep_jobs(
        [job], frequencies, out, overwrite, executor, progress, interpolate, Kept(is_wanted=True)
    )
