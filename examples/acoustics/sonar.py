"""The target strength of a swim bladder, from end-on to broadside."""

import numpy as np

import bnm_bempp as bnm

bladder = bnm.shapes.spheroid(polar_radius=0.07, equatorial_radius=0.01)
problem = bnm.Helmholtz(bladder, frequency=38e3, sound_speed=1477.3, density=1026.8, boundary=bnm.Soft())

angles = np.radians(np.arange(91))
echoes = bnm.backscatter(problem, np.column_stack([np.sin(angles), np.zeros(91), np.cos(angles)]))
strength = 20 * np.log10(abs(echoes))
print(f"end-on {strength[0]:.1f} dB, at 60 degrees {strength[60]:.1f} dB, broadside {strength[90]:.1f} dB")
