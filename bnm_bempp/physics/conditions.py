"""Boundary conditions. They apply to the total field."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import one_point, positive_number, unit_rows
from .._base.errors import BnmError, argument
from ..mesh.mesh import Mesh
from ..mesh.mirror import cutting_planes
from ..mesh.patches import named
from .identity import Identified, Identity
from .media import Fibres, Material, Medium, Properties
from .values import (
    Distribution,
    Sites,
    Table,
    Value,
    check_value,
    is_zero,
    known_values,
    value_at,
    varies_with_frequency,
)

_MOST_ABSORPTION = 1.2  # Coefficients that are measured in a reverberation room reach about this.
_NEARLY_SOFT = (
    0.1  # No real wall has a resistance under this share of its fluid's impedance at all frequencies.
)
_IN_PLANE = 1e-6  # Radians by which rounding may turn an axis out of a plane of symmetry.

# A function returns a number, or an array (cells, points).
Coefficient = complex | Callable[[Sites], complex | np.ndarray]


class Layers(NamedTuple):
    """The thicknesses of a wall's boundary layers, in metres."""

    viscous: float
    thermal: float


class Relation(NamedTuple):
    """a u + b du/dn = g, with n into the fluid. A coefficient that always vanishes must be the number 0.

    Attributes:
        is_of_jump: Whether u stands for the field less that on the other side of a screen.
        layers: Gives the boundary layers. Their friction is added to the flux, and `a` is their heat loss.
    """

    a: Coefficient
    b: Coefficient
    g: Coefficient = 0
    is_of_jump: bool = False
    layers: Callable[[Sites], Layers] | None = None


class Condition(Identified):
    """What holds on a part of the boundary. A new kind needs only a `law`."""

    is_acoustic: ClassVar[bool] = False  # Whether it has a meaning only for sound.
    is_thin: ClassVar[bool] = False  # Whether the fluid is on both sides.

    def law(self) -> Relation | Material:
        """The relation that holds on its cells, or the material behind them."""
        raise BnmError(
            f"{type(self).__name__} does not say what holds on the boundary; use Rigid(), Dirichlet(g) or "
            "another of the package's conditions."
        )

    def back_law(self) -> Relation | Material:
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

    def check_place(self, mesh: Mesh, cells: np.ndarray, symmetry: str) -> None:
        """Refuse a problem if this condition cannot hold on the masked `cells` of its mesh."""

    def sides(self) -> tuple["Condition", ...]:
        """The conditions that a screen carries, or else this one."""
        return (self,)

    def filling(self) -> Material | None:
        """The material of the space that its cells enclose, if it says so."""
        return medium_behind(self)


def medium_behind(condition: Condition) -> Material | None:
    """The material behind an interface. Walls and screens have none."""
    law = condition.law()
    return law if isinstance(law, Material) else None


def is_permeable(condition: Condition) -> bool:
    """Whether it is a sheet that lets sound through."""
    law = condition.law()
    return isinstance(law, Relation) and law.is_of_jump


def makes_sound(condition: Condition) -> bool:
    laws = (side.law() for side in condition.sides())
    return any(isinstance(law, Relation) and law.g != 0 for law in laws)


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
        if is_zero(self.value):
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
        passive(known_values(self.value))

    def law(self) -> Relation:
        return Relation(self._coefficient, 1)

    def _coefficient(self, sites: Sites) -> np.ndarray:
        if isinstance(self.value, Table):
            _refuse_coefficients(np.array(self.value.values), abs(sites.density) * sites.sound_speed)
        return sites.inertia / passive(self._at(sites))

    def identity(self) -> Identity:
        return "Impedance", self.value


def _refuse_coefficients(values: np.ndarray, fluid_impedance: float) -> None:
    """Refuse a table of absorption coefficients, unless they are plausible as impedances in this fluid."""
    if not values.imag.any() and values.real.max() <= _MOST_ABSORPTION < _NEARLY_SOFT * fluid_impedance:
        raise BnmError(
            f"The table of an {argument('Impedance')} has only real values up to {values.real.max():g}. "
            "They may be absorption coefficients, or impedances in Pa s/m, which would make a soft wall. "
            f"Give coefficients to {argument('Absorption')}, give the impedance in Pa s/m, where the fluid "
            f"has {fluid_impedance:.4g}, or use {argument('Soft')}."
        )


def passive(impedances: np.ndarray, cure_of_zero: str = "") -> np.ndarray:
    """Refuse impedances that add energy, or are zero."""
    if (impedances.real < 0).any():
        raise BnmError(
            f"An impedance has the real part {impedances.real.min():g}, so it would add energy; give "
            "Re Z >= 0, in Pa s/m."
        )
    if (impedances == 0).any():
        cure = cure_of_zero or f"use {argument('Soft')}() for that surface"
        raise BnmError(f"An impedance is zero; {cure}.")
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

    def impedance(self, frequency: float, density: complex, sound_speed: float) -> complex:
        """The impedance of the layer's face, in Pa s/m, under a fluid of this density and speed of sound."""
        gas = Medium(sound_speed, density, 0.0)
        fibres = Fibres(self.flow_resistivity)
        layer = fibres.extrapolated(frequency, gas)
        phase = layer.wavenumber(frequency) * self.thickness
        impedance = complex(1j * layer.impedance(frequency) / np.tan(phase))
        clipped = " It would add energy here, so the layer is taken to absorb nothing."
        fibres.notice_range(frequency, gas, clipped if impedance.real < 0 else "")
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
        return Relation(0, 1, 0 if is_zero(self.velocity) else self._flux)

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

    A face that two fluids share takes the `Fluid` of either. Each value is a number or a `Table`.

    Args:
        sound_speed: In m/s. A negative imaginary part makes the fluid lossy.
        density: In kg/m^3. A positive imaginary part is friction, as in a porous material.
        attenuation: A further loss of amplitude, in nepers a metre.
    """

    sound_speed: complex | Table
    density: complex | Table
    attenuation: float | Table = 0.0

    is_acoustic = True

    def __post_init__(self) -> None:
        self.law().check("The fluid's ")

    def law(self) -> Properties:
        return Properties(self.sound_speed, self.density, self.attenuation)

    def identity(self) -> Identity:
        return "Fluid", self.sound_speed, self.density, self.attenuation


@dataclass(frozen=True)
class PorousFluid(Condition):
    """The faces enclose a fibrous absorber, through which sound travels as through a lossy `Fluid`.

    It follows Miki's model, as `Porous` does, with the problem's own gas in its pores.

    Args:
        flow_resistivity: In Pa s/m^2.
    """

    flow_resistivity: float

    is_acoustic = True

    def __post_init__(self) -> None:
        positive_number(self.flow_resistivity, "The porous fluid's flow_resistivity")

    def properties(
        self, frequencies: ArrayLike, sound_speed: float = 343.0, density: float = 1.21
    ) -> dict[str, Table]:
        """Its complex sound speed and density, for a problem that is filled with it.

        Args:
            frequencies: (N,) in Hz. Those that will be solved make the tables exact.
            sound_speed: Of the gas in its pores, in m/s.
            density: Of that gas, in kg/m^3.

        Returns:
            The tables "sound_speed" and "density", as keywords for `Helmholtz`.
        """
        gas = Medium(positive_number(sound_speed, "sound_speed"), positive_number(density, "density"), 0.0)
        rows = sorted({positive_number(one, "A frequency") for one in np.ravel(frequencies).tolist()})
        media = {frequency: self.law().at(frequency, gas) for frequency in rows}
        speeds = [2 * np.pi * frequency / medium.wavenumber(frequency) for frequency, medium in media.items()]
        return {
            "sound_speed": Table(rows, speeds),
            "density": Table(rows, [medium.density for medium in media.values()]),
        }

    def law(self) -> Fibres:
        return Fibres(self.flow_resistivity)

    def identity(self) -> Identity:
        return "PorousFluid", self.flow_resistivity


@dataclass(frozen=True)
class Screen(Condition):
    """A wall without thickness. It may stand free, or meet bodies and other screens along edges.

    Args:
        condition: What holds on both sides: any condition but `Fluid`. With `Neumann` or `Velocity`, both
            sides move together, along the mesh normal; with `Piston`, along its axis. Sound passes
            only through a `TransferImpedance`.
        back: What holds on the side that the normals leave. `condition` is then the other side's alone,
            and each side moves by itself.
        fluid: A `Fluid` or a `PorousFluid` that fills the space which the screen closes off, as stuffing
            does behind a cone. Without it, that space holds the fluid in front.
    """

    condition: Condition
    back: Condition | None = None
    fluid: Condition | None = None

    is_thin = True

    def __post_init__(self) -> None:
        for side in self.sides():
            if not isinstance(side, Condition) or side.is_thin or not isinstance(side.law(), Relation):
                raise BnmError(
                    f"A screen cannot have {side!r}; use Rigid(), Soft(), Impedance, TransferImpedance, "
                    "Absorption, Porous, BoundaryLayer, Dirichlet, Neumann, Velocity or Piston."
                )
        if self.back is not None and any(map(is_permeable, self.sides())):
            raise BnmError(
                f"A {argument('TransferImpedance')} joins the two sides of a screen; give it alone, without "
                "a back."
            )
        if self.fluid is not None and not (isinstance(self.fluid, Condition) and medium_behind(self.fluid)):
            raise BnmError(f"A screen cannot be filled with {self.fluid!r}; give a Fluid or a PorousFluid.")

    def law(self) -> Relation:
        law = self.condition.law()
        assert isinstance(law, Relation)
        if law.a != 0 or law.g == 0:
            return law
        # The flux is stated for the side that the mesh normals point to, whichever side is solved.
        return law._replace(g=lambda sites: sites.sign * coefficient_at(law.g, replace(sites, sign=1.0)))

    def back_law(self) -> Relation | Material:
        return (self.back or self).law()

    @property
    def is_sheet(self) -> bool:
        law = self.law()
        return self.back is None and 0 in (law.a, law.b)

    def split_drive(self) -> tuple[Condition, Value | None]:
        if self.back is not None and makes_sound(self.back):
            return self, None
        inner, drive = self.condition.split_drive()
        return replace(self, condition=inner), drive

    def sides(self) -> tuple[Condition, ...]:
        return (self.condition,) if self.back is None else (self.condition, self.back)

    def filling(self) -> Material | None:
        return None if self.fluid is None else self.fluid.filling()

    def identity(self) -> Identity:
        return "Screen", *self.sides(), *([] if self.fluid is None else [self.fluid])


def values_of(condition: Condition) -> list[Value]:
    """Its values that vary with frequency: tables, functions of three arguments and distributions."""
    found: list[Value] = []
    for part in condition.identity():
        if isinstance(part, Condition):
            found += values_of(part)
        elif varies_with_frequency(part):
            found.append(part)
    return found


def tables_of(condition: Condition) -> list[Table]:
    return [value for value in values_of(condition) if isinstance(value, Table)]


def coefficient_at(coefficient: Coefficient, sites: Sites) -> np.ndarray:
    """The values of a coefficient at `sites`: (cells, points)."""
    values = coefficient(sites) if callable(coefficient) else coefficient
    return np.broadcast_to(values, sites.points.shape[:2])


Boundary = (
    Condition | Mapping[str, Condition] | Mapping[int, Condition] | Mapping[str | int, Condition] | None
)
