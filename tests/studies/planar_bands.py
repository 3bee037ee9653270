"""A resonant body in 2D, and the true error of a sweep's solution there."""

from dataclasses import replace

import numpy as np

import bnm_bempp as bnm


def bottle(neck):
    """A box of thick walls, whose cavity opens through a slit of this half-width."""
    outside = [(-0.6, 0.7), (-0.6, -0.5), (0.6, -0.5), (0.6, 0.7)]
    inside = [(neck, 0.7), (neck, 0.4), (0.5, 0.4), (0.5, -0.4), (-0.5, -0.4), (-0.5, 0.4)]
    return bnm.shapes.polygon([*outside, *inside, (-neck, 0.4), (-neck, 0.7)], 0.3, 2)


def true_error(problem, solution):
    """Of the field, or on a soft body of its flux, in the L2 norm."""
    exact = bnm.solve(replace(problem, frequency=solution.frequency), 1e-5, accuracy=None)
    soft = not exact.surface.any()
    mesh = problem.mesh
    lengths = np.linalg.norm(np.subtract(*mesh.points[mesh.cells[:, :2].T]), axis=1)
    mass = np.array([[4, -1, 2], [-1, 4, 2], [2, 2, 16]])  # Of a quadratic segment, up to a factor.
    got, true = (own._record.cell_flux if soft else own.surface[mesh.cells] for own in (solution, exact))
    error, size = (np.einsum("c,ci,ij,cj->", lengths, x.conj(), mass, x).real for x in (got - true, true))
    return np.sqrt(error / size)
