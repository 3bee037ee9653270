"""A plane wave on a sound-soft sphere, by the combined equation for the total field's normal derivative."""

import bempp_cl.api as bempp
from bempp_cl.api.operators.boundary import helmholtz, sparse
from common import plane_wave, run

import bnm_bempp as bnm

k = 2.0


def system(times, size=0.3):
    space = bempp.function_space(bnm.shapes.sphere(size=size).to_bempp(), "P", 1)
    identity = sparse.identity(space, space, space)
    V = helmholtz.single_layer(space, space, space, k)
    adjoint = helmholtz.adjoint_double_layer(space, space, space, k)
    A = 0.5 * identity + adjoint - 1j * k * V
    b = plane_wave(space, k, derivative=True) - 1j * k * plane_wave(space, k)
    return A, b


def report(flux):
    return f"backscatter |f| = {abs(bnm.far_field([[-1, 0, 0]], k, single=-flux)[0]):.4f} m"


if __name__ == "__main__":
    run(system, report, __doc__)
