"""One self-contained HTML page: the frames as data, and `page.js` to draw them with WebGL."""

import base64
import hashlib
import json
from dataclasses import replace
from importlib import resources
from typing import Any

import matplotlib
import numpy as np

from ..frames.colour_scales import QUANTITIES
from ..frames.frame import Frame, Sheet, label_colours
from ..options import parts_of, quantities_of, scenes_of
from ..picture import Picture


class _Arrays:
    """Arrays in base64, each stored once however many frames hold it."""

    def __init__(self) -> None:
        self.numbers: dict[bytes, int] = {}

    def add(self, values: Any, dtype: str) -> int:
        return self.numbers.setdefault(np.ascontiguousarray(values, dtype).tobytes(), len(self.numbers))

    def texts(self) -> list[str]:
        return [base64.b64encode(data).decode() for data in self.numbers]


def _sheet(sheet: Sheet, centre: np.ndarray, arrays: _Arrays) -> dict[str, int]:
    found = {"points": arrays.add(sheet.points - centre, "<f4"), "cells": arrays.add(sheet.cells, "<u4")}
    if sheet.labels is None:
        return found | {"values": arrays.add(sheet.values, "<c8")}
    colours = arrays.add(label_colours(sheet.labels), "u1")
    return found | {"labels": arrays.add(sheet.labels, "<i4"), "colours": colours}


def _described(frames: list[Frame], arrays: _Arrays) -> dict[str, Any]:
    """`frames` show the same values as different quantities."""
    frame, scales = frames[0], {}
    centre = frame.body.points.mean(axis=0)  # Single precision would spoil a small body that is far away.
    for scale in (frame.scale for frame in frames if frame.scale is not None):
        colours = matplotlib.colormaps[scale.colour_map](np.linspace(0, 1, 256), bytes=True)
        scales[scale.quantity] = scale._asdict() | {
            "colours": arrays.add(colours, "u1"),
            "ticks": scale.ticks,
        }
    return {
        "title": frame.title,
        "caption": frame.caption,
        "style": frame.style,
        "centre": centre.tolist(),
        "eye": frame.pose.eye.tolist(),
        "up": frame.pose.up.tolist(),
        "sheets": {name: _sheet(sheet, centre, arrays) for name, sheet in frame.sheets.items()},
        "scales": scales,
        "legend": frame.legend,
        "names": frame.names,
        "marks": [
            mark._asdict() | {"points": arrays.add(mark.points - centre, "<f4")} for mark in frame.marks
        ],
    }


def _views(picture: Picture, arrays: _Arrays) -> dict[str, Any]:
    """Every scene of the solution at the picture's index."""
    frames, asked, views = picture.frames, picture.settings, {}
    for view in scenes_of(frames.solution):
        for part in parts_of(frames.solution) if view == "field" else ["total"]:
            settings = replace(asked, view=view, part=part, quantity=None, limits=None)
            if view == "directivity":
                variants = [replace(settings, quantity=asked.quantity if asked.view == view else None)]
            else:
                variants = [replace(settings, quantity=name) for name in quantities_of(frames.solution)]
            first = asked.quantity or variants[0].quantity
            variants = [
                replace(x, limits=asked.limits) if (x.view, x.quantity) == (asked.view, first) else x
                for x in variants
            ]
            name = view if part == "total" else "scattered field"
            views[name] = _described(
                [frames.frame(x) for x in (variants if view == "field" else variants[:1])], arrays
            )
    return views


def _data(picture: Picture) -> dict[str, Any]:
    arrays, settings, start = _Arrays(), picture.settings, picture.index
    steps = [] if len(picture.solutions) else [{"field": _described([picture.frame()], arrays)}]
    for index in range(len(picture.solutions)):
        picture.index = index
        steps.append(_views(picture, arrays))
    view = "scattered field" if (settings.view, settings.part) == ("field", "scattered") else settings.view
    return {
        "steps": steps,
        "start": {"step": start, "view": view, "quantity": settings.quantity},
        "quantities": QUANTITIES,
        "arrays": arrays.texts(),
    }


def page_of(picture: Picture) -> str:
    """Users' text is only ever JSON data, and the page's policy allows no other script and no request."""
    folder = resources.files(__package__)
    script = (folder / "page.js").read_text("utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    page = (folder / "page.html").read_text("utf-8").replace("@DIGEST@", digest).replace("@SCRIPT@", script)
    return page.replace("@DATA@", json.dumps(_data(picture)).replace("<", "\\u003c"))
