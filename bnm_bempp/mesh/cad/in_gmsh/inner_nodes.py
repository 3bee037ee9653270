"""Place the nodes inside curved triangles so that the surface converges at the full rate of its order.

Gmsh puts them on the surface, but not in step with the nodes on the edges, which costs an order.
"""

from functools import cache

import numpy as np

from ...geometry import lagrange
from .session import gmsh


@cache
def _blending(order: int) -> np.ndarray:
    """The inner nodes as combinations of those on the rim: (inner, 3 * order).

    Each edge's bulge, t (1 - t) q(t), spreads inward as a b q((1 + b - a) / 2), where a and b are the
    barycentric coordinates of its ends. That raises no degree, so the map is as smooth as its edges.
    """
    inner, t = lagrange.lattice(2, order)[3 * order :] / order, np.arange(1, order) / order
    weights = np.pad(inner, ((0, 0), (0, 3 * order - 3)))
    for edge in range(3):
        ends = [edge, (edge + 1) % 3]
        a, b = inner[:, ends].T
        q = np.vander((1 + b - a) / 2, order - 1) @ np.linalg.inv(np.vander(t))
        share = (a * b)[:, None] * q / (t * (1 - t))
        weights[:, 3 + edge * (order - 1) : 3 + (edge + 1) * (order - 1)] = share
        weights[:, ends] -= share @ np.column_stack([1 - t, t])
    return weights


def place_inner_nodes(points: np.ndarray, cells: np.ndarray, face: int, order: int) -> None:
    """Move the inner nodes of the `cells` on one face, within `points`, which are in the model's unit."""
    if order < 3:
        return
    inner, blended = cells[:, 3 * order :], _blending(order) @ points[cells[:, : 3 * order]]
    if gmsh.model.getType(2, face) == "Plane":
        points[inner] = blended
        return
    projected = np.reshape(gmsh.model.getClosestPoint(2, face, blended.ravel())[0], blended.shape)
    # Gmsh's own node is on the surface too, so a projection that ends farther away has failed.
    moved, was = (np.linalg.norm(nodes - blended, axis=2) for nodes in (projected, points[inner]))
    points[inner] = np.where((moved <= was)[..., None], projected, points[inner])
