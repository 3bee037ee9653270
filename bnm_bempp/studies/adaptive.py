"""Cut a band into parts that each share a discretisation, solve a few samples of each, and interpolate.

The highest frequency is solved to the accuracy, and its discretisation serves the frequencies below it, down
to where one of half the size suffices. Frequencies at which a part's discretisation misses the accuracy, as
on a resonance, form a finer part. A part is cut again where its equations change their form, and into the
pieces of `band_operators.py`. Each piece is then sampled by `sampling.py`.
"""

from collections.abc import Generator, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

from .._base.errors import BnmError, Message, argument, collected_warnings
from .._base.resources import MemoryLimitError, available_memory
from ..formulation.checks import check_resolution
from ..formulation.equations import Equations
from ..physics.problems import at_frequency
from ..solver.estimates.refinement import as_given
from ..solver.options import Options
from .band_operators import BandSampler, Kept, pieces_of
from .identity import mesh_digest
from .jobs import Choice, Choose, Discretised, Job, Outcome, Refinement
from .results import Part, Results
from .sampling import FIRST_SAMPLES, Sampling
from .workers import Workers

_FEWEST_FREQUENCIES = 14  # The smoothest band takes about eight samples, so fewer than this gain little.
_FEWEST_IF_ASKED = FIRST_SAMPLES + 1
_SAMPLE_BYTES = 64  # For each unknown and case: its value, the two error samples, and working copies.
_TYPICAL_SAMPLES = 40
_OPTIONS_THAT_NEED_A_SOLVE = ("neurons", "max_neurons", "rows", "mesh_error")
_WORTH_A_PART = 0.5  # Lower frequencies get their own discretisation if it has under this share of the size.
# Errors fall as the fifth power of the frequency or faster, so this share of it often saves a whole order.
# That is tried on a discretisation of the second figure's `size`; otherwise trials are an octave apart.
_ONE_ORDER_LOWER = 0.77
_LARGE_SIZE = 50_000
_WORTH_A_LARGE_PART = 0.7  # It would serve most of the band, so a smaller gain repays its own samples.
_SMALL_SIZE = 500  # On a discretisation of this `size`, a solve costs little more than its overheads.


def _bands_of_one_form(
    on: Discretised, frequencies: list[float], is_as_meshed: bool
) -> Iterator[tuple[list[float], Equations | None]]:
    """Split the rising `frequencies` where the unknowns change. Each band comes with its last equations.

    Those are None if the problem is refused there. One form of the equations holds over one interval of
    frequencies, so its end is found by bisection.
    """

    drives = on.drives({})

    def equations_at(number: int) -> Equations | None:
        try:
            with collected_warnings():
                if is_as_meshed:
                    check_resolution(at_frequency(on.problem, frequencies[number]))
                return drives.equations(frequencies[number])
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


def _samples_fit(equations: Equations, cases: int, frequencies: int) -> bool:
    """Whether there are unknowns to interpolate, and room for their samples beside an operator."""
    entries = equations.unknowns.size * cases * min(frequencies, _TYPICAL_SAMPLES)
    return 0 < _SAMPLE_BYTES * entries < available_memory() / 2


class _Parts:
    """The work on a long list of frequencies. `left` are those that have no outcome yet, in rising order."""

    def __init__(
        self, job: Job, workers: Workers, results: Results, kept: Kept, left: list[float], fewest: int
    ) -> None:
        self._kept = kept
        self.left = dict.fromkeys(sorted(left))
        self._job = job
        self._workers = workers
        self._results = results
        self._fewest = fewest

    def _choose(self, frequency: float, start: Refinement | None = None) -> Generator[Outcome, None, Any]:
        """Solve one frequency to the accuracy. Returns its `Choice`, or None if it fails."""
        (outcome,) = self._workers.outcomes({frequency: Choose(start)})
        if outcome.result is None:
            cause = Message(outcome.messages[0]).marked
            if start is None and argument("memory_gb") in cause:  # The next ones would take long to fail too.
                raise MemoryLimitError(f"At {frequency:g} Hz: {cause}")
            yield outcome
            return None
        result, choice = outcome.result
        yield outcome._replace(result=result)
        return choice

    def _run_band(
        self, choice: Choice, whole: list[float], chosen: Sequence[float], equations: Equations
    ) -> Generator[Outcome, None, dict[float, float]]:
        """Sample frequencies whose equations have one form. Returns the mesh's errors that are too large."""
        job = self._job
        on = job.on(choice.refinement)
        is_as_meshed = job.options.accuracy is None
        # A part's frequencies are solved as samples in any case, so even a short part may gain.
        fewest = self._fewest if is_as_meshed else _FEWEST_IF_ASKED
        own = [frequency for frequency in whole if frequency not in chosen]
        is_long = len(own) >= fewest
        bases = on.bases(own, job.options.tol) if is_long else {}
        drives = on.drives(bases)
        if not _samples_fit(equations, len(drives.terms), len(own) if is_long else 1):
            return {}
        coarse: dict[float, float] = {}
        pieces = pieces_of(drives, whole, job.options, self._workers.count, self._kept)
        while pieces:
            frequencies, operator = pieces.pop(0)
            band = [frequency for frequency in frequencies if frequency not in chosen]
            if not (missing := [frequency for frequency in band if frequency in self.left]):
                continue
            sampler = BandSampler(operator, drives, job.options, self._kept) if operator else None
            del operator
            sampling = Sampling(job, self._workers, self._results, choice, bases, band, missing, sampler)
            if len(band) >= fewest:
                yield from sampling.interpolated(fewest)
            # A known discretisation saves the solves by which each frequency would find its own.
            if not is_as_meshed or (sampler and sampler.pays_for(len(missing))):
                yield from sampling.solved()
            coarse |= sampling.coarse
            del sampling, sampler
        return coarse

    def run(self, part: Part, chosen: Sequence[float] = ()) -> Iterator[Outcome]:
        """Solve and interpolate a part, and then a finer one wherever its discretisation did not suffice.

        The frequencies `chosen` were solved to choose it, and belong to it when the sources change.
        """
        job = self._job
        if not any(frequency in self.left for frequency in part.frequencies):
            return
        is_as_meshed = job.options.accuracy is None
        refinement = part.choice.refinement
        on = job.on(refinement, self._kept.discretisations.get(refinement.key))
        if not job.task.has_few_cases(on.problem):
            return
        whole = sorted([*part.frequencies, *chosen])
        if not is_as_meshed:
            self._results.put_part(part, mesh_digest(job.problem.mesh))
            self._kept.add_part(Part(part.choice, whole), on.discretisation)
        coarse: dict[float, float] = {}
        for band, equations in _bands_of_one_form(on, whole, is_as_meshed):
            if equations is not None and any(f in self.left and f not in chosen for f in band):
                coarse |= yield from self._run_band(part.choice, band, chosen, equations)
        if coarse:
            worst = max(coarse, key=coarse.__getitem__)
            if choice := (yield from self._choose(worst, refinement)):
                yield from self.run(Part(choice, sorted(coarse.keys() - {worst})), [worst])

    def cut_and_run(self, frequencies: list[float]) -> Iterator[Outcome]:
        """Cut the rising `frequencies` into parts, from the highest down, and run each."""
        frequencies = list(frequencies)
        choice = None
        while frequencies and choice is None:
            top = frequencies.pop()
            choice = yield from self._choose(top)
        if choice is None:
            return
        least = max(Refinement.of(as_given(self._job.problem)).size, _SMALL_SIZE)
        lowest_tried: list[float] = []
        own: list[float] = []
        chosen = [top]
        while frequencies:
            is_first_trial = len(chosen) == 1 and choice.refinement.size > _LARGE_SIZE
            next_trial = top * (_ONE_ORDER_LOWER if is_first_trial else 0.5)
            if frequencies[-1] > next_trial or least >= _WORTH_A_PART * choice.refinement.size:
                own.insert(0, frequencies.pop())
            elif not lowest_tried:
                # The lowest frequency shows how much any trial can gain.
                lowest_tried.append(frequencies.pop(0))
                if lowest := (yield from self._choose(lowest_tried[0])):
                    least = max(least, lowest.refinement.size)
            else:
                top = frequencies.pop()
                trial = yield from self._choose(top)
                worth = _WORTH_A_LARGE_PART if is_first_trial else _WORTH_A_PART
                if trial and trial.refinement.size < worth * choice.refinement.size:
                    yield from self.run(Part(choice, own), chosen)
                    choice = trial
                    own = []
                    chosen = []
                chosen.append(top)
        yield from self.run(Part(choice, own), chosen + lowest_tried)

    def outcomes(self, asked: list[float]) -> Iterator[Outcome]:
        if self._job.options.accuracy is None:
            yield from self.run(Part(Choice(Refinement.of(as_given(self._job.problem))), sorted(asked)))
            return
        # A finer part lies within the one that it refines, and so is shorter.
        begun = self._results.parts(mesh_digest(self._job.problem.mesh)) or list(self._kept.parts)
        for part in sorted(begun, key=lambda part: len(part.frequencies)):
            yield from self.run(part)
        if len(self.left) >= self._fewest:
            yield from self.cut_and_run(list(self.left))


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


def band_outcomes(
    job: Job,
    asked: list[float],
    missing: list[float],
    workers: Workers,
    results: Results,
    interpolate: bool | None,
    kept: Kept,
) -> Generator[Outcome, None, None]:
    """The outcomes of the `missing` ones among the frequencies `asked` for, as they end.

    In a short list, and without interpolation, each frequency is solved by itself, just as `solve` would.
    """
    fewest = _FEWEST_IF_ASKED if interpolate else _FEWEST_FREQUENCIES
    parts = _Parts(job, workers, results, kept, missing, fewest)
    if interpolate is not False and len(asked) >= fewest and job.task.has_few_cases(job.problem):
        for outcome in parts.outcomes(asked):
            del parts.left[outcome.frequency]
            yield outcome
            del outcome  # A sweep into a folder keeps no solution in memory.
    yield from workers.outcomes(dict.fromkeys(f for f in missing if f in parts.left))
