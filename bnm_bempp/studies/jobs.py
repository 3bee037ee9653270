"""What a sweep does at one frequency: solve it to the accuracy, or sample it on a chosen discretisation."""

import hashlib
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import hypot
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import BnmError, Message, argument, collected_warnings
from ..formulation.boundary_data import Excitation
from ..formulation.equations import Equations
from ..formulation.incident import carried_along
from ..mesh.discretisation import Discretisation
from ..physics.conditions import makes_sound
from ..physics.problems import Helmholtz, at_frequency, conditions_of, frequency_of, sources_of
from ..solver.accuracy import Level, Read, is_converged, reader, solve_to_accuracy
from ..solver.cases import checked_equations, warn_if_unsymmetric
from ..solver.estimates.refinement import as_given
from ..solver.linear_system import WarmStart
from ..solver.options import Options
from ..solver.progress import Progress
from ..solver.samples import take_sample
from ..solver.solution import Solution
from ..solver.solve import error_at_points, solution_of
from ..storage.archive import Archive
from .drives import Bases, UnitDrives, drive_bases, unit_drives
from .ear_fields import EarFields


class Task:
    """What is wanted at each frequency. Its results have `converged` and `interpolated`."""

    reads_points = False  # Whether its result is the field at points, each of which matters however quiet.

    def excitation(self, problem: Helmholtz, discretisation: Discretisation) -> Excitation:
        """The right-hand sides, for any frequency. `problem` is on the mesh of `discretisation`."""
        raise NotImplementedError

    def reader(self, options: Options) -> Read:
        """What reads the values whose accuracy counts, at one frequency. By default they are at listeners."""
        return reader(options.points)

    def result(self, level: Level, options: Options, seconds: float) -> Any:
        """The result, given the solutions for those right-hand sides."""
        raise NotImplementedError

    def simplified(self, problem: Helmholtz, options: Options) -> Helmholtz:
        """The problem on a cheaper mesh, if the task has shown that to suffice at every frequency."""
        return problem

    def has_few_cases(self, problem: Helmholtz) -> bool:
        """Whether all right-hand sides can be solved at once, as interpolation needs."""
        return True

    def level(
        self, problem: Helmholtz, options: Options, progress: Progress, start: Discretisation | None
    ) -> Level:
        """Solve the right-hand sides to the accuracy, refining from `start`."""

        def excitation_on(discretisation: Discretisation) -> Excitation:
            return self.excitation(replace(problem, mesh=discretisation.mesh), discretisation)

        return solve_to_accuracy(problem, excitation_on, options, progress, self.reader(options), start)

    def solve(
        self, problem: Helmholtz, options: Options, progress: Progress, start: Discretisation | None = None
    ) -> tuple[Any, Level]:
        """The result at the problem's frequency, and the level that met the accuracy."""
        started = time.perf_counter()
        level = self.level(problem, options, progress, start)
        return self.result(level, options, time.perf_counter() - started), level


class Fields(Task):
    """The task whose result is the whole `Solution`."""

    def excitation(self, problem: Helmholtz, discretisation: Discretisation) -> Excitation:
        return Excitation([sources_of(problem)])

    def result(self, level: Level, options: Options, seconds: float) -> Solution:
        solved = level.solved
        warn_if_unsymmetric(solved.equations)
        solution = solution_of(solved, 0, options, seconds, level.discretisation, level.mesh_error)
        # A sample was not solved for the points, so its error there is not yet known.
        points = None if solved.result.point_error else options.points
        if points is not None and error_at_points(solution, points) > options.tol:
            return replace(solution, converged=False)
        return solution


@dataclass(frozen=True, eq=False)
class Response:
    """The result of a task that keeps only a few numbers, as backscatter and HRTFs do.

    `values` are complex, of the shape (sources, receivers). The errors are the worst source's. Files of
    earlier releases have no `mesh_error`.
    """

    frequency: float
    values: np.ndarray
    error_estimate: float
    converged: bool
    neurons: int
    interpolated: bool = False
    mesh_error: float | None = None
    fields: tuple[EarFields, ...] = ()  # Of an HRTF: those of each mesh, from which other positions are read.

    @property
    def total_error(self) -> float:
        return hypot(self.error_estimate, self.mesh_error or 0.0)


def response_of(level: Level, values: np.ndarray, options: Options) -> Response:
    equations, result = level.solved
    estimate = float(result.estimates.max())
    converged = is_converged(estimate, level.mesh_error, options)
    frequency = frequency_of(equations.problem) or 0.0
    return Response(frequency, values, estimate, converged, result.neurons, mesh_error=level.mesh_error)


def check_passive_body(problem: Any, options: Options, job: str) -> None:
    """Refuse a problem to which the `job` of this name cannot bring its own sources."""
    if not isinstance(problem, Helmholtz) or problem.side != "exterior":
        raise BnmError(f"{job} needs sound outside a body; give an exterior Helmholtz problem.")
    for condition in conditions_of(problem)[0]:
        if makes_sound(condition):
            loud = type(next(filter(makes_sound, condition.sides()))).__name__
            raise BnmError(
                f"{job} needs a body that makes no sound of its own; replace its {argument(loud)} with "
                f"{argument('Rigid')}, {argument('Soft')} or {argument('Impedance')}."
            )
    if options.mesh_error or options.points is not None:
        name = "mesh_error" if options.mesh_error else "points"
        raise BnmError(f"{job} does not take {argument(name)}; use it in `solve`, with one source.")


@dataclass(frozen=True, eq=False)
class Refinement:
    """A `Discretisation` without the user's mesh: the plain arrays that go to workers and into files."""

    corners: np.ndarray
    parents: np.ndarray
    barycentric: np.ndarray
    order: int

    @classmethod
    def of(cls, discretisation: Discretisation) -> "Refinement":
        own = discretisation
        return cls(own.corners, own.parents, own.barycentric, own.order)

    def on(self, problem: Helmholtz) -> Discretisation:
        """The discretisation of the problem's mesh."""
        return replace(
            as_given(problem),
            corners=self.corners,
            parents=self.parents,
            barycentric=self.barycentric,
            order=self.order,
        )

    @cached_property
    def key(self) -> str:
        """A digest, which equal refinements share."""
        arrays = self.corners.astype("<i8"), self.barycentric.astype("<f4"), np.array(self.order, "<i8")
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:32]

    @property
    def size(self) -> int:
        """In proportion to the number of unknowns."""
        return len(self.parents) * self.order ** (self.corners.shape[1] - 1)

    def arrays(self) -> dict[str, Any]:
        return {
            "refined_corners": self.corners,
            "refined_parents": self.parents,
            "refined_barycentric": self.barycentric,
            "refined_order": self.order,
        }

    @classmethod
    def read(cls, archive: Archive) -> "Refinement | None":
        """The inverse of `arrays`, or None if the archive lacks them."""
        if "refined_order" not in archive:
            return None
        corners = archive.array("refined_corners", "i", None, None)
        count, dim = corners.shape
        return cls(
            corners,
            archive.array("refined_parents", "i", count),
            archive.array("refined_barycentric", "f", count, dim, dim),
            archive.scalar("refined_order", "i"),
        )


class Choice(NamedTuple):
    """A discretisation that met the accuracy at one frequency, and how to judge it at others.

    Attributes:
        calibration: Its error there, over its indicator.
        contrast: The largest of the readings there.
        is_measured: Whether that error came from the difference of two solves.
    """

    refinement: Refinement
    calibration: float = 1.0
    contrast: float = 1.0
    is_measured: bool = False


class Choose(NamedTuple):
    """A request for the result and its `Choice`. Refinement begins from `start`, or from the user's mesh."""

    start: Refinement | None = None


class TakeSample(NamedTuple):
    """A request for a `Sample` on one discretisation, within `tol`."""

    refinement: Refinement
    tol: float
    warm_start: WarmStart
    bases: Bases


Request = Choose | TakeSample | None  # None asks for the result alone.


class Outcome(NamedTuple):
    """`result` is None after a failure, whose cause is the one message. Otherwise messages are warnings."""

    frequency: float
    result: Any
    messages: list[str]


def described(error: BaseException) -> Message:
    """The message of one of our errors, or the type and the message of any other."""
    if isinstance(error, BnmError):
        return error.message
    return Message(f"{type(error).__name__}: {error}".strip(": "))


def outcome_of(frequency: float, work: Callable[[], Any]) -> Outcome:
    try:
        with collected_warnings() as warnings:
            return Outcome(frequency, work(), warnings)
    except Exception as error:  # Whatever it is, the other frequencies go on.
        return Outcome(frequency, None, [described(error)])


class Discretised:
    """A task's problem and right-hand sides on one discretisation, for any frequency."""

    def __init__(self, problem: Helmholtz, task: Task, discretisation: Discretisation) -> None:
        self.discretisation = discretisation
        self.problem = replace(problem, mesh=discretisation.mesh)
        self._task = task

    @cached_property
    def _excitation(self) -> Excitation:
        return carried_along(self._task.excitation(self.problem, self.discretisation), self.discretisation)

    def bases(self, band: Sequence[float], tol: float) -> Bases:
        """Those of the drives that vary with both place and frequency."""
        return drive_bases(self.problem, self._excitation, band, tol)

    def drives(self, bases: Bases) -> UnitDrives:
        """The problem that samples solve."""
        return unit_drives(self.problem, self._excitation, bases)

    def equations(self, frequency: float) -> Equations:
        return checked_equations(at_frequency(self.problem, frequency), self._excitation)


@dataclass(frozen=True, eq=False)
class Job:
    """A task to be done at each frequency."""

    problem: Helmholtz
    task: Task
    options: Options
    # The last discretisation that was used, by its key. Its mesh holds the work that all frequencies share.
    _last: dict[str, Discretised] = field(default_factory=dict, init=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, (self.problem, self.task, self.options)

    def on(self, refinement: Refinement, known: Discretisation | None = None) -> Discretised:
        """The job on this refinement, whose discretisation may be `known` already."""
        if refinement.key not in self._last:
            self._last.clear()
            discretisation = known or refinement.on(self.problem)
            self._last[refinement.key] = Discretised(self.problem, self.task, discretisation)
        return self._last[refinement.key]

    def _choice_of(self, level: Level) -> Choice:
        refinement = Refinement.of(level.discretisation)
        self.on(refinement, level.discretisation)
        contrast = max((reading.contrast for reading in level.readings), default=1.0)
        calibration = level.error / level.indicator.error if level.indicator.error else 1.0
        return Choice(refinement, calibration, contrast, level.is_measured)

    def at(self, frequency: float, request: Request = None) -> Outcome:
        """Solve one frequency. In place of the result, the outcome holds what the `request` asks for."""

        def work() -> Any:
            if isinstance(request, TakeSample):
                equations = self.on(request.refinement).drives(request.bases).equations(frequency)
                return take_sample(equations, replace(self.options, tol=request.tol), request.warm_start)
            start = self.on(request.start).discretisation if request and request.start else None
            problem = at_frequency(self.problem, frequency)
            result, level = self.task.solve(problem, self.options, Progress(False), start)
            return result if request is None else (result, self._choice_of(level))

        return outcome_of(frequency, work)
