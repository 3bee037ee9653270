"""Cluster trees, and the partition of a matrix into far (admissible) and near blocks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..kernels import neighbours


def ranges(starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """The integers of all the ranges, end to end."""
    counts = stops - starts
    return np.repeat(stops - np.cumsum(counts), counts) + np.arange(counts.sum())


@dataclass(frozen=True, eq=False)
class Tree:
    """Cluster c holds `order[spans[c, 0]:spans[c, 1]]`. Its children are `children[c]` and the next, or -1.

    Clusters are numbered from the root, level by level; `levels` is where each level starts and ends.
    """

    order: np.ndarray
    spans: np.ndarray
    children: np.ndarray
    levels: np.ndarray

    def level(self, depth: int) -> np.ndarray:
        return np.arange(self.levels[depth], self.levels[depth + 1])


def enclose(spans: np.ndarray, centres: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centre and radius of a ball around each cluster's range, in `spans`, of the given balls."""
    middles, reaches = np.empty((len(spans), 3)), np.empty(len(spans))
    neighbours.enclose(spans, centres, radii, middles, reaches)
    return middles, reaches


def _members(spans: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    counts = spans[:, 1] - spans[:, 0]
    return ranges(*spans.T), counts, np.cumsum(counts) - counts


def build_tree(points: np.ndarray, leaf: int) -> Tree:
    """Halve along the longest side of the box. Every leaf but the last holds exactly `leaf` points."""
    order, spans = np.arange(len(points)), np.array([[0, len(points)]])
    all_spans, all_children, levels = [], [], [0]
    while len(spans):
        levels.append(levels[-1] + len(spans))
        split = spans[:, 1] - spans[:, 0] > leaf
        all_spans.append(spans)
        all_children.append(np.where(split, levels[-1] + 2 * (np.cumsum(split) - 1), -1))
        spans = spans[split]
        if len(spans):
            members, counts, firsts = _members(spans)
            x, owner = points.take(order[members], axis=0), np.repeat(np.arange(len(spans)), counts)
            low = np.minimum.reduceat(x, firsts)
            sides = np.maximum.reduceat(x, firsts) - low
            axis = sides.argmax(axis=1)[owner]
            share = (x[np.arange(len(x)), axis] - low[owner, axis]) / (sides[owner, axis] + 1e-300)
            order[members] = order[members[np.argsort(2 * owner + share)]]
            middle = spans[:, 0] + -(-counts // leaf) // 2 * leaf
            spans = np.column_stack([spans[:, 0], middle, middle, spans[:, 1]]).reshape(-1, 2)
    return Tree(order, np.concatenate(all_spans), np.concatenate(all_children), np.array(levels))


def partition(
    first: Tree,
    second: Tree,
    sizes: tuple[np.ndarray, np.ndarray],
    is_far: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """Cover all pairs of members by far pairs of clusters and near pairs of leaves: two (pairs, 2) arrays.

    A pair that is not far has the cluster of larger size split.
    """
    a, b = np.zeros((2, 1), np.int64)
    far, near = [], []
    while len(a):
        apart = is_far(a, b)
        left, right = first.children[a], second.children[b]
        leaves = ~apart & (left < 0) & (right < 0)
        far.append(np.column_stack([a[apart], b[apart]]))
        near.append(np.column_stack([a[leaves], b[leaves]]))
        one = ~apart & (left >= 0) & ((right < 0) | (sizes[0][a] >= sizes[1][b]))
        other = ~apart & ~leaves & ~one
        a = np.concatenate([left[one], left[one] + 1, a[other], a[other]])
        b = np.concatenate([b[one], b[one], right[other], right[other] + 1])
    return np.concatenate(far), np.concatenate(near)
