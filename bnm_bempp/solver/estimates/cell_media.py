"""The fluids on the two sides of each cell, and their sources, for the check of a mesh."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...formulation.equations import Equations
from ...formulation.inclusions import density_ratios
from ...formulation.regions import SURROUNDING
from ...formulation.surface import Kind
from ...operators.space import Samples
from ...physics.sources import Source


class CellMedia(NamedTuple):
    """Arrays are (cells, 1). Those of the fluid behind are zero on a wall."""

    k: np.ndarray  # The modulus of the wavenumber in front.
    inner_k: np.ndarray
    heavy: np.ndarray  # The density behind over that in front.
    light: np.ndarray  # Its inverse.
    # What an energy there counts: one over the density in front, and nothing if dry or behind the plane.
    worth: np.ndarray


class Sounding(NamedTuple):
    """A region that holds sources."""

    region: int
    sources: Sequence[Source]
    k: complex
    worth: float  # Of each source's energy: one over the density, and half that if images are among them.
    in_front: np.ndarray  # Masks of the cells that have the region on that side.
    behind: np.ndarray


def cell_media(equations: Equations) -> CellMedia:
    surface, bodies = equations.surface, equations.inclusions
    front, behind = surface.front[surface.plane_original], surface.behind[surface.plane_original]
    wavenumbers = abs(np.array([*(body.k for body in bodies), equations.k, equations.k]))
    densities = np.array([*(body.density for body in bodies), np.inf, 1.0])  # A solid's is last but one.
    ratios, is_open = density_ratios(surface, bodies), behind >= 0
    worth = ~surface.is_image / densities[front]
    if surface.plane is not None:
        worth[surface.has(Kind.BAFFLED)] /= 2  # Such a cell stands for its image too.
    arrays = wavenumbers[front], is_open * wavenumbers[behind], is_open * ratios, is_open / ratios, worth
    return CellMedia(*(array[:, None] for array in arrays))


def soundings(equations: Equations, case: int) -> list[Sounding]:
    surface, found = equations.surface, []
    for body, cases in equations.sources.items():
        if cases[case]:
            region, k, density = (
                (body.number, body.k, body.density) if body else (SURROUNDING, equations.k, 1)
            )
            imaged = surface.plane is not None and (body is None or (body.boundary & surface.is_image).any())
            sides = surface.front == region, (surface.behind == region) & (body is not None)
            found.append(Sounding(region, cases[case], k, (0.5 if imaged else 1) / density, *sides))
    return found


def incident_traces(
    sounding: Sequence[Sounding], rule: Samples, media: CellMedia
) -> tuple[np.ndarray, np.ndarray]:
    """The sources' field and flux in front, less those behind. Both fluxes are for the density in front."""
    field, flux = np.zeros((2, *rule.weights.shape), complex)
    for own in sounding:
        cells = own.in_front | own.behind
        points, normals, behind = rule.points[cells], rule.normals[cells], own.behind[cells, None]
        for source in own.sources:
            slopes = np.einsum("cqd,cqd->cq", source.gradient(points, own.k), normals)
            field[cells] += np.where(behind, -1, 1) * source.field(points, own.k)
            flux[cells] += np.where(behind, -media.light[cells], 1) * slopes
    return field, flux
