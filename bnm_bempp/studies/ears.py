"""Head-related transfer functions by reciprocity: the ear sounds, and the field is read at each source."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, cast

import numpy as np

from .._base.arguments import point_rows
from .._base.errors import BnmError, warn
from .._base.wording import place
from ..formulation.checks import check_sources
from ..formulation.incident import Excitation
from ..formulation.surface import surface_of
from ..formulation.traces import traces_of
from ..mesh.mesh import Mesh, trusted_mesh
from ..mesh.patches import patch_cells
from ..physics.conditions import Condition, Neumann, medium_behind
from ..physics.identity import Identified, Identity
from ..physics.problems import Helmholtz, conditions_of
from ..physics.sources import PointSource, incident_field
from ..solver.cases import Solved, solve_cases
from ..solver.fitting import field_accuracy
from ..solver.options import Options
from ..solver.progress import Progress
from .response import Response, check_passive_body, response_of

_SIDES = ("left", "right")
# The ears of a head in its usual pose lie mostly along y, and their midpoint is near the origin. Both limits
# are shares of the distance between the ears, wide enough for any real head.
_LEAST_ALONG_Y, _MOST_OFF_CENTRE = 0.9, 0.5


def _ear_cells(mesh: Mesh, ear: Any, side: str) -> np.ndarray:
    """A patch, or the cell nearest to a point."""
    if isinstance(ear, str | Integral):
        return patch_cells(mesh, ear)  # type: ignore[arg-type]
    points = point_rows(ear, 3, f"The coordinates of the {side} ear")
    if len(points) != 1:
        raise BnmError(f"The {side} ear has {len(points)} points; give one point, or the name of a patch.")
    nodes = mesh.points[mesh.cells]
    distances = np.linalg.norm(nodes.mean(axis=1) - points, axis=1)
    nearest = distances.argmin()
    if distances[nearest] > 2 * np.linalg.norm(np.ptp(nodes[nearest], axis=0)):
        raise BnmError(
            f"The {side} ear at {place(points[0])} is {distances[nearest]:.3g} m from the nearest triangle, "
            f"at {place(nodes[nearest].mean(axis=0))}; give a point on the surface, in metres."
        )
    return np.array([nearest])


def _with_ears(problem: Helmholtz, ears: list[np.ndarray]) -> Helmholtz:
    """The problem on a mesh whose patches are the ears, with a unit flux, and the rest of each condition."""
    conditions, owner = conditions_of(problem)
    if np.intersect1d(ears[0], ears[1]).size:
        raise BnmError("The two ears share faces; give each its own patch or point.")
    rest = np.ones(len(owner), bool)
    rest[np.concatenate(ears)] = False
    if any(conditions[i]._is_thin or medium_behind(conditions[i]) for i in np.unique(owner[~rest])):
        raise BnmError("An ear lies on a Fluid or a Screen; put the ears on a closed, solid body.")
    patches = dict(zip(_SIDES, ears, strict=True))
    boundary: dict[str, Condition] = dict.fromkeys(_SIDES, Neumann(1.0))
    for number in np.unique(owner[rest]):
        patches[str(number)], boundary[str(number)] = (
            np.flatnonzero(rest & (owner == number)),
            conditions[number],
        )
    mesh = trusted_mesh(problem.mesh.points, problem.mesh.cells, patches)
    return replace(problem, mesh=mesh, boundary=boundary, incident=None)


@dataclass(frozen=True, eq=False)
class EarResponses(Identified):
    """The task of one frequency. Its values are (sources, 2 ears); `centres` (2, 3) are the ears' own."""

    positions: np.ndarray
    centres: np.ndarray
    interpolation_share = 0.3  # Levels are read in the head's shadow, some 30 dB under the loudest.

    def _identity(self) -> Identity:
        return "Hearing", self.positions, self.centres

    def identified(self, problem: Helmholtz) -> Helmholtz:
        """The problem as saved sweeps know it: with its ears at rest."""
        at_rest = dict.fromkeys(_SIDES, Neumann(0.0))
        return replace(problem, boundary={**cast(dict[str, Condition], problem.boundary), **at_rest})

    def excitation(self, problem: Helmholtz) -> Excitation:
        """Each ear sounds in turn. They are the problem's first conditions."""
        return Excitation([()] * len(_SIDES), np.eye(len(conditions_of(problem)[0]), len(_SIDES)))

    def result(self, solved: Solved, options: Options, seconds: float = 0.0) -> Response:
        (equations, result), accuracy = solved, field_accuracy(options.tol)
        free = incident_field([PointSource((0, 0, 0))], self.positions, equations.k)
        ears = [
            traces_of(equations, own, ear, accuracy).representation for ear, own in enumerate(result.values.T)
        ]
        # The field of a flux q on the ear is minus the integral of q times a source's field there.
        fields = np.column_stack([ear.at(self.positions, total=True) for ear in ears])
        fluxes = equations.data.case_loads().sum(axis=(0, 1))
        return response_of(solved, -fields / (fluxes * free[:, None]), options)

    def __call__(self, problem: Helmholtz, options: Options, progress: Progress) -> Response:
        return self.result(solve_cases(problem, self.excitation(problem), options, progress), options)


def prepare_ears(
    problem: Helmholtz, positions: Any, ears: Any, options: Options
) -> tuple[Helmholtz, EarResponses]:
    """The problem to sweep, and its task."""
    check_passive_body(problem, options, "An HRTF")
    if problem.mesh.dim != 3 or problem.symmetry:
        raise BnmError("An HRTF needs the whole head in 3D; give a surface mesh without symmetry.")
    if isinstance(ears, str) or not hasattr(ears, "__len__") or len(ears) != 2:
        raise BnmError(f"ears is {ears!r}; give (left, right), each a patch or a point in metres.")
    sources = point_rows(positions, 3, "positions")
    if not len(sources) or not sources.any(axis=1).all():
        raise BnmError("There is no source position, or one is at the origin; give points around the head.")
    cells = [_ear_cells(problem.mesh, ear, side) for ear, side in zip(ears, _SIDES, strict=True)]
    head = _with_ears(problem, cells)
    check_sources(surface_of(head), [[PointSource(position) for position in sources]])
    left, right = centres = np.array(
        [head.mesh.points[head.mesh.cells[own]].mean(axis=(0, 1)) for own in cells]
    )
    apart = np.linalg.norm(left - right)
    if left[1] - right[1] < _LEAST_ALONG_Y * apart or np.linalg.norm(left + right) > _MOST_OFF_CENTRE * apart:
        warn(
            f"The left ear is at {place(left)} and the right at {place(right)}, but an HRTF is measured from "
            "the origin, between the ears, with x ahead and y to the left; move the mesh, or swap the ears."
        )
    return head, EarResponses(sources, centres)
