"""Radial kernels on lanes: Green's function G, and what is left of it by the smooth part of a `split.Split`.

A kernel g enters the operators with its slope h = g'(r) / r, since its gradient in x is h (x - y), and with
its source s = (Laplacian + k^2) g. `split` is `Split.numbers`. Complex numbers are pairs of real and
imaginary parts.
"""

from typing import Any

from ..._base.compile import inline
from .green import NORMALISATION, gradient_factor, spherical_wave
from .lanes import smaller, spread
from .shuffles import where_negative


@inline
def green_and_slope(r: Any, inverse: Any, k: complex, scale: Any) -> Any:
    """`scale` times G and times its slope, given r and 1 / r."""
    gr, gi = spherical_wave(r, inverse * (scale * NORMALISATION), k)
    fr, fi = gradient_factor(inverse, k)
    return (gr, gi), (gr * fr - gi * fi, gr * fi + gi * fr)


@inline
def smooth_inside(squared: Any, split: Any, part: int) -> Any:
    """The real or imaginary `part` of the smooth kernel, its slope and its density, within the radius."""
    squared_radius, table = split
    u = smaller(squared * (2 / squared_radius) - 1, 1)
    value, density = spread(u, table[0, part, 0]), spread(u, table[0, part, 1])
    slope = spread(u, 0)
    for power in range(1, len(table)):
        slope = slope * u + value
        value = value * u + table[power, part, 0]
        density = density * u + table[power, part, 1]
    return value, slope * (4 / squared_radius), density


@inline
def less_smooth(squared: Any, g: Any, h: Any, kept: Any, split: Any, part: int) -> Any:
    """One `part` of `kept` G less the smooth kernel, its slope and its source. `g` and `h` are those of G.

    Where `kept` is 1, this is the rest of the split, which is zero beyond the radius.
    """
    value, slope, density = smooth_inside(squared, split, part)
    beyond = squared - split[0]
    return (
        kept * g - where_negative(beyond, value, g),
        kept * h - where_negative(beyond, slope, h),
        where_negative(beyond, density, spread(g, 0)),
    )
