"""G = exp(ikr) / (4 pi r) for the compiled loops: `Helmholtz3D` of `operators/green.py`, on lanes.

`green` is the whole function. The busiest loops call its three steps apart, since short loops stay in the
registers: `distance`, `spherical_wave` and `gradient_factor`. Complex numbers are pairs of real and
imaginary parts, and sine, cosine and exponential are polynomials, without branches.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base.compile import inline
from .lanes import larger, nearest, polynomial, power_of_two, root, spread

NORMALISATION = 0.25 / np.pi  # G is this times `spherical_wave`.
_LOG2_E = 1.4426950408889634
_LEAST_EXPONENT = -60.0  # Decay stops at 2^-60: negligible, and its square is still normal in float32.


def _fit(function: Callable[[Any], Any], low: float, high: float, degrees: tuple[int, int]) -> Any:
    """Interpolate at Chebyshev points, to the rounding error of single and of double precision."""
    tables = []
    for degree in degrees:
        x = low + (high - low) * np.cos(np.pi * (np.arange(degree + 1) + 0.5) / (2 * degree + 2)) ** 2
        tables.append(np.linalg.solve(np.vander(x, increasing=True), function(x)))
    return polynomial(*tables)


# Cosine and sine take the square of an angle in turns, which lies between -1/2 and 1/2.
_cosine = _fit(lambda s: np.cos(2 * np.pi * np.sqrt(s)), 0, 0.25, (6, 10))
_sine = _fit(lambda s: 2 * np.pi * np.sinc(2 * np.sqrt(s)), 0, 0.25, (5, 9))
_two_to_the = _fit(np.exp2, -0.5, 0.5, (5, 10))


@inline
def wave(r: Any, k: complex) -> Any:
    """exp(ikr), as its real and imaginary parts."""
    real, imaginary = spread(r, 1.0), spread(r, 0.0)
    if k.real != 0:
        turns = r * (k.real * (0.5 / np.pi))
        turns -= nearest(turns)
        real, imaginary = _cosine(turns * turns), turns * _sine(turns * turns)
    if k.imag != 0:
        exponent = larger(r * (k.imag * -_LOG2_E), _LEAST_EXPONENT)
        decay = power_of_two(nearest(exponent)) * _two_to_the(exponent - nearest(exponent))
        real, imaginary = real * decay, imaginary * decay
    return real, imaginary


@inline
def distance(squared: Any) -> Any:
    """r and 1 / r, from r^2."""
    inverse = 1.0 / root(squared)
    return squared * inverse, inverse


@inline
def spherical_wave(r: Any, inverse: Any, k: complex) -> Any:
    """exp(ikr) / r, given 1 / r. A factor on `inverse` is a factor on the result."""
    real, imaginary = wave(r, k)
    return real * inverse, imaginary * inverse


@inline
def gradient_factor(inverse: Any, k: complex) -> Any:
    """f = (ik - 1 / r) / r, given 1 / r. The gradient of G in x is G f (x - y)."""
    return (-k.imag - inverse) * inverse, k.real * inverse


@inline
def green(squared: Any, k: complex, scale: Any) -> Any:
    """`scale` times G at a `squared` distance, and its `gradient_factor`: four real numbers."""
    r, inverse = distance(squared)
    gr, gi = spherical_wave(r, inverse * (scale * NORMALISATION), k)
    fr, fi = gradient_factor(inverse, k)
    return gr, gi, fr, fi
