"""How soon a dragged slice is shown: python benchmarks/viewing.py MESH_IN_MM [FREQUENCY]

Each time runs from the pointer's event until the picture has been rendered. The peer is what a viewer without
a coarse stage would do: evaluate and render the fine slice. It needs no display.
"""

import sys
import time

import numpy as np

import bnm_bempp as bnm
from bnm_bempp.viewing.picture import Picture
from bnm_bempp.viewing.window.scene import Scene, new_plotter
from bnm_bempp.viewing.window.viewer import Viewer

mesh = bnm.load_mesh(sys.argv[1], unit="mm")
frequency = float(sys.argv[2]) if len(sys.argv) > 2 else 4000
solution = bnm.solve(bnm.Helmholtz(mesh, frequency, incident=bnm.PlaneWave((1, 2, 2))), accuracy=None)

started = time.perf_counter()
plotter = new_plotter((1200, 800), off_screen=True)
viewer = Viewer(scene := Scene(plotter), Picture(solution, {}))
scene.aim()
plotter.show(auto_close=False)
print(f"{len(mesh.cells):,} triangles; the window opens in {time.perf_counter() - started:.2f} s")


def seconds(event, pixel):
    started = time.perf_counter()
    plotter.iren.interactor.SetEventPosition(*map(round, pixel))
    plotter.iren.interactor.InvokeEvent(event + "Event")
    plotter.render_window.WaitForCompletion()
    return time.perf_counter() - started


rim = scene.frame.slice.points[scene.frame.slice.points[:, 2].argmax()]
start, end = scene.pixels(np.array([rim, rim + (0.1, 0, 0)]))
seconds("LeftButtonPress", start)
moves = [seconds("MouseMove", pixel) for pixel in np.linspace(start, end, 21)[1:]]
coarse = len(scene.frame.slice.points)
released, typical = seconds("LeftButtonRelease", end), np.median(moves)
fine = len(scene.frame.slice.points)
print(f"dragged:  {coarse:6,} points, median {typical:.3f} s, worst {max(moves):.3f} s")
print(f"released: {fine:6,} points, {released:.3f} s, {released / typical:.1f} times as long")
