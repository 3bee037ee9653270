"""Where to look from and where to cut, so that the first picture shows what matters."""

from typing import NamedTuple

import numpy as np

from ...mesh.geometry.measures import area_vectors, bounds, lengths, unit
from ...physics.sources import singular_points
from ...solver.record import record_of
from ...solver.solution import Solution
from ..options import PlotSettings
from .frame import Pose


class ViewPlane(NamedTuple):
    """A plane through `origin`, and the `box` (2, d) that its slice fills. `axis` is the way of the sound."""

    origin: np.ndarray
    normal: np.ndarray
    axis: np.ndarray
    box: np.ndarray
    pose: Pose

    @property
    def basis(self) -> np.ndarray:
        """Two directions in the plane, at 0 and 90 degrees. The first is as near to `axis` as can be."""
        if len(self.axis) == 2:
            return np.eye(2)
        first = _perpendicular(self.normal, self.axis)
        second = np.cross(self.normal, first)
        return np.array([first, second * np.sign(second[abs(second).argmax()])])


def _perpendicular(normal: np.ndarray, preferred: np.ndarray) -> np.ndarray:
    """The unit vector at right angles to `normal` that is nearest to `preferred`."""
    if abs(normal @ preferred) > 0.999:
        preferred = np.eye(len(normal))[abs(normal).argmin()]
    return unit(preferred - (preferred @ normal) * normal)


def _nearest_axis(vector: np.ndarray) -> np.ndarray:
    """Of equally near coordinate axes, the last."""
    nearest = len(vector) - 1 - abs(vector[::-1]).round(6).argmax()
    return np.eye(len(vector))[nearest] * (-1 if vector[nearest] < 0 else 1)


def _axis(solution: Solution, centre: np.ndarray) -> np.ndarray:
    """The way that the incident sound travels, or else the way that the driven faces look."""
    mesh = solution.mesh
    for source in record_of(solution).representation.sources:
        if (direction := source._heading(centre)).any():
            return unit(direction)
    volume_flows = abs(record_of(solution).cell_flux).mean(axis=1)[:, None] * area_vectors(
        mesh.points, mesh.cells
    )
    net = volume_flows.sum(axis=0) * [
        letter not in record_of(solution).symmetry.lower() for letter in "xyz"[: mesh.dim]
    ]
    return _nearest_axis(net * (lengths(net) > 0.01 * lengths(volume_flows).sum()))


def _pose(normal: np.ndarray, axis: np.ndarray, toward: float) -> Pose:
    """From the side on which the sound runs to the right, a little from above and `toward` its axis."""
    along = _perpendicular(normal, axis)
    upright = abs(normal[2]) < 0.7 and abs(along[2]) < 0.95
    up = np.eye(3)[2] if upright else abs(_nearest_axis(np.cross(normal, along)))
    side = normal if np.cross(up, normal) @ along >= 0 else -normal
    return Pose(unit(side + toward * along + 0.3 * up), up)


def view_plane_of(solution: Solution, settings: PlotSettings) -> ViewPlane:
    representation = record_of(solution).representation
    low, high = bounds(representation.mesh.points)
    centre, extent = (low + high) / 2, (high - low).max()
    axis, margin = _axis(solution, centre), extent * (0.75 if representation.sign > 0 else 0.01)
    source_points = singular_points(representation.sources, len(centre))
    near = source_points[(lengths(source_points - centre) < 3 * extent) & (representation.sign > 0)]
    box = np.array(bounds(np.vstack([low - margin, high + margin, near - margin / 3, near + margin / 3])))
    if len(centre) == 2:
        return ViewPlane(centre, np.zeros(2), axis, box, Pose(np.zeros(2), np.zeros(2)))
    # Cut along the sound, and through the body's longer side. Of equal cuts, take one with z in it.
    thinness = (high - low) / extent + 10 * abs(axis).round(3) + [0.02, 0, 0.04]
    normal = (
        _perpendicular(axis, np.eye(3)[thinness.argmin()]) if settings.normal is None else settings.normal
    )
    pose = _pose(normal, axis, -0.6 if representation.sources else 0.8)
    return ViewPlane(centre if settings.origin is None else settings.origin, normal, axis, box, pose)


def direction_name(direction: np.ndarray) -> str:
    """'+z', or '(0.33, 0.67, 0.67)'."""
    nearest = abs(direction).argmax()
    if abs(direction[nearest]) > 1 - 1e-9:
        return "+−"[int(direction[nearest] < 0)] + "xyz"[nearest]
    return "(" + ", ".join(f"{x:.2g}" for x in direction.round(2) + 0.0) + ")"
