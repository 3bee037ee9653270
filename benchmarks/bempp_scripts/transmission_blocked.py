"""A penetrable scatterer by Mueller's blocked equations. Arguments: GRID RESULT."""

import sys

import bempp_cl.api as bempp
import numpy as np
from bempp_cl.api.operators.boundary import helmholtz, sparse

outside, inside = 3.0, 4.5
space = bempp.function_space(bempp.import_grid(sys.argv[1]), "P", 1)


def calderon(k):
    A = bempp.BlockedOperator(2, 2)
    A[0, 0] = -helmholtz.double_layer(space, space, space, k)
    A[0, 1] = helmholtz.single_layer(space, space, space, k)
    A[1, 0] = helmholtz.hypersingular(space, space, space, k)
    A[1, 1] = helmholtz.adjoint_double_layer(space, space, space, k)
    return A


@bempp.complex_callable
def value(x, normal, domain_index, result):
    result[0] = np.exp(1j * outside * x[0])


@bempp.complex_callable
def slope(x, normal, domain_index, result):
    result[0] = 1j * outside * normal[0] * np.exp(1j * outside * x[0])


identity = bempp.BlockedOperator(2, 2)
identity[0, 0] = identity[1, 1] = sparse.identity(space, space, space)
incident = [bempp.GridFunction(space, fun=value), bempp.GridFunction(space, fun=slope)]
A = identity + calderon(outside) - calderon(inside)
(pressure, flux), info = bempp.gmres(A, incident, use_strong_form=True)
assert info == 0
np.savez(sys.argv[2], pressure=pressure.coefficients, flux=flux.coefficients)
