"""The bass response of a small room, whose ceiling is lined with 20 cm of mineral wool."""

import numpy as np

import bnm_bempp as bnm

room = bnm.shapes.box((5, 4, 2.6), size=1.6, center=(2.5, 2, 1.3))
lining = {"zmax": bnm.Porous(flow_resistivity=3000, thickness=0.2)}  # The other faces are rigid.
source, seat = bnm.PointSource((1, 1.2, 1)), (3.6, 2.5, 1.2)
problem = bnm.Helmholtz(room, 80, side="interior", boundary=lining, incident=source)

frequencies = np.arange(30, 91)
solutions = bnm.sweep(problem, frequencies, accuracy=5e-3)  # It interpolates where it can.
solution = solutions[list(frequencies).index(80)]

print(f"Level at the seat at 80 Hz: {solution.spl(seat)[0]:.2f} dB")
bnm.save_plot(solution, "room.png", quantity="db", title="A room with a lined ceiling", overwrite=True)
bnm.save_plot(solutions, "seat.png", view="response", points=[seat], overwrite=True)
