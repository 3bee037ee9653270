"""The nearest point of a flat or a curved cell."""

import numpy as np

from . import lagrange
from .measures import lengths

_NEWTON_STEPS = 8  # Each step doubles the digits of a point on the cell.


def nearest_in_cells(nodes: np.ndarray, points: np.ndarray, steps: int = _NEWTON_STEPS) -> np.ndarray:
    """The reference coordinates at which each cell (cells, nodes, d) is nearest to its own of the `points`.

    One point serves all cells. Each Gauss-Newton step takes the nearest point of the tangent cell.
    """
    count, size, dim = nodes.shape
    order = lagrange.order_of(dim, size) or 1
    corners = lagrange.nodes(dim - 1, 1)
    offsets = nodes - points.reshape(-1, 1, dim)
    reference = np.tile(corners.mean(axis=0), (count, 1))
    for _ in range(1 if order == 1 else steps):
        values = lagrange.shape_functions(order, reference).transpose(1, 0, 2) @ offsets
        tangent_cells = values[:, :1] + (corners - reference[:, None]) @ values[:, 1:]
        reference = _nearest_in_simplices(tangent_cells) @ corners
    return reference


def _nearest_in_simplices(corners: np.ndarray) -> np.ndarray:
    """The barycentric coordinates of the point nearest to the origin in each simplex (cells, corners, d)."""
    count, size = corners.shape[:2]
    edges = corners[:, 1:] - corners[:, :1]
    inside = np.linalg.solve(edges @ edges.mT, -edges @ corners[:, 0, :, None])[..., 0]
    candidates = [np.column_stack([1 - inside.sum(axis=1), inside])]
    for start in range(size):
        end = (start + 1) % size
        edge = corners[:, end] - corners[:, start]
        along = np.clip(-(corners[:, start] * edge).sum(axis=1) / (edge**2).sum(axis=1), 0, 1)
        candidates.append(np.outer(1 - along, np.eye(size)[start]) + np.outer(along, np.eye(size)[end]))
    weights = np.stack(candidates, axis=1)
    distances = np.where((weights >= 0).all(axis=2), lengths(weights @ corners), np.inf)
    return weights[np.arange(count), distances.argmin(axis=1)]
