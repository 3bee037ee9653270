"""Split Green's function into a smooth part, which a grid can carry, and a rest of short range.

The smooth part is the field of a radial density that fills a ball: (Laplacian + k^2) smooth = -density. By
the mean value theorem it equals G outside the ball, if the density is scaled so that its Fourier transform is
1 at k. That holds for every complex k. The density is Kaiser and Bessel's window, whose transform falls about
as fast as any can toward the edge of the grid's band. This is Ewald's split, with a rest that ends exactly.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from .kernels.spreading import WIDEST_WINDOW
from .rules import segment_rule

FINEST_ERROR = 1e-8  # Below this, rounding shows in the polynomials.
CLOSE_REACH = 3.0  # A `Split.reach` that includes all close pairs, even with a radius of zero.
_NODES = 32  # Of the Chebyshev interpolants and of the Gauss rules, which then hold to rounding.
# The wave may take this share of the band: three cells to a wavelength. Beyond it the radius grows quickly.
_WAVE_SHARE = 2 / 3
# The window of w cells causes an error of 2 exp(-rate w). The rate was measured, for k = 0 and at that share.
_WINDOW_RATES = 1.95, 1.63
# The density's transform has its first zero where (radius * wavenumber)^2 is about this many times the decay
# beyond the end of its exponential part. That zero is put at the edge of the band.
_MAIN_LOBE = 3.3
_RADIANS_IN_RADIUS = (
    3.0  # Without a wave, the smooth part varies as one with this phase over the radius does.
)
_POLYNOMIAL_SHARE = 0.1  # Of the error, for the terms that the polynomials lack.


def _band_share(error: float) -> float:
    """The share of the grid's band that is used. A window's error falls as that to the power of its width."""
    of_widest = 2 * math.exp(-_WINDOW_RATES[1] * WIDEST_WINDOW)
    return min(1.0, (error / of_widest) ** (1 / WIDEST_WINDOW))


def widest_spacing(k: complex, error: float) -> float:
    """The coarsest grid that carries the wave to `error`. A finer one has a smaller `Split.radius`."""
    return _WAVE_SHARE * _band_share(error) * np.pi / abs(k) if k else np.inf


@dataclass(frozen=True)
class Split:
    """The split of G for a grid of this `spacing`, in any one unit of length.

    `error` is that of the grid's values, relative to the smooth part. That of a gradient is three times as
    large on the coarsest grid, and up to twenty times on one that is far finer than the wave. With a
    `reference_k`, all choices are made for that wavenumber, so that the split is a smooth function of `k`.
    """

    k: complex
    spacing: float
    error: float
    reference_k: complex | None = None

    @property
    def _wave(self) -> float:
        """The real wavenumber for which the split is chosen."""
        return abs(complex(self.k if self.reference_k is None else self.reference_k).real)

    @property
    def band(self) -> float:
        """The highest wavenumber of the smooth part."""
        return _band_share(self.error) * np.pi / self.spacing

    @property
    def decay(self) -> float:
        """The density's transform falls by about exp(-this) from the wave to the edge of the band."""
        return -math.log(self.error)

    @property
    def radius(self) -> float:
        """The rest is zero beyond this distance."""
        return math.sqrt(self.decay * (self.decay + _MAIN_LOBE) / (self.band**2 - self._wave**2))

    @property
    def reach(self) -> float:
        """Elements feel the rest if their squared distance is under radius^2 + this * their squared radii.

        The rest falls much as a Gaussian does, and an element's points are spread much as one is, so their
        widths add in squares.
        """
        return max(CLOSE_REACH, self.decay / 3)

    @property
    def wavenumber(self) -> float:
        """The wavenumber that a Gauss rule must resolve to integrate the smooth part."""
        return math.hypot(self._wave, _RADIANS_IN_RADIUS / self.radius)

    @property
    def width(self) -> int:
        """The cells along each axis over which a point is spread."""
        static, fullest = _WINDOW_RATES
        rate = static + (fullest - static) * (self._wave / (_WAVE_SHARE * self.band)) ** 2
        return min(WIDEST_WINDOW, math.ceil(math.log(2 / self.error) / rate))

    def _profile(self, r: np.ndarray) -> np.ndarray:
        """The density, unscaled."""
        exponent = math.hypot(self.decay, self._wave * self.radius)
        return np.i0(exponent * np.sqrt(np.maximum(1 - (r / self.radius) ** 2, 0)))

    def _integral(self, start: Any, stop: Any, factor: Any) -> np.ndarray:
        """The integrals of r^2 `factor(r)` times the profile, between the radii `start` and `stop`."""
        nodes, weights = segment_rule(_NODES)
        lengths = np.asarray(stop - start)[..., None]
        r = np.asarray(start)[..., None] + lengths * nodes
        return (lengths * r**2 * self._profile(r) * factor(r)) @ weights

    def content(self, wavenumbers: np.ndarray) -> np.ndarray:
        """The smooth part's share of G at these wavenumbers along one axis: 1, up to that of the wave."""
        raised = np.append(self._wave, np.maximum(wavenumbers, self._wave))[:, None]
        transform = abs(self._integral(0.0, self.radius, lambda r: np.sinc(raised * r / np.pi)))
        return transform[1:] / transform[0]

    def _series(self, k: complex) -> np.ndarray:
        """The Chebyshev series of the smooth part and of the density in 2 (r / radius)^2 - 1: (terms, 2)."""

        def standing(r: np.ndarray) -> np.ndarray:
            return np.sinc(k * r / np.pi)

        def outgoing(r: np.ndarray) -> np.ndarray:
            return np.exp(1j * k * r) / r

        def values(u: Any) -> Any:
            r = self.radius * np.sqrt((u + 1) / 2)
            from_inside = outgoing(r) * self._integral(0 * r, r, standing)
            from_outside = standing(r) * self._integral(r, self.radius, outgoing)
            return np.column_stack([from_inside + from_outside, self._profile(r)])

        total = 4 * np.pi * self._integral(0.0, self.radius, standing)
        return chebyshev.chebinterpolate(values, _NODES - 1) / total

    @cached_property
    def coefficients(self) -> np.ndarray:
        """The smooth part and the density within the radius, as polynomials: (degree + 1, 2), complex.

        Their variable is 2 (r / radius)^2 - 1, and the highest power comes first.
        """
        series = self._series(complex(self.k))
        sizes = abs(series if self.reference_k is None else self._series(complex(self.reference_k)))
        sizes[:, 0] *= np.maximum(np.arange(_NODES), 1)  # The derivative of a term is larger by its degree.
        matters = sizes > _POLYNOMIAL_SHARE * self.error * sizes.max(axis=0)
        count = np.flatnonzero(matters.any(axis=1)).max() + 1
        powers = np.eye(count)  # Column n holds the coefficients of the Chebyshev polynomial of degree n.
        for n in range(2, count):
            powers[:, n] = 2 * np.roll(powers[:, n - 1], 1) - powers[:, n - 2]
        return (powers @ series[:count])[::-1]

    def numbers(self, dtype: Any) -> tuple[float, np.ndarray]:
        """The split as `kernels.radial` takes it: the squared radius, and the `coefficients` by part."""
        parts = np.stack([self.coefficients.real, self.coefficients.imag], axis=1)
        return self.radius**2, parts.astype(dtype)

    def smooth(self, r: np.ndarray) -> np.ndarray:
        """The smooth part at the distances `r`."""
        inner, outer = np.minimum(r, self.radius), np.maximum(r, self.radius)
        within = np.polyval(self.coefficients[:, 0], 2 * (inner / self.radius) ** 2 - 1)
        return np.where(r < self.radius, within, np.exp(1j * self.k * outer) / (4 * np.pi * outer))

    def slope(self, r: np.ndarray) -> np.ndarray:
        """The derivative of the smooth part, over r."""
        inner, outer = np.minimum(r, self.radius), np.maximum(r, self.radius)
        within = np.polyval(np.polyder(self.coefficients[:, 0]), 2 * (inner / self.radius) ** 2 - 1)
        beyond = self.smooth(outer) * (1j * self.k - 1 / outer) / outer
        return np.where(r < self.radius, 4 / self.radius**2 * within, beyond)

    def rest(self, r: np.ndarray) -> np.ndarray:
        """G less the smooth part."""
        return np.exp(1j * self.k * r) / (4 * np.pi * r) - self.smooth(r)
