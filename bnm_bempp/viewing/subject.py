"""A mesh, a solution or a sweep, with the look that was asked for."""

from collections.abc import Callable, Sequence
from typing import Any

from ..mesh.mesh import Mesh
from ..solver.solution import Solution
from .frames.frame import Frame
from .frames.of_mesh import mesh_frame
from .frames.of_solution import Frames
from .look import CHARTS, Look, index_of, look_of, solutions_of


class Subject:
    """`solutions` is empty for a mesh. `look` and `index` may be changed."""

    def __init__(self, given: Any, options: dict[str, Any]) -> None:
        self.solutions: Sequence[Solution] = ()
        self.look, self.index = Look(), 0
        self.asked = {name for name, value in options.items() if value is not None}
        self._frames: tuple[int, Frames] | None = None
        if isinstance(given, Mesh):
            self._mesh_frame, self.dim = mesh_frame(given, **options), given.dim
        else:
            self.solutions = solutions_of(given)
            self.look, self.dim = look_of(self.solutions[0], options), self.solutions[0].mesh.dim
            self.index = index_of(self.solutions, self.look)

    @property
    def is_flat(self) -> bool:
        """Whether Matplotlib draws it."""
        return self.dim == 2 or self.look.view in CHARTS

    @property
    def frames(self) -> Frames:
        """Those of the solution at `index`."""
        if self._frames is None or self._frames[0] != self.index:
            self._frames = self.index, Frames(self.solutions[self.index])
        return self._frames[1]

    def frame(self, count: int | None = None) -> Frame:
        return self.frames.frame(self.look, count) if len(self.solutions) else self._mesh_frame

    def add_axes(self, figure: Any) -> Any:
        return figure.add_subplot(projection="polar" if self.look.view == "polar" else None)

    def draw_flat(self, axes: Any) -> Callable[[float], None]:
        """Draw with Matplotlib. Returns a function that moves a field on to a fraction of its period."""
        from .figures.charts import draw_chart
        from .figures.flat import draw_flat

        if self.look.view not in CHARTS:
            return draw_flat(axes, self.frame())
        draw_chart(axes, self.solutions, self.look)
        return lambda turn: None
