"""Find air that is shut in but for a neck or a duct, and is small against the wavelength.

Its pressure is nearly uniform, and is set by the small flow along the neck. The double layer K holds such a
pressure only as the difference of terms as large as the walls' area, so its error outweighs that flow by
hundreds or thousands. W in Maue's form sees only the curl of the pressure, which is exactly zero where that
is uniform. So here W is given nearly all the weight in the combined equation. It must then be dense and in
double precision, since neither a far field nor rounding would keep that zero.
"""

import numpy as np

from ..mesh.geometry.measures import lengths, ray_distances, unit
from ..operators.space import Space
from .surface import Surface

# Burton and Miller's mu is this many times the usual one, and the error from K falls by as much. A larger
# factor slows GMRES, since K alone tells the two sides of a screen apart.
COUPLING_FACTOR = 30.0
_MOST_ENTRIES = 4000**2  # Of the dense operator. Beyond this, a far field with more digits is quicker.
_HOLLOW_SHARE = 0.1  # No rays are cast unless this share of the surface faces its centre.
_ORIGINS = 8
_RAYS = 100
_MOST_SKY = 0.03  # The share of the rays that escape from the wall of a closed space.
_LONGEST_PATH = 0.7  # Its mean free path, in radians. A cube has its first mode at 2.1.
# The diagonal of a body with a cavity, in radians. Beyond it, W alone has spurious resonances in the solid.
_LARGEST_BODY = 2.0
# The least diagonal of a duct, in mean free paths. A cube has 2.6, and its balance of mass suffices.
_DUCT_LENGTH = 4.5


def holds_closed_air(surface: Surface, k: complex, unknowns: int) -> bool:
    """Whether the surface has such air, and the dense operator on so many unknowns is affordable."""
    space = surface.field_space
    is_outside = surface.sign > 0
    if not k or space.dim == 2 or not 0 < unknowns * space.size <= _MOST_ENTRIES:
        return False
    if is_outside and abs(k) * surface.part_extent > _LARGEST_BODY:
        return False
    path = free_path(surface)
    return bool(abs(k) * path < _LONGEST_PATH and (is_outside or space.extent > _DUCT_LENGTH * path))


def free_path(surface: Surface) -> float:
    """The mean free path in the space that the hollow part of the surface shuts in, or infinity if none."""
    return surface.field_space.cached("free path", lambda: _mean_of_rays(surface.field_space))


def _mean_of_rays(space: Space) -> float:
    corners = space.points[space.cells[:, :3]]
    centres = corners.mean(axis=1)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) * space.signs[:, None]
    areas = lengths(normals)
    middle = areas @ centres / areas.sum()
    faces_middle = ((centres - middle) * normals).sum(axis=1) < 0
    hollow_areas = areas * faces_middle
    if hollow_areas.sum() < _HOLLOW_SHARE * areas.sum():
        return np.inf

    rng = np.random.default_rng(0)
    paths = []
    for cell in rng.choice(len(areas), _ORIGINS, p=hollow_areas / hollow_areas.sum()):
        normal = unit(normals[cell])
        rays = unit(normal + unit(rng.standard_normal((_RAYS, 3))))  # They follow Lambert's cosine law.
        origin = centres[cell] + 1e-6 * space.extent * normal
        distances = ray_distances(corners - origin, rays)
        if np.isinf(distances).mean() <= _MOST_SKY:
            paths.append(distances[np.isfinite(distances)].mean())
    return float(np.mean(paths)) if len(paths) >= _ORIGINS / 2 else np.inf
