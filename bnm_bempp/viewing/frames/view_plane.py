"""The plane of a slice: its default place and camera, and the lines in which it meets a surface."""

from typing import NamedTuple

import numpy as np

from ...mesh.geometry.measures import bounds, lengths, unit
from ...physics.sources import singular_points
from ...solver.record import record_of
from ...solver.solution import Solution
from ...studies.directivity.aim import Aim, checked_aim, default_aim
from ..options import PlotSettings
from .body import body_bounds, floor_of
from .frame import Pose

_PARALLEL = 0.999  # The cosine above which two directions are too close to span a plane.
# The slice reaches this many body sizes beyond the body: room for waves outside, and next to none inside.
_EXTERIOR_MARGIN = 0.75
_INTERIOR_MARGIN = 0.01
_SOURCE_REACH = 3  # A source within so many body sizes is in the picture. Farther ones would dwarf the body.
_MICROPHONE_REACH = 10  # The same for microphones, and for the sources of a picture that has any.
# How far the camera leans along the sound: to the lit side of a scatterer, and to the front of a radiator.
_SCATTERER_LEAN = -0.6
_RADIATOR_LEAN = 0.8
_UPRIGHT = 0.7  # The cosine to the line of sight above which a direction cannot point up in the picture.
_CAMERA_RISE = 0.3  # It looks from a little above, so that the scene has depth.
_ROOM_RISE = 1.2  # It looks down on a level slice through a room, over the walls that are left out.
# A radiator that stands out of a plane by less than this share of its size is set in a baffle.
_BAFFLE = 0.25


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


def view_plane_of(solution: Solution, settings: PlotSettings) -> ViewPlane:
    representation = record_of(solution).representation
    low, high = body_bounds(solution)
    centre = (low + high) / 2
    extent = (high - low).max()
    aim = aim_of(default_aim(solution), settings)
    axis = aim.axis[: len(centre)]
    margin = extent * (_EXTERIOR_MARGIN if representation.sign > 0 else _INTERIOR_MARGIN)
    near = singular_points(representation.given_sources, len(centre))
    reach = _SOURCE_REACH
    if settings.points is not None:
        near = np.vstack([near, settings.points])
        reach = _MICROPHONE_REACH
    near = near[(lengths(near - centre) < reach * extent) & (representation.sign > 0)]
    box = np.array(bounds(np.vstack([low - margin, high + margin, near - margin / 3, near + margin / 3])))
    if (floor := floor_of(solution)) is not None:  # Behind it, there is nothing to see but recesses.
        lowest = min(floor.at, low[floor.axis])
        shown = floor.heights(low) < reach * extent  # A floor that is far below would dwarf the body.
        box[0, floor.axis] = lowest if shown else max(box[0, floor.axis], lowest)
    if len(centre) == 2:
        return ViewPlane(centre, np.zeros(2), axis, box, Pose(np.zeros(2), np.zeros(2)))
    # Cut along the sound, and through the body's longer side. Of equal cuts, take one with z in it.
    thinness = (high - low) / extent + 10 * abs(axis).round(3) + [0.02, 0, 0.04]
    if floor is not None:
        thinness[floor.axis] = np.inf
    normal = settings.normal
    upright_balloon = settings.view == "directivity" and settings.up is not None
    if normal is None and settings.plane is None and not upright_balloon:
        normal = _perpendicular(axis, np.eye(3)[thinness.argmin()])
    elif normal is None:
        normal = aim.up if settings.plane == "horizontal" else aim.right
    pose = _pose(normal, axis, _SCATTERER_LEAN if representation.sources else _RADIATOR_LEAN)
    level_in_room = representation.sign < 0 and abs(normal[2]) > _UPRIGHT
    from_above = representation.sources and axis[2] < -_UPRIGHT  # As an echo sounder's wave comes.
    if floor is not None and (floor.heights(high) > _BAFFLE * extent or representation.sources):
        pose = _standing(pose, normal, np.eye(3)[floor.axis])
    elif level_in_room or from_above:
        pose = _standing(pose, normal, np.eye(3)[2])
    if settings.up is not None and abs(pose.eye @ aim.up) < _UPRIGHT:
        pose = pose._replace(up=aim.up)
    return ViewPlane(centre if settings.origin is None else settings.origin, normal, axis, box, pose)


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
