"""The numbers in bempp-cl's grid functions, read without changing them or starting its compiler."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._base.errors import BnmError
from . import internals
from .mass_matrices import inverse_mass, mass_between, share_grid


def check_function(function: Any, name: str) -> None:
    if not internals.is_grid_function(function):
        raise BnmError(f"{name} is a {type(function).__name__}; give a bempp-cl GridFunction.")


def one_for_each(given: Any, count: int, blocked: bool, name: str) -> list[tuple[Any, str]]:
    """The grid functions for `count` blocks, each with its name."""
    named = [(given, name)]
    if blocked:
        items = list(given) if isinstance(given, Iterable) else [given]
        if len(items) != count or not isinstance(given, Iterable):
            raise BnmError(
                f"{name} has {len(items)} parts and the blocked operator needs {count}; "
                "give a list with one GridFunction for each block."
            )
        named = [(item, f"{name}[{number}]") for number, item in enumerate(items)]
    for pair in named:
        check_function(*pair)
    return named


def _checked(values: Any, space: Any, name: str) -> np.ndarray:
    array = np.asarray(values).ravel()
    if len(array) != space.global_dof_count or array.dtype.kind not in "biufc":
        raise BnmError(
            f"{name} holds {len(array)} values of type {array.dtype} and its space has "
            f"{space.global_dof_count} unknowns; give one number for each."
        )
    if not np.isfinite(array).all():
        raise BnmError(f"{name} holds NaN or infinity; make its data finite on the boundary.")
    return array.astype(np.result_type(array.dtype, np.float64), copy=False)


def coefficients_of(function: Any, name: str) -> np.ndarray:
    if function.representation == "primal":
        return _checked(function.coefficients, function.space, name)
    projections = _checked(function.projections(), function.dual_space, name)
    return inverse_mass(function.dual_space, function.space) @ projections


def projections_of(function: Any, dual: Any, name: str) -> np.ndarray:
    """As `function.projections(dual)`."""
    if internals.holds_projections(function) and function.dual_space == dual:
        return _checked(function.projections(), dual, name)
    if not share_grid(function.space, dual) or function.component_count != dual.codomain_dimension:
        raise BnmError(
            f"{name} is on another grid than its row of the operator, or has other components; "
            "make it in that row's range space."
        )
    coefficients, overlap = coefficients_of(function, name), mass_between(dual, function.space)
    if coefficients.any() and not overlap.nnz:
        raise BnmError(
            f"{name} shares no element with its row of the operator; "
            "check the segments and the order of the rows."
        )
    return overlap @ coefficients
