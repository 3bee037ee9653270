"""Scalar geometry of triangles and of their pieces, and the search for close pairs of triangles.

A piece of an element is a (3, 2) array of its corners in the element's reference coordinates.
"""

from math import sqrt
from typing import Any

from ..._base.compile import helper, inline, kernel
from .lanes import along, cross, dot, minus

# Steps toward the smallest enclosing ball (Badoiu and Clarkson's iteration). Any ball is valid, so few serve.
_BALL_STEPS = 6
# Lengths are compared with this bias, so that rounding does not decide between equal ones.
TIE_BREAK = 1e-3


@inline
def point(array: Any, row: int) -> Any:
    return array[row, 0], array[row, 1], array[row, 2]


@inline
def length(a: Any) -> float:
    return sqrt(dot(a, a))


@inline
def _clip(x: float) -> float:
    return 0.0 if x < 0.0 else 1.0 if x > 1.0 else x


@helper
def segment_gap(a: Any, b: Any, c: Any, d: Any) -> float:
    """The distance between the segments ab and cd."""
    u, v, w = minus(b, a), minus(d, c), minus(a, c)
    uu, uv, vv, uw, vw = dot(u, u), dot(u, v), dot(v, v), dot(u, w), dot(v, w)
    determinant = uu * vv - uv * uv
    s = _clip((uv * vw - vv * uw) / determinant) if determinant > 1e-12 * uu * vv else 0.0
    t = _clip((uv * s + vw) / vv)
    return length(along(along(w, _clip((uv * t - uw) / uu), u), -t, v))


@helper
def height(p: Any, a: Any, b: Any, c: Any) -> float:
    """The distance from p to the triangle abc if p lies over it, and a huge number if not."""
    normal = cross(minus(b, a), minus(c, a))
    if (
        dot(cross(minus(b, a), minus(p, a)), normal) < 0
        or dot(cross(minus(c, b), minus(p, b)), normal) < 0
        or dot(cross(minus(a, c), minus(p, c)), normal) < 0
    ):
        return 1e300
    return abs(dot(minus(p, a), normal)) / length(normal)


@helper
def edge_gap(p: Any, q: Any, a: Any, b: Any, c: Any) -> float:
    """The distance between the segment pq and a triangle abc that it does not pierce."""
    rim = min(segment_gap(p, q, a, b), segment_gap(p, q, b, c), segment_gap(p, q, c, a))
    return min(rim, height(p, a, b, c), height(q, a, b, c))


@inline
def longest_edge(a: Any, b: Any, c: Any) -> Any:
    """The length of the longest edge, and the corner opposite it."""
    first, second, third = length(minus(b, c)), length(minus(c, a)), length(minus(a, b))
    longest = max(first, second, third)
    second *= 1 + TIE_BREAK
    third *= 1 + 2 * TIE_BREAK
    if first >= second and first >= third:
        return longest, 0
    return (longest, 1) if second >= third else (longest, 2)


@inline
def _spine(a: Any, b: Any, c: Any, size: float, apex: int) -> Any:
    """The ends of a triangle's longest edge, and its height over that."""
    thickness = length(cross(minus(b, a), minus(c, a))) / size
    return (b, c, thickness) if apex == 0 else (c, a, thickness) if apex == 1 else (a, b, thickness)


@helper
def are_apart(first: Any, second: Any, needed: float) -> bool:
    """Whether the gap between two triangles that do not cross is at least `needed`.

    Each is its three corners and its `longest_edge`. It lies within its height from that edge, so the gap
    between the two longest edges nearly always decides for thin triangles.
    """
    a, b, c, x_size, x_apex = first
    d, e, f, y_size, y_apex = second
    p, q, x_thickness = _spine(a, b, c, x_size, x_apex)
    r, s, y_thickness = _spine(d, e, f, y_size, y_apex)
    gap = segment_gap(p, q, r, s)
    if not needed <= gap < needed + x_thickness + y_thickness:
        return gap >= needed
    return (
        edge_gap(a, b, d, e, f) >= needed
        and edge_gap(b, c, d, e, f) >= needed
        and edge_gap(c, a, d, e, f) >= needed
        and min(height(d, a, b, c), height(e, a, b, c), height(f, a, b, c)) >= needed
    )


@helper
def shapes_at(lattice: Any, u: float, v: float, values: Any) -> None:
    """Fill `values` (3, nodes) as `lagrange.shape_functions` does, for one point."""
    order = lattice[0, 0]
    if order == 1:
        values[0, 0], values[0, 1], values[0, 2] = 1 - u - v, u, v
        values[1, 0], values[1, 1], values[1, 2] = -1, 1, 0
        values[2, 0], values[2, 1], values[2, 2] = -1, 0, 1
        return
    if order == 2:
        w = 1 - u - v
        values[0, 0], values[0, 1], values[0, 2] = w * (2 * w - 1), u * (2 * u - 1), v * (2 * v - 1)
        values[0, 3], values[0, 4], values[0, 5] = 4 * w * u, 4 * u * v, 4 * v * w
        values[1, 0], values[1, 1], values[1, 2] = 1 - 4 * w, 4 * u - 1, 0
        values[1, 3], values[1, 4], values[1, 5] = 4 * (w - u), 4 * v, -4 * v
        values[2, 0], values[2, 1], values[2, 2] = 1 - 4 * w, 0, 4 * v - 1
        values[2, 3], values[2, 4], values[2, 5] = -4 * u, 4 * u, 4 * (w - v)
        return
    coordinates = (order * (1 - u - v), order * u, order * v)
    for node in range(len(lattice)):
        value, by_u, by_v = 1.0, 0.0, 0.0
        for corner in range(3):
            for m in range(lattice[node, corner]):
                factor = (coordinates[corner] - m) / (m + 1)
                slope = value * order / (m + 1)
                by_u = by_u * factor + (-slope if corner == 0 else slope if corner == 1 else 0.0)
                by_v = by_v * factor + (-slope if corner == 0 else slope if corner == 2 else 0.0)
                value *= factor
        values[0, node], values[1, node], values[2, node] = value, by_u, by_v


@kernel
def fill_table(lattice: Any, points: Any, table: Any) -> None:
    """`shapes_at` all `points`, into `table` (points, 3, nodes)."""
    for q in range(len(points)):
        shapes_at(lattice, points[q, 0], points[q, 1], table[q])


@inline
def within(piece: Any, u: float, v: float) -> Any:
    """The element's reference coordinates of the piece's point (u, v)."""
    w = 1 - u - v
    first = w * piece[0, 0] + u * piece[1, 0] + v * piece[2, 0]
    second = w * piece[0, 1] + u * piece[1, 1] + v * piece[2, 1]
    return first, second


@inline
def combine(weights: Any, nodes: Any) -> Any:
    """The sum of `nodes` (nodes, 3) with these `weights`."""
    total = (0.0, 0.0, 0.0)
    for node in range(len(nodes)):
        total = along(total, weights[node], point(nodes, node))
    return total


@helper
def _position(nodes: Any, lattice: Any, u: float, v: float, values: Any) -> Any:
    if len(nodes) == 3:
        a = point(nodes, 0)
        return along(along(a, u, minus(point(nodes, 1), a)), v, minus(point(nodes, 2), a))
    shapes_at(lattice, u, v, values)
    return combine(values[0], nodes)


@helper
def outline(nodes: Any, lattice: Any, piece: Any, values: Any) -> Any:
    """The corners of a piece in space, their mean, and how far the piece bulges from their triangle."""
    a = _position(nodes, lattice, piece[0, 0], piece[0, 1], values)
    b = _position(nodes, lattice, piece[1, 0], piece[1, 1], values)
    c = _position(nodes, lattice, piece[2, 0], piece[2, 1], values)
    centre = along(along(a, 1 / 3, minus(b, a)), 1 / 3, minus(c, a))
    u, v = within(piece, 1 / 3, 1 / 3)
    return a, b, c, centre, length(minus(_position(nodes, lattice, u, v, values), centre))


@inline
def whole(piece: Any, first: int, second: int) -> None:
    """Make `piece` the entire element, starting with the corners `first` and `second`."""
    for row in range(3):
        corner = first if row == 0 else second if row == 1 else 3 - first - second
        piece[row, 0], piece[row, 1] = 1.0 if corner == 1 else 0.0, 1.0 if corner == 2 else 0.0


@inline
def copy_piece(piece: Any, copy: Any) -> None:
    for row in range(3):
        copy[row, 0], copy[row, 1] = piece[row, 0], piece[row, 1]


@inline
def bisect(piece: Any, apex: int, other: Any) -> None:
    """Cut `piece` from the corner `apex` to the middle of the opposite edge; `other` takes one half."""
    copy_piece(piece, other)
    left, right = (apex + 1) % 3, (apex + 2) % 3
    for axis in range(2):
        piece[left, axis] = other[right, axis] = (piece[left, axis] + piece[right, axis]) / 2


@inline
def signed_share(piece: Any) -> float:
    """The piece's share of the reference triangle's area; negative if its corners run the other way."""
    du, dv = piece[1, 0] - piece[0, 0], piece[1, 1] - piece[0, 1]
    return du * (piece[2, 1] - piece[0, 1]) - dv * (piece[2, 0] - piece[0, 0])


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
            reach = 0.0
            farthest = start
            for i in range(start, stop):
                distance = length(minus(point(centres, i), middle)) + radii[i]
                if distance > reach:
                    reach = distance
                    farthest = i
            if reach < reaches[cluster]:
                reaches[cluster] = reach
                middles[cluster, 0], middles[cluster, 1], middles[cluster, 2] = middle
            middle = along(middle, 1 / (10 + 2 * step), minus(point(centres, farthest), middle))


@kernel
def lie_outside(spans: Any, centres: Any, radii: Any, middles: Any, reaches: Any, out: Any) -> None:
    """Whether all of each range of balls lies outside the ball that `middles` and `reaches` give for it."""
    for i in range(len(spans)):
        middle = point(middles, i)
        out[i] = True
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
            x = point(test.centres, s)
            x_radius = test.radii[s]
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
        count = 0
        x0, x1, y0, y1 = 0, 1, 0, 1  # The first two corners of each.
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
        size = max(longest_edge(a, b, c)[0], longest_edge(d, e, f)[0])
        gap = 0.0
        if count == 1:
            gap = min(edge_gap(b, c, d, e, f), edge_gap(e, f, a, b, c))
        elif count == 2:
            gap = min(
                segment_gap(b, c, a, f), segment_gap(a, c, b, f), height(c, a, b, f), height(f, a, b, c)
            )
        elif count == 3:
            gap = length(cross(minus(b, a), minus(c, a))) / size
        gaps[pair] = gap / size
