"""Render a frame off screen. This runs in a child process: see `renderer`."""

from collections.abc import Iterable

import numpy as np

from ..frames.frame import Frame
from .scene import Scene, new_plotter


def shots(frame: Frame, size: tuple[int, int], turns: Iterable[float]) -> list[np.ndarray]:
    """An image (height, width, 3) at each of these fractions of a period."""
    plotter = new_plotter(size, off_screen=True)
    scene = Scene(plotter)
    scene.draw(frame)
    scene.aim()
    images = []
    for turn in turns:
        scene.set_time(turn)
        plotter.render()
        images.append(np.asarray(plotter.screenshot(return_img=True)))
    plotter.close()
    return images
