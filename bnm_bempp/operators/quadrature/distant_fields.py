"""Potentials at points that are far from every element, and far fields, by `kernels.charges`."""

from itertools import pairwise
from typing import Any

import numpy as np

from ..._base.resources import in_parallel
from ..compression.layout import Layout, aligned, in_packs
from ..kernels.charges import BLOCK, place_charges, sum_charges
from ..kernels.green import NORMALISATION
from ..kernels.lanes import WIDTH
from .selection import POINT_SEPARATION, GaussRules

# A point is distant where the lowest rule holds for every element, or else from this many of the largest
# element's radii on: at a high accuracy, the lowest rule holds hardly anywhere.
_ALWAYS_DISTANT = 16.0
_SOURCES_AT_ONCE = 32_768  # Bounds the memory, and the length of a sum in single precision.
_PAIRS_AT_ONCE = 200_000  # A thread's task, in pairs of a pack and a source: about a millisecond.
_ROUNDING = float(np.finfo(np.float32).eps) / 2
_SMALLEST = 1e-19  # The square of anything less underflows in single precision.
_MOST_DECAY = 10.0  # Nepers. A wave that decays or grows by more may leave the range of single precision.


class DistantField:
    """S[single] + D[double] for `densities` (elements, nodes, 2, columns), all in the units of `layout`."""

    def __init__(
        self, layout: Layout, densities: np.ndarray, k: complex, gauss: GaussRules, accuracy: float
    ) -> None:
        self._elements, self._k, self._gauss, self._accuracy = layout.elements, k, gauss, accuracy
        self._densities = densities
        centres, radii = layout.elements.centres, layout.elements.radii
        self._low = np.array([(axis - radii).min() for axis in centres.T])
        self._high = np.array([(axis + radii).max() for axis in centres.T])
        self._origin = (self._low + self._high) / 2
        self._radius = float(np.linalg.norm(self._high - self._origin))
        self._gap = radii.max() * np.clip(gauss.separations[0], POINT_SEPARATION, _ALWAYS_DISTANT)

    def _gaps(self, points: np.ndarray) -> np.ndarray:
        """The distances from the box around the elements."""
        return np.linalg.norm(points - np.clip(points, self._low, self._high), axis=1)

    def holds_at(self, points: np.ndarray) -> np.ndarray:
        """A mask of the `points` that are distant."""
        return self._gaps(points) >= self._gap

    def at(self, points: np.ndarray) -> np.ndarray:
        """The potential at distant `points`: (points, columns)."""
        offsets, gaps = points - self._origin, self._gaps(points)
        distances = np.linalg.norm(offsets, axis=1)
        reach = self._radius * ((distances + self._radius) / gaps).max()
        sizes = np.array([1 / gaps, (abs(self._k) + 1 / gaps) / gaps]) * np.exp(-self._k.imag * gaps)
        phases = np.exp(1j * self._k.real * distances)[:, None]
        return NORMALISATION * phases * self._sum(offsets, False, reach, sizes)

    def along(self, directions: np.ndarray) -> np.ndarray:
        """The integrals with exp(ik d . y) in place of G, for unit `directions`: (directions, columns)."""
        sums = self._sum(directions, True, self._radius, np.array([[1], [abs(self._k)]]))
        return sums * np.exp(1j * self._k * (directions @ self._origin))[:, None]

    def _rules(self, plane: bool) -> np.ndarray:
        """The first rule that suits each element."""
        gauss, radii = self._gauss, self._elements.radii
        rules = np.full(len(radii), len(gauss.radii) - 1)
        for rule in range(len(gauss.radii) - 2, -1, -1):
            largest = min(gauss.radii[rule], np.inf if plane else self._gap / gauss.separations[rule])
            rules[radii <= largest] = rule
        return rules

    def _sum(self, points: np.ndarray, plane: bool, reach: float, sizes: np.ndarray) -> np.ndarray:
        """The sums in single precision, unless rounding would spoil their phases or what cancelling leaves.

        Paths are rounded like the length `reach`. `sizes` (layers, points) bound a unit source's fields.
        """
        phase = abs(self._k) * reach
        if _ROUNDING * (1 + phase) < self._accuracy and abs(self._k.imag) * reach < _MOST_DECAY:
            with np.errstate(all="ignore"):  # What overflows is not finite, and is done again.
                sums, total, squares = self._sum_in(np.float32, points, plane)
                # Errors of the phases are independent, and add in squares.
                noise = _ROUNDING * sizes.T @ (total + phase * np.sqrt(squares)) + _SMALLEST
                clear = (abs(sums) * self._accuracy >= noise).any(axis=0) & np.isfinite(sums).all(axis=0)
            if not self._densities[..., ~clear].any():
                return sums
        return self._sum_in(np.float64, points, plane)[0]

    def _sum_in(self, dtype: Any, points: np.ndarray, plane: bool) -> tuple[np.ndarray, ...]:
        """The sums, and those of the strengths' magnitudes and of their squares: (layers, columns)."""
        columns, packs, rules = self._densities.shape[3], in_packs(points, dtype), self._rules(plane)
        counts = np.diff(self._gauss.starts)[rules]
        sums, (total, squares) = np.zeros((len(packs), columns, 2, WIDTH)), np.zeros((2, 2, columns))
        cuts = np.flatnonzero(np.diff(np.cumsum(counts) // _SOURCES_AT_ONCE, prepend=-1, append=-1))
        for first, last in pairwise(cuts):
            count = int(counts[first:last].sum())
            sites, strengths = np.empty((count, 7), dtype), np.empty((2, columns, count, 2), dtype)
            place_charges(
                self._elements, first, rules[first:last], self._gauss, self._densities, self._origin,
                sites, strengths,
            )  # fmt: skip
            sums += _summed(sites, strengths, packs, plane, self._k)
            parts = strengths.reshape(2, columns, -1)
            total += abs(parts).sum(axis=2)
            squares += np.einsum("lcs,lcs->lc", parts, parts)
        values = (sums[:, :, 0] + 1j * sums[:, :, 1]).transpose(0, 2, 1).reshape(-1, columns)
        return values[: len(points)], total, squares


def _summed(
    sites: np.ndarray, strengths: np.ndarray, packs: np.ndarray, plane: bool, k: complex
) -> np.ndarray:
    """`sum_charges` on all threads."""
    out = aligned((len(packs), strengths.shape[1], 2, WIDTH), packs.dtype)

    def fill(start: int, stop: int) -> None:
        fields = aligned((BLOCK, 2, 2, WIDTH), packs.dtype)
        sum_charges(sites, strengths, packs[start:stop], plane, k, out[start:stop], fields)

    in_parallel(fill, len(packs), max(1, _PAIRS_AT_ONCE // len(sites)))
    return out
