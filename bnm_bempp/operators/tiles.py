"""Block-sparse matrices and vectors in the square tiles that `kernels.products` multiplies.

A matrix tile is (WIDTH columns, 2, WIDTH rows): real parts, then imaginary parts. A vector tile holds WIDTH
consecutive entries of every column.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._base.resources import for_each_thread, in_parallel, thread_count
from .algebra import Operator
from .kernels import products
from .kernels.lanes import WIDTH

_CACHE_LINE = 64  # Bytes.
# A thread's task is a group of columns if there are enough of them, and otherwise a range of rows.
_COLUMNS_AT_ONCE = 32
_TILES_AT_ONCE = 4000


def whole_parts(counts: Any, size: int) -> Any:
    """How many parts of `size` hold each of `counts`: the quotient, rounded up."""
    return -(-counts // size)


def ranges(starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """The integers of all the ranges, end to end."""
    counts = stops - starts
    return np.repeat(stops - np.cumsum(counts), counts) + np.arange(counts.sum())


def aligned(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Zeros whose lanes do not straddle cache lines."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -raw.__array_interface__["data"][0] % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def zero_tiles(count: int, dtype: Any) -> np.ndarray:
    """`count` matrix tiles of zeros."""
    return aligned((count, WIDTH, 2, WIDTH), dtype)


def in_packs(points: np.ndarray, dtype: Any = np.float64) -> np.ndarray:
    """Points (N, 3) as (packs, 3, lanes). The last point is repeated to fill the lanes."""
    padded = np.concatenate([points, np.repeat(points[-1:], -len(points) % WIDTH, axis=0)])
    return np.ascontiguousarray(padded.reshape(-1, WIDTH, 3).transpose(0, 2, 1), dtype)


def from_packs(lanes: np.ndarray, count: int) -> np.ndarray:
    """Values (packs, columns, 2, lanes) at `count` points, as a complex array (count, columns)."""
    values = lanes[:, :, 0] + 1j * lanes[:, :, 1]
    return values.transpose(0, 2, 1).reshape(-1, lanes.shape[1])[:count]


class Vectors(NamedTuple):
    """Columns as (tiles, columns, 2, lanes), and a mask of the tiles that may differ from zero."""

    values: np.ndarray
    nonzero: np.ndarray


def zero_vectors(tiles: int, columns: int, dtype: Any) -> Vectors:
    return Vectors(aligned((tiles, columns, 2, WIDTH), dtype), np.zeros(tiles, bool))


class Pattern(NamedTuple):
    """The steps of a product. Run i adds the entries `starts[i]:starts[i + 1]` to the vector tile `rows[i]`.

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


def add_in_parallel(
    product: Callable[..., None], steps: Pattern, operands: Any, x: Vectors, y: Vectors
) -> None:
    """Add a product with `x` to `y`, by one of `kernels.products`. Threads share out the runs of `steps`."""
    scratch = for_each_thread(lambda: zero_tiles(1, x.values.dtype)[0])

    def run(start: int, stop: int) -> None:
        product(steps, start, stop, *operands, *x, *y, scratch())

    runs = len(steps.rows)
    in_parallel(run, runs, max(1, runs * _TILES_AT_ONCE // max(len(steps.columns), 1)))


@dataclass(frozen=True, eq=False)
class StoredTiles:
    """A block-sparse matrix: its tiles, and the row and column of each."""

    values: np.ndarray
    rows: np.ndarray
    columns: np.ndarray

    @cached_property
    def _forward(self) -> Pattern:
        return pattern(self.rows, self.columns)

    @cached_property
    def _backward(self) -> Pattern:
        return pattern(self.columns, self.rows)

    def add_product(self, x: Vectors, y: Vectors, transposed: bool) -> None:
        """Add the matrix, or its transpose, times `x` to `y`."""
        steps = self._backward if transposed else self._forward
        add_in_parallel(products.stored_product, steps, (self.values, transposed), x, y)

    def entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The complex entries at (`rows[i]`, `columns[i]`), which are zero outside the tiles."""
        if not len(self.values):
            return np.zeros(len(rows), complex)
        keys = self.rows << 32 | self.columns
        wanted = rows // WIDTH << 32 | columns // WIDTH
        order = np.argsort(keys, kind="stable")
        tiles = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
        real, imaginary = self.values[tiles, columns % WIDTH, :, rows % WIDTH].T.astype(float)
        return np.where(keys[tiles] == wanted, real + 1j * imaginary, 0)

    def add_strip(self, row: int, strip: np.ndarray) -> None:
        """Add one `row` of tiles to `strip` (WIDTH, column tiles, WIDTH), which may be real."""
        own = np.flatnonzero(self.rows == row)
        strip.real[:, self.columns[own]] += self.values[own, :, 0].transpose(2, 0, 1)
        if strip.dtype.kind == "c":
            strip.imag[:, self.columns[own]] += self.values[own, :, 1].transpose(2, 0, 1)


class TiledOperator(Operator):
    """`scale` times a matrix that acts on vector tiles of `precision`.

    `orders` lists the rows, and then the columns, in the order in which the tiles hold them.
    """

    def __init__(
        self, orders: tuple[np.ndarray, np.ndarray], scale: float, precision: np.dtype, is_real: bool
    ) -> None:
        self.orders = orders
        self.scale = scale
        self.precision = precision
        self.shape = len(orders[0]), len(orders[1])
        self.dtype = np.dtype(float if is_real else complex)
        # The length of a vector on each side. A subclass may ask for more tiles, after the unknowns' own.
        self.tile_counts = [whole_parts(size, WIDTH) for size in self.shape]

    @abstractmethod
    def add_product(self, x: Vectors, y: Vectors, transposed: bool) -> None:
        """Add the unscaled matrix, or its transpose, times `x` to `y`."""

    def apply(self, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
        target, source = (1, 0) if transposed else (0, 1)
        given = np.ascontiguousarray(columns, complex)
        count = given.shape[1]
        result = np.empty((self.shape[target], count), complex)

        def multiply(start: int, stop: int) -> None:
            x = zero_vectors(self.tile_counts[source], stop - start, self.precision)
            y = zero_vectors(self.tile_counts[target], stop - start, self.precision)
            products.pack(given, self.orders[source], start, *x)
            self.add_product(x, y, bool(transposed))
            products.unpack(y.values, self.orders[target], start, self.scale, result)

        if count >= _COLUMNS_AT_ONCE * thread_count():
            in_parallel(multiply, count, _COLUMNS_AT_ONCE)
        else:
            multiply(0, count)
        return result if self.dtype.kind == "c" or columns.dtype.kind == "c" else result.real

    def add_entries(self, out: np.ndarray, weight: complex) -> None:
        """Products skip tiles of zeros, so unit vectors are cheap if they are taken in the tiles' order."""
        self.add_rows(out, weight, self.orders[0])


class TiledSum(TiledOperator):
    """A sum of operators with the same orders, scale and precision, which share one conversion to tiles."""

    def __init__(self, *terms: TiledOperator) -> None:
        first = terms[0]
        super().__init__(first.orders, first.scale, first.precision, first.dtype.kind != "c")
        self.terms = terms
        self.tile_counts = [max(term.tile_counts[side] for term in terms) for side in (0, 1)]
        self.is_compressed = any(term.is_compressed for term in terms)
        self.column_cost = max(term.column_cost for term in terms)

    def add_product(self, x: Vectors, y: Vectors, transposed: bool) -> None:
        for term in self.terms:
            term.add_product(x, y, transposed)

    def near_entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return np.sum([term.near_entries(rows, columns) for term in self.terms], axis=0)
