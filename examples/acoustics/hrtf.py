"""HRTFs of a spherical head in the horizontal plane, written as SOFA."""

import numpy as np

import bnm_bempp as bnm

head = bnm.Helmholtz(bnm.shapes.sphere(radius=0.0875), frequency=1000)
azimuths = np.radians(np.arange(0, 360, 5))
positions = 1.2 * np.column_stack([np.cos(azimuths), np.sin(azimuths), np.zeros(72)])

hrtf = bnm.hrtf(head, np.arange(1, 6) * 400, positions, ears=[(0, 0.0875, 0), (0, -0.0875, 0)])
hrtf.save("hrtf.sofa")
hrtf.save("hrir.sofa", impulse_responses=True)

left, right = 20 * np.log10(abs(hrtf.values[18, :, -1]))
print(f"from the left at 2 kHz: {left:+.1f} dB at the left ear, {right:+.1f} dB at the right")
