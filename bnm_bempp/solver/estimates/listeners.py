"""The points and directions at which the accuracy of a solution is measured.

A norm over the whole field ignores a silencer's outlet and a barrier's shadow. So listeners stand before all
parts of the boundary, and every quieter part of the field is measured against its own level.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arguments import point_rows
from ...formulation.equations import Equations
from ...formulation.inclusions import Inclusion
from ...formulation.regions import SURROUNDING
from ...formulation.representation import Representation, far_fields, fields_at
from ...formulation.surface import Kind
from ...mesh.geometry import lagrange
from ...mesh.geometry.measures import lengths, unit
from ...physics.sources import incident_field
from ..field_error import POINT_FLOOR

FLOOR = 1e-4  # A place more than 80 dB below the loudest is measured against that level.

_SITES = 64  # On the boundary. Each has a listener on every side that a fluid touches.
_SITES_PER_CONDITION = 4  # At the least, so that a small outlet has some.
_DIRECTIONS = 64
_NEIGHBOURS = 5  # The median of so many listeners is the local level, which does not vanish in a null.
_FEWEST = 4  # Listeners that make a part of the field.
_NEARER = 3.0 ** -np.arange(9)  # Shares of the usual distance from the wall, for narrow spaces.
# A fluid with less than this share of the impedance around it changes the echo of a soft wall by about twice
# that share, whatever waves it holds.
_RELEASING = 0.003


class Reading(NamedTuple):
    """Values that users may read. The arrays have one shape."""

    values: np.ndarray
    noise: np.ndarray  # Their error against the full solution on the same mesh.
    levels: np.ndarray  # The size that each is measured against.
    fewest: int  # How many of the quietest are measured together, at the least.
    relief: float = 1.0  # The share of their relative error that reaches what the user is given.

    def relative(self, errors: np.ndarray) -> float:
        """The largest relative norm of `errors` over all the values that are quieter than some level."""
        counted = np.flatnonzero(np.isfinite(errors) & (self.levels > 0))
        if self.fewest == 1:
            return float((abs(errors[counted]) / self.levels[counted]).max(initial=0))
        rising = counted[np.argsort(self.levels[counted])]
        ratios = np.cumsum(abs(errors[rising]) ** 2) / np.cumsum(self.levels[rising] ** 2)
        return float(np.sqrt(ratios[min(self.fewest, len(ratios)) - 1 :].max(initial=0)))

    @property
    def contrast(self) -> float:
        """How many times louder the values are on the whole than their quietest part."""
        levels = self.levels[self.levels > 0]
        return self.relative(np.full(len(self.levels), np.sqrt(np.mean(levels**2)))) if len(levels) else 1.0


def relief_in(readings: Sequence[Reading]) -> float:
    """The largest relief of any of the `readings`."""
    return max((reading.relief for reading in readings), default=1.0)


def noise_of(readings: Sequence[Reading]) -> float:
    """The relative error that the solver leaves in the worst of the `readings`."""
    return max((reading.relative(reading.noise) for reading in readings), default=0.0)


def distance(readings: Sequence[Reading], others: Sequence[Reading]) -> float:
    """The relative difference of two solutions in the worst of the same listeners' readings."""
    pairs = zip(readings, others, strict=True)
    largest = max((own.relative(own.values - other.values) for own, other in pairs), default=0.0)
    return largest * relief_in([*readings, *others])


def _nearest(positions: np.ndarray) -> np.ndarray:
    """(N, neighbours) the rows that are nearest to each row, itself among them."""
    distances = lengths(positions[:, None] - positions)
    return np.argsort(distances, axis=1)[:, :_NEIGHBOURS]


def _whole_reading(columns: np.ndarray, floor: float) -> Reading:
    """From a field and its error samples. All values are measured as one part, none under `floor`."""
    levels = np.maximum(np.nan_to_num(abs(columns[:, 0])), floor)
    return Reading(columns[:, 0], np.linalg.norm(columns[:, 1:], axis=1), levels, len(levels))


def _local_reading(columns: np.ndarray, neighbours: np.ndarray) -> Reading:
    """From a field and its error samples. Each value has the level of its `neighbours`."""
    reading = _whole_reading(columns, 0.0)
    levels = np.maximum(reading.levels, np.median(reading.levels[neighbours], axis=1))
    # A sealed space without a source is exactly silent, and needs no measuring.
    levels = np.where(reading.levels > 0, np.maximum(levels, FLOOR * levels.max()), 0)
    return reading._replace(levels=levels, fewest=_FEWEST)


def _typical(reading: Reading) -> float:
    """The root mean square of its levels."""
    return float(np.sqrt(np.mean(reading.levels**2)))


def spread_directions(count: int, dim: int) -> np.ndarray:
    """Unit vectors in all directions: evenly round a circle, or on Fibonacci's spiral over a sphere."""
    steps = np.arange(count) + 0.5
    if dim == 2:
        return np.column_stack([np.cos(2 * np.pi * steps / count), np.sin(2 * np.pi * steps / count)])
    heights, azimuths = 1 - 2 * steps / count, np.pi * (3 - np.sqrt(5)) * steps
    radii = np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(azimuths), radii * np.sin(azimuths), heights])


def _sites(equations: Equations) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Random places on the boundary, in proportion to its area: their cells, positions and normals."""
    surface, rng = equations.surface, np.random.default_rng(0)
    space = surface.field_space
    is_heard = ~surface.has(Kind.DRY) & (surface.is_own if equations.symmetric else ~surface.is_image)
    areas = space.node_weights.sum(axis=1) * is_heard
    totals = np.bincount(surface.condition_index, areas)[surface.condition_index]
    counts = np.maximum(_SITES * totals / areas.sum(), _SITES_PER_CONDITION)
    order = np.argsort(surface.condition_index, kind="stable")
    passed = np.cumsum((counts * areas / np.maximum(totals, 1e-300))[order])
    count = min(round(passed[-1]), 4 * _SITES)
    cells = order[np.searchsorted(passed, (np.arange(count) + 0.5) * passed[-1] / count)]
    reference = rng.dirichlet(np.ones(space.dim), count)[:, 1:]
    shapes = lagrange.shape_functions(space.order, reference)
    positions, *tangents = np.einsum("rsn,snd->rsd", shapes, space.points[space.cells[cells]])
    normals = np.cross(*tangents) if space.dim == 3 else tangents[0][:, ::-1] * [1, -1]
    return cells, positions, unit(normals) * space.signs[cells, None]


def acts_as_soft_wall(region: Inclusion, k: complex) -> bool:
    """Whether the region's fluid is so light, as gas is in water, that its waves are not heard outside."""
    return region.density_ratio * abs(k / region.k) < _RELEASING


def _heard_regions(equations: Equations) -> list[int]:
    """The regions that get listeners."""
    heard = [SURROUNDING]
    for region in equations.inclusions:
        if not acts_as_soft_wall(region, equations.k) or any(equations.sources[region]):
            heard.append(region.number)
    return heard


@dataclass(frozen=True)
class Listeners:
    """`points` stand in the fluid, near the boundary. `directions` are empty if there is no far field.

    `neighbours` lists, for each of the points, those that give its local level. `named` are the points
    that the user asked for, each of which is measured against its own value.
    """

    points: np.ndarray
    neighbours: np.ndarray
    directions: np.ndarray
    named: np.ndarray

    @classmethod
    def around(cls, equations: Equations, named: ArrayLike = ()) -> "Listeners":
        """Listeners a quarter of a wavelength from the boundary, or nearer where it or the space is small."""
        surface = equations.surface
        dim, extent = surface.mesh.dim, surface.field_space.extent
        cells, positions, normals = _sites(equations)
        is_two_sided = surface.has(Kind.FLUID, Kind.THIN_FLUX, Kind.THIN_VALUE)[cells]
        behind = np.where(surface.has(Kind.FLUID), surface.behind, surface.front)[cells[is_two_sided]]
        regions = np.append(surface.front[cells], behind)
        positions = np.vstack([positions, positions[is_two_sided]])
        normals = np.vstack([normals, -normals[is_two_sided]])

        usual = 1 / (2 * abs(equations.k) / np.pi + 6 / extent)
        distances = np.zeros(len(positions))
        left = np.flatnonzero(np.isin(regions, _heard_regions(equations)))
        for step in usual * _NEARER:
            # There must be as much room beyond a listener as before it.
            tried = positions[left] + step * normals[left] * np.array([1, 2])[:, None, None]
            found = surface.partition.locate(tried.reshape(-1, dim)).region.reshape(2, -1)
            has_room = (found == regions[left]).all(axis=0)
            distances[left[has_room]] = step
            if not len(left := left[~has_room]):
                break
        kept = distances > 0
        points = positions[kept] + distances[kept, None] * normals[kept]
        # The two sides of a wall are no neighbours, however thin it is.
        neighbours = _nearest(np.hstack([points, extent / 4 * normals[kept]]))

        has_far_field = surface.sign > 0 and (bool(equations.k) or dim == 3)
        directions = surface.planes.folded_directions(spread_directions(_DIRECTIONS * has_far_field, dim))
        return cls(points, neighbours, directions, point_rows(named, dim))

    def read(self, field: Representation, error_samples: Sequence[Representation]) -> list[Reading]:
        """The total and the scattered field at the listeners, and the far field."""
        fields, count = [field, *error_samples], len(self.points)
        columns = fields_at(fields, np.vstack([self.points, self.named]))
        readings = []
        if count:
            readings.append(_local_reading(columns[:count], self.neighbours))
        if count and field.sources and field.sign > 0:
            scattered = columns[:count].copy()
            scattered[:, 0] -= incident_field(field.sources, self.points, field.k, field.accuracy)
            readings.append(_whole_reading(scattered, FLOOR**2 * _typical(readings[0])))
        if len(self.directions):
            # A far field may cancel altogether. That of a potential is its net charge, which often does.
            spreading = (field.partition.space.extent / 2) ** ((field.mesh.dim - 1) / 2)
            uncancelled = _typical(readings[-1]) * spreading if readings else 0.0
            floor = uncancelled * (FLOOR if field.k else 1)
            readings.append(_whole_reading(far_fields(fields, self.directions), floor))
        if len(self.named):
            floor = POINT_FLOOR * np.nan_to_num(abs(columns[count:, 0])).max()
            floor = max(floor, FLOOR * readings[0].levels.max()) if count else floor
            readings.append(_whole_reading(columns[count:], floor)._replace(fewest=1))
        return readings
