"""The window's controls: the menu, the widget that moves the slice, and the probe that reads a value."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyvista as pv
from vtkmodules.vtkRenderingCore import vtkCellPicker

from ..._base.wording import place
from ...mesh.geometry.measures import lengths, unit
from ..frames.labels import field_variable, reading_of, relative_variable, sound_variable
from ..frames.of_solution import SURFACE_VARIABLES
from ..frames.slicing import rim_of
from ..frames.view_plane import ViewPlane, direction_name
from ..picture import Picture
from .lettering import text_actor
from .scene import Scene

_ROW = 21
_GAP = 9
_WIDTH = 150  # Pixels: a row's height, the gap between groups, and the width.

_COLOUR = "#0b57d0"
_STATES = {True: "●", False: "○", None: "↺"}
_GRAB_PIXELS = 12  # A press within this many pixels grabs the widget.
_RIM_SAMPLES = 200  # Points tried along each edge of the rim: a few pixels apart in a full window.
_FACE_ON = 0.15  # The plane is seen face on if its normal is foreshortened to less than this share.


class Entry(NamedTuple):
    text: str
    chosen: bool | None  # None for an action, which has no state.
    choose: Callable[[], Any]


class Menu:
    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self.rows: list[tuple[int, Entry]] = []  # Each with the depth of its lower edge below the top.

    def show(self, groups: list[list[Entry]]) -> None:
        self.rows = []
        actors = []
        depth = 0
        for group in filter(None, groups):
            depth += _GAP
            for entry in group:
                depth += _ROW
                words = f"{entry.text} {_STATES[entry.chosen]}"
                colour = _COLOUR if entry.chosen else "#50555c"
                actors.append(text_actor(words, (1, 1), (-12, 2 - depth), 16, colour))
                self.rows.append((depth, entry))
        self._scene.put("menu", actors)

    def entry_at(self, x: int, y: int) -> Entry | None:
        """The entry under a pixel of the window."""
        renderer = self._scene.renderer
        right, top = (
            start + size for start, size in zip(renderer.GetOrigin(), renderer.GetSize(), strict=True)
        )
        hits = (
            entry for depth, entry in self.rows if 0 <= y - top + depth < _ROW and 0 <= right - x < _WIDTH
        )
        return next(hits, None)


class SliceWidget:
    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._plane: ViewPlane | None = None
        self._grabbed: tuple[ViewPlane, np.ndarray, np.ndarray, bool] | None = None

    def place(self, plane: ViewPlane | None) -> None:
        """Draw the widget around `plane`. None hides it."""
        self._plane = plane
        actors = []
        if plane is not None:
            self._rim = plane.origin + rim_of(plane) @ plane.basis
            toward = np.copysign(0.5 * np.ptp(plane.box, axis=0).max(), plane.normal @ plane.pose.eye)
            self.knob = plane.origin + toward * plane.normal
            ends = np.vstack([*self._rim, plane.origin, self.knob])
            lines = pv.Actor(pv.DataSetMapper(pv.line_segments_from_points(ends)))
            lines.prop.color = _COLOUR
            lines.prop.line_width = 4
            lines.prop.lighting = False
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
        direction = slopes @ plane.normal
        full = np.linalg.norm(slopes, 2)
        if np.linalg.norm(direction) < _FACE_ON * full:  # Seen face on, it follows the pointer's height.
            direction = np.array([0, full])
        origin = plane.origin + plane.normal * ((pixel - start) @ direction / (direction @ direction))
        inset = 1e-3 * np.ptp(plane.box, axis=0)
        return {"origin": origin.clip(plane.box[0] + inset, plane.box[1] - inset), "normal": plane.normal}


class Reading(NamedTuple):
    point: np.ndarray
    value: complex | None
    text: str


class Spot(NamedTuple):
    """A place that is probed: a `point` of the "slice", the "body" or the "balloon".

    On the body, `cell` is the one that was clicked, until another frame is drawn.
    """

    sheet: str
    point: np.ndarray
    cell: int | None = None


def _pick(scene: Scene, names: list[str], x: int, y: int) -> Spot | None:
    picker = vtkCellPicker()
    picker.SetTolerance(1e-6)
    picker.PickFromListOn()
    actors = {scene.sheets[name]: name for name in names}
    for actor in actors:
        picker.AddPickList(actor)
    if not picker.Pick(x, y, 0, scene.renderer):
        return None
    return Spot(actors[picker.GetActor()], np.array(picker.GetPickPosition()), picker.GetCellId())


def spot_at(scene: Scene, picture: Picture, x: int, y: int) -> Spot | None:
    """What is seen at a pixel."""
    # A room's walls that are not drawn would be picked before the slice behind them.
    see_through = scene.frame.style == "open" and "slice" in scene.sheets
    spot = _pick(scene, ["body"], x, y) if scene.frame.is_body_on_top else None
    spot = spot or _pick(scene, ["slice"] if see_through else list(scene.sheets), x, y)
    return spot._replace(sheet="balloon") if spot and picture.settings.view == "directivity" else spot


def _on_balloon(scene: Scene, picture: Picture, point: np.ndarray) -> Reading:
    frames = picture.frames
    settings = picture.settings
    body = scene.frame.body
    directions = unit(body.points - frames.centre)
    node = (directions @ (point - frames.centre)).argmax()
    value = np.asarray(body.values)[node]
    heard = relative_variable(settings) if settings.relative else sound_variable(frames.solution, settings)
    return Reading(
        body.points[node], value, f"{reading_of(heard, value)} toward {direction_name(directions[node])}"
    )


def _on_body(scene: Scene, picture: Picture, spot: Spot) -> Reading:
    body = scene.frame.body
    point = spot.point
    cell = lengths(body.points[body.cells].mean(axis=1) - point).argmin() if spot.cell is None else spot.cell
    if body.labels is not None:
        names = scene.frame.names
        label = int(body.labels[cell])
        name = "no patch" if label < 0 else names[label] if names else f"neuron patch {label + 1}"
        return Reading(point, None, f"{name}, at {place(point)}")
    nodes = np.arange(len(body.points)) if spot.cell is None else body.cells[cell]
    node = nodes[lengths(body.points[nodes] - point).argmin()]
    point = body.points[node]
    value = np.asarray(body.values)[node]
    if variable := SURFACE_VARIABLES.get(picture.settings.view):
        return Reading(point, value, f"{value:.3g} {variable.unit} at {place(point)}")
    variable = field_variable(picture.frames.solution, picture.settings.part)
    return Reading(point, value, f"{reading_of(variable, value)} at the node {place(point)}")


def probe(scene: Scene, picture: Picture, spot: Spot) -> Reading | None:
    """On the slice the field is evaluated anew. On the body it is that of the nearest node.

    It is None if the view has nothing at that place.
    """
    view = picture.settings.view
    if view == "directivity" or spot.sheet == "balloon":
        is_balloon = view == "directivity" and spot.sheet == "balloon"
        return _on_balloon(scene, picture, spot.point) if is_balloon else None
    if spot.sheet == "body":
        return _on_body(scene, picture, spot)
    if view != "field":
        return None
    solution = picture.frames.solution
    part = picture.settings.part
    value = solution.field(spot.point, part)[0]
    words = reading_of(field_variable(solution, part), value)
    return Reading(spot.point, value, f"{words} at {place(spot.point)}")
