"""The sides of cells at which a solution is singular, and how strongly."""

from typing import NamedTuple

import numpy as np

from ...formulation.regions import NOWHERE, SURROUNDING
from ...formulation.surface import Kind, Surface
from ...operators.space import Space


class Edges(NamedTuple):
    """The sides of cells at which the solution is singular."""

    cells: np.ndarray
    across: np.ndarray  # (sides, d) unit vectors in the cell, square to the side.
    widths: np.ndarray  # Of the cell in that direction, in metres.
    exponents: np.ndarray  # The field varies as this power of the distance: 1/2 at a rim, 2/3 on a box.


def _side_keys(numbers: np.ndarray, dim: int) -> np.ndarray:
    """(cells, d): one integer for the side that starts at each corner. A segment's sides are its ends."""
    starts = numbers[:, :dim].astype(np.int64)
    ends = np.roll(starts, 2 - dim, axis=1)
    return np.minimum(starts, ends) * (starts.max(initial=0) + 1) + np.maximum(starts, ends)


def outer_sides(space: Space) -> tuple[np.ndarray, np.ndarray]:
    """The cells and first corners of the sides that have no smooth neighbour under the same condition."""
    _, first, counts = np.unique(_side_keys(space.dofs, space.dim), return_index=True, return_counts=True)
    return np.divmod(first[counts == 1], space.dim)


def _partners(surface: Surface, cells: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """For each side, the other that bounds the wedge of fluid in front of it; or itself."""
    mouths = (surface.face < 0) & ~surface.is_image
    fluid = np.append(np.arange(len(surface.media)), [NOWHERE, SURROUNDING])
    fluid[surface.behind[mouths]] = surface.front[mouths]  # A recess holds the fluid before its mouth.
    count, behind = len(cells), surface.behind[cells]
    sides = np.append(np.arange(count), np.flatnonzero(behind >= 0))
    regions = fluid[np.append(surface.front[cells], behind[behind >= 0])]
    keys = _side_keys(surface.dofs[cells], surface.mesh.dim)[sides, corners[sides]]
    order, partner = np.lexsort((keys, regions)), sides.copy()
    pairs = np.flatnonzero((np.diff(keys[order]) == 0) & (np.diff(regions[order]) == 0))
    partner[order[pairs]], partner[order[pairs + 1]] = sides[order[pairs + 1]], sides[order[pairs]]
    return partner[:count]


def _angles_to_plane(rise: np.ndarray, normal_rise: np.ndarray) -> np.ndarray:
    """Through the fluid, from cells that leave the plane at this slope. A recess's passes its mouth."""
    first = np.arctan2(-rise, normal_rise) % np.pi
    return np.where(rise == 0, np.pi, first + np.pi * (rise < 0))


def singular_edges(surface: Surface, cells: np.ndarray, corners: np.ndarray) -> Edges:
    """A wedge of fluid of the angle a gives the power pi / a, and half that where a given value ends.

    The plane of a half space is a wall like any other, and the mouth of a recess is none.
    """
    walls = ((surface.face >= 0) & ~surface.is_image & ~surface.has(Kind.DRY))[cells]
    space, cells, corners = surface.flux_space, cells[walls], corners[walls]
    dim, own = space.dim, space.cells[cells]
    start, end, apex = (space.points[own[np.arange(len(own)), (corners + i) % dim]] for i in (0, dim - 2, -1))
    along, across = end - start, apex - start
    across -= along * ((across * along).sum(axis=1) / ((along**2).sum(axis=1) + 1e-300))[:, None]
    widths = np.linalg.norm(across, axis=1)
    across /= widths[:, None]
    partner, normals = _partners(surface, cells, corners), space.normals[space.dofs[cells, corners]]
    angles = np.arctan2(*((across[partner] * axis).sum(axis=1) for axis in (normals, across))) % (2 * np.pi)
    thin, alone = surface.has(Kind.THIN_FLUX, Kind.THIN_VALUE)[cells], partner == np.arange(len(own))
    angles = np.where(thin, np.maximum(angles, 2 * np.pi - angles), angles)
    angles[alone | (cells[partner] == surface.twin[cells])] = 2 * np.pi
    held = surface.has(Kind.VALUE, Kind.THIN_VALUE)[cells]
    alike = held == held[partner]
    if (plane := surface.plane) is not None:
        meets = alone & (plane.heights(start) == 0) & (plane.heights(end) == 0)
        to_plane = _angles_to_plane(across[:, plane.axis], normals[:, plane.axis])
        angles[meets] = np.where(thin, np.maximum(to_plane, np.pi - to_plane), to_plane)[meets]
        alike[meets] = held[meets] == (plane.reflection < 0)
    exponents = np.pi / np.maximum(angles, 1e-9) / np.where(alike, 1, 2)
    kept = (exponents < 1) & ~surface.has(Kind.BAFFLED)[cells]
    return Edges(cells[kept], across[kept], widths[kept], exponents[kept])
