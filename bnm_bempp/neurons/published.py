"""The method as published: a fixed number of global neurons, and one linear least-squares problem."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._base.resources import require_memory, threaded_blas
from .correction import Load, correct
from .features import draw, draw_as_published
from .projected import Projected
from .result import Result, conclude, estimates_of
from .system import System


@dataclass(frozen=True)
class Layer:
    """`spread` is the range of tanh weights or gamma for cosines; without it, they suit the boundary."""

    count: int
    activation: str
    seed: int
    spread: float | None = None
    shared: bool = True  # One network gives all fields. Otherwise they divide the neurons among them.


def _columns(system: System, layer: Layer) -> np.ndarray:
    """The neurons at the unknowns. A field of one unknown is a number, and gets a column of its own."""
    rng, size = np.random.default_rng(layer.seed), system.operator.shape[1]
    sampled = [
        (part, rows) for part, rows in zip(system.fields, system.slices, strict=True) if len(part.weights) > 1
    ]
    numbers = [rows.start for rows in system.slices if rows.stop - rows.start == 1]
    columns = np.zeros((size, layer.count + len(numbers)))
    columns[numbers, layer.count + np.arange(len(numbers))] = 1
    if not sampled:
        return columns
    points = np.concatenate([part.positions for part, _ in sampled])
    dim, centre = points.shape[1], np.zeros(points.shape[1])
    if layer.spread is None:
        centre = (points.min(axis=0) + points.max(axis=0)) / 2
        radius = np.linalg.norm(points - centre, axis=1).max()
        # Enough bandwidth to keep the neurons independent, yet not so much that they miss smooth functions.
        own = (layer.count / 16 if dim == 2 else np.sqrt(layer.count) / 4) / radius
        bandwidth = np.hypot(0.7 * system.bandwidth, own)
        features = draw(rng, layer.activation, dim, layer.count, np.array(bandwidth), np.array(radius))
    else:
        features = draw_as_published(rng, layer.activation, dim, layer.count, layer.spread)
    for number, (part, rows) in enumerate(sampled):
        x = part.positions - centre
        values = features.values(x) if part.normals is None else features.slopes(x, part.normals)
        own_columns = slice(0, layer.count) if layer.shared else slice(number, layer.count, len(sampled))
        columns[rows, own_columns] = values[:, own_columns]
    return columns


def solve_published(
    projected: Projected,
    load: Load,
    layer: Layer,
    tol: float,
    rows: str = "nodes",
    collocation: tuple[np.ndarray, np.ndarray] | None = None,
) -> Result:
    """Fit the layer on the mesh's rows, on the neurons' own, or on `collocation` rows and right-hand sides."""
    system = projected.system
    require_memory(
        96.0 * projected.size * layer.count, f"A layer of {layer.count:,} neurons", "use fewer, or only tol"
    )
    with threaded_blas():
        # Random features are nearly dependent. An orthonormal basis of their span costs the operator no digits.
        basis, values, _ = linalg.svd(_columns(system, layer) * system.roots, full_matrices=False)
    basis = basis[:, values > 1e-15 * values[0]] / system.roots
    if collocation is not None:
        matrix, right = collocation[0] @ basis, collocation[1]
    else:
        scales = projected.row_scales() / system.roots
        matrix, right = system.operator.apply(basis) * scales, load.columns * scales
        if rows == "neurons":
            matrix, right = ((basis * system.roots).T @ array for array in (matrix, right))
    with threaded_blas():
        nodal = basis @ linalg.lstsq(matrix, right, cond=1e-13, check_finite=False)[0]

    coefficients = projected.from_nodes(nodal)
    corrected = correct(projected, load, tol, coefficients * 0)
    for _ in range(3):  # The neurons may be far better than `tol`; follow them down.
        estimate = float(estimates_of(projected, corrected, coefficients).max())
        if estimate > 0.5 * tol or tol <= system.accuracy:
            break
        tol = min(estimate, 1e-3 * tol)
        corrected = correct(projected, load, tol, corrected.coefficients)
    history = [(layer.count, float(estimates_of(projected, corrected, coefficients).max()))]
    return conclude(projected, corrected, coefficients, nodal, projected.levels == 0, history)
