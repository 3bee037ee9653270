"""Pictures as files: a still, a loop of the wave, or an interactive page. None needs a display."""

import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._base.errors import BnmError
from ..mesh.mesh import Mesh
from ..solver.record import record_of
from ..storage.files import as_path, atomically, require_free
from .look import radiates, solutions_of
from .subject import Subject
from .window.renderer import Renderer

_STILL, _LOOP = (1200, 900), (800, 600)  # Pixels.
_STEPS = 24  # To a period.


def _flat_shots(subject: Subject, size: tuple[int, int], turns: Sequence[float]) -> Iterator[np.ndarray]:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure((8, 6), size[0] / 8, layout="compressed")
    canvas, turn_to = FigureCanvasAgg(figure), subject.draw_flat(subject.add_axes(figure))
    for turn in turns:
        turn_to(turn)
        canvas.draw()
        figure.set_layout_engine("none")
        yield np.array(canvas.buffer_rgba())[..., :3]


def _image(
    subject: Subject, size: tuple[int, int], turns: Sequence[float], started: Renderer | None
) -> bytes:
    """A PNG of one shot, or a GIF of several."""
    from PIL import Image

    if subject.is_flat:
        shots = list(_flat_shots(subject, size, turns))
    else:
        with started or Renderer() as renderer:
            shots = renderer.render(subject.frame(), size, turns)
    (first, *others), data = map(Image.fromarray, shots), io.BytesIO()
    if others:
        first.save(data, "GIF", save_all=True, append_images=others, duration=60, loop=0)
    else:
        first.save(data, "PNG", compress_level=3)
    return data.getvalue()


def _still(subject: Subject, started: Renderer | None = None) -> bytes:
    if len(subject.solutions) > 1 and not subject.asked & {"view", "frequency"}:
        mapped = radiates(subject.solutions[0]) and subject.look.points is None
        view = "map" if mapped else "field" if subject.solutions[0].frequency is None else "response"
        subject.look = replace(subject.look, view=view)
    return _image(subject, _STILL, [0.0], started)


def _loop(subject: Subject) -> bytes:
    look = subject.look = replace(subject.look, quantity=subject.look.quantity or "real")
    waves = len(subject.solutions) and subject.solutions[0].frequency is not None
    if not waves or look.view != "field" or look.quantity not in ("real", "phase"):
        raise BnmError("A .gif plays the real part or the phase of a sound field; save this picture as .png.")
    return _image(subject, _LOOP, (np.arange(_STEPS) / _STEPS).tolist(), None)


def _page(subject: Subject) -> bytes:
    from .html.page import page_of

    if subject.is_flat:
        raise BnmError("An .html page shows a 3D scene; save a 2D problem or a chart as .png.")
    return page_of(subject).encode()


_MAKERS: dict[str, Callable[[Subject], bytes]] = {".png": _still, ".gif": _loop, ".html": _page}


def _write(path: Path, data: bytes) -> None:
    with atomically(path) as unfinished:
        unfinished.write_bytes(data)


def save_plot(subject: Any, path: Any, *, overwrite: bool = False, **options: Any) -> None:
    """Draw a `Solution`, a sequence of them or a `Mesh` into a file, with the options of `plot`.

    A .png is a still; of a sweep, by default, its directivity map or its frequency response. A .gif plays one
    period of the wave. An .html file is an interactive page that needs no network and no renderer.
    """
    path = as_path(path)
    if path.suffix.lower() not in _MAKERS:
        raise BnmError(f"Cannot save a picture as {str(path)!r}; end its name in .png, .gif or .html.")
    require_free(path, overwrite)
    _write(path, _MAKERS[path.suffix.lower()](Subject(subject, options)))


def save_picture(solutions: Any, path: Any, started: Renderer | None = None) -> None:
    """The quick PNG of a run, in place of any file at `path`. Outside a 3D body it has no slice."""
    whole = record_of(solutions_of(solutions)[0]).representation
    subject = Subject(solutions, {"slice": whole.mesh.dim == 2 or bool(whole.sign < 0)})
    _write(as_path(path), _still(subject, started))


def save_mesh_picture(mesh: Mesh, path: Any) -> None:
    """Draw `mesh` with its patches and faults, in place of any file at `path`."""
    save_plot(mesh, path, overwrite=True)
