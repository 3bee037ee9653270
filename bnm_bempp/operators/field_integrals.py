"""Integrals over triangles against the fields of point sources or plane waves.

`element_integrals` adapts to each point, and holds right up to the surface. `DistantField` is much quicker,
for points that are far from every element and for far fields.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._base.resources import in_parallel
from .clusters import Elements, Layout
from .kernels import fields
from .kernels.green import NORMALISATION
from .kernels.lanes import WIDTH
from .rules import POINT_SEPARATION, GaussRules
from .tiles import aligned, from_packs, in_packs

# A point is distant where the lowest rule holds for every element, or else from this many of the largest
# element's radii on: at a high accuracy, the lowest rule holds hardly anywhere.
_ALWAYS_DISTANT = 16.0
SECONDS_PER_PAIR = 2.3e-9  # For a source and a point, in double precision; only ratios of such costs matter.
STACK_SIZE = 128  # More than the depth of any cluster tree, since each level halves the clusters.
_SOURCES_AT_ONCE = 32_768  # Bounds the memory, and the length of a sum in single precision.
_PAIRS_AT_ONCE = 200_000  # A thread's task, in pairs of a pack and a source: about a millisecond.
_ROUNDING = float(np.finfo(np.float32).eps) / 2
_SMALLEST = 1e-19  # The square of anything less underflows in single precision.
_MOST_DECAY = 10.0  # Nepers. A wave that decays or grows by more may leave the range of single precision.


def morton_order(points: np.ndarray) -> np.ndarray:
    """The order of points along a Morton curve, so that the lanes of a pack lie together."""
    offsets = points - [axis.min() for axis in points.T]
    cells = (offsets * ((2**20 - 1) / max(offsets.max(), 1e-300))).astype(np.int64)
    # The table puts two zeros between the bits of a 10-bit number.
    table = sum(((np.arange(1024) >> bit) & 1) << 3 * bit for bit in range(10))
    spread = np.take(table, cells & 1023) | np.take(table, cells >> 10) << 30
    return np.argsort(spread[:, 0] | spread[:, 1] << 1 | spread[:, 2] << 2)


def bisection_scratch(elements: Elements) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A stack of pieces, their depths, and a table of shape functions at one point."""
    depth = fields.DEPTH + 2
    return np.empty((depth, 3, 2)), np.empty(depth, np.int64), np.empty((3, len(elements.lattice)))


def element_integrals(
    elements: Elements,
    chosen: np.ndarray,
    factors: np.ndarray,
    rows: np.ndarray,
    height: int,
    packs: np.ndarray,
    k: complex,
    gauss: GaussRules,
    plane: bool = False,
    gradient: bool = False,
) -> np.ndarray:
    """Integrals over the `chosen` elements against point sources or `plane` waves: (packs, height, 2, lanes).

    `factors` weights the field and its normal derivative. If it is one pair of weights, each shape function's
    integral is added to its own row of `rows` (chosen, nodes). If it is two densities (elements, nodes, 2),
    each element's integral is added to the row of its first node, and its `gradient` to the next three.
    """
    if factors.ndim == 1:
        factors = factors.reshape(1, 1, 2)
    else:
        rows = np.ascontiguousarray(rows[:, :1])
    out = np.zeros((len(packs), height, 2, WIDTH))
    scratch = bisection_scratch(elements)
    fields.add_integrals(
        elements, chosen, factors, rows, packs, plane, gradient, complex(k), gauss, out, scratch
    )
    return out


class Charges(NamedTuple):
    """Charges and dipoles, as the kernel `place_charges` describes them."""

    sites: np.ndarray
    strengths: np.ndarray


class _Sums(NamedTuple):
    values: np.ndarray  # (points, columns)
    magnitudes: np.ndarray  # (layers, columns): the sum of the sources' absolute strengths.
    squares: np.ndarray  # (layers, columns): the sum of their squares.


class DistantField:
    """S[single] + D[double] as a sum over quadrature points, which all field points share.

    `densities` is (elements, nodes, 2, columns). All lengths are in the unit of `layout`.
    """

    def __init__(
        self, layout: Layout, densities: np.ndarray, k: complex, gauss: GaussRules, accuracy: float
    ) -> None:
        self._elements = layout.elements
        self.densities = densities
        self._k = k
        self._gauss = gauss
        self._accuracy = accuracy
        centres, radii = layout.elements.centres, layout.elements.radii
        self._low = np.array([(axis - radii).min() for axis in centres.T])
        self._high = np.array([(axis + radii).max() for axis in centres.T])
        self._origin = (self._low + self._high) / 2
        self._radius = float(np.linalg.norm(self._high - self._origin))
        self._least_gap = radii.max() * np.clip(gauss.separations[0], POINT_SEPARATION, _ALWAYS_DISTANT)

    def _gaps(self, points: np.ndarray) -> np.ndarray:
        """The distances from the box around the elements."""
        return np.linalg.norm(points - np.clip(points, self._low, self._high), axis=1)

    def holds_at(self, points: np.ndarray) -> np.ndarray:
        """A mask of the `points` that are distant."""
        return self._gaps(points) >= self._least_gap

    def at(self, points: np.ndarray) -> np.ndarray:
        """The potential at `points`: (points, columns). They must be distant, unless the accuracy is zero."""
        offsets = points - self._origin
        distances = np.linalg.norm(offsets, axis=1)
        phases = NORMALISATION * np.exp(1j * self._k.real * distances)[:, None]
        if self._accuracy == 0:
            return phases * self._sum_in(np.float64, offsets, plane=False).values
        gaps = self._gaps(points)
        path = self._radius * ((distances + self._radius) / gaps).max()
        bounds = np.array([1 / gaps, (abs(self._k) + 1 / gaps) / gaps]) * np.exp(-self._k.imag * gaps)
        return phases * self._sum(offsets, False, path, bounds)

    def with_gradient(self, points: np.ndarray) -> np.ndarray:
        """As `at`, with the gradient and in double precision: (points, 4, columns)."""
        offsets = points - self._origin
        sums = np.zeros((len(points), 4, self.densities.shape[3]), complex)
        for charges in self._batches(np.float64, self._least_gap):
            sums += sum_at(charges, offsets, self._k, gradient=True)
        return sums

    def along(self, directions: np.ndarray) -> np.ndarray:
        """The integrals with exp(ik d . y) in place of G, for unit `directions`: (directions, columns)."""
        sums = self._sum(directions, True, self._radius, np.array([[1], [abs(self._k)]]))
        return sums * np.exp(1j * self._k * (directions @ self._origin))[:, None]

    @property
    def source_count(self) -> int:
        return int(np.diff(self._gauss.starts)[self._rules(self._least_gap)].sum())

    def charges_beyond(self, gap: float) -> tuple[Charges, np.ndarray, np.ndarray]:
        """All Gauss points at once, by rules that hold from about `gap` on.

        Returns:
            The charges; where each element's start, and where the last one's end; and the distance from its
            centre at which its rule holds.
        """
        rules = self._rules(gap)
        starts = np.cumsum(np.append(0, np.diff(self._gauss.starts)[rules]))
        clearances = self._gauss.separations[rules] * self._elements.radii
        return self._placed(0, rules, np.float64, np.zeros(3)), starts, clearances

    def _rules(self, gap: float) -> np.ndarray:
        """The first rule that suits each element, for points that are `gap` away."""
        gauss, radii = self._gauss, self._elements.radii
        last = len(gauss.radii) - 1
        rules = np.full(len(radii), last)
        for rule in reversed(range(last)):
            rules[radii <= min(gauss.radii[rule], gap / gauss.separations[rule])] = rule
        return rules

    def _sum(self, points: np.ndarray, plane: bool, path: float, bounds: np.ndarray) -> np.ndarray:
        """The sums in single precision, or in double if rounding would exceed the accuracy.

        Path differences have the rounding error of the length `path`. `bounds` (layers, points) bound the
        fields of a unit charge and of a unit dipole.
        """
        phase = abs(self._k) * path
        if _ROUNDING * (1 + phase) < self._accuracy and abs(self._k.imag) * path < _MOST_DECAY:
            with np.errstate(all="ignore"):  # A column that overflows is not finite, and is summed again.
                values, magnitudes, squares = self._sum_in(np.float32, points, plane)
                # Errors of the phases are independent, and add in squares.
                noise = _ROUNDING * bounds.T @ (magnitudes + phase * np.sqrt(squares)) + _SMALLEST
                is_clear = (abs(values) * self._accuracy >= noise).any(axis=0) & np.isfinite(values).all(
                    axis=0
                )
            if not self.densities[..., ~is_clear].any():
                return values
        return self._sum_in(np.float64, points, plane).values

    def _placed(self, first: int, rules: np.ndarray, dtype: Any, origin: np.ndarray) -> Charges:
        """Those of the elements from `first` on, each by its own of the `rules`."""
        count = int(np.diff(self._gauss.starts)[rules].sum())
        charges = Charges(
            np.empty((count, 7), dtype), np.empty((2, self.densities.shape[3], count, 2), dtype)
        )
        fields.place_charges(self._elements, first, rules, self._gauss, self.densities, origin, *charges)
        return charges

    def _batches(self, dtype: Any, gap: float) -> Iterator[Charges]:
        rules = self._rules(gap)
        counts = np.diff(self._gauss.starts)[rules]
        cuts = np.flatnonzero(np.diff(np.cumsum(counts) // _SOURCES_AT_ONCE, prepend=-1, append=-1))
        for first, last in pairwise(cuts.tolist()):
            yield self._placed(first, rules[first:last], dtype, self._origin)

    def _sum_in(self, dtype: Any, points: np.ndarray, plane: bool) -> _Sums:
        columns = self.densities.shape[3]
        packs = in_packs(points, dtype)
        sums = np.zeros((len(packs), columns, 2, WIDTH))
        magnitudes, squares = np.zeros((2, 2, columns))
        for sites, strengths in self._batches(dtype, np.inf if plane else self._least_gap):
            sums += _sum_charges(sites, strengths, packs, plane, self._k)
            parts = strengths.reshape(2, columns, -1)
            magnitudes += abs(parts).sum(axis=2)
            squares += np.einsum("lcs,lcs->lc", parts, parts)
        return _Sums(from_packs(sums, len(points)), magnitudes, squares)


def _sum_charges(
    sites: np.ndarray, strengths: np.ndarray, packs: np.ndarray, plane: bool, k: complex
) -> np.ndarray:
    """The kernel `sum_charges`, on all threads."""
    out = aligned((len(packs), strengths.shape[1], 2, WIDTH), packs.dtype)

    def fill(start: int, stop: int) -> None:
        scratch = aligned((fields.BLOCK, 2, 2, WIDTH), packs.dtype)
        fields.sum_charges(sites, strengths, packs[start:stop], plane, k, out[start:stop], scratch)

    in_parallel(fill, len(packs), max(1, _PAIRS_AT_ONCE // len(sites)))
    return out


def sum_at(charges: Charges, points: np.ndarray, k: complex, gradient: bool) -> np.ndarray:
    """The field of `charges`, and then its `gradient`, in double precision: (points, 1 or 4, columns)."""
    packs = in_packs(points)
    if not gradient:
        phases = NORMALISATION * np.exp(1j * k.real * np.linalg.norm(points, axis=1))
        return (phases[:, None] * from_packs(_sum_charges(*charges, packs, False, k), len(points)))[:, None]
    out = aligned((len(packs), 4 * charges.strengths.shape[1], 2, WIDTH), np.float64)

    def fill(start: int, stop: int) -> None:
        fields.sum_gradients(*charges, packs[start:stop], complex(k), out[start:stop])

    in_parallel(fill, len(packs), max(1, _PAIRS_AT_ONCE // len(charges.sites)))
    return from_packs(out, len(points)).reshape(len(points), -1, 4).mT
