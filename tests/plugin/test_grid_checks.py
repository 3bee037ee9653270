"""Closed grids on which bempp-cl's operators are wrong."""

import bempp_cl.api as bempp
import numpy as np
import pytest
from bempp_cl.api.operators.boundary import laplace, sparse
from plugin.peers import relative

import bnm_bempp as bnm
from bnm_bempp.plugin.grids import grid_faults

BOX = bnm.shapes.box(size=0.5)
POINTS, CELLS = BOX.points - BOX.points.mean(axis=0), BOX.cells
ODD = np.arange(len(CELLS)) % 2
MIXED = np.where(ODD[:, None], CELLS[:, ::-1], CELLS)
LOOSE = POINTS[CELLS].reshape(-1, 3), np.arange(CELLS.size).reshape(-1, 3)


def with_second(points, cells):
    return np.vstack([POINTS, points]), np.vstack([CELLS, cells + len(POINTS)])


def space_on(points, cells, **options):
    return bempp.function_space(bempp.Grid(points.T, cells.T, np.arange(len(cells)) % 2), "DP", 0, **options)


def by_lstsq(space, kind=laplace.double_layer):
    A = kind(space, space, space) + 2 * sparse.identity(space, space, space)
    return bnm.lstsq(A, bempp.GridFunction.from_ones(space), 1e-3)[0].coefficients


def by_enable(space):
    with bnm.enable():
        for _ in range(2):
            laplace.single_layer(space, space, space).weak_form()


@pytest.mark.parametrize(
    ("points", "cells", "fault"),
    [
        (POINTS, MIXED, "mixed"),
        (POINTS, CELLS[:, ::-1], "inward"),
        (*with_second(POINTS + 3, CELLS[:, ::-1]), "inward"),
        (*LOOSE, "unwelded"),
    ],
    ids=["mixed", "inward", "second body inward", "seams"],
)
def test_lstsq_refuses_a_fault_and_enable_names_it_once(points, cells, fault):
    space = space_on(points, cells)
    with pytest.raises(bnm.BnmError, match=f"has {fault}.*load_mesh.*swapped_normals"):
        by_lstsq(space)
    with pytest.warns(bnm.BnmWarning, match=f"has {fault}") as said:
        by_enable(space)
    assert len(said) == 1 and ", and " not in str(said[0].message)


def test_the_single_layer_does_not_depend_on_normals():
    mixed, sound = (by_lstsq(space_on(POINTS, cells), laplace.single_layer) for cells in (MIXED, CELLS))
    assert mixed == pytest.approx(sound, rel=2e-3)


def test_the_cure_for_normals_that_are_meant_to_point_inward():
    """K 1 is then +1/2."""
    grid = bnm.load_mesh(bempp.Grid(POINTS.T, CELLS[:, ::-1].T)).to_bempp()
    space = bempp.function_space(grid, "DP", 0, swapped_normals=list(set(grid.domain_indices)))
    assert by_lstsq(space) == pytest.approx(1 / 2.5, rel=2e-3)


@pytest.mark.parametrize(
    ("points", "cells", "swapped"),
    [
        (POINTS, CELLS, []),
        (POINTS, CELLS, [1]),
        (POINTS, MIXED, [1]),
        (POINTS, CELLS[:, ::-1], [0, 1]),
        (POINTS, CELLS[1:, ::-1], []),
        (*with_second(POINTS / 2, CELLS), []),
        (*with_second(POINTS / 2, CELLS[:, ::-1]), []),
    ],
    ids=["sound", "swapped on purpose", "mixed put right", "inward put right", "open", "core", "cavity"],
)
def test_what_may_be_meant_is_no_fault(points, cells, swapped):
    assert grid_faults(space_on(points, cells, swapped_normals=swapped)) == []


def test_lstsq_follows_a_shifted_body_and_refuses_a_deformed_one():
    points, cells = with_second(POINTS + 3, CELLS)
    space = space_on(points, cells)
    V, one = laplace.single_layer(space, space, space), bempp.GridFunction.from_ones(space)
    bnm.lstsq(V, one, 1e-3)
    space.grid.vertices[:, len(POINTS) :] -= 1.7
    anew = space_on(space.grid.vertices.T, cells)
    expected, _ = bnm.lstsq(laplace.single_layer(anew, anew, anew), bempp.GridFunction.from_ones(anew), 1e-3)
    assert relative(bnm.lstsq(V, one, 1e-3)[0].coefficients, expected.coefficients) < 2e-3
    space.grid.vertices[0] *= 1 + 1e-8
    with pytest.raises(bnm.BnmError, match="deformed in place"):
        bnm.lstsq(V, one)
