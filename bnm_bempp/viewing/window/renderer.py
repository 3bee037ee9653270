"""Use OpenGL in a child process first: where it is missing, VTK ends the process that asked for it."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ..._base.errors import BnmError
from ..._base.processes import Child, isolated
from ..frames.frame import Frame

_NO_RENDERER = (
    "There is no OpenGL renderer to draw with. On Debian or Ubuntu run "
    "`sudo apt-get install libegl1 libegl-mesa0 libgl1-mesa-dri`, and on Windows install the graphics "
    "driver; an .html picture needs none."
)


class Renderer:
    """Renders once. It takes a second to load its libraries, so start it before the frames are made."""

    def __init__(self) -> None:
        self._child = Child("viewing.window.scene:shots")

    def __enter__(self) -> "Renderer":
        return self

    def __exit__(self, *error: object) -> None:
        self._child.close()

    def render(self, frame: Frame, size: tuple[int, int], turns: Sequence[float]) -> list[np.ndarray]:
        """An image (height, width, 3) at each of these fractions of a period."""
        return self._call([frame], size, turns)

    def stills(self, frames: Sequence[Frame], size: tuple[int, int]) -> list[np.ndarray]:
        """An image (height, width, 3) of each frame."""
        return self._call(list(frames), size, [0.0])

    def _call(self, frames: list[Frame], size: tuple[int, int], turns: Sequence[float]) -> list[np.ndarray]:
        try:
            return self._child.call(
                frames, size, turns, job="Drawing", cure="An .html picture needs no renderer"
            )
        except BnmError:
            window_kind()  # Its refusal is the better one, if there is no renderer at all.
            raise


@cache
def window_kind() -> str:
    """The class of VTK's windows on this machine. Raises `BnmError` if they cannot draw."""
    try:
        return isolated("viewing.window.renderer:_try_window", job="Opening a window", cure="Install OpenGL")
    except BnmError:
        raise BnmError(_NO_RENDERER) from None


def has_display() -> bool:
    return not any(kind in window_kind() for kind in ("EGL", "OSOpenGL"))


def _try_window() -> str:
    import vtkmodules.vtkRenderingOpenGL2  # noqa: F401  It registers the windows.
    from vtkmodules.vtkRenderingCore import vtkRenderWindow

    window = vtkRenderWindow()
    window.SetOffScreenRendering(True)
    window.Render()
    if not window.SupportsOpenGL():
        raise BnmError(_NO_RENDERER)
    return window.GetClassName()
