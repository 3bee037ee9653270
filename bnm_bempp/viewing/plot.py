"""`plot`: a window, or a part of the user's own plotter or figure."""

from __future__ import annotations

import sys
import threading
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, overload

from .._base.errors import BnmError, warn
from ..studies.hrtf import Hrtf
from .options import PlotOptions
from .picture import Picture
from .window.renderer import has_display, window_kind

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pyvista import Plotter
    from typing_extensions import Unpack

    from ..mesh.mesh import Mesh
    from ..solver.solution import Solution
    from ..studies.loudspeaker.speaker import Loudspeaker

    Drawable = Solution | Sequence[Solution | None] | Loudspeaker | Hrtf | Mesh

_WINDOW_PIXELS = (1200, 800)


class PlotKeywords(PlotOptions, total=False):
    """Every keyword of `plot`, for callers that pass them on."""

    show: bool | None
    controls: bool | None


def _should_show(show: bool | None, possible: bool) -> bool:
    """With `show=None`, a missing display is worth only a warning."""
    if show is not False and not possible:
        message = (
            "There is no display to open a window on; write a .png, .gif or .html file with save_plot, "
            "or with `bnm view --out`."
        )
        if show:
            raise BnmError(message)
        warn(message)
    return show is not False and possible


def _plot_on_axes(picture: Picture, axes: Any, show: bool | None) -> Any:
    from matplotlib import pyplot

    if axes is None:
        axes = picture.add_axes(pyplot.figure(figsize=(8, 6), layout="compressed"))
    elif not isinstance(axes, pyplot.Axes):
        raise BnmError(f"This picture is drawn by Matplotlib; give Axes, not a {type(axes).__name__}.")
    picture.draw_on_axes(axes)
    return _shown(axes, show)


def _plot_hrtf(found: Hrtf, axes: Any, show: bool | None, options: Mapping[str, Any]) -> Any:
    from matplotlib import pyplot

    from .figures.hrtf import FIGURE_INCHES, draw_hrtf

    if axes is not None:
        raise BnmError("The chart of HRTFs fills a figure of its own; give no axes.")
    return _shown(draw_hrtf(pyplot.figure(figsize=FIGURE_INCHES, layout="constrained"), found, options), show)


def _shown(axes: Any, show: bool | None) -> Any:
    from matplotlib import pyplot

    if _should_show(show, "ipykernel" in sys.modules or axes.figure.canvas.required_interactive_framework):
        pyplot.show()
    return axes


def _plot_scene(picture: Picture, plotter: Any, show: bool | None, controls: bool | None) -> Any:
    if plotter is None and sys.platform == "darwin" and threading.current_thread() != threading.main_thread():
        raise BnmError(  # Cocoa would end the process.
            "macOS opens windows on the main thread only; plot there, or write a file with save_plot."
        )
    window_kind()  # Raises if there is no renderer.
    import pyvista as pv

    from .window.notebook import CELL_PIXELS, NotebookPlotter, in_notebook
    from .window.scene import Scene, new_plotter
    from .window.viewer import Viewer

    own = plotter is None
    if own and in_notebook():
        plotter = new_plotter(CELL_PIXELS, kind=NotebookPlotter)
    elif own:
        plotter = new_plotter(_WINDOW_PIXELS, off_screen=None if has_display() else True)
    elif not isinstance(plotter, pv.BasePlotter):
        raise BnmError(f"This picture is a 3D scene; give a PyVista Plotter, not a {type(plotter).__name__}.")
    show = _should_show(show, getattr(plotter, "notebook", False) or pv.OFF_SCREEN or has_display())
    scene = Scene(plotter)
    if own and not plotter.off_screen if controls is None else controls:
        Viewer(scene, picture)
    else:
        scene.draw(picture.frame())
    if own and isinstance(plotter, NotebookPlotter):
        plotter.prepare(scene.frame.title, partial(Viewer, scene, picture) if controls is None else None)
    if not plotter.renderer.camera_set:
        scene.aim()
    if show:
        plotter.show()
    return plotter


@overload
def plot(
    subject: Drawable,
    plotter: Axes,
    *,
    show: bool | None = None,
    controls: bool | None = None,
    **options: Unpack[PlotOptions],
) -> Axes: ...
@overload
def plot(
    subject: Drawable,
    plotter: Plotter,
    *,
    show: bool | None = None,
    controls: bool | None = None,
    **options: Unpack[PlotOptions],
) -> Plotter: ...
@overload
def plot(
    subject: Drawable,
    plotter: None = None,
    *,
    show: bool | None = None,
    controls: bool | None = None,
    **options: Unpack[PlotOptions],
) -> Plotter | Axes: ...
def plot(
    subject: Drawable,
    plotter: Plotter | Axes | None = None,
    *,
    show: bool | None = None,
    controls: bool | None = None,
    **options: Unpack[PlotOptions],
) -> Plotter | Axes:
    """Draw a result or a mesh, in a window or in your own plotter or axes.

    Args:
        subject: A `Solution`, a sequence of them, `Modes` or a `Loudspeaker`; an `Hrtf`, which takes only
            `title`, `limits` and `distance`; or a `Mesh`, which takes only `title`.
        plotter: A PyVista plotter to add to, or Matplotlib axes for a chart or a 2D problem.
        show: Whether to open the window. By default it opens unless `plotter` is given.
        controls: Whether to add the menu, the slice widget and the probe. By default a new window has them,
            and so has the live view in a notebook.

    Keyword Args:
        view (str): "field" (the default), "directivity", "intensity", "contributions", "neurons" or
            "residual"; or a chart: "polar", "map", "beamwidth", "index", "spinorama", "response",
            "impedance", "excursion" or "convergence".
        quantity (str): What is drawn of the complex values: "magnitude", "db", "real" or "phase".
        part (str): The "total" field (the default), or the "scattered" one.
        slice (bool): False leaves out the plane through the field.
        cutaway (bool): Whether the body is opened toward the viewer. By default it is if the field is
            inside: in a room, a horn or another fluid.
        arrows (str): A vector to draw on the slice: "intensity", "particle_velocity" or "gradient".
        streamlines (str): The same, as lines along it.
        normal (ArrayLike | str): The normal of the slice or of a polar plot: (3,), or "x", "y" or "z".
        origin (ArrayLike): (3,) A point of the slice, or the centre of a polar plot, in metres.
        limits (Sequence[float]): The low and the high end of the colour bar, in the quantity's unit.
        frequency (float): Of a sweep, show the solution nearest to this frequency, in Hz.
        points (ArrayLike): (N, d) Microphones, in metres. A response is taken there, and a field marks them.
        title (str): Text above the picture.
        axis (ArrayLike | str): The direction of 0 degrees: (d,), or a letter such as "x" or "-z". By default
            a loudspeaker's own, or else that of the incident sound or of the moving faces.
        up (ArrayLike | str): The direction of +90 degrees in the vertical plane.
        plane (str): "horizontal" or "vertical", in place of `normal`.
        distance (float): Of the microphones from `origin`, in metres. By default the far field is drawn,
            and a spinorama at 2 m.
        relative (bool): Whether a polar plot, a map or a balloon is divided by its value on the axis. By
            default only a map is relative: a loudspeaker's to the axis, and a sweep's to its loudest angle.
        drive (Mapping): The gain of each driver of a loudspeaker.

    Returns:
        The PyVista plotter of a 3D scene, or the Matplotlib axes of a chart or a 2D problem.
    """
    if isinstance(subject, Hrtf):
        return _plot_hrtf(subject, plotter, show, options)
    picture = Picture(subject, options)
    if show is None and plotter is not None:
        show = False
    return (
        _plot_on_axes(picture, plotter, show)
        if picture.uses_matplotlib
        else _plot_scene(picture, plotter, show, controls)
    )
