"""Integrals of |p|^2 over a fluid, to which its losses are proportional."""

import numpy as np

from ...formulation.regions import SURROUNDING
from ...formulation.representation import Representation
from .pattern import Pattern

# Volumes are sampled by a quasi-random sequence. Its error is under the 1 / sqrt(N) of random points.
_POINTS = 2048
VOLUME_ERROR = _POINTS**-0.5
# A fluid that fills little of its bounding box gets up to this many times the points, which limits the cost.
_MOST_OVERSAMPLING = 64

# Outside a ball of this many of the body's radii, a harmonic of degree n has fallen by 1.25^-n, so a product
# rule serves. It follows the near field, whose share of the integral falls as 1 / r, until 1% of it is left.
_BALL = 1.25
_REACH = 100
_SHELLS = 20  # Gauss points in log r: about two for each factor e at kR = 0.01.


def enclosed_square(solved: Representation, region: int) -> float:
    """The integral over a numbered region, or of the scattered field over an enclosure.

    A region that stands on the plane of a half space includes its image.
    """
    dim = solved.mesh.dim
    cells = solved.partition.cells_of(region)
    nodes = solved.mesh.points[solved.mesh.cells[cells].ravel()]
    corner = nodes.min(axis=0)
    box = np.ptp(nodes, axis=0)
    rule = solved.partition.space_of(region).sample()
    weights = solved.closed[cells, None] * rule.weights
    volume = abs(np.einsum("cq,cqd,cqd->", weights, rule.points - corner, rule.normals)) / dim
    count = int(_POINTS * min(_MOST_OVERSAMPLING, box.prod() / volume))
    points = corner + box * _quasi_random(count, dim)
    inside = points[solved.locate(points).region == region]
    return float(volume * np.mean(abs(solved.at(inside, total=region != SURROUNDING)) ** 2))


def exterior_square(solved: Representation, pattern: Pattern) -> tuple[float, float]:
    """The integral of the scattered field outside the body: the part of its far field, and the rest."""
    dim = solved.mesh.dim
    loss = solved.k.imag
    radius = _BALL * pattern.radius
    full_angle = 2 * np.pi * (dim - 1)
    far = full_angle * pattern.mean_square * np.exp(-2 * loss * radius) / (2 * loss)

    # The ball fills half of its cube in 3D, and the body may fill half of the ball.
    cube = 2 * _quasi_random(2 * (dim - 1) * _POINTS, dim) - 1
    points = pattern.centre + radius * cube[np.linalg.norm(cube, axis=1) < 1]
    points = solved.planes.folded(points)  # The field behind a plane is as large as at its image.
    in_fluid = points[solved.locate(points).region == SURROUNDING]
    ball_volume = full_angle / dim * radius**dim
    in_ball = ball_volume * (abs(solved.at(in_fluid, total=False)) ** 2).sum() / len(points)

    size = abs(solved.k * radius)
    span = np.log(_REACH * max(1 / size, size))
    nodes, weights = np.polynomial.legendre.leggauss(_SHELLS)
    radii = radius * np.exp(span * (nodes + 1) / 2)
    shells = pattern.centre + radii[:, None, None] * pattern.directions
    squares = abs(solved.potential.at(shells.reshape(-1, dim))).reshape(_SHELLS, -1) ** 2 @ pattern.weights
    excess = squares * radii ** (dim - 1) - pattern.mean_square * np.exp(-2 * loss * radii)
    beyond_ball = full_angle * span / 2 * (weights * radii) @ excess
    return float(far), float(in_ball + beyond_ball)


def _quasi_random(count: int, dim: int) -> np.ndarray:
    """A Kronecker sequence in the unit cube. Its steps are powers of the root of x^(d+1) = x + 1."""
    root = np.roots([1, *[0] * (dim - 1), -1, -1]).real.max()
    return (0.5 + np.arange(count)[:, None] * root ** -np.arange(1.0, dim + 1)) % 1
