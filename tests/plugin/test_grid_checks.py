"""Closed grids on which bempp-cl's operators are wrong."""

import warnings

import bempp_cl.api as bempp
import numpy as np
import pytest
from bempp_cl.api.operators.boundary import laplace

import bnm_bempp as bnm

BOX = bnm.shapes.box(size=0.5)
POINTS, CELLS = BOX.points - BOX.points.mean(axis=0), BOX.cells
ODD = np.arange(len(CELLS)) % 2
MIXED = np.where(ODD[:, None], CELLS[:, ::-1], CELLS)
LOOSE = POINTS[CELLS].reshape(-1, 3), np.arange(CELLS.size).reshape(-1, 3)


def with_second(points, cells):
    return np.vstack([POINTS, points]), np.vstack([CELLS, cells + len(POINTS)])


def by_lstsq(space):
    bnm.lstsq(laplace.single_layer(space, space, space), bempp.GridFunction.from_ones(space))


def by_enable(space):
    with bnm.enable():
        laplace.single_layer(space, space, space).weak_form()


def warnings_of(use, points, cells, **options):
    """In two uses of one grid."""
    grid = bempp.Grid(points.T, cells.T, np.arange(len(cells)) % 2)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        for _ in range(2):
            use(bempp.function_space(grid, "DP", 0, **options))
    return [str(item.message) for item in said if item.category is bnm.BnmWarning]


@pytest.mark.parametrize("use", [by_lstsq, by_enable])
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
def test_a_fault_is_named_once(use, points, cells, fault):
    said = warnings_of(use, points, cells)
    (message,) = [text for text in said if text.startswith("The grid")]
    assert f"has {fault}" in message and ", and " not in message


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
def test_what_may_be_meant_gets_no_warning(points, cells, swapped):
    assert not warnings_of(by_enable, points, cells, swapped_normals=swapped)
