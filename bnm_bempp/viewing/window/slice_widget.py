"""The rim by which the slice is moved, and the knob by which it is tilted.

VTK's plane widgets either take every click on the plane or lag behind the pointer.
"""

import numpy as np
import pyvista as pv

from ...mesh.geometry.measures import lengths, unit
from ..frames.slicing import rim_of
from ..frames.view_plane import ViewPlane
from .scene import Scene

_COLOUR, _GRAB_PIXELS = "#0b57d0", 12  # A press within this many pixels grabs the widget.
_RIM_SAMPLES = 200  # Points tried along each edge of the rim: a few pixels apart in a full window.
_FACE_ON = 0.15  # The plane is seen face on if its normal is foreshortened to less than this share.


class SliceWidget:
    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._plane: ViewPlane | None = None
        self._grabbed: tuple[ViewPlane, np.ndarray, np.ndarray, bool] | None = None

    def place(self, plane: ViewPlane | None) -> None:
        """Draw the widget around `plane`. None hides it."""
        self._plane, actors = plane, []
        if plane is not None:
            self._rim = plane.origin + rim_of(plane) @ plane.basis
            toward = np.copysign(0.5 * np.ptp(plane.box, axis=0).max(), plane.normal @ plane.pose.eye)
            self.knob = plane.origin + toward * plane.normal
            ends = np.vstack([*self._rim, plane.origin, self.knob])
            lines = pv.Actor(pv.DataSetMapper(pv.line_segments_from_points(ends)))
            lines.prop.color, lines.prop.line_width, lines.prop.lighting = _COLOUR, 4, False
            (knob,) = self._scene.mark(self.knob[None], "", _COLOUR)
            knob.prop.point_size = 18
            actors = [lines, knob]
        self._scene.put("slice widget", actors)

    def grab(self, pixel: np.ndarray) -> bool:
        """Take hold of what is at `pixel`, if anything is."""
        self._grabbed = None
        if self._plane is not None:
            shares = np.linspace(0, 1, _RIM_SAMPLES)[:, None, None]
            points = np.vstack([self.knob, *(shares * self._rim[:, 0] + (1 - shares) * self._rim[:, 1])])
            distances = lengths(self._scene.pixels(points) - pixel)
            nearest = 0 if distances[0] < _GRAB_PIXELS else distances.argmin()
            if distances[nearest] < _GRAB_PIXELS:
                self._grabbed = self._plane, points[nearest], pixel, nearest == 0
        return self._grabbed is not None

    def drag(self, pixel: np.ndarray) -> dict[str, np.ndarray]:
        """The origin and the normal that keep what is held under the pointer."""
        assert self._grabbed is not None
        plane, point, start, tilts = self._grabbed
        step = 1e-3 * np.ptp(plane.box, axis=0).max()
        # The Jacobian of the pixel with respect to the point: (2, 3).
        slopes = (self._scene.pixels(point + step * np.eye(3)) - self._scene.pixels(point[None])).T / step
        if tilts:
            tip = point + np.linalg.pinv(slopes) @ (pixel - start)
            return {"origin": plane.origin, "normal": unit(tip - plane.origin)}
        direction, full = slopes @ plane.normal, np.linalg.norm(slopes, 2)
        if np.linalg.norm(direction) < _FACE_ON * full:  # Seen face on, it follows the pointer's height.
            direction = np.array([0, full])
        origin = plane.origin + plane.normal * ((pixel - start) @ direction / (direction @ direction))
        inset = 1e-3 * np.ptp(plane.box, axis=0)
        return {"origin": origin.clip(plane.box[0] + inset, plane.box[1] - inset), "normal": plane.normal}
