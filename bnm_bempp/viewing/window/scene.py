"""Draw frames in a PyVista plotter, in a window or off screen."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyvista as pv
from vtkmodules.vtkCommonDataModel import vtkPlane

from ...mesh.geometry.measures import bounds
from ..frames.frame import BODY_COLOUR, FLOOR_COLOURS, INK, Frame, Outline, Sheet, label_colours
from .lettering import bar_actors, heading_actors, lookup_table, pinned, symbol_actors, text_actor

_SERIAL = itertools.count()
_MAX_EDGED_CELLS = 40_000  # On a finer mesh the edges would hide the colours.
_FILL = 0.8  # The share of the view that the scene takes. The rest is for the title and the colour bar.
_THIN = 1.5
_THICK = 3.0
_EDGE_COLOUR = "#70757c"  # Lines: widths in pixels, and the colour of a plain edge.
_LINE_LIFT = 0.004  # Toward the camera, as a share of the depth of the view.
_CREASE = 60  # Degrees between two faces, above which their edge is drawn.
_GHOST_COLOUR = "#eceef0"  # Of what a cutaway leaves out: enough to tell its shape.
_FLOOR_GHOST_COLOUR = "#f4f1ec"
# Ranges of depth behind all else, for what must not hide the body, and for ghosts, which must hide nothing.
_BEHIND_BODY = (0.98, 0.998)
_GHOST_DEPTHS = (0.998, 0.9999)
_VECTOR_WIDTHS = (2.8, 1.0)  # In pixels: an arrow with its dark edge, and its white core.
_CENTRING_STEPS = 3
_MOST_SYMBOLS = 40  # More points than these are drawn as dots.


def _polygons(sheet: Sheet) -> pv.PolyData:
    # Without `deep`, VTK 9.4 and 9.5 go on reading the cells after NumPy has freed them.
    return pv.PolyData.from_regular_faces(np.array(sheet.points), np.array(sheet.cells), deep=True)


def _plain(data: pv.PolyData, colour: str, width: float = 1.0) -> pv.Actor:
    """An actor of one colour, without lighting."""
    actor = pv.Actor(pv.DataSetMapper(data))
    actor.mapper.ScalarVisibilityOff()
    paint = actor.prop
    paint.color = colour
    paint.lighting = False
    paint.line_width = width
    return actor


def _edges(sheet: Sheet, creases: bool) -> pv.Actor:
    """The rim of a sheet, which sets it off from what is behind."""
    edges = _polygons(sheet).extract_feature_edges(
        _CREASE, feature_edges=creases, manifold_edges=False, non_manifold_edges=False
    )
    return _plain(edges, _EDGE_COLOUR, width=_THIN)


def _set_depth(actor: pv.Actor, formula: str) -> None:
    """Draw it at another depth. VTK's own offsets are settings of the whole process."""
    line = f"gl_FragDepth = {formula};"
    actor.GetShaderProperty().AddFragmentShaderReplacement("//VTK::Depth::Impl", True, line, False)


def _push_back(actor: pv.Actor, depths: tuple[float, float]) -> None:
    _set_depth(actor, f"mix({depths[0]}, {depths[1]}, gl_FragCoord.z)")


def _lifted_line(ends: pv.PolyData, colour: str, width: float, lift: float = _LINE_LIFT) -> pv.Actor:
    """A wide line is flat on the screen, so unlifted, half of it would sink into the surface it lies on."""
    actor = _plain(ends, colour, width)
    _set_depth(actor, f"gl_FragCoord.z - {lift}")
    return actor


def _segments(outline: Outline) -> pv.PolyData:
    return pv.line_segments_from_points(outline.segments.reshape(-1, 3))


def _line(outline: Outline) -> pv.Actor:
    return _lifted_line(_segments(outline), outline.colour, _THIN if outline.colour == INK else _THICK)


def _shaded(surface: pv.PolyData) -> tuple[pv.PolyData, np.ndarray]:
    """With normals that are smooth but for sharp edges, and the original of each of its points."""
    split = surface.compute_normals(cell_normals=False, split_vertices=True, consistent_normals=False)
    return split, np.asarray(split["pyvistaOriginalPointIds"])


class Scene:
    """The actors of one frame at a time, in the plotter's current subplot, beside whatever else is there."""

    def __init__(self, plotter: Any) -> None:
        self.plotter = plotter
        self.renderer = plotter.renderer
        self.sheets: dict[str, Any] = {}  # The actor of the body, and that of the slice.
        self._groups: dict[str, list[Any]] = {}
        self._coloured: list[tuple[pv.PolyData, np.ndarray]] = []
        self._shapes: dict[str, tuple[np.ndarray, pv.PolyData, np.ndarray]] = {}
        self._chart: Any = None
        self._name = f"bnm-{next(_SERIAL)}"
        self._words: tuple = ()
        self._creases: dict[str, tuple[np.ndarray, pv.Actor]] = {}
        self._swinging: list[tuple[pv.PolyData, Outline]] = []
        self.fill = _FILL
        self.heading_share = 0.98  # Of the view's width, which the title and the caption may fill.
        self._halves: list[vtkPlane] = []
        self.whole_height: float | None = None  # The `height_in_view` after `aim`.
        self._view_angle = self.renderer.GetActiveCamera().GetViewAngle()
        self.renderer.AddObserver("StartEvent", self._face_camera)

    def put(self, group: str, actors: list[Any]) -> None:
        """Show `actors` in place of those that were last put in `group`."""
        for actor in self._groups.get(group, ()):
            self.renderer.RemoveViewProp(actor)
        for actor in actors:
            self.renderer.AddViewProp(actor)
        self._groups[group] = actors
        self.renderer.ResetCameraClippingRange()

    def _surface(self, name: str, sheet: Sheet) -> tuple[pv.PolyData, np.ndarray]:
        if name not in self._shapes or self._shapes[name][0] is not sheet.points:
            surface = _polygons(sheet)
            surface, originals = (
                _shaded(surface) if name != "slice" else (surface, np.arange(surface.n_points))
            )
            self._shapes[name] = sheet.points, surface, originals
        return self._shapes[name][1].copy(deep=False), self._shapes[name][2]

    def _sheet(self, name: str, sheet: Sheet, table: pv.LookupTable | None) -> pv.Actor:
        surface, originals = self._surface(name, sheet)
        mapper = pv.DataSetMapper(surface)
        if sheet.labels is not None:
            surface.cell_data["colours"] = label_colours(sheet.labels)
            mapper.SetScalarModeToUseCellData()
            mapper.SetColorModeToDirectScalars()
        elif table is not None:
            self._coloured.append((surface, np.asarray(sheet.values)[originals]))
            mapper.SetLookupTable(table)
            mapper.UseLookupTableScalarRangeOn()
            # Between -180 and 180 degrees the colours must blend, and not the numbers.
            mapper.SetInterpolateScalarsBeforeMapping(
                self.frame.scale and self.frame.scale.quantity != "phase"
            )
        mapper.ScalarVisibilityOn()
        actor = pv.Actor(mapper, name=f"{self._name}-{name}")
        paint = actor.prop
        style = {"body": self.frame.style, "slice": "flat", "scenery": "solid"}[name]
        paint.lighting = style != "flat"
        paint.interpolation = "phong"
        paint.ambient, paint.diffuse, paint.specular = (
            (0.0, 1.0, 0.0) if style == "flat" else (0.5, 0.55, 0.1)
        )
        paint.culling = "front" if style == "open" else "none"
        paint.show_edges = style == "meshed" and len(sheet.cells) < _MAX_EDGED_CELLS
        paint.edge_color = INK
        paint.edge_opacity = 0.6
        if style == "meshed":  # The inside, seen through a hole, is dark.
            actor.backface_prop = pv.Property(ambient=0.15, diffuse=0.25)
        if name == "slice" and self.frame.is_body_on_top:
            _push_back(actor, _BEHIND_BODY)
        return actor

    def _crease_lines(self, name: str, sheet: Sheet) -> pv.Actor:
        if name not in self._creases or self._creases[name][0] is not sheet.points:
            self._creases[name] = sheet.points, _edges(sheet, creases=True)
        return self._creases[name][1]

    def _ghost(self, solid: pv.Actor, surface: pv.PolyData, colour: str) -> pv.Actor:
        """Cut the front off `solid`, and give what stands for it. It shows only against the background."""
        ghost = _plain(surface, colour)
        _push_back(ghost, _GHOST_DEPTHS)
        for actor, half in zip((solid, ghost), self._halves, strict=True):
            actor.mapper.AddClippingPlane(half)
        return ghost

    def _floors(self) -> list[pv.Actor]:
        frame = self.frame
        actors = []
        for sheet, colour in zip(frame.floors, FLOOR_COLOURS, strict=False):
            if not len(sheet.cells):
                continue
            surface = _polygons(sheet)
            actors.append(floor := _plain(surface, colour))
            if frame.is_body_on_top:
                _push_back(floor, _BEHIND_BODY)
            if frame.cutaway is not None and frame.cutaway.floor:
                actors.append(self._ghost(floor, surface, _FLOOR_GHOST_COLOUR))
        return actors

    def _setting(self) -> list[Any]:
        """The floors, the scenery, and what shows the shape of an opened body."""
        frame = self.frame
        cut = frame.cutaway
        self._halves = [] if cut is None else [vtkPlane(), vtkPlane()]  # The one kept, and the one left out.
        actors = self._floors()
        if frame.cap is not None and len(frame.cap.cells):
            actors.append(_plain(_polygons(frame.cap), BODY_COLOUR))
        if cut is not None:
            actors.append(self._ghost(self.sheets["body"], self._shapes["body"][1], _GHOST_COLOUR))
            self._open_toward(cut.normal)
        if "slice" in self.sheets:
            actors.append(_edges(frame.sheets["slice"], creases=False))
        is_plain = frame.style == "solid" and frame.body.labels is not None
        if "slice" in self.sheets or cut is not None or frame.style == "open" or is_plain:
            actors.append(self._crease_lines("body", frame.body))
        if frame.scenery is not None:
            actors += [
                self._sheet("scenery", frame.scenery, None),
                self._crease_lines("scenery", frame.scenery),
            ]
        return actors

    def _vectors(self) -> list[pv.Actor]:
        self._swinging = [(_segments(lines), lines) for lines in self.frame.vectors]
        edge, core = _VECTOR_WIDTHS
        return [
            actor
            for ends, lines in self._swinging
            for actor in (
                _lifted_line(ends, lines.colour, edge),
                _lifted_line(ends, "white", core, 1.5 * _LINE_LIFT),
            )
        ]

    def _open_toward(self, side: np.ndarray) -> None:
        assert self.frame.cutaway is not None
        for half, normal in zip(self._halves, (-side, side), strict=True):
            half.SetOrigin(*self.frame.cutaway.origin)
            half.SetNormal(*normal)

    def _face_camera(self, *event: Any) -> None:
        """A cutaway stays open toward the viewer, however the scene is turned."""
        if self._halves and (cut := self.frame.cutaway) is not None:
            eye = np.array(self.renderer.GetActiveCamera().GetPosition())
            self._open_toward(cut.normal * np.copysign(1, (eye - cut.origin) @ cut.normal))

    def mark(self, points: np.ndarray, text: str, colour: str, symbol: str = "●") -> list[Any]:
        """Actors for dots or symbols at `points`, and `text` at the first of them."""
        if not symbol:
            return pinned(symbol_actors(text, (0, 0), (0, 0), 15, colour, "white"), points[0])
        label = pinned([text_actor(text, (0, 0), (8, 8), 16, colour)], points[0]) if text else []
        if symbol not in "●•" and len(points) <= _MOST_SYMBOLS:
            symbols = (pinned(symbol_actors(symbol, (0, 0), (0, 0), 22, colour, "white"), x) for x in points)
            return [*itertools.chain(*symbols), *label]
        dots = pv.Actor(pv.DataSetMapper(pv.PolyData(np.array(points, float))))
        dots.prop.color = colour
        dots.prop.point_size = 4 if symbol == "•" else 11
        dots.prop.render_points_as_spheres = True
        return [dots, *label]

    def _letter(self) -> None:
        """Text is slow to draw, so it is kept while it stays the same, as it does when a slice is dragged."""
        frame = self.frame
        marks = [(mark.text, mark.points.tobytes(), mark.colour) for mark in frame.marks]
        width = self.heading_share * self.renderer.GetSize()[0]
        if (words := (frame.title, frame.caption, frame.legend, frame.scale, marks, width)) != self._words:
            self._words = words
            bar = bar_actors(frame.scale) if frame.scale and frame.scale.label else []
            marked = (self.mark(mark.points, mark.text, mark.colour, mark.symbol) for mark in frame.marks)
            self.put("words", [*bar, *itertools.chain(*marked), *heading_actors(frame, width)])

    def _history(self) -> None:
        if self._chart is not None:
            self.renderer.remove_chart(self._chart)
            self._chart = None
        if len(self.frame.history) > 1:
            from ..figures.field_2d import history_figure

            self._chart = pv.ChartMPL(history_figure(self.frame), size=(0.3, 0.3), loc=(0.005, 0.57))
            self._chart.border_style = None
            self.renderer.add_chart(self._chart)

    def draw(self, frame: Frame, period_fraction: float = 0.0) -> None:
        """Replace what was drawn before. Nothing is rendered yet."""
        self.frame = frame
        self._coloured = []
        table = None if frame.scale is None else lookup_table(frame.scale)
        self.sheets = {name: self._sheet(name, sheet, table) for name, sheet in frame.sheets.items()}
        self.put(
            "frame", [*self.sheets.values(), *map(_line, frame.outlines), *self._vectors(), *self._setting()]
        )
        self._letter()
        self._history()
        # The scene moves aside to clear the chart of the history, or else the legend.
        aside = 0.2 if self._chart is not None else 0.1 if frame.legend else 0.0
        self.renderer.GetActiveCamera().SetWindowCenter(-aside, -0.06)
        self.set_time(period_fraction)

    def set_time(self, period_fraction: float) -> None:
        """Show the field `period_fraction` of a period later."""
        if (scale := self.frame.scale) is not None:
            name = scale.label or scale.quantity
            for surface, values in self._coloured:
                surface.point_data[name] = scale.numbers(values, period_fraction)
                surface.point_data.active_scalars_name = name
        for ends, lines in self._swinging:
            if lines.swing is not None:
                ends.points = lines.at(period_fraction).reshape(-1, 3)

    def pixels(self, points: np.ndarray) -> np.ndarray:
        """Where `points` are in the window, from its lower left: (N, 2)."""
        renderer = self.renderer
        matrix = renderer.GetActiveCamera().GetCompositeProjectionTransformMatrix(
            renderer.GetTiledAspectRatio(), 0, 1
        )
        view = np.insert(points, 3, 1, axis=1) @ pv.array_from_vtkmatrix(matrix).T
        return renderer.GetOrigin() + (view[:, :2] / view[:, 3:] + 1) / 2 * renderer.GetSize()

    def height_in_view(self) -> float:
        """In metres, at the camera's focus."""
        camera = self.renderer.GetActiveCamera()
        return 2 * camera.GetDistance() * np.tan(np.radians(camera.GetViewAngle() / 2))

    def aim(self) -> None:
        """Point the camera at the frame from its pose, so that all of it fills the view."""
        frame = self.frame
        camera = self.renderer.GetActiveCamera()
        camera.SetViewAngle(self._view_angle)
        eye, up = frame.pose
        sheets = [*frame.sheets.values(), *frame.floors, *filter(None, [frame.scenery])]
        clouds = [sheet.points for sheet in sheets] + [mark.points for mark in frame.marks]
        points = np.vstack(clouds + [line.segments.reshape(-1, 3) for line in frame.outlines])
        right = np.cross(up, eye) / np.linalg.norm(np.cross(up, eye))
        axes = np.array([right, np.cross(eye, right), eye])
        width, height = self.renderer.GetSize()
        slopes = self.fill * np.tan(np.radians(self._view_angle / 2)) * np.array([width / max(height, 1), 1])
        centre = np.mean(bounds(points), axis=0)
        for step in range(_CENTRING_STEPS + 1):  # In perspective, the box's centre is not the picture's.
            offsets = (points - centre) @ axes.T
            distance = (offsets[:, 2] + (abs(offsets[:, :2]) / slopes).max(axis=1)).max()
            if step < _CENTRING_STEPS:
                seen = offsets[:, :2] * distance / (distance - offsets[:, 2:]).clip(1e-9 * distance)
                centre = centre + np.mean(bounds(seen), axis=0) @ axes[:2]
        camera.SetFocalPoint(*centre)
        camera.SetPosition(*centre + distance * eye)
        camera.SetViewUp(*up)
        self.whole_height = self.height_in_view()
        self.renderer.camera_set = True
        self.renderer.ResetCameraClippingRange()


def new_plotter(
    size: tuple[int, int], off_screen: bool | None = None, kind: type[pv.Plotter] = pv.Plotter
) -> pv.Plotter:
    plotter = kind(off_screen=off_screen, window_size=list(size), title="bnm")
    plotter.set_background("white")
    plotter.add_axes(color=INK, viewport=(0, 0, 0.16, 0.2))
    return plotter


def shots(frames: Iterable[Frame], size: tuple[int, int], turns: Sequence[float]) -> list[np.ndarray]:
    """An image (height, width, 3) of each frame at each of these fractions of a period.

    `Renderer` runs it in a child.
    """
    plotter = new_plotter(size, off_screen=True)
    scene = Scene(plotter)
    images = []
    for frame in frames:
        scene.draw(frame)
        scene.aim()
        for turn in turns:
            scene.set_time(turn)
            plotter.render()
            images.append(np.asarray(plotter.screenshot(return_img=True)))
    plotter.close()
    return images
