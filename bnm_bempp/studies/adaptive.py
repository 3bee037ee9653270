"""Choose the frequencies to solve, one batch after another, and interpolate the rest."""

from collections.abc import Generator, Iterator
from functools import cache
from typing import Protocol

import numpy as np

from .._base.errors import BnmError, collected_warnings
from .._base.resources import available_memory, serial_blas
from ..formulation.equations import Equations
from ..physics.problems import at_frequency
from ..solver.cases import Guide, checked_equations
from ..solver.estimates.mesh_check import indication_between
from ..solver.estimates.mesh_indicator import Indication
from ..solver.options import Options
from ..solver.samples import Sample
from .identity import digest, tables_at
from .interpolation.drives import UnitDrives
from .interpolation.model import BandModel
from .interpolation.rational import Interpolant
from .jobs import Job, Outcome
from .workers import Workers

_FIRST_SAMPLES = 5
_FEWEST_FREQUENCIES = 14  # The smoothest band takes about eight samples, so fewer than this gain little.
_FEWEST_IF_ASKED = _FIRST_SAMPLES + 1
_CALM = 1.3  # A solution that is louder than both neighbouring samples by more than this is near a resonance.
_SHARE_AT_POINTS = 0.3  # Of the tolerance, for interpolation, where levels are read at points in shadows too.
_USELESS = 0.1  # An estimate above which a sample, or a guess, says nothing of the solution.
# A band whose samples still say nothing of each other when this share is solved will not compress.
_PATIENCE = 1 / 3
_SAMPLE_BYTES = 64  # For each unknown and case: its value, the two error samples, and working copies.
_TYPICAL_SAMPLES = 40
_NEED_A_SOLVE = ("neurons", "max_neurons", "rows", "mesh_error", "accuracy")


class SampleStore(Protocol):
    """Keeps the samples of a sweep that has not ended. `key` says what a sample is of."""

    def put_sample(self, frequency: float, key: str, sample: Sample, warnings: list[str]) -> None: ...

    def get_sample(self, frequency: float, key: str) -> tuple[Sample, list[str]] | None: ...

    def drop_samples(self) -> None: ...


def _alike_runs(
    drives: UnitDrives, frequencies: list[float]
) -> Iterator[tuple[list[float], Equations | None]]:
    """Runs of the rising `frequencies` whose unknowns are the same, and the equations at the last of each.

    Those are None if the problem is refused there. A form of the equations holds over one run of frequencies,
    so its end is found by bisection.
    """

    def equations_at(number: int) -> Equations | None:
        try:
            with collected_warnings():
                return checked_equations(at_frequency(drives.problem, frequencies[number]), drives.excitation)
        except BnmError:
            return None

    @cache
    def form_at(number: int) -> object:
        return (equations := equations_at(number)) and equations.form

    start = 0
    while start < len(frequencies):
        last, beyond = start, len(frequencies)
        # Refusals at both ends, as outside a table, say nothing of what lies between.
        if form_at(start) is not None and form_at(beyond - 1) == form_at(start):
            last = beyond - 1
        while beyond - last > 1 and form_at(start) is not None:
            middle = (last + beyond) // 2
            last, beyond = (middle, beyond) if form_at(middle) == form_at(start) else (last, middle)
        yield frequencies[start : last + 1], None if form_at(start) is None else equations_at(last)
        start = last + 1


def _fits(equations: Equations, frequencies: int) -> bool:
    """Whether there are unknowns to interpolate, and room for their samples beside an operator."""
    entries = equations.unknowns.size * len(equations.cases) * min(frequencies, _TYPICAL_SAMPLES)
    return 0 < _SAMPLE_BYTES * entries < available_memory() / 2


def _worst_of_each_gap(solved: list[float], targets: np.ndarray, errors: np.ndarray) -> list[int]:
    """The number of the worst target between each two samples, from the worst down."""
    order = np.argsort(-errors, kind="stable")
    return order[np.sort(np.unique(np.searchsorted(solved, targets[order]), return_index=True)[1])].tolist()


class _Run:
    """The interpolation of one run of frequencies. `left` are those that have no outcome yet."""

    def __init__(
        self,
        job: Job,
        workers: Workers,
        store: SampleStore,
        model: BandModel,
        run: list[float],
        left: list[float],
    ) -> None:
        self._job, self._workers, self._store, self._model = job, workers, store, model
        self._run, self.left, self._tried = run, left, set[float]()
        self._indications: dict[float, Indication] = {}  # Of the mesh's own error at the samples.
        at_points = job.task.reads_points or job.options.points is not None
        self._goal = job.options.tol * (_SHARE_AT_POINTS if at_points else 1)

    def _key(self, frequency: float) -> str:
        """A probe depends on the highest frequency, and the sample on the operator's tables."""
        gains = self._model.drives.excitation.gains
        own = self._run[-1], "" if gains is None else gains, tables_at(self._model.drives.problem, frequency)
        return digest(*own)

    def _finished(
        self, frequency: float, sample: Sample, said: list[str], interpolated: bool, calm: bool = False
    ) -> Iterator[Outcome]:
        """The outcome, unless the result misses what was asked and a plain solve may do better.

        `calm` says that no resonance lies near, so the mesh's error is like that of the neighbours.
        """
        between = indication_between(self._indications, frequency) if calm else None
        with serial_blas:
            outcome, found = self._job.from_sample(
                frequency, lambda: self._model.mixed(frequency, sample), interpolated, between
            )
        if found is not None and not interpolated:
            self._indications[frequency] = found
        hopeless = not interpolated and sample.estimates.max() > self._job.options.tol
        if frequency in self.left and (outcome.result is None or outcome.result.converged or hopeless):
            self.left.remove(frequency)
            yield outcome._replace(messages=(said if outcome.result else []) + outcome.messages)

    def _take(self, frequency: float, sample: Sample, said: list[str]) -> Iterator[Outcome]:
        self._tried.add(frequency)
        if sample.estimates.max() < _USELESS:
            self._model.add(frequency, sample)
        yield from self._finished(frequency, sample, said, interpolated=False)

    def _resumed(self) -> Iterator[Outcome]:
        for frequency in self._run:
            if saved := self._store.get_sample(frequency, self._key(frequency)):
                yield from self._take(frequency, *saved)

    def _solve(self, guesses: dict[float, np.ndarray | None]) -> Iterator[Outcome]:
        guides = {f: Guide(guess, self._model.probe, self._model.is_resonant) for f, guess in guesses.items()}
        for frequency, sample, said in self._workers.outcomes(guides):
            if sample is None:
                self.left.remove(frequency)
                yield Outcome(frequency, None, said)
            else:
                self._store.put_sample(frequency, self._key(frequency), sample, said)
                yield from self._take(frequency, sample, said)

    def _first_batch(self, untried: list[float]) -> list[float]:
        """What must be solved before any interpolation: both ends, and a few between."""
        solved = self._model.frequencies
        if (count := _FIRST_SAMPLES - len(solved)) > 0:
            spread = [
                self._run[i] for i in np.linspace(0, len(self._run) - 1, _FIRST_SAMPLES).round().astype(int)
            ]
            evenly = (untried[i] for i in np.linspace(0, len(untried) - 1, count).round().astype(int))
            return sorted({f for f in spread if f in untried} or set(evenly))
        return sorted({f for f in (untried[0], untried[-1]) if not solved[0] < f < solved[-1]})

    def _will_not_compress(self, found: Interpolant) -> bool:
        solved = len(self._model.frequencies)
        return solved >= _PATIENCE * len(self._run) and bool(np.median(found.left_out_errors) > 3 * _USELESS)

    def outcomes(self, fewest: int) -> Iterator[Outcome]:
        """Of as many as can be had. Unless samples were saved, it takes at least `fewest` that are left."""
        yield from self._resumed()
        if len(self.left) < fewest and not self._tried:
            return
        while untried := [f for f in self.left if f not in self._tried]:
            if first := self._first_batch(untried):
                yield from self._solve(dict.fromkeys(first))
                continue
            targets = np.array(untried)
            with serial_blas:
                found, growth = self._model.interpolant(targets)
            errors = np.nan_to_num(found.errors, nan=np.inf)
            # The samples' own errors are within the tolerance already, and more samples do not reduce them.
            missed = (found.own_errors > self._goal) | (errors > self._job.options.tol)
            if not missed.any() or self._will_not_compress(found):
                for row in np.flatnonzero(~missed).tolist():
                    sample = self._model.at(untried[row], found, row)
                    yield from self._finished(untried[row], sample, [], True, growth[row] < _CALM)
                return
            # A resonance is found as well from its flank as from its peak, where a solve costs far more.
            need = np.where(
                found.own_errors > self._goal,
                1 + np.nan_to_num(found.own_errors) / growth,
                np.minimum(errors, 1),
            )
            worst = _worst_of_each_gap(self._model.frequencies, targets, need * missed)
            rows = [row for row in worst if missed[row]]
            # One sample may settle several gaps, but not those that know nothing yet.
            rows = rows[: max(self._workers.count, int(np.count_nonzero(errors[rows] > 1)) // 2)]
            # A good start would hide from the iteration how much a resonance magnifies errors.
            usable = (errors < 1) & (not self._model.is_resonant) & (growth < _CALM)
            guesses = {
                untried[row]: self._model.at(untried[row], found, row).values if usable[row] else None
                for row in rows
            }
            yield from self._solve(guesses)


def check_interpolate(interpolate: object, options: Options) -> bool | None:
    """The argument of `sweep`, or False if `options` ask for what only a solve gives."""
    if interpolate is not None and not isinstance(interpolate, bool | np.bool_):
        raise BnmError(f"interpolate is {interpolate!r}; give True, False, or None to have it chosen.")
    usual = Options()
    for name in _NEED_A_SOLVE:
        if getattr(options, name) != getattr(usual, name):
            if interpolate:
                raise BnmError(f"{name} needs a solve at every frequency; leave out it or interpolate=True.")
            return False
    return None if interpolate is None else bool(interpolate)


def interpolated_outcomes(
    job: Job,
    asked: list[float],
    missing: list[float],
    workers: Workers,
    store: SampleStore,
    interpolate: bool | None,
) -> Generator[Outcome, None, None]:
    """The outcomes of the `missing` ones among the frequencies `asked` for, as they end."""
    fewest, left = _FEWEST_IF_ASKED if interpolate else _FEWEST_FREQUENCIES, dict.fromkeys(missing)
    if interpolate is not False and len(asked) >= fewest and missing and (drives := job.drives):
        for run, equations in _alike_runs(drives, sorted(asked)):
            own = [frequency for frequency in run if frequency in left]
            if equations is None or len(run) < fewest or not own or not _fits(equations, len(run)):
                continue
            for outcome in _Run(job, workers, store, BandModel(drives, equations), run, own).outcomes(fewest):
                del left[outcome.frequency]
                yield outcome
                del outcome  # A sweep into a folder keeps no solution in memory.
    yield from workers.outcomes(left)
