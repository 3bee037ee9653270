"""Frames as the plain data that a page's scripts draw."""

from dataclasses import replace
from typing import Any

import matplotlib
import numpy as np

from ...solver.record import record_of
from ..frames.body import body_of
from ..frames.colour_scales import Scale
from ..frames.frame import BODY_COLOUR, UNDER_ERROR, Frame, Sheet, label_colours
from ..frames.landmarks import WAVE_COLOUR
from ..frames.of_solution import FrameMaker
from ..frames.slicing import DRAG_SAMPLES
from ..frames.surface_kinds import kinds_of
from ..frames.view_plane import view_plane_of
from ..options import PlotSettings, parts_of, quantities_of, scenes_of
from .page_arrays import Arrays
from .page_layers import can_be_summed, in_space, layers_of


def view_name(view: str, part: str) -> str:
    return "scattered field" if (view, part) == ("field", "scattered") else view


def _points(points: np.ndarray, arrays: Arrays) -> dict[str, Any]:
    """About one of their own, since single precision would spoil a small body that is far away."""
    points = in_space(points).reshape(-1, 3)
    first = points[0] if len(points) else np.zeros(3)
    return {"first": first.tolist(), "offsets": arrays.add(points - first, "f4")}


def _sheet(sheet: Sheet | None, arrays: Arrays) -> dict[str, Any] | None:
    if sheet is None or not len(sheet.cells):
        return None
    found = {"points": _points(sheet.points, arrays), "cells": arrays.add(sheet.cells, "u4")}
    if sheet.labels is not None:
        found["labels"] = arrays.add(sheet.labels, "i4")
        found["colours"] = arrays.add(label_colours(sheet.labels), "u1")
    elif sheet.values is not None:
        found["values"] = arrays.add(sheet.values, "c8")
    return found


def _scale(scale: Scale, arrays: Arrays) -> dict[str, Any]:
    """Without what it says of clipped values, which changes as the slice moves."""
    colours = matplotlib.colormaps[scale.colour_map](np.linspace(0, 1, 256), bytes=True)
    return {
        "quantity": scale.quantity,
        "label": scale.label.partition("; peaks")[0],
        "limits": scale.limits,
        "reference": scale.reference,
        "levelUnit": scale.level_unit,
        "ticks": scale.ticks,
        "colours": arrays.add(colours, "u1"),
        "clipped": scale.clipped_colours,
    }


def described(frame: Frame, scales: list[Scale | None], arrays: Arrays) -> dict[str, Any]:
    """`scales` show the frame's values as different quantities."""
    return {
        "title": frame.title,
        "caption": frame.caption,
        "style": frame.style,
        "eye": frame.pose.eye.tolist(),
        "up": frame.pose.up.tolist(),
        "body": _sheet(frame.body, arrays),
        "floor": _sheet(frame.floor, arrays),
        "slice": _sheet(frame.slice, arrays),
        "cap": _sheet(frame.cap, arrays),
        "cutaway": frame.cutaway is not None,
        "scales": {scale.quantity: _scale(scale, arrays) for scale in scales if scale is not None},
        "legend": [(colour, meaning, frame.symbol_of(colour)) for colour, meaning in frame.legend],
        "names": frame.names,
        "marks": [mark._asdict() | {"points": _points(mark.points, arrays)} for mark in frame.marks],
        "outlines": [
            {"colour": line.colour, "ends": _points(line.segments, arrays)} for line in frame.outlines
        ],
    }


def _field(frames: FrameMaker, variants: list[PlotSettings], arrays: Arrays) -> dict[str, Any]:
    """A slice that the scripts can sum is left to them, with its outlines; a coarse one sets the scales."""
    summed = can_be_summed(record_of(frames.solution).representation)
    shown = [frames.frame(settings, DRAG_SAMPLES if summed else None) for settings in variants]
    frame = replace(shown[0], marks=[mark for mark in shown[0].marks if mark.text != UNDER_ERROR])
    if summed:
        rims = frames.frame(replace(variants[0], slice=False, cutaway=False)).outlines
        outlines = rims + [line for line in frame.outlines if line.colour == WAVE_COLOUR]
        legend = [entry for entry in frame.legend if entry[0] != BODY_COLOUR]
        frame = replace(frame, slice=None, cap=None, outlines=outlines, legend=legend)
    return described(frame, [one.scale for one in shown], arrays) | {"part": variants[0].part}


def _views(frames: FrameMaker, asked: PlotSettings, arrays: Arrays) -> dict[str, Any]:
    """Every scene of a solution. The limits that were asked for belong to the first that is shown."""
    solution, views = frames.solution, {}
    for view in scenes_of(solution):
        own = asked if asked.view == view else replace(asked, view=view, quantity=None, limits=None)
        if view == "field":
            first = asked.quantity or quantities_of(solution)[0]
            for part in parts_of(solution):
                variants = [
                    replace(own, part=part, quantity=name, limits=own.limits if name == first else None)
                    for name in quantities_of(solution)
                ]
                views[view_name(view, part)] = _field(frames, variants, arrays)
        elif view != "directivity" or solution.mesh.dim == 3:
            frame = frames.frame(own)
            views[view] = described(frame, [frame.scale], arrays) | {"centre": frames.centre.tolist()}
    return views


def solved_step(frames: FrameMaker, asked: PlotSettings, arrays: Arrays) -> dict[str, Any]:
    """What the page shows of one solution: its views, and what a moving slice needs."""
    solution = frames.solution
    whole, plane, kinds = (
        record_of(solution).representation,
        view_plane_of(solution, asked),
        kinds_of(solution),
    )
    kind_of_face = np.argmax([kind.faces for kind in kinds], axis=0)
    return {
        "views": _views(frames, asked, arrays),
        "layers": layers_of(whole, arrays) if can_be_summed(whole) else None,
        "origin": in_space(plane.origin).tolist(),
        "normal": plane.normal.tolist() if solution.mesh.dim == 3 else [0, 0, 1],
        "box": in_space(plane.box).tolist(),
        "kinds": [(kind.colour, kind.meaning) for kind in kinds],
        "kindOfPiece": arrays.add(kind_of_face[body_of(solution).faces], "i4"),
    }
