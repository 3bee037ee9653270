"""What a sweep does at one frequency: solve it, sample it for interpolation, or read a sample."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._base.errors import BnmError, Message, argument, collected_warnings
from .._base.resources import require_memory
from ..formulation.boundary_data import Excitation
from ..physics.conditions import makes_sound
from ..physics.problems import Helmholtz, at_frequency, conditions_of, frequency_of, sources_of
from ..solver.cases import Solved, checked_equations
from ..solver.estimates.mesh_check import check_mesh
from ..solver.estimates.mesh_indicator import Indication
from ..solver.linear_system import WarmStart, bytes_of_cases
from ..solver.options import Options
from ..solver.progress import Progress
from ..solver.samples import Sample, solved_from, take_sample
from ..solver.solution import Solution
from ..solver.solve import error_at_points, solution_of, solve_with, warn_if_unsymmetric
from ..solver.tolerance import check_converged
from .band_model import UnitDrives, unit_drives


class Task(Protocol):
    """What is wanted at each frequency. Its results have `converged` and `interpolated`."""

    @property
    def reads_points(self) -> bool:
        """Whether its result is the field at points, each of which matters however quiet it is."""

    def __call__(self, problem: Helmholtz, options: Options, progress: Progress) -> Any:
        """Solve the problem, and return the result."""

    def excitation(self, problem: Helmholtz) -> Excitation | None:
        """The right-hand sides of that solve, or None if they are too many to interpolate."""

    def result(self, solved: Solved, options: Options, seconds: float) -> Any:
        """The result, given the solutions for those right-hand sides."""


class Fields:
    """The task whose result is the whole `Solution`."""

    reads_points = False

    def __call__(self, problem: Helmholtz, options: Options, progress: Progress) -> Solution:
        return solve_with(problem, options, progress)

    def excitation(self, problem: Helmholtz) -> Excitation:
        return Excitation([sources_of(problem)])

    def result(self, solved: Solved, options: Options, seconds: float) -> Solution:
        warn_if_unsymmetric(solved.equations)
        solution = solution_of(solved, 0, options, seconds)
        if options.points is not None and error_at_points(solution, options.points) > options.tol:
            return replace(solution, converged=False)
        return solution


@dataclass(frozen=True, eq=False)
class Response:
    """The result of a task that keeps only a few numbers, as backscatter and HRTFs do.

    `values` are complex, of the shape (sources, receivers). The error estimate is the worst source's.
    """

    frequency: float
    values: np.ndarray
    error_estimate: float
    converged: bool
    neurons: int
    interpolated: bool = False


def response_of(solved: Solved, values: np.ndarray, options: Options) -> Response:
    estimate = float(solved.result.estimates.max())
    frequency = frequency_of(solved.equations.problem) or 0.0
    return Response(frequency, values, estimate, estimate <= options.tol, solved.result.neurons)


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
    for name in ("mesh_error", "accuracy", "points"):
        if getattr(options, name) is not None and getattr(options, name) is not False:
            raise BnmError(f"{job} does not take {argument(name)}; use it in `solve`, with one source.")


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


def _outcome(frequency: float, work: Callable[[], Any]) -> Outcome:
    try:
        with collected_warnings() as warnings:
            return Outcome(frequency, work(), warnings)
    except Exception as error:  # Whatever it is, the other frequencies go on.
        return Outcome(frequency, None, [described(error)])


@dataclass(frozen=True, eq=False)
class Job:
    """A task to be done at each frequency, on one mesh."""

    problem: Helmholtz
    task: Task
    options: Options

    @cached_property
    def _excitation(self) -> Excitation | None:
        return self.task.excitation(self.problem)

    @cached_property
    def drives(self) -> UnitDrives | None:
        """The problem that its samples solve, or None if it cannot be interpolated."""
        return None if self._excitation is None else unit_drives(self.problem, self._excitation)

    def at(self, frequency: float, warm_start: WarmStart | None = None) -> Outcome:
        """Solve one frequency. With a `warm_start`, the outcome holds a sample in place of the result."""

        def work() -> Any:
            if warm_start is None or self.drives is None:
                return self.task(at_frequency(self.problem, frequency), self.options, Progress(False))
            problem = at_frequency(self.drives.problem, frequency)
            return take_sample(checked_equations(problem, self.drives.excitation), self.options, warm_start)

        return _outcome(frequency, work)

    def from_sample(
        self,
        frequency: float,
        make_sample: Callable[[], Sample],
        interpolated: bool,
        is_final: bool,
        indication: Indication | None,
    ) -> tuple[Outcome, Indication | None]:
        """The result for a sample's solutions, and the `indication` of the mesh's error, if none is given.

        A sample that misses the tolerance is reported only if it `is_final`. Otherwise the caller solves.
        """

        def work() -> Any:
            nonlocal indication
            started = time.perf_counter()
            assert self._excitation is not None
            equations = checked_equations(at_frequency(self.problem, frequency), self._excitation)
            require_memory(
                bytes_of_cases(equations.surface.field_space.size, len(equations.cases)),
                "One more frequency",
                f"give {argument('out')}, so that results are kept in a folder, or a higher memory limit",
            )
            sample = make_sample()
            solved = solved_from(equations, sample)
            if is_final:
                check_converged(solved.result, self.options)
            indication = check_mesh(equations, solved.result, self.options, indication)
            seconds = time.perf_counter() - started
            if not interpolated:
                seconds += sample.seconds
            return replace(self.task.result(solved, self.options, seconds), interpolated=interpolated)

        return _outcome(frequency, work), indication
