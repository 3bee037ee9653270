"""Incident fields."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import finite_number, one_point, unit_rows
from .._base.errors import BnmError
from ..operators.green import green_function
from ..operators.plane import Plane
from .identity import Identified, Identity


class Elementary(NamedTuple):
    """`amplitude` times a plane wave along `vector`, or times the Green's function about it."""

    is_plane: bool
    vector: tuple[float, ...]
    amplitude: complex


class Source(Identified, ABC):
    """A field that arrives at the body. A new kind needs only the four abstract methods."""

    @abstractmethod
    def field(self, points: np.ndarray, k: complex) -> np.ndarray:
        """The field (...) at `points` (..., d), for the wavenumber `k`."""

    @abstractmethod
    def gradient(self, points: np.ndarray, k: complex) -> np.ndarray:
        """Its gradient (..., d)."""

    @abstractmethod
    def image(self, axis: int) -> "Source":
        """Its mirror image in the plane where the coordinate `axis` is zero."""

    @abstractmethod
    def singular_points(self) -> list[tuple[float, ...]]:
        """The points at which the field is infinite."""

    def elementary(self) -> Elementary | None:
        """The source as the compiled kernels know it, if they do. They integrate it much faster."""
        return None

    def dimension(self) -> int | None:
        """2 or 3, or None if the source fits both."""
        return next(map(len, self.singular_points()), None)

    def heading(self, point: np.ndarray) -> np.ndarray:
        """A vector along which its sound travels at `point`; zero if there is no such direction."""
        origins = self.singular_points()
        return point - np.mean(origins, axis=0) if origins else np.zeros(len(point))


def _reflected(vector: tuple[float, ...], axis: int) -> tuple[float, ...]:
    return tuple(-x if i == axis else x for i, x in enumerate(vector))


@dataclass(frozen=True, init=False)
class PlaneWave(Source):
    """The wave `amplitude` exp(ik d . x).

    Args:
        direction: Where it travels to: (x, y, z), or (x, y) in 2D, of any length. It is stored as the unit
            vector d.
        amplitude: Its peak pressure in Pa, which may be complex.
    """

    direction: tuple[float, ...]
    amplitude: complex = 1.0

    def __init__(self, direction: ArrayLike, amplitude: complex = 1.0) -> None:
        given = one_point(direction, "The plane wave's direction")
        if not any(given):
            raise BnmError("The plane wave's direction is zero; give a vector such as (0, 0, 1).")
        if abs(np.linalg.norm(given) - 1) > 1e-15:  # A unit vector keeps its last digits.
            given = tuple(unit_rows(given, len(given))[0].tolist())
        finite_number(amplitude, "The plane wave's amplitude")
        object.__setattr__(self, "direction", given)
        object.__setattr__(self, "amplitude", amplitude)

    def field(self, points: np.ndarray, k: complex) -> np.ndarray:
        return self.amplitude * np.exp(1j * k * (points @ self.direction))

    def gradient(self, points: np.ndarray, k: complex) -> np.ndarray:
        return 1j * k * self.field(points, k)[..., None] * self.direction

    def image(self, axis: int) -> "PlaneWave":
        return replace(self, direction=_reflected(self.direction, axis))

    def singular_points(self) -> list[tuple[float, ...]]:
        return []

    def elementary(self) -> Elementary:
        return Elementary(True, self.direction, self.amplitude)

    def dimension(self) -> int:
        return len(self.direction)

    def heading(self, point: np.ndarray) -> np.ndarray:
        return np.array(self.direction)

    def identity(self) -> Identity:
        return "PlaneWave", self.direction, self.amplitude


@dataclass(frozen=True, init=False)
class PointSource(Source):
    """A monopole: `amplitude` times the Green's function exp(ikr) / (4 pi r), or (i/4) H0(kr) in 2D.

    Args:
        position: (x, y, z), or (x, y) in 2D, in metres. It must lie in the fluid.
        amplitude: In Pa m, or Pa in 2D. It may be complex.
    """

    position: tuple[float, ...]
    amplitude: complex = 1.0

    def __init__(self, position: ArrayLike, amplitude: complex = 1.0) -> None:
        object.__setattr__(self, "position", one_point(position, "The point source's position"))
        finite_number(amplitude, "The point source's amplitude")
        object.__setattr__(self, "amplitude", amplitude)

    def field(self, points: np.ndarray, k: complex) -> np.ndarray:
        r = np.linalg.norm(points - self.position, axis=-1)
        return self.amplitude * green_function(len(self.position), k).value(r)

    def gradient(self, points: np.ndarray, k: complex) -> np.ndarray:
        offsets = points - self.position
        r = np.linalg.norm(offsets, axis=-1, keepdims=True)
        return self.amplitude * green_function(len(self.position), k).derivative(r) * offsets / r

    def image(self, axis: int) -> "PointSource":
        return replace(self, position=_reflected(self.position, axis))

    def singular_points(self) -> list[tuple[float, ...]]:
        return [self.position]

    def elementary(self) -> Elementary:
        return Elementary(False, self.position, self.amplitude)

    def identity(self) -> Identity:
        return "PointSource", self.position, self.amplitude


@dataclass(frozen=True)
class _Image(Source):
    """The image, in the plane of a half space, of a source that is neither a plane wave nor a monopole."""

    source: Source
    plane: Plane

    def field(self, points: np.ndarray, k: complex) -> np.ndarray:
        return self.plane.reflection * self.source.field(self.plane.mirrored(points), k)

    def gradient(self, points: np.ndarray, k: complex) -> np.ndarray:
        gradient = self.source.gradient(self.plane.mirrored(points), k)
        return (
            self.plane.reflection * self.plane._replace(at=0.0).mirrored(np.ones(points.shape[-1])) * gradient
        )

    def image(self, axis: int) -> Source:
        at = -self.plane.at if axis == self.plane.axis else self.plane.at
        return _Image(self.source.image(axis), self.plane._replace(at=at))

    def singular_points(self) -> list[tuple[float, ...]]:
        return [tuple(self.plane.mirrored(np.array(x)).tolist()) for x in self.source.singular_points()]


def image_of(source: Source, plane: Plane, k: complex) -> Source:
    """The field that `plane` reflects of `source`, at the wavenumber `k`."""
    if (wave := source.elementary()) is None:
        return _Image(source, plane)
    vector = np.array(wave.vector)
    amplitude = plane.reflection * wave.amplitude
    if not wave.is_plane:
        return PointSource(plane.mirrored(vector), amplitude)
    phase = np.exp(2j * k * vector[plane.axis] * plane.at)
    return PlaneWave(plane._replace(at=0.0).mirrored(vector), complex(amplitude * phase))


def with_images(sources: Sequence[Source], planes: Sequence[Plane], k: complex) -> list[Source]:
    """The `sources`, and then their images in each plane in turn."""
    found = list(sources)
    for plane in planes:
        found += [image_of(source, plane, k) for source in found]
    return found


def as_sources(incident: object, dim: int) -> tuple[Source, ...]:
    """None, one source or several, as a tuple."""
    if incident is None:
        return ()
    sources = tuple(incident) if isinstance(incident, list | tuple) else (incident,)
    for source in sources:
        if not isinstance(source, Source):
            raise BnmError(
                f"incident holds {source!r}; give a PlaneWave, a PointSource, a list of them, or None."
            )
        if source.dimension() not in (None, dim):
            raise BnmError(f"{source!r} does not fit a {dim}D mesh; give {dim} coordinates.")
    return sources


def incident_field(sources: Sequence[Source], points: np.ndarray, k: complex) -> np.ndarray:
    """The sum of the sources' fields at `points` (..., d)."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return sum((source.field(points, k) for source in sources), np.zeros(points.shape[:-1], complex))


def singular_points(sources: Sequence[Source], dim: int) -> np.ndarray:
    """Where the sources' fields are infinite: (points, dim)."""
    return np.array([point for source in sources for point in source.singular_points()]).reshape(-1, dim)


def only_plane_wave(sources: Sequence[Source]) -> PlaneWave | None:
    """The wave against which a target strength is measured, if the sources are just one that is not zero."""
    wave = sources[0] if len(sources) == 1 else None
    return wave if isinstance(wave, PlaneWave) and wave.amplitude else None
