"""Maxwell's potentials and far fields, from scalar single layers of a current's four fields.

The signs are bempp-cl's. With the single-layer potential S, the electric potential of a current j is
ik S[j] - grad S[div j] / (ik), and the magnetic one is curl S[j].
"""

import numpy as np

from .terms import DIVERGENCE, MaxwellForm


def maxwell_potential(form: MaxwellForm, layers: np.ndarray) -> np.ndarray:
    """(points, 3) from the single layers and their gradients, as `Potential.with_gradient` gives them."""
    values, gradients = layers[:, 0], layers[:, 1:]
    following, last = [1, 2, 0], [2, 0, 1]
    field = form.magnetic * (gradients[:, following, last] - gradients[:, last, following])
    if form.electric:
        ik = 1j * form.k
        field = field + form.electric * (ik * values[:, :DIVERGENCE] - gradients[:, :, DIVERGENCE] / ik)
    return field


def maxwell_far_field(form: MaxwellForm, directions: np.ndarray, layers: np.ndarray) -> np.ndarray:
    """(directions, 3) from the single layers' far fields (directions, 4), on which grad acts as ik d."""
    gradients = 1j * form.k * directions[:, :, None] * layers[:, None]
    return maxwell_potential(form, np.concatenate([layers[:, None], gradients], axis=1))
