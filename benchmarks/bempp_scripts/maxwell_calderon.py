"""A perfect conductor, by `gmres` with Calderon's preconditioner. Arguments: GRID RESULT.

Plain bempp-cl needs Exafmm for the BC space.
"""

import sys

import bempp_cl.api as bempp
import numpy as np
from bempp_cl.api.operators import far_field
from bempp_cl.api.operators.boundary.maxwell import electric_field

k = 2.0
grid = bempp.import_grid(sys.argv[1])
rwg, snc, bc, rbc = (bempp.function_space(grid, kind, 0) for kind in ("RWG", "SNC", "BC", "RBC"))


@bempp.complex_callable
def incident(x, n, domain_index, result):
    result[:] = np.cross(np.array([np.exp(1j * k * x[2]), 0, 0]), n)


electric = electric_field(rwg, bc, snc, k)
preconditioner = electric_field(bc, rwg, rbc, k, assembler="fmm")
right = bempp.GridFunction(bc, dual_space=snc, fun=incident)
current, info = bempp.gmres(preconditioner * electric, preconditioner * right, use_strong_form=True)
assert info == 0

angles = np.linspace(0, 2 * np.pi, 360)
ring = np.array([np.sin(angles), 0 * angles, np.cos(angles)])
np.savez(sys.argv[2], far=-far_field.maxwell.electric_field(rwg, ring, k) * current)
