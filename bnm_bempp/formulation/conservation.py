"""The conservation of mass in a closed region that is small against the wavelength.

The integral equations hardly feel a uniform pressure there: they hold it through terms of the order (kL)^2,
which any error of the operators outweighs. Green's identity with a standing wave phi = 1 - O((kr)^2),

    integral of (u dphi/dn - q phi) = 0,

says the same without cancellation, and takes only integrals over the boundary. A multiple of it joins the
region's equations, which it follows from, so their solution stays and their near singularity goes.
"""

from typing import NamedTuple

import numpy as np

from ..operators.continuity import touched
from ..operators.space import Space
from .boundary.faces import SURROUNDING
from .boundary.incident import Cases, incident_loads
from .boundary.regions import Inclusion, flux_length
from .boundary.surface import CLOSED, Kind, Surface
from .boundary_data import project
from .densities import Density
from .unknowns import Unknowns

# A region is small if its diagonal spans fewer radians. Without a neck, it resonates only beyond.
_SMALL_REGION = 2.0
_INCIDENT_ACCURACY = 1e-10  # The net flux of a dipole, or of a source outside, is a tiny part of its flux.


class Conservation(NamedTuple):
    """`row @ unknowns = values[case]`, for the fluid inside `body`, or for the surrounding one if None.

    It is scaled like an equation at a point of the region's boundary, the masked `cells`. A change of the
    unknowns by `direction`, which is uniform on that boundary, raises its left side by 1.
    """

    cells: np.ndarray
    body: Inclusion | None
    row: np.ndarray
    values: np.ndarray
    direction: np.ndarray


def _standing_wave(space: Space, cells: np.ndarray, k: complex) -> tuple[np.ndarray, np.ndarray]:
    """The integrals of the basis times phi, and times dphi/dn, over the masked cells of the whole mesh."""
    from scipy import special  # Slow to import, and most problems have no such law.

    rule, own = space.sample(2 * space.order + 2), cells[space.ids]
    weights = rule.weights * own[:, None]
    offsets = rule.points - np.einsum("cq,cqd->d", weights, rule.points) / weights.sum()
    # The series of j0(kr) in 3D and of J0(kr) in 2D. Other cells, which may be far away, count for nothing.
    argument, half = -((k / 2) ** 2) * (offsets**2).sum(axis=2) * own[:, None], space.dim / 2
    value = special.hyp0f1(half, argument)
    slope = -(k**2) / space.dim * special.hyp0f1(half + 1, argument) * (offsets * rule.normals).sum(axis=2)
    return space.gather(weights * value @ rule.shapes), space.gather(weights * slope @ rule.shapes)


def _of_sources(space: Space, cells: np.ndarray, cases: Cases, k: complex) -> np.ndarray:
    """The identity holds for the field less the incident one. This is the latter's part, in each case."""
    if not any(cases):
        return np.zeros(len(cases), complex)
    wave = project(space, np.column_stack(_standing_wave(space, cells, k)))
    values, slopes = (incident_loads(space, own, cases, k, _INCIDENT_ACCURACY) for own in ((1, 0), (0, 1)))
    return wave[:, 1] @ values - wave[:, 0] @ slopes


def law_of(
    surface: Surface,
    unknowns: Unknowns,
    cells: np.ndarray,
    body: Inclusion | None,
    densities: tuple[Density, Density | None],
    cases: Cases,
    outer_k: complex,
) -> Conservation | None:
    """That of the region with the masked boundary `cells`, these `densities` and these sources.

    There is none if the region is large, or if a given value or a soft plane sets its level.
    """
    (field, flux), k = densities, body.k if body else outer_k
    extent = np.linalg.norm(np.ptp(surface.mesh.points[surface.mesh.cells[cells]], axis=(0, 1)))
    held = surface.has(Kind.VALUE, Kind.THIN_VALUE) | (surface.parity < 0)
    if abs(k) * extent > _SMALL_REGION or (cells & held).any():
        return None
    terms = [(field, _standing_wave(field.space, cells, k)[1])]
    if flux is not None:
        terms.append((flux, -_standing_wave(flux.space, cells, k)[0]))
    row = np.sum([loads @ density.linear for density, loads in terms], axis=0)
    # The incident field has no jump across a free screen.
    fluxes = surface.partition.space_of(body.number if body else SURROUNDING, surface.fluxes)
    values = _of_sources(fluxes, cells & surface.has(*CLOSED), cases, k)
    right = values - np.sum([loads @ density.known for density, loads in terms], axis=0)

    uniforms = [1.0 * (touched(unknowns.values.space, cells) @ abs(unknowns.values.spread) > 0)]
    if unknowns.fluxes is not None:  # It points out of the region on its outer and its inner faces alike.
        space, spread = unknowns.fluxes.space, unknowns.fluxes.spread
        inward = touched(space, cells & ~body.cells) if body else np.zeros(space.size, bool)
        uniform = np.sign((touched(space, cells) - 2.0 * inward) @ spread)
        uniforms.append(uniform / flux_length(outer_k, surface.values.extent))
    size = sum(abs(loads @ (density.linear @ uniform)) for uniform in uniforms for density, loads in terms)
    direction = np.sum([np.conj(row @ uniform) * uniform for uniform in uniforms], axis=0)
    scale = 0.5 * (body.field_scale if body else 1) / size  # As large as the jump of the double layer.
    return Conservation(cells, body, scale * row, scale * right, direction / (scale * row @ direction))
