"""The task of a loudspeaker at one frequency: each driver moves in turn."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..formulation.boundary_data import Excitation
from ..formulation.equations import Equations
from ..formulation.representation import far_fields
from ..formulation.surface import Kind
from ..formulation.traces import layers_of, representation_of
from ..mesh.discretisation import Discretisation
from ..mesh.mirror import mirror_axes
from ..physics.directions import globe
from ..physics.identity import Identified, Identity
from ..physics.problems import Helmholtz, Problem, frequency_of, planes_of
from ..solver.accuracy import Level, Read, is_converged, reader
from ..solver.cases import Solved
from ..solver.estimates.listeners import Reading
from ..solver.field_error import error_samples
from ..solver.options import Options
from ..solver.samples import Sample, sample_of
from ..solver.tolerance import field_accuracy
from ..storage.archive import Archive
from .jobs import Refinement, Task

_FLOOR = 10 ** (-30 / 20)  # A direction more than 30 dB below the loudest is measured against that level.
_STEP = 22.5  # Degrees between the directions that are measured.
_SMALLEST_PART = 1 / 8  # So many of the quietest directions are measured together, at the least.


@dataclass(frozen=True, eq=False)
class UnitResponse:
    """A `sample` with a case for each driver. It holds only the unknowns, so a whole band fits in memory."""

    frequency: float
    sample: Sample
    checksum: np.ndarray  # The result of `checksum_of` for its equations.
    converged: bool
    refinement: Refinement | None  # Both are None in the files of earlier releases, which are as meshed.
    mesh_error: float | None
    interpolated: bool = False


def checksum_of(equations: Equations) -> np.ndarray:
    """(d,) in metres. It changes if the unknowns are others, or in another order."""
    positions = equations.unknowns.positions if equations.unknowns.size else equations.problem.mesh.points
    return np.cos(np.arange(len(positions))) @ positions


def folded(problem: Problem, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct directions on the + side of every mirror plane, and the index of each given one."""
    mirrors = [*mirror_axes(problem.symmetry, 3), *planes_of(problem).axes]
    directions = directions.copy()
    directions[:, mirrors] = abs(directions[:, mirrors])
    _, first, same = np.unique(directions.round(9) + 0.0, axis=0, return_index=True, return_inverse=True)
    return directions[first], same.ravel()


def _far_field_reading(solved: Solved, case: int) -> Reading:
    equations, result = solved
    directions, same = folded(equations.problem, globe(_STEP))
    accuracy = field_accuracy(result.estimates[case] or 1)
    field = representation_of(equations, result.values[:, case], case, accuracy)
    columns = far_fields([field, *error_samples(equations, result, case, field)], directions)[same]
    sizes = abs(columns[:, 0])
    levels = np.maximum(sizes, _FLOOR * sizes.max())
    noise = np.linalg.norm(columns[:, 1:], axis=1)
    return Reading(columns[:, 0], noise, levels, round(_SMALLEST_PART * len(levels)))


def _load_reading(solved: Solved, case: int) -> Reading:
    """The air's force on a moving driver. One that lies alone in a baffle has no unknowns, and reads zero."""
    equations, result = solved
    surface = equations.surface
    counted = surface.is_own & ~surface.has(Kind.BAFFLED)
    pressures = layers_of(equations, result.values[:, case], case, True)[0]
    work = (equations.data.loads_in(case).conj() * pressures).sum(axis=1)[counted]
    # The forces on the two faces of a cone cancel at some frequencies, and their sizes never do.
    level = abs(work).sum(keepdims=True)
    return Reading(work.sum(keepdims=True), result.estimates[case] * level, level, 1)


@dataclass(frozen=True, eq=False)
class UnitMotions(Identified, Task):
    """`driver_of_cell` numbers the drivers from 0, and is -1 on all other cells."""

    driver_of_cell: np.ndarray
    reads_points = True

    def identity(self) -> Identity:
        return "Drivers", self.driver_of_cell

    def excitation(self, problem: Helmholtz, discretisation: Discretisation) -> Excitation:
        """A case for each driver, in which its own cells move and all others are at rest."""
        count = self.driver_of_cell.max() + 1
        is_moving = self.driver_of_cell[discretisation.parents, None, None] == np.arange(count)
        return Excitation([()] * count, factors=is_moving.astype(float))

    def reader(self, options: Options) -> Read:
        """Read each driver's load, and its far field or, in an enclosure, its field at listeners."""
        at_listeners = reader()

        def read(solved: Solved) -> list[Reading]:
            cases = range(len(solved.equations.cases))
            loads = [_load_reading(solved, case) for case in cases]
            if solved.equations.surface.sign < 0:
                return loads + at_listeners(solved)
            return loads + [_far_field_reading(solved, case) for case in cases]

        return read

    def result(self, level: Level, options: Options, seconds: float) -> UnitResponse:
        equations = level.solved.equations
        sample = sample_of(level.solved, seconds)
        return UnitResponse(
            frequency=frequency_of(equations.problem) or 0.0,
            sample=replace(sample, changes=sample.changes.astype(np.complex64), scales=sample.scales[:0]),
            checksum=checksum_of(equations),
            converged=is_converged(float(sample.estimates.max()), level.mesh_error, options),
            refinement=Refinement.of(level.discretisation),
            mesh_error=level.mesh_error,
        )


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
        "mesh_error": unit.mesh_error,
        **(unit.refinement.arrays() if unit.refinement else {}),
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
    return UnitResponse(
        frequency=archive.scalar("frequency"),
        sample=sample,
        checksum=archive.array("checksum", "f", None),
        converged=archive.scalar("converged", "b"),
        refinement=Refinement.read(archive),
        mesh_error=archive.optional("mesh_error"),
        interpolated=archive.scalar("interpolated", "b"),
    )
