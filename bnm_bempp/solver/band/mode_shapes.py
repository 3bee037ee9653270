"""Turn null vectors into fields, tell true modes from spurious ones, and estimate the mesh's error in them.

A boundary integral equation is also singular at the resonances of the space behind the boundary. The layer
potentials of a true mode vanish there, by Green's formula, and those of a spurious one do not.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...formulation.equations import Equations
from ...formulation.inclusions import flux_length
from ...formulation.regions import SURROUNDING
from ...formulation.representation import Representation
from ...formulation.surface import CLOSED
from ...formulation.traces import representation_of

_SITES = 96  # On the boundary of each region.
_DEPTHS = np.array([0.1, 0.4, 1.0])  # Of the points behind them, in radians of the highest frequency.
_SPURIOUS = 0.25  # The field behind the boundary, over that on it. A true mode's is the mesh's error.
_TRIED_POINTS = 3000  # In the box around the body. They give the volume of each fluid in it.
_INNER_POINTS = 250
_ACCURACY = 1e-3


class _Behind(NamedTuple):
    region: int
    cells: np.ndarray  # Numbered within the region's boundary.
    points: np.ndarray


def at_complex_frequency(field: Representation, frequency: complex) -> Representation:
    """A `field` that was made for the real part of `frequency`, with the wavenumbers of the whole."""
    ratio = 1j * frequency.imag / frequency.real
    inner = field.body_wavenumbers
    return replace(field, k=field.k + ratio * field.k.real, body_wavenumbers=inner + ratio * inner.real)


def field_of_mode(equations: Equations, frequency: complex, unknowns: np.ndarray) -> Representation:
    return at_complex_frequency(representation_of(equations, unknowns, 0, _ACCURACY), frequency)


class Gauges:
    """Points behind the boundary and in the fluids, at which the modes of `equations` are read."""

    def __init__(self, equations: Equations) -> None:
        surface = equations.surface
        partition = surface.partition
        rng = np.random.default_rng(0)
        self._behind = []
        for body in (None, *equations.inclusions):
            region = body.number if body else SURROUNDING
            rule = partition.space_of(region).sample()
            is_closed = (surface.has(*CLOSED) & ~surface.is_image)[partition.cells_of(region)]
            if not (areas := rule.weights.sum(axis=1) * is_closed).any():
                continue
            cells = rng.choice(len(areas), _SITES, p=areas / areas.sum())
            length = flux_length(equations.wavenumber_in(body), body.extent if body else surface.part_extent)
            # A numbered region's normals point out of it, and the surrounding fluid's into that.
            steps = (1 if body else -1) * length * _DEPTHS[:, None, None] * rule.normals[cells, 0]
            points = (rule.points[cells, 0] + steps).reshape(-1, surface.mesh.dim)
            is_behind = (partition.locate(points).region != region) & (partition.heights(points) > 0)
            for own, kept in zip(
                np.split(points, len(_DEPTHS)), np.split(is_behind, len(_DEPTHS)), strict=True
            ):
                if kept.any():
                    self._behind.append(_Behind(region, cells[kept], own[kept]))

        low, high = surface.mesh.points.min(axis=0), surface.mesh.points.max(axis=0)
        margin = (
            np.maximum(surface.part_extent / 4 - (high - low), 0) / 2 * (surface.sign > 0)
        )  # For flat screens.
        low, high = low - margin, high + margin
        tried = rng.uniform(low, high, (_TRIED_POINTS, surface.mesh.dim))
        in_fluid = tried[partition.locate(tried).share == 1]
        self._points = in_fluid[:_INNER_POINTS]
        self._location = partition.locate(self._points)
        self._volume = np.prod(high - low) * len(in_fluid) / _TRIED_POINTS
        self._extent = surface.part_extent

    def is_spurious(self, field: Representation) -> bool:
        """Each point behind the boundary counts by the mode's energy on the boundary before it."""
        energies = []
        behind = []
        for region, cells, points in self._behind:
            single, double = field.layers(region)
            length = flux_length(field.wavenumber_in(region), self._extent)
            energies.append((abs(double[cells]) ** 2 + abs(length * single[cells]) ** 2).mean(axis=1))
            behind.append(abs(field.potential_in(region).at(points).ravel()) ** 2)
        loudest = max((float(np.mean(own**2)) for own in energies), default=0.0)
        return any(
            np.mean(own * other) > _SPURIOUS**2 * loudest for own, other in zip(energies, behind, strict=True)
        )

    def peak_and_reaction(self, field: Representation) -> tuple[complex, float]:
        """The largest pressure at the inner points, and the volume integral of 4 |k p|^2 over the density.

        By Rayleigh's quotient, an energy that the mesh loses moves the frequency by that energy over this.
        One factor 2 is from the square in k^2, and the other from the symbol of W, which is |xi| / 2.
        """
        if not len(self._points):
            return 0j, 0.0
        values = field.at(self._points, True, self._location)
        regions = self._location.region
        wavenumbers = np.append(field.body_wavenumbers, field.k)[regions]
        densities = np.append([] if field.body_densities is None else field.body_densities, 1)[regions]
        reaction = 4 * self._volume * np.mean(abs(wavenumbers * values) ** 2 / abs(densities))
        return complex(values[abs(values).argmax()]), float(reaction)
