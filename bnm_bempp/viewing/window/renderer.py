"""Meet OpenGL in a child process first: where there is none, VTK ends the process that asked for it."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.errors import BnmError
from ..frames.frame import Frame

_NO_RENDERER = (
    "There is no OpenGL renderer to draw with. On Debian or Ubuntu run "
    "`sudo apt-get install libegl1 libegl-mesa0 libgl1-mesa-dri`; an .html picture needs none."
)


class _Child:
    """A process that starts at once, runs one function of this module, and ends with the `with` block."""

    def __init__(self, function: str) -> None:
        paths = [os.path.abspath(path) for path in sys.path] + [str(Path(__file__).parents[3])]
        start = (
            f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as own; own._serve(own.{function})"
        )
        self._process = subprocess.Popen(
            [sys.executable, "-c", start, *paths],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )

    def __enter__(self) -> Any:
        return self

    def __exit__(self, *error: Any) -> None:
        self._process.kill()
        self._process.__exit__(*error)

    def _ask(self, *request: Any) -> Any:
        """Raises `ChildProcessError` with the child's last words."""
        answer, said = self._process.communicate(pickle.dumps(request) if request else None)
        if status := self._process.returncode:
            raise ChildProcessError(
                (said.decode(errors="replace").strip() or f"status {status}").splitlines()[-1]
            )
        return pickle.loads(answer)


class Renderer(_Child):
    """Renders one frame. It takes a second to load its libraries, so start it before the frame is made."""

    def __init__(self) -> None:
        super().__init__("_draw")

    def render(self, frame: Frame, size: tuple[int, int], turns: Sequence[float]) -> list[np.ndarray]:
        """An image (height, width, 3) at each of these fractions of a period."""
        try:
            return self._ask(frame, size, turns)
        except ChildProcessError as error:
            window_kind()
            raise BnmError(
                f"Drawing failed ({str(error)[:200]}); an .html picture needs no renderer."
            ) from None


@cache
def window_kind() -> str:
    """The class of VTK's windows on this machine. It is a refusal if they cannot draw."""
    try:
        with _Child("_try_window") as child:
            return child._ask()
    except ChildProcessError:
        raise BnmError(_NO_RENDERER) from None


def has_display() -> bool:
    return not any(kind in window_kind() for kind in ("EGL", "OSOpenGL"))


def _draw() -> list[np.ndarray]:
    from .off_screen import shots

    return list(shots(*pickle.load(sys.stdin.buffer)))


def _try_window() -> str:
    import vtkmodules.vtkRenderingOpenGL2  # noqa: F401  It registers the windows.
    from vtkmodules.vtkRenderingCore import vtkRenderWindow

    window = vtkRenderWindow()
    window.SetOffScreenRendering(True)
    window.Render()
    if not window.SupportsOpenGL():
        sys.exit(1)
    return window.GetClassName()


def _serve(function: Callable[[], Any]) -> None:
    """The child's side. Whatever the libraries print goes to standard error."""
    with os.fdopen(os.dup(1), "wb") as answer:
        os.dup2(2, 1)
        pickle.dump(function(), answer)
    os._exit(0)
