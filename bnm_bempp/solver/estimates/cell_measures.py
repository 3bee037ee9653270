"""What the check of a mesh needs of its cells. None of it depends on the frequency, so it is kept."""

from typing import NamedTuple

import numpy as np

from ...formulation.boundary.surface import Kind, Surface
from ...mesh.geometry import lagrange
from ...operators.space import Samples, Space

# An outline that turns by more degrees at a point has a corner there. With fewer, it samples a curve.
_CORNER = 40


class Edges(NamedTuple):
    """The sides of cells at which the solution is singular."""

    cells: np.ndarray
    across: np.ndarray  # (sides, d) unit vectors in the cell, square to the side.
    widths: np.ndarray  # Of the cell in that direction, in metres.
    exponents: np.ndarray  # The field varies as this power of the distance: 1/2 at a rim, 2/3 on a box.


class CellMeasures(NamedTuple):
    rule: Samples
    sizes: np.ndarray  # (cells,) the root mean square of each cell's edges, in metres.
    slopes: np.ndarray  # (nodes, reference axes * nodes): from nodal values to their reference derivatives.
    duals: np.ndarray  # (cells, nodes, reference axes, d): from those to the gradient along the surface.
    gaps: np.ndarray  # (cells,) how far the smooth body lies in front of a flat cell, on average, in metres.
    lost_areas: np.ndarray  # (cells,) the share of its area that a flat cell lacks.
    edges: Edges

    def gradients(self, local: np.ndarray) -> np.ndarray:
        """Of values (cells, nodes), along the surface, at the same nodes: (cells, nodes, d)."""
        along = (local @ self.slopes).reshape(len(local), -1, local.shape[1], 1)
        return sum((along[:, axis] * self.duals[:, :, axis] for axis in range(along.shape[1])), np.zeros(1))


def _duals(tangents: np.ndarray) -> np.ndarray:
    """The dual basis of `tangents` (reference axes, cells, nodes, d)."""
    if len(tangents) == 1:
        return (tangents[0] / (tangents[0] ** 2).sum(axis=2, keepdims=True))[:, :, None]
    a, b = tangents
    aa, ab, bb = (np.einsum("cnd,cnd->cn", *pair)[..., None] for pair in ((a, a), (a, b), (b, b)))
    return np.stack([bb * a - ab * b, aa * b - ab * a], axis=2) / (aa * bb - ab**2)[..., None]


def _side_keys(numbers: np.ndarray, dim: int) -> np.ndarray:
    """(cells, d): one integer for the side that starts at each corner. A segment's sides are its ends."""
    starts = numbers[:, :dim].astype(np.int64)
    ends = np.roll(starts, 2 - dim, axis=1)
    return np.minimum(starts, ends) * (starts.max(initial=0) + 1) + np.maximum(starts, ends)


def _outer_sides(space: Space) -> tuple[np.ndarray, np.ndarray]:
    """The cells and first corners of the sides that have no smooth neighbour under the same condition."""
    _, first, counts = np.unique(_side_keys(space.dofs, space.dim), return_index=True, return_counts=True)
    return np.divmod(first[counts == 1], space.dim)


def _singular_edges(surface: Surface, cells: np.ndarray, corners: np.ndarray) -> Edges:
    """A wedge of fluid of the angle a gives the power pi / a, and half that where a given value ends."""
    space = surface.fluxes
    dim, own = space.dim, space.cells[cells]
    start, end, apex = (space.points[own[np.arange(len(own)), (corners + i) % dim]] for i in (0, dim - 2, -1))
    along, across = end - start, apex - start
    across -= along * ((across * along).sum(axis=1) / ((along**2).sum(axis=1) + 1e-300))[:, None]
    widths = np.linalg.norm(across, axis=1)
    across /= widths[:, None]
    keys, partner = _side_keys(own, dim)[np.arange(len(own)), corners], np.arange(len(own))
    order = np.argsort(keys)
    pairs = np.flatnonzero(np.diff(keys[order]) == 0)
    partner[order[pairs]], partner[order[pairs + 1]] = order[pairs + 1], order[pairs]
    normals = space.normals[space.dofs[cells, corners]]
    angles = np.arctan2(*((across[partner] * axis).sum(axis=1) for axis in (normals, across))) % (2 * np.pi)
    thin = surface.has(Kind.THIN_FLUX, Kind.THIN_VALUE)[cells]
    angles = np.where(thin, np.maximum(angles, 2 * np.pi - angles), angles)
    angles[partner == np.arange(len(own))] = 2 * np.pi
    held = surface.has(Kind.VALUE, Kind.THIN_VALUE)[cells]
    exponents = np.pi / np.maximum(angles, 1e-9) / np.where(held == held[partner], 1, 2)
    kept = (exponents < 1) & ~surface.has(Kind.BAFFLED)[cells]
    return Edges(cells[kept], across[kept], widths[kept], exponents[kept])


def _cut_off_by_outline(space: Space, cells: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """The area between these straight sides and the curve that they sample, as around a round piston."""
    ahead = (corners + 1) % 3
    starts, ends = space.dofs[cells, corners], space.dofs[cells, ahead]
    chords = space.points[space.cells[cells, ahead]] - space.points[space.cells[cells, corners]]
    lengths = np.linalg.norm(chords, axis=1)
    arriving, leaving = np.zeros((2, space.size, 3))
    arriving[ends] = leaving[starts] = chords / lengths[:, None]
    turns = np.einsum("pd,pd->p", np.cross(arriving, leaving), space.normals) * space.signs[0]
    turns *= np.einsum("pd,pd->p", arriving, leaving) > np.cos(np.radians(_CORNER))
    # The smaller turn counts, so that a long straight side is not bent by the arc that follows it.
    turn = np.where(abs(turns[starts]) < abs(turns[ends]), turns[starts], turns[ends])
    return np.bincount(cells, lengths**2 * turn / 12, len(space.cells))


def _measure(surface: Surface) -> CellMeasures:
    smooth = surface.fluxes
    dim, nodes, rule = smooth.dim, smooth.points[smooth.cells], smooth.sample()
    chords = np.roll(nodes[:, :dim], -1, axis=1) - nodes[:, :dim]
    squares = (chords**2).sum(axis=2).mean(axis=1)
    table = lagrange.shape_functions(smooth.order, lagrange.nodes(dim - 1, smooth.order))[1:]
    duals = _duals(table[:, None, : 1 if smooth.order == 1 else None] @ nodes)
    gaps, lost = np.zeros((2, len(nodes)))
    cells, corners = _outer_sides(smooth)
    if smooth.order == 1:
        # An arc between two normals bulges by an eighth of their difference along its chord.
        normals = smooth.normals[smooth.dofs]
        bulges = ((np.roll(normals, -1, axis=1) - normals) * chords).sum(axis=2).mean(axis=1) / 8
        gaps = bulges * (1 if dim == 3 else 2 / 3)
        lost = (14 if dim == 3 else 6) * gaps**2 / squares  # As on a sphere, and on a circle.
        if dim == 3 and len(cells):
            lost = lost + _cut_off_by_outline(smooth, cells, corners) / rule.weights.sum(axis=1)
    slopes = table.reshape(-1, table.shape[2]).T
    return CellMeasures(
        rule, np.sqrt(squares), slopes, duals, gaps, lost, _singular_edges(surface, cells, corners)
    )


def cell_measures(surface: Surface) -> CellMeasures:
    """Of all cells of `surface`."""
    return surface.fluxes.remember("cell measures", lambda: _measure(surface))
