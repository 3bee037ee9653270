"""Panels of a curve in the plane, and the Gauss points that they need.

A panel is a row of complex nodes in the order of `lagrange`. Its normal is its tangent times -i.
"""

from functools import cache

import numpy as np

from ...mesh.geometry import lagrange
from ...mesh.geometry.lagrange import reverse
from ..green import GreenFunction, green_function
from ..space import Space

# The short and the long rule serve panels whose middles are this many half-lengths from the singularity.
FAR = 9.5
NEAR = 2.4
DEPTH = 30  # Halvings of a panel: down to 1e-9 of its length.
POINTS_AT_ONCE = 30_000  # Their arrays stay in the processor's cache.
_LEAST_DISTANCE = 1e-100  # Keeps G and its gradient finite where two points coincide.


def table(order: int, t: np.ndarray) -> np.ndarray:
    """The shape functions and their derivatives at the parameters `t`: (2, ..., nodes)."""
    return lagrange.shape_functions(order, t.reshape(-1, 1)).reshape(2, *t.shape, order + 1)


def place(panels: np.ndarray, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions and tangents of `panels` at the points of a `table`."""
    return np.tensordot(panels, shapes[0], (-1, -1)), np.tensordot(panels, shapes[1], (-1, -1))


@cache
def halves(order: int) -> np.ndarray:
    """The matrices (2, nodes, nodes) that take a panel's nodes to those of its halves."""
    return table(order, (lagrange.nodes(1, order).T + [[0], [1]]) / 2)[0]


def balls(panels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The middle of each panel, and the distance from there to its farther end."""
    middles = panels @ halves(panels.shape[-1] - 1)[0, 1]
    return middles, abs(panels[..., :2] - middles[..., None]).max(axis=-1)


def laplace_scale(space: Space) -> float:
    """The length R in G = -log(r / R) / 2 pi. One larger than the curve avoids the degenerate scale."""
    return space.cached("laplace scale", lambda: 2 * float(np.linalg.norm(np.ptp(space.points, axis=0))))


def backward_nodes(order: int) -> np.ndarray:
    """The nodes of a panel that is run through from its other end."""
    return reverse(np.arange(order + 1)[None], 2)[0]


def oriented(space: Space, nodal: np.ndarray) -> np.ndarray:
    """Reverse, in place, the values (..., cells, nodes) of the cells whose normals are reversed."""
    turned = space.signs < 0
    if turned.any():
        nodal[..., turned, :] = nodal[..., turned, :][..., backward_nodes(space.order)]
    return nodal


def panels_of(space: Space) -> np.ndarray:
    """The cells of `space` as panels: (cells, nodes), complex."""
    return space.cached("panels", lambda: oriented(space, space.node_positions @ [1, 1j]))


def point_counts(space: Space, k: complex, accuracy: float) -> list[int]:
    """The Gauss points of the short and of the long rule, from Bernstein's ellipses."""
    least = space.order / 2 + 1 + abs(k) * balls(panels_of(space))[1].max()
    return [int(np.ceil(least - np.log(accuracy) / (2 * np.arccosh(gap)))) for gap in (FAR, NEAR)]


def green_for(space: Space, k: complex) -> GreenFunction:
    """The free-space Green's function for the curve of `space`."""
    return green_function(2, k, laplace_scale(space))


def evaluate(green: GreenFunction, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """G and (dG/dr) / r at the complex `offsets`; the second times an offset is the gradient."""
    r = np.maximum(abs(offsets), _LEAST_DISTANCE)
    return green.value(r), green.derivative(r) * (1 / r)
