"""The error of the field at points and in directions.

A norm over the boundary says little of a point in a shadow or a null. So a solution keeps a few error
samples: boundary densities with the size and the roughness of its own error. The root sum of squares of
their fields is the estimate. No one sample is the error, but all of them are seldom small where it is not.
The mesh's error is relative, and counts against the level of the field around each point.
"""

from collections.abc import Iterable

import numpy as np

from ..formulation.equations import Equations
from ..formulation.inclusions import flux_length
from ..formulation.representation import Representation, error_sample, far_fields, fields_at
from ..formulation.traces import Changes
from ..mesh.geometry.measures import unit
from ..neurons import constants
from ..neurons.system import Result
from ..physics.sources import incident_field

# These two define what `tol` means at a point. A field that is more than 60 dB below the loudest of the
# points, or 120 dB below the largest value on the boundary, is measured against that level.
POINT_FLOOR = 1e-3
_BOUNDARY_FLOOR = 1e-6
# The mesh's error is a root mean square. A complex Gaussian error exceeds t times that at exp(-t²) of all
# points, which for this value is one in ten.
POINT_OVER_RMS = 1.5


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
    return tuple(compact_error_samples(equations, result, case, whole))


def compact_error_samples(
    equations: Equations, result: Result, case: int, whole: Representation
) -> Iterable[Representation]:
    """The `error_samples`, in a form that takes little memory until they are used."""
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
    return Changes(equations, whole, np.column_stack(changes))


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


def _steps(dim: int) -> np.ndarray:
    """No step, and two unit steps that lie in no plane of symmetry, so that they leave any null."""
    steps = np.array([[0, 0, 0], [3, -2, 4], [-4, 3, 2]], float)[:, :dim]
    return unit(steps)


def levels_around(whole: Representation, points: np.ndarray) -> np.ndarray:
    """The level of the field at `points` against which the mesh's relative error counts.

    It is the root mean square over a radian around each point, since the error does not vanish in a null.
    Of the total and the scattered field the smaller counts: the incident field has no error.
    """
    reach = flux_length(whole.k, whole.partition.space.extent) / 2
    around = (points + reach * _steps(points.shape[1])[:, None]).reshape(-1, points.shape[1])
    scattered = whole.at(around, total=False)
    # A step may land on a source, where the total field is infinite and so is not the smaller.
    total = scattered + incident_field(
        whole.sources if whole.knows_incident else (), around, whole.k, whole.accuracy
    )
    squares = np.fmin(abs(total), abs(scattered)).reshape(3, len(points)) ** 2
    return np.sqrt(np.where(np.isnan(squares), squares[0], squares).mean(axis=0))


def far_levels_around(whole: Representation, directions: np.ndarray) -> np.ndarray:
    """As `levels_around`, for the far field over about half the width of a lobe."""
    reach = 1 / (2 + abs(whole.k) * whole.partition.space.extent / 2)
    around = unit(directions + reach * _steps(directions.shape[1])[:, None])
    squares = (
        abs(far_fields([whole], around.reshape(-1, directions.shape[1]))).reshape(3, len(directions)) ** 2
    )
    return np.sqrt(np.where(np.isnan(squares), squares[0], squares).mean(axis=0))
