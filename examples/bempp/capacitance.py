"""The capacitance of the unit cube, from the charge that holds it at a potential of 1."""

import bempp_cl.api as bempp
from bempp_cl.api.operators.boundary import laplace
from common import run

import bnm_bempp as bnm


def system(times, size=0.2):
    grid = bnm.shapes.box(size=size).to_bempp()
    space = bempp.function_space(grid, "DP", 0)
    # The projections of 1 on piecewise constants are the elements' areas.
    return laplace.single_layer(space, space, space), bempp.GridFunction(space, projections=grid.volumes)


def report(charge):
    # The far field of a Laplace potential is its charge over 4 pi.
    return f"capacitance / (4 pi eps0) = {bnm.far_field([[1, 0, 0]], 0, single=charge)[0]:.4f} m"


if __name__ == "__main__":
    run(system, report, __doc__)
