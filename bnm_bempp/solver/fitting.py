"""Fit neurons to a system, with an operator that is as accurate as the tolerance needs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.errors import warn
from .._base.resources import serial_blas
from ..neurons.augmented import solve_augmented, solve_deflated
from ..neurons.correction import Load
from ..neurons.deflated import Deflated, can_deflate
from ..neurons.growth import grow
from ..neurons.projected import Projected
from ..neurons.published import solve_published
from ..neurons.result import Result
from ..neurons.system import Field, System
from ..operators.compression.plan import SINGLE_ACCURACY
from ..operators.space import Space, mass
from .options import Options
from .progress import Progress

FINEST = 1e-11  # The best accuracy that quadrature in double precision gives.
_COARSEST = 1e-3  # Rougher operators are hardly quicker to build.
_OPERATOR_SHARE = 0.2  # Of the tolerance.
_LARGEST_SHARE = 0.6  # That it may take if this spares double precision, which costs several times as much.
_LARGEST_STEP = 1e-5  # An operator that was far too rough says little about the accuracy that is needed.
_ASSEMBLIES = 3  # The first shows the amplification, and the second nearly always suffices.


class Fitted(NamedTuple):
    result: Result
    system: System
    projected: Projected | None  # None if one level of neurons sufficed.


def first_accuracy(tol: float, expected_amplification: float = 4.0) -> float:
    """The operator's accuracy that takes a fifth of `tol`, if the system magnifies errors as expected."""
    accuracy = _OPERATOR_SHARE * tol / expected_amplification
    if accuracy < SINGLE_ACCURACY <= _LARGEST_SHARE * tol / expected_amplification:
        return SINGLE_ACCURACY
    return float(np.clip(accuracy, FINEST, _COARSEST))


def field_accuracy(error: float) -> float:
    """The accuracy to which the fields of a solution with this `error` are evaluated."""
    return float(np.clip(error / 100, 1e-12, 1e-4))


def field_of(space: Space, weights: np.ndarray, derivative: bool = False) -> Field:
    """The unknowns of `space` as the neurons see them. `weights` are its own, or a multiple of them."""
    memory: dict[object, object] = space.remember("neurons", dict)
    normals = space.normals if derivative else None
    return Field(
        space.positions, weights, space.graph, normals, memory, lambda: mass(space, space), space.order
    )


def fit_once(
    projected: Projected,
    load: Load,
    options: Options,
    progress: Progress,
    collocation: tuple[np.ndarray, np.ndarray] | None = None,
    shared: bool = True,
) -> Result:
    """Solve by the method that `options` choose. A published layer is `shared` by all fields, or divided."""
    with serial_blas:
        if (layer := options.layer(shared)) is not None:
            rows = "nodes" if options.rows == "auto" else options.rows
            return solve_published(projected, load, layer, options.tol, rows, collocation)
        if options.rows == "auto" and options.max_neurons is None:
            return solve_augmented(projected, load, options.tol, progress.round)
        return grow(projected, load, options.tol, options.rows, options.max_neurons, progress.round)


def solve_system(
    system: System,
    load: Load,
    options: Options,
    progress: Progress,
    collocation: tuple[np.ndarray, np.ndarray] | None = None,
    shared: bool = True,
) -> Fitted:
    """All that follows assembly. The default tries one level of neurons before it builds their hierarchy."""
    is_default = options.layer(shared) is None and options.rows == "auto" and options.max_neurons is None
    with serial_blas:
        if is_default and can_deflate(system, load.columns.shape[1]):
            neurons = options.activation, options.seed
            if result := solve_deflated(Deflated(system, *neurons), load, options.tol, progress.round):
                return Fitted(result, system, None)
        projected = Projected(system, options.activation, options.seed)
    return Fitted(fit_once(projected, load, options, progress, collocation, shared), system, projected)


def fit(
    build: Callable[[float], tuple[System, Load]],
    accuracy: float,
    options: Options,
    progress: Progress,
    collocation: tuple[np.ndarray, np.ndarray] | None = None,
    shared: bool = True,
) -> Fitted:
    """Call `build(accuracy)` and fit. Near a resonance that magnifies the operator's error, build again."""
    for attempt in range(_ASSEMBLIES):
        with serial_blas:
            progress.stage("assembling")
            system, load = build(accuracy)
            progress.stage("solving")
        fitted = solve_system(system, load, options, progress, collocation, shared)
        result = fitted.result
        excess = result.operator_share / options.tol
        if (
            excess < 0.5
            or result.estimates.max() <= options.tol * (excess < 1)
            or accuracy <= FINEST
            or attempt == _ASSEMBLIES - 1
        ):
            break
        accuracy = max(FINEST, accuracy * max(0.15 / excess, _LARGEST_STEP))
        system = fitted = None  # type: ignore[assignment]  # Frees the operator before the next is built.
    return fitted


def warn_if_missed(result: Result, options: Options) -> None:
    estimate = float(result.estimates.max())
    if estimate <= options.tol:
        return
    if result.operator_share >= 0.5 * estimate or options.max_neurons is options.neurons is None:
        cure = "the system is singular or nearly so, or tol is below what rounding allows"
    elif options.neurons is not None:
        cure = "give more neurons, or leave neurons out so that they grow to tol"
    else:
        cure = "raise max_neurons, or leave it out"
    warn(
        f"The solve did not converge: with {result.neurons:,} neurons the error estimate is {estimate:.2g}, "
        f"above tol={options.tol:g}; {cure}."
    )
