"""The paper's third experiment: a wave that radiates from a star, with Dirichlet data."""

import numpy as np
from measure import error, grid, in_domain
from scipy.special import hankel1

import bnm_bempp as bnm


def boundary(t):
    return (1 + 0.3 * np.cos(10 * np.pi * t)) * np.exp(2j * np.pi * t)


def exact(k):
    return lambda points, normals=None: hankel1(0, k * np.hypot(*points.T))


def problem(k):
    return bnm.Helmholtz(MESH, wavenumber=k, boundary=bnm.Dirichlet(exact(k)))


MESH = bnm.shapes.curve(boundary)
POINTS = in_domain(grid(-3, 3, 30), boundary, "exterior")

if __name__ == "__main__":
    solution = bnm.solve(problem(2), neurons=60, activation="tanh", weight_range=1, collocation=100)
    print(f"error {error(solution.field(POINTS), exact(2)(POINTS)):.1e}")
