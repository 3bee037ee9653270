"""The plotter that `plot` makes in a notebook."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pyvista as pv

from ..window.renderer import window_kind
from .environment import with_variable
from .output import cell_output

if TYPE_CHECKING:
    from .live_view import LiveView

CELL_PIXELS = (960, 640)  # With its cell, it fits a laptop's screen.
_NO_EXTRA = 'A still. For a live view, run %pip install "bnm-bempp[notebook]" and restart the kernel.'
_OTHER_THREAD = "A still. For a live view, plot on the kernel's main thread."
_LIVE_BACKENDS = (None, "trame", "server")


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
        with with_variable("VTK_DEFAULT_OPENGL_WINDOW", window_kind()):
            super().__init__(**options)

    def _prepare(self, title: str, add_controls: Callable[[], Any] | None) -> None:
        """The controls wait until a browser connects, so that the still has no menu that does nothing."""
        self._title, self._add_controls = title, add_controls

    def show(self, *arguments: Any, **options: Any) -> Any:
        """A back end that the user chose leaves the output to PyVista. Any other argument gives its still."""
        from IPython.display import display

        self._shown_in, self._handle = _shell().execution_count, None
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
            still = {} if self.last_image is None else cell_output(self.last_image, self._title)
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
            return cell_output(image, self._title, note=_OTHER_THREAD)
        if self._live is None:
            try:
                from .live_view import LiveView

                self._live = LiveView(self, self._opened)
            except ImportError:
                return cell_output(image, self._title, note=_NO_EXTRA)
        return cell_output(image, self._title, self._live.address)

    def _opened(self) -> None:
        add_controls, self._add_controls = self._add_controls, None
        if add_controls is not None:
            add_controls()
        self.render()

    def close(self) -> None:
        if self._live is not None:
            self._live.close()
            self._live = None
        super().close()
