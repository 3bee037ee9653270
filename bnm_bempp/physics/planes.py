"""Up to three infinite planes at right angles: a floor or a baffle, the edge of a room, or its corner."""

import numpy as np

from ..operators.plane import Plane

_GRAZING = 1e-9  # Rounding may turn a direction along a plane this many radians behind it.


class Planes(tuple[Plane, ...]):
    """The planes that bound a problem, by rising axis. The fluid lies above all of them."""

    __slots__ = ()

    @property
    def axes(self) -> list[int]:
        return [plane.axis for plane in self]

    @property
    def copies(self) -> int:
        """How many times the space above them fits into all of space."""
        return 2 ** len(self)

    def heights(self, points: np.ndarray) -> np.ndarray:
        """The height (..., planes) of `points` (..., d) above each plane."""
        return points[..., self.axes] - np.array([plane.at for plane in self])

    def folded(self, points: np.ndarray) -> np.ndarray:
        """For each point, the one of its mirror images that lies above all planes."""
        for plane in self:
            points = np.where(plane.heights(points)[..., None] < 0, plane.mirrored(points), points)
        return points

    def images(self, points: np.ndarray) -> np.ndarray:
        """(copies, ..., d): `points`, and then their images in each plane in turn."""
        found = points[None]
        for plane in self:
            found = np.concatenate([found, plane.mirrored(found)])
        return found

    def folded_directions(self, directions: np.ndarray) -> np.ndarray:
        """For each direction, the one of its mirror images that leads away from all planes."""
        folded = np.array(directions, float)
        folded[..., self.axes] = abs(folded[..., self.axes])
        return folded

    def hidden(self, directions: np.ndarray) -> np.ndarray:
        """Which unit `directions` point behind a plane, beyond rounding."""
        return np.asarray((directions[..., self.axes] < -_GRAZING).any(axis=-1))

    def __str__(self) -> str:
        """Such as "z=0" or "x=0 or z=-1", to follow "the plane"."""
        return " or ".join(map(str, self))


NO_PLANES = Planes()
