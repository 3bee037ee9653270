"""Solve a problem on one mesh for several cases. A case is a set of sources, and one right-hand side."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.arguments import point_rows
from .._base.errors import argument, warn
from .._base.resources import memory_set_aside
from ..formulation.assembly import assemble
from ..formulation.boundary_data import Excitation
from ..formulation.checks import check_order, check_recess, shares_symmetry
from ..formulation.equations import Equations
from ..formulation.traces import Traces, traces_of
from ..formulation.wetting import surface_of
from ..neurons import constants
from ..neurons.least_squares import Collocation
from ..neurons.solver import Solver
from ..neurons.system import Result, RightHandSide
from ..operators.assembly import SINGLE_ACCURACY
from ..physics.problems import Problem
from .estimates.indicator import stand_in_cases
from .field_error import error_samples, errors_at, relative_error
from .linear_system import (
    WarmStart,
    bytes_of_cases,
    expected_amplification,
    magnified_share,
    planned_columns,
    right_hand_side,
    shadow_depth,
    system_of,
    warm_started,
)
from .options import Options
from .progress import Progress
from .tolerance import field_accuracy, operator_accuracy, solve_to_tolerance, solver_for


class Solved(NamedTuple):
    """Boundary integral equations with their solutions, one column for each case."""

    equations: Equations
    result: Result


def solve_cases(
    problem: Problem,
    excitation: Excitation,
    options: Options,
    progress: Progress,
    excess: Callable[[Solved], float | None] | None = None,
    coarser_amplification: float = np.inf,
) -> Solved:
    """Solve `problem` on its mesh, with each case of `excitation` in place of its own sources.

    The solve aims at `options.tol` on the boundary and at `options.points`. It does not raise if it misses
    that; `check_converged` does. `excess(solved)` is the solver's error in the caller's own quantities,
    divided by the error that they allow. The tolerance is tightened while that ratio is above 1. None in
    its place says that the caller needs no better solution, whatever its tolerance.
    `coarser_amplification` is as in `first_accuracy`.
    """
    points = None if options.points is None else point_rows(options.points, problem.mesh.dim)
    equations = checked_equations(problem, excitation)

    def conserving(result: Result) -> Solved:
        return Solved(equations, replace(result, values=equations.conserving(result.values)))

    def point_error(result: Result) -> float | None:
        ratio = 0.0 if excess is None else excess(conserving(result))
        if ratio is None:
            return None
        at_points = 0.0 if points is None else _error_at_points(conserving(result), points, options)
        return max(options.tol * ratio, at_points)

    result, _ = solve_equations(
        equations, options, progress, point_error=point_error, coarser_amplification=coarser_amplification
    )
    return conserving(result)


def checked_equations(problem: Problem, excitation: Excitation) -> Equations:
    """The equations of `problem` for the sources of `excitation`. An invalid problem raises an error."""
    surface = surface_of(problem)
    check_order(problem)
    check_recess(problem, surface)
    return Equations(problem, excitation, shares_symmetry(problem, excitation.cases))


def solve_equations(
    equations: Equations,
    options: Options,
    progress: Progress,
    warm_start: WarmStart | None = None,
    *,
    slack: float = 1.0,
    point_error: Callable[[Result], float | None] | None = None,
    coarser_amplification: float = np.inf,
) -> tuple[Result, float]:
    """Assemble and solve `equations`, without checking that they converged.

    `slack` multiplies the tolerance of GMRES. `point_error(result)` is a further relative error that must
    meet `options.tol`. A probe in `warm_start` adds a last column to the result.
    `coarser_amplification` is as in `first_accuracy`.

    Returns:
        The result, and the relative error of the operator before the system's conditioning amplifies it.
    """
    if not equations.unknowns.size:
        result = _without_unknowns(len(equations.cases))
        return replace(result, point_error=point_error(result) or 0.0) if point_error else result, 0.0
    nodes = max(equations.unknowns.size, equations.surface.field_space.size)
    slacks = slack * np.where(stand_in_cases(equations.given_cases), constants.PROBE_SLACK, 1)
    has_probe = warm_start is not None and warm_start.probe is not None
    planned = planned_columns(equations, len(equations.cases) + has_probe)

    def build(accuracy: float) -> tuple[Solver, RightHandSide]:
        with memory_set_aside(bytes_of_cases(nodes, len(equations.cases))):
            operator, columns = assemble(equations, accuracy, options.assembler, planned)
        system = system_of(equations, operator, accuracy)
        right = replace(right_hand_side(equations, columns), slack=slacks)
        if warm_start is not None:
            right = warm_started(right, equations, system, warm_start)
        return solver_for(system, options, right.columns.shape[1]), right

    is_resonant = warm_start is not None and warm_start.resonant
    accuracy = first_accuracy(equations, options, is_resonant, coarser_amplification)
    if warm_start is not None:
        accuracy = min(accuracy, warm_start.accuracy)
    collocation = None
    if options.collocation is not None:
        from ..formulation.collocation import collocation_rows

        collocation = Collocation(*collocation_rows(equations, options.collocation, accuracy))
    result, solver = solve_to_tolerance(
        build,
        accuracy,
        options,
        progress,
        shared=not equations.inclusions,
        collocation=collocation,
        point_error=point_error,
    )
    return result, solver.system.accuracy


def first_accuracy(
    equations: Equations, options: Options, resonant: bool = False, coarser_amplification: float = np.inf
) -> float:
    """The relative accuracy of the first assembly, from a guess at how the system amplifies its error.

    `coarser_amplification` is the `Result.amplification` of the same problem on a coarser mesh, if it has
    been solved there. Where that shows the guess to be too high, it can spare double precision in 3D.
    """
    if equations.surface.mesh.dim == 2 and options.neurons is not None:
        return constants.FINEST_ACCURACY  # The published method converges fast, and digits are cheap in 2D.
    amplification = expected_amplification(equations)
    if (share := magnified_share(equations)) < 1:
        amplification = max(share * amplification, constants.CLOSED_AIR_AMPLIFICATION)
    if resonant:
        amplification = max(amplification, constants.RESONANT_AMPLIFICATION)
    accuracy = operator_accuracy(options.tol, amplification)
    if coarser_amplification < np.inf and equations.surface.mesh.dim == 3:
        predicted = constants.AMPLIFICATION_GROWTH * max(1, coarser_amplification)
        sufficient = operator_accuracy(options.tol, predicted)
        accuracy = max(accuracy, min(sufficient, SINGLE_ACCURACY))
    if options.accuracy is None:
        return accuracy
    # A shadow is measured against its own level. The digits that it needs cost far less now than later.
    for_shadow = operator_accuracy(constants.ACCURACY_SHARE * options.accuracy, shadow_depth(equations))
    return min(accuracy, max(for_shadow, SINGLE_ACCURACY))


def _without_unknowns(cases: int) -> Result:
    """The result of a problem that is an integral of given data, such as a source in a baffle."""
    return Result(
        values=np.zeros((0, cases)),
        estimates=np.zeros(cases),
        sizes=np.zeros((0, cases)),
        operator_errors=np.zeros(cases),
        uncertainty=0.0,
        error_samples=np.zeros((0, 0, cases)),
        history=[(0, 0.0)],
        patches=np.zeros(0, np.int64),
    )


def traces_of_case(solved: Solved, case: int, options: Options) -> Traces:
    """The field and the flux on the boundary for one case, with the potentials that give it elsewhere."""
    equations, result = solved
    accuracy = field_accuracy(min(options.tol, float(result.estimates[case]) or 1))
    return traces_of(equations, result.values[:, case], case, accuracy)


def _error_at_points(solved: Solved, points: np.ndarray, options: Options) -> float:
    """The largest relative error of the field at `points` in any of the cases."""
    errors = []
    for case in range(len(solved.equations.cases)):
        traces = traces_of_case(solved, case, options)
        whole = traces.representation
        samples = error_samples(solved.equations, solved.result, case, whole)
        errors.append(
            relative_error(whole.at(points, True), errors_at(samples, whole, points), traces.surface)
        )
    return max(errors)


def warn_if_unsymmetric(equations: Equations) -> None:
    """Warn if the problem names planes of symmetry in which its sources are not symmetric."""
    if not equations.symmetric:
        warn(
            f"The sources are not symmetric in the planes {equations.problem.symmetry!r}, so the whole "
            "mirrored body was solved with just these sources. If a plane is a rigid ground or baffle, give "
            f"it as {argument('half_space')}, or add each source's mirror image."
        )
