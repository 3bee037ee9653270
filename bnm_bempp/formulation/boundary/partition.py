"""The boundary of each region, and the region of any point."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...mesh.geometry.measures import plane_tolerance
from ...operators.continuity import on_cells
from ...operators.plane import Plane
from ...operators.potentials import Potential, winding
from ...operators.space import Space
from .faces import NOWHERE, SURROUNDING

# A point belongs to a region that fills more than this share of the solid angle around it.
_ON_BOUNDARY = 0.02
_BULGE = 0.1  # Curved cells reach beyond their nodes by less than this share of the body's diagonal.


def _box_around(space: Space) -> tuple[np.ndarray, np.ndarray]:
    nodes, margin = space.points[space.cells.ravel()], _BULGE * space.extent
    return nodes.min(axis=0) - margin, nodes.max(axis=0) + margin


def solid_angle_share(space: Space, outside: bool, points: np.ndarray, accuracy: float = 1e-4) -> np.ndarray:
    """Gauss's solid-angle integral: 1 in front of the closed cells of `space`, 0 behind, a fraction on them.

    `outside` says whether infinity is in front.
    """
    share = np.full(len(points), float(outside))
    low, high = space.remember("box", lambda: _box_around(space))
    near = np.flatnonzero(((points >= low) & (points <= high)).all(axis=1))
    share[near] += space.remember("winding", lambda: winding(space)).at(points[near]).real
    edge = abs(share - share.round()) > _ON_BOUNDARY
    share[~edge] = share[~edge].round()
    if edge.any():
        share[edge] = outside + Potential(space, np.zeros(1), np.ones(1), 0, accuracy).at(points[edge]).real
    return share


class Location(NamedTuple):
    """Where points lie. The same for every field on one boundary."""

    share: np.ndarray  # Of the solid angle around each point, the part that its region fills.
    region: np.ndarray  # As `faces` numbers them. On an interface, the outer one.


@dataclass(frozen=True, eq=False)
class Partition:
    """The normals of `space` point into the region in `front` of each cell. `behind` is -1 for no region.

    Cells that are not `closed` enclose nothing. `outside` says whether the surrounding fluid is unbounded.
    """

    space: Space
    closed: np.ndarray
    front: np.ndarray
    behind: np.ndarray
    outside: bool
    plane: Plane | None

    @property
    def count(self) -> int:
        """Of the numbered regions."""
        return 1 + int(max(self.front.max(), self.behind.max()))

    def cells_of(self, region: int) -> np.ndarray:
        """A mask of its boundary."""
        return (self.front == region) | ((self.behind == region) & (region != SURROUNDING))

    def space_of(self, region: int, space: Space | None = None) -> Space:
        """`space` on its boundary. Normals point into the surrounding fluid, and out of any other region."""
        turned = (self.front == region) & (region != SURROUNDING)
        return on_cells(space or self.space, self.cells_of(region), turned)

    def heights(self, points: np.ndarray) -> np.ndarray:
        """Above the plane, and zero within rounding of it. All are 1 if there is none."""
        if self.plane is None:
            return np.ones(len(points))
        heights = self.plane.heights(points)
        return heights * (abs(heights) > plane_tolerance(self.space.points))

    def is_recess(self, region: int) -> bool:
        """Whether a numbered region lies behind the plane of a half space."""
        space = self.space_of(region)
        return bool(self.heights(space.points[space.cells.ravel()]).max() <= 0)

    def locate(self, points: np.ndarray, accuracy: float = 1e-4) -> Location:
        above, share = self.heights(points) >= 0, np.zeros(len(points))
        walls = self.closed & (self.front == SURROUNDING)
        share[above] = (
            solid_angle_share(on_cells(self.space, walls), self.outside, points[above], accuracy)
            if walls.any()
            else self.outside
        )
        region = np.where(share > 0, SURROUNDING, NOWHERE)
        for number in range(self.count):
            space = self.space_of(number)
            stands = self.heights(space.points[space.cells.ravel()]).max() > 0  # Or it lies behind the plane.
            left = np.flatnonzero((region == NOWHERE) & (above | (not stands)))
            share[left] = 1 - solid_angle_share(space, True, points[left], accuracy)
            region[left[share[left] > 0]] = number
        return Location(share, region)
