"""Where a problem needs small cells: read from a coarse mesh of order 2, without solving anything.

Beside an edge the field goes like r^p, where p follows from the angle of the fluid and the conditions on the
two sides. Cells of size h on a feature of size L then leave an error of about (1 - p)^2 (h / L)^(2 p) in what
is read away from the edge.
"""

from typing import NamedTuple

import numpy as np

from ..geometry import lagrange
from ..geometry.measures import area_vectors, plane_tolerance, unit
from ..geometry.topology import connect, renumber
from ..mesh import Mesh
from .recipe import GROWTH, Spot

_EDGE_ERROR = 0.025  # The value of that expression at which far fields are under 1% off, by calibration.
_SMOOTH = np.radians(15)  # Faces that meet at a smaller angle make no edge.
_JUMP_EXPONENT = 0.75  # Given values that jump need cells as an edge of this exponent does.
_NECK_SHARE = 0.25  # Of its width, the size of a neck as a feature: a resonance magnifies its error.
_WAVE_SHARE = 0.4  # Of a wavelength, the largest feature: an edge's own field reaches no farther.
_MOST_SPLITS = 16  # Of a coarse cell's side. A long slit or strip would else take any number of cells.
_CELLS_PER_STEP = 6  # Grading adds about this many cells for each small cell's length along an edge...
_MOST_ADDED = 8000  # ...and at most this many in all, or as many as the coarse mesh has.
_SOURCE_GROWTH = 0.4  # Near a point source, cells are this share of their distance from it.
_NEIGHBOURS = 96  # The cells among which a ray looks for the opposite wall; enough to cross a round neck.
_RAYS_AT_ONCE = 2000  # This bounds the memory.


class Walls(NamedTuple):
    """What the problem states on each cell. Normals times `sign` point into the fluid."""

    condition: np.ndarray  # A number, which differs between conditions.
    held: np.ndarray  # Whether the value is given, or nearly so, in place of the flux.
    thin: np.ndarray  # Whether there is fluid on both sides.
    sign: float


def _sides(mesh: Mesh) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """For side 3 i + j of cell i: its three nodes, its twin or itself, and in its middle the cell's unit
    normal and the direction into the cell."""
    nodes = mesh.cells[:, [[0, 3, 1], [1, 4, 2], [2, 5, 0]]].reshape(-1, 3)
    twin, order = np.arange(len(nodes)), np.argsort(nodes[:, 1], kind="stable")
    pairs = np.flatnonzero(np.diff(nodes[order, 1]) == 0)
    twin[order[pairs]], twin[order[pairs + 1]] = order[pairs + 1], order[pairs]
    slopes = lagrange.shape_functions(2, lagrange.nodes(2, 2)[3:])[1:]
    normals = np.cross(*np.einsum("rsn,cnd->rcsd", slopes, mesh.points[mesh.cells])).reshape(-1, 3)
    inward = np.cross(normals, mesh.points[nodes[:, 2]] - mesh.points[nodes[:, 0]])
    return nodes, twin, unit(normals), unit(inward)


def _clearances(mesh: Mesh, cells: np.ndarray) -> np.ndarray:
    """From each of `cells` to the next wall, along its normal and against it: (2, cells), inf if far."""
    from scipy.spatial import KDTree

    corners = mesh.points[mesh.cells[:, :3]]
    centres = corners.mean(axis=1)
    spans = corners[:, 1:] - corners[:, :1]
    normals = unit(np.cross(spans[:, 0], spans[:, 1]))
    inverses = np.linalg.pinv(spans)
    tree = KDTree(centres)
    found = []
    for own in np.array_split(cells, len(cells) // _RAYS_AT_ONCE + 1):
        near = tree.query(centres[own], k=list(range(1, min(_NEIGHBOURS, len(centres)) + 1)))[1]
        offsets = centres[own, None] - corners[near, 0]
        facing = np.einsum("cd,cnd->cn", normals[own], normals[near])
        along = -np.einsum("cnd,cnd->cn", offsets, normals[near]) / np.minimum(facing, -0.5)
        local = np.einsum("cnd,cnde->cne", offsets + along[..., None] * normals[own, None], inverses[near])
        hit = (facing < -0.5) & (local.min(axis=2) > -0.01) & (local.sum(axis=2) < 1.01)
        found.append([np.where(hit & (s * along > 0), s * along, np.inf).min(axis=1) for s in (1, -1)])
    return np.concatenate(found, axis=1)


def _face_widths(
    mesh: Mesh, twin: np.ndarray, is_edge: np.ndarray, lengths: np.ndarray
) -> tuple[np.ndarray, float]:
    """For each cell, the width of the face that edges bound; and the mean width, by area.

    A width is twice the area over the perimeter, which is the radius of a disc.
    """
    inner = np.flatnonzero(~is_edge)
    face = renumber(connect(len(mesh.cells), inner // 3, twin[inner] // 3)[0])[1]
    doubled = 2 * np.bincount(face, np.linalg.norm(area_vectors(mesh.points, mesh.cells), axis=1))
    perimeters = np.bincount(np.repeat(face, 3), lengths * is_edge)
    # A large face round a small opening is no wider than it is across.
    widths = doubled / np.maximum(perimeters, np.sqrt(doubled))
    return widths[face], float(np.average(widths, weights=doubled))


def _share(exponent: np.ndarray | float) -> np.ndarray:
    """The size of the cells at an edge, over that of the feature."""
    return (_EDGE_ERROR / np.maximum(1 - exponent, 1e-3) ** 2) ** (0.5 / exponent)


def edge_spots(mesh: Mesh, walls: Walls, size: float, wavelength: float, mirrors: list[int]) -> list[Spot]:
    """The edges of `mesh` that need cells smaller than `size`. `mirrors` are the axes of symmetry planes."""
    nodes, twin, normals, inward = _sides(mesh)
    cell = np.arange(len(nodes)) // 3
    at = mesh.points[nodes]
    other = twin // 3
    lengths = np.linalg.norm(np.diff(at, axis=1), axis=2).sum(axis=1)
    rim = other == cell
    thin = walls.thin[cell]
    fold = np.arctan2(
        -walls.sign * (normals * inward[twin]).sum(axis=1), (normals * normals[twin]).sum(axis=1)
    )
    angle = np.pi + np.where(thin, np.where(rim, np.pi, abs(fold)), np.where(rim, 0, fold))
    exponent = np.pi / np.maximum(angle, _SMOOTH) / np.where(walls.held[cell] != walls.held[other], 2, 1)
    jumps = rim | (walls.condition[cell] != walls.condition[other])
    exponent = np.minimum(exponent, np.where(jumps, _JUMP_EXPONENT, 1))
    is_edge = jumps | (abs(fold) > _SMOOTH)
    on_plane = abs(mesh.points) <= plane_tolerance(mesh.points)
    for axis in mirrors:  # The body goes on in its image, unless all of it lies in the plane.
        if not on_plane[:, axis].all():
            is_edge &= ~(rim & on_plane[nodes, axis].all(axis=1))
    edges = np.flatnonzero(is_edge & (exponent < 1) & (twin >= np.arange(len(twin))))
    if not len(edges):
        return []

    both = np.stack([cell[edges], other[edges]])
    widths, typical = _face_widths(mesh, twin, is_edge, lengths)
    gap, thickness = _clearances(mesh, both.ravel()).reshape(2, 2, -1).min(axis=1)[:: int(walls.sign)]
    gap = np.where(thin[edges], np.minimum(gap, thickness), gap)
    # A patch with its own condition counts however small it is; a detail of a body does not.
    feature = np.where(jumps[edges], widths[both].min(axis=0), widths[both].max(axis=0, initial=typical))
    feature = np.minimum(feature, np.minimum(_NECK_SHARE * gap, _WAVE_SHARE * wavelength))
    # To cells that are larger than its thickness, the end of a wall is the rim of a screen.
    sizes = np.minimum(feature * _share(exponent[edges]), np.maximum(feature * _share(0.5), thickness))
    coarse = np.minimum(lengths[edges], size)
    splits = float(_MOST_SPLITS)
    while True:
        sizes = np.maximum(sizes, coarse / splits)
        added = _CELLS_PER_STEP * (lengths[edges] * np.maximum(1 / sizes - 1 / coarse, 0)).sum()
        if added <= max(_MOST_ADDED, len(mesh.cells)):
            break
        splits *= 0.9
    return [
        Spot(tuple(side[i]), tuple(side[i + 1]), own, GROWTH)
        for side, own in zip(at[edges].tolist(), sizes.tolist(), strict=True)
        for i in (0, 1)
        if own < size
    ]


def point_spots(mesh: Mesh, points: np.ndarray, size: float, least: float) -> list[Spot]:
    """Those of `points` (N, 3) that are so near `mesh` as to need cells under `size`; none under `least`."""
    return [
        Spot(tuple(point), tuple(point), least, _SOURCE_GROWTH)
        for point in points.tolist()
        if _SOURCE_GROWTH * (np.linalg.norm(mesh.points - point, axis=1).min() - size) < size
    ]
