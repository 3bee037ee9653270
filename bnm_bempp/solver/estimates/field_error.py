"""The error of the field at points and in directions, against the full solution on the same mesh.

A norm over the boundary says little of a point in a shadow or a null. So a solution keeps a few error
samples: boundary densities with the size and the roughness of its own error. The root sum of squares of
their fields is the estimate. No one sample is the error, but all of them are seldom small where it is not.
"""

import numpy as np

from ...formulation.representation import Representation, error_sample

# Fields more than 60 dB below the loudest of the points asked for are measured against that level.
POINT_FLOOR = 1e-3
# None is measured against less than this share of the boundary's largest value: an exact zero has no digits.
_BOUNDARY_FLOOR = 1e-6
_RIPPLES = 2
# Calibrated on a hundred mixed problems, to be above the true error at 98% of the points. The iteration's
# samples have about the error's own size. The operator's is a bound, most of which a field averages away.
ITERATION_WEIGHT, OPERATOR_WEIGHT = 2.0, 0.1


def ripples(positions: np.ndarray, k: complex) -> np.ndarray:
    """Fixed slow waves of modulus 1 at `positions` (..., d), stacked along a new first axis.

    An operator's error is in proportion to the solution, and varies over the body in an unknown way. The
    solution times each of these stands for it.
    """
    dim = positions.shape[-1]
    extent = np.linalg.norm(np.ptp(positions.reshape(-1, dim), axis=0)) or 1.0
    ways = np.random.default_rng(0).standard_normal((_RIPPLES, dim))
    ways *= (abs(k) / 2 + 4 / extent) / np.linalg.norm(ways, axis=1, keepdims=True)
    phases = np.moveaxis((positions - positions.reshape(-1, dim).mean(axis=0)) @ ways.T, -1, 0)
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


def relative_at_points(values: np.ndarray, errors: np.ndarray, surface: np.ndarray) -> float:
    """The largest of the `errors` over the field's `values` or over the floors. NaN does not count."""
    inside = np.isfinite(values)
    sizes = abs(values[inside])
    floor = max(POINT_FLOOR * sizes.max(initial=0), _BOUNDARY_FLOOR * abs(surface).max(), 1e-300)
    return float((errors[inside] / np.maximum(sizes, floor)).max(initial=0))
