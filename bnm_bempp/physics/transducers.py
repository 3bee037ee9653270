"""A piston and a focused bowl as incident fields, by Rayleigh's integral over their faces.

A face that moves with the velocity v gives p = -2ik (rho c v) times the integral of G. That is exact for a
piston in a baffle. For a bowl it is O'Neil's model (J. Acoust. Soc. Am. 21, 1949), which holds if the bowl is
shallow and many wavelengths wide. The integral is a single layer, on curved cells a wavelength wide.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import asin, ceil, inf, pi, sqrt
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import finite_number, one_point, positive_number
from .._base.errors import BnmError
from .._base.resources import require_memory
from ..mesh.geometry import lagrange
from ..mesh.geometry.measures import lengths, unit
from ..operators.plane import Plane
from ..operators.potentials import Potential
from ..operators.space import Space
from .identity import Identity
from .sources import Source, incident_field, incident_gradient, unit_vector

_ORDER = 3
_AROUND = 24  # The least number of cells round a rim. Cubic arcs then follow it to 1e-5 of its radius.
_BYTES_PER_CELL = 10_000
_IN_PLANE = 1e-6  # In radii. A piston whose rim is this near a plane lies in it.


@lru_cache(maxsize=8)
def _flat_cells(dim: int, hole: float, steps: int) -> np.ndarray:
    """The nodes (cells, nodes, d - 1) of the unit disc with a `hole`, with `steps` cells to its radius."""
    barycentric = lagrange.lattice(dim - 1, _ORDER) / _ORDER
    radii = np.linspace(hole, 1, ceil((1 - hole) * steps) + 1)
    if dim == 2:
        ends = np.column_stack([radii[:-1], radii[1:]])
        return barycentric @ np.vstack([ends, -ends])[..., None]

    from scipy.spatial import Delaunay

    counts = np.ceil(2 * pi * steps * radii).astype(int).clip(min=1)
    if hole:
        counts[0] = max(counts[0], _AROUND)
    ring = np.repeat(np.arange(len(radii)), counts)
    angles = np.concatenate([2 * pi * np.arange(count) / count for count in counts])
    points = radii[ring, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    corners = Delaunay(points).simplices
    corners = corners[ring[corners].any(axis=1)]  # Those within the first ring fill the hole.
    nodes = barycentric @ points[corners]

    # Edges along the two rims become arcs, and the nodes inside follow them.
    shifts = np.zeros((len(nodes), 3 * _ORDER, 2))
    for edge in range(3):
        own = 3 + edge * (_ORDER - 1) + np.arange(_ORDER - 1)
        first, second = ring[corners[:, edge]], ring[corners[:, (edge + 1) % 3]]
        on_rim = np.flatnonzero((first == second) & np.isin(first, (0, len(radii) - 1)))
        straight = nodes[on_rim[:, None], own]
        shifts[on_rim[:, None], own] = radii[first[on_rim], None, None] * unit(straight) - straight
    return nodes + np.concatenate([shifts, lagrange.inner_node_weights(_ORDER) @ shifts], axis=1)


@dataclass(frozen=True, init=False)
class Transducer(Source):
    """A spherical cap, which is flat if its `focal_length` is infinite. In 2D it is an arc."""

    center: tuple[float, ...]
    direction: tuple[float, ...]
    radius: float
    focal_length: float
    hole_radius: float
    amplitude: complex

    def _set(
        self,
        center: ArrayLike,
        direction: ArrayLike,
        radius: float,
        focal_length: float,
        hole_radius: float,
        amplitude: complex,
    ) -> None:
        own = f"The {self.noun}'s"
        vars(self).update(
            center=one_point(center, f"{own} center"),
            direction=unit_vector(direction, f"{own} direction"),
            radius=positive_number(radius, f"{own} radius"),
            focal_length=focal_length,
            hole_radius=positive_number(hole_radius, f"{own} hole_radius", or_zero=True),
            amplitude=finite_number(amplitude, f"{own} amplitude"),
        )
        if len(self.center) != len(self.direction):
            raise BnmError(
                f"{own} center and direction differ in length; give both 3 coordinates, or 2 in 2D."
            )
        if self.hole_radius >= self.radius:
            raise BnmError(
                f"{own} hole_radius is {hole_radius:g} m; give less than its radius, {radius:g} m."
            )
        if self.radius > focal_length:
            raise BnmError(
                f"{own} radius, {radius:g} m, exceeds its focal_length, {focal_length:g} m; give half the "
                "aperture's diameter as the radius, and the radius of curvature as the focal_length."
            )

    def _arc(self, radius: float) -> float:
        """The distance along the face from its axis to the circle of this `radius`."""
        return radius if self.focal_length == inf else self.focal_length * asin(radius / self.focal_length)

    def _placed(self, flat: np.ndarray) -> np.ndarray:
        """Points (..., d - 1) of the unit disc on the face. Distances from the axis stay in proportion."""
        direction = np.add(self.direction, 0.0)  # Without -0.0, a mirror image of itself has the same cells.
        across = np.linalg.svd(direction[None])[2][1:]
        flat = flat * self._arc(self.radius)
        arcs = lengths(flat)[..., None]
        angles = arcs / self.focal_length
        depths = arcs * np.sin(angles / 2) * np.sinc(angles / (2 * pi))  # The sag, 2 F sin^2(angle / 2).
        return self.center + np.sinc(angles / pi) * (flat @ across) + depths * direction

    def _nodes(self, k: complex) -> np.ndarray:
        """Those of cells (cells, nodes, d) that are at most a wavelength wide."""
        arc = self._arc(self.radius)
        hole = self._arc(self.hole_radius) / arc
        # The last bound keeps the sag of an edge under a quarter of a narrow ring's width.
        steps = ceil(max(_AROUND / (2 * pi), abs(k) * arc / (2 * pi), 1 / sqrt(2 * (1 - hole))))
        require_memory(
            _BYTES_PER_CELL * (2 * pi * steps**2 if len(self.center) == 3 else 2 * steps),
            f"A {self.noun} that is {2 * steps:,} wavelengths wide",
            "check that its radius is in metres",
        )
        return self._placed(_flat_cells(len(self.center), hole, steps))

    def single_layer(self, k: complex) -> tuple[np.ndarray, complex]:
        return self._nodes(k), -2j * k * self.amplitude

    def sample(self, points: np.ndarray, k: complex, accuracy: float, gradient: bool) -> np.ndarray:
        if not self.amplitude:
            return np.zeros((len(points), 1 + gradient * len(self.center)), complex)
        potential = _potential(self, complex(k), accuracy)
        return potential.with_gradient(points) if gradient else potential.at(points)[:, None]

    def field(self, points: np.ndarray, k: complex) -> np.ndarray:
        return incident_field([self], points, k)

    def gradient(self, points: np.ndarray, k: complex) -> np.ndarray:
        return incident_gradient([self], points, k)

    def mirrored(self, plane: Plane, k: complex) -> "Transducer":
        center = plane.mirrored(np.array(self.center))
        direction = plane._replace(at=0.0).mirrored(np.array(self.direction))
        amplitude = plane.reflection * self.amplitude
        return transducer(center, direction, self.radius, self.focal_length, self.hole_radius, amplitude)

    def lies_in_baffle(self, plane: Plane) -> bool:
        heights = plane.heights(self.singular_points())
        return plane.reflection > 0 and abs(heights).max() <= _IN_PLANE * self.radius

    def singular_points(self) -> np.ndarray:
        """The corners of its coarsest cells."""
        dim = len(self.center)
        return np.unique(self._nodes(0)[:, :dim].reshape(-1, dim), axis=0)

    def outline(self) -> np.ndarray:
        """Its sections through the axis, and in 3D its rims."""
        hole = self._arc(self.hole_radius) / self._arc(self.radius)
        across = np.eye(len(self.center) - 1)
        lines = [np.linspace(hole * end, end, _AROUND + 1) for end in (*across, *-across)]
        if len(self.center) == 3:
            angles = np.linspace(0, 2 * pi, 2 * _AROUND + 1)
            lines += [rim * np.column_stack([np.cos(angles), np.sin(angles)]) for rim in (1, hole) if rim]
        return self._placed(np.concatenate([np.stack([line[:-1], line[1:]], axis=1) for line in lines]))

    def dimension(self) -> int:
        return len(self.center)

    def heading(self, point: np.ndarray) -> np.ndarray:
        return np.array(self.direction)

    def identity(self) -> Identity:
        sizes = self.radius, 1 / self.focal_length, self.hole_radius
        return "Transducer", self.center, self.direction, sizes, self.amplitude


@lru_cache(maxsize=8)
def _potential(source: Transducer, k: complex, accuracy: float) -> Potential:
    """It keeps its clusters between the evaluations of one solve."""
    nodes, density = source.single_layer(k)
    count, size, dim = nodes.shape
    cells = np.arange(count * size).reshape(count, size)
    face = Space(nodes.reshape(-1, dim), cells, np.arange(count), cells, cells.size, np.ones(count))
    return Potential(face, np.array([density]), np.zeros(1), k, accuracy)


class PistonSource(Transducer):
    """The field of a flat circular piston in a rigid baffle, or of a strip in 2D.

    The piston and its baffle are no obstacles: scattered sound passes through them, and the same field goes
    out behind them. In the plane of a rigid half space, that plane is its baffle. For a piston on a body,
    give a patch of the mesh a `Velocity`.

    Args:
        center: (x, y, z), or (x, y) in 2D, in metres. The whole face must lie in the fluid.
        direction: Its normal, of any length.
        radius: In metres.
        amplitude: The fluid's rho c times the peak velocity of the face, in Pa. It may be complex.
        hole_radius: That of a hole in the middle, in metres, which makes it a ring.
    """

    noun: ClassVar[str] = "piston"

    def __init__(
        self,
        center: ArrayLike,
        direction: ArrayLike,
        radius: float,
        amplitude: complex = 1.0,
        *,
        hole_radius: float = 0.0,
    ) -> None:
        self._set(center, direction, radius, inf, hole_radius, amplitude)


class BowlSource(Transducer):
    """The field of a focused bowl, a spherical cap that moves along its normals, or of an arc in 2D.

    This is O'Neil's model, for a bowl that is many wavelengths wide. The bowl is no obstacle: scattered sound
    passes through it, and it sounds to the back too.

    Args:
        center: The deepest point of the face: (x, y, z), or (x, y) in 2D, in metres. The whole face must lie
            in the fluid.
        direction: From there toward the focus, of any length.
        radius: Half the aperture's diameter, in metres.
        focal_length: The radius of curvature, in metres.
        amplitude: The fluid's rho c times the peak velocity of the face, in Pa. It may be complex.
        hole_radius: That of a hole in the middle, in metres.
    """

    noun: ClassVar[str] = "focused bowl"

    def __init__(
        self,
        center: ArrayLike,
        direction: ArrayLike,
        radius: float,
        focal_length: float,
        amplitude: complex = 1.0,
        *,
        hole_radius: float = 0.0,
    ) -> None:
        focal_length = positive_number(focal_length, "The focused bowl's focal_length")
        self._set(center, direction, radius, focal_length, hole_radius, amplitude)


def transducer(
    center: ArrayLike,
    direction: ArrayLike,
    radius: float,
    focal_length: float,
    hole_radius: float,
    amplitude: complex,
) -> Transducer:
    """A bowl, or a piston if the `focal_length` is infinite."""
    if focal_length == inf:
        return PistonSource(center, direction, radius, amplitude, hole_radius=hole_radius)
    return BowlSource(center, direction, radius, focal_length, amplitude, hole_radius=hole_radius)
