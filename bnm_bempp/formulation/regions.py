"""The connected regions of a problem's domain, and which part of the boundary borders which."""

import numpy as np

from ..mesh.geometry.topology import parts
from ..operators.continuity import continuous_space
from ..operators.potentials import winding
from .surface import CLOSED, Surface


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
