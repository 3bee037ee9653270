"""HRTFs of a spherical head in the horizontal plane, written as SOFA."""

import numpy as np

import bnm_bempp as bnm

head = bnm.shapes.sphere(radius=0.0875)  # Or bnm.load_mesh("head.ply", unit="mm").
ears = [(0, 0.0875, 0), (0, -0.0875, 0)]  # x is ahead, y to the left and z up.
azimuths = np.arange(0, 360, 5)
positions = 1.2 * np.array([(np.cos(angle), np.sin(angle), 0) for angle in np.radians(azimuths)])

hrtf = bnm.hrtf(bnm.Helmholtz(head, 1000), np.arange(1, 33) * 125, positions, ears)
hrtf.save("hrtf.sofa", overwrite=True)
hrtf.save("hrir.sofa", rate=48000, overwrite=True)

left = 20 * np.log10(abs(hrtf.values[:, 0]))  # By position and frequency.
print(f"At the left ear, from the left, at 2 kHz: {left[azimuths == 90, hrtf.frequencies == 2000][0]:.2f} dB")
bnm.save_plot(hrtf, "hrtf.png", title="A spherical head", overwrite=True)
