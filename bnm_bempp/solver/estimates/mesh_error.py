"""The mesh's own error, from a second solve at a higher order; and the mesh that meets an accuracy."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._base.errors import BnmError, collected_warnings, warn
from ...formulation.checks import HIGHEST_PANEL_ORDER
from ...formulation.surface import Kind, surface_of
from ...mesh.geometry import lagrange
from ...mesh.geometry.cells import HIGHEST_ORDER
from ...mesh.mesh import Mesh
from ...mesh.refine import can_remake, nominal_size, remake, subdivide
from ...operators.continuity import continuous_space, creased_space
from ...operators.space import Space
from ...physics.problems import Problem, wavenumber_of
from ..options import Options
from ..record import record_of
from ..solution import Solution
from .elevation import elevated

Solve = Callable[[Problem, Options], Solution]

_MOST_POINTS = 60_000  # Refinement stops here, where the solve one order higher takes minutes.
_CANDIDATE_CELLS = 8  # The nearest centroids among which a point's own cell is sought.
_SOLVER_SHARE = 0.6  # Two meshes' difference counts once the solves' errors are under this share of it.
_TIGHTEST_TOL = 1e-8
_MOST_REFINEMENTS = 8
_TARGET_SHARE = 0.35  # Of the accuracy, each for the edges and for the rest; the solver takes a third.


def _better(mesh: Mesh) -> Mesh:
    if mesh.order == (HIGHEST_ORDER if mesh.dim == 3 else HIGHEST_PANEL_ORDER):
        return subdivide(mesh)
    return remake(mesh, order=mesh.order + 1) if can_remake(mesh) else elevated(mesh)


def _locate(space: Space, other: Space) -> tuple[np.ndarray, np.ndarray]:
    """For each node of each cell of `space`: the nearest cell of `other`, and its shape functions there.

    Nodes are drawn a little into their cells, and normals count, so that each finds its own side of an edge.
    """
    from scipy.spatial import KDTree

    dim, middle = space.dim, lagrange.nodes(space.dim - 1, 0)
    inner, facing, _ = (
        a.reshape(-1, *a.shape[2:])
        for a in space.frames(0.9 * lagrange.nodes(dim - 1, space.order) + 0.1 * middle)
    )
    centres, normals, _ = (array[:, 0] for array in other.frames(middle))
    candidates = KDTree(centres).query(inner, k=list(range(1, min(_CANDIDATE_CELLS, len(centres)) + 1)))[1]
    corners = other.points[other.cells[:, :dim]]
    inverses = np.linalg.pinv(corners[:, 1:] - corners[:, :1])
    local = np.einsum("pcd,pcde->pce", inner[:, None] - corners[candidates, 0], inverses[candidates])
    outside = np.maximum(np.maximum(-local.min(axis=2), local.sum(axis=2) - 1), 0)
    height = abs(np.einsum("pcd,pcd->pc", inner[:, None] - centres[candidates], normals[candidates]))
    turned = 1 - np.einsum("pd,pcd->pc", facing, normals[candidates])
    best = (outside + 0.1 * turned + 0.1 * height * np.linalg.norm(inverses, axis=(1, 2))[candidates]).argmin(
        axis=1
    )
    cells, at = candidates[np.arange(len(best)), best], local[np.arange(len(best)), best]
    targets, nodes = space.points[space.cells.ravel()], other.points[other.cells[cells]]
    for _ in range(4):  # Gauss-Newton, to the closest point.
        position, *tangents = np.einsum("rpn,pnd->rpd", lagrange.shape_functions(other.order, at), nodes)
        frame = np.stack(tangents, axis=1)
        step = np.linalg.solve(frame @ frame.mT, frame @ (targets - position)[..., None])[..., 0]
        at = np.clip(at + step, -0.2, 1.2)
    return cells, lagrange.shape_functions(other.order, at)[0]


def _differences(problem: Problem, coarse: Solution, fine: Solution) -> tuple[float, np.ndarray]:
    """The relative L2 difference of the worst unknown field, and each cell's share of its square."""
    space, surface = continuous_space(coarse.mesh), surface_of(problem)
    cells, shapes = _locate(space, continuous_space(fine.mesh))
    held = surface.has(Kind.VALUE, Kind.THIN_VALUE)[: surface.given, None]
    weights = space.node_weights
    length = 1 / (abs(wavenumber_of(problem)) + 2 / space.extent)
    pairs = [
        (coarse.surface[space.cells], fine.surface[fine.mesh.cells], ~held),
        (length * record_of(coarse).cell_flux, length * record_of(fine).cell_flux, held),
    ]
    exact = [(there[cells] * shapes).sum(axis=1).reshape(here.shape) for here, there, _ in pairs]
    sizes = [float((weights * abs(values) ** 2).sum()) for values in exact]
    shares = [
        (weights * unknown * abs(here - values) ** 2).sum(axis=1) / max(size, 4e-4 * sum(sizes), 1e-300)
        for (here, _, unknown), values, size in zip(pairs, exact, sizes, strict=True)
    ]
    worst = max(shares, key=np.sum)
    return float(np.sqrt(worst.sum())), worst


def _measure(
    problem: Problem, solution: Solution, options: Options, solve: Solve
) -> tuple[float, np.ndarray]:
    """Both solves must be well within the difference between them, so they are tightened until they are."""
    finer, tol = replace(problem, mesh=_better(problem.mesh)), min(options.tol, 1e-2)
    with collected_warnings():
        for _ in range(4):
            plain = Options(tol=tol, seed=options.seed)
            coarse = solution if solution.error_estimate <= tol else solve(problem, plain)
            fine = solve(finer, plain)
            error, shares = _differences(problem, coarse, fine)
            noise = max(coarse.error_estimate, fine.error_estimate)
            if noise <= _SOLVER_SHARE * error or tol <= _TIGHTEST_TOL:
                break
            tol = max(_TIGHTEST_TOL, min(tol, error) / 8)
    return max(error, noise), shares


def with_mesh_error(problem: Problem, options: Options, solve: Solve) -> Solution:
    solution = solve(problem, options)
    return replace(solution, mesh_error=_measure(problem, solution, options, solve)[0])


def _at_sharp_edges(mesh: Mesh) -> np.ndarray:
    """A mask of the cells that touch a sharp edge or a rim."""
    from ...mesh.geometry.topology import rim_points

    smooth = creased_space(continuous_space(mesh), np.zeros(len(mesh.cells), int))
    point = np.empty(smooth.size, np.int64)
    point[smooth.dofs] = mesh.cells
    sharp = np.bincount(point) > 1
    sharp[rim_points(mesh)] = True
    return np.any(sharp[mesh.cells], axis=1)


def to_accuracy(problem: Problem, options: Options, solve: Solve) -> Solution:
    """Mesh the CAD model again, until the mesh's error and the neurons' together meet the accuracy."""
    accuracy, given, k = options.accuracy or 0.0, problem.mesh, abs(wavenumber_of(problem))
    if not can_remake(given):
        raise BnmError(
            "accuracy meshes a CAD model again, and this mesh has none; load a STEP, IGES or BREP file or "
            "use a shape, or ask for mesh_error=True to see what this mesh gives."
        )
    options = replace(options, tol=min(options.tol, accuracy / 3))
    order = 2 if accuracy >= 1e-2 else 3 if accuracy >= 1e-3 else 4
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
        at_edges = _at_sharp_edges(problem.mesh)
        edge_error, smooth_error = (np.sqrt(shares[cells].sum()) for cells in (at_edges, ~at_edges))
        shrink = float(
            np.clip((_TARGET_SHARE * accuracy / max(smooth_error, 1e-300)) ** (1 / (order + 1)), 0.6, 1)
        )
        sharpen = float(np.clip(_TARGET_SHARE * accuracy / max(edge_error, 1e-300), 0.35, 1))
        if shrink == sharpen == 1:
            shrink = 0.8
        if edge_error > 2 * smooth_error:  # The edges pollute the rest, so they go first.
            shrink = shrink if sharpen == 1 else 1.0
        size, edge_size = (
            size * shrink,
            (edge_size or size) * min(sharpen, shrink) if sharpen < 1 or edge_size else None,
        )
        if len(problem.mesh.points) * max(1 / shrink**2, 1 / sharpen) > _MOST_POINTS:
            break
    warn(
        f"The accuracy {accuracy:g} was not met: on {len(solution.mesh.points):,} points the mesh's error is "
        f"still {error:.2g}. A flux is singular at sharp edges, so it converges slowly there; round them, or "
        "ask for less."
    )
    return replace(solution, converged=False)
