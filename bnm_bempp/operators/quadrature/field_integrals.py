"""Integrals over triangles against the field of point sources or plane waves, by `kernels.points`."""

import numpy as np

from ..compression.layout import Elements
from ..kernels import points
from ..kernels.lanes import WIDTH
from . import selection


def scratch(elements: Elements) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    depth = points.DEPTH + 2
    return np.empty((depth, 3, 2)), np.empty(depth, np.int64), np.empty((3, len(elements.lattice)))


def add_integrals(
    elements: Elements,
    chosen: np.ndarray,
    factors: np.ndarray,
    rows: np.ndarray,
    height: int,
    packs: np.ndarray,
    k: complex,
    gauss: selection.GaussRules,
    plane: bool = False,
) -> np.ndarray:
    """Integrals against point sources or `plane` waves, as (packs, height, 2, lanes).

    `factors` is a functional (2,), taken of each shape function in its own row of `rows`; or two densities
    (elements, nodes, 2), taken of each element in the row of its first node.
    """
    if factors.ndim == 1:
        factors = factors.reshape(1, 1, 2)
    else:
        rows = np.ascontiguousarray(rows[:, :1])
    out = np.zeros((len(packs), height, 2, WIDTH))
    points.add_integrals(
        elements, chosen, factors, rows, packs, plane, complex(k), gauss, out, scratch(elements)
    )
    return out
