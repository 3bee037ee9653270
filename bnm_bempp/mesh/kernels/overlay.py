"""The nearest triangle of a surface, and integrals over the overlay of another surface on it.

`corners` (T, 3, 3) are the surface's triangles in the order of their tree, whose `nodes` and `hulls` are as
in `tree`. A polygon is a row of points (u, v) in the reference triangle of the other surface's cell.
"""

import numpy as np

from ..._base.compile import helper, kernel
from .triangles import Vector, _cross, _dot, _minus

# A polygon is not cut if it passes an edge by less than this, in barycentric coordinates. The square of this
# number bounds the relative error of an integral.
_OVERHANG = 3e-3
_ALIGNED = 0.5  # The cosine of the largest angle at which two triangles still lie on one another.


@helper
def _row(rows: np.ndarray, i: int, j: int) -> Vector:
    return rows[i, j, 0], rows[i, j, 1], rows[i, j, 2]


@helper
def _position(corners: np.ndarray, t: int, u: float, v: float) -> Vector:
    a = _row(corners, t, 0)
    b = _minus(_row(corners, t, 1), a)
    c = _minus(_row(corners, t, 2), a)
    return a[0] + u * b[0] + v * c[0], a[1] + u * b[1] + v * c[1], a[2] + u * b[2] + v * c[2]


@helper
def _projected(corners: np.ndarray, t: int, x: Vector) -> Vector:
    """The barycentric coordinates of the foot of `x` in the plane of triangle `t`."""
    a = _row(corners, t, 0)
    b = _minus(_row(corners, t, 1), a)
    c = _minus(_row(corners, t, 2), a)
    offset = _minus(x, a)
    determinant = _dot(b, b) * _dot(c, c) - _dot(b, c) ** 2
    u = (_dot(c, c) * _dot(offset, b) - _dot(b, c) * _dot(offset, c)) / determinant
    v = (_dot(b, b) * _dot(offset, c) - _dot(b, c) * _dot(offset, b)) / determinant
    return 1 - u - v, u, v


@helper
def _closest(corners: np.ndarray, t: int, x: Vector) -> Vector:
    """The squared distance from `x` to triangle `t`, and the reference coordinates of its nearest point."""
    w, u, v = _projected(corners, t, x)
    if min(w, u, v) >= 0:
        gap = _minus(x, _position(corners, t, u, v))
        return _dot(gap, gap), u, v
    best = np.inf, 0.0, 0.0
    for side in range(3):
        start = _row(corners, t, side)
        edge = _minus(_row(corners, t, (side + 1) % 3), start)
        along = min(max(_dot(_minus(x, start), edge) / _dot(edge, edge), 0.0), 1.0)
        u = (along, 1 - along, 0.0)[side]
        v = (0.0, along, 1 - along)[side]
        gap = _minus(x, _position(corners, t, u, v))
        if _dot(gap, gap) < best[0]:
            best = _dot(gap, gap), u, v
    return best


@helper
def _nearest(corners: np.ndarray, nodes: np.ndarray, hulls: np.ndarray, x: Vector, guess: int) -> int:
    """The triangle that is nearest to `x`. The search is quick if the triangle `guess` is near."""
    found = guess
    least = _closest(corners, guess, x)[0]
    node = 0
    while node < len(nodes):
        square = 0.0
        for axis in range(3):
            square += max(hulls[node, axis] - x[axis], x[axis] + hulls[node, axis + 3], 0.0) ** 2
        if square >= least:
            node = nodes[node, 2]
            continue
        if nodes[node, 2] == node + 1:
            for t in range(nodes[node, 0], nodes[node, 1]):
                square = _closest(corners, t, x)[0]
                if square < least:
                    found = t
                    least = square
        node += 1
    return found


@kernel
def find_nearest(
    corners: np.ndarray,
    nodes: np.ndarray,
    hulls: np.ndarray,
    queries: np.ndarray,
    triangles: np.ndarray,
    found: np.ndarray,
) -> None:
    """Replace the guesses in `triangles` by the nearest ones, and fill `found` (Q, 3) as `_closest` does."""
    for i in range(len(queries)):
        x = queries[i, 0], queries[i, 1], queries[i, 2]
        triangles[i] = _nearest(corners, nodes, hulls, x, triangles[i])
        found[i, 0], found[i, 1], found[i, 2] = _closest(corners, triangles[i], x)


@helper
def _normal(corners: np.ndarray, t: int) -> Vector:
    b = _minus(_row(corners, t, 1), _row(corners, t, 0))
    c = _minus(_row(corners, t, 2), _row(corners, t, 0))
    return _cross(b, c)


@helper
def _cut(polygons: np.ndarray, sizes: np.ndarray, top: int, heights: np.ndarray) -> None:
    """Cut polygon `top` where the `heights` of its points vanish. The positive part goes to row `top` + 1."""
    count = sizes[top]
    spare = len(polygons) - 1
    for i in range(count):
        for axis in range(2):
            polygons[spare, i, axis] = polygons[top, i, axis]
    sizes[top] = 0
    sizes[top + 1] = 0
    for i in range(count):
        following = (i + 1) % count
        own = top + (heights[i] > 0)
        for axis in range(2):
            polygons[own, sizes[own], axis] = polygons[spare, i, axis]
        sizes[own] += 1
        if (heights[i] > 0) != (heights[following] > 0):
            along = heights[i] / (heights[i] - heights[following])
            for row in range(top, top + 2):
                for axis in range(2):
                    start = polygons[spare, i, axis]
                    polygons[row, sizes[row], axis] = start + along * (
                        polygons[spare, following, axis] - start
                    )
                sizes[row] += 1


@helper
def _clip(
    corners: np.ndarray,
    t: int,
    targets: np.ndarray,
    target: int,
    polygons: np.ndarray,
    sizes: np.ndarray,
    top: int,
    heights: np.ndarray,
) -> int:
    """Cut off the parts of polygon `top` that are not over triangle `t`. Returns the row of what is left."""
    for side in range(3):
        lowest = 0.0
        highest = 0.0
        for i in range(sizes[top]):
            x = _position(targets, target, polygons[top, i, 0], polygons[top, i, 1])
            heights[i] = _projected(corners, t, x)[side]
            lowest = min(lowest, heights[i])
            highest = max(highest, heights[i])
        if lowest < -_OVERHANG and highest > 0:
            _cut(polygons, sizes, top, heights)
            top += 1
    return top


@helper
def _halve(
    targets: np.ndarray,
    target: int,
    polygons: np.ndarray,
    sizes: np.ndarray,
    top: int,
    heights: np.ndarray,
    width: float,
) -> bool:
    """Cut polygon `top` across its longest chord, if that is longer than `width`."""
    start = (0.0, 0.0, 0.0)
    chord = (0.0, 0.0, 0.0)
    for i in range(sizes[top]):
        x = _position(targets, target, polygons[top, i, 0], polygons[top, i, 1])
        for j in range(i):
            step = _minus(_position(targets, target, polygons[top, j, 0], polygons[top, j, 1]), x)
            if _dot(step, step) > _dot(chord, chord):
                start = x
                chord = step
    if _dot(chord, chord) <= width**2:
        return False
    for i in range(sizes[top]):
        x = _position(targets, target, polygons[top, i, 0], polygons[top, i, 1])
        heights[i] = _dot(_minus(x, start), chord) - _dot(chord, chord) / 2
    _cut(polygons, sizes, top, heights)
    return True


@helper
def _add_products(
    moments: np.ndarray, pair: int, weight: float, own: Vector, other: Vector, powers: np.ndarray
) -> None:
    """Add `weight` times each monomial at the point `own`, times each at the point `other`."""
    for i in range(moments.shape[1]):
        factor = weight
        for axis in range(2):
            for _ in range(powers[i, axis]):
                factor *= own[axis]
        for j in range(moments.shape[2]):
            product = factor
            for axis in range(2):
                for _ in range(powers[j, axis]):
                    product *= other[axis]
            moments[pair, i, j] += product


@kernel
def overlay(
    corners: np.ndarray,
    nodes: np.ndarray,
    hulls: np.ndarray,
    parents: np.ndarray,
    in_parents: np.ndarray,
    targets: np.ndarray,
    in_cells: np.ndarray,
    guesses: np.ndarray,
    first: int,
    rule: np.ndarray,
    powers: np.ndarray,
    polygons: np.ndarray,
    sizes: np.ndarray,
    heights: np.ndarray,
    slots: np.ndarray,
    pairs: np.ndarray,
    moments: np.ndarray,
) -> tuple[int, int]:
    """Integrate products of monomials over each pair of a target cell and a cell that lies under it.

    Each triangle of a target cell is cut along the edges of the triangles under it, so that the integrand is
    a polynomial on every part. Where nothing lies under it, as beyond a rim, it is halved until it is small,
    and takes the values of the nearest points.

    Args:
        corners: With `nodes` and `hulls`, the surface.
        parents: The cell of each of its triangles.
        in_parents: (T, 3, 3) the reference coordinates of the triangles' corners in those cells.
        targets: (cells * pieces, 3, 3) the corners of the target cells' triangles.
        in_cells: (pieces, 3, 3) their reference coordinates.
        guesses: A triangle that is near each of the `targets`.
        first: The target cell at which to begin.
        rule: Rows of u, v and a weight, on a triangle. The weights add up to 1.
        powers: Those of u and v in each monomial.
        polygons: With `sizes` and `heights`, room for a stack of polygons.
        slots: -1 for each cell of the surface.
        pairs: Gets the target cell and the surface's cell of each pair.
        moments: Gets the integrals of each pair, for a target cell of the area 1.

    Returns:
        The first target cell for which there was no room, and the number of pairs.
    """
    pieces = len(in_cells)
    count = 0
    cell = first
    while cell * pieces < len(targets) and count + len(slots) <= len(pairs):
        first_pair = count
        for piece in range(pieces):
            target = cell * pieces + piece
            normal = _normal(targets, target)
            t = guesses[target]
            top = 0
            sizes[0] = 3
            for i in range(3):
                polygons[0, i, 0] = i == 1
                polygons[0, i, 1] = i == 2
            while top >= 0:
                u = 0.0
                v = 0.0
                for i in range(sizes[top]):
                    u += polygons[top, i, 0] / sizes[top]
                    v += polygons[top, i, 1] / sizes[top]
                centre = _position(targets, target, u, v)
                t = _nearest(corners, nodes, hulls, centre, t)
                under = _normal(corners, t)
                cosine = _dot(normal, under) / np.sqrt(_dot(normal, normal) * _dot(under, under))
                has_room = top + 5 < len(polygons) and sizes[top] + 4 < len(heights)

                is_over = abs(cosine) > _ALIGNED and min(_projected(corners, t, centre)) > -_OVERHANG / 2
                if has_room and is_over:
                    top = _clip(corners, t, targets, target, polygons, sizes, top, heights)
                elif has_room:
                    # The nearest point varies no faster than the distance from it, or than its triangle.
                    width = max(np.sqrt(_closest(corners, t, centre)[0]), _dot(under, under) ** 0.25 / 2)
                    if _halve(targets, target, polygons, sizes, top, heights, width):
                        top += 1
                        continue

                if slots[parents[t]] < first_pair:
                    slots[parents[t]] = count
                    pairs[count, 0] = cell
                    pairs[count, 1] = parents[t]
                    for i in range(moments.shape[1]):
                        for j in range(moments.shape[2]):
                            moments[count, i, j] = 0.0
                    count += 1
                u0 = polygons[top, 0, 0]
                v0 = polygons[top, 0, 1]
                for i in range(1, sizes[top] - 1):
                    u1 = polygons[top, i, 0] - u0
                    v1 = polygons[top, i, 1] - v0
                    u2 = polygons[top, i + 1, 0] - u0
                    v2 = polygons[top, i + 1, 1] - v0
                    share = abs(u1 * v2 - u2 * v1) / pieces
                    for q in range(len(rule)):
                        u = u0 + rule[q, 0] * u1 + rule[q, 1] * u2
                        v = v0 + rule[q, 0] * v1 + rule[q, 1] * v2
                        foot = _closest(corners, t, _position(targets, target, u, v))
                        own = _position(in_cells, piece, u, v)
                        other = _position(in_parents, t, foot[1], foot[2])
                        _add_products(moments, slots[parents[t]], share * rule[q, 2], own, other, powers)
                top -= 1
        cell += 1
    return cell, count
