"""The sound power of many modes or load cases, with one operator, and that of any mix of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import BnmError, argument
from ..formulation.boundary_data import Excitation, value_factors
from ..formulation.representation import Representation, far_fields
from ..formulation.surface import Kind
from ..formulation.traces import layers_of, representation_of
from ..formulation.wetting import surface_of
from ..mesh.discretisation import Discretisation
from ..mesh.geometry.measures import diameter
from ..mesh.mirror import mirror_axes
from ..operators.space import continuous_space
from ..physics.conditions import Condition, Screen, Velocity, makes_sound
from ..physics.identity import Identified, Identity
from ..physics.problems import (
    Helmholtz,
    Problem,
    conditions_of,
    frequency_of,
    medium_at,
    planes_of,
    sources_of,
)
from ..physics.values import Value, check_value, varies_with_frequency
from ..physics.vibration import Vibration
from ..solver.accuracy import Level, Read, reader
from ..solver.cases import Solved
from ..solver.contributions import densities_in
from ..solver.estimates.listeners import Reading
from ..solver.field_error import error_samples
from ..solver.options import Options, SolveOptions, options_of
from ..solver.power.pattern import Pattern, sphere_rule
from ..solver.tolerance import field_accuracy
from .jobs import Job, Response, Task, response_of
from .sweep import Frequencies, Sweep, sweep_jobs
from .workers import Executor

if TYPE_CHECKING:
    from typing_extensions import Unpack

_READ_DIRECTIONS = 64  # In so many the accuracy of each far field is measured.
_COMPACT_ACCURACY = 1e-8  # Of quadrature on a small source, whose far field is a small part of its terms.
_SILENT = 1e-100  # A shape that moves no face has a field under this, which is not measured.
_SLIGHT_LOSS = 0.005  # Nepers across the body. The far field then holds all but 1% of the power.
_MOST_POWER_ERROR = 0.1  # The power into a closed or lossy space is refused above this estimated error.


class Radiation:
    """The sound power of several shapes of vibration, and of their mixes.

    With `frequencies`, every array has them as a first axis, and is NaN at one that failed. Powers are in W,
    or W/m in 2D, and leave out mirror images.

    Attributes:
        frequencies: In Hz, or None for the problem's own.
        matrix: (N, N) Hermitian. The mix with the weights w has the power conj(w) @ matrix @ w.
        power: (N,) that of each shape.
        efficiency: (N,) the power over rho c / 2 times the integral of |v|^2. A screen's area counts once.
        total_error: The estimated relative error of the fields. That of a power is twice as much.
        failures: The cause of each failure, by its frequency.
    """

    def __init__(self, responses: Sweep[Response], count: int, swept: bool) -> None:
        missing = np.full((2 * count, count), complex(np.nan, np.nan))
        values = np.array([missing if one is None else one.values for one in responses])
        errors = np.array([np.nan if one is None else one.total_error for one in responses])
        rows = slice(None) if swept else 0
        self.frequencies = np.array(responses.frequencies) if swept else None
        self.failures = responses.failures
        self.total_error = errors[rows]
        self.matrix = values[rows, :count]
        self._plane_wave_matrix = values[rows, count:]
        self.power = np.diagonal(self.matrix, axis1=-2, axis2=-1).real
        self.efficiency = _ratio(self.power, np.diagonal(self._plane_wave_matrix, axis1=-2, axis2=-1).real)

    def _form(self, matrix: np.ndarray, weights: ArrayLike) -> np.ndarray:
        try:
            mix = np.asarray(weights, complex)
        except (TypeError, ValueError):
            mix = np.zeros(())
        if mix.shape not in (matrix.shape[-1:], matrix.shape[:-1]):
            each = f", or {matrix.shape[:-1]} for each frequency" * (matrix.ndim > 2)
            raise BnmError(f"The weights must be numbers of the shape {matrix.shape[-1:]}{each}.")
        return np.einsum("...i,...ij,...j->...", mix.conj(), matrix, mix).real

    def power_of(self, weights: ArrayLike) -> np.ndarray:
        """The power of a sum of the shapes, with their interference. It needs no solve.

        Args:
            weights: (N,) complex factors on the shapes, or (frequencies, N).

        Returns:
            The power, or that at each frequency.
        """
        return self._form(self.matrix, weights)

    def efficiency_of(self, weights: ArrayLike) -> np.ndarray:
        """The radiation efficiency of a sum of the shapes.

        Args:
            weights: As in `power_of`.

        Returns:
            The efficiency, or that at each frequency.
        """
        return _ratio(self.power_of(weights), self._form(self._plane_wave_matrix, weights))

    def __repr__(self) -> str:
        at = "" if self.frequencies is None else f" at {len(self.frequencies):,} frequencies"
        return f"<Radiation of {self.matrix.shape[-1]:,} shapes{at}>"


def _ratio(power: np.ndarray, of_plane_wave: np.ndarray) -> np.ndarray:
    """NaN for a shape that moves no face."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return power / of_plane_wave


def _fields(solved: Solved) -> list[Representation]:
    equations, result = solved
    accuracy = field_accuracy(result.estimates.max() or 1)
    return [representation_of(equations, own, case, accuracy) for case, own in enumerate(result.values.T)]


def _mirrors(problem: Problem) -> list[int]:
    """The axes across the planes of symmetry and of a half space."""
    return [*mirror_axes(problem.symmetry, problem.mesh.dim), *planes_of(problem).axes]


def _directions(solved: Solved) -> tuple[np.ndarray, np.ndarray]:
    """A rule for the mean of products of far fields, on the + side of every mirror."""
    equations = solved.equations
    points = equations.surface.mesh.points
    radius = np.linalg.norm(points - (points.min(axis=0) + points.max(axis=0)) / 2, axis=1).max()
    directions, weights = sphere_rule(points.shape[1], abs(equations.k) * radius, turns=4)
    mirrors = _mirrors(equations.problem)
    directions[:, mirrors] = abs(directions[:, mirrors])
    _, first, same = np.unique(directions.round(9) + 0.0, axis=0, return_index=True, return_inverse=True)
    return directions[first], np.bincount(same.ravel(), weights)


def _has_far_power(solved: Solved) -> bool:
    """Whether the shapes' power is what reaches infinity."""
    surface = solved.equations.surface
    is_sealed_in = surface.is_sealed[solved.equations.data.loads.any(axis=(1, 2))].all()
    is_lossy = solved.equations.k.imag * diameter(surface.mesh.points) > _SLIGHT_LOSS
    return surface.sign > 0 and not is_sealed_in and not is_lossy


def _read_far_fields(solved: Solved) -> list[Reading]:
    equations, result = solved
    directions = _directions(solved)[0]
    directions = directions[np.random.default_rng(0).permutation(len(directions))[:_READ_DIRECTIONS]]
    groups = [[field] for field in _fields(solved)]
    if equations.unknowns.size:
        groups = [[one, *error_samples(equations, result, case, one)] for case, (one,) in enumerate(groups)]
    columns = far_fields([field for group in groups for field in group], directions)
    readings = []
    for own in np.split(columns, len(groups), axis=1):
        levels = abs(own[:, 0])
        readings.append(Reading(own[:, 0], np.linalg.norm(own[:, 1:], axis=1), levels, len(levels)))
    return readings


def _far_products(solved: Solved) -> np.ndarray:
    """The means, over all directions, of the products of the cases' far fields."""
    equations, result = solved
    fields = _fields(solved)
    first = Pattern(fields[0], ())
    if first.is_compact and equations.unknowns.size:
        # The mesh's error may radiate more than a small multipole does. Each pattern leaves that out.
        patterns = [
            Pattern(one, error_samples(equations, result, case, one)) for case, one in enumerate(fields)
        ]
        for pattern in patterns:
            pattern.check("power")
        values = np.column_stack([pattern.values for pattern in patterns])
        weights = first.weights
    else:
        if first.is_compact:
            fields = [replace(one, accuracy=_COMPACT_ACCURACY) for one in fields]
        directions, weights = _directions(solved)
        from_centre = np.exp(1j * equations.k * (directions @ first.centre))
        values = far_fields(fields, directions) * from_centre[:, None]
    return values.conj().T @ (weights[:, None] * values)


def _work(solved: Solved, velocity_loads: np.ndarray) -> np.ndarray:
    """Half the integrals of p conj(v) on the moving faces, for each pair of cases."""
    equations, result = solved
    surface = equations.surface
    if surface.has(Kind.BAFFLED).any():
        raise BnmError(
            "The power of shapes in a baffle is found in the far field, which this lossy medium weakens; "
            f"leave out {argument('attenuation')}, or solve each shape and ask for its radiated_power()."
        )
    pressures = [layers_of(equations, own, case, True)[0] for case, own in enumerate(result.values.T)]
    pressure = np.stack(pressures, axis=2)[surface.is_own]
    work = np.einsum("cni,cnj->ij", velocity_loads[surface.is_own].conj(), pressure) / 2
    errors = result.estimates * abs(np.diagonal(work))
    if (errors > _MOST_POWER_ERROR * np.diagonal(work).real).any():
        raise BnmError(
            "The power of a shape is a small difference of large terms here, since little of it is absorbed; "
            f"add the losses that the real space has, or use a smaller {argument('tol')}."
        )
    return (work + work.conj().T) / 2


@dataclass(frozen=True, eq=False)
class ShapePowers(Identified, Task):
    """The task of one frequency. Every `Velocity` of its problem has the value 1.

    Its values are the matrix of powers, above that of the powers that plane waves would carry.
    """

    shapes: tuple[Value, ...]

    def identity(self) -> Identity:
        return "ShapePowers", *self.shapes

    def _factors(self, problem: Helmholtz) -> np.ndarray:
        conditions, condition_index = conditions_of(problem)
        surface = surface_of(problem)

        def make() -> np.ndarray:
            factors = np.zeros((*problem.mesh.cells.shape, len(self.shapes)), complex)
            values = [(shape, 1.0) for shape in self.shapes]  # The shapes hold at any frequency.
            for number in np.unique(condition_index):
                if makes_sound(conditions[number]):
                    factors[condition_index == number] = value_factors(problem, surface, number, values)
            return factors

        return surface.field_space.cached(self, make)

    def excitation(self, problem: Helmholtz, discretisation: Discretisation) -> Excitation:
        return Excitation([()] * len(self.shapes), factors=self._factors(problem))

    def reader(self, options: Options) -> Read:
        """Read the far fields. A small body's may be all error, so there the field around it is read."""
        at_listeners = reader()

        def read(solved: Solved) -> list[Reading]:
            size = abs(solved.equations.k) * solved.equations.surface.field_space.extent
            is_far = _has_far_power(solved) and size > 2
            readings = _read_far_fields(solved) if is_far else at_listeners(solved)
            return [one._replace(levels=one.levels * (one.levels > _SILENT)) for one in readings]

        return read

    def result(self, level: Level, options: Options, seconds: float) -> Response:
        solved = level.solved
        equations = solved.equations
        problem = equations.problem
        assert isinstance(problem, Helmholtz)
        frequency = frequency_of(problem) or 0.0
        impedance = medium_at(problem).impedance(frequency).real
        rule = continuous_space(problem.mesh).sample()
        velocities = (np.sqrt(rule.weights)[:, :, None] * (rule.shapes @ self._factors(problem))).reshape(
            -1, len(self.shapes)
        )
        if _has_far_power(solved):
            solid_angle = 2 * np.pi * (problem.mesh.dim - 1) / 2 ** len(_mirrors(problem))
            powers = solid_angle / (2 * impedance) * _far_products(solved)
        else:
            densities = densities_in(equations, equations.surface.front)[:, None, None]
            powers = _work(solved, equations.data.loads / (2j * np.pi * frequency * densities))
        return response_of(
            level, np.vstack([powers, impedance / 2 * velocities.conj().T @ velocities]), options
        )


def _with_unit_velocity(condition: Condition) -> Condition:
    if isinstance(condition, Screen):
        if condition.back is not None and makes_sound(condition.back):
            raise BnmError("A shape cannot drive the back of a screen by itself; use Screen(Velocity(1)).")
        return replace(condition, condition=_with_unit_velocity(condition.condition))
    if isinstance(condition, Velocity) and makes_sound(condition):
        return Velocity(1.0)
    if makes_sound(condition):
        raise BnmError(
            f"The shapes are the only drive, and the problem has a {argument(type(condition).__name__)} too; "
            f"give the faces that they move a {argument('Velocity')}, and leave all others passive."
        )
    return condition


def radiation_job(problem: Any, shapes: Vibration | Sequence[Value], options: Options) -> Job:
    """The job in which each of the `shapes` takes the place of the value of every `Velocity` in `problem`."""
    if not isinstance(problem, Helmholtz) or sources_of(problem):
        raise BnmError("Radiation needs a Helmholtz problem without an incident field.")
    if options.points is not None:
        raise BnmError(f"Radiation does not take {argument('points')}; use it in `solve`, with one shape.")
    if not isinstance(shapes, Vibration | list | tuple) or not len(shapes):
        raise BnmError("The shapes must be a Vibration, or a list of functions f(points, normals).")
    listed = tuple(shapes[row] for row in range(len(shapes)))
    for number, shape in enumerate(listed):
        check_value(shape, f"Shape {number}", may_be_distribution=True)
        is_fixed = (
            shape.frequencies is None if isinstance(shape, Vibration) else not varies_with_frequency(shape)
        )
        if not is_fixed:
            raise BnmError(f"Shape {number} varies with frequency; put that into the weights of power_of.")
    boundary: Any = Velocity(1.0) if problem.boundary is None else problem.boundary
    if isinstance(boundary, Condition):
        boundary = _with_unit_velocity(boundary)
    else:
        boundary = {patch: _with_unit_velocity(condition) for patch, condition in boundary.items()}
    moving = replace(problem, boundary=boundary)
    conditions, condition_index = conditions_of(moving)
    is_moving = np.array([makes_sound(condition) for condition in conditions])[condition_index]
    if not is_moving.any():
        raise BnmError(f"No face moves; give {argument('Velocity')}(1) to those that the shapes drive.")
    for shape in [shapes] if isinstance(shapes, Vibration) else listed:
        if isinstance(shape, Vibration):
            shape.check_place(problem.mesh, is_moving, problem.symmetry)
    return Job(moving, ShapePowers(listed), options)


def radiation(
    problem: Helmholtz,
    shapes: Vibration | Sequence[Value],
    frequencies: Frequencies | None = None,
    tol: float = 1e-2,
    *,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    executor: Executor | None = None,
    progress: bool = True,
    interpolate: bool | None = None,
    **options: Unpack[SolveOptions],
) -> Radiation:
    """The sound power and the radiation efficiency of modes or load cases, which share one operator.

    Outside a body, the power is what reaches infinity. In a closed space or a lossy medium, it is what the
    moving faces give.

    Args:
        problem: Each shape drives the faces that have a `Velocity`, in place of its value. If the problem
            has no conditions, all faces move.
        shapes: A `Vibration`, each row of which is a shape; or a list of values for `Velocity`, in m/s.
        frequencies: In Hz. Without them, the problem's own.
        tol: As in `solve`.
        out: As in `sweep`.
        overwrite: As in `sweep`.
        executor: As in `sweep`.
        progress: Whether to report a sweep on standard error.
        interpolate: As in `sweep`.
        **options: Those of `solve`.

    Returns:
        The powers and the efficiencies, with those of any mix.
    """
    job = radiation_job(problem, shapes, options_of(tol, options))
    swept = frequencies is not None
    listed = [frequency_of(problem) or 0.0] if frequencies is None else frequencies
    responses = sweep_jobs([job], listed, out, overwrite, executor, progress and swept, interpolate)
    assert isinstance(job.task, ShapePowers)
    return Radiation(responses, len(job.task.shapes), swept)
