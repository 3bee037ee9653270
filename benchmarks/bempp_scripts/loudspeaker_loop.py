"""Two drivers at four frequencies, heard at 5,000 points. Arguments: GRID RESULT."""

import sys

import bempp_cl.api as bempp
import numpy as np
from bempp_cl.api.operators import potential
from bempp_cl.api.operators.boundary import helmholtz, sparse

grid = bempp.import_grid(sys.argv[1])
space = bempp.function_space(grid, "P", 1)
drivers = [bempp.function_space(grid, "DP", 0, segments=[segment]) for segment in (2, 3)]
x, y = np.meshgrid(np.linspace(1.3, 5, 100), np.linspace(-2, 2, 50))
points = np.array([x.ravel(), y.ravel(), 0 * x.ravel()])
identity = sparse.identity(space, space, space)

fields = {}
for frequency in (40, 80, 120, 160):
    omega = 2 * np.pi * frequency
    k = omega / 343
    A = helmholtz.double_layer(space, space, space, k) - 0.5 * identity
    for number, driver in enumerate(drivers):
        flux = bempp.GridFunction(driver, coefficients=np.full(driver.global_dof_count, 1.21j * omega))
        pressure, info = bempp.gmres(A, helmholtz.single_layer(driver, space, space, k) * flux)
        assert info == 0
        fields[f"driver {number} at {frequency} Hz"] = (
            potential.helmholtz.double_layer(space, points, k) * pressure
            - potential.helmholtz.single_layer(driver, points, k) * flux
        )
np.savez(sys.argv[2], **fields)
