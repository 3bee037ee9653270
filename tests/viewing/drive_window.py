"""Drive the real window as a user would, and print what happened as JSON. It needs a display.

python drive_window.py FOLDER, where FOLDER holds 0.npz and 1.npz and takes the screenshots.
"""

import gc
import json
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import bnm_bempp as bnm
from bnm_bempp.studies.sweep import Sweep
from bnm_bempp.viewing.window.notebook import CELL_PIXELS
from bnm_bempp.viewing.window.scene import new_plotter
from bnm_bempp.viewing.window.viewer import Viewer

folder, seen = Path(sys.argv[1]), {}


class User:
    def __init__(self, subject, **options):
        self.plotter = bnm.plot(subject, show=False, **options)
        gc.collect()
        (self.viewer,) = (
            x for x in gc.get_objects() if type(x) is Viewer and x.scene.plotter is self.plotter
        )
        self.plotter.show(interactive_update=True, auto_close=False)
        self.events, self.scene = self.plotter.iren.interactor, self.viewer.scene

    def send(self, event, pixel, key=""):
        self.events.SetEventInformation(*map(round, pixel), 0, 0, "\0", 0, key)
        self.events.InvokeEvent(event + "Event")

    def click(self, pixel):
        for event in ("MouseMove", "LeftButtonPress", "LeftButtonRelease"):
            self.send(event, pixel)

    def choose(self, text):
        (depth,) = (depth for depth, entry in self.viewer.menu.rows if entry.text == text)
        self.click(np.subtract(self.plotter.window_size, (30, depth - 10)))

    def pixel(self, point):
        self.scene.renderer.SetWorldPoint(*point, 1)
        self.scene.renderer.WorldToDisplay()
        return np.array(self.scene.renderer.GetDisplayPoint()[:2])

    def read(self, point):
        self.click(self.pixel(point))
        return self.reading()

    def reading(self):
        where, value, text = self.viewer.reading
        return {
            "point": where.tolist(),
            "value": None if value is None else [value.real, value.imag],
            "text": text,
        }

    def texts(self):
        """Each text on the screen but single symbols, with its left, right, bottom and top."""
        found = []
        for actor in self.scene.renderer.GetViewProps():
            if actor.IsA("vtkTextActor") and len(actor.GetInput()) > 1:
                box = [0.0] * 4
                actor.GetBoundingBox(self.scene.renderer, box)
                x, y = actor.GetPositionCoordinate().GetComputedDisplayValue(self.scene.renderer)
                found.append([actor.GetInput(), *np.add(box, [x, x, y, y])])
        return found

    def drawn(self, name):
        """What VTK has been given for a sheet."""
        data = self.scene.sheets[name].mapper.dataset
        self.plotter.screenshot(folder / f"{len(seen)}.png")
        label = data.point_data.active_scalars_name
        return {"points": data.points.tolist(), "label": label, "numbers": data[label].tolist()}


user = User([bnm.load_solution(folder / f"{i}.npz") for i in range(2)], normal="y")
seen["window"] = user.plotter.render_window.GetClassName()
seen["start"] = user.drawn("slice")

eye = np.array(user.plotter.camera.position)
side = np.sign(eye[1])
edge = np.array([0, 0, np.max(seen["start"]["points"], axis=0)[2]])
user.send("MouseMove", user.pixel(edge))
user.send("LeftButtonPress", user.pixel(edge))
for share in (0.5, 1):
    user.send("MouseMove", user.pixel(edge + (0, 0.5 * share * side, 0)))
seen["dragged"] = user.drawn("slice")
user.send("LeftButtonRelease", user.pixel(edge + (0, 0.5 * side, 0)))
seen["released"] = user.drawn("slice")
seen["camera moved"] = not np.allclose(eye, user.plotter.camera.position)

spot = (-1.7, seen["released"]["points"][0][1], 1.3)
seen["probe"] = user.read(spot) | {"aimed": spot}
seen["probe on body"] = user.read(eye / np.linalg.norm(eye))
user.choose("level in dB")
seen["level"] = user.drawn("slice")
user.choose("scattered")
seen["scattered probe"] = user.read(spot)

user.choose("play")
seen["playing"] = []
for _ in range(2):
    time.sleep(0.15)
    user.events.ProcessEvents()
    seen["playing"].append(user.drawn("body"))
view = user.plotter.camera_position
user.send("LeftButtonPress", (60, 300))
user.send("MouseMove", (90, 310))
seen["eyes"] = [view.position, user.plotter.camera.position]
user.events.InvokeEvent("TimerEvent")
seen["eyes"].append(user.plotter.camera.position)
user.send("LeftButtonRelease", (90, 310))
user.plotter.camera_position = view
user.choose("play")

user.send("KeyPress", (0, 0), "Right")
seen["after key"] = user.scene.frame.title
seen["kept probe"] = user.reading()

whole = user.scene.height_in_view()
seen["zooms"] = []
for factor in (1e-3, 1e6):
    user.plotter.camera.Dolly(factor)
    user.send("MouseWheelForward", (600, 400))
    seen["zooms"].append(user.scene.height_in_view() / whole)
user.choose("reset the view")
seen["zooms"].append(user.scene.height_in_view() / user.scene.whole_height)
user.click(np.multiply(user.plotter.window_size, (0.43, 0.965)))
seen["after slider"] = user.scene.frame.title

user.choose("directivity")
seen["balloon probe"] = user.read((0, 0, 0))
seen["balloon"] = user.drawn("body")
user.choose("neurons")
seen["neurons probe"] = user.read((0, 0, 0))
user.choose("residual")
seen["residual"] = user.drawn("body")
user.choose("field")
knob = user.pixel(user.viewer.slice_widget.knob)
for event, rise in (("LeftButtonPress", 0), ("MouseMove", 80), ("LeftButtonRelease", 80)):
    user.send(event, knob + (0, rise))
seen["tilted"] = user.drawn("slice")
user.choose("slice across z")
seen["across z"] = user.drawn("slice")
user.choose("cutaway")
seen["cutaway"] = user.scene.frame.cutaway is not None
user.plotter.close()

low, high = user.viewer.picture.solutions
band = Sweep([150, 175, 200, 250], {175: "why", 250: "why"}, {150: low, 200: replace(high, converged=False)})
user = User(band, slice=False)
user.plotter.screenshot(folder / "band.png")
user.plotter.close()

plotter = new_plotter(CELL_PIXELS)
user = User([low, high], plotter=plotter, controls=True, title="A long title " * 12, limits=(0.8, 1.1))
seen["texts"] = user.texts()
user.plotter.screenshot(folder / "cell.png")
user.plotter.close()

box = bnm.shapes.box(size=0.5)
user = User(bnm.Mesh(box.points, box.cells, {"$x^$ | <b>": np.arange(len(box.cells))}))
seen["patch probe"] = user.read((0, 0, 0))
user.plotter.screenshot(folder / "mesh.png")
print(json.dumps(seen))
