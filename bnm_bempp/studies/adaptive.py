"""Greedy sampling of a band: solve where the interpolation's error is largest, and interpolate the rest."""

from collections.abc import Generator, Iterator
from functools import cache

import numpy as np

from .._base.errors import BnmError, argument, collected_warnings
from .._base.resources import available_memory, serial_blas
from ..formulation.equations import Equations
from ..physics.problems import at_frequency
from ..solver.cases import checked_equations
from ..solver.estimates.mesh_check import indication_between
from ..solver.estimates.mesh_indicator import Indication
from ..solver.linear_system import WarmStart
from ..solver.options import Options
from ..solver.samples import Sample
from .band_model import BandModel, UnitDrives
from .identity import digest, tables_at
from .jobs import Job, Outcome
from .rational import Interpolant
from .results import Results
from .workers import Workers

_FIRST_SAMPLES = 5  # They are spread evenly, and include both ends of the band.
_FEWEST_FREQUENCIES = 14  # The smoothest band takes about eight samples, so fewer than this gain little.
_FEWEST_IF_ASKED = _FIRST_SAMPLES + 1
_PEAK_LOUDNESS = (
    1.3  # A solution that is this much louder than both neighbouring samples is near a resonance.
)
_SHARE_AT_POINTS = 0.3  # Interpolation gets this share of the tolerance if the field is read at quiet points.
_USELESS_ERROR = 0.1  # A sample with a larger relative error is not used for interpolation.
# Interpolation is given up if, with this share of the band solved, the median leave-one-out error is above
# the second figure.
_GIVE_UP_SHARE = 1 / 3
_GIVE_UP_ERROR = 0.3
_SAMPLE_BYTES = 64  # For each unknown and case: its value, the two error samples, and working copies.
_TYPICAL_SAMPLES = 40
_OPTIONS_THAT_NEED_A_SOLVE = ("neurons", "max_neurons", "rows", "mesh_error", "accuracy")


def _bands_of_one_form(
    drives: UnitDrives, frequencies: list[float]
) -> Iterator[tuple[list[float], Equations | None]]:
    """Split the rising `frequencies` where the unknowns change. Each band comes with its last equations.

    Those are None if the problem is refused there. One form of the equations holds over one interval of
    frequencies, so its end is found by bisection.
    """

    def equations_at(number: int) -> Equations | None:
        try:
            with collected_warnings():
                return checked_equations(at_frequency(drives.problem, frequencies[number]), drives.excitation)
        except BnmError:
            return None

    @cache
    def form_at(number: int) -> object:
        equations = equations_at(number)
        return equations and equations.form

    def last_of_same_form(first: int) -> int:
        last = first
        beyond = len(frequencies)
        if form_at(beyond - 1) == form_at(first):
            return beyond - 1
        while beyond - last > 1:
            middle = (last + beyond) // 2
            if form_at(middle) == form_at(first):
                last = middle
            else:
                beyond = middle
        return last

    first = 0
    while first < len(frequencies):
        # A refusal, as outside a table, says nothing of the frequencies that follow.
        is_refused = form_at(first) is None
        last = first if is_refused else last_of_same_form(first)
        yield frequencies[first : last + 1], None if is_refused else equations_at(last)
        first = last + 1


def _samples_fit(equations: Equations, frequencies: int) -> bool:
    """Whether there are unknowns to interpolate, and room for their samples beside an operator."""
    entries = equations.unknowns.size * len(equations.cases) * min(frequencies, _TYPICAL_SAMPLES)
    return 0 < _SAMPLE_BYTES * entries < available_memory() / 2


def _worst_of_each_gap(solved: list[float], targets: np.ndarray, errors: np.ndarray) -> list[int]:
    """The number of the worst target between each two samples, from the worst down."""
    order = np.argsort(-errors, kind="stable")
    gaps = np.searchsorted(solved, targets[order])
    return order[np.sort(np.unique(gaps, return_index=True)[1])].tolist()


def _evenly_chosen(frequencies: list[float], count: int) -> list[float]:
    return [frequencies[i] for i in np.linspace(0, len(frequencies) - 1, count).round().astype(int)]


class _Sampling:
    """The interpolation of one `band` of rising frequencies, of which those `missing` have no result yet."""

    def __init__(
        self,
        job: Job,
        workers: Workers,
        results: Results,
        model: BandModel,
        band: list[float],
        missing: list[float],
    ) -> None:
        self._job = job
        self._workers = workers
        self._results = results
        self._model = model
        self._band = band
        self._missing = missing
        self._sampled: set[float] = set()
        self._indications: dict[float, Indication] = {}  # Those of the mesh's own error, at the samples.
        reads_points = job.task.reads_points or job.options.points is not None
        self._interpolation_tol = job.options.tol * (_SHARE_AT_POINTS if reads_points else 1)

    def _sample_key(self, frequency: float) -> str:
        """What a saved sample depends on beyond the job: the probe's wavenumber, the cases and the tables."""
        drives = self._model.drives
        cases = np.array([case for case, _ in drives.terms]) if drives.has_tables else ""
        return digest(self._band[-1], cases, tables_at(drives.problem, frequency))

    def _outcome_of(
        self, frequency: float, sample: Sample, warnings: list[str], interpolated: bool, smooth: bool = False
    ) -> Iterator[Outcome]:
        """The outcome for a sample. There is none if it misses the tolerance and a plain solve may do better.

        `smooth` says that no resonance lies near, so that the mesh's error is like that at the neighbours.
        """
        is_final = not interpolated and bool(sample.estimates.max() > self._job.options.tol)
        indication = indication_between(self._indications, frequency) if smooth else None
        with serial_blas:
            outcome, indication = self._job.from_sample(
                frequency,
                lambda: self._model.with_drives(frequency, sample),
                interpolated,
                is_final,
                indication,
            )
        if indication is not None and not interpolated:
            self._indications[frequency] = indication
        if frequency not in self._missing:
            return
        if outcome.result is None:
            self._missing.remove(frequency)
            yield outcome
        elif outcome.result.converged or is_final:
            self._missing.remove(frequency)
            yield outcome._replace(messages=warnings + outcome.messages)

    def _add_sample(self, frequency: float, sample: Sample, warnings: list[str]) -> Iterator[Outcome]:
        self._sampled.add(frequency)
        if sample.estimates.max() < _USELESS_ERROR:
            self._model.add(frequency, sample)
        yield from self._outcome_of(frequency, sample, warnings, interpolated=False)

    def _solve(self, guesses: dict[float, np.ndarray | None]) -> Iterator[Outcome]:
        """Solve for new samples, each from its initial guess."""
        model = self._model
        warm_starts = {f: WarmStart(guess, model.probe, model.is_resonant) for f, guess in guesses.items()}
        for frequency, sample, messages in self._workers.outcomes(warm_starts):
            if sample is None:
                self._missing.remove(frequency)
                yield Outcome(frequency, None, messages)
            else:
                self._results.put_sample(frequency, self._sample_key(frequency), sample, messages)
                yield from self._add_sample(frequency, sample, messages)

    def _first_batch(self, unsampled: list[float]) -> list[float]:
        """What must be solved before any interpolation: both ends, and a few frequencies between them."""
        solved = self._model.frequencies
        if len(solved) >= _FIRST_SAMPLES:
            return sorted({f for f in (unsampled[0], unsampled[-1]) if not solved[0] < f < solved[-1]})
        planned = set(_evenly_chosen(self._band, _FIRST_SAMPLES)).intersection(unsampled)
        return sorted(planned or set(_evenly_chosen(unsampled, _FIRST_SAMPLES - len(solved))))

    def _should_give_up(self, found: Interpolant) -> bool:
        has_many = len(self._model.frequencies) >= _GIVE_UP_SHARE * len(self._band)
        return has_many and bool(np.median(found.left_out_errors) > _GIVE_UP_ERROR)

    def _next_batch(
        self, targets: np.ndarray, found: Interpolant, loudness: np.ndarray, missed: np.ndarray
    ) -> dict[float, np.ndarray | None]:
        """The targets to solve next, with their initial guesses. No two lie between the same samples."""
        errors = np.nan_to_num(found.errors, nan=np.inf)
        # A sample on the flank of a resonance locates it as well as one at the peak, and costs far less.
        priorities = np.where(
            found.own_errors > self._interpolation_tol,
            1 + np.nan_to_num(found.own_errors) / loudness,
            np.minimum(errors, 1),
        )
        worst = _worst_of_each_gap(self._model.frequencies, targets, priorities * missed)
        rows = [row for row in worst if missed[row]]
        # One sample may settle several gaps, but gaps with errors over 100% mostly need their own.
        rows = rows[: max(self._workers.count, int(np.count_nonzero(errors[rows] > 1)) // 2)]
        # Near a resonance, a warm start would make the solver underestimate the norm of the inverse.
        has_guess = (errors < 1) & (loudness < _PEAK_LOUDNESS) & (not self._model.is_resonant)
        frequencies = targets.tolist()
        return {
            frequencies[row]: self._model.at(frequencies[row], found, row).values if has_guess[row] else None
            for row in rows
        }

    def outcomes(self, fewest: int) -> Iterator[Outcome]:
        """The outcomes that samples and interpolation give. The caller solves the other frequencies.

        There are none if fewer than `fewest` frequencies are missing, unless an earlier run saved samples.
        """
        for frequency in self._band:
            if saved := self._results.get_sample(frequency, self._sample_key(frequency)):
                yield from self._add_sample(frequency, *saved)
        if len(self._missing) < fewest and not self._sampled:
            return
        while unsampled := [f for f in self._missing if f not in self._sampled]:
            if first := self._first_batch(unsampled):
                yield from self._solve(dict.fromkeys(first))
                continue
            targets = np.array(unsampled)
            with serial_blas:
                found, loudness = self._model.interpolant(targets)
            missed = (found.own_errors > self._interpolation_tol) | ~(found.errors <= self._job.options.tol)
            if missed.any() and not self._should_give_up(found):
                yield from self._solve(self._next_batch(targets, found, loudness, missed))
                continue
            for row in np.flatnonzero(~missed).tolist():
                sample = self._model.at(unsampled[row], found, row)
                smooth = loudness[row] < _PEAK_LOUDNESS
                yield from self._outcome_of(unsampled[row], sample, [], interpolated=True, smooth=smooth)
            return


def check_interpolate(interpolate: object, options: Options) -> bool | None:
    """The argument of `sweep`, or False if `options` ask for what only a solve gives."""
    if interpolate is not None and not isinstance(interpolate, bool | np.bool_):
        raise BnmError(f"interpolate is {interpolate!r}; give True, False, or None to have it chosen.")
    usual = Options()
    for name in _OPTIONS_THAT_NEED_A_SOLVE:
        if getattr(options, name) != getattr(usual, name):
            if interpolate:
                raise BnmError(
                    f"{argument(name)} needs a solve at every frequency; leave out it or "
                    f"{argument('interpolate', 'True')}."
                )
            return False
    return None if interpolate is None else bool(interpolate)


def interpolated_outcomes(
    job: Job,
    asked: list[float],
    missing: list[float],
    workers: Workers,
    results: Results,
    interpolate: bool | None,
) -> Generator[Outcome, None, None]:
    """The outcomes of the `missing` ones among the frequencies `asked` for, as they end."""
    fewest = _FEWEST_IF_ASKED if interpolate else _FEWEST_FREQUENCIES
    left = dict.fromkeys(missing)
    if interpolate is not False and len(asked) >= fewest and missing and (drives := job.drives):
        for band, equations in _bands_of_one_form(drives, sorted(asked)):
            own = [frequency for frequency in band if frequency in left]
            if equations is None or len(band) < fewest or not own or not _samples_fit(equations, len(band)):
                continue
            sampling = _Sampling(job, workers, results, BandModel(drives, equations), band, own)
            for outcome in sampling.outcomes(fewest):
                del left[outcome.frequency]
                yield outcome
                del outcome  # A sweep into a folder keeps no solution in memory.
    yield from workers.outcomes(left)
