"""The boundary integral equations: Burton and Miller's for each region, and those of screens.

With normals into the fluid, w = incident + D u - S q is the field in the fluid, and zero behind a closed
boundary. Each row tests a functional (a, b) of it, which is a w + b dw/dn, just behind the boundary:

    a ((K - 1/2) u - V q) - b (W u + (K' + 1/2) q) = -(a + b d/dn) incident.

The functional (1, 0) gives the plain equation, and (1, mu) the combined one of Burton and Miller, which has
no spurious resonance on either side. A real mu does the same for Laplace's equation. On a free screen u and q
are jumps, and the halves are absent. Any other screen is a body without thickness, whose two sides the
combined equation tells apart.

Each numbered region has such an equation on its own boundary, with normals out of it, and is tested from the
front. So no contrast between the fluids, however strong, brings a spurious resonance back.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..operators.form import Functional
from ..operators.space import Space, touched
from .closed_air import COUPLING_FACTOR
from .equations import Equations
from .inclusions import Inclusion, density_ratios, field_scales, flux_scales
from .regions import SURROUNDING
from .surface import CLOSED, Kind
from .unknowns import UnknownBlock, rim_pairs

# Laplace's mu over the body's diagonal. W is then no larger than the other terms on smooth functions.
_SHORT_COUPLING = 0.1
# A fluid with this share of the other's density hardly feels the flux, so its plain equation is not built.
_NEGLIGIBLE_DENSITY = 0.02
_PLAIN: Functional = 1, 0


@dataclass(frozen=True)
class Rows:
    """One equation of one region, tested with some functions.

    Attributes:
        space: A space on the region's boundary.
        kept: A mask of its functions that are tested.
        functional: The weights of the equation and of its normal derivative.
        placement: (unknowns, kept functions): the matrix that adds the tested equations to the system's rows.
        kind: That of the cells on which they are tested.
        body: The region, or None for the surrounding fluid.
    """

    space: Space
    kept: np.ndarray
    functional: Functional
    placement: sparse.csr_array
    kind: Kind
    body: Inclusion | None

    @property
    def test(self) -> Space:
        return self.space.restrict(self.kept)

    @property
    def side(self) -> int:
        """The side of the limit: -1 behind, 1 in front, and 0 for the mean on a free screen."""
        if self.body:
            return 1
        return -1 if self.kind in CLOSED else 0


def coupling(k: complex, extent: float) -> complex:
    """Burton and Miller's mu for a body with this diagonal: i / k if it is large, and bounded if small."""
    return 1j / (abs(k) + 1 / extent) if k else _SHORT_COUPLING * extent


def rows_of(equations: Equations) -> list[Rows]:
    """The equations that together give one row for each unknown."""
    surface = equations.surface
    # A bubble's resonance magnifies the errors of every term, so among fluids those with mu are kept small.
    mu = coupling(equations.k, surface.part_extent * (_SHORT_COUPLING if equations.inclusions else 1))
    if equations.has_closed_air:
        mu *= COUPLING_FACTOR
    scales = flux_scales(surface, equations.inclusions) if equations.inclusions else np.ones(0)
    regions = [_RegionRows(equations, body, mu, scales) for body in (None, *equations.inclusions)]

    # The regions at a point share the row of its field, in inverse proportion to their densities.
    weights = [touched(surface.field_space, region.tests_field) / region.density for region in regions]
    total = np.sum(weights, axis=0)
    total = np.where(total == 0, 1, total) * field_scales(surface, equations.inclusions)
    groups = [
        rows for region, weight in zip(regions, weights, strict=True) for rows in region.rows(weight / total)
    ]
    return [rows for rows in groups if rows.kept.any()]


class _RegionRows:
    """Builds the rows of one region. Placements have a column for every function on the whole surface.

    At an interface the equations of the two regions are mixed, so that the flux's leading term cancels in the
    field's rows, and the field's in the flux's. With the unknowns' scales, both diagonal blocks are then
    those of a solid body.
    """

    def __init__(self, equations: Equations, body: Inclusion | None, mu: complex, scales: np.ndarray) -> None:
        """`scales` are those of the unknown fluxes at interfaces."""
        self._flux_scales = scales
        surface = self._surface = equations.surface
        self._equations = equations
        self._body = body
        self._mu = mu
        self._number = body.number if body else SURROUNDING
        self._cells = surface.partition.cells_of(self._number)
        self._in_front = surface.front == self._number
        self.density = body.density if body else 1

        own_mu = coupling(body.k, _SHORT_COUPLING * body.extent) if body else mu
        self._sign = -1 if body else 1  # It turns the equations into those with normals into the region.
        self._combined: Functional = 1, self._sign * own_mu
        self._scale = self._sign * abs(mu / own_mu)  # It gives W the same weight in every region.

        # A mouth lies back to back with its image in a rigid plane. Their normal derivatives cancel there, so
        # the fluid in front of it gives only the plain equation.
        is_even = surface.parity == surface.parity[surface.twin]
        self._is_mouth = surface.is_flush & is_even & surface.has(Kind.FLUID)
        self.tests_field = (
            self._cells & surface.has(Kind.FLUX, Kind.FLUID) & ~(self._is_mouth & self._in_front)
        )

    def rows(self, field_shares: np.ndarray) -> list[Rows]:
        """`field_shares` are the weights of this region's equation in the rows of the field's unknowns."""
        surface = self._surface
        field = self._equations.unknowns.field
        flux = self._equations.unknowns.flux
        combined = field.rows(self.tests_field) @ sparse.diags_array(field_shares)
        others = []
        if self._body is None:
            placement = field.rows(surface.has(Kind.THIN_FLUX))
            others.append(self._tested(field.space, placement, (0, self._mu), Kind.THIN_FLUX))
        if self._body is None and flux is not None:
            placement = flux.rows(surface.has(Kind.THIN_VALUE))
            others.append(self._tested(flux.space, placement, _PLAIN, Kind.THIN_VALUE))
        for kind, build in ((Kind.VALUE, self._where_field_is_given), (Kind.FLUID, self._at_interfaces)):
            if flux is not None and (cells := self._cells & surface.has(kind)).any():
                more_combined, rows = build(flux, cells)
                combined = combined + more_combined
                others.append(rows)
        return [self._tested(field.space, self._scale * combined, self._combined, Kind.FLUX), *others]

    def _tested(self, space: Space, placement: sparse.sparray, functional: Functional, kind: Kind) -> Rows:
        """Restrict `space` to the region, and to the functions that `placement` uses."""
        placement = sparse.csr_array(placement)[:, np.flatnonzero(touched(space, self._cells))]
        kept = abs(placement).sum(axis=0) > 0
        own_space = self._surface.partition.space_of(self._number, space)
        return Rows(own_space, kept, functional, placement[:, np.flatnonzero(kept)], kind, self._body)

    def _where_field_is_given(
        self, flux: UnknownBlock, cells: np.ndarray
    ) -> tuple[sparse.sparray | int, Rows]:
        """The rows of the flux on `cells`: a further placement of the combined equation, and their own."""
        surface = self._surface
        field = self._equations.field
        placement = flux.rows(cells)
        back, front = rim_pairs(surface, flux.space)
        if len(back):  # An unknown that stands for both sides of a rim gets the mean of their equations.
            pairs = sparse.csr_array((np.ones(len(back)), (front, back)), (flux.space.size,) * 2)
            mean = sparse.diags_array(1 / (1 + pairs.sum(axis=1))) @ (
                sparse.eye_array(flux.space.size) + pairs
            )
            placement = placement @ mean

        # Laplace's plain equation is uniquely solvable, unless it must tell the two sides of a screen apart.
        if not self._equations.k and not (surface.twin[cells] >= 0).any():
            return 0, self._tested(flux.space, placement, _PLAIN, Kind.VALUE)

        # The flux's functions can test W u if they are continuous, or if u is zero.
        points = touched(field.space, cells)
        has_no_jumps = touched(flux.space, cells).sum() == points.sum()
        is_continuous = has_no_jumps and not points[field.space.dofs[~cells]].any()
        if is_continuous or not (field.linear.nnz or field.known.any()):
            return 0, self._tested(flux.space, self._scale * placement, self._combined, Kind.VALUE)

        # Where two conditions meet, the combined equation alone is too rough, so the plain one stays in.
        shares, differences = self._continuous_tests(cells)
        own_areas = field.space.gather(field.space.node_weights * cells[:, None])
        areas = field.space.gather(field.space.node_weights * self._cells[:, None])
        covered = sparse.diags_array(own_areas / np.where(areas > 0, areas, 1))
        plain = self._sign * (placement + placement @ differences)
        return placement @ shares @ covered, self._tested(flux.space, plain, _PLAIN, Kind.VALUE)

    def _at_interfaces(self, flux: UnknownBlock, cells: np.ndarray) -> tuple[sparse.sparray, Rows]:
        """The rows of the flux on `cells`: a further placement of the combined equation, and their own."""
        surface = self._surface
        ratios = density_ratios(surface, self._equations.inclusions)
        weights = np.zeros(flux.space.size, ratios.dtype)
        weights[flux.space.dofs] = (np.where(self._in_front, 1, -1) / (1 + ratios))[:, None]
        weights /= self._flux_scales
        feels_flux = np.zeros(flux.space.size)
        own_over_other = np.where(self._in_front, 1 / ratios, ratios)
        feels_flux[flux.space.dofs] = (abs(own_over_other) > _NEGLIGIBLE_DENSITY)[:, None]

        placement = flux.rows(cells & ~self._is_mouth) @ sparse.diags_array(weights)
        shares, differences = self._continuous_tests(self._cells & surface.has(*CLOSED))
        plain = placement @ sparse.diags_array(feels_flux) @ differences + flux.rows(
            self._is_mouth & self._in_front
        )
        return placement @ shares, self._tested(flux.space, self._sign * plain, _PLAIN, Kind.FLUID)

    def _continuous_tests(self, cells: np.ndarray) -> tuple[sparse.sparray, sparse.sparray]:
        """Two matrices that give each function of the flux on `cells` an equation that it can be tested with.

        W cannot be tested with a function that jumps. So the first matrix gives each such function its share,
        by area, of the combined equation of the continuous function at its point. Where a point has several
        of them, as at a sharp edge, the second matrix tells them apart by differences of the plain equation.
        """
        surface = self._surface
        space = surface.flux_space
        is_own = touched(space, cells)
        own = np.flatnonzero(is_own)
        entries = np.ones(len(own)), (own, surface.field_dof_of_flux[own])
        at_point = sparse.csr_array(entries, (space.size, surface.field_space.size))
        point_areas = np.where(is_own, at_point @ (space.weights @ at_point), 1)
        shares = sparse.diags_array(space.weights / point_areas) @ at_point
        # V is of the order of an element's width, where the combined equation has mu. This makes up for it.
        has_several = at_point @ at_point.sum(axis=0) > 1
        scales = has_several * 2 * self._mu / point_areas ** (1 / (space.dim - 1))
        at_self = sparse.csr_array((np.ones(len(own)), (own, own)), (space.size, space.size))
        return shares, sparse.diags_array(scales) @ (at_self - shares @ at_point.T)
