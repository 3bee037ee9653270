"""The near matrix: Galerkin entries between neighbouring clusters, by quadrature.

Pairs of elements that are apart get Gauss rules, one strip of rows at a time. Then `close_pairs` adds the
others. Between one space and itself, a pair and the same pair exchanged are integrated together.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from .._base.resources import for_each_thread, in_parallel
from . import rules
from .close_pairs import ClosePairs, add_close_pairs, find_close, touching_as_in_bempp
from .clusters import Layout
from .far_field import OperatorSetup, Sources
from .kernels import gauss_pairs, placing, strips
from .kernels.integrand import Integrand
from .kernels.lanes import WIDTH
from .split import Split
from .tiles import StoredTiles, TiledOperator, Vectors, aligned, cover, whole_parts, zero_tiles

# Elements on the border of two strips are placed in both, so strips are tall. But their sums must stay in the
# cache, and there must be enough of them for all threads.
_STRIP_ROWS = 64, 256
_FEWEST_STRIPS = 16
_BATCH_ENTRIES = 1e6  # About as many are in the scratch arrays and in the batches of close pairs.
_BYTES_PER_ELEMENT = 700  # For its close pairs, which are kept. Sorting them by rule takes as much again.


def _integrand(setup: OperatorSetup, sources: Sources, split: Split | None) -> Integrand:
    """The form of one set of sources, as the kernels take it.

    For a real k, the imaginary part of G is smooth. The rest of a `split` is then real, and so the near
    matrix takes the real parts of both G and the smooth part.
    """
    k, *weights = map(complex, setup.form)
    size = abs(weights[3])
    phase = weights[3] / size if size else 1 + 0j
    single, double, adjoint = (weight / phase for weight in weights[:3])
    is_real = k.real == 0 or (split is not None and k.imag == 0)
    return Integrand(k, single, double, adjoint, size, phase * sources.weight, 1 if is_real else 2)


def _scratch(gauss: rules.GaussRules, rows: int, tests: int) -> strips.Scratch:
    """For one thread, and for strips of so many `rows` and `tests`, which are elements."""
    dtype = gauss.table.dtype
    nodes = gauss.table.shape[2]
    points = gauss.starts[-1] - gauss.starts[-2]

    def lanes(*shape: int) -> np.ndarray:
        return aligned((*shape, WIDTH), dtype)

    return strips.Scratch(
        tests=np.empty((tests, len(gauss.table), gauss_pairs.FUNCTIONS + 4 * nodes), dtype),
        is_test_placed=np.empty((tests, len(gauss.radii)), bool),
        cursors=np.empty(tests, np.int64),
        nodes=lanes(nodes, 3),
        lanes=lanes(1, strips.LANE_ROWS),
        columns=np.empty((nodes, WIDTH), np.int64),
        trial=lanes(len(gauss.table), placing.POINT_ROWS),
        is_trial_placed=np.empty(len(gauss.radii), bool),
        pairs=lanes(points**2, gauss_pairs.PAIR_ROWS),
        points=lanes(2 * points, 12),
        rows=np.empty(nodes, np.int64),
        sums=lanes(rows // WIDTH * nodes, WIDTH + 1, 4),
        states=np.empty(rows // WIDTH, np.int64),
        tile=lanes(WIDTH, 4),
    )


def _zero_matrix(setup: OperatorSetup, trial: Layout, leaves: np.ndarray) -> StoredTiles:
    """The tiles between the pairs of `leaves`, sorted by row and then by column."""
    rows, columns = cover(setup.targets.tile_spans[leaves[:, 0]], trial.tile_spans[leaves[:, 1]])
    keys = np.sort(rows << 32 | columns)
    return StoredTiles(zero_tiles(len(keys), setup.precision), keys >> 32, keys & 0xFFFFFFFF)


def _transposed_places(tiles: StoredTiles) -> np.ndarray | None:
    """For each of the sorted tiles, the one with row and column exchanged; None if any is missing."""
    order = np.argsort(tiles.columns, kind="stable")
    is_symmetric = np.array_equal(tiles.columns[order], tiles.rows) and np.array_equal(
        tiles.rows[order], tiles.columns
    )
    return order if is_symmetric else None


def _add_gauss_pairs(
    setup: OperatorSetup,
    trial: Layout,
    close: ClosePairs,
    form: Integrand,
    split: Split | None,
    out: StoredTiles,
) -> None:
    """Fill the sorted tiles of `out` with all but the integrals of G on the `close` pairs."""
    test, dtype = setup.targets, setup.precision
    gauss = setup.gauss_rules(split.wavenumber if split else setup.reference_k, setup.near_error)
    numbers = split.numbers(dtype) if split else (0.0, np.empty((0, 2, 2), dtype))
    partners = np.searchsorted(close.pairs[:, 0], np.arange(len(test.dofs) + 1)), close.pairs[:, 1].copy()
    height = test.leaf * max(1, int(np.clip(test.size / _FEWEST_STRIPS, *_STRIP_ROWS)) // test.leaf)
    starts, elements = test.supports(height)

    strip_rows, strip_columns = out.rows * WIDTH // height, out.columns * WIDTH // height
    opposite = _transposed_places(out) if test is trial else None
    exchange = opposite is not None and form.double != form.adjoint
    if opposite is None:
        computed = np.arange(len(strip_rows))
        opposite = np.full(len(strip_rows), -1)
    else:
        computed = np.flatnonzero(strip_columns >= strip_rows)
        opposite[strip_columns <= strip_rows] = -1
    firsts = np.searchsorted(strip_rows[computed], np.arange(len(starts)))
    work = for_each_thread(lambda: _scratch(gauss, height, np.diff(starts).max()))

    def fill(number: int, _: int) -> None:
        own = computed[firsts[number] : firsts[number + 1]]
        if not len(own):
            return
        tests = elements[starts[number] : starts[number + 1]]
        rows = test.slots[tests] - number * height
        rows[(rows < 0) | (rows >= height)] = -1
        across = np.flatnonzero(np.bincount(out.columns[own]))
        column_numbers = np.full(whole_parts(trial.size, WIDTH), -1)
        column_numbers[across] = np.arange(len(across))
        places = np.full((height // WIDTH, len(across)), -1)
        places[out.rows[own] % len(places), column_numbers[out.columns[own]]] = own
        packs = np.flatnonzero(np.bincount(trial.support(across, WIDTH) // WIDTH))
        strip = strips.Strip(tests, rows, packs, column_numbers, places)
        sides = test.elements, trial.elements, trial.slots, strip, partners
        reach = split.reach if split else 0.0
        strips.fill_strip(*sides, gauss, form, numbers, reach, exchange, opposite, work(), out.values)

    in_parallel(fill, len(starts) - 1, 1)


def near_bytes(setup: OperatorSetup, near: Sequence[np.ndarray]) -> tuple[float, float]:
    """The memory of a `NearMatrix`, and the further memory that building it takes."""
    x, y = setup.layouts
    leaves = np.concatenate(near)
    entries = x.tree.counts[leaves[:, 0]] @ y.tree.counts[leaves[:, 1]]
    close = _BYTES_PER_ELEMENT * min(len(x.dofs), len(y.dofs))
    return stored_bytes(setup, entries) + close, close + _BATCH_ENTRIES * setup.entry_bytes


def stored_bytes(setup: OperatorSetup, entries: float) -> float:
    """The memory of so many entries in tiles. A twentieth is added for indices and for unused rows."""
    return 1.05 * entries * setup.entry_bytes


class NearMatrix(TiledOperator):
    """The blocks between the pairs of leaves in `near`, which has an array for each of the sources.

    With a `split`, the kernel is its rest in place of G.
    """

    def __init__(self, setup: OperatorSetup, near: Sequence[np.ndarray], split: Split | None = None) -> None:
        x, y = setup.layouts
        super().__init__((x.tree.order, y.tree.order), setup.scale, setup.precision, setup.form.is_real)
        same_points = setup.test.points is setup.trial.points
        self.stored: list[StoredTiles] = []
        for sources, leaves in zip(setup.sources, near, strict=True):
            if not len(leaves):
                continue
            trial = sources.layout
            key = "close", x.original or x, y.original or y, sources.mirrors
            close = setup.test.cached(key, partial(find_close, x, trial, same_points))
            if setup.orders:
                close = touching_as_in_bempp(close)
            form = _integrand(setup, sources, split)
            tiles = _zero_matrix(setup, trial, leaves)
            _add_gauss_pairs(setup, trial, close, form, split, tiles)
            add_close_pairs(setup, trial, close, form, tiles)
            self.stored.append(tiles)

    def add_product(self, x: Vectors, y: Vectors, transposed: bool) -> None:
        for tiles in self.stored:
            tiles.add_product(x, y, transposed)

    def near_entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        row_places, column_places = map(np.argsort, self.orders)
        parts = [tiles.entries(row_places[rows], column_places[columns]) for tiles in self.stored]
        entries = self.scale * sum(parts, np.zeros(len(rows), complex))
        return entries if self.dtype.kind == "c" else entries.real

    def add_entries(self, out: np.ndarray, weight: complex) -> None:
        """Copy the tiles, one row of them at a time."""
        column_places = np.argsort(self.orders[1])
        for row in range(self.tile_counts[0]):
            strip = np.zeros((WIDTH, self.tile_counts[1], WIDTH), self.dtype)
            for tiles in self.stored:
                tiles.add_strip(row, strip)
            unknowns = self.orders[0][row * WIDTH : (row + 1) * WIDTH]
            entries = strip.reshape(WIDTH, -1)[: len(unknowns)].take(column_places, axis=1)
            out[unknowns] += weight * self.scale * entries
