"""Maxwell's operators and the scalar ones, as sums of products of the fields of two basis functions."""

from typing import NamedTuple

import numpy as np

from ..form import Form

# The fields of a surface current are its three components, and then its divergence.
DIVERGENCE = 3
# Those of a scalar function u are u itself, the components of u n from NORMAL on, and those of its curl.
NORMAL = 1
CURL = 4


class MaxwellForm(NamedTuple):
    """`electric` E + `magnetic` H, with bempp-cl's signs. For a test current t and a trial current f,

    E = -ik G t . f - G div t div f / (ik), and H = grad_x G . (t x f).
    """

    k: complex
    electric: complex = 0
    magnetic: complex = 0

    @property
    def is_real(self) -> bool:
        return False


class Terms(NamedTuple):
    """The integrand: the sum of weight * test field(x) * kernel(x, y) * trial field(y) over all terms."""

    weights: np.ndarray
    test_fields: np.ndarray
    kernels: np.ndarray  # 0 for G, and 1 to 3 for the components of its gradient in x.
    trial_fields: np.ndarray

    def take(self, chosen: np.ndarray) -> "Terms":
        return Terms(*(column[chosen] for column in self))

    @property
    def is_symmetric(self) -> bool:
        """Whether exchanging the two functions changes nothing. It reverses the gradient."""
        exchanged = np.where(self.kernels > 0, -self.weights, self.weights)
        given = set(zip(self.weights, self.test_fields, self.kernels, self.trial_fields, strict=True))
        return given == set(zip(exchanged, self.trial_fields, self.kernels, self.test_fields, strict=True))


def terms_of(form: Form | MaxwellForm, unit: float) -> Terms:
    """The terms of `form`, for fields and kernels in which lengths are measured in `unit`."""
    k = form.k * unit
    rows: list[tuple[complex, int, int, int]] = []
    if isinstance(form, MaxwellForm):
        electric, magnetic = form.electric * unit**2, form.magnetic * unit**2
        if electric:
            rows += [(-1j * k * electric, axis, 0, axis) for axis in range(3)]
            rows.append((-electric / (1j * k), DIVERGENCE, 0, DIVERGENCE))
        for axis in range(3):
            first, second = (axis + 1) % 3, (axis + 2) % 3
            rows += [(magnetic, first, 1 + axis, second), (-magnetic, second, 1 + axis, first)]
    else:
        rows.append((form.single * unit**3, 0, 0, 0))
        for axis in range(3):
            rows.append((-form.double * unit**2, 0, 1 + axis, NORMAL + axis))
            rows.append((form.adjoint * unit**2, NORMAL + axis, 1 + axis, 0))
            rows.append((-(k**2) * form.hypersingular * unit, NORMAL + axis, 0, NORMAL + axis))
            rows.append((form.hypersingular * unit, CURL + axis, 0, CURL + axis))
    weights, *numbers = zip(*(row for row in rows if row[0]), strict=True)
    return Terms(np.array(weights, complex), *(np.array(column, np.int64) for column in numbers))
