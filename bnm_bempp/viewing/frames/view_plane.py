"""The plane of a slice: its default place and camera, and the lines in which it meets a surface."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...mesh.geometry.measures import areas_and_volumes, bounds, lengths, unit
from ...operators.plane import Plane
from ...physics.sources import singular_points
from ...solver.record import record_of
from ...solver.solution import Solution
from ...studies.directivity.aim import Aim, checked_aim, default_aim
from ..options import PlotSettings
from .body import body_bounds, floors_of, mirrored_axes
from .frame import Pose

_PARALLEL = 0.999  # The cosine above which two directions are too close to span a plane.
# The slice reaches this many body sizes beyond the body: room for waves outside, and next to none inside.
_EXTERIOR_MARGIN = 0.75
_INTERIOR_MARGIN = 0.01
_SURFACE_MARGIN = 0.1  # That of a floor, in the views that have no slice.
_SOURCE_REACH = 3  # A source within so many body sizes is in the picture. Farther ones would dwarf the body.
_MICROPHONE_REACH = 10  # The same for microphones, and for the sources of a picture that has any.
# How far the camera leans along the sound: to the lit side of a scatterer, and to the front of a radiator.
_SCATTERER_LEAN = -0.6
_RADIATOR_LEAN = 0.8
_FRONTAL_LEAN = 2.5  # To a radiator's front, where there is no slice to be seen.
_UPRIGHT = 0.7  # The cosine to the line of sight above which a direction cannot point up in the picture.
_CAMERA_RISE = 0.3  # It looks from a little above, so that the scene has depth.
_ROOM_RISE = 1.2  # It looks down on a level slice through a room, over the walls that are left out.
# A radiator that stands out of a plane by less than this share of its size is set in a baffle.
_BAFFLE = 0.25
_BEFORE_WALL = 0.45  # The camera leans at least so far towards the open side of each further plane.
_BOX_LIKE = 0.5  # An enclosure that fills this share of its bounding box is cut along the box's sides.
_SHAFT = 2.0  # One that is this many times higher than it is wide is a duct, which is shown lying.


class ViewPlane(NamedTuple):
    """A plane through `origin`, the `box` (2, d) that its slice fills, and the sound's direction `axis`."""

    origin: np.ndarray
    normal: np.ndarray
    axis: np.ndarray
    box: np.ndarray
    pose: Pose

    @property
    def basis(self) -> np.ndarray:
        """Two directions in the plane, at 0 and 90 degrees. The first is as near to `axis` as can be."""
        if len(self.axis) == 2:
            return np.eye(2)
        first = _perpendicular(self.normal, self.axis)
        second = np.cross(self.normal, first)
        return np.array([first, second * np.sign(second[abs(second).argmax()])])

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Which of `points` (..., d) are in the box."""
        slack = 1e-9 * np.ptp(self.box, axis=0)
        return ((self.box[0] - slack <= points) & (points <= self.box[1] + slack)).all(axis=-1)


def _perpendicular(normal: np.ndarray, preferred: np.ndarray) -> np.ndarray:
    """The unit vector at right angles to `normal` that is nearest to `preferred`."""
    if abs(normal @ preferred) > _PARALLEL:
        preferred = np.eye(len(normal))[abs(normal).argmin()]
    return unit(preferred - (preferred @ normal) * normal)


def _nearest_axis(vector: np.ndarray) -> np.ndarray:
    """The signed coordinate axis nearest to `vector`. Of equally near ones, the last."""
    nearest = len(vector) - 1 - abs(vector[::-1]).round(6).argmax()
    return np.eye(len(vector))[nearest] * (-1 if vector[nearest] < 0 else 1)


def aim_of(usual: Aim, settings: PlotSettings) -> Aim:
    """The `usual` aim, with any axis, up or origin that `settings` give in place of its own."""
    axis = usual.axis if settings.axis is None else settings.axis
    up = settings.up
    if up is None and abs(usual.up[: len(axis)] @ axis) < _PARALLEL:
        up = usual.up
    return checked_aim(axis, up, usual.origin if settings.origin is None else settings.origin)


def _pose(normal: np.ndarray, axis: np.ndarray, toward: float) -> Pose:
    """The camera on the side on which the sound runs to the right, leaning `toward` its axis."""
    along = _perpendicular(normal, axis)
    upright = abs(normal[2]) < _UPRIGHT and abs(along[2]) < 0.95
    up = np.eye(3)[2] if upright else abs(_nearest_axis(np.cross(normal, along)))
    side = normal if np.cross(up, normal) @ along >= 0 else -normal
    return Pose(unit(side + toward * along + _CAMERA_RISE * up), up)


def _standing(pose: Pose, normal: np.ndarray, up: np.ndarray) -> Pose:
    """The camera upright, and above the floor whose normal is `up`."""
    if abs(normal @ up) > _UPRIGHT:
        return Pose(unit(_ROOM_RISE * up + _perpendicular(up, pose.eye - pose.up)), up)
    level = unit(pose.eye - (pose.eye @ up) * up)
    return Pose(unit(level + _CAMERA_RISE * up), up)


def _before_walls(pose: Pose, walls: Sequence[Plane]) -> Pose:
    """The camera on the side of each of these planes on which the fluid is."""
    eye = pose.eye.copy()
    for wall in walls:
        eye[wall.axis] = max(abs(eye[wall.axis]), _BEFORE_WALL)
    return pose._replace(eye=unit(eye))


def _shows_surface_alone(settings: PlotSettings) -> bool:
    return settings.view in ("intensity", "contributions")


def _box_of(solution: Solution, settings: PlotSettings) -> np.ndarray:
    """(2, d) round the body, and round the sources and microphones that are near it."""
    representation = record_of(solution).representation
    low, high = body_bounds(solution)
    extent = (high - low).max()
    margin = extent * (_EXTERIOR_MARGIN if representation.sign > 0 else _INTERIOR_MARGIN)
    microphones = settings.points
    if _shows_surface_alone(settings):
        margin = min(margin, _SURFACE_MARGIN * extent)
        microphones = None
    reach = _SOURCE_REACH if microphones is None else _MICROPHONE_REACH
    groups = [singular_points([source], len(low)) for source in representation.given_sources]
    groups += [] if microphones is None else list(microphones[:, None])
    near = np.empty((0, len(low)))
    for points in filter(len, groups if representation.sign > 0 else ()):
        # An array or a transducer may be larger than the body, and then sets the scale itself.
        size = max(extent, np.ptp(points, axis=0).max())
        near = np.vstack([near, points[lengths(points - (low + high) / 2) < reach * size]])
    box = np.array(bounds(np.vstack([low - margin, high + margin, near - margin / 3, near + margin / 3])))
    for floor in floors_of(solution):  # Behind it, there is nothing to see but recesses.
        lowest = min(floor.at, low[floor.axis])
        shown = floor.heights(low) < reach * extent  # A floor that is far below would dwarf the body.
        box[0, floor.axis] = lowest if shown else max(box[0, floor.axis], lowest)
    return box


def _thinnest(sizes: np.ndarray, axis: np.ndarray, floors: Sequence[Plane]) -> np.ndarray:
    """The normal of a cut along the sound and through the body's longer side, upright on any floor."""
    thinness = sizes / sizes.max() + 10 * abs(axis).round(3) + [0.02, 0, 0.04]  # Of equal cuts, one with z.
    if floors:
        thinness[floors[0].axis] = np.inf
    return _perpendicular(axis, np.eye(3)[thinness.argmin()])


def _room_plane(solution: Solution, settings: PlotSettings, axis: np.ndarray, box: np.ndarray) -> ViewPlane:
    """An enclosure stands with z up. Its slice is level, unless a driven face sends the sound up or down."""
    record = record_of(solution)
    sizes = np.ptp(box, axis=0)
    origin = box.mean(axis=0)
    is_shaft = sizes[2] > _SHAFT * sizes[:2].max()
    sources = singular_points(record.representation.given_sources, 3)
    is_driven = record.driven is not None and record.driven.any()
    volume = abs(areas_and_volumes(solution.mesh.points, solution.mesh.cells)[1].sum())
    if settings.axis is None and not is_driven:  # Its sound has no one direction.
        axis = np.eye(3)[2 if is_shaft else sizes[:2].argmax()]
    elif settings.axis is None and volume * 2 ** len(mirrored_axes(solution)) > _BOX_LIKE * sizes.prod():
        axis = _nearest_axis(axis)
    normal = settings.normal
    if normal is None:
        normal = np.eye(3)[2] if abs(axis[2]) < 1e-6 and not is_shaft else _thinnest(sizes, axis, ())
    if len(sources) == 1:
        origin = origin + normal * ((sources[0] - origin) @ normal)
    pose = _pose(normal, axis, _RADIATOR_LEAN if is_driven else _SCATTERER_LEAN)
    return ViewPlane(origin, normal, axis, box, pose if is_shaft else _standing(pose, normal, np.eye(3)[2]))


def _open_plane(solution: Solution, settings: PlotSettings, aim: Aim, box: np.ndarray) -> ViewPlane:
    """The slice through a body in the open holds its centre and the direction of the sound."""
    is_scatterer = bool(record_of(solution).representation.sources)
    floors = floors_of(solution)
    low, high = body_bounds(solution)
    normal = settings.normal
    upright_balloon = settings.view == "directivity" and settings.up is not None
    if normal is None and settings.plane is None and not upright_balloon:
        normal = _thinnest(high - low, aim.axis, floors)
    elif normal is None:
        normal = aim.up if settings.plane == "horizontal" else aim.right
    lean = _FRONTAL_LEAN if _shows_surface_alone(settings) else _RADIATOR_LEAN
    pose = _pose(normal, aim.axis, _SCATTERER_LEAN if is_scatterer else lean)
    if floors and (floors[0].heights(high) > _BAFFLE * (high - low).max() or is_scatterer or floors[1:]):
        pose = _before_walls(_standing(pose, normal, np.eye(3)[floors[0].axis]), floors[1:])
    elif solution.frequency is None or (is_scatterer and aim.axis[2] < -_UPRIGHT):
        # A potential has no direction, and an echo sounder's wave comes from above.
        pose = _standing(pose, normal, np.eye(3)[2])
    return ViewPlane((low + high) / 2, normal, aim.axis, box, pose)


def view_plane_of(solution: Solution, settings: PlotSettings) -> ViewPlane:
    aim = aim_of(default_aim(solution), settings)
    box = _box_of(solution, settings)
    if solution.mesh.dim == 2:
        centre = np.mean(body_bounds(solution), axis=0)
        return ViewPlane(centre, np.zeros(2), aim.axis[:2], box, Pose(np.zeros(2), np.zeros(2)))
    if record_of(solution).representation.sign < 0 and settings.plane is None:
        plane = _room_plane(solution, settings, aim.axis, box)
    else:
        plane = _open_plane(solution, settings, aim, box)
    if settings.up is not None and abs(plane.pose.eye @ aim.up) < _UPRIGHT:
        plane = plane._replace(pose=plane.pose._replace(up=aim.up))
    return plane if settings.origin is None else plane._replace(origin=settings.origin)


def direction_name(direction: np.ndarray) -> str:
    """'+z', or '(0.33, 0.67, 0.67)'."""
    nearest = abs(direction).argmax()
    if abs(direction[nearest]) > 1 - 1e-9:
        return "+−"[int(direction[nearest] < 0)] + "xyz"[nearest]
    return "(" + ", ".join(f"{x:.2g}" for x in direction.round(2) + 0.0) + ")"


def crosses(points: np.ndarray, cells: np.ndarray, plane: ViewPlane) -> np.ndarray:
    """A mask of the cells that the plane meets."""
    if points.shape[1] == 2:
        return np.ones(len(cells), bool)
    return ((points - plane.origin) @ plane.normal > 0)[cells].sum(axis=1) % 3 > 0


def section(points: np.ndarray, cells: np.ndarray, values: np.ndarray, plane: ViewPlane) -> np.ndarray:
    """The segments in which the plane meets the cells: (S, 2 ends, 3). Each end is x, y and a value."""
    offsets = points - plane.origin
    rows = np.column_stack([offsets @ plane.basis.T, values])
    if points.shape[1] == 2:
        return rows[cells]
    height = offsets @ plane.normal
    above = height[cells] > 0
    crossed = above != np.roll(above, -1, axis=1)
    start, end = cells[crossed], np.roll(cells, -1, axis=1)[crossed]
    share = (height[start] / (height[start] - height[end]))[:, None]
    return (rows[start] + share * (rows[end] - rows[start])).reshape(-1, 2, 3)


def points_along(segments: np.ndarray, step: float) -> np.ndarray:
    """Distinct points on the segments, at most `step` apart."""
    start = segments[:, 0]
    direction = segments[:, 1] - segments[:, 0]
    pieces = np.ceil(lengths(direction[:, :2].real) / step).astype(int).clip(1)
    owner = np.repeat(np.arange(len(pieces)), pieces + 1)
    share = (np.arange(len(owner)) - np.searchsorted(owner, owner)) / pieces[owner]
    rows = start[owner] + share[:, None] * direction[owner]
    return rows[np.unique((rows[:, :2].real / step).round(5) + 0.0, axis=0, return_index=True)[1]]


def enclosed(points: np.ndarray, segments: np.ndarray) -> np.ndarray:
    """The even-odd rule: whether a ray from each point crosses the segments an odd number of times."""
    start, end = segments[:, 0, :2].real, segments[:, 1, :2].real
    point, segment = np.nonzero((start[:, 1] > points[:, 1:]) != (end[:, 1] > points[:, 1:]))
    direction = (end - start)[segment]
    x = start[segment, 0] + (points[point, 1] - start[segment, 1]) * direction[:, 0] / direction[:, 1]
    return np.bincount(point[x > points[point, 0]], minlength=len(points)) % 2 == 1


def free_edges(triangles: np.ndarray) -> np.ndarray:
    """(E, 2) the edges that only one of the triangles has."""
    edges = np.sort(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1)
    distinct, uses = np.unique(edges, axis=0, return_counts=True)
    return distinct[uses == 1]
