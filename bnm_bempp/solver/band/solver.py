"""Solve at several frequencies of a band at once, without assembling anything.

Each frequency has the usual solver, deflated by the band's neurons. Their system holds the resonances, so a
few steps of GMRES remain, which add what smooth neurons lack: edges, and the peak beside a source. The
solvers go in step, so that they share each product with the band's operators.
"""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._base.resources import available_memory, in_parallel, serial_blas
from ...neurons import constants
from ...neurons.features import smooth_neurons
from ...neurons.preconditioners import Deflation
from ...neurons.solver import Solver, Steps
from ...neurons.system import Result, RightHandSide, System
from ..cases import Solved
from ..linear_system import WarmStart, bytes_of_cases, right_hand_side, warm_started
from ..samples import Sample, sample_of
from .operator import AtFrequency, BandOperator

_COLUMNS_AT_ONCE = 32  # In a product. Fewer are limited by the speed of memory, and more gain nothing.
_BYTES_PER_ENTRY = 40  # Of the neurons' image at one frequency: it, the preconditioner and a working copy.


class Wanted(NamedTuple):
    """A sample that is to be solved."""

    operator: AtFrequency
    tol: float
    probe: np.ndarray | None


def batch_size(band: BandOperator, columns: int) -> int:
    """How many frequencies to solve at once, with so many right-hand sides each."""
    size = band.weighting.size
    each = _BYTES_PER_ENTRY * size * band.neurons.dimension + bytes_of_cases(size, columns)
    return int(np.clip(available_memory() / 3 / each, 1, -(-_COLUMNS_AT_ONCE // columns)))


def solvers_of(band: BandOperator, operators: Sequence[AtFrequency]) -> list[Solver]:
    """For each operator a solver, whose preconditioner has factorised the system on the neurons."""
    neurons = band.neurons
    smooth = smooth_neurons(band.weighting, "cos", 0)
    images = band.times_neurons(operators)
    systems = [operator.system() for operator in operators]
    solvers: dict[int, Solver] = {}

    def factorise(number: int, _: int) -> None:
        system = systems[number]
        image = images[number]
        if len(system.fields) > 1:  # The weight of a flux against a field varies with the frequency.
            ratios = (band.weighting.sqrt_weights / system.sqrt_weights).astype(np.float32)
            image *= ratios
            for (rows, _basis), own in zip(neurons.patches, neurons.slices, strict=True):
                image[:, own] *= ratios[rows[0]]
        if (others := operators[number].others) is not None:
            columns = np.hstack([neurons.columns(patch) for patch in range(len(neurons.patches))])
            image += replace(system, operator=others).apply(columns)
        solvers[number] = Solver(system, Deflation(system, neurons, smooth, lambda: None, image))

    in_parallel(factorise, len(operators), 1)
    return [solvers[number] for number in range(len(operators))]


def in_step(band: BandOperator, systems: Sequence[System], steps: Sequence[Steps]) -> list[Result | None]:
    """Run the `steps` of the solvers of these systems together. One that stalls gives None."""
    results: list[Result | None] = [None] * len(steps)
    images: dict[int, np.ndarray | None] = dict.fromkeys(range(len(steps)))
    for _ in range(constants.MOST_BAND_STEPS):
        active = list(images)
        wanted: dict[int, np.ndarray] = {}

        def advance(place: int, _: int, active: list[int] = active, wanted: dict = wanted) -> None:
            number = active[place]
            try:
                wanted[number] = steps[number].send(images.pop(number))  # type: ignore[arg-type]
            except StopIteration as end:
                results[number] = end.value

        in_parallel(advance, len(active), 1)
        if not (active := sorted(wanted)):
            break
        operators = [systems[number].operator for number in active]
        columns = [wanted[number] / systems[number].sqrt_weights for number in active]
        for number, product in zip(active, band.products(operators, columns), strict=True):  # type: ignore[arg-type]
            images[number] = product / systems[number].sqrt_weights
    return results


def take_samples(band: BandOperator, wanted: Sequence[Wanted], is_damped: bool) -> list[Sample | None]:
    """Solve accurately enough to interpolate from. A sample may miss its tolerance, or stall and be None.

    If the band `is_damped`, the neurons alone place each resonance within its width. The probe, which only
    shows where resonances lie, then needs no iteration.
    """
    started = time.perf_counter()
    operators = [one.operator for one in wanted]
    with serial_blas:
        solvers = solvers_of(band, operators)
        steps = []
        probes = []
        for one, solver, columns in zip(wanted, solvers, band.right_hand_sides(operators), strict=True):
            equations = one.operator.equations
            right: RightHandSide = replace(right_hand_side(equations, columns), slack=constants.SAMPLE_SLACK)
            probed = warm_started(right, equations, solver.system, WarmStart(None, one.probe))
            sqrt_weights = solver.system.sqrt_weights
            probe = probed.columns[:, columns.shape[1] :] / sqrt_weights
            size = np.linalg.norm(probe) or 1.0  # Any amplitude is then within single precision.
            probes.append(
                size * solver.preconditioner.apply(probe / size) / sqrt_weights if is_damped else None
            )
            steps.append(solver.steps(right if is_damped else probed, one.tol))
        results = in_step(band, [solver.system for solver in solvers], steps)
    seconds = (time.perf_counter() - started) / len(wanted)

    samples: list[Sample | None] = []
    for operator, solver, result, probe in zip(operators, solvers, results, probes, strict=True):
        if result is None:
            samples.append(None)
            continue
        sample = sample_of(Solved(operator.equations, result), seconds)
        if probe is not None:
            sample = replace(sample, probe=sample.scales[:, None] * probe)
        amplification = float(result.operator_errors.max() / solver.system.accuracy)
        samples.append(replace(sample, amplification=amplification, has_interpolated_operator=True))
    return samples
