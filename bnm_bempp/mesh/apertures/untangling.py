"""Move the nodes of curved plane triangles until none is folded. Points are complex numbers."""

import numpy as np

from ..geometry import lagrange
from ..geometry.lagrange import order_of
from .delaunay import cross

_LEAST_JACOBIAN = 0.1  # Over that of the flat triangle on the same corners. Smaller ones are pushed up.
_MOST_STEPS = 300  # A fold that can be undone takes a few dozen.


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
    cells, flat, scale = cells[near], flat[near], np.full(len(points), np.inf)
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
