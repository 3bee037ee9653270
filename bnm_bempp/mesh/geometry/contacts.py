"""Find flat cells that cross or touch."""

import numpy as np

from ..._base.resources import in_parallel
from ..kernels import tree
from .measures import bounds

_TOUCHING = 1e-12  # Cells closer than this, over the mesh's extent, touch...
_ROUNDING = 4e-16  # ...and so do those within the rounding of their coordinates, about two units of it.
_STACK_DEPTH = 128  # More than the tree's depth: 60 bits of a Morton code, and then halving.
_NODES_PER_TASK = 1024  # Enough work to outweigh handing it to a thread.


def _morton_codes(positions: np.ndarray) -> np.ndarray:
    """Morton (Z-order) codes: the interleaved bits of `positions` (M, 3), which lie in [-1, 1]."""
    codes = np.zeros(len(positions), np.int64)
    for axis in range(3):
        bits = ((positions[:, axis] + 1) * (2**19 - 1)).astype(np.int64)
        for shift, mask in (
            (32, 0x1F00000000FFFF),
            (16, 0x1F0000FF0000FF),
            (8, 0x100F00F00F00F00F),
            (4, 0x10C30C30C30C30C3),
            (2, 0x1249249249249249),
        ):
            bits |= bits << shift
            bits &= mask
        codes |= bits << axis
    return codes


def _segments_as_triangles(points: np.ndarray, segments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Upright triangles that touch just where the segments under them do."""
    a, b = points[segments[:, 0]], points[segments[:, 1]]
    tips = np.column_stack([(a + b) / 2, np.linalg.norm(b - a, axis=1) / 4])
    triangles = np.column_stack([segments, len(points) + np.arange(len(segments))])
    return np.vstack([np.pad(points, ((0, 0), (0, 1))), tips]), triangles


def touching_pairs(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Pairs (K, 2) of cells that meet away from their common corners: at least one at every such place."""
    if not len(cells):
        return np.empty((0, 2), np.int64)
    low, high = bounds(points)
    extent = (high - low).max()
    gap = _TOUCHING + _ROUNDING * np.abs([low, high]).max() / extent
    points = (points - (low + high) / 2) / extent
    if points.shape[1] == 2:
        points, cells = _segments_as_triangles(points, cells)
    points, cells = np.ascontiguousarray(points), np.require(cells, np.int64, ["C", "W"])
    boxes = np.empty((len(cells), 6))
    tree.bound(points, cells, gap, boxes)
    codes = _morton_codes((boxes[:, :3] - boxes[:, 3:]) / 2)
    order = np.argsort(codes)
    cells, boxes = cells.take(order, axis=0), boxes.take(order, axis=0)
    nodes, node_boxes = np.empty((2 * len(cells), 3), np.int64), np.empty((2 * len(cells), 6))
    count = tree.grow(codes[order], boxes, nodes, node_boxes, np.empty(_STACK_DEPTH, np.int64))
    partner = np.full(len(cells), -1)

    def search(first: int, last: int) -> None:
        tree.find_partners(points, cells, boxes, nodes[:count], node_boxes, gap, first, last, partner)

    in_parallel(search, count, _NODES_PER_TASK)
    found = np.flatnonzero(partner >= 0)
    return np.column_stack([order[found], order[partner[found]]])
