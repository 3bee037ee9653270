"""The boundary integral equations: Burton and Miller's for each fluid, and those of screens.

With normals into the fluid, w = incident + D u - S q is the field in the fluid and zero behind a closed
boundary. Each row tests a functional (a, b), that is a w + b dw/dn, from behind:

    a ((K - 1/2) u - V q) - b (W u + (K' + 1/2) q) = -(a + b d/dn) incident.

The functional (1, mu) is Burton and Miller's. It leaves no false resonance on either side, and a real mu
does the same for Laplace's equation. Screens have no halves, since there u and q are jumps. The fluid
inside a body has its own such equation, tested from in front. So each fluid takes two operators on its own
boundary, and no contrast between them, however strong, brings a false resonance back.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..operators.continuity import touched
from ..operators.form import Functional
from ..operators.space import Space
from .boundary.regions import Inclusion
from .boundary.surface import CLOSED, Kind, Surface
from .unknowns import Block, Unknowns

# Laplace's mu over the body's diagonal. W is then no larger than the other terms on smooth functions.
_SHORT_COUPLING = 0.1
# A fluid with this share of the other's density hardly feels the flux, so its plain equation is not built.
_NEGLIGIBLE_DENSITY = 0.02


@dataclass(frozen=True)
class Rows:
    """Equations tested with the functions `kept` of `space`, which `place` puts among the problem's rows.

    They are those of the fluid inside `body`, or of the surrounding one if that is None.
    """

    space: Space
    kept: np.ndarray
    functional: Functional
    place: sparse.csr_array
    kind: Kind
    body: Inclusion | None

    @property
    def test(self) -> Space:
        return self.space.restrict(self.kept)

    @property
    def side(self) -> int:
        """Whence the boundary is approached: -1 from behind, 1 from in front, and 0 on a screen."""
        return 1 if self.body else -(self.kind in CLOSED)


def coupling(k: complex, extent: float) -> complex:
    """Burton and Miller's mu: i / k for a large body, and bounded for a small one."""
    return 1j / (abs(k) + 1 / extent) if k else _SHORT_COUPLING * extent


def _rows(
    space: Space, place: sparse.sparray, functional: Functional, kind: Kind, body: Inclusion | None = None
) -> Rows:
    """`place` has a column for every function of `space`. Those that it does not use are not tested."""
    kept = abs(place).sum(axis=0) > 0
    return Rows(space, kept, functional, sparse.csr_array(place)[:, np.flatnonzero(kept)], kind, body)


def _flux_rows(
    surface: Surface, rows: sparse.sparray, cells: np.ndarray, mu: complex
) -> tuple[sparse.sparray, sparse.sparray]:
    """Where the combined equation and the plain one go, among the `rows` of the flux on the masked `cells`.

    W cannot be tested with functions that jump. So each of them takes its share of the combined equation of
    the continuous function at its point instead, which is as true and as stable. Where a point has several,
    at a sharp edge, differences of the plain equation tell them apart.
    """
    values, fluxes, own = surface.values, surface.fluxes, touched(surface.fluxes, cells)
    point = np.empty(fluxes.size, np.int64)
    point[fluxes.dofs] = values.dofs
    points = sparse.csr_array((1.0 * own, (np.arange(fluxes.size), point)), (fluxes.size, values.size))
    areas = np.where(own, points @ (fluxes.weights @ points), 1)
    shares = sparse.diags_array(fluxes.weights / areas) @ points
    # V is about an element's size where the combined equation has mu, which is made up for.
    scales = (points @ points.sum(axis=0) > 1) * 2 * mu / areas ** (1 / (surface.mesh.dim - 1))
    return rows @ shares, rows @ sparse.diags_array(scales) @ (
        sparse.eye_array(fluxes.size) - shares @ points.T
    )


def _transmission(
    surface: Surface, values: Block, fluxes: Block, body: Inclusion, mu: complex
) -> tuple[sparse.sparray, list[Rows]]:
    """Where the surrounding fluid's combined equation on `body` goes, and the body's other rows.

    The two fluids' equations are mixed so that the flux's leading term cancels in the field's rows, and
    the field's in the flux's. With the unknowns' scales, both diagonal blocks are then those of a solid body.
    """
    ratio, inner_mu = body.density_ratio, coupling(body.k, _SHORT_COUPLING * body.extent)
    field_rows = values.rows(body.cells) / ((1 + ratio) * body.field_scale)
    flux_rows, plain = _flux_rows(
        surface, fluxes.rows(body.cells) / ((1 + ratio) * body.flux_scale), body.cells, mu
    )
    sides = [side for side, weight in ((None, 1 / ratio), (body, ratio)) if weight > _NEGLIGIBLE_DENSITY]
    return ratio * field_rows + flux_rows, [
        _rows(values.space, (flux_rows - field_rows) * abs(mu / inner_mu), (1, -inner_mu), Kind.FLUID, body),
        *(_rows(fluxes.space, plain, (1, 0), Kind.FLUID, side) for side in sides),
    ]


def rows_of(
    surface: Surface, unknowns: Unknowns, inclusions: list[Inclusion], k: complex, has_field: bool
) -> list[Rows]:
    """One equation for each unknown. `has_field` is false where u is zero on the whole boundary."""
    values, fluxes = unknowns.values, unknowns.fluxes
    # A bubble's resonance magnifies the errors of every term, so those with mu are kept small among fluids.
    mu = coupling(k, surface.values.extent * (_SHORT_COUPLING if inclusions else 1))
    combined = values.rows(surface.has(Kind.FLUX))
    groups = [_rows(values.space, values.rows(surface.has(Kind.THIN_FLUX)), (0, mu), Kind.THIN_FLUX)]
    if fluxes is not None:
        groups.append(_rows(fluxes.space, fluxes.rows(surface.has(Kind.THIN_VALUE)), (1, 0), Kind.THIN_VALUE))
        cells = surface.has(Kind.VALUE)
        plain, points = fluxes.rows(cells), touched(values.space, cells)
        continuous = (
            touched(fluxes.space, cells).sum() == points.sum() and not points[values.space.dofs[~cells]].any()
        )
        direct = bool(k) and (continuous or not has_field)
        if k and not direct:
            # The plain equation stays in. Where two conditions meet, the combined one alone is too rough.
            shared, differences = _flux_rows(surface, plain, cells, mu)
            covered = values.space.gather(values.space.node_weights * cells[:, None]) / values.space.weights
            combined, plain = combined + shared @ sparse.diags_array(covered), plain + differences
        groups.append(_rows(fluxes.space, plain, (1, mu if direct else 0), Kind.VALUE))
        for body in inclusions:
            outer, others = _transmission(surface, values, fluxes, body, mu)
            combined, groups = combined + outer, groups + others
    return [rows for rows in (_rows(values.space, combined, (1, mu), Kind.FLUX), *groups) if rows.kept.any()]
