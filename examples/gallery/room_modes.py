"""The modes of a room with an absorbing ceiling, and its response after the loudspeaker has moved."""

import numpy as np

import bnm_bempp as bnm

room = bnm.shapes.box((5, 4, 2.6), size=1.0, order=2, center=(2.5, 2, 1.3))
ceiling = {"zmax": bnm.Impedance(15 * 1.21 * 343)}
problem = bnm.Helmholtz(room, 100, side="interior", boundary=ceiling, incident=bnm.PointSource((1, 1.2, 1)))

modes = bnm.modes(problem, (20, 100))
upright = min(modes, key=lambda mode: abs(mode.frequency - 66))  # Between the floor and the ceiling.
print(f"Reverberation time of the mode at 66 Hz: {6.908 / upright.decay_rate:.3f} s")
bnm.save_plot(modes, "modes.png", overwrite=True)

solutions = bnm.sweep(problem, np.arange(20, 100, 0.25))  # The neurons carry it between a few operators.
moved = solutions.with_incident(bnm.PointSource((2.5, 1.2, 1)))  # This reuses those operators.
bnm.save_plot(moved, "seat.png", view="response", points=[(3.6, 2.5, 1.2)], overwrite=True)
