"""Sound inside a cube: the pressure is 1 on one face, and the other five are rigid.

The unknowns are the flux on the first segment and the pressure on the second, less a known part that is 1 on
the first and falls to 0 within one element. The exact field is cos(k (1/2 - x)) / cos(k).
"""

import bempp_cl.api as bempp
import numpy as np
from bempp_cl.api.operators.boundary import helmholtz, sparse
from common import run

import bnm_bempp as bnm

k = 1.0


def system(times, size=0.25):
    cube = bnm.shapes.box(size=size)
    held = np.isin(np.arange(len(cube.cells)), cube.patches["xmin"])
    grid = bempp.Grid(cube.points.T, cube.cells.T, np.where(held, 1, 2))
    flux = bempp.function_space(grid, "DP", 0, segments=[1])
    field = bempp.function_space(grid, "P", 1, segments=[2])
    given = bempp.function_space(
        grid, "P", 1, segments=[1], include_boundary_dofs=True, truncate_at_segment_edge=False
    )

    A = bempp.BlockedOperator(2, 2)
    A[0, 0] = helmholtz.single_layer(flux, flux, flux, k)
    A[0, 1] = -helmholtz.double_layer(field, flux, flux, k)
    A[1, 0] = helmholtz.adjoint_double_layer(flux, field, field, k)
    A[1, 1] = helmholtz.hypersingular(field, field, field, k)

    one = bempp.GridFunction.from_ones(given)
    first = 0.5 * sparse.identity(given, flux, flux) + helmholtz.double_layer(given, flux, flux, k)
    second = -helmholtz.hypersingular(given, field, field, k)
    return A, [times(first, one), times(second, one)]


def report(x):
    flux = x[0]
    areas = flux.space.grid.volumes[flux.space.support_elements]
    return f"flux through the driven face = {(areas @ flux.coefficients).real:.4f} m"


if __name__ == "__main__":
    run(system, report, __doc__)
