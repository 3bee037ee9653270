"""Boundary conditions. They apply to the total field."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from .._base.arguments import positive_number
from .._base.errors import BnmError, argument
from ..mesh.mesh import Mesh
from ..mesh.patches import patch_cells
from .identity import Identified, Identity
from .values import Table, Value, check_value, evaluate

_MOST_ABSORPTION = 1.2  # Coefficients that are measured in a reverberation room reach about this.
_NEARLY_SOFT = (
    0.1  # No real wall has a resistance under this share of its fluid's impedance at all frequencies.
)


@dataclass(frozen=True)
class Sites:
    """Points of the boundary at which a condition is evaluated, and the fluid in front of them."""

    points: np.ndarray  # (cells, points, d), in metres.
    normals: np.ndarray  # Unit normals there: out of the body, or a screen's own.
    sign: float  # +1 or -1: what turns these normals into the fluid.
    frequency: float | None  # In Hz. None for Laplace.
    inertia: complex  # i omega rho, the normal derivative of the pressure for a velocity of 1 m/s.
    density: float = np.nan  # In kg/m^3. NaN for Laplace, as is the sound speed.
    sound_speed: float = np.nan
    baffle: int | None = None  # The axis across a rigid plane that they lie in. The fluid is on its + side.


Coefficient = (
    complex | Callable[[Sites], complex | np.ndarray]
)  # A function returns a number, or (cells, points).


class Relation(NamedTuple):
    """a u + b du/dn = g, with n into the fluid. A coefficient that always vanishes must be the number 0."""

    a: Coefficient
    b: Coefficient
    g: Coefficient = 0


class Medium(NamedTuple):
    """A fluid: m/s, kg/m^3, and nepers a metre."""

    sound_speed: float
    density: float
    attenuation: float


class Condition(Identified):
    """What holds on a part of the boundary. A new kind answers `law`, which is private."""

    is_acoustic: ClassVar[bool] = False  # Whether it has a meaning only for sound.
    is_thin: ClassVar[bool] = False  # Whether the fluid is on both sides.

    def law(self) -> Relation | Medium:
        """The relation that holds on its cells, or the medium behind them."""
        raise BnmError(
            f"{type(self).__name__} does not say what holds on the boundary; use Rigid(), Dirichlet(g) or "
            "another of the package's conditions."
        )

    def back_law(self) -> Relation | Medium:
        """That on the back of a screen."""
        return self.law()

    @property
    def is_sheet(self) -> bool:
        """Whether it is a screen that makes only the field jump, or only the flux."""
        return False

    def split_table(self) -> tuple["Condition", Table | None]:
        """If its g is a table's value times that of another condition: that one, and the table."""
        return self, None

    def check_place(self, mesh: Mesh, cells: np.ndarray, symmetry: str) -> None:
        """Refuse the masked `cells` of a problem, if it cannot hold there."""

    def sides(self) -> tuple["Condition", ...]:
        """The conditions that a screen carries, or else this one."""
        return (self,)


def medium_behind(condition: Condition) -> Medium | None:
    law = condition.law()
    return law if isinstance(law, Medium) else None


def makes_sound(condition: Condition) -> bool:
    return any(isinstance(law := own.law(), Relation) and law.g != 0 for own in condition.sides())


@dataclass(frozen=True)
class Rigid(Condition):
    """Sound-hard: the normal derivative is zero."""

    def law(self) -> Relation:
        return Relation(0, 1)

    def identity(self) -> Identity:
        return ("Rigid",)


@dataclass(frozen=True)
class Soft(Condition):
    """Pressure release: the field is zero."""

    def law(self) -> Relation:
        return Relation(1, 0)

    def identity(self) -> Identity:
        return ("Soft",)


@dataclass(frozen=True)
class _Valued(Condition):
    value: Value

    def __post_init__(self) -> None:
        check_value(self.value, f"The value of {type(self).__name__}")

    def _at(self, sites: Sites) -> np.ndarray:
        return evaluate(self.value, sites.points, sites.normals, sites.frequency, type(self).__name__)

    def split_table(self) -> tuple[Condition, Table | None]:
        if isinstance(self.value, Table) and makes_sound(self):
            return replace(self, value=1.0), self.value
        return self, None

    def _times(self, factor: Callable[[Sites], complex]) -> Coefficient:
        """`factor` times the value."""
        if isinstance(self.value, int | float | complex | np.number) and self.value == 0:
            return 0
        return lambda sites: factor(sites) * self._at(sites)


class Dirichlet(_Valued):
    """The field is given.

    Args:
        value: The field, in Pa for sound. It is a number, a function f(points, normals) of two arrays
            (N, d) that returns (N,), a `Table` over frequency, or a bempp-cl grid function.
    """

    def law(self) -> Relation:
        return Relation(1, 0, self._times(lambda sites: 1))

    def identity(self) -> Identity:
        return "Dirichlet", self.value


class Neumann(_Valued):
    """The derivative along the mesh normal, which points out of the body, is given.

    Args:
        value: The derivative, in Pa/m for sound, in any of the forms that `Dirichlet` takes.
    """

    def law(self) -> Relation:
        return Relation(0, 1, self._times(lambda sites: sites.sign))

    def identity(self) -> Identity:
        return "Neumann", self.value


class Velocity(_Valued):
    """The surface vibrates.

    Args:
        value: Its peak velocity into the fluid, in m/s, in any of the forms that `Dirichlet` takes.
    """

    is_acoustic = True

    def law(self) -> Relation:
        return Relation(0, 1, self._times(lambda sites: sites.inertia))  # Euler's equation.

    def identity(self) -> Identity:
        return "Velocity", self.value


class Impedance(_Valued):
    """A locally reacting surface.

    Args:
        value: The pressure over the velocity into the surface, in Pa s/m, in any of the forms that
            `Dirichlet` takes. A positive real part absorbs, and a negative one is refused.
    """

    is_acoustic = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.value, Table | int | float | complex | np.number):
            _passive(np.asarray(self.value.values if isinstance(self.value, Table) else self.value))

    def law(self) -> Relation:
        return Relation(self._coefficient, 1)

    def _coefficient(self, sites: Sites) -> np.ndarray:
        if isinstance(self.value, Table):
            _refuse_coefficients(np.array(self.value.values), sites.density * sites.sound_speed)
        return sites.inertia / _passive(self._at(sites))

    def identity(self) -> Identity:
        return "Impedance", self.value


def _refuse_coefficients(values: np.ndarray, fluid_impedance: float) -> None:
    """Refuse a table of absorption coefficients, unless they are plausible as impedances in this fluid."""
    if not values.imag.any() and values.real.max() <= _MOST_ABSORPTION < _NEARLY_SOFT * fluid_impedance:
        raise BnmError(
            f"The table of an {argument('Impedance')} has only real values up to {values.real.max():g}. "
            "They may be absorption coefficients, or impedances in Pa s/m, which would make a soft wall. "
            f"Give the impedance in Pa s/m, where the fluid has {fluid_impedance:.4g}, or use "
            f"{argument('Soft')}."
        )


def _passive(impedances: np.ndarray) -> np.ndarray:
    if (impedances.real < 0).any():
        raise BnmError(
            f"An impedance has the real part {impedances.real.min():g}, so it would add energy; give "
            "Re Z >= 0, in Pa s/m."
        )
    if (impedances == 0).any():
        raise BnmError("An impedance is zero; use Soft() for that surface.")
    return impedances


@dataclass(frozen=True)
class Fluid(Condition):
    """The faces enclose another fluid, which may hold further fluids and solids.

    A face that two fluids share takes the `Fluid` of either.

    Args:
        sound_speed: In m/s.
        density: In kg/m^3.
        attenuation: The loss of amplitude, in nepers a metre.
    """

    sound_speed: float
    density: float
    attenuation: float = 0.0

    is_acoustic = True

    def __post_init__(self) -> None:
        positive_number(self.sound_speed, "The fluid's sound_speed")
        positive_number(self.density, "The fluid's density")
        positive_number(self.attenuation, "The fluid's attenuation", or_zero=True)

    def law(self) -> Medium:
        return Medium(self.sound_speed, self.density, self.attenuation)

    def identity(self) -> Identity:
        return "Fluid", self.sound_speed, self.density, self.attenuation


@dataclass(frozen=True)
class Screen(Condition):
    """A wall without thickness. It may stand free, or meet bodies and other screens along edges.

    Args:
        condition: What holds on both sides: any condition but `Fluid`. With `Neumann` or `Velocity`, both
            sides move together, along the mesh normal; with `Piston`, along its axis.
        back: What holds on the side that the normals leave. `condition` is then the other side's alone,
            and each side moves by itself.
    """

    condition: Condition
    back: Condition | None = None

    is_thin = True

    def __post_init__(self) -> None:
        for side in self.sides():
            if not isinstance(side, Condition) or side.is_thin or not isinstance(side.law(), Relation):
                raise BnmError(
                    f"A screen cannot have {side!r}; use Rigid(), Soft(), Impedance, Porous, Dirichlet, "
                    "Neumann, Velocity or Piston."
                )

    def law(self) -> Relation:
        law = self.condition.law()
        assert isinstance(law, Relation)
        if law.a != 0 or law.g == 0:
            return law
        # The flux is stated for the side that the mesh normals point to, whichever side is solved.
        return law._replace(g=lambda sites: sites.sign * coefficient_at(law.g, replace(sites, sign=1.0)))

    def back_law(self) -> Relation | Medium:
        return (self.back or self).law()

    @property
    def is_sheet(self) -> bool:
        return self.back is None and 0 in self.law()[:2]

    def split_table(self) -> tuple[Condition, Table | None]:
        if self.back is not None and makes_sound(self.back):
            return self, None
        inner, table = self.condition.split_table()
        return Screen(inner, self.back), table

    def sides(self) -> tuple[Condition, ...]:
        return (self.condition,) if self.back is None else (self.condition, self.back)

    def identity(self) -> Identity:
        return "Screen", *self.sides()


def tables_of(condition: Condition) -> list[Table]:
    return [part for side in condition.sides() for part in side.identity() if isinstance(part, Table)]


def coefficient_at(coefficient: Coefficient, sites: Sites) -> np.ndarray:
    """Its values: (cells, points)."""
    values = coefficient(sites) if callable(coefficient) else coefficient
    return np.broadcast_to(values, sites.points.shape[:2])


Boundary = (
    Condition | Mapping[str, Condition] | Mapping[int, Condition] | Mapping[str | int, Condition] | None
)


def _checked(condition: object) -> Condition:
    if not isinstance(condition, Condition):
        cure = (
            f"call it: {condition.__name__}()"
            if isinstance(condition, type)
            else "use Rigid(), Dirichlet(g) or the like"
        )
        raise BnmError(f"{condition!r} is not a boundary condition; {cure}.")
    condition.law()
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
            if other < 0 or conditions[other] == conditions[number]:
                continue
            # The face between a fluid and its neighbour is in the patches of both, and takes the neighbour's.
            if medium_behind(conditions[number]) and (owner[cells] != other).any():
                cells = cells[owner[cells] != other]
            elif not (
                medium_behind(conditions[other]) and (owner == other).sum() > (owner[cells] == other).sum()
            ):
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
