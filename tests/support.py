"""What tests in several folders share."""

from functools import cache

import numpy as np

import bnm_bempp as bnm
from bnm_bempp.formulation.assembly import assemble
from bnm_bempp.formulation.boundary_data import Excitation
from bnm_bempp.formulation.equations import Equations
from bnm_bempp.formulation.traces import traces_of
from bnm_bempp.physics.problems import sources_of

ALONG = np.array([1.0, 2.0, 2.0]) / 3


def relative(values, exact):
    return np.linalg.norm(np.asarray(values) - exact) / np.linalg.norm(exact)


def directions(count=40, seed=0):
    vectors = np.random.default_rng(seed).normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


@cache
def shape(name, *arguments, **keywords):
    return getattr(bnm.shapes, name)(*arguments, **keywords)


def joined(**meshes):
    """Several meshes as one, each a patch."""
    points, cells, patches = [], [], {}
    for name, mesh in meshes.items():
        patches[name] = sum(map(len, cells)) + np.arange(len(mesh.cells))
        cells.append(mesh.cells + sum(map(len, points)))
        points.append(mesh.points)
    return bnm.Mesh(np.vstack(points), np.vstack(cells), patches)


def halved(mesh):
    """The mesh with the patches "left" and "right"."""
    right = mesh.points[mesh.cells].mean(axis=1)[:, 0] > 0
    return bnm.Mesh(mesh.points, mesh.cells, {"left": ~right, "right": right})


def octant(count, planes="xyz"):
    """The part of a unit sphere on the positive side of `planes`, from a subdivided octahedron."""
    nodes = [(i, j, count - i - j) for i in range(count + 1) for j in range(count + 1 - i)]
    number = {node[:2]: n for n, node in enumerate(nodes)}
    up = [((i, j), (i + 1, j), (i, j + 1)) for i, j, k in nodes if k > 0]
    down = [((i + 1, j), (i + 1, j + 1), (i, j + 1)) for i, j, k in nodes if k > 1]
    points = np.sin(np.array(nodes) * np.pi / (2 * count))
    cells = [[number[corner] for corner in cell] for cell in up + down]
    mesh = bnm.Mesh(points / np.linalg.norm(points, axis=1, keepdims=True), cells)
    from bnm_bempp.mesh.mirror import unfold

    return unfold(mesh, "".join(sorted(set("xyz") - set(planes)))).mesh


def full_solution(problem, accuracy=2e-6):
    """The traces of the full system on the same mesh, by tight quadrature and a dense LU, without neurons."""
    equations = Equations(problem, Excitation([sources_of(problem)]), True)
    operator, right = assemble(equations, accuracy)
    unknowns = np.linalg.solve(operator.apply(np.eye(operator.shape[1])), right)
    return traces_of(equations, equations.conserving(unknowns)[:, 0], 0, accuracy)


def norm_on(mesh, local):
    """The exact L2 norm of a function that is linear on each flat triangle, from its corner values."""
    a, b, c = mesh.points[mesh.cells].transpose(1, 0, 2)
    areas = np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2
    return np.sqrt(areas @ ((abs(local) ** 2).sum(axis=1) + abs(local.sum(axis=1)) ** 2) / 12)
