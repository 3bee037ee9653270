"""Put solutions into a plotter and a figure of your own."""

# start: pyvista
import pyvista as pv
from matplotlib import pyplot

import bnm_bempp as bnm

ball, wave = bnm.shapes.sphere(size=0.35), bnm.PlaneWave((1, 0, 0))
rigid = bnm.solve(bnm.Helmholtz(ball, 200, incident=wave))
soft = bnm.solve(bnm.Helmholtz(ball, 200, incident=wave, boundary=bnm.Soft()))

plotter = pv.Plotter(shape=(1, 2), window_size=(1400, 700), off_screen=True)
rigid.plot(plotter, title="Rigid", limits=(0, 2))
plotter.add_mesh(rigid.to_pyvista().contour(8, scalars="magnitude"), color="white")
plotter.subplot(0, 1)
soft.plot(plotter, title="Soft", limits=(0, 2))
plotter.screenshot("balls.png")
# end: pyvista

# start: matplotlib
axes = pyplot.subplot(projection="polar")
rigid.plot(axes, view="polar")
soft.plot(axes, view="polar")
axes.legend(["rigid", "soft"], loc="upper left", bbox_to_anchor=(1, 1))
pyplot.savefig("patterns.png")
# end: matplotlib
