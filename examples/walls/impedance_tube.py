"""The absorption of three walls in an impedance tube, and the losses of a narrow slit. Both are in 2D."""

# start: tube
import numpy as np

import bnm_bempp as bnm

RHO_C = 1.21 * 343
corners = [(0, 0), (0.12, 0), (0.2, 0), (0.2, 0.04), (0.12, 0.04), (0, 0.04)]
segments = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0), (4, 1)]
tube = bnm.Mesh(corners, segments, {"piston": [5], "sample": [6]})  # The sample is 80 mm from the end.
samples = {
    "wool": bnm.PorousFluid(flow_resistivity=10_000),
    "perforate": bnm.Screen(bnm.TransferImpedance(lambda x, n, f: 400 - 2j * np.pi * f * 0.15)),
    "faced wool": bnm.Screen(bnm.TransferImpedance(300), fluid=bnm.PorousFluid(10_000)),
}
absorption = {}
for name, sample in samples.items():
    boundary = {"piston": bnm.Velocity(0.01), "sample": sample}
    z = bnm.solve(bnm.Helmholtz(tube, 500, side="interior", boundary=boundary)).radiation_impedance("piston")
    absorption[name] = 1 - abs((z - RHO_C) / (z + RHO_C)) ** 2
# end: tube

# start: slit
slit = bnm.Mesh(
    [(0, 0), (0.05, 0), (0.05, 0.001), (0, 0.001)],
    [(0, 1), (1, 2), (2, 3), (3, 0)],
    {"piston": [3], "walls": [0, 2]},
)
boundary = {"piston": bnm.Velocity(0.01), "walls": bnm.BoundaryLayer()}
peak = bnm.solve(bnm.Helmholtz(slit, 3240, side="interior", boundary=boundary))
lost = -peak.radiated_power("walls")
# end: slit

print({name: f"{alpha:.2f}" for name, alpha in absorption.items()})
print(f"{peak.spl((0.049, 0.0005))[0]:.1f} dB at the slit's end, and {lost:.2g} W/m lost on its walls")
