"""The call to MMG, in the child process."""

from typing import Any

import numpy as np

_SHARP_DEGREES = 40.0  # A fold of more than this is an edge to keep.


def remesh_surface(
    points: np.ndarray, triangles: np.ndarray, groups: np.ndarray, size: float, deviation: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """New points, triangles and groups, within about `deviation` times `size` of the old surface."""
    from mmgpy import MmgMeshS

    limits: dict[str, Any] = {"hmax": 1.3 * size, "hmin": 3 * deviation * size, "hausd": deviation * size}
    references = groups + 1
    for _ in range(2):  # One pass over long triangles misses the size by up to 40%.
        surface = MmgMeshS()
        surface.set_mesh_size(vertices=len(points), triangles=len(triangles), edges=0)
        surface.set_vertices(points)
        surface.set_triangles(triangles.astype(np.int32), references.astype(np.int32))
        surface.remesh(**limits, hgrad=1.5, ar=_SHARP_DEGREES, verbose=-1)
        points, (triangles, references) = np.array(surface.get_vertices()), surface.get_triangles_with_refs()
    return points, triangles.astype(np.int64), references.astype(np.int64) - 1
