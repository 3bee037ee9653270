"""A solved field as layer potentials: plain arrays that can be saved, and evaluated anywhere."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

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


def solid_angle_share(space: Space, outside: bool, points: np.ndarray, accuracy: float = 1e-4) -> np.ndarray:
    """Gauss's solid-angle integral: 1 in front of the closed cells of `space`, 0 behind, a fraction on them.

    `outside` says whether infinity is in front.
    """
    share = np.full(len(points), float(outside))
    nodes = space.points[space.cells.ravel()]
    margin = _BULGE * space.extent
    near = np.flatnonzero(
        ((points >= nodes.min(axis=0) - margin) & (points <= nodes.max(axis=0) + margin)).all(axis=1)
    )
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
        return continuous_space(self.mesh, self.sign)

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
        share, region = located or self.locate(points)
        result = np.full(len(points), complex(np.nan, np.nan))
        inside = np.flatnonzero(share > 0)
        x, seen = points[inside], share[inside]
        values = (self.potential.at(x) + self.constant) / seen
        if self.sources:
            # On the boundary, the formula gives only its share of the field that the densities belong to.
            weight = total + (0 if self.scattered else 1 / seen - 1) * np.ones(len(x))
            values[weight != 0] += weight[weight != 0] * incident_field(self.sources, x[weight != 0], self.k)
        result[inside] = values
        for number, (_, potential) in enumerate(self._inner):
            within = np.flatnonzero(region == number)
            result[within] = potential.at(points[within])
            if not total:
                result[within] -= incident_field(self.sources, points[within], self.k)
        return result if self.k or np.iscomplexobj(self.field) or np.iscomplexobj(self.flux) else result.real


def error_sample(whole: Representation, constant: complex, **densities: np.ndarray) -> Representation:
    """A field without sources on the boundary of `whole`, from all four of its `densities`."""
    own: dict[str, Any] = densities | {"sources": (), "constant": constant, "accuracy": _SAMPLE_ACCURACY}
    sample = replace(whole, **own)
    sample.__dict__["_space"] = whole._space  # So all share the layout of the elements that it remembers.
    return sample
