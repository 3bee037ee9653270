"""The frames of a solution: its field, where its sound comes from, its neurons and its residual."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._base.wording import counted, place
from ...mesh.geometry.measures import area_vectors, bounds, diameter, lengths
from ...physics.sources import incident_field
from ...solver.contributions import contribution_density, normal_intensity
from ...solver.record import as_solved, record_of
from ...solver.solution import Solution
from ..options import PlotSettings, quantities_of
from .balloon import Balloon
from .body import Kind, body_of, floors_of, kinds_of, mirrored_axes, screen_cells
from .frame import (
    BODY_COLOUR,
    FLOOR_COLOURS,
    INK,
    UNDER_ERROR,
    VECTOR_COLOUR,
    Cutaway,
    Frame,
    Mark,
    Outline,
    Scale,
    Sheet,
    Variable,
    scale_of,
)
from .labels import caption_of, field_variable, title_of
from .landmarks import source_points, with_microphones, with_sources
from .slicing import (
    Slice,
    fine_count,
    floor_sheet,
    has_field_inside,
    is_recessed,
    points_under_error,
    slice_of,
)
from .vectors import arrows_of, streamlines_of
from .view_plane import ViewPlane, crosses, free_edges, section, view_plane_of

_SYMMETRIC = 1e-9  # Sources whose field differs by less than this share at mirror images share the symmetry.
# The views that show a real number on the surface, but for the field itself.
SURFACE_VARIABLES = {
    "residual": Variable("Error that the residual implies", "% of the rms value"),
    "intensity": Variable("Intensity into the fluid", "W/m²"),
    "contributions": Variable("Contribution in phase with the pressure at the microphone", "Pa/m²"),
}


def _smoothed(shape: Sheet, cell_values: np.ndarray) -> Sheet:
    """With the mean of its cells' values at each point. A point at the rim of the zeros is there twice."""
    sides, cells = np.unique(2 * shape.cells + (cell_values != 0)[:, None], return_inverse=True)
    cells = cells.reshape(shape.cells.shape)
    corners = shape.cells.shape[1]
    weights = lengths(area_vectors(shape.points, shape.cells)).clip(1e-300).repeat(corners)
    totals = np.bincount(cells.ravel(), weights * cell_values.repeat(corners))
    return Sheet(shape.points[sides // 2], cells, totals / np.bincount(cells.ravel(), weights))


def _with_real_values(frame: Frame, body: Sheet, view: str) -> Frame:
    """Zero is pale in each of these views. But for the residual, the bar has room for both signs."""
    largest = abs(np.asarray(body.values)).max()
    is_signed = view != "residual"
    ends = np.array([-largest if is_signed else 0, largest])
    scale = scale_of(SURFACE_VARIABLES[view], "real", ends, np.empty(0))
    return replace(frame, body=body, scale=scale if is_signed else scale._replace(colour_map="magma_r"))


class FrameMaker:
    """Makes the frames of one solution, on the mesh on which it was solved, and caches costly values.

    A mode's titles give its `number` among those that are shown.
    """

    def __init__(self, solution: Solution, number: int | None = None) -> None:
        self._number = number
        self._given = solution
        solution = as_solved(solution)
        self.solution = solution
        self._representation = record_of(solution).representation
        self._drawn = body = body_of(solution)
        self._shape = body.shape
        self._mirror_originals = body.originals
        self._faces = body.faces
        self.centre = np.mean(bounds(self._shape.points), axis=0)
        self._balloon = Balloon(solution, self.centre, diameter(self._shape.points))
        self._cut: tuple[tuple, Slice] | None = None
        self._vectors: dict[tuple, tuple[Outline, str]] = {}  # Those on that slice.
        self._densities: dict[tuple[float, ...], np.ndarray] = {}  # Of contributions, by their microphone.

    def _incident(self, points: np.ndarray) -> np.ndarray:
        whole = self._representation
        values = incident_field(whole.sources, points, whole.k, whole.accuracy)
        if any(whole.inner_sources):
            regions = whole.locate(points).region
            for region, sources in enumerate(whole.inner_sources):
                own = regions == region
                values[own] += incident_field(
                    sources, points[own], whole.wavenumber_in(region), whole.accuracy
                )
        return values

    @cached_property
    def _body(self) -> Sheet:
        """The mirrored boundary with its total field."""
        whole = self._representation
        body = self._drawn
        values = body.surface.copy()
        images = self._shape.points[body.is_image]
        originals = self.solution.mesh.points[body.originals[body.is_image]]
        images = np.copysign(originals, images)  # The back of a screen lies a hair from its node.
        for sources in filter(None, (whole.sources, *whole.inner_sources) if len(images) else ()):
            here, there = (incident_field(sources, points, whole.k) for points in (images, originals))
            if abs(here - there).max() > _SYMMETRIC * abs(there).max():
                found = self.solution.field(body.in_fluid[body.is_image])
                values[body.is_image] = np.where(np.isnan(found), self.solution.field(images), found)
                break
        return self._shape._replace(values=values)

    @cached_property
    def _kinds(self) -> list[Kind]:
        return kinds_of(self.solution)

    @cached_property
    def _rims(self) -> list[Outline]:
        """The edges of the faces of each kind but plain walls. In 2D, those faces themselves."""
        points = self._shape.points
        cells = self._shape.cells
        if self.solution.mesh.dim == 2:
            return [Outline(points[cells[faces[self._faces]]], colour) for _, colour, faces in self._kinds]
        rims = [(free_edges(cells[kind.faces[self._faces]]), kind.colour) for kind in self._kinds]
        return [Outline(points[edges], colour) for edges, colour in rims if colour != INK and len(edges)]

    @cached_property
    def _source_points(self) -> np.ndarray:
        return source_points(self.solution)

    @cached_property
    def _field_inside(self) -> bool:
        return has_field_inside(self.solution, self._shape)

    @property
    def is_room(self) -> bool:
        """Whether a cutaway leaves out the walls in front, in place of all that is before the slice."""
        return bool(self._representation.sign < 0 and not len(self._representation.body_wavenumbers))

    @cached_property
    def is_radiator(self) -> bool:
        """Whether it is a solid body in the open that makes the sound itself, and so is shown whole."""
        whole = self._representation
        is_source = bool(whole.k) and whole.sign > 0 and not whole.given_sources
        return bool(is_source and self.solution.mesh.dim == 3 and not screen_cells(self.solution).any())

    def is_cut_away(self, settings: PlotSettings) -> bool:
        """Whether the body is opened: as `settings` ask, or else if the field is inside."""
        if self.solution.mesh.dim == 2 or settings.view == "directivity":
            return False
        return self._field_inside if settings.cutaway is None else bool(settings.cutaway)

    def _slice(self, plane: ViewPlane, count: int | None) -> Slice:
        key = (*plane.origin, *plane.normal, *plane.box.ravel(), count)
        if self._cut is None or self._cut[0] != key:
            count = count or fine_count(self.solution, plane.box)
            self._cut = key, slice_of(self.solution, self._body, self._faces, plane, count)
            self._vectors = {}
        return self._cut[1]

    def _part(self, sheet: Sheet, part: str) -> Sheet:
        return (
            sheet if part == "total" else sheet._replace(values=sheet.values - self._incident(sheet.points))
        )

    def _setting(self, frame: Frame, settings: PlotSettings, plane: ViewPlane) -> Frame:
        """`frame` with its floors, and with the body opened if `settings` ask for that."""
        legend = []
        floors = []
        planes = floors_of(self.solution)
        is_seen = {floor: plane.box[0, floor.axis] <= floor.at for floor in planes}
        for floor, colour in zip(
            sorted(planes, key=lambda own: not is_seen[own]), FLOOR_COLOURS, strict=False
        ):
            name = f"{'rigid' if floor.reflection > 0 else 'soft'} infinite plane {floor}"
            legend.append((colour, name if is_seen[floor] else f"{name}, outside the picture"))
            if is_seen[floor]:
                floors.append(floor_sheet(self.solution, floor, plane.box))
        frame = replace(frame, floors=tuple(floors), legend=legend)
        if not self.is_cut_away(settings):
            return frame
        if self.is_room:
            return replace(frame, style="open")
        toward = plane.normal * np.copysign(1, plane.normal @ plane.pose.eye)
        return replace(frame, cutaway=Cutaway(plane.origin, toward, is_recessed(self.solution)))

    def _scale(self, settings: PlotSettings, sheets: list[Sheet]) -> Scale:
        """The colour bar of `sheets`. For sound it is fitted to the last, and in a room to its walls too."""
        values = np.concatenate([np.asarray(sheet.values) for sheet in sheets])
        typical = values if self.is_room else sheets[-1].values
        return scale_of(
            field_variable(self.solution, settings.part),
            settings.quantity or quantities_of(self.solution)[0],
            values,
            np.asarray(typical if self.solution.frequency else []),
            is_bounded=not len(self._source_points),
        )

    def with_vectors(self, frame: Frame, settings: PlotSettings) -> Frame:
        """`frame`, which has the slice of `settings`, with the streamlines and arrows that they ask for."""
        if "slice" not in frame.sheets:
            return frame
        plane = view_plane_of(self.solution, settings)
        lift = (frame.sheets["slice"].points[0] - plane.origin) @ plane.normal  # Off a face that it lay in.
        plane = plane._replace(origin=plane.origin + lift * plane.normal)
        points = self._shape.points
        part = settings.part
        for kind, name in (("streamlines", settings.streamlines), ("arrows", settings.arrows)):
            if name is None:
                continue
            if (key := (kind, name, part)) not in self._vectors and kind == "arrows":
                self._vectors[key] = arrows_of(self.solution, name, part, plane)
            elif key not in self._vectors:
                walls = section(points, self._shape.cells, points[:, 0], plane)[..., :2]
                self._vectors[key] = streamlines_of(self.solution, name, part, plane, walls)
            lines, meaning = self._vectors[key]
            vectors = frame.vectors + [lines] if len(lines.segments) else frame.vectors
            frame = replace(frame, vectors=vectors, legend=[*frame.legend, (VECTOR_COLOUR, meaning)])
        return frame

    def _sections(self, plane: ViewPlane) -> list[Outline]:
        """The lines in which the plane meets the faces of each kind."""
        points = self._shape.points
        cells = self._shape.cells
        met = crosses(points, cells, plane)
        segments = plane.origin + section(points, cells[met], points[:, 0], plane)[..., :2] @ plane.basis
        lines = [Outline(segments[kind.faces[self._faces[met]]], kind.colour) for kind in self._kinds]
        return [line for line in lines if len(line.segments)]

    def _field(self, frame: Frame, settings: PlotSettings, plane: ViewPlane, count: int | None) -> Frame:
        frame = replace(frame, body=self._part(self._body, settings.part), outlines=self._rims)
        if settings.slice:
            cut = self._slice(plane, count)
            frame = replace(frame, slice=self._part(cut.field, settings.part))
            plane = plane._replace(origin=cut.origin)
            if frame.cutaway is not None:
                frame = replace(frame, cutaway=frame.cutaway._replace(origin=cut.origin), cap=cut.solid)
        if self.solution.mesh.dim == 3 and (settings.slice or frame.cutaway):
            sections = self._sections(plane)
            is_on_top = self.is_radiator and bool(sections) and not self.is_cut_away(settings)
            frame = replace(frame, outlines=self._rims + sections, is_body_on_top=is_on_top)
        scale = self._scale(settings, list(frame.sheets.values()))
        drawn = {outline.colour for outline in frame.outlines}
        legend = [
            (kind.colour, kind.meaning) for kind in self._kinds if kind.colour in drawn and kind.meaning
        ]
        if frame.cap and len(frame.cap.cells):
            legend.append((BODY_COLOUR, "solid, cut open"))
        marks = []
        is_dragged = count is not None
        if frame.slice is not None and not is_dragged and scale.quantity == "db":
            buried = points_under_error(self.solution, frame.slice)
            marks = [Mark(UNDER_ERROR, buried)] if len(buried) else []
        frame = replace(frame, scale=scale, marks=marks, legend=legend + frame.legend)
        frame = with_sources(frame, self.solution, self._source_points, plane)
        frame = with_microphones(frame, settings.points, plane)
        return frame if is_dragged else self.with_vectors(frame, settings)

    def _neurons(self, frame: Frame) -> Frame:
        patches = record_of(self.solution).neuron_patches[self._mirror_originals]
        corners = np.sort(patches[self._shape.cells], axis=1)[:, 1]  # The median: the patch of most corners.
        used, labels = np.unique(np.append(corners, -1), return_inverse=True)
        legend = [(BODY_COLOUR, "no neurons: the values are given")] if (corners < 0).any() else []
        count = counted(len(used) - 1, "patch", "patches")
        return replace(
            frame,
            caption=f"{frame.caption}; {count} of neurons, the smallest on top",
            body=self._shape._replace(labels=labels[:-1] - 1),
            legend=legend + frame.legend,
        )

    def _residual(self, frame: Frame) -> Frame:
        values = 100 * record_of(self.solution).local_error[self._mirror_originals]
        return _with_real_values(frame, self._shape._replace(values=values), "residual")

    def _intensity(self, frame: Frame) -> Frame:
        values = normal_intensity(self.solution)[self._mirror_originals]
        return _with_real_values(frame, self._shape._replace(values=values), "intensity")

    def _contributions(self, frame: Frame, microphone: np.ndarray) -> Frame:
        """Each face's share of the pressure at the microphone. Faces that cancel it have a negative one."""
        if (key := tuple(microphone)) not in self._densities:
            pressure = self._given.field(microphone)[0]
            density = contribution_density(self._given, microphone)
            self._densities[key] = (density * np.exp(-1j * np.angle(pressure))).real
        frame = replace(frame, caption=f"{frame.caption}; microphone at {place(microphone)}")
        return _with_real_values(
            frame, _smoothed(self._shape, self._densities[key][self._faces]), "contributions"
        )

    def frame(self, settings: PlotSettings, count: int | None = None) -> Frame:
        """The frame of `settings`. Its slice is fine, or has `count` samples."""
        solution = self.solution
        plane = view_plane_of(self.solution, settings)
        title = title_of(solution, settings.title, self._number)
        mirrors = " and ".join(f"{'xyz'[axis]}=0" for axis in mirrored_axes(solution))
        caption = caption_of(solution) + (f"; mirrored in {mirrors}" if mirrors else "")
        frame = Frame(title, caption, self._shape, plane.pose)
        if settings.view != "directivity":
            frame = self._setting(frame, settings, plane)
        if settings.view == "field":
            frame = self._field(frame, settings, plane, count)
        elif settings.view == "directivity":
            frame = self._balloon.frame(frame, settings)
        elif settings.view == "intensity":
            frame = self._intensity(frame)
        elif settings.view == "contributions":
            frame = self._contributions(frame, settings.points[0])
        else:
            frame = replace(frame, history=solution.history, tol=record_of(solution).tol)
            frame = self._neurons(frame) if settings.view == "neurons" else self._residual(frame)
        if frame.scale is None:
            return frame
        scale = frame.scale.within(settings.limits)
        values = np.concatenate([np.asarray(sheet.values) for sheet in frame.sheets.values()])
        return replace(frame, scale=scale.marking(values))
