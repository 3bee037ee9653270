"""The H2 far field of `h2`, for a sum of terms. Each trial field is one more column of equivalent charges."""

from functools import partial
from typing import Any

import numpy as np

from ..clusters import Layout
from ..h2 import BlockPartition, Interactions, partition_blocks, static_rank
from ..kernels.lanes import WIDTH
from ..skeleton import build_skeleton, compressible, points_for_waves
from ..tiles import TiledOperator, Vectors, aligned, whole_parts, zero_vectors
from .basis import Samples
from .entries import Entries, Side, add_sums
from .terms import Terms

# A functional of a field is a sum of (weight, field of the basis function, kernel), as in `Terms`.
_Functional = tuple[tuple[complex, int, int], ...]


class TreePlan:
    """The blocks of an H2-matrix between two layouts. `k` is the reference's, in their unit."""

    def __init__(self, layouts: tuple[Layout, Layout], k: complex, error: float, fields: int) -> None:
        self.k = k
        self.error = error
        rank = static_rank(error)
        blocks: BlockPartition = partition_blocks(*layouts, k, rank)
        self.far = blocks.far
        self.near = np.concatenate([blocks.near, blocks.expanded])
        x, y = layouts
        self.near_entries = float(x.tree.counts[self.near[:, 0]] @ y.tree.counts[self.near[:, 1]])
        x_ranks, y_ranks = (rank + points_for_waves(layout, k) for layout in layouts)
        self.far_entries = float(x_ranks[self.far[:, 0]] @ y_ranks[self.far[:, 1]])  # Found in each product.
        self.map_entries = 0.0  # Of the maps to and from the equivalent points.
        for layout in set(layouts):
            ranks = (rank + points_for_waves(layout, k))[compressible(layout, k)]
            is_leaf = layout.tree.is_leaf[compressible(layout, k)]
            self.map_entries += fields * layout.leaf * ranks[is_leaf].sum() + 2 * (ranks[~is_leaf] ** 2).sum()


def _moments(
    side: Side, functionals: list[_Functional], k: complex, leaf: int, proxies: np.ndarray
) -> list[np.ndarray]:
    """The `functionals` of the fields of the `proxies`, for a leaf's functions: (proxies, tiles, 2, lanes).

    They are the entries between those functions and point sources, of which each proxy has one for each.
    """
    count = len(functionals)
    rows = [(*term, number) for number, functional in enumerate(functionals) for term in functional]
    terms = Terms(*(np.array(column) for column in zip(*rows, strict=True)))
    slots = np.arange(len(proxies) * count)
    values = np.tile(np.eye(count), (len(proxies), 1)).reshape(-1, count, 1)
    sources = Samples(proxies.reshape(-1, 1, 3), count * np.arange(len(proxies) + 1), slots, values)

    top = leaf * side.layout.leaf
    tiles = whole_parts(min(side.layout.leaf, side.layout.size - top), WIDTH)
    cells = side.support(np.array([leaf]))
    out = np.zeros((tiles * WIDTH, len(slots)), complex)
    included = np.ones((len(cells), len(proxies)), bool)
    add_sums(side.on_cells, cells, top, sources, np.arange(len(proxies)), slots, included, terms, k, out)
    return list(out.view(float).reshape(tiles, WIDTH, len(proxies), count, 2).transpose(3, 2, 0, 4, 1))


class TreeField(TiledOperator):
    """The far blocks of `entries`, applied as in a fast multipole method."""

    is_compressed = True

    def __init__(self, entries: Entries, plan: TreePlan, scale: float, precision: np.dtype) -> None:
        x, y = entries.test.layout, entries.trial.layout
        super().__init__((x.tree.order, y.tree.order), scale, precision, is_real=False)
        self._k = entries.k

        # A channel is a trial field, and the functional of the test functions that its potential meets.
        tests: list[_Functional] = []
        trials: list[_Functional] = []
        self._weights = []
        for field in np.unique(entries.terms.trial_fields):
            own = entries.terms.take(entries.terms.trial_fields == field)
            weight = own.weights[abs(own.weights).argmax()]
            ratios = np.where(own.weights == weight, 1, own.weights / weight)
            tests.append(tuple(zip(ratios, own.test_fields, own.kernels, strict=True)))
            trials.append(((1 + 0j, field, 0),))
            self._weights.append(weight)

        def skeleton(side: Side, used: np.ndarray, functionals: list[_Functional]) -> Any:
            moments = partial(_moments, side, functionals, entries.k)
            return build_skeleton(side.layout, used, moments, entries.k, plan.error, precision, plan.k)

        if entries.test is entries.trial:
            test_maps = trial_maps = list(dict.fromkeys(tests + trials))
            self._test = self._trial = skeleton(entries.test, plan.far.ravel(), test_maps)
        else:
            test_maps, trial_maps = tests, trials
            self._test = skeleton(entries.test, plan.far[:, 0], tests)
            self._trial = skeleton(entries.trial, plan.far[:, 1], trials)
        self._channels = [
            (test_maps.index(test), trial_maps.index(trial))
            for test, trial in zip(tests, trials, strict=True)
        ]
        self._interactions = Interactions(self._test, self._trial, plan.far, 1.0)

    def add_product(self, x: Vectors, y: Vectors, transposed: bool) -> None:
        source, target = (self._test, self._trial) if transposed else (self._trial, self._test)
        channels = [channel if transposed else channel[::-1] for channel in self._channels]
        count = x.values.shape[1]

        charges = zero_vectors(source.tile_count, len(channels) * count, self.precision)
        for number, (functional, _) in enumerate(channels):
            own = zero_vectors(source.tile_count, count, self.precision)
            weight = self._weights[number]
            real, imaginary = x.values[:, :, 0], x.values[:, :, 1]
            own.values[: len(real), :, 0] = weight.real * real - weight.imag * imaginary
            own.values[: len(real), :, 1] = weight.real * imaginary + weight.imag * real
            own.nonzero[: len(real)] = x.nonzero
            source.transfer(functional, own, upward=True)
            charges.values[:, number * count : (number + 1) * count] = own.values
            charges.nonzero[:] |= own.nonzero

        fields = zero_vectors(target.tile_count, len(channels) * count, self.precision)
        self._interactions.add_fields(self._k, charges, fields, transposed)

        for number, (_, functional) in enumerate(channels):
            own = Vectors(
                aligned((target.tile_count, count, 2, WIDTH), self.precision), fields.nonzero.copy()
            )
            own.values[:] = fields.values[:, number * count : (number + 1) * count]
            target.transfer(functional, own, upward=False)
            y.values[:] += own.values[: len(y.values)]

    def near_entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return np.zeros(len(rows))
