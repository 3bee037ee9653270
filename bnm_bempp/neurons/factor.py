"""An LU factorisation of the system on some of the neurons, which grows by their new rows and columns."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg

from .._base.resources import in_parallel, interruptible, threaded_blas


class Factor:
    """Block LU of `matrix[chosen][:, chosen]`, given `apply(columns, transposed)` for the matrix."""

    def __init__(self, apply: Callable[[np.ndarray, bool], np.ndarray], size: int, dtype: Any) -> None:
        self._apply, self._size, self._dtype = apply, size, dtype
        self.chosen = np.empty(0, np.int64)
        # For each extension: the new rows, the earlier inverse times the new columns, and the LU of the
        # Schur complement.
        self._steps: list[tuple[np.ndarray, np.ndarray, Any]] = []

    def _block(self, rows: np.ndarray, columns: np.ndarray, transposed: bool) -> np.ndarray:
        block = np.empty((len(rows), len(columns)), self._dtype, order="F")

        def fill(start: int, stop: int) -> None:
            units = np.zeros((self._size, stop - start), block.real.dtype)
            units[columns[start:stop], np.arange(stop - start)] = 1
            block[:, start:stop] = self._apply(units, transposed)[rows]

        in_parallel(fill, len(columns) * bool(len(rows)), 32)
        return block

    def extend(self, wanted: np.ndarray) -> None:
        """Take in the neurons `wanted`. Where they outnumber the old ones, starting anew is less work."""
        new = wanted[~np.isin(wanted, self.chosen)]
        if len(new) > len(self.chosen):
            new, self.chosen, self._steps = np.concatenate([self.chosen, new]), new[:0], []
        if not len(new):
            return
        old, everything = len(self.chosen), np.concatenate([self.chosen, new])
        columns, rows = self._block(everything, new, False), self._block(self.chosen, new, True).T
        with threaded_blas():
            solved = self.solve(columns[:old])
            schur = columns[old:] - rows @ solved if old else columns
            getrf = linalg.get_lapack_funcs("getrf", (schur,))
            lu, pivots, _ = interruptible(lambda: getrf(schur, overwrite_a=True))
        # A zero pivot becomes a tiny one, so that a singular system gives a huge inverse and not NaN.
        zero = np.flatnonzero(lu.diagonal() == 0)
        lu[zero, zero] = np.finfo(lu.dtype).eps * (abs(lu.diagonal()).max() or 1.0)
        self._steps.append((rows, solved, (lu, pivots)))
        self.chosen = everything

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The solution for right-hand sides whose rows are in the order of `chosen`."""
        if right.dtype.kind == "c" and np.dtype(self._dtype).kind != "c":
            return self.solve(right.real) + 1j * self.solve(right.imag)
        x = np.array(right, self._dtype)
        for rows, solved, lu in self._steps:
            old, new = slice(len(solved)), slice(len(solved), len(solved) + len(rows))
            x[new] = linalg.lu_solve(lu, x[new] - rows @ x[old], check_finite=False)
            x[old] -= solved @ x[new]
        return x
