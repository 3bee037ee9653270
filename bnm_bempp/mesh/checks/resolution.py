"""The size of a mesh's elements, to compare with a wavelength."""

import numpy as np

from ..mesh import Mesh

RESOLVED = 6.0  # Elements to a wavelength under which results are poor: the usual rule of thumb.
HOPELESS = 2.0  # And under which they are meaningless: the Nyquist limit.


def element_size(mesh: Mesh, share: float = 0.9, cells: np.ndarray | None = None) -> float:
    """The mean edge over the order, in metres, that this `share` of the area (of `cells`) does not exceed."""
    corners = mesh.points[mesh.cells[slice(None) if cells is None else cells, : mesh.dim]]
    edges = corners - np.roll(corners, 1, axis=1)
    sizes = np.linalg.norm(edges, axis=2).mean(axis=1)
    areas = sizes if mesh.dim == 2 else np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1)
    order = np.argsort(sizes)
    covered = np.cumsum(areas[order])
    return float(sizes[order[np.searchsorted(covered, share * covered[-1])]]) / mesh.order
