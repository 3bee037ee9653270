"""The method as published: a fixed number of global neurons, and one linear least-squares problem."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from .._base.resources import require_memory, threaded_blas
from ..operators.algebra import times
from .correction import Load, correct
from .features import draw, draw_as_published
from .projected import Projected
from .result import Result, conclude, estimates_of
from .system import Field, System

# Smooth solutions want gentler neurons than rough ones, so one draw is tried at these shares of its width.
_WIDTHS = (1.0, 0.35, 0.12)


@dataclass(frozen=True)
class Layer:
    """`spread` is the range of tanh weights or gamma for cosines; without it, they suit the boundary."""

    count: int
    activation: str
    seed: int
    spread: float | None = None
    shared: bool = True  # One network gives all fields. Otherwise they divide the neurons among them.


def _columns(system: System, layer: Layer, width: float) -> np.ndarray:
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
        bandwidth = width * np.hypot(0.7 * system.bandwidth, own)
        features = draw(rng, layer.activation, dim, layer.count, np.array(bandwidth), np.array(radius))
    else:
        features = draw_as_published(rng, layer.activation, dim, layer.count, layer.spread)
    for number, (part, rows) in enumerate(sampled):
        x = part.positions - centre
        values = features.values(x) if part.normals is None else features.slopes(x, part.normals)
        own_columns = slice(0, layer.count) if layer.shared else slice(number, layer.count, len(sampled))
        columns[rows, own_columns] = values[:, own_columns]
    return columns


def _basis(system: System, layer: Layer, width: float) -> np.ndarray:
    """Random features are nearly dependent. An orthonormal basis of their span loses no digits."""
    roots = system.roots
    with threaded_blas():
        basis, values, _ = linalg.svd(_columns(system, layer, width) * roots, full_matrices=False)
    return basis[:, values > 1e-15 * values[0]] / roots


def _inverse_mass(system: System) -> Callable[[np.ndarray], np.ndarray]:
    """For rows that are divided by the roots of the weights, r^H (this r) is their squared norm in L2.

    Weights alone give an equivalent norm, but at high orders its errors do not cancel away from the boundary.
    """

    def scaled(part: Field) -> sparse.csr_array:
        matrix = sparse.eye_array(len(part.weights)) if part.mass is None else part.mass()
        scales = sparse.diags_array(matrix.diagonal() ** -0.5)
        return scales @ matrix @ scales

    factor = sparse.linalg.splu(
        sparse.block_diag([scaled(part) for part in system.fields], "csc"),
        "MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    return lambda r: (
        factor.solve(r.real) + 1j * factor.solve(r.imag) if r.dtype.kind == "c" else factor.solve(r)
    )


def _least_squares(
    matrix: np.ndarray, right: np.ndarray, metric: Callable[[np.ndarray], np.ndarray] | None = None
) -> np.ndarray:
    """The shortest x with the least r^H metric(r), where r = matrix x - right."""
    with threaded_blas():
        left, values, back = linalg.svd(matrix, full_matrices=False, check_finite=False)
        kept = values > 1e-13 * values[0]
        left = left[:, kept]
        if metric is None:
            weights = left.conj().T @ right
        else:
            tests = metric(left).conj().T
            weights = np.linalg.solve(tests @ left, tests @ right)
        return back[kept].conj().T @ (weights / values[kept, None])


def _fit(
    projected: Projected,
    load: Load,
    layer: Layer,
    rows: str,
    collocation: tuple[np.ndarray, np.ndarray] | None,
) -> np.ndarray:
    """The fitted layer at the unknowns; among several widths, the one with the least residual on the mesh."""
    system, metric = projected.system, _inverse_mass(projected.system)
    scales = projected.row_scales() / system.roots
    right = load.columns * scales

    def fitted(width: float) -> np.ndarray:
        basis = _basis(system, layer, width)
        if collocation is not None:
            return times(basis, _least_squares(collocation[0] @ basis, collocation[1]))
        matrix = system.operator.apply(basis) * scales
        if rows == "neurons":
            tests = (basis * system.roots).T
            return times(basis, _least_squares(times(tests, matrix), times(tests, right)))
        return times(basis, _least_squares(matrix, right, metric))

    def residual(nodal: np.ndarray) -> float:
        left = system.operator.apply(nodal) * scales - right
        return float(np.vdot(left, metric(left)).real)

    return min(map(fitted, _WIDTHS), key=residual) if layer.spread is None else fitted(1.0)


def solve_published(
    projected: Projected,
    load: Load,
    layer: Layer,
    tol: float,
    rows: str = "nodes",
    collocation: tuple[np.ndarray, np.ndarray] | None = None,
) -> Result:
    """Fit the layer on the mesh's rows, on the neurons' own, or on the system `collocation`."""
    system = projected.system
    require_memory(
        96.0 * projected.size * layer.count, f"A layer of {layer.count:,} neurons", "use fewer, or only tol"
    )
    nodal = _fit(projected, load, layer, rows, collocation)
    coefficients = projected.from_nodes(nodal)
    corrected = correct(projected, load, tol, coefficients * 0)
    for _ in range(3):  # The neurons may be far better than `tol`; follow them down.
        estimate = float(estimates_of(projected, corrected, coefficients).max())
        if estimate > 0.5 * tol or tol <= system.accuracy:
            break
        tol = min(estimate, 1e-3 * tol)
        corrected = correct(projected, load, tol, corrected.coefficients)
    history = [(layer.count, float(estimates_of(projected, corrected, coefficients).max()))]
    return conclude(
        projected, corrected, coefficients, nodal, projected.smallest_patches(projected.levels == 0), history
    )
