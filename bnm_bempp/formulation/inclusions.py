"""The numbered regions of a problem at its frequency, and the expected sizes of their fields."""

from dataclasses import dataclass

import numpy as np

from ..physics.media import Medium
from ..physics.problems import Helmholtz, Problem, frequency_of, medium_at
from .surface import Surface


@dataclass(frozen=True, eq=False)
class Inclusion:
    """A numbered region: a body of another fluid, a recess, or a sealed space.

    A light fluid nearly releases the pressure, and a heavy one nearly stops the flux. `field_scale` and
    `flux_scale` are the sizes that these are then expected to have, over those of a free wave. Both are at
    most 1.
    """

    number: int
    boundary: np.ndarray  # A mask of all the cells that it touches.
    cells: np.ndarray  # A mask of the interfaces that have it behind them.
    k: complex
    density: complex  # Over that of the surrounding fluid.
    density_ratio: float  # Its modulus over that of the fluid just outside it.
    extent: float  # The diagonal of its bounding box.
    area: float
    volume: float
    field_scale: float
    flux_scale: float
    is_sealed: bool  # Whether screens or walls shut it off from the surrounding fluid.


def flux_length(k: complex, extent: float) -> float:
    """The usual ratio of a field to its flux on a body with this diagonal. A sphere's is 1 / |ik - 1/R|."""
    return 1 / (abs(k) + 2 / extent)


def medium_of(problem: Helmholtz, surface: Surface, region: int) -> Medium:
    own = medium_at(problem)
    material = surface.media[region] if region >= 0 else None
    return own if material is None else material.at(frequency_of(problem) or 0.0, own)


def inclusions_of(problem: Problem, surface: Surface, k: complex) -> list[Inclusion]:
    """The numbered regions, outer ones first. `k` is the wavenumber of the surrounding fluid."""
    inclusions: list[Inclusion] = []
    if isinstance(problem, Helmholtz):
        for _ in surface.media:
            inclusions.append(_next_inclusion(problem, surface, k, inclusions))
    return inclusions


def _next_inclusion(problem: Helmholtz, surface: Surface, k: complex, earlier: list[Inclusion]) -> Inclusion:
    number = len(earlier)
    medium = medium_of(problem, surface, number)
    inner_k = k if surface.media[number] is None else medium.wavenumber(frequency_of(problem) or 0.0)
    density = 1.0 if surface.media[number] is None else medium.density / medium_at(problem).density
    boundary = surface.partition.cells_of(number)
    interfaces = surface.behind == number

    rule = surface.partition.space_of(number).sample()
    offsets = rule.points - rule.points[0, 0]
    extent = float(np.linalg.norm(np.ptp(offsets, axis=(0, 1))))
    area = rule.weights.sum()
    volume = abs(np.einsum("cq,cqd,cqd->", rule.weights, offsets, rule.normals)) / surface.mesh.dim

    outer_region = surface.front[interfaces.argmax()]
    if (interfaces & ~surface.is_image).any() and 0 <= outer_region < number:
        outer = earlier[outer_region]
        outer_length = flux_length(outer.k, outer.extent)
        density_ratio = abs(density / outer.density)
        outer_scale = outer.field_scale
    else:
        outer_length = flux_length(k, surface.part_extent)
        density_ratio = abs(density)
        outer_scale = 1.0

    # Its impedance over that of the fluid outside: for a general motion, and for a uniform compression, which
    # a small body resists far more.
    impedance = density_ratio * flux_length(inner_k, extent) / outer_length
    stiffness = density_ratio * area / (abs(inner_k) ** 2 * volume * outer_length)
    return Inclusion(
        number=number,
        boundary=boundary,
        cells=interfaces,
        k=inner_k,
        density=density,
        density_ratio=density_ratio,
        extent=extent,
        area=area,
        volume=volume,
        field_scale=outer_scale * min(1.0, max(impedance, stiffness)),
        flux_scale=outer_scale * min(1.0, 1 / impedance),
        is_sealed=bool(surface.is_sealed[boundary].any()),
    )


def density_ratios(surface: Surface, inclusions: list[Inclusion]) -> np.ndarray:
    """For each cell, the density behind an interface over that in front of it, and otherwise 1."""
    densities = np.array([*(body.density for body in inclusions), 1.0, 1.0])  # Negative regions get 1.
    ratios = densities[surface.behind] / densities[surface.front]
    return np.where(surface.behind >= 0, ratios[surface.plane_original], 1.0)


def field_scales(surface: Surface, inclusions: list[Inclusion]) -> np.ndarray:
    """For each unknown of the field, the least `field_scale` of the regions there."""
    scales = np.ones(surface.field_space.size)
    for body in inclusions:
        dofs = surface.field_space.dofs[body.boundary[surface.plane_original]]
        scales[dofs] = np.minimum(scales[dofs], body.field_scale)
    return scales


def flux_scales(surface: Surface, inclusions: list[Inclusion]) -> np.ndarray:
    """For each unknown of the flux, the `flux_scale` of the region behind it."""
    scales = np.ones(surface.flux_space.size)
    for body in inclusions:
        scales[surface.flux_space.dofs[body.cells[surface.plane_original]]] = body.flux_scale
    return scales
