"""A source in a lined cavity, by SciPy's gmres on weak forms. Arguments: GRID RESULT."""

import sys

import bempp_cl.api as bempp
import numpy as np
from bempp_cl.api.assembly.discrete_boundary_operator import DiagonalOperator
from bempp_cl.api.operators.boundary import helmholtz, sparse
from scipy.sparse.linalg import gmres

k, source = 4.0, np.array([0.2, 0.1, -0.1])
grid = bempp.import_grid(sys.argv[1])
space = bempp.function_space(grid, "P", 1)


@bempp.complex_callable
def monopole(x, normal, domain_index, result):
    r = np.linalg.norm(x - source)
    result[0] = np.exp(1j * k * r) / (4 * np.pi * r)


admittance = DiagonalOperator(np.where(grid.vertices[2] > 0, 0.5 + 0.1j, 0.05))
mass = sparse.identity(space, space, space).weak_form()
V = helmholtz.single_layer(space, space, space, k).weak_form()
K = helmholtz.double_layer(space, space, space, k).weak_form()
A = 0.5 * mass + K - 1j * k * V * admittance
pressure, info = gmres(A, bempp.GridFunction(space, fun=monopole).projections(space), rtol=1e-5, restart=100)
assert info == 0
np.savez(sys.argv[2], surface=pressure)
