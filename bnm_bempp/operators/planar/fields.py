"""Integrals over a curve against the field of point sources or plane waves."""

from collections.abc import Callable

import numpy as np

from ..._base.resources import in_parallel, serial_blas
from ..rules import segment_rule
from ..space import Space
from .panels import (
    DEPTH,
    FAR,
    NEAR,
    POINTS_AT_ONCE,
    balls,
    evaluate,
    green_for,
    halves,
    oriented,
    panels_of,
    place,
    point_counts,
    table,
)

# A thread's task has at most this many points, and this many integrals, which bounds its memory.
_TASK_POINTS = 512
_TASK_INTEGRALS = 250_000
# The gradient of a double layer is a sum of terms that grow as the panels are halved. The halves are this
# many times more exact, which holds down to as small a share of a panel from the curve.
_GRADIENT_MARGIN = 1e4


def planar_integrals(
    space: Space,
    points: np.ndarray,
    k: complex,
    accuracy: float,
    plane: bool,
    take: Callable[[slice, np.ndarray], None],
    gradient: bool = False,
) -> None:
    """Pass `take` the integrals of every shape function against a field and against its normal derivative.

    The fields are G about each of `points`, or `plane` waves along them. `take` gets a slice of
    the points, and an array (points, panels, nodes, 2). With `gradient` the last axis has three such pairs:
    the integrals, and their derivatives by each coordinate of the point.
    """
    k = complex(k)
    green = green_for(space, k)
    dtype = complex if k else float
    panels = panels_of(space)
    middles, radii = balls(panels)
    matrices = halves(space.order)
    counts = point_counts(space, k, accuracy)
    if gradient:
        counts[1] = point_counts(space, k, accuracy / _GRADIENT_MARGIN)[1]
    kinds = 6 if gradient else 2
    short, long = ((table(space.order, t), w[:, None]) for t, w in map(segment_rule, counts))
    step = max(1, POINTS_AT_ONCE // (len(panels) * counts[0]))

    def by_rule(x: np.ndarray, y: np.ndarray, shapes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        offsets, tangents = place(y - y[:, :1], shapes)
        if plane:
            g = np.exp(1j * k * (x.conj() * (offsets + y[:, :1])).real)
            kernels = [g * abs(tangents), 1j * k * (x.conj() * tangents).imag * g]
        else:
            d = offsets + (y[:, :1] - x)
            g, f = evaluate(green, d)
            heights = (d.conj() * tangents).imag
            kernels = [g * abs(tangents), f * heights]
            if gradient:
                # By Helmholtz's equation, this is -(1 / r) df/dr.
                bending = ((k * k if k else 0) * g + 2 * f) / np.maximum(abs(d) ** 2, 1e-100)
                normals = -1j * tangents
                for part in (np.real, np.imag):
                    kernels += [-f * abs(tangents) * part(d), bending * heights * part(d) - f * part(normals)]
        return np.tensordot(np.array(kernels), weights * shapes[0], 1)

    def about_origin(y: np.ndarray, depth: int = 0) -> np.ndarray:
        """The integrals against a source at 0. Panels near it are halved."""
        centres, reach = balls(y)
        near = abs(centres) <= NEAR * reach
        local = np.zeros((kinds, *y.shape), dtype)
        local[:, ~near] = by_rule(np.zeros(1), y[~near], *long)
        # What is left at the last depth holds the point, and its share of the principal value is negligible.
        if depth < DEPTH and near.any():
            parts = about_origin((y[near] @ matrices.mT).reshape(-1, y.shape[1]), depth + 1)
            local[:, near] = (parts.reshape(kinds, 2, -1, y.shape[1]) @ matrices).sum(axis=1)
        return local

    def fill(start: int, stop: int) -> None:
        x = (points[start:stop] @ [1, 1j])[:, None]
        parts = [by_rule(x[i : i + step, None], panels, *short) for i in range(0, len(x), step)]
        local = np.concatenate(parts, axis=1)
        if not plane:
            i, cells = np.nonzero(abs(x - middles) <= FAR * radii)
            local[:, i, cells] = about_origin(panels[cells] - x[i])
        take(slice(start, stop), np.moveaxis(oriented(space, local), 0, -1))

    with serial_blas:
        in_parallel(fill, len(points), max(1, min(_TASK_POINTS, _TASK_INTEGRALS // panels.size)))
