"""The regions of fluid: which one lies on each side of each cell, and which one holds a given point.

A region is a part of space with an integral equation of its own. The problem's own medium is the region
`SURROUNDING`. The others are numbered from 0, outer ones first: bodies of another fluid, recesses behind the
plane of a half space, and spaces that screens or walls seal off.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, NoReturn

import numpy as np

from .._base.errors import BnmError, argument
from ..mesh.geometry.measures import plane_tolerance
from ..mesh.geometry.topology import first_equal
from ..mesh.mesh import Mesh
from ..mesh.patches import described
from ..operators.potentials import Potential, winding
from ..operators.space import Space, on_cells
from ..physics.media import Material
from ..physics.planes import Planes
from .compartments import OUTSIDE, UNDERGROUND, Compartments

SURROUNDING = -1
NOWHERE = -2  # In place of a region, where there is no fluid.

_ON_BOUNDARY = 0.02  # A point lies on a boundary if its share of the solid angle is this far from 0 and 1.
_BULGE = 0.1  # Curved cells reach beyond their nodes by less than this share of the body's diagonal.
_SCREEN = argument("Screen")
_FLUID = argument("Fluid")


class Role(IntEnum):
    """What a cell separates."""

    WALL = 0  # A fluid from a solid.
    SCREEN = 1  # Two fluids that are not in contact.
    INTERFACE = 2  # Two fluids in contact.
    MOUTH = 3  # A recess from the fluid in front of the plane.


class Regions(NamedTuple):
    of_side: np.ndarray  # (cells, 2): the region in front of each cell, and the one behind it.
    turned: (
        np.ndarray
    )  # Whether a wall's fluid, or an interface's outer fluid, lies behind the cell's normal.
    media: tuple[Material | None, ...]  # The medium of each numbered region. None is the problem's own.
    grounded: np.ndarray  # (regions, planes): whether it stands on a plane, and so includes its image.


class _Face(NamedTuple):
    """The cells of one condition between two compartments."""

    cell: int  # The first of them.
    role: Role
    front: int
    back: int
    medium: Material | None  # That of its `Fluid`, or with which its screen is filled.
    may_be_dry: bool  # Whether it lies in the plane or behind it.


def regions_of(
    mesh: Mesh,
    compartments: Compartments,
    roles: np.ndarray,
    media: list[Material | None],
    condition_index: np.ndarray,
    is_exterior: bool,
    is_sound: bool,
) -> Regions:
    """Fill the compartments as the conditions say, or refuse them. `media` are those of the conditions."""
    sides = compartments.of_side
    buried = compartments.buried
    first_cell = first_equal(np.column_stack([sides, roles, condition_index]))
    faces = [
        _Face(
            cell,
            Role(roles[cell]),
            front=int(sides[cell, 0]),
            back=int(sides[cell, 1]),
            medium=media[condition_index[cell]] if roles[cell] != Role.MOUTH else None,
            may_be_dry=bool(buried[sides[cell]].any()),
        )
        for cell in np.flatnonzero(first_cell == np.arange(len(first_cell))).tolist()
    ]
    graph = _CompartmentGraph(mesh, faces, first_cell, len(buried))
    wet = graph.wet(is_exterior)
    graph.check(wet)
    filling = graph.media(wet)

    surrounding = [own for own in graph.order if own in wet and own not in filling and not buried[own]]
    if is_sound and surrounding:
        # One equation for compartments that are sealed off from each other would couple them by its errors,
        # which their resonances magnify. So each of them is a region with its own equation.
        surrounding = list(graph.in_contact(surrounding[0], wet).intersection(surrounding))
    numbered = [own for own in graph.order if own in wet and own not in surrounding]
    region = np.full(len(buried), NOWHERE)
    region[list(wet)] = SURROUNDING
    region[numbered] = np.arange(len(numbered))

    of_side = region[sides]
    turned = np.zeros(len(first_cell), bool)
    for face in faces:
        if face.role is Role.WALL:
            turned[face.cell] = face.back in wet
        elif face.role is Role.INTERFACE and UNDERGROUND in (face.front, face.back):
            of_side[first_cell == face.cell] = NOWHERE  # It is the foot of a body that stands on the plane.
        elif face.role is Role.INTERFACE:
            # The inner side is the buried one, or else the deeper one, or else the one with the face's fluid.
            front, back = (
                (buried[own], graph.depth[own], filling.get(own) == face.medium)
                for own in (face.front, face.back)
            )
            turned[face.cell] = back < front
    return Regions(
        of_side, turned[first_cell], tuple(map(filling.get, numbered)), compartments.grounded[numbered]
    )


class _CompartmentGraph:
    """Compartments as nodes, and the faces between them as links.

    Attributes:
        neighbours: For each compartment, its faces, each with the compartment on the other side.
        depth: The least number of faces between each compartment and the outside.
        order: The compartments by rising depth.
    """

    def __init__(self, mesh: Mesh, faces: list[_Face], first_cell: np.ndarray, count: int) -> None:
        self._mesh = mesh
        self._faces = faces
        self._first_cell = first_cell
        self.neighbours: list[list[tuple[_Face, int]]] = [[] for _ in range(count)]
        for face in faces:
            self.neighbours[face.front].append((face, face.back))
            self.neighbours[face.back].append((face, face.front))
        self.depth = {OUTSIDE: 0}
        self.order = [OUTSIDE]
        for own in self.order:
            for _, other in self.neighbours[own]:
                if other not in self.depth and other != UNDERGROUND:
                    self.depth[other] = self.depth[own] + 1
                    self.order.append(other)

    def wet(self, is_exterior: bool) -> set[int]:
        """The compartments that hold fluid. A wall has it on one side, and any other face on both."""
        is_wet = {OUTSIDE: is_exterior, UNDERGROUND: False}
        for own in self.order:
            if own not in is_wet:
                beside_fluid = any(is_wet.get(other) for _, other in self.neighbours[own])
                to_solids = [face for face, other in self.neighbours[own] if is_wet.get(other) is False]
                ends_a_solid = any(face.role is Role.WALL and not face.may_be_dry for face in to_solids)
                is_wet[own] = ends_a_solid and not beside_fluid
            flooded = [own] if is_wet[own] else []
            for reached in flooded:
                for face, other in self.neighbours[reached]:
                    if face.role is not Role.WALL and other not in is_wet:
                        is_wet[other] = True
                        flooded.append(other)
        return {own for own in is_wet if is_wet[own]}

    def in_contact(self, start: int, wet: set[int]) -> set[int]:
        """The compartments that sound reaches from `start`, through interfaces and mouths."""
        reached = [start]
        for own in reached:
            for face, other in self.neighbours[own]:
                if face.role in (Role.INTERFACE, Role.MOUTH) and other in wet and other not in reached:
                    reached.append(other)
        return set(reached)

    def check(self, wet: set[int]) -> None:
        """Refuse a face that has fluid on more or fewer sides than its condition needs."""
        for face in sorted(self._faces, key=lambda face: face.role):
            if face.front == face.back == UNDERGROUND:
                continue
            wet_sides = (face.front in wet) + (face.back in wet)
            if face.role is Role.WALL and wet_sides == 2:
                self._refuse(
                    face,
                    "has fluid on both sides, but is the wall of a solid",
                    f"make it a {_SCREEN}, or give the {_SCREEN} or the {_FLUID} to all faces of its part",
                )
            if face.role is Role.WALL and not wet_sides and not face.may_be_dry:
                self._refuse(face, "has a solid on both sides", "remove that inner wall")
            is_foot = (
                face.role is Role.INTERFACE and UNDERGROUND in (face.front, face.back) and face.may_be_dry
            )
            if face.role is not Role.WALL and wet_sides < (1 if is_foot else 2):
                nearby = self.neighbours[face.front] + self.neighbours[face.back]
                walls = [other for other, _ in nearby if other.role is Role.WALL]
                beside = f" (by {self._described(walls[0])})" if walls else ""
                self._refuse(
                    face,
                    f"needs fluid on both sides, as a {_SCREEN} or a {_FLUID} does, and has a solid or the "
                    f"outside of the enclosure on one{beside}",
                    f"give it a wall's condition, or make the shell around it a {_FLUID} or a {_SCREEN}",
                )
            if face.role is Role.INTERFACE and face.front == face.back:
                self._refuse(
                    face, "is a Fluid's, and encloses nothing", f"close the body, or make it a {_SCREEN}"
                )
            if face.medium is not None and face.front == face.back:
                self._refuse(
                    face,
                    "is a screen with a fluid behind it, and closes nothing off",
                    f"close that space, or mesh the material as a {_FLUID} of its own",
                )

    def media(self, wet: set[int]) -> dict[int, Material]:
        """The compartments that a `Fluid` fills, with their media.

        A `Fluid` fills the deeper side of its face. If both sides are equally deep, it may be that of either,
        and otherwise fills the one behind the normal.
        """
        filled_by: dict[int, _Face] = {}
        interfaces = [
            face for face in self._faces if face.medium is not None and {face.front, face.back} <= wet
        ]
        for face in sorted(interfaces, key=lambda face: self.depth[face.front] == self.depth[face.back]):
            deepest = max(self.depth[face.back], self.depth[face.front])
            inner = [own for own in (face.back, face.front) if self.depth[own] == deepest]
            if any(own in filled_by and filled_by[own].medium == face.medium for own in inner):
                continue
            empty = [own for own in inner if own not in filled_by]
            if not empty:
                self._refuse(
                    face,
                    f"and {self._described(filled_by[inner[0]])} give one region different fluids",
                    f"give each face the {_FLUID} that it encloses, and a shared face either of the two",
                )
            filled_by[empty[0]] = face

        # Unless it is given, the fluid behind a screen or a mouth is the one in front of it.
        for own in self.order:
            for face, other in self.neighbours[own]:
                inherits = face.role in (Role.SCREEN, Role.MOUTH) and face.medium is None
                if inherits and own in filled_by and self.depth[other] >= self.depth[own]:
                    filled_by.setdefault(other, filled_by[own])

        media = {own: face.medium for own, face in filled_by.items() if face.medium is not None}
        for face in self._faces:
            if face.role is Role.MOUTH and media.get(face.front) != media.get(face.back):
                self._refuse(
                    filled_by.get(face.back, face),
                    "fills a recess that is also open to another fluid",
                    f"cover all of its mouth with that {_FLUID}",
                )
        return media

    def _described(self, face: _Face) -> str:
        return described(self._mesh, self._first_cell == face.cell)

    def _refuse(self, face: _Face, fault: str, cure: str) -> NoReturn:
        raise BnmError(f"The regions contradict each other: {self._described(face)} {fault}; {cure}.")


class Location(NamedTuple):
    """Where points lie. It is the same for every field on one boundary."""

    share: np.ndarray  # The part of the solid angle around each point that its region fills.
    region: np.ndarray  # On an interface, this is the outer region.


@dataclass(frozen=True, eq=False)
class Partition:
    """The boundary of each region. Arrays have an entry for each cell.

    Attributes:
        space: Its normals point into the regions in `front`.
        closed: A mask of the cells that bound a volume, as free screens do not.
        front: The region that each cell faces.
        behind: The region behind an interface, and otherwise -1.
        outside: Whether the surrounding fluid is unbounded.
        planes: Those of the half spaces.
    """

    space: Space
    closed: np.ndarray
    front: np.ndarray
    behind: np.ndarray
    outside: bool
    planes: Planes

    def cells_of(self, region: int) -> np.ndarray:
        """A mask of the region's boundary."""
        return (self.front == region) | ((self.behind == region) & (region != SURROUNDING))

    def space_of(self, region: int, space: Space | None = None) -> Space:
        """`space` on the region's boundary. Normals point into `SURROUNDING`, and out of any other region."""
        turned = (self.front == region) & (region != SURROUNDING)
        return on_cells(space or self.space, self.cells_of(region), turned)

    def heights(self, points: np.ndarray) -> np.ndarray:
        """The least height above any plane, which is zero within rounding of it. Without planes it is 1."""
        return self.plane_heights(points).min(axis=1) if self.planes else np.ones(len(points))

    def plane_heights(self, points: np.ndarray) -> np.ndarray:
        """(points, planes): the heights above each plane, which are zero within rounding of it."""
        heights = self.planes.heights(points)
        return heights * (abs(heights) > plane_tolerance(self.space.points))

    def is_recess(self, region: int) -> bool:
        """Whether a numbered region lies behind a plane."""
        space = self.space_of(region)
        return bool((self.plane_heights(space.points[space.cells.ravel()]) <= 0).all(axis=0).any())

    def locate(self, points: np.ndarray, accuracy: float = 1e-4) -> Location:
        is_above = self.heights(points) >= 0
        walls = self.closed & (self.front == SURROUNDING)
        share = np.zeros(len(points))
        if walls.any():
            boundary = on_cells(self.space, walls)
            share[is_above] = solid_angle_share(boundary, self.outside, points[is_above], accuracy)
        else:
            share[is_above] = self.outside
        region = np.where(share > 0, SURROUNDING, NOWHERE)
        for number in range(1 + max(self.front.max(), self.behind.max())):
            tried = np.flatnonzero((region == NOWHERE) & (is_above | self.is_recess(number)))
            share[tried] = 1 - solid_angle_share(self.space_of(number), True, points[tried], accuracy)
            region[tried[share[tried] > 0]] = number
        return Location(share, region)


def solid_angle_share(space: Space, outside: bool, points: np.ndarray, accuracy: float = 1e-4) -> np.ndarray:
    """Gauss's solid-angle integral: 1 in front of the closed cells of `space`, 0 behind, a fraction on them.

    `outside` says whether infinity is in front. Only the fractions are integrated to `accuracy`.
    """
    share = np.full(len(points), float(outside))
    low, high = space.cached("box", lambda: _box_around(space))
    near = np.flatnonzero(((points >= low) & (points <= high)).all(axis=1))
    share[near] += space.cached("winding", lambda: winding(space)).at(points[near]).real
    on_boundary = abs(share - share.round()) > _ON_BOUNDARY
    share = share.round()
    if on_boundary.any():
        double_layer = Potential(space, np.zeros(1), np.ones(1), 0, accuracy)
        share[on_boundary] = outside + double_layer.at(points[on_boundary]).real
    return share


def _box_around(space: Space) -> tuple[np.ndarray, np.ndarray]:
    nodes = space.points[space.cells.ravel()]
    margin = _BULGE * space.extent
    return nodes.min(axis=0) - margin, nodes.max(axis=0) + margin
