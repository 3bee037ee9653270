"""The cheap check of the mesh's own error that every solve makes."""

import numpy as np

from ..._base.errors import warn
from ...formulation.equations import Equations
from ...neurons.projected import Projected
from ...neurons.result import Result
from ..options import Options

# An enclosure that magnifies errors this much is within about a per cent of a resonance.
_RESONANT = 20.0


def check_mesh(equations: Equations, result: Result, options: Options, projected: Projected) -> None:
    """Warn if a resonance magnifies the mesh's own error."""
    surface, k = equations.surface, equations.k
    # Under half a wavelength across, the amplification is that of compressing the air, and no resonance.
    if surface.sign < 0 and abs(k) * surface.values.extent > 3:
        waves = surface.values.weights.sum() * (2 * abs(k) / np.pi) ** (surface.mesh.dim - 1)
        amplification = projected.largest_amplification(options.seed, waves)
        if amplification > _RESONANT:
            warn(
                f"The wavenumber {k.real:.6g} is near a resonance of the enclosure, which "
                f"magnifies the mesh's own error about {amplification:.0f} times; add absorption, shift the "
                "frequency or check mesh_error."
            )
