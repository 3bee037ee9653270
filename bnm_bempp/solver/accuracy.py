"""Solve on better and better discretisations, until the answer is right against the physics.

The estimate is hierarchical. Two solutions in a row differ by d at the listeners. If the second has the share
q of the first one's error, its own error is at most d q / (1 - q), by the triangle inequality. The indicator
gives q, and says where to refine. Where the indicator is far within the accuracy, the mesh plainly suffices,
and no second solve is needed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import hypot, inf
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import point_rows
from .._base.errors import BnmError, argument, collected_warnings, warn
from .._base.resources import MemoryLimitError
from ..formulation.boundary_data import Excitation
from ..formulation.checks import check_resolution
from ..formulation.incident import carried_along
from ..formulation.traces import representation_of
from ..formulation.wetting import surface_of
from ..mesh.discretisation import Discretisation, lifted
from ..mesh.geometry.measures import bounds, side_lengths
from ..neurons import constants
from ..physics.problems import Problem
from .cases import Solved, solve_cases
from .estimates.indicator import Indicator, indicate
from .estimates.listeners import Listeners, Reading, distance, noise_of, relief_in
from .estimates.refinement import as_given, can_be_raised, first_discretisation, improved, split_locally
from .field_error import error_samples
from .options import Options
from .power.pattern import spurious_share
from .progress import Progress
from .tolerance import check_converged, field_accuracy

ExcitationOn = Callable[[Discretisation], Excitation]  # The cases, with their data on its mesh.
Read = Callable[[Solved], list[Reading]]  # The values of a solve whose accuracy counts.


class Coarser(NamedTuple):
    """What the next level needs of a `Level`. The rest would take as much memory as its operator did."""

    readings: list[Reading]
    indicator: Indicator
    difference: float
    amplification: float


@dataclass(frozen=True, eq=False)
class Level:
    """A solve on one discretisation, with the estimate of that discretisation's error.

    Attributes:
        readings: The values that were measured. There are none for a solve as meshed.
        error: The relative error that the discretisation causes in them, as far as refinement reduces it.
        is_measured: Whether that comes from the difference to another level, or else from the indicator.
        difference: That difference.
    """

    discretisation: Discretisation
    solved: Solved
    indicator: Indicator
    readings: list[Reading]
    error: float
    is_measured: bool = False
    difference: float = inf

    @property
    def mesh_error(self) -> float:
        """With the doubt about the true shape."""
        return hypot(self.error, self.indicator.doubt)

    @property
    def as_coarser(self) -> Coarser:
        return Coarser(self.readings, self.indicator, self.difference, self.solved.result.amplification)

    def suffices(self, accuracy: float) -> bool:
        """Whether the discretisation is within its share of `accuracy`."""
        share = constants.ACCURACY_SHARE if self.is_measured else constants.INDICATED_SHARE
        # A doubt about the shape leaves less room, unless it is so large that nothing would be enough.
        room = accuracy**2 - self.indicator.doubt**2 - self.solved.result.estimates.max() ** 2
        is_hopeless = room < (constants.REFINEMENT_GOAL * accuracy) ** 2
        return self.error <= share * accuracy and (self.error**2 <= room or is_hopeless)

    def is_superseded(self, accuracy: float) -> bool:
        """Whether a finer level must follow, whose estimate the solver's error here would not disturb."""
        is_coarse = self.error > constants.ACCURACY_SHARE * accuracy
        is_solved = self.solved.result.estimates.max() < constants.UNRELATED
        return is_coarse and is_solved and noise_of(self.readings) < self.error / 10

    def noise_over(self, accuracy: float) -> float:
        """The solver's error in the readings, over its share of `accuracy`."""
        return noise_of(self.readings) / (constants.ACCURACY_SHARE * accuracy)


def is_converged(error_estimate: float, mesh_error: float, options: Options) -> bool:
    """Whether a result with these errors meets the tolerance and the accuracy."""
    return error_estimate <= options.tol and hypot(error_estimate, mesh_error) <= (options.accuracy or inf)


def warn_of_doubt(error_estimate: float, mesh_error: float, options: Options) -> None:
    """Say why a result whose discretisation suffices has missed the accuracy all the same."""
    if error_estimate <= options.tol and not is_converged(error_estimate, mesh_error, options):
        warn(
            f"The mesh does not show its shape closely enough: the field may be {mesh_error:.1%} off, above "
            f"the {argument('accuracy')} of {options.accuracy:g}. Load the CAD model or a finer mesh, remesh "
            f"to a smaller {argument('size')}, or give {argument('smooth', 'False')} if the facets are the "
            "true shape."
        )


def named_points(problem: Problem, options: Options) -> np.ndarray | None:
    """`options.points`, of which those on the mesh's facets are moved onto the shape that will be solved."""
    if options.points is None:
        return None
    mesh = problem.mesh
    points = point_rows(options.points, mesh.dim)
    low, high = bounds(mesh.points)
    margin = side_lengths(mesh.points, mesh.cells).max()
    if options.accuracy is None or not ((points > low - margin) & (points < high + margin)).all(axis=1).any():
        return points
    curved = as_given(problem).raised()
    return lifted(points, curved.mesh, curved.bulges, surface_of(problem).signs)


def reader(named: ArrayLike | None = None) -> Read:
    """Read every case at listeners round the boundary and at the `named` points.

    The first solve that is read places the listeners, and all later ones are read at the same places.
    """
    listeners = None

    def read(solved: Solved) -> list[Reading]:
        nonlocal listeners
        equations, result = solved
        listeners = listeners or Listeners.around(equations, () if named is None else named)
        readings = []
        for case in range(len(equations.cases)):
            accuracy = field_accuracy(result.estimates[case] or 1)
            field = representation_of(equations, result.values[:, case], case, accuracy)
            readings += listeners.read(field, error_samples(equations, result, case, field))
        return readings

    return read


def estimate_level(
    discretisation: Discretisation, solved: Solved, readings: list[Reading], coarser: Coarser | None = None
) -> Level:
    """Estimate the error of a solve, from its difference to a `coarser` one or else from its indicator."""
    indicator = indicate(discretisation, solved.equations, solved.result.values).scaled(relief_in(readings))
    if coarser is not None and (difference := distance(readings, coarser.readings)) < constants.UNRELATED:
        foretold = np.clip(indicator.share_of(coarser.indicator), *constants.FORETOLD_ERROR_LEFT)
        # After two steps, the ratio of their differences shows the rate of convergence too.
        seen = min(difference / (coarser.difference or inf), constants.MOST_ERROR_LEFT)
        left = float(max(foretold, seen))
        error = difference * left / (1 - left)
        return Level(discretisation, solved, indicator, readings, error, True, difference)
    # The indicator does not see how much of a loud place's error reaches a quiet one.
    contrast = max((reading.contrast for reading in readings), default=1.0)
    error = indicator.error * max(1, contrast / constants.EVEN_CONTRAST)
    return Level(discretisation, solved, indicator, readings, error)


@dataclass(frozen=True)
class _Ladder:
    """What stays the same while a problem is solved on one discretisation after another."""

    problem: Problem
    excitation_on: ExcitationOn
    progress: Progress
    read: Read

    def solve(
        self, discretisation: Discretisation, options: Options, coarser: Coarser | None = None
    ) -> Level:
        """Solve one level, until the solver's error in the readings is within the accuracy.

        A level that does not suffice is spared that if it is the first, or if its own error is far larger.
        """
        level = None

        def excess(solved: Solved) -> float | None:
            nonlocal level
            level = estimate_level(discretisation, solved, self.read(solved), coarser)
            if options.accuracy is None:
                return 0.0
            if level.is_superseded(options.accuracy):
                return None
            if coarser is None and not level.suffices(options.accuracy):
                return 0.0
            return level.noise_over(options.accuracy)

        problem = replace(self.problem, mesh=discretisation.mesh)
        excitation = carried_along(self.excitation_on(discretisation), discretisation)
        amplification = inf if coarser is None else coarser.amplification
        solved = solve_cases(problem, excitation, options, self.progress, excess, amplification)
        assert level is not None
        return replace(level, solved=solved)


def solve_to_accuracy(
    problem: Problem,
    excitation_on: ExcitationOn,
    options: Options,
    progress: Progress,
    read: Read | None = None,
    start: Discretisation | None = None,
) -> Level:
    """Solve the cases of `problem` within `options.accuracy`, or as meshed if that is None; or refuse.

    `read` gives the values that count, by default the field at listeners. Refinement begins from `start`.
    """
    options = replace(options, points=named_points(problem, options))
    ladder = _Ladder(problem, excitation_on, progress, read or reader(options.points))
    if options.accuracy is None:
        level = _solve_as_meshed(ladder, options)
    else:
        level = _refine(ladder, first_discretisation(problem, start), options)
    check_converged(level.solved.result, options)
    return level


def _refine(ladder: _Ladder, discretisation: Discretisation, options: Options) -> Level:
    """Solve, estimate and refine, until a level suffices. Only that level's warnings are issued."""
    accuracy = options.accuracy
    assert accuracy is not None
    tol = min(options.tol, constants.ACCURACY_SHARE * accuracy)
    coarser = None
    errors: list[float] = []
    while True:
        try:
            with collected_warnings() as warnings:
                level = ladder.solve(discretisation, replace(options, tol=tol), coarser)
        except BnmError as error:
            raise _refusal_of_finer_mesh(error, discretisation, accuracy, errors) from None
        if level.suffices(accuracy) and can_be_raised(discretisation) and _hides_multipoles(level, accuracy):
            coarser = level.as_coarser
            discretisation = discretisation.raised()
            tol = max(tol / 10, constants.FINEST_ACCURACY)  # The solver's error hides a dipole too.
            continue
        if level.suffices(accuracy) and (level.is_measured or not options.mesh_error):
            _require_digits(level, options)
            for message in warnings:
                warn(message)
            warn_of_doubt(level.solved.result.estimates.max(), level.mesh_error, options)
            return level
        errors.append(level.error)
        if _has_stalled(errors[1:]):  # The first error is only indicated, and may be far too low.
            cause = "further refinement gains little, as at a resonance without losses"
            raise _unmet(accuracy, errors, cause, "Add the losses that the real body has")

        # Quiet places need a tighter solve. The estimate of a solve is about half of its tolerance. The next
        # level gets a margin of two, since assembling it again would cost far more.
        reached = 2 * float(level.solved.result.estimates.max())
        if (excess := 2 * level.noise_over(accuracy)) > 1:
            tol = max(min(tol, reached / excess), constants.FINEST_ACCURACY)
        goal = level.indicator.error * constants.REFINEMENT_GOAL * accuracy / (level.error or 1)
        may_split = len(errors) == 1 and not options.mesh_error
        if may_split and (split := split_locally(discretisation, level.indicator, goal)):
            discretisation = split
        else:
            coarser = level.as_coarser
            discretisation = improved(discretisation, level.indicator, goal)
        del level


def _hides_multipoles(level: Level, accuracy: float) -> bool:
    """Whether a small source's far field depends on a monopole or a dipole that is under its own error."""
    equations, result = level.solved
    if len(equations.cases) > 1 or any(equations.cases) or not equations.unknowns.size:
        return False
    field = representation_of(equations, result.values[:, 0], 0, field_accuracy(result.estimates[0] or 1))
    return spurious_share(field, error_samples(equations, result, 0, field)) > accuracy


def _require_digits(level: Level, options: Options) -> None:
    """Refuse a level whose solver met `tol`, and could not go on to what the quietest places need."""
    assert options.accuracy is not None
    if level.solved.result.estimates.max() <= options.tol and level.noise_over(options.accuracy) > 1:
        cause = "rounding hides the quietest places"
        raise _unmet(options.accuracy, [noise_of(level.readings)], cause, "Read only the louder ones")


def _has_stalled(errors: Sequence[float]) -> bool:
    """Whether the last few steps have failed to halve the error."""
    steps = constants.REFINEMENT_PATIENCE
    return len(errors) > steps and min(errors[-steps:]) > min(errors[:-steps]) / 2


def _unmet(accuracy: float, errors: Sequence[float], cause: str, cure: str) -> BnmError:
    """The refusal of an `accuracy`, with the one that the best level so far would meet."""
    possible = 1.1 * min(errors) / constants.INDICATED_SHARE
    instead = f"{argument('accuracy', f'{possible:.2g}')}, which is met, or " if possible < 1 else ""
    return BnmError(
        f"The {argument('accuracy')} of {accuracy:g} cannot be met: the error is still "
        f"{min(errors):.2g}, and {cause}. {cure}, or give {instead}{argument('accuracy', 'None')} for the "
        "mesh as it is."
    )


def _refusal_of_finer_mesh(
    error: BnmError, discretisation: Discretisation, accuracy: float, errors: Sequence[float]
) -> BnmError:
    """The refusal to give if solving `discretisation` raised `error`, after levels that had `errors`."""
    if discretisation.is_given or not errors:
        return error
    if errors[-1] <= constants.INDICATED_SHARE * accuracy:
        return BnmError(
            f"{argument('mesh_error', 'True')} needs a solve on a finer mesh, which is refused: "
            f"{error.message.marked} Without it, the {argument('accuracy')} is met."
        )
    if isinstance(error, MemoryLimitError):
        cause = f"{len(discretisation.mesh.points):,} points would not fit in memory"
        return _unmet(accuracy, errors, cause, f"Use symmetry or a higher {argument('memory_gb')}")
    cause = f"a finer mesh on the true shape is refused ({error.message.marked.rstrip('.')})"
    return _unmet(accuracy, errors, cause, f"Load the mesh with {argument('smooth', 'False')}")


def _solve_as_meshed(ladder: _Ladder, options: Options) -> Level:
    """Solve on the problem's own mesh. Its error is the indicator's, unless `options` have it measured."""
    problem = ladder.problem
    check_resolution(problem)
    given = as_given(problem)
    if not options.mesh_error:
        solved = solve_cases(problem, ladder.excitation_on(given), options, ladder.progress)
        return estimate_level(given, solved, [])
    level = ladder.solve(given, options)
    finer = improved(given, level.indicator, constants.REFINEMENT_GOAL * level.indicator.error)
    # Both solves must be well within the difference between them, which the indicator foretells.
    tol = max(min(level.error / 10, options.tol), constants.FINEST_ACCURACY)
    tight = Options(tol=tol, seed=options.seed, accuracy=None)
    with collected_warnings():
        coarse = level if level.solved.result.estimates.max() <= tol else ladder.solve(given, tight)
        fine = ladder.solve(finer, tight, coarse.as_coarser)
    difference = distance(fine.readings, coarse.readings)
    return replace(level, error=difference + fine.error, is_measured=True)
