"""A solved field as layer potentials: plain arrays that can be saved, and evaluated anywhere."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from .._base.resources import available_memory, require_memory
from ..mesh.geometry.measures import plane_tolerance
from ..mesh.mesh import Mesh
from ..operators.potentials import Potential
from ..operators.space import continuous_space, on_cells
from ..physics.planes import NO_PLANES, Planes
from ..physics.sources import Source, UnsavedField, incident_field, incident_gradient, original_of
from .regions import SURROUNDING, Location, Partition

T = TypeVar("T")

_SAMPLE_ACCURACY = 1e-4  # The accuracy of quadrature for fields that only estimate an error.
_FEW_POINTS = 50_000  # More points than these are evaluated in batches that fit in memory.
_BYTES_PER_POINT = 400  # The working memory for each point of a batch.
_BYTES_PER_VALUE = 32  # A complex value is held twice while the batches are joined.

# The fields of a band share a mesh, and with a partition they share all that its spaces have cached.
_PARTITIONS: WeakKeyDictionary[Mesh, dict[float, Partition]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Representation:
    """The surrounding fluid's field is incident + `constant` + D[`field`] - S[`flux`], with normals into it.

    Old files lack the attributes that have a default. They hold only bodies side by side in one fluid.

    Attributes:
        mesh: The whole boundary, as in `Surface`.
        k: The surrounding fluid's wavenumber.
        sign: It turns the normals of `mesh` into the region in front, or out of it on the `turned` cells.
        sources: Those in the surrounding fluid, and then their images in the `planes`.
        constant: The value of a potential in the plane at infinity.
        scattered: Whether the densities on the surrounding fluid's closed cells are the scattered field's.
        closed: A mask of the cells that bound a volume. On the others, the densities are jumps.
        field: (cells, nodes): the field in the region in front.
        flux: (cells, nodes): its derivative into that region.
        body: The region behind each interface, and otherwise -1.
        body_wavenumbers: Those of the numbered regions.
        inner_field: (interfaces, nodes): the field in the region behind.
        inner_flux: (interfaces, nodes): its derivative out of that region.
        accuracy: That of quadrature, when a field is evaluated.
        front: The region that each cell faces.
        turned: A mask of cells; see `sign`.
        planes: Those of the half spaces.
        inner_sources: Those in each numbered region.
        body_densities: The densities of the numbered regions, over that of the surrounding fluid.
    """

    mesh: Mesh
    k: complex
    sign: float
    sources: tuple[Source, ...]
    constant: complex
    scattered: bool
    closed: np.ndarray
    field: np.ndarray
    flux: np.ndarray
    body: np.ndarray
    body_wavenumbers: np.ndarray
    inner_field: np.ndarray
    inner_flux: np.ndarray
    accuracy: float
    front: np.ndarray | None = None
    turned: np.ndarray | None = None
    planes: Planes = NO_PLANES
    inner_sources: tuple[tuple[Source, ...], ...] = ()
    body_densities: np.ndarray | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what is cached."""
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    @cached_property
    def partition(self) -> Partition:
        known = _PARTITIONS.setdefault(self.mesh, {})
        if self.sign not in known:
            space = continuous_space(self.mesh, self.sign)
            if self.turned is not None:
                space = replace(space, signs=np.where(self.turned, -self.sign, self.sign))
            front = np.full(len(self.body), SURROUNDING) if self.front is None else self.front
            known[self.sign] = Partition(space, self.closed, front, self.body, self.sign > 0, self.planes)
        return known[self.sign]

    def layers(self, region: int) -> tuple[np.ndarray, np.ndarray]:
        """The densities of the single and the double layer that give the field in `region`, on its space."""
        cells = self.partition.cells_of(region)
        if region == SURROUNDING:
            return (-self.flux, self.field) if cells.all() else (-self.flux[cells], self.field[cells])
        single = -self.flux.astype(complex)
        double = -self.field.astype(complex)
        interfaces = self.body == region
        rows = interfaces[self.body >= 0]
        single[interfaces] = self.inner_flux[rows]
        double[interfaces] = -self.inner_field[rows]
        return single[cells], double[cells]

    def sources_in(self, region: int) -> tuple[Source, ...]:
        if region == SURROUNDING:
            return self.sources
        return self.inner_sources[region] if self.inner_sources else ()

    @property
    def given_sources(self) -> tuple[Source, ...]:
        """The sources of all regions, without the surrounding fluid's images."""
        count = len(self.sources) // self.planes.copies
        return (*self.sources[:count], *(source for own in self.inner_sources for source in own))

    def wavenumber_in(self, region: int) -> complex:
        return self.k if region == SURROUNDING else self.body_wavenumbers[region]

    @cached_property
    def relative_densities(self) -> np.ndarray:
        """The `body_densities`. Where a file lacks them, they are in the jump of the flux."""
        if not len(self.body_wavenumbers):
            return np.zeros(0)
        if self.body_densities is not None:
            return self.body_densities
        is_interface = self.body >= 0
        rule = on_cells(self.partition.space, is_interface).sample()
        outer = self.flux[is_interface] @ rule.shapes.T
        if self.scattered:
            outer = outer + (incident_gradient(self.sources, rule.points, self.k) * rule.normals).sum(axis=2)
        inner_sums, outer_sums = (
            np.bincount(self.body[is_interface], abs((rule.weights * flux).sum(axis=1)))
            for flux in (self.inner_flux @ rule.shapes.T, outer)
        )
        return inner_sums / outer_sums

    @property
    def knows_incident(self) -> bool:
        """False if it was loaded without the user's functions."""
        return not any(isinstance(original_of(source), UnsavedField) for source in self.given_sources)

    def holds_total(self, region: int) -> bool:
        """Whether the densities on the region's closed cells are those of the total field."""
        return not (self.scattered and region == SURROUNDING)

    @cached_property
    def _cache(self) -> dict[Any, Any]:
        return {}

    def cached(self, key: Any, make: Callable[[], T]) -> T:
        """`make()`, kept for the next evaluation."""
        if key not in self._cache:
            self._cache[key] = make()
        return self._cache[key]

    def potential_in(self, region: int) -> Potential:
        """The field in `region`, less that of its sources and the constant."""

        def make() -> Potential:
            space = self.partition.space_of(region)
            return Potential(space, *self.layers(region), self.wavenumber_in(region), self.accuracy)

        return self.cached(("potential", region), make)

    @property
    def potential(self) -> Potential:
        """The `potential_in` the surrounding fluid."""
        return self.potential_in(SURROUNDING)

    def locate(self, points: np.ndarray) -> Location:
        return self.partition.locate(points, self.accuracy)

    def at(self, points: np.ndarray, total: bool, located: Location | None = None) -> np.ndarray:
        """The total or the scattered field; NaN outside the domain. `located` saves `locate(points)`."""
        return fields_at([self], points, total, located)[:, 0]

    @property
    def is_real(self) -> bool:
        return not (self.k or np.iscomplexobj(self.field) or np.iscomplexobj(self.flux))


def _joint_potential(group: Sequence[Representation], region: int) -> Potential:
    """The potentials of `group` as columns. A single field keeps its own cached potential."""
    first = group[0]
    if len(group) == 1:
        return first.potential_in(region)
    if any(one.k != first.k or one.field.shape != first.field.shape for one in group):
        raise ValueError("Fields that are evaluated together need one boundary and one wavenumber.")
    layers = [one.layers(region) for one in group]
    single, double = (np.stack(columns, axis=-1) for columns in zip(*layers, strict=True))
    accuracy = min(one.accuracy for one in group)
    return Potential(first.partition.space_of(region), single, double, first.wavenumber_in(region), accuracy)


def off_a_soft_plane(solved: Representation, points: np.ndarray) -> np.ndarray:
    """Move points in a soft plane just in front of it, since the field jumps across a flush cell there."""
    lifted = points.copy()
    for plane, heights in zip(solved.planes, solved.partition.plane_heights(points).T, strict=True):
        if plane.reflection < 0:
            lifted[heights == 0, plane.axis] = plane.at + plane_tolerance(solved.mesh.points)
    return lifted


def fields_at(
    representations: Sequence[Representation],
    points: np.ndarray,
    total: bool = True,
    located: Location | None = None,
) -> np.ndarray:
    """Several fields on one boundary at one wavenumber, for little more than the price of one.

    Args:
        representations: The fields. They may differ in their densities and sources.
        points: (N, d) in metres.
        total: Whether to give the total fields, or the scattered ones.
        located: The result of `locate(points)`, if it is known.

    Returns:
        (N, len(representations)) values; NaN outside the domain.
    """
    count = len(representations)
    batch = max(len(points), 1)
    if batch > _FEW_POINTS:
        require_memory(
            _BYTES_PER_VALUE * batch * count, f"The field at {batch:,} points", "ask for fewer at a time"
        )
        batch = max(_FEW_POINTS, int(available_memory() / 2 / (_BYTES_PER_POINT * count)))
    parts = []
    for start in range(0, max(len(points), 1), batch):
        rows = slice(start, start + batch)
        if located is None:
            location = representations[0].locate(points[rows])
        else:
            location = Location(located.share[rows], located.region[rows])
        parts.append(_fields_of_batch(representations, points[rows], total, location))
    return np.concatenate(parts)


def _fields_of_batch(
    representations: Sequence[Representation], points: np.ndarray, total: bool, location: Location
) -> np.ndarray:
    points = off_a_soft_plane(representations[0], points)
    result = np.full((len(points), len(representations)), complex(np.nan, np.nan))
    for region in range(SURROUNDING, len(representations[0].body_wavenumbers)):
        inside = np.flatnonzero(location.region == region)
        if not len(inside):
            continue
        x = points[inside]
        share = location.share[inside]
        layers = _joint_potential(representations, region).at(x).reshape(len(x), len(representations))
        for column, solved in enumerate(representations):
            # On the boundary, Green's formula gives only a share of the field that the densities belong to.
            values = (layers[:, column] + solved.constant) / share
            if sources := solved.sources_in(region):
                weights = np.full(len(x), float(total))
                if solved.holds_total(region):
                    weights += 1 / share - 1
                needed = weights != 0
                values[needed] += weights[needed] * incident_field(
                    sources, x[needed], solved.wavenumber_in(region), solved.accuracy
                )
            if not total and region != SURROUNDING:
                values -= incident_field(solved.sources, x, solved.k, solved.accuracy)
            result[inside, column] = values
    return result.real if all(solved.is_real for solved in representations) else result


def far_fields(representations: Sequence[Representation], directions: np.ndarray) -> np.ndarray:
    """As `fields_at`, the far-field patterns along unit `directions`: (directions, len(representations))."""
    values = _joint_potential(representations, SURROUNDING).far(directions)
    values[representations[0].planes.hidden(directions)] = complex(np.nan, np.nan)
    return values.reshape(len(directions), len(representations))


def error_sample(solved: Representation, constant: complex, **densities: np.ndarray) -> Representation:
    """A field without sources on the boundary of `solved`, given all four of its `densities`."""
    changes: dict[str, Any] = densities
    return replace(
        solved, sources=(), inner_sources=(), constant=constant, accuracy=_SAMPLE_ACCURACY, **changes
    )
