"""The node numbering inside cells: their order, their reversal and their flat pieces."""

from functools import cache

import numpy as np

from . import lagrange

HIGHEST_ORDER = 6  # Of triangles. Segments may have any order.


def order_of(dim: int, nodes: int) -> int | None:
    """The order of a cell with so many `nodes` in `dim` dimensions, or None if there is no such cell."""
    if dim == 2:
        return nodes - 1 if nodes > 1 else None
    return next((p for p in range(1, HIGHEST_ORDER + 1) if lagrange.node_count(2, p) == nodes), None)


@cache
def _numbers(dim: int, order: int) -> dict[tuple[int, ...], int]:
    return {tuple(steps): i for i, steps in enumerate(lagrange.lattice(dim - 1, order)[:, 1:].tolist())}


def reverse(cells: np.ndarray, dim: int) -> np.ndarray:
    """The same cells with their normals turned round."""
    order = order_of(dim, cells.shape[1]) or 1
    number = _numbers(dim, order)
    return cells[:, [number[(order - at[0],) if dim == 2 else at[::-1]] for at in number]]


@cache
def pieces(dim: int, order: int) -> np.ndarray:
    """The flat cells that join the nodes of one cell: (order ** (dim - 1), dim)."""
    number = _numbers(dim, order)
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
