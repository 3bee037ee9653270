"""Pictures as files: a PNG, a GIF of the wave, or an interactive page. None needs a display."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.errors import BnmError
from .._base.files import as_path, require_free, write_bytes
from ..mesh.mesh import Mesh
from ..solver.record import record_of
from ..studies.hrtf import Hrtf
from .options import CHARTS, has_far_field, solutions_of
from .picture import Picture
from .window.renderer import Renderer

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from .options import PlotOptions
    from .plot import Drawable

PNG_PIXELS = (1200, 900)
_OF_ONE_FREQUENCY = {"view", "frequency", "arrows", "streamlines"}  # With none of these, a band is a chart.
_HRTF_DPI = 110
_GIF_PIXELS = (800, 600)
_GIF_FRAMES = 24
_GIF_FRAME_MS = 60  # One period plays smoothly, in about a second and a half.


def _matplotlib_images(
    picture: Picture, size: tuple[int, int], turns: Sequence[float]
) -> Iterator[np.ndarray]:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    square = picture.settings.view not in CHARTS or picture.settings.view == "polar"
    figure = Figure((8, 6), size[0] / 8, layout="compressed" if square else "constrained")
    canvas = FigureCanvasAgg(figure)
    set_time = picture.draw_on_axes(picture.add_axes(figure))
    for turn in turns:
        set_time(turn)
        canvas.draw()
        figure.set_layout_engine("none")
        yield np.array(canvas.buffer_rgba())[..., :3]


def _image(
    picture: Picture, size: tuple[int, int], turns: Sequence[float], running_renderer: Renderer | None
) -> bytes:
    if picture.uses_matplotlib:
        return encoded(list(_matplotlib_images(picture, size, turns)))
    with running_renderer or Renderer() as renderer:
        return encoded(renderer.render(picture.frame(), size, turns))


def encoded(shots: Sequence[np.ndarray]) -> bytes:
    """Images (height, width, 3) as a PNG of one, or a GIF of several."""
    from PIL import Image

    first, *others = map(Image.fromarray, shots)
    data = io.BytesIO()
    if others:
        first.save(data, "GIF", save_all=True, append_images=others, duration=_GIF_FRAME_MS, loop=0)
    else:
        first.save(data, "PNG", compress_level=3)
    return data.getvalue()


def png_of(picture: Picture, running_renderer: Renderer | None = None) -> bytes:
    """A still of the picture's view."""
    return _image(picture, PNG_PIXELS, [0.0], running_renderer)


def _figure_png(figure: Any) -> bytes:
    data = io.BytesIO()
    figure.savefig(data, format="png")
    return data.getvalue()


def _png(picture: Picture, running_renderer: Renderer | None = None) -> bytes:
    if len(picture.solutions) and picture.subject.is_band and not picture.asked & _OF_ONE_FREQUENCY:
        if picture.has_modes:
            from .figures.mode_sheet import mode_sheet

            return _figure_png(mode_sheet(picture))
        first = picture.subject.first
        mapped = has_far_field(first) and picture.settings.points is None
        view = "map" if mapped else "field" if first.frequency is None else "response"
        picture.settings = replace(picture.settings, view=view)
    return png_of(picture, running_renderer)


def _gif(picture: Picture) -> bytes:
    settings = picture.settings = replace(picture.settings, quantity=picture.settings.quantity or "real")
    waves = len(picture.solutions) and picture.solutions[0].frequency is not None
    if not waves or settings.view != "field" or settings.quantity not in ("real", "phase"):
        raise BnmError("A .gif plays the real part or the phase of a sound field; save this picture as .png.")
    return _image(picture, _GIF_PIXELS, (np.arange(_GIF_FRAMES) / _GIF_FRAMES).tolist(), None)


def _html(picture: Picture) -> bytes:
    from .html.page import page_of

    if picture.settings.view in CHARTS:
        raise BnmError(
            f"An .html page shows scenes, and {picture.settings.view!r} is a chart; save it as .png."
        )
    return page_of(picture).encode()


def _hrtf_png(found: Hrtf, options: Mapping[str, Any]) -> bytes:
    from matplotlib.figure import Figure

    from .figures.hrtf import FIGURE_INCHES, draw_hrtf

    figure = Figure(FIGURE_INCHES, _HRTF_DPI, layout="constrained")
    draw_hrtf(figure, found, options)
    return _figure_png(figure)


_MAKERS: dict[str, Callable[[Picture], bytes]] = {".png": _png, ".gif": _gif, ".html": _html}


def save_plot(
    subject: Drawable,
    path: str | PathLike[str],
    *,
    overwrite: bool = False,
    **options: Unpack[PlotOptions],
) -> None:
    """Draw a result or a mesh into a file, with the options of `plot`.

    Args:
        subject: A `Solution`, a sequence of them, `Modes`, a `Loudspeaker`, an `Hrtf` or a `Mesh`.
        path: The file, whose suffix chooses the format. A .png is a still image; of a sweep, by default,
            its directivity map or its frequency response, and of modes a sheet of the first twelve. A .gif
            plays one period of the wave. An .html file is an interactive page that needs no network and no
            renderer.
        overwrite: Whether a file at `path` may be replaced.
        **options: As in `plot`.
    """
    path = as_path(path)
    if path.suffix.lower() not in _MAKERS:
        raise BnmError(f"Cannot save a picture as {str(path)!r}; end its name in .png, .gif or .html.")
    require_free(path, overwrite)
    if not isinstance(subject, Hrtf):
        write_bytes(path, _MAKERS[path.suffix.lower()](Picture(subject, options)))
    elif path.suffix.lower() == ".png":
        write_bytes(path, _hrtf_png(subject, options))
    else:
        raise BnmError(f"HRTFs are drawn as a chart, and not as {str(path)!r}; end its name in .png.")


def save_picture(solutions: Any, path: Any, running_renderer: Renderer | None = None) -> None:
    """The quick PNG of a run, in place of any file at `path`. Outside a 3D body it has no slice."""
    representation = record_of(solutions_of(solutions)[0]).representation
    picture = Picture(solutions, {"slice": representation.mesh.dim == 2 or bool(representation.sign < 0)})
    write_bytes(as_path(path), _png(picture, running_renderer))


def save_mesh_picture(mesh: Mesh, path: Any) -> None:
    """Draw `mesh` with its patches and faults, in place of any file at `path`."""
    save_plot(mesh, path, overwrite=True)
