"""An infinite floor or baffle, and the images of sources in it."""

from dataclasses import dataclass, field

import numpy as np

from .._base.arguments import finite_number, one_of
from .._base.errors import BnmError
from ..operators.plane import Plane
from .conditions import Condition, Rigid, Soft
from .identity import Identified, Identity
from .sources import PlaneWave, PointSource, Source


@dataclass(frozen=True)
class HalfSpace(Identified):
    """An infinite floor, baffle or water surface. The fluid lies where the coordinate is above `at`.

    Bodies may float above the plane, stand on it, lie flush in it, or be recessed behind it with their mouth
    open. The sources' images are added.

    Args:
        axis: "x", "y" or "z", the axis across the plane.
        at: The plane's coordinate, in metres.
        condition: `Rigid()` or `Soft()`.
    """

    axis: str
    at: float = 0.0
    condition: Condition = field(default_factory=Rigid)

    def __post_init__(self) -> None:
        one_of(self.axis, "The half space's axis", ("x", "y", "z"))
        if finite_number(self.at, "The half space's height").imag:
            raise BnmError(f"The half space's height is {self.at!r}; give a real number, in metres.")
        if self.condition not in (Rigid(), Soft()):
            raise BnmError(
                f"An infinite plane cannot have {self.condition!r}; give Rigid() or Soft(). For an absorbing "
                "ground, lay a large patch with an Impedance or Porous flush in a rigid plane."
            )

    @property
    def plane(self) -> Plane:
        return Plane("xyz".index(self.axis), float(self.at), 1.0 if self.condition == Rigid() else -1.0)

    def identity(self) -> Identity:
        return "HalfSpace", self.axis, self.at, self.condition


@dataclass(frozen=True)
class _Image(Source):
    """Of a source that the kernels do not know."""

    source: Source
    plane: Plane

    def field(self, points: np.ndarray, k: complex) -> np.ndarray:
        return self.plane.reflection * self.source.field(self.plane.mirrored(points), k)

    def gradient(self, points: np.ndarray, k: complex) -> np.ndarray:
        slopes = self.source.gradient(self.plane.mirrored(points), k)
        return self.plane.reflection * np.where(
            np.arange(slopes.shape[-1]) == self.plane.axis, -slopes, slopes
        )

    def image(self, axis: int) -> Source:
        at = -self.plane.at if axis == self.plane.axis else self.plane.at
        return _Image(self.source.image(axis), self.plane._replace(at=at))

    def singular_points(self) -> list[tuple[float, ...]]:
        return [tuple(self.plane.mirrored(np.array(x)).tolist()) for x in self.source.singular_points()]


def image_of(source: Source, plane: Plane, k: complex) -> Source:
    """What `plane` reflects of `source`, at the wavenumber `k`."""
    if (wave := source.elementary()) is None:
        return _Image(source, plane)
    vector, amplitude = np.array(wave.vector), plane.reflection * wave.amplitude
    if not wave.is_plane:
        return PointSource(plane.mirrored(vector), amplitude)
    phase = np.exp(2j * k * vector[plane.axis] * plane.at)
    return PlaneWave(plane._replace(at=0.0).mirrored(vector), complex(amplitude * phase))
