"""The options of a picture: their types, their checks, and which of them a solution allows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, TypedDict, get_args

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import finite_number, one_of, one_point, point_rows, positive_number, unit_rows
from .._base.errors import BnmError
from ..solver.record import record_of
from ..solver.solution import Solution
from ..studies.band import Sweep, solved_part
from .frames.colour_scales import QUANTITIES

SceneView = Literal["field", "directivity", "neurons", "residual"]
ChartView = Literal["polar", "response", "map", "convergence"]
SCENES: tuple[str, ...] = get_args(SceneView)
CHARTS: tuple[str, ...] = get_args(ChartView)
_FAR = ("directivity", "polar", "map")  # The views of the far field.


class PlotOptions(TypedDict, total=False):
    """The keyword options of `plot`, which describes them. None stands for the default."""

    view: SceneView | ChartView | None
    quantity: Literal["magnitude", "db", "real", "phase"] | None
    part: Literal["total", "scattered"] | None
    slice: bool | None
    normal: Literal["x", "y", "z"] | ArrayLike | None
    origin: ArrayLike | None
    limits: Sequence[float] | np.ndarray | None
    frequency: float | None
    points: ArrayLike | None
    title: str | None


@dataclass(frozen=True, eq=False)
class PlotSettings:
    """The options of `plot`, checked and with their defaults filled in."""

    view: str = "field"
    quantity: str | None = None
    part: str = "total"
    slice: bool = True
    normal: Any = None
    origin: Any = None
    limits: tuple[float, float] | None = None
    frequency: float | None = None
    points: Any = None
    title: str | None = None


def solutions_of(subject: Any) -> Sequence[Solution]:
    """One solution or a sweep, as a sequence. One that loads its members on demand stays so."""
    solutions = [subject] if isinstance(subject, Solution) else subject
    if isinstance(solutions, Sweep):
        solutions = solved_part(solutions)
    if isinstance(solutions, Sequence) and len(solutions):
        members = solutions if isinstance(solutions, list | tuple) else [solutions[0]]
        if all(isinstance(member, Solution) for member in members):
            if (
                len({(s.mesh.dim, s.frequency is None, has_far_field(s), len(parts_of(s))) for s in members})
                > 1
            ):
                raise BnmError(
                    "These solutions are not of one kind, as those of a sweep are; draw each alone."
                )
            return solutions
    raise BnmError(
        f"Cannot draw this {type(subject).__name__}; give a Mesh, a Solution, or a sequence of solutions."
    )


def has_far_field(solution: Solution) -> bool:
    """Whether it has a far field with a pattern."""
    return solution.frequency is not None and record_of(solution).representation.sign > 0


def scenes_of(solution: Solution) -> list[str]:
    return [view for view in SCENES if view not in _FAR or has_far_field(solution)]


def quantities_of(solution: Solution) -> list[str]:
    if solution.frequency is not None:
        return list(QUANTITIES)
    return ["real", "magnitude", "phase"] if np.iscomplexobj(solution.surface) else ["real", "magnitude"]


def parts_of(solution: Solution) -> list[str]:
    return ["total", "scattered"] if record_of(solution).representation.sources else ["total"]


def _normal(normal: Any, dim: int) -> np.ndarray:
    if isinstance(normal, str):
        return np.eye(3)["xyz".index(one_of(normal, "normal", ("x", "y", "z")))]
    return unit_rows(point_rows(one_point(normal, "normal"), dim, "normal"), dim, "normals")[0]


def _limits(limits: Any) -> tuple[float, float]:
    if isinstance(limits, Sequence | np.ndarray) and len(limits) == 2:
        low, high = (finite_number(limit, "A limit").real for limit in limits)
        if low < high:
            return low, high
    raise BnmError(f"limits is {limits!r}; give the lowest and the highest value of the colour bar.")


def checked_settings(solution: Solution, options: Mapping[str, Any]) -> PlotSettings:
    """The settings that `options` ask for, if `solution` allows it. None stands for the default."""
    known, dim = [entry.name for entry in fields(PlotSettings)], solution.mesh.dim
    if unknown := [name for name in options if name not in known]:
        raise BnmError(f"A picture has no option {unknown[0]!r}; its options are {', '.join(known)}.")
    settings = PlotSettings(**{name: value for name, value in options.items() if value is not None})
    one_of(settings.view, "view", SCENES + CHARTS)
    one_of(settings.part, "part", ("total", "scattered"))
    if settings.view in _FAR and not has_far_field(solution):
        raise BnmError(f"Only sound outside a body has the view {settings.view!r}; use view='field'.")
    if settings.view == "response" and solution.frequency is None:
        raise BnmError("A potential has no frequency response; use view='field'.")
    if not isinstance(settings.slice, bool):
        raise BnmError(
            f"slice is {settings.slice!r}; give True or False, and place it with normal and origin."
        )
    if dim == 2 and (settings.normal is not None or settings.origin is not None):
        raise BnmError("A 2D problem is drawn in its own plane; leave out normal and origin.")
    if settings.quantity is not None:
        one_of(settings.quantity, "quantity", tuple(quantities_of(solution)))
    if settings.frequency is not None:
        positive_number(settings.frequency, "frequency")
    return replace(
        settings,
        view="polar" if dim == 2 and settings.view == "directivity" else settings.view,
        part=settings.part if settings.part in parts_of(solution) else "total",
        normal=None if settings.normal is None else _normal(settings.normal, dim),
        origin=None
        if settings.origin is None
        else point_rows(one_point(settings.origin, "origin"), dim, "origin")[0],
        limits=None if settings.limits is None else _limits(settings.limits),
        points=None if settings.points is None else point_rows(settings.points, dim),
    )


def nearest_index(solutions: Sequence[Solution], settings: PlotSettings) -> int:
    """The solution that is nearest to the frequency asked for, or else the first."""
    if settings.frequency is None:
        return 0
    return int(np.argmin([abs((solution.frequency or 0) - settings.frequency) for solution in solutions]))
