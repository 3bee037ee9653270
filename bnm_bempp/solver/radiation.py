"""The formulas behind a solution's acoustic quantities."""

import numpy as np

from ..formulation.representation import Representation
from ..mesh.mesh import Mesh
from ..operators.continuity import continuous_space

AIR_REFERENCE = 20e-6  # Pa, RMS.


def decibels(amplitudes: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return 20 * np.log10(abs(amplitudes))


def pressure_level(peak: np.ndarray, reference: float) -> np.ndarray:
    """The level of the RMS pressure."""
    return decibels(peak / (np.sqrt(2) * reference))


def mean_square_far_field(whole: Representation) -> float:
    """The mean of |f|^2 over all directions, by a rule that is exact for the harmonics that f has."""
    low, high = whole.mesh.points.min(axis=0), whole.mesh.points.max(axis=0)
    centre = (low + high) / 2
    size = abs(whole.k) * np.linalg.norm(whole.mesh.points - centre, axis=1).max()
    size += whole.k.imag * np.linalg.norm(centre)
    degree = int(size + 3 * size ** (1 / 3)) + 4
    angles = np.linspace(0, 2 * np.pi, 2 * degree + 1, endpoint=False)
    heights, weights = np.polynomial.legendre.leggauss(degree + 1 if whole.mesh.dim == 3 else 1)
    radii = np.sqrt(1 - heights**2)[:, None]
    directions = np.stack(
        np.broadcast_arrays(radii * np.cos(angles), radii * np.sin(angles), heights[:, None]), -1
    )
    squares = abs(whole.potential.far(directions.reshape(-1, 3)[:, : whole.mesh.dim])) ** 2
    return float(weights @ squares.reshape(len(heights), -1).mean(axis=1) / 2)


def surface_work(
    mesh: Mesh, whole: Representation, pressure: np.ndarray, velocity: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The integrals of p conj(v) and of |v|^2 on each cell of `mesh`, with v into the fluid.

    `pressure` is at the points, and `velocity` is along the mesh normals at the nodes of each cell.
    """
    own, rule = slice(len(mesh.cells)), continuous_space(mesh).sample()
    # A screen whose two sides move together has no single layer, and works against the jump in pressure.
    as_one = ~whole.closed[own] & ~whole.flux[own].any(axis=1)
    p = np.where(as_one[:, None], whole.field[own], pressure[mesh.cells]) @ rule.shapes.T
    v = np.where(whole.closed[own] | as_one, whole.sign, 1.0)[:, None] * velocity @ rule.shapes.T
    return (rule.weights * p * v.conj()).sum(axis=1), (rule.weights * abs(v) ** 2).sum(axis=1)
