"""Boundary conditions. They apply to the total field."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import one_point, positive_number, unit_rows
from .._base.errors import BnmError, argument, warn
from ..mesh.mesh import Mesh
from ..mesh.mirror import cutting_planes
from ..mesh.patches import named
from .identity import Identified, Identity
from .levels import is_liquid
from .values import Distribution, Sites, Table, Value, check_value, value_at, varies_with_frequency

_MOST_ABSORPTION = 1.2  # Coefficients that are measured in a reverberation room reach about this.
_NEARLY_SOFT = (
    0.1  # No real wall has a resistance under this share of its fluid's impedance at all frequencies.
)
_IN_PLANE = 1e-6  # Radians by which rounding may turn an axis out of a plane of symmetry.

# Miki (1990): a quantity over that of the fluid is 1 + factor * (f / sigma) ** power. His factors are for
# exp(+j omega t), so these are their conjugates.
_MIKI_IMPEDANCE_FACTOR = 0.070 + 0.107j
_MIKI_IMPEDANCE_POWER = -0.632
_MIKI_WAVENUMBER_FACTOR = 0.109 + 0.160j
_MIKI_WAVENUMBER_POWER = -0.618
_MIKI_RANGE = 0.01, 1.0  # The range of f / sigma, in m^3/kg, of the measurements that he fitted.
_MIKI_DENSITY = 1.21  # That of the air in those measurements, in kg/m^3.


# A function returns a number, or an array (cells, points).
Coefficient = complex | Callable[[Sites], complex | np.ndarray]


class Relation(NamedTuple):
    """a u + b du/dn = g, with n into the fluid. A coefficient that always vanishes must be the number 0."""

    a: Coefficient
    b: Coefficient
    g: Coefficient = 0


class Medium(NamedTuple):
    """A fluid's properties, in m/s, kg/m^3, and nepers a metre."""

    sound_speed: float
    density: float
    attenuation: float


class Condition(Identified):
    """What holds on a part of the boundary. A new kind needs only a `law`."""

    is_acoustic: ClassVar[bool] = False  # Whether it has a meaning only for sound.
    is_thin: ClassVar[bool] = False  # Whether the fluid is on both sides.

    def law(self) -> Relation | Medium:
        """The relation that holds on its cells, or the medium behind them."""
        raise BnmError(
            f"{type(self).__name__} does not say what holds on the boundary; use Rigid(), Dirichlet(g) or "
            "another of the package's conditions."
        )

    def back_law(self) -> Relation | Medium:
        """The law on the back of a screen."""
        return self.law()

    @property
    def is_sheet(self) -> bool:
        """Whether it is a screen that makes only the field jump, or only the flux."""
        return False

    def split_drive(self) -> tuple["Condition", Value | None]:
        """If a value that varies with frequency scales g: this condition with the value 1, and that value.

        Otherwise it is this condition itself, and None.
        """
        return self, None

    def split_table(self) -> tuple["Condition", Table | None]:
        """As `split_drive`, for a `Table` alone."""
        unit, drive = self.split_drive()
        return (unit, drive) if isinstance(drive, Table) else (self, None)

    def check_place(self, mesh: Mesh, cells: np.ndarray, symmetry: str) -> None:
        """Refuse a problem if this condition cannot hold on the masked `cells` of its mesh."""

    def sides(self) -> tuple["Condition", ...]:
        """The conditions that a screen carries, or else this one."""
        return (self,)


def medium_behind(condition: Condition) -> Medium | None:
    law = condition.law()
    return law if isinstance(law, Medium) else None


def makes_sound(condition: Condition) -> bool:
    laws = (side.law() for side in condition.sides())
    return any(isinstance(law, Relation) and law.g != 0 for law in laws)


def _is_zero(value: Value) -> bool:
    return isinstance(value, int | float | complex | np.number) and value == 0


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
        check_value(self.value, f"The value of {type(self).__name__}", isinstance(self, Velocity))

    def _at(self, sites: Sites) -> np.ndarray:
        return value_at(self.value, sites, type(self).__name__)

    def check_place(self, mesh: Mesh, cells: np.ndarray, symmetry: str) -> None:
        if isinstance(self.value, Distribution):
            self.value.check_place(mesh, cells, symmetry)

    def split_drive(self) -> tuple[Condition, Value | None]:
        if varies_with_frequency(self.value) and makes_sound(self):
            return replace(self, value=1.0), self.value
        return self, None

    def _times(self, factor: Callable[[Sites], complex]) -> Coefficient:
        """`factor` times the value."""
        if _is_zero(self.value):
            return 0
        return lambda sites: factor(sites) * self._at(sites)


class Dirichlet(_Valued):
    """The field is given.

    Args:
        value: The field, in Pa for sound. It is a number, a `Table` over frequency, a bempp-cl grid
            function, or a function f(points, normals) or f(points, normals, frequency). That gets two arrays
            (N, d) and the frequency in Hz, and returns (N,).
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
        value: Its peak velocity into the fluid, in m/s, in any of the forms that `Dirichlet` takes. It may
            also be the `Vibration` of a structure.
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
        raise BnmError(f"An impedance is zero; use {argument('Soft')}() for that surface.")
    return impedances


@dataclass(frozen=True)
class Porous(Condition):
    """A layer of fibrous absorber on a rigid backing, by Miki's model. The mesh is the layer's face.

    The layer reacts locally, with the impedance Z = i Zc cot(kc d). The model was fitted in air, for
    0.01 < frequency / flow_resistivity < 1, and there is a notice outside that range. Far below it, a thin
    layer would get Re Z < 0 and add energy, so Re Z is then taken as 0. In another gas the ratio is scaled
    by its density over air's. A liquid is refused.

    Args:
        flow_resistivity: In Pa s/m^2.
        thickness: In metres.
    """

    flow_resistivity: float
    thickness: float

    is_acoustic = True

    def __post_init__(self) -> None:
        positive_number(self.flow_resistivity, "The porous layer's flow_resistivity")
        positive_number(self.thickness, "The porous layer's thickness")

    def impedance(self, frequency: float, density: float, sound_speed: float) -> complex:
        """The impedance of the layer's face, in Pa s/m, under a fluid of this density and speed of sound."""
        if is_liquid(sound_speed, density):
            raise BnmError(
                f"Miki's model of a porous layer holds for a gas, and the fluid in front has {density:g} "
                f"kg/m^3 and {sound_speed:g} m/s; give a measured {argument('Impedance')}, or mesh the layer "
                f"as a {argument('Fluid')}."
            )
        # By dimensions the model depends on rho f / sigma alone, so another gas acts as air on this layer.
        resistivity = self.flow_resistivity * _MIKI_DENSITY / density
        ratio = frequency / resistivity
        characteristic = density * sound_speed * (1 + _MIKI_IMPEDANCE_FACTOR * ratio**_MIKI_IMPEDANCE_POWER)
        k = (
            2
            * np.pi
            * frequency
            / sound_speed
            * (1 + _MIKI_WAVENUMBER_FACTOR * ratio**_MIKI_WAVENUMBER_POWER)
        )
        impedance = complex(1j * characteristic / np.tan(k * self.thickness))
        lowest, highest = _MIKI_RANGE
        if not lowest <= ratio <= highest:
            clipped = ""
            if impedance.real < 0:
                clipped = " It would add energy here, so the layer is taken to absorb nothing."
            warn(
                f"Miki's model of a porous layer of {self.flow_resistivity:g} Pa s/m^2 holds from "
                f"{lowest * resistivity:g} to {highest * resistivity:g} Hz, and is used at {frequency:g} Hz; "
                f"give a measured impedance if the layer matters there.{clipped}"
            )
        return complex(max(impedance.real, 0.0), impedance.imag)

    def _coefficient(self, sites: Sites) -> complex:
        assert sites.frequency is not None
        return sites.inertia / self.impedance(sites.frequency, sites.density, sites.sound_speed)

    def law(self) -> Relation:
        return Relation(self._coefficient, 1)

    def identity(self) -> Identity:
        return "Porous", self.flow_resistivity, self.thickness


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
        velocity: The peak velocity along it, in m/s, in any of the forms that `Dirichlet` takes.
    """

    axis: tuple[float, ...]
    velocity: Value

    is_acoustic = True

    def __init__(self, axis: ArrayLike, velocity: Value = 1.0) -> None:
        check_value(velocity, "The velocity of Piston")
        object.__setattr__(self, "axis", unit_axis(axis, "The axis of Piston"))
        object.__setattr__(self, "velocity", velocity)

    def _flux(self, sites: Sites) -> np.ndarray:
        speed = value_at(self.velocity, sites, "Piston")
        return sites.inertia * speed * (sites.into_fluid @ self.axis)

    def law(self) -> Relation:
        return Relation(0, 1, 0 if _is_zero(self.velocity) else self._flux)

    def split_drive(self) -> tuple[Condition, Value | None]:
        if varies_with_frequency(self.velocity) and makes_sound(self):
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
                    f"{letter} = 0, or mesh both halves and leave {letter} out of {argument('symmetry')}."
                )

    def identity(self) -> Identity:
        return "Piston", self.axis, self.velocity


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
        law = self.law()
        return self.back is None and 0 in (law.a, law.b)

    def split_drive(self) -> tuple[Condition, Value | None]:
        if self.back is not None and makes_sound(self.back):
            return self, None
        inner, drive = self.condition.split_drive()
        return Screen(inner, self.back), drive

    def sides(self) -> tuple[Condition, ...]:
        return (self.condition,) if self.back is None else (self.condition, self.back)

    def identity(self) -> Identity:
        return "Screen", *self.sides()


def values_of(condition: Condition) -> list[Value]:
    """Its values that vary with frequency: tables, functions of three arguments and distributions."""
    return [part for side in condition.sides() for part in side.identity() if varies_with_frequency(part)]


def tables_of(condition: Condition) -> list[Table]:
    return [value for value in values_of(condition) if isinstance(value, Table)]


def coefficient_at(coefficient: Coefficient, sites: Sites) -> np.ndarray:
    """The values of a coefficient at `sites`: (cells, points)."""
    values = coefficient(sites) if callable(coefficient) else coefficient
    return np.broadcast_to(values, sites.points.shape[:2])


Boundary = (
    Condition | Mapping[str, Condition] | Mapping[int, Condition] | Mapping[str | int, Condition] | None
)
