"""The boundary integral equations: Burton-Miller on solids, PMCHWT on fluids, and those of screens.

With normals into the fluid, w = incident + D u - S q is the field in the fluid and zero behind a closed
boundary. Each row tests a functional (a, b), that is a w + b dw/dn, from behind:

    a ((K - 1/2) u - V q) - b (W u + (K' + 1/2) q) = -(a + b d/dn) incident.

The functional (1, mu) is Burton and Miller's. It leaves no false resonance on either side, and a real mu
does the same for Laplace's equation. Screens have no halves, since there u and q are jumps. Behind a
fluid's boundary, the same equations for that fluid are added, which is the PMCHWT formulation.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..operators.continuity import touched
from ..operators.form import Functional
from ..operators.space import Space
from .surface import Kind, Surface
from .unknowns import Block, Unknowns


@dataclass(frozen=True)
class Rows:
    """Equations tested with the functions `kept` of `space`, which `place` puts among the problem's rows."""

    space: Space
    kept: np.ndarray
    functional: Functional
    place: sparse.csr_array
    kind: Kind

    @property
    def test(self) -> Space:
        return self.space.restrict(self.kept)

    def within(self, cells: np.ndarray) -> "Rows":
        """Those on the masked `cells`."""
        kept = self.kept & touched(self.space, cells)
        return Rows(
            self.space, kept, self.functional, self.place[:, np.flatnonzero(kept[self.kept])], self.kind
        )


def coupling(k: complex, extent: float) -> complex:
    """Burton and Miller's mu: i / k for a large body, and bounded for a small one."""
    return 1j / (abs(k) + 1 / extent) if k else extent / 10


def _on(block: Block, cells: np.ndarray, functional: Functional, kind: Kind) -> Rows:
    kept = block.chosen & touched(block.space, cells)
    return Rows(block.space, kept, functional, block.rows(kept), kind)


def rows_of(surface: Surface, unknowns: Unknowns, k: complex, has_field: bool) -> list[Rows]:
    """One equation for each unknown. `has_field` is false where u is zero on the whole boundary."""
    mu, values, fluxes = coupling(k, surface.values.extent), unknowns.values, unknowns.fluxes
    groups = [_on(values, surface.has(Kind.FLUX), (1, mu), Kind.FLUX)]
    groups += [_on(values, surface.has(kind), (0, mu), kind) for kind in (Kind.FLUID, Kind.THIN_FLUX)]
    if fluxes is not None:
        groups += [_on(fluxes, surface.has(kind), (1, 0), kind) for kind in (Kind.FLUID, Kind.THIN_VALUE)]
        cells = surface.has(Kind.VALUE)
        points = touched(values.space, cells)
        continuous = (
            touched(fluxes.space, cells).sum() == points.sum() and not points[values.space.dofs[~cells]].any()
        )
        direct = bool(k) and (continuous or not has_field)
        groups.append(_on(fluxes, cells, (1, mu if direct else 0), Kind.VALUE))
        if k and not direct:
            # W cannot be tested with functions that jump. Each of them takes its share of the combined
            # equation of the continuous function at its point instead, which is as true and as stable.
            plain, point = groups[-1], np.empty(fluxes.space.size, np.int64)
            point[fluxes.space.dofs] = values.space.dofs
            point, kept = point[plain.kept], groups[0].kept.copy()
            kept[point] = True
            entries = plain.test.weights / values.space.weights[point], (np.arange(len(point)), point)
            shares = plain.place @ sparse.csr_array(entries, (len(point), len(kept)))
            groups[0] = Rows(
                values.space, kept, (1, mu), values.rows(kept) + shares[:, np.flatnonzero(kept)], Kind.FLUX
            )
    return [rows for rows in groups if rows.kept.any()]
