"""The axis about which directivity is stated, and the body that the microphones must clear."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arguments import one_of, one_point, unit_rows
from ..._base.errors import BnmError, argument
from ...mesh.geometry.measures import area_vectors, bounds, lengths, unit
from ...mesh.mirror import mirror_axes
from ...physics.planes import NO_PLANES, Planes
from ...solver.record import SolutionData, record_of

ORBITS = ("horizontal", "vertical")

_PARALLEL = 0.9999  # The cosine above which two directions are too close to span a plane.
_STEEP = 0.7  # The cosine above which a direction is too near the axis to serve as up.
_NET_FLOW = 0.05  # A net flow below this share of the total, as of a pulsating body, has no direction.
_FLAT = 0.98  # If the net flow is this share of the total, the moving faces are flat.


@dataclass(frozen=True, eq=False)
class Aim:
    """Unit vectors `axis` and `up` at right angles, and the orbits' centre in metres: each (3,)."""

    axis: np.ndarray
    up: np.ndarray
    origin: np.ndarray

    @property
    def right(self) -> np.ndarray:
        """up x axis: to the right of a listener who faces the loudspeaker."""
        return np.cross(self.up, self.axis)

    def directions(self, plane: str, degrees: ArrayLike) -> np.ndarray:
        """(N, 3) unit vectors. Positive angles turn towards `right` or, in the vertical plane, `up`."""
        towards = self.up if one_of(plane, "plane", ORBITS) == "vertical" else self.right
        angles = np.radians(np.atleast_1d(np.asarray(degrees, float)))[:, None]
        return np.cos(angles).round(15) * self.axis + np.sin(angles).round(15) * towards + 0.0


class Surroundings(NamedTuple):
    """The planes of half spaces, and the body's bounding box (2, 3) with its mirror images."""

    planes: Planes = NO_PLANES
    box: np.ndarray | None = None


def mirrored_bounds(points: np.ndarray, symmetry: str) -> np.ndarray:
    """(2, d) the bounding box of the points and their mirror images."""
    box = np.array(bounds(points))
    for axis in mirror_axes(symmetry, points.shape[1]):
        box[:, axis] = abs(box[:, axis]).max() * np.array([-1, 1])
    return box


def surroundings_of(solution: SolutionData) -> Surroundings:
    record = record_of(solution)
    return Surroundings(record.representation.planes, mirrored_bounds(solution.mesh.points, record.symmetry))


def _in_space(vector: ArrayLike) -> np.ndarray:
    """(x, y) lies in z = 0."""
    return np.append(vector, 0.0)[:3]


def checked_direction(values: ArrayLike, name: str) -> np.ndarray:
    if not (vector := _in_space(one_point(values, name))).any():
        raise BnmError(f"{argument(name)} is zero; give a direction, such as (0, 0, 1).")
    return unit_rows(vector, 3)[0]


def _usual_up(axis: np.ndarray) -> np.ndarray:
    return np.eye(3)[1 if abs(axis[2]) > _STEEP else 2]


def upright(planes: Planes, axis: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Up, away from a floor. Any plane that the axis runs along may be one; `usual` decides among several."""
    floors = [plane.axis for plane in planes if axis[plane.axis] < _STEEP]
    return usual if not floors or usual.argmax() in floors else np.eye(3)[floors[-1]]


def checked_aim(axis: ArrayLike, up: ArrayLike | None = None, origin: ArrayLike | None = None) -> Aim:
    """`up` is tilted until it is square to `axis`. Without it, up is +z, or +y for an axis near z."""
    ahead = checked_direction(axis, "axis")
    above = _usual_up(ahead) if up is None else checked_direction(up, "up")
    if abs(ahead @ above) > _PARALLEL:
        usual = tuple(int(x) for x in _usual_up(ahead))
        raise BnmError(
            f"{argument('up')} lies along the axis; give a direction across it, such as "
            f"{argument('up', str(usual))}."
        )
    centre = np.zeros(3) if origin is None else _in_space(one_point(origin, "origin"))
    return Aim(ahead + 0.0, unit(above - (above @ ahead) * ahead) + 0.0, centre)


def _nearest_axis(vector: np.ndarray) -> np.ndarray:
    """The signed coordinate axis nearest to `vector`. Of equally near ones, the last."""
    nearest = len(vector) - 1 - abs(unit(vector)[::-1]).round(6).argmax()
    return np.eye(len(vector))[nearest] * np.sign(vector[nearest])


def net_motion(velocities: np.ndarray, areas: np.ndarray, free: np.ndarray) -> np.ndarray | None:
    """The mean direction in which faces drive the fluid, or None if they have none, as on a pulsating body.

    `velocities` are normal to the faces, and `areas` are their area vectors. `free` masks the components that
    mirror images do not cancel. The result has the length 1 if the faces are flat, and is shorter otherwise.
    """
    total = abs(velocities) @ lengths(areas)
    facing = abs(velocities) @ areas * free
    # The faces of a two-sided driver look opposite ways and move the same way.
    moving = velocities @ areas * free
    phase = np.angle(moving[abs(moving).argmax()] ** 2) / 2
    moving = (moving * np.exp(-1j * phase)).real
    return next((net / total for net in (facing, moving) if lengths(net) > _NET_FLOW * total), None)


def default_aim(solution: SolutionData) -> Aim:
    """Along the incident sound, or else the way that the driven faces look or move, from their centre.

    It never points behind a half space, and on a floor it is upright. A 2D problem lies in the horizontal
    plane, with up along z.
    """
    mesh = solution.mesh
    record = record_of(solution)
    planes, box = surroundings_of(solution)
    assert box is not None
    origin = box.mean(axis=0)
    headings = (source.heading(origin) for source in record.representation.given_sources)
    axis = next((unit(heading) for heading in headings if heading.any()), None)
    if axis is None:
        velocities = -1j * record.cell_flux.mean(axis=1) * (1 if record.driven is None else record.driven)
        areas = area_vectors(mesh.points, mesh.cells)
        free = np.array([letter not in record.symmetry.lower() for letter in "xyz"[: mesh.dim]])
        if (net := net_motion(velocities, areas, free)) is not None:
            axis = unit(unit(net).round(6)) if lengths(net) > _FLAT else _nearest_axis(net)
        if (flows := abs(velocities) * lengths(areas)).any():
            origin = flows @ mesh.points[mesh.cells].mean(axis=1) / flows.sum() * free
    if axis is None:
        axis = np.eye(mesh.dim)[planes.axes[-1] if planes else -1]
    axis = planes.folded_directions(axis)
    for plane in planes:
        origin[plane.axis] = max(origin[plane.axis], plane.at)
    return checked_aim(axis, upright(planes, axis, _usual_up(axis)) if mesh.dim == 3 else None, origin)
