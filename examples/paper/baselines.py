"""Constant-element BEM in the plane, and the quadrature that it shares with BINN. Only NumPy and SciPy.

Points are complex numbers, and a boundary is an anticlockwise function of t from 0 to 1. With `sign` +1
inside and -1 outside, the field is sign * (S[flux] - D[values]), and half of it on the boundary.
"""

import numpy as np
from scipy.special import hankel1, roots_sh_legendre

NODES, WEIGHTS = roots_sh_legendre(10)


def rows(z):
    """Complex points as (..., 2)."""
    return np.stack([z.real, z.imag], axis=-1)


def green(d, normals, k):
    """G at the offsets d = y - x, and its derivative along the normals at y."""
    r = abs(d)
    along = (d * normals.conj()).real / r
    if k == 0:
        return -np.log(r) / (2 * np.pi), -along / (2 * np.pi * r)
    return 0.25j * hankel1(0, k * r), -0.25j * k * hankel1(1, k * r) * along


class Elements:
    """`count` equally long parts of a boundary, or their chords, with a collocation point amid each."""

    def __init__(self, boundary, count, k, side, curved):
        t = np.linspace(0, 1, 20_001)
        along = np.append(0, np.cumsum(abs(np.diff(boundary(t)))))
        self.breaks = np.interp(np.linspace(0, along[-1], count + 1), along, t)[:, None]
        self.boundary, self.k, self.curved, self.sign = boundary, k, curved, 1 if side == "interior" else -1
        self.centres, self.normals, _ = (array[:, 0] for array in self.sample(0.5))

    def _at(self, s):
        if self.curved:
            return self.boundary(self.breaks[:-1] * (1 - s) + self.breaks[1:] * s)
        return self.boundary(self.breaks[:-1]) * (1 - s) + self.boundary(self.breaks[1:]) * s

    def sample(self, s):
        """Points, normals and Jacobians at the parameters `s` of each element."""
        tangents = (self._at(s + 1e-4) - self._at(s - 1e-4)) / 2e-4
        return self._at(s), -1j * tangents / abs(tangents), abs(tangents)

    def layers(self, x, nodes=NODES, weights=WEIGHTS):
        """The terms of S and D at `x`: (points, elements, nodes)."""
        y, normals, jacobians = self.sample(nodes)
        return [self.sign * g * jacobians * weights for g in green(y - x[:, None, None], normals, self.k)]

    def own_integrals(self):
        """S[1] of each element at its own centre. A change of variable smooths the logarithm."""
        s, w = roots_sh_legendre(20)
        y, normals, jacobians = self.sample(0.5 + np.append(s**3, -(s**3)) / 2)
        g = green(y - self.centres[:, None], normals, self.k)[0]
        return self.sign * (g * jacobians) @ np.tile(1.5 * s**2 * w, 2)

    def field(self, points, values, flux):
        """From densities at the Gauss nodes, on a finer rule that also serves points near the boundary."""
        nodes, weights = roots_sh_legendre(30)
        vander = np.polynomial.legendre.legvander
        finer = np.linalg.solve(vander(2 * NODES - 1, 9).T, vander(2 * nodes - 1, 9).T)
        single, double = self.layers(points @ [1, 1j], nodes, weights)
        return (single * (flux @ finer) - double * (values @ finer)).sum(axis=(1, 2))


def bem(boundary, count, k, side, points, values=None, flux=None):
    """The field at `points` from `count` straight constant elements, given the `values` or the `flux`."""
    elements = Elements(boundary, count, k, side, curved=False)
    single, double = (terms.sum(axis=2) for terms in elements.layers(elements.centres))
    np.fill_diagonal(single, elements.own_integrals())
    np.fill_diagonal(double, 0.5)
    given = (values or flux)(rows(elements.centres), rows(elements.normals))
    if values:
        u, q = given, np.linalg.solve(single, double @ given)
    else:
        u, q = np.linalg.solve(double, single @ given), given
    return elements.field(points, np.outer(u, np.ones(10)), np.outer(q, np.ones(10)))
