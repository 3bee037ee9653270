"""The call to MMG, in the child process."""

import numpy as np

_SHARP_DEGREES = 40.0  # A fold of more than this is an edge to keep.


def remesh_surface(
    points: np.ndarray, triangles: np.ndarray, groups: np.ndarray, size: float, deviation: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """New points, triangles and groups, within about `deviation` times `size` of the old surface."""
    from mmgpy import MmgMeshS

    surface = MmgMeshS()
    surface.set_mesh_size(vertices=len(points), triangles=len(triangles), edges=0)
    surface.set_vertices(points)
    surface.set_triangles(triangles.astype(np.int32), (groups + 1).astype(np.int32))
    surface.remesh(
        hmax=1.15 * size,
        hmin=3 * deviation * size,
        hausd=deviation * size,
        hgrad=1.5,
        ar=_SHARP_DEGREES,
        verbose=-1,
    )
    triangles, groups = surface.get_triangles_with_refs()
    return np.array(surface.get_vertices()), triangles.astype(np.int64), groups.astype(np.int64) - 1
