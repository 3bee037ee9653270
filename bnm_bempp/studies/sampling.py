"""Solve a few samples of a band on one discretisation, interpolate between them, and judge each result.

Samples are taken greedily, where the error of interpolation is largest. Each is solved on the band's
interpolated operator if it has one, and otherwise on an operator of its own.
"""

import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import argument, collected_warnings
from .._base.resources import require_memory, serial_blas
from ..neurons import constants
from ..solver.accuracy import Level, estimate_level, is_converged, warn_of_doubt
from ..solver.estimates.indicator import Indicator
from ..solver.linear_system import WarmStart, bytes_of_cases
from ..solver.samples import Sample, solved_from
from ..solver.tolerance import check_converged
from .band_model import BandModel
from .band_operators import BandSampler
from .drives import Bases
from .identity import digest, mesh_digest, tables_at
from .jobs import Choice, Job, Outcome, TakeSample, outcome_of
from .rational import Interpolant
from .results import Results
from .workers import Workers

FIRST_SAMPLES = 5  # They are spread evenly, and include both ends of the band.
_PEAK_LOUDNESS = 1.3  # A solution this much louder than both neighbouring samples is near a resonance.
_SHARE_AT_POINTS = 0.3  # Interpolation gets this share of the tolerance if the field is read at quiet points.
_USELESS_ERROR = 0.1  # A sample with a larger relative error is not used for interpolation.
# Interpolation is given up if, with this share of the band solved, the median leave-one-out error is above
# the second figure.
_GIVE_UP_SHARE = 1 / 3
_GIVE_UP_ERROR = 0.3
_MOST_ATTEMPTS = 3  # Solves of one sample, each tighter than the last, for the sake of its quiet places.
_NOISE_MARGIN = 0.8  # Quiet places get this share of the error that they were seen to allow.
_LEAST_CALIBRATION = 1 / 3  # The indicator is good to a factor of three, so a smaller ratio is luck.


def _worst_of_each_gap(solved: list[float], targets: np.ndarray, errors: np.ndarray) -> list[int]:
    """The number of the worst target between each two samples, from the worst down."""
    order = np.argsort(-errors, kind="stable")
    gaps = np.searchsorted(solved, targets[order])
    return order[np.sort(np.unique(gaps, return_index=True)[1])].tolist()


def _evenly_chosen(frequencies: list[float], count: int) -> list[float]:
    return [frequencies[i] for i in np.linspace(0, len(frequencies) - 1, count).round().astype(int)]


class _Judged(NamedTuple):
    """What was found at a sample, and is taken to hold between two samples if no resonance lies there."""

    indicator: Indicator
    contrast: float
    allowed: float  # The relative error on the boundary that its quietest places allow.


class Sampling:
    """The interpolation of one `band` of rising frequencies, on the discretisation of `choice`.

    Attributes:
        missing: The frequencies that have no outcome yet.
        coarse: The mesh's error at each frequency where the discretisation does not suffice.
    """

    def __init__(
        self,
        job: Job,
        workers: Workers,
        results: Results,
        choice: Choice,
        bases: Bases,
        band: list[float],
        missing: list[float],
        sampler: BandSampler | None,
    ) -> None:
        self.missing = missing
        self.coarse: dict[float, float] = {}
        self._job = job
        self._workers = workers
        self._sampler = sampler
        self._results = results
        self._choice = choice
        self._on = job.on(choice.refinement)
        self._bases = bases
        drives = self._on.drives(bases)
        with collected_warnings():
            equations = drives.equations(band[-1])
            self._model = BandModel(drives, equations, band)
        self._unknowns = equations.unknowns.size
        self._band = band
        self._settled: set[float] = set()  # Frequencies that are neither sampled nor interpolated again.
        self._attempts: dict[float, int] = {}
        self._judged: dict[float, _Judged] = {}
        self._allowed: dict[float, float] = {}  # Where a result's quiet places were seen to need less.
        options = job.options
        # As meshed, the folder's identity says what the cells are.
        self._cells = [mesh_digest(job.problem.mesh), choice.refinement.key] if options.accuracy else []
        self._cells += [digest(basis.shapes) for basis in bases.values()]
        self._tol = min(options.tol, constants.ACCURACY_SHARE * (options.accuracy or np.inf))
        self._reads_points = job.task.reads_points or options.points is not None
        self._interpolation_tol = options.tol * (_SHARE_AT_POINTS if self._reads_points else 1)

    def _sample_key(self, frequency: float) -> str:
        """What a saved sample depends on beyond the job: its cells, the probe, the cases and the tables."""
        drives = self._model.drives
        cases = np.array([case for case, _ in drives.terms]) if drives.has_tables else ""
        return digest(self._band[-1], cases, tables_at(drives.problem, frequency), *self._cells)

    def _neighbours(self, frequency: float) -> list[tuple[_Judged, float]]:
        """What was found at the nearest sample on each side, with its weight in linear interpolation."""
        below = max((f for f in self._judged if f <= frequency), default=None)
        above = min((f for f in self._judged if f > frequency), default=None)
        if below is None or above is None:
            return [(self._judged[f], 1.0) for f in (below, above) if f is not None]
        share = (frequency - below) / (above - below)
        return [(self._judged[below], 1 - share), (self._judged[above], share)]

    def _tol_at(self, frequency: float) -> float:
        """The relative error that the boundary values may have, for the quietest places to be right."""
        allowed = [self._tol, self._allowed.get(frequency, np.inf)]
        allowed += [judged.allowed for judged, _ in self._neighbours(frequency)]
        return max(min(allowed), constants.FINEST_ACCURACY)

    def _level(self, frequency: float, sample: Sample, smooth: bool) -> tuple[Level, float]:
        """The solutions of a sample with the estimate of the mesh's error, and their contrast.

        `smooth` says that the sample was interpolated, and that no resonance lies near.
        """
        options = self._job.options
        equations = self._on.equations(frequency)
        require_memory(
            bytes_of_cases(equations.surface.field_space.size, len(equations.cases)),
            "One more frequency",
            f"give {argument('out')}, so that results are kept in a folder, or a higher memory limit",
        )
        solved = solved_from(equations, self._model.with_drives(frequency, sample))
        neighbours = self._neighbours(frequency)
        # Only where sound is trapped can a place fall silent between two samples at which it is loud.
        allowed = self._tol_at(frequency)
        is_even = self._model.probe is None and (
            allowed == self._tol or solved.result.estimates.max() <= allowed
        )
        if options.accuracy is None or (smooth and is_even and not self._reads_points):
            readings = []
            contrast = max((judged.contrast for judged, _ in neighbours), default=1.0)
        else:
            readings = self._job.task.reader(options)(solved)
            contrast = max((reading.contrast for reading in readings), default=1.0)
        if smooth and neighbours:
            indicator = max(neighbours, key=lambda pair: pair[1])[0].indicator
            indicated = sum(weight * judged.indicator.error for judged, weight in neighbours)
        else:
            indicator = estimate_level(self._on.discretisation, solved, readings).indicator
            indicated = indicator.error
        # Quiet places get more of the mesh's error, as far as they are quieter than when it was calibrated.
        choice = self._choice
        quieter = max(1, contrast / max(choice.contrast, constants.EVEN_CONTRAST))
        error = max(choice.calibration, _LEAST_CALIBRATION) * indicated * quieter
        return Level(
            self._on.discretisation, solved, indicator, readings, error, choice.is_measured
        ), contrast

    def _result(self, frequency: float, sample: Sample, interpolated: bool, smooth: bool) -> Any:
        """Judge a sample, and give its result if that is wanted and is accurate enough. Otherwise False."""
        started = time.perf_counter()
        options = self._job.options
        level, contrast = self._level(frequency, sample, smooth)
        sample_error = float((sample.estimates / (self._model.drives.slack if interpolated else 1)).max())
        noise = level.noise_over(options.accuracy) if options.accuracy else 0.0
        if self._model.drives.has_tables and sample_error <= options.tol:  # The drives may cancel.
            noise = max(noise, float(level.solved.result.estimates.max()) / options.tol)
        allowed = _NOISE_MARGIN * sample_error / noise if noise else np.inf
        if not interpolated:
            self._judged[frequency] = _Judged(level.indicator, contrast, allowed)
        if noise > 1:
            self._allowed[frequency] = allowed
            return False
        self._settled.add(frequency)
        if frequency not in self.missing:
            return False
        if options.accuracy and not level.suffices(options.accuracy):
            self.coarse[frequency] = level.error
            return False

        is_final = not interpolated and sample_error > options.tol  # No other solve would do better.
        if is_final:
            check_converged(level.solved.result, options)
        seconds = time.perf_counter() - started + (0 if interpolated else sample.seconds)
        result = self._job.task.result(level, options, seconds)
        result = replace(result, interpolated=interpolated or bool(sample.has_interpolated_operator))
        estimate = float(level.solved.result.estimates.max())
        warn_of_doubt(estimate, level.mesh_error, options)
        is_in_doubt = estimate <= options.tol and not is_converged(estimate, level.mesh_error, options)
        return (result.converged or is_final or is_in_doubt) and result

    def _outcomes_of(
        self, frequency: float, sample: Sample, warnings: list[str], interpolated: bool, smooth: bool = False
    ) -> Iterator[Outcome]:
        """The outcome for a sample, unless it misses what was asked and another solve may do better."""
        with serial_blas:
            outcome = outcome_of(frequency, lambda: self._result(frequency, sample, interpolated, smooth))
        if outcome.result is None:
            self._settled.add(frequency)
        if outcome.result is not False and frequency in self.missing:
            self.missing.remove(frequency)
            yield (
                outcome if outcome.result is None else outcome._replace(messages=warnings + outcome.messages)
            )

    def _add_sample(
        self, frequency: float, sample: Sample, warnings: list[str], for_model: bool = True
    ) -> Iterator[Outcome]:
        self._attempts[frequency] = self._attempts.get(frequency, 0) + 1
        yield from self._outcomes_of(frequency, sample, warnings, interpolated=False)
        if self._attempts[frequency] == _MOST_ATTEMPTS:
            self._settled.add(frequency)
        if for_model and frequency in self._settled and sample.estimates.max() < _USELESS_ERROR:
            self._model.add(frequency, sample)

    def _samples(self, requests: dict[float, TakeSample]) -> Iterator[Outcome]:
        if self._sampler is not None:
            yield from self._sampler.outcomes(requests)
            self._pass_on_coarse()
        yield from self._workers.outcomes({f: own for f, own in requests.items() if f not in self.coarse})

    def _pass_on_coarse(self) -> None:
        """Leave to a finer part what lies between two samples at which the discretisation is too coarse."""
        sampled = sorted(self._judged)
        for low, high in pairwise(sampled):
            if low in self.coarse and high in self.coarse:
                between = [frequency for frequency in self._unsettled() if low < frequency < high]
                self.coarse |= dict.fromkeys(between, min(self.coarse[low], self.coarse[high]))
                self._settled.update(between)

    def _solve(self, guesses: dict[float, np.ndarray | None], for_model: bool = True) -> Iterator[Outcome]:
        """Solve for new samples, each from its initial guess. Only those `for_model` are kept."""
        probe = self._model.probe if for_model else None
        requests = {
            f: TakeSample(
                self._choice.refinement,
                self._tol_at(f),
                WarmStart(guess, probe, self._model.is_resonant),
                self._bases,
            )
            for f, guess in guesses.items()
        }
        for frequency, sample, messages in self._samples(requests):
            if sample is None:
                self.missing.remove(frequency)
                yield Outcome(frequency, None, messages)
                continue
            if for_model:
                self._results.put_sample(frequency, self._sample_key(frequency), sample, messages)
            yield from self._add_sample(frequency, sample, messages, for_model)

    def _unsettled(self) -> list[float]:
        return [f for f in self.missing if f not in self._settled]

    def _first_batch(self, unsampled: list[float]) -> list[float]:
        """What must be solved before any interpolation: both ends, and a few frequencies between them."""
        solved = self._model.frequencies
        if len(solved) >= FIRST_SAMPLES:
            return sorted({f for f in (unsampled[0], unsampled[-1]) if not solved[0] < f < solved[-1]})
        # Samples on the band's operator share their products, so a whole batch costs little more than a few.
        count = max(FIRST_SAMPLES, self._sampler.count if self._sampler else 0)
        planned = set(_evenly_chosen(self._band, count)).intersection(unsampled)
        return sorted(planned or set(_evenly_chosen(unsampled, FIRST_SAMPLES - len(solved))))

    def _should_give_up(self, found: Interpolant) -> bool:
        has_many = len(self._model.frequencies) >= _GIVE_UP_SHARE * len(self._band)
        return has_many and bool(np.median(found.left_out_errors) > _GIVE_UP_ERROR)

    def _next_batch(
        self, targets: np.ndarray, found: Interpolant, loudness: np.ndarray, tols: np.ndarray
    ) -> dict[float, np.ndarray | None]:
        """The targets to solve next, with their initial guesses. No two lie between the same samples."""
        errors = np.nan_to_num(found.errors, nan=np.inf)
        is_rough = found.own_errors > np.minimum(self._interpolation_tol, tols)
        missed = is_rough | (errors > tols)
        # A sample on the flank of a resonance locates it as well as one at the peak, and costs far less.
        tightness = self._tol / tols
        priorities = np.where(
            is_rough,
            1 + tightness * np.nan_to_num(found.own_errors) / loudness,
            np.minimum(tightness * errors, 1),
        )
        worst = _worst_of_each_gap(self._model.frequencies, targets, priorities * missed)
        rows = [row for row in worst if missed[row]]
        # One sample may settle several gaps, but gaps with errors over 100% mostly need their own.
        at_once = max(self._workers.count, self._sampler.count if self._sampler else 1)
        rows = rows[: max(at_once, int(np.count_nonzero(errors[rows] > 1)) // 2)]
        # Near a resonance, a warm start would make the solver underestimate the norm of the inverse.
        has_guess = (errors < 1) & (loudness < _PEAK_LOUDNESS) & (not self._model.is_resonant)
        frequencies = targets.tolist()
        return {
            frequencies[row]: self._model.at(frequencies[row], found, row).values if has_guess[row] else None
            for row in rows
        }

    def interpolated(self, fewest: int) -> Iterator[Outcome]:
        """The outcomes that samples and interpolation give.

        There are none if fewer than `fewest` frequencies are missing, unless an earlier run saved samples.
        """
        for frequency in self._band:
            saved = self._results.get_sample(frequency, self._sample_key(frequency))
            if saved and len(saved[0].values) == self._unknowns:  # Another release may have had others.
                yield from self._add_sample(frequency, *saved)
        if len(self.missing) < fewest and not self._attempts:
            return
        while unsettled := self._unsettled():
            if first := self._first_batch(unsettled):
                yield from self._solve(dict.fromkeys(first))
                continue
            targets = np.array(unsettled)
            tols = np.array([self._tol_at(frequency) for frequency in unsettled])
            with serial_blas:
                found, loudness = self._model.interpolant(targets)
            gives_up = self._should_give_up(found)
            if not gives_up and (batch := self._next_batch(targets, found, loudness, tols)):
                yield from self._solve(batch)
                continue
            is_met = (found.own_errors <= np.minimum(self._interpolation_tol, tols)) & (found.errors <= tols)
            for row in np.flatnonzero(is_met).tolist():
                sample = self._model.at(unsettled[row], found, row)
                yield from self._outcomes_of(unsettled[row], sample, [], True, loudness[row] < _PEAK_LOUDNESS)
            # A frequency whose quiet places were too noisy now has a tighter tolerance, and is tried again.
            if gives_up or all(self._tol_at(f) == constants.FINEST_ACCURACY for f in self._unsettled()):
                return

    def solved(self) -> Iterator[Outcome]:
        """The outcomes of a solve at each frequency that interpolation has left."""
        while unsettled := self._unsettled():
            yield from self._solve(dict.fromkeys(unsettled), for_model=False)
