"""A tree of bounding boxes over triangles in Morton order. A box is its low corner and minus its high one."""

import numpy as np

from ..._base.compile import helper, kernel
from .triangles import touch

LEAF = 6


@kernel
def bound(points: np.ndarray, triangles: np.ndarray, gap: float, boxes: np.ndarray) -> None:
    """Fill `boxes` (M, 6), each wider than its triangle by `gap`."""
    for t in range(len(triangles)):
        for x in range(3):
            a, b, c = points[triangles[t, 0], x], points[triangles[t, 1], x], points[triangles[t, 2], x]
            boxes[t, x] = min(a, b, c) - gap
            boxes[t, x + 3] = -max(a, b, c) - gap


@kernel
def grow(
    codes: np.ndarray, boxes: np.ndarray, nodes: np.ndarray, hulls: np.ndarray, stack: np.ndarray
) -> int:
    """Fill `nodes` (start, stop, the node after its subtree) and their `hulls`, depth first; count them."""
    count, depth = 0, 1
    stack[0] = len(codes)
    start = 0
    while depth:
        stop = stack[depth - 1]
        nodes[count, 0], nodes[count, 1] = start, stop
        count += 1
        if stop - start <= LEAF:
            start, depth = stop, depth - 1
            continue
        low, high = start, stop - 1
        if codes[low] == codes[high]:
            high = (start + stop) // 2
        else:
            while high - low > 1:  # Find where the highest bit that differs turns on.
                middle = (low + high) // 2
                if codes[middle] ^ codes[start] < codes[middle] ^ codes[stop - 1]:
                    low = middle
                else:
                    high = middle
        stack[depth] = high
        depth += 1
    for node in range(count - 1, -1, -1):
        start, stop = nodes[node, 0], nodes[node, 1]
        if stop - start <= LEAF:
            nodes[node, 2] = node + 1
            for x in range(6):
                hulls[node, x] = boxes[start, x]
                for t in range(start + 1, stop):
                    hulls[node, x] = min(hulls[node, x], boxes[t, x])
        else:
            right = nodes[node + 1, 2]
            nodes[node, 2] = nodes[right, 2]
            for x in range(6):
                hulls[node, x] = min(hulls[node + 1, x], hulls[right, x])
    return count


@helper
def _overlap(a: np.ndarray, i: int, b: np.ndarray, j: int) -> bool:
    x = max(a[i, 0] + b[j, 3], b[j, 0] + a[i, 3])
    y = max(a[i, 1] + b[j, 4], b[j, 1] + a[i, 4])
    z = max(a[i, 2] + b[j, 5], b[j, 2] + a[i, 5])
    return max(x, y, z) <= 0


@kernel
def find_partners(
    points: np.ndarray,
    triangles: np.ndarray,
    boxes: np.ndarray,
    nodes: np.ndarray,
    hulls: np.ndarray,
    gap: float,
    first: int,
    last: int,
    partner: np.ndarray,
) -> None:
    """For each triangle in the leaves among nodes `first` to `last`, note a later one that it touches."""
    for leaf in range(first, last):
        node = leaf if nodes[leaf, 2] == leaf + 1 else len(nodes)
        while node < len(nodes):
            if not _overlap(hulls, leaf, hulls, node):
                node = nodes[node, 2]
                continue
            if nodes[node, 2] == node + 1:
                for s in range(nodes[leaf, 0], nodes[leaf, 1]):
                    if partner[s] < 0 and _overlap(boxes, s, hulls, node):
                        for t in range(max(s + 1, nodes[node, 0]), nodes[node, 1]):
                            if _overlap(boxes, s, boxes, t) and touch(points, triangles, s, t, gap):
                                partner[s] = t
                                break
            node += 1
