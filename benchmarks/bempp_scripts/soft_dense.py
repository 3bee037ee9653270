"""A sound-soft scatterer by the combined equation and a dense solve. Arguments: GRID RESULT."""

import sys

import bempp_cl.api as bempp
import numpy as np
from bempp_cl.api.operators.boundary import helmholtz, sparse

k = 5.0
space = bempp.function_space(bempp.import_grid(sys.argv[1]), "DP", 0)


@bempp.complex_callable
def incident(x, normal, domain_index, result):
    result[0] = 1j * k * np.exp(1j * k * x[0]) * (normal[0] - 1)


A = (
    0.5 * sparse.identity(space, space, space)
    + helmholtz.adjoint_double_layer(space, space, space, k)
    - 1j * k * helmholtz.single_layer(space, space, space, k)
)
matrix = bempp.as_matrix(A.weak_form())
flux = np.linalg.solve(matrix, bempp.GridFunction(space, fun=incident).projections(space))

angles = np.linspace(0, 2 * np.pi, 360)
ring = 3 * np.array([np.cos(angles), np.sin(angles), 0 * angles])
single = bempp.operators.potential.helmholtz.single_layer(space, ring, k)
np.savez(sys.argv[2], surface=flux, field=single * bempp.GridFunction(space, coefficients=flux))
