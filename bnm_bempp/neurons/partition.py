"""Cut a surface into patches, by halving its graph again and again along distances in it.

The difference of the distances from two far-apart nodes is a coordinate along a part. Two such pairs give
four directions, and each part is cut at its median in the one that severs the fewest edges.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from . import constants
from .kernels.walks import breadth_first


class _Search(NamedTuple):
    """A breadth-first search of every connected piece of a graph."""

    visited: np.ndarray  # The nodes, in the order in which they were reached.
    steps: np.ndarray  # Each node's distance from the start of its piece.
    pieces: np.ndarray  # That start, for each node.


def _search(graph: sparse.csr_array, starts: np.ndarray) -> _Search:
    found = _Search(*np.empty((3, len(starts)), np.int64))
    indptr, indices, starts = (
        np.ascontiguousarray(numbers, np.int64) for numbers in (graph.indptr, graph.indices, starts)
    )
    breadth_first(indptr, indices, starts, *found)
    return found


def _from_both_ends(graph: sparse.csr_array, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distances from the first of `starts` in each piece, and from the node farthest from that."""
    first = _search(graph, starts)
    return first.steps, _search(graph, first.visited[::-1]).steps


def _directions(means: sparse.csr_array) -> list[np.ndarray]:
    """Four coordinates of the nodes, in each of which the connected pieces lie apart.

    `means` is the graph, as the matrix that takes the mean over each node's neighbours.
    """
    anywhere = _search(means, np.arange(means.shape[0]))
    a, b = _from_both_ends(means, anywhere.visited[::-1])
    c, d = _from_both_ends(means, np.argsort(-np.minimum(a, b), kind="stable"))
    along = (a - b).astype(float)
    across = (c - d).astype(float)
    for _ in range(constants.SMOOTHINGS):
        along = means @ along
        across = means @ across
    return [
        anywhere.pieces + x / (2 * abs(x).max() + 1) for x in (along, across, along + across, along - across)
    ]


def _halves(rows: np.ndarray, columns: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Whether each node is in the second half of its part. The edges, in order of rows, stay within parts."""
    size = len(labels)
    degrees = np.bincount(rows, minlength=size)
    means = sparse.csr_array((1 / degrees[rows], columns, np.append(0, np.cumsum(degrees))), (size, size))
    counts = np.bincount(labels)
    is_second = np.arange(size) >= np.repeat(np.cumsum(counts) - counts // 2, counts)
    best = np.zeros(size, bool)
    fewest = np.full(len(counts), len(rows) + 1)
    for coordinate in _directions(means):
        sides = np.empty(size, bool)
        sides[np.lexsort((coordinate, labels))] = is_second
        severed = np.bincount(labels[rows[sides[rows] != sides[columns]]], minlength=len(counts))
        best = np.where((severed < fewest)[labels], sides, best)
        fewest = np.minimum(severed, fewest)
    return best


def partition(graph: sparse.csr_array, count: int) -> np.ndarray:
    """Each node's part, of `count` = 2^n that differ by one node at most. 2i and 2i + 1 are halves of one."""
    labels = np.zeros(graph.shape[0], np.int64)
    rows = np.repeat(np.arange(len(labels)), np.diff(graph.indptr))
    columns = graph.indices
    for _ in range(int(np.log2(count))):
        within = labels[rows] == labels[columns]
        rows, columns = rows[within], columns[within]
        labels = 2 * labels + _halves(rows, columns, labels)
    return labels
