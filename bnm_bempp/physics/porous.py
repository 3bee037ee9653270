"""A layer of porous absorber, as a locally reacting surface."""

from dataclasses import dataclass

import numpy as np

from .._base.arguments import positive_number
from .._base.errors import BnmError, argument, warn
from .conditions import Condition, Relation, Sites
from .identity import Identity
from .levels import is_liquid

# Miki (1990): a quantity over that of the fluid is 1 + factor * (f / sigma) ** power. His factors are for
# exp(+j omega t), so these are their conjugates.
_IMPEDANCE_FACTOR, _IMPEDANCE_POWER = 0.070 + 0.107j, -0.632
_WAVENUMBER_FACTOR, _WAVENUMBER_POWER = 0.109 + 0.160j, -0.618
_LOWEST, _HIGHEST = 0.01, 1.0  # The range of f / sigma, in m^3/kg, of the measurements that he fitted.
_AIR_DENSITY = 1.21  # In kg/m^3, of the air in those measurements.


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
        """That of its face, in Pa s/m, under a fluid of this density and speed of sound."""
        if is_liquid(sound_speed, density):
            raise BnmError(
                f"Miki's model of a porous layer holds for a gas, and the fluid in front has {density:g} "
                f"kg/m^3 and {sound_speed:g} m/s; give a measured {argument('Impedance')}, or mesh the layer "
                f"as a {argument('Fluid')}."
            )
        # By dimensions the model depends on rho f / sigma alone, so another gas acts as air on this layer.
        resistivity = self.flow_resistivity * _AIR_DENSITY / density
        ratio = frequency / resistivity
        characteristic = density * sound_speed * (1 + _IMPEDANCE_FACTOR * ratio**_IMPEDANCE_POWER)
        wavenumber = 2 * np.pi * frequency / sound_speed * (1 + _WAVENUMBER_FACTOR * ratio**_WAVENUMBER_POWER)
        impedance = complex(1j * characteristic / np.tan(wavenumber * self.thickness))
        if not _LOWEST <= ratio <= _HIGHEST:
            clipped = " It would add energy here, so the layer is taken to absorb nothing."
            warn(
                f"Miki's model of a porous layer of {self.flow_resistivity:g} Pa s/m^2 holds from "
                f"{_LOWEST * resistivity:g} to {_HIGHEST * resistivity:g} Hz, and is "
                f"used at {frequency:g} Hz; give a measured impedance if the layer matters there."
                + clipped
                * (impedance.real < 0)
            )
        return complex(max(impedance.real, 0.0), impedance.imag)

    def _coefficient(self, sites: Sites) -> complex:
        assert sites.frequency is not None
        return sites.inertia / self.impedance(sites.frequency, sites.density, sites.sound_speed)

    def law(self) -> Relation:
        return Relation(self._coefficient, 1)

    def identity(self) -> Identity:
        return "Porous", self.flow_resistivity, self.thickness
