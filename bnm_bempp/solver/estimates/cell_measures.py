"""What the check of a mesh needs of its cells. None of it depends on the frequency, so it is kept."""

from typing import NamedTuple

import numpy as np

from ...formulation.surface import Surface
from ...mesh.geometry import lagrange
from ...operators.space import Samples, Space
from .singular_edges import Edges, outer_sides, singular_edges

# An outline that turns by more degrees at a point has a corner there. With fewer, it samples a curve.
_CORNER = 40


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


def _cut_off_by_outline(space: Space, cells: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """The area between these straight sides and the curve that they sample, as around a round piston."""
    ahead = (corners + 1) % 3
    starts, ends = space.dofs[cells, corners], space.dofs[cells, ahead]
    chords = space.points[space.cells[cells, ahead]] - space.points[space.cells[cells, corners]]
    lengths = np.linalg.norm(chords, axis=1)
    arriving, leaving = np.zeros((2, space.size, 3))
    arriving[ends] = leaving[starts] = chords / lengths[:, None]
    turns = np.einsum("pd,pd->p", np.cross(arriving, leaving), space.normals)
    turns[starts] *= space.signs[cells]
    turns *= np.einsum("pd,pd->p", arriving, leaving) > np.cos(np.radians(_CORNER))
    # The smaller turn counts, so that a long straight side is not bent by the arc that follows it.
    turn = np.where(abs(turns[starts]) < abs(turns[ends]), turns[starts], turns[ends])
    return np.bincount(cells, lengths**2 * turn / 12, len(space.cells))


def _measure(surface: Surface) -> CellMeasures:
    smooth = surface.flux_space
    dim, nodes, rule = smooth.dim, smooth.points[smooth.cells], smooth.sample()
    chords = np.roll(nodes[:, :dim], -1, axis=1) - nodes[:, :dim]
    squares = (chords**2).sum(axis=2).mean(axis=1)
    table = lagrange.shape_functions(smooth.order, lagrange.nodes(dim - 1, smooth.order))[1:]
    duals = _duals(table[:, None, : 1 if smooth.order == 1 else None] @ nodes)
    gaps, lost = np.zeros((2, len(nodes)))
    cells, corners = outer_sides(smooth)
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
        rule, np.sqrt(squares), slopes, duals, gaps, lost, singular_edges(surface, cells, corners)
    )


def cell_measures(surface: Surface) -> CellMeasures:
    """Of all cells of `surface`."""
    return surface.flux_space.cached("cell measures", lambda: _measure(surface))
