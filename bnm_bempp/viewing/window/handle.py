"""The rim by which the slice is moved, and the knob by which it is tilted.

VTK's plane widgets either take every click on the plane or lag behind the pointer.
"""

import numpy as np
import pyvista as pv

from ...mesh.geometry.measures import lengths, unit
from ..frames.bearings import Bearings
from ..frames.slicing import rim_of
from .scene import Scene

_COLOUR, _REACH = "#0b57d0", 12  # A press within so many pixels takes hold.


class Handle:
    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._where: Bearings | None = None
        self._hold: tuple[Bearings, np.ndarray, np.ndarray, bool] | None = None

    def place(self, where: Bearings | None) -> None:
        """None hides it."""
        self._where, actors = where, []
        if where is not None:
            self._rim = where.origin + rim_of(where) @ where.basis
            toward = np.copysign(0.5 * np.ptp(where.box, axis=0).max(), where.normal @ where.pose.eye)
            self.knob = where.origin + toward * where.normal
            ends = np.vstack([*self._rim, where.origin, self.knob])
            lines = pv.Actor(pv.DataSetMapper(pv.line_segments_from_points(ends)))
            lines.prop.color, lines.prop.line_width, lines.prop.lighting = _COLOUR, 4, False
            (knob,) = self._scene.mark(self.knob[None], "", _COLOUR)
            knob.prop.point_size = 18
            actors = [lines, knob]
        self._scene.put("handle", actors)

    def grab(self, pixel: np.ndarray) -> bool:
        """Take hold of what is at `pixel`, if anything is."""
        self._hold = None
        if self._where is not None:
            shares = np.linspace(0, 1, 200)[:, None, None]
            points = np.vstack([self.knob, *(shares * self._rim[:, 0] + (1 - shares) * self._rim[:, 1])])
            distances = lengths(self._scene.pixels(points) - pixel)
            nearest = 0 if distances[0] < _REACH else distances.argmin()
            if distances[nearest] < _REACH:
                self._hold = self._where, points[nearest], pixel, nearest == 0
        return self._hold is not None

    def drag(self, pixel: np.ndarray) -> dict[str, np.ndarray]:
        """The origin and the normal that keep what is held under the pointer."""
        assert self._hold is not None
        where, point, start, tilts = self._hold
        step = 1e-3 * np.ptp(where.box, axis=0).max()
        # How the pixel moves with the point: (2, 3).
        slopes = (self._scene.pixels(point + step * np.eye(3)) - self._scene.pixels(point[None])).T / step
        if tilts:
            tip = point + np.linalg.pinv(slopes) @ (pixel - start)
            return {"origin": where.origin, "normal": unit(tip - where.origin)}
        way, full = slopes @ where.normal, np.linalg.norm(slopes, 2)
        if np.linalg.norm(way) < 0.15 * full:  # Seen face on, it follows the pointer's height.
            way = np.array([0, full])
        origin = where.origin + where.normal * ((pixel - start) @ way / (way @ way))
        inset = 1e-3 * np.ptp(where.box, axis=0)
        return {"origin": origin.clip(where.box[0] + inset, where.box[1] - inset), "normal": where.normal}
