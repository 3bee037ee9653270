"""A dielectric, by the multitrace operator and `lu`. Arguments: GRID RESULT."""

import sys

import bempp_cl.api as bempp
import numpy as np
from bempp_cl.api.operators import far_field
from bempp_cl.api.operators.boundary.maxwell import multitrace_operator

k, permittivity = 2.0, 2.25
grid = bempp.import_grid(sys.argv[1])
inside = multitrace_operator(grid, k * permittivity**0.5, epsilon_r=permittivity, space_type="all_rwg")
A = inside + multitrace_operator(grid, k, space_type="all_rwg")


@bempp.complex_callable
def electric_trace(x, n, domain_index, result):
    result[:] = np.cross(np.array([np.exp(1j * k * x[2]), 0, 0]), n)


@bempp.complex_callable
def magnetic_trace(x, n, domain_index, result):
    result[:] = np.cross(np.array([0, np.exp(1j * k * x[2]), 0]), n)


right = [
    bempp.GridFunction(space, dual_space=dual, fun=trace)
    for space, dual, trace in zip(
        A.domain_spaces, A.dual_to_range_spaces, (electric_trace, magnetic_trace), strict=True
    )
]
electric, magnetic = bempp.lu(A, right)

angles = np.linspace(0, 2 * np.pi, 360)
ring = np.array([np.sin(angles), 0 * angles, np.cos(angles)])
far = -far_field.maxwell.magnetic_field(electric.space, ring, k) * electric
far -= far_field.maxwell.electric_field(magnetic.space, ring, k) * magnetic
np.savez(sys.argv[2], electric=electric.coefficients, magnetic=magnetic.coefficients, far=far)
