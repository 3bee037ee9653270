"""A conducting screen by `gmres`, seen at 10,000 points. Arguments: GRID RESULT."""

import sys

import bempp_cl.api as bempp
import numpy as np
from bempp_cl.api.operators import boundary, potential

k = 2 * np.pi
grid = bempp.import_grid(sys.argv[1])
rwg, snc = bempp.function_space(grid, "RWG", 0), bempp.function_space(grid, "SNC", 0)
direction, polarisation = np.array([0, 0.6, 0.8]), np.array([1.0, 0, 0])


@bempp.complex_callable
def incident(x, n, domain_index, result):
    result[:] = np.cross(polarisation * np.exp(1j * k * np.dot(direction, x)), n)


electric = boundary.maxwell.electric_field(rwg, rwg, snc, k)
right = bempp.GridFunction(rwg, dual_space=snc, fun=incident)
current, info = bempp.gmres(electric, right, restart=500, maxiter=500)

y, z = np.meshgrid(np.linspace(-3, 3, 100), np.linspace(0.2, 4, 100))
points = np.array([0 * y.ravel(), y.ravel(), z.ravel()])
scattered = -potential.maxwell.electric_field(rwg, points, k) * current
np.savez(sys.argv[2], current=current.coefficients, scattered=scattered)
