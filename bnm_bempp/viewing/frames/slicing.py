"""The flat parts of a scene: the slice through the field, the cutaway along it, and the floor."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, Delaunay, KDTree

from ...mesh.geometry.lagrange import flat_cells
from ...mesh.geometry.measures import area_vectors, lengths, plane_tolerance
from ...mesh.geometry.topology import connect
from ...operators.plane import Plane
from ...physics.sources import incident_field
from ...solver.record import record_of
from ...solver.solution import Solution
from ..options import PlotSettings
from .body import floors_of
from .frame import Sheet
from .view_plane import ViewPlane, crosses, enclosed, free_edges, points_along, section, view_plane_of

# Samples in a slice while it is dragged. With fewer, the potential would not take its fast path.
DRAG_SAMPLES = 4000
_SAMPLES_PER_WAVELENGTH = 12  # Enough for linear shading to show smooth waves.
_SAMPLES_ACROSS = (128, 400)  # Fewer look coarse, and more than these a screen does not show.
# An error is seldom more than this times the estimate times the largest value in view.
_LARGEST_ERROR = 3.0
_CHECKED_SAMPLES = 600  # The most that are checked against their error. More marks would hide the slice.
_LIFT = 1e-3  # Of the box's size: clear of a face, and too little to see.

_GRID = 20
_SECTORS = 16  # Test points across the body's section, and directions around each.
# A test point is in a hollow if walls lie in more than the first share of its directions. A body is hollow if
# more than the second share of the test points are in a hollow.
_WALLED_IN = 0.8
_HOLLOW_SHARE = 0.08

_RIM_STEPS = 3  # Points to a typical edge of an opening, so that the floor's triangles keep to its rim.


class Slice(NamedTuple):
    field: Sheet
    solid: Sheet  # Where the plane passes through a body.
    origin: np.ndarray  # The plane's, or just beside it if that lies in a face.


def fine_count(solution: Solution, box: np.ndarray) -> int:
    """The number of samples in a slice that is not being dragged."""
    wavelengths = record_of(solution).representation.k.real * np.ptp(box, axis=0).max() / (2 * np.pi)
    return int(np.clip(_SAMPLES_PER_WAVELENGTH * wavelengths, *_SAMPLES_ACROSS) ** 2)


def rim_of(plane: ViewPlane) -> np.ndarray:
    """The segments in which the plane meets the box, in the plane's coordinates: (S, 2 ends, 2)."""
    corners = np.array(list(itertools.product(*plane.box.T)))
    return section(corners, ConvexHull(corners).simplices, np.zeros(len(corners)), plane)[..., :2]


def _lattice(plane: ViewPlane, count: int) -> tuple[np.ndarray, float]:
    """About `count` points that fill the part of the plane in the box, with its rim; and their distance."""
    segments = rim_of(plane)
    if not len(segments) or not np.ptp(segments, axis=(0, 1)).all():
        return np.empty((0, 2)), 1.0
    spokes = segments - segments.mean(axis=(0, 1))
    step = max(np.sqrt(abs(np.linalg.det(spokes)).sum() / 2 / count), abs(spokes).max() / 1000)
    rim = points_along(segments, step)
    axes = (np.arange(low, high, step) for low, high in zip(rim.min(axis=0), rim.max(axis=0), strict=True))
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    placed = plane.origin + grid @ plane.basis
    within = ((placed >= plane.box[0]) & (placed <= plane.box[1])).all(axis=1)
    return np.vstack(
        [rim, grid[within & (KDTree(rim).query(grid, distance_upper_bound=step)[0] > step / 2)]]
    ), step


def _lifted_off_faces(plane: ViewPlane, body: Sheet, sign: float) -> ViewPlane:
    """A plane that lies in a face is lifted just into the fluid. `sign` turns normals into the fluid."""
    lift = _LIFT * np.ptp(plane.box, axis=0).max()
    lying = (abs((body.points - plane.origin) @ plane.normal) < lift / 100)[body.cells].all(axis=1)
    facing = area_vectors(body.points, body.cells[lying]).sum(axis=0) @ plane.normal
    return plane._replace(origin=plane.origin + sign * np.sign(facing) * lift * plane.normal)


def _is_plain(solution: Solution) -> bool:
    """Whether there is one fluid, and its walls are closed outlines in any slice."""
    record = record_of(solution)
    whole = record.representation
    return not floors_of(solution) and record.backs is None and not len(whole.body_wavenumbers)


def _along_floor(plane: ViewPlane, floor: Plane, step: float) -> np.ndarray:
    """Points on the line in which the plane meets the floor, if the box reaches behind that."""
    rim = rim_of(plane)
    heights = floor.heights(plane.origin + rim @ plane.basis)
    if not len(crossing := np.flatnonzero(heights.prod(axis=1) < -((1e-6 * step) ** 2))):
        return np.empty((0, 2))
    rim = rim[crossing]
    start, end = heights[crossing].T
    ends = rim[:, 0] + (start / (start - end))[:, None] * (rim[:, 1] - rim[:, 0])
    return points_along(ends[None, [0, -1]], step / 2)


def _clear_of(samples: np.ndarray, others: np.ndarray, gap: float) -> np.ndarray:
    return samples[KDTree(others).query(samples, distance_upper_bound=gap)[0] > gap]


def _bodies(solution: Solution, points: np.ndarray, cells: np.ndarray, hull: np.ndarray) -> np.ndarray:
    """Those of the solid `cells` that are not in the ground, or beyond the walls of a room."""
    for floor in floors_of(solution):
        cells = cells[floor.heights(points[cells].mean(axis=1)) > 0]
    if record_of(solution).representation.sign < 0 and len(cells):
        part = connect(len(points), cells[:, 1:].ravel(), cells[:, 0].repeat(2))[0]
        cells = cells[~np.isin(part[cells[:, 0]], part[hull])]
    return cells


def slice_of(solution: Solution, body: Sheet, faces: np.ndarray, plane: ViewPlane, count: int) -> Slice:
    """The total field in the plane. `body` has that of the surface, on pieces of the mesh's `faces`."""
    representation = record_of(solution).representation
    plain = _is_plain(solution)
    plane = _lifted_off_faces(plane, body, representation.sign)
    samples, step = _lattice(plane, count)
    met = crosses(body.points, body.cells, plane)
    outline = section(body.points, body.cells[met], np.asarray(body.values), plane)
    walls = outline[representation.closed[faces[met]]]

    def solid(in_plane: np.ndarray) -> np.ndarray:
        if not plain:
            return representation.locate(plane.origin + in_plane @ plane.basis).share <= 0
        return enclosed(in_plane, walls) == (representation.sign > 0 or not representation.closed.any())

    edge_points = points_along(outline, step / 2)
    ground = np.vstack([np.empty((0, 2)), *(_along_floor(plane, own, step) for own in floors_of(solution))])
    samples = np.vstack([ground, _clear_of(samples, ground, step / 3)]) if len(ground) else samples
    samples = _clear_of(samples, edge_points[:, :2].real, step / 3)
    points = plane.origin + samples @ plane.basis
    if count > DRAG_SAMPLES or not plain:
        values = solution.field(points)
    else:  # `field` would spend most of its time on finding what is solid, which the outline tells at once.
        values = (
            representation.potential.at(points)
            + representation.constant
            + incident_field(representation.sources, points, representation.k, representation.accuracy)
        )
        values = np.where(
            solid(samples), np.nan, values if np.iscomplexobj(solution.surface) else values.real
        )
    in_plane = np.vstack([edge_points[:, :2].real, samples])
    values = np.append(edge_points[:, 2], values)
    points = plane.origin + in_plane @ plane.basis
    known = np.isfinite(values)
    cells = cap = np.empty((0, 3), int)
    if len(in_plane) > 3 and np.linalg.matrix_rank(in_plane - in_plane[0], 1e-6 * step) == 2:
        triangulation = Delaunay(in_plane)
        cells = triangulation.simplices
        dry = ~known[cells].all(axis=1)
        on_boundary = cells < len(edge_points) + len(ground)
        doubtful = np.flatnonzero(~dry & (on_boundary.sum(axis=1) > 1))
        dry[doubtful] = solid(in_plane[cells[doubtful]].mean(axis=1))
        cells, cap = cells[~dry], _bodies(solution, points, cells[dry], triangulation.convex_hull)
    field = Sheet(points[known], (known.cumsum() - 1)[cells], values[known])
    return Slice(field, Sheet(points, cap), plane.origin)


def points_under_error(solution: Solution, cut: Sheet) -> np.ndarray:
    """Some of the points of `cut`, chosen at random, at which its values lie under their own error."""
    sizes = abs(np.asarray(cut.values))
    chosen = np.random.default_rng(0).permutation(len(sizes))[:_CHECKED_SAMPLES]
    largest = max(abs(solution.surface).max(), sizes.max(initial=0))
    chosen = chosen[sizes[chosen] < _LARGEST_ERROR * solution.total_error * largest]
    if not len(chosen):
        return cut.points[chosen]
    return cut.points[chosen[sizes[chosen] < solution.field_error(cut.points[chosen])]]


def _is_hollow(solution: Solution, body: Sheet) -> bool:
    """Whether the body has a large cavity, like a horn or a cup. An ear canal is too small to count."""
    plane = view_plane_of(solution, PlotSettings())
    outline = section(body.points, body.cells, np.zeros(len(body.points)), plane)[..., :2]
    if not len(outline) or not (size := np.ptp(outline, axis=(0, 1))).all():
        return False
    shares = (np.arange(_GRID) + 0.5) / _GRID
    places = outline.min(axis=(0, 1)) + size * np.stack(np.meshgrid(shares, shares), axis=-1).reshape(-1, 2)
    places = places[record_of(solution).representation.locate(plane.origin + places @ plane.basis).share > 0]
    walls = points_along(outline, size.max() / (10 * _GRID))
    angles = np.angle((walls - places[:, None]) @ [1, 1j])
    sectors = (angles / (2 * np.pi) * _SECTORS % _SECTORS).astype(int)
    walled = np.mean([(sectors == sector).any(axis=1) for sector in range(_SECTORS)], axis=0)
    return bool((walled > _WALLED_IN).sum() > _HOLLOW_SHARE * _GRID**2)


def has_field_inside(solution: Solution, body: Sheet) -> bool:
    """In a room, in another fluid, in a recess, or in a large hollow."""
    whole = record_of(solution).representation
    return whole.sign < 0 or len(whole.body_wavenumbers) > 0 or _is_hollow(solution, body)


def is_recessed(solution: Solution) -> bool:
    points = solution.mesh.points
    return any(floor.heights(points).min() < -plane_tolerance(points) for floor in floors_of(solution))


def floor_sheet(solution: Solution, floor: Plane, box: np.ndarray) -> Sheet:
    """The plane within `box` and before any others, less the mouths of recesses and the cells flush in it."""
    box = box.copy()
    others = [other for other in floors_of(solution) if other.axis != floor.axis]
    for other in others:
        box[0, other.axis] = max(box[0, other.axis], other.at)
    mesh = record_of(solution).representation.mesh  # It has cells across the mouths.
    level = abs(floor.heights(mesh.points)) <= plane_tolerance(mesh.points)
    lying = flat_cells(mesh.cells[level[mesh.cells].all(axis=1)], mesh.dim)
    for other in others:  # The mesh has their images too.
        lying = lying[other.heights(mesh.points[lying].mean(axis=1)) > 0]
    lying = np.unique(np.sort(lying, axis=1), axis=0)  # A flush cell may be there again, as its own image.
    flat = np.delete(mesh.points, floor.axis, axis=1)
    ends = np.delete(box, floor.axis, axis=1)
    if mesh.dim == 2:
        points = np.sort(np.append(ends, flat[lying]))[:, None]
        cells = np.arange(len(points)).reshape(-1, 2)
        cells = cells[points[cells[:, 0], 0] < points[cells[:, 1], 0]]
    else:
        rim = flat[free_edges(lying)]
        step = np.median(lengths(rim[:, 1] - rim[:, 0])) / _RIM_STEPS if len(rim) else 1.0
        corners = [(x, y) for x in ends[:, 0] for y in ends[:, 1]]
        points = np.vstack([corners, points_along(rim, step)])
        cells = Delaunay(points - ends.mean(axis=0)).simplices
        cells = cells[~enclosed(points[cells].mean(axis=1), rim)]
    return Sheet(np.insert(points, floor.axis, floor.at, axis=1), cells)
