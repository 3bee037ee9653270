"""Lengths, areas, volumes and normals of cells, flat or curved, and the triangles that fill a polygon."""

from collections.abc import Callable
from functools import cache

import numpy as np

from . import lagrange
from .lagrange import order_of

_PLANE_TOLERANCE = 1e-6  # Of the diagonal: about ten times the rounding of single precision.
_FLAT_BATCH, _CURVED_BATCH = 8192, 4096  # Cells at a time. Curved ones carry more numbers each.
_REVERSED = -1e-9  # A Jacobian under this, relative to the cell's largest, is negative beyond rounding.


_CLEARLY_SHORTER = 0.999  # So that rounding does not choose between the equal diagonals of a rectangle.
_CLEAR_TURN = 0.2  # The sine of a corner's turn. Under it, a fan of triangles could hold a sliver.
_ON_EDGE = 1e-9  # A corner this near to an ear, in barycentric coordinates, counts as inside it.


def bounds(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest corner of the box round `points`."""
    return np.array([x.min() for x in points.T]), np.array([x.max() for x in points.T])


def diameter(points: np.ndarray) -> float:
    """The diagonal of the box round `points`."""
    low, high = bounds(points)
    return float(np.linalg.norm(high - low))


def span(points: np.ndarray) -> float:
    """The distance between the two points that are farthest apart, or nearly so."""
    extreme = points[lengths(points - points.mean(axis=0)).argmax()]
    return float(lengths(points - points[lengths(points - extreme).argmax()]).max())


def plane_tolerance(points: np.ndarray) -> float:
    """How far from a coordinate plane rounding may have put a point that was meant to lie on it."""
    return _PLANE_TOLERANCE * diameter(points)


def lengths(vectors: np.ndarray) -> np.ndarray:
    """Norms along the last axis."""
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


def unit(vectors: np.ndarray) -> np.ndarray:
    """`vectors` scaled to length 1; zero stays zero."""
    return vectors / np.maximum(lengths(vectors), 1e-300)[..., None]


def _normal(*tangents: np.ndarray) -> np.ndarray:
    return np.cross(*tangents) if len(tangents) == 2 else tangents[0][..., ::-1] * [1.0, -1.0]


def batches(count: int, size: int = _FLAT_BATCH) -> list[slice]:
    """Few enough cells at a time for the work on them to stay in the processor's cache."""
    return [slice(start, start + size) for start in range(0, count, size)]


def area_vectors(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The normal times the area (in 2D, length) of the flat cell on each cell's corners: (M, d)."""
    vectors = np.empty((len(cells), points.shape[1]))
    for batch in batches(len(cells)):
        first, *others = (points.take(cells[batch, i], axis=0) for i in range(points.shape[1]))
        vectors[batch] = _normal(*(corner - first for corner in others)) / len(others)
    return vectors


def side_lengths(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The distance from each corner to the next: (M, d)."""
    sides = np.empty((len(cells), points.shape[1]))
    for batch in batches(len(cells)):
        corners = points.take(cells[batch, : points.shape[1]], axis=0)
        sides[batch] = lengths(np.roll(corners, -1, axis=1) - corners)
    return sides


def quality(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The mean ratio 4√3 area / Σ side²: 1 for an equilateral triangle and 0 for one without area."""
    squares = (side_lengths(points, cells) ** 2).sum(axis=1)
    return 4 * np.sqrt(3) * lengths(area_vectors(points, cells)) / np.maximum(squares, 1e-300)


def equilateral_count(area: float, size: float) -> float:
    """How many equilateral triangles with sides of `size` cover `area`."""
    return area / (np.sqrt(3) / 4 * size**2)


def frames(points: np.ndarray, cells: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Positions, and normals times the Jacobian, at the reference points `at` of each cell: (M, Q, d)."""
    shapes = lagrange.shape_functions(order_of(points.shape[1], cells.shape[1]) or 1, at)
    nodes = points[cells]
    offset, *tangents = (shape @ (nodes - nodes[:, :1]) for shape in shapes)
    return nodes[:, :1] + offset, _normal(*tangents)


@cache
def gauss_rule(dim: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre points and weights on the reference cell; on the triangle by the Duffy transform."""
    x, w = np.polynomial.legendre.leggauss(count)
    x, w = (x + 1) / 2, w / 2
    if dim == 2:
        return x[:, None], w
    return np.column_stack([x.repeat(count), np.outer(1 - x, x).ravel()]), np.outer(w * (1 - x), w).ravel()


def areas_and_volumes(points: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's area, and the signed volume of its cone from the origin (in 2D, length and area)."""
    dim = points.shape[1]
    if cells.shape[1] == dim:
        vectors = area_vectors(points, cells)
        return lengths(vectors), np.einsum("ij,ij->i", vectors, points.take(cells[:, 0], axis=0)) / dim
    at, weights = gauss_rule(dim, 3 * (order_of(dim, cells.shape[1]) or 1) // 2 + 2)
    areas, volumes = np.empty((2, len(cells)))
    for batch in batches(len(cells), _CURVED_BATCH):
        positions, normals = frames(points, cells[batch], at)
        areas[batch] = lengths(normals) @ weights
        volumes[batch] = (positions * normals).sum(axis=2) @ weights / dim
    return areas, volumes


def tangled(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Which curved cells turn inside out somewhere: (M,) bool."""
    dim = points.shape[1]
    order = order_of(dim, cells.shape[1]) or 1
    found = np.zeros(len(cells), bool)
    if order == 1:
        return found
    at = lagrange.nodes(dim - 1, 3 * order)
    for batch in batches(len(cells), _CURVED_BATCH):
        _, normals = frames(points, cells[batch], at)
        if dim == 2:  # A long segment may turn far, but not all at once.
            normals = normals[:, np.argsort(at[:, 0])]
            alignment = (normals[:, 1:] * normals[:, :-1]).sum(axis=2)
        else:
            alignment = (normals * normals.mean(axis=1, keepdims=True)).sum(axis=2)
        found[batch] = alignment.min(axis=1) < _REVERSED * alignment.max(axis=1)
    return found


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
    left = np.arange(len(corners))
    triangles = []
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


def ray_distances(corners: np.ndarray, rays: np.ndarray) -> np.ndarray:
    """From the origin along each ray to the nearest of the triangles (N, 3, 3), in lengths of that ray.

    A ray that meets none gives infinity. Triangles whose plane holds the origin are not met.
    """
    # A ray meets a triangle if it is a sum of the three corners with positive weights.
    duals = np.cross(np.roll(corners, -1, axis=1), np.roll(corners, 1, axis=1))
    volumes = (duals[:, 0] * corners[:, 0]).sum(axis=1)
    is_edge_on = abs(volumes) <= 1e-9 * lengths(corners[:, 0]) * lengths(duals.sum(axis=1))
    weights = (duals * np.sign(volumes)[:, None, None]) @ rays.T
    triangles, hits = np.nonzero((weights >= 0).all(axis=1) & ~is_edge_on[:, None])
    distances = np.full(len(rays), np.inf)
    np.minimum.at(distances, hits, abs(volumes[triangles]) / weights[triangles, :, hits].sum(axis=1))
    return distances
