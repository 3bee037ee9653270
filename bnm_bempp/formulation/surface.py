"""The wetted surface of a problem, and the spaces of the field and of its flux there."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from itertools import compress

import numpy as np

from ..mesh.geometry.topology import connect, first_equal, members
from ..mesh.mesh import Mesh
from ..operators.space import Space, creased_space
from ..physics.media import Material
from ..physics.planes import NO_PLANES, Planes
from .regions import SURROUNDING, Partition


class Kind(IntEnum):
    """What is given on a cell."""

    FLUX = 0  # The flux, or its ratio to the field.
    VALUE = 1  # The field.
    FLUID = 2  # Neither: the cell is an interface, with another region behind it.
    THIN_FLUX = 3  # The flux on both sides of a free screen. The unknown is the field's jump.
    THIN_VALUE = 4  # The field on both sides of a free screen. The unknown is the flux's jump.
    BAFFLED = 5  # The flux of a flat source that lies alone in a rigid plane. There is no unknown.
    DRY = 6  # Nothing: no fluid touches the cell, as under a box on the floor.


CLOSED = (Kind.FLUX, Kind.VALUE, Kind.FLUID)  # The kinds of cell that bound a volume.


@dataclass(frozen=True, eq=False)
class Surface:
    """The whole boundary of the fluids, with all mirror images. Arrays have a row for each cell of `mesh`.

    Each side of a face that a fluid touches is a cell, but an interface or a free screen is one cell for both
    sides. The user's cells and points come first. Then come the mouths of recesses, the images in the planes
    of symmetry, the backs of screens, and the images in the planes of half spaces.

    Attributes:
        mesh: All those cells.
        given_count: The number of the user's cells.
        sign: -1 if the surrounding fluid is enclosed, and otherwise 1.
        condition_index: The index of the cell's condition in `conditions_of`. A mouth has 0.
        kinds: The cell's `Kind`.
        signs: The factor, 1 or -1, that turns the cell's normal into the region in front.
        outward: The factor that turns that normal into the user's: out of the body, or a screen's own.
        front: The region that the cell faces.
        behind: The region behind an interface, and otherwise -1.
        enclosure: A label of the closed room of the surrounding fluid that the cell faces, or -1.
        dofs: (cells, nodes): the unknowns of the field. The first at each point has the point's number.
        face: The user's cell of which this is a side or an image, or -1 in a mouth.
        is_back: Whether the cell is the back of a screen.
        twin: The cell that lies back to back with this one and faces the same region, or -1.
        through: The cell on the other side of a screen that lets sound through, or -1. An image in the
            `planes` has that of its original.
        plane_original: The cell of which this is an image in the `planes`, or itself.
        reflections: (cells, planes): those of the `planes` in which that cell was mirrored.
        original: The cell of which this is an image in any planes, or itself.
        original_point: (points,): the same for each point.
        media: The material of each numbered region. None is the problem's own.
        planes: Those of the half spaces.
    """

    mesh: Mesh
    given_count: int
    sign: float
    condition_index: np.ndarray
    kinds: np.ndarray
    signs: np.ndarray
    outward: np.ndarray
    front: np.ndarray
    behind: np.ndarray
    enclosure: np.ndarray
    dofs: np.ndarray
    face: np.ndarray
    is_back: np.ndarray
    twin: np.ndarray
    through: np.ndarray
    plane_original: np.ndarray
    reflections: np.ndarray
    original: np.ndarray
    original_point: np.ndarray
    media: tuple[Material | None, ...] = ()
    planes: Planes = NO_PLANES

    def has(self, *kinds: Kind) -> np.ndarray:
        """A mask of the cells of these kinds."""
        wanted = np.zeros(len(Kind), bool)
        wanted[list(kinds)] = True
        return wanted[self.kinds]

    @cached_property
    def field_space(self) -> Space:
        """Functions on all cells that are continuous within each wedge of fluid."""
        ids = np.arange(len(self.dofs))
        size = int(self.dofs.max()) + 1
        return Space(np.array(self.mesh.points), self.mesh.cells, ids, self.dofs, size, self.signs)

    @cached_property
    def flux_space(self) -> Space:
        """Functions on all cells that may also jump at sharp edges and between conditions."""
        is_flush_image = self.is_flush & (self.twin < np.arange(len(self.twin)))
        labels = self.condition_index, self.kinds, self.front, self.behind, self.is_back, is_flush_image
        return creased_space(self.field_space, first_equal(np.column_stack(labels)))

    @cached_property
    def part_extent(self) -> float:
        """The diagonal of the largest connected part. Among many bodies, each sets the scale of its field."""
        cells = self.mesh.cells
        parts = connect(len(self.mesh.points), cells[:, :-1].ravel(), cells[:, 1:].ravel())[0]
        return max(float(np.linalg.norm(np.ptp(self.mesh.points[own], axis=0))) for own in members(parts))

    @cached_property
    def field_dof_of_flux(self) -> np.ndarray:
        """For each unknown of `flux_space`, the unknown of `field_space` at the same node."""
        found = np.empty(self.flux_space.size, np.int64)
        found[self.flux_space.dofs] = self.dofs
        return found

    @cached_property
    def partition(self) -> Partition:
        return Partition(
            self.field_space, self.has(*CLOSED), self.front, self.behind, self.sign > 0, self.planes
        )

    @cached_property
    def chamber(self) -> np.ndarray:
        """For each cell, a label of the regions that are in contact with its own. The surrounding's is 0.

        Sound passes only interfaces, mouths and permeable screens, so chambers are independent problems.
        """
        beyond = np.where(self.through >= 0, self.front[self.through], self.behind)
        is_open = ((self.behind >= 0) | (self.through >= 0)) & ~self.is_image
        labels = connect(len(self.media) + 1, self.front[is_open] + 1, beyond[is_open] + 1)[0]
        return labels[np.maximum(self.front[self.plane_original] + 1, 0)]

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
        """A mask of the images in the planes of half spaces."""
        return self.plane_original != np.arange(len(self.plane_original))

    @property
    def is_flush(self) -> np.ndarray:
        """A mask of the cells that lie in one of the `planes`, back to back with their own image."""
        return (self.twin >= 0) & (self.plane_original[self.twin] == self.plane_original)

    @cached_property
    def parity(self) -> np.ndarray:
        """The field on each cell over that on its original. Each image in a soft plane turns its sign."""
        return np.where(self.reflections, [plane.reflection for plane in self.planes], 1.0).prod(axis=1)

    def planes_of(self, region: int) -> Planes:
        """Those of the `planes` in which a region includes its image: the ones that it reaches."""
        if region == SURROUNDING:
            return self.planes
        return Planes(compress(self.planes, self.reflections[self.partition.cells_of(region)].any(axis=0)))

    def mirrored(self, values: np.ndarray) -> np.ndarray:
        """`values` (cells, nodes, ...), with those of each mirror image copied from its original."""
        if self.is_own.all():
            return values
        return values[self.original[:, None], self._original_nodes]

    @cached_property
    def _original_nodes(self) -> np.ndarray:
        """For each node of each cell, the node of the original cell. Mirroring changes their order."""
        points = self.original_point[self.mesh.cells]
        return (points[:, :, None] == points[self.original][:, None]).argmax(axis=2)
