"""Grow neurons until the estimate meets a tolerance: the global ones, then local ones where the error is."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from .._base.resources import interruptible, require_memory, threaded_blas
from .correction import MARGIN, SHARE, Corrected, Load, correct, errors_of
from .projected import Projected
from .result import Result, conclude, estimates_of
from .system import column_norms

# How much worse than the best sum of the same neurons a projected solution is, until it has been seen.
_EXPECTED_LOSS = 1.35
_FEW_COLUMNS = 8
_TIGHTENING = 0.9  # A round that missed leaves out at most this share of what the last left out.
_LARGEST_STEP = 0.1  # And at least this share, so that one poor round does not bring in every neuron.
_LAST_ROUND = 12  # Growth that has not ended by then takes all the neurons that it may.


def _choose(
    projected: Projected, corrected: Corrected, active: np.ndarray, allowed: np.ndarray, max_neurons: int
) -> np.ndarray:
    """Add the neurons that hold most of the correction, until the rest is `allowed` (fields, columns)."""
    wanted, worth = [], []
    for field, rows in enumerate(projected.system.slices):
        idle = rows.start + np.flatnonzero(~active[rows])
        shares = (abs(corrected.coefficients[idle]) / corrected.sizes[field]) ** 2
        value = shares.mean(axis=1) + 0.1 * shares.max(axis=1)
        order = np.argsort(value, kind="stable")
        left_out = np.cumsum(shares[order], axis=0) > (allowed[field] / corrected.sizes[field]) ** 2
        needed = order[left_out.any(axis=1)]
        wanted.append(idle[needed])
        worth.append(value[needed])
    best = np.concatenate(wanted)[np.argsort(-np.concatenate(worth), kind="stable")]
    grown = active.copy()
    grown[best[: max(0, max_neurons - active.sum())]] = True
    return grown


def _on_node_rows(projected: Projected, tested: np.ndarray, active: np.ndarray) -> np.ndarray:
    """Least squares over all rows. Each field's rows are scaled to a typical diagonal entry of 1."""
    chosen = np.flatnonzero(active)
    require_memory(
        48.0 * projected.size * len(chosen), f"Node rows for {len(chosen):,} neurons", 'use rows="auto"'
    )
    units = np.zeros((projected.size, len(chosen)))
    units[chosen, np.arange(len(chosen))] = 1
    scales, matrix = projected.row_scales(), projected.apply(units)
    with threaded_blas():
        weights = interruptible(
            lambda: linalg.lstsq(matrix * scales, tested * scales, lapack_driver="gelsy")[0]
        )
    coefficients = np.zeros(tested.shape, weights.dtype)
    coefficients[chosen] = weights
    return coefficients


def _solve_on(
    projected: Projected, corrected: Corrected, active: np.ndarray, tol: float, rows: str
) -> np.ndarray:
    if rows == "nodes":
        return _on_node_rows(projected, corrected.tested, active)
    if active.all() or rows == "fit":
        return corrected.coefficients * active[:, None]
    factor = projected.factor
    if active.sum() == len(factor.chosen) and active[factor.chosen].all():
        coefficients = np.zeros_like(corrected.coefficients)
        right = (corrected.tested / projected.diagonal)[factor.chosen]
        units = abs(right).max(axis=0) + 1e-290
        coefficients[factor.chosen] = factor.solve(right / units) * units
        return coefficients
    start = corrected.coefficients * active[:, None]
    least = np.maximum(
        1.5 * SHARE * tol * corrected.sizes.min(axis=0),
        0.2 * column_norms(corrected.coefficients - start),
    )
    return projected.solve(corrected.tested, start, 0.0, least, active).coefficients


def grow(
    projected: Projected,
    load: Load,
    tol: float,
    rows: str = "auto",
    max_neurons: int | None = None,
    report: Callable[[int, float], None] = lambda neurons, estimate: None,
) -> Result:
    """Solve for every column of `load` with one set of up to `max_neurons` neurons; `report` each round."""
    system, max_neurons = projected.system, max_neurons or projected.size
    # For many columns, a least-squares fit to the corrected solutions is far cheaper than solving again.
    # It is also closer, which leaves the correction a larger share of the tolerance.
    rows = "fit" if rows == "auto" and load.columns.shape[1] > _FEW_COLUMNS else rows
    corrected = correct(projected, load, tol * (2.5 if rows == "fit" else 1))
    goal = tol * corrected.sizes
    # Where the operator's own error leaves no room, the neurons' error is brought down to its level.
    error_budget = (
        np.maximum(goal - corrected.uncertainty, np.minimum(0.2 * corrected.uncertainty, goal)) / MARGIN
    )
    active = np.zeros(projected.size, bool)
    active[np.flatnonzero(projected.levels == 0)[:max_neurons]] = True
    history: list[tuple[int, float]] = []
    allowed = error_budget / (1.01 if rows == "fit" else _EXPECTED_LOSS)
    while True:
        coefficients = _solve_on(projected, corrected, active, tol, rows)
        history.append((int(active.sum()), float(estimates_of(projected, corrected, coefficients).max())))
        report(*history[-1])
        excess = projected.norms(corrected.coefficients - coefficients) / error_budget
        met = (errors_of(projected, corrected, coefficients) <= goal).all() or (excess <= 1).all()
        if (
            met
            or active.sum() >= min(max_neurons, projected.size)
            or not np.isfinite(corrected.coefficients).all()
        ):
            values, patches = projected.to_nodes(coefficients), projected.smallest_patches(active)
            return conclude(projected, corrected, coefficients, values, patches, history)
        # A field may suffer from what another one lacks, so the worst excess tightens them all.
        left = system.norms(corrected.coefficients * ~active[:, None])
        tighter = np.minimum(
            allowed, _TIGHTENING * left / np.maximum(np.nan_to_num(excess.max(axis=0), nan=2.0), 1)
        )
        first = _choose(projected, corrected, active, allowed, max_neurons) if len(history) == 1 else active
        if first.sum() > active.sum():
            active = first
            continue
        allowed = np.where(
            excess.max(axis=0) <= 1, allowed, np.maximum(tighter, _LARGEST_STEP * np.minimum(allowed, left))
        )
        grown = _choose(projected, corrected, active, allowed * (len(history) < _LAST_ROUND), max_neurons)
        if grown.sum() == active.sum():
            grown[np.flatnonzero(~active)[: max_neurons - active.sum()]] = True
        active = grown
