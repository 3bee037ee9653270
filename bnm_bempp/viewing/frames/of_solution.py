"""The frames of a solution: its field with its sources and microphones, its neurons and its residual."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._base.wording import counted, place
from ...mesh.geometry.measures import bounds, diameter, lengths, unit
from ...physics.sources import incident_field, singular_points
from ...solver.record import as_solved, record_of
from ...solver.solution import Solution
from ..options import PlotSettings, quantities_of
from .balloon import Balloon
from .body import Kind, body_of, floor_of, kinds_of, mirrored_axes
from .frame import (
    BODY_COLOUR,
    FLOOR_COLOUR,
    INK,
    UNDER_ERROR,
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
from .slicing import (
    Slice,
    fine_count,
    floor_sheet,
    has_field_inside,
    is_recessed,
    points_under_error,
    slice_of,
)
from .view_plane import ViewPlane, crosses, direction_name, free_edges, section, view_plane_of

SOURCE_COLOUR = "#e8112d"
WAVE_COLOUR = "#ff5a5f"
MICROPHONE_COLOUR = "#1558d6"
_NUMBERED = 8  # With more microphones, their numbers would hide the field.
_ARROWS = 4  # More waves than these get no arrows.
_TAIL = 0.93
_TIP = 0.68  # An arrow's ends, in shares of the way from the centre of the box to its side.
_BARB = 0.25  # Of the arrow's length.

_SYMMETRIC = 1e-9  # Sources whose field differs by less than this share at mirror images share the symmetry.


def _arrow(heading: np.ndarray, plane: ViewPlane) -> np.ndarray:
    """(3, 2 ends, d) upstream of the body, and as near to the slice as its heading lets it be."""
    centre = plane.box.mean(axis=0)
    centre = centre - plane.normal * ((centre - plane.origin) @ plane.normal)
    reach = 1 / (abs(heading) / (np.ptp(plane.box, axis=0) / 2)).max()
    tail = centre - _TAIL * reach * heading
    tip = centre - _TIP * reach * heading
    x, y = plane.basis @ heading
    across = unit([-y, x] @ plane.basis) if np.hypot(x, y) > 1e-9 else plane.basis[0]
    barb = _BARB * lengths(tip - tail)
    return np.array([[tail, tip], *([tip, tip - barb * (heading + side * across)] for side in (-0.6, 0.6))])


def _split(points: np.ndarray, noun: str, plane: ViewPlane) -> tuple[np.ndarray, str]:
    """A mask of the points in the picture, and the legend's words for all."""
    slack = 1e-9 * np.ptp(plane.box, axis=0)
    shown = ((plane.box[0] - slack <= points) & (points <= plane.box[1] + slack)).all(axis=1)
    if len(points) == 1:
        meaning = f"{noun} at {place(points[0])}"
        hidden = ", outside the picture"
    else:
        meaning = counted(len(points), noun)
        hidden = f", {(~shown).sum()} outside the picture"
    return shown, meaning if shown.all() else meaning + hidden


def source_points(solution: Solution) -> np.ndarray:
    """(N, d) those of the user's sources, without any image in a floor."""
    whole = record_of(solution).representation
    points = singular_points(whole.given_sources, solution.mesh.dim)
    if whole.plane is not None and len(points):  # Those of a standing fluid come with their images.
        return points[whole.locate(points).share > 0]
    return points


def with_landmarks(
    frame: Frame, solution: Solution, plane: ViewPlane, sources: np.ndarray, microphones: np.ndarray | None
) -> Frame:
    marks = []
    outlines = []
    legend = []
    if len(sources):
        shown, meaning = _split(sources, "point source", plane)
        if shown.any():
            marks.append(Mark("", sources[shown], SOURCE_COLOUR, "★"))
        legend.append((SOURCE_COLOUR, meaning))
    waves = [one for one in record_of(solution).representation.given_sources if not one.singular_points()]
    headings = [unit(way) for wave in waves if (way := wave.heading(plane.box.mean(axis=0))).any()]
    if headings:
        along = f"plane wave along {direction_name(headings[0])}"
        meaning = along if len(headings) == 1 else counted(len(headings), "plane wave")
        if frame.slice is not None and len(headings) <= _ARROWS:
            outlines += [Outline(_arrow(way, plane), WAVE_COLOUR) for way in headings]
            legend.append((WAVE_COLOUR, meaning))
        else:  # An arrow would lie outside the picture.
            frame = replace(frame, caption=f"{frame.caption}; {meaning}")
    if microphones is not None and len(microphones):
        shown, meaning = _split(microphones, "microphone", plane)
        if 1 < len(microphones) <= _NUMBERED:
            marks += [
                Mark(str(i + 1), microphones[[i]], MICROPHONE_COLOUR, "▼") for i in np.flatnonzero(shown)
            ]
        elif shown.any():
            marks.append(Mark("", microphones[shown], MICROPHONE_COLOUR, "▼"))
        legend.append((MICROPHONE_COLOUR, meaning))
    return replace(
        frame, marks=frame.marks + marks, outlines=frame.outlines + outlines, legend=frame.legend + legend
    )


class FrameMaker:
    """Makes the frames of one solution, on the mesh on which it was solved, and caches costly values."""

    def __init__(self, solution: Solution) -> None:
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

    def _incident(self, points: np.ndarray) -> np.ndarray:
        whole = self._representation
        values = incident_field(whole.sources, points, whole.k) + np.zeros(
            len(points), complex if whole.k else float
        )
        if any(whole.inner_sources):
            regions = whole.locate(points).region
            for region, sources in enumerate(whole.inner_sources):
                own = regions == region
                values[own] += incident_field(sources, points[own], whole.wavenumber_in(region))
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
        return self._cut[1]

    def _part(self, sheet: Sheet, part: str) -> Sheet:
        return (
            sheet if part == "total" else sheet._replace(values=sheet.values - self._incident(sheet.points))
        )

    def _setting(self, frame: Frame, settings: PlotSettings, plane: ViewPlane) -> Frame:
        """`frame` with its floor, and with the body opened if `settings` ask for that."""
        floor = floor_of(self.solution)
        whole = self._representation
        if floor is not None:
            seen = plane.box[0, floor.axis] <= floor.at
            name = f"{'rigid' if floor.reflection > 0 else 'soft'} infinite plane {floor}"
            frame = replace(
                frame,
                floor=floor_sheet(self.solution, floor, plane.box) if seen else None,
                legend=[(FLOOR_COLOUR, name + ("" if seen else ", outside the picture"))],
            )
        if not self.is_cut_away(settings):
            return frame
        if whole.sign < 0 and not len(whole.body_wavenumbers):  # A room keeps its floor and its far walls.
            return replace(frame, style="open")
        toward = plane.normal * np.copysign(1, plane.normal @ plane.pose.eye)
        return replace(frame, cutaway=Cutaway(plane.origin, toward, is_recessed(self.solution, floor)))

    def _scale(self, settings: PlotSettings, sheets: list[Sheet]) -> Scale:
        """The colour bar of `sheets`. For sound it clips values far beyond those of the last sheet."""
        return scale_of(
            field_variable(self.solution, settings.part),
            settings.quantity or quantities_of(self.solution)[0],
            np.concatenate([np.asarray(sheet.values) for sheet in sheets]),
            np.asarray(sheets[-1].values if self.solution.frequency else []),
        )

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
            frame = replace(frame, outlines=self._rims + self._sections(plane))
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
        return with_landmarks(frame, self.solution, plane, self._source_points, settings.points)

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
        variable = Variable("Error that the residual implies", "% of the rms value")
        scale = scale_of(variable, "real", np.append(values, 0), np.empty(0))._replace(colour_map="magma_r")
        return replace(frame, body=self._shape._replace(values=values), scale=scale)

    def frame(self, settings: PlotSettings, count: int | None = None) -> Frame:
        """The frame of `settings`. Its slice is fine, or has `count` samples."""
        solution = self.solution
        plane = view_plane_of(self.solution, settings)
        title = title_of(solution, settings.title)
        mirrors = " and ".join(f"{'xyz'[axis]}=0" for axis in mirrored_axes(solution))
        caption = caption_of(solution) + (f"; mirrored in {mirrors}" if mirrors else "")
        frame = Frame(title, caption, self._shape, plane.pose)
        if settings.view != "directivity":
            frame = self._setting(frame, settings, plane)
        if settings.view == "field":
            frame = self._field(frame, settings, plane, count)
        elif settings.view == "directivity":
            frame = self._balloon.frame(frame, settings)
        else:
            frame = replace(frame, history=solution.history, tol=record_of(solution).tol)
            frame = self._neurons(frame) if settings.view == "neurons" else self._residual(frame)
        if frame.scale is None:
            return frame
        scale = frame.scale._replace(limits=settings.limits or frame.scale.limits)
        values = np.concatenate([np.asarray(sheet.values) for sheet in frame.sheets.values()])
        return replace(frame, scale=scale.marking(values))
