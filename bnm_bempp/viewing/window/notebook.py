"""A scene in a Jupyter cell: a still, which a live view covers while the kernel runs.

It is no Jupyter widget, because a widget without its kernel shows an error in place of its picture.
"""

from __future__ import annotations

import base64
import io
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape
from string import Template
from typing import TYPE_CHECKING, Any

import numpy as np
import pyvista as pv
from PIL import Image

from .renderer import window_kind

_NOT_CONNECTED = "A still. It is live while its kernel runs, is idle and can be reached."

# The frame stays unseen until its page says that it is connected, so a dead address never hides the still.
# The page keeps the still's size and is scaled to the cell, so that its text and menu fit any width.
_COVER = Template("""
const still = this, box = still.parentNode, frame = document.createElement('iframe');
box.querySelector('iframe')?.remove();
frame.title = still.alt;
frame.src = box.dataset.url;
frame.style.cssText = 'position:absolute;left:0;top:0;border:0;transform-origin:0 0;max-width:none;'
  + 'width:${width}px;height:${height}px';
const show = live => {
  frame.style.opacity = +live;
  frame.inert = !live;
  box.nextElementSibling.style.visibility = live ? 'hidden' : 'visible';
};
show(false);
window.addEventListener('message', ({source, data}) => {
  if (source === frame.contentWindow && data?.view === box.dataset.view) show(data.live);
});
new ResizeObserver(() => frame.style.transform = 'scale(' + box.clientWidth / $width + ')').observe(box);
box.append(frame);
""")

if TYPE_CHECKING:
    from .live_view import LiveView

CELL_PIXELS = (960, 640)  # With its cell, it fits a laptop's screen.
_NO_EXTRA = 'A still. For a live view, run %pip install "bnm-bempp[notebook]" and restart the kernel.'
_OTHER_THREAD = "A still. For a live view, plot on the kernel's main thread."
_LIVE_BACKENDS = (None, "trame", "server")


@contextmanager
def _with_variable(name: str, value: str) -> Iterator[None]:
    """Set an environment variable for the block. VTK and trame take some settings from nowhere else."""
    before = os.environ.get(name)
    os.environ[name] = value
    try:
        yield
    finally:
        del os.environ[name]
        if before is not None:
            os.environ[name] = before


def _cell_output(
    image: np.ndarray, title: str, live: LiveView | None = None, note: str = ""
) -> dict[str, str]:
    """The MIME bundle of a still (height, width, 3), with a live view or else a `note` under it."""
    file = io.BytesIO()
    height, width = image.shape[:2]
    Image.fromarray(image).save(file, "png")
    png = base64.b64encode(file.getvalue()).decode()
    bundle = {"image/png": png, "text/plain": f"<Picture: {title}> {note}".rstrip()}
    if live is None and not note:
        return bundle
    where = cover = ""
    if live is not None:
        where = f' data-url="{escape(live.url)}" data-view="{escape(live.name)}"'
        note = _NOT_CONNECTED
        cover = f' onload="{escape(_COVER.substitute(width=width, height=height))}"'
    bundle["text/html"] = (
        f'<div style="position:relative;overflow:hidden;max-width:{width}px"{where}>'
        f'<img src="data:image/png;base64,{png}" alt="{escape(title)}" '
        f'style="display:block;width:100%;margin:0"{cover}></div>'
        f"<div><small>{escape(note)}</small></div>"
    )
    return bundle


def _shell() -> Any:
    return sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None


def in_notebook() -> bool:
    """Whether this is a Jupyter kernel, and PyVista has not been told to open windows from it."""
    return hasattr(_shell(), "kernel") and pv.global_theme.notebook is not False


class NotebookPlotter(pv.Plotter):
    """Shows itself once in a cell, as a still under a live view."""

    _title = ""
    _add_controls: Callable[[], Any] | None = None
    _live: LiveView | None = None
    _shown_in: int | None = None  # The execution count of the cell that last showed it.
    _shown: dict[str, str] | None = None  # That output.
    _handle: Any = None  # By which it is replaced. None if PyVista made it.

    def __init__(self, **options: Any) -> None:
        # Without a display, VTK would first try X and leave its complaint in the cell.
        with _with_variable("VTK_DEFAULT_OPENGL_WINDOW", window_kind()):
            super().__init__(**options)

    def prepare(self, title: str, add_controls: Callable[[], Any] | None) -> None:
        """The controls wait until a browser connects, so that the still has no menu that does nothing."""
        self._title = title
        self._add_controls = add_controls

    def show(self, *arguments: Any, **options: Any) -> Any:
        """A back end that the user chose leaves the output to PyVista. Any other argument gives its still."""
        from IPython.display import display

        self._shown_in = _shell().execution_count
        self._handle = None
        chosen = self.theme.jupyter_backend not in _LIVE_BACKENDS
        if arguments or options or chosen or self.render_window is None:
            if not chosen:  # PyVista's default would start its own server, which has no secret.
                options["jupyter_backend"] = options.get("jupyter_backend") or "static"
            return super().show(*arguments, **options)
        self._shown = self._output()
        self._handle = display(self._shown, raw=True, display_id=True)
        return None

    def _ipython_display_(self) -> None:
        """As the value of the cell that has shown it, it only brings its still up to date."""
        from IPython.display import display

        if self._shown_in is None or self.render_window is None:  # As PyVista's own does.
            still = {} if self.last_image is None else _cell_output(self.last_image, self._title)
            display(still or {"text/plain": repr(self)}, raw=True)
        elif self._shown_in != _shell().execution_count:
            self.show()
        elif self._handle is not None and (output := self._output()) != self._shown:
            self._shown = output
            self._handle.update(output, raw=True)

    def _output(self) -> dict[str, str]:
        self.render()
        self.last_image = image = self.screenshot(return_img=True)
        assert image is not None
        if threading.current_thread() is not threading.main_thread():  # OpenGL keeps to one thread.
            return _cell_output(image, self._title, note=_OTHER_THREAD)
        if self._live is None:
            try:
                from .live_view import LiveView

                with _with_variable("TRAME_ARGS", ""):  # A --host or an --authKey there would outrank ours.
                    self._live = LiveView(self, self._opened)
            except ImportError:
                return _cell_output(image, self._title, note=_NO_EXTRA)
        return _cell_output(image, self._title, self._live)

    def _opened(self) -> None:
        add_controls = self._add_controls
        self._add_controls = None
        if add_controls is not None:
            add_controls()
        self.render()

    def close(self) -> None:
        if self._live is not None:
            self._live.close()
            self._live = None
        super().close()
