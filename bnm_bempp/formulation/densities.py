"""The field and the flux on the boundary, as affine functions of the unknowns.

The unknown is the total field, unless the scatterer is weak. The scattered field would then be smaller than
the error of the total, so it becomes the unknown itself, and the incident field moves into the boundary data.
Where a wall or a fluid nearly cancels the field or its flux, it is the total that is small. There the unknown
is that total, divided by its expected size, so that all unknowns are of one size.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._base.errors import BnmError, argument
from ..operators.algebra import Matrix, Operator
from ..operators.space import Space, on_cells, touched
from ..physics.sources import distances_from, incident_field, singular_points
from .boundary_data import BoundaryData, Cases, area_errors, project
from .boundary_layer import Friction, friction_of
from .incident import incident_loads
from .inclusions import Inclusion, density_ratios, field_scales, flux_length, flux_scales
from .regions import SURROUNDING
from .source_checks import is_wave_at
from .surface import CLOSED, Kind, Surface
from .unknowns import Unknowns

# An incident field is smooth enough to be boundary data if its sources are this many elements away.
_SMOOTH_DISTANCE = 3.0
# A body scatters little if its diagonal spans less than this many radians of the incident field.
_SMALL_BODY = 2.0
# A fluid scatters little if its density and its wavenumber are within this share of the surrounding's.
_WEAK_CONTRAST = 0.2
# A total field or flux counts as cancelled if it is expected to be under this share of a free wave's.
_CANCELLED = 0.3
# The accuracy of quadrature for the incident flux. The net flux into a small body is a tiny part of it.
_FLUX_ACCURACY = 1e-9
# The net flux of Neumann data, over their total, passes below the first of these and is refused above the
# second. Between them it passes if the mesh's error explains it.
_LEAST_IMBALANCE = 1e-3
_MOST_IMBALANCE = 2e-2


@dataclass(frozen=True)
class Density:
    """The coefficients in `space` are `change(unknowns) + known`, with a column for each case.

    The change is `linear @ unknowns`, plus the `friction` of any viscous layers. If the coefficients are
    those of the scattered field, `incident` holds the incident field's.
    """

    space: Space
    linear: sparse.csr_array
    known: np.ndarray
    incident: np.ndarray | None = None
    friction: Friction | None = None

    @property
    def has_unknowns(self) -> bool:
        return bool(self.linear.nnz) or self.friction is not None

    @property
    def operator(self) -> Operator:
        """The matrix of `change`."""
        linear = Matrix(self.linear)
        return linear if self.friction is None else linear + self.friction.operator

    @property
    def lumped(self) -> sparse.csr_array:
        """A sparse matrix that has the rows of `operator` and resembles it. It is equal without friction."""
        return self.linear if self.friction is None else self.linear + self.friction.lumped

    def change(self, unknowns: np.ndarray) -> np.ndarray:
        """The part of the coefficients that the `unknowns` (size,) or (size, cases) give."""
        return self.linear @ unknowns if self.friction is None else self.operator @ unknowns

    def tested(self, rows: np.ndarray) -> np.ndarray:
        """`rows @ operator`, for one row or several."""
        return rows @ self.linear if self.friction is None else (self.operator.T @ rows.T).T

    def scaled(self, diagonal: sparse.sparray, known: np.ndarray) -> "Density":
        """The density whose change is `diagonal` times this one's, with other `known` coefficients."""
        friction = self.friction and self.friction._replace(spread=diagonal @ self.friction.spread)
        return Density(self.space, diagonal @ self.linear, known, friction=friction)

    def restricted(self, space: Space, rows: np.ndarray) -> "Density":
        """The density on `space`, whose coefficients are the numbered `rows`."""
        friction = self.friction and self.friction._replace(spread=self.friction.spread[rows])
        if friction is not None and not friction.spread.nnz:
            friction = None
        incident = None if self.incident is None else self.incident[rows]
        return Density(space, self.linear[rows], self.known[rows], incident, friction)

    @property
    def known_total(self) -> np.ndarray:
        """As `known`, for the total field."""
        return self.known if self.incident is None else self.known + self.incident


class Densities(NamedTuple):
    field: Density
    flux: Density | None  # None if it is zero everywhere.


def is_weak(surface: Surface, inclusions: list[Inclusion], cases: Cases, k: complex) -> bool:
    """Whether the body may scatter little, and the incident field is smooth enough to be boundary data."""
    sources = [source for case in cases for source in case]
    if not sources or surface.sign < 0 or not surface.has(*CLOSED).any():
        return False
    space = surface.field_space
    inclusions = [body for body in inclusions if not body.is_sealed]
    kinds = set(np.unique(surface.kinds[~surface.is_sealed]).tolist())
    positions = singular_points(sources, space.dim)

    def is_clear_by(gap: float) -> bool:
        return bool(distances_from(positions, space.points, gap).min() >= gap)

    if not any(body.field_scale > _CANCELLED and surface.media[body.number] for body in inclusions):
        # A source at the distance r adds 1 / r to the wavenumber.
        spare_rate = _SMALL_BODY / space.extent - abs(k)
        return spare_rate > 0 and is_clear_by(1 / spare_rate) and not kinds & {Kind.VALUE, Kind.FLUID}
    contrast = max(max(abs(body.k / k - 1), abs(body.density - 1)) for body in inclusions)
    if contrast < _WEAK_CONTRAST and not kinds & {Kind.FLUX, Kind.VALUE}:
        return True  # The boundary data are then only the contrast times the incident field.
    ends = space.points[space.cells[:, :2]]
    return is_clear_by(_SMOOTH_DISTANCE * np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1).max())


def field_density(
    surface: Surface,
    data: BoundaryData,
    unknowns: Unknowns,
    inclusions: list[Inclusion],
    cases: Cases,
    k: complex,
) -> Density:
    """The field on the whole surface. It is the scattered one if the `cases` have sources."""
    space = surface.field_space
    has_value = surface.has(Kind.VALUE)
    is_given = touched(space, has_value)
    known = np.zeros((space.size, len(cases)))
    if data.loads[has_value].any():  # Projection gives far better fields than interpolation does.
        part = on_cells(space, has_value)
        known = known.astype(data.loads.dtype)
        known[is_given] = project(part, part.gather(data.loads[has_value]))

    # The field on a nearly soft wall is its flux over the admittance.
    softness = np.ones(space.size)
    if data.admittance.any():
        np.maximum.at(softness, space.dofs, flux_length(k, space.extent) * abs(data.admittance))
    scales = np.minimum(1 / softness, field_scales(surface, inclusions))
    linear = sparse.csr_array(sparse.diags_array(scales) @ unknowns.field.spread)
    if not any(cases):
        return Density(space, linear, known)

    incident = np.column_stack([incident_field(sources, space.nodes, k) for sources in cases])
    incident *= _is_exposed(surface, space)[:, None]
    is_total = is_given | (scales <= _CANCELLED)
    return Density(space, linear, known - incident * is_total[:, None], incident)


def flux_density(
    surface: Surface,
    data: BoundaryData,
    unknowns: Unknowns,
    inclusions: list[Inclusion],
    field: Density,
    cases: Cases,
    k: complex,
) -> Density | None:
    """The flux that goes with the `field_density`, or None if it is zero everywhere."""
    loads = data.loads * surface.has(Kind.FLUX, Kind.BAFFLED)[:, None, None]
    if unknowns.flux is None and not (any(cases) or loads.any() or data.has_passive_flux):
        return None
    space = surface.flux_space
    admittance = _admittance_matrix(surface, data)
    scales = flux_scales(surface, inclusions)
    linear = admittance @ field.linear
    if unknowns.flux is not None:
        linear = sparse.csr_array(linear + sparse.diags_array(scales) @ unknowns.flux.spread)
    known = admittance @ field.known_total
    if loads.any():
        known = known + project(space, space.gather(loads))
    friction = None
    if data.viscous.any():
        friction = friction_of(surface, data.viscous)
        known = known + friction.operator @ field.known_total
        friction = friction._replace(loads=friction.loads @ field.linear)
    if not any(cases):
        return Density(space, linear, known, friction=friction)

    incident = _incident_flux(space, cases, k) * _is_exposed(surface, space)[:, None]
    is_total = touched(space, surface.has(Kind.FLUX)) | (scales <= _CANCELLED)
    return Density(space, linear, known - incident * is_total[:, None], incident, friction)


def _admittance_matrix(surface: Surface, data: BoundaryData) -> sparse.csr_array:
    """From the field's coefficients to those of the flux that absorbers and permeable screens give."""
    space = surface.flux_space
    shape = space.size, surface.field_space.size
    own = space.average(data.admittance + data.transfer)
    matrix = sparse.csr_array((own, (np.arange(space.size), surface.field_dof_of_flux)), shape)
    if not data.transfer.any():
        return matrix
    cells = surface.through >= 0
    rows = space.dofs[cells]
    shares = space.node_weights[cells] / space.weights[rows]
    entries = shares * data.transfer[cells] * surface.parity[cells, None]
    columns = surface.dofs[surface.through[cells]]
    return matrix - sparse.csr_array((entries.ravel(), (rows.ravel(), columns.ravel())), shape)


def _is_exposed(surface: Surface, space: Space) -> np.ndarray:
    """A mask of the coefficients that hold an incident field. A jump has none, nor has a sealed space."""
    return touched(space, surface.has(*CLOSED) & ~surface.is_sealed)


def _incident_flux(space: Space, cases: Cases, k: complex) -> np.ndarray:
    return project(space, incident_loads(space, (0, 1), cases, k, _FLUX_ACCURACY))


def without_net_flux(surface: Surface, flux: Density, cells: np.ndarray) -> Density:
    """Balance the Neumann data of the closed region with the masked `cells`, or refuse them.

    They have a solution only if their integral is zero. What the mesh's error leaves of it is spread evenly.
    """
    space = flux.space
    rule = space.sample()
    cells = cells & surface.has(*CLOSED)
    terms = space.scatter(flux.known[:, 0])[cells] @ rule.shapes.T * rule.weights[cells]
    net = terms.sum()
    gross = abs(terms).sum()
    by_mesh = area_errors(space)[cells] @ abs(terms).sum(axis=1)
    if abs(net) > np.clip(by_mesh, _LEAST_IMBALANCE * gross, _MOST_IMBALANCE * gross):
        raise BnmError(
            f"The Neumann data have a net flux of {surface.sign * net:.4g} along the mesh normals, "
            f"{abs(net) / gross:.2%} of their total, and a closed region has no solution unless it is zero; "
            "balance them, refine the mesh if they are balanced on the true shape, or give some patch a "
            f"{argument('Dirichlet')} condition."
        )
    mean = net / rule.weights[cells].sum()
    return replace(flux, known=flux.known - mean * touched(space, cells)[:, None])


def densities_outside(surface: Surface, whole: Densities) -> Densities:
    """The densities of the surrounding fluid, on its own boundary."""

    def part(density: Density) -> Density:
        space = surface.partition.space_of(SURROUNDING, density.space)
        if space is density.space:
            return density
        return density.restricted(space, np.flatnonzero(touched(density.space, surface.front == SURROUNDING)))

    return Densities(part(whole.field), whole.flux and part(whole.flux))


def densities_inside(
    surface: Surface, inclusions: list[Inclusion], body: Inclusion, whole: Densities, cases: Cases, k: complex
) -> Densities:
    """The densities of the fluid in `body`, on its own boundary and along its outward normals.

    Any free wave of the inner fluid obeys its equations. So in a weak scatterer, one that resembles the
    incident field is subtracted. That leaves densities as small as the contrast, and so errors as small too.
    """
    field, flux = whole
    if flux is None:
        size = surface.flux_space.size
        no_unknowns = sparse.csr_array((size, field.linear.shape[1]))
        flux = Density(surface.flux_space, no_unknowns, np.zeros((size, field.known.shape[1])))
    field_space = surface.partition.space_of(body.number, field.space)
    flux_space = surface.partition.space_of(body.number, flux.space)
    field_rows = np.flatnonzero(touched(field.space, body.boundary))
    flux_rows = np.flatnonzero(touched(flux.space, body.boundary))

    # Across an interface the flux over the density is continuous. On its other cells the normal is reversed.
    ratios = density_ratios(surface, inclusions)
    factors = np.empty(flux.space.size, ratios.dtype)
    factors[flux.space.dofs] = np.where(body.cells, ratios, -1)[:, None]
    outward = sparse.diags_array(factors[flux_rows])
    known_field = field.known_total[field_rows]
    known_flux = outward @ flux.known_total[flux_rows]
    if field.incident is not None and body.field_scale > _CANCELLED and not body.is_sealed:
        wave, wave_flux = _similar_inner_wave(field_space, flux_space, cases, k, body.k)
        known_field = known_field - wave
        known_flux = known_flux - wave_flux
    return Densities(
        Density(field_space, field.linear[field_rows], known_field),
        flux.restricted(flux_space, flux_rows).scaled(outward, known_flux),
    )


def _similar_inner_wave(
    field_space: Space, flux_space: Space, cases: Cases, k: complex, inner_k: complex
) -> tuple[np.ndarray, np.ndarray]:
    """The field and the flux of a wave in the inner fluid that resembles each case's incident field.

    Each source is taken at the inner wavenumber, with its least-squares amplitude, if that fits well.
    """
    points = field_space.nodes
    field = np.zeros((len(points), len(cases)), complex)
    fitted = []
    amplitudes = []
    for case, sources in enumerate(cases):
        for source in sources:
            with np.errstate(all="ignore"):  # In a lossy fluid, a wave from afar may overflow or vanish.
                if not is_wave_at(source, field_space, inner_k):
                    continue
                outer = incident_field([source], points, k)
                inner = incident_field([source], points, inner_k)
                amplitude = np.vdot(inner, outer) / np.vdot(inner, inner)
                fits = np.linalg.norm(outer - amplitude * inner) < _CANCELLED * np.linalg.norm(outer)
            if fits:
                field[:, case] += amplitude * inner
                fitted.append([source])
                amplitudes.append(amplitude * (np.arange(len(cases)) == case))
    if not fitted:
        return field, np.zeros((flux_space.size, len(cases)))
    return field, _incident_flux(flux_space, fitted, inner_k) @ np.array(amplitudes)
