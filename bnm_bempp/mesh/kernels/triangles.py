"""Whether two triangles touch anywhere but at the corners that they share."""

import numpy as np

from ..._base.compile import helper

Vector = tuple[float, float, float]
Triangle = tuple[Vector, Vector, Vector]

_FOLDED = 1e-7  # The angle, in radians, under which two neighbours lie on one another.


@helper
def _point(points: np.ndarray, i: int) -> Vector:
    return points[i, 0], points[i, 1], points[i, 2]


@helper
def _minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@helper
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@helper
def _separates(axis: Vector, a: Triangle, b: Triangle, gap: float) -> bool:
    a0, a1, a2 = _dot(axis, a[0]), _dot(axis, a[1]), _dot(axis, a[2])
    b0, b1, b2 = _dot(axis, b[0]), _dot(axis, b[1]), _dot(axis, b[2])
    clear = max(min(b0, b1, b2) - max(a0, a1, a2), min(a0, a1, a2) - max(b0, b1, b2))
    return clear > 0 and clear * clear > gap * gap * _dot(axis, axis)


@helper
def _apart(a: Triangle, b: Triangle, gap: float) -> bool:
    """The separating-axis test, with the axes that coplanar triangles need. `b` may be a segment."""
    sides = _minus(a[1], a[0]), _minus(a[2], a[1]), _minus(a[0], a[2])
    others = _minus(b[1], b[0]), _minus(b[2], b[1]), _minus(b[0], b[2])
    normal = _cross(sides[0], sides[1])
    if _separates(normal, a, b, gap):
        return True
    for i in range(3):
        if _separates(_cross(normal, sides[i]), a, b, gap) or _separates(
            _cross(normal, others[i]), a, b, gap
        ):
            return True
    for i in range(9):
        if _separates(_cross(sides[i // 3], others[i % 3]), a, b, gap):
            return True
    return _separates(_cross(others[0], others[1]), a, b, gap)


@helper
def touch(points: np.ndarray, triangles: np.ndarray, s: int, t: int, gap: float) -> bool:
    """Whether triangles `s` and `t` come within `gap` of one another away from their common corners."""
    shared, i, j, sum_i, sum_j = 0, 0, 0, 0, 0
    for m in range(3):
        for n in range(3):
            if triangles[s, m] == triangles[t, n]:
                shared, i, j, sum_i, sum_j = shared + 1, m, n, sum_i + m, sum_j + n
    if shared > 2:
        return True
    if shared == 2:
        i, j = 3 - sum_i, 3 - sum_j
    # Each starts at the corner that is special: the one shared, or the one not shared.
    a0, b0 = _point(points, triangles[s, i]), _point(points, triangles[t, j])
    a1, b1 = _point(points, triangles[s, (i + 1) % 3]), _point(points, triangles[t, (j + 1) % 3])
    a2, b2 = _point(points, triangles[s, (i + 2) % 3]), _point(points, triangles[t, (j + 2) % 3])
    if shared == 2:
        hinge = _minus(a2, a1)
        u, v = _cross(hinge, _minus(a0, a1)), _cross(hinge, _minus(b0, a1))
        sine, cosine = _cross(u, v), _dot(u, v)
        return cosine > 0 and _dot(sine, sine) < (_FOLDED * cosine) ** 2
    if shared == 0:
        return not _apart((a0, a1, a2), (b0, b1, b2), gap)
    axis = _minus(_minus(a1, b1), _minus(b2, a2))
    level = _dot(axis, a0)
    if min(_dot(axis, a1), _dot(axis, a2)) > level > max(_dot(axis, b1), _dot(axis, b2)):
        return False
    return not (_apart((a0, a1, a2), (b1, b2, b2), gap) and _apart((b0, b1, b2), (a1, a2, a2), gap))
