"""One self-contained HTML page: the frames as data, and the files in `scripts/` to draw them with WebGL.

The page also holds each solution as layer potentials, from which its scripts sum the field at any point.
"""

import base64
import hashlib
import json
import zlib
from dataclasses import replace
from importlib import resources
from typing import Any

import matplotlib
import numpy as np

from ..._base.errors import BnmError
from ...formulation.regions import SURROUNDING
from ...formulation.representation import Representation
from ...mesh.geometry import lagrange
from ...mesh.geometry.measures import plane_tolerance
from ...operators import rules
from ...operators.planar.panels import laplace_scale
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

_QUICK = 1  # zlib's level. Higher ones take several times as long, and save little on floats.

# They make one script, in which each uses only those before it.
_SCRIPTS = (
    *("vectors", "arrays", "green", "quadrature", "field", "sampling"),
    *("camera", "painter", "shapes", "overlay", "slice", "scene", "picking", "probe", "panels", "main"),
)
_LONGEST_TEXT = 500_000_000  # Chromium's strings end at 2**29 characters.
_REASON_LENGTH = 300


class _Arrays:
    """Deflated and in base64, each stored once however many frames hold it."""

    def __init__(self) -> None:
        self.texts: list[str] = []
        self._numbers: dict[bytes, int] = {}

    def add(self, values: Any, dtype: str) -> dict[str, Any]:
        """What stands for `values` in the page's data. `dtype` is u1, i4, u4, f4, f8 or c8."""
        data = np.ascontiguousarray(values, f"<{dtype}").tobytes()
        number = self._numbers.setdefault(hashlib.sha256(data).digest(), len(self.texts))
        if number == len(self.texts):
            self.texts.append(base64.b64encode(zlib.compress(data, _QUICK)).decode())
        return {"array": number, "dtype": dtype}

    def add_repeating(self, values: np.ndarray) -> dict[str, Any]:
        """Complex `values` that often repeat, as the distinct ones and the place of each among them.

        They keep the order in which they first occur, so that the frequencies of a sweep share the places.
        """
        distinct, first, places = np.unique(values.ravel(), return_index=True, return_inverse=True)
        order = np.argsort(first)
        return {
            "values": self.add(distinct[order], "c8"),
            "places": self.add(np.argsort(order)[places], "u4"),
        }


def _pair(number: complex) -> list[float]:
    return [complex(number).real, complex(number).imag]


def _in_space(points: np.ndarray) -> np.ndarray:
    """(..., 3): a page puts a 2D problem in z = 0."""
    return np.pad(points, [(0, 0)] * (points.ndim - 1) + [(0, 3 - points.shape[-1])])


def _can_be_summed(whole: Representation) -> bool:
    """Whether the scripts know all of its sources: they know plane waves and point sources."""
    return all(source.elementary() is not None for source in whole.given_sources)


def _region(whole: Representation, region: int, arrays: _Arrays) -> dict[str, Any]:
    """A point is in it if `share`, plus the solid angle of its cells with the weights `winding`, is 1.

    That is the rule of `Partition.locate`. The cells' signs go into the densities.
    """
    partition = whole.partition
    outermost = region == SURROUNDING
    space = partition.space_of(region)
    single, double = whole.layers(region)
    winding = whole.closed[partition.cells_of(region)] if outermost else -1
    stands = outermost or partition.heights(space.points[space.cells.ravel()]).max() > 0
    waves = filter(None, (source.elementary() for source in whole.sources_in(region)))
    return {
        "k": _pair(whole.wavenumber_in(region)),
        "logScale": laplace_scale(space),
        "points": arrays.add(_in_space(space.points), "f8"),
        "cells": arrays.add(space.cells, "u4"),
        "single": arrays.add_repeating(single),
        "double": arrays.add_repeating(double * space.signs[:, None]),
        "winding": arrays.add(winding * space.signs, "i4"),
        "share": int(outermost and partition.outside),
        "stands": bool(stands),
        "sources": [
            {"isPlane": wave.is_plane, "vector": [*wave.vector, 0][:3], "amplitude": _pair(wave.amplitude)}
            for wave in waves
        ],
    }


def _rule(dim: int, degree: int) -> list[list[float]]:
    """Rows of a weight and barycentric coordinates."""
    points, weights = rules.gauss(dim - 1, degree)
    return np.column_stack([weights, 1 - points.sum(axis=1), points]).tolist()


def _layers_of(whole: Representation, arrays: _Arrays) -> dict[str, Any]:
    """What `scripts/field.js` needs. The surrounding fluid is the first of the regions."""
    dim = whole.mesh.dim
    order = whole.mesh.order
    tolerance = plane_tolerance(whole.mesh.points)
    return {
        "dim": dim,
        "order": order,
        "lattice": lagrange.lattice(dim - 1, order).tolist(),
        "rules": {
            "centroid": [[1 / (dim - 1), *[1 / dim] * dim]],
            "low": _rule(dim, max(2, order)),
            "high": _rule(dim, 2 * order + 4),
        },
        "constant": _pair(whole.constant),
        "floors": [{"axis": int(plane.axis), "at": plane.at - tolerance} for plane in whole.planes],
        "regions": [
            _region(whole, region, arrays) for region in range(SURROUNDING, len(whole.body_wavenumbers))
        ],
    }


def _view_name(view: str, part: str) -> str:
    return "scattered field" if (view, part) == ("field", "scattered") else view


def _points(points: np.ndarray, arrays: _Arrays) -> dict[str, Any]:
    """Offsets from the first point, since single precision would spoil a small body that is far away."""
    points = _in_space(points).reshape(-1, 3)
    first = points[0] if len(points) else np.zeros(3)
    return {"first": first.tolist(), "offsets": arrays.add(points - first, "f4")}


def _sheet(sheet: Sheet | None, arrays: _Arrays) -> dict[str, Any] | None:
    if sheet is None or not len(sheet.cells):
        return None
    found = {"points": _points(sheet.points, arrays), "cells": arrays.add(sheet.cells, "u4")}
    if sheet.labels is not None:
        found["labels"] = arrays.add(sheet.labels, "i4")
        found["colours"] = arrays.add(label_colours(sheet.labels), "u1")
    elif sheet.values is not None:
        found["values"] = arrays.add(sheet.values, "c8")
    return found


def _scale(scale: Scale, arrays: _Arrays) -> dict[str, Any]:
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


def _outline(line: Outline, arrays: _Arrays) -> dict[str, Any]:
    swing = None if line.swing is None else arrays.add(_in_space(line.swing), "c8")
    return {"colour": line.colour, "ends": _points(line.segments, arrays), "swing": swing}


def _frame(frame: Frame, scales: list[Scale | None], arrays: _Arrays) -> dict[str, Any]:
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


def _field(frames: FrameMaker, variants: list[PlotSettings], arrays: _Arrays) -> dict[str, Any]:
    """A slice that the scripts can sum is left to them, with its outlines; a coarse one sets the scales."""
    summed = _can_be_summed(record_of(frames.solution).representation)
    shown = [frames.frame(settings, DRAG_SAMPLES if summed else None) for settings in variants]
    frame = replace(shown[0], marks=[mark for mark in shown[0].marks if mark.text != UNDER_ERROR])
    if summed:
        rims = frames.frame(replace(variants[0], slice=False, cutaway=False)).outlines
        outlines = rims + [line for line in frame.outlines if line.colour == WAVE_COLOUR]
        legend = [entry for entry in frame.legend if entry[0] != BODY_COLOUR]
        frame = replace(frame, outlines=outlines, legend=legend)
        frame = replace(frames.with_vectors(frame, variants[0]), slice=None, cap=None)
    return _frame(frame, [one.scale for one in shown], arrays) | {"part": variants[0].part}


def _views(picture: Picture, arrays: _Arrays) -> dict[str, Any]:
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


def _solved_step(picture: Picture, arrays: _Arrays) -> dict[str, Any]:
    """What the page shows of one solution: its views, and what a moving slice needs."""
    frames = picture.frames
    solution = frames.solution
    whole = record_of(solution).representation
    plane = view_plane_of(solution, picture.settings)
    kinds = kinds_of(solution)
    kind_of_face = np.argmax([kind.faces for kind in kinds], axis=0)
    return {
        "views": _views(picture, arrays),
        "isRoom": frames.is_room,
        "isRecessed": is_recessed(solution),
        "isRadiator": frames.is_radiator,
        "layers": _layers_of(whole, arrays) if _can_be_summed(whole) else None,
        "origin": _in_space(plane.origin).tolist(),
        "normal": plane.normal.tolist() if solution.mesh.dim == 3 else [0, 0, 1],
        "box": _in_space(plane.box).tolist(),
        "kinds": [(kind.colour, kind.meaning) for kind in kinds],
        "kindOfPiece": arrays.add(kind_of_face[body_of(solution).faces], "i4"),
    }


def _steps(picture: Picture, arrays: _Arrays) -> list[dict[str, Any]]:
    """One for each stop of the frequency slider, failed frequencies included."""
    subject = picture.subject
    steps = []
    for place, (frequency, row) in enumerate(
        zip(subject.quality.frequencies, subject.quality.rows, strict=True)
    ):
        faults = subject.quality.faults_at(place)
        label = hertz(frequency) if frequency else f"number {place + 1}"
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
    arrays = _Arrays()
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
