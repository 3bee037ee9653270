"""A ball that is shaken along z: its levels, its two halves' contributions, and the power of two shapes."""

import numpy as np

import bnm_bempp as bnm

structure = bnm.shapes.sphere(0.1, size=0.02)
air = bnm.shapes.sphere(0.1, size=0.05, order=2)
is_top = air.points[air.cells].mean(axis=1)[:, 2] > 0
air = bnm.Mesh(air.points, air.cells, {"top": is_top, "bottom": ~is_top})
frequencies = [400, 500, 630]
velocities = np.tile([0, 0, 0.01], (3, len(structure.points), 1))
microphone = (0, 0, 1)

# start: response
vibration = bnm.Vibration(structure, frequencies, velocities)  # Or bnm.load_vibration("part.op2", "mm").
problem = bnm.Helmholtz(air, 500, boundary=bnm.Velocity(vibration))
solutions = bnm.sweep(problem, vibration.frequencies)

pressures = [solution.field(microphone)[0] for solution in solutions]
dba = bnm.band_levels(frequencies, pressures, weighting="A").total
shares = solutions[0].contributions(microphone)
# end: response

modes = bnm.Vibration(structure, [700, 900], [velocities[0], 0.1 * structure.points], modes=True)
# start: modes
found = bnm.radiation(problem, modes, frequencies)
print(found.efficiency, found.power_of([1, 0.5j]))
# end: modes
