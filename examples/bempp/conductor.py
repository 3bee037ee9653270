"""The radar cross-section of a conducting sphere, by the electric field equation."""

import bempp_cl.api as bempp
import numpy as np
from bempp_cl.api.operators.boundary import maxwell

import bnm_bempp as bnm

k = 1.0

with bnm.enable():  # This spares bempp-cl the compiling of the spaces and of the callable.
    grid = bnm.shapes.sphere(size=0.2).to_bempp()
    rwg, snc = bempp.function_space(grid, "RWG", 0), bempp.function_space(grid, "SNC", 0)

    @bempp.complex_callable
    def tangential(x, n, domain_index, result):
        result[:] = np.cross(np.array([np.exp(1j * k * x[2]), 0, 0]), n)

    incident = bempp.GridFunction(rwg, dual_space=snc, fun=tangential)

# start: maxwell
current, info = bnm.lstsq(maxwell.electric_field(rwg, rwg, snc, k), incident)
echo = -bnm.far_field([[0, 0, -1]], k, electric=current)
# end: maxwell
print(f"radar cross-section = {4 * np.pi * np.linalg.norm(echo) ** 2:.3f} m^2")
