"""The whole boundary of a problem, and the spaces of the field and of its flux there."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from ...mesh.geometry.matching import connect, first_equal, members
from ...mesh.geometry.topology import rim_points
from ...mesh.mesh import Mesh
from ...operators.continuity import creased_space, on_cells, touched
from ...operators.plane import Plane
from ...operators.space import Space
from ...physics.conditions import Medium
from .partition import Partition


class Kind(IntEnum):
    """What is given on a cell."""

    FLUX = 0  # The flux, or its ratio to the field.
    VALUE = 1
    FLUID = 2  # Neither: there is another region behind it.
    THIN_FLUX = 3  # The flux on both sides of a free screen, so only the field's jump counts.
    THIN_VALUE = 4  # The field on both sides of one, so only the flux's jump counts.
    BAFFLED = 5  # The flux of a flat source that lies alone in a rigid plane.
    DRY = 6  # Nothing: no fluid touches it, as under a box on the floor.


CLOSED = (Kind.FLUX, Kind.VALUE, Kind.FLUID)


@dataclass(frozen=True, eq=False)
class Surface:
    """Every side of a face that a fluid touches is a cell of `mesh`; an interface is one cell for both.

    Its first `given` cells, and its first points, are the user's. The rest are the mouths of recesses,
    mirror images, the backs of screens, and images in the plane of a half space. All arrays but
    `point_source` have a row for each cell. Both spaces cover all cells, and `partition` cuts them up.
    """

    mesh: Mesh
    given: int
    sign: float  # -1 if the domain is an enclosure.
    owner: np.ndarray  # The number of the condition. A mouth has none, and counts as the first's.
    kinds: np.ndarray
    signs: np.ndarray  # What turns the cell's normal into the region in front.
    outward: np.ndarray  # What turns that into the user's normal: out of the body, or a screen's own.
    front: np.ndarray  # Regions, as `faces` numbers them.
    behind: np.ndarray  # The region behind an interface, and otherwise -1.
    enclosure: np.ndarray  # A label of the closed room of the surrounding medium that it faces, or -1.
    dofs: np.ndarray  # The field's unknown at each node. A point's own number is that of its first side.
    face: np.ndarray  # The user's cell that it is a side or an image of, or -1 in a mouth.
    is_back: np.ndarray  # Whether it is the back of a screen.
    twin: np.ndarray  # The cell that lies back to back with it in one region, or -1.
    real: np.ndarray  # The cell whose image in the half space's plane it is, or itself.
    original: np.ndarray  # The same for all mirrors.
    point_source: np.ndarray  # The same for each point.
    media: tuple[Medium | None, ...] = ()  # Of the numbered regions. None is the problem's own.
    plane: Plane | None = None

    def has(self, *kinds: Kind) -> np.ndarray:
        """A mask of cells."""
        wanted = np.zeros(len(Kind), bool)
        wanted[list(kinds)] = True
        return wanted[self.kinds]

    @cached_property
    def values(self) -> Space:
        """Functions that are continuous within each wedge of fluid, for the field."""
        ids, size = np.arange(len(self.dofs)), int(self.dofs.max()) + 1
        return Space(np.array(self.mesh.points), self.mesh.cells, ids, self.dofs, size, self.signs)

    @cached_property
    def fluxes(self) -> Space:
        """Functions that may jump at sharp edges and between conditions, for the flux."""
        flush_image = self.is_image & (self.twin == self.real)
        groups = self.owner, self.kinds, self.front, self.behind, self.is_back, flush_image
        return creased_space(self.values, first_equal(np.column_stack(groups)))

    @cached_property
    def partition(self) -> Partition:
        return Partition(self.values, self.has(*CLOSED), self.front, self.behind, self.sign > 0, self.plane)

    @cached_property
    def rim(self) -> np.ndarray:
        """A mask of the points where a free screen's jump in the field is zero."""
        mask = touched(self.values, self.has(Kind.THIN_VALUE, Kind.BAFFLED))
        if self.has(Kind.THIN_FLUX).any():
            mask[rim_points(on_cells(self.values, self.has(Kind.THIN_FLUX, Kind.THIN_VALUE)))] = True
        return mask

    @cached_property
    def alike(self) -> list[np.ndarray]:
        """The cells of walls and screens, without images, in groups of one condition, side and region."""
        cells = np.flatnonzero(self.is_own & ~self.has(Kind.FLUID, Kind.DRY))
        labels = np.column_stack([self.owner, self.kinds, self.is_back, self.front, self.outward > 0])[cells]
        return [cells[group] for group in members(first_equal(labels))]

    @cached_property
    def chamber(self) -> np.ndarray:
        """For each cell, a label of the regions that are in contact with its own. The surrounding's is 0.

        Sound passes interfaces and mouths, but no wall or screen, so chambers are independent problems.
        """
        interfaces = (self.behind >= 0) & ~self.is_image
        labels = connect(len(self.media) + 1, self.front[interfaces] + 1, self.behind[interfaces] + 1)[0]
        return labels[np.maximum(self.front[self.real] + 1, 0)]

    @property
    def is_sealed(self) -> np.ndarray:
        """A mask of the cells whose fluid is in no contact with the surrounding one."""
        return self.chamber > 0

    @property
    def is_own(self) -> np.ndarray:
        """A mask of the cells that are no mirror images."""
        return self.original == np.arange(len(self.original))

    @property
    def is_image(self) -> np.ndarray:
        """A mask of the images in the plane of a half space."""
        return self.real != np.arange(len(self.real))

    @property
    def parity(self) -> np.ndarray:
        """The field on each cell over that on its original: -1 on the images in a soft plane."""
        return np.where(self.is_image, self.plane.reflection if self.plane else 1.0, 1.0)

    @cached_property
    def _source_nodes(self) -> np.ndarray:
        cells = self.point_source[self.mesh.cells]
        return (cells[:, :, None] == cells[self.original][:, None]).argmax(axis=2)

    def mirrored(self, local: np.ndarray) -> np.ndarray:
        """Values at the nodes of all cells, with each mirror image's taken from its original."""
        if self.is_own.all():
            return local
        return local[self.original[:, None], self._source_nodes]

    def rim_pairs(self, space: Space) -> tuple[np.ndarray, np.ndarray]:
        """The unknowns on the back and on the front, at the rim of a screen that has given values on both.

        No equation tells their fluxes apart, so each pair is one unknown.
        """
        held = self.has(Kind.VALUE)
        backs = np.flatnonzero(held & held[self.twin] & (self.twin >= 0) & (self.twin < np.arange(len(held))))
        rim = self.dofs[backs] == self.dofs[self.twin[backs]]
        back, first = np.unique(space.dofs[backs][rim], return_index=True)
        return back, space.dofs[self.twin[backs]][rim][first]

    def originals(self, space: Space, symmetric: bool) -> tuple[np.ndarray, np.ndarray]:
        """For each unknown of `values` or `fluxes`: the one that it mirrors, and its ratio to that.

        The planes of symmetry count only if the solution is `symmetric`. In a soft plane the ratio is 0.
        """
        source, wet = np.arange(space.size), ~self.has(Kind.DRY)
        source[space.dofs[wet]] = (self.mirrored(space.dofs) if symmetric else space.dofs[self.real])[wet]
        odd = self.parity < 0
        ratios = 1.0 * touched(space, wet & ~odd) - touched(space, odd)
        back, front = self.rim_pairs(space)
        tied, opposite = np.arange(space.size), np.zeros(space.size, bool)
        tied[back], opposite[source[front]] = front, ratios[back] != ratios[front]
        return source[tied[source]], ratios * ~opposite[source]
