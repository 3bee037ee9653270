"""Meshes of assemblies, from profiles: {patch: curves} in the plane of (radius, height).

Normals point to the right of a curve's travel. Curves join where their ends meet, and only there.
"""

import numpy as np
from scipy.spatial import KDTree

import bnm_bempp as bnm

SPEED, DENSITY = 343.0, 1.21
_CORNERS = [(1, 0, 0), (0, 1, 0), (0, 0, 1)]
_THIRDS = [(2, 1, 0), (1, 2, 0), (0, 2, 1), (0, 1, 2), (1, 0, 2), (2, 0, 1), (1, 1, 1)]
TRIANGLES = {1: _CORNERS, 2: [*_CORNERS, (1, 1, 0), (0, 1, 1), (1, 0, 1)], 3: _CORNERS + _THIRDS}


def fluid(speed, density):
    """A `Fluid` of these multiples of air's values."""
    return bnm.Fluid(speed * SPEED, density * DENSITY)


def path(*corners):
    """Straight curves from corner to corner."""
    ends = np.array(corners, float)
    return [lambda t, a=a, b=b: a + t[..., None] * (b - a) for a, b in zip(ends, ends[1:], strict=False)]


def arc(radius, start=-90, stop=90, height=0.0):
    """Between two latitudes, in degrees. The default is a whole sphere's profile."""

    def curve(t):
        angle = np.radians(start + t * (stop - start))
        return np.stack([radius * np.cos(angle), height + radius * np.sin(angle)], axis=-1)

    return [curve]


def _cuts(curve, size, graded):
    """The parameters of the cells' ends. Graded cells shrink towards those ends that are off the axis."""
    samples = curve(np.linspace(0, 1, 65))
    count = max(2, int(np.ceil(np.linalg.norm(np.diff(samples, axis=0), axis=1).sum() / size - 1e-6)))
    cuts = np.linspace(0, 1, count + 1)
    if graded:
        for end, nearest in ((0, cuts[1]), (1, cuts[-2])):
            if abs(samples[-end, 0]) > 1e-9:
                cuts = np.append(cuts, end + (nearest - end) / 3.0 ** np.arange(1, graded + 1))
    return np.sort(cuts)


def welded(nodes):
    """The mesh of {patch: (cells, nodes of a cell, dim) coordinates}."""
    cells = np.concatenate(list(nodes.values()))
    points = cells.reshape(-1, cells.shape[-1])
    points = np.where(abs(points) < 1e-12, 0.0, points)
    first = [min(near) for near in KDTree(points).query_ball_point(points, 1e-9)]
    kept, numbers = np.unique(first, return_inverse=True)
    names = np.repeat(list(nodes), [len(part) for part in nodes.values()])
    return bnm.Mesh(points[kept], numbers.reshape(cells.shape[:2]), {name: names == name for name in nodes})


def _segments(curves, size, order, graded):
    steps = np.array([0, order, *range(1, order)]) / order
    cuts = [_cuts(curve, size, graded)[:, None] for curve in curves]
    return np.concatenate([c(t[:-1] + (t[1:] - t[:-1]) * steps) for c, t in zip(curves, cuts, strict=True)])


def outline(profile, size, order=2, graded=0):
    """The 2D mesh of just these curves."""
    return welded({name: _segments(curves, size, order, graded) for name, curves in profile.items()})


def _quadrant(curve, size, graded):
    """(cells, 3, 2): each corner's parameter, and its azimuth in right angles, which is NaN on the axis."""
    cuts = _cuts(curve, size, graded)
    counts = [0 if r < 1e-9 else max(2, int(np.ceil(np.pi / 2 * r / size - 1e-6))) for r in curve(cuts)[:, 0]]
    rings = [[(t, i / n if n else np.nan) for i in range(n + 1)] for t, n in zip(cuts, counts, strict=True)]
    cells = []
    for low, high in zip(rings, rings[1:], strict=False):
        i, j, m, n = 0, 0, len(low) - 1, len(high) - 1
        while i < m or j < n:
            if j == n or (i < m and (2 * i + 1) * n <= (2 * j + 1) * m):
                cells.append((low[i], low[i + 1], high[j]))
                i += 1
            else:
                cells.append((low[i], high[j + 1], high[j]))
                j += 1
    return np.array(cells)


def _triangles(curve, size, order, graded, quadrants):
    weights = np.array(TRIANGLES[order], float)
    weights /= weights.sum(axis=1, keepdims=True)
    t, turn = _quadrant(curve, size, graded).transpose(2, 0, 1)
    radius, height = curve(t @ weights.T).transpose(2, 0, 1)
    turn = np.nan_to_num(turn) @ weights.T / np.maximum(np.isfinite(turn) @ weights.T, 1e-12)
    angles = [np.pi / 2 * (turn + quadrant) for quadrant in quadrants]
    return np.concatenate([np.stack([radius * np.cos(a), radius * np.sin(a), height], -1) for a in angles])


def revolved(profile, size, order=2, graded=0, symmetry=""):
    """The surface of revolution about z, or its part on the positive side of "x" or "xy"."""
    quadrants = {"": range(4), "x": (-1, 0), "xy": (0,)}[symmetry]
    return welded(
        {
            name: np.concatenate([_triangles(curve, size, order, graded, quadrants) for curve in curves])
            for name, curves in profile.items()
        }
    )


def built(dim, profile, size=None, order=2, graded=0, symmetry=""):
    """The surface of revolution, or in 2D its section. The last axis is the height."""
    if dim == 3:
        return revolved(profile, size or 0.55, order, graded, symmetry)
    if not symmetry:
        profile = {
            name: curves + [lambda t, curve=curve: curve(1 - t) * (-1, 1) for curve in curves]
            for name, curves in profile.items()
        }
    return outline(profile, size or 0.2, order, graded)


def at(dim, *points):
    """Points given as (x, height); in 3D they are turned about z, off the meshes' own planes."""
    x, height = np.array(points, float).T
    return np.column_stack([x, height] if dim == 2 else [0.8 * x, 0.6 * x, height])


def around(dim, radius=1.0, count=24, above=False):
    """Points spread over a sphere or a circle, or over its upper half."""
    steps = (np.arange(count) + 0.5) / count
    if dim == 2:
        angle = np.pi * steps * (1 if above else 2)
        return radius * np.column_stack([np.cos(angle), np.sin(angle)])
    height, angle = steps if above else 2 * steps - 1, 2.39996 * np.arange(count)
    ring = np.sqrt(1 - height**2)
    return radius * np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])


def flipped(points, height=0.0):
    """The images in the plane at this height."""
    images = np.array(points, float)
    images[..., -1] = 2 * height - images[..., -1]
    return images


def floor(dim, sign=1, height=0.0):
    """The half space above a plane whose images have this sign."""
    return bnm.HalfSpace("xyz"[dim - 1], at=height, condition=bnm.Rigid() if sign > 0 else bnm.Soft())


def solved(mesh, k, tol=1e-3, **problem):
    return bnm.solve(bnm.Helmholtz(mesh, wavenumber=k, **problem), tol, accuracy=None)


def end_correction(solution, k, length):
    """Of a pipe of this length, from the impedance of the patch "piston" at its throat."""
    return -np.arctanh(solution.radiation_impedance("piston") / (SPEED * DENSITY)).imag / k - length


def emitted(solution, source, k, density=1.0):
    """The power of a unit point source, in a medium of this multiple of air's density."""
    return solution.field([source + 1e-5])[0].imag / (2 * k * SPEED * density * DENSITY)


def escaped(solution, dim, above=False):
    """The power through a distant sphere or circle, or its upper half."""
    radius = 200.0
    area = (2 * np.pi * radius if dim == 2 else 4 * np.pi * radius**2) / (2 if above else 1)
    pressure = solution.field(around(dim, radius, 60 if dim == 2 else 400, above))
    return area * np.mean(abs(pressure) ** 2) / (2 * SPEED * DENSITY)
