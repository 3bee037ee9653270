"""The power of the sources that lie in a numbered region."""

import numpy as np

from ...formulation.representation import Representation
from ...physics.sources import incident_field
from .sides import Sides

_BESIDE = 1e-7  # In wavelengths or diagonals: where a source's own field has its limit's imaginary part.


def _own_share(whole: Representation, sides: Sides, region: int, position: np.ndarray) -> float:
    """1 on the user's side of all mirrors, a half in one, and 0 among the images."""
    points, partition = whole.mesh.points, whole.partition
    offsets = (position * points[whole.mesh.cells[0]].mean(axis=0))[sides.axes]
    stands = partition.heights(points[whole.mesh.cells[partition.cells_of(region)].ravel()]).max() > 0
    return float(np.heaviside([*offsets, partition.heights(position[None])[0] if stands else 1], 0.5).prod())


def emission(whole: Representation, sides: Sides, region: int) -> tuple[float, float]:
    """2 omega rho times the power, and the size of the terms in it that have the solution's error.

    That size is infinite if a source is no monopole, whose power the field does not tell.
    """
    sources, k = whole.sources_in(region), whole.wavenumber_in(region)
    value = size = 0.0
    for source in sources:
        if (wave := source.elementary()) is None:
            return 0.0, np.inf
        position = np.array([wave.vector], float)
        step = _BESIDE * min(1 / abs(k), whole.partition.space.extent)
        returned = whole.potential_in(region).at(position)[0]
        strength = _own_share(whole, sides, region, position[0]) * np.conj(wave.amplitude)
        value += (strength * (returned + incident_field(sources, position + step, k)[0])).imag
        size += abs(strength * returned)
    return value, size
