"""`plot`: a window, or a part of the user's own plotter or figure."""

import sys
from typing import Any

from .._base.errors import BnmError, warn
from .subject import Subject
from .window.renderer import has_display, window_kind

_WINDOW = (1200, 800)  # Pixels.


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


def _plot_flat(subject: Subject, axes: Any, show: bool | None) -> Any:
    from matplotlib import pyplot

    if axes is None:
        axes = subject.add_axes(pyplot.figure(figsize=(8, 6), layout="compressed"))
    elif not isinstance(axes, pyplot.Axes):
        raise BnmError(f"This picture is drawn by Matplotlib; give Axes, not a {type(axes).__name__}.")
    subject.draw_flat(axes)
    if _should_show(show, "ipykernel" in sys.modules or axes.figure.canvas.required_interactive_framework):
        pyplot.show()
    return axes


def _plot_scene(subject: Subject, plotter: Any, show: bool | None, controls: bool | None) -> Any:
    window_kind()  # Refuses if there is no renderer.
    import pyvista as pv

    from .window.scene import Scene, new_plotter
    from .window.viewer import Viewer

    own = plotter is None
    if own:
        plotter = new_plotter(_WINDOW, off_screen=None if has_display() else True)
    elif not isinstance(plotter, pv.BasePlotter):
        raise BnmError(f"This picture is a 3D scene; give a PyVista Plotter, not a {type(plotter).__name__}.")
    show = _should_show(show, getattr(plotter, "notebook", False) or pv.OFF_SCREEN or has_display())
    scene = Scene(plotter)
    if own and not plotter.off_screen if controls is None else controls:
        Viewer(scene, subject)
    else:
        scene.draw(subject.frame())
    if not plotter.renderer.camera_set:
        scene.aim()
    if show:
        plotter.show()
    return plotter


def plot(
    subject: Any,
    plotter: Any = None,
    *,
    show: bool | None = None,
    controls: bool | None = None,
    **options: Any,
) -> Any:
    """Draw a `Solution`, a sequence of them or a `Mesh`, and return the PyVista plotter or Matplotlib axes.

    Without a `plotter` it opens a window, unless `show` is False. With one it only adds to it; give axes for
    a chart or a 2D problem. `controls` adds the menu, the handles and the probe, which a new window has.

    - view: "field", "directivity", "neurons", "residual"; or a chart: "polar", "response", "map",
      "convergence".
    - quantity: "magnitude", "db", "real" or "phase". part: "total" or "scattered".
    - slice: False leaves the slice out. normal, origin: the plane of the slice or of a polar plot.
    - limits: the ends of the colour bar. title: text above the picture.
    - frequency: of a sweep, show the nearest. points: (N, d), where a response is taken.
    """
    chosen = Subject(subject, options)
    if show is None and plotter is not None:
        show = False
    return (
        _plot_flat(chosen, plotter, show) if chosen.is_flat else _plot_scene(chosen, plotter, show, controls)
    )
