"""Directions as angles, and the usual sets of them."""

import numpy as np

PLANES = ("xy", "yz", "zx", "yx", "zy", "xz")


def angles_of(vectors: np.ndarray) -> np.ndarray:
    """Azimuth from +x towards +y, from 0 to 360, and elevation towards +z, in degrees: (N, 2)."""
    x, y, z = np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1]))).T
    azimuth, elevation = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).round(9) + 0.0
    return np.column_stack([azimuth % 360, elevation])


def _circle(count: int) -> np.ndarray:
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return np.column_stack([np.cos(angles), np.sin(angles)]).round(15) + 0.0


def ring(plane: str, step: float, dim: int) -> np.ndarray:
    """A full turn from the first axis of `plane` towards the second, about `step` degrees apart."""
    circle = _circle(max(1, round(360 / step)))
    directions = np.zeros((len(circle), dim))
    directions[:, ["xyz".index(letter) for letter in plane]] = circle
    return directions


def globe(step: float) -> np.ndarray:
    """A grid of azimuth and elevation, about `step` degrees apart, from -z to +z. Each pole comes once."""
    quarter = max(1, round(90 / step))
    circle = _circle(4 * quarter)
    rings = (
        np.column_stack([cos * circle, np.full(len(circle), sin)])
        for cos, sin in circle[np.arange(1 - quarter, quarter)]
    )
    return np.vstack([[0, 0, -1], *rings, [0, 0, 1]])
