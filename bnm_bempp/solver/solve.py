"""The function `solve`, and the step from solved unknowns to a `Solution`.

A solve is four nested loops. `solve_to_accuracy` refines the mesh. On each mesh, `solve_to_tolerance`
assembles the operator as accurately as needed. `Solver.solve` restarts GMRES, and `gmres` runs one cycle.
"""

import time
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import kept_warnings
from ..formulation.boundary_data import Excitation
from ..formulation.equations import Equations
from ..mesh.discretisation import Discretisation
from ..physics.problems import Helmholtz, Problem, check_problem, frequency_of, medium_at, sources_of
from .accuracy import is_converged, solve_to_accuracy
from .cases import Solved, traces_of_case, warn_if_unsymmetric
from .field_error import compact_error_samples, local_error, relative_error
from .options import DEFAULT_ACCURACY, Options
from .progress import Progress
from .record import Record, on_given_mesh, with_problem, with_warnings
from .solution import Solution


def solve(
    problem: Problem,
    tol: float = 1e-2,
    *,
    seed: int = 0,
    neurons: int | None = None,
    activation: str = "cos",
    rows: str = "auto",
    max_neurons: int | None = None,
    weight_range: float | None = None,
    gamma: float | None = None,
    collocation: int | str | None = None,
    assembler: str = "tuned",
    mesh_error: bool = False,
    accuracy: float | None = DEFAULT_ACCURACY,
    progress: bool = False,
    points: ArrayLike | None = None,
) -> Solution:
    """Solve a problem, to a stated accuracy against the physics.

    Where the mesh does not suffice, it is curved, split and raised in order. The result is on the mesh as
    given all the same.

    By default the solution is a sum of neurons and Krylov vectors. With `neurons`, `max_neurons` or `rows`,
    it is a sum of neurons alone.

    Args:
        problem: A `Helmholtz` or a `Laplace` problem.
        tol: The relative L2 error allowed in the boundary unknown, against the full solution on the same
            mesh. A solve that misses it is refused. If the neurons were limited, or only digits below
            rounding are missing, it warns instead, and has `converged=False`.
        seed: Of the random neurons. The same seed gives the same result.
        neurons: Selects the published method: this many global neurons, and one least-squares problem.
        activation: The neurons' function, "cos" or "tanh".
        rows: Where the equation is tested: on the mesh's "nodes", on the "neurons", or "auto".
        max_neurons: The most neurons to which the solution may grow.
        weight_range: With `neurons`, draws tanh weights from this range in 1/m, as the paper does.
        gamma: With `neurons`, draws cosine weights of the variance 2 gamma in 1/m^2, as the paper does.
        collocation: With `neurons`, the number of points at which to impose the equation, or "centroids".
        assembler: "tuned", or "bempp" to have bempp-cl assemble the operators.
        mesh_error: Whether to measure the mesh's error by a second solve, even where it plainly suffices.
        accuracy: The relative error allowed in fields and far fields, against the true body. Quiet places
            count against their own level, down to 80 dB under the loudest. None solves on the mesh as given,
            and so do `neurons`, `max_neurons`, `rows` and `assembler="bempp"` unless another value is given.
        progress: Whether to report on standard error.
        points: (N, d) in metres. `tol` and `accuracy` then hold at each of them, against the field there
            or a thousandth of the loudest one's (60 dB down) if that is more.

    Returns:
        The solution.
    """
    check_problem(problem)
    options = Options(
        tol=tol,
        seed=seed,
        neurons=neurons,
        activation=activation,
        rows=rows,
        max_neurons=max_neurons,
        weight_range=weight_range,
        gamma=gamma,
        collocation=collocation,
        assembler=assembler,
        mesh_error=mesh_error,
        accuracy=accuracy,
        points=points,
    )
    with Progress(progress) as shown:
        return solve_with(problem, options, shown)


def solve_with(problem: Problem, options: Options, progress: Progress) -> Solution:
    """Solve `problem` for its own sources, with options that are checked already. Warnings are recorded."""
    started = time.perf_counter()
    excitation = Excitation([sources_of(problem)])
    with kept_warnings() as warnings:
        level = solve_to_accuracy(problem, lambda _: excitation, options, progress)
        warn_if_unsymmetric(level.solved.equations)
        seconds = time.perf_counter() - started
        solution = solution_of(level.solved, 0, options, seconds, level.discretisation, level.mesh_error)
    return with_problem(with_warnings(solution, warnings), problem)


def _at_mesh_points(equations: Equations, values: np.ndarray, missing: float) -> np.ndarray:
    """`values` of the unknowns at the points of the user's mesh. A field's take precedence over a flux's."""
    space = equations.surface.field_space
    found = np.full(space.size, missing, values.dtype)
    for block in (equations.unknowns.flux, equations.unknowns.field):
        if block is not None:
            is_unknown = (np.diff(block.spread.indptr) > 0)[block.space.dofs]
            found[space.dofs[is_unknown]] = (block.spread @ values)[block.space.dofs[is_unknown]]
    return found[: len(equations.problem.mesh.points)]


def solution_of(
    solved: Solved,
    case: int,
    options: Options,
    seconds: float,
    discretisation: Discretisation,
    mesh_error: float,
) -> Solution:
    """The `Solution` for the right-hand side number `case`, read back onto the user's mesh.

    The equations were solved on `discretisation`, whose relative error is `mesh_error`.
    """
    equations, result = solved
    problem = equations.problem
    estimate = float(result.estimates[case])
    traces = traces_of_case(solved, case, options)
    traces.surface.flags.writeable = False
    medium = medium_at(problem) if isinstance(problem, Helmholtz) else None
    solution = Solution(
        mesh=problem.mesh,
        surface=traces.surface,
        error_estimate=estimate,
        converged=is_converged(estimate, mesh_error, options) and result.point_error <= options.tol,
        mesh_error=mesh_error,
        neurons=result.neurons,
        history=tuple(result.history),
        frequency=frequency_of(problem),
        _record=Record(
            representation=traces.representation,
            cell_flux=traces.flux,
            local_error=_at_mesh_points(equations, local_error(equations, result, case), 0),
            neuron_patches=_at_mesh_points(equations, result.patches, -1),
            sound_speed=medium and medium.sound_speed,
            density=medium and medium.density,
            driven=np.count_nonzero(equations.data.loads_in(case)[: len(problem.mesh.cells)], axis=1) > 0,
            symmetry=problem.symmetry,
            backs=traces.backs,
            tol=options.tol,
            seconds=seconds,
            error_samples=compact_error_samples(equations, result, case, traces.representation),
        ),
    )
    return on_given_mesh(solution, discretisation)


def error_at_points(solution: Solution, points: ArrayLike) -> float:
    """The largest estimated error that the solver leaves in the field at `points`, as `tol` measures it."""
    errors = replace(solution, mesh_error=0.0).field_error(points)
    return relative_error(solution.field(points), errors, solution.surface)
