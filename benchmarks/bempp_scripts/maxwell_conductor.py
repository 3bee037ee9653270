"""A perfect conductor, by the electric field equation and `lu`. Arguments: GRID RESULT."""

import sys

import bempp_cl.api as bempp
import numpy as np
from bempp_cl.api.operators import boundary, far_field, potential

k = 3.0
grid = bempp.import_grid(sys.argv[1])
rwg, snc = bempp.function_space(grid, "RWG", 0), bempp.function_space(grid, "SNC", 0)


@bempp.complex_callable
def incident(x, n, domain_index, result):
    result[:] = np.cross(np.array([np.exp(1j * k * x[2]), 0, 0]), n)


electric = boundary.maxwell.electric_field(rwg, rwg, snc, k)
current = bempp.lu(electric, bempp.GridFunction(rwg, dual_space=snc, fun=incident))

angles = np.linspace(0, 2 * np.pi, 360)
ring = np.array([np.sin(angles), 0 * angles, np.cos(angles)])
np.savez(
    sys.argv[2],
    current=current.coefficients,
    far=-far_field.maxwell.electric_field(rwg, ring, k) * current,
    magnetic=-potential.maxwell.magnetic_field(rwg, 2 * ring, k) * current,
)
