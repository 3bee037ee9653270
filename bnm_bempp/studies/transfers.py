"""The share of each patch in the pressure at microphones, over a band. See `solver.contributions`."""

from dataclasses import dataclass, replace

import numpy as np

from ..formulation.boundary_data import Excitation
from ..formulation.wetting import surface_of
from ..mesh.discretisation import Discretisation
from ..physics.problems import Helmholtz
from ..solver.accuracy import Level, Read
from ..solver.cases import Solved
from ..solver.contributions import by_patch, microphones, patch_of_cells, shares_of_cells
from ..solver.estimates.listeners import Reading
from ..solver.options import Options
from .jobs import Job, Response, Task, response_of
from .sweep import solved_part, sweep_jobs
from .workers import Executor


@dataclass(frozen=True, eq=False)
class _PatchShares(Task):
    """The task of one frequency. Its values are (points, patches)."""

    points: np.ndarray

    def excitation(self, problem: Helmholtz, discretisation: Discretisation) -> Excitation:
        return microphones(problem, self.points)

    def reader(self, options: Options) -> Read:
        """Read the shares, each against all of them together."""

        def read(solved: Solved) -> list[Reading]:
            shares = by_patch(solved.equations.problem.mesh, shares_of_cells(solved))
            levels = np.broadcast_to(abs(shares).sum(axis=0), shares.shape)
            return [Reading(shares.ravel(), (solved.result.estimates * levels).ravel(), levels.ravel(), 1)]

        return read

    def result(self, level: Level, options: Options, seconds: float) -> Response:
        return response_of(
            level, by_patch(level.discretisation.mesh, shares_of_cells(level.solved)).T, options
        )


def patch_shares(
    job: Job,
    points: np.ndarray,
    frequencies: list[float],
    executor: Executor | None,
    progress: bool,
    interpolate: bool | None,
) -> dict[float, np.ndarray]:
    """(points, patches) at each frequency that could be solved. They are zero at a point in no fluid."""
    is_heard = surface_of(job.problem).partition.locate(points).share == 1
    if not is_heard.any():
        return {}
    reciprocal = Job(job.problem, _PatchShares(points[is_heard]), replace(job.options, points=None))
    found = {}
    responses = solved_part(
        sweep_jobs([reciprocal], frequencies, None, False, executor, progress, interpolate)
    )
    for frequency, response in zip(responses.frequencies, responses, strict=True):
        found[frequency] = np.zeros((len(points), len(patch_of_cells(job.problem.mesh)[0])), complex)
        found[frequency][is_heard] = response.values
    return found
