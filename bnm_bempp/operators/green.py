"""Green's functions: the field G(r) at a distance r from a unit point source, with time factor exp(-iwt).

The compiled 3D loops have their own copy of `Helmholtz3D`, in `kernels/green.py`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._base.errors import BnmError


class GreenFunction(ABC):
    """A fundamental solution that depends on distance alone."""

    @abstractmethod
    def value(self, r: np.ndarray) -> np.ndarray:
        """G at the distances `r`, in metres, in an array of the same shape."""

    @abstractmethod
    def derivative(self, r: np.ndarray) -> np.ndarray:
        """dG/dr at the distances `r`. The gradient of G(|x - y|) in x is this times (x - y) / r."""

    def far_field_factor(self) -> complex:
        """The C for which G tends to C exp(ikr) / r in 3D, or to C exp(ikr) / sqrt(r) in 2D."""
        raise BnmError(f"{type(self).__name__} has no far field; evaluate the field at points instead.")


@dataclass(frozen=True)
class Helmholtz3D(GreenFunction):
    """G = exp(ikr) / (4 pi r). With k = 0 it is Laplace's, and with an imaginary k it is Yukawa's."""

    k: complex

    def value(self, r: np.ndarray) -> np.ndarray:
        return np.exp(1j * self.k * r) / (4 * np.pi * r)

    def derivative(self, r: np.ndarray) -> np.ndarray:
        return self.value(r) * (1j * self.k - 1 / r)

    def far_field_factor(self) -> complex:
        return 1 / (4 * np.pi)


@dataclass(frozen=True)
class Helmholtz2D(GreenFunction):
    """G = (i / 4) H0(kr), where H0 is the Hankel function of the first kind and order 0."""

    k: complex

    def _hankel(self, order: int, r: np.ndarray) -> np.ndarray:
        from scipy import special  # Slow to import, and 3D problems do without it.

        if self.k.imag:
            return special.hankel1(order, self.k * r)
        # For a real argument, J + iY is several times quicker.
        j, y = (special.j1, special.y1) if order else (special.j0, special.y0)
        z = self.k.real * r
        hankel = np.empty(np.shape(r), complex)
        hankel.real, hankel.imag = j(z), y(z)
        return hankel

    def value(self, r: np.ndarray) -> np.ndarray:
        return 0.25j * self._hankel(0, r)

    def derivative(self, r: np.ndarray) -> np.ndarray:
        return -0.25j * self.k * self._hankel(1, r)

    def far_field_factor(self) -> complex:
        return complex(np.exp(0.25j * np.pi) / np.sqrt(8 * np.pi * self.k))


@dataclass(frozen=True)
class Laplace2D(GreenFunction):
    """G = -log(r / scale) / (2 pi), which is zero at the distance `scale`, in metres."""

    scale: float = 1.0

    def value(self, r: np.ndarray) -> np.ndarray:
        return np.log(r / self.scale) / (-2 * np.pi)

    def derivative(self, r: np.ndarray) -> np.ndarray:
        return 1 / (-2 * np.pi * r)


def green_function(dim: int, k: complex, scale: float = 1.0) -> GreenFunction:
    """The outgoing solution of -(Laplacian + k^2) G = delta in free space.

    Args:
        dim: The dimension of space, 2 or 3.
        k: The wavenumber, in 1/m. Zero gives Laplace's equation.
        scale: The length in the logarithm of `Laplace2D`, in metres. The others have none.
    """
    if dim == 3:
        return Helmholtz3D(complex(k))
    return Helmholtz2D(complex(k)) if k else Laplace2D(scale)
