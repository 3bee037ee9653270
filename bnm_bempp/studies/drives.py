"""Take the drives that vary with frequency out of a problem, so that what is left is smooth in frequency.

The solution is linear in its boundary data. A drive that is a `Table` is therefore solved with the value 1,
and multiplied in afterwards. A drive that varies with both place and frequency is first written as a sum of
fixed shapes, each times a table, and each shape is solved. However rough the tables are, they cost no solves.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._base.errors import BnmError
from .._base.resources import threaded_blas
from ..formulation.boundary_data import Excitation, drive_factors
from ..formulation.equations import Equations
from ..formulation.wetting import surface_of
from ..physics.conditions import makes_sound
from ..physics.problems import Helmholtz, at_frequency, conditions_of
from ..physics.values import Table
from ..solver.cases import checked_equations
from ..solver.estimates.indicator import stand_in_cases
from ..solver.samples import Sample

_FREQUENCIES_AT_ONCE = 64
# The shapes give the data within this share of the tolerance. Most of a structure's motion may radiate
# nothing, so the share is small.
_DATA_SHARE = 1e-3
_GRAM_RESOLVES = 1e-7  # A Gram matrix shows the singular values down to this share of the largest.
_FAINT_SHARE = 0.5  # All the faint shapes together may add this share of the tolerance.
_STAND_IN_SLACK = 100.0  # Between samples a stand-in is read only beside a resonance, and for a rough figure.
_MOST_SLACK = 10.0
_ROUNDING = 1e-12
_TINY = 1e-150


class Basis(NamedTuple):
    """A drive over a band: the sum of the `shapes` (its cells, nodes, count), each times its table."""

    shapes: np.ndarray
    tables: list[Table]
    slack: list[float]  # By what factor each shape's error may exceed the tolerance, since it is faint.


Bases = Mapping[int, Basis]  # By the number of the condition.


def _data_in_chunks(problem: Helmholtz, number: int, band: Sequence[float]) -> Iterator[np.ndarray]:
    """The drive's values (cells, nodes, frequencies). They are zero where it refuses a frequency."""
    surface = surface_of(problem)
    shape = np.count_nonzero(conditions_of(problem)[1] == number), problem.mesh.cells.shape[1]
    for start in range(0, len(band), _FREQUENCIES_AT_ONCE):
        chunk = band[start : start + _FREQUENCIES_AT_ONCE]
        try:
            values = drive_factors(problem, surface, number, chunk)
        except BnmError:
            values = np.zeros((*shape, len(chunk)), complex)
            for column, frequency in enumerate(chunk):
                with suppress(BnmError):  # That frequency fails by itself, when its result is made.
                    values[:, :, column] = drive_factors(problem, surface, number, [frequency])[:, :, 0]
        yield values


def _leading_vectors(columns: np.ndarray, least: float) -> np.ndarray:
    """The left singular vectors whose singular values exceed `least`."""
    squares, vectors = np.linalg.eigh(columns.conj().T @ columns)
    kept = squares > max(least**2, _GRAM_RESOLVES**2 * squares[-1])
    return columns @ (vectors[:, kept] / np.sqrt(squares[kept]))


def _basis(problem: Helmholtz, number: int, band: Sequence[float], error: float) -> Basis:
    """Orthogonal shapes that give one condition's drive within the relative `error` at each frequency."""
    cells = np.flatnonzero(conditions_of(problem)[1] == number)
    areas = surface_of(problem).field_space.node_weights[cells].sum(axis=1)
    sqrt_weights = np.sqrt(areas / areas.sum() / problem.mesh.cells.shape[1])[:, None, None]
    vectors = np.zeros((problem.mesh.cells[cells].size, 0), complex)
    parts = []
    with threaded_blas():
        for values in _data_in_chunks(problem, number, band):
            data = (values * sqrt_weights).reshape(len(vectors), -1)
            sizes = np.linalg.norm(data, axis=0) + _TINY
            while True:
                weights = vectors.conj().T @ data
                rest = (data - vectors @ weights) / sizes
                if np.linalg.norm(rest, axis=0).max() <= error:
                    break
                rest -= vectors @ (vectors.conj().T @ rest)
                vectors = np.hstack([vectors, np.linalg.qr(_leading_vectors(rest, error / 2))[0]])
            parts.append(weights)
        weights = np.hstack([np.pad(part, ((0, vectors.shape[1] - len(part)), (0, 0))) for part in parts])
        # The chunks have found more shapes than the whole band needs.
        rotation, values, _ = np.linalg.svd(
            weights / (np.linalg.norm(weights, axis=0) + _TINY), full_matrices=False
        )
        rotation = rotation[:, values > error]
        shapes = (vectors @ rotation).reshape(len(cells), problem.mesh.cells.shape[1], -1) / sqrt_weights
    weights = rotation.conj().T @ weights
    shares = (abs(weights) / (np.linalg.norm(weights, axis=0) + _TINY)).max(axis=1)
    slack = np.clip(_FAINT_SHARE / np.sqrt(len(shares)) / shares, 1, _MOST_SLACK)
    return Basis(shapes, [Table(band, row) for row in weights], slack.tolist())


def drive_bases(problem: Helmholtz, excitation: Excitation, band: Sequence[float], tol: float) -> Bases:
    """A basis for each drive that varies with both place and frequency, at the frequencies of `band`."""
    factors = excitation.factors
    if factors is not None and (factors != factors[:, :1]).any():
        return {}  # The product of two functions that both vary within a cell is not in the cell's space.
    conditions, condition_index = conditions_of(problem)
    problem = at_frequency(problem, band[-1])
    bases = {}
    for number in np.unique(condition_index).tolist():
        drive = conditions[number].split_drive()[1]
        if drive is None or isinstance(drive, Table):
            continue
        if factors is not None and not factors.any():
            bases[number] = Basis(np.zeros((1, 1, 0)), [], [])
        elif (basis := _basis(problem, number, band, max(_DATA_SHARE * tol, _ROUNDING))).tables:
            bases[number] = basis
    return bases


@dataclass(frozen=True, eq=False)
class UnitDrives:
    """A problem whose drives do not vary with frequency. Each of the user's cases is a sum of its cases.

    Attributes:
        terms: For each unit case, the user's case that it belongs to, and the table that multiplies it.
        case_count: The number of the user's cases.
        slack: As in `Basis`, for each unit case.
    """

    problem: Helmholtz
    excitation: Excitation
    terms: list[tuple[int, Table | None]]
    case_count: int
    slack: np.ndarray | float = 1.0

    @property
    def has_tables(self) -> bool:
        return any(table is not None for _, table in self.terms)

    def equations(self, frequency: float) -> Equations:
        return checked_equations(at_frequency(self.problem, frequency), self.excitation)

    def weights(self, frequency: float) -> np.ndarray:
        """The matrix (unit cases, user's cases) of those sums."""
        weights = np.zeros((len(self.terms), self.case_count), complex)
        for row, (case, table) in enumerate(self.terms):
            weights[row, case] = 1 if table is None else table.at(frequency)
        return weights

    def summed(self, frequency: float, sample: Sample, areas: np.ndarray) -> Sample:
        """The sample of the user's cases, from that of the unit ones. `areas` weigh the unknowns in a norm.

        The errors of the unit cases are independent, so their squares add up.
        """
        if not self.has_tables:
            return replace(sample, estimates=sample.estimates / self.slack)
        weights = self.weights(frequency)
        values = sample.values @ weights
        unit_norms = np.sqrt(areas @ abs(sample.values) ** 2)
        norms = np.sqrt(areas @ abs(values) ** 2) + _TINY

        def added(errors: np.ndarray) -> np.ndarray:
            return np.sqrt(errors**2 @ abs(weights) ** 2)

        return replace(
            sample,
            values=values,
            changes=sample.changes @ weights,
            sizes=added(sample.sizes) * norms / (added(unit_norms) + _TINY) + 1e-300,
            estimates=added(sample.estimates * unit_norms) / norms,
            operator_errors=added(sample.operator_errors * unit_norms) / norms,
        )


def unit_drives(problem: Helmholtz, excitation: Excitation, bases: Bases) -> UnitDrives:
    """Take out the drives that are tables, and those that have one of the `bases`."""
    conditions, condition_index = conditions_of(problem)
    units = list(conditions)
    taken_out: dict[int, Basis] = {}
    for number, condition in enumerate(conditions):
        unit, drive = condition.split_drive()
        if isinstance(drive, Table) or number in bases:
            units[number] = unit
            taken_out[number] = (
                Basis(np.ones((1, 1, 1)), [drive], [1.0]) if isinstance(drive, Table) else bases[number]
            )
    cases = excitation.cases
    if not taken_out:
        as_given: list[tuple[int, Table | None]] = [(case, None) for case in range(len(cases))]
        rough = np.where(stand_in_cases(cases), _STAND_IN_SLACK, 1.0)
        return UnitDrives(problem, excitation, as_given, len(cases), rough)

    factors = np.ones((1, 1, len(cases))) if excitation.factors is None else excitation.factors
    is_uniform = all(basis.shapes.shape[1] == 1 for basis in taken_out.values())
    nodes = factors.shape[1] if is_uniform else problem.mesh.cells.shape[1]
    factors = np.broadcast_to(factors, (len(condition_index), nodes, len(cases)))
    is_constant = np.array(
        [makes_sound(unit) and number not in taken_out for number, unit in enumerate(units)]
    )
    constant_factors = factors * is_constant[condition_index, None, None]

    # The first unit cases are the user's own without those drives, where anything is left.
    is_driven = constant_factors.any(axis=(0, 1)) | np.array([bool(sources) for sources in cases])
    if excitation.flux_loads is not None:
        is_driven |= excitation.flux_loads.any(axis=(0, 1))
    terms: list[tuple[int, Table | None]] = [(case, None) for case in np.flatnonzero(is_driven).tolist()]
    unit_factors = [constant_factors[:, :, is_driven]]
    slack = [1.0] * len(terms)
    for number, (shapes, tables, own_slack) in taken_out.items():
        cells = condition_index == number
        for case in np.flatnonzero(factors[cells].any(axis=(0, 1))).tolist():
            terms += [(case, table) for table in tables]
            slack += own_slack
            unit_factors.append(np.zeros((*factors.shape[:2], len(tables)), np.result_type(factors, shapes)))
            unit_factors[-1][cells] = factors[cells, :, case, None] * shapes

    flux_loads = None
    if excitation.flux_loads is not None:
        all_loads = np.broadcast_to(excitation.flux_loads, (*problem.mesh.cells.shape, len(cases)))
        flux_loads = np.stack([all_loads[:, :, case] * (table is None) for case, table in terms], axis=2)
    unit_excitation = Excitation(
        [cases[case] if table is None else () for case, table in terms],
        factors=np.concatenate(unit_factors, axis=2),
        flux_loads=flux_loads,
    )
    is_by_patch = isinstance(problem.boundary, Mapping)
    boundary = dict(zip(problem.boundary, units, strict=False)) if is_by_patch else units[0]  # type: ignore[arg-type]
    return UnitDrives(
        replace(problem, boundary=boundary), unit_excitation, terms, len(cases), np.array(slack)
    )
