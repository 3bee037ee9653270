"""The same operators, assembled by bempp-cl itself: the reference for this package's kernels."""

import contextlib
import io
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._base.errors import BnmError, argument
from .._base.resources import require_memory
from ..mesh.geometry.topology import first_equal
from .algebra import Matrix, Operator, between
from .close_pairs import find_close
from .clusters import layout_of, natural_unit
from .form import Form
from .space import Space, common_order

_NAMES = ("single_layer", "double_layer", "adjoint_double_layer", "hypersingular")
# Centres nearer than a radius over this defeat the fixed Gauss rule that bempp-cl uses for them.
_TOO_CLOSE = 1.5
# The complex sum, one term and its weighted copy.
_BYTES_PER_ENTRY = 48.0
_TUNED = argument("assembler", '"tuned"')


def _containing_space(api: Any, grid: Any, space: Space) -> tuple[Any, sparse.csr_array]:
    """A bempp-cl space that contains `space`, and the map into it."""
    at_points = np.full(len(space.points), -1)
    at_points[space.cells] = space.dofs
    local = np.full(grid.elements.T.shape, -1)
    local[space.ids] = space.dofs
    continuous = np.array_equal(local, at_points[grid.elements.T])
    options = {"include_boundary_dofs": True} if continuous else {}
    cover = api.function_space(grid, "P" if continuous else "DP", 1, **options)
    dofs = np.full(cover.global_dof_count, -1)
    dofs[cover.local2global] = local
    rows = np.flatnonzero(dofs >= 0)
    return cover, sparse.csr_array((np.ones(len(rows)), (rows, dofs[rows])), (len(dofs), space.size))


def _facing_one_way(space: Space) -> Space:
    """The same functions and normals, on cells whose corners are in the order that these need."""
    cells, dofs = (np.where(space.signs[:, None] < 0, own[:, ::-1], own) for own in (space.cells, space.dofs))
    return Space(space.points, cells, space.ids, dofs, space.size, abs(space.signs))


def _refuse_close_elements(test: Space, trial: Space) -> None:
    unit = natural_unit(test)
    x, y = layout_of(test, unit), layout_of(trial, unit)
    close = find_close(x, y, same_points=True)
    s, t = close.pairs[close.shared == 0, :2].T
    distances = np.linalg.norm(x.elements.centres[s] - y.elements.centres[t], axis=1)
    if (distances < x.elements.radii[s] / _TOO_CLOSE).any():
        raise BnmError(
            "Some elements are much closer to each other than they are wide, and bempp-cl's quadrature does "
            f"not adapt to that; use {_TUNED}."
        )


def _dense_matrix(api: Any, rows: Any, columns: Any, form: Form) -> np.ndarray:
    """`form` between two of bempp-cl's spaces."""
    size = _BYTES_PER_ENTRY * rows.global_dof_count * columns.global_dof_count
    require_memory(size, "bempp-cl's dense matrix", f"use {_TUNED}")
    equation = api.operators.boundary.helmholtz if form.k else api.operators.boundary.laplace
    wavenumber = [form.k] if form.k else []
    total = np.zeros((rows.global_dof_count, columns.global_dof_count), complex)
    for name, weight in zip(_NAMES, form[1:], strict=True):
        if weight:
            total += (
                weight * getattr(equation, name)(columns, columns, rows, *wavenumber).weak_form().to_dense()
            )
    return total.real.copy() if form.is_real else total


def bempp_operator(test: Space, trial: Space, form: Form) -> Operator:
    """`form` between two spaces on one mesh, with bempp-cl's global parameters and default device."""
    if test.dim != 3 or common_order(test, trial) != 1:
        raise BnmError(f"bempp-cl has flat triangles only; use {_TUNED} for 2D or curved meshes.")
    with contextlib.redirect_stdout(io.StringIO()):
        import bempp_cl.api as api

    test, test_matrix = test.factors(1)
    trial, trial_matrix = trial.factors(1)
    if any(len(np.unique(space.signs)) > 1 for space in (test, trial)):
        test, trial = _facing_one_way(test), _facing_one_way(trial)
    # The grid has only the cells that the two spaces use.
    ids, firsts = np.unique(np.concatenate([test.ids, trial.ids]), return_index=True)
    cells = np.concatenate([test.cells, trial.cells])[firsts]
    test, trial = (replace(space, ids=np.searchsorted(ids, space.ids)) for space in (test, trial))
    if (np.bincount(first_equal(np.sort(cells, axis=1))) > 1).any():
        raise BnmError(f"bempp-cl cannot assemble two sides of one face; use {_TUNED}.")
    _refuse_close_elements(test, trial)
    grid = api.Grid(test.points.T.copy(), cells.T.copy())
    rows, left = _containing_space(api, grid, test)
    columns, right = _containing_space(api, grid, trial)
    if test_matrix is not None:
        left = left @ test_matrix
    if trial_matrix is not None:
        right = right @ trial_matrix
    # All cells of a space face the same way, so reversed normals only change signs.
    x, y = test.signs[0], trial.signs[0]
    form = Form(form.k, form.single, y * form.double, x * form.adjoint, x * y * form.hypersingular)
    return between(left.T, Matrix(_dense_matrix(api, rows, columns, form)), right)
