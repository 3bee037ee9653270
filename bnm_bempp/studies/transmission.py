"""The transmission loss of a silencer or a duct, between two ports at which plane waves leave unreflected.

A port absorbs what reaches it, by dp/dn = -ikp with n into the fluid. A wave of the amplitude A enters
through the inlet if that flux has the further term 2ikA.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.errors import BnmError, argument
from ..formulation.boundary_data import Excitation, patch_load
from ..formulation.inclusions import medium_of
from ..formulation.surface import Kind
from ..formulation.traces import layers_of, representation_of
from ..formulation.wetting import surface_of
from ..mesh.discretisation import Discretisation
from ..mesh.mesh import Mesh, rebuilt
from ..mesh.mirror import cutting_planes
from ..mesh.patches import patch_cells, patch_name
from ..operators.space import continuous_space
from ..physics.conditions import Condition, Relation, makes_sound
from ..physics.identity import Identified, Identity
from ..physics.levels import decibels
from ..physics.problems import Helmholtz, at_frequency, conditions_of, sources_of
from ..solver.accuracy import Level, Read
from ..solver.cases import Solved
from ..solver.contributions import densities_in
from ..solver.estimates.listeners import FLOOR, Reading
from ..solver.field_error import error_samples
from ..solver.options import Options, SolveOptions, options_of
from ..solver.tolerance import field_accuracy
from .jobs import Job, Response, Task, response_of
from .sweep import Frequencies, Sweep, checked_frequencies, sweep_jobs
from .workers import Executor

if TYPE_CHECKING:
    from typing_extensions import Unpack

_FLAT = 0.999  # The mean of a flat port's unit normals is at least this long.
# Rayleigh's quotient of a linear function puts a port's first cross mode under the wavenumber 1 / s, where s
# is the standard deviation of its points along their widest direction. A circle's is at 0.92 of that, and a
# rectangle's at 0.91.
_CUT_ON = 0.9


@dataclass(frozen=True)
class _Anechoic(Condition):
    """A plane wave that arrives along the normal is not reflected."""

    is_acoustic = True

    def law(self) -> Relation:
        return Relation(lambda sites: 1j * sites.wavenumber, 1)

    def identity(self) -> Identity:
        return ("Anechoic",)


class TransmissionLoss:
    """What a duct does to a plane wave. Arrays have a row for each frequency, with NaN at one that failed.

    Attributes:
        frequencies: In Hz.
        loss: The incident power over the transmitted one, in dB.
        transmission: The pressure of the wave at the outlet, over that of the incident one at the inlet.
        reflection: The same for the reflected wave at the inlet.
        total_error: The estimated relative error of those two.
        failures: The cause of each failure, by its frequency.
    """

    def __init__(self, responses: Sweep[Response]) -> None:
        missing = np.full(3, complex(np.nan, np.nan))
        values = np.array([missing if one is None else one.values[0] for one in responses])
        self.frequencies = np.array(responses.frequencies)
        self.reflection = values[:, 0]
        self.transmission = values[:, 1]
        self.loss = -decibels(values[:, 2])
        self.total_error = np.array([np.nan if one is None else one.total_error for one in responses])
        self.failures = responses.failures

    def __repr__(self) -> str:
        span = f"{np.nanmin(self.loss):.1f} to {np.nanmax(self.loss):.1f} dB"
        return f"<TransmissionLoss at {len(self.frequencies):,} frequencies: {span}>"


def _area(mesh: Mesh, patch: str) -> float:
    return float(continuous_space(mesh).rule_weights()[mesh.patches[patch]].sum())


@dataclass(frozen=True, eq=False)
class Transmission(Identified, Task):
    """The task of one frequency. `cells` are those of the `inlet` and the `outlet` on the user's mesh.

    Its values are the reflection, the transmission, and the root of the share of the power that passes.
    """

    inlet: str
    outlet: str
    cells: tuple[np.ndarray, np.ndarray]
    reads_points = True

    def identity(self) -> Identity:
        return "Transmission", *self.cells

    def excitation(self, problem: Helmholtz, discretisation: Discretisation) -> Excitation:
        return Excitation(
            [()], flux_loads=patch_load(problem.mesh, problem.mesh.patches[self.inlet])[:, :, None]
        )

    def _means(self, mesh: Mesh, field: np.ndarray) -> np.ndarray:
        """Those of a `field` at the nodes, over the inlet and over the outlet."""
        given = field[: len(mesh.cells)]
        return np.array(
            [(patch_load(mesh, mesh.patches[port]) * given).sum() for port in (self.inlet, self.outlet)]
        )

    def reader(self, options: Options) -> Read:
        """Read the mean pressure at each port. The outlet counts against its own level."""

        def read(solved: Solved) -> list[Reading]:
            equations, result = solved
            mesh = equations.problem.mesh
            field = representation_of(equations, result.values[:, 0], 0, field_accuracy(1))
            means = self._means(mesh, field.field)
            changes = [
                self._means(mesh, sample.field) for sample in error_samples(equations, result, 0, field)
            ]
            incident = 1 / (2 * abs(equations.k) * _area(mesh, self.inlet))
            levels = np.array([incident, max(abs(means[1]), FLOOR * incident)])
            return [Reading(means, np.linalg.norm(changes, axis=0), levels, 1)]

        return read

    def result(self, level: Level, options: Options, seconds: float) -> Response:
        equations, result = level.solved
        mesh = equations.problem.mesh
        areas = np.array([_area(mesh, self.inlet), _area(mesh, self.outlet)])
        # Each port's admittance is -ik in its own fluid.
        wavenumbers = 1j * self._means(mesh, equations.data.admittance)
        pressures = self._means(mesh, layers_of(equations, result.values[:, 0], 0, True)[0])
        inlet, outlet = pressures * 2j * wavenumbers[0] * areas[0]
        cells = [mesh.patches[port][0] for port in (self.inlet, self.outlet)]
        densities = densities_in(equations, equations.surface.front[cells])
        conductances = areas * (wavenumbers / densities).real
        passed = abs(outlet) * np.sqrt(conductances[1] / conductances[0])
        return response_of(level, np.array([[inlet - 1, outlet, passed]]), options)


def _check_port(problem: Helmholtz, patch: str, highest: float) -> None:
    """Refuse a port that is no flat wall, or that carries cross modes at the `highest` frequency."""
    mesh = problem.mesh
    is_port = np.isin(np.arange(len(mesh.cells)), mesh.patches[patch])
    surface = surface_of(problem)
    if not surface.has(Kind.FLUX)[: len(is_port)][is_port].all():
        raise BnmError(f"The port {patch!r} does not face the fluid; choose a patch that closes the duct.")
    rule = continuous_space(mesh, cells=is_port).sample()
    weights = (rule.weights / rule.weights.sum()).ravel()
    if np.linalg.norm(weights @ rule.normals.reshape(-1, mesh.dim)) < _FLAT:
        raise BnmError(f"The port {patch!r} is not flat; choose a patch that cuts straight across the duct.")
    points = rule.points.reshape(-1, mesh.dim)
    centre = weights @ points
    # A port that a plane of symmetry cuts is taken with its image.
    halved = cutting_planes(mesh, is_port, problem.symmetry)
    centre[halved] = 0
    covariance = (points - centre).T @ (weights[:, None] * (points - centre))
    for axis in halved:
        covariance[axis] *= np.arange(mesh.dim) == axis
        covariance[:, axis] *= np.arange(mesh.dim) == axis
    speed = medium_of(at_frequency(problem, highest), surface, surface.front[is_port.argmax()]).sound_speed
    cut_on = _CUT_ON * abs(speed) / (2 * np.pi * np.sqrt(np.linalg.eigvalsh(covariance).max()))
    if highest > cut_on:
        raise BnmError(
            f"The port {patch!r} carries more than plane waves above about {cut_on:.4g} Hz, and the "
            f"frequencies reach {highest:g} Hz; stay below that, and check the mesh's {argument('unit')}."
        )


def _with_ports(problem: Helmholtz, ports: list[str]) -> Helmholtz:
    """The problem with anechoic ports. They take their faces from any other patch that holds them."""
    mesh = problem.mesh
    conditions, condition_index = conditions_of(problem)
    is_port = np.isin(np.arange(len(mesh.cells)), np.concatenate([mesh.patches[port] for port in ports]))
    boundary: dict[str, Condition] = dict.fromkeys(ports, _Anechoic())
    patches = {port: mesh.patches[port] for port in ports}
    for number in np.unique(condition_index[~is_port]):
        if makes_sound(conditions[number]):
            raise BnmError("Transmission loss needs passive walls; it sends the wave into the inlet itself.")
        name = f"{ports[0]}|{ports[1]}|wall {number}"
        patches[name] = np.flatnonzero((condition_index == number) & ~is_port)
        boundary[name] = conditions[number]
    return replace(problem, mesh=rebuilt(mesh, patches={**mesh.patches, **patches}), boundary=boundary)


def transmission_job(
    problem: Any, inlet: str | int, outlet: str | int, highest: float, options: Options
) -> Job:
    """The job of `transmission_loss`, for frequencies up to the `highest`."""
    if not isinstance(problem, Helmholtz) or sources_of(problem):
        raise BnmError("Transmission loss needs a Helmholtz problem without an incident field.")
    if problem.side != "interior":
        interior = argument("side", '"interior"')
        raise BnmError(f"Transmission loss is for the air inside a duct; mesh that air, and give {interior}.")
    if options.points is not None:
        raise BnmError(f"Transmission loss does not take {argument('points')}; use it in `solve`.")
    ports = [patch_name(problem.mesh, inlet), patch_name(problem.mesh, outlet)]
    cells = patch_cells(problem.mesh, inlet), patch_cells(problem.mesh, outlet)
    if len(np.intersect1d(*cells)):
        raise BnmError("The inlet and the outlet share faces; give each port a patch of its own.")
    with_ports = _with_ports(problem, ports)
    for port in ports:
        _check_port(with_ports, port, highest)
    return Job(with_ports, Transmission(ports[0], ports[1], cells), options)


def transmission_loss(
    problem: Helmholtz,
    frequencies: Frequencies,
    inlet: str | int,
    outlet: str | int,
    tol: float = 1e-2,
    *,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    executor: Executor | None = None,
    progress: bool = True,
    interpolate: bool | None = None,
    **options: Unpack[SolveOptions],
) -> TransmissionLoss:
    """The transmission loss of a silencer or a duct, with both ends anechoic.

    Args:
        problem: The air inside, with `side="interior"` and any passive walls, screens and fluids.
        frequencies: In Hz, below the first cross mode of each port. The chamber may have cross modes.
        inlet: The patch through which a plane wave enters. It must be flat, and is best at the end of a
            pipe that is at least as long as it is wide. Its own condition is not used.
        outlet: The patch through which the wave leaves, likewise.
        tol: As in `solve`.
        out: As in `sweep`.
        overwrite: As in `sweep`.
        executor: As in `sweep`.
        progress: Whether to report on standard error.
        interpolate: As in `sweep`.
        **options: Those of `solve`.

    Returns:
        The loss in dB at each frequency, with the complex transmission and reflection.
    """
    listed = checked_frequencies(problem, frequencies)
    job = transmission_job(problem, inlet, outlet, max(listed), options_of(tol, options))
    return TransmissionLoss(sweep_jobs([job], listed, out, overwrite, executor, progress, interpolate))
