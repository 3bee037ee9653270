"""bempp-cl's `lu`, which takes most of a script's time once assembly is quick.

The matrix and the solution stay the same, to about 1e-11. A Maxwell system is first given to preconditioned
GMRES. Any other, and one on which that is slow, is factorised in single precision and its solution refined to
double, as by LAPACK's `zcgesv`, which SciPy does not wrap. If that fails too, bempp-cl solves it.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any

import numpy as np
from bempp_cl.api import GridFunction
from bempp_cl.api.assembly import blocked_operator
from scipy import linalg

from ..._base.errors import BnmError
from ..._base.resources import in_parallel, require_memory
from ...neurons import constants
from ...neurons.currents import loops_and_stars
from ...neurons.gmres import gmres, with_products
from ...neurons.preconditioners import Multilevel
from ...operators.algebra import STRIP_ROWS, Operator
from .. import internals
from ..expression import OperatorSpaces, operator_spaces
from ..shapes import is_vector
from ..spaces import field_for
from .deferred import assemble_as_arrays
from .patching import Replacement
from .weak_forms import operator_of

_FEWEST_UNKNOWNS = 1500  # A smaller system takes a tenth of a second in either precision.
_NEGLIGIBLE = 1e-12  # Entries so far below their row's largest are dropped, since subnormal numbers are slow.
_SLOWEST_RATE = 0.1  # Refinement is given up if a correction is more than this share of the one before.
_LARGEST_ERROR = 1e-11  # It has converged once a correction is no more than this share of the solution.
_ITERATION_ERROR = 1e-12
_UNKNOWNS_PER_STEP = 25  # A factorisation takes about as long as one product for every so many unknowns.


def iterated_solution(operator: Operator, right: np.ndarray, sides: OperatorSpaces) -> np.ndarray | None:
    """The solution for one right-hand side, or None if GMRES would take longer than a factorisation."""
    from ..equilibration import Equilibration  # It imports much of SciPy, which most scripts do without.

    rows, fields = ([field_for(space) for space in side] for side in (sides.duals, sides.domains))
    equilibration = Equilibration(operator, rows, fields, bandwidth=0.0)
    right = right.reshape(-1, 1)
    scales = equilibration.sizes(right)[:, 0]
    if not (np.isfinite(scales) & (scales > 0)).all():
        return None
    system = equilibration.system(operator, scales, _ITERATION_ERROR)
    preconditioner = loops_and_stars(system, "cos", 0) or Multilevel(system, "cos", 0)
    weighted = (equilibration.row_scaling(scales) @ right / system.sqrt_weights).astype(complex)
    steps = gmres(
        preconditioner.apply,
        preconditioner.apply(weighted),
        goal=lambda norms: _ITERATION_ERROR * norms,
        inverse_norm=preconditioner.least_inverse_norm,
        capacity=constants.LONGEST_CYCLE,
        patience=system.size / _UNKNOWNS_PER_STEP,
    )
    cycle = with_products(steps, system.apply)
    if not cycle.errors[0] <= _LARGEST_ERROR * cycle.solution_norms[0]:
        return None
    return (cycle.solution() / system.sqrt_weights)[:, 0]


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
            moduli = np.abs(single[start:stop])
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
            length = float(np.linalg.norm(change))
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
        operator, sides = operator_of(weak), operator_spaces(A)
        x = None
        if all(map(is_vector, (*sides.domains, *sides.duals))) and operator.dtype.kind == "c":
            assemble_as_arrays(operator)
            with suppress(BnmError):  # The grid may be one that only bempp-cl takes.
                x = iterated_solution(operator, right, sides)
        if x is None:
            x = refined_solution(operator, right)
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
