"""One self-contained HTML page: the frames as data, and the files in `scripts/` to draw them with WebGL."""

import base64
import hashlib
import json
from dataclasses import replace
from importlib import resources
from typing import Any

import matplotlib
import numpy as np

from ..._base.errors import BnmError
from ...solver.record import record_of
from ..frames.body import body_of, kinds_of
from ..frames.frame import (
    BODY_COLOUR,
    FLOOR_COLOURS,
    INK,
    QUANTITIES,
    UNDER_ERROR,
    VECTOR_COLOUR,
    Frame,
    Outline,
    Scale,
    Sheet,
    label_colours,
    readable,
)
from ..frames.labels import hertz
from ..frames.landmarks import WAVE_COLOUR
from ..frames.of_solution import SURFACE_VARIABLES, FrameMaker
from ..frames.slicing import DRAG_SAMPLES, is_recessed
from ..frames.view_plane import view_plane_of
from ..options import PlotSettings, parts_of, quantities_of
from ..picture import Picture
from ..subject import FAILED, FAULT_MARKS
from .layers import Arrays, can_be_summed, in_space, layers_of

# They make one script, in which each uses only those before it.
_SCRIPTS = (
    *("vectors", "arrays", "green", "quadrature", "field", "sampling"),
    *("camera", "painter", "shapes", "overlay", "slice", "scene", "picking", "probe", "panels", "main"),
)
_LONGEST_TEXT = 500_000_000  # Chromium's strings end at 2**29 characters.
_REASON_LENGTH = 300


def _view_name(view: str, part: str) -> str:
    return "scattered field" if (view, part) == ("field", "scattered") else view


def _points(points: np.ndarray, arrays: Arrays) -> dict[str, Any]:
    """Offsets from the first point, since single precision would spoil a small body that is far away."""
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
    """A colour bar, without its note on clipped values, which changes as the slice moves."""
    colours = matplotlib.colormaps[scale.colour_map](np.linspace(0, 1, 256), bytes=True)
    return {
        "quantity": scale.quantity,
        "label": scale.label.partition("; peaks")[0],
        "limits": scale.limits,
        "knee": scale.knee,
        "reference": scale.reference,
        "levelUnit": scale.level_unit,
        "ticks": scale.ticks,
        "colours": arrays.add(colours, "u1"),
        "clipped": scale.clipped_colours,
    }


def _outline(line: Outline, arrays: Arrays) -> dict[str, Any]:
    swing = None if line.swing is None else arrays.add(in_space(line.swing), "c8")
    return {"colour": line.colour, "ends": _points(line.segments, arrays), "swing": swing}


def _frame(frame: Frame, scales: list[Scale | None], arrays: Arrays) -> dict[str, Any]:
    """`scales` show the frame's values as different quantities."""
    return {
        "title": frame.title,
        "caption": frame.caption,
        "isMeshed": frame.style == "meshed",
        "eye": frame.pose.eye.tolist(),
        "up": frame.pose.up.tolist(),
        "body": _sheet(frame.body, arrays),
        "floors": [_sheet(floor, arrays) for floor in frame.floors],
        "scenery": _sheet(frame.scenery, arrays),
        "slice": _sheet(frame.slice, arrays),
        "cap": _sheet(frame.cap, arrays),
        "cutaway": frame.cutaway is not None or frame.style == "open",
        "scales": {scale.quantity: _scale(scale, arrays) for scale in scales if scale is not None},
        "legend": [(colour, meaning, frame.symbol_of(colour)) for colour, meaning in frame.legend],
        "names": frame.names,
        "marks": [mark._asdict() | {"points": _points(mark.points, arrays)} for mark in frame.marks],
        "outlines": [_outline(line, arrays) for line in frame.outlines],
        "vectors": [_outline(line, arrays) for line in frame.vectors],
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
        frame = replace(frame, outlines=outlines, legend=legend)
        frame = replace(frames.with_vectors(frame, variants[0]), slice=None, cap=None)
    return _frame(frame, [one.scale for one in shown], arrays) | {"part": variants[0].part}


def _views(picture: Picture, arrays: Arrays) -> dict[str, Any]:
    """Every scene of a solution. The limits that were asked for belong to the first that is shown."""
    frames = picture.frames
    asked = picture.settings
    solution = frames.solution
    views = {}
    for view in picture.scenes:
        own = asked if asked.view == view else replace(asked, view=view, quantity=None, limits=None)
        if view == "field":
            first = asked.quantity or quantities_of(solution)[0]
            for part in parts_of(solution):
                variants = [
                    replace(own, part=part, quantity=name, limits=own.limits if name == first else None)
                    for name in quantities_of(solution)
                ]
                views[_view_name(view, part)] = _field(frames, variants, arrays)
        elif view != "directivity" or solution.mesh.dim == 3:
            frame = frames.frame(own)
            views[view] = _frame(frame, [frame.scale], arrays) | {"centre": frames.centre.tolist()}
    return views


def _solved_step(picture: Picture, arrays: Arrays) -> dict[str, Any]:
    """What the page shows of one solution: its views, and what a moving slice needs."""
    frames = picture.frames
    solution = frames.solution
    whole = record_of(solution).representation
    plane = view_plane_of(solution, replace(picture.settings, view="field"))
    kinds = kinds_of(solution)
    kind_of_face = np.argmax([kind.faces for kind in kinds], axis=0)
    return {
        "views": _views(picture, arrays),
        "isRoom": frames.is_room,
        "isRecessed": is_recessed(solution),
        "isRadiator": frames.is_radiator,
        "layers": layers_of(whole, arrays) if can_be_summed(whole) else None,
        "origin": in_space(plane.origin).tolist(),
        "normal": plane.normal.tolist() if solution.mesh.dim == 3 else [0, 0, 1],
        "box": in_space(plane.box).tolist(),
        "kinds": [(kind.colour, kind.meaning) for kind in kinds],
        "kindOfPiece": arrays.add(kind_of_face[body_of(solution).faces], "i4"),
    }


def _steps(picture: Picture, arrays: Arrays) -> list[dict[str, Any]]:
    """One for each stop of the frequency slider, failed frequencies included."""
    subject = picture.subject
    steps = []
    for place, (frequency, row) in enumerate(
        zip(subject.quality.frequencies, subject.quality.rows, strict=True)
    ):
        faults = subject.quality.faults_at(place)
        label = hertz(frequency) if frequency else f"number {place + 1}"
        if picture.has_modes:
            label = f"{row + 1}, at {label}"
        step: dict[str, Any] = {"label": label, "faults": faults}
        if FAILED in faults:
            steps.append(step | {"reason": readable(subject.failures[frequency], _REASON_LENGTH)})
            continue
        picture.index = int(row)
        steps.append(step | {"row": picture.index} | _solved_step(picture, arrays))
        if sum(map(len, arrays.texts)) > _LONGEST_TEXT:
            raise BnmError(
                f"This page would pass {_LONGEST_TEXT / 1e6:.0f} MB, which a browser cannot open; "
                "give fewer frequencies at a time, or save a .png."
            )
    return steps


def _data(picture: Picture) -> dict[str, Any]:
    arrays = Arrays()
    settings = picture.settings
    start = picture.index
    if len(picture.solutions):
        steps = _steps(picture, arrays)
    else:
        steps = [
            {"label": "", "faults": [], "row": 0, "views": {"mesh": _frame(picture.frame(), [], arrays)}}
        ]
    return {
        "dim": picture.dim,
        "start": {
            "step": [step.get("row") for step in steps].index(start),
            "view": _view_name(settings.view, settings.part),
            "quantity": settings.quantity,
            "slice": settings.slice,
        },
        "stepName": picture.step_name,
        "quantities": QUANTITIES,
        "faultMarks": FAULT_MARKS,
        "colours": {"solid": BODY_COLOUR, "floors": FLOOR_COLOURS, "ink": INK, "vector": VECTOR_COLOUR},
        "units": {view: variable.unit for view, variable in SURFACE_VARIABLES.items()},
        "steps": steps,
        "arrays": arrays.texts,
    }


def page_of(picture: Picture) -> str:
    """Users' text is only ever JSON data, and the page's policy allows no other script and no request."""
    folder = resources.files(__package__)
    script = '"use strict";\n' + "\n".join(
        (folder / "scripts" / f"{name}.js").read_text("utf-8") for name in _SCRIPTS
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    page = (folder / "page.html").read_text("utf-8").replace("@DIGEST@", digest).replace("@SCRIPT@", script)
    return page.replace("@DATA@", json.dumps(_data(picture), allow_nan=False).replace("<", "\\u003c"))
