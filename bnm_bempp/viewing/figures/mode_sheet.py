"""The shapes of the lowest modes, side by side on one sheet."""

import math
from dataclasses import replace
from typing import Any

from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ..frames.frame import Frame, Scale, readable
from ..frames.slicing import DRAG_SAMPLES
from ..picture import Picture
from ..window.renderer import Renderer
from .field_2d import draw_2d

_MOST_MODES = 12
_COLUMNS = 4
_TILE_PIXELS = (480, 400)
_DPI = 110
_FULL_RANGES = {
    "real": (-1.0, 1.0),
    "magnitude": (0.0, 1.0),
    "phase": (-180.0, 180.0),
}  # A mode peaks at 1 Pa.


def _tiles(picture: Picture) -> tuple[list[Frame], list[str], Scale]:
    """The bare frames, their headings, and the one colour bar that they share."""
    frames = []
    headings = []
    settings = picture.settings
    picture.settings = replace(
        settings, title=None, limits=settings.limits or _FULL_RANGES.get(settings.quantity or "")
    )
    for index in range(min(len(picture.solutions), _MOST_MODES)):
        picture.index = index
        frames.append(frame := picture.frame(DRAG_SAMPLES))
        headings.append(f"{frame.title}\n{frame.caption.partition(';')[0]}")
    assert frames[0].scale is not None
    scale = frames[0].scale._replace(label=frames[0].scale.label.partition(";")[0], below="", above="")
    unlabelled = scale._replace(label="")
    return (
        [replace(own, title="", caption="", legend=[], scale=unlabelled) for own in frames],
        headings,
        scale,
    )


def mode_sheet(picture: Picture) -> Any:
    """A figure with a tile for each of the picture's first modes."""
    title = picture.settings.title
    frames, headings, scale = _tiles(picture)
    rows = math.ceil(len(frames) / _COLUMNS)
    columns = math.ceil(len(frames) / rows)
    inches = [pixels / _DPI for pixels in _TILE_PIXELS]
    figure = Figure((columns * inches[0], rows * inches[1] + 1.2), _DPI, layout="compressed")
    tiles = [figure.add_subplot(rows, columns, number + 1) for number in range(len(frames))]
    if picture.dim == 3:
        with Renderer() as renderer:
            for axes, image in zip(tiles, renderer.stills(frames, _TILE_PIXELS), strict=True):
                axes.imshow(image)
    else:
        for axes, frame in zip(tiles, frames, strict=True):
            draw_2d(axes, frame)
    for axes, heading in zip(tiles, headings, strict=True):
        axes.set_axis_off()
        axes.set_title(heading, fontsize=11)
    colours = ScalarMappable(Normalize(*scale.limits), scale.colour_map)
    figure.colorbar(
        colours, ax=tiles, label=scale.label, location="bottom", shrink=1 / columns, aspect=25, fraction=0.05
    )
    count = len(picture.solutions)
    words = [] if title is None else [readable(title)]
    if len(frames) < count:
        words.append(f"The lowest {len(frames)} of {count} modes")
    if words:
        figure.suptitle("\n".join(words), parse_math=False)
    return figure
