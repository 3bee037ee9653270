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
from .boundary.data import project
from .boundary.incident import Cases, incident_loads
from .boundary.regions import Inclusion, flux_length, regions
from .boundary.surface import CLOSED, Kind, Surface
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


def _law(
    surface: Surface,
    unknowns: Unknowns,
    cells: np.ndarray,
    body: Inclusion | None,
    densities: tuple[Density, Density | None],
    wavenumbers: tuple[complex, complex],
    values: np.ndarray | float = 0.0,
) -> Conservation:
    """`wavenumbers` are the region's own and the surrounding fluid's. `values` is the sources' part."""
    (field, flux), (k, outer_k) = densities, wavenumbers
    terms = [(field, _standing_wave(field.space, cells, k)[1])]
    if flux is not None:
        terms.append((flux, -_standing_wave(flux.space, cells, k)[0]))
    row = np.sum([loads @ density.linear for density, loads in terms], axis=0)
    right = values - np.sum([loads @ density.known for density, loads in terms], axis=0)
    size, direction = 0.0, np.zeros(unknowns.size, complex)
    for block, length in (
        (unknowns.values, 1),
        (unknowns.fluxes, flux_length(outer_k, surface.values.extent)),
    ):
        if block is not None:
            uniform = (touched(block.space, cells) @ block.spread > 0) / length
            size += sum(abs(loads @ (density.linear @ uniform)) for density, loads in terms)
            direction += np.conj(row @ uniform) * uniform
    scale = 0.5 * (body.field_scale if body else 1) / size  # As large as the jump of the double layer.
    return Conservation(cells, body, scale * row, scale * right, direction / (scale * row @ direction))


def of_inclusion(
    surface: Surface, unknowns: Unknowns, body: Inclusion, field: Density, flux: Density | None, k: complex
) -> list[Conservation]:
    """The law of the fluid inside `body`, which has these densities, if the body is small."""
    if abs(body.k) * body.extent > _SMALL_REGION:
        return []
    return [_law(surface, unknowns, body.cells, body, (field, flux), (body.k, k))]


def of_enclosures(
    surface: Surface, unknowns: Unknowns, field: Density, flux: Density | None, cases: Cases, k: complex
) -> list[Conservation]:
    """The laws of the small closed regions of the surrounding fluid, unless a given value sets the level."""
    if not k or surface.sign > 0:
        return []
    region, laws = regions(surface), []
    for number in np.unique(region[region >= 0]):
        cells = region == number
        extent = np.linalg.norm(np.ptp(surface.mesh.points[surface.mesh.cells[cells]], axis=(0, 1)))
        if abs(k) * extent > _SMALL_REGION or (cells & surface.has(Kind.VALUE, Kind.THIN_VALUE)).any():
            continue
        # The identity holds for the field less the incident one. That has no jump across a screen.
        values, space = np.zeros(len(cases), complex), surface.fluxes
        if any(cases):
            wave = project(space, np.column_stack(_standing_wave(space, cells & surface.has(*CLOSED), k)))
            values += wave[:, 1] @ incident_loads(space, (1, 0), cases, k, _INCIDENT_ACCURACY)
            values -= wave[:, 0] @ incident_loads(space, (0, 1), cases, k, _INCIDENT_ACCURACY)
        laws.append(_law(surface, unknowns, cells, None, (field, flux), (k, k), values))
    return laws
