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
from ..formulation.wetting import surface_of
from ..mesh.discretisation import Discretisation
from ..neurons import constants
from ..operators.green import green_function
from ..operators.potentials import moments
from ..physics.conditions import medium_behind
from ..physics.identity import Identified, Identity
from ..physics.problems import Helmholtz, conditions_of, planes_of
from ..physics.sources import PlaneWave
from ..solver.accuracy import Level, Read, warn_of_doubt
from ..solver.cases import Solved, solve_cases
from ..solver.estimates.listeners import Reading
from ..solver.linear_system import cases_that_fit
from ..solver.options import Options, SolveOptions, options_of
from ..solver.progress import Progress
from ..solver.tolerance import check_converged, field_accuracy
from .jobs import Response, Task, check_passive_body, response_of

if TYPE_CHECKING:
    from typing_extensions import Unpack

# Directions are solved in batches, since the time of block GMRES grows with the cube of their number.
_BATCH = 512
_WIDEST_BATCH = 1024  # On small meshes, where the block of right-hand sides has at most `_BLOCK` entries.
_BLOCK = 2**23
_NULL = 0.1  # An echo below this share of the echoes' root mean square is measured against that share.
_MEASURED_TOGETHER = 4  # The fewest echoes over which an error is taken.
_FEW_DIRECTIONS = 16  # On these the discretisation is chosen.
_MEMORY_SHARE = 1 / 3  # Of what is available, for a batch. The rest is for the operator and the neurons.


def _waves(directions: np.ndarray) -> Excitation:
    return Excitation([(PlaneWave(direction),) for direction in directions])


def _most_unknowns(problem: Helmholtz) -> int:
    """The unknowns of the whole mirrored body, at most. A fluid has a field and a flux at each node."""
    per_node = 2 if any(map(medium_behind, conditions_of(problem)[0])) else 1
    return per_node * surface_of(problem).field_space.size


def _echoes(solved: Solved, accuracy: float) -> np.ndarray:
    """The far field of D[field] - S[flux] in each case, opposite to the direction of its own wave."""
    equations = solved.equations
    dim = equations.problem.mesh.dim
    directions = np.array([wave.heading(np.zeros(dim)) for (wave,) in equations.given_cases])
    total = np.zeros(len(directions), complex)
    for density, functional in zip(equations.densities[None], ((0, 1), (-1, 0)), strict=True):
        if density is not None:
            coefficients = density.change(solved.result.values) + density.known
            if coefficients.any():
                rows = moments(density.space, functional, directions, equations.k, accuracy, plane=True)
                total += np.einsum("du,ud->d", rows, coefficients)
    return green_function(dim, equations.k).far_field_factor() * total


def _read_echoes(solved: Solved) -> list[Reading]:
    """The echoes. The weak ones count against their own level, unless they lie in a null."""
    estimates = solved.result.estimates
    echoes = _echoes(solved, field_accuracy(estimates.max() or 1))
    usual = np.sqrt(np.mean(abs(echoes) ** 2))
    noise = estimates * np.maximum(abs(echoes), usual)
    return [Reading(echoes, noise, np.maximum(abs(echoes), _NULL * usual), _MEASURED_TOGETHER)]


def _solved_like(chosen: Level, directions: np.ndarray, options: Options, progress: Progress) -> Level:
    """Solve for these directions on the discretisation of `chosen`, whose error they are taken to share."""
    assert options.accuracy is not None
    tight = replace(options, tol=min(options.tol, constants.ACCURACY_SHARE * options.accuracy))
    solved = solve_cases(chosen.solved.equations.problem, _waves(directions), tight, progress)
    check_converged(solved.result, options)
    warn_of_doubt(solved.result.estimates.max(), chosen.mesh_error, options)
    return replace(chosen, solved=solved, readings=[])


@dataclass(frozen=True, eq=False)
class Backscatter(Task, Identified):
    """The task of one frequency. `directions` are unit vectors."""

    directions: np.ndarray

    def identity(self) -> Identity:
        return "Backscatter", self.directions

    @classmethod
    def of(cls, problem: Helmholtz, directions: ArrayLike, options: Options) -> Backscatter:
        check_passive_body(problem, options, "Backscatter")
        if not len(rows := unit_rows(directions, problem.mesh.dim)):
            raise BnmError("There are no directions; give at least one.")
        if planes_of(problem).hidden(-rows).any():
            raise BnmError(
                f"A wave would come from behind the plane {planes_of(problem)}; give directions of travel "
                "that point towards it."
            )
        return cls(rows)

    def _batches(self, problem: Helmholtz) -> list[np.ndarray]:
        width = min(max(_BATCH, _BLOCK // len(problem.mesh.points)), _WIDEST_BATCH)
        width = min(width, cases_that_fit(_most_unknowns(problem), _MEMORY_SHARE * available_memory()))
        return np.array_split(self.directions, -(-len(self.directions) // width))

    def has_few_cases(self, problem: Helmholtz) -> bool:
        return len(self._batches(problem)) == 1

    def excitation(self, problem: Helmholtz, discretisation: Discretisation) -> Excitation:
        return _waves(self.directions)

    def reader(self, options: Options) -> Read:
        return _read_echoes

    def result(self, level: Level, options: Options, seconds: float = 0.0) -> Response:
        accuracy = field_accuracy(min(options.tol, level.solved.result.estimates.max() or 1))
        echoes = level.readings[0].values if level.readings else _echoes(level.solved, accuracy)
        return response_of(level, echoes[:, None], options)

    def solve(
        self, problem: Helmholtz, options: Options, progress: Progress, start: Discretisation | None = None
    ) -> tuple[Response, Level]:
        """Choose the discretisation for a few of the directions, and then solve all on it."""
        if len(self.directions) <= _FEW_DIRECTIONS and self.has_few_cases(problem):
            return super().solve(problem, options, progress, start)
        chosen = None
        if options.accuracy is not None:
            few = np.random.default_rng(0).permutation(self.directions)[:_FEW_DIRECTIONS]
            with collected_warnings():  # The solves of all directions give them again.
                chosen = Backscatter(few).level(problem, options, progress, start)
        responses = []
        warnings: dict[str, str] = {}
        for directions in self._batches(
            replace(problem, mesh=chosen.discretisation.mesh) if chosen else problem
        ):
            with collected_warnings() as messages:
                if chosen:
                    level = _solved_like(chosen, directions, options, progress)
                else:
                    level = Backscatter(directions).level(problem, options, progress, None)
            responses.append(self.result(level, options))
            warnings = {without_numbers(message): message for message in messages} | warnings
        for message in warnings.values():
            warn(message)
        worst = max(responses, key=lambda own: own.total_error)
        values = np.concatenate([own.values for own in responses])
        converged = all(own.converged for own in responses)
        return replace(worst, values=values, converged=converged), level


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
        tol: As in `solve`, for each wave.
        progress: Whether to report on standard error.
        **options: Those of `solve`, but for `mesh_error` and `points`. `accuracy` holds for the
            echoes, down to 20 dB under their root mean square.

    Returns:
        (N,) complex values of the far field f(-d), in metres in 3D. The target strength is 20 log10 |f|.
    """
    checked = options_of(tol, options)
    with Progress(progress) as shown:
        return Backscatter.of(problem, directions, checked).solve(problem, checked, shown)[0].values[:, 0]
