"""Which boundary operator: a wavenumber and the weights of V, K, K' and W."""

from typing import NamedTuple

Functional = tuple[complex, complex]  # The weights of a field's value and of its normal derivative.
_ROUNDING = 1e-14  # Weights whose determinant is relatively smaller are one product of two functionals.


class Form(NamedTuple):
    """`single` V + `double` K + `adjoint` K' + `hypersingular` W, with bempp-cl's signs.

    k = 0 is Laplace, and an imaginary k is modified Helmholtz.
    """

    k: complex
    single: complex = 0
    double: complex = 0
    adjoint: complex = 0
    hypersingular: complex = 0

    @classmethod
    def of(cls, k: complex, test: Functional, trial: Functional) -> "Form":
        """The operator whose kernel is G under one functional in x and another in y."""
        return cls(k, test[0] * trial[0], test[0] * trial[1], test[1] * trial[0], -test[1] * trial[1])

    @property
    def is_real(self) -> bool:
        return complex(self.k).real == 0 and not any(complex(weight).imag for weight in self[1:])

    def functionals(self) -> list[tuple[Functional, Functional]]:
        """One or two (test, trial) pairs whose `Form.of` add up to this form."""
        # The trial functionals that go with the test function's value, and with its normal derivative.
        value = self.single, self.double
        slope = self.adjoint, -self.hypersingular
        if not any(slope):
            return [((1, 0), value)]
        if not any(value):
            return [((0, 1), slope)]
        straight, crossed = value[0] * slope[1], value[1] * slope[0]
        if abs(straight - crossed) > _ROUNDING * abs(straight):
            return [((1, 0), value), ((0, 1), slope)]
        nonzero = 0 if value[0] else 1
        return [((1, slope[nonzero] / value[nonzero]), value)]
