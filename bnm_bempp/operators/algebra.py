"""Linear operators on blocks of columns, and their sums, products, multiples, blocks and transposes."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._base.resources import require_memory

# A dense matrix is filled in strips of this many rows: enough columns for all threads of a laptop.
STRIP_ROWS = 128


class Operator(ABC):
    """A matrix that is known by its action. `dtype` is float64 or complex128."""

    shape: tuple[int, int]
    dtype: np.dtype
    is_compressed = False  # Whether some of its blocks are approximated by a far field.
    column_cost = 0.17  # The time of one more column in a product, over that of a product with one column.
    __array_ufunc__ = None

    @abstractmethod
    def apply(self, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
        """The product with `columns` (n, c), or that of the transpose, which is not conjugated."""

    def near_entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The entries at (`rows[i]`, `columns[i]`): zero in a far block, and NaN if they are not stored."""
        return np.full(len(rows), np.nan)

    def diagonal(self) -> np.ndarray:
        """The diagonal, with NaN where only products could find it."""
        every = np.arange(min(self.shape))
        return self.near_entries(every, every)

    def add_entries(self, out: np.ndarray, weight: complex) -> None:
        """Add `weight` times the whole matrix to `out`. By default, it is found by products."""
        self.add_rows(out, weight, np.arange(self.shape[0]))

    def add_rows(self, out: np.ndarray, weight: complex, rows: np.ndarray) -> None:
        """Add `weight` times the given `rows` to those of `out`, by products with unit vectors."""
        for start in range(0, len(rows), STRIP_ROWS):
            strip = rows[start : start + STRIP_ROWS]
            units = np.zeros((self.shape[0], len(strip)), self.dtype)
            units[strip, np.arange(len(strip))] = 1
            out[strip] += weight * self.apply(units, transposed=True).T

    def to_dense(self) -> np.ndarray:
        """The whole matrix, as a new array."""
        rows, columns = self.shape
        require_memory(
            self.dtype.itemsize * rows * columns,
            f"A dense matrix of {rows:,} by {columns:,}",
            "use an iterative solver or a coarser grid",
        )
        out = np.zeros(self.shape, self.dtype)
        self.add_entries(out, 1)
        return out

    @property
    def T(self) -> "Operator":
        return Transposed(self)

    def __matmul__(self, other: Any) -> Any:
        """An array gives an array; an operator or a sparse matrix gives the product operator."""
        if isinstance(other, np.ndarray):
            return self.apply(other.reshape(len(other), -1)).reshape(-1, *other.shape[1:])
        return Product(self, as_operator(other))

    def __add__(self, other: Any) -> "Operator":
        return Sum([self, as_operator(other)])

    def __sub__(self, other: Any) -> "Operator":
        return Blocks(self.shape, [Block(self), Block(as_operator(other), -1)])

    def __rmul__(self, weight: complex) -> "Operator":
        return Blocks(self.shape, [Block(self, weight)])

    def __neg__(self) -> "Operator":
        return -1 * self


class Matrix(Operator):
    """A dense or sparse array."""

    def __init__(self, array: Any) -> None:
        self.array: Any = sparse.csr_array(array) if sparse.issparse(array) else np.asarray(array)
        self.shape = self.array.shape
        self.dtype = np.result_type(self.array.dtype, np.float64)

    def apply(self, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
        return times(self.array.T if transposed else self.array, columns)

    def near_entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self.array[rows, columns] if len(rows) else np.zeros(0)

    def add_entries(self, out: np.ndarray, weight: complex) -> None:
        if sparse.issparse(self.array):
            entries = self.array.tocoo()
            np.add.at(out, (entries.row, entries.col), weight * entries.data)
            return
        for start in range(0, len(out), STRIP_ROWS):  # Strips avoid a weighted copy of the whole.
            strip = slice(start, start + STRIP_ROWS)
            out[strip] += weight * self.array[strip]


class Block(NamedTuple):
    """`weight` times `operator`, with its first entry at `row` and `column` of a larger matrix."""

    operator: Operator
    weight: complex = 1
    row: int = 0
    column: int = 0

    @property
    def rows(self) -> slice:
        return slice(self.row, self.row + self.operator.shape[0])

    @property
    def columns(self) -> slice:
        return slice(self.column, self.column + self.operator.shape[1])


class Blocks(Operator):
    """A sum of weighted operators, each at its own place. They may overlap."""

    def __init__(self, shape: tuple[int, int], blocks: Iterable[tuple[Operator, complex, int, int]]) -> None:
        self.blocks = [
            Block(operator, weight if weight.imag else weight.real, row, column)
            for operator, weight, row, column in blocks
        ]
        is_complex = any(block.operator.dtype.kind == "c" or block.weight.imag for block in self.blocks)
        self.shape = shape
        self.dtype = np.dtype(complex if is_complex else float)
        self.is_compressed = any(block.operator.is_compressed for block in self.blocks)
        self.column_cost = max(
            (block.operator.column_cost for block in self.blocks), default=self.column_cost
        )

    def apply(self, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
        size = self.shape[1] if transposed else self.shape[0]
        result = np.zeros((size, columns.shape[1]), np.result_type(self.dtype, columns))
        for block in self.blocks:
            source, target = (block.rows, block.columns) if transposed else (block.columns, block.rows)
            given = columns[source]
            if len(given) < len(columns) and not given.any():
                continue
            image = block.operator.apply(given, transposed)
            result[target] += image if block.weight == 1 else block.weight * image
        return result

    def near_entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        entries = np.zeros(len(rows), self.dtype)
        for operator, weight, row, column in self.blocks:
            i, j = rows - row, columns - column
            inside = (i >= 0) & (i < operator.shape[0]) & (j >= 0) & (j < operator.shape[1])
            entries[inside] += weight * operator.near_entries(i[inside], j[inside])
        return entries

    def add_entries(self, out: np.ndarray, weight: complex) -> None:
        for block in self.blocks:
            block.operator.add_entries(out[block.rows, block.columns], weight * block.weight)


class Sum(Blocks):
    """A sum of operators of one shape."""

    def __init__(self, terms: Sequence[Operator]) -> None:
        super().__init__(terms[0].shape, map(Block, terms))


class Product(Operator):
    """A product of operators, of which the last acts first."""

    def __init__(self, *factors: Operator) -> None:
        self.factors = factors
        self.shape = (factors[0].shape[0], factors[-1].shape[1])
        self.dtype = np.result_type(*(factor.dtype for factor in factors))
        self.is_compressed = any(factor.is_compressed for factor in factors)
        self.column_cost = max(factor.column_cost for factor in factors)

    def apply(self, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
        for factor in self.factors if transposed else reversed(self.factors):
            # In a system of several fields, columns that hold one field reach only some of the terms.
            if not columns.any():
                size = self.shape[1] if transposed else self.shape[0]
                return np.zeros((size, columns.shape[1]), np.result_type(self.dtype, columns))
            columns = factor.apply(columns, transposed)
        return columns

    def near_entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """If an outer factor is a matrix, each entry is a sum over one of its rows or columns."""
        first, last = self.factors[0], self.factors[-1]
        if len(self.factors) == 1:
            return first.near_entries(rows, columns)
        if isinstance(first, Matrix):
            terms = sparse.csr_array(first.array)[rows]
            repeated = columns.repeat(np.diff(terms.indptr))
            inner = Product(*self.factors[1:]).near_entries(terms.indices, repeated)
        elif isinstance(last, Matrix):
            terms = sparse.csr_array(last.array.T)[columns]
            repeated = rows.repeat(np.diff(terms.indptr))
            inner = Product(*self.factors[:-1]).near_entries(repeated, terms.indices)
        else:
            return super().near_entries(rows, columns)
        return sparse.csr_array((terms.data * inner, terms.indices, terms.indptr), terms.shape).sum(axis=1)

    def add_entries(self, out: np.ndarray, weight: complex) -> None:
        """Multiply the factors' matrices, of which the sparse ones stay sparse."""
        entries = None
        for factor in reversed(self.factors):
            array = factor.array if isinstance(factor, Matrix) else factor.to_dense()
            entries = array if entries is None else array @ entries
        Matrix(entries).add_entries(out, weight)


class Transposed(Operator):
    """The transpose of `operator`, or with `conjugate` its adjoint."""

    def __init__(self, operator: Operator, conjugate: bool = False) -> None:
        self.operator = operator
        self.conjugate = conjugate
        self.shape = operator.shape[::-1]
        self.dtype = operator.dtype
        self.is_compressed = operator.is_compressed
        self.column_cost = operator.column_cost

    def apply(self, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
        if self.conjugate:
            return self.operator.apply(columns.conj(), not transposed).conj()
        return self.operator.apply(columns, not transposed)

    def near_entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        entries = self.operator.near_entries(columns, rows)
        return entries.conj() if self.conjugate else entries

    def add_entries(self, out: np.ndarray, weight: complex) -> None:
        entries = self.operator.to_dense().T
        if self.conjugate:
            np.conjugate(entries, out=entries)
        Matrix(entries).add_entries(out, weight)


def as_operator(matrix: Any) -> Operator:
    return matrix if isinstance(matrix, Operator) else Matrix(matrix)


def between(left: Any, operator: Operator, right: Any) -> Operator:
    """`left @ operator @ right` for two sparse matrices. One that is None or the identity is left out."""
    factors = [operator]
    if not _is_identity(left):
        factors.insert(0, Matrix(left))
    if not _is_identity(right):
        factors.append(Matrix(right))
    return Product(*factors) if len(factors) > 1 else operator


def _is_identity(matrix: Any) -> bool:
    if matrix is None:
        return True
    rows, columns = matrix.shape
    return rows == columns and (matrix != sparse.eye_array(rows)).nnz == 0


def times(matrix: Any, columns: np.ndarray) -> np.ndarray:
    """`matrix @ columns`, without making a real matrix complex."""
    if columns.dtype.kind == "c" and matrix.dtype.kind != "c":
        product = matrix @ np.ascontiguousarray(columns).view(columns.real.dtype)
        return np.ascontiguousarray(product).view(np.result_type(product.dtype, np.complex64))
    return matrix @ columns
