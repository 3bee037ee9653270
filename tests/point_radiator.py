"""A `Radiator` of monopoles and dipoles, whose field is a formula."""

import numpy as np

from bnm_bempp.physics.planes import Planes
from bnm_bempp.studies.directivity.aim import Surroundings, checked_aim
from bnm_bempp.studies.directivity.radiator import Radiator

SPEED = 343.0
COIL = 6.0, 1e-3  # Ohms and henries.


class Points(Radiator):
    """`sources` are {name: [(position, dipole's direction or None), ...]}. A monopole gives 1 Pa at 1 m."""

    def __init__(self, sources, frequencies=(100, 1000), axis=(0, 0, 1), up=(0, 1, 0), plane=None):
        self.sources = sources
        self.frequencies = np.array(frequencies, float)
        self.plane = plane
        self.aim = checked_aim(axis, up)
        self.sound_speed = SPEED
        self.driver_names = tuple(sources)
        self.driver_centres = {name: np.mean([x for x, _ in own], axis=0) for name, own in sources.items()}
        self.k = 2 * np.pi * self.frequencies[:, None] / SPEED

    def _sum(self, field, drive):
        gains = drive or dict.fromkeys(self.sources, 1)
        return sum(
            gain * field(np.array(x), d) for name, gain in gains.items() for x, d in self.sources[name]
        )

    def pressure(self, points, drive=None):
        def field(position, dipole):
            r = np.linalg.norm(points - position, axis=1)
            shape = 1 if dipole is None else (points - position) @ dipole / r * (1 + 1j / (self.k * r))
            return shape * np.exp(1j * self.k * r) / r

        return self._sum(field, drive)

    def far_field(self, directions, drive=None):
        def field(position, dipole):
            return (1 if dipole is None else directions @ dipole) * np.exp(
                -1j * self.k * (directions @ position)
            )

        hidden = self.plane is not None and directions[:, self.plane.axis] < 0
        return np.where(hidden, np.nan, self._sum(field, drive))

    def mean_square(self, drive):
        z, weights = np.polynomial.legendre.leggauss(40)
        rings = np.sqrt(1 - z**2)[:, None] * np.exp(2j * np.pi * (np.arange(80) + 0.5) / 80)
        directions = np.column_stack([rings.real.ravel(), rings.imag.ravel(), z.repeat(80)])
        return np.nan_to_num(abs(self.far_field(directions, drive)) ** 2) @ weights.repeat(80) / 160

    def coil_impedances(self):
        return {self.driver_names[0]: COIL[0] - 2j * np.pi * self.frequencies * COIL[1]}

    def surroundings(self):
        return Surroundings(Planes([self.plane] if self.plane else []))


def monopole(position=(0, 0, 0), **options):
    return Points({"woofer": [(position, None)]}, **options)


def dipole(direction=(0, 0, 1), **options):
    return Points({"woofer": [((0, 0, 0), direction)]}, **options)
