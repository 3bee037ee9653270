"""bempp-cl's `lu`, with the factorisation in single precision and the solution refined to double.

Once assembly is quick, the factorisation is most of a direct solve, and this halves it. The method is that of
LAPACK's `zcgesv`, which SciPy does not wrap.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from bempp_cl.api import GridFunction
from bempp_cl.api.assembly import blocked_operator
from scipy import linalg

from ..._base.resources import in_parallel, require_memory
from ...operators.algebra import STRIP_ROWS, Operator
from .. import internals
from .patching import Replacement
from .weak_forms import operator_of

_FEWEST_UNKNOWNS = 1500  # A smaller system takes a tenth of a second in either precision.
_NEGLIGIBLE = 1e-12  # Entries so far below their row's largest are dropped, since subnormal numbers are slow.
_SLOWEST_RATE = 0.1  # Refinement is given up if a correction is more than this share of the one before.
_LARGEST_ERROR = 1e-11  # It has converged once a correction is no more than this share of the solution.


def refined_solution(operator: Operator, right: np.ndarray) -> np.ndarray | None:
    """The solution for one right-hand side, or None if the matrix is too ill-conditioned for this method."""
    size = operator.shape[0]
    dtype = np.dtype(np.complex64 if operator.dtype.kind == "c" else np.float32)
    require_memory(
        dtype.itemsize * size**2, f"An LU factorisation of {size:,} unknowns", "use an iterative solver"
    )
    single = np.zeros(operator.shape, dtype)
    scales = np.empty((size, 1))
    with np.errstate(over="ignore"):
        operator.add_entries(single, 1)

    def scale_rows(start: int, stop: int) -> None:
        with np.errstate(all="ignore"):  # A row of zeros, or one that is not finite, gives no solution below.
            moduli = abs(single[start:stop])
            largest = scales[start:stop] = moduli.max(axis=1, keepdims=True)
            single[start:stop] *= (moduli > _NEGLIGIBLE * largest) / largest

    in_parallel(scale_rows, size, STRIP_ROWS)
    getrf, getrs = linalg.get_lapack_funcs(("getrf", "getrs"), (single,))
    factors, pivots, _ = getrf(single.T, overwrite_a=True)  # The transpose is in LAPACK's order.

    def correction(residual: np.ndarray) -> np.ndarray:
        if residual.dtype.kind == "c" and single.dtype.kind != "c":
            return correction(residual.real) + 1j * correction(residual.imag)
        largest = abs(residual / scales).max() or 1.0
        scaled = (residual / scales / largest).astype(dtype)
        return getrs(factors, pivots, scaled, trans=1)[0].astype(operator.dtype) * largest

    right = right.reshape(-1, 1)
    x = np.zeros(right.shape, np.result_type(operator.dtype, right))
    previous = np.inf
    with np.errstate(all="ignore"):
        while True:
            change = correction(right - operator.apply(x))
            x += change
            length = np.linalg.norm(change)
            has_converged = length <= _LARGEST_ERROR * np.linalg.norm(x) < np.inf
            if has_converged or not length < _SLOWEST_RATE * previous:
                return x[:, 0] if has_converged else None
            previous = length


def _refining(original: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(original)
    def lu(A: Any, b: Any, lu_factor: Any = None) -> Any:
        is_blocked = internals.is_blocked(A)
        if lu_factor is not None or not (is_blocked or internals.is_single(A)):
            return original(A, b, lu_factor)
        weak = A.weak_form()
        rows, columns = weak.shape
        if rows != columns or rows < _FEWEST_UNKNOWNS or weak.dtype not in (np.float64, np.complex128):
            return original(A, b)
        if is_blocked:
            right = blocked_operator.projections_from_grid_functions_list(b, A.dual_to_range_spaces)
        else:
            right = b.projections(A.dual_to_range)
        x = refined_solution(operator_of(weak), right)
        if x is None:
            return original(A, b)
        if is_blocked:
            return blocked_operator.grid_function_list_from_coefficients(x, A.domain_spaces)
        return GridFunction(A.domain, coefficients=x)

    return lu


REPLACEMENTS = [
    Replacement(f"bempp_cl.{module}", "lu", _refining, "A b lu_factor")
    for module in ("api", "api.linalg", "api.linalg.direct_solvers")
]
