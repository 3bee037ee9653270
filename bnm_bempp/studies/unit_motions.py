"""The task of a loudspeaker at one frequency: each driver moves in turn."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..formulation.boundary_data import Excitation
from ..formulation.equations import Equations
from ..physics.identity import Identified, Identity
from ..physics.problems import Helmholtz, frequency_of
from ..solver.cases import Solved, solve_cases
from ..solver.options import Options
from ..solver.progress import Progress
from ..solver.samples import Sample, sample_of
from ..storage.archive import Archive


@dataclass(frozen=True, eq=False)
class UnitResponse:
    """A `sample` with a case for each driver. It holds only the unknowns, so a whole band fits in memory."""

    frequency: float
    sample: Sample
    checksum: np.ndarray  # The result of `checksum_of` for its equations.
    converged: bool
    interpolated: bool = False


def checksum_of(equations: Equations) -> np.ndarray:
    """(d,) in metres. It changes if the unknowns are others, or in another order."""
    positions = equations.unknowns.positions if equations.unknowns.size else equations.problem.mesh.points
    return np.cos(np.arange(len(positions))) @ positions


@dataclass(frozen=True, eq=False)
class UnitMotions(Identified):
    """`driver_of_cell` numbers the drivers from 0, and is -1 on all other cells."""

    driver_of_cell: np.ndarray
    reads_points = True

    def identity(self) -> Identity:
        return "Drivers", self.driver_of_cell

    def excitation(self, problem: Helmholtz) -> Excitation:
        """A case for each driver, in which its own cells move and all others are at rest."""
        count = self.driver_of_cell.max() + 1
        is_moving = self.driver_of_cell[:, None, None] == np.arange(count)
        return Excitation([()] * count, factors=is_moving.astype(float))

    def result(self, solved: Solved, options: Options, seconds: float) -> UnitResponse:
        sample = sample_of(solved, seconds)
        return UnitResponse(
            frequency_of(solved.equations.problem) or 0.0,
            replace(sample, changes=sample.changes.astype(np.complex64), scales=sample.scales[:0]),
            checksum_of(solved.equations),
            bool(sample.estimates.max() <= options.tol),
        )

    def __call__(self, problem: Helmholtz, options: Options, progress: Progress) -> UnitResponse:
        started = time.perf_counter()
        solved = solve_cases(problem, self.excitation(problem), options, progress)
        return self.result(solved, options, time.perf_counter() - started)


def unit_arrays(unit: UnitResponse) -> dict[str, Any]:
    sample = unit.sample
    return {
        "frequency": unit.frequency,
        "values": sample.values.astype(complex),
        "checksum": unit.checksum,
        "error_samples": sample.changes,
        "sizes": sample.sizes,
        "error_estimates": sample.estimates,
        "operator_errors": sample.operator_errors,
        "history": sample.history,
        "neuron_patches": sample.patches,
        "seconds": float(sample.seconds),
        "converged": unit.converged,
        "interpolated": unit.interpolated,
    }


def read_unit(archive: Archive) -> UnitResponse:
    values = archive.array("values", "c", None, None)
    size, count = values.shape
    sample = Sample(
        values=values,
        changes=archive.array("error_samples", "c", None, size, count),
        probe=values[:, :0],
        sizes=archive.array("sizes", "f", None, count),
        scales=np.zeros(0),
        estimates=archive.array("error_estimates", "f", count),
        operator_errors=archive.array("operator_errors", "f", count),
        history=archive.array("history", "f", None, 2),
        patches=archive.array("neuron_patches", "i", size),
        amplification=1.0,
        seconds=archive.scalar("seconds"),
    )
    flags = (archive.scalar(name, "b") for name in ("converged", "interpolated"))
    return UnitResponse(archive.scalar("frequency"), sample, archive.array("checksum", "f", None), *flags)
