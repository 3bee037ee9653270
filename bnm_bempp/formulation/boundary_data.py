"""A problem's boundary values, in the spaces of its surface. Fluxes point into the fluid."""

from dataclasses import dataclass

import numpy as np

from ..mesh.geometry import lagrange
from ..operators.space import Space, mass
from ..physics.conditions import Dirichlet, Impedance, Neumann, Screen, Velocity, check_impedance
from ..physics.problems import Helmholtz, Problem, conditions_of, frequency_of
from ..physics.values import evaluate
from .surface import Kind, Surface


def project(space: Space, loads: np.ndarray) -> np.ndarray:
    """The functions of `space` whose integrals against its basis are `loads` (size, columns)."""
    matrix, weights = space.remember("mass", lambda: mass(space, space)), space.weights[:, None]
    # Conjugate gradients: with the lumped mass as preconditioner, their number does not depend on the mesh.
    x, residual = np.zeros_like(loads), loads.copy()
    direction = residual / weights
    energy = start = (residual.conj() * direction).real.sum(axis=0)
    while (energy > 1e-28 * start).any():
        image = matrix @ direction
        step = energy / np.maximum((direction.conj() * image).real.sum(axis=0), 1e-300)
        x += step * direction
        residual -= step * image
        energy, previous = (abs(residual) ** 2 / weights).sum(axis=0), energy
        direction = residual / weights + energy / np.maximum(previous, 1e-300) * direction
    return x


@dataclass(frozen=True)
class Data:
    """Arrays at the nodes of all cells (cells, nodes), zero where they do not apply.

    On a cell of `Kind.FLUX`, the flux is the given one plus `admittance` times the field.
    """

    value: np.ndarray
    admittance: np.ndarray
    loads: np.ndarray  # The integrals of the given flux, or value, against the shape functions.


def data_of(problem: Problem, surface: Surface) -> Data:
    """Evaluate the conditions on the user's cells, and mirror them."""
    space, given, frequency = surface.values, surface.given, frequency_of(problem)
    inertia = 2j * np.pi * (frequency or 0) * problem.density if isinstance(problem, Helmholtz) else 0
    value, admittance, loads = np.zeros((3, given, space.cells.shape[1]), complex)
    for number, outer in enumerate(conditions_of(problem)[0]):
        condition = outer.condition if isinstance(outer, Screen) else outer
        cells = np.flatnonzero(surface.owner[:given] == number)
        if not isinstance(condition, Dirichlet | Neumann | Velocity | Impedance) or not len(cells):
            continue
        name = type(condition).__name__
        own = Space(
            space.points, space.cells[cells], cells, space.dofs[cells], space.size, np.ones(len(cells))
        )
        if isinstance(condition, Dirichlet | Impedance):
            normals = own.frames(lagrange.nodes(own.dim - 1, own.order))[1]
            nodal = evaluate(condition.value, own.points[own.cells], normals, frequency, name)
            if isinstance(condition, Impedance):
                check_impedance(nodal)
                admittance[cells] = -inertia / nodal
                continue
            value[cells] = nodal
        rule = own.sample(2 * own.order + 3)
        factor = inertia if isinstance(condition, Velocity) else 1
        if isinstance(condition, Neumann) or (isinstance(condition, Velocity) and outer is not condition):
            factor *= surface.sign
        if surface.kinds[cells[0]] == Kind.BAFFLED:
            factor *= 2  # Both sides of the plane feed the one sheet.
        sampled = evaluate(condition.value, rule.points, rule.normals, frequency, name)
        loads[cells] = factor * (sampled * rule.weights) @ rule.shapes
    arrays = (value, admittance, loads)
    return Data(*(surface.mirrored(array if array.imag.any() else array.real) for array in arrays))
