"""A plane wave on a rigid sphere, by Burton and Miller's equation for the total field."""

import bempp_cl.api as bempp
from bempp_cl.api.operators.boundary import helmholtz, sparse
from common import plane_wave, run

import bnm_bempp as bnm

k = 2.0


def system(times, size=0.3):
    space = bempp.function_space(bnm.shapes.sphere(size=size).to_bempp(), "P", 1)
    identity = sparse.identity(space, space, space)
    K = helmholtz.double_layer(space, space, space, k)
    W = helmholtz.hypersingular(space, space, space, k)
    A = 0.5 * identity - K + 1j / k * W
    b = plane_wave(space, k) + 1j / k * plane_wave(space, k, derivative=True)
    return A, b


def report(u):
    return f"backscatter |f| = {abs(bnm.far_field([[-1, 0, 0]], k, double=u)[0]):.4f} m"


if __name__ == "__main__":
    run(system, report, __doc__)
