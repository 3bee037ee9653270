"""Decide where a band's samples are solved on an interpolated operator, solve them there, and keep it.

Interpolating solutions takes about one sample for each mode in the band. The operator needs only a few
assemblies, whatever the modes, and then makes each sample cheap. So it pays wherever sound is trapped.
"""

import weakref
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from .._base.errors import BnmError, collected_warnings
from .._base.resources import available_memory
from ..formulation.equations import Equations
from ..mesh.discretisation import Discretisation
from ..neurons import constants
from ..solver.band.operator import AtFrequency, BandOperator
from ..solver.band.solver import Wanted, batch_size, take_samples
from ..solver.cases import first_accuracy
from ..solver.linear_system import wall_decay
from ..solver.options import Options
from ..solver.samples import Sample
from ..solver.tolerance import operator_accuracy
from .band_model import probe_of, problem_tables
from .drives import UnitDrives
from .jobs import Outcome, TakeSample, outcome_of
from .results import Part

_FEWEST_PLANNED = 16  # Frequencies among which the nodes are chosen. There is one more for each radian.
_MOST_ROWS = 40  # Of tables, which are planned too.
_MEMORY_SHARE = 1 / 3  # Of what is free, for the operators of a band.
_MOST_RADIANS = 70.0  # Of dk times the body's size. Each product costs in proportion, so a wider band is cut.
_FEWEST_ASSEMBLIES = 7  # Halving a band that needs no more than these saves little memory.
_TRAPPING_SHARE = 0.1  # Sound is trapped if more of the boundary encloses it. The hollows of an ear are less.
_LEAST_REFLECTION = 0.3  # A fluid that reflects less has only broad resonances.

# The predicted cost of a band. benchmarks/bands.py measures it both ways.
_SMOOTH_SAMPLES = 8  # Those of a band without any mode.
_NECK_SAMPLES = 4  # For the sharp resonance of closed air with its neck, which Weyl's count lacks.
_ASSEMBLY_COLUMNS = 1500  # An assembly takes as long as products with so many columns.
_STEPS = 15  # Of GMRES in a solve by itself.
_BAND_STEPS = 7  # The same with the band's neurons.
_LEAST_GAIN = 1.3


class Piece(NamedTuple):
    """Rising frequencies, and the operator on which their samples are solved, if that pays."""

    frequencies: list[float]
    operator: BandOperator | None


class Kept:
    """What a sweep has chosen and assembled, so that other sources need neither again.

    The operators may take gigabytes, so only those of the latest sweep stay.
    """

    _all: ClassVar["weakref.WeakSet[Kept]"] = weakref.WeakSet()

    def __init__(self, is_wanted: bool = False) -> None:
        self.is_wanted = is_wanted
        self.parts: list[Part] = []
        self.discretisations: dict[str, Discretisation] = {}  # By the key of their refinement.
        self.operators: list[BandOperator] = []
        self._all.add(self)

    def add_part(self, part: Part, discretisation: Discretisation) -> None:
        key = part.choice.refinement.key
        if self.is_wanted and not any(
            own.choice.refinement.key == key and own.frequencies == part.frequencies for own in self.parts
        ):
            self.parts.append(part)
            self.discretisations[key] = discretisation

    def room(self) -> float:
        """The bytes that operators may take. Those of other sweeps are freed first."""
        for other in list(self._all):
            if other is not self:
                other.operators = []
        return _MEMORY_SHARE * (available_memory() + self._bytes)

    @property
    def _bytes(self) -> float:
        return sum(operator.stored_bytes for operator in self.operators)

    def assemble(self, operator: BandOperator) -> None:
        """Assemble an operator. Earlier ones are freed if all would not fit."""
        self.operators = [own for own in self.operators if own is not operator]
        while self.operators and self._bytes + operator.stored_bytes > self.room():
            del self.operators[0]
        operator.assemble()
        if self.is_wanted:
            self.operators.append(operator)


def _reflection(equations: Equations) -> float:
    """About the share of the amplitude that the trapping boundary reflects. It is 1 for a wall."""
    found = []
    for body in equations.inclusions:
        slowness = abs(body.k / equations.k)
        impedance = abs(body.density_ratio) / slowness
        found.append(1 if body.is_sealed else max(abs(impedance - 1) / (impedance + 1), 1 - 1 / slowness))
    return max(found) if found and equations.surface.sign > 0 else 1.0


def _wavenumber(equations: Equations) -> float:
    return max(abs(own) for own in (equations.k, *(body.k for body in equations.inclusions)))


def _expected_modes(equations: Equations, lowest_share: float) -> float | None:
    """The sharp modes from this share of the equations' frequency up to it, or None if no sound is trapped.

    It is Weyl's count for a cube, or a square, whose boundary is as large as the trapping one.
    """
    probe = probe_of(equations)
    unknowns = equations.unknowns
    own = slice(unknowns.counts[0])
    area = 0.0 if probe is None else unknowns.areas[own] @ (probe[own] != 0)
    reflection = _reflection(equations)
    if area <= _TRAPPING_SHARE * unknowns.areas[own].sum() or reflection < _LEAST_REFLECTION:
        return None
    space = equations.surface.field_space
    k = _wavenumber(equations) * np.array([lowest_share, 1])
    if space.dim == 3:
        counts = (area / 6) ** 1.5 * k**3 / (6 * np.pi**2) + area * k**2 / (16 * np.pi)
    else:
        counts = (area / 4) ** 2 * k**2 / (4 * np.pi) + area * k / (4 * np.pi)
    return reflection * float(counts[1] - counts[0]) * unknowns.counts[0] / space.size


def _radians(highest: Equations, band: list[float]) -> float:
    """The width of a band, as dk times the body's size."""
    return _wavenumber(highest) * (1 - band[0] / band[-1]) * highest.surface.field_space.extent


def planned_equations(drives: UnitDrives, band: list[float]) -> list[Equations]:
    """The equations at enough frequencies of a band to show how its waves, walls and fluids vary."""
    low, high = band[0], band[-1]
    with collected_warnings():
        count = _FEWEST_PLANNED + int(_radians(drives.equations(high), band))
        chebyshev = low + (high - low) * np.sin(np.pi / 2 * np.arange(1, count) / count) ** 2
        octaves = low * 2 ** np.arange(0, np.log2(chebyshev[2] / low), 0.5)  # The logarithm in 2D needs them.
        rows = sorted(
            {f for table in problem_tables(drives.problem) for f in table.frequencies if low < f < high}
        )
        frequencies = {high, *chebyshev.tolist(), *octaves.tolist(), *rows[:: 1 + len(rows) // _MOST_ROWS]}
        return [drives.equations(frequency) for frequency in sorted(frequencies)]


def _expected_amplification(planned: list[Equations]) -> float:
    """How many times the band's resonances magnify the operator's error. In a room their Q shows that."""
    if planned[-1].surface.sign > 0 or planned[-1].inclusions:
        return constants.RESONANT_AMPLIFICATION
    quality = max(own.k.real / (2 * (own.k.imag + wall_decay(own)) + 1e-300) for own in planned)
    return min(constants.AMPLIFICATION_OVER_Q * quality, constants.RESONANT_AMPLIFICATION)


def _first_accuracy(planned: list[Equations], options: Options) -> float:
    amplification = _expected_amplification(planned)
    if planned[-1].has_closed_air or amplification == constants.RESONANT_AMPLIFICATION:
        return first_accuracy(planned[-1], options, resonant=True)
    return min(first_accuracy(planned[-1], options), operator_accuracy(options.tol, amplification))


def _kept_pieces(band: list[float], highest: Equations, kept: Kept) -> list[Piece]:
    """The pieces whose operators are kept, if these serve the whole band."""
    pieces = []
    left = band
    for operator in reversed(kept.operators):
        inside = [f for f in left if operator.lowest_frequency <= f <= operator.highest_frequency]
        if (
            inside
            and operator.highest.has_closed_air == highest.has_closed_air
            and operator.terms_at(highest)
        ):
            pieces.append(Piece(inside, operator))
            left = sorted(set(left) - set(inside))
    return [] if left else pieces


def pieces_of(
    drives: UnitDrives, band: list[float], options: Options, workers: int, kept: Kept
) -> list[Piece]:
    """Cut a band whose equations have one form into pieces, and plan an operator for each where that pays."""
    alone = [Piece(band, None)]
    with collected_warnings():
        highest = drives.equations(band[-1])
    if pieces := _kept_pieces(band, highest, kept):
        return pieces
    modes = _expected_modes(highest, band[0] / band[-1])
    if modes is None or len(band) < _SMOOTH_SAMPLES or options.assembler != "tuned":
        return alone

    def halves() -> list[Piece]:
        middle = int(np.searchsorted(band, (band[0] + band[-1]) / 2))
        both = [
            piece
            for half in (band[:middle], band[middle:])
            for piece in pieces_of(drives, half, options, workers, kept)
        ]
        return both if any(piece.operator for piece in both) else alone

    radians = _radians(highest, band)
    if radians > _MOST_RADIANS:
        return halves()
    try:
        planned = planned_equations(drives, band)
        operator = BandOperator(planned, _first_accuracy(planned, options), options)
    except BnmError:  # A function refuses some frequency, which then fails by itself.
        return alone

    if highest.has_closed_air:
        modes += _NECK_SAMPLES
    cases = len(highest.cases)
    samples = min(len(band), _SMOOTH_SAMPLES + radians / np.pi + modes)
    share = _BAND_STEPS * operator.assemblies * (cases + 1) / (_ASSEMBLY_COLUMNS + _STEPS * cases)
    if samples / workers < _LEAST_GAIN * (operator.assemblies + samples * share):
        return alone
    if operator.stored_bytes > kept.room():
        return halves() if operator.assemblies > _FEWEST_ASSEMBLIES else alone
    return [Piece(band, operator)]


class BandSampler:
    """Answers requests for samples from a band's operator, and leaves those that it cannot meet.

    A sharp resonance or a quiet place may need a finer operator. A few such samples are left to be assembled
    by themselves. Once they would cost as much as the whole band, its operator is built again, more finely.
    """

    def __init__(self, operator: BandOperator, drives: UnitDrives, options: Options, kept: Kept) -> None:
        self._operator: BandOperator | None = operator
        self._drives = drives
        self._options = options
        self._kept = kept
        self._is_assembled = False
        self._misses = 0
        self._is_damped = _expected_amplification(operator.planned) < constants.RESONANT_AMPLIFICATION

    @property
    def count(self) -> int:
        """How many samples it solves at once for the least time each."""
        columns = len(self._drives.terms) + (0 if self._is_damped else 1)
        return batch_size(self._operator, columns) if self._operator else 1

    def pays_for(self, samples: int) -> bool:
        """Whether it solves so many more samples quicker than their own assemblies would."""
        return self._operator is not None and (self._is_assembled or samples > self._operator.assemblies)

    def _at(self, frequency: float) -> AtFrequency | None:
        return self._operator.at(self._drives.equations(frequency)) if self._operator else None

    def _attempts(self, requests: Mapping[float, TakeSample]) -> Iterator[Outcome]:
        """The outcome of each request. Its result is a sample, which may miss its tolerance, or None."""
        assert self._operator is not None
        frequencies = list(requests)
        for batch in np.array_split(frequencies, -(-len(frequencies) // self.count)):
            made = [outcome_of(f, partial(self._at, f)) for f in batch.tolist()]
            yield from (outcome for outcome in made if outcome.result is None)
            if made := [outcome for outcome in made if outcome.result is not None]:
                wanted = [Wanted(own, requests[f].tol, requests[f].warm_start.probe) for f, own, _ in made]
                samples = take_samples(self._operator, wanted, self._is_damped)
                yield from (own._replace(result=sample) for own, sample in zip(made, samples, strict=True))

    def _needed_accuracy(self, sample: Sample | None, tol: float) -> float | None:
        """The operator's accuracy at which a sample would meet `tol`, or None if that is not its fault."""
        assert self._operator is not None
        if sample is None or sample.operator_errors.max() < sample.estimates.max() / 2:
            return None
        return operator_accuracy(tol, float(sample.estimates.max()) / self._operator.accuracy)

    def _build(self, accuracy: float) -> None:
        """Assemble the operator at least to `accuracy`, or give it up if that does not fit in memory."""
        earlier = operator = self._operator
        assert operator is not None
        self._operator = None
        self._misses = 0
        if accuracy < operator.accuracy:
            operator = BandOperator(operator.planned, accuracy, self._options)
            self._kept.operators = [own for own in self._kept.operators if own is not earlier]
            del earlier
            if operator.stored_bytes > self._kept.room():
                return
        try:
            self._kept.assemble(operator)
        except BnmError:  # Each frequency then gives the cause for itself.
            return
        self._operator = operator
        self._is_assembled = True

    def outcomes(self, requests: dict[float, TakeSample]) -> Iterator[Outcome]:
        """The samples that meet their tolerance. Their `requests` are removed, and the others are left."""
        if self._operator and requests and not self._is_assembled:
            tol = float(np.median([request.tol for request in requests.values()]))
            self._build(_first_accuracy(self._operator.planned, replace(self._options, tol=tol)))
        while self._operator and requests:
            needed = []
            for outcome in self._attempts(requests.copy()):
                frequency, sample, _ = outcome
                request = requests[frequency]
                if sample is not None and sample.estimates.max() <= request.tol:
                    del requests[frequency]
                    yield outcome
                elif accuracy := self._needed_accuracy(sample, request.tol):
                    needed.append(accuracy)
                    requests[frequency] = request._replace(
                        warm_start=request.warm_start._replace(accuracy=accuracy)
                    )
            self._misses += len(requests)
            if not requests or self._misses < self._operator.assemblies:
                return
            if 2 * len(needed) < len(requests) or self._operator.accuracy <= constants.FINEST_ACCURACY:
                self._operator = None
            else:
                self._build(min(float(np.quantile(needed, 0.25)), self._operator.accuracy / 3))
