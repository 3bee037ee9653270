"""Boundary conditions. They apply to the total field."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arguments import positive_number
from .._base.errors import BnmError
from ..mesh.mesh import Mesh
from ..mesh.patches import patch_cells
from .values import Table, Value, check_value


class Condition:
    """What holds on a part of the boundary."""


@dataclass(frozen=True)
class Rigid(Condition):
    """Sound-hard: the normal derivative is zero."""


@dataclass(frozen=True)
class Soft(Condition):
    """Pressure release: the field is zero."""


@dataclass(frozen=True)
class _Valued(Condition):
    value: Value

    def __post_init__(self) -> None:
        check_value(self.value, f"The value of {type(self).__name__}")


class Dirichlet(_Valued):
    """The field is `value`."""


class Neumann(_Valued):
    """The derivative along the mesh normal, which points out of the body, is `value`."""


class Velocity(_Valued):
    """The surface moves into the fluid at `value` m/s (peak)."""


class Impedance(_Valued):
    """Pressure over the velocity into the surface is `value` Pa s/m. A positive real part absorbs."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.value, Table | int | float | complex | np.number):
            check_impedance(np.asarray(self.value.values if isinstance(self.value, Table) else self.value))


def check_impedance(values: np.ndarray) -> None:
    if (values.real < 0).any():
        raise BnmError(
            f"An impedance has the real part {values.real.min():g}, so it would add energy; give Re Z >= 0, "
            "in Pa s/m."
        )
    if (values == 0).any():
        raise BnmError("An impedance is zero; use Soft() for that surface.")


@dataclass(frozen=True)
class Fluid(Condition):
    """A closed part is filled with another fluid: m/s, kg/m^3, and losses in nepers a metre."""

    sound_speed: float
    density: float
    attenuation: float = 0.0

    def __post_init__(self) -> None:
        positive_number(self.sound_speed, "The fluid's sound_speed")
        positive_number(self.density, "The fluid's density")
        positive_number(self.attenuation, "The fluid's attenuation", or_zero=True)


@dataclass(frozen=True)
class Screen(Condition):
    """An open surface without thickness, with `condition` on both sides.

    With `Velocity` or `Neumann`, both sides move together, along the mesh normal.
    """

    condition: Condition

    def __post_init__(self) -> None:
        if not isinstance(self.condition, Rigid | Soft | Dirichlet | Neumann | Velocity):
            raise BnmError(
                f"A screen cannot have {self.condition!r}; use Rigid(), Soft(), Dirichlet, Neumann or "
                "Velocity."
            )


Boundary = Condition | Mapping[Any, Condition] | None


def _checked(condition: Any) -> Condition:
    if not isinstance(condition, Condition):
        cure = (
            f"call it: {condition.__name__}()"
            if isinstance(condition, type)
            else "use Rigid(), Dirichlet(g) or the like"
        )
        raise BnmError(f"{condition!r} is not a boundary condition; {cure}.")
    return condition


def assign(mesh: Mesh, boundary: Boundary, rest: Condition | None) -> tuple[list[Condition], np.ndarray]:
    """The conditions, and the number of each cell's. Cells that `boundary` leaves out get `rest`."""
    if boundary is not None and not isinstance(boundary, Mapping):
        return [_checked(boundary)], np.zeros(len(mesh.cells), np.int64)
    keys, conditions = list(boundary or {}), [_checked(condition) for condition in (boundary or {}).values()]
    owner = np.full(len(mesh.cells), -1)
    for number, key in enumerate(keys):
        cells = patch_cells(mesh, key)
        for other in np.unique(owner[cells]):
            if other >= 0 and conditions[other] != conditions[number]:
                raise BnmError(
                    f"The patches {keys[other]!r} and {key!r} share {np.sum(owner[cells] == other)} faces "
                    "and have different conditions; give each face one condition."
                )
        owner[cells] = number
    if (owner < 0).any():
        if rest is None:
            names = [repr(name) for name, cells in mesh.patches.items() if (owner[cells] < 0).any()]
            what = f"The patches {', '.join(names)}" if names else f"{np.sum(owner < 0)} faces in no patch"
            raise BnmError(
                f"{what} have no condition; a Laplace problem needs Dirichlet or Neumann everywhere."
            )
        conditions.append(rest)
        owner[owner < 0] = len(conditions) - 1
    return conditions, owner
