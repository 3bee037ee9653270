"""The plain data of a solution: what is saved, drawn and exported."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import hypot
from typing import Any, TypeVar

import numpy as np

from ..formulation.representation import Representation
from ..formulation.traces import Backs
from ..mesh.discretisation import Discretisation
from ..mesh.mesh import Mesh
from ..physics.problems import Problem


@dataclass(frozen=True, eq=False)
class Refined:
    """A solution's values on the finer mesh on which it was solved. They are as in `Record`."""

    mesh: Mesh
    surface: np.ndarray
    cell_flux: np.ndarray
    local_error: np.ndarray
    neuron_patches: np.ndarray
    driven: np.ndarray | None
    backs: Backs | None
    bulges: np.ndarray  # How far each cell lies from the user's mesh, at the most.


@dataclass(frozen=True, eq=False)
class Record:
    """What a solution holds beyond its public attributes. Other modules get it from `record_of`.

    The first cells of the `representation` are those of the solution's mesh, unless it was `refined`. Code
    that needs the two to agree takes `as_solved(solution)`.
    """

    representation: Representation  # The field anywhere, as layer potentials on the mirrored boundary.
    cell_flux: np.ndarray  # The derivative along the mesh normals, at the nodes of each cell.
    local_error: np.ndarray  # The estimated error at each point, over the field's root mean square.
    neuron_patches: np.ndarray  # For each point, the smallest patch around it with neurons in use, or -1.
    sound_speed: float | None  # None for Laplace, as is the density.
    density: complex | None
    symmetry: str
    tol: float
    seconds: float
    error_samples: Iterable[Representation] | None = None  # See `field_error`. None in old files.
    driven: np.ndarray | None = None  # A mask of the cells whose condition makes sound. None in old files.
    backs: Backs | None = None  # Where `cell_flux` and `driven` are those of the front of a screen alone.
    warnings: tuple[str, ...] = ()  # Those of the solve.
    refined: Refined | None = None
    problem: Problem | None = None  # What was solved, on the user's mesh. Files and pickles lack it.

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the problem, which may hold the user's functions or much data."""
        return {**vars(self), "problem": None}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SolutionData:
    """The attributes of a `Solution`, which describes them."""

    mesh: Mesh
    surface: np.ndarray
    error_estimate: float
    converged: bool
    neurons: int
    history: tuple[tuple[int, float], ...]
    frequency: float | None
    mesh_error: float | None = None
    interpolated: bool = False
    _record: Record

    @property
    def total_error(self) -> float:
        """`error_estimate` and `mesh_error` together, as the root of the sum of their squares."""
        return hypot(self.error_estimate, self.mesh_error or 0.0)


def record_of(solution: SolutionData) -> Record:
    return solution._record


Data = TypeVar("Data", bound=SolutionData)


def with_warnings(solution: Data, warnings: Iterable[str]) -> Data:
    return replace(solution, _record=replace(solution._record, warnings=tuple(dict.fromkeys(warnings))))


def with_problem(solution: Data, problem: Problem) -> Data:
    return replace(solution, _record=replace(solution._record, problem=problem))


def as_solved(solution: Data) -> Data:
    """The same solution, with the mesh on which it was solved in place of the user's."""
    record = solution._record
    if (refined := record.refined) is None:
        return solution
    record = replace(
        record,
        cell_flux=refined.cell_flux,
        local_error=refined.local_error,
        neuron_patches=refined.neuron_patches,
        driven=refined.driven,
        backs=refined.backs,
        refined=None,
    )
    return replace(solution, mesh=refined.mesh, surface=refined.surface, _record=record)


def on_given_mesh(solution: Data, discretisation: Discretisation) -> Data:
    """The inverse of `as_solved`, for a `solution` on the mesh of `discretisation`."""
    if discretisation.is_given:
        return solution
    record, given = solution._record, discretisation.given
    refined = Refined(
        solution.mesh,
        solution.surface,
        record.cell_flux,
        record.local_error,
        record.neuron_patches,
        record.driven,
        record.backs,
        discretisation.bulges,
    )
    nearest = discretisation.nearest_points()
    record = replace(
        record,
        cell_flux=discretisation.at_given_nodes(flux_of_both_sides(record)),
        local_error=record.local_error[nearest],
        neuron_patches=record.neuron_patches[nearest],
        driven=np.bincount(discretisation.parents, record.driven, len(given.cells)) > 0,
        backs=None,
        refined=refined,
    )
    surface = discretisation.at_given_points(solution.surface)
    surface.flags.writeable = False
    return replace(solution, mesh=given, surface=surface, _record=record)


def flux_of_both_sides(record: Record) -> np.ndarray:
    """`cell_flux`, to which a screen with a given value on both sides adds the flux on its back."""
    if (backs := record.backs) is None:
        return record.cell_flux
    flux = record.cell_flux.copy()
    flux[backs.faces[backs.held]] += backs.flux[backs.held]
    return flux
