"""The algebra of operators against that of arrays."""

import numpy as np
import pytest
from scipy import sparse
from support import ALONG, shape

import bnm_bempp as bnm
from bnm_bempp.formulation.assembly import assemble
from bnm_bempp.formulation.boundary_data import Excitation
from bnm_bempp.operators.algebra import Block, Blocks, Matrix, Product, Sum, Transposed, between
from bnm_bempp.solver.cases import checked_equations


@pytest.mark.parametrize(
    "stated",
    [{}, {"boundary": {"xmin": bnm.Soft()}, "side": "interior"}, {"boundary": bnm.Fluid(400, 2)}],
    ids=["rigid", "mixed", "fluid"],
)
def test_the_diagonal_of_a_problems_operator(stated):
    source = bnm.PointSource((0, 0, 0)) if "side" in stated else bnm.PlaneWave(ALONG)
    problem = bnm.Helmholtz(shape("box", size=0.25), wavenumber=1, incident=source, **stated)
    operator, right = assemble(checked_equations(problem, Excitation([(source,)])), 1e-3)
    assert operator.diagonal() == pytest.approx(operator.apply(np.eye(len(right))).diagonal(), rel=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_a_random_expression_equals_that_of_its_arrays(seed):
    rng = np.random.default_rng(seed)

    def array(*shape):
        values = rng.normal(size=shape) * (rng.random(shape) < 0.7)
        return values + 1j * rng.normal(size=shape) if rng.random() < 0.3 else values

    def expression(rows, columns, depth):
        """An operator, and the array that it must equal."""
        kind = rng.integers(3 if depth == 0 else 9)
        if kind < 2:
            a = array(rows, columns)
            return Matrix(sparse.csr_array(a) if kind else a), a
        if kind == 2:
            column, row = array(rows), array(columns)
            return Product(Matrix(column[:, None]), Matrix(row[None])), np.outer(column, row)
        if kind < 5:
            one, a = expression(columns, rows, depth - 1)
            return (one.T, a.T) if kind == 3 else (Transposed(one, conjugate=True), a.conj().T)
        one, a = expression(rows, columns, depth - 1)
        if kind == 5:
            other, b = expression(rows, columns, depth - 1)
            return 2j * one - other + -one, 2j * a - b - a
        if kind == 6:
            other, b = expression(columns, columns, depth - 1)
            return one @ other, a @ b
        if kind == 7:
            left = sparse.csr_array(array(rows, rows))
            return between(left, one, sparse.eye_array(columns)), left @ a
        corner, b = expression(1, 1, depth - 1)
        a = a + 3 * np.pad(b, ((rows - 1, 0), (columns - 1, 0)))
        return Blocks((rows, columns), [Block(one), Block(corner, 3, rows - 1, columns - 1)]), a

    operator, exact = expression(4, 3, depth=4)
    x, y = array(3, 2), array(4)
    assert operator @ x == pytest.approx(exact @ x)
    assert operator.T @ y == pytest.approx(exact.T @ y)
    assert operator.to_dense() == pytest.approx(exact)
    known = ~np.isnan(operator.diagonal())
    assert operator.diagonal()[known] == pytest.approx(exact.diagonal()[known])


def test_a_diagonal_that_needs_products_is_unknown():
    part = Sum([Matrix(np.ones((3, 3)))])
    assert np.isnan(Product(part, part).diagonal()).all()
