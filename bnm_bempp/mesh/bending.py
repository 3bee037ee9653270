"""Bend the edges of a flat mesh to follow the smooth surface that its points sample.

Each edge becomes a cubic Bézier curve between its two points. Its end tangents lie in the surface's tangent
planes there, or follow the feature line (a sharp edge, a rim or a patch's border) that the edge belongs to.
The construction is exact for the tangents of spheres, cylinders and circles, and leaves planar faces flat.
"""

from collections.abc import Mapping

import numpy as np

from .geometry.measures import area_vectors, lengths, unit
from .geometry.topology import Sides, connect, first_equal, renumber

# A larger angle between neighbours is a sharp edge. CAD programs tessellate in steps of 30° at the most.
SHARP_ANGLE = np.radians(33)
# A smaller angle is the rounding of a plane's coordinates to six digits, as in a text STL file.
_FLAT_ANGLE = 2e-3
# A flat piece that is this many times wider than its tilted neighbour is a planar face beside a fillet.
_WIDE = 4.0


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", a, b)


def _angles(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The angles between unit vectors. Unlike an arccosine, this keeps the digits of small ones."""
    return 2 * np.arctan2(lengths(a - b), lengths(a + b))


def _sums(labels: np.ndarray, vectors: np.ndarray, count: int) -> np.ndarray:
    """The sum of the `vectors` that have each label."""
    return np.column_stack([np.bincount(labels, component, count) for component in vectors.T])


def _mirrored_tangents(tangents: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The tangents at the far ends of circular arcs, given those at the near ends and the unit chords."""
    return 2 * _dot(tangents, directions)[..., None] * directions - tangents


def _line_tangents(points: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Unit tangents (edges, 2, d) at both ends of the `edges` of polylines, from the first end to the second.

    A line is smooth at a point where exactly two edges meet at a small angle, and its tangent there is that
    of the circle through the three points. At a corner an edge ends as a circular arc would.
    """
    chords = points[edges[:, 1]] - points[edges[:, 0]]
    directions = unit(chords)
    ends = edges.ravel()
    # End 2e + i belongs to edge e. Sorting brings together the two ends that meet at a point.
    twice = np.flatnonzero(np.bincount(ends)[ends] == 2)
    one, other = twice[np.argsort(ends[twice], kind="stable")].reshape(-1, 2).T
    along = np.where(np.arange(len(ends)) % 2, 1.0, -1.0)[:, None]
    arriving = along * directions.repeat(2, axis=0)
    length = lengths(chords).repeat(2)
    turns = _angles(arriving[one], -arriving[other])

    is_gentle = (turns > _FLAT_ANGLE) & (turns < SHARP_ANGLE)
    is_straight = np.zeros(len(edges), bool)
    for own, neighbour in ((one, other), (other, one)):
        is_long = is_gentle & (length[own] > _WIDE * length[neighbour])
        is_straight[own[is_long | (turns <= _FLAT_ANGLE)] // 2] = True
    is_smooth = is_gentle & ~is_straight[one // 2] & ~is_straight[other // 2]
    # A curve turns at point after point. A single turn between two corners is itself a corner.
    smooth_ends = np.zeros(len(ends), bool)
    smooth_ends[one[is_smooth]] = smooth_ends[other[is_smooth]] = True
    is_smooth &= smooth_ends[one ^ 1] | smooth_ends[other ^ 1]
    one, other = one[is_smooth], other[is_smooth]

    through = unit(arriving[one] * length[other, None] - arriving[other] * length[one, None])
    tangents = directions.repeat(2, axis=0)
    tangents[one] = along[one] * through
    tangents[other] = -along[other] * through
    smooth_ends[:] = False
    smooth_ends[one] = smooth_ends[other] = True
    corners = np.flatnonzero(~smooth_ends & smooth_ends[np.arange(len(ends)) ^ 1])
    tangents[corners] = _mirrored_tangents(tangents[corners ^ 1], directions[corners // 2])
    return tangents.reshape(len(edges), 2, -1)


def _planar_cells(points: np.ndarray, sides: Sides, angles: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """A mask of the triangles of true planar faces, as opposed to the facets of a curved one.

    `angles` are those between the normals at `sides.pairs`. Coplanar neighbours form a region. It is a planar
    face if it surrounds a point, if it is far wider than a tilted neighbour, or if it meets only one other
    region at a gentle angle, as the two halves of a roof do.
    """
    count = len(sides.cells)
    one, other = sides.pairs
    is_flat = angles <= _FLAT_ANGLE
    region = connect(count, one[is_flat] // 3, other[is_flat] // 3)[0]
    is_planar = np.zeros(count, bool)

    on_flat_side = np.zeros(3 * count, bool)
    on_flat_side[one[is_flat]] = on_flat_side[other[is_flat]] = True
    is_surrounded = np.ones(len(points), bool)
    is_surrounded[sides.start[~on_flat_side]] = is_surrounded[sides.end[~on_flat_side]] = False
    is_planar[region[is_surrounded[sides.cells].any(axis=1)]] = True

    is_gentle = ~is_flat & (angles < SHARP_ANGLE)
    cells = np.concatenate([one[is_gentle], other[is_gentle]]) // 3
    neighbours = np.concatenate([other[is_gentle], one[is_gentle]]) // 3
    # Two triangles share the side between them, so their widths across it are in the ratio of their areas.
    is_wide = (areas[cells] > _WIDE * areas[neighbours]) & (np.bincount(region)[region[cells]] > 1)
    is_planar[region[cells[is_wide]]] = True

    links = np.column_stack([region[cells], region[neighbours]])
    links = links[renumber(first_equal(links))[0]]
    has_one_link = np.bincount(links[:, 0], minlength=count) == 1
    is_planar[links[has_one_link[links].all(axis=1)]] = True
    return is_planar[region]


def _corner_normals(
    sides: Sides, smooth: np.ndarray, chords: np.ndarray, area_normals: np.ndarray
) -> np.ndarray:
    """The surface's unit normal at each corner of each triangle, where the `smooth` pairs of sides join.

    Arrays have a row for each side, which starts at the corner of the same number. Normals are averaged with
    the weights of N. Max (J. Graphics Tools 4, 1999), which are exact for points on a sphere.
    """
    count = len(chords)
    following = np.arange(count).reshape(-1, 3)[:, [1, 2, 0]].ravel()
    preceding = following[following]
    one, other = (side[smooth] for side in sides.pairs)
    joined = connect(count, np.append(one, following[one]), np.append(following[other], other))[0]
    squares = _dot(chords, chords)
    weighted = area_normals.repeat(3, axis=0) / (squares * squares[preceding])[:, None]
    normals = unit(_sums(joined, weighted, count))

    # On a sharp edge or a rim the average sees one side only. Normals are mirrored there from further in.
    is_joined = np.zeros(count, bool)
    is_joined[one] = is_joined[other] = True
    on_border = np.zeros(count, bool)
    on_border[joined[~is_joined]] = on_border[joined[following[~is_joined]]] = True
    outward = np.flatnonzero(~on_border[joined] & on_border[joined[following]])
    mirrored = -_mirrored_tangents(normals[joined[outward]], unit(chords[outward]))
    extrapolated = unit(_sums(joined[following[outward]], mirrored, count))
    normals = np.where(extrapolated.any(axis=1, keepdims=True), extrapolated, normals)
    return normals[joined]


def _surface_tangents(points: np.ndarray, cells: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Unit tangents (sides, 2, 3) at the start and the end of each side. `labels` tell patches apart."""
    sides = Sides(cells)
    one, other = sides.pairs
    chords = points[sides.end] - points[sides.start]
    directions = unit(chords)
    area_normals = area_vectors(points, cells)
    flat_normals = unit(area_normals)
    angles = np.where(sides.opposed, np.pi, _angles(flat_normals[one // 3], flat_normals[other // 3]))
    is_planar = _planar_cells(points, sides, angles, lengths(area_normals))
    beside_a_plane = is_planar[one // 3] | is_planar[other // 3]
    smooth = angles < np.where(beside_a_plane, _FLAT_ANGLE, SHARP_ANGLE)

    at_corners = _corner_normals(sides, smooth, chords, area_normals).reshape(-1, 3, 3)
    normals = np.stack([at_corners, np.roll(at_corners, -1, axis=1)], axis=2).reshape(-1, 2, 3)
    tangents = np.repeat(directions[:, None], 2, axis=1)
    # At the tip of a cone the average is no normal of any triangle. Edges leave it as circular arcs would.
    tilts = _dot(normals, flat_normals.repeat(3, axis=0)[:, None])
    tips = tilts < np.cos(SHARP_ANGLE)
    tips[one[smooth]] |= tips[other[smooth], ::-1]
    tips[other[smooth]] = tips[one[smooth], ::-1]

    is_sharp = np.ones(len(chords), bool)
    is_sharp[one[smooth]] = is_sharp[other[smooth]] = False
    is_feature = is_sharp.copy()
    is_feature[one[labels[one // 3] != labels[other // 3]]] = True
    lines = np.flatnonzero(is_feature & (sides.first == np.arange(len(chords))))
    if len(lines):
        tangents[lines] = _line_tangents(points, np.column_stack([sides.start[lines], sides.end[lines]]))

    across = _dot(tangents, normals) * ~is_sharp[:, None]
    tangents = unit(tangents - across[..., None] * normals)
    tips &= ~is_sharp[:, None]
    from_other_end = _mirrored_tangents(tangents[:, ::-1], directions[:, None])
    tangents = np.where(tips[..., None], from_other_end, tangents)
    tangents = np.where(tips.all(axis=1)[:, None, None], directions[:, None], tangents)

    # Every side takes the curve of the first side in its place, so that neighbours stay joined.
    shared = tangents[sides.first]
    is_reversed = sides.start != sides.start[sides.first]
    return np.where(is_reversed[:, None, None], -shared[:, ::-1], shared)


def _patch_labels(count: int, patches: Mapping[str, np.ndarray]) -> np.ndarray:
    """A number for each cell, which is the same for cells that are in the same patches."""
    labels = np.zeros(count, np.int64)
    for cells in patches.values():
        labels[cells] += count
        labels = first_equal(labels[:, None])
    return labels


def edge_bulges(points: np.ndarray, cells: np.ndarray, patches: Mapping[str, np.ndarray]) -> np.ndarray:
    """How far the two inner control points of each edge's Bézier curve lie from the straight edge's.

    Returns:
        (cells, edges, 2, d). A triangle's edge i runs from its corner i to the next. A segment is one edge.
    """
    count, dim = cells.shape
    if dim == 2:
        tangents = _line_tangents(points, cells)
        chords = points[cells[:, 1]] - points[cells[:, 0]]
    else:
        tangents = _surface_tangents(points, cells, _patch_labels(count, patches))
        chords = (points[np.roll(cells, -1, axis=1)] - points[cells]).reshape(-1, dim)
    # A handle of this length puts the middle of the curve on the circular arc with the same tangents.
    cosines = _dot(tangents, unit(chords)[:, None])
    handles = 2 * lengths(chords)[:, None] / (3 * (1 + cosines))
    bulges = handles[..., None] * tangents - chords[:, None] / 3
    bulges[:, 1] *= -1
    return bulges.reshape(count, -1, 2, dim)
