"""The checked options of a picture, and what is to be pictured."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from .._base.arguments import finite_number, one_of, one_point, point_rows, positive_number, unit_rows
from .._base.errors import BnmError
from ..solver.record import record_of
from ..solver.solution import Solution
from ..studies.band import Sweep, solved_part
from .frames.scales import QUANTITIES

SCENES = ("field", "directivity", "neurons", "residual")
CHARTS = ("polar", "response", "map", "convergence")
_FAR = ("directivity", "polar", "map")


@dataclass(frozen=True, eq=False)
class Look:
    """As the options of `plot`."""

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
            if len({(s.mesh.dim, s.frequency is None, radiates(s), len(parts_of(s))) for s in members}) > 1:
                raise BnmError(
                    "These solutions are not of one kind, as those of a sweep are; draw each alone."
                )
            return solutions
    raise BnmError(
        f"Cannot draw this {type(subject).__name__}; give a Mesh, a Solution, or a sequence of solutions."
    )


def radiates(solution: Solution) -> bool:
    """Whether it has a far field with a pattern."""
    return solution.frequency is not None and record_of(solution).representation.sign > 0


def scenes_of(solution: Solution) -> list[str]:
    return [view for view in SCENES if view not in _FAR or radiates(solution)]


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


def look_of(solution: Solution, options: dict[str, Any]) -> Look:
    """The look that `options` ask for, if `solution` allows it. None stands for the default."""
    known, dim = [entry.name for entry in fields(Look)], solution.mesh.dim
    if unknown := [name for name in options if name not in known]:
        raise BnmError(f"A picture has no option {unknown[0]!r}; its options are {', '.join(known)}.")
    look = Look(**{name: value for name, value in options.items() if value is not None})
    one_of(look.view, "view", SCENES + CHARTS)
    one_of(look.part, "part", ("total", "scattered"))
    if look.view in _FAR and not radiates(solution):
        raise BnmError(f"Only sound outside a body has the view {look.view!r}; use view='field'.")
    if look.view == "response" and solution.frequency is None:
        raise BnmError("A potential has no frequency response; use view='field'.")
    if not isinstance(look.slice, bool):
        raise BnmError(f"slice is {look.slice!r}; give True or False, and place it with normal and origin.")
    if dim == 2 and (look.normal is not None or look.origin is not None):
        raise BnmError("A 2D problem is drawn in its own plane; leave out normal and origin.")
    if look.quantity is not None:
        one_of(look.quantity, "quantity", tuple(quantities_of(solution)))
    if look.frequency is not None:
        positive_number(look.frequency, "frequency")
    return replace(
        look,
        view="polar" if dim == 2 and look.view == "directivity" else look.view,
        part=look.part if look.part in parts_of(solution) else "total",
        normal=None if look.normal is None else _normal(look.normal, dim),
        origin=None
        if look.origin is None
        else point_rows(one_point(look.origin, "origin"), dim, "origin")[0],
        limits=None if look.limits is None else _limits(look.limits),
        points=None if look.points is None else point_rows(look.points, dim),
    )


def index_of(solutions: Sequence[Solution], look: Look) -> int:
    """The solution that is nearest to the frequency asked for, or else the first."""
    if look.frequency is None:
        return 0
    return int(np.argmin([abs((solution.frequency or 0) - look.frequency) for solution in solutions]))
