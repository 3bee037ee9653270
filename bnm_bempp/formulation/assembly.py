"""A problem's equations become an operator and right-hand sides."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..mesh.geometry.measures import plane_tolerance
from ..operators.algebra import Matrix, Operator, Product, Sum
from ..operators.choose_assembler import assemble_each, takes_mirrors
from ..operators.continuity import touched
from ..operators.form import Form
from ..operators.plane import Plane
from ..operators.space import Space, mass
from .boundary.incident import incident_loads
from .boundary.surface import CLOSED, Surface
from .burton_miller import Rows, rows_of
from .equations import Equations


class _Layer(NamedTuple):
    """`place @ (form + jump * identity) @ (linear @ unknowns + known)`, between `test` and `trial`."""

    test: Space
    trial: Space
    form: Form
    mirror: Plane | None  # It stands in for the images, which `trial` then lacks.
    jump: complex
    parity: int  # The jump from the twin of a cell, over that from the cell itself.
    place: sparse.csr_array
    linear: sparse.csr_array
    known: np.ndarray


def _mirror_of(surface: Surface, space: Space) -> Plane | None:
    """The plane of a half space, if `space` has images in it and nothing that touches them."""
    plane, images = surface.plane, surface.is_image[space.ids]
    if plane is None or not images.any():
        return None
    clear = plane.heights(space.points[space.cells[~images].ravel()]).min() > plane_tolerance(space.points)
    return plane if clear else None


def _layers(equations: Equations, rows: Rows, use_mirror: bool) -> Iterator[_Layer]:
    """The double layer of the field and the single layer of the flux, for the fluid of `rows`."""
    (a, b), (field, flux) = rows.functional, equations.densities[rows.body]
    for density, kernel, jump, parity in ((field, (0, 1), a / 2, 1), (flux, (-1, 0), b / 2, -1)):
        if density is None:
            continue
        used = (abs(density.linear).sum(axis=1) > 0) | density.known.any(axis=1)
        if mirror := _mirror_of(equations.surface, density.space) if use_mirror else None:
            used &= touched(density.space, ~equations.surface.is_image[density.space.ids])
        if used.any():
            form = Form.of(rows.body.k if rows.body else equations.k, rows.functional, kernel)
            linear, known = density.linear[np.flatnonzero(used)], density.known[used]
            yield _Layer(
                rows.test,
                density.space.restrict(used),
                form,
                mirror,
                rows.side * jump,
                parity,
                rows.place,
                linear,
                known,
            )


def _overlap(layer: _Layer, twin: np.ndarray) -> sparse.csr_array:
    """Just behind one side of a screen is just behind the other side too, so both of them jump."""
    test, trial = layer.test, layer.trial
    if (twin[trial.ids] < 0).all():
        return mass(test, trial)
    opposite = replace(trial, ids=np.where(twin[trial.ids] < 0, -1 - trial.ids, twin[trial.ids]))
    return mass(test, trial) + layer.parity * mass(test, opposite)


def _with_jump(layer: _Layer, operator: Operator, twin: np.ndarray) -> Operator:
    if not layer.jump:
        return operator
    overlap = layer.test.remember(("jump", layer.trial, layer.parity), lambda: _overlap(layer, twin))
    return Sum([operator, Matrix(layer.jump * overlap)])


def _unless_identity(matrix: sparse.csr_array) -> list[Operator]:
    rows, columns = matrix.shape
    return [] if rows == columns and (matrix != sparse.eye_array(rows)).nnz == 0 else [Matrix(matrix)]


def _rank_one(column: np.ndarray, row: np.ndarray) -> Operator:
    return Product(Matrix(column[:, None]), Matrix(row[None]))


def assemble(equations: Equations, accuracy: float, assembler: str = "tuned") -> tuple[Operator, np.ndarray]:
    """The operator on the unknowns, and a right-hand side for each case, for solutions good to `accuracy`."""
    surface, k, size = equations.surface, equations.k, equations.unknowns.size
    has_field = bool(equations.field.linear.nnz or equations.field.known.any())
    groups = rows_of(surface, equations.unknowns, equations.inclusions, k, has_field)
    use_mirror = takes_mirrors(surface.mesh.dim, assembler)
    layers = [layer for rows in groups for layer in _layers(equations, rows, use_mirror)]
    operators = assemble_each([layer[:4] for layer in layers], accuracy, assembler, surface.mesh.cells)
    terms: list[Operator] = []
    right = np.zeros((size, len(equations.cases)), complex)
    for layer in layers:
        operator = _with_jump(layer, next(operators), surface.twin)
        if abs(layer.linear).sum():
            terms.append(Product(*_unless_identity(layer.place), operator, *_unless_identity(layer.linear)))
        if layer.known.any():
            right -= layer.place @ operator.apply(layer.known)
        del operator  # One that served only the right-hand side is freed before the next is built.
    for rows in groups:
        closed, (a, b) = rows.kind in CLOSED, rows.functional
        if any(cases := equations.driving_sources(rows.body) if closed else equations.sources[rows.body]):
            loads = incident_loads(rows.test, (a, b), cases, rows.body.k if rows.body else k, accuracy)
            right += rows.place @ (loads if rows.body else -loads)
        if not closed:
            right += (a + b) * (
                rows.place @ rows.space.gather(equations.data.loads[rows.space.ids])[rows.kept]
            )
        if equations.constant or equations.unknowns.extra:
            ones = a * (rows.place @ rows.test.integrals())
            right -= equations.constant * ones[:, None]
            terms += [_rank_one(ones, np.eye(1, size, size - 1)[0])] * equations.unknowns.extra
    for law in equations.conservation:
        where = np.zeros(size, complex)
        for rows in groups:
            if rows.body is law.body and all(rows.functional):
                where += rows.place @ rows.space.integrals(law.cells[rows.space.ids])[rows.kept]
        terms.append(_rank_one(where, law.row))
        right += np.outer(where, law.values)
    for where, row, value in equations.constraints():
        terms.append(_rank_one(where, row))
        right += value * where[:, None]
    return Sum(terms), right if k or right.imag.any() else right.real
