import bempp_cl.api as bempp
import numpy as np
import pytest

import bnm_bempp as bnm


@pytest.fixture(scope="module", autouse=True)
def trusted_quadrature():
    """bempp-cl's default order of 4 is too coarse to be a reference."""
    orders = bempp.GLOBAL_PARAMETERS.quadrature
    before = orders.regular, orders.singular
    orders.regular, orders.singular = 7, 6
    yield
    orders.regular, orders.singular = before


def _grid(mesh):
    return bempp.Grid(
        mesh.points.T, mesh.cells.T, np.where(mesh.points[mesh.cells, 2].mean(axis=1) > 0.1, 1, 2)
    )


@pytest.fixture(scope="session")
def ball():
    """A small sphere whose cap is segment 1 and whose rest is segment 2."""
    return _grid(bnm.shapes.sphere(size=0.5))


@pytest.fixture(scope="session")
def fine_ball():
    """The same, large enough for the operators to be compressed and the systems to be iterated."""
    return _grid(bnm.shapes.sphere(size=0.1))


@pytest.fixture(scope="session")
def p1(ball):
    return bempp.function_space(ball, "P", 1)
