"""A patch that moves as one rigid piece."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import one_point, unit_rows
from .._base.errors import BnmError
from ..mesh.mesh import Mesh
from ..mesh.mirror import cutting_planes
from ..mesh.patches import named
from .conditions import Condition, Relation, Sites, makes_sound
from .identity import Identity
from .values import Table, Value, check_value, evaluate

_IN_PLANE = 1e-6  # Radians by which rounding may turn an axis out of a plane of symmetry.


def unit_axis(axis: ArrayLike, name: str) -> tuple[float, ...]:
    given = one_point(axis, name)
    if not any(given):
        raise BnmError(f"{name} is zero; give the direction of the motion, such as (0, 0, 1).")
    return tuple((unit_rows(given, len(given))[0] + 0.0).tolist())


@dataclass(frozen=True, init=False)
class Piston(Condition):
    """The faces move together along one axis, as a cone or a dome does.

    `Screen(Piston(...))` radiates from both sides. A mirror image moves along the mirrored axis.

    Args:
        axis: The direction of the motion, (x, y, z) or (x, y), of any length. If a plane of symmetry cuts
            the faces, it must lie in that plane.
        velocity: The peak velocity along it, in m/s: a number, or a `Table` over frequency.
    """

    axis: tuple[float, ...]
    velocity: Value

    is_acoustic = True

    def __init__(self, axis: ArrayLike, velocity: Value = 1.0) -> None:
        check_value(velocity, "The velocity of Piston")
        object.__setattr__(self, "axis", unit_axis(axis, "The axis of Piston"))
        object.__setattr__(self, "velocity", velocity)

    def _flux(self, sites: Sites) -> np.ndarray:
        speed = evaluate(self.velocity, sites.points, sites.normals, sites.frequency, "Piston")
        if sites.baffle is not None:
            return sites.inertia * speed * self.axis[sites.baffle]
        return sites.inertia * speed * sites.sign * (sites.normals @ self.axis)

    def law(self) -> Relation:
        at_rest = isinstance(self.velocity, int | float | complex | np.number) and self.velocity == 0
        return Relation(0, 1, 0 if at_rest else self._flux)

    def split_table(self) -> tuple[Condition, Table | None]:
        if isinstance(self.velocity, Table) and makes_sound(self):
            return replace(self, velocity=1.0), self.velocity
        return self, None

    def check_place(self, mesh: Mesh, cells: np.ndarray, symmetry: str) -> None:
        if len(self.axis) != mesh.dim:
            raise BnmError(
                f"The axis of {named(mesh, cells)} has {len(self.axis)} coordinates, and the mesh is in "
                f"{mesh.dim}D; give {mesh.dim}."
            )
        for across in cutting_planes(mesh, cells, symmetry):
            if abs(self.axis[across]) > _IN_PLANE:
                letter = "xyz"[across]
                raise BnmError(
                    f"The symmetry plane {letter}=0 cuts {named(mesh, cells)}, whose axis "
                    f"crosses that plane, so the two halves would move against each other; give an axis with "
                    f"{letter} = 0, or mesh both halves and leave {letter} out of symmetry."
                )

    def identity(self) -> Identity:
        return "Piston", self.axis, self.velocity
