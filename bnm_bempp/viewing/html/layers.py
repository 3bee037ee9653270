"""A solution as a page holds it: layer potentials and sources, from which its scripts sum the field."""

import base64
import hashlib
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...formulation.regions import SURROUNDING
from ...formulation.representation import Representation
from ...mesh.geometry import lagrange
from ...mesh.geometry.measures import plane_tolerance
from ...operators import rules
from ...operators.planar.panels import laplace_scale
from ...physics.sources import Source

_QUICK = 1  # zlib's level. Higher ones take several times as long, and save little on floats.


class Arrays:
    """Deflated and in base64, each stored once however many frames hold it."""

    def __init__(self) -> None:
        self.texts: list[str] = []
        self._numbers: dict[bytes, int] = {}

    def add(self, values: Any, dtype: str) -> dict[str, Any]:
        """What stands for `values` in the page's data. `dtype` is u1, i4, u4, f4, f8 or c8."""
        data = np.ascontiguousarray(values, f"<{dtype}").tobytes()
        number = self._numbers.setdefault(hashlib.sha256(data).digest(), len(self.texts))
        if number == len(self.texts):
            self.texts.append(base64.b64encode(zlib.compress(data, _QUICK)).decode())
        return {"array": number, "dtype": dtype}

    def add_repeating(self, values: np.ndarray) -> dict[str, Any]:
        """Complex `values` that often repeat, as the distinct ones and the place of each among them.

        They keep the order in which they first occur, so that the frequencies of a sweep share the places.
        """
        distinct, first, places = np.unique(values.ravel(), return_index=True, return_inverse=True)
        order = np.argsort(first)
        return {
            "values": self.add(distinct[order], "c8"),
            "places": self.add(np.argsort(order)[places], "u4"),
        }


def _pair(number: complex) -> list[float]:
    return [complex(number).real, complex(number).imag]


def in_space(points: np.ndarray) -> np.ndarray:
    """(..., 3): a page puts a 2D problem in z = 0."""
    return np.pad(points, [(0, 0)] * (points.ndim - 1) + [(0, 3 - points.shape[-1])])


def can_be_summed(whole: Representation) -> bool:
    """Whether the scripts know all of its sources. They cannot call a user's function."""
    return all(
        own.waves() is not None or own.single_layer(whole.k) is not None for own in whole.given_sources
    )


def _rule(dim: int, degree: int) -> list[list[float]]:
    """Rows of a weight and barycentric coordinates."""
    points, weights = rules.gauss(dim - 1, degree)
    return np.column_stack([weights, 1 - points.sum(axis=1), points]).tolist()


def _elements(dim: int, order: int) -> dict[str, Any]:
    """What `scripts/quadrature.js` needs to integrate over cells of this order."""
    return {
        "dim": dim,
        "order": order,
        "lattice": lagrange.lattice(dim - 1, order).tolist(),
        "rules": {
            "centroid": [[1 / (dim - 1), *[1 / dim] * dim]],
            "low": _rule(dim, max(2, order)),
            "high": _rule(dim, 2 * order + 4),
        },
    }


def _face(nodes: np.ndarray, density: complex, k: complex, arrays: Arrays) -> dict[str, Any]:
    """A piston or a bowl with the `nodes` (cells, nodes, d), as both the elements and the region of a sum."""
    count, size, dim = nodes.shape
    return _elements(dim, lagrange.order_of(dim, size) or 1) | {
        "k": _pair(k),
        "points": arrays.add(in_space(nodes), "f8"),
        "cells": arrays.add(np.arange(count * size), "u4"),
        "single": arrays.add_repeating(np.full(count * size, density)),
        "double": arrays.add_repeating(np.zeros(count * size)),
        "winding": arrays.add(np.zeros(count), "i4"),
    }


def _sources(sources: Sequence[Source], k: complex, arrays: Arrays) -> dict[str, Any]:
    """Plane waves and monopoles are rows of a vector and a complex amplitude."""
    rows = {True: [np.empty((0, 5))], False: [np.empty((0, 5))]}
    faces = []
    for source in sources:
        if (waves := source.waves()) is not None:
            amplitudes = waves.amplitudes.real, waves.amplitudes.imag
            rows[waves.is_plane].append(np.column_stack([in_space(waves.vectors), *amplitudes]))
        elif (layer := source.single_layer(k)) is not None:
            faces.append(_face(*layer, k, arrays))
    return {
        "planeWaves": arrays.add(np.vstack(rows[True]), "f8"),
        "monopoles": arrays.add(np.vstack(rows[False]), "f8"),
        "faces": faces,
    }


def _region(whole: Representation, region: int, arrays: Arrays) -> dict[str, Any]:
    """A point is in it if `share`, plus the solid angle of its cells with the weights `winding`, is 1.

    That is the rule of `Partition.locate`. The cells' signs go into the densities.
    """
    partition = whole.partition
    outermost = region == SURROUNDING
    space = partition.space_of(region)
    single, double = whole.layers(region)
    winding = whole.closed[partition.cells_of(region)] if outermost else -1
    k = whole.wavenumber_in(region)
    return _sources(whole.sources_in(region), k, arrays) | {
        "k": _pair(k),
        "logScale": laplace_scale(space),
        "points": arrays.add(in_space(space.points), "f8"),
        "cells": arrays.add(space.cells, "u4"),
        "single": arrays.add_repeating(single),
        "double": arrays.add_repeating(double * space.signs[:, None]),
        "winding": arrays.add(winding * space.signs, "i4"),
        "share": int(outermost and partition.outside),
        "stands": bool(outermost or partition.heights(space.points[space.cells.ravel()]).max() > 0),
    }


def layers_of(whole: Representation, arrays: Arrays) -> dict[str, Any]:
    """What `scripts/field.js` needs. The surrounding fluid is the first of the regions."""
    tolerance = plane_tolerance(whole.mesh.points)
    return _elements(whole.mesh.dim, whole.mesh.order) | {
        "constant": _pair(whole.constant),
        "floors": [{"axis": int(plane.axis), "at": plane.at - tolerance} for plane in whole.planes],
        "regions": [
            _region(whole, region, arrays) for region in range(SURROUNDING, len(whole.body_wavenumbers))
        ],
    }
