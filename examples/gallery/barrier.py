"""A thin noise barrier on hard ground, between a line of traffic and a listener, in 2D."""

import numpy as np

import bnm_bempp as bnm

wall = bnm.shapes.polygon([(0, 0), (0, 3)], closed=False)
traffic, listener = (-5, 0.3), (8, 1.5)
problem = bnm.Helmholtz(
    wall,
    frequency=250,
    boundary=bnm.Screen(bnm.Rigid()),
    incident=bnm.PointSource(traffic),
    half_space=bnm.HalfSpace("y"),
)
solution = bnm.solve(problem, accuracy=1e-3)

behind = solution.field(listener)[0]
without = behind - solution.field(listener, "scattered")[0]  # The source and its echo from the ground.
print(f"Insertion loss: {20 * np.log10(abs(without / behind)):.2f} dB")
bnm.save_plot(solution, "barrier.png", quantity="db", points=[listener], title="A barrier", overwrite=True)
