"""The field and the flux on the boundary, as affine functions of the unknowns.

The unknown is the total field, unless the scatterer is weak. The scattered field would then drown in the
errors of the total, so it becomes the unknown itself, and the incident field moves into the boundary data.
Where a wall or a fluid all but cancels the field or its flux, it is the total that would drown. There the
unknown is that total, divided by its expected size, so that all unknowns are of one size.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._base.errors import BnmError, argument
from ..operators.continuity import on_cells, touched
from ..operators.space import Space
from ..physics.sources import incident_field, singular_points
from .boundary.faces import SURROUNDING
from .boundary.incident import Cases, incident_loads
from .boundary.regions import Inclusion, density_ratios, field_scales, flux_length, flux_scales
from .boundary.surface import CLOSED, Kind, Surface
from .boundary_data import BoundaryData, area_errors, project
from .unknowns import Unknowns

# The net flux of Neumann data over their total. Between these it passes if the mesh's error explains it.
_LEAST_IMBALANCE, _MOST_IMBALANCE = 1e-3, 2e-2
# An incident field is smooth enough to be boundary data if its sources are this many elements away.
_SMOOTH_DISTANCE = 3.0
# A body whose diagonal spans less than this many radians of the incident field scatters little.
_SMALL_BODY = 2.0
# A total field or flux that is expected to be under this share of a free wave's is all but cancelled.
_CANCELLED = 0.3
# A fluid whose density and wavenumber are within this share of its surrounding's scatters little.
_WEAK_CONTRAST = 0.2
# Of quadrature for the incident flux. The net flux into a small or weak body is a tiny part of it.
_SLOPE_ACCURACY = 1e-9


@dataclass(frozen=True)
class Density:
    """The coefficients in `space` are `linear @ unknowns + known`, with a column for each case."""

    space: Space
    linear: sparse.csr_array
    known: np.ndarray
    incident: (
        np.ndarray | None
    )  # The incident field's coefficients, if this density is the scattered field's.

    @property
    def known_total(self) -> np.ndarray:
        """As `known`, for the total field."""
        return self.known if self.incident is None else self.known + self.incident


def is_weak(surface: Surface, inclusions: list[Inclusion], cases: Cases, k: complex) -> bool:
    """Whether the body may scatter little, and the incident field is smooth enough to be boundary data."""
    space, sources = surface.values, [source for case in cases for source in case]
    if not sources or surface.sign < 0 or not surface.has(*CLOSED).any():
        return False
    inclusions = [body for body in inclusions if not body.is_sealed]
    kinds = set(surface.kinds[~surface.is_sealed])
    positions = singular_points(sources, space.dim)
    nearest = min((np.linalg.norm(space.points - x, axis=1).min() for x in positions), default=np.inf)
    if any(body.field_scale > _CANCELLED and surface.media[body.number] for body in inclusions):
        contrast = max(max(abs(body.k / k - 1), abs(body.density - 1)) for body in inclusions)
        if contrast < _WEAK_CONTRAST and not kinds & {Kind.FLUX, Kind.VALUE}:
            return True  # Only the contrast times the incident field is boundary data.
        corners = space.points[space.cells[:, :2]]
        return bool(nearest > _SMOOTH_DISTANCE * np.linalg.norm(corners[:, 0] - corners[:, 1], axis=1).max())
    return not kinds & {Kind.VALUE, Kind.FLUID} and bool(space.extent * (abs(k) + 1 / nearest) < _SMALL_BODY)


def balance(surface: Surface, flux: np.ndarray, cells: np.ndarray) -> None:
    """Remove, in place, the net flux into a bounded region that has only Neumann data; or refuse it."""
    rule, space = surface.fluxes.sample(), surface.fluxes
    cells = cells & surface.has(*CLOSED)
    sampled = space.scatter(flux[:, 0])[cells] @ rule.shapes.T * rule.weights[cells]
    net, total = sampled.sum(), abs(sampled).sum()
    share = abs(net) / (total or 1)
    said = f"a net flux of {surface.sign * net:.4g} along the mesh normals, {share:.2%} of their total"
    by_mesh = area_errors(space)[cells] @ abs(sampled).sum(axis=1)
    if abs(net) > np.clip(by_mesh, _LEAST_IMBALANCE * total, _MOST_IMBALANCE * total):
        raise BnmError(
            f"The Neumann data have {said}, and a closed region has no solution unless it is zero; "
            f"balance them, refine the mesh if they are balanced on the true shape, or give some patch a "
            f"{argument('Dirichlet')} condition."
        )
    flux[touched(space, cells)] -= net / rule.weights[cells].sum()


def _slopes(space: Space, cases: Cases, k: complex) -> np.ndarray:
    """The coefficients of each case's incident flux."""
    return project(space, incident_loads(space, (0, 1), cases, k, _SLOPE_ACCURACY))


def _field_scales(
    surface: Surface, data: BoundaryData, inclusions: list[Inclusion], k: complex
) -> np.ndarray:
    """The expected size of the total field at each point. A nearly soft wall's unknown is its flux."""
    softness = np.ones(surface.values.size)
    if data.admittance.any():
        length = flux_length(k, surface.values.extent)
        np.maximum.at(softness, surface.values.dofs, length * abs(data.admittance))
    return np.minimum(1 / softness, field_scales(surface, inclusions))


def densities_of(
    surface: Surface,
    data: BoundaryData,
    unknowns: Unknowns,
    inclusions: list[Inclusion],
    cases: Cases,
    k: complex,
    weak: bool,
) -> tuple[Density, Density | None]:
    """The field, and the flux unless it is zero everywhere."""
    values, fixed_cells = surface.values, surface.has(Kind.VALUE)
    fixed, given = touched(values, fixed_cells), np.zeros((values.size, 1))
    if data.loads[fixed_cells].any():  # Projection gives far better fields than interpolation does.
        held = on_cells(values, fixed_cells)
        projected = project(held, held.gather(data.loads[fixed_cells]))
        given = np.zeros((values.size, projected.shape[1]), projected.dtype)
        given[fixed] = projected
    known, arriving = given * np.ones(len(cases)), None
    scales = _field_scales(surface, data, inclusions, k)
    if weak:
        arriving = np.column_stack([incident_field(case, values.nodes, k) for case in cases])
        arriving *= touched(values, surface.has(*CLOSED) & ~surface.is_sealed)[:, None]
        known = known - arriving * (fixed | (scales <= _CANCELLED))[:, None]
    field = Density(
        values, sparse.csr_array(sparse.diags_array(scales) @ unknowns.values.spread), known, arriving
    )

    loads = data.loads * surface.has(Kind.FLUX, Kind.BAFFLED)[:, None, None]
    if unknowns.fluxes is None and not (weak or loads.any() or data.admittance.any()):
        return field, None
    space = surface.fluxes
    at_point, scales = np.empty(space.size, np.int64), flux_scales(surface, inclusions)
    at_point[space.dofs] = values.dofs
    entries = space.average(data.admittance), (np.arange(space.size), at_point)
    admittance = sparse.csr_array(entries, (space.size, values.size))
    linear = admittance @ field.linear
    if unknowns.fluxes is not None:
        linear = linear + sparse.diags_array(scales) @ unknowns.fluxes.spread
    flux = project(space, space.gather(loads)) + admittance @ field.known_total
    slopes = None
    if weak:
        slopes = _slopes(space, cases, k) * touched(space, surface.has(*CLOSED) & ~surface.is_sealed)[:, None]
        flux = flux - slopes * (touched(space, surface.has(Kind.FLUX)) | (scales <= _CANCELLED))[:, None]
    return field, Density(space, sparse.csr_array(linear), flux, slopes)


def _like_incident(
    values: Space, fluxes: Space, cases: Cases, k: complex, inner_k: complex
) -> tuple[np.ndarray, np.ndarray]:
    """The field and the flux of a wave in the inner fluid that resembles each case's incident field.

    It is the same sources at the inner wavenumber, each with the amplitude that fits best, if that fits well.
    """
    points, field = values.nodes, np.zeros((values.size, len(cases)), complex)
    sources, amplitudes = [], []
    for case, own in enumerate(cases):
        for source in own:
            with np.errstate(all="ignore"):  # A lossy fluid's wave from afar may overflow or vanish.
                outer, inner = (incident_field([source], points, number) for number in (k, inner_k))
                amplitude = np.vdot(inner, outer) / np.vdot(inner, inner)
                fits = np.linalg.norm(outer - amplitude * inner) < _CANCELLED * np.linalg.norm(outer)
            if fits:
                field[:, case] += amplitude * inner
                sources.append([source])
                amplitudes.append(amplitude * np.eye(1, len(cases), case)[0])
    if not sources:
        return field, np.zeros((fluxes.size, len(cases)))
    return field, _slopes(fluxes, sources, inner_k) @ np.array(amplitudes)


def densities_outside(surface: Surface, density: Density) -> Density:
    """`density` on just the boundary of the surrounding fluid."""
    if (space := surface.partition.space_of(SURROUNDING, density.space)) is density.space:
        return density
    own = np.flatnonzero(touched(density.space, surface.front == SURROUNDING))
    incident = None if density.incident is None else density.incident[own]
    return Density(space, density.linear[own], density.known[own], incident)


def densities_inside(
    surface: Surface,
    inclusions: list[Inclusion],
    body: Inclusion,
    densities: tuple[Density, Density | None],
    cases: Cases,
    k: complex,
) -> tuple[Density, Density]:
    """The densities of the fluid in `body`, on just its boundary and along its outward normals.

    Any free wave of the inner fluid obeys its equations. Taking off one that resembles the incident field
    leaves densities as small as the contrast, so neither the mesh's error nor the operators' swamps it.
    """
    field, flux = densities[0], densities[1] or _no_flux(surface, densities[0])
    values, fluxes = (surface.partition.space_of(body.number, density.space) for density in (field, flux))
    waves: tuple[np.ndarray | float, ...] = 0.0, 0.0
    if field.incident is not None and body.field_scale > _CANCELLED and not body.is_sealed:
        waves = _like_incident(values, fluxes, cases, k, body.k)
    own = [np.flatnonzero(touched(density.space, body.boundary)) for density in (field, flux)]
    factors = np.empty(flux.space.size)
    factors[flux.space.dofs] = np.where(body.cells, density_ratios(surface, inclusions), -1)[:, None]
    outward = sparse.diags_array(factors[own[1]])
    return (
        Density(values, field.linear[own[0]], field.known_total[own[0]] - waves[0], None),
        Density(fluxes, outward @ flux.linear[own[1]], outward @ flux.known_total[own[1]] - waves[1], None),
    )


def _no_flux(surface: Surface, field: Density) -> Density:
    size = surface.fluxes.size
    linear, known = sparse.csr_array((size, field.linear.shape[1])), np.zeros((size, field.known.shape[1]))
    return Density(surface.fluxes, linear, known, None)
