"""The balloon: the sound in every direction, as the distance of a surface from its centre."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.spatial import ConvexHull

from ..._base.errors import BnmError, argument
from ..._base.wording import place
from ...mesh.geometry.measures import area_vectors, lengths
from ...physics.levels import decibels
from ...physics.planes import Planes
from ...solver.record import record_of
from ...solver.solution import Solution
from ...studies.directivity.aim import ORBITS, Aim, default_aim
from ..options import PlotSettings
from .body import mirrored_axes
from .cabinet import cabinet_of
from .frame import INK, Frame, Mark, Outline, Sheet, scale_of
from .labels import relative_variable, sound_variable
from .view_plane import aim_of, direction_name

BALLOON_DB = 30.0  # From the balloon's tip to its centre.
_BALLOON_CORE = 0.02  # The least radius, over the greatest. It keeps the triangles at a null from collapsing.
_RIM_CLEARANCE = 1e-9  # Keeps rounding from putting the rim behind the plane of a half space.
# Lobes number about (k · diameter)². The least count looks smooth, and the greatest is still quick to draw.
_DIRECTIONS_PER_LOBE = 12
_DIRECTION_COUNTS = (4000, 20_000)

# Distances from the centre, over the balloon's greatest radius.
_RING = 1.04
_TICK = 1.09
_LABEL = 1.22
_CABINET = 1.45  # That of its front. Inside the balloon it would be hidden.
_RING_STEP = 2.5  # In degrees.
_TICK_STEP = 15
_LABELLED = (-90, -45, 45, 90)


def _fibonacci_sphere(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spread directions, and the triangles between them with their normals outward."""
    steps = np.arange(count) + 0.5
    z = 1 - 2 * steps / count
    angle = np.pi * (1 + np.sqrt(5)) * steps
    directions = np.column_stack([np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z])
    cells = ConvexHull(directions).simplices
    inward = (area_vectors(directions, cells) * directions[cells[:, 0]]).sum(axis=1) < 0
    return directions, np.where(inward[:, None], cells[:, ::-1], cells)


def _above(
    directions: np.ndarray, cells: np.ndarray, axis: int, least: float
) -> tuple[np.ndarray, np.ndarray]:
    """The cap on which the coordinate `axis` exceeds `least`. Triangles across its rim are drawn up to it."""
    least += _RIM_CLEARANCE
    kept, numbers = np.unique(cells[(directions[cells, axis] > least).any(axis=1)], return_inverse=True)
    cap = directions[kept]
    if (low := cap[:, axis] < least).any():
        cap[low, axis] = 0
        cap[low] *= np.sqrt(1 - least**2) / lengths(cap[low])[:, None]
        cap[low, axis] = least
    return cap, numbers.reshape(-1, 3)


def _protractors(aim: Aim, planes: Planes, centre: np.ndarray, size: float) -> tuple[Outline, list[Mark]]:
    """A ring with ticks in the horizontal and in the vertical plane, and the labels of some angles."""
    segments = []
    marks = []
    for orbit in ORBITS:
        ring = aim.directions(orbit, np.arange(0, 360 + _RING_STEP, _RING_STEP))
        ticks = aim.directions(orbit, range(0, 360, _TICK_STEP))
        segments += [np.stack([ring[:-1], ring[1:]], 1) * _RING, np.stack([_RING * ticks, _TICK * ticks], 1)]
        for angle, direction in zip(_LABELLED, aim.directions(orbit, _LABELLED), strict=True):
            if not planes.hidden(direction):
                text = f"{orbit[0].upper()} {angle}°".replace("-", "−")
                marks.append(Mark(text, (centre + _LABEL * size * direction)[None], symbol=""))
    ends = np.vstack(segments)
    return Outline(centre + size * ends[~planes.hidden(ends).any(axis=1)], INK), marks


class Balloon:
    """The balloon of a solution whose body has this `centre` and `diameter`. It caches its last pattern."""

    def __init__(self, solution: Solution, centre: np.ndarray, diameter: float) -> None:
        self._solution = solution
        self._centre = centre
        self._diameter = diameter
        self._kept: tuple[tuple, Sheet] | None = None

    def _sound(self, directions: np.ndarray, aim: Aim, settings: PlotSettings) -> np.ndarray:
        if settings.distance is not None:
            return self._solution.field(aim.origin + settings.distance * directions, settings.part)
        delays = 0 if settings.origin is None and not settings.relative else directions @ aim.origin
        k = record_of(self._solution).representation.k.real
        return self._solution.far_field(directions) * np.exp(1j * k * delays)

    def _pattern(self, aim: Aim, settings: PlotSettings) -> Sheet:
        """The sound on the unit sphere, as far as that lies in front of the planes of half spaces."""
        key = (settings.distance, settings.part, settings.origin is None, settings.relative, *aim.origin)
        if self._kept is None or self._kept[0] != key:
            whole = record_of(self._solution).representation
            count = np.clip(_DIRECTIONS_PER_LOBE * (whole.k.real * self._diameter) ** 2, *_DIRECTION_COUNTS)
            directions, cells = _fibonacci_sphere(int(count))
            for plane in whole.planes:
                height = 0 if settings.distance is None else plane.heights(aim.origin) / settings.distance
                directions, cells = _above(directions, cells, plane.axis, -float(height))
            if not len(cells) or np.isnan(values := self._sound(directions, aim, settings)).any():
                raise BnmError(
                    f"At {settings.distance:g} m from {place(aim.origin)}, the balloon leaves the fluid; "
                    f"give a larger {argument('distance')}, or none for the far field."
                )
            self._kept = key, Sheet(directions, cells, values)
        return self._kept[1]

    @cached_property
    def _cabinet(self) -> Sheet:
        """The body, with a colour for each patch that is driven."""
        mesh = self._solution.mesh
        driven = record_of(self._solution).driven
        patches = [] if driven is None else [cells for cells in mesh.patches.values() if driven[cells].any()]
        return cabinet_of(mesh, "".join("xyz"[axis] for axis in mirrored_axes(self._solution)), patches)

    def _cabinet_behind(self, aim: Aim, size: float) -> Sheet:
        """The body, moved so that the axis leaves its origin and passes through the balloon's centre."""
        offsets = self._cabinet.points - aim.origin
        back = _CABINET * size + (offsets @ aim.axis).max()
        return self._cabinet._replace(points=self._centre + offsets - back * aim.axis)

    def frame(self, frame: Frame, settings: PlotSettings) -> Frame:
        """`frame` with the balloon in place of its body. A body that radiates stands behind the balloon."""
        aim = aim_of(default_aim(self._solution), settings)
        pattern = self._pattern(aim, settings)
        variable = sound_variable(self._solution, settings)
        values = np.asarray(pattern.values)
        if settings.relative:
            if not abs(on_axis := self._sound(aim.axis[None], aim, settings)[0]) > 0:
                raise BnmError(
                    f"There is no sound along {direction_name(aim.axis)}; give another {argument('axis')}."
                )
            values = values / on_axis
            variable = relative_variable(settings)
        scale = scale_of(variable, settings.quantity or "db", values, np.empty(0))
        share = np.maximum(abs(values) / (abs(values).max() or 1), 1e-9)
        radii = share
        radius = "magnitude"
        if scale.quantity == "db":
            radii = 1 + decibels(share) / BALLOON_DB
            radius = f"level, over {BALLOON_DB:g} dB"
        size = self._diameter / 2
        points = self._centre + size * radii.clip(_BALLOON_CORE)[:, None] * pattern.points
        whole = record_of(self._solution).representation
        rings, marks = _protractors(aim, whole.planes, self._centre, size)
        ahead = f"{'forward' if whole.sources else 'axis'} {direction_name(aim.axis)}"
        marks.insert(0, Mark(ahead, (self._centre + _TICK * size * aim.axis)[None]))
        cabinet = None if whole.given_sources else self._cabinet_behind(aim, size)
        body = Sheet(points, pattern.cells, values)
        caption = f"Directivity; the radius is the {radius}"
        caption += "" if self._solution.converged else "; NOT CONVERGED"
        return replace(
            frame, caption=caption, body=body, scale=scale, marks=marks, outlines=[rings], scenery=cabinet
        )
