"""Meshes, solutions and data pass between the two libraries without loss."""

import bempp_cl.api as bempp
import numpy as np
import pytest
from plugin.peers import relative, sampled

import bnm_bempp as bnm


def test_a_grid_comes_back_as_it_was(ball):
    mesh = bnm.load_mesh(ball)
    assert {name: len(cells) for name, cells in mesh.patches.items()} == {
        str(number): (ball.domain_indices == number).sum() for number in (1, 2)
    }
    again = mesh.to_bempp()
    for name in ("vertices", "elements", "domain_indices"):
        assert np.array_equal(getattr(again, name), getattr(ball, name))


def test_a_mesh_comes_back_with_its_names():
    mesh = bnm.shapes.cylinder(size=0.4)
    grid = mesh.to_bempp()
    assert len({tuple(np.unique(grid.domain_indices[cells])) for cells in mesh.patches.values()}) == 3
    again = bnm.load_mesh(grid)
    assert np.array_equal(again.points, mesh.points) and np.array_equal(again.cells, mesh.cells)
    assert {name: list(cells) for name, cells in again.patches.items()} == {
        name: list(cells) for name, cells in mesh.patches.items()
    }


def test_a_solution_is_a_grid_function(ball):
    solution = bnm.solve(bnm.Helmholtz(bnm.load_mesh(ball), wavenumber=1, incident=bnm.PlaneWave((0, 0, 1))))
    function = solution.grid_function()
    assert np.array_equal(function.space.grid.vertices, ball.vertices)
    assert np.array_equal(function.coefficients, solution.surface)
    assert relative(bnm.far_field(np.eye(3), 1, double=function), solution.far_field(np.eye(3))) < 1e-3


@pytest.mark.parametrize("kind", ["P", "DP"])
def test_grid_functions_are_boundary_data(ball, kind):
    """A linear field, from its values and from its fluxes on the cap."""
    value = sampled(bempp.function_space(ball, kind, 1), lambda x: 2 + x[:, 0])
    cap = bempp.function_space(ball, "DP", 0, segments=[1])
    flux = bempp.GridFunction(cap, coefficients=ball.normals[cap.support_elements, 0])
    boundary = {1: bnm.Neumann(flux), 2: bnm.Dirichlet(value)}
    solution = bnm.solve(bnm.Laplace(bnm.load_mesh(ball), side="interior", boundary=boundary), tol=1e-4)
    assert solution.field([[0.3, 0, 0.5]])[0] == pytest.approx(2.3, rel=2e-3)


def test_data_on_another_grid_is_refused(p1):
    with pytest.raises(bnm.BnmError, match="another grid"):
        bnm.solve(
            bnm.Laplace(bnm.shapes.box(size=0.5), boundary=bnm.Dirichlet(sampled(p1, lambda x: x[:, 0])))
        )
