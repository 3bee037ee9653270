"""The mesh's own error, from a second solve at a higher order; and the mesh that meets an accuracy."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._base.errors import BnmError, collected_warnings, warn
from ...formulation.checks import HIGHEST_PANEL_ORDER
from ...formulation.wetting import surface_of
from ...mesh.geometry.lagrange import HIGHEST_ORDER
from ...mesh.mesh import Mesh
from ...mesh.refine import can_remake, nominal_size, remake, subdivide
from ...operators.continuity import continuous_space, creased_space
from ...physics.problems import Problem, wavenumber_of
from ..options import Options
from ..solution import Solution
from .difference import difference
from .elevation import elevated

Solve = Callable[[Problem, Options], Solution]

# By dimension. Refinement stops here, where the solve one order higher takes minutes.
_MOST_POINTS = {2: 6000, 3: 60_000}
_MOST_SHARPENING = {2: 0.02, 3: 0.35}  # Of the cells at edges, in a step. In 2D a halving adds just one cell.
_SOLVER_SHARE = 0.3  # Two meshes' difference counts once the solves' errors are under this share of it.
_TIGHTEST_TOL = 1e-8
_MOST_REFINEMENTS = 8
_TARGET_SHARE = 0.35  # Of the accuracy, each for the edges and for the rest; the solver takes a third.


def _better(problem: Problem) -> Mesh:
    mesh = problem.mesh
    if mesh.order == (HIGHEST_ORDER if mesh.dim == 3 else HIGHEST_PANEL_ORDER):
        return subdivide(mesh)
    return remake(mesh, order=mesh.order + 1) if can_remake(mesh) else elevated(mesh, surface_of(problem))


def _measure(
    problem: Problem, solution: Solution, options: Options, solve: Solve
) -> tuple[float, np.ndarray]:
    """Both solves must be well within the difference between them, so they are tightened until they are."""
    finer, tol = replace(problem, mesh=_better(problem)), min(options.tol, 1e-2)
    with collected_warnings():
        for _ in range(4):
            plain = Options(tol=tol, seed=options.seed, mesh_error=True)
            coarse = solution if solution.error_estimate <= tol else solve(problem, plain)
            fine = solve(finer, plain)
            error, shares, noise = difference(problem, coarse, fine)
            if noise <= _SOLVER_SHARE * error or tol <= _TIGHTEST_TOL:
                break
            magnified = noise / max(coarse.error_estimate, fine.error_estimate, _TIGHTEST_TOL)
            tol = max(_TIGHTEST_TOL, min(tol, error / max(magnified, 1)) / 8)
    return max(error, noise), shares


def with_mesh_error(problem: Problem, options: Options, solve: Solve) -> Solution:
    solution = solve(problem, options)
    return replace(solution, mesh_error=_measure(problem, solution, options, solve)[0])


def _at_sharp_edges(problem: Problem) -> np.ndarray:
    """A mask of the cells at a sharp edge or a rim, and in 2D between conditions."""
    from ...mesh.geometry.topology import rim_points

    mesh = problem.mesh
    groups = surface_of(problem).condition_index[: len(mesh.cells)] * (mesh.dim == 2)
    smooth = creased_space(continuous_space(mesh), groups)
    point = np.empty(smooth.size, np.int64)
    point[smooth.dofs] = mesh.cells
    sharp = np.bincount(point) > 1
    sharp[rim_points(mesh)] = True
    return np.any(sharp[mesh.cells], axis=1)


def to_accuracy(problem: Problem, options: Options, solve: Solve) -> Solution:
    """Mesh the model again, until the mesh's error and the neurons' together meet the accuracy."""
    accuracy, given, k = options.accuracy or 0.0, problem.mesh, abs(wavenumber_of(problem))
    if not can_remake(given):
        cure = (
            "load a STEP, IGES or BREP file or use a shape"
            if given.dim == 3
            else "in 2D build it with shapes.curve from functions, shapes.polygon or shapes.circle"
        )
        raise BnmError(
            f"accuracy meshes a CAD model again, and this mesh has none; {cure}, or ask for mesh_error=True "
            "to see what this mesh gives."
        )
    options = replace(options, tol=min(options.tol, accuracy / 3))
    order = 2 if accuracy >= 1e-2 else 3 if accuracy >= 1e-3 else 4
    if given.dim == 2:  # Orders are cheap there.
        order = max(order + 1, given.order)
    extent = float(np.ptp(given.points, axis=0).max())
    size = min(
        (nominal_size(given) or extent) * order / given.order, extent / 3, 0.8 * order / k if k else np.inf
    )
    edge_size = None
    for _ in range(_MOST_REFINEMENTS):
        problem = replace(problem, mesh=remake(given, size=size, order=order, edge_size=edge_size))
        solution = solve(problem, options)
        error, shares = _measure(problem, solution, options, solve)
        solution = replace(solution, mesh_error=error)
        if error + solution.error_estimate <= accuracy:
            return solution
        at_edges = _at_sharp_edges(problem)
        edge_error, smooth_error = (np.sqrt(shares[cells].sum()) for cells in (at_edges, ~at_edges))
        shrink = float(
            np.clip((_TARGET_SHARE * accuracy / max(smooth_error, 1e-300)) ** (1 / (order + 1)), 0.6, 1)
        )
        sharpen = float(
            np.clip(_TARGET_SHARE * accuracy / max(edge_error, 1e-300), _MOST_SHARPENING[given.dim], 1)
        )
        if shrink == sharpen == 1:
            shrink = 0.8
        if edge_error > 2 * smooth_error:  # The edges pollute the rest, so they go first.
            shrink = shrink if sharpen == 1 else 1.0
        size, edge_size = (
            size * shrink,
            (edge_size or size) * min(sharpen, shrink) if sharpen < 1 or edge_size else None,
        )
        growth = max(1 / shrink**2, 1 / sharpen) if given.dim == 3 else 1 / shrink
        if len(problem.mesh.points) * growth > _MOST_POINTS[given.dim]:
            break
    warn(
        f"The accuracy {accuracy:g} was not met: on {len(solution.mesh.points):,} points the mesh's error is "
        f"still {error:.2g}. A flux is singular at sharp edges, so it converges slowly there; round them, or "
        "ask for less."
    )
    return replace(solution, converged=False)
