"""Meet OpenGL in a child process first: where there is none, VTK ends the process that asked for it."""

import os
import pickle
import subprocess
import sys
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.errors import BnmError
from .frame import Frame

_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_NO_RENDERER = (
    "There is no OpenGL renderer to draw with. On Debian or Ubuntu run "
    "`sudo apt-get install libegl1 libegl-mesa0 libgl1-mesa-dri`; an .html picture needs none."
)


def _in_child(request: Any) -> Any:
    paths = [os.path.abspath(path) for path in sys.path] + [str(Path(__file__).parents[3])]
    child = subprocess.run(
        [sys.executable, "-c", _START, *paths],
        input=pickle.dumps(request),
        capture_output=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )
    if child.returncode == 0:
        return pickle.loads(child.stdout)
    if request is None:
        raise BnmError(_NO_RENDERER)
    window_kind()
    said = child.stderr.decode(errors="replace").strip().splitlines() or [f"status {child.returncode}"]
    raise BnmError(f"Drawing failed ({said[-1][:200]}); an .html picture needs no renderer.")


@cache
def window_kind() -> str:
    """The class of VTK's windows on this machine, if they can draw."""
    return _in_child(None)


def has_display() -> bool:
    return not any(kind in window_kind() for kind in ("EGL", "OSOpenGL"))


def render(frame: Frame, size: tuple[int, int], turns: Sequence[float]) -> list[np.ndarray]:
    """An image (height, width, 3) of `frame` at each of these fractions of a period."""
    return _in_child((frame, size, turns))


def _try_window() -> str:
    import vtkmodules.vtkRenderingOpenGL2  # noqa: F401  It registers the windows.
    from vtkmodules.vtkRenderingCore import vtkRenderWindow

    window = vtkRenderWindow()
    window.SetOffScreenRendering(True)
    window.Render()
    if not window.SupportsOpenGL():
        sys.exit(1)
    return window.GetClassName()


def serve() -> None:
    """The child's side. Whatever the libraries print goes to standard error."""
    with os.fdopen(os.dup(1), "wb") as answer:
        os.dup2(2, 1)
        request = pickle.load(sys.stdin.buffer)
        if request is None:
            pickle.dump(_try_window(), answer)
        else:
            from .stills import shots

            pickle.dump(list(shots(*request)), answer)
    os._exit(0)
