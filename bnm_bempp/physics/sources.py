"""Incident fields: what all sources share, and plane waves, monopoles and the user's own functions."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import finite_number, one_point, point_rows, unit_rows
from .._base.errors import BnmError
from ..mesh.geometry.measures import lengths
from ..operators.green import green_function
from ..operators.monopoles import sum_monopoles
from ..operators.plane import Plane
from .identity import Identified, Identity

FEW_MONOPOLES = 32  # Up to this many are integrated one by one, and more as one field.
USUAL_ACCURACY = 1e-6  # Of a field that is itself a sum or an integral, unless the caller needs another.
_PROBES = 16  # The number of points at which a user's function is recognised by its values.

WaveFunction = Callable[[np.ndarray, complex], ArrayLike]


class Waves(NamedTuple):
    """The sum of `amplitudes` (N,) times plane waves along `vectors` (N, d), or monopoles at them."""

    is_plane: bool
    vectors: np.ndarray
    amplitudes: np.ndarray


class Source(Identified, ABC):
    """A field that arrives at the body. A new kind needs only the two abstract methods."""

    noun: ClassVar[str] = "incident field"  # What messages and pictures call it.

    @abstractmethod
    def field(self, points: np.ndarray, k: complex) -> np.ndarray:
        """The field (N,) at `points` (N, d), for the wavenumber `k`."""

    @abstractmethod
    def gradient(self, points: np.ndarray, k: complex) -> np.ndarray:
        """Its gradient (N, d)."""

    def sample(self, points: np.ndarray, k: complex, accuracy: float, gradient: bool) -> np.ndarray:
        """The field, followed by its `gradient` if that is wanted: (N, 1) or (N, 1 + d).

        A source that is a sum or an integral takes both at once, and only to the relative `accuracy`.
        """
        field = self.field(points, k)[:, None]
        return np.hstack([field, self.gradient(points, k)]) if gradient else field

    def mirrored(self, plane: Plane, k: complex) -> "Source":
        """Its mirror image in `plane`, times the plane's reflection."""
        return Image(self, plane)

    def image(self, axis: int) -> "Source":
        """Its mirror image in the plane where the coordinate `axis` is zero."""
        return self.mirrored(Plane(axis, 0.0, 1.0), 0)

    def lies_in_baffle(self, plane: Plane) -> bool:
        """Whether its field already holds what `plane` reflects."""
        return False

    def singular_points(self) -> np.ndarray:
        """Points (N, d) of the place where the sound is made. There are none if that is unknown."""
        return np.empty((0, 0))

    def outline(self) -> np.ndarray:
        """Segments (S, 2, d) that draw a source with an extent."""
        return np.empty((0, 2, 0))

    def waves(self) -> Waves | None:
        """The source as plane waves or monopoles, if it is no more than that."""
        return None

    def single_layer(self, k: complex) -> tuple[np.ndarray, complex] | None:
        """The source as a uniform single layer, if it is one: its cells (cells, nodes, d) and its density."""
        return None

    def dimension(self) -> int | None:
        """2 or 3, or None if the source fits both."""
        return next(map(len, self.singular_points()), None)

    def heading(self, point: np.ndarray) -> np.ndarray:
        """A vector along which its sound travels at `point`; zero if there is no such direction."""
        origins = self.singular_points()
        return point - np.mean(origins, axis=0) if len(origins) else np.zeros(len(point))


def unit_vector(direction: ArrayLike, name: str) -> tuple[float, ...]:
    """`direction` with the length 1. A unit vector keeps its last digits."""
    given = one_point(direction, name)
    if not any(given):
        raise BnmError(f"{name} is zero; give a vector such as (0, 0, 1).")
    if abs(np.linalg.norm(given) - 1) <= 1e-15:
        return given
    return tuple(unit_rows(given, len(given))[0].tolist())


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
    noun: ClassVar[str] = "plane wave"

    def __init__(self, direction: ArrayLike, amplitude: complex = 1.0) -> None:
        object.__setattr__(self, "direction", unit_vector(direction, "The plane wave's direction"))
        finite_number(amplitude, "The plane wave's amplitude")
        object.__setattr__(self, "amplitude", amplitude)

    def field(self, points: np.ndarray, k: complex) -> np.ndarray:
        return self.amplitude * np.exp(1j * k * (points @ self.direction))

    def gradient(self, points: np.ndarray, k: complex) -> np.ndarray:
        return 1j * k * self.field(points, k)[..., None] * self.direction

    def mirrored(self, plane: Plane, k: complex) -> "PlaneWave":
        phase = np.exp(2j * k * self.direction[plane.axis] * plane.at)
        direction = plane._replace(at=0.0).mirrored(np.array(self.direction))
        return PlaneWave(direction, complex(plane.reflection * self.amplitude * phase))

    def waves(self) -> Waves:
        return Waves(True, np.array([self.direction]), np.array([self.amplitude], complex))

    def dimension(self) -> int:
        return len(self.direction)

    def heading(self, point: np.ndarray) -> np.ndarray:
        return np.array(self.direction)

    def identity(self) -> Identity:
        return "PlaneWave", self.direction, self.amplitude


def _many_monopoles(positions: ArrayLike, amplitudes: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Checked copies, (N, d) and (N,), that cannot be changed."""
    count, dim = np.shape(positions)
    rows = np.array(point_rows(positions, dim if dim in (2, 3) else 2 if count == 2 else 3, "positions"))
    if not count:
        raise BnmError("The point source has no positions; give at least one.")
    values = np.asarray(amplitudes)
    if values.dtype.kind not in "iufc" or not np.isfinite(values).all():
        raise BnmError("The point source has an amplitude that is not a finite number; correct it.")
    if values.shape not in ((), (count,)):
        raise BnmError(
            f"The point source has {count:,} positions, and amplitudes of the shape {values.shape}; give one "
            "number, or one for each position."
        )
    values = np.broadcast_to(values, count).astype(complex)
    rows.flags.writeable = values.flags.writeable = False
    return rows, values


def _has_rows(values: ArrayLike) -> bool:
    try:
        return np.ndim(values) == 2
    except ValueError:  # The rows have unequal lengths, which the check of a single point reports.
        return False


@dataclass(frozen=True, init=False, eq=False, repr=False)
class PointSource(Source):
    """A monopole: `amplitude` times the Green's function exp(ikr) / (4 pi r), or (i/4) H0(kr) in 2D.

    It may also be an array of monopoles that sound together. Thousands cost little more than one.

    Args:
        position: (x, y, z), or (x, y) in 2D, in metres; or (N, d) for an array. It must lie in the fluid.
        amplitude: In Pa m, or Pa in 2D. It may be complex. An array takes (N,), or one for all.
    """

    position: tuple[float, ...] | np.ndarray
    amplitude: complex | np.ndarray = 1.0
    noun: ClassVar[str] = "point source"

    def __init__(self, position: ArrayLike, amplitude: complex | ArrayLike = 1.0) -> None:
        if _has_rows(position):
            position, amplitude = _many_monopoles(position, amplitude)
        else:
            position = one_point(position, "The point source's position")
            finite_number(amplitude, "The point source's amplitude")
        object.__setattr__(self, "position", position)
        object.__setattr__(self, "amplitude", amplitude)

    def field(self, points: np.ndarray, k: complex) -> np.ndarray:
        if isinstance(self.position, np.ndarray):
            return incident_field([self], points, k)
        return self.amplitude * green_function(len(self.position), k).value(lengths(points - self.position))

    def gradient(self, points: np.ndarray, k: complex) -> np.ndarray:
        if isinstance(self.position, np.ndarray):
            return incident_gradient([self], points, k)
        offsets = points - self.position
        r = lengths(offsets)[..., None]
        return self.amplitude * green_function(len(self.position), k).derivative(r) * offsets / r

    def sample(self, points: np.ndarray, k: complex, accuracy: float, gradient: bool) -> np.ndarray:
        if isinstance(self.position, np.ndarray):
            return sum_monopoles(self.position, np.asarray(self.amplitude), points, k, accuracy, gradient)
        return super().sample(points, k, accuracy, gradient)

    def mirrored(self, plane: Plane, k: complex) -> "PointSource":
        return PointSource(plane.mirrored(np.array(self.position)), plane.reflection * self.amplitude)

    def singular_points(self) -> np.ndarray:
        return np.atleast_2d(self.position)

    def waves(self) -> Waves:
        return Waves(False, self.singular_points(), np.asarray(self.amplitude, complex).reshape(-1))

    def identity(self) -> Identity:
        return "PointSource", self.position, self.amplitude

    def _key(self) -> tuple[object, ...]:
        _, positions, amplitudes = self.waves()
        return type(self), (positions + 0).tobytes(), (amplitudes + 0).tobytes()  # The sums drop -0.0.

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PointSource) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        if isinstance(self.position, np.ndarray):
            return f"PointSource(<{len(self.position):,} positions in {self.dimension()}D>)"
        return f"PointSource(position={self.position!r}, amplitude={self.amplitude!r})"


@dataclass(frozen=True, init=False)
class IncidentField(Source):
    """An incident field that the user's own functions give, such as a dipole's or a beam's.

    Both are called as `function(points, wavenumber)`, with (N, d) points in metres and k in 1/m, which is
    complex in a lossy medium. The field must obey Helmholtz's equation, with the time factor exp(-iwt), and
    its own sources must lie in the surrounding fluid. A solve checks that. A saved solution does not hold
    the functions, so give them to `load_solution` again.

    Args:
        value: It returns the (N,) complex peak pressures in Pa.
        gradient: It returns their (N, d) gradients in Pa/m.
    """

    functions: tuple[WaveFunction, WaveFunction]

    def __init__(self, value: WaveFunction, gradient: WaveFunction) -> None:
        for name, function in (("value", value), ("gradient", gradient)):
            if not callable(function):
                raise BnmError(
                    f"The incident field's {name} is {function!r}; give a function of (points, wavenumber)."
                )
        object.__setattr__(self, "functions", (value, gradient))

    def _call(
        self, name: str, function: WaveFunction, points: np.ndarray, k: complex, *each: int
    ) -> np.ndarray:
        """`each` is the shape of the result at one point."""
        rows = np.array(points).reshape(-1, points.shape[-1])  # The function may change its argument.
        if not len(rows):
            return np.zeros((*points.shape[:-1], *each), complex)
        wavenumber = complex(k) if k.imag else float(k.real)
        try:
            values = np.asarray(function(rows, wavenumber))
        except (TypeError, ValueError, IndexError) as error:
            raise BnmError(
                f"The incident field's {name} failed for points of the shape {rows.shape} and the wavenumber "
                f"{wavenumber:.4g} ({error}); it must take (points, wavenumber), with a point in each row."
            ) from error
        if values.shape != (len(rows), *each) or values.dtype.kind not in "iufc":
            raise BnmError(
                f"The incident field's {name} returned {values.dtype} of the shape {values.shape} for "
                f"{len(rows)} points; return numbers of the shape {(len(rows), *each)}."
            )
        return values.astype(complex).reshape((*points.shape[:-1], *each))

    def field(self, points: np.ndarray, k: complex) -> np.ndarray:
        return self._call("value", self.functions[0], points, k)

    def gradient(self, points: np.ndarray, k: complex) -> np.ndarray:
        return self._call("gradient", self.functions[1], points, k, points.shape[-1])

    def identity(self) -> Identity:
        """The functions count at each frequency, by their `fingerprint`."""
        return ("IncidentField",)


class UnsavedField(Source):
    """What stands for the user's functions in a solution that was loaded without them."""

    def __init__(self, fingerprint: np.ndarray) -> None:
        self.fingerprint = fingerprint

    def field(self, points: np.ndarray, k: complex) -> np.ndarray:
        raise BnmError(
            "This needs the solution's IncidentField, whose functions a file cannot hold; give it again, as "
            'in load_solution(path, incident=field). The far field, `surface`, and part="scattered" off '
            "the boundary work without it."
        )

    def gradient(self, points: np.ndarray, k: complex) -> np.ndarray:
        return self.field(points, k)


@dataclass(frozen=True)
class Image(Source):
    """The mirror image of a source that has no rule of its own for that."""

    source: Source
    plane: Plane

    def field(self, points: np.ndarray, k: complex) -> np.ndarray:
        return self.plane.reflection * self.source.field(self.plane.mirrored(points), k)

    def gradient(self, points: np.ndarray, k: complex) -> np.ndarray:
        flips = self.plane._replace(at=0.0).mirrored(np.ones(points.shape[-1]))
        return self.plane.reflection * flips * self.source.gradient(self.plane.mirrored(points), k)

    def singular_points(self) -> np.ndarray:
        own = self.source.singular_points()
        return self.plane.mirrored(np.array(own)) if len(own) else own


def original_of(source: Source) -> Source:
    """The source of which this is an `Image`, in however many planes, or else itself."""
    return original_of(source.source) if isinstance(source, Image) else source


def image_of(source: Source, plane: Plane, k: complex) -> Source:
    """The field that `plane` reflects of `source`, at the wavenumber `k`."""
    return source.mirrored(plane._replace(reflection=0.0) if source.lies_in_baffle(plane) else plane, k)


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
                f"incident holds {source!r}; give a PlaneWave, a PointSource, a PistonSource, a BowlSource "
                "or an IncidentField, a list of them, or None."
            )
        if source.dimension() not in (None, dim):
            raise BnmError(f"{source!r} does not fit a {dim}D mesh; give {dim} coordinates.")
    return sources


def merged(sources: Sequence[Source]) -> Sequence[Source]:
    """The same field, with all point sources in one array if they are many."""
    monopoles = [source for source in sources if type(source) is PointSource]
    if len(monopoles) < 2 or sum(np.size(source.amplitude) for source in monopoles) <= FEW_MONOPOLES:
        return sources
    _, positions, amplitudes = zip(*(source.waves() for source in monopoles), strict=True)
    others = [source for source in sources if type(source) is not PointSource]
    return [PointSource(np.vstack(positions), np.concatenate(amplitudes)), *others]


def sampled(
    sources: Sequence[Source], points: np.ndarray, k: complex, accuracy: float, gradient: bool = True
) -> np.ndarray:
    """The sum of the sources' fields at `points` (..., d), followed by its `gradient`: (..., 1 or 1 + d)."""
    rows = points.reshape(-1, points.shape[-1])
    values = np.zeros((len(rows), 1 + gradient * rows.shape[1]), complex)
    with np.errstate(divide="ignore", invalid="ignore"):
        for source in merged(sources) if len(rows) else ():
            values += source.sample(rows, k, accuracy, gradient)
    return values.reshape((*points.shape[:-1], values.shape[1]))


def incident_field(
    sources: Sequence[Source], points: np.ndarray, k: complex, accuracy: float = USUAL_ACCURACY
) -> np.ndarray:
    """The sum of the sources' fields at `points` (..., d)."""
    return sampled(sources, points, k, accuracy, gradient=False)[..., 0]


def incident_gradient(
    sources: Sequence[Source], points: np.ndarray, k: complex, accuracy: float = USUAL_ACCURACY
) -> np.ndarray:
    """Its gradient (..., d)."""
    return sampled(sources, points, k, accuracy)[..., 1:]


def singular_points(sources: Sequence[Source], dim: int) -> np.ndarray:
    """Where the sources make their sound: (points, dim)."""
    return np.vstack([np.empty((0, dim)), *(np.reshape(own.singular_points(), (-1, dim)) for own in sources)])


def distances_from(origins: np.ndarray, points: np.ndarray, reach: float = np.inf) -> np.ndarray:
    """From each of `points` (N, d) to the nearest of the `origins`, or `reach` if that is less."""
    distances = np.full(len(points), reach)
    if len(points):
        origins = origins[lengths(origins - origins.clip(points.min(axis=0), points.max(axis=0))) < reach]
    if len(origins) > FEW_MONOPOLES:
        from scipy.spatial import KDTree

        return np.minimum(distances, KDTree(origins).query(points, distance_upper_bound=reach)[0])
    for origin in origins:
        distances = np.minimum(distances, lengths(points - origin))
    return distances


def probes_among(points: np.ndarray) -> np.ndarray:
    """The few of the `points` at which a function is recognised by its values."""
    return points[np.linspace(0, len(points) - 1, _PROBES).astype(int)]


def fingerprint(sources: Sequence[Source], points: np.ndarray, k: complex) -> np.ndarray:
    """The values of the user's functions among `sources` at the `probes_among` the `points`."""
    values = [
        source.field(probes_among(points), k) for source in sources if isinstance(source, IncidentField)
    ]
    return np.concatenate([np.empty(0, complex), *values])


def only_plane_wave(sources: Sequence[Source]) -> PlaneWave | None:
    """The wave against which a target strength is measured, if the sources are just one that is not zero."""
    wave = sources[0] if len(sources) == 1 else None
    return wave if isinstance(wave, PlaneWave) and wave.amplitude else None
