"""The points of one of bempp-cl's potential operators, and what its products there have in common."""

from dataclasses import dataclass, field

import numpy as np

from .._base.resources import available_memory
from ..neurons.constants import FINEST_ACCURACY
from ..operators.potentials import Potential, moments
from ..operators.space import Space
from ..solver.tolerance import field_accuracy

# bempp-cl's rule serves a potential from this many diameters away from the centroid of every element.
_LEAST_DISTANCE = 1.5
# From this many points on, the finest accuracy near the surface would take most of the time.
_MANY_POINTS = 200_000
_MOST_KEPT = 2e8  # In bytes: the largest matrix that is kept, if that is a small share of the free memory.
_MEMORY_SHARE = 0.05


@dataclass
class _Kept:
    """What depends on the space, and not on the density."""

    space: Space
    is_near: np.ndarray
    matrices: dict[int, np.ndarray] = field(default_factory=dict)  # For each layer: (near points, unknowns).


class Receivers:
    """The `points` (P, 3) get bempp-cl's Gauss rule of `degree`, and adaptive integrals near the surface.

    Those have the finest accuracy, so that a change of rule leaves no jump for finite differences to find.
    They cost the most, and are kept as a matrix. The sum over the Gauss points keeps its grid, if it has one.
    """

    def __init__(self, points: np.ndarray, k: complex, accuracy: float, degree: int | None) -> None:
        self._points = points
        self._k = k
        self._degree = None if len(points) >= _MANY_POINTS else degree
        is_finest = degree is None and len(points) < _MANY_POINTS
        self._accuracy = FINEST_ACCURACY if is_finest else field_accuracy(accuracy)
        self._kept: _Kept | None = None

    def potential(
        self, space: Space, single: np.ndarray, double: np.ndarray, gradient: bool = False
    ) -> np.ndarray:
        """`Potential.at` these points, or `Potential.with_gradient`, for densities that lie in `space`."""

        def evaluate(points: np.ndarray, accuracy: float, degree: int | None) -> np.ndarray:
            potential = Potential(space, single, double, self._k, accuracy)
            return potential.with_gradient(points, degree) if gradient else potential.at(points, degree)

        if self._degree is None:
            return evaluate(self._points, self._accuracy, None)
        if self._kept is None or self._kept.space is not space:
            self._kept = _Kept(space, _near_surface(space, self._points))
        kept = self._kept
        far = evaluate(self._points[~kept.is_near], self._accuracy, self._degree)
        values = np.zeros((len(self._points), *far.shape[1:]), complex)
        values[~kept.is_near] = far
        near = self._points[kept.is_near]
        size = np.dtype(complex).itemsize * len(near) * space.nodal.size
        if not len(near):
            return values
        if gradient or not (kept.matrices or size < min(_MOST_KEPT, _MEMORY_SHARE * available_memory())):
            values[kept.is_near] = evaluate(near, FINEST_ACCURACY, None)
            return values
        for layer, density in enumerate((single, double)):
            if density.any():
                if layer not in kept.matrices:
                    kept.matrices[layer] = moments(
                        space.nodal, (1 - layer, layer), near, self._k, FINEST_ACCURACY
                    )
                coefficients = np.zeros((space.nodal.size + 1, *density.shape[2:]), complex)
                coefficients[space.dofs] = density
                values[kept.is_near] += kept.matrices[layer] @ coefficients[:-1]
        return values


def _near_surface(space: Space, points: np.ndarray) -> np.ndarray:
    """A mask of the `points` that are too near an element for a fixed rule."""
    from scipy.spatial import KDTree

    corners = space.points[space.cells]
    centroids = corners.mean(axis=1)
    reaches = _LEAST_DISTANCE * np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    is_near = np.zeros(len(points), bool)
    for found in KDTree(points).query_ball_point(centroids, reaches, return_sorted=False):
        is_near[found] = True
    return is_near
