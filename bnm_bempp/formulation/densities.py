"""The field and the flux on the boundary, as affine functions of the unknowns.

The unknown is the total field, unless the scatterer is weak. The scattered field would then drown in the
errors of the total, so it becomes the unknown itself, and the incident field moves into the boundary data.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._base.errors import BnmError, warn
from ..operators.continuity import touched
from ..operators.space import Space
from ..physics.sources import incident_field, singular_points
from .boundary_data import Data, project
from .incident import Cases, incident_loads
from .surface import CLOSED, Kind, Surface
from .unknowns import Unknowns

# The net flux of Neumann data over their total. Between these it passes, as the mesh's error, with a warning.
_NOTICED_IMBALANCE, _REFUSED_IMBALANCE = 1e-3, 2e-2
# An incident field is smooth enough to be boundary data if its sources are this many elements away.
_SMOOTH_DISTANCE = 3.0
# A body whose diagonal spans less than this many radians of the incident field scatters little.
_SMALL_BODY = 2.0


@dataclass(frozen=True)
class Density:
    """The coefficients in `space` are `linear @ unknowns + known`, with a column for each case."""

    space: Space
    linear: sparse.csr_array
    known: np.ndarray
    incident: (
        np.ndarray | None
    )  # The incident field's coefficients, if this density is the scattered field's.


def is_weak(surface: Surface, cases: Cases, k: complex) -> bool:
    """Whether the body may scatter little, and the incident field is smooth enough to be boundary data."""
    space, sources = surface.values, [source for case in cases for source in case]
    if not sources or surface.sign < 0 or not surface.has(*CLOSED).any():
        return False
    positions = singular_points(sources, space.dim)
    nearest = min((np.linalg.norm(space.points - x, axis=1).min() for x in positions), default=np.inf)
    if surface.has(Kind.FLUID).any():
        corners = space.points[space.cells[:, :2]]
        return bool(nearest > _SMOOTH_DISTANCE * np.linalg.norm(corners[:, 0] - corners[:, 1], axis=1).max())
    return not surface.has(Kind.VALUE).any() and bool(space.extent * (abs(k) + 1 / nearest) < _SMALL_BODY)


def balance(surface: Surface, flux: np.ndarray, cells: np.ndarray) -> None:
    """Remove, in place, the net flux into a bounded region that has only Neumann data; or refuse it."""
    rule, space = surface.fluxes.sample(), surface.fluxes
    cells = cells & surface.has(*CLOSED)
    sampled = space.scatter(flux[:, 0])[cells] @ rule.shapes.T * rule.weights[cells]
    net, total = sampled.sum(), abs(sampled).sum()
    share = abs(net) / (total or 1)
    said = f"a net flux of {surface.sign * net:.4g} along the mesh normals, {share:.2%} of their total"
    if abs(net) > _REFUSED_IMBALANCE * total:
        raise BnmError(
            f"The Neumann data have {said}, and a closed region has no solution unless it is zero; "
            "balance them, or give some patch a Dirichlet condition."
        )
    if abs(net) > _NOTICED_IMBALANCE * total:
        warn(
            f"The Neumann data have {said}. It was taken as the mesh's error, and spread evenly to cancel it."
        )
    flux[touched(space, cells)] -= net / rule.weights[cells].sum()


def densities_of(
    surface: Surface, data: Data, unknowns: Unknowns, cases: Cases, k: complex, accuracy: float, weak: bool
) -> tuple[Density, Density | None]:
    """The field, and the flux unless it is zero everywhere."""
    values, fixed_cells = surface.values, surface.has(Kind.VALUE)
    fixed, given = touched(values, fixed_cells), np.zeros(values.size)
    if data.loads[fixed_cells].any():  # Projection gives far better fields than interpolation does.
        held = surface.held
        given = np.zeros(values.size, data.loads.dtype)
        given[fixed] = project(held, held.gather(data.loads[fixed_cells])[:, None])[:, 0]
    known, arriving = given[:, None] * np.ones(len(cases)), None
    if weak:
        arriving = np.column_stack([incident_field(case, values.points, k) for case in cases])
        arriving *= touched(values, surface.has(*CLOSED))[:, None]
        known = known - arriving * fixed[:, None]
    field = Density(values, unknowns.values.spread, known, arriving)

    loads = data.loads * surface.has(Kind.FLUX, Kind.BAFFLED)[:, None]
    if unknowns.fluxes is None and not (weak or loads.any() or data.admittance.any()):
        return field, None
    space = surface.fluxes
    at_point = np.empty(space.size, np.int64)
    at_point[space.dofs] = values.dofs
    entries = space.average(data.admittance), (np.arange(space.size), at_point)
    admittance = sparse.csr_array(entries, (space.size, values.size))
    linear = admittance @ field.linear + (0 if unknowns.fluxes is None else unknowns.fluxes.spread)
    flux = project(space, space.gather(loads)[:, None]) + admittance @ (
        known if arriving is None else known + arriving
    )
    slopes = None
    if weak:
        slopes = project(space, incident_loads(space, (0, 1), cases, k, min(accuracy, 1e-6)))
        slopes *= touched(space, surface.has(*CLOSED))[:, None]
        flux = flux - slopes * touched(space, surface.has(Kind.FLUX))[:, None]
    return field, Density(space, sparse.csr_array(linear), flux, slopes)
