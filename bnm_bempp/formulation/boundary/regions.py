"""The connected regions of a problem's domain, and the bodies that hold another fluid."""

from dataclasses import dataclass

import numpy as np

from ...mesh.geometry.topology import parts
from ...operators.continuity import continuous_space
from ...operators.potentials import winding
from ...physics.conditions import medium_behind
from ...physics.problems import Helmholtz, Problem, conditions_of
from .surface import CLOSED, Kind, Surface


def flux_length(k: complex, extent: float) -> float:
    """The usual ratio of a field to its flux, on a body with this diagonal."""
    return 1 / (abs(k) + 2 / extent)


@dataclass(frozen=True, eq=False)
class Inclusion:
    """A connected part with a fluid inside.

    A light fluid nearly releases the pressure, and a heavy one nearly stops the flux. `field_scale` and
    `flux_scale`, at most 1, are the sizes that they are then expected to have, against those of a free wave.
    """

    cells: np.ndarray  # A mask.
    k: complex
    density_ratio: float
    extent: float  # The diagonal of its bounding box.
    area: float
    volume: float
    field_scale: float
    flux_scale: float


def inclusions_of(problem: Problem, surface: Surface, k: complex) -> list[Inclusion]:
    """The bodies of another fluid, in a surrounding of wavenumber `k`."""
    if not isinstance(problem, Helmholtz) or not surface.has(Kind.FLUID).any():
        return []
    conditions, part, rule = conditions_of(problem)[0], parts(surface.mesh), surface.values.sample()
    outer, found = flux_length(k, surface.values.extent), []
    for number in np.unique(part[surface.has(Kind.FLUID)]):
        cells = part == number
        fluid = medium_behind(conditions[surface.owner[cells][0]])
        assert fluid is not None
        inner_k = k.real * problem.sound_speed / fluid.sound_speed + 1j * fluid.attenuation
        offsets, weights = rule.points[cells] - rule.points[cells][0, 0], rule.weights[cells]
        extent = float(np.linalg.norm(np.ptp(offsets, axis=(0, 1))))
        volume = abs(np.einsum("cq,cqd,cqd->", weights, offsets, rule.normals[cells])) / surface.mesh.dim
        ratio = fluid.density / problem.density
        impedance = ratio * flux_length(inner_k, extent) / outer
        # A small body resists being compressed as a whole far more than it resists any other motion.
        stiffness = ratio * weights.sum() / (abs(inner_k) ** 2 * volume * outer)
        scales = min(1.0, max(impedance, stiffness)), min(1.0, 1 / impedance)
        found.append(Inclusion(cells, inner_k, ratio, extent, weights.sum(), volume, *scales))
    return found


def enclosing_parts(surface: Surface) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each cell's part; for each part, the smallest one around it or -1, and whether it holds the fluid."""
    part, rule = parts(surface.mesh), surface.values.sample()
    count = part.max() + 1
    volumes = np.bincount(
        part, np.einsum("cq,cqd,cqd->c", rule.weights, rule.points - rule.points[0, 0], rule.normals)
    )
    closed = np.bincount(part, surface.has(*CLOSED)) > 0
    around = np.full(count, -1)
    samples = rule.points[np.unique(part, return_index=True)[1], 0]
    for number in np.argsort(-abs(volumes)) if count > 1 else []:
        if closed[number]:
            inside = abs(winding(continuous_space(surface.mesh, 1.0, part == number)).at(samples)) > 0.5
            around[inside & (np.arange(count) != number)] = number
    return part, around, closed & (volumes < 0)


def regions(surface: Surface) -> np.ndarray:
    """For each cell, the part that encloses the region that it borders, or -1 for the unbounded region."""
    part, around, encloses = enclosing_parts(surface)
    return np.where(encloses, np.arange(len(around)), around)[part]
