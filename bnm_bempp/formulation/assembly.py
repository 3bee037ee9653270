"""A problem's equations become an operator and right-hand sides."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..operators.algebra import Matrix, Operator, Product, Sum
from ..operators.choose_assembler import assemble_each
from ..operators.continuity import touched
from ..operators.form import Form
from ..operators.space import Space, mass
from .burton_miller import Rows, rows_of
from .densities import Density
from .equations import Equations
from .incident import incident_loads
from .surface import CLOSED, Kind


class _Layer(NamedTuple):
    """`place @ (form + jump * identity) @ (linear @ unknowns + known)`, between `test` and `trial`."""

    test: Space
    trial: Space
    form: Form
    jump: complex
    place: sparse.csr_array
    linear: sparse.csr_array
    known: np.ndarray


def _layers(equations: Equations, rows: Rows) -> Iterator[_Layer]:
    """The double layer of the field and the single layer of the flux, on each side that has a fluid."""
    a, b = rows.functional
    for density, kernel, jump in ((equations.field, (0, 1), a / 2), (equations.flux, (-1, 0), b / 2)):
        if density is None:
            continue
        used = (abs(density.linear).sum(axis=1) > 0) | density.known.any(axis=1)
        if used.any():
            trial, linear, known = _part(density, used, density.known)
            form = Form.of(equations.k, rows.functional, kernel)
            yield _Layer(rows.test, trial, form, -jump * (rows.kind in CLOSED), rows.place, linear, known)
        for body in equations.inclusions if rows.kind == Kind.FLUID else []:
            own = rows.within(body.cells)
            if not own.kept.any():
                continue
            given = density.known if density.incident is None else density.incident
            trial, linear, known = _part(density, touched(density.space, body.cells), given)
            place, ratio = own.place / (body.density_ratio if b else 1), body.density_ratio ** abs(kernel[0])
            yield _Layer(own.test, trial, Form.of(body.k, (a, b), kernel), jump, ratio * place, linear, known)
            if equations.weak:
                # The incident field obeys the same equation for the outer fluid. Subtracting that zero
                # cancels the mesh's error, which would otherwise swamp a weak contrast.
                yield _Layer(
                    own.test, trial, Form.of(equations.k, (a, b), kernel), jump, -place, 0 * linear, known
                )


def _part(
    density: Density, used: np.ndarray, known: np.ndarray
) -> tuple[Space, sparse.csr_array, np.ndarray]:
    return density.space.restrict(used), density.linear[np.flatnonzero(used)], known[used]


def _with_jump(layer: _Layer, operator: Operator) -> Operator:
    if not layer.jump:
        return operator
    overlap = layer.test.remember(("mass", layer.trial), lambda: mass(layer.test, layer.trial))
    return Sum([operator, Matrix(layer.jump * overlap)])


def _unless_identity(matrix: sparse.csr_array) -> list[Operator]:
    rows, columns = matrix.shape
    return [] if rows == columns and (matrix != sparse.eye_array(rows)).nnz == 0 else [Matrix(matrix)]


def _rank_one(column: np.ndarray, row: np.ndarray) -> Operator:
    return Product(Matrix(column[:, None]), Matrix(row[None]))


def assemble(equations: Equations, accuracy: float, assembler: str = "tuned") -> tuple[Operator, np.ndarray]:
    """The operator on the unknowns, and a right-hand side for each case, for solutions good to `accuracy`."""
    surface, k, size = equations.surface, equations.k, equations.unknowns.size
    groups = rows_of(
        surface, equations.unknowns, k, bool(equations.field.linear.nnz or equations.field.known.any())
    )
    layers = [layer for rows in groups for layer in _layers(equations, rows)]
    operators = assemble_each([layer[:3] for layer in layers], accuracy, assembler, surface.mesh.cells)
    terms: list[Operator] = []
    right = np.zeros((size, len(equations.cases)), complex)
    for layer in layers:
        operator = _with_jump(layer, next(operators))
        if abs(layer.linear).sum():
            terms.append(Product(*_unless_identity(layer.place), operator, *_unless_identity(layer.linear)))
        if layer.known.any():
            right -= layer.place @ operator.apply(layer.known)
        del operator  # One that served only the right-hand side is freed before the next is built.
    for rows in groups:
        closed, (a, b) = rows.kind in CLOSED, rows.functional
        if not (equations.weak and closed):
            right -= rows.place @ incident_loads(rows.test, (a, b), equations.cases, k, accuracy)
        if not closed:
            right += (a + b) * (rows.place @ rows.space.gather(equations.data.loads)[rows.kept])[:, None]
        if equations.constant or equations.unknowns.extra:
            ones = a * (rows.place @ rows.test.integrals())
            right -= equations.constant * ones[:, None]
            terms += [_rank_one(ones, np.eye(1, size, size - 1)[0])] * equations.unknowns.extra
    for where, row, value in equations.constraints():
        terms.append(_rank_one(where, row))
        right += value * where[:, None]
    return Sum(terms), right if k or right.imag.any() else right.real
