"""What a solve with neurons returns."""

from dataclasses import dataclass

import numpy as np

from .correction import Corrected, Solver, errors_of
from .krylov import MANY_COLUMNS
from .system import column_norms


@dataclass(frozen=True)
class Result:
    values: np.ndarray  # (unknowns, columns)
    estimates: np.ndarray  # The relative L2 error of each column; of its worst field, if there are several.
    neurons: int
    history: list[tuple[int, float]]  # The neurons and the largest estimate of each round.
    operator_share: float  # The part of the largest estimate that no neuron can remove.
    local_error: np.ndarray  # The first column's estimated error at each unknown, over its field's mean size.
    patches: np.ndarray  # For each unknown, the smallest patch around it that has neurons in use.
    # (samples, unknowns, columns): vectors like the error of `values` against this operator's exact solution.
    # None if there are many columns.
    error_samples: np.ndarray | None
    operator_errors: np.ndarray  # For each column, the relative error that the operator's own may cause.
    sizes: np.ndarray  # (fields, columns): the root mean squares against which errors are measured.


def estimates_of(solver: Solver, corrected: Corrected, coefficients: np.ndarray) -> np.ndarray:
    return (errors_of(solver, corrected, coefficients) / corrected.sizes).max(axis=0)


def conclude(
    solver: Solver,
    corrected: Corrected,
    coefficients: np.ndarray,
    values: np.ndarray,
    patches: np.ndarray,
    history: list[tuple[int, float]],
) -> Result:
    """The result whose `values` have these `coefficients`."""
    samples, missing = None, corrected.coefficients - coefficients
    if values.shape[1] <= MANY_COLUMNS:
        known = [missing] if missing.any() else []  # What a fit by neurons alone leaves out.
        samples = np.array([solver.to_nodes(sample) for sample in (*known, *corrected.samples)])
    local_error = np.zeros(len(values)) if samples is None else np.linalg.norm(samples[:, :, 0], axis=0)
    for part, rows, size in zip(
        solver.system.fields, solver.system.slices, corrected.sizes[:, 0], strict=True
    ):
        local_error[rows] *= np.sqrt(part.weights.sum()) / size
    return Result(
        values,
        estimates_of(solver, corrected, coefficients),
        history[-1][0],
        history,
        float(np.nan_to_num(corrected.uncertainty / corrected.sizes, nan=np.inf).max()),
        local_error,
        patches,
        samples,
        corrected.operator_error / (column_norms(corrected.coefficients) + 1e-300),
        corrected.sizes / np.sqrt([[part.weights.sum()] for part in solver.system.fields]),
    )
