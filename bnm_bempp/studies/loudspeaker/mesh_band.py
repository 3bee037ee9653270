"""A loudspeaker's solves on one discretisation: each driver's field, and the air's loads on the drivers."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.errors import BnmError, argument, collected_warnings
from ..._base.resources import serial_blas
from ...formulation.boundary_data import Excitation
from ...formulation.equations import Equations
from ...formulation.regions import SURROUNDING, Location
from ...formulation.representation import Representation, far_fields, fields_at
from ...formulation.surface import Kind
from ...formulation.traces import representation_of
from ...mesh.discretisation import Discretisation, lifted
from ...mesh.mesh import Mesh
from ...operators.assembly import assemble_each
from ...operators.form import Form
from ...operators.potentials import Potential
from ...operators.space import on_cells, touched
from ...physics.driver import Lumped
from ...physics.problems import Helmholtz, at_frequency, medium_at, planes_of, wavenumber_of
from ...solver.accuracy import estimate_level
from ...solver.estimates.refinement import as_given
from ...solver.power.pattern import sphere_rule
from ...solver.power.walls import wall_dissipation
from ...solver.record import record_of
from ...solver.samples import solved_from
from ...solver.solution import Solution
from ...solver.solve import solution_of
from ...solver.tolerance import field_accuracy
from ..jobs import Job
from ..unit_motions import UnitMotions, UnitResponse, checksum_of, folded
from .circuit import Circuit, solve_circuit
from .enclosures import Air
from .mounting import Mounted, check_driven, exchanged, remounted
from .yielding import pressures_of, relief_of, velocities_per_flux, work_of

# A resistance under this share of its load is not far above the load's error, so the power gives it.
_MOSTLY_REACTIVE = 0.3
# A resistance that is wrong by more than this share of its load marks a sharp resonance, whose damping is the
# mesh's. The field has that damping too, and the two errors cancel unless one of them is corrected.
_LARGEST_CORRECTION = 0.02

_KEPT_BYTES = 200e6  # The memory for layers, which take about as long to make again as a polar does.
_SMALL_ERROR = 0.005  # A mesh's error under this is reported without its relief, which takes time to find.
_SAME_UNKNOWNS = 1e-6  # Of the mesh's size: what rounding may change in a checksum.


class UnitField:
    """The sound of each driver's unit motion at one frequency.

    It is made from a `UnitResponse` when it is needed, since it is many times as large.
    """

    def __init__(
        self, job: Job, problem: Helmholtz, discretisation: Discretisation, unit: UnitResponse
    ) -> None:
        """`problem` is that of the job, on the mesh of `discretisation`."""
        self.problem = at_frequency(problem, unit.frequency)
        self.accuracy = field_accuracy(job.options.tol)
        self.wavenumber = wavenumber_of(self.problem).real
        self._options = job.options
        self._discretisation = discretisation
        self._unit = unit
        assert isinstance(job.task, UnitMotions)
        self._excitation = job.task.excitation(problem, discretisation)

    def mesh_error(self, parts: Sequence[Mounted]) -> float:
        """That of the mix in which one of these `parts` is driven."""
        error = self._unit_error
        return error * relief_of(self.equations, self.unknowns, parts) if error > _SMALL_ERROR else error

    @cached_property
    def _unit_error(self) -> float:
        """That of the unit motions. The files of earlier releases lack it, so theirs is estimated here."""
        if self._unit.mesh_error is not None:
            return self._unit.mesh_error
        solved = solved_from(self.equations, self._unit.sample)
        return estimate_level(self._discretisation, solved, []).mesh_error

    @cached_property
    def equations(self) -> Equations:
        return self._equations_for(self._excitation)

    def _equations_for(self, excitation: Excitation) -> Equations:
        with collected_warnings():  # The sweep has already issued these warnings.
            return Equations(self.problem, excitation, True)

    @cached_property
    def unknowns(self) -> np.ndarray:
        """(drivers, unknowns)."""
        scales, known = self.equations.unknown_densities
        return ((self._unit.sample.values - known) / scales[:, None]).T

    @cached_property
    def _size(self) -> float:
        """kR of the boundary that the surrounding fluid touches."""
        whole = self.representations[0]
        points = whole.mesh.points[np.unique(whole.mesh.cells[whole.partition.cells_of(SURROUNDING)])]
        centre = (points.min(axis=0) + points.max(axis=0)) / 2
        return float(abs(whole.k) * np.linalg.norm(points - centre, axis=1).max())

    @cached_property
    def representations(self) -> list[Representation]:
        return [
            representation_of(self.equations, own, i, self.accuracy) for i, own in enumerate(self.unknowns)
        ]

    def _fields(self) -> list[Representation]:
        """Copies, so that what an evaluation works out is not kept."""
        return [replace(own) for own in self.representations]

    def shrink(self, room: float) -> int:
        """Forget the equations, and the layers too unless they fit in `room`. Returns the bytes kept."""
        for name in ("equations", "unknowns"):
            vars(self).pop(name, None)
        layers = (vars(own).values() for own in vars(self).get("representations", []))
        size = sum(array.nbytes for own in layers for array in own if isinstance(array, np.ndarray))
        if size <= room:
            return size
        del self.representations
        return 0

    def at(self, points: np.ndarray, located: Location | None = None) -> np.ndarray:
        """(points, drivers) in Pa. Points between the user's cells and the true shape move onto that."""
        values = fields_at(self._fields(), points, located=located)
        buried = np.isnan(values[:, 0])
        if buried.any() and not self._discretisation.is_given:
            record = record_of(self.mixed(np.ones(values.shape[1]), 0.0))
            refined = record.refined
            assert refined is not None
            signs = record.representation.partition.space.signs
            moved = lifted(points[buried], refined.mesh, refined.bulges, signs)
            values[buried] = fields_at(self._fields(), moved)
        return values

    def far(self, directions: np.ndarray) -> np.ndarray:
        """(directions, drivers) in Pa m."""
        return far_fields(self._fields(), directions)

    @cached_property
    def far_products(self) -> np.ndarray:
        """(drivers, drivers): the mean of conj(f_i) f_j over all directions; none behind a half space."""
        directions, weights = sphere_rule(3, self._size, turns=4)
        planes = planes_of(self.problem)
        directions, same = folded(self.problem, planes.folded_directions(directions))
        values = self.far(directions)
        products = values.conj().T @ (np.bincount(same, weights)[:, None] * values)
        return products / planes.copies

    def mixed(self, motions: np.ndarray, mesh_error: float) -> Solution:
        """The solution in which each driver has its unit motion times one of `motions`."""
        sample = self._unit.sample
        mix = motions[:, None]
        values = sample.values @ mix
        # The drivers' absolute errors add up, and are then stated relative to the mix.
        norms = np.linalg.norm(sample.values, axis=0)
        mixed_norm = np.linalg.norm(values) + 1e-150
        sample = replace(
            sample,
            values=values,
            changes=sample.changes @ mix,
            sizes=sample.sizes @ abs(mix) * mixed_norm / (norms @ abs(mix) + 1e-150) + 1e-300,
            estimates=(sample.estimates * norms) @ abs(mix) / mixed_norm,
            operator_errors=(sample.operator_errors * norms) @ abs(mix) / mixed_norm,
        )
        solved = solved_from(self._equations_for(self._excitation.combined(mix)), sample)
        solution = solution_of(solved, 0, self._options, sample.seconds, self._discretisation, mesh_error)
        # The folder of an earlier release is solved as meshed, whatever accuracy the options have.
        converged = self._unit.converged and solution.error_estimate <= self._options.tol
        return replace(solution, converged=converged, interpolated=self._unit.interpolated)


def _in_baffle(field: UnitField) -> np.ndarray:
    """The integrals of conj(q_i) p_j over sources that lie alone in a baffle, where p is no unknown.

    Their fluxes count double, since each holds its own image. They have further images in any other planes.
    """
    surface = field.equations.surface
    flux = field.equations.flux
    k = field.equations.k
    flush = surface.has(Kind.BAFFLED)
    count = len(field.unknowns)
    if flux is None or not (given := flux.known[touched(flux.space, flush)]).any():
        return np.zeros((count, count))
    space = on_cells(flux.space, flush)
    (single,) = assemble_each([(space, space, Form(k, single=1), None)], field.accuracy, "tuned")
    found = -given.conj().T @ single.apply(given)
    if (bodies := surface.partition.cells_of(SURROUNDING) & ~flush).any():
        fluxes = np.stack([own.flux[bodies] for own in field.representations], axis=-1)
        values = np.stack([own.field[bodies] for own in field.representations], axis=-1)
        scattered = Potential(on_cells(surface.field_space, bodies), -fluxes, values, k, field.accuracy)
        rule = space.sample()
        q = rule.shapes @ given[space.dofs]
        p = scattered.at(rule.points.reshape(-1, 3))
        found = found + np.einsum("cq,cqi,cqj->ij", rule.weights, q.conj(), p.reshape(q.shape))
    return found / max(surface.planes.copies, 2)


def _work_and_absorption(field: UnitField) -> tuple[np.ndarray, np.ndarray]:
    """The integrals of conj(v_i) p_j over the drivers, and the walls' part of their resistance."""
    surface = field.equations.surface
    data = field.equations.data
    copies = 2 ** len(field.problem.symmetry)
    per_flux = velocities_per_flux(field.equations)
    pressures = pressures_of(field.equations, field.unknowns)
    work = work_of(field.equations, pressures)
    work = work + np.conj(per_flux[surface.has(Kind.BAFFLED).argmax()]) * _in_baffle(field)
    if not data.has_passive_flux:
        return work, np.zeros_like(work)
    return work, copies * wall_dissipation(field.equations, pressures)


def loads_of(field: UnitField) -> np.ndarray:
    """The air's force against driver i for the unit motion of driver j, in N s/m.

    The matrix counts the whole loudspeaker, with its images in planes of symmetry. Where a load is mostly
    reactive, the surface integral gives its resistive part no better than its error. That part is then taken
    from the power that reaches the far field and the walls. In a lossy fluid it is only kept from being
    negative.
    """
    equations = field.equations
    medium = medium_at(field.problem)
    work, resistance = _work_and_absorption(field)
    sizes = abs(work.diagonal())
    direct = (work + work.conj().T) / 2
    if (direct.diagonal().real >= _MOSTLY_REACTIVE * sizes).all():
        return work
    bodies = [(equations.k, medium.density), *((body.k, body.density) for body in equations.inclusions)]
    if np.imag(bodies).any():
        values, vectors = np.linalg.eigh(direct)
        resistance = (vectors * values.clip(min=0)) @ vectors.conj().T
    elif equations.surface.sign > 0:
        resistance = resistance + 4 * np.pi * field.far_products / (medium.density * medium.sound_speed)
    correction = resistance - direct
    largest = _LARGEST_CORRECTION * sizes + 1e-300
    shares = largest / np.maximum(largest, abs(correction.diagonal()))
    return work + np.outer(shares, shares) * correction


class MeshBand:
    """The frequencies that were solved on one discretisation, with the drivers' circuits solved at each.

    `units` are results of `job`, by rising frequency. `mesh` is the user's own, and `problem` is on the mesh
    that was solved. The band may keep `kept_bytes` of layers.
    """

    def __init__(
        self,
        job: Job,
        mesh: Mesh,
        drivers: Sequence[Mounted],
        units: Sequence[UnitResponse],
        kept_bytes: float,
    ) -> None:
        refinement = units[0].refinement
        self._job = job
        self._discretisation = refinement.on(job.problem) if refinement else as_given(job.problem)
        self._kept_bytes = kept_bytes
        self.problem = job.problem
        self.drivers = tuple(drivers)
        if not self._discretisation.is_given:
            self.problem = replace(job.problem, mesh=self._discretisation.mesh)
            self.drivers = tuple(
                remounted(self.problem, own, self._discretisation.parents) for own in drivers
            )
        self.mesh = mesh
        self.units = tuple(units)
        self.frequencies = np.array([unit.frequency for unit in units])
        self._kept: dict[int, UnitField] = {}
        self._check_unknowns()
        self.circuit = self._solved_circuit()

    @cached_property
    def loads(self) -> np.ndarray:
        """(F, drivers, drivers): see `loads_of`."""
        return self.each(loads_of)

    @property
    def air(self) -> Air:
        return Air.of(self.problem, self.frequencies)

    def errors(self) -> np.ndarray:
        """(F, 2): the mesh's error with these drivers, and whether the frequency has then converged."""
        errors = self.each(lambda field: field.mesh_error(self.drivers))
        # Stiffer drivers than those of the solve get more of the error. Older folders are solved as meshed.
        accuracy = None if self._discretisation.is_given else self._job.options.accuracy
        is_met = errors <= (accuracy or np.inf)
        return np.column_stack([errors, is_met & [unit.converged for unit in self.units]])

    def _solved_circuit(self) -> Circuit:
        is_coupled = any(isinstance(driver.source, Lumped) for driver in self.drivers)
        return solve_circuit(self.drivers, self.air, self.loads if is_coupled else None)

    def with_drivers(self, changes: Mapping[int, Any]) -> "MeshBand":
        """The same solves, with other parts in the place of the numbered drivers."""
        other = copy(self)
        other._kept = self._kept
        other.drivers = tuple(
            exchanged(self.problem, own, changes[number]) if number in changes else own
            for number, own in enumerate(self.drivers)
        )
        check_driven(other.drivers)
        other.circuit = other._solved_circuit()
        return other

    def _field(self, unit: UnitResponse) -> UnitField:
        return UnitField(self._job, self.problem, self._discretisation, unit)

    def _check_unknowns(self) -> None:
        own = checksum_of(self._field(self.units[0]).equations)
        size = abs(self.mesh.points).max()
        for unit in self.units:
            if not np.allclose(unit.checksum, own, rtol=0, atol=_SAME_UNKNOWNS * size):
                raise BnmError(
                    f"The saved result at {unit.frequency:g} Hz has other unknowns than this problem; delete "
                    f"its file, or start anew with {argument('overwrite', 'True')}."
                )

    def each(self, read: Callable[[UnitField], np.ndarray | float]) -> np.ndarray:
        """What `read` gives at each frequency, along a first axis."""
        found = []
        room = self._kept_bytes
        with serial_blas:
            for row, unit in enumerate(self.units):
                field = self._kept.pop(row, None) or self._field(unit)
                found.append(read(field))
                room -= field.shrink(room)
                self._kept[row] = field
        return np.array(found)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_kept": {}}

    def solution(self, row: int, motions: np.ndarray) -> Solution:
        field = self._field(self.units[row])
        return replace(field.mixed(motions, field.mesh_error(self.drivers)), mesh=self.mesh)


def mesh_bands(
    job: Job, mesh: Mesh, drivers: Sequence[Mounted], units: Sequence[UnitResponse]
) -> list[MeshBand]:
    """A band for each discretisation on which some of the `units` were solved."""
    groups: dict[object, list[UnitResponse]] = {}
    for unit in units:
        groups.setdefault(unit.refinement.key if unit.refinement else None, []).append(unit)
    return [
        MeshBand(job, mesh, drivers, group, _KEPT_BYTES * len(group) / len(units))
        for group in groups.values()
    ]
