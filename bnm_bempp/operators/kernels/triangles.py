"""Scalar geometry of triangles and of their pieces.

A piece of an element is a (3, 2) array of its corners in the element's reference coordinates.
"""

from math import sqrt
from typing import Any

from ..._base.compile import helper, inline, kernel
from .vectors import along, cross, dot, minus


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
    """Its length, and the corner opposite."""
    first, second, third = length(minus(b, c)), length(minus(c, a)), length(minus(a, b))
    if first >= second and first >= third:
        return first, 0
    return (second, 1) if second >= third else (third, 2)


@helper
def shapes_at(lattice: Any, u: float, v: float, values: Any) -> None:
    """Fill `values` (3, nodes) as `lagrange.shape_functions` does, for one point."""
    order = lattice[0, 0]
    if order == 1:
        values[0, 0], values[0, 1], values[0, 2] = 1 - u - v, u, v
        values[1, 0], values[1, 1], values[1, 2] = -1, 1, 0
        values[2, 0], values[2, 1], values[2, 2] = -1, 0, 1
        return
    coordinates = (order * (1 - u - v), order * u, order * v)
    for node in range(len(lattice)):
        value, by_u, by_v = 1.0, 0.0, 0.0
        for corner in range(3):
            for m in range(lattice[node, corner]):
                factor, slope = (coordinates[corner] - m) / (m + 1), value * order / (m + 1)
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
