"""The paper's second experiment: Laplace's equation inside five semicircles, with Dirichlet data."""

import numpy as np
from measure import error, grid, in_domain

import bnm_bempp as bnm


def boundary(t):
    """Semicircles of radius 1 on the sides of a regular pentagon."""
    petal, along = np.divmod(5 * t, 1)
    return np.exp(0.4j * np.pi * petal) * (1 / np.tan(np.pi / 5) + np.exp(1j * np.pi * (along - 0.5)))


def exact(points, normals=None):
    x, y = points.T
    return np.sin(x) * np.sinh(y) + np.cos(x) * np.cosh(y)


PROBLEM = bnm.Laplace(bnm.shapes.curve(boundary), boundary=bnm.Dirichlet(exact))
POINTS = in_domain(grid(-2.4, 2.4, 40), boundary, "interior")

if __name__ == "__main__":
    solution = bnm.solve(PROBLEM, neurons=60, activation="tanh", weight_range=1, collocation=100)
    print(f"error {error(solution.field(POINTS), exact(POINTS)):.1e}")
