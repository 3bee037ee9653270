"""Lagrange elements on the reference segment [0, 1] and the reference triangle (0,0), (1,0), (0,1).

Nodes are equally spaced and in the order that Gmsh and VTK share: corners, then each edge, then the inside.
Order 0 has one node, at the centroid.
"""

from functools import cache

import numpy as np


def node_count(dimension: int, order: int) -> int:
    """The number of nodes of a segment (`dimension` 1) or a triangle (2)."""
    return order + 1 if dimension == 1 else (order + 1) * (order + 2) // 2


def _triangle_lattice(order: int) -> list[tuple[int, int]]:
    if order <= 0:
        return [(0, 0)] * (order == 0)
    steps = range(1, order)
    rim = [(i, 0) for i in steps] + [(order - i, i) for i in steps] + [(0, order - i) for i in steps]
    return [(0, 0), (order, 0), (0, order), *rim, *((i + 1, j + 1) for i, j in _triangle_lattice(order - 3))]


@cache
def lattice(dimension: int, order: int) -> np.ndarray:
    """Each node's barycentric coordinates times `order`, as integers: (nodes, dimension + 1)."""
    if dimension == 1:
        steps = np.array([0, order, *range(1, order)][: order + 1])[:, None]
    else:
        steps = np.array(_triangle_lattice(order))
    return np.column_stack([order - steps.sum(axis=1), steps])


def nodes(dimension: int, order: int) -> np.ndarray:
    """Reference coordinates of the nodes: (nodes, dimension)."""
    if order == 0:
        return np.full((1, dimension), 1 / (dimension + 1))
    return lattice(dimension, order)[:, 1:] / order


def shape_functions(order: int, points: np.ndarray) -> np.ndarray:
    """Values and derivatives at reference `points` (Q, dimension), as (1 + dimension, Q, nodes)."""
    count, dimension = points.shape
    scaled = order * np.column_stack([1 - points.sum(axis=1), points]).T
    # Silvester's polynomials: factor[m] is 1 where `scaled` is m, and 0 where it is a smaller integer.
    factor = np.ones((order + 1, dimension + 1, count))
    slope = np.zeros_like(factor)
    for m in range(1, order + 1):
        factor[m] = factor[m - 1] * (scaled - m + 1) / m
        slope[m] = (slope[m - 1] * (scaled - m + 1) + order * factor[m - 1]) / m
    corners = np.arange(dimension + 1)
    values, slopes = (table[lattice(dimension, order), corners] for table in (factor, slope))
    along = [slopes[:, c] * values[:, corners != c].prod(axis=1) for c in corners]
    return np.stack([values.prod(axis=1).T, *((along[c] - along[0]).T for c in corners[1:])])
