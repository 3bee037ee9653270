"""The gradient of a solved field, up to the boundary and on it.

The gradient of the layer potentials has a logarithmic singularity at every edge of the mesh, where the
normal or the slope of a density jumps. These ripples are no part of the true field, and they fade as
exp(-2 pi t / h) at the height t over cells of the width h. So in a thin layer the gradient is interpolated
along the normal (Ying, Biros and Zorin, J. Comput. Phys. 219, 2006), between samples at one and at two
thicknesses of the layer and its value on the boundary. The normal part of that value is the flux. The rest
is the averaged slope of linear cells, or else is extrapolated from the samples and a third one.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..mesh.geometry import lagrange
from ..mesh.geometry.measures import lengths, side_lengths, unit
from ..mesh.geometry.nearest import nearest_in_cells
from ..mesh.geometry.topology import first_equal, renumber
from ..mesh.mesh import trusted_mesh
from ..mesh.true_shape import rough_shape
from ..operators.space import Space, creased_space
from ..physics.sources import distances_from, incident_gradient, singular_points
from .regions import SURROUNDING, Location
from .representation import Representation, off_a_soft_plane

# The layer's thickness is this many altitudes of a cell, over the square of its order. That takes the ripples
# of linear cells down thirtyfold. At higher orders they are smaller, and the cells span more of a wave.
_THICKNESS = 0.6
_OPEN_THICKNESS = 0.025  # On a free screen, whose densities are jumps and give no value on the boundary.
_SOURCE_CLEARANCE = 8  # In thicknesses. The parabola then misses a source's own gradient by 0.3% at most.
_ROOM = 0.8  # The outer sample must be this share of its height from every cell, or the layer is halved.
_MOST_HALVINGS = 6
_ON_CELL = 0.01  # In altitudes. A point that is nearer counts as over its cell, even beside a sharp edge.
_STEEPEST = np.pi / 6  # Any other point is over its cell if it lies within this angle of the normal.
_NUDGE = 1e-7  # In altitudes. Cells move this far into their fluid, which tells the sides of a screen apart.
_NEWTON_STEPS = 3
_POINTS_AT_ONCE = 20_000  # Bounds the memory for pairs of a point and a cell.


class _Feet(NamedTuple):
    """The nearest points of the boundary, for those points that have a cell within its altitude."""

    rows: np.ndarray  # Which of the points.
    cells: np.ndarray
    reference: np.ndarray  # The coordinates in the cell.
    offsets: np.ndarray  # From the foot to the point.


def _renumbered(space: Space, *labels: np.ndarray) -> Space:
    """`space` with one unknown for each combination of the `labels` (cells, nodes)."""
    firsts, dofs = renumber(first_equal(np.column_stack([label.ravel() for label in labels])))
    return replace(space, dofs=dofs.reshape(space.cells.shape), size=len(firsts))


def _frames(nodes: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The position and the unit normal of each cell (cells, nodes, d) at its own `reference` point."""
    order = lagrange.order_of(nodes.shape[2], nodes.shape[1]) or 1
    position, *tangents = np.einsum("rcn,cnd->rcd", lagrange.shape_functions(order, reference), nodes)
    return position, unit(np.cross(*tangents) if len(tangents) == 2 else tangents[0][:, ::-1] * [1, -1])


def _surface_gradients(space: Space, values: np.ndarray) -> np.ndarray:
    """The gradient along each cell of `values` (cells, nodes), at its nodes: (cells, nodes, d)."""
    slopes = lagrange.shape_functions(space.order, lagrange.nodes(space.dim - 1, space.order))[1:]
    tangents = np.einsum("rmn,cnd->cmrd", slopes, space.points[space.cells], optimize=True)
    derivatives = np.einsum("rmn,cn->cmr", slopes, values, optimize=True)
    duals = np.linalg.solve(tangents @ tangents.mT, tangents)
    return np.einsum("cmr,cmrd->cmd", derivatives, duals)


class _Boundary:
    """The boundary of one region, with all its cells turned to face the fluid, and the densities on it."""

    def __init__(self, solved: Representation, region: int, is_smooth: bool) -> None:
        space = solved.partition.space_of(region)
        single, double = solved.layers(region)
        is_backward = (space.signs < 0) == (region == SURROUNDING)

        def facing_fluid(values: np.ndarray) -> np.ndarray:
            return np.where(is_backward[:, None], lagrange.reverse(values, space.dim), values)

        cells = facing_fluid(space.cells)
        self._space = Space(space.points, cells, space.ids, cells, len(space.points), np.ones(len(cells)))
        self._field = facing_fluid(double if region == SURROUNDING else -double)
        self._flux = facing_fluid(-single)
        self.is_closed = solved.closed[space.ids]
        self.is_linear = space.order == 1
        self._is_bent = is_smooth and self.is_linear
        self._nodes = space.points[cells]
        measures = space.node_weights.sum(axis=1)
        longest = side_lengths(space.points, cells).max(axis=1)
        self.altitudes = measures if space.dim == 2 else 2 * measures / longest

    @cached_property
    def _balls(self) -> tuple[np.ndarray, np.ndarray]:
        centres = self._nodes.mean(axis=1)
        return centres, lengths(self._nodes - centres[:, None]).max(axis=1)

    def feet(self, points: np.ndarray) -> _Feet:
        parts = []
        for start in range(0, len(points), _POINTS_AT_ONCE):
            own = self._feet_of_batch(points[start : start + _POINTS_AT_ONCE])
            parts.append(own._replace(rows=start + own.rows))
        return _Feet(*map(np.concatenate, zip(*parts, strict=True)))

    def _feet_of_batch(self, points: np.ndarray) -> _Feet:
        from scipy.spatial import KDTree

        centres, radii = self._balls
        reaches = radii + self.altitudes
        in_box = (centres + reaches[:, None] >= points.min(axis=0)) & (
            centres - reaches[:, None] <= points.max(axis=0)
        )
        tried = np.flatnonzero(in_box.all(axis=1))
        found = KDTree(points).query_ball_point(centres[tried], reaches[tried], return_sorted=False)
        cells = tried.repeat([len(own) for own in found])
        rows = np.array([row for own in found for row in own], np.int64)
        # A cell is no nearer than its ball, and the nearest one is no farther than any centre.
        distances = lengths(points[rows] - centres[cells])
        bounds = np.full(len(points), np.inf)
        np.minimum.at(bounds, rows, distances)
        may_be_nearest = distances - radii[cells] <= bounds[rows]
        rows, cells = rows[may_be_nearest], cells[may_be_nearest]

        reference = nearest_in_cells(self._nodes[cells], points[rows], _NEWTON_STEPS)
        positions, normals = _frames(self._nodes[cells], reference)
        offsets = points[rows] - positions
        # Earlier cells move less, so a point on a screen goes to its front.
        nudges = _NUDGE * self.altitudes[cells] * (1 + cells / len(centres))
        ranked = np.lexsort((lengths(offsets - nudges[:, None] * normals), rows))
        best = ranked[np.diff(rows[ranked], prepend=-1) > 0]
        return _Feet(rows[best], cells[best], reference[best], offsets[best])

    @cached_property
    def _node_tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self._space.points[np.unique(self._space.cells)])

    def distances(self, points: np.ndarray) -> np.ndarray:
        """From the boundary. Beyond the altitude of a cell, the distance from its nodes will do."""
        distances = self._node_tree.query(points)[0]
        feet = self.feet(points)
        distances[feet.rows] = np.minimum(distances[feet.rows], lengths(feet.offsets))
        return distances

    @cached_property
    def _smooth_space(self) -> Space:
        """Its functions are continuous but at sharp edges, and between the two sides of a screen."""
        cells = self._space.cells
        is_twin = first_equal(np.sort(cells, axis=1)) != np.arange(len(cells))
        return creased_space(_renumbered(self._space, cells), 2 * is_twin + self.is_closed)

    @cached_property
    def _shape(self) -> np.ndarray:
        """The nodes of cells that follow the smooth surface which flat ones sample."""
        if not self._is_bent:
            return self._nodes
        space = self._smooth_space
        return rough_shape(trusted_mesh(space.nodes, space.dofs)).nodes

    @cached_property
    def _recovered(self) -> np.ndarray:
        """(cells, nodes, d + 2): the gradient along the surface, the flux, and the layer's thickness."""
        space = self._smooth_space
        slopes = space.average(_surface_gradients(space, self._field))[space.dofs]
        flux = self._flux
        if self.is_linear:
            flux = _filtered(_renumbered(space, space.dofs, flux.real, flux.imag), flux)
        shares = np.where(self.is_closed, _THICKNESS / space.order**2, _OPEN_THICKNESS)
        thicknesses = space.average((shares * self.altitudes)[:, None] * np.ones(flux.shape))[space.dofs]
        return np.dstack([slopes, flux, thicknesses])

    def at(self, feet: _Feet) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """At the `feet`: the smooth surface's position and normal, the gradient, and the thickness."""
        positions, normals = _frames(self._shape[feet.cells], feet.reference)
        shapes = lagrange.shape_functions(self._space.order, feet.reference)[0]
        values = np.einsum("cn,cnv->cv", shapes, self._recovered[feet.cells])
        slopes, flux, thicknesses = values[:, :-2], values[:, -2], values[:, -1].real
        gradients = slopes + (flux - (slopes * normals).sum(axis=1))[:, None] * normals
        return positions, normals, gradients, thicknesses


def _filtered(space: Space, values: np.ndarray) -> np.ndarray:
    """Linear `values` (cells, nodes) without the noise from node to node that Galerkin's method leaves.

    The filter is the mean over the cells around each node, plus that mean of what it lost (Tukey's twicing).
    A smooth function keeps its values to the fourth order.
    """

    def mean(values: np.ndarray) -> np.ndarray:
        return space.average(np.broadcast_to(values.mean(axis=1, keepdims=True), values.shape))[space.dofs]

    smooth = mean(values)
    return smooth + mean(values - smooth)


def _incident(solved: Representation, region: int, points: np.ndarray) -> np.ndarray:
    return incident_gradient(solved.sources_in(region), points, solved.wavenumber_in(region), solved.accuracy)


def _with_room(
    boundary: _Boundary,
    bases: np.ndarray,
    normals: np.ndarray,
    heights: np.ndarray,
    thicknesses: np.ndarray,
    counts: np.ndarray,
) -> np.ndarray:
    """The `thicknesses`, halved in corners and gaps until `counts` samples fit there, or else 0."""
    thicknesses = thicknesses.copy()
    left = np.flatnonzero(heights < thicknesses)
    for _ in range(_MOST_HALVINGS):
        if not len(left):
            break
        outer = counts[left] * thicknesses[left]
        left = left[boundary.distances(bases[left] + outer[:, None] * normals[left]) < _ROOM * outer]
        thicknesses[left] /= 2
        left = left[heights[left] < thicknesses[left]]
    thicknesses[left] = 0
    return thicknesses


class _Layer(NamedTuple):
    """The points that lie in the layer, and how their gradients follow from samples."""

    rows: np.ndarray  # Which of the points.
    bases: np.ndarray  # Where the normal through each meets the boundary.
    normals: np.ndarray
    heights: np.ndarray
    thicknesses: np.ndarray
    counts: np.ndarray  # Of samples. There are none for a point on a cell without room over it.
    on_boundary: np.ndarray  # The gradient that the densities give there.
    is_closed: np.ndarray

    @property
    def _samples(self) -> tuple[np.ndarray, ...]:
        """The number of each sample along its normal, and its point."""
        return np.nonzero(np.arange(3)[:, None] < self.counts)

    @property
    def sites(self) -> np.ndarray:
        numbers, own = self._samples
        return self.bases[own] + ((numbers + 1) * self.thicknesses[own])[:, None] * self.normals[own]

    def interpolated(self, at_sites: np.ndarray) -> np.ndarray:
        samples = np.zeros((3, *self.bases.shape), complex)
        samples[self._samples] = at_sites
        inner, outer, third = samples
        change = (3 * (inner - outer) + third - self.on_boundary) * (self.counts == 3)[:, None]
        change -= (self.is_closed * (change * self.normals).sum(axis=1))[:, None] * self.normals
        lowest = self.on_boundary + change
        t = np.divide(self.heights, self.thicknesses, out=np.zeros(len(lowest)), where=self.counts > 0)[
            :, None
        ]
        return lowest + t * (inner - lowest) + t * (t - 1) / 2 * (outer - 2 * inner + lowest)


def _layer_of(boundary: _Boundary, points: np.ndarray, sources: np.ndarray) -> _Layer | None:
    """The layer thins out toward the `sources` (N, d) of the field that is interpolated."""
    feet = boundary.feet(points)
    if not len(feet.rows):
        return None
    points = points[feet.rows]
    positions, normals, on_boundary, thicknesses = boundary.at(feet)
    is_closed = boundary.is_closed[feet.cells]
    altitudes = boundary.altitudes[feet.cells]
    # A free screen is one cell for both its sides.
    is_behind = (feet.offsets * normals).sum(axis=1) < -_NUDGE * altitudes
    normals[is_behind & ~is_closed] *= -1
    over_cells = (feet.offsets * normals).sum(axis=1)
    heights = np.where(is_closed, ((points - positions) * normals).sum(axis=1), over_cells)
    bases = points - heights[:, None] * normals

    # Beside a sharp edge or a rim the true gradient is singular, and the potentials follow it best.
    distances = lengths(feet.offsets)
    is_on_cell = distances < _ON_CELL * altitudes
    thicknesses *= is_on_cell | (over_cells >= np.cos(_STEEPEST) * distances)
    clearances = distances_from(sources, bases, _SOURCE_CLEARANCE * altitudes.max())
    thicknesses = np.minimum(thicknesses, clearances / _SOURCE_CLEARANCE)
    counts = np.where(is_closed & boundary.is_linear, 2, 3)
    thicknesses = _with_room(boundary, bases, normals, heights, thicknesses, counts)

    counts *= (heights < thicknesses) & (thicknesses > 0)
    is_kept = (counts > 0) | (is_on_cell & is_closed & (thicknesses == 0))
    arrays = feet.rows, bases, normals, heights, thicknesses, counts, on_boundary, is_closed
    return _Layer(*(array[is_kept] for array in arrays))


def _in_region(
    solved: Representation, region: int, is_smooth: bool, points: np.ndarray, total: bool
) -> np.ndarray:
    """The layer interpolates the field that the densities belong to, which may be the total one."""
    boundary = solved.cached(("boundary", region, is_smooth), lambda: _Boundary(solved, region, is_smooth))
    holds_total = solved.holds_total(region)
    layer = _layer_of(
        boundary, points, singular_points(solved.sources_in(region) if holds_total else (), points.shape[1])
    )
    is_clear = np.ones(len(points), bool)
    sites = points[:0]
    if layer is not None:
        is_clear[layer.rows] = False
        sites = layer.sites
    sampled = solved.potential_in(region).with_gradient(np.vstack([sites, points[is_clear]]))[:, 1:]
    gradients = np.empty(points.shape, complex)
    gradients[is_clear] = sampled[len(sites) :]
    if layer is not None:
        incident = _incident(solved, region, sites) if holds_total else 0
        gradients[layer.rows] = layer.interpolated(sampled[: len(sites)] + incident)

    # The sources' share that each point still lacks, or has too much of.
    weights = float(total) - (~is_clear & holds_total)
    needed = weights != 0
    gradients[needed] += weights[needed, None] * _incident(solved, region, points[needed])
    if not total and region != SURROUNDING:
        gradients -= _incident(solved, SURROUNDING, points)
    return gradients


def gradient_at(
    solved: Representation, points: np.ndarray, total: bool, located: Location, is_smooth: bool
) -> np.ndarray:
    """The gradient (N, d) of the total or the scattered field; NaN outside the domain.

    `located` is `solved.locate(points)`. Unless the mesh `is_smooth`, its facets are the true shape.
    """
    points = off_a_soft_plane(solved, points)
    gradients = np.full(points.shape, complex(np.nan, np.nan))
    for region in np.unique(located.region[located.region >= SURROUNDING]).tolist():
        inside = located.region == region
        gradients[inside] = _in_region(solved, region, is_smooth, points[inside], total)
    return gradients.real if solved.is_real else gradients
