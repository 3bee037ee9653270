"""The sound along a circle about a loudspeaker, from far fewer microphones than a polar plot has.

In the angle, the field of sources within the radius R of the circle's axis has harmonics only up to the order
k R, and a few more. Evaluating it at twice as many points gives its Fourier series.
"""

from dataclasses import dataclass

import numpy as np

from ...formulation.regions import SURROUNDING, Location
from ...mesh.mirror import mirror_axes
from ...physics.problems import Helmholtz, planes_of
from ..directivity.aim import Aim
from .mesh_band import UnitField

_DIGITS = 6  # The harmonics that are left out are smaller than the largest by so many powers of ten.
_NEAREST = 0.7  # If R is a larger share of the circle's radius, the series converges too slowly.
_LEAST_MARGIN = 4  # Further orders at low frequency, where the far field's fall as (k R / 2)^n / n!.


@dataclass(frozen=True)
class Orbit:
    """A circle of the radius `distance` about the aim's origin, in one of its planes. None is far away."""

    aim: Aim
    plane: str
    distance: float | None
    reach: float  # R, in metres, with all mirror images.

    @classmethod
    def around(cls, problem: Helmholtz, aim: Aim, plane: str, distance: float | None) -> "Orbit | None":
        """None if the circle is too near the body."""
        points = problem.mesh.points
        for axis in mirror_axes(problem.symmetry, 3):
            points = np.vstack([points, points * (1 - 2 * np.eye(3)[axis])])
        in_plane = (planes_of(problem).images(points) - aim.origin) @ aim.directions(plane, [0, 90]).T
        reach = float(np.linalg.norm(in_plane, axis=-1).max())
        return cls(aim, plane, distance, reach) if distance is None or reach < _NEAREST * distance else None

    def highest_order(self, wavenumber: float) -> int:
        """By the fast multipole method's excess bandwidth, and the static decay (R / distance)^n."""
        size = wavenumber * self.reach
        static = 0 if self.distance is None else _DIGITS / np.log10(self.distance / self.reach)
        return int(np.ceil(size + 1.8 * _DIGITS ** (2 / 3) * size ** (1 / 3) + max(static, _LEAST_MARGIN)))

    def _sampled(self, field: UnitField, directions: np.ndarray) -> np.ndarray:
        """(N, drivers). Behind the plane of a half space, the field goes on as its mirror image."""
        origin = self.aim.origin
        planes = planes_of(field.problem)
        if self.distance is None:
            places = planes.folded_directions(directions)
            heights = directions[:, planes.axes]
            # Each phase is measured from the origin, or from its image, and not from (0, 0, 0).
            image_paths = 2 * np.minimum(heights, 0) @ np.array([plane.at for plane in planes])
            factors = np.exp(1j * field.wavenumber * (directions @ origin - image_paths))
        else:
            microphones = origin + self.distance * directions
            places = planes.folded(microphones).copy()
            heights = planes.heights(microphones)
            factors = np.ones(len(places))
        factors = factors * np.where(heights < 0, [plane.reflection for plane in planes], 1).prod(axis=1)
        mirrors = mirror_axes(field.problem.symmetry, 3)
        places[:, mirrors] = abs(places[:, mirrors])
        _, first, same = np.unique(places.round(9) + 0.0, axis=0, return_index=True, return_inverse=True)
        if self.distance is None:
            values = field.far(places[first])
        else:
            values = field.at(places[first], Location(np.ones(len(first)), np.full(len(first), SURROUNDING)))
        return factors[:, None] * values[same.ravel()]

    def harmonics(self, field: UnitField, most: int) -> np.ndarray:
        """(2 most + 1, drivers): the factors on exp(i n angle), for n from -`most` to `most`."""
        order = min(self.highest_order(field.wavenumber), most)
        count = 2 * order + 1
        values = self._sampled(field, self.aim.directions(self.plane, 360 * np.arange(count) / count))
        series = np.fft.fftshift(np.fft.fft(values, axis=0, norm="forward"), axes=0)
        return np.pad(series, [(most - order, most - order), (0, 0)])


def summed(harmonics: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """(F, A) the series (F, 2 most + 1) at these angles."""
    most = harmonics.shape[1] // 2
    return harmonics @ np.exp(1j * np.outer(np.arange(-most, most + 1), np.radians(degrees)))
