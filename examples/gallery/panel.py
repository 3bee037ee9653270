"""How loud is a steel panel in a wall, if a force of 1 N shakes it at each of 40 tones?"""

import meshio
import numpy as np
import pyvista

import bnm_bempp as bnm

# A finite-element program would write this file. Here it is a sum of the panel's modes.
sides, frequencies = np.array([0.5, 0.4]), np.arange(50, 1050, 25)
x, y = np.mgrid[0:0.5:51j, 0:0.4:41j].reshape(2, -1)
quads = np.flatnonzero((x < 0.495) & (y < 0.395))[:, None] + [0, 41, 42, 1]
waves = np.pi * (np.array(list(np.ndindex(6, 6))) + 1) / sides
shapes = np.sin(waves[:, :1] * x) * np.sin(waves[:, 1:] * y)
forces, stiffnesses = np.sin(waves * [0.15, 0.1]).prod(axis=1), 519 * (waves**2).sum(axis=1) ** 2
arrays = {}
for f in frequencies:
    amplitudes = forces / (stiffnesses * (1 + 0.04j) - 23.4 * (2 * np.pi * f) ** 2) * 4 / sides.prod()
    u = np.outer(amplitudes @ shapes, [0, 0, 1])
    arrays |= {f"u_re_{f}Hz": u.real, f"u_im_{f}Hz": u.imag}
meshio.write("panel.vtu", meshio.Mesh(np.column_stack([x, y, 0 * x]), {"quad": quads}, arrays))

vibration = bnm.load_vibration("panel.vtu")
mesh = bnm.load_mesh(pyvista.ImageData(dimensions=(21, 17, 1), spacing=(0.025, 0.025, 1)))
problem = bnm.Helmholtz(mesh, 100, boundary=bnm.Velocity(vibration), half_space=bnm.HalfSpace("z"))
solutions = bnm.sweep(problem, vibration.frequencies)
microphone = (0.25, 0.2, 1.0)
bands = bnm.band_levels(frequencies, [one.field(microphone)[0] for one in solutions], weighting="A")

print(f"Level at 1 m: {bands.total:.2f} dB(A)")
bnm.save_plot(solutions, "intensity.png", view="intensity", frequency=450, title="A panel", overwrite=True)
bnm.save_plot(solutions, "spectrum.png", view="response", points=[microphone], overwrite=True)
