"""Where and how the experiments measure their errors."""

import numpy as np
from matplotlib.path import Path
from scipy.spatial import KDTree


def grid(low, high, count):
    """The centres of count by count squares: (count * count, 2)."""
    ticks = low + (high - low) * (np.arange(count) + 0.5) / count
    return np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)


def in_domain(points, boundary, side):
    """Those `points` on this `side` of the boundary and 0.01 or more from it."""
    outline = boundary(np.linspace(0, 1, 4001))[:, None].view(float)
    inside = Path(outline).contains_points(points)
    return points[(inside == (side == "interior")) & (KDTree(outline).query(points)[0] >= 0.01)]


def error(values, exact):
    """The relative L2 error."""
    return float(np.linalg.norm(values - exact) / np.linalg.norm(exact))
