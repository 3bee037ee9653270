"""The air that is not in the mesh: that in the boxes behind the cones, and that in the ports' tubes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from ...physics.driver import Box, Driver, Lumped, PassiveRadiator, Port, box_air_mass, piston_air_mass
from ...physics.levels import is_liquid
from ...physics.problems import Helmholtz, medium_at
from .mounting import Mounted

# The air at the end of a round tube adds so many radii to its length: Levine and Schwinger (1948) for a free
# end, and Norris and Sheng (1989) for one in a wall.
_FREE_END = 0.6133
_FLANGED_END = 0.8216

# The viscosity in Pa s, the Prandtl number and the ratio of specific heats.
_OF_AIR = 1.82e-5, 0.71, 1.4
_OF_WATER = 1.0e-3, 7.0, 1.0


class Air(NamedTuple):
    """The fluid at each of the `frequencies`. All arrays are (F,), and leave out any losses."""

    frequencies: np.ndarray
    density: np.ndarray
    sound_speed: np.ndarray

    @classmethod
    def of(cls, problem: Helmholtz, frequencies: np.ndarray) -> "Air":
        media = [medium_at(problem, frequency) for frequency in frequencies]
        return cls(frequencies, *np.abs([[own.density, own.sound_speed] for own in media]).T)

    @property
    def s(self) -> np.ndarray:
        """The factor that differentiates in time."""
        return -2j * np.pi * self.frequencies

    @property
    def typical(self) -> tuple[float, float]:
        """The density and the speed of sound at the lowest frequency."""
        return float(self.density[0]), float(self.sound_speed[0])


def _in_tube(area: float, air: Air) -> tuple[np.ndarray, np.ndarray]:
    """The effective density and compressibility of the fluid in a round tube, after Zwikker and Kosten."""
    density, sound_speed = air.typical
    viscosity, prandtl, gamma = _OF_WATER if is_liquid(sound_speed, density) else _OF_AIR

    def held_by_wall(x: np.ndarray) -> np.ndarray:
        return 2 * special.jve(1, x) / (x * special.jve(0, x))

    shear_number = np.sqrt(-air.s * density / viscosity * area / np.pi)
    cooling = 1 + (gamma - 1) * held_by_wall(shear_number * np.sqrt(prandtl))
    return air.density / (1 - held_by_wall(shear_number)), cooling / (air.density * air.sound_speed**2)


def _end_lengths(port: Mounted) -> tuple[float, float]:
    """What the air adds to the tube's length at its inner and at its outer end, in metres."""
    assert isinstance(port.source, Port)
    radius = math.sqrt(port.moving_area / math.pi)
    return radius * (_FLANGED_END if port.source.flanged else _FREE_END), radius * _FLANGED_END


def tube_impedances(port: Mounted, air: Air) -> np.ndarray:
    """(F, 2, 2) in N s/m: the forces against the air at a port's inner and outer end, by its velocities."""
    assert isinstance(port.source, Port)
    area = port.moving_area
    density, compressibility = _in_tube(area, air)
    slowness = np.sqrt(density * compressibility)
    phase = air.s * slowness * port.source.length
    own = density / slowness / np.tanh(phase)
    across = -density / slowness / np.sinh(phase)
    inner, outer = _end_lengths(port)
    # The solved load is that of a piston of the patch's size. Only what the open tube has more is added.
    outer -= piston_air_mass(port.area, 1.0) * area / port.area**2
    inertia = air.s * air.density
    matrix = np.array([[own + inertia * inner, across], [across, own + inertia * outer]])
    return area * np.moveaxis(matrix, 2, 0)


class Enclosure(NamedTuple):
    """A box with its mirror images, and the parts that share its air, by their numbers."""

    volume: float
    leakage_q: float
    members: dict[int, Mounted]

    def moved_volume(self, cone: Mounted) -> float:
        """That of the air which moves with the back of a cone. Cones of one kind divide the box by area."""
        alike = (own for own in self.members.values() if type(own.source) is type(cone.source))
        share = cone.moving_area / sum(own.twins * own.moving_area for own in alike)
        return box_air_mass(cone.moving_area, share * self.volume, 1.0)

    def _resonator(self, part: Mounted, density: float) -> tuple[float, float]:
        """A part's mass and stiffness. The air before it is taken to load it as in a baffle."""
        source = part.source
        if isinstance(source, Port):
            return density * part.moving_area * (source.length + sum(_end_lengths(part))), 0.0
        assert isinstance(source, Driver | PassiveRadiator)
        moved = self.moved_volume(part) + piston_air_mass(part.moving_area, 1.0)
        return source.mmd + density * moved, 1 / source.cms

    def tuning(self, air: Air) -> tuple[float, float]:
        """The box's resonance in Hz, and the reciprocal of the quality factor that ports' friction leaves it.

        It is that of its ports and radiators while the drivers are held, or else that of the drivers.
        """
        density, sound_speed = air.typical
        parts = [own for own in self.members.values() if own.is_passive] or list(self.members.values())
        masses, springs = np.transpose([own.twins * np.array(self._resonator(own, density)) for own in parts])
        areas = np.array([own.twins * own.moving_area for own in parts])
        stiffness = np.diag(springs) + density * sound_speed**2 / self.volume * np.outer(areas, areas)
        squares, shapes = linalg.eigh(stiffness, np.diag(masses))
        mode = abs(areas @ shapes).argmax()  # The one that compresses the air most.
        frequency = np.sqrt(squares[[mode]]) / (2 * np.pi)
        tuned = Air(frequency, np.array([density]), np.array([sound_speed]))
        friction = 0.0
        for own, area, amplitude in zip(parts, areas, shapes[:, mode], strict=True):
            if isinstance(own.source, Port):
                lossy_mass = _in_tube(own.moving_area, tuned)[0][0] * area * own.source.length
                friction += lossy_mass.imag * amplitude**2
        return float(frequency[0]), friction

    def leak_conductance(self, air: Air) -> float:
        """The flow through the leak over the pressure, by Small's Q_L = omega_B C_AB R_AL."""
        if self.leakage_q == math.inf:
            return 0.0
        density, sound_speed = air.typical
        frequency, friction = self.tuning(air)
        compliance = self.volume / (density * sound_speed**2)
        return 2 * np.pi * frequency * compliance * max(1 / self.leakage_q - friction, 0.0)


def enclosures_of(parts: Sequence[Mounted]) -> list[Enclosure]:
    """One for each `Box`, and one for each driver that has a volume of its own."""
    found: dict[Box | int, Enclosure] = {}
    for number, own in enumerate(parts):
        behind = own.source.back_volume if isinstance(own.source, Lumped) else None
        if isinstance(behind, Box):
            found.setdefault(behind, Enclosure(behind.volume, behind.leakage_q, {})).members[number] = own
        elif behind is not None:
            found[number] = Enclosure(own.twins * behind, math.inf, {number: own})
    return list(found.values())
