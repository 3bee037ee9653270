"""A solve as plain arrays that vary smoothly with frequency, so that a sweep can interpolate them."""

import time
from dataclasses import dataclass, replace

import numpy as np

from ..formulation.equations import Equations
from ..neurons import constants
from ..neurons.system import Result
from .cases import Solved, solve_equations
from .linear_system import WarmStart
from .options import Options
from .progress import Progress


@dataclass(frozen=True, eq=False)
class Sample:
    """The field and the flux wherever they are unknown, without the scales that the solver gives them."""

    values: np.ndarray  # (unknowns, cases)
    # (samples, unknowns, cases): vectors like the iteration's error. None are kept for many cases.
    changes: np.ndarray
    probe: np.ndarray  # (unknowns, 0 or 1): the solution for the probe of a `WarmStart`.
    sizes: np.ndarray  # (fields, cases): the root mean squares that errors are measured against.
    scales: np.ndarray  # (unknowns,): what the solver's unknowns were multiplied by.
    estimates: np.ndarray  # (cases,): relative errors.
    operator_errors: np.ndarray  # (cases,): their part that the operator causes.
    history: np.ndarray  # (rounds, 2): neurons and estimates.
    patches: np.ndarray  # (unknowns,): the patches of neurons.
    amplification: float  # How many times the system magnified the operator's own error.
    seconds: float
    has_interpolated_operator: bool = False


def take_sample(equations: Equations, options: Options, warm_start: WarmStart) -> Sample:
    """Solve `equations` accurately enough to interpolate from."""
    started = time.perf_counter()
    result, accuracy = solve_equations(
        equations, options, Progress(False), warm_start, slack=constants.SAMPLE_SLACK
    )
    sample = sample_of(Solved(equations, result), time.perf_counter() - started)
    return replace(sample, amplification=float(result.operator_errors.max() / accuracy))


def sample_of(solved: Solved, seconds: float) -> Sample:
    """A solve as a `Sample`, without the solver's scaling. A column beyond the cases is the probe's."""
    equations, result = solved
    scales, known = equations.unknown_densities
    count = len(equations.cases)
    values = scales[:, None] * result.values
    changes = np.zeros((0, *values.shape)) if result.error_samples is None else result.error_samples
    return Sample(
        values=values[:, :count] + known,
        changes=scales[:, None] * changes[:, :, :count],
        probe=values[:, count:],
        sizes=result.sizes[:, :count],
        scales=scales,
        estimates=result.estimates[:count],
        operator_errors=result.operator_errors[:count],
        history=np.array(result.history, float),
        patches=result.patches,
        amplification=1.0,
        seconds=seconds,
    )


def solved_from(equations: Equations, sample: Sample) -> Solved:
    """The sample, or a sum of samples, as the solution of `equations`."""
    scales, known = equations.unknown_densities
    values = (sample.values - known) / scales[:, None]
    changes = sample.changes / scales[:, None]
    history = [(int(neurons), estimate) for neurons, estimate in sample.history.tolist()]
    history[-1] = history[-1][0], float(sample.estimates.max())
    result = Result(
        values=equations.conserving(values),
        estimates=sample.estimates,
        history=history,
        uncertainty=float(sample.operator_errors.max()),
        patches=sample.patches,
        error_samples=changes if len(changes) else None,
        operator_errors=sample.operator_errors,
        sizes=sample.sizes,
    )
    return Solved(equations, result)
