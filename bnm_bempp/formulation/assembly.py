"""Turn a problem's equations into one operator on the unknowns, and a right-hand side for each case."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..mesh.geometry.measures import plane_tolerance
from ..operators.algebra import Block, Blocks, Matrix, Operator, Product, between
from ..operators.assembly import assemble_each, takes_mirrors
from ..operators.form import Form
from ..operators.space import Space, mass, touched
from ..physics.planes import NO_PLANES, Planes
from .burton_miller import Rows, rows_of
from .densities import Density
from .equations import Equations
from .incident import incident_loads
from .inclusions import Inclusion
from .small_regions import SmallRegions
from .surface import CLOSED, Surface


class Term(NamedTuple):
    """One layer potential in one equation: `placement @ (form + jump)` times a density."""

    test: Space
    trial: Space
    form: Form
    mirror: Planes  # The operator adds the images in these planes, which `trial` then lacks.
    jump: sparse.csr_array | None
    placement: sparse.csr_array
    density: Density  # On `trial`.
    body: Inclusion | None  # The region whose equation it belongs to.


class _WithFriction(Operator):
    """A term whose density has viscous layers. Preconditioners get the near entries of the lumped density."""

    def __init__(self, term: Term, operator: Operator) -> None:
        self._exact = Product(Matrix(term.placement), operator, term.density.operator)
        self._lumped = between(term.placement, operator, term.density.lumped)
        self.shape = self._exact.shape
        self.dtype = self._exact.dtype
        self.is_compressed = operator.is_compressed

    def apply(self, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
        return self._exact.apply(columns, transposed)

    def near_entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self._lumped.near_entries(rows, columns)


def assemble(
    equations: Equations, accuracy: float, assembler: str = "tuned", columns: int | None = None
) -> tuple[Operator, np.ndarray]:
    """The operator, and the right-hand sides (unknowns, cases), for solutions that are good to `accuracy`.

    The operator is planned for products with so many `columns`, by default one for each case.
    """
    groups = rows_of(equations)
    terms = terms_of(equations, groups, assembler)
    wanted = [(term.test, term.trial, term.form, term.mirror) for term in terms]
    count = columns or len(equations.cases)
    operators = assemble_each(wanted, accuracy, assembler, is_exact=equations.has_closed_air, columns=count)
    return combine(equations, groups, terms, operators, accuracy)


def terms_of(equations: Equations, groups: list[Rows], assembler: str) -> list[Term]:
    """The layer potentials in the equations `groups`."""
    use_mirror = takes_mirrors(equations.surface.mesh.dim, assembler)
    return [term for rows in groups for term in _terms(equations, rows, use_mirror)]


def combine(
    equations: Equations,
    groups: list[Rows],
    terms: list[Term],
    operators: Iterator[Operator],
    accuracy: float,
) -> tuple[Operator, np.ndarray]:
    """As `assemble`, given the integral operator of each of the `terms`.

    The `groups` only weigh equations that each hold exactly, so those of another frequency serve too.
    """
    summands: list[Operator] = []
    small_regions = SmallRegions(equations.unknowns.size)
    right = np.zeros((equations.unknowns.size, len(equations.cases)), complex)
    for term in terms:
        operator = next(operators)
        if term.jump is not None:
            operator = operator + term.jump
        density = term.density
        if density.friction is not None:
            summands.append(_WithFriction(term, operator))
        elif density.linear.count_nonzero():
            if term.body and small_regions.takes(operator):
                small_regions.add(term.body.number, term.placement, operator, density.linear)
            else:
                summands.append(between(term.placement, operator, density.linear))
        if density.known.any():
            right -= term.placement @ operator.apply(density.known)
        del operator  # One that served only the right-hand side is freed before the next is built.
    for rows in groups:
        right += rows.placement @ _tested_data(equations, rows, accuracy)
    if small_regions.blocks:
        summands.append(small_regions)
    if conditions := list(_side_conditions(equations, groups)):
        columns, rows_of_conditions, _ = zip(*conditions, strict=True)
        factors = np.column_stack(columns), np.array(rows_of_conditions)
        summands.append(Product(*(Matrix(sparse.csr_array(factor)) for factor in factors)))
        right += sum(np.outer(column, values) for column, _, values in conditions)
    system = Blocks((equations.unknowns.size,) * 2, map(Block, summands))
    return system, right if equations.k or right.imag.any() else right.real


def _terms(equations: Equations, rows: Rows, use_mirror: bool) -> Iterator[Term]:
    """The double layer of the field and the single layer of the flux, in the equation of `rows`."""
    surface = equations.surface
    a, b = rows.functional
    field, flux = equations.densities[rows.body]
    for density, kernel, jump, twin_sign in ((field, (0, 1), a / 2, 1), (flux, (-1, 0), b / 2, -1)):
        if density is None:
            continue
        used = (abs(density.lumped).sum(axis=1) > 0) | density.known.any(axis=1)
        mirror = _mirrors_of(surface, density.space) if use_mirror else NO_PLANES
        if mirror:
            is_image = surface.reflections[:, [plane in mirror for plane in surface.planes]].sum(axis=1) > 0
            used &= touched(density.space, ~is_image[density.space.ids])
        if not used.any():
            continue
        trial = density.space.restrict(used)
        weight = rows.side * jump
        yield Term(
            test=rows.test,
            trial=trial,
            form=Form.of(equations.wavenumber_in(rows.body), rows.functional, kernel),
            mirror=mirror,
            jump=weight * _jump_matrix(rows.test, trial, surface.twin, twin_sign) if weight else None,
            placement=rows.placement,
            density=density.restricted(trial, np.flatnonzero(used)),
            body=rows.body,
        )


def _mirrors_of(surface: Surface, space: Space) -> Planes:
    """The planes in which `space` has images, and does not touch them."""
    is_image = surface.reflections[space.ids]
    lowest = surface.planes.heights(space.points[space.cells]).min(axis=1)
    touches = (~is_image & (lowest <= plane_tolerance(space.points))).any(axis=0)
    return Planes(compress(surface.planes, is_image.any(axis=0) & ~touches))


def _jump_matrix(test: Space, trial: Space, twin: np.ndarray, twin_sign: int) -> sparse.csr_array:
    """The mass matrix of a layer's jump term. On a screen, the layers of both sides jump at each point."""

    def make() -> sparse.csr_array:
        twins = twin[trial.ids]
        if (twins < 0).all():
            return mass(test, trial)
        # Each cell takes the number of its twin, or else a negative number that matches no test cell.
        opposite = replace(trial, ids=np.where(twins < 0, -1 - trial.ids, twins))
        return mass(test, trial) + twin_sign * mass(test, opposite)

    return test.cached(("jump", trial, twin_sign), make)


def _tested_data(equations: Equations, rows: Rows, accuracy: float) -> np.ndarray:
    """The terms of an equation's right-hand side that need no operator: (test functions, cases)."""
    a, b = rows.functional
    is_closed = rows.kind in CLOSED
    loads = np.zeros((rows.test.size, len(equations.cases)), complex)
    cases = equations.driving_sources(rows.body) if is_closed else equations.sources[rows.body]
    if any(cases):
        incident = incident_loads(rows.test, (a, b), cases, equations.wavenumber_in(rows.body), accuracy)
        loads += incident if rows.body else -incident
    if not is_closed:  # A free screen's equation equals its given field or flux. One of a and b is zero.
        loads += (a + b) * rows.space.gather(equations.data.loads[rows.space.ids])[rows.kept]
    if equations.constant:
        loads -= a * equations.constant * rows.test.integrals()[:, None]
    return loads


def _side_conditions(
    equations: Equations, groups: list[Rows]
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray | complex]]:
    """Terms `column * (row @ unknowns - values)` that are added to the system."""
    unknowns = equations.unknowns
    if unknowns.has_constant:
        ones = [rows.functional[0] * (rows.placement @ rows.test.integrals()) for rows in groups]
        yield np.sum(ones, axis=0), unknowns.of_constant, 0.0
    for balance in equations.mass_balances:
        column = np.zeros(unknowns.size, complex)
        for rows in groups:
            is_combined = all(rows.functional)
            if rows.body is balance.body and is_combined:
                column += rows.placement @ rows.space.integrals(balance.cells[rows.space.ids])[rows.kept]
        yield column, balance.row, balance.values
    yield from equations.constraints()
