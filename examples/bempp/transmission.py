"""A plane wave through a sphere of bone in water, by the PMCHWT equations for the scattered field."""

import bempp_cl.api as bempp
from bempp_cl.api.operators.boundary import helmholtz
from common import plane_wave, run

import bnm_bempp as bnm

k = 2.0


def system(times, size=0.3, speed_ratio=2.7, density_ratio=1.9):
    grid = bnm.shapes.sphere(size=size).to_bempp()
    outer = helmholtz.multitrace_operator(grid, k)
    plain = helmholtz.multitrace_operator(grid, k / speed_ratio)

    # The flux inside is density_ratio times that outside.
    inner = bempp.BlockedOperator(2, 2)
    inner[0, 0], inner[0, 1] = plain[0, 0], density_ratio * plain[0, 1]
    inner[1, 0], inner[1, 1] = 1 / density_ratio * plain[1, 0], plain[1, 1]

    # The incident wave obeys outer * wave = wave / 2. Written with `outer`, the right-hand side vanishes with
    # the contrast on any grid, so the grid's error does not swamp a weak scatterer.
    space = outer.domain_spaces[0]
    wave = [plane_wave(space, k), plane_wave(space, k, derivative=True)]
    return outer + inner, times(outer - inner, wave)


def report(x):
    field, flux = x
    return f"backscatter |f| = {abs(bnm.far_field([[-1, 0, 0]], k, single=-flux, double=field)[0]):.4f} m"


if __name__ == "__main__":
    run(system, report, __doc__)
