"""Quadrature rules for two panels that are apart, the same, or joined at a corner."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .panels import gauss, table


class PairRule(NamedTuple):
    """Tables (2, ..., nodes) that place both panels' points, and weighted products (points, nodes^2)."""

    first: np.ndarray
    second: np.ndarray
    values: np.ndarray  # Of two shape functions.
    slopes: np.ndarray  # Of their derivatives.


@cache
def _log_rule(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """A rule on [0, 1] that is exact for p(z) + q(z) log z, with polynomials up to `degree`."""
    t, w = gauss(degree + 8)
    z, start = t**2, 2 * t * w
    basis, m = legendre.legvander(2 * z - 1, degree).T, np.arange(1, degree + 1)
    matrix = np.vstack([basis, basis * np.log(z)])
    moments = np.concatenate([[1], 0 * m, [-1], (-1.0) ** (m + 1) / (m * (m + 1))])
    return z, start * (1 + np.linalg.lstsq(matrix * start, moments - matrix @ start, rcond=1e-14)[0])


def _pair_rule(order: int, s: np.ndarray, t: np.ndarray, weights: np.ndarray) -> PairRule:
    first, second = table(order, s), table(order, t)
    products = first[..., None] * second[..., None, :] * weights[..., None, None]
    return PairRule(first, second, *products.reshape(2, weights.size, -1))


@lru_cache(32)
def apart_rule(order: int, count: int) -> PairRule:
    t, w = gauss(count)
    return _pair_rule(order, t[:, None], t[None], np.outer(w, w))


@lru_cache(16)
def self_rule(order: int, count: int) -> PairRule:
    """Duffy's rule for a panel with itself. It places each second point at 0, and the first at its offset."""
    (z, wz), (t, wt) = _log_rule(order + count + 2), gauss(count + 1)
    low, weights = np.outer(1 - z, t), np.outer(wz * (1 - z), wt)
    high = low + z[:, None]
    rule = _pair_rule(order, np.vstack([high, low]), np.vstack([low, high]), np.vstack([weights, weights]))
    # Subtracting close positions would leave the double layer few digits. Integrate the tangent instead.
    u, wu = gauss(order // 2 + 1)
    offsets = z[:, None, None] * (wu @ table(order, low[..., None] + z[:, None, None] * u)[1])
    rule.first[0], rule.second[0] = np.vstack([offsets, -offsets]), 0
    return rule


@lru_cache(64)
def corner_rule(order: int, count: int, start: float, width: float) -> PairRule:
    """Duffy's rule for panels that start at one point, where the ratio t / s of parameters is in a span."""
    (z, wz), (t, wt) = _log_rule(order + count + 2), gauss(count)
    return _pair_rule(order, z[:, None], np.outer(z, start + width * t), np.outer(wz * z, width * wt))
