"""An operator's diagonal, read from what it stores, against its products with unit columns."""

import numpy as np
import pytest
from support import ALONG, shape

import bnm_bempp as bnm
from bnm_bempp.formulation.assembly import assemble
from bnm_bempp.formulation.boundary_data import Excitation
from bnm_bempp.operators.algebra import Matrix, Product, Sum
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


def test_a_diagonal_that_needs_products_is_unknown():
    part = Sum([Matrix(np.ones((3, 3)))])
    assert np.isnan(Product(part, part).diagonal()).all()
