"""The field on a plane, on triangles that end at the body's surface."""

import itertools

import numpy as np
from scipy.spatial import ConvexHull, Delaunay, KDTree

from ...mesh.geometry.measures import area_vectors, lengths
from ...physics.sources import incident_field
from ...solver.record import record_of
from ...solver.solution import Solution
from .bearings import Bearings
from .frame import Sheet

# Samples in a slice while it is dragged. With fewer, the potential would not take its fast path.
COARSE = 4000


def fine_count(solution: Solution, box: np.ndarray) -> int:
    """Samples in a slice at rest: twelve to a wavelength, within what a screen can show."""
    wavelengths = record_of(solution).representation.k.real * np.ptp(box, axis=0).max() / (2 * np.pi)
    return int(np.clip(12 * wavelengths, 128, 400) ** 2)


def _section(points: np.ndarray, cells: np.ndarray, values: np.ndarray, where: Bearings) -> np.ndarray:
    """The segments in which the plane meets the cells: (S, 2 ends, 3). Each end is x, y and a value."""
    offsets = points - where.origin
    rows = np.column_stack([offsets @ where.basis.T, values])
    if points.shape[1] == 2:
        return rows[cells]
    height = offsets @ where.normal
    above = height[cells] > 0
    crossed = above != np.roll(above, -1, axis=1)
    start, end = cells[crossed], np.roll(cells, -1, axis=1)[crossed]
    share = (height[start] / (height[start] - height[end]))[:, None]
    return (rows[start] + share * (rows[end] - rows[start])).reshape(-1, 2, 3)


def _along(segments: np.ndarray, step: float) -> np.ndarray:
    """Distinct points on the segments, at most `step` apart."""
    start, way = segments[:, 0], segments[:, 1] - segments[:, 0]
    pieces = np.ceil(lengths(way[:, :2].real) / step).astype(int).clip(1)
    owner = np.repeat(np.arange(len(pieces)), pieces + 1)
    share = (np.arange(len(owner)) - np.searchsorted(owner, owner)) / pieces[owner]
    rows = start[owner] + share[:, None] * way[owner]
    return rows[np.unique((rows[:, :2].real / step).round(5) + 0.0, axis=0, return_index=True)[1]]


def _enclosed(points: np.ndarray, segments: np.ndarray) -> np.ndarray:
    """Whether a ray from each point crosses the segments an odd number of times."""
    start, end = segments[:, 0, :2].real, segments[:, 1, :2].real
    point, segment = np.nonzero((start[:, 1] > points[:, 1:]) != (end[:, 1] > points[:, 1:]))
    way = (end - start)[segment]
    x = start[segment, 0] + (points[point, 1] - start[segment, 1]) * way[:, 0] / way[:, 1]
    return np.bincount(point[x > points[point, 0]], minlength=len(points)) % 2 == 1


def rim_of(where: Bearings) -> np.ndarray:
    """The segments in which the plane meets the box, in the plane's coordinates: (S, 2 ends, 2)."""
    corners = np.array(list(itertools.product(*where.box.T)))
    return _section(corners, ConvexHull(corners).simplices, np.zeros(len(corners)), where)[..., :2]


def _lattice(where: Bearings, count: int) -> tuple[np.ndarray, float]:
    """About `count` points that fill the part of the plane in the box, with its rim; and their distance."""
    segments = rim_of(where)
    if not len(segments) or not np.ptp(segments, axis=(0, 1)).all():
        return np.empty((0, 2)), 1.0
    spokes = segments - segments.mean(axis=(0, 1))
    step = max(np.sqrt(abs(np.linalg.det(spokes)).sum() / 2 / count), abs(spokes).max() / 1000)
    rim = _along(segments, step)
    axes = (np.arange(low, high, step) for low, high in zip(rim.min(axis=0), rim.max(axis=0), strict=True))
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    placed = where.origin + grid @ where.basis
    within = ((placed >= where.box[0]) & (placed <= where.box[1])).all(axis=1)
    return np.vstack(
        [rim, grid[within & (KDTree(rim).query(grid, distance_upper_bound=step)[0] > step / 2)]]
    ), step


def _off_the_walls(where: Bearings, body: Sheet, sign: float) -> Bearings:
    """A plane that lies in a face is lifted just into the fluid. `sign` turns normals into the fluid."""
    lift = 1e-3 * np.ptp(where.box, axis=0).max()
    lying = (abs((body.points - where.origin) @ where.normal) < lift / 100)[body.cells].all(axis=1)
    facing = area_vectors(body.points, body.cells[lying]).sum(axis=0) @ where.normal
    return where._replace(origin=where.origin + sign * np.sign(facing) * lift * where.normal)


def slice_of(solution: Solution, body: Sheet, where: Bearings, count: int) -> Sheet:
    """The total field in the plane. `body` is the whole surface with its total field."""
    whole = record_of(solution).representation
    where = _off_the_walls(where, body, whole.sign)
    free, step = _lattice(where, count)
    walls = np.repeat(whole.closed & (whole.body < 0), len(body.cells) // len(whole.closed))
    outline = _section(body.points, body.cells[walls], np.asarray(body.values), where)

    def solid(flat: np.ndarray) -> np.ndarray:
        return _enclosed(flat, outline) == (whole.sign > 0 or not whole.closed.any())

    shore = _along(outline, step / 2)
    free = free[KDTree(shore[:, :2].real).query(free, distance_upper_bound=step)[0] > step / 3]
    points = where.origin + free @ where.basis
    if count > COARSE or (whole.body >= 0).any():
        values = solution.field(points)
    else:  # `field` would spend most of its time on finding what is solid, which the outline tells at once.
        values = whole.potential.at(points) + whole.constant + incident_field(whole.sources, points, whole.k)
        values = np.where(solid(free), np.nan, values if np.iscomplexobj(solution.surface) else values.real)
    flat = np.vstack([shore[:, :2].real, free[np.isfinite(values)]])
    values = np.append(shore[:, 2], values[np.isfinite(values)])
    cells = np.empty((0, 3), int)
    if len(flat) > 3 and np.linalg.matrix_rank(flat - flat[0], 1e-6 * step) == 2:
        cells = Delaunay(flat).simplices
        doubtful = np.flatnonzero((cells < len(shore)).sum(axis=1) > 1)
        cells = np.delete(cells, doubtful[solid(flat[cells[doubtful]].mean(axis=1))], axis=0)
    return Sheet(where.origin + flat @ where.basis, cells, values)
