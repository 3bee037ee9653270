"""The solution over a band of frequencies, as a model that is built from a few solves: its samples.

Three things prepare the samples for the rational interpolation in `rational.py`:

- Drives that vary with frequency are taken out, and multiplied in afterwards (`drives.py`).
- The phase of the direct path from the source is divided out (`path_lengths`).
- Where sound may be trapped, each sample also solves for a random right-hand side (`probe_of`). The user's
  source may hardly excite a sharp resonance, so that interpolation would pass it by. The probe excites all.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._base.errors import BnmError, collected_warnings
from ..formulation.boundary_data import Excitation, boundary_data_of
from ..formulation.equations import Equations
from ..formulation.surface import CLOSED, Kind
from ..neurons.constants import PROBE_SLACK
from ..operators.clusters import build_tree
from ..operators.space import Space, touched
from ..physics.conditions import tables_of, values_of
from ..physics.problems import (
    Helmholtz,
    at_frequency,
    conditions_of,
    frequency_of,
    medium_tables,
    wavenumber_of,
)
from ..physics.sources import IncidentField, fingerprint
from ..physics.values import Table
from ..solver.samples import Sample
from .drives import UnitDrives
from .rational import SAFETY, Interpolant, Samples, interpolate

_CAVITY_VIEW_FACTOR = 0.75  # A point with a larger one lies in a cavity. A wider opening damps resonances.
_VIEW_TARGETS = 512  # The number of clusters of nodes that stand for the boundary in a view factor.
_POINTS_AT_ONCE = 256
_PROBE_WAVES = 64
_CAVITY_SHARE = 0.1  # A body has a cavity if more of its area is enclosed. The hollows of an ear are less.
_RESONANT_AMPLIFICATION = 30.0  # Only a resonance magnifies the operator's error by more than this.
_TABLE_SENSITIVITY = 3.0  # The largest ratio of relative changes that is expected: solution over impedance.
# Most of the operator's error varies smoothly with frequency. Interpolation magnifies only this share of it.
_ROUGH_SHARE = 0.2
_SMALL_VALUE = 0.01  # A table's value counts against at least this share of its largest in the band.
_TINY = 1e-150  # Keeps a norm, and its square, from being zero.


def table_values(table: Table, frequencies: np.ndarray | float) -> np.ndarray:
    """The table's values, which beyond its ends are those at the ends."""
    return np.asarray(table.at(np.clip(frequencies, table.frequencies[0], table.frequencies[-1])))


def problem_tables(problem: Helmholtz) -> list[Table]:
    """The tables of the problem's conditions and of its fluids."""
    conditions = conditions_of(problem)[0]
    return [table for condition in conditions for table in tables_of(condition)] + medium_tables(problem)


def _rough_values(equations: Equations, band: Sequence[float]) -> np.ndarray:
    """Numbers (values, band) that show whatever may be rough in frequency, such as a notch in an impedance.

    They are the values of the tables, and random sums of the values of other functions of frequency.
    """
    problem = equations.problem
    assert isinstance(problem, Helmholtz)
    rows = [table_values(table, np.array(band)) for table in problem_tables(problem)]
    for sources in equations.given_cases:  # A function of the user's may hold a spectrum.
        if any(isinstance(source, IncidentField) for source in sources):
            wavenumbers = [wavenumber_of(at_frequency(problem, frequency)) for frequency in band]
            rows += list(np.transpose([fingerprint(sources, problem.mesh.points, k) for k in wavenumbers]))
    surface = equations.surface
    masks = [
        surface.condition_index == number
        for number, condition in enumerate(conditions_of(problem)[0])
        if len(values_of(condition)) > len(tables_of(condition))
    ]
    if masks:
        weights = np.array(masks)[:, :, None] * np.random.default_rng(0).uniform(size=surface.dofs.shape)
        sums = np.zeros((2, len(masks), len(band)), complex)
        for column, frequency in enumerate(band):
            with suppress(BnmError), collected_warnings():
                data = boundary_data_of(at_frequency(problem, frequency), surface, Excitation([()]))
                sums[:, :, column] = np.tensordot(
                    [data.admittance, data.loads_in(0)], weights, ((1, 2), (1, 2))
                )
        rows += list(sums.reshape(-1, len(band)))
    return np.reshape([row for row in rows if row.any()], (-1, len(band)))


def path_lengths(equations: Equations) -> np.ndarray:
    """How far the sound travels to each unknown, in cases with one source or drive: (unknowns, cases).

    Without the phase of this path, the solution varies far more slowly with frequency. Inside an enclosure
    that is no help, and the lengths are zero.
    """
    positions = equations.unknowns.positions
    surface = equations.surface
    lengths = np.zeros((len(positions), len(equations.cases)))
    if surface.sign < 0:
        return lengths
    for case, sources in enumerate(equations.given_cases):
        drive = abs(equations.data.loads_in(case)) * ~surface.is_image[:, None]
        if drive.any() and not sources:
            nodes = surface.field_space.points[surface.field_space.cells]
            centre = np.einsum("cn,cnd->d", drive, nodes) / drive.sum()
            lengths[:, case] = np.linalg.norm(positions - centre, axis=1)
        elif len(sources) == 1 and not drive.any():
            if len(points := sources[0].singular_points()):
                lengths[:, case] = np.linalg.norm(positions - np.mean(points, axis=0), axis=1)
            else:
                lengths[:, case] = positions @ sources[0].heading(positions[0])
    return lengths


def _view_factors(space: Space, two_sided: np.ndarray, is_open: np.ndarray) -> np.ndarray:
    """The view factor from each node to the boundary: 0 on a convex body, and 1 in a closed cavity.

    Occlusion is ignored, so it errs on the high side. `two_sided` marks the nodes of screens. `is_open` marks
    the cells that are no obstacle.
    """
    order = build_tree(space.positions, 8).order
    clusters = np.array_split(order, min(_VIEW_TARGETS, len(order)))
    chosen = [cluster[0] for cluster in clusters]
    node_areas = space.gather(space.node_weights * ~is_open[:, None])
    areas = np.array([node_areas[cluster].sum() for cluster in clusters])
    positions = space.positions - space.positions[chosen[0]]
    targets = positions[chosen]
    target_normals = space.normals[chosen]
    front = np.empty(space.size)
    back = np.empty(space.size)
    for start in range(0, space.size, _POINTS_AT_ONCE):
        rows = slice(start, start + _POINTS_AT_ONCE)
        points = positions[rows]
        normals = space.normals[rows]
        squares = np.maximum(
            (points**2).sum(1)[:, None] + (targets**2).sum(1) - 2 * points @ targets.T, 1e-300
        )
        # Each of these two is a distance times the cosine between a normal and the line of sight.
        outgoing = normals @ targets.T - (normals * points).sum(1)[:, None]
        incoming = points @ target_normals.T - (target_normals * targets).sum(1)
        incoming = np.where(two_sided[chosen], abs(incoming), np.maximum(incoming, 0))
        # A target counts as a disc or a strip, which fills no more than the whole view however near it is.
        whole_view = np.pi * squares if space.dim == 3 else 2 * np.sqrt(squares)
        shares = outgoing * incoming / squares * areas / (whole_view + areas)
        front[rows] = np.maximum(shares, 0).sum(axis=1)
        back[rows] = np.maximum(-shares, 0).sum(axis=1)
    return np.where(two_sided, np.maximum(front, back), front)


def probe_of(equations: Equations) -> np.ndarray | None:
    """A sum of random plane waves at the unknowns where sound may be trapped, or None if there are none."""
    surface = equations.surface
    space = surface.field_space
    unknowns = equations.unknowns
    # A recess of the same fluid is open through its mouth, so it is judged as any hollow of a body is.
    recesses = [number for number in np.unique(surface.behind[surface.face < 0]) if number >= 0]
    recesses = [number for number in recesses if surface.media[number] is None]
    is_mouth = (surface.face < 0) & ((surface.behind < 0) | np.isin(surface.behind, recesses))
    is_enclosed = surface.has(Kind.FLUID) | (surface.front >= 0) | (surface.enclosure >= 0)
    is_enclosed &= ~is_mouth & ~np.isin(surface.front, recesses)
    trapped_nodes = touched(space, is_enclosed) | (surface.sign < 0)
    if not trapped_nodes.all():
        two_sided = touched(space, ~surface.has(*CLOSED, Kind.DRY))
        factors = space.cached("view factors", lambda: _view_factors(space, two_sided, is_mouth))
        trapped_nodes |= (factors > _CAVITY_VIEW_FACTOR) & touched(space, ~is_mouth)
    trapped_cells = trapped_nodes[space.dofs].all(axis=1)
    trapped = np.concatenate([touched(own.space, trapped_cells)[own.chosen] for own in unknowns.blocks])
    if not trapped.any():
        return None
    positions = unknowns.positions[trapped]
    k = max(abs(each) for each in (equations.k, *(body.k for body in equations.inclusions)))
    k += 2 / (np.linalg.norm(np.ptp(positions, axis=0)) or space.extent)
    rng = np.random.default_rng(0)
    phases = (positions - positions[0]) @ rng.normal(0, k / np.sqrt(2), (space.dim, _PROBE_WAVES))
    probe = np.zeros(len(trapped))
    probe[trapped] = np.cos(phases + rng.uniform(0, 2 * np.pi, _PROBE_WAVES)).sum(axis=1)
    return probe


class BandModel:
    """The samples of a band, and the solution that they give between them.

    All frequencies of the band must have the unknowns of `equations`, which are those at the highest.

    The vector that is interpolated has these components, each measured against its own size: the field and
    the flux of each case, the probe's solution, and each of the `_rough_values`.
    """

    def __init__(self, drives: UnitDrives, equations: Equations, band: Sequence[float]) -> None:
        self.drives = drives
        self.probe = probe_of(equations)
        self._band = np.array(band)
        self._tables = _rough_values(equations, band)
        self._table_floors = _SMALL_VALUE * abs(self._tables).max(axis=1, keepdims=True)
        self._radians_per_hertz = path_lengths(equations) * equations.k.real / frequency_of(equations.problem)
        ends = np.cumsum([0, *equations.unknowns.counts])
        self._fields = [slice(start, stop) for start, stop in zip(ends[:-1], ends[1:], strict=True)]
        self._areas = equations.unknowns.areas.copy()
        for rows in self._fields:
            self._areas[rows] /= self._areas[rows].sum()
        enclosed_share = 0 if self.probe is None else self._areas @ (self.probe != 0)
        is_solid_body = equations.surface.sign > 0 and not any(equations.surface.media)
        self._has_cavity = is_solid_body and enclosed_share > _CAVITY_SHARE
        self._scales = equations.unknown_densities[0]
        self._weights = self._areas / abs(self._scales) ** 2  # Those of the inner product.
        self._samples: dict[float, Sample] = {}  # Without the phase of the direct path.
        self._products: dict[tuple[float, float], np.ndarray] = {}

    @property
    def frequencies(self) -> list[float]:
        """Those of the samples, in rising order."""
        return sorted(self._samples)

    @property
    def is_resonant(self) -> bool:
        """Whether the body has a cavity, or a sample has met a sharp resonance."""
        amplifications = (sample.amplification for sample in self._samples.values())
        return self._has_cavity or any(own > _RESONANT_AMPLIFICATION for own in amplifications)

    def _with_phase(self, sample: Sample, frequency: float) -> Sample:
        phases = np.exp(1j * frequency * self._radians_per_hertz)
        return replace(sample, values=sample.values * phases, changes=sample.changes * phases)

    def _table_values(self, frequencies: np.ndarray) -> np.ndarray:
        return self._tables[:, np.searchsorted(self._band, frequencies)]

    def _norms(self, values: np.ndarray) -> np.ndarray:
        return np.sqrt(self._weights @ (values.real**2 + values.imag**2)) + _TINY

    def add(self, frequency: float, sample: Sample) -> None:
        """Add a sample, and compute its inner products with all others."""
        new = self._with_phase(sample, -frequency)
        self._samples[frequency] = new
        weighted = self._weights[:, None] * new.values
        probed = self._weights[:, None] * new.probe * (0 if self.probe is None else self.probe[:, None] != 0)
        for other, old in self._samples.items():
            of_fields = [np.einsum("nc,nc->c", old.values[own].conj(), weighted[own]) for own in self._fields]
            products = np.concatenate([*of_fields, (old.probe.conj() * probed).sum(axis=0)])
            self._products[frequency, other] = products.conj()
            self._products[other, frequency] = products

    def _sizes(self, sample: Sample) -> np.ndarray:
        """The sample's sizes (fields, cases), in the weights of this model."""
        rescaled = self._areas * abs(sample.scales / self._scales) ** 2
        return sample.sizes * np.sqrt([[rescaled[rows].sum()] for rows in self._fields])

    def _described(self) -> Samples:
        """All that rational interpolation needs of the samples."""
        frequencies = np.array(self.frequencies)
        samples = [self._samples[f] for f in frequencies]
        tables = self._table_values(frequencies)
        products = np.array([[self._products[f, g] for g in frequencies] for f in frequencies])
        grams = np.concatenate([products.transpose(2, 0, 1), tables.conj()[:, :, None] * tables[:, None]])
        field_count = samples[0].sizes.size
        sizes = np.sqrt(np.einsum("pii->pi", grams).real) + _TINY
        sizes[:field_count] = np.transpose([self._sizes(sample).ravel() for sample in samples])
        sizes[len(grams) - len(tables) :] = np.maximum(abs(tables), self._table_floors)
        slack = np.ones(len(grams))
        slack[:field_count] = np.broadcast_to(self.drives.slack, samples[0].sizes.shape).ravel()
        slack[field_count : len(grams) - len(tables)] = PROBE_SLACK
        of_operator = self._operator_errors()
        totals = np.array([sample.estimates.max() for sample in samples])
        errors = np.sqrt(np.maximum(totals**2 - of_operator**2, 0) + (_ROUGH_SHARE * of_operator) ** 2)
        return Samples(frequencies, grams, sizes, errors, slack)

    def _operator_errors(self) -> np.ndarray:
        return np.array([self._samples[f].operator_errors.max() for f in self.frequencies])

    def interpolant(self, targets: np.ndarray) -> tuple[Interpolant, np.ndarray]:
        """The interpolant at `targets`, and by what factor it is louder than both neighbouring samples."""
        samples = self._described()
        frequencies = samples.frequencies
        found = interpolate(samples, targets)
        neighbours = np.searchsorted(frequencies, targets) - np.array([[0], [1]])

        # The tables are known at every frequency, so a kink or a notch between two samples shows in them.
        interpolated = (self._table_values(frequencies)[:, found.chosen] * found.weights).sum(axis=2)
        known = self._table_values(targets)
        table_errors = (abs(interpolated - known) / np.maximum(abs(known), self._table_floors)).max(
            0, initial=0
        )

        # The smooth part of the operator's error is the neighbours', and grows as the probe's solution does.
        shares = abs(frequencies[neighbours[::-1]] - targets) / np.ptp(frequencies[neighbours], axis=0)
        neighbours_errors = shares * self._operator_errors()[neighbours]
        if self.probe is not None:
            probe = self._samples[frequencies[0]].sizes.size
            neighbours_errors *= np.maximum(1, found.norms[probe] / samples.sizes[probe][neighbours])

        solutions = slice(len(samples.sizes) - len(self._tables))
        loudness = (found.norms[solutions] / samples.sizes[solutions][:, neighbours].max(axis=1)).max(axis=0)
        found = found._replace(
            own_errors=found.own_errors + _TABLE_SENSITIVITY * table_errors,
            inherited_errors=np.hypot(found.inherited_errors, neighbours_errors.sum(axis=0)),
        )
        return found, np.maximum(1, loudness)

    def at(self, frequency: float, found: Interpolant, row: int) -> Sample:
        """The interpolated sample at `frequency`, which is the target number `row` of `found`."""
        frequencies = self.frequencies
        chosen = [self._samples[frequencies[number]] for number in found.chosen[row]]
        nearest = chosen[0]
        weights = found.weights[row]
        all_weights = np.vstack([weights, found.variations[row].T])[: 1 + len(nearest.changes)]
        sums = np.zeros((len(all_weights), *nearest.values.shape), complex)
        changes = np.zeros(nearest.changes.shape, complex)
        for sample, own in zip(chosen, all_weights.T, strict=True):
            sums += own[:, None, None] * sample.values
            changes += own[0] * sample.changes
        values, *variations = sums
        norms = self._norms(values)
        # The error samples get the error of interpolation too. A solve of many cases keeps none.
        for change, variation in zip(changes, variations, strict=False):
            change += variation * (found.own_errors[row] / SAFETY * norms / self._norms(variation))
        magnification = max(1, found.inherited_errors[row] / nearest.estimates.max())
        sample = replace(
            nearest,
            values=values,
            changes=changes,
            sizes=nearest.sizes * (norms / self._norms(nearest.values)),
            estimates=np.full(values.shape[1], found.errors[row]) * self.drives.slack,
            operator_errors=nearest.operator_errors * magnification,
        )
        return self._with_phase(sample, frequency)

    def with_drives(self, frequency: float, sample: Sample) -> Sample:
        """The sample of the user's cases, from that of the unit drives."""
        return self.drives.summed(frequency, sample, self._weights)
