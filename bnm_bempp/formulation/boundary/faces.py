"""The table of faces: which fluid or solid lies on each side of each cell, given its condition."""

from enum import IntEnum
from typing import NamedTuple, NoReturn

import numpy as np

from ..._base.errors import BnmError
from ...mesh.geometry.matching import first_equal
from ...mesh.mesh import Mesh
from ...mesh.patches import described
from ...physics.conditions import Medium
from .compartments import OUTSIDE, UNDERGROUND, Compartments

SURROUNDING, NOWHERE = -1, -2  # The region of the problem's own medium; and a solid. Others count from 0.


class Role(IntEnum):
    """What a cell parts."""

    WALL = 0  # A fluid from a solid.
    SCREEN = 1  # Fluids that act on its two sides apart.
    INTERFACE = 2  # Two fluids in contact.
    MOUTH = 3  # A recess from the fluid in front of the plane.


class Faces(NamedTuple):
    """A region is a compartment of fluid. All those of the problem's medium in front of the plane are one."""

    regions: np.ndarray  # (cells, 2): that in front of each cell, and that behind.
    turned: np.ndarray  # Whether a wall's fluid, or an interface's outer one, lies behind the cell's normal.
    media: tuple[Medium | None, ...]  # Of the numbered regions, outer ones first. None is the problem's own.
    grounded: np.ndarray  # Whether each of them stands on the plane, and so takes in its own image.


class _Face(NamedTuple):
    """The cells of one condition between two compartments."""

    cell: int  # The first of them.
    role: Role
    front: int
    back: int
    medium: Medium | None
    may_be_dry: bool  # Whether it lies in the plane or behind it.


class _Table:
    def __init__(self, mesh: Mesh, faces: list[_Face], face_of_cell: np.ndarray, count: int) -> None:
        self.mesh, self.faces, self.face_of_cell = mesh, faces, face_of_cell
        self.touching: list[list[tuple[_Face, int]]] = [[] for _ in range(count)]
        for face in faces:
            self.touching[face.front].append((face, face.back))
            self.touching[face.back].append((face, face.front))
        self.depth, self.order = {OUTSIDE: 0}, [OUTSIDE]  # The fewest faces between it and the outside.
        for own in self.order:
            for _, other in self.touching[own]:
                if other not in self.depth and other != UNDERGROUND:
                    self.depth[other] = self.depth[own] + 1
                    self.order.append(other)

    def named(self, face: _Face) -> str:
        return described(self.mesh, self.face_of_cell == face.cell)

    def refuse(self, face: _Face, fault: str, cure: str) -> NoReturn:
        raise BnmError(f"The regions contradict each other: {self.named(face)} {fault}; {cure}.")

    def wet(self, exterior: bool) -> set[int]:
        """The compartments that hold fluid. It passes all faces but walls, and a wall ends a solid."""
        state = {OUTSIDE: exterior, UNDERGROUND: False}
        for own in self.order:
            if own not in state:
                walls = (face for face, other in self.touching[own] if state.get(other) is False)
                state[own] = not any(state.get(other) for _, other in self.touching[own]) and any(
                    face.role is Role.WALL and not face.may_be_dry for face in walls
                )
            spreading = [own] * state[own]
            for reached in spreading:
                for face, other in self.touching[reached]:
                    if face.role is not Role.WALL and other not in state:
                        state[other] = True
                        spreading.append(other)
        return {own for own, is_wet in state.items() if is_wet}

    def in_contact(self, start: int, wet: set[int]) -> set[int]:
        """The compartments that sound reaches from `start`. It passes interfaces and mouths, but no screen."""
        reached = [start]
        for own in reached:
            for face, other in self.touching[own]:
                if face.role in (Role.INTERFACE, Role.MOUTH) and other in wet and other not in reached:
                    reached.append(other)
        return set(reached)

    def check(self, wet: set[int]) -> None:
        for face in sorted(self.faces, key=lambda face: face.role):
            if face.front == face.back == UNDERGROUND:
                continue
            sides = (face.front in wet) + (face.back in wet)
            if face.role is Role.WALL and sides == 2:
                self.refuse(
                    face,
                    "has fluid on both sides, but is the wall of a solid",
                    "make it a Screen, or give the Screen or the Fluid to all faces of its part",
                )
            if face.role is Role.WALL and not sides and not face.may_be_dry:
                self.refuse(face, "has a solid on both sides", "remove that inner wall")
            rests = face.role is Role.INTERFACE and UNDERGROUND in (face.front, face.back) and face.may_be_dry
            if face.role is not Role.WALL and sides < 2 and not (rests and sides):
                walls = (
                    f for own in (face.front, face.back) for f, _ in self.touching[own] if f.role is Role.WALL
                )
                beside = next((f" (by {self.named(wall)})" for wall in walls), "")
                self.refuse(
                    face,
                    "needs fluid on both sides, as a Screen or a Fluid does, and has a solid or the outside "
                    f"of the enclosure on one{beside}",
                    "give it a wall's condition, or make the shell around it a Fluid or a Screen",
                )
            if face.role is Role.INTERFACE and face.front == face.back:
                self.refuse(face, "is a Fluid's, and encloses nothing", "close the body, or make it a Screen")

    def media(self, wet: set[int]) -> dict[int, Medium]:
        """A Fluid fills the inner side of its face. Between neighbours it is either's, or else behind."""
        filled: dict[int, _Face] = {}
        interfaces = [f for f in self.faces if f.medium is not None and {f.front, f.back} <= wet]
        for face in sorted(interfaces, key=lambda f: self.depth[f.front] == self.depth[f.back]):
            deepest = max(self.depth[face.back], self.depth[face.front])
            inner = [own for own in (face.back, face.front) if self.depth[own] == deepest]
            if any(own in filled and filled[own].medium == face.medium for own in inner):
                continue
            if not (free := [own for own in inner if own not in filled]):
                self.refuse(
                    face,
                    f"and {self.named(filled[inner[0]])} give one region different fluids",
                    "give each face the Fluid that it encloses, and a shared face either of the two",
                )
            filled[free[0]] = face
        for own in self.order:  # The fluid behind a screen or a mouth is that before it, unless it is given.
            for face, other in self.touching[own]:
                passes = face.role in (Role.SCREEN, Role.MOUTH)
                if passes and own in filled and self.depth[other] >= self.depth[own]:
                    filled.setdefault(other, filled[own])
        found = {own: face.medium for own, face in filled.items() if face.medium is not None}
        for face in self.faces:
            if face.role is Role.MOUTH and found.get(face.front) != found.get(face.back):
                self.refuse(
                    filled.get(face.back, face),
                    "fills a recess that is also open to another fluid",
                    "cover all of its mouth with that Fluid",
                )
        return found


def faces_of(
    mesh: Mesh,
    compartments: Compartments,
    roles: np.ndarray,
    media: list[Medium | None],
    owner: np.ndarray,
    exterior: bool,
    is_sound: bool,
) -> Faces:
    """The table of `mesh`, or a refusal. `media` are those of the conditions that `owner` numbers."""
    sides, buried = compartments.of_side, compartments.buried
    first = first_equal(np.column_stack([sides, roles, owner]))
    faces = [
        _Face(
            cell,
            Role(roles[cell]),
            front=int(sides[cell, 0]),
            back=int(sides[cell, 1]),
            medium=media[owner[cell]] if roles[cell] == Role.INTERFACE else None,
            may_be_dry=bool(buried[sides[cell]].any()),
        )
        for cell in np.flatnonzero(first == np.arange(len(first))).tolist()
    ]
    table = _Table(mesh, faces, first, len(buried))
    wet = table.wet(exterior)
    table.check(wet)
    filling = table.media(wet)
    surrounding = [own for own in table.order if own in wet and own not in filling and not buried[own]]
    if is_sound and surrounding:
        # One equation for compartments that are sealed off from each other would couple them by its errors,
        # which their resonances magnify. So each of them is a region with its own equation.
        surrounding = list(table.in_contact(surrounding[0], wet).intersection(surrounding))
    numbered = [own for own in table.order if own in wet and own not in surrounding]
    region = np.full(len(buried), NOWHERE)
    region[list(wet)], region[numbered] = SURROUNDING, np.arange(len(numbered))

    regions, turned = region[sides], np.zeros(len(first), bool)
    for face in faces:
        if face.role is Role.WALL:
            turned[face.cell] = face.back in wet
        elif face.role is Role.INTERFACE and UNDERGROUND in (face.front, face.back):
            regions[first == face.cell] = NOWHERE  # The foot of a body that stands on the plane.
        elif face.role is Role.INTERFACE:
            front, back = (
                (buried[own], table.depth[own], filling.get(own) == face.medium)
                for own in (face.front, face.back)
            )
            turned[face.cell] = back < front
    return Faces(regions, turned[first], tuple(map(filling.get, numbered)), compartments.grounded[numbered])
