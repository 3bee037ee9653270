"""The echo of plane waves from many directions, with one operator and one set of neurons."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import unit_rows
from .._base.errors import BnmError
from ..operators.green import green_function
from ..operators.potentials import moments
from ..physics.identity import Identified, Identity
from ..physics.problems import Helmholtz, frequency_of
from ..physics.sources import PlaneWave
from ..solver.cases import Solved, solve_cases
from ..solver.options import Options, SolveOptions, options_of
from ..solver.progress import Progress
from .response import Response, check_passive_body

if TYPE_CHECKING:
    from typing_extensions import Unpack

# Directions are solved in batches of at least this many, and of more while a block has this many entries.
_BATCH, _BLOCK = 512, 2**23


def _echoes(solved: Solved, directions: np.ndarray, accuracy: float) -> np.ndarray:
    """The far field of each case against its own direction: that of D[field] - S[flux]."""
    equations, total = solved.equations, np.zeros(len(directions), complex)
    for density, functional in ((equations.field, (0, 1)), (equations.flux, (-1, 0))):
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

    def _identity(self) -> Identity:
        return "Backscatter", self.directions

    @classmethod
    def of(cls, problem: Helmholtz, directions: ArrayLike, options: Options) -> Backscatter:
        check_passive_body(problem, options, "Backscatter")
        if not len(rows := unit_rows(directions, problem.mesh.dim)):
            raise BnmError("There are no directions; give at least one.")
        return cls(rows)

    def __call__(self, problem: Helmholtz, options: Options, progress: Progress) -> Response:
        batches = -(-len(self.directions) // max(_BATCH, _BLOCK // len(problem.mesh.points)))
        values, estimate, neurons = [], 0.0, 0
        for directions in np.array_split(self.directions, batches):
            solved = solve_cases(problem, [(PlaneWave(d),) for d in directions], options, progress)
            values.append(_echoes(solved, directions, float(np.clip(options.tol / 100, 1e-12, 1e-4))))
            estimate = float(solved.result.estimates.max(initial=estimate))
            neurons = max(neurons, solved.result.neurons)
            del solved
        frequency = frequency_of(problem) or 0.0
        return Response(
            frequency, np.concatenate(values)[:, None], estimate, estimate <= options.tol, neurons
        )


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
        **options: Those of `solve`.

    Returns:
        (N,) complex values of the far field f(-d), in metres in 3D. The target strength is 20 log10 |f|.
    """
    checked = options_of(tol, options)
    with Progress(progress) as shown:
        return Backscatter.of(problem, directions, checked)(problem, checked, shown).values[:, 0]
