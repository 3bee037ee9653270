"""Find the pairs of elements that plain Gauss rules cannot serve, and judge how hard each one is."""

from typing import Any

from ..._base.compile import kernel
from .triangles import edge_gap, height, length, longest_edge, point, segment_gap
from .vectors import along, cross, dot, minus

# Steps toward the smallest enclosing ball (Badoiu and Clarkson's iteration). Any ball is valid, so few serve.
_BALL_STEPS = 6


@kernel
def enclose(spans: Any, centres: Any, radii: Any, middles: Any, reaches: Any) -> None:
    """A ball around each range of balls: the best on a short walk from their mean toward the farthest."""
    for cluster in range(len(spans)):
        start, stop = spans[cluster, 0], spans[cluster, 1]
        middle = (0.0, 0.0, 0.0)
        for i in range(start, stop):
            middle = along(middle, 1 / (stop - start), point(centres, i))
        reaches[cluster] = 1e300
        for step in range(_BALL_STEPS):
            reach, farthest = 0.0, start
            for i in range(start, stop):
                distance = length(minus(point(centres, i), middle)) + radii[i]
                if distance > reach:
                    reach, farthest = distance, i
            if reach < reaches[cluster]:
                reaches[cluster] = reach
                middles[cluster, 0], middles[cluster, 1], middles[cluster, 2] = middle
            middle = along(middle, 1 / (10 + 2 * step), minus(point(centres, farthest), middle))


@kernel
def lie_outside(spans: Any, centres: Any, radii: Any, middles: Any, reaches: Any, out: Any) -> None:
    """Whether all of each range of balls lies outside the ball that `middles` and `reaches` give for it."""
    for i in range(len(spans)):
        middle, out[i] = point(middles, i), True
        for j in range(spans[i, 0], spans[i, 1]):
            d = minus(point(centres, j), middle)
            if dot(d, d) < (reaches[i] + radii[j]) ** 2:
                out[i] = False
                break


@kernel
def list_close(test: Any, trial: Any, blocks: Any, separation: float, out: Any) -> int:
    """Write the pairs nearer than `separation` into `out`, as far as they fit, and count them all.

    A row of `blocks` is a range of test elements and a range of trial elements.
    """
    count = 0
    for block in range(len(blocks)):
        for s in range(blocks[block, 0], blocks[block, 1]):
            x, x_radius = point(test.centres, s), test.radii[s]
            for t in range(blocks[block, 2], blocks[block, 3]):
                d = minus(x, point(trial.centres, t))
                reach = separation * max(x_radius, trial.radii[t]) + min(x_radius, trial.radii[t])
                if dot(d, d) < reach * reach:
                    if count < len(out):
                        out[count] = s * len(trial.radii) + t
                    count += 1
    return count


@kernel
def classify(test: Any, x_ids: Any, trial: Any, y_ids: Any, pairs: Any, shared: Any, gaps: Any) -> None:
    """Count each pair's `shared` corners, and complete its row of `pairs` so that those come first.

    `gaps` gets the distance between the parts of the two that do not touch, over the longest edge. It is
    small for slivers and sharp folds, where the integrand stays nearly singular under a Duffy rule.
    """
    for pair in range(len(pairs)):
        s, t = pairs[pair, 0], pairs[pair, 1]
        count, x0, x1, y0, y1 = 0, 0, 1, 0, 1
        for i in range(3):
            for j in range(3):
                if x_ids[s, i] == y_ids[t, j]:
                    if count == 0:
                        x0, x1, y0, y1 = i, (i + 1) % 3, j, (j + 1) % 3
                    elif count == 1:
                        x1, y1 = i, j
                    count += 1
        shared[pair] = count
        pairs[pair, 2], pairs[pair, 3], pairs[pair, 4], pairs[pair, 5] = x0, x1, y0, y1
        x, y = test.nodes[s], trial.nodes[t]
        a, b, c = point(x, x0), point(x, x1), point(x, 3 - x0 - x1)
        d, e, f = point(y, y0), point(y, y1), point(y, 3 - y0 - y1)
        size, gap = max(longest_edge(a, b, c)[0], longest_edge(d, e, f)[0]), 0.0
        if count == 1:
            gap = min(edge_gap(b, c, d, e, f), edge_gap(e, f, a, b, c))
        elif count == 2:
            gap = min(
                segment_gap(b, c, a, f), segment_gap(a, c, b, f), height(c, a, b, f), height(f, a, b, c)
            )
        elif count == 3:
            gap = length(cross(minus(b, a), minus(c, a))) / size
        gaps[pair] = gap / size
