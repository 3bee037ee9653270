"""Mass matrices between bempp-cl's spaces and their inverses, where possible without its JIT compiler."""

import threading
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._base.errors import BnmError
from ...operators.algebra import Matrix, Operator, Product
from ...operators.space import mass
from . import internals
from .spaces import space_of


class _Inverse(Operator):
    """The inverse of a real sparse matrix, by its LU factors."""

    def __init__(self, matrix: Any) -> None:
        self.shape, self.dtype, self._lock = matrix.shape, np.dtype(float), threading.Lock()
        try:
            self._factors = splu(sparse.csc_array(matrix))
        except RuntimeError:
            raise BnmError(
                "The mass matrix between a space and its dual space is singular, so projections give no "
                "coefficients; choose a range and a dual_to_range that cover the same elements."
            ) from None

    def apply(self, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
        if columns.dtype.kind == "c":
            return self.apply(columns.real, transposed) + 1j * self.apply(columns.imag, transposed)
        with self._lock:
            return self._factors.solve(columns.astype(float), "T" if transposed else "N")


def share_grid(first: Any, second: Any) -> bool:
    """Whether two spaces lie on one grid, or on one and its barycentric refinement."""
    if first.is_barycentric == second.is_barycentric:
        return first.grid is second.grid
    fine, coarse = (first, second) if first.is_barycentric else (second, first)
    return fine.grid is coarse.grid.barycentric_refinement


def mass_between(dual: Any, space: Any) -> sparse.csr_array:
    """The matrix that takes coefficients in `space` to projections on `dual`."""
    if not share_grid(dual, space) or dual.codomain_dimension != space.codomain_dimension:
        raise BnmError(
            "An identity, or a range and its dual_to_range, joins spaces on two grids or a scalar space and "
            "a vector space; make both of one kind, on the same Grid object."
        )
    test, trial = space_of(dual), space_of(space)
    if test is None or trial is None:
        identity = internals.api().operators.boundary.sparse.identity(space, space, dual)
        return sparse.csr_array(identity.weak_form().to_sparse())
    return test.remember(("mass", trial), lambda: mass(test, trial))


def inverse_mass(dual: Any, space: Any) -> Operator:
    """Takes projections on `dual` to coefficients in `space`: the pseudo-inverse, as in bempp-cl."""

    def make() -> Operator:
        matrix = mass_between(dual, space)
        if matrix.shape[0] > matrix.shape[1]:
            return Product(_Inverse(matrix.T @ matrix), Matrix(matrix.T))
        if matrix.shape[0] < matrix.shape[1]:
            return Product(Matrix(matrix.T), _Inverse(matrix @ matrix.T))
        return _Inverse(matrix)

    test, trial = space_of(dual), space_of(space)
    return make() if test is None or trial is None else test.remember(("inverse mass", trial), make)
