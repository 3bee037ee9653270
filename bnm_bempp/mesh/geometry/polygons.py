"""Split polygons in space into triangles."""

from collections.abc import Callable

import numpy as np

from .measures import area_vectors, lengths, unit

_CLEARLY_SHORTER = 0.999  # So that rounding does not choose between the equal diagonals of a rectangle.
_CLEAR_TURN = 0.2  # The sine of a corner's turn. Under it, a fan of triangles could hold a sliver.
_ON_EDGE = 1e-9  # A corner this near to an ear, in barycentric coordinates, counts as inside it.


def second_diagonal(points: np.ndarray, quads: np.ndarray) -> np.ndarray:
    """Whether to split each quadrilateral from corner 1 to 3: the diagonal inside it, or else the shorter."""
    halves = [
        unit(area_vectors(points, quads[:, half])) for half in ([0, 1, 2], [0, 2, 3], [0, 1, 3], [1, 2, 3])
    ]
    first, second = ((a * b).sum(axis=1) > 0 for a, b in (halves[:2], halves[2:]))
    spans = lengths(points[quads[:, :2]] - points[quads[:, 2:4]])
    return np.where(first == second, spans[:, 1] < _CLEARLY_SHORTER * spans[:, 0], second)


def are_convex(corners: np.ndarray) -> np.ndarray:
    """Which of the polygons `corners` (M, n, 3) turn clearly one way at every corner, and once in all."""
    sides = unit(np.roll(corners, -1, axis=1) - corners)
    turns = np.cross(sides, np.roll(sides, -1, axis=1))
    sines = (turns * unit(turns.sum(axis=1, keepdims=True))).sum(axis=2)
    angles = np.arctan2(sines, (sides * np.roll(sides, -1, axis=1)).sum(axis=2))
    return (sines > _CLEAR_TURN).all(axis=1) & (angles.sum(axis=1) < 3 * np.pi)


def clip_ears(corners: np.ndarray, allowed: Callable[[int, int], bool] | None = None) -> np.ndarray | None:
    """Triangles (n - 2, 3) that fill the polygon `corners` (n, 3), or None if it crosses itself.

    Ear clipping, best shape first. `allowed(i, j)` may forbid the diagonal between two corners.
    """
    centred = corners - corners.mean(axis=0)
    normal = unit(np.cross(centred, np.roll(centred, -1, axis=0)).sum(axis=0))
    x = unit(np.cross(normal, np.eye(3)[np.abs(normal).argmin()]))
    flat = centred @ x + 1j * (centred @ np.cross(normal, x))
    left, triangles = np.arange(len(corners)), []
    while len(left) > 3:
        before, after = np.roll(left, 1), np.roll(left, -1)
        a, b, c = flat[before], flat[left], flat[after]
        turn = ((b - a).conj() * (c - b)).imag
        shape = turn / np.maximum(abs(b - a) ** 2 + abs(c - b) ** 2 + abs(a - c) ** 2, 1e-300)
        for ear in np.argsort(-shape, kind="stable")[: np.count_nonzero(shape > 0)]:
            tips = a[ear], b[ear], c[ear]
            others = b[(b != tips[0]) & (b != tips[1]) & (b != tips[2])]
            depth = [((tips[i] - tips[i - 1]).conjugate() * (others - tips[i])).imag for i in range(3)]
            empty = not (np.min(depth, axis=0) >= -_ON_EDGE * turn[ear]).any()
            if empty and (allowed is None or allowed(before[ear], after[ear])):
                triangles.append((before[ear], left[ear], after[ear]))
                left = np.delete(left, ear)
                break
        else:
            return None
    return np.array([*triangles, left])
