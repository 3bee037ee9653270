"""The numbered regions of a problem at its frequency: bodies of another fluid, and recesses."""

from dataclasses import dataclass

import numpy as np

from ...physics.conditions import Medium
from ...physics.problems import Helmholtz, Problem
from .surface import Surface


def flux_length(k: complex, extent: float) -> float:
    """The usual ratio of a field to its flux, on a body with this diagonal."""
    return 1 / (abs(k) + 2 / extent)


@dataclass(frozen=True, eq=False)
class Inclusion:
    """A region with equations of its own.

    A light fluid nearly releases the pressure, and a heavy one nearly stops the flux. `field_scale` and
    `flux_scale`, at most 1, are the sizes that they are then expected to have, against those of a free wave.
    """

    number: int
    boundary: np.ndarray  # A mask of all the cells that it touches.
    cells: np.ndarray  # A mask of those that have it behind them.
    k: complex
    density: float  # Over that of the surrounding fluid.
    density_ratio: float  # Over that of the fluid just outside it.
    extent: float  # The diagonal of its bounding box.
    area: float
    volume: float
    field_scale: float
    flux_scale: float
    is_sealed: bool  # Whether screens or walls shut it off from the surrounding fluid.


def medium_of(problem: Helmholtz, surface: Surface, region: int) -> Medium:
    own = surface.media[region] if region >= 0 else None
    return own or Medium(problem.sound_speed, problem.density, problem.attenuation)


def inclusions_of(problem: Problem, surface: Surface, k: complex) -> list[Inclusion]:
    """The numbered regions, outer ones first, in a surrounding of wavenumber `k`."""
    if not isinstance(problem, Helmholtz):
        return []
    found: list[Inclusion] = []
    for number, fluid in enumerate(surface.media):
        inner_k = (
            k if fluid is None else k.real * problem.sound_speed / fluid.sound_speed + 1j * fluid.attenuation
        )
        rule, cells = surface.partition.space_of(number).sample(), surface.behind == number
        offsets, area = rule.points - rule.points[0, 0], rule.weights.sum()
        extent = float(np.linalg.norm(np.ptp(offsets, axis=(0, 1))))
        volume = abs(np.einsum("cq,cqd,cqd->", rule.weights, offsets, rule.normals)) / surface.mesh.dim
        density = medium_of(problem, surface, number).density / problem.density
        outer, ratio, level = flux_length(k, surface.values.extent), density, 1.0
        if (cells & ~surface.is_image).any() and 0 <= (parent := surface.front[cells.argmax()]) < number:
            around = found[parent]
            outer, ratio, level = (
                flux_length(around.k, around.extent),
                density / around.density,
                around.field_scale,
            )
        impedance = ratio * flux_length(inner_k, extent) / outer
        # A small body resists being compressed as a whole far more than it resists any other motion.
        stiffness = ratio * area / (abs(inner_k) ** 2 * volume * outer)
        scales = level * min(1.0, max(impedance, stiffness)), level * min(1.0, 1 / impedance)
        boundary = surface.partition.cells_of(number)
        sealed = bool(surface.is_sealed[boundary].any())
        found.append(
            Inclusion(number, boundary, cells, inner_k, density, ratio, extent, area, volume, *scales, sealed)
        )
    return found


def density_ratios(surface: Surface, inclusions: list[Inclusion]) -> np.ndarray:
    """The density behind each interface over that in front; 1 on other cells."""
    densities = np.array([*(body.density for body in inclusions), 1.0, 1.0])
    ratios = densities[surface.behind] / densities[surface.front]
    return np.where(surface.behind >= 0, ratios[surface.real], 1.0)


def field_scales(surface: Surface, inclusions: list[Inclusion]) -> np.ndarray:
    """The least `field_scale` of the regions at each unknown of the field."""
    scales = np.ones(surface.values.size)
    for body in inclusions:
        dofs = surface.values.dofs[body.boundary[surface.real]]
        scales[dofs] = np.minimum(scales[dofs], body.field_scale)
    return scales


def flux_scales(surface: Surface, inclusions: list[Inclusion]) -> np.ndarray:
    """The `flux_scale` of the region behind each unknown of the flux."""
    scales = np.ones(surface.fluxes.size)
    for body in inclusions:
        scales[surface.fluxes.dofs[body.cells[surface.real]]] = body.flux_scale
    return scales
