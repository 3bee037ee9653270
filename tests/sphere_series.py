"""Series solutions for a sphere at the origin in a unit plane wave, to test and measure against."""

import numpy as np
from scipy import special


def _hankel(n: np.ndarray, z: np.ndarray | complex, derivative: bool = False) -> np.ndarray:
    return special.spherical_jn(n, z, derivative) + 1j * special.spherical_yn(n, z, derivative)


def sphere_coefficients(
    k: complex, radius: float, ratio: complex = 0.0, fluid: tuple[complex, float] | None = None
) -> np.ndarray:
    """The weights of h_n(kr) P_n in the scattered field.

    On the surface du/dr is `ratio` times u: 0 is rigid and infinity is soft. `fluid` is instead the
    wavenumber inside and the density there over the density outside.
    """
    z = k * radius
    n = np.arange(int(abs(z) + 6 * abs(z) ** (1 / 3) + 12))
    slope, value = (0.0, -1.0) if np.isinf(ratio) else (1.0, -ratio)
    if fluid is not None:
        inner, density = fluid
        slope, value = (
            special.spherical_jn(n, inner * radius),
            -inner / density * special.spherical_jn(n, inner * radius, True),
        )
    regular = slope * k * special.spherical_jn(n, z, True) + value * special.spherical_jn(n, z)
    return -(1j**n) * (2 * n + 1) * regular / (slope * k * _hankel(n, z, True) + value * _hankel(n, z))


def _legendre(count: int, vectors: np.ndarray, direction: np.ndarray) -> np.ndarray:
    cosines = vectors @ direction / (np.linalg.norm(vectors, axis=1) * np.linalg.norm(direction))
    return np.polynomial.legendre.legvander(cosines, count - 1)


def scattered_field(
    coefficients: np.ndarray, k: complex, direction: np.ndarray, points: np.ndarray
) -> np.ndarray:
    radial = _hankel(np.arange(len(coefficients)), k * np.linalg.norm(points, axis=1, keepdims=True))
    return (radial * _legendre(len(coefficients), points, direction)) @ coefficients


def far_field(
    coefficients: np.ndarray, k: complex, direction: np.ndarray, directions: np.ndarray
) -> np.ndarray:
    phases = (-1j) ** (np.arange(len(coefficients)) + 1) / k
    return _legendre(len(coefficients), directions, direction) @ (coefficients * phases)
