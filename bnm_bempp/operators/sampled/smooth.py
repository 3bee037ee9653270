"""The FFT grid of `grid`, for a sum of terms. Each trial field takes one convolution."""

from typing import Any

import numpy as np
from scipy import sparse

from ..algebra import Operator, times
from ..clusters import Layout, partition
from ..grid import Grid, GridShape
from ..split import Split, widest_spacing
from .basis import Samples
from .entries import Entries

_SPACINGS = 2 ** np.arange(-1, 3.1, 0.25)  # Those that are tried, in radii of a typical cell.
_SAMPLED_ROWS = 256  # From which the number of near entries is estimated.
_CLOSE_GAP = 3.0  # In radii of a cell. Close pairs of cells have less between them.
_LONGEST_SIDE = 4096  # In cells. A longer grid is never the cheapest.


class GridPlan:
    """A grid round two layouts, and the number of entries that its split leaves."""

    def __init__(self, layouts: tuple[Layout, Layout], shape: GridShape, entries: float) -> None:
        self.layouts = layouts
        self.shape = shape
        self.entries = entries

    def near(self) -> np.ndarray:
        """The pairs of leaves that the rest of the split joins."""
        x, y = (layout.balls for layout in self.layouts)
        largest = max(layout.elements.radii.max() for layout in self.layouts)

        def is_far(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            gaps = np.linalg.norm(x.centres[a] - y.centres[b], axis=1) - x.radii[a] - y.radii[b]
            cells = np.minimum(largest, np.maximum(x.radii[a], y.radii[b]))
            return gaps > np.maximum(self.shape.split.radius + cells / 2, _CLOSE_GAP * cells)

        return partition(self.layouts[0].tree, self.layouts[1].tree, (x.radii, y.radii), is_far)[1]


def _box(layouts: tuple[Layout, Layout]) -> tuple[np.ndarray, np.ndarray]:
    """Round all cells, with room for the slight moves of a grid from its reference."""
    centres = np.concatenate([layout.elements.centres for layout in layouts])
    reaches = 1.25 * np.concatenate([layout.elements.radii for layout in layouts])[:, None]
    return (centres - reaches).min(axis=0), (centres + reaches).max(axis=0)


def grid_plans(
    layouts: tuple[Layout, Layout], k: complex, reference_k: complex, error: float, dtype: Any
) -> list[GridPlan]:
    """The grids that meet `error`, from a fine one to a coarse one."""
    from scipy.spatial import KDTree  # Slow to import, and small operators do without it.

    x, y = layouts
    radius = max(float(np.median(layout.elements.radii)) for layout in layouts)
    low, high = _box(layouts)
    spacings = np.unique(np.minimum(radius * _SPACINGS, widest_spacing(reference_k, error)))
    splits = [
        Split(k, spacing, error, reference_k)
        for spacing in spacings
        if (high - low).max() < _LONGEST_SIDE * spacing
    ]
    if not splits:
        return []
    # A basis function reaches about as far as a cell does, for every three that share the cell.
    reach = sum(radius * np.sqrt((layout.dofs >= 0).sum(axis=1).mean() / 3) for layout in layouts)
    rows = x.positions[x.tree.order[:: max(1, x.size // _SAMPLED_ROWS)]]
    counts = KDTree(rows).count_neighbors(KDTree(y.positions), [split.radius + reach for split in splits])
    return [
        GridPlan(layouts, GridShape(split, low, high, dtype), count * x.size / len(rows))
        for split, count in zip(splits, counts, strict=True)
    ]


def _to_points(samples: Samples, layout: Layout) -> list[sparse.csr_array]:
    """For each field, the matrix from the unknowns to its weighted values at all points."""
    cells, count, _ = samples.points.shape
    owners = np.repeat(np.arange(cells), np.diff(samples.starts))
    rows = (count * owners[:, None] + np.arange(count)).ravel().astype(np.int32)
    columns = layout.tree.order[samples.slots].repeat(count).astype(np.int32)
    shape = cells * count, layout.size
    return [
        sparse.csr_array((field.ravel(), (rows, columns)), shape)
        for field in samples.values.transpose(1, 0, 2)
    ]


class SmoothField(Operator):
    """The sum of the terms of `entries` over all pairs of points, with the smooth part of G in place of G."""

    is_compressed = True
    column_cost = 1.0

    def __init__(self, entries: Entries, plan: GridPlan) -> None:
        test, trial = entries.test, entries.trial
        self.shape = test.layout.size, trial.layout.size
        self.dtype = np.dtype(complex)
        self._terms = entries.terms
        self._grid = Grid(plan.shape.split, *_box(plan.layouts), plan.shape.dtype)
        sides = {
            side: (
                self._grid.sites(side.on_cells.points.reshape(-1, 3)),
                _to_points(side.on_cells, side.layout),
            )
            for side in {test, trial}
        }
        self._test, self._trial = sides[test], sides[trial]

    def apply(self, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
        terms = self._terms
        (sources, spread), (targets, gather) = (
            (self._test, self._trial) if transposed else (self._trial, self._test)
        )
        source_fields, target_fields = terms.trial_fields, terms.test_fields
        weights = terms.weights
        if transposed:  # The gradient is then taken at the other end.
            source_fields, target_fields = target_fields, source_fields
            weights = np.where(terms.kernels > 0, -weights, weights)

        grid = self._grid
        result = np.zeros((self.shape[1 if transposed else 0], columns.shape[1]), complex)
        strengths = np.zeros((len(sources.order), 4), grid.complex_type)
        for number in np.flatnonzero(columns.any(axis=0)):
            column = columns[:, [number]]
            size = abs(column).max()  # Single precision then holds any amplitude.
            for field in np.unique(source_fields):
                cells = grid.zeros()
                strengths[:, :1] = times(spread[field], column / size)
                grid.spread(cells, sources, strengths)
                grid.convolve(cells)
                values = grid.interpolate(cells, targets)
                for term in np.flatnonzero(source_fields == field):
                    own = values[:, terms.kernels[term], None].astype(complex)
                    result[:, number] += (
                        weights[term] * size * times(gather[target_fields[term]].T, own)[:, 0]
                    )
        return result
