"""The frame and the arrow by which the slice is dragged."""

from collections.abc import Callable

import numpy as np
from vtkmodules.vtkInteractionWidgets import vtkImplicitPlaneRepresentation, vtkImplicitPlaneWidget2

from .bearings import Bearings
from .scene import Scene


class Handle:
    """Calls `moved(origin, normal, released)`."""

    def __init__(self, scene: Scene, moved: Callable[[np.ndarray, np.ndarray, bool], None]) -> None:
        shape = self.shape = vtkImplicitPlaneRepresentation()
        shape.SetPlaceFactor(1)
        shape.DrawPlaneOff()  # A click on the slice is for the probe, and a drag for the camera.
        shape.OutlineTranslationOff()
        shape.ScaleEnabledOff()
        shape.GetOutlineProperty().SetAmbientColor(0.8, 0.8, 0.8)
        shape.GetOutlineProperty().SetDiffuse(0)
        shape.SetHandleColor(0.04, 0.34, 0.82)
        shape.SetEdgeColor(0.04, 0.34, 0.82)
        shape.SetInteractionColor(1, 0.5, 0)
        self._widget = vtkImplicitPlaneWidget2()
        self._widget.SetRepresentation(shape)
        self._widget.SetInteractor(scene.plotter.render_window.GetInteractor())
        self._widget.KeyPressActivationOff()
        self._widget.SetDefaultRenderer(scene.renderer)

        def report(widget: object, event: str) -> None:
            moved(np.array(shape.GetOrigin()), np.array(shape.GetNormal()), event == "EndInteractionEvent")

        for event in ("InteractionEvent", "EndInteractionEvent"):
            self._widget.AddObserver(event, report)

    def place(self, where: Bearings | None) -> None:
        """None hides it."""
        if where is not None:
            self.shape.PlaceWidget(where.box.T.ravel().tolist())
            self.shape.SetOrigin(*where.origin)
            self.shape.SetNormal(*where.normal)
        self._widget.SetEnabled(where is not None)
