"""The paper's fourth experiment: a plane wave meets a rigid sphere of 630 flat triangles."""

import numpy as np
from measure import error
from scipy.special import eval_legendre, spherical_jn, spherical_yn

import bnm_bempp as bnm

MESH = bnm.shapes.sphere(radius=1, size=0.225)
POINTS = np.random.default_rng(0).normal(size=(300, 3))
POINTS *= 2 / np.linalg.norm(POINTS, axis=1, keepdims=True)


def exact(k, points):
    """The scattered field. The series starts at n = 0."""
    n, r = np.arange(40)[:, None], np.linalg.norm(points, axis=1)
    slope = spherical_jn(n, k, True)
    weights = -(1j**n) * (2 * n + 1) * slope / (slope + 1j * spherical_yn(n, k, True))
    waves = spherical_jn(n, k * r) + 1j * spherical_yn(n, k * r)
    return (weights * waves * eval_legendre(n, points[:, 2] / r)).sum(axis=0)


def problem(k):
    return bnm.Helmholtz(MESH, wavenumber=k, incident=bnm.PlaneWave((0, 0, 1)))


if __name__ == "__main__":
    solution = bnm.solve(problem(4), tol=0.05, neurons=64, activation="tanh", collocation="centroids")
    print(f"error {error(solution.field(POINTS, 'scattered'), exact(4, POINTS)):.1e}")
