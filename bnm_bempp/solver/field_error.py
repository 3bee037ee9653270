"""The error of the field at points and in directions, against the full solution on the same mesh.

A norm over the boundary says little of a point in a shadow or a null. So a solution keeps a few error
samples: boundary densities with the size and the roughness of its own error. The root sum of squares of
their fields is the estimate. No one sample is the error, but all of them are seldom small where it is not.
"""

import numpy as np

from ..formulation.equations import Equations
from ..formulation.representation import Representation, error_sample, fields_at
from ..formulation.traces import change_of
from ..neurons import constants
from ..neurons.system import Result

# These two define what `tol` means at a point. A field that is more than 60 dB below the loudest of the
# points, or 120 dB below the largest value on the boundary, is measured against that level.
POINT_FLOOR = 1e-3
_BOUNDARY_FLOOR = 1e-6


def ripples(positions: np.ndarray, k: complex) -> np.ndarray:
    """Two fixed slow waves of modulus 1 at `positions` (..., d), stacked along a new first axis.

    An operator's error is in proportion to the solution, and varies over the body in an unknown way. The
    solution times each of these stands for it.
    """
    dim = positions.shape[-1]
    extent = np.linalg.norm(np.ptp(positions.reshape(-1, dim), axis=0)) or 1.0
    wavevectors = np.random.default_rng(0).standard_normal((2, dim))
    # Half the wavenumber, and a few radians over the body so that they vary at any frequency.
    wavevectors *= (abs(k) / 2 + 4 / extent) / np.linalg.norm(wavevectors, axis=1, keepdims=True)
    phases = np.moveaxis((positions - positions.reshape(-1, dim).mean(axis=0)) @ wavevectors.T, -1, 0)
    return np.exp(1j * phases)


def crude_samples(whole: Representation, estimate: float) -> tuple[Representation, ...]:
    """Error samples for a solution that has only the norm of its error."""
    patterns = estimate * ripples(whole.mesh.points, whole.k)[:, whole.mesh.cells]
    return tuple(
        error_sample(
            whole,
            constant=estimate * whole.constant,
            field=pattern * whole.field,
            flux=pattern * whole.flux,
            inner_field=pattern[whole.body >= 0] * whole.inner_field,
            inner_flux=pattern[whole.body >= 0] * whole.inner_flux,
        )
        for pattern in (np.full_like(patterns[0], estimate), *patterns)
    )


def error_samples(
    equations: Equations, result: Result, case: int, whole: Representation
) -> tuple[Representation, ...]:
    """Fields like the error of one case: the iteration's own, and the solution times ripples."""
    if not equations.unknowns.size:
        return crude_samples(whole, whole.accuracy)
    if result.error_samples is None:
        changes = []
        level = result.estimates[case]
    else:
        changes = list(constants.ITERATION_SAMPLE_WEIGHT * result.error_samples[:, :, case])
        level = result.operator_errors[case]
    patterns = ripples(equations.unknowns.positions, whole.k)
    changes += list(constants.OPERATOR_SAMPLE_WEIGHT * level * patterns * result.values[:, case])
    return tuple(change_of(equations, whole, change) for change in changes)


def local_error(equations: Equations, result: Result, case: int) -> np.ndarray:
    """The estimated error of one case at each unknown, over the root mean square of its field."""
    if result.error_samples is None:
        return np.zeros(len(result.values))
    counts = list(equations.unknowns.counts)
    if equations.unknowns.has_constant:
        counts.append(1)
    sizes = np.repeat(result.sizes[:, case], np.array(counts, np.int64))
    return np.linalg.norm(result.error_samples[:, :, case], axis=0) / sizes


def errors_at(samples: tuple[Representation, ...], whole: Representation, points: np.ndarray) -> np.ndarray:
    """The absolute error at `points` of the field `whole`, whose error `samples` these are."""
    return np.linalg.norm(fields_at(samples, points, True, whole.locate(points)), axis=1)


def relative_error(values: np.ndarray, errors: np.ndarray, surface: np.ndarray) -> float:
    """The largest of the `errors` at points over the field's `values` or the floors. NaN does not count."""
    inside = np.isfinite(values)
    sizes = abs(values[inside])
    floor = max(POINT_FLOOR * sizes.max(initial=0), _BOUNDARY_FLOOR * abs(surface).max(), 1e-300)
    return float((errors[inside] / np.maximum(sizes, floor)).max(initial=0))
