"""The power that passive walls and screens absorb, as a sum of squares of the pressure."""

import numpy as np

from ...formulation.boundary_layer import friction_loads
from ...formulation.equations import Equations
from ...physics.problems import Helmholtz, frequency_of, medium_at


def wall_dissipation(equations: Equations, pressures: np.ndarray) -> np.ndarray:
    """The Hermitian matrix D (n, n) for which the walls absorb the mean power conj(a) . D a / 2.

    The amplitudes a are those of the n total `pressures` (cells, nodes, n). Mirror images do not count.
    """
    problem = equations.problem
    assert isinstance(problem, Helmholtz)
    surface = equations.surface
    data = equations.data
    rule = surface.field_space.sample()

    def sampled(values: np.ndarray) -> np.ndarray:
        return rule.shapes @ values

    fluxes = sampled(data.admittance[:, :, None]) * sampled(pressures)
    if data.transfer.any():
        fluxes = fluxes + sampled(data.transfer[:, :, None]) * sampled(pressures - pressures[surface.through])
    loads = (rule.shapes.T @ (rule.weights[:, :, None] * fluxes)).astype(complex)
    if (has_layer := data.viscous > 0).any():
        loads[has_layer] += friction_loads(surface, data.viscous) @ pressures[has_layer]

    ratios = np.array([*(body.density for body in equations.inclusions), 1.0, 1.0])  # Negative regions get 1.
    inertia = 2j * np.pi * (frequency_of(problem) or 0.0) * medium_at(problem).density * ratios[surface.front]
    own = surface.is_own
    work = np.einsum("cni,cnj->ij", pressures[own].conj(), loads[own] / inertia[own, None, None])
    return -(work + work.conj().T) / 2
