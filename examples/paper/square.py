"""The paper's first experiment: a plane wave inside the unit square, from its Neumann data."""

import numpy as np
from measure import error, grid

import bnm_bempp as bnm

DIRECTION = np.array([np.cos(np.pi / 7), np.sin(np.pi / 7)])
MESH = bnm.shapes.polygon([(0, 0), (1, 0), (1, 1), (0, 1)])
POINTS = grid(0, 1, 25)


def exact(k):
    return lambda points: np.exp(1j * k * points @ DIRECTION)


def flux(k):
    return lambda points, normals: 1j * k * (normals @ DIRECTION) * exact(k)(points)


def problem(k):
    return bnm.Helmholtz(MESH, wavenumber=k, side="interior", boundary=bnm.Neumann(flux(k)))


if __name__ == "__main__":
    solution = bnm.solve(problem(9), neurons=40, activation="cos", gamma=0.5, collocation=60)
    print(f"error {error(solution.field(POINTS), exact(9)(POINTS)):.1e}")
