"""Equilibration: permute and scale an operator's rows so that its diagonal blocks are about 1."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import optimize, sparse, spatial

from ..neurons.system import Field, System
from ..operators.algebra import Matrix, Operator, Product
from .expression import consecutive_slices

_NEIGHBOURS = 8  # Candidate rows for each unknown: about those of the elements around a vertex.
_COST_LEVELS = 1000  # The matching's costs are distances, rounded to whole numbers up to this.
_PROBES = 3  # Random vectors for each trace or norm, of which only the order of magnitude is needed.
_PROBE_RADIANS = 4  # The phase of a probe wave across a field's extent at k = 0: smooth, but not constant.


def _slices(fields: Sequence[Field]) -> list[slice]:
    return consecutive_slices(len(field.weights) for field in fields)


def _by_position(rows: Sequence[Field], fields: Sequence[Field]) -> np.ndarray:
    """A nearby row for each unknown, by bipartite matching; the given order if there is no matching."""
    here, there = (np.concatenate([field.positions for field in side]) for side in (fields, rows))
    count = min(_NEIGHBOURS, len(here))
    distances, found = spatial.KDTree(there).query(here, range(1, count + 1))
    costs = 1 + np.round(_COST_LEVELS * distances / (distances.max() or 1))
    graph = sparse.csr_array(
        (costs.ravel(), found.ravel(), count * np.arange(len(here) + 1)), (len(here),) * 2
    )
    try:
        return sparse.csgraph.min_weight_full_bipartite_matching(graph)[1]
    except ValueError:
        return np.arange(len(here))


def _row_order(operator: Operator, rows: Sequence[Field], fields: Sequence[Field]) -> np.ndarray:
    """Pair block rows with fields so that the product of the diagonal blocks' traces is largest.

    The traces are Hutchinson estimates. The choice does not depend on how rows and unknowns are scaled,
    and it prefers V, W and identities to K and K'.
    """
    if len(rows) == len(fields) == 1:
        return np.arange(operator.shape[0])
    heights, widths = ([len(field.weights) for field in side] for side in (rows, fields))
    if sorted(heights) != sorted(widths):
        return _by_position(rows, fields)
    rng = np.random.default_rng(0)
    places = _slices(rows)
    costs = np.full((len(fields), len(rows)), np.inf)
    for number, own in enumerate(_slices(fields)):
        signs = np.zeros((operator.shape[1], _PROBES))
        signs[own] = rng.choice([-1.0, 1.0], signs[own].shape)
        images = operator.apply(signs)
        for row in np.flatnonzero(np.equal(heights, widths[number])):
            costs[number, row] = -np.log(abs((images[places[row]] * signs[own]).sum()) + 1e-300)
    return np.r_[tuple(places[row] for row in optimize.linear_sum_assignment(costs)[1])]


class Equilibration:
    """A square `operator` whose block rows live on `rows`, and whose unknowns are `fields`."""

    def __init__(
        self, operator: Operator, rows: Sequence[Field], fields: Sequence[Field], bandwidth: float
    ) -> None:
        self._fields = fields
        self._bandwidth = bandwidth
        self._slices = _slices(fields)
        self._order = _row_order(operator, rows, fields)
        # How much each block magnifies smooth functions, in L2.
        self._block_norms = np.empty((len(fields), len(fields)))
        rng = np.random.default_rng(0)
        for number, (field, own) in enumerate(zip(fields, self._slices, strict=True)):
            wavenumber = bandwidth + _PROBE_RADIANS / (np.linalg.norm(np.ptp(field.positions, axis=0)) or 1)
            phases = field.positions @ rng.normal(0, wavenumber / np.sqrt(3), (3, _PROBES))
            waves = np.zeros((operator.shape[1], _PROBES))
            waves[own] = np.cos(phases + rng.uniform(0, 2 * np.pi, _PROBES))
            if field.directions is not None:
                waves[own] *= field.directions @ rng.normal(size=(3, _PROBES))
            size = np.sqrt((field.weights @ waves[own] ** 2).sum())
            self._block_norms[:, number] = np.linalg.norm(self._norms(operator.apply(waves)), axis=1) / size
        diagonal = self._block_norms.diagonal()
        self._diagonal = np.where(diagonal > 0, diagonal, self._block_norms.max() or 1.0)

    def _norms(self, right: np.ndarray) -> np.ndarray:
        """The L2 norm of what each field's rows hold: (fields, columns)."""
        pairs = zip(self._fields, self._slices, strict=True)
        return np.sqrt([(1 / field.weights) @ abs(right[self._order[own]]) ** 2 for field, own in pairs])

    def sizes(self, right: np.ndarray) -> np.ndarray:
        """The norm to expect of each field for each column of `right`, if nothing cancels.

        A script's unknowns may be in any units, such as a pressure beside a velocity.
        """
        sizes = self._norms(right) / self._diagonal[:, None]
        for _ in self._fields[1:]:
            sizes = np.maximum(
                sizes, (self._block_norms[:, :, None] * sizes).max(axis=1) / self._diagonal[:, None]
            )
        return sizes

    def row_scaling(self, scales: np.ndarray) -> sparse.csr_array:
        """The matrix that orders the rows and scales the diagonal to about 1, for fields of `scales`."""
        factors = np.repeat(1 / (scales**2 * self._diagonal), [len(field.weights) for field in self._fields])
        return sparse.csr_array((factors, self._order, np.arange(len(factors) + 1)), (len(factors),) * 2)

    def system(self, operator: Operator, scales: np.ndarray, accuracy: float) -> System:
        fields = [
            replace(field, weights=field.weights / scale**2)
            for field, scale in zip(self._fields, scales, strict=True)
        ]
        return System(Product(Matrix(self.row_scaling(scales)), operator), fields, self._bandwidth, accuracy)
