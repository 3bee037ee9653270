"""Data to give to both solvers, and the distance between their answers."""

import bempp_cl.api as bempp
import numpy as np
from bempp_cl.api.operators.boundary import helmholtz, sparse

LAYERS = ("single_layer", "double_layer", "adjoint_double_layer", "hypersingular")
_MADE = {}


def nodal(function):
    """Its values at the corners of every element: (elements, 3)."""
    space = function.space
    return (space.map_to_full_grid @ function.grid_coefficients).reshape(
        space.grid.number_of_elements, -1
    ) * np.ones(3)


def sampled(space, f):
    """The grid function with the values of `f(points)` at its nodes."""
    corners = space.grid.vertices.T[space.grid.elements.T]
    points = corners.mean(axis=1) if space.number_of_shape_functions == 1 else corners.reshape(-1, 3)
    gather = space.map_to_full_grid.T
    return bempp.GridFunction(space, coefficients=gather @ f(points) / (gather @ np.ones(len(points))))


def wave(space, direction=(1.0, 0.5, 2.0)):
    return sampled(space, lambda points: np.exp(1j * points @ direction))


def relative(ours, theirs):
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)


def l2_error(ours, theirs):
    """The relative L2 distance of two grid functions, or the worst of two lists of them."""
    if isinstance(theirs, list):
        return max(l2_error(*pair) for pair in zip(ours, theirs, strict=True))
    assert ours.space == theirs.space

    def norm(values):
        return np.sqrt(
            ours.space.grid.volumes @ ((abs(values) ** 2).sum(axis=1) + abs(values.sum(axis=1)) ** 2)
        )

    return norm(nodal(ours) - nodal(theirs)) / norm(nodal(theirs))


def layer(name, domain, dual=None, k=2.0):
    """Kept for each pair of space objects, so that bempp-cl assembles it only once."""
    dual = domain if dual is None else dual
    return _MADE.setdefault((name, domain.id, dual.id, k), getattr(helmholtz, name)(domain, dual, dual, k))


def multitrace(space, k=2.0):
    V, K, adjoint, W = (layer(name, space, k=k) for name in LAYERS)
    return blocked([[-K, V], [W, adjoint]])


def identity(space):
    return sparse.identity(space, space, space)


def rigid(space, k=2.0):
    return (
        0.5 * identity(space)
        - layer("double_layer", space, k=k)
        + 1j / k * layer("hypersingular", space, k=k)
    )


def blocked(rows):
    operator = bempp.BlockedOperator(len(rows), len(rows[0]))
    for i, row in enumerate(rows):
        for j, block in enumerate(row):
            if block is not None:
                operator[i, j] = block
    return operator
