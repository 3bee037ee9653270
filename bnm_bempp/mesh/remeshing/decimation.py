"""Fewer triangles for a dense scan, by VTK's collapse of edges (Garland and Heckbert, SIGGRAPH 1997)."""

import numpy as np

from ..geometry.measures import diameter, lengths
from ..mesh import Mesh, original_of, rebuilt

_STEPS = 20_001  # Of the table by which distances are magnified and restored.


def _moved_radially(
    points: np.ndarray, centre: np.ndarray, before: np.ndarray, after: np.ndarray
) -> np.ndarray:
    """`points` with their distances from `centre` changed by the table from `before` to `after`."""
    distances = lengths(points - centre).clip(before[1] * 1e-9)
    return centre + (points - centre) * (np.interp(distances, before, after) / distances)[:, None]


def decimated(mesh: Mesh, count: int, spots: np.ndarray, radius: float) -> Mesh:
    """About `count` triangles, without patches, that remember the flat `mesh` as their true shape.

    They keep closer to it within about `radius` of the `spots` (N, 3). VTK has no weights, so the surface is
    magnified twofold at each spot while it is decimated.
    """
    import pyvista as pv

    size = diameter(mesh.points)
    distances = np.linspace(0, 2 * size, _STEPS)
    magnified = distances * (1 + np.exp(-((distances / radius) ** 2)))
    points = mesh.points
    for spot in spots:
        points = _moved_radially(points, spot, distances, magnified)

    # VTK has absolute tolerances, which suit a body some hundreds of units across, at the origin.
    middle = points.mean(axis=0)
    scale = 400 / size
    surface = pv.PolyData.from_regular_faces((points - middle) * scale, np.array(mesh.cells, int), deep=True)
    surface = surface.decimate(1 - count / len(mesh.cells), volume_preservation=True)
    points = middle + np.array(surface.points, float) / scale

    for spot in spots[::-1]:
        points = _moved_radially(points, spot, magnified, distances)
    return rebuilt(Mesh(points, surface.regular_faces), original=original_of(mesh) or mesh)
