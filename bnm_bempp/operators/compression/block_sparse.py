"""Block-sparse matrices and vectors, in the square tiles that `kernels.products` multiplies."""

from typing import Any, NamedTuple

import numpy as np

from ..kernels.lanes import WIDTH
from .clusters import ranges
from .layout import aligned


class Pattern(NamedTuple):
    """Run i adds to the vector tile `rows[i]`, from the entries `starts[i]:starts[i + 1]`.

    An entry multiplies the vector tile `columns[entry]` by the matrix tile `tiles[entry]`.
    """

    rows: np.ndarray
    starts: np.ndarray
    columns: np.ndarray
    tiles: np.ndarray


def pattern(rows: np.ndarray, columns: np.ndarray, keys: np.ndarray | None = None) -> Pattern:
    """Group the tiles at (`rows`, `columns`) by row, in the order of the rows or of their `keys`."""
    order = np.argsort(rows if keys is None else keys, kind="stable")
    firsts = np.flatnonzero(np.diff(rows[order], prepend=-1))
    return Pattern(rows[order[firsts]], np.append(firsts, len(rows)), columns[order].astype(np.int32), order)


def cover(row_spans: np.ndarray, column_spans: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The row and column of every tile in the given blocks, row by row within each."""
    spans = np.repeat(column_spans, row_spans[:, 1] - row_spans[:, 0], axis=0)
    return np.repeat(ranges(*row_spans.T), spans[:, 1] - spans[:, 0]), ranges(*spans.T)


class Vectors(NamedTuple):
    """Columns as (tiles, columns, 2, lanes), and which tiles may be other than zero."""

    values: np.ndarray
    nonzero: np.ndarray


def zeros(tiles: int, columns: int, dtype: Any) -> Vectors:
    return Vectors(aligned((tiles, columns, 2, WIDTH), dtype), np.zeros(tiles, bool))
