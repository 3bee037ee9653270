"""The options of a picture: their types, their checks, and which of them a solution allows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, TypedDict, get_args

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import finite_number, one_of, one_point, point_rows, positive_number, unit_rows
from .._base.errors import BnmError, argument
from ..solver.record import record_of
from ..solver.solution import Solution
from ..studies.directivity.aim import ORBITS
from ..studies.modes import Mode, Modes
from ..studies.sweep import Sweep, solved_part
from .frames.frame import QUANTITIES

SceneView = Literal["field", "directivity", "intensity", "contributions", "neurons", "residual"]
Vector = Literal["gradient", "particle_velocity", "intensity"]
ChartView = Literal[
    "polar", "map", "beamwidth", "index", "spinorama", "response", "impedance", "excursion", "convergence"
]
Direction = Literal["x", "y", "z", "-x", "-y", "-z"] | ArrayLike
SCENES: tuple[str, ...] = get_args(SceneView)
VECTORS: tuple[str, ...] = get_args(Vector)
CHARTS: tuple[str, ...] = get_args(ChartView)
_FAR = ("directivity", "polar", "map", "beamwidth", "index", "spinorama")  # The views of the far field.


class PlotOptions(TypedDict, total=False):
    """The keyword options of `plot`, which describes them. None stands for the default."""

    view: SceneView | ChartView | None
    quantity: Literal["magnitude", "db", "real", "phase"] | None
    part: Literal["total", "scattered"] | None
    slice: bool | None
    cutaway: bool | None
    arrows: Vector | None
    streamlines: Vector | None
    normal: Direction | None
    origin: ArrayLike | None
    limits: Sequence[float] | np.ndarray | None
    frequency: float | None
    points: ArrayLike | None
    title: str | None
    axis: Direction | None
    up: Direction | None
    plane: Literal["horizontal", "vertical"] | None
    distance: float | None
    relative: bool | None
    drive: Mapping[Any, Any] | None


@dataclass(frozen=True, eq=False)
class PlotSettings:
    """The options of `plot`, checked and with their defaults filled in."""

    view: str = "field"
    quantity: str | None = None
    part: str = "total"
    slice: bool = True
    cutaway: bool | None = None
    arrows: str | None = None
    streamlines: str | None = None
    normal: Any = None
    origin: Any = None
    limits: tuple[float, float] | None = None
    frequency: float | None = None
    points: Any = None
    title: str | None = None
    axis: Any = None
    up: Any = None
    plane: str | None = None
    distance: float | None = None
    relative: bool | None = None
    drive: Any = None


def solutions_of(subject: Any) -> Sequence[Solution]:
    """One solution or a sweep, as a sequence. One that loads its members on demand stays so."""
    solutions = [subject] if isinstance(subject, Solution) else subject
    if isinstance(solutions, Modes) and not solutions:
        raise BnmError("There is no mode to draw; search a wider band.")
    if isinstance(solutions, Sweep):
        solutions = solved_part(solutions)
    if isinstance(solutions, Sequence) and len(solutions):
        members = solutions if isinstance(solutions, list | tuple) else [solutions[0]]
        if all(isinstance(member, Solution) for member in members):
            kinds = {(s.mesh.dim, s.frequency is None, has_far_field(s), len(parts_of(s))) for s in members}
            if len(kinds) > 1:
                raise BnmError(
                    "These solutions are not of one kind, as those of a sweep are; draw each alone."
                )
            return solutions
    raise BnmError(
        f"Cannot draw this {type(subject).__name__}; give a Mesh, a Solution, a sweep, modes, an Hrtf or a "
        "Loudspeaker."
    )


def has_far_field(solution: Solution) -> bool:
    """Whether it has a far field with a pattern."""
    return solution.frequency is not None and record_of(solution).representation.sign > 0


def scenes_of(solution: Solution, asked: str) -> list[str]:
    """Those that a window or a page offers beside the view that was `asked` for."""
    driven = record_of(solution).driven
    is_offered = {
        "directivity": has_far_field(solution) and not isinstance(solution, Mode),
        "neurons": not isinstance(solution, Mode),
        "residual": not isinstance(solution, Mode),
        "intensity": solution.frequency is not None and driven is not None and driven.any(),
        "contributions": False,  # It costs a solve at each frequency.
    }
    return [view for view in SCENES if view == asked or is_offered.get(view, True)]


def vectors_of(solution: Solution) -> tuple[str, ...]:
    return ("gradient",) if solution.frequency is None else VECTORS


def quantities_of(solution: Solution) -> list[str]:
    if solution.frequency is not None:
        return list(QUANTITIES)
    return ["real", "magnitude", "phase"] if np.iscomplexobj(solution.surface) else ["real", "magnitude"]


def parts_of(solution: Solution) -> list[str]:
    whole = record_of(solution).representation
    return ["total", "scattered"] if whole.sources and whole.knows_incident else ["total"]


def _direction(given: Any, option: str, dim: int) -> np.ndarray | None:
    if given is None:
        return None
    name = argument(option)
    if isinstance(given, str):
        letters = "xyz"[:dim]
        one_of(given, name, (*letters, *(f"-{letter}" for letter in letters)))
        return np.eye(dim)[letters.index(given[-1])] * (-1 if given[0] == "-" else 1) + 0.0
    if not (vector := point_rows(one_point(given, name), dim, name)).any():
        raise BnmError(f"{name} is zero; give a direction.")
    return unit_rows(vector, dim)[0]


def _use(view: str) -> str:
    """The option that chooses `view`, for a message."""
    return argument("view", repr(view))


def _check_view(settings: PlotSettings, solution: Solution) -> None:
    """Refuse a view that the solution does not have."""
    view = settings.view
    one_of(view, argument("view"), SCENES + CHARTS)
    if isinstance(solution, Mode) and view not in ("field", "intensity", "directivity", "polar"):
        raise BnmError(f"A mode has no view {view!r}; use {_use('field')}.")
    if view in _FAR and not has_far_field(solution):
        raise BnmError(f"Only sound outside a body has the view {view!r}; use {_use('field')}.")
    if view == "response" and solution.frequency is None:
        raise BnmError(f"A potential has no frequency response; use {_use('field')}.")
    if view in ("intensity", "contributions") and solution.frequency is None:
        raise BnmError(f"Only sound has the view {view!r}; use {_use('field')}.")
    if view in ("intensity", "contributions") and settings.quantity not in (None, "real"):
        raise BnmError(f"The view {view!r} shows real numbers; leave out {argument('quantity')}.")
    if view == "contributions" and (
        settings.points is None or len(point_rows(settings.points, solution.mesh.dim)) != 1
    ):
        raise BnmError(f"Contributions are those at one microphone; give it as {argument('points')}.")
    if view == "spinorama" and solution.mesh.dim == 2:
        raise BnmError(f"A spinorama needs a 3D problem; use {_use('map')} or {_use('beamwidth')}.")


def _check_vectors(settings: PlotSettings, solution: Solution) -> None:
    for name in ("arrows", "streamlines"):
        if (vector := getattr(settings, name)) is None:
            continue
        one_of(vector, argument(name), vectors_of(solution))
        if settings.view != "field" or not settings.slice:
            raise BnmError(
                f"{argument(name)} are drawn on the slice of the field; use {_use('field')} with its slice."
            )


def _check_orbit(settings: PlotSettings, solution: Solution) -> None:
    """Check the options that place a polar, a map or a balloon."""
    view = settings.view
    if solution.mesh.dim == 2:
        placing = ["normal", "up", "plane"]
        if view not in (*_FAR, "response"):
            placing.append("origin")
        if given := [argument(name) for name in placing if getattr(settings, name) is not None]:
            raise BnmError(f"A 2D problem is drawn in its own plane; leave out {' and '.join(given)}.")
    if settings.plane is not None:
        one_of(settings.plane, argument("plane"), ORBITS)
        if settings.normal is not None:
            raise BnmError(
                f"{argument('plane')} and {argument('normal')} both place the cut; give one of them."
            )
    if not isinstance(settings.relative, bool | np.bool_ | None):
        raise BnmError(f"relative is {settings.relative!r}; give True for levels against the axis, or False.")
    if view == "index" and settings.distance is not None:
        raise BnmError(f"The directivity index is that of the far field; leave out {argument('distance')}.")
    if view == "response" and settings.points is not None and settings.distance is not None:
        raise BnmError(
            f"{argument('points')} and {argument('distance')} both place the microphone; give one of them."
        )
    if view in ("beamwidth", "index", "spinorama") and settings.quantity not in (None, "db"):
        raise BnmError(f"The view {view!r} is made of levels; leave out {argument('quantity')}.")


def checked_limits(limits: Any) -> tuple[float, float]:
    if isinstance(limits, Sequence | np.ndarray) and len(limits) == 2:
        low, high = (finite_number(limit, "A limit").real for limit in limits)
        if low < high:
            return low, high
    raise BnmError(
        f"{argument('limits')} is {limits!r}; give the lowest and the highest value of the colour bar."
    )


def _origin(given: Any, dim: int) -> np.ndarray:
    name = argument("origin")
    return point_rows(one_point(given, name), dim, name)[0]


def checked_settings(solution: Solution, options: Mapping[str, Any]) -> PlotSettings:
    """The settings that `options` ask for, if `solution` allows it. None stands for the default."""
    known = [entry.name for entry in fields(PlotSettings)]
    if unknown := [name for name in options if name not in known]:
        raise BnmError(f"A picture has no option {unknown[0]!r}; its options are {', '.join(known)}.")
    given = {name: value for name, value in options.items() if value is not None}
    if not record_of(solution).representation.knows_incident:  # A file holds only its field on the surface.
        if given.get("view", "field") == "field" and (given.get("slice") or given.get("part") == "scattered"):
            raise BnmError(
                "This picture needs the solution's IncidentField, which a file cannot hold; give it again, "
                "as in load_solution(path, incident=field)."
            )
        given["slice"] = False
    if isinstance(solution, Mode) and given.get("view", "field") == "field":
        # A slice through the middle of a room would lie in the nodal plane of half its modes.
        is_room = solution.mesh.dim == 3 and record_of(solution).representation.sign < 0
        wants_slice = not is_room or bool(given.keys() & {"normal", "origin", "arrows", "streamlines"})
        given = {"quantity": "real", "slice": wants_slice} | given
    settings = PlotSettings(**given)
    _check_view(settings, solution)
    _check_orbit(settings, solution)
    one_of(settings.part, argument("part"), ("total", "scattered"))
    for name in ("slice", "cutaway"):
        if not isinstance(value := getattr(settings, name), bool | np.bool_ | None):
            raise BnmError(f"{name} is {value!r}; give True or False, and place it with normal and origin.")
    _check_vectors(settings, solution)
    if settings.quantity is not None:
        one_of(settings.quantity, argument("quantity"), tuple(quantities_of(solution)))
    if settings.frequency is not None:
        positive_number(settings.frequency, argument("frequency"))

    dim = solution.mesh.dim
    distance = settings.distance
    return replace(
        settings,
        view="polar" if dim == 2 and settings.view == "directivity" else settings.view,
        part=settings.part if record_of(solution).representation.sources else "total",
        slice=bool(settings.slice),
        normal=_direction(settings.normal, "normal", dim),
        axis=_direction(settings.axis, "axis", dim),
        up=_direction(settings.up, "up", dim),
        distance=None if distance is None else positive_number(distance, argument("distance")),
        origin=None if settings.origin is None else _origin(settings.origin, dim),
        limits=None if settings.limits is None else checked_limits(settings.limits),
        points=None if settings.points is None else point_rows(settings.points, dim),
    )
