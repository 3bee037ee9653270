"""Linear operators on blocks of columns, and their sums and products."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse


class Operator(ABC):
    """A matrix that is known by its action. `dtype` is float64 or complex128."""

    shape: tuple[int, int]
    dtype: np.dtype
    is_compressed = False  # Whether some of its blocks are interpolated.
    __array_ufunc__ = None

    @abstractmethod
    def apply(self, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
        """The product with `columns` (n, c), or that of the transpose, which is not conjugated."""

    def near_entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The entries at (`rows[i]`, `columns[i]`): zero in a compressed block, and NaN if it cannot tell."""
        return np.full(len(rows), np.nan)

    def diagonal(self) -> np.ndarray:
        """NaN where only products could find it."""
        return self.near_entries(*[np.arange(min(self.shape))] * 2)

    def __matmul__(self, other: Any) -> Any:
        """An array gives an array; an operator or a sparse matrix gives the product operator."""
        if isinstance(other, np.ndarray):
            return self.apply(other.reshape(len(other), -1)).reshape(-1, *other.shape[1:])
        return Product(self, as_operator(other))

    def __add__(self, other: Any) -> "Operator":
        return Sum([self, as_operator(other)])


class Matrix(Operator):
    """A dense or sparse array."""

    def __init__(self, array: Any) -> None:
        self.array = sparse.csr_array(array) if sparse.issparse(array) else np.asarray(array)
        self.shape, self.dtype = self.array.shape, np.result_type(self.array.dtype, np.float64)

    def apply(self, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
        return times(self.array.T if transposed else self.array, columns)

    def near_entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self.array[rows, columns] if len(rows) else np.zeros(0)


class Sum(Operator):
    def __init__(self, terms: Sequence[Operator]) -> None:
        self.terms = terms
        self.shape, self.dtype = terms[0].shape, np.result_type(*(term.dtype for term in terms))
        self.is_compressed = any(term.is_compressed for term in terms)

    def apply(self, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
        first, *rest = (term.apply(columns, transposed) for term in self.terms)
        return sum(rest, first)

    def near_entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        first, *rest = (term.near_entries(rows, columns) for term in self.terms)
        return sum(rest, first)


class Product(Operator):
    def __init__(self, *factors: Operator) -> None:
        self.factors = factors
        self.shape = (factors[0].shape[0], factors[-1].shape[1])
        self.dtype = np.result_type(*(factor.dtype for factor in factors))
        self.is_compressed = any(factor.is_compressed for factor in factors)

    def apply(self, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
        for factor in self.factors if transposed else reversed(self.factors):
            if not columns.any():  # In a system of blocks, columns of one unknown reach only some of them.
                size = self.shape[int(transposed)]
                return np.zeros((size, columns.shape[1]), np.result_type(self.dtype, columns))
            columns = factor.apply(columns, transposed)
        return columns

    def near_entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Outer matrices are peeled off: each entry is a sum over a row or a column of theirs."""
        first, last = self.factors[0], self.factors[-1]
        if len(self.factors) == 1:
            return first.near_entries(rows, columns)
        if isinstance(first, Matrix):
            terms = sparse.csr_array(first.array)[rows]
            inner = Product(*self.factors[1:]).near_entries(
                terms.indices, columns.repeat(np.diff(terms.indptr))
            )
        elif isinstance(last, Matrix):
            terms = sparse.csr_array(last.array.T)[columns]
            inner = Product(*self.factors[:-1]).near_entries(
                rows.repeat(np.diff(terms.indptr)), terms.indices
            )
        else:
            return super().near_entries(rows, columns)
        return sparse.csr_array((terms.data * inner, terms.indices, terms.indptr), terms.shape).sum(axis=1)


def as_operator(matrix: Any) -> Operator:
    return matrix if isinstance(matrix, Operator) else Matrix(matrix)


def times(matrix: Any, columns: np.ndarray) -> np.ndarray:
    """`matrix @ columns`, without making a real matrix complex."""
    if columns.dtype.kind == "c" and matrix.dtype.kind != "c":
        product = matrix @ np.ascontiguousarray(columns).view(columns.real.dtype)
        return np.ascontiguousarray(product).view(np.result_type(product.dtype, np.complex64))
    return matrix @ columns
