"""The rows of the published method: the boundary integral equation at points.

The representation formula vanishes everywhere behind the boundary. So it is evaluated just behind each point,
where it is regular and tends to the equation on the boundary. A second point gives a difference quotient for
Burton and Miller's combination. That one lies a node spacing deep, since the true normal derivative at a
point feels the kinks between elements, and would double the error of a flat mesh.
"""

import numpy as np

from .._base.errors import BnmError, argument
from .._base.resources import require_memory
from .._base.wording import place
from ..mesh.geometry import lagrange
from ..operators.clusters import build_tree
from ..operators.potentials import moments
from ..operators.space import Space
from ..physics.sources import incident_field
from .burton_miller import coupling
from .equations import Equations
from .regions import solid_angle_share
from .surface import Kind, Surface

_RETREATS = 12  # How often a point may be drawn back to a third of its depth, which reaches 2e-6 of it.
_JUST_BEHIND = 0.02  # The depth of the first point, as a share of the second's.
_ACCURACY = 1e-7  # The least accuracy of quadrature, since the difference quotient magnifies its error.
_BYTES_PER_ENTRY = 100.0  # Several complex copies of the matrix exist at once.
_COLLOCATION = argument("collocation")


def collocation_rows(
    equations: Equations, count: int | str, accuracy: float
) -> tuple[np.ndarray, np.ndarray]:
    """A matrix on the unknowns and its right-hand sides, at `count` points or at all "centroids"."""
    surface = equations.surface
    space = surface.field_space
    size = equations.unknowns.size
    k = equations.k
    if not surface.has(Kind.FLUX, Kind.VALUE).all() or surface.is_back.any() or surface.planes:
        raise BnmError(
            f"Collocation takes closed boundaries without {argument('Fluid')}, {argument('Screen')} or "
            f"{argument('HalfSpace')}; leave {_COLLOCATION} out."
        )
    if not isinstance(count, str):
        require_memory(_BYTES_PER_ENTRY * count * space.size, f"Collocation at {count:,} points", "use fewer")
    uses_symmetry = equations.unknowns.field.spread.nnz > size
    cell_count = surface.given_count if uses_symmetry else len(space.cells)
    if space.dim == 2 and not isinstance(count, str):
        points, normals, widths = _along_curve(space, cell_count, count)
    else:
        points, normals, widths = _centroids(space, cell_count, count)

    spacing = widths / space.order
    deep = _depths(surface, points, normals, spacing / np.maximum(1, abs(k) * spacing / 2))
    shallow = _depths(surface, points, normals, deep * _JUST_BEHIND)
    rows = _formula_at(equations, points - shallow[:, None] * normals, accuracy)
    if k and surface.sign > 0:
        deep_rows = _formula_at(equations, points - deep[:, None] * normals, accuracy)
        rows += coupling(k, space.extent) * (rows - deep_rows) / deep[:, None]
    for _, row, value in equations.constraints():
        rows = np.vstack([rows, np.append(row, [value] * len(equations.cases)) / abs(row).sum()])
    if not (k or rows.imag.any()):
        rows = rows.real
    return rows[:, :size], rows[:, size:]


def _formula_at(equations: Equations, points: np.ndarray, accuracy: float) -> np.ndarray:
    """The equations that the representation formula is zero at `points`: the matrix, then the right sides."""
    matrix = np.zeros((len(points), equations.unknowns.size), complex)
    if equations.unknowns.has_constant:
        matrix[:, -1] = 1
    known = np.full((len(points), len(equations.cases)), equations.constant, complex)
    for body in equations.sources:
        cases = equations.driving_sources(body)
        known += np.column_stack([incident_field(sources, points, equations.k) for sources in cases])
    for density, kernel in ((equations.field, (0, 1)), (equations.flux, (-1, 0))):
        if density is not None:
            layer = moments(density.space, kernel, points, equations.k, min(accuracy, _ACCURACY))
            matrix += density.tested(layer)
            known += layer @ density.known
    return np.hstack([matrix, -known])


def _along_curve(space: Space, cell_count: int, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Evenly spaced points on the first `cell_count` segments, their normals, and their segments' lengths."""
    lengths = space.rule_weights().sum(axis=1)[:cell_count]
    ends = np.cumsum(lengths)
    wanted = (np.arange(count) + 0.5) * lengths.sum() / count
    cells = np.searchsorted(ends, wanted)
    along = np.clip(1 - (ends[cells] - wanted) / lengths[cells], 0.01, 0.99)  # No point lies on a corner.
    shapes = lagrange.shape_functions(space.order, along[:, None])
    points, tangents = np.einsum("rcn,cnd->rcd", shapes, space.points[space.cells[cells]])
    normals = space.signs[cells, None] * tangents[:, ::-1] * [1, -1]
    return points, normals / np.linalg.norm(normals, axis=1, keepdims=True), lengths[cells]


def _centroids(space: Space, cell_count: int, count: int | str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The centroids of the first `cell_count` cells, or `count` of them; their normals; the cells' widths."""
    points, normals, _ = (array[:cell_count, 0] for array in space.frames(lagrange.nodes(space.dim - 1, 0)))
    cells = np.arange(cell_count)
    if not isinstance(count, str):
        if count > cell_count:
            raise BnmError(
                f"{_COLLOCATION} is {count}, and there are {cell_count} centroids; ask for fewer or refine "
                "the mesh."
            )
        # Even steps along the leaves of a cluster tree are spread evenly over the surface.
        cells = build_tree(points, 1).order[((np.arange(count) + 0.5) * cell_count / count).astype(int)]
    areas = space.rule_weights().sum(axis=1)
    return points[cells], normals[cells], areas[cells] ** (1 / (space.dim - 1))


def _depths(surface: Surface, points: np.ndarray, normals: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The `wanted` depths behind `points`, or smaller ones where the body is thinner."""
    depths = wanted.copy()
    too_deep = np.arange(len(points))
    for _ in range(_RETREATS):
        tried = points[too_deep] - depths[too_deep, None] * normals[too_deep]
        too_deep = too_deep[solid_angle_share(surface.field_space, surface.sign > 0, tried) != 0]
        if not len(too_deep):
            return depths
        depths[too_deep] /= 3
    raise BnmError(
        f"The body has no thickness at {place(points[too_deep[0]])}, so there is no room for a "
        f"collocation point; leave {_COLLOCATION} out."
    )
