"""An LU factorisation of the system on some of the neurons."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg

from .._base.resources import in_parallel, interruptible, threaded_blas


class Factor:
    """The LU of `matrix[chosen][:, chosen]`, given `apply(columns)` for a matrix with `size` columns."""

    def __init__(
        self, apply: Callable[[np.ndarray], np.ndarray], size: int, dtype: Any, chosen: np.ndarray
    ) -> None:
        self.chosen, self._dtype = chosen, np.dtype(dtype)
        if not len(chosen):
            return
        block = np.empty((len(chosen), len(chosen)), dtype, order="F")

        def fill(start: int, stop: int) -> None:
            units = np.zeros((size, stop - start), block.real.dtype)
            units[chosen[start:stop], np.arange(stop - start)] = 1
            block[:, start:stop] = apply(units)[chosen]

        in_parallel(fill, len(chosen), 32)
        with threaded_blas():
            getrf = linalg.get_lapack_funcs("getrf", (block,))
            lu, pivots, _ = interruptible(lambda: getrf(block, overwrite_a=True))
        # A zero pivot becomes a tiny one, so that a singular system gives a huge inverse and not NaN.
        zero = np.flatnonzero(lu.diagonal() == 0)
        lu[zero, zero] = np.finfo(lu.dtype).eps * (abs(lu.diagonal()).max() or 1.0)
        self._lu = lu, pivots

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The solution for right-hand sides whose rows are in the order of `chosen`."""
        if not len(self.chosen):
            return right
        if right.dtype.kind == "c" and self._dtype.kind != "c":
            return self.solve(right.real) + 1j * self.solve(right.imag)
        return linalg.lu_solve(self._lu, right.astype(self._dtype), check_finite=False)
