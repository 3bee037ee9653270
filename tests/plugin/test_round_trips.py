"""Meshes, solutions and data pass between the two libraries without loss."""

import bempp_cl.api as bempp
import numpy as np
import pytest
from mesh.bodies import cube
from plugin.peers import relative, sampled

import bnm_bempp as bnm
from bnm_bempp.mesh.patches import patch_cells


def test_a_grid_comes_back_as_it_was(ball):
    mesh = bnm.load_mesh(ball)
    assert {name: len(cells) for name, cells in mesh.patches.items()} == {
        str(number): (ball.domain_indices == number).sum() for number in (1, 2)
    }
    again = mesh.to_bempp()
    for name in ("vertices", "elements", "domain_indices"):
        assert np.array_equal(getattr(again, name), getattr(ball, name))


def test_overlapping_patches_foreign_grids_and_curved_cells():
    mesh = bnm.Mesh(*cube(), {"a": [0, 1, 2], 5: [2, 3]})
    grid = mesh.to_bempp()
    back = bnm.load_mesh(grid)
    assert grid.domain_indices[3] == 5
    assert np.array_equal(back.points, mesh.points) and np.array_equal(back.cells, mesh.cells)
    assert {name: cells.tolist() for name, cells in back.patches.items()} == {"a": [0, 1, 2], "5": [2, 3]}
    foreign = type(grid)(grid.vertices, grid.elements, np.arange(12, dtype="uint32") // 10)
    assert patch_cells(bnm.load_mesh(foreign, unit="mm"), 1).tolist() == [10, 11]
    curved = bnm.shapes.sphere(size=1.0, order=2)
    with pytest.warns(bnm.BnmWarning, match="4 flat ones"):
        assert curved.to_bempp().number_of_elements == 4 * len(curved.cells)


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
    solution = bnm.solve(
        bnm.Helmholtz(bnm.load_mesh(ball), wavenumber=1, incident=bnm.PlaneWave((0, 0, 1))), accuracy=None
    )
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
    solution = bnm.solve(
        bnm.Laplace(bnm.load_mesh(ball), side="interior", boundary=boundary), tol=1e-4, accuracy=None
    )
    assert solution.field([[0.3, 0, 0.5]])[0] == pytest.approx(2.3, rel=2e-3)


def test_data_on_another_grid_is_refused(p1):
    with pytest.raises(bnm.BnmError, match="another grid"):
        bnm.solve(
            bnm.Laplace(bnm.shapes.box(size=0.5), boundary=bnm.Dirichlet(sampled(p1, lambda x: x[:, 0]))),
            accuracy=None,
        )
