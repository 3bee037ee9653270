"""The charge on a conductor at unit potential. Arguments: GRID RESULT."""

import sys

import bempp_cl.api as bempp
import numpy as np

space = bempp.function_space(bempp.import_grid(sys.argv[1]), "DP", 0)


@bempp.real_callable
def one(x, normal, domain_index, result):
    result[0] = 1


V = bempp.operators.boundary.laplace.single_layer(space, space, space)
charge, info = bempp.gmres(V, bempp.GridFunction(space, fun=one), tol=1e-6)
assert info == 0
np.savez(sys.argv[2], charge=charge.coefficients, capacitance=charge.integrate() / (4 * np.pi))
