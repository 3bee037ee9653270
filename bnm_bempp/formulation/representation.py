"""A solved field as layer potentials: plain arrays that can be saved, and evaluated anywhere."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..mesh.mesh import Mesh
from ..operators.continuity import continuous_space
from ..operators.potentials import Potential, winding
from ..operators.space import Space
from ..physics.sources import Source, incident_field

# A point belongs to a region that fills more than this share of the solid angle around it.
_ON_BOUNDARY = 0.02
_SAMPLE_ACCURACY = 1e-4  # Of quadrature, for fields that only estimate an error.
_BULGE = 0.1  # Curved cells reach beyond their nodes by less than this share of the body's diagonal.

# By mesh and sign. The fields of a band share a space, and so the layout of the elements that it remembers.
_SPACES: WeakKeyDictionary[Mesh, dict[float, Space]] = WeakKeyDictionary()


def _box_around(space: Space) -> tuple[np.ndarray, np.ndarray]:
    nodes, margin = space.points[space.cells.ravel()], _BULGE * space.extent
    return nodes.min(axis=0) - margin, nodes.max(axis=0) + margin


def solid_angle_share(space: Space, outside: bool, points: np.ndarray, accuracy: float = 1e-4) -> np.ndarray:
    """Gauss's solid-angle integral: 1 in front of the closed cells of `space`, 0 behind, a fraction on them.

    `outside` says whether infinity is in front.
    """
    share = np.full(len(points), float(outside))
    low, high = space.remember("box", lambda: _box_around(space))
    near = np.flatnonzero(((points >= low) & (points <= high)).all(axis=1))
    share[near] += space.remember("winding", lambda: winding(space)).at(points[near]).real
    edge = abs(share - share.round()) > _ON_BOUNDARY
    share[~edge] = share[~edge].round()
    if edge.any():
        share[edge] = outside + Potential(space, np.zeros(1), np.ones(1), 0, accuracy).at(points[edge]).real
    return share


class Location(NamedTuple):
    """Where points lie. The same for every field on one boundary."""

    share: np.ndarray  # Of the solid angle around each point, the part that the surrounding fluid fills.
    region: np.ndarray  # -1 in that fluid, the number of a fluid body, or -2 outside the domain.


@dataclass(frozen=True, eq=False)
class Representation:
    """The field in the fluid is incident + `constant` + D[`field`] - S[`flux`], with normals into the fluid.

    `field` and `flux` are at the nodes of each cell of `mesh`, the mirrored whole: (cells, nodes). On closed
    cells they belong to the scattered field if `scattered`, and otherwise to the total; on screens they are
    jumps. `sign` turns mesh normals into the fluid. `body` numbers the cells that have a fluid behind them,
    and is -1 elsewhere; for these, `inner_field` and `inner_flux` are that fluid's own, in the cells' order.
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

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the cached potentials."""
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    @cached_property
    def _space(self) -> Space:
        spaces = _SPACES.setdefault(self.mesh, {})
        if self.sign not in spaces:
            spaces[self.sign] = continuous_space(self.mesh, self.sign)
        return spaces[self.sign]

    @cached_property
    def _closed_space(self) -> Space:
        return self._space if self.closed.all() else continuous_space(self.mesh, self.sign, self.closed)

    @cached_property
    def potential(self) -> Potential:
        """The field less the incident one and the constant."""
        return Potential(self._space, -self.flux, self.field, self.k, self.accuracy)

    @cached_property
    def _inner(self) -> list[tuple[Space, Potential]]:
        found = []
        for number, k in enumerate(self.body_wavenumbers):
            space = continuous_space(self.mesh, self.sign, self.body == number)
            own = self.body[self.body >= 0] == number
            found.append(
                (space, Potential(space, self.inner_flux[own], -self.inner_field[own], k, self.accuracy))
            )
        return found

    def locate(self, points: np.ndarray) -> Location:
        share = (
            solid_angle_share(self._closed_space, self.sign > 0, points, self.accuracy)
            if self.closed.any()
            else np.ones(len(points))
        )
        region = np.where(share > 0, -1, -2)
        for number, (space, _) in enumerate(self._inner):
            left = np.flatnonzero(region == -2)
            region[left[solid_angle_share(space, True, points[left]) < 0.5]] = number
        return Location(share, region)

    def at(self, points: np.ndarray, total: bool, located: Location | None = None) -> np.ndarray:
        """The total or the scattered field; NaN outside the domain. `located` saves `locate(points)`."""
        return fields_at([self], points, total, located)[:, 0]

    @property
    def _is_real(self) -> bool:
        return not (self.k or np.iscomplexobj(self.field) or np.iscomplexobj(self.flux))


def _joint_potential(group: Sequence[Representation]) -> Potential:
    """The potentials of `group` as columns. One alone keeps its own, with what that has worked out."""
    first = group[0]
    if len(group) == 1:
        return first.potential
    if any(one.k != first.k or one.field.shape != first.field.shape for one in group):
        raise ValueError("Fields that are evaluated together need one boundary and one wavenumber.")
    single = np.stack([-one.flux for one in group], axis=-1)
    double = np.stack([one.field for one in group], axis=-1)
    return Potential(first._space, single, double, first.k, min(one.accuracy for one in group))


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
    share, region = located or representations[0].locate(points)
    result = np.full((len(points), len(representations)), complex(np.nan, np.nan))
    inside = np.flatnonzero(share > 0)
    x, seen = points[inside], share[inside]
    layers = _joint_potential(representations).at(x).reshape(len(x), len(representations))
    for column, one in enumerate(representations):
        values = (layers[:, column] + one.constant) / seen
        if one.sources:
            # On the boundary, the formula gives only its share of the field that the densities belong to.
            weight = total + (0 if one.scattered else 1 / seen - 1) * np.ones(len(x))
            values[weight != 0] += weight[weight != 0] * incident_field(one.sources, x[weight != 0], one.k)
        result[inside, column] = values
        for number, (_, potential) in enumerate(one._inner):
            within = np.flatnonzero(region == number)
            result[within, column] = potential.at(points[within])
            if not total:
                result[within, column] -= incident_field(one.sources, points[within], one.k)
    return result.real if all(one._is_real for one in representations) else result


def far_fields(representations: Sequence[Representation], directions: np.ndarray) -> np.ndarray:
    """As `fields_at`, the far-field patterns along unit `directions`: (directions, len(representations))."""
    return _joint_potential(representations).far(directions).reshape(len(directions), len(representations))


def error_sample(whole: Representation, constant: complex, **densities: np.ndarray) -> Representation:
    """A field without sources on the boundary of `whole`, from all four of its `densities`."""
    own: dict[str, Any] = densities | {"sources": (), "constant": constant, "accuracy": _SAMPLE_ACCURACY}
    return replace(whole, **own)
