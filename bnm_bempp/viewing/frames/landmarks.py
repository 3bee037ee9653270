"""What a picture of a field shows beside the body: its sources, and the user's microphones."""

from collections import Counter
from dataclasses import replace

import numpy as np

from ..._base.wording import counted, place
from ...mesh.geometry.measures import lengths, unit
from ...physics.sources import singular_points
from ...solver.record import record_of
from ...solver.solution import Solution
from .frame import Frame, Mark, Outline
from .view_plane import ViewPlane, direction_name

SOURCE_COLOUR = "#e8112d"
WAVE_COLOUR = "#ff5a5f"
TRANSDUCER_COLOUR = "#f0141e"
MICROPHONE_COLOUR = "#1558d6"
_NUMBERED = 8  # With more microphones, their numbers would hide the field.
_MOST_STARS = 40  # More point sources than these are dots.
_MOST_DOTS = 2000  # Of still more, only so many are drawn.
_ARROWS = 4  # More waves than these get no arrows.
_TAIL = 0.93
_TIP = 0.68  # An arrow's ends, in shares of the way from the centre of the box to its side.
_BARB = 0.25  # Of the arrow's length.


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
    shown = plane.holds(points)
    if len(points) == 1:
        meaning = f"{noun} at {place(points[0])}"
        hidden = ", outside the picture"
    else:
        meaning = counted(len(points), noun)
        hidden = f", {(~shown).sum():,} outside the picture"
    return shown, meaning if shown.all() else meaning + hidden


def _added(frame: Frame, colour: str, meaning: str, drawn: list[Mark] | list[Outline]) -> Frame:
    return replace(
        frame,
        marks=frame.marks + [own for own in drawn if isinstance(own, Mark)],
        outlines=frame.outlines + [own for own in drawn if isinstance(own, Outline)],
        legend=[*frame.legend, (colour, meaning)],
    )


def source_points(solution: Solution) -> np.ndarray:
    """(N, d) the user's point sources, without any image in a floor."""
    whole = record_of(solution).representation
    monopoles = [source for source in whole.given_sources if not len(source.outline())]
    points = singular_points(monopoles, solution.mesh.dim)
    if whole.planes and len(points):  # Those of a standing fluid come with their images.
        return points[whole.locate(points).share > 0]
    return points


def _with_point_sources(frame: Frame, points: np.ndarray, plane: ViewPlane) -> Frame:
    shown, meaning = _split(points, "point source", plane)
    points = points[shown]
    symbol = "★" if len(points) <= _MOST_STARS else "•"
    drawn = np.random.default_rng(0).permutation(points)[:_MOST_DOTS] if len(points) > _MOST_DOTS else points
    return _added(
        frame, SOURCE_COLOUR, meaning, [Mark("", drawn, SOURCE_COLOUR, symbol)] if len(drawn) else []
    )


def _with_transducers(frame: Frame, solution: Solution, plane: ViewPlane) -> Frame:
    """Pistons and bowls, by their outlines."""
    sources = [source for source in record_of(solution).representation.given_sources if len(source.outline())]
    if not sources:
        return frame
    nouns = Counter(source.noun for source in sources)
    meaning = ", ".join(noun if count == 1 else counted(count, noun) for noun, count in nouns.items())
    segments = np.vstack([source.outline() for source in sources])
    segments = segments[plane.holds(segments).all(axis=1)]
    if not len(segments):
        return _added(frame, TRANSDUCER_COLOUR, f"{meaning}, outside the picture", [])
    return _added(frame, TRANSDUCER_COLOUR, meaning, [Outline(segments, TRANSDUCER_COLOUR)])


def _with_waves(frame: Frame, solution: Solution, plane: ViewPlane) -> Frame:
    """The sources that have no place: plane waves, and the user's own functions."""
    sources = record_of(solution).representation.given_sources
    ways = [source.heading(plane.box.mean(axis=0)) for source in sources if not len(source.singular_points())]
    headings = [unit(way) for way in ways if way.any()]
    if len(headings) < len(ways):
        is_known = record_of(solution).representation.knows_incident
        remark = "incident field given by a function" if is_known else "loaded without its IncidentField"
        frame = replace(frame, caption=f"{frame.caption}; {remark}")
    if not headings:
        return frame
    along = f"plane wave along {direction_name(headings[0])}"
    meaning = along if len(headings) == 1 else counted(len(headings), "plane wave")
    if frame.slice is None or len(headings) > _ARROWS:  # An arrow would lie outside the picture.
        return replace(frame, caption=f"{frame.caption}; {meaning}")
    return _added(frame, WAVE_COLOUR, meaning, [Outline(_arrow(way, plane), WAVE_COLOUR) for way in headings])


def with_microphones(frame: Frame, points: np.ndarray | None, plane: ViewPlane) -> Frame:
    if points is None or not len(points):
        return frame
    shown, meaning = _split(points, "microphone", plane)
    if 1 < len(points) <= _NUMBERED:
        marks = [Mark(str(i + 1), points[[i]], MICROPHONE_COLOUR, "▼") for i in np.flatnonzero(shown)]
    else:
        marks = [Mark("", points[shown], MICROPHONE_COLOUR, "▼")] if shown.any() else []
    return _added(frame, MICROPHONE_COLOUR, meaning, marks)


def with_sources(frame: Frame, solution: Solution, points: np.ndarray, plane: ViewPlane) -> Frame:
    """`points` are the `source_points` of the solution."""
    if len(points):
        frame = _with_point_sources(frame, points, plane)
    return _with_waves(_with_transducers(frame, solution, plane), solution, plane)
