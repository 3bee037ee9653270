"""An impedance tube: a piston at one end, and a sample whose impedance comes from a table at the other."""

import numpy as np

import bnm_bempp as bnm

tube = bnm.shapes.box((0.5, 0.1, 0.1))
foam = bnm.Table([100, 1000], [600 + 900j, 450 + 100j])  # Or bnm.load_table("foam.csv").
ends = {"xmin": bnm.Velocity(0.001), "xmax": bnm.Impedance(foam)}
solution = bnm.solve(bnm.Helmholtz(tube, frequency=550, side="interior", boundary=ends), tol=1e-3)

axis = np.linspace([-0.2, 0, 0], [0.2, 0, 0], 400)
pressure = abs(solution.field(axis))
reflection = (pressure.max() - pressure.min()) / (pressure.max() + pressure.min())
print(f"absorption {1 - reflection**2:.3f}; the sample takes {-solution.radiated_power('xmax'):.2e} W")
