"""The compartments into which cells cut space, from their geometry alone.

Each cell has two sides: a front, to which its normal points, and a back. Around every edge, the two sides
that face one wedge of space are joined, which gives closed shells of sides. A shell either encloses a
compartment, or is a hole in the smallest compartment around it. Infinite planes close the shells that
reach them.

Side number 2 c is the front of cell c, and 2 c + 1 is its back. A slot is one node on one side, and has the
number side * nodes + node. In 2D the edges of a cell are its two ends.
"""

from typing import NamedTuple

import numpy as np

from ..mesh.geometry.lagrange import flat_cells
from ..mesh.geometry.measures import area_vectors, unit
from ..mesh.geometry.topology import Sides, connect, members, renumber
from ..operators.potentials import winding
from ..operators.space import Space
from ..physics.planes import Planes

OUTSIDE = 0  # The unbounded compartment.
UNDERGROUND = 1  # The unbounded compartment behind the planes, if there are any.
_NO_VOLUME = 1e-10  # Rounding leaves the two sides of a sheet this share of the volume of their cones.


class Compartments(NamedTuple):
    of_side: np.ndarray  # (cells, 2): the compartment in front of each cell, and the one behind it.
    grounded: np.ndarray  # (compartments, planes): whether it stands on that plane.
    buried: np.ndarray  # Whether each compartment lies behind a plane.
    joined: np.ndarray  # (2, pairs): slots at one point that face the same wedge.
    on_ground: list[np.ndarray]  # For each plane, the slots at which a side meets it from above.


def compartments_of(points: np.ndarray, cells: np.ndarray, planes: Planes) -> Compartments:
    """The cells must not cross one another or the `planes`, and points in a plane must lie exactly there."""
    dim = points.shape[1]
    cell_count, nodes = cells.shape
    # Curved cells are split into flat pieces. These are their corners, as indices into `cells.ravel()`.
    piece_nodes = flat_cells(np.arange(cells.size).reshape(cells.shape), dim)
    edges = Sides(cells.ravel()[piece_nodes])
    is_level = planes.heights(points) == 0
    in_plane = is_level[edges.start] & is_level[edges.end]  # (edges, planes)
    following, is_cut = _next_around_edges(points, edges, in_plane, planes)

    # The wedge after each edge lies between a leading side of its own piece and a trailing side of the next.
    numbers = np.arange(len(following))
    looks_ahead = 1 - numbers % 2 if dim == 2 else (edges.start > edges.end).astype(np.int64)
    leading = 2 * (numbers // dim) + looks_ahead
    trailing = (leading ^ 1)[following]
    shell = renumber(connect(2 * len(piece_nodes), leading[~is_cut], trailing[~is_cut])[0])[1]

    volumes, is_below = _volumes(points, edges.cells, shell, planes)
    reaches_plane = np.zeros(len(volumes), bool)
    reaches_plane[shell[leading[is_cut]]] = True
    reaches_plane[shell[trailing[is_cut]]] = True
    is_buried = np.zeros(len(volumes), bool)
    is_buried[shell[is_below]] = True

    around = _smallest_around(points, edges.cells, shell, volumes, reaches_plane, planes)
    around[is_buried != is_buried[around]] = -1  # The two sides of a cell in the plane are at one place.
    unbounded = np.where(is_buried, UNDERGROUND, OUTSIDE)
    compartment = np.where(around < 0, unbounded, 1 + np.cumsum(volumes < 0)[around])
    labels = np.arange(2 + (volumes < 0).sum())

    def slots(edge: np.ndarray, side: np.ndarray) -> np.ndarray:
        """The slots of each `side` at the ends of its `edge`, with the lower point first."""
        ends = np.array([edge, edge if dim == 2 else edge - edge % 3 + (edge + 1) % 3])
        ends = np.where(edges.start[edge] > edges.end[edge], ends[::-1], ends)
        cell, node = np.divmod(piece_nodes.ravel()[ends], nodes)
        return ((2 * cell + side % 2) * nodes + node).ravel()

    # An edge in two planes is left out. A side that meets one of them there also meets it along other edges.
    grounded = np.zeros((len(labels), len(planes)), bool)
    on_ground = []
    for number, is_in_it in enumerate(in_plane.T):
        meets = is_cut & is_in_it & (in_plane.sum(axis=1) == 1)
        leads = meets & ~is_below[leading]
        trails = meets & ~is_below[trailing]
        sides = np.append(leading[leads], trailing[trails])
        grounded[compartment[shell[sides]], number] = True
        on_ground.append(slots(np.append(numbers[leads], following[trails]), sides))
    return Compartments(
        of_side=compartment[shell].reshape(cell_count, -1, 2)[:, 0],
        grounded=grounded,
        buried=np.isin(labels, compartment[is_buried]) | (labels == UNDERGROUND),
        joined=np.array(
            [slots(numbers[~is_cut], leading[~is_cut]), slots(following[~is_cut], trailing[~is_cut])]
        ),
        on_ground=on_ground,
    )


def _next_around_edges(
    points: np.ndarray, edges: Sides, in_planes: np.ndarray, planes: Planes
) -> tuple[np.ndarray, np.ndarray]:
    """For each edge of each cell: that edge of the next cell around it, and whether a plane cuts in."""
    following = np.arange(len(edges.start))
    one, other = edges.pairs
    following[one] = other
    following[other] = one
    is_cut = np.zeros(len(following), bool)
    in_plane = in_planes.sum(axis=1) > 0

    # Only at junctions and in the plane must the cells be sorted by their angles.
    chosen = np.flatnonzero((edges.uses > 2) | in_plane)
    if not len(chosen):
        return following, is_cut
    axes = np.eye(edges.dim)
    up = axes[abs(points[edges.end[chosen]] - points[edges.start[chosen]]).argmin(axis=1)]
    for plane, is_in_it in zip(planes, in_planes.T, strict=True):
        up[is_in_it[chosen]] = axes[plane.axis]
    angles = _angles_about_edges(points, edges, chosen, up)
    order = np.lexsort((angles, edges.first[chosen]))
    chosen = chosen[order]
    angles = angles[order]

    firsts = np.flatnonzero(np.diff(edges.first[chosen], prepend=-1))
    lasts = np.append(firsts[1:], len(chosen)) - 1
    successor = np.arange(1, len(chosen) + 1)
    successor[lasts] = firsts
    next_angles = angles[successor]
    next_angles[lasts] += 2
    following[chosen] = chosen[successor]
    is_cut[chosen] = in_plane[chosen] & (np.floor(angles) + 1 < next_angles)  # The plane is at 0, 1 and 2.
    return following, is_cut


def _angles_about_edges(points: np.ndarray, edges: Sides, chosen: np.ndarray, up: np.ndarray) -> np.ndarray:
    """The angle of each `chosen` edge's cell about that edge, over pi, from 0 to 2. `up` is at 1/2."""
    start = edges.start[chosen]
    end = edges.end[chosen]
    apex = edges.cells[chosen // edges.dim, chosen % edges.dim - 1]
    arms = points[apex] - points[start]
    if edges.dim == 2:
        level = up[:, ::-1] * [1, -1]
    else:
        along = unit(points[np.maximum(start, end)] - points[np.minimum(start, end)])
        level = unit(np.cross(up, along))
        up = np.cross(along, level)
    return np.arctan2((arms * up).sum(axis=1), (arms * level).sum(axis=1)) / np.pi % 2


def _volumes(
    points: np.ndarray, pieces: np.ndarray, shell: np.ndarray, planes: Planes
) -> tuple[np.ndarray, np.ndarray]:
    """A multiple of each shell's signed volume, and whether each side faces the space behind a plane.

    The volume is negative if the shell's sides face inward, so that it encloses a compartment.
    """
    vectors = area_vectors(points, pieces)
    apex = points[0].copy()
    is_below = np.zeros(len(shell), bool)
    for plane in planes:
        apex[plane.axis] = plane.at  # The part of the plane that closes a shell then adds no volume.
        heights = plane.heights(points)[pieces].sum(axis=1)[:, None]
        facing = np.outer(vectors[:, plane.axis], [1, -1])
        is_below |= (np.where(heights == 0, facing, heights) < 0).ravel()
    cones = np.outer(np.einsum("cd,cd->c", points[pieces[:, 0]] - apex, vectors), [1, -1]).ravel()
    volumes = np.bincount(shell, cones)
    volumes[abs(volumes) <= _NO_VOLUME * np.bincount(shell, abs(cones))] = 0
    return volumes, is_below


def _smallest_around(
    points: np.ndarray,
    pieces: np.ndarray,
    shell: np.ndarray,
    volumes: np.ndarray,
    reaches_plane: np.ndarray,
    planes: Planes,
) -> np.ndarray:
    """For each shell: itself if it encloses a compartment, else the smallest such shell around it, or -1."""
    sides_of_shell = members(shell)
    around = np.where(volumes < 0, np.arange(len(volumes)), -1)
    holes = np.flatnonzero(volumes >= 0)
    first_sides = np.array([sides_of_shell[hole][0] for hole in holes], np.int64)
    samples = points[pieces[first_sides // 2]].mean(axis=1)
    largest_first = np.argsort(volumes)[: len(volumes) - len(holes)]
    for number in largest_first:
        sides = sides_of_shell[number]
        cells = pieces[sides // 2]
        corners = points[cells.ravel()]
        in_box = ((samples >= corners.min(axis=0)) & (samples <= corners.max(axis=0))).all(axis=1)
        tried = np.flatnonzero(in_box & (shell[first_sides ^ 1] != number))
        if not len(tried):
            continue
        ids = np.arange(len(cells))
        constants = np.repeat(ids[:, None], cells.shape[1], axis=1)
        solid_angle = winding(Space(np.array(points), cells, ids, constants, len(ids), 1.0 - 2 * (sides % 2)))
        images = planes.images(samples[tried]) if reaches_plane[number] else samples[None, tried]
        windings = np.sum([solid_angle.at(image).real for image in images], axis=0)
        around[holes[tried[abs(windings) > 0.5]]] = number
    return around
