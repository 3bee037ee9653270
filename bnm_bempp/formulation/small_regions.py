"""The equations of small regions, as one dense block each.

A product with an operator has a fixed cost, which outweighs its arithmetic on a few hundred unknowns. A
region has up to four operators, so among many small bodies that cost would be nearly all.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..operators.algebra import Operator

_MOST_ENTRIES = 300**2  # About where a product's arithmetic costs as much as the rest of it.


class _Block(NamedTuple):
    rows: np.ndarray  # Rising numbers of the system's rows.
    columns: np.ndarray
    entries: np.ndarray


def _joined(first: _Block, second: _Block) -> _Block:
    """The sum of two blocks."""
    rows = np.union1d(first.rows, second.rows)
    columns = np.union1d(first.columns, second.columns)
    entries = np.zeros((len(rows), len(columns)), complex)
    for block in (first, second):
        entries[np.ix_(rows.searchsorted(block.rows), columns.searchsorted(block.columns))] += block.entries
    return _Block(rows, columns, entries)


class SmallRegions(Operator):
    """The sum of some terms of a system with `size` unknowns. `blocks` has one for each region's number."""

    def __init__(self, size: int) -> None:
        self.shape = size, size
        self.dtype = np.dtype(complex)
        self.blocks: dict[int, _Block] = {}

    def takes(self, operator: Operator) -> bool:
        """Whether an operator is small, and far smaller than the system."""
        rows, columns = operator.shape
        return rows * columns <= _MOST_ENTRIES and 8 * max(rows, columns) < self.shape[0]

    def add(self, region: int, left: sparse.csr_array, operator: Operator, right: sparse.csr_array) -> None:
        """Add `left @ operator @ right` to the block of a region."""
        rows = np.flatnonzero(np.diff(left.indptr))
        columns = np.unique(right.indices)
        block = _Block(rows, columns, left[rows] @ operator.to_dense() @ right[:, columns])
        self.blocks[region] = _joined(self.blocks[region], block) if region in self.blocks else block

    def apply(self, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
        image = np.zeros(columns.shape, complex)
        for block in self.blocks.values():
            if transposed:
                image[block.columns] += block.entries.T @ columns[block.rows]
            else:
                image[block.rows] += block.entries @ columns[block.columns]
        return image

    def near_entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        entries = np.zeros(len(rows), complex)
        for block in self.blocks.values():
            inside = np.isin(rows, block.rows) & np.isin(columns, block.columns)
            places = block.rows.searchsorted(rows[inside]), block.columns.searchsorted(columns[inside])
            entries[inside] += block.entries[places]
        return entries
