"""The plain data of a solution: what is saved, drawn and exported."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ..formulation.representation import Representation
from ..formulation.traces import Backs
from ..mesh.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Record:
    """What a solution holds beyond its public attributes. Other modules get it from `record_of`."""

    representation: Representation  # The field anywhere, as layer potentials on the mirrored boundary.
    cell_flux: np.ndarray  # The derivative along the mesh normals, at the nodes of each cell.
    local_error: np.ndarray  # The estimated error at each point, over the field's root mean square.
    neuron_patches: np.ndarray  # For each point, the smallest patch around it with neurons in use, or -1.
    sound_speed: float | None  # None for Laplace, as is the density.
    density: float | None
    symmetry: str
    tol: float
    seconds: float
    error_samples: tuple[Representation, ...] | None = None  # See `field_error`. None in old files.
    driven: np.ndarray | None = None  # A mask of the cells whose condition makes sound. None in old files.
    backs: Backs | None = None  # Where `cell_flux` and `driven` are those of the front of a screen alone.
    warnings: tuple[str, ...] = ()  # Those of the solve.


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


def record_of(solution: SolutionData) -> Record:
    return solution._record


Data = TypeVar("Data", bound=SolutionData)


def with_warnings(solution: Data, warnings: Iterable[str]) -> Data:
    return replace(solution, _record=replace(solution._record, warnings=tuple(dict.fromkeys(warnings))))
