"""Walls as they are measured and built: absorption coefficients, viscous losses, cloth and perforates."""

from dataclasses import dataclass

import numpy as np

from .._base.arguments import positive_number
from .._base.errors import BnmError, argument
from .conditions import Condition, Layers, Relation, passive
from .identity import Identity
from .levels import is_liquid
from .values import Sites, Value, check_value, is_zero, known_values, value_at

_BEST_ADMITTANCE = 1 / 1.5669  # Over the fluid's. Paris's formula has its maximum there.
_HALVINGS = 60  # Of the interval that holds an admittance, which leaves rounding.
_AIR_VISCOSITY = 1.82e-5
_AIR_GAMMA = 1.4


def _paris(admittance: np.ndarray) -> np.ndarray:
    """The random-incidence coefficient of a locally reacting wall with a real admittance over the fluid's."""
    y = admittance
    return 8 * y * (1 + y / (1 + y) - 2 * y * np.log1p(1 / y))


def _checked_coefficients(alpha: np.ndarray) -> np.ndarray:
    largest = _paris(np.array(_BEST_ADMITTANCE))
    if (wrong := alpha[(alpha.imag != 0) | (alpha.real < 0)]).size:
        raise BnmError(
            f"An {argument('Absorption')} coefficient is {np.real_if_close(wrong[0]):g}; give a real number "
            f"from 0 to {largest:.3f}."
        )
    if (highest := alpha.real.max(initial=0)) > largest:
        hint = ", and not a percentage" if highest > 2 else ""
        raise BnmError(
            f"An {argument('Absorption')} coefficient is {highest:g}, and no locally reacting wall absorbs "
            f"more than {largest:.3f} at random incidence; give at most that{hint}. Reverberation rooms "
            "measure more, through diffraction at the edges of the sample."
        )
    return alpha.real


def _admittances(alpha: np.ndarray) -> np.ndarray:
    """The inverse of `_paris` for the harder of the two walls, by bisection."""
    distinct, index = np.unique(alpha, return_inverse=True)
    lower = np.zeros(len(distinct))
    for step in _BEST_ADMITTANCE * 0.5 ** np.arange(1, _HALVINGS):
        lower += step * (_paris(lower + step) <= distinct)
    return lower[index].reshape(alpha.shape)


@dataclass(frozen=True)
class Absorption(Condition):
    """A wall with the absorption coefficient of a room acoustician's table.

    It reacts locally, with the real impedance that has this coefficient at random incidence, by Paris's
    formula. Two impedances have it, and the wall gets the higher one.

    Args:
        alpha: The coefficient, from 0 to 0.951, which is the most that such a wall absorbs. It is a number, a
            `Table` of the bands' centre frequencies, or any other value that `Dirichlet` takes.
    """

    alpha: Value

    is_acoustic = True

    def __post_init__(self) -> None:
        check_value(self.alpha, "The coefficient of Absorption")
        _checked_coefficients(known_values(self.alpha))

    def _coefficient(self, sites: Sites) -> np.ndarray:
        alpha = _checked_coefficients(value_at(self.alpha, sites, "Absorption"))
        return sites.inertia * _admittances(alpha) / (abs(sites.density) * sites.sound_speed)

    def law(self) -> Relation:
        return Relation(0 if is_zero(self.alpha) else self._coefficient, 1)

    def identity(self) -> Identity:
        return "Absorption", self.alpha


@dataclass(frozen=True)
class BoundaryLayer(Condition):
    """A rigid wall, with the viscous and thermal losses of the thin layers of fluid on it.

    This is the condition of Berggren, Bernland and Noreland (2018), with a term for the wall's curvature. It
    needs room for the layers, so a gap that is under six of them wide is refused. The defaults are air's.

    Args:
        viscosity: The dynamic viscosity, in Pa s.
        prandtl: The Prandtl number.
        gamma: The ratio of the specific heats. With 1 there is no thermal loss, as in water.
    """

    viscosity: float = _AIR_VISCOSITY
    prandtl: float = 0.71
    gamma: float = _AIR_GAMMA

    is_acoustic = True

    def __post_init__(self) -> None:
        positive_number(self.viscosity, "The boundary layer's viscosity")
        positive_number(self.prandtl, "The boundary layer's Prandtl number")
        if positive_number(self.gamma, "The boundary layer's gamma") < 1:
            raise BnmError(f"The boundary layer's gamma is {self.gamma!r}; give 1 or more, as air's is 1.4.")

    def _layers(self, sites: Sites) -> Layers:
        density = abs(sites.density)
        is_airs = self.viscosity == _AIR_VISCOSITY or self.gamma == _AIR_GAMMA
        if is_airs and is_liquid(sites.sound_speed, density):
            raise BnmError(
                f"A {argument('BoundaryLayer')} has the values of air, and the fluid in front has "
                f"{density:g} kg/m^3 and {sites.sound_speed:g} m/s; give its own, such as water's viscosity "
                "of 1.0e-3, Prandtl number of 7.0 and gamma of 1.007."
            )
        viscous = float(np.sqrt(2 * self.viscosity / abs(sites.inertia)))
        return Layers(viscous, viscous / np.sqrt(self.prandtl) if self.gamma > 1 else 0.0)

    def _heat_loss(self, sites: Sites) -> complex:
        """The layer is compressed isothermally, and so yields more than the fluid does."""
        k = 2 * np.pi * (sites.frequency or 0) / sites.sound_speed
        return (self.gamma - 1) * k**2 * (1 + 1j) / 2 * self._layers(sites).thermal

    def law(self) -> Relation:
        return Relation(self._heat_loss, 1, layers=self._layers)

    def identity(self) -> Identity:
        return "BoundaryLayer", self.viscosity, self.prandtl, self.gamma


@dataclass(frozen=True)
class TransferImpedance(Condition):
    """A sheet that lets sound through, such as cloth, a perforate or a limp foil. Give it to `Screen`.

    Args:
        value: The jump in pressure across the sheet, over the velocity through it, in Pa s/m, in any of the
            forms that `Dirichlet` takes. Cloth has its flow resistance. A mass of m kg/m^2 has -i omega m.
    """

    value: Value

    is_acoustic = True

    def __post_init__(self) -> None:
        check_value(self.value, "The value of TransferImpedance")
        self._checked(known_values(self.value))

    def _checked(self, impedances: np.ndarray) -> np.ndarray:
        return passive(impedances, "leave that sheet out of the mesh")

    def _coefficient(self, sites: Sites) -> np.ndarray:
        return sites.inertia / self._checked(value_at(self.value, sites, "TransferImpedance"))

    def law(self) -> Relation:
        return Relation(self._coefficient, 1, is_of_jump=True)

    def identity(self) -> Identity:
        return "TransferImpedance", self.value
