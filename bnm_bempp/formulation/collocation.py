"""The published method's rows: the boundary integral equation at points.

The representation formula vanishes everywhere behind the boundary, so it is evaluated just behind each
point, where it is regular and tends to the equation on the boundary. A second point gives a difference
quotient for Burton and Miller's combination. It lies a node spacing deep: the true normal derivative at a
point feels the kinks between elements, and would double the error of a flat mesh.
"""

import numpy as np

from .._base.errors import BnmError
from .._base.resources import require_memory
from .._base.wording import place
from ..mesh.geometry import lagrange
from ..operators.compression.clusters import build_tree
from ..operators.potentials import moments
from ..operators.space import Space
from ..physics.sources import incident_field
from .boundary.partition import solid_angle_share
from .boundary.surface import Kind, Surface
from .burton_miller import coupling
from .equations import Equations

_RETREATS = 12  # Times that a point is drawn back to a third of its depth: down to 2e-6 of it.
_JUST_BEHIND = 0.02  # The depth of the first point, as a share of the second's.


def _sites(space: Space, given: int, count: int | str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points on the first `given` cells, their normals, and the sizes of their cells."""
    areas = space.sample().weights.sum(axis=1)[:given]
    if space.dim == 2 and not isinstance(count, str):
        # Evenly along the curve, and never on a corner.
        ends, wanted = np.cumsum(areas), (np.arange(count) + 0.5) * areas.sum() / count
        cells = np.searchsorted(ends, wanted)
        t = np.clip(1 - (ends[cells] - wanted) / areas[cells], 0.01, 0.99)
        table, nodes = lagrange.shape_functions(space.order, t[:, None]), space.points[space.cells[cells]]
        points, tangents = np.einsum("rcn,cnd->rcd", table, nodes)
        normals = space.signs[cells, None] * tangents[:, ::-1] * [1, -1]
        return points, normals / np.linalg.norm(normals, axis=1, keepdims=True), areas[cells]
    points, normals, _ = (array[:given, 0] for array in space.frames(lagrange.nodes(space.dim - 1, 0)))
    cells = np.arange(given)
    if not isinstance(count, str):
        if count > given:
            raise BnmError(
                f"collocation is {count}, and there are {given} centroids; ask for fewer or refine the mesh."
            )
        cells = build_tree(points, 1).order[((np.arange(count) + 0.5) * given / count).astype(int)]
    return points[cells], normals[cells], areas[cells] ** (1 / (space.dim - 1))


def _depths(surface: Surface, points: np.ndarray, normals: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The `wanted` depths behind `points`, or less where the body is thinner."""
    depths, left = wanted.copy(), np.arange(len(points))
    for _ in range(_RETREATS):
        x = points[left] - depths[left, None] * normals[left]
        left = left[solid_angle_share(surface.values, surface.sign > 0, x) != 0]
        if not len(left):
            return depths
        depths[left] /= 3
    raise BnmError(
        f"The body has no thickness at {place(points[left[0]])}, so there is no room for a "
        "collocation point; leave collocation out."
    )


def collocation_rows(
    equations: Equations, count: int | str, accuracy: float
) -> tuple[np.ndarray, np.ndarray]:
    """A matrix on the unknowns and its right-hand sides, at `count` points or at all "centroids"."""
    surface, k = equations.surface, equations.k
    if not surface.has(Kind.FLUX, Kind.VALUE).all() or surface.is_back.any() or surface.plane:
        raise BnmError(
            "Collocation takes closed boundaries without Fluid, Screen or HalfSpace; leave collocation out."
        )
    space = surface.values
    if not isinstance(count, str):
        require_memory(100.0 * count * space.size, f"Collocation at {count:,} points", "use fewer")
    mirrored_unknowns = equations.unknowns.values.spread.nnz > equations.unknowns.size
    points, normals, sizes = _sites(space, surface.given if mirrored_unknowns else len(space.cells), count)

    def behind(depth: np.ndarray) -> np.ndarray:
        x = points - depth[:, None] * normals
        matrix = np.zeros((len(x), equations.unknowns.size), complex)
        matrix[:, equations.unknowns.size - equations.unknowns.extra :] = 1
        known = np.zeros((len(x), len(equations.cases)), complex)
        for body in equations.sources:
            known += np.column_stack([incident_field(case, x, k) for case in equations.driving_sources(body)])
        for density, layer in ((equations.field, (0, 1)), (equations.flux, (-1, 0))):
            if density is not None:
                rows = moments(density.space, layer, x, k, min(accuracy, 1e-7))
                matrix += rows @ density.linear
                known += rows @ density.known
        return np.hstack([matrix, -known - equations.constant])

    spacing = sizes / space.order
    deep = _depths(surface, points, normals, spacing / np.maximum(1, abs(k) * spacing / 2))
    both = behind(_depths(surface, points, normals, deep * _JUST_BEHIND))
    if k and surface.sign > 0:
        both += coupling(k, space.extent) * (both - behind(deep)) / deep[:, None]
    extra = [
        np.append(row, [value] * len(equations.cases)) / abs(row).sum()
        for _, row, value in equations.constraints()
    ]
    both = np.vstack([both, *extra])
    both = both if k or both.imag.any() else both.real
    return both[:, : equations.unknowns.size], both[:, equations.unknowns.size :]
