"""The flat parts of a scene: its text, its symbols, its legend and its colour bar."""

import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pyvista as pv
from PIL import ImageFont
from vtkmodules.vtkRenderingAnnotation import vtkScalarBarActor
from vtkmodules.vtkRenderingCore import vtkCoordinate, vtkTextActor

from ..frames.frame import INK, Frame, Scale

_FONT = str(Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf"))
_FONT_FROM_FILE = 4  # VTK_FONT_FILE. VTK's own fonts lack µ, × and most alphabets.
_LINE = 22  # Pixels from one line of text to the next.
_MARGIN = 12  # In pixels.
_COLOURS = 256  # Of an even scale.
_COMPRESSED_COLOURS = 4096  # A compressed one changes fast near zero.
_BAR_LEFT = 0.28
_BAR_RIGHT = 0.72
_BAR_FOOT = 0.045
_BAR_HEIGHT = 0.028  # Shares of the viewport.


def _set_font(style: Any, size: int, colour: str = INK) -> None:
    style.SetFontFamily(_FONT_FROM_FILE)
    style.SetFontFile(_FONT)
    style.SetFontSize(size)
    style.SetColor(pv.Color(colour).float_rgb)


def literal(text: str) -> str:
    """`text` in a form that VTK does not take for a formula or a table."""
    return text.replace("$", r"\$").replace("|", "∣")


def text_actor(
    text: str, corner: Sequence[float], offset: Sequence[float], size: int, colour: str = INK
) -> Any:
    """Text that keeps its `offset`, in pixels, from a `corner` of the viewport: (0, 1) is the upper left."""
    actor = vtkTextActor()
    anchor = vtkCoordinate()
    anchor.SetCoordinateSystemToNormalizedViewport()
    anchor.SetValue(corner[0], corner[1], 0)
    actor.GetPositionCoordinate().SetReferenceCoordinate(anchor)
    actor.SetPosition(*offset)
    actor.SetInput(literal(text))
    style = actor.GetTextProperty()
    _set_font(style, size, colour)
    style.SetJustification(round(2 * corner[0]))
    style.SetBackgroundColor(1, 1, 1)
    style.SetBackgroundOpacity(0.8)
    return actor


def symbol_actors(
    symbol: str, corner: Sequence[float], offset: Sequence[float], size: int, colour: str, rim: str
) -> list[Any]:
    """`symbol` centred there, with a `rim` of another colour."""
    shifts = [(-1, -1), (-1, 1), (1, -1), (1, 1), (0, 0)]
    actors = [
        text_actor(symbol, corner, (offset[0] + x, offset[1] + y), size, rim if x else colour)
        for x, y in shifts
    ]
    for actor in actors:
        style = actor.GetTextProperty()
        style.SetJustificationToCentered()
        style.SetVerticalJustificationToCentered()
        style.SetBackgroundOpacity(0)
    return actors


def pinned(actors: list[Any], point: np.ndarray) -> list[Any]:
    """These text actors, which now follow a `point` of the scene. No wall hides them."""
    for actor in actors:
        anchor = actor.GetPositionCoordinate().GetReferenceCoordinate()
        anchor.SetCoordinateSystemToWorld()
        anchor.SetValue(*point)
    return actors


@cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(_FONT, size)


def wrapped(text: str, size: int, width: float) -> list[str]:
    """The lines of `text` at this size that are at most `width` pixels wide. A frequency keeps its unit."""
    length = _font(size).getlength
    lines = [""]
    for word in re.split(" (?!Hz)", text):
        if length(joined := f"{lines[-1]} {word}".lstrip()) <= width:
            lines[-1] = joined
            continue
        lines.append("")
        for letter in word:
            if length(lines[-1] + letter) > width:
                lines.append("")
            lines[-1] += letter
    return [line for line in lines if line]


def heading_actors(frame: Frame, width: float) -> list[Any]:
    """The title and the caption, which end within `width` pixels, and the legend."""
    actors = []
    y = -6
    for text, size, spacing in ((frame.title, 21, 26), (frame.caption, 14, 20)):
        for line in wrapped(text, size, width - _MARGIN):
            y -= spacing
            actors.append(text_actor(line, (0, 1), (_MARGIN, y), size))
        y -= 4
    y -= 6
    for colour, meaning in frame.legend:
        y -= _LINE
        symbol = text_actor(frame.symbol_of(colour), (0, 1), (_MARGIN, y), 18, colour)
        actors += [symbol, text_actor(meaning, (0, 1), (_MARGIN + _LINE, y), 14)]
    return actors


def lookup_table(scale: Scale) -> pv.LookupTable:
    """VTK's tables are even, so that of a compressed scale holds the map's colours at uneven places."""
    numbers = np.linspace(*scale.limits, _COMPRESSED_COLOURS if scale.knee else _COLOURS)
    colours = matplotlib.colormaps[scale.colour_map](scale.shares(numbers), bytes=True)
    table = pv.LookupTable(values=colours, scalar_range=scale.limits)
    table.below_range_color = scale.below or None
    table.above_range_color = scale.above or None
    return table


def bar_actors(scale: Scale) -> list[Any]:
    """The bar with its labels, and an arrowhead in the colour of each end that is clipped."""
    bar = vtkScalarBarActor()
    bar.SetLookupTable(lookup_table(scale._replace(knee=0.0)))
    bar.SetOrientationToHorizontal()
    bar.DrawTickLabelsOff()  # VTK misplaces its own beside a translucent body.
    bar.SetBarRatio(1)
    bar.SetPosition(_BAR_LEFT, _BAR_FOOT)
    bar.SetPosition2(_BAR_RIGHT - _BAR_LEFT, _BAR_HEIGHT)
    bar.SetMaximumNumberOfColors(_COLOURS)
    places = np.linspace(_BAR_LEFT, _BAR_RIGHT, len(scale.ticks))
    actors = [
        text_actor(tick, (x, _BAR_FOOT), (0, -21), 15) for x, tick in zip(places, scale.ticks, strict=True)
    ]
    for colour, symbol, x, side in ((scale.below, "◀", _BAR_LEFT, -1), (scale.above, "▶", _BAR_RIGHT, 1)):
        if colour:
            end = x, _BAR_FOOT + _BAR_HEIGHT / 2
            word = text_actor("clipped", end, (56 * side, -8), 14)
            actors += [*symbol_actors(symbol, end, (14 * side, 0), 26, colour, INK), word]
    return [bar, *actors, text_actor(scale.label, (0.5, 0.08), (0, 0), 16)]
