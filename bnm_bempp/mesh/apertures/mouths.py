"""Cells that span the mouths of recesses, and conform to their rims."""

from collections.abc import Sequence

import numpy as np

from ..._base.errors import BnmError
from ..._base.wording import place
from ..geometry.lagrange import order_of
from ..geometry.measures import area_vectors, lengths, plane_tolerance, side_lengths, tangled
from .curving import raise_order, side_nodes
from .delaunay import Crossing, keys, sides
from .filling import fill
from .outlines import odd_edges, open_region
from .plane import Plane
from .segments import mouth_segments
from .untangling import untangled

_BENT = 1e-3  # An edge whose nodes are further than this part of its length from its chord is curved.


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
    given = edges[np.isin(keys(ends), keys(sides(triangles)))]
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
