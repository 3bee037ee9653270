"""Fill a plane region with well-shaped triangles, without dividing its edges. Points are complex numbers.

This is Delaunay refinement on SciPy's triangulation, with the region's edges recovered by flips. It runs
within a solve, where it takes 5 to 40 ms for a usual mouth. Gmsh would need a child process, whose start
takes 0.17 s, and graphics libraries that a machine which only solves mesh files need not have.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.spatial import Delaunay, KDTree

from ..geometry.measures import batches
from ..geometry.topology import connect, edge_codes, renumber

_FRAME = 3 * np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])  # Round the unit disc, so no edge is on the hull.
_STRAIGHT = 1e-9  # The sine of a turn that is only rounding.
_COCIRCULAR = 1e-9  # Radians. Opposite angles this near to 180° in sum are left as they are.
BATCH = 256  # Points at a time, where each is compared with every edge.


GROWTH = 0.5  # The most that the size rises per unit of distance from an edge.
_LARGEST_RADIUS = 0.72  # Of the size. Circumradii up to this give sides that are the size on average.
_APART = 0.9  # Of their circumradius: the least distance between centres that are added at once.
_CLEAR = 0.55  # Of an edge's length: the least distance from its middle at which a point is added.
_MOVED_CLEAR = 0.35  # The same for a point that is smoothed.
_MOST_ROUNDS = 60  # Each round about halves the largest triangles, so this is never reached.
_SMOOTHINGS, _STEPS = 2, 3  # Triangulations, and moves of the points on each. More gain under 1% in shape.
_SAMPLES = 200  # Of the size along a line that is divided.


class Crossing(Exception):
    """Edges cross or touch at `where`, without sharing a point."""

    def __init__(self, where: complex) -> None:
        self.where = where


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The cross product of vectors in the plane."""
    return a.real * b.imag - a.imag * b.real


def sides(triangles: np.ndarray) -> np.ndarray:
    """The edge from each corner to the next: (M, 3, 2)."""
    return np.stack([triangles, triangles[:, [1, 2, 0]]], axis=2)


def enclosed(probes: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Which `probes` lie in the even-odd interior of the segments `ends` (E, 2)."""
    inside = np.zeros(len(probes), bool)
    for batch in batches(len(probes), BATCH):
        above = ends.imag > probes[batch, None, None].imag
        probe, edge = np.nonzero(above[..., 0] != above[..., 1])
        a, b = ends[edge].T - probes[batch][probe]
        inside[batch] = np.bincount(probe[(cross(a, b) > 0) == (b.imag > 0)], minlength=len(above)) % 2
    return inside


def _turn(a: complex, b: complex, c: complex) -> int:
    """1 if the path a, b, c turns left, -1 if right, and 0 if it is straight."""
    product = (b - a).conjugate() * (c - a)
    return (product.imag > _STRAIGHT * abs(product)) - (product.imag < -_STRAIGHT * abs(product))


class _Flips:
    """Anticlockwise triangles, held as the corner opposite each directed edge."""

    def __init__(self, points: np.ndarray, triangles: np.ndarray, fixed: np.ndarray) -> None:
        self.at = points.tolist()
        edges = map(tuple, sides(triangles).reshape(-1, 2).tolist())
        self.apex = dict(zip(edges, triangles[:, [2, 0, 1]].ravel().tolist(), strict=True))
        self.fixed = set(map(tuple, np.vstack([fixed, fixed[:, ::-1]]).tolist()))

    def _flip(self, a: int, b: int) -> tuple[int, int]:
        c, d = self.apex.pop((a, b)), self.apex.pop((b, a))
        self.apex.update({(a, d): c, (d, c): a, (c, a): d, (b, c): d, (c, d): b, (d, b): c})
        return c, d

    def _cross(self, a: int, b: int, c: int, d: int) -> bool:
        p, q, r, s = (self.at[i] for i in (a, b, c, d))
        return _turn(p, q, r) * _turn(p, q, s) < 0 and _turn(r, s, p) * _turn(r, s, q) < 0

    def _in_the_way(self, a: int, b: int) -> list[tuple[int, int]]:
        """The edges that the segment from `a` to `b` crosses, in order."""
        start, end = self.at[a], self.at[b]
        fan = (edge for edge, apex in self.apex.items() if apex == a)
        edge = next((edge for edge in fan if self._cross(a, b, *edge)), None)
        if edge is None:
            raise Crossing((start + end) / 2)
        found = [edge]
        while (beyond := self.apex[edge[::-1]]) != b:
            turn = _turn(start, end, self.at[beyond])
            if turn == 0:
                raise Crossing(self.at[beyond])
            edge = (edge[0], beyond) if turn > 0 else (beyond, edge[1])
            found.append(edge)
        if self.fixed.intersection(found):
            raise Crossing((start + end) / 2)
        return found

    def recover(self, a: int, b: int) -> None:
        """Flip until `a` and `b` are joined (Sloan 1993), and then make the rest Delaunay again."""
        if (a, b) in self.apex:
            return
        waiting = deque(self._in_the_way(a, b))
        made = []
        stalled = 0
        while waiting:
            c, d = edge = waiting.popleft()
            stalled += 1
            if self._cross(c, d, self.apex[c, d], self.apex[d, c]):
                edge = self._flip(c, d)
                stalled = 0
                if not self._cross(a, b, *edge):
                    made.append(edge)
                    continue
            waiting.append(edge)
            if stalled > len(waiting):
                raise Crossing(self.at[c])
        self._relax(made)

    def _relax(self, edges: list[tuple[int, int]]) -> None:
        while edges:
            a, b = edges.pop()
            if (a, b) in self.fixed or (a, b) not in self.apex or (b, a) not in self.apex:
                continue
            c, d = self.apex[a, b], self.apex[b, a]
            p, q, r, s = (self.at[i] for i in (a, b, c, d))
            opposite = np.angle((q - r) / (p - r)) + np.angle((p - s) / (q - s))
            if opposite > np.pi + _COCIRCULAR and self._cross(a, b, c, d):
                self._flip(a, b)
                edges += [(a, d), (d, b), (b, c), (c, a)]

    def triangles(self) -> np.ndarray:
        return np.array([(a, b, c) for (a, b), c in self.apex.items() if a < b and a < c])


def triangulate(points: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Anticlockwise triangles on `points` that have all of `edges` (E, 2) among their sides.

    Also returns the piece, of those that `edges` cut out, in which each triangle lies, and a point well
    inside each piece. Raises `Crossing` if there are no such triangles.
    """
    centre = points.mean()
    radius = np.abs(points - centre).max()
    framed = np.append((points - centre) / radius, _FRAME)
    delaunay = Delaunay(np.column_stack([framed.real, framed.imag]))
    if len(delaunay.coplanar):
        raise Crossing(points[delaunay.coplanar[0, 0]])
    triangles = delaunay.simplices.astype(np.int64)
    missing = edges[~np.isin(edge_codes(edges), edge_codes(sides(triangles)))]
    if len(missing):
        flips = _Flips(np.append(points, centre + radius * _FRAME), triangles, edges)
        for a, b in missing.tolist():
            flips.recover(a, b)
        triangles = flips.triangles()
    names = edge_codes(sides(triangles)).ravel()
    order = np.argsort(names, kind="stable")
    shared = np.flatnonzero(
        (names[order[1:]] == names[order[:-1]]) & ~np.isin(names[order[1:]], edge_codes(edges))
    )
    piece = renumber(connect(len(triangles), order[shared] // 3, order[shared + 1] // 3)[0])[1]
    a, b, c = framed[triangles.T]
    by_area = np.argsort(-cross(b - a, c - a), kind="stable")
    largest = by_area[np.unique(piece[by_area], return_index=True)[1]]
    given = (triangles < len(points)).all(axis=1)
    return triangles[given], piece[given], centre + radius * (a + b + c)[largest] / 3


def size_at(probes: np.ndarray, ends: np.ndarray, usual: float) -> np.ndarray:
    """The length of side that suits `probes`: a mean of those of the segments `ends` (E, 2) near by.

    Away from segments that are shorter than `usual`, it grows to that.
    """
    middles = ends.mean(axis=1)
    lengths = np.abs(ends[:, 1] - ends[:, 0])
    sizes = np.empty(len(probes))
    for batch in batches(len(probes), BATCH):
        distances = np.maximum(np.abs(probes[batch, None] - middles), lengths / 2)
        weights = lengths / (distances * distances * distances)
        limit = (lengths + GROWTH * (distances - lengths / 2)).min(axis=1)
        sizes[batch] = np.minimum(np.maximum(weights @ lengths / weights.sum(axis=1), usual), limit)
    return sizes


def divide(start: complex, end: complex, ends: np.ndarray, usual: float) -> np.ndarray:
    """The points between `start` and `end` that cut the line to the size of the segments `ends` near by."""
    along = (1 - np.cos(np.linspace(0, np.pi, _SAMPLES))) / 2
    sizes = size_at(start + (end - start) * (along[1:] + along[:-1]) / 2, ends, usual)
    count = np.append(0, np.cumsum(abs(end - start) * np.diff(along) / sizes))
    cuts = np.linspace(0, count[-1], max(round(count[-1]), 1) + 1)[1:-1]
    return start + (end - start) * np.interp(cuts, count, along)


def _tree(points: np.ndarray) -> KDTree:
    return KDTree(np.column_stack([points.real, points.imag]))


@dataclass(frozen=True)
class Region:
    """The even-odd interior of those `edges` (E, 2) between `points` that are in the mask `bounding`.

    The other edges lie inside it. The size follows the segments `sizing` (S, 2), and grows to `usual`.
    """

    points: np.ndarray
    edges: np.ndarray
    bounding: np.ndarray
    sizing: np.ndarray
    usual: float

    def holds(self, probes: np.ndarray) -> np.ndarray:
        return enclosed(probes, self.points[self.edges[self.bounding]])

    def triangles(self, points: np.ndarray) -> np.ndarray:
        """The triangles inside, on `points` that start with the region's own."""
        triangles, piece, probes = triangulate(points, self.edges)
        return triangles[self.holds(probes)[piece]]

    def is_clear(self, probes: np.ndarray, fraction: float) -> np.ndarray:
        """Which `probes` are further from the middle of every edge than `fraction` of its length."""
        a, b = self.points[self.edges.T]
        near = _tree(probes).query_ball_point(_tree((a + b) / 2).data, fraction * np.abs(b - a))
        clear = np.ones(len(probes), bool)
        clear[[i for found in near for i in found]] = False
        return clear


def _centres(region: Region, points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Circumcentres of the triangles that are too large (Chew 1989), as many as can be added at once."""
    a, b, c = points[triangles.T]
    b, c = b - a, c - a
    offsets = 1j * (b * np.abs(c) ** 2 - c * np.abs(b) ** 2) / (2 * cross(b, c))
    centres = a + offsets
    excess = np.abs(offsets) / (_LARGEST_RADIUS * size_at(centres, region.sizing, region.usual))
    chosen = np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > 1)]
    chosen = chosen[region.holds(centres[chosen]) & region.is_clear(centres[chosen], _CLEAR)]
    tree, reach = _tree(centres[chosen]), _APART * np.abs(offsets[chosen])
    free = _tree(points).query(tree.data)[0] > reach  # A circle may hold points that an edge hides.
    taken = np.zeros(len(chosen), bool)
    for i in range(len(chosen)):
        if free[i]:
            taken[i] = True
            free[tree.query_ball_point(tree.data[i], reach[i])] = False
    return centres[chosen[taken]]


def _smoothed(region: Region, points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """`points` with the added ones moved towards the mean of their neighbours."""
    start, end = sides(triangles).reshape(-1, 2).T
    added = slice(len(region.points), None)
    moved = points.copy()
    count = np.bincount(start, minlength=len(points))[added]
    for _ in range(_STEPS):
        total = np.zeros_like(points)
        np.add.at(total, start, moved[end])
        moved[added] = total[added] / count
    allowed = region.holds(moved[added]) & region.is_clear(moved[added], _MOVED_CLEAR)
    return np.append(region.points, np.where(allowed, moved[added], points[added]))


def _ear_cuts(region: Region, points: np.ndarray, triangles: np.ndarray, curved: np.ndarray) -> np.ndarray:
    """The middle of the third side of each triangle with two `curved` sides, whose corner may be straight."""
    edges = sides(triangles)
    ears = np.isin(edge_codes(edges), edge_codes(curved)).sum(axis=1) == 2
    free = edges[ears][~np.isin(edge_codes(edges[ears]), edge_codes(region.edges))]
    return points[free[np.unique(edge_codes(free), return_index=True)[1]]].mean(axis=1)


def fill(region: Region, curved: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The region's points followed by new ones inside it, and anticlockwise triangles on them.

    `curved` (C, 2) are the edges that stand for arcs.
    """
    points = region.points
    triangles = region.triangles(points)
    for _ in range(_MOST_ROUNDS):
        centres = _centres(region, points, triangles)
        if not len(centres):
            break
        points = np.append(points, centres)
        triangles = region.triangles(points)
    if len(cuts := _ear_cuts(region, points, triangles, curved)):
        points = np.append(points, cuts)
        triangles = region.triangles(points)
    for _ in range(_SMOOTHINGS if len(points) > len(region.points) else 0):
        points = _smoothed(region, points, triangles)
        triangles = region.triangles(points)
    return points, triangles
