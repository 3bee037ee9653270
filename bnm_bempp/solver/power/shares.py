"""How the cells of a body that moves in phase share its power, by reciprocity.

The part of the pressure that works against the motion is the field on the same body, held rigid, when its
own far field is sent back at it. That field is smooth, and has no large reactive part to cancel. Where the
pressure is given, the same holds for the flux on the body made soft.
"""

import numpy as np

from ..._base.errors import collected_warnings
from ...formulation.boundary.incident import Excitation
from ...formulation.representation import Representation
from ...formulation.traces import traces_of
from ...operators.continuity import continuous_space
from ...operators.green import green_function
from ...physics.conditions import Rigid, Soft
from ...physics.problems import Helmholtz
from ...physics.sources import PlaneWave, incident_field
from ..cases import solve_cases
from ..options import Options
from ..progress import Progress
from .pattern import Pattern

_IN_PHASE = 1e-9  # The flux out of phase, over the rest, that is rounding.
_UNSCATTERED = 0.01  # If the returning wave alone gives the power this nearly, its scattering is left out.


def _in_phase(density: np.ndarray) -> bool:
    peak = density.flat[abs(density).argmax()]
    return bool(peak and abs((density / peak).imag).max() < _IN_PHASE)


def moves_in_phase(whole: Representation) -> bool:
    """Whether the flux or the field has one phase or its opposite, on solids or in a baffle, without loss."""
    if whole.sign < 0 or whole.k.imag or whole.sources or (whole.body >= 0).any():
        return False
    if whole.closed.all():
        return _in_phase(whole.flux) or _in_phase(whole.field)
    return not (whole.closed.any() or whole.field.any()) and _in_phase(whole.flux)


def reciprocal_shares(whole: Representation, pattern: Pattern) -> np.ndarray:
    """Each cell's share of the power, if it `moves_in_phase`. They add up to 1 within the solve's error."""
    mesh, k, rule = whole.mesh, whole.k.real, continuous_space(whole.mesh).sample()
    amplitudes = pattern.weights * pattern.values.conj() / pattern.mean_square
    amplitudes *= green_function(mesh.dim, k).far_field_factor() * np.exp(
        1j * k * (pattern.directions @ pattern.centre)
    )
    waves = [PlaneWave(-d, a) for d, a in zip(pattern.directions, amplitudes.tolist(), strict=True) if a]

    def shares(given: np.ndarray, returned: np.ndarray) -> np.ndarray:
        return (rule.weights * (given @ rule.shapes.T) * (returned @ rule.shapes.T)).sum(axis=1).real

    if rigid := _in_phase(whole.flux):
        found = shares(-whole.flux, incident_field(waves, mesh.points, k)[mesh.cells])
        if not whole.closed.any() or abs(found.sum() - 1) < _UNSCATTERED:
            return found
    held = Helmholtz(mesh, wavenumber=k, boundary=Rigid() if rigid else Soft())
    with collected_warnings(), Progress(False) as progress:  # The first solve has said them all.
        equations, result = solve_cases(held, Excitation([waves]), Options(), progress)
    traces = traces_of(equations, result.values[:, 0], 0, whole.accuracy)
    return shares(-whole.flux, traces.surface[mesh.cells]) if rigid else shares(whole.field, traces.flux)
