"""Mesh the open mouths of recesses behind a plane, with cells that conform to their rims."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._base.errors import BnmError, argument
from ..._base.wording import place
from ..geometry import lagrange
from ..geometry.lagrange import order_of
from ..geometry.measures import (
    area_vectors,
    areas_and_volumes,
    lengths,
    plane_tolerance,
    side_lengths,
    tangled,
)
from ..geometry.topology import edge_codes
from .curving import raise_order, side_nodes, untangled
from .triangles import GROWTH, Crossing, Region, divide, enclosed, fill, sides, triangulate

_SIZE_SAMPLES = 400  # Of the size along a mouth. They crowd at its ends, where the cells may be minute.
_ROUNDING = 1e-6  # Of a cell, so that a mouth of a whole number of them gets no more.


_BENT = 1e-3  # An edge whose nodes are further than this part of its length from its chord is curved.


@dataclass(frozen=True)
class Plane:
    """The plane where coordinate `axis` is `at`, crossed by symmetry planes at 0 on `mirror_axes`."""

    axis: int
    at: float
    mirror_axes: tuple[int, ...]
    tolerance: float

    def __str__(self) -> str:
        return f"{'xyz'[self.axis]}={self.at:g}"

    def snapped(self, points: np.ndarray) -> np.ndarray:
        """`points`, with those within rounding of this plane or a symmetry plane exactly on it."""
        points = np.array(points, float)
        for axis, at in [(self.axis, self.at), *((axis, 0.0) for axis in self.mirror_axes)]:
            points[np.abs(points[:, axis] - at) <= self.tolerance, axis] = at
        return points

    def flatten(self, points: np.ndarray) -> np.ndarray:
        """Points in 3D as complex numbers, which turn anticlockwise about the axis."""
        return points[:, (self.axis + 1) % 3] + 1j * points[:, (self.axis + 2) % 3]

    def lift(self, flat: np.ndarray) -> np.ndarray:
        """The inverse of `flatten`."""
        return np.roll(
            np.column_stack([np.full(len(flat), self.at), flat.real, flat.imag]), self.axis, axis=1
        )

    def not_closed(self, point: np.ndarray) -> BnmError:
        return BnmError(
            f"The mouth of the recess behind the plane {self} does not close: its outline ends at "
            f"{place(point)}. Bring the recess's walls up to the plane all the way round, or, if the mesh is "
            f"a half or a quarter, give its planes as {argument('symmetry')}."
        )


def odd_edges(edges: np.ndarray) -> np.ndarray:
    """Those of `edges` (E, 2) that are listed an odd number of times, once each."""
    _, first, count = np.unique(edge_codes(edges), return_index=True, return_counts=True)
    return edges[first[count % 2 == 1]]


def _closing(points: np.ndarray, rim: np.ndarray, stops: np.ndarray, plane: Plane) -> np.ndarray:
    """The edges along the symmetry planes that close `rim`, from each of the points `stops` to the next."""
    loose = np.bincount(rim.ravel(), minlength=len(points)) % 2 == 1
    stops = stops[(points[stops][:, plane.mirror_axes] == 0).any(axis=1)]
    if len(stray := np.setdiff1d(np.flatnonzero(loose), stops)):
        raise plane.not_closed(points[stray[0]])
    u, v = np.delete(points[stops], plane.axis, axis=1).T
    # With two planes, the path comes in along one of them and leaves along the other.
    path = stops[np.argsort(np.abs(u) - np.abs(v) if len(plane.mirror_axes) == 2 else u + v, kind="stable")]
    return np.column_stack([path[:-1], path[1:]])[np.cumsum(loose[path])[:-1] % 2 == 1]


def _near(ends: np.ndarray, outline: np.ndarray) -> np.ndarray:
    """Which of the segments `ends` reach the box round `outline`."""
    return np.logical_and.reduce(
        [
            (part(ends).max(axis=1) >= part(outline).min()) & (part(ends).min(axis=1) <= part(outline).max())
            for part in (np.real, np.imag)
        ]
    )


def open_region(
    points: np.ndarray, rim: np.ndarray, cover: np.ndarray, others: np.ndarray, plane: Plane, usual: float
) -> tuple[Region, np.ndarray] | None:
    """What lies inside the edges `rim` and outside the edges `cover`, or None if nothing does.

    Those of the edges `others` that lie in it are kept. Also returns which of `points` the region's first
    points are; the rest are new, on the symmetry planes.
    """
    count = len(points)
    given = np.vstack([rim, cover, others])
    stops = np.unique(given)
    if len(plane.mirror_axes) == 2 and plane.flatten(points[stops]).all():
        points = np.vstack([points, plane.lift(np.zeros(1))])
        stops = np.append(stops, count)
    flat = plane.flatten(points)
    closing = _closing(points, rim, stops, plane)
    outline = flat[np.vstack([rim, closing])]
    edges = np.vstack([given[_near(flat[given], outline)], closing])
    edges = edges[np.unique(edge_codes(edges), return_index=True)[1]]
    used = np.unique(edges)
    triangles, piece, probes = triangulate(flat[used], np.searchsorted(used, edges))
    triangles = used[triangles[(enclosed(probes, outline) & ~enclosed(probes, flat[cover]))[piece]]]
    if not len(triangles):
        return None
    names = np.sort(edge_codes(sides(triangles)).ravel())
    uses = np.searchsorted(names, edge_codes(edges), "right") - np.searchsorted(names, edge_codes(edges))
    is_given = np.isin(edge_codes(edges), edge_codes(given))
    kept, lines = (uses > 0) & is_given, edges[(uses > 0) & ~is_given]
    edges, bounding, sizing = edges[kept], uses[kept] == 1, flat[edges[kept]]
    for a, b in lines:
        cuts = divide(flat[a], flat[b], sizing, usual)
        chain = np.array([a, *range(len(flat), len(flat) + len(cuts)), b])
        flat = np.append(flat, cuts)
        edges = np.vstack([edges, np.column_stack([chain[:-1], chain[1:]])])
    bounding = np.append(bounding, np.ones(len(edges) - len(bounding), bool))
    used = np.unique(edges)
    return Region(flat[used], np.searchsorted(used, edges), bounding, sizing, usual), used[used < count]


def _cuts(start: float, end: float, first: float, last: float, usual: float) -> np.ndarray:
    """Points between `start` and `end`. The spacing grows from `first` and `last` up to `usual`."""
    length = end - start
    along = length * (1 - np.cos(np.pi * (1 - np.cos(np.linspace(0, np.pi, _SIZE_SAMPLES))) / 2)) / 2
    middles = (along[1:] + along[:-1]) / 2
    even = np.maximum(first + (last - first) * middles / length, usual)
    sizes = np.minimum(even, np.minimum(first + GROWTH * middles, last + GROWTH * (length - middles)))
    count = np.append(0, np.cumsum(np.diff(along) / sizes))
    steps = np.linspace(0, count[-1], max(int(np.ceil(count[-1] - _ROUNDING)), 1) + 1)[1:-1]
    return start + np.interp(steps, count, along)


def mouth_segments(
    points: np.ndarray, cells: np.ndarray, recess: np.ndarray, flush: np.ndarray, plane: Plane, usual: float
) -> tuple[np.ndarray, np.ndarray]:
    """As `apertures`, given the masks of the recess's walls and of the cells that lie in the plane."""
    straight = plane.snapped(points)
    ends = cells[:, :2]
    on_plane, along = straight[:, plane.axis] == plane.at, straight[:, 1 - plane.axis]
    odd = np.flatnonzero(on_plane & (np.bincount(ends[recess].ravel(), minlength=len(points)) % 2 == 1))
    limits = along[odd]
    if len(odd) % 2:
        if not plane.mirror_axes:
            raise plane.not_closed(points[odd[-1]])
        limits = np.append(limits, 0.0)
    touching = on_plane[ends].any(axis=1)
    sizes = np.full(len(points), np.inf)
    np.minimum.at(sizes, ends[touching], areas_and_volumes(points, cells[touching])[0][:, None])
    stops = np.concatenate([odd, ends[on_plane[ends]]])
    places, first = np.unique(np.append(along[stops], limits), return_index=True)
    stops = np.append(stops, np.full(len(limits), -1))[first]  # -1: a new point, on the symmetry plane.
    covered = np.sort(along[ends[flush]], axis=1)
    order = cells.shape[1] - 1
    added: list[float] = []
    made: list[list[int]] = []

    def add(positions: np.ndarray) -> list[int]:
        added.extend(positions)
        return list(range(len(points) + len(added) - len(positions), len(points) + len(added)))

    for start, end, a, b in zip(places, places[1:], stops, stops[1:], strict=False):
        middle = (start + end) / 2
        if (limits < middle).sum() % 2 == 0 or ((covered[:, 0] < middle) & (middle < covered[:, 1])).any():
            continue
        cuts = _cuts(start, end, sizes[a if a >= 0 else b], sizes[b if b >= 0 else a], usual)
        a, b = (stop if stop >= 0 else add(np.zeros(1))[0] for stop in (a, b))
        chain = list(zip([a, *add(cuts), b], [start, *cuts, end], strict=True))
        chain = chain[::-1] if plane.axis == 1 else chain  # A normal is to the right of its segment.
        for (i, x), (j, y) in zip(chain, chain[1:], strict=False):
            made.append([i, j, *add(x + (y - x) * lagrange.nodes(1, order)[2:, 0])])
    if not made:
        return points, cells[:0]
    new = np.full((len(added), 2), float(plane.at))
    new[:, 1 - plane.axis] = added
    return np.vstack([points, new]), np.array(made, cells.dtype)


def apertures(
    points: np.ndarray,
    cells: np.ndarray,
    walls: np.ndarray,
    axis: int,
    at: float,
    mirror_axes: Sequence[int] = (),
) -> tuple[np.ndarray, np.ndarray]:
    """Mesh the mouths of the recesses behind the plane where coordinate `axis` is `at`.

    The mouths are the even-odd interior of the edges in which the walls behind the plane meet it, less what
    cells in the plane cover. Edges of other cells that lie in a mouth become edges of the new cells.

    Args:
        points: (N, d).
        cells: (M, nodes), of any order. None may cross the plane.
        walls: (M,) bool, the cells that may bound a recess.
        axis: The fluid is where this coordinate is over `at`.
        at: In metres.
        mirror_axes: The axes of the symmetry planes, at 0, along which outlines are closed.

    Returns:
        `points` with the new ones appended, and the new cells, whose normals point along `axis`.
    """
    plane = Plane(axis, at, tuple(a for a in mirror_axes if a != axis), plane_tolerance(points))
    heights = points[cells, axis] - at
    recess = walls & (heights < -plane.tolerance).any(axis=1)
    flush = (np.abs(heights) <= plane.tolerance).all(axis=1)
    if not recess.any():
        return points, cells[:0]
    # A rim may be graded towards its edge, while the mouth's middle needs only the recess's usual cells.
    sizes = side_lengths(points, cells[recess]).mean(axis=1)
    usual = float(np.average(sizes, weights=lengths(area_vectors(points, cells[recess]))))
    if points.shape[1] == 2:
        return mouth_segments(points, cells, recess, flush, plane, usual)
    try:
        return _mouth_triangles(points, cells, recess, flush, plane, usual)
    except Crossing as crossing:
        raise BnmError(
            f"Edges in the plane {plane} cross or touch without sharing their points, at the mouth of a "
            f"recess near {place(plane.lift(np.array([crossing.where]))[0])}. Mesh the parts that meet "
            "there together, so that they share their edges."
        ) from None


def _curved(points: np.ndarray, edges: np.ndarray) -> np.ndarray:
    nodes = points[edges]
    chords = np.linspace(nodes[:, 0], nodes[:, -1], edges.shape[1], axis=1)
    return lengths(nodes - chords).max(axis=1) > _BENT * lengths(nodes[:, -1] - nodes[:, 0])


def _mouth_triangles(
    points: np.ndarray, cells: np.ndarray, recess: np.ndarray, flush: np.ndarray, plane: Plane, usual: float
) -> tuple[np.ndarray, np.ndarray]:
    straight = plane.snapped(points)
    edges = cells[:, side_nodes(order_of(3, cells.shape[1]) or 1)]
    owner, side = np.nonzero((straight[:, plane.axis] == plane.at)[edges].all(axis=2))
    edges = edges[owner, side]
    edges = np.where(edges[:, :1] < edges[:, -1:], edges, edges[:, ::-1])
    ends = edges[:, [0, -1]]
    rim, cover = odd_edges(ends[recess[owner]]), odd_edges(ends[flush[owner]])
    found = open_region(straight, rim, cover, ends[~flush[owner]], plane, usual) if len(rim) else None
    if found is None:
        return points, cells[:0]
    region, shared = found
    curved = ends[_curved(points, edges) & np.isin(ends, shared).all(axis=1)]
    flat, triangles = fill(region, np.searchsorted(shared, curved))
    added = plane.lift(flat[len(shared) :])
    triangles = np.append(shared, len(points) + np.arange(len(added)))[triangles]
    given = edges[np.isin(edge_codes(ends), edge_codes(sides(triangles)))]
    count = len(points)
    points, made = raise_order(np.vstack([points, added]), np.vstack([straight, added]), triangles, given)
    if len(curved):
        movable = (np.arange(len(points)) >= count) & (points[:, plane.mirror_axes] != 0).all(axis=1)
        points[count:] = plane.lift(untangled(plane.flatten(points), made, movable)[count:])
    if (folded := tangled(points, made)).any():
        raise BnmError(
            f"The mouth of the recess in the plane {plane} is too narrow for the curved edges round it, near "
            f"{place(points[made[folded.argmax()]].mean(axis=0))}. Make the triangles there smaller."
        )
    return points, made.astype(cells.dtype)
