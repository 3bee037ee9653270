"""Small bodies as arrays, and measures of meshes, for the tests."""

import warnings
from pathlib import Path

import numpy as np
from scipy.spatial import ConvexHull

import bnm_bempp as bnm
from bnm_bempp.mesh.geometry.measures import areas_and_volumes

SAMPLES = Path(__file__).resolve().parents[2] / "meshes"
CORNERS = np.array([[x, y, z] for x in (0.0, 1) for y in (0, 1) for z in (0, 1)])
QUADS = np.array([[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]])


def cube(size=1.0, at=0.0):
    """Twelve outward triangles, two for each of xmin, xmax, ymin, ymax, zmin, zmax."""
    return CORNERS * size + at, QUADS[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def pebble(count=60):
    """A convex body without symmetry, wound outward."""
    z, turn = np.linspace(-1, 1, count + 2)[1:-1], np.arange(count) * np.pi * (3 - 5**0.5)
    points = np.column_stack([np.sqrt(1 - z * z) * np.cos(turn), np.sqrt(1 - z * z) * np.sin(turn), z])
    cells = ConvexHull(points).simplices.astype(int)
    inward = np.linalg.det(points[cells]) < 0
    cells[inward] = cells[inward, ::-1]
    return points * (1, 0.8, 0.6) + (0.1, 0.2, 0.3), cells


def ring(radius=1.0, count=12, at=(0, 0)):
    """A regular polygon, counter-clockwise."""
    turn, first = np.arange(count) * 2 * np.pi / count, np.arange(count)
    return radius * np.column_stack([np.cos(turn), np.sin(turn)]) + at, np.column_stack(
        [first, np.roll(first, -1)]
    )


def joined(*bodies):
    starts = np.cumsum([0, *(len(points) for points, _ in bodies)])
    return np.vstack([p for p, _ in bodies]), np.vstack(
        [c + s for (_, c), s in zip(bodies, starts, strict=False)]
    )


def unwelded(points, cells):
    return points[cells].reshape(-1, points.shape[1]), np.arange(cells.size).reshape(cells.shape)


def quietly(make, *arguments, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* was mended: ", bnm.BnmWarning)
        return make(*arguments, **options)


def mended(*arguments):
    return quietly(bnm.Mesh, *arguments)


def loaded(*arguments, **options):
    return quietly(bnm.load_mesh, *arguments, **options)


def area(mesh, patch=None):
    cells = mesh.cells if patch is None else mesh.cells[mesh.patches[patch]]
    return areas_and_volumes(mesh.points, cells)[0].sum()


def volume(mesh):
    return areas_and_volumes(mesh.points, mesh.cells)[1].sum()


def kinds(mesh):
    return {fault.kind for fault in mesh.faults}
