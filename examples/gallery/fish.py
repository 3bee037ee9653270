"""A fish's echo at 38 kHz, from head-on to broadside. Nearly all of it comes from the swim bladder."""

import numpy as np
from matplotlib import pyplot

import bnm_bempp as bnm

bladder = bnm.shapes.spheroid(polar_radius=0.07, equatorial_radius=0.01, size=0.008)
sea = {"sound_speed": 1477.3, "density": 1026.8}
problem = bnm.Helmholtz(bladder, 38e3, boundary=bnm.Soft(), incident=bnm.PlaneWave((1, 0, 0)), **sea)

angles = np.arange(91)
directions = [(np.sin(angle), 0, np.cos(angle)) for angle in np.radians(angles)]
strength = 20 * np.log10(abs(bnm.backscatter(problem, directions)))  # One operator serves them all.
print(f"Target strength at broadside: {strength[90]:.2f} dB")

title = "The echo of a swim bladder"
bnm.save_plot(bnm.solve(problem), "echo.png", part="scattered", quantity="real", title=title, overwrite=True)
figure, axes = pyplot.subplots(layout="constrained")
axes.plot(angles, strength)
axes.set(xlabel="Angle from head-on (degrees)", ylabel="Target strength (dB re 1 m²)")
figure.savefig("strength.png")
