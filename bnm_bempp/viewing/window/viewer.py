"""The live window: what each click, drag and key does."""

import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...solver.record import record_of
from ..frames.frame import INK, QUANTITIES
from ..frames.of_solution import SURFACE_VARIABLES
from ..frames.slicing import DRAG_SAMPLES
from ..frames.view_plane import view_plane_of
from ..options import parts_of, quantities_of, vectors_of
from ..picture import Picture
from ..subject import COARSE, FAILED, FAULT_MARKS
from .controls import Entry, Menu, Reading, SliceWidget, Spot, probe, spot_at
from .lettering import symbol_actors, text_actor
from .scene import Scene

_PERIOD_SECONDS = 1.5  # Seconds that one period takes to play.
_CLICK_PIXELS = 4  # A press and a release within so many pixels are a click.
_ALIGNED = 0.9999  # The cosine above which the menu counts a slice as across an axis.
_SLIDER_LEFT = 0.42
_SLIDER_RIGHT = 0.8
_SLIDER_HEIGHT = 0.965  # Shares of the window.
_BEYOND_SLIDER = _SLIDER_LEFT - 0.02, _SLIDER_RIGHT + 0.02  # The places of failures beyond its stops.
_FILL = 0.73  # The share of the window that the scene takes, between the slider and the hint.
_MENU_LEFT = 0.8  # The share of the window that lies beside the menu.
_ZOOM_LIMITS = (1 / 200, 5.0)  # Of the height in view, over that at which the whole scene is seen.
_FRAME_MS = 40  # 25 frames a second while the wave plays.


class Viewer:
    """The controls of a window. The plotter's observers keep this object alive."""

    def __init__(self, scene: Scene, picture: Picture) -> None:
        self.scene = scene
        self.picture = picture
        self.menu = Menu(scene)
        self.reading: Reading | None = None
        self._spot: Spot | None = None
        self._vector = picture.settings.arrows or picture.settings.streamlines  # That of the menu's entries.
        self._events: Any = scene.plotter.iren
        self._pressed: np.ndarray | None = None
        self._dragging = False
        # Each view keeps its own: dragging the slice must not move the centre of the balloon.
        self._origins = dict.fromkeys(("field", "directivity"), picture.settings.origin)
        self._timer: int | None = None
        self.slice_widget = SliceWidget(scene)
        interactor = self._events.interactor
        # It comes before the camera's observer, so that it can keep a press to itself.
        self._on_press = interactor.GetCommand(
            interactor.AddObserver("LeftButtonPressEvent", self._press, 0.2)
        )
        self._events.add_observer("MouseMoveEvent", self._move)
        self._events.add_observer("LeftButtonReleaseEvent", self._release)
        self._events.add_observer("TimerEvent", self._tick)
        # This replaces the camera's own answer to a timer, which is to repeat the last step of a drag.
        interactor.GetInteractorStyle().AddObserver("TimerEvent", lambda *event: None)
        self.slider = self._add_slider() if len(picture.solutions) > 1 else None
        if len(picture.solutions) and picture.subject.is_band:
            scene.put("slider", self._label_slider())
        scene.fill = _FILL
        scene.heading_share = _MENU_LEFT if self.slider is None else _BEYOND_SLIDER[0]
        scene.renderer.AddObserver("StartEvent", self._limit_zoom)
        self._refresh()

    def _limit_zoom(self, *event: Any) -> None:
        """Keep the scene from shrinking to nothing, and the camera from ending inside a single triangle."""
        camera = self.scene.renderer.GetActiveCamera()
        if self.scene.whole_height is None:
            return
        zoom = self.scene.height_in_view() / self.scene.whole_height
        if (factor := zoom / np.clip(zoom, *_ZOOM_LIMITS)) != 1:
            camera.Dolly(factor)
            self.scene.renderer.ResetCameraClippingRange()

    def _reset_view(self) -> None:
        self.scene.aim()
        self.scene.plotter.render()

    def _add_slider(self) -> Any:
        plotter = self.scene.plotter
        last = len(self.picture.solutions) - 1
        slider = plotter.add_slider_widget(
            lambda value: self._go_to(round(value)) if round(value) != self.picture.index else None,
            (0, last),
            value=self.picture.index,
            pointa=(_SLIDER_LEFT, _SLIDER_HEIGHT),
            pointb=(_SLIDER_RIGHT, _SLIDER_HEIGHT),
            color=INK,
            style=None,
            slider_width=0.025,
            tube_width=0.008,
        )
        slider.GetRepresentation().ShowSliderLabelOff()
        slider.GetRepresentation().SetEndCapLength(0)
        slider.GetRepresentation().SetSliderLength(0.012)
        for key, step in (("Left", -1), ("Right", 1)):
            plotter.add_key_event(key, partial(self._step, step))
        return slider

    def _label_slider(self) -> list[Any]:
        """Its name, and marks at the frequencies that cannot be trusted, with their counts."""
        subject = self.picture.subject
        middle = ((_SLIDER_LEFT + _SLIDER_RIGHT) / 2, _SLIDER_HEIGHT)
        quality = subject.quality
        sliding = self.slider is not None
        actors = (
            [text_actor(f"{self.picture.step_name} (or the keys ← →)", middle, (0, -44), 14)]
            if sliding
            else []
        )
        solved = ~quality.faults[FAILED]  # One that failed has no stop, and lies between its neighbours'.
        stops = np.linspace(_SLIDER_LEFT, _SLIDER_RIGHT, len(subject.frequencies))[quality.rows[solved]]
        places = np.interp(np.arange(len(solved)), np.flatnonzero(solved), stops, *_BEYOND_SLIDER)
        faults = [fault for fault, at in quality.faults.items() if at.any()]
        for row, (fault, count) in enumerate(zip(faults, quality.counts(), strict=True)):
            symbol, colour, rise = *FAULT_MARKS[fault], -17 if fault == COARSE else 17
            actors.append(text_actor(f"{symbol} {count}", middle, (0, -64 - 18 * row), 14, colour))
            for x in np.unique(places[quality.faults[fault]].round(3)) if sliding else ():
                actors += symbol_actors(symbol, (x, _SLIDER_HEIGHT), (0, rise), 13, colour, "white")[-1:]
        return actors

    def _step(self, step: int) -> None:
        self._go_to(int(np.clip(self.picture.index + step, 0, len(self.picture.solutions) - 1)))

    def _go_to(self, index: int) -> None:
        self.picture.index = index
        self.slider.GetRepresentation().SetValue(index)  # type: ignore[union-attr]
        self._change()

    def _entries(self) -> list[list[Entry]]:
        solution = self.picture.frames.solution
        settings = self.picture.settings
        scale = self.scene.frame.scale
        choose = self._change
        field = settings.view == "field"
        views = [
            Entry(v, v == settings.view, partial(choose, view=v, quantity=None, limits=None))
            for v in self.picture.scenes
        ]
        opened = self.picture.frames.is_cut_away(settings)
        cutaway = Entry("cutaway", opened, partial(choose, cutaway=not opened))
        if settings.view in SURFACE_VARIABLES or scale is None:
            return [views, [cutaway]]
        quantities = [
            Entry(
                QUANTITIES[name] + (" in dB" if name == "db" else ""),
                name == scale.quantity,
                partial(choose, quantity=name, limits=None),
            )
            for name in quantities_of(solution)
        ]
        if not field:
            return [views, quantities]
        parts = [
            Entry(part, part == settings.part, partial(choose, part=part)) for part in parts_of(solution)
        ]
        normal = view_plane_of(solution, settings).normal
        cuts = [
            Entry(
                f"slice across {name}",
                settings.slice and abs(normal @ axis) > _ALIGNED,
                partial(choose, slice=True, normal=axis, origin=None),
            )
            for name, axis in zip("xyz", np.eye(3), strict=True)
        ] + [Entry("no slice", not settings.slice, partial(choose, slice=not settings.slice))]
        play = [Entry("play", self._timer is not None, self._play)] if solution.frequency is not None else []
        if not record_of(solution).representation.knows_incident:
            return [views, quantities, [cutaway, *play]]
        vector = self._vector or vectors_of(solution)[-1]
        lines = [
            Entry(name, shown, partial(choose, slice=True, **{name: None if shown else vector}))
            for name in ("arrows", "streamlines")
            for shown in [getattr(settings, name) is not None]
        ]
        return [views, quantities, parts if len(parts) > 1 else [], cuts, [*lines, cutaway, *play]]

    def _place_handle(self) -> None:
        picture = self.picture
        sliced = self.scene.frame.slice is not None
        self.slice_widget.place(view_plane_of(picture.frames.solution, picture.settings) if sliced else None)

    def _refresh(self) -> None:
        picture = self.picture
        solved = len(self.picture.solutions) > 0
        self.scene.draw(picture.frame())
        sliced = self.scene.frame.slice is not None
        self._place_handle()
        if self._timer is not None and not self._can_play():
            self._stop()
        reset = [Entry("reset the view", None, self._reset_view)]
        self.menu.show([*(self._entries() if solved else []), reset])
        self._hint = "Click to read a value." if solved else "Click to name a patch."
        if sliced:
            self._hint += " Drag the blue rim to move the slice, and the knob to tilt it."
        self._read(self._spot and self._spot._replace(cell=None))

    def _change(self, **changes: Any) -> None:
        if "view" in changes:
            self._origins[self.picture.settings.view] = self.picture.settings.origin
            changes["origin"] = self._origins.get(changes["view"])
        before = self.picture.settings
        self.picture.settings = settings = replace(before, **changes)
        self._refresh()
        if (settings.view, settings.slice) != (before.view, before.slice) or "normal" in changes:
            self.scene.aim()
        self.scene.plotter.render()

    def _can_play(self) -> bool:
        scale = self.scene.frame.scale
        return (
            self.picture.settings.view == "field"
            and scale is not None
            and scale.quantity in ("real", "phase")
        )

    def _stop(self) -> None:
        self._events.destroy_timer(self._timer)
        self._timer = None

    def _play(self) -> None:
        if self._timer is not None:
            self._stop()
        else:
            self._timer = self._events.create_timer(_FRAME_MS, repeating=True)
        self._change(**({} if self._can_play() else {"quantity": "real", "limits": None}))

    def _tick(self, *event: Any) -> None:
        if self._timer is not None:
            self.scene.set_time(time.monotonic() / _PERIOD_SECONDS % 1)
            self.scene.plotter.render()

    def _read(self, spot: Spot | None) -> None:
        """Probe `spot`, and keep it for the frames to come. The hint stands where the reading will."""
        self.reading = reading = spot and probe(self.scene, self.picture, spot)
        self._spot = (
            spot._replace(point=reading.point) if spot and reading and spot.cell is not None else spot
        )
        if reading is None:
            actors = [text_actor(self._hint, (0.5, 0.08), (0, 28), 13, "#50555c")]
        else:
            actors = self.scene.mark(reading.point[None], "", "#00b050")
            actors.append(text_actor(reading.text, (0.5, 0.08), (0, 28), 16, "#006b30"))
        self.scene.put("probe", actors)

    def _pointer(self) -> np.ndarray:
        return np.array(self._events.get_event_position())

    def _press(self, *event: Any) -> None:
        self._pressed = self._pointer()
        self._dragging = self.menu.entry_at(*self._pressed) is None and self.slice_widget.grab(self._pressed)
        self._on_press.SetAbortFlag(self._dragging)

    def _move(self, *event: Any) -> None:
        if self._dragging:
            self.picture.settings = replace(self.picture.settings, **self.slice_widget.drag(self._pointer()))  # type: ignore[arg-type]
            self.scene.draw(replace(self.picture.frame(DRAG_SAMPLES), scale=self.scene.frame.scale))
            self._place_handle()
            self.scene.plotter.render()

    def _release(self, *event: Any) -> None:
        pointer = self._pointer()
        pressed = self._pressed
        dragged = self._dragging
        self._pressed = None
        self._dragging = False
        if dragged:
            self._change()
        elif pressed is not None and np.linalg.norm(pointer - pressed) <= _CLICK_PIXELS:
            self._click(*pointer.tolist())

    def _click(self, x: int, y: int) -> None:
        if (entry := self.menu.entry_at(x, y)) is not None:
            entry.choose()
        elif self.scene.renderer.IsInViewport(x, y):
            self._read(spot_at(self.scene, self.picture, x, y))
            self.scene.plotter.render()
