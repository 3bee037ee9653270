"""The echo of plane waves from many directions, with one operator and one set of neurons."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import unit_rows
from .._base.errors import BnmError, collected_warnings, warn
from .._base.resources import available_memory
from .._base.wording import without_numbers
from ..formulation.boundary_data import Excitation
from ..formulation.representation import hidden
from ..formulation.wetting import surface_of
from ..operators.green import green_function
from ..operators.potentials import moments
from ..physics.conditions import medium_behind
from ..physics.identity import Identified, Identity
from ..physics.problems import Helmholtz, conditions_of, plane_of
from ..physics.sources import PlaneWave
from ..solver.cases import Solved, solve_cases
from ..solver.linear_system import cases_that_fit
from ..solver.options import Options, SolveOptions, options_of
from ..solver.progress import Progress
from ..solver.tolerance import field_accuracy
from .jobs import Response, check_passive_body, response_of

if TYPE_CHECKING:
    from typing_extensions import Unpack

# Directions are solved in batches, since the time of block GMRES grows with the cube of their number.
_BATCH = 512
_WIDEST_BATCH = 1024  # On small meshes, where the block of right-hand sides has at most `_BLOCK` entries.
_BLOCK = 2**23
_MEMORY_SHARE = 1 / 3  # Of what is available, for a batch. The rest is for the operator and the neurons.


def _waves(directions: np.ndarray) -> Excitation:
    return Excitation([(PlaneWave(direction),) for direction in directions])


def _most_unknowns(problem: Helmholtz) -> int:
    """The unknowns of the whole mirrored body, at most. A fluid has a field and a flux at each node."""
    per_node = 2 if any(map(medium_behind, conditions_of(problem)[0])) else 1
    return per_node * surface_of(problem).field_space.size


def _echoes(solved: Solved, directions: np.ndarray, accuracy: float) -> np.ndarray:
    """The far field of D[field] - S[flux] in each case, opposite to the direction of its own wave."""
    equations = solved.equations
    total = np.zeros(len(directions), complex)
    for density, functional in zip(equations.densities[None], ((0, 1), (-1, 0)), strict=True):
        if density is not None:
            coefficients = density.linear @ solved.result.values + density.known
            if coefficients.any():
                rows = moments(density.space, functional, directions, equations.k, accuracy, plane=True)
                total += np.einsum("du,ud->d", rows, coefficients)
    return green_function(directions.shape[1], equations.k).far_field_factor() * total


@dataclass(frozen=True, eq=False)
class Backscatter(Identified):
    """The task of one frequency. `directions` are unit vectors."""

    directions: np.ndarray
    reads_points = False

    def identity(self) -> Identity:
        return "Backscatter", self.directions

    @classmethod
    def of(cls, problem: Helmholtz, directions: ArrayLike, options: Options) -> Backscatter:
        check_passive_body(problem, options, "Backscatter")
        if not len(rows := unit_rows(directions, problem.mesh.dim)):
            raise BnmError("There are no directions; give at least one.")
        if hidden(plane_of(problem), -rows).any():
            raise BnmError(
                f"A wave would come from behind the plane {plane_of(problem)}; give directions of travel "
                "that point towards it."
            )
        return cls(rows)

    def _batches(self, problem: Helmholtz) -> list[np.ndarray]:
        width = min(max(_BATCH, _BLOCK // len(problem.mesh.points)), _WIDEST_BATCH)
        width = min(width, cases_that_fit(_most_unknowns(problem), _MEMORY_SHARE * available_memory()))
        return np.array_split(self.directions, -(-len(self.directions) // width))

    def excitation(self, problem: Helmholtz) -> Excitation | None:
        first, *others = self._batches(problem)
        return None if others else _waves(first)

    def result(self, solved: Solved, options: Options, seconds: float = 0.0) -> Response:
        directions = np.array([wave.heading(self.directions[0]) for (wave,) in solved.equations.given_cases])
        echoes = _echoes(solved, directions, field_accuracy(options.tol))
        return response_of(solved, echoes[:, None], options)

    def __call__(self, problem: Helmholtz, options: Options, progress: Progress) -> Response:
        parts: list[Response] = []
        warnings: dict[str, str] = {}
        for own in self._batches(problem):
            with collected_warnings() as messages:
                parts.append(self.result(solve_cases(problem, _waves(own), options, progress), options))
            if parts[-1].error_estimate >= max(part.error_estimate for part in parts):
                warnings |= {without_numbers(message): message for message in messages}
            for message in messages:
                warnings.setdefault(without_numbers(message), message)
        for message in warnings.values():  # There is one of each kind, from the worst batch that gave it.
            warn(message)
        worst = max(parts, key=lambda part: part.error_estimate)
        values = np.concatenate([part.values for part in parts])
        return replace(worst, values=values, neurons=max(part.neurons for part in parts))


def backscatter(
    problem: Helmholtz,
    directions: ArrayLike,
    tol: float = 1e-2,
    *,
    progress: bool = False,
    **options: Unpack[SolveOptions],
) -> np.ndarray:
    """The echo of a unit plane wave from each of many directions, with one operator for all.

    Args:
        problem: A body that makes no sound of its own. The waves take the place of its `incident`, and meet
            the whole mirrored body.
        directions: (N, d) vectors d of any length, along which the waves travel.
        tol: As in `solve`, for each wave. A miss gives a warning.
        progress: Whether to report on standard error.
        **options: Those of `solve`, but for `mesh_error`, `accuracy` and `points`.

    Returns:
        (N,) complex values of the far field f(-d), in metres in 3D. The target strength is 20 log10 |f|.
    """
    checked = options_of(tol, options)
    with Progress(progress) as shown:
        return Backscatter.of(problem, directions, checked)(problem, checked, shown).values[:, 0]
