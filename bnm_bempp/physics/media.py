"""Fluids: a `Material` as the user states it, and the `Medium` that it is at one frequency."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base.arguments import finite_number, positive_number
from .._base.errors import BnmError, argument, warn
from .levels import is_liquid
from .values import Table

# Miki (1990): a quantity over that of the fluid is 1 + factor * (f / sigma) ** power. His factors are for
# exp(+j omega t), so these are their conjugates.
_MIKI_IMPEDANCE_FACTOR = 0.070 + 0.107j
_MIKI_IMPEDANCE_POWER = -0.632
_MIKI_WAVENUMBER_FACTOR = 0.109 + 0.160j
_MIKI_WAVENUMBER_POWER = -0.618
_MIKI_RANGE = 0.01, 1.0  # The range of f / sigma, in m^3/kg, of the measurements that he fitted.
_MIKI_DENSITY = 1.21  # That of the air in those measurements, in kg/m^3.


class Medium(NamedTuple):
    """A fluid at one frequency. Its wavenumber is omega / `sound_speed` + i `attenuation`."""

    sound_speed: float  # The speed of the phase, in m/s.
    density: complex  # In kg/m^3. It is a float, unless the fluid loses energy by friction.
    attenuation: float  # In nepers a metre.

    def wavenumber(self, frequency: float) -> complex:
        return complex(2 * np.pi * frequency / self.sound_speed, self.attenuation)

    def impedance(self, frequency: float) -> complex:
        """The characteristic impedance, in Pa s/m. Without losses it is rho c."""
        return 2 * np.pi * frequency * self.density / self.wavenumber(frequency)


def _medium(frequency: float, sound_speed: complex, density: complex, attenuation: float = 0.0) -> Medium:
    """The medium whose wavenumber is omega / `sound_speed` + i `attenuation`, for a complex speed too."""
    slowness = 1 / sound_speed
    return Medium(
        sound_speed=1 / slowness.real if sound_speed.imag else sound_speed.real,
        density=density if density.imag else density.real,
        attenuation=attenuation + 2 * np.pi * frequency * slowness.imag,
    )


class Material(ABC):
    """What fills a region, at any frequency. Equal materials are one fluid."""

    @abstractmethod
    def at(self, frequency: float, ambient: Medium) -> Medium:
        """The medium at this frequency, in a problem whose own is `ambient`."""


@dataclass(frozen=True)
class Properties(Material):
    """A fluid that is given by numbers or tables."""

    sound_speed: complex | Table
    density: complex | Table
    attenuation: float | Table

    def at(self, frequency: float, ambient: Medium | None = None) -> Medium:
        speed, density, attenuation = (
            complex(value.at(frequency) if isinstance(value, Table) else value)
            for value in (self.sound_speed, self.density, self.attenuation)
        )
        return _medium(frequency, speed, density, attenuation.real)

    def check(self, owner: str = "") -> None:
        """Refuse values that no passive fluid has. `owner` begins their names, as "The fluid's " does."""
        for name, lossy_sign in (("sound_speed", -1), ("density", 1), ("attenuation", 0)):
            _check_property(getattr(self, name), owner + name, lossy_sign)


def _check_property(value: object, name: str, lossy_sign: int) -> None:
    """`lossy_sign` is that of the imaginary part in a lossy fluid, or 0 for a real value that may be zero."""
    values = np.array(value.values if isinstance(value, Table) else [finite_number(value, name)])
    if not (values.imag.any() and lossy_sign):
        worst = complex(values[np.where(values.imag, -np.inf, values.real).argmin()])
        shown = (worst if worst.imag else worst.real) if isinstance(value, Table) else value
        positive_number(shown, name, or_zero=not lossy_sign)
        return
    marked = argument(name) if name.isidentifier() else name
    if (values.real <= 0).any():
        raise BnmError(f"{marked} is {values[values.real.argmin()]:g}; give a positive real part.")
    if (gaining := values[lossy_sign * values.imag < 0]).size:
        raise BnmError(
            f"{marked} is {gaining[0]:g}, so the fluid would add energy. With the time factor exp(-i omega "
            f"t), losses make its imaginary part {'positive' if lossy_sign > 0 else 'negative'}; if it is "
            "for exp(+j omega t), give its conjugate."
        )


@dataclass(frozen=True)
class Fibres(Material):
    """A fibrous absorber with a rigid frame, by Miki's model. The ambient gas fills its pores."""

    flow_resistivity: float

    def at(self, frequency: float, ambient: Medium) -> Medium:
        """Far below its range the model's compression would add energy, and is then taken as lossless."""
        self.notice_range(frequency, ambient)
        fitted = self.extrapolated(frequency, ambient)
        compressibility = (fitted.wavenumber(frequency) / (2 * np.pi * frequency)) ** 2 / fitted.density
        if compressibility.imag >= 0:
            return fitted
        return _medium(frequency, (compressibility.real * fitted.density) ** -0.5, fitted.density)

    def _resistivity_in_air(self, gas: Medium) -> float:
        """By dimensions the model depends on rho f / sigma alone, so any gas acts as air on this material."""
        return self.flow_resistivity * _MIKI_DENSITY / abs(gas.density)

    def extrapolated(self, frequency: float, gas: Medium) -> Medium:
        """The model's medium, whether or not it was fitted at this frequency."""
        if is_liquid(gas.sound_speed, abs(gas.density)):
            raise BnmError(
                f"Miki's model of a porous layer holds for a gas, and the fluid in front has {gas.density:g} "
                f"kg/m^3 and {gas.sound_speed:g} m/s; give a measured {argument('Impedance')}, or mesh the "
                f"layer as a {argument('Fluid')}."
            )
        ratio = frequency / self._resistivity_in_air(gas)
        impedance = 1 + _MIKI_IMPEDANCE_FACTOR * ratio**_MIKI_IMPEDANCE_POWER
        wavenumber = 1 + _MIKI_WAVENUMBER_FACTOR * ratio**_MIKI_WAVENUMBER_POWER
        return _medium(frequency, gas.sound_speed / wavenumber, gas.density * impedance * wavenumber)

    def notice_range(self, frequency: float, gas: Medium, consequence: str = "") -> None:
        """Warn if the model was not fitted at this frequency."""
        lowest, highest = (ratio * self._resistivity_in_air(gas) for ratio in _MIKI_RANGE)
        if not lowest <= frequency <= highest:
            warn(
                f"Miki's model of a porous layer of {self.flow_resistivity:g} Pa s/m^2 holds from "
                f"{lowest:g} to {highest:g} Hz, and is used at {frequency:g} Hz; "
                f"give a measured impedance if the layer matters there.{consequence}"
            )
