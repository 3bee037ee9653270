"""The call to MMG, in the child process."""

from typing import Any

import numpy as np

_SHARP_DEGREES = 40.0  # A fold of more than this is an edge to keep.
_LONGEST_EDGE = 1.3  # Over `size`. MMG's edges fall short of its upper bound, so the bound is set higher.
_SHORTEST_EDGE = 3  # Over the allowed deviation, so that noise in a scan does not attract tiny triangles.
_GRADATION = 1.5  # The largest ratio of neighbouring edges.


def remesh_surface(
    points: np.ndarray, triangles: np.ndarray, groups: np.ndarray, size: float, deviation: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """New points, triangles and groups, within about `deviation` times `size` of the old surface."""
    from mmgpy import MmgMeshS

    limits: dict[str, Any] = {
        "hmax": _LONGEST_EDGE * size,
        "hmin": _SHORTEST_EDGE * deviation * size,
        "hausd": deviation * size,
    }
    references = groups + 1
    for _ in range(2):  # One pass over long triangles misses the size by up to 40%.
        surface = MmgMeshS()
        surface.set_mesh_size(vertices=len(points), triangles=len(triangles), edges=0)
        surface.set_vertices(points)
        surface.set_triangles(triangles.astype(np.int32), references.astype(np.int32))
        surface.remesh(**limits, hgrad=_GRADATION, ar=_SHARP_DEGREES, verbose=-1)
        points, (triangles, references) = np.array(surface.get_vertices()), surface.get_triangles_with_refs()
    return points, triangles.astype(np.int64), references.astype(np.int64) - 1
