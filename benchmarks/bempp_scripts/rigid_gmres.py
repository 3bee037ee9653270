"""A rigid scatterer by Burton-Miller and bempp-cl's gmres. Arguments: GRID RESULT [WAVENUMBER]."""

import sys

import bempp_cl.api as bempp
import numpy as np
from bempp_cl.api.operators.boundary import helmholtz, sparse

k = float(sys.argv[3]) if len(sys.argv) > 3 else 5.0
coupling, along = 1j / k, np.array([1.0, 2.0, 2.0]) / 3
space = bempp.function_space(bempp.import_grid(sys.argv[1]), "P", 1)


@bempp.complex_callable
def incident(x, normal, domain_index, result):
    result[0] = np.exp(1j * k * np.dot(along, x)) * (1 + coupling * 1j * k * np.dot(along, normal))


A = (
    0.5 * sparse.identity(space, space, space)
    - helmholtz.double_layer(space, space, space, k)
    + coupling * helmholtz.hypersingular(space, space, space, k)
)
pressure, info = bempp.gmres(A, bempp.GridFunction(space, fun=incident), use_strong_form=True)
assert info == 0

angles = np.linspace(0, 2 * np.pi, 360)
directions = np.array([np.cos(angles), np.sin(angles), 0 * angles])
far = bempp.operators.far_field.helmholtz.double_layer(space, directions, k) * pressure
np.savez(sys.argv[2], surface=pressure.coefficients, far=far)
