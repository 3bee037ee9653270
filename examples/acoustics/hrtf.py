"""HRTFs of a spherical head, written as SOFA and drawn."""

# start: solve
import numpy as np

import bnm_bempp as bnm

head = bnm.Helmholtz(bnm.shapes.sphere(radius=0.0875), frequency=1000)
ears = [(0, 0.0875, 0), (0, -0.0875, 0)]
hrtf = bnm.hrtf(head, np.arange(1, 6) * 400, [(1.2, 0, 0)], ears)

from_the_left = hrtf.at([(0, 1.2, 0)])  # No new solve.
from_the_left.save("hrtf.sofa")
hrtf.equalised().save("hrir.sofa", rate=48000)
bnm.save_plot(hrtf, "hrtf.png")
# end: solve

left, right = 20 * np.log10(abs(from_the_left.values[0, :, -1]))
print(f"from the left at 2 kHz: {left:+.1f} dB at the left ear, {right:+.1f} dB at the right")
