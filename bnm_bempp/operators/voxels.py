"""Which points can be joined without crossing a surface, as a lattice of voxels shows it."""

from itertools import product

import numpy as np

from ..mesh.geometry.measures import bounds

_VOXELS_PER_POINT = 16
_MOST_VOXELS = 3_000_000


def free_parts(centres: np.ndarray, radii: np.ndarray, points: np.ndarray) -> np.ndarray:
    """A label for each of the `points`, which only points that no surface separates have in common.

    The surface lies within the balls of these `centres` and `radii`. Points near them get the label 0.
    """
    from scipy import ndimage

    low, high = bounds(points)
    sides = np.maximum(high - low, radii.min())
    side = (sides.prod() / min(_MOST_VOXELS, _VOXELS_PER_POINT * len(points))) ** (1 / len(sides))
    side = max(side, sides.max() / _MOST_VOXELS ** (1 / 2))
    counts = (sides / side).astype(int) + 1
    first = np.floor((centres - radii[:, None] - low) / side).clip(0, counts).astype(int)
    last = (np.floor((centres + radii[:, None] - low) / side) + 1).clip(0, counts).astype(int)

    # The boxes round the balls are marked at their corners, and filled by a running sum along each axis.
    covers = np.zeros(counts + 1, np.int32)
    for corner in product((False, True), repeat=len(counts)):
        np.add.at(covers, tuple(np.where(corner, last, first).T), np.int32((-1) ** sum(corner)))
    for axis in range(len(counts)):
        np.cumsum(covers, axis=axis, out=covers)
    labels = ndimage.label(covers[tuple(map(slice, counts))] == 0)[0]
    return labels[tuple(((points - low) / side).astype(int).T)]
