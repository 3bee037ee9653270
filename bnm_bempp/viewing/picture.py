"""A mesh, a solution, a sweep or a loudspeaker, with the settings of its picture."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..mesh.mesh import Mesh
from ..solver.solution import Solution
from ..studies.modes import Mode
from .frames.frame import Frame
from .frames.of_mesh import mesh_frame
from .frames.of_solution import FrameMaker
from .frames.view_plane import aim_of
from .options import CHARTS, PlotSettings, checked_settings, scenes_of
from .subject import COARSE, subject_of


class Picture:
    """`solutions` is empty for a mesh. `settings` and `index` may be changed."""

    def __init__(self, given: Any, options: Mapping[str, Any]) -> None:
        self.solutions: Sequence[Solution] = ()
        self.settings = PlotSettings()
        self.index = 0
        self.has_modes = False
        self.asked = {name for name, value in options.items() if value is not None}
        self._frames: tuple[int, FrameMaker] | None = None
        self._doubts: dict[int, str] = {}
        if isinstance(given, Mesh):
            self._mesh_frame = mesh_frame(given, **options)
            self.dim = given.dim
        else:
            self.subject = subject = subject_of(given, options.get("drive"))
            self.solutions = subject.solutions
            self.dim = subject.first.mesh.dim
            self.has_modes = isinstance(subject.first, Mode)
            self.settings = checked_settings(subject.first, options)
            self.scenes = scenes_of(subject.first, self.settings.view)
            self.index = subject.nearest_index(self.settings.frequency)
            if subject.speaker is not None:  # Its own aim is the default, in scenes too.
                aim = aim_of(subject.aim, self.settings)
                self.settings = replace(self.settings, axis=aim.axis, up=aim.up, origin=aim.origin)

    @property
    def step_name(self) -> str:
        """What a slider steps through."""
        return "Mode" if self.has_modes else "Frequency"

    @property
    def uses_matplotlib(self) -> bool:
        """Charts and 2D problems are drawn by Matplotlib, and 3D scenes by PyVista."""
        return self.dim == 2 or self.settings.view in CHARTS

    @property
    def frames(self) -> FrameMaker:
        """The frame maker of the solution at `index`."""
        if self._frames is None or self._frames[0] != self.index:
            number = self.index + 1 if len(self.solutions) > 1 else None
            self._frames = self.index, FrameMaker(self.solutions[self.index], number)
        return self._frames[1]

    def frame(self, count: int | None = None) -> Frame:
        if not len(self.solutions):
            return self._mesh_frame
        frame = self.frames.frame(self.settings, count)
        return replace(frame, caption=frame.caption + self.doubts())

    def doubts(self) -> str:
        """For a caption: that the mesh is too coarse, or that the frequency which was asked for failed."""
        if self.index not in self._doubts:
            subject = self.subject
            asked = self.settings.frequency
            doubts = "" if subject.resolved(self.index) else f"; {COARSE}"
            if self.index == subject.nearest_index(asked):
                doubts += subject.missed(asked).replace("\n", "; ")
            self._doubts[self.index] = doubts
        return self._doubts[self.index]

    def add_axes(self, figure: Any) -> Any:
        return figure.add_subplot(projection="polar" if self.settings.view == "polar" else None)

    def draw_on_axes(self, axes: Any) -> Callable[[float], None]:
        """Draw with Matplotlib. Returns a function that moves a field on to a fraction of its period."""
        from .figures.charts import draw_chart
        from .figures.field_2d import draw_2d

        if self.settings.view not in CHARTS:
            return draw_2d(axes, self.frame())
        draw_chart(axes, self.subject, self.settings)
        return lambda period_fraction: None
