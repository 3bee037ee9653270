"""Meshes of simple bodies. Lengths are in metres, and `center` is the middle of the body's bounding box.

`size` is the length of a cell's edge; cells are smaller where six would not go round a curve. With `order`
above 1 the nodes lie on the true surface.
"""

from .bodies import box, cup, cylinder, disc, ellipsoid, sphere, spheroid, torus
from .curves import circle, curve, polygon

__all__ = [
    "box",
    "circle",
    "cup",
    "curve",
    "cylinder",
    "disc",
    "ellipsoid",
    "polygon",
    "sphere",
    "spheroid",
    "torus",
]
