"""Lagrange elements: their nodes, their shape functions, and the flat pieces between their nodes.

The reference segment is [0, 1], and the reference triangle (0,0), (1,0), (0,1). Nodes are equally spaced and
in the order that Gmsh and VTK share: corners, then each edge, then the inside. Order 0 has one node, at the
centroid.
"""

from functools import cache

import numpy as np

HIGHEST_ORDER = 6  # Of triangles. Segments may have any order.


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


def order_of(dim: int, nodes: int) -> int | None:
    """The order of a cell with so many `nodes` in `dim` dimensions, or None if there is no such cell."""
    if dim == 2:
        return nodes - 1 if nodes > 1 else None
    return next((p for p in range(1, HIGHEST_ORDER + 1) if node_count(2, p) == nodes), None)


@cache
def _node_numbers(dim: int, order: int) -> dict[tuple[int, ...], int]:
    return {tuple(steps): i for i, steps in enumerate(lattice(dim - 1, order)[:, 1:].tolist())}


def reverse(cells: np.ndarray, dim: int) -> np.ndarray:
    """The same cells with their normals turned round."""
    order = order_of(dim, cells.shape[1]) or 1
    number = _node_numbers(dim, order)
    return cells[:, [number[(order - at[0],) if dim == 2 else at[::-1]] for at in number]]


@cache
def pieces(dim: int, order: int) -> np.ndarray:
    """The flat cells that join the nodes of one cell: (order ** (dim - 1), dim)."""
    number = _node_numbers(dim, order)
    if dim == 2:
        return np.array([[number[i,], number[i + 1,]] for i in range(order)])
    upright = [[(i, j), (i + 1, j), (i, j + 1)] for i in range(order) for j in range(order - i)]
    inverted = [[(i + 1, j), (i + 1, j + 1), (i, j + 1)] for i in range(order) for j in range(order - i - 1)]
    return np.array([[number[at] for at in piece] for piece in upright + inverted])


def flat_cells(cells: np.ndarray, dim: int) -> np.ndarray:
    """Every cell's flat pieces, cell by cell."""
    if cells.shape[1] == dim:
        return cells
    return cells[:, pieces(dim, order_of(dim, cells.shape[1]))].reshape(-1, dim)


def child_cells(parents: np.ndarray, count: int) -> np.ndarray:
    """The children of the cells `parents`, where every cell is split into `count`, in order."""
    return (parents[:, None] * count + np.arange(count)).ravel()


@cache
def inner_node_weights(order: int) -> np.ndarray:
    """The nodes inside a triangle as combinations of those on its rim: (inner nodes, 3 * order).

    This is Szabó and Babuška's blending. Each edge's bulge, t (1 - t) q(t), spreads inward as
    a b q((1 + b - a) / 2), where a and b are the barycentric coordinates of its ends. That raises no degree,
    so the map is as smooth as its edges.
    """
    inner = lattice(2, order)[3 * order :] / order
    t = np.arange(1, order) / order
    weights = np.pad(inner, ((0, 0), (0, 3 * order - 3)))
    for edge in range(3):
        ends = [edge, (edge + 1) % 3]
        a, b = inner[:, ends].T
        q = np.vander((1 + b - a) / 2, order - 1) @ np.linalg.inv(np.vander(t))
        share = (a * b)[:, None] * q / (t * (1 - t))
        weights[:, 3 + edge * (order - 1) : 3 + (edge + 1) * (order - 1)] = share
        weights[:, ends] -= share @ np.column_stack([1 - t, t])
    return weights
