"""`modes`: the resonances of a problem in a band, on a mesh that is refined until they are right."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, overload

import numpy as np

from .._base.arguments import positive_number
from .._base.errors import BnmError, argument, collected_warnings, warn
from .._base.resources import available_memory, require_memory
from .._base.wording import counted, html_summary, without_numbers
from ..formulation.boundary_data import Excitation
from ..formulation.checks import check_order, check_recess, check_resolution
from ..formulation.equations import Equations
from ..formulation.wetting import surface_of
from ..mesh.discretisation import Discretisation
from ..neurons import constants
from ..neurons.system import Result
from ..physics.problems import Helmholtz, at_frequency, medium_at
from ..solver.band.eigenvalues import LEAST_QUALITY, Eigenpair, Search
from ..solver.band.mode_shapes import Gauges, at_complex_frequency, field_of_mode
from ..solver.band.operator import BandOperator
from ..solver.cases import Solved, first_accuracy
from ..solver.estimates.indicator import Indicator, indicate, worst_of
from ..solver.estimates.refinement import as_given, first_discretisation, improved
from ..solver.linear_system import wall_decay
from ..solver.options import Options
from ..solver.progress import Progress
from ..solver.record import record_of
from ..solver.solution import Solution
from ..solver.solve import solution_of
from .band_operators import planned_equations
from .drives import UnitDrives

DEFAULT_ACCURACY = 1e-3

# These are in radians over the body's diagonal. A closed room has a mode at 0 Hz, which rounding moves.
_LOWEST = 0.05
_WIDEST_BAND = 60.0  # That one operator serves.
# How far below the real axis the search goes. A deeper one magnifies the operator's error as exp(depth).
_DEPTH_WITHOUT_LOSSES = 0.5
_DEPTH_IN_THE_OPEN = 3.0
_GREATEST_DEPTH = 7.0
_DEPTH_MARGIN = (
    2.0  # Over the decay of an oblique mode by Sabine's formula, since a mode may cling to a wall.
)
_FINER_START = 1.6  # The first discretisation carries waves of this many times the highest frequency.
_EDGE_FACTOR = 3.0  # At the inner corner of an L-shaped room, a mode's error was 2.5 times the indicator's.
_WALL_ERROR = 1e-4
_MOST_LEVELS = 6


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Mode(Solution):
    """A field that needs no source. It is a `Solution`, whose largest pressure is about 1 Pa.

    Attributes:
        frequency: The real part of its frequency, in Hz.
        decay_rate: Its amplitude falls as exp(-decay_rate t), in 1/s. The reverberation time is 6.91 over it.
        error_estimate: The relative error of its shape, against the mode of the mesh that was solved.
        mesh_error: The relative error of its complex frequency, against the true body.
    """

    decay_rate: float

    @property
    def quality(self) -> float:
        """Its Q: the frequency over the width of its peak. It is infinite without losses."""
        return np.pi * (self.frequency or 0.0) / self.decay_rate if self.decay_rate else np.inf

    @property
    def _angular_frequency(self) -> complex:
        return 2 * np.pi * (self.frequency or 0.0) - 1j * self.decay_rate

    def __repr__(self) -> str:
        return f"<Mode at {self.frequency:g} Hz: decay rate {self.decay_rate:.3g}/s>"


class Modes(Sequence[Mode]):
    """The modes of a problem by rising frequency, as a sequence. `modes` makes it.

    Attributes:
        frequencies: (N,) complex, in Hz. A repeated mode is listed as often as it repeats. With the time
            factor exp(-i omega t), the imaginary part of one that decays is negative.
    """

    def __init__(self, members: Sequence[Mode]) -> None:
        self._members = tuple(members)
        self.frequencies = np.array(
            [(own.frequency or 0) - 0.5j * own.decay_rate / np.pi for own in members], complex
        )
        self.frequencies.flags.writeable = False

    def __len__(self) -> int:
        return len(self._members)

    @overload
    def __getitem__(self, index: int) -> Mode: ...

    @overload
    def __getitem__(self, index: slice) -> Modes: ...

    def __getitem__(self, index: int | slice) -> Mode | Modes:
        return Modes(self._members[index]) if isinstance(index, slice) else self._members[index]

    def _described(self) -> str:
        reals = self.frequencies.real
        return counted(len(self), "mode") + (
            f" from {reals[0]:.5g} to {reals[-1]:.5g} Hz" if len(self) else ""
        )

    def __repr__(self) -> str:
        return f"<{self._described()}>"

    def _repr_html_(self) -> str:
        rows = {
            f"{n + 1}": f"{own.frequency:.5g} Hz, Q {own.quality:.3g}" for n, own in enumerate(self._members)
        }
        return html_summary(self._described(), rows, {})


class _FreeProblem(UnitDrives):
    """A problem without its sources and drives. Its modes need not share its symmetry."""

    def equations(self, frequency: float) -> Equations:
        return Equations(at_frequency(self.problem, frequency), self.excitation, symmetric=False)


def _free(problem: Helmholtz) -> _FreeProblem:
    excitation = Excitation([()], factors=np.zeros((1, 1, 1)), is_free=True)
    return _FreeProblem(replace(problem, incident=None), excitation, [(0, None)], 1)


def _greatest_decay(planned: list[Equations]) -> float:
    """The imaginary part of the wavenumber down to which modes are sought, in 1/m."""
    surface = planned[-1].surface
    space = surface.field_space
    losses = max(k.imag for own in planned for k in (own.k, *(body.k for body in own.inclusions)))
    depth = _DEPTH_IN_THE_OPEN
    if surface.sign < 0:
        depth = _DEPTH_WITHOUT_LOSSES + _DEPTH_MARGIN * max(map(wall_decay, planned)) * space.extent
    return min(
        depth / space.extent + _DEPTH_MARGIN * losses, _GREATEST_DEPTH / space.extent + planned[-1].k.imag
    )


def _operator_from(
    free: _FreeProblem, low: float, high: float, accuracy: float
) -> tuple[BandOperator, float]:
    """The operator of the widest band from `low` toward `high` that one serves, and the decay it covers."""
    first = free.equations(low)
    wavenumber = max(abs(k) for k in (first.k, *(body.k for body in first.inclusions)))
    radians = wavenumber / low * (high - low) * first.surface.field_space.extent
    high = low + (high - low) / np.ceil(radians / _WIDEST_BAND)
    if first.has_closed_air and not free.equations(high).has_closed_air:
        closed = [f for f in np.geomspace(low, high, 24).tolist() if free.equations(f).has_closed_air]
        high = closed[-1] if closed[-1] > 1.2 * low else high
    while True:
        planned = planned_equations(free, [low, high])
        decay = _greatest_decay(planned)
        options = Options(tol=min(10 * accuracy, 1e-2))
        operator = BandOperator(
            planned, first_accuracy(planned[-1], options, True), options, decay, _WALL_ERROR
        )
        if operator.stored_bytes < available_memory() / 2 or high < 1.1 * low:
            cure = f"use a lower band, a larger {argument('accuracy')} or a higher {argument('memory_gb')}"
            require_memory(
                1.3 * operator.stored_bytes, f"Finding modes on {operator.weighting.size:,} unknowns", cure
            )
            return operator, decay
        high = (low + high) / 2


class _Found(NamedTuple):
    """A true mode on one discretisation. Its unknowns are normalised."""

    pair: Eigenpair
    equations: Equations
    indicator: Indicator
    neurons: int
    patches: np.ndarray


def _normalised(pair: Eigenpair, equations: Equations, peak: complex) -> tuple[Eigenpair, float]:
    """The mode with a largest pressure of 1, turned to be as real as can be; and the size that it had."""
    pressures = np.append(equations.field.change(pair.unknowns), peak)
    turn = np.exp(-0.5j * np.angle((pressures**2).sum()))
    largest = pressures[abs(pressures).argmax()] * turn
    size = abs(largest)
    return pair._replace(unknowns=pair.unknowns * turn * np.copysign(1 / size, largest.real)), size


def _modes_on(
    problem: Helmholtz,
    discretisation: Discretisation,
    band: tuple[float, float],
    accuracy: float,
    progress: Progress,
) -> Iterator[_Found]:
    free = _free(replace(problem, mesh=discretisation.mesh))
    low, high = band
    if not free.equations(high).unknowns.size:
        return
    while True:
        operator, decay = _operator_from(free, low, high, accuracy)
        progress.stage(f"assembling {operator.assemblies} operators on {operator.weighting.size:,} unknowns")
        operator.assemble()
        gauges = Gauges(operator.highest)
        end = operator.highest_frequency
        is_last = bool(np.isclose(end, high))
        search = Search(operator, free.equations, decay * end / operator.highest.k.real, accuracy / 10)
        for pairs, low in search.windows(low, end, is_last):  # noqa: B020 (The next band starts at the last cut.)
            progress.stage(f"searched up to {low:.4g} Hz")
            for pair in pairs:
                equations = free.equations(pair.frequency.real)
                field = field_of_mode(equations, pair.frequency, pair.unknowns)
                if -pair.frequency.imag > pair.frequency.real / (2 * LEAST_QUALITY) or gauges.is_spurious(
                    field
                ):
                    continue
                peak, reaction = gauges.peak_and_reaction(field)
                pair, size = _normalised(pair, equations, peak)
                indicator = indicate(discretisation, equations, pair.unknowns[:, None], reaction / size**2)
                indicator = replace(indicator, singular=_EDGE_FACTOR * indicator.singular)
                yield _Found(
                    pair, equations, indicator, operator.neurons.dimension, operator.neurons.labels()
                )
        if is_last:
            return
        del operator, search


def _mode_of(found: _Found, discretisation: Discretisation, accuracy: float | None, seconds: float) -> Mode:
    pair, equations, indicator, neurons, patches = found
    estimates = np.array([pair.residual])
    result = Result(
        values=pair.unknowns[:, None],
        estimates=estimates,
        sizes=np.ones((len(equations.unknowns.counts), 1)),
        operator_errors=0 * estimates,
        uncertainty=pair.residual,
        error_samples=None,
        history=[(neurons, pair.residual)],
        patches=patches,
    )
    error = float(np.linalg.norm([indicator.error, indicator.doubt, pair.error]))
    solution = solution_of(Solved(equations, result), 0, Options(), seconds, discretisation, error)
    # No passive body lets a mode grow, so a positive imaginary part is the mesh's error.
    frequency = complex(pair.frequency.real, min(pair.frequency.imag, 0.0))
    record = record_of(solution)
    record = replace(
        record,
        representation=at_complex_frequency(record.representation, frequency),
        error_samples=tuple(at_complex_frequency(own, frequency) for own in record.error_samples or ()),
    )
    attributes: dict[str, Any] = {entry.name: getattr(solution, entry.name) for entry in fields(solution)}
    attributes |= {"_record": record, "converged": error <= (accuracy or np.inf)}
    return Mode(**attributes, decay_rate=abs(2 * np.pi * frequency.imag))


def _checked_band(problem: Any, band: Any) -> tuple[float, float]:
    if not isinstance(problem, Helmholtz):
        raise BnmError(f"The problem is a {type(problem).__name__}; modes need a Helmholtz problem.")
    try:
        low, high = band
    except (TypeError, ValueError):
        raise BnmError(
            f"band is {band!r}; give its lowest and highest frequency in Hz, as (20, 200)."
        ) from None
    low = positive_number(low, "The band's lowest frequency", or_zero=True)
    high = positive_number(high, "The band's highest frequency")
    surface = surface_of(problem)
    check_order(problem)
    check_recess(problem, surface)
    low = max(low, _LOWEST * medium_at(problem, high).sound_speed / (2 * np.pi * surface.field_space.extent))
    if high < 1.001 * low:
        raise BnmError(f"The band {band!r} is empty or too narrow; let it end above {1.001 * low:g} Hz.")
    return low, high


def modes(
    problem: Helmholtz,
    band: tuple[float, float],
    *,
    accuracy: float | None = DEFAULT_ACCURACY,
    progress: bool = False,
) -> Modes:
    """The resonances of a room, a cavity or an open resonator: their complex frequencies and their shapes.

    Args:
        problem: Its frequency and its sources are not used, and its driven walls stand still. With
            `symmetry`, the modes are those of the whole mirrored body, the odd ones too.
        band: The lowest and the highest frequency, in Hz. The uniform pressure at 0 Hz is not listed. Nor is
            a mode with a Q under 2, or one that loses over 26 dB (in a lined room, up to 60 dB) while sound
            crosses the body.
        accuracy: The relative error allowed in each complex frequency, against the true body. The mesh is
            refined to meet it. None takes the mesh as given.
        progress: Whether to report on standard error.

    Returns:
        The modes, by rising frequency. Each has the methods of a `Solution`.
    """
    low, high = _checked_band(problem, band)
    if accuracy is not None and positive_number(accuracy, "accuracy") >= 1:
        raise BnmError(
            f"{argument('accuracy')} is {accuracy!r}; give a relative error below 1, such as 1e-3."
        )
    started = time.perf_counter()
    if accuracy is None:
        check_resolution(at_frequency(problem, high))
        discretisation = as_given(problem)
    else:
        discretisation = _first_discretisation(problem, high)

    with Progress(progress) as shown, collected_warnings() as messages:
        for level in range(1, _MOST_LEVELS + 1):
            found = list(_modes_on(problem, discretisation, (low, high), accuracy or DEFAULT_ACCURACY, shown))
            if accuracy is None or not found or level == _MOST_LEVELS:
                break
            worst = worst_of([own.indicator for own in found])
            if worst.error <= constants.ACCURACY_SHARE * accuracy:
                break
            discretisation = improved(discretisation, worst, constants.REFINEMENT_GOAL * accuracy)
    seconds = (time.perf_counter() - started) / max(len(found), 1)
    found.sort(key=lambda own: own.pair.frequency.real)
    result = Modes([_mode_of(own, discretisation, accuracy, seconds) for own in found])
    for message in {without_numbers(message): message for message in messages}.values():
        warn(message)
    _warn_of_faults(problem, result, accuracy)
    return result


def _first_discretisation(problem: Helmholtz, high: float) -> Discretisation:
    """One that has every mode up to `high`, if not yet at the right frequency. Flat cells seldom suffice."""
    given = as_given(problem)
    is_small = len(given.parents) < 1000
    start = given.raised() if given.order == 1 and is_small else given
    medium = medium_at(problem, high)
    slower = replace(at_frequency(problem, high), sound_speed=medium.sound_speed / _FINER_START)
    return first_discretisation(slower, start)


def _warn_of_faults(problem: Helmholtz, found: Modes, accuracy: float | None) -> None:
    if not found and problem.side == "exterior":
        inside = argument("side", '"interior"')
        warn(f"There is no mode in this band outside the mesh; for those of a room, give {inside}.")
    if missed := [own for own in found if not own.converged]:
        error = max(own.mesh_error or 0.0 for own in missed)
        warn(
            f"The frequencies of {counted(len(missed), 'mode')} may be {error:.2%} off, above the "
            f"{argument('accuracy')} of {accuracy:g}; load the CAD model or a finer mesh, or give "
            f"{argument('smooth', 'False')} if the facets are the true shape."
        )
