"""HRTFs of a spherical head in the horizontal plane, written as SOFA."""

import numpy as np
from matplotlib import pyplot

import bnm_bempp as bnm

head = bnm.shapes.sphere(radius=0.0875)  # Or bnm.load_mesh("head.ply", unit="mm").
ears = [(0, 0.0875, 0), (0, -0.0875, 0)]  # x is ahead, y to the left and z up.
azimuths = np.arange(0, 360, 5)
positions = 1.2 * np.array([(np.cos(angle), np.sin(angle), 0) for angle in np.radians(azimuths)])

hrtf = bnm.hrtf(bnm.Helmholtz(head, 1000), np.arange(1, 33) * 125, positions, ears)
hrtf.save("hrtf.sofa", overwrite=True)
hrtf.save("hrir.sofa", impulse_responses=True, overwrite=True)

left = 20 * np.log10(abs(hrtf.values[:, 0]))  # By position and frequency.
print(f"At the left ear, from the left, at 2 kHz: {left[azimuths == 90, hrtf.frequencies == 2000][0]:.2f} dB")

figure, axes = pyplot.subplots(layout="constrained")
colours = axes.pcolormesh(hrtf.frequencies, azimuths, left, cmap="RdBu_r", vmin=-12, vmax=12)
figure.colorbar(colours, label="Level against the free field (dB)", extend="min")
axes.set_yticks([0, 90, 180, 270], ["Ahead", "Left", "Behind", "Right"])
axes.set(title="HRTF of a spherical head's left ear", xlabel="Frequency (Hz)", ylabel="Source")
figure.savefig("hrtf.png")
