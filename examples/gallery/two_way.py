"""A sealed two-way loudspeaker, with its drivers' circuits and a crossover."""

import gmsh
import numpy as np

import bnm_bempp as bnm

# Half of a cabinet, with two flat pistons in its front. A STEP file from any CAD program does as well.
gmsh.initialize()
gmsh.option.setNumber("General.Terminal", 0)
occ = gmsh.model.occ
discs = [(2, occ.addDisk(0, -0.055, 0, 0.06, 0.06)), (2, occ.addDisk(0, 0.085, 0, 0.016, 0.016))]
cabinet = [(3, occ.addBox(0, -0.15, -0.22, 0.09, 0.3, 0.22))]
occ.fragment(cabinet, occ.intersect(discs, cabinet, removeTool=False)[0])
occ.synchronize()
gmsh.write("cabinet.brep")
gmsh.finalize()
half = bnm.load_mesh("cabinet.brep", open_planes="x")
mesh = bnm.Mesh(half.points, half.cells, {"woofer": half.patches["7"], "tweeter": half.patches["8"]})

ahead = (0, 0, 1)
motor = {"re": 5.6, "le": 0.5e-3, "bl": 6.5, "mmd": 0.012, "cms": 1.1e-3, "rms": 0.9}
woofer = bnm.Driver(ahead, **motor, sd=np.pi * 0.06**2, back_volume=0.009)
tweeter = bnm.Driver.from_datasheet(ahead, re=4.7, fs=900, qms=2.4, qes=1.1, vas=7e-6, sd=8e-4)
drivers, frequencies = {"woofer": woofer, "tweeter": tweeter}, 50 * 2 ** (np.arange(25) / 4)
speaker = bnm.loudspeaker(bnm.Helmholtz(mesh, 1000, symmetry="x"), frequencies, drivers)

s = -1j * frequencies / 1500  # A Linkwitz-Riley crossover at 1.5 kHz. Changing it needs no new solve.
poles = (1 + np.sqrt(2) * s + s**2) ** 2
drive = {"woofer": 1 / poles, "tweeter": 0.7 * s**4 / poles}

power = speaker.radiated_power(drive)[0]
print(f"Sound power level at 50 Hz and 2.83 V: {10 * np.log10(power / 1e-12):.2f} dB")
crossover = speaker.solution(1600, drive)
bnm.save_plot(crossover, "field.png", quantity="real", title="A two-way loudspeaker", overwrite=True)
bnm.save_plot(speaker, "response.png", view="response", drive=drive, overwrite=True)
