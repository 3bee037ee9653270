"""A piston in an infinite baffle: a flat mesh that lies flush in the plane of a half space."""

import bnm_bempp as bnm

disc = bnm.shapes.disc(radius=0.1)
problem = bnm.Helmholtz(disc, frequency=1000, boundary=bnm.Velocity(0.01), half_space=bnm.HalfSpace("z"))
solution = bnm.solve(problem)

impedance = solution.radiation_impedance() / (1.21 * 343)
print(f"impedance {impedance:.3f} rho c, {solution.spl([0, 0, 2])[0]:.1f} dB at 2 m")
