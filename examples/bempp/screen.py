"""A plane wave on a rigid disc without thickness, solved for the jump of the field across it."""

import bempp_cl.api as bempp
from bempp_cl.api.operators.boundary import helmholtz
from common import plane_wave, run

import bnm_bempp as bnm

k = 2.0


def system(times, size=0.15):
    disc = bnm.shapes.disc(size=size)
    grid = bempp.Grid(disc.points[:, [2, 0, 1]].T, disc.cells.T)  # Turned to face the wave.
    space = bempp.function_space(grid, "P", 1)  # The jump vanishes on the rim, which this space leaves out.
    return helmholtz.hypersingular(space, space, space, k), plane_wave(space, k, derivative=True)


def report(jump):
    return f"backscatter |f| = {abs(bnm.far_field([[-1, 0, 0]], k, double=jump)[0]):.4f} m"


if __name__ == "__main__":
    run(system, report, __doc__)
