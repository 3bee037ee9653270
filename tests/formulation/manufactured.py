"""The field of a point, and how well a mesh recovers it from its own boundary data."""

import numpy as np
from support import relative

import bnm_bempp as bnm


def point_field(k, centre):
    """The field, and its derivative along normals."""

    def value(points, normals=None):
        r = np.linalg.norm(points - centre, axis=1)
        return np.exp(1j * k * r) / r if k else 1 / r

    def slope(points, normals):
        r = np.linalg.norm(points - centre, axis=1)
        return value(points) * ((1j * k if k else 0) - 1 / r) * ((points - centre) * normals).sum(axis=1) / r

    return value, slope


def problem_for(mesh, k, side, boundary):
    if k:
        return bnm.Helmholtz(mesh, wavenumber=k, side=side, boundary=boundary)
    return bnm.Laplace(mesh, side=side, boundary=boundary)


def surface_error(mesh, centre, k):
    value, slope = point_field(k, np.array(centre))
    solution = bnm.solve(problem_for(mesh, k, "exterior", bnm.Neumann(slope)), 4e-4, accuracy=None)
    return relative(solution.surface, value(mesh.points))


def convergence_rate(meshes, centre, k):
    """The power of the cell size at which the error falls from the coarse mesh to the fine one."""
    errors = [surface_error(mesh, centre, k) for mesh in meshes]
    return 2 * np.log(errors[0] / errors[1]) / np.log(len(meshes[1].cells) / len(meshes[0].cells))
