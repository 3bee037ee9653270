"""A loudspeaker's response on its axis, its directivity and its power."""

import bnm_bempp as bnm

mesh = bnm.load_mesh("loudspeaker.step")  # `bnm demo` writes it.
speaker = bnm.Helmholtz(mesh, frequency=100, boundary={"woofer": bnm.Velocity(0.01)})

for solution in bnm.sweep(speaker, [100, 300, 900], out="speaker"):
    level, index = solution.spl([0, 0, 1])[0], solution.directivity([0, 0, 1])[0]
    power = solution.radiated_power("woofer")
    print(f"{solution.frequency:4.0f} Hz: {level:.1f} dB at 1 m, index {index:.1f} dB, {power:.2e} W")
