"""The size of a mesh's elements, to compare with a wavelength."""

from weakref import WeakKeyDictionary

import numpy as np

from .mesh import Mesh

RESOLVED = 6.0  # Elements to a wavelength under which results are poor: the usual rule of thumb.
HOPELESS = 2.0  # And under which they are meaningless: the Nyquist limit.

# A sweep asks for them at every frequency.
_SIZES: WeakKeyDictionary[Mesh, tuple[np.ndarray, np.ndarray]] = WeakKeyDictionary()


def cell_sizes(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's mean edge over the order, in metres; and the area (in 2D, length) between its corners."""
    if mesh not in _SIZES:
        _SIZES[mesh] = _measured(mesh)
    return _SIZES[mesh]


def _measured(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    corners = mesh.points[mesh.cells[:, : mesh.dim]]
    edges = corners - np.roll(corners, 1, axis=1)
    sizes = np.linalg.norm(edges, axis=2).mean(axis=1)
    areas = sizes if mesh.dim == 2 else np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1) / 2
    return sizes / mesh.order, areas


def covering(values: np.ndarray, areas: np.ndarray, share: float) -> float:
    """The least of the cells' `values` that this `share` of the area does not exceed."""
    order = np.argsort(values)
    covered = np.cumsum(areas[order])
    return float(values[order[np.searchsorted(covered, share * covered[-1])]])


def element_size(mesh: Mesh, share: float = 0.9) -> float:
    """The size, in metres, that the cells on this `share` of the area do not exceed."""
    return covering(*cell_sizes(mesh), share)
