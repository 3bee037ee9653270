"""The old surface as remeshing sees it: its faces, feature lines and corners, and the sizes wanted on it.

Remeshing keeps flat faces, sharp folds, rims and the borders of patches.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..geometry.measures import (
    area_vectors,
    areas_and_volumes,
    diameter,
    lengths,
    plane_tolerance,
    side_lengths,
    unit,
)
from ..geometry.topology import Sides, connect, edge_codes, renumber
from ..mesh import Mesh
from ..sizes import Size, require_few_enough, sizes_on

_SHARP = np.radians(40)  # A fold or a bend of more than this is kept.
_STRAIGHT = np.radians(0.05)  # One of less than this is the rounding of coordinates.
_POINTED = np.radians(270)  # The angles round the tip of a cone add up to less than this.
_SHORTEST_FOLD = 2.0  # In sizes. A fold that runs straight for less than this may be a scan's roughness.
_NARROWEST_FLAT = 0.7  # In sizes. Narrower flat strips are the facets of a curved face.
_SHORTEST_SIDE = 0.6  # In sizes. A bend between longer edges is a polygon's corner, not part of a curve.
_MOST_TURN = np.radians(50)  # From one new edge of a line to the next, so that a small hole stays open.
_TUBE_RADIUS = 2.0  # The largest mean radius of a tube, over the longest edge that its end allows.
PATCH_AREA = 0.01  # The share of its area that a patch may lose or gain at its border.


_LONGEST_PIECE = 1.4  # In sizes. MMG bends a longer edge before it splits it.


@dataclass(frozen=True)
class Surface:
    """Faces are bounded by feature lines, and lines end at corners. Remeshing keeps all three.

    Attributes:
        points: (N, 3).
        cells: Flat triangles, (M, 3).
        face: Each cell's face, (M,).
        edges: The edges on feature lines, (E, 2).
        line: Each of those edges' line, (E,).
        corners: The indices of the points that must stay.
    """

    points: np.ndarray
    cells: np.ndarray
    face: np.ndarray
    edges: np.ndarray
    line: np.ndarray
    corners: np.ndarray


def _bisected(points: np.ndarray, cells: np.ndarray, middle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pieces of `cells` when cut at the points `middle` (M, 3) of their sides, and each piece's cell.

    A side that stays whole has -1. The longest is cut first, which keeps the pieces well shaped.
    """
    parent = np.arange(len(cells))
    while (cut := (middle >= 0).any(axis=1)).any():
        longest = np.where(middle[cut] >= 0, side_lengths(points, cells[cut]), -1).argmax(axis=1)
        turn = (longest[:, None] + np.arange(3)) % 3
        (a, b, c), (ab, bc, ca) = (np.take_along_axis(x[cut], turn, axis=1).T for x in (cells, middle))
        whole = np.full(len(a), -1)
        cells = np.vstack([cells[~cut], np.column_stack([a, ab, c]), np.column_stack([ab, b, c])])
        middle = np.vstack(
            [middle[~cut], np.column_stack([whole, whole, ca]), np.column_stack([whole, bc, whole])]
        )
        parent = np.concatenate([parent[~cut], parent[cut], parent[cut]])
    return cells, parent


def halved(surface: Surface, marked: np.ndarray) -> tuple[Surface, np.ndarray, np.ndarray]:
    """The same surface with the edge at each `marked` (M, 3) side cut in two.

    Also each new cell's old cell, and the ends (K, 2) of the edges whose middles follow the old points.
    """
    sides = Sides(surface.cells)
    pairs = np.column_stack([sides.start, sides.end])
    codes, first = np.unique(edge_codes(pairs[marked.ravel()]), return_index=True)
    ends = pairs[marked.ravel()][first]
    points = np.vstack([surface.points, surface.points[ends].mean(axis=1)])

    def middles(edges: np.ndarray) -> np.ndarray:
        place = np.searchsorted(codes, wanted := edge_codes(edges)).clip(max=len(codes) - 1)
        return np.where(codes[place] == wanted, len(surface.points) + place, -1)

    cells, parent = _bisected(points, surface.cells, middles(pairs).reshape(-1, 3))
    middle = middles(surface.edges)
    cut = middle >= 0
    halves = [np.column_stack([end, middle[cut]]) for end in surface.edges[cut].T]
    edges = np.vstack([surface.edges[~cut], *halves])
    line = np.concatenate([surface.line[~cut], surface.line[cut], surface.line[cut]])
    finer = replace(surface, points=points, cells=cells, face=surface.face[parent], edges=edges, line=line)
    return finer, parent, ends


@dataclass(frozen=True)
class Faces:
    """What holds for each face and line of a `Surface`, however it is meshed.

    Attributes:
        group: Each face's group of patches.
        flat: Whether each face is a plane.
        narrow: Whether each face is a strip too narrow for the size, such as a small fillet.
        shell: Each face's shell.
        closed: Whether each shell is closed.
        longest: The longest edge that each line's bends allow, in metres.
        tube: The same for each face that is a narrow tube, such as a rod or a hole's wall; else infinity.
        slack: How far each line may move, in metres, for the patches beside it to keep their areas.
    """

    group: np.ndarray
    flat: np.ndarray
    narrow: np.ndarray
    shell: np.ndarray
    closed: np.ndarray
    longest: np.ndarray
    tube: np.ndarray
    slack: np.ndarray


def _angles(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    return np.arctan2(lengths(np.cross(u, v)), (u * v).sum(axis=-1))


def _regions(sides: Sides, joined: np.ndarray) -> np.ndarray:
    """A number from 0 for each cell, the same across those of `sides.pairs` that are `joined`."""
    a, b = (side[joined] // 3 for side in sides.pairs)
    return renumber(connect(len(sides.cells), a, b)[0])[1]


def _widths(sides: Sides, region: np.ndarray, areas: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """Twice each region's area over its perimeter: the width of a strip, or the radius of a disc."""
    a, b = sides.pairs
    outer = np.ones(len(spans), bool)
    inner = region[a // 3] == region[b // 3]
    outer[a[inner]] = outer[b[inner]] = False
    with np.errstate(divide="ignore", invalid="ignore"):
        return 2 * np.bincount(region, areas) / np.bincount(region.repeat(3), spans * outer)


def _lines(
    points: np.ndarray, edges: np.ndarray, sizes: np.ndarray, slack: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Join `edges`, which have these `sizes` and `slack`, into lines.

    Returns each edge's line, the points where lines end, and the longest edge that each line allows.
    """
    ends = edges.ravel()
    order = np.argsort(ends, kind="stable")
    one, other = order[np.bincount(ends)[ends[order]] == 2].reshape(-1, 2).T
    before, after = points[ends[one]] - points[ends[one ^ 1]], points[ends[other ^ 1]] - points[ends[other]]
    bend, shorter = _angles(before, after), np.minimum(lengths(before), lengths(after))
    smooth = (bend < _STRAIGHT) | (
        (bend < _SHARP)
        & (shorter < _SHORTEST_SIDE * sizes[one // 2])
        & (shorter * np.sin(bend / 2) < slack[one // 2])
    )
    line = renumber(connect(len(edges), one[smooth] // 2, other[smooth] // 2)[0])[1]
    length = np.bincount(line, lengths(np.subtract(*points[edges.T])))
    turn = np.bincount(line[one[smooth] // 2], bend[smooth], len(length))
    longest = np.where(turn > 2 * _MOST_TURN, length * _MOST_TURN / turn.clip(_MOST_TURN), np.inf)
    return line, np.setdiff1d(ends, ends[one[smooth]]), longest


def _rough(
    points: np.ndarray, sides: Sides, on_line: np.ndarray, needed: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """Which of the sides `on_line` are the creases of a scan, which zigzag and fade out, as on an ear.

    They would force small triangles. Those joined to a side that is `needed` do not count.
    """
    edges = np.column_stack([sides.start[on_line], sides.end[on_line]])
    chain = sides.chains(on_line)
    line = _lines(points, edges, sizes, np.full(len(edges), np.inf))[0]
    runs = np.bincount(line, lengths(np.subtract(*points[edges.T])) / sizes)
    jagged = np.bincount(chain, runs[line]) < _SHORTEST_FOLD * np.bincount(chain)
    fading = np.bincount(chain, (np.bincount(edges.ravel())[edges] == 1).any(axis=1)) > 0
    return (jagged & fading & (np.bincount(chain, needed) == 0))[chain]


def _tips(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The points round which the surface closes like a cone."""
    ahead = np.roll(points[cells], -1, axis=1) - points[cells]
    angles = _angles(ahead, -np.roll(ahead, 1, axis=1))
    return np.flatnonzero(np.bincount(cells.ravel(), angles.ravel()) < _POINTED)


def features(
    points: np.ndarray, cells: np.ndarray, group: np.ndarray, sizes: np.ndarray
) -> tuple[Surface, Faces]:
    """The features that matter to triangles of `sizes` (M,), on `cells` in these groups of patches."""
    sides, vectors = Sides(cells), area_vectors(points, cells)
    areas = lengths(vectors)
    normals = unit(vectors)
    spans = side_lengths(points, cells).ravel()
    a, b = sides.pairs
    left, right = a // 3, b // 3
    fold = _angles(normals[left], normals[right])

    # The normal of a long thin triangle is uncertain, so its height above its neighbour's plane counts too.
    rise = 2 * np.minimum(areas[left], areas[right]) / spans[a] * np.sin(fold)
    level = (fold < _STRAIGHT) | ((fold < _SHARP) & (rise < plane_tolerance(points)))
    plane = _regions(sides, level)
    mean_size = np.bincount(plane, areas * sizes) / np.bincount(plane, areas)
    wide = (_widths(sides, plane, areas, spans) > _NARROWEST_FLAT * mean_size)[plane]

    border = group[left] != group[right]
    needed = border | ((plane[left] != plane[right]) & (wide[left] | wide[right]))
    kept = needed | (fold > _SHARP)
    on_line = np.append(a[kept], sides.rim)
    needed = np.append(needed[kept], np.ones(len(sides.rim), bool))
    kept[kept] = ~_rough(points, sides, on_line, needed, sizes[on_line // 3])[: kept.sum()]

    patch = _regions(sides, ~border)
    room = PATCH_AREA / 2 * _widths(sides, patch, areas, spans)[patch]
    on_line = np.append(a[kept], sides.rim)
    slack = np.append(
        np.where(border, np.minimum(room[left], room[right]), np.inf)[kept], room[sides.rim // 3]
    )
    edges = np.column_stack([sides.start[on_line], sides.end[on_line]])
    line, corners, longest = _lines(points, edges, sizes[on_line // 3], slack)
    corners = np.union1d(corners, np.setdiff1d(_tips(points, cells), edges))
    line_slack = np.full(line.max(initial=-1) + 1, np.inf)
    np.minimum.at(line_slack, line, slack)

    face = _regions(sides, ~kept)
    first = np.unique(face, return_index=True)[1]
    flat = np.bincount(face, plane != plane[first][face]) == 0

    # A tube ends in a line that bends, and is all over about as curved as that line.
    tube = np.full(len(first), np.inf)
    for beside in (on_line // 3, right[kept]):
        np.minimum.at(tube, face[beside], longest[line[: len(beside)]])
    bending = np.bincount(face[left[~kept]], (fold * spans[a])[~kept], len(first))
    tube[np.bincount(face, areas) >= _TUBE_RADIUS * np.nan_to_num(tube, posinf=0) * bending] = np.inf
    narrow = _widths(sides, face, areas, spans) < _NARROWEST_FLAT * sizes[first]
    faces = Faces(group[first], flat, narrow, sides.shells[0][first], sides.closed, longest, tube, line_slack)
    return Surface(points, cells, face, edges, line, corners), faces


@dataclass(frozen=True)
class Template:
    """The `surface`, with the size `asked` for at each point, and the `sizes` that its shape allows."""

    surface: Surface
    faces: Faces
    asked: np.ndarray
    sizes: np.ndarray


def _too_long(surface: Surface, sizes: np.ndarray) -> np.ndarray:
    """Which sides (M, 3) are too long for the `sizes` (N,) at their ends."""
    ends = sizes[surface.cells]
    limit = _LONGEST_PIECE * np.minimum(ends, np.roll(ends, -1, axis=1))
    return side_lengths(surface.points, surface.cells) > limit


def _present_sizes(mesh: Mesh) -> np.ndarray:
    """The mean length of the edges round the corners of each cell."""
    corners = mesh.cells.ravel()
    spans = side_lengths(mesh.points, mesh.cells).mean(axis=1)
    return (np.bincount(corners, spans.repeat(3))[mesh.cells] / np.bincount(corners)[mesh.cells]).mean(axis=1)


def _asked(mesh: Mesh, size: Size, pieces: Surface, source: np.ndarray) -> np.ndarray:
    """The size at each corner (M, 3) of `pieces`, which lie in the cells `source` of `mesh`."""
    cells = source.repeat(3)
    sizes = sizes_on(mesh, size, pieces.points[pieces.cells.ravel()], cells, _present_sizes(mesh)[cells])
    sizes = sizes.reshape(-1, 3)
    areas = lengths(area_vectors(pieces.points, pieces.cells))
    require_few_enough(areas, sizes.max(axis=1), "The mesh", diameter(mesh.points))
    return sizes


def _cut_to_size(mesh: Mesh, size: Size, surface: Surface) -> tuple[Surface, np.ndarray, np.ndarray]:
    """`surface`, which has the cells of `mesh`, in pieces; the size at their points; each cell's mean."""
    source = np.arange(len(mesh.cells))
    while True:
        at_corners = _asked(mesh, size, surface, source)
        asked = np.full(len(surface.points), np.inf)
        np.minimum.at(asked, surface.cells, at_corners)
        if not (marked := _too_long(surface, asked)).any():
            means = np.bincount(source, at_corners.mean(axis=1)) / np.bincount(source)
            return surface, asked, means
        surface, parent, _ = halved(surface, marked)
        source = source[parent]


def template_of(mesh: Mesh, group: np.ndarray, size: Size) -> Template:
    """The template of a flat `mesh`, whose cells are in these groups of patches."""
    none = np.empty(0, np.int64)
    plain = Surface(mesh.points, mesh.cells, group, none.reshape(0, 2), none, none)
    # The corners of a long triangle say little of the size along it, so it is cut up once to learn that.
    surface, faces = features(mesh.points, mesh.cells, group, _cut_to_size(mesh, size, plain)[2])
    surface, asked, _ = _cut_to_size(mesh, size, surface)
    sizes = asked.copy()
    np.minimum.at(sizes, surface.edges, faces.longest[surface.line, None])
    np.minimum.at(sizes, surface.cells, faces.tube[surface.face, None])
    return with_sizes(Template(surface, faces, asked, asked), sizes)


def with_sizes(template: Template, sizes: np.ndarray) -> Template:
    """The template with smaller `sizes` (N,), cut further where they need it."""
    surface, asked = template.surface, template.asked
    while (marked := _too_long(surface, sizes)).any():
        surface, _, ends = halved(surface, marked)
        asked, sizes = (np.append(values, values[ends].mean(axis=1)) for values in (asked, sizes))
    return Template(surface, template.faces, asked, sizes)


def shell_measures(surface: Surface, template: Template) -> tuple[np.ndarray, np.ndarray]:
    """The area and the volume of each shell. An open one has the volume NaN."""
    faces, centre = template.faces, template.surface.points.mean(axis=0)
    measures = areas_and_volumes(surface.points - centre, surface.cells)
    areas, volumes = (np.bincount(faces.shell[surface.face], x, len(faces.closed)) for x in measures)
    return areas, np.where(faces.closed, volumes, np.nan)
