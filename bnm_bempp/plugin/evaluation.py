"""Operators and potentials applied to bempp-cl's grid functions, by the tuned kernels."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.arguments import finite_number, point_rows, unit_rows
from .._base.errors import BnmError
from .._base.resources import serial_blas
from ..neurons.constants import FINEST_ACCURACY
from ..operators.potentials import Potential
from ..operators.sampled.fields import maxwell_far_field, maxwell_potential
from ..operators.sampled.terms import MaxwellForm
from ..solver.options import Options
from . import internals
from .block_assembly import assemble
from .expression import operator_spaces, read, slices_of
from .internals import BemppOperator, Functions
from .shapes import is_rotated, is_vector
from .spaces import basis_of, check_function, coefficients_of, one_for_each, scalar_space, share_grid

if TYPE_CHECKING:
    from bempp_cl.api import GridFunction

_COARSEST_ACCURACY = 1e-3  # Operators are evaluated at least this accurately, whatever `tol` is.
_POTENTIAL_MARGIN = 10  # The errors of the cells near a point add up, so each gets this much less.


def _accuracy(tol: float) -> float:
    return float(np.clip(Options(tol).tol, FINEST_ACCURACY, _COARSEST_ACCURACY))


def apply(operator: BemppOperator, function: Functions, tol: float = 1e-4) -> Functions:
    """`operator * function` for a bempp-cl boundary operator, or for a blocked one and a list of functions.

    Args:
        operator: A boundary operator or a blocked operator.
        function: A grid function in its domain, or a list with one for each block column.
        tol: The error is about `tol` times the size of the operator's terms.

    Returns:
        A grid function in the operator's range, or a list with one for each block row.
    """
    sides = operator_spaces(operator)
    blocked = internals.is_blocked(operator)
    accuracy = _accuracy(tol)
    named = one_for_each(function, len(sides.domains), blocked, "function")
    for (given, name), domain in zip(named, sides.domains, strict=True):
        if given.space != domain:
            raise BnmError(f"{name} is not in the operator's domain space; make it there.")
    for space, dual in zip(sides.ranges, sides.duals, strict=True):
        if not share_grid(space, dual) or (
            space.grid is dual.grid and (space.normal_multipliers != dual.normal_multipliers).any()
        ):
            raise BnmError(
                "The operator's range and dual_to_range differ in grid or in swapped_normals, so no "
                "GridFunction can hold the result; make them alike."
            )
    coefficients = np.concatenate([coefficients_of(*pair) for pair in named])
    with serial_blas:
        image = assemble(read(operator), accuracy) @ coefficients
    results = [
        internals.api().GridFunction(space, projections=image[own], dual_space=dual)
        for space, dual, own in zip(sides.ranges, sides.duals, slices_of(sides.duals), strict=True)
    ]
    return cast(Functions, results if blocked else results[0])


def _potentials(k: complex, single: Any, double: Any, tol: float) -> tuple[list[Potential], bool]:
    """A potential for each set of cells that the densities are on, and whether their sum is real."""
    if single is None and double is None:
        raise BnmError("There is no density; give a GridFunction as single=, as double= or as both.")
    groups: dict[Any, tuple[Any, list[np.ndarray]]] = {}
    for number, (name, function) in enumerate((("single", single), ("double", double))):
        if function is None:
            continue
        check_function(function, name)
        space = scalar_space(function.space)
        key = id(space.points), space.ids.tobytes(), space.signs.tobytes()
        densities = groups.setdefault(key, (space, [np.zeros(1), np.zeros(1)]))[1]
        densities[number] = space.scatter(coefficients_of(function, name))
    real = not k.real and not any(np.iscomplexobj(part) for _, pair in groups.values() for part in pair)
    accuracy = _accuracy(tol) / _POTENTIAL_MARGIN
    return [Potential(space, pair[0], pair[1], k, accuracy) for space, pair in groups.values()], real


def _maxwell_layers(
    k: complex, currents: dict[str, Any], scalars: tuple[Any, Any], tol: float
) -> list[tuple[MaxwellForm, Potential]]:
    """For each of the `currents` that is given, its kind of potential and its fields' single layers."""
    layers = []
    for name, function in currents.items():
        if function is None:
            continue
        if any(scalar is not None for scalar in scalars):
            raise BnmError(f"{name}= gives vectors, and single= and double= give scalars; use two calls.")
        check_function(function, name)
        if not is_vector(function.space) or is_rotated(function.space):
            raise BnmError(f"{name} is not a surface current; give a GridFunction in RWG or BC.")
        if name == "electric" and not k:
            raise BnmError("The electric potential divides by its wavenumber, which is 0; give another.")
        basis = basis_of(function.space)
        fields = basis.fields(coefficients_of(function, name))
        single_layers = Potential(basis.space, fields, np.zeros(1), k, _accuracy(tol) / _POTENTIAL_MARGIN)
        layers.append((MaxwellForm(k, **{name: 1}), single_layers))
    return layers


def potential(
    points: ArrayLike,
    wavenumber: complex,
    *,
    single: GridFunction | None = None,
    double: GridFunction | None = None,
    electric: GridFunction | None = None,
    magnetic: GridFunction | None = None,
    tol: float = 1e-5,
) -> NDArray[np.float64 | np.complex128]:
    """The single-layer potential of the grid function `single` plus the double-layer potential of `double`.

    It is accurate very near the surface, and is the principal value on it.

    Args:
        points: (N, 3) coordinates, in the grid's unit (metres).
        wavenumber: k in 1/m: 0 for Laplace, and `1j * omega` for modified Helmholtz.
        single: The single-layer density, a grid function in a scalar space.
        double: The double-layer density, in such a space. Give at least one of the two.
        electric: In place of those two, the RWG or BC density of Maxwell's electric potential.
        magnetic: That of the magnetic potential. Both have bempp-cl's signs, and they are added.
        tol: The relative accuracy of the evaluation.

    Returns:
        (N,) values, or (N, 3) for Maxwell. Scalars are real if the densities are and k has no real part.
    """
    points = point_rows(points, 3)
    k = finite_number(wavenumber, "wavenumber")
    if layers := _maxwell_layers(k, {"electric": electric, "magnetic": magnetic}, (single, double), tol):
        return np.sum([maxwell_potential(form, own.with_gradient(points)) for form, own in layers], axis=0)
    parts, real = _potentials(k, single, double, tol)
    values = np.sum([part.at(points) for part in parts], axis=0)
    return values.real if real else values


def far_field(
    directions: ArrayLike,
    wavenumber: complex,
    *,
    single: GridFunction | None = None,
    double: GridFunction | None = None,
    electric: GridFunction | None = None,
    magnetic: GridFunction | None = None,
    tol: float = 1e-5,
) -> NDArray[np.float64 | np.complex128]:
    """The far-field pattern f: `potential` with the same arguments tends to f exp(ikr) / r.

    Args:
        directions: (N, 3) vectors, of any length but zero.
        wavenumber: k in 1/m: 0 for Laplace, and `1j * omega` for modified Helmholtz.
        single: The single-layer density, a grid function in a scalar space.
        double: The double-layer density, in such a space. Give at least one of the two.
        electric: In place of those two, the RWG or BC density of Maxwell's electric potential.
        magnetic: That of the magnetic potential. Both have bempp-cl's signs, and they are added.
        tol: The relative accuracy of the evaluation.

    Returns:
        (N,) values, or (N, 3) for Maxwell. Scalars are real if the densities are and k has no real part.
    """
    directions = unit_rows(directions, 3)
    k = finite_number(wavenumber, "wavenumber")
    if layers := _maxwell_layers(k, {"electric": electric, "magnetic": magnetic}, (single, double), tol):
        return np.sum(
            [maxwell_far_field(form, directions, own.far(directions)) for form, own in layers], axis=0
        )
    parts, real = _potentials(k, single, double, tol)
    values = np.sum([part.far(directions) for part in parts], axis=0)
    return values.real if real else values
