"""The Green's function exp(ikr) / (4 pi r) on lanes, with branch-free sine, cosine and exponential."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base.compile import inline
from .lanes import get, larger, nearest, polynomial, power_of_two, root, spread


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
def dot(a: Any, b: Any) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def minus(a: Any, b: Any) -> Any:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def cross(a: Any, b: Any) -> Any:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def along(start: Any, step: Any, direction: Any) -> Any:
    return start[0] + step * direction[0], start[1] + step * direction[1], start[2] + step * direction[2]


@inline
def vector(array: Any, row: int, first: int) -> Any:
    """Three consecutive lanes of `array[row]`."""
    return get(array, (row, first)), get(array, (row, first + 1)), get(array, (row, first + 2))


@inline
def wave(r: Any, k: complex) -> Any:
    """exp(ikr), as its real and imaginary parts."""
    real, imaginary = spread(r, 1.0), spread(r, 0.0)
    if k.real != 0:
        turns = r * (k.real * (0.5 / np.pi))
        turns -= nearest(turns)
        real, imaginary = _cosine(turns * turns), turns * _sine(turns * turns)
    if k.imag != 0:
        exponent = larger(r * (k.imag * -1.4426950408889634), -60.0)
        decay = power_of_two(nearest(exponent)) * _two_to_the(exponent - nearest(exponent))
        real, imaginary = real * decay, imaginary * decay
    return real, imaginary


@inline
def green(squared: Any, k: complex, scale: Any) -> Any:
    """`scale` times G at a `squared` distance, and f such that the gradient of G in x is G f (x - y).

    Both come as real and imaginary parts.
    """
    inverse = 1.0 / root(squared)
    real, imaginary = wave(squared * inverse, k)
    size = inverse * (scale * (0.25 / np.pi))
    return real * size, imaginary * size, (-k.imag - inverse) * inverse, k.real * inverse
