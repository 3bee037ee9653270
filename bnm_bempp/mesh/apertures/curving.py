"""Give plane triangles the nodes of a higher order, which follow curved edges, and unfold those that fold."""

import numpy as np

from ..geometry import lagrange
from ..geometry.lagrange import order_of
from ..geometry.topology import edge_codes
from .triangles import cross, sides

_LEAST_JACOBIAN = 0.1  # Over that of the flat triangle on the same corners. Smaller ones are pushed up.
_MOST_STEPS = 300  # A fold that can be undone takes a few dozen.


def side_nodes(order: int) -> np.ndarray:
    """The nodes along each side of a triangle, from one corner to the next: (3, order + 1)."""
    return np.array(
        [[i, *range(3 + i * (order - 1), 3 + (i + 1) * (order - 1)), (i + 1) % 3] for i in range(3)]
    )


def raise_order(
    points: np.ndarray, straight: np.ndarray, triangles: np.ndarray, given: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`points` with the new nodes appended, and the cells on `triangles`.

    `given` (E, order + 1) are the edges whose nodes exist, the lower end first. New sides are drawn between
    the positions `straight`, which are `points` without their rounding off the planes.
    """
    order = given.shape[1] - 1
    if order == 1:
        return points, triangles
    edges = sides(triangles).reshape(-1, 2)
    names, first, which = np.unique(edge_codes(edges), return_index=True, return_inverse=True)
    given_names = edge_codes(given[:, [0, -1]])
    new = ~np.isin(names, given_names)
    nodes = np.empty((len(names), order - 1), np.int64)
    nodes[np.searchsorted(names, given_names)] = given[:, 1:-1]
    nodes[new] = len(points) + np.arange(new.sum() * (order - 1)).reshape(-1, order - 1)
    start, end = straight[np.sort(edges[first[new]], axis=1).T][:, :, None]
    added = (start + (end - start) * (np.arange(1, order) / order)[:, None]).reshape(-1, 3)
    points, straight = np.vstack([points, added]), np.vstack([straight, added])
    on_sides = np.where(edges[:, :1] < edges[:, 1:], nodes[which], nodes[which, ::-1])
    cells = np.hstack([triangles, on_sides.reshape(len(triangles), -1)])
    if order == 2:
        return points, cells
    inner = lagrange.inner_node_weights(order) @ straight[cells]
    numbers = len(points) + np.arange(inner.size // 3).reshape(len(cells), -1)
    return np.vstack([points, inner.reshape(-1, 3)]), np.hstack([cells, numbers])


def untangled(points: np.ndarray, cells: np.ndarray, movable: np.ndarray) -> np.ndarray:
    """`points`, with those of the mask `movable` that are in or beside nearly folded `cells` moved."""
    order = order_of(3, cells.shape[1]) or 1
    _, d_first, d_second = lagrange.shape_functions(order, lagrange.nodes(2, 3 * order))
    a, b, c = points[cells[:, :3].T]
    flat = cross(b - a, c - a)[:, None]
    jacobians = cross(points[cells] @ d_first.T, points[cells] @ d_second.T) / flat
    folded = cells[(jacobians < _LEAST_JACOBIAN / 2).any(axis=1)]
    free = np.unique(cells[np.isin(cells, folded).any(axis=1)])
    free = free[movable[free]]
    if not len(free):
        return points
    from scipy.optimize import minimize

    near = np.isin(cells, free).any(axis=1)
    cells = cells[near]
    flat = flat[near]
    scale = np.full(len(points), np.inf)
    np.minimum.at(scale, cells, np.sqrt(flat))

    def moved(steps: np.ndarray) -> np.ndarray:
        found = points.copy()
        found[free] += scale[free] * steps.view(complex)
        return found

    def penalty(steps: np.ndarray) -> tuple[float, np.ndarray]:
        nodes = moved(steps)[cells]
        first, second = nodes @ d_first.T, nodes @ d_second.T
        lack = np.maximum(_LEAST_JACOBIAN - cross(first, second) / flat, 0)
        gradient = np.zeros_like(points)
        np.add.at(gradient, cells, 2j * ((lack / flat * second) @ d_first - (lack / flat * first) @ d_second))
        return float((lack**2).sum()), (scale[free] * gradient[free]).view(float)

    start = np.zeros(2 * len(free))
    return moved(minimize(penalty, start, jac=True, method="L-BFGS-B", options={"maxiter": _MOST_STEPS}).x)
