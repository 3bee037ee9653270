"""How much of the mesh's error is left when the cones yield to the air.

A cone that is held to a velocity drives the resonance of a meshed port without limit, so there the mesh's
error in the tuning is magnified by the port's Q. A real cone stops at that resonance. The response has no
peak, and the error is not magnified. It is the mix of the drivers that must be accurate, and not each unit
motion.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...formulation.closed_air import free_path
from ...formulation.equations import Equations
from ...formulation.inclusions import medium_of
from ...formulation.regions import SURROUNDING
from ...formulation.surface import Kind
from ...formulation.traces import layers_of
from ...physics.problems import Helmholtz, frequency_of
from ...solver.accuracy import Level, Read
from ...solver.cases import Solved
from ...solver.estimates.listeners import Reading, relief_in
from ...solver.options import Options
from ..unit_motions import UnitMotions, UnitResponse
from .circuit import solve_circuit
from .enclosures import Air
from .mounting import Mounted


def velocities_per_flux(equations: Equations) -> np.ndarray:
    """For each cell, the velocity into the fluid that goes with a unit flux."""
    problem = equations.problem
    assert isinstance(problem, Helmholtz)
    regions, of_cell = np.unique(np.maximum(equations.surface.front, SURROUNDING), return_inverse=True)
    densities = np.array([medium_of(problem, equations.surface, region).density for region in regions])
    return 1 / (2j * np.pi * (frequency_of(problem) or 0.0) * densities[of_cell])


def pressures_of(equations: Equations, unknowns: np.ndarray) -> np.ndarray:
    """(cells, nodes, drivers), from `unknowns` (drivers, unknowns). On a free screen they are jumps."""
    return np.stack([layers_of(equations, own, case, True)[0] for case, own in enumerate(unknowns)], axis=2)


def work_of(equations: Equations, pressures: np.ndarray) -> np.ndarray:
    """The integrals of conj(v_i) p_j over the drivers and their images, but for those alone in a baffle."""
    surface = equations.surface
    loads = equations.data.loads
    moving = surface.is_own & loads.any(axis=(1, 2)) & ~surface.has(Kind.BAFFLED)
    velocities = loads[moving] * velocities_per_flux(equations)[moving, None, None]
    return 2 ** len(equations.problem.symmetry) * np.einsum(
        "cni,cnj->ij", velocities.conj(), pressures[moving]
    )


def relief_of(equations: Equations, unknowns: np.ndarray, parts: Sequence[Mounted]) -> float:
    """The share of the unit motions' relative error that reaches the mix of any one driver.

    It is the field with the air's load over that without it. Only a resonance's part of the error is
    relieved, so the share is at least the drive's work over the energy that the closed air stores.
    """
    problem = equations.problem
    if not equations.has_closed_air or not isinstance(problem, Helmholtz):
        return 1.0
    surface = equations.surface
    pressures = pressures_of(equations, unknowns)
    air = Air.of(problem, np.array([frequency_of(problem)]))
    loaded, free = (
        np.linalg.norm(solve_circuit(parts, air, loads).motions[0].T @ unknowns, axis=1)
        for loads in (work_of(equations, pressures)[None], None)
    )
    yielded = (loaded[free > 0] / free[free > 0]).max(initial=0)

    # A cavity's volume is a quarter of its walls' area times its mean free path.
    areas = surface.field_space.node_weights[surface.is_own].sum(axis=1)
    squares = areas @ (abs(pressures[surface.is_own]) ** 2).mean(axis=1)
    stored = abs(equations.k) ** 2 * free_path(surface) / 4 * squares
    work = abs((equations.data.loads.conj() * pressures)[surface.is_own].sum(axis=(0, 1)))
    return float(min(1, max(yielded, (work / (stored + 1e-300)).max())))


@dataclass(frozen=True, eq=False)
class YieldingMotions(UnitMotions):
    """Unit motions whose accuracy is judged for these `parts`. Results keep the unrelieved error."""

    parts: tuple[Mounted, ...]

    def reader(self, options: Options) -> Read:
        read_unit_motions = super().reader(options)

        def read(solved: Solved) -> list[Reading]:
            relief = relief_of(solved.equations, solved.result.values.T, self.parts)
            return [reading._replace(relief=relief) for reading in read_unit_motions(solved)]

        return read

    def result(self, level: Level, options: Options, seconds: float) -> UnitResponse:
        unrelieved = level.mesh_error / relief_in(level.readings)
        return replace(super().result(level, options, seconds), mesh_error=unrelieved)
