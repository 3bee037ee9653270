import bempp_cl.api as bempp
import numpy as np
import pytest
from bempp_cl.api.operators.boundary import helmholtz, sparse
from plugin.peers import blocked, identity, layer, wave

import bnm_bempp as bnm


def refused(message, function, *arguments, **options):
    with pytest.raises(bnm.BnmError, match=message):
        function(*arguments, **options)


def test_things_that_are_not_operators_or_functions(p1):
    A, b = identity(p1), wave(p1)
    refused("not its weak_form", bnm.lstsq, np.eye(3), b)
    refused("b is a ndarray", bnm.lstsq, A, b.coefficients)
    refused(r"b\[1\] is a NoneType", bnm.lstsq, A, [b, None])
    refused("empty list", bnm.lstsq, A, [])
    refused("tol", bnm.lstsq, A, b, tol=0)
    refused("maxiter", bnm.lstsq, A, b, maxiter=-1)
    refused("activation", bnm.factor, A, activation="relu")
    refused("single is a list", bnm.potential, [[0, 0, 2]], 1, single=[b])
    refused("no density", bnm.far_field, [[0, 0, 1]], 1)
    refused("transpose", bnm.potential, np.ones((3, 5)), 1, single=b)
    refused("zero", bnm.far_field, [[0, 0, 0]], 1, single=b)


def test_mismatched_spaces(ball, p1):
    elsewhere = bempp.function_space(bempp.Grid(ball.vertices, ball.elements), "P", 1)
    constants, swapped = (
        bempp.function_space(ball, "DP", 0),
        bempp.function_space(ball, "P", 1, swapped_normals=[1]),
    )
    refused("another grid", bnm.lstsq, identity(p1), wave(elsewhere))
    refused("range space", bnm.lstsq, identity(p1), wave(constants), use_strong_form=True)
    refused("two grids", bnm.lstsq, sparse.identity(elsewhere, p1, p1), wave(p1))
    refused("domain space", bnm.apply, identity(p1), wave(swapped))
    refused("swapped_normals", bnm.apply, sparse.identity(p1, swapped, p1), wave(p1))
    refused("holds 3 values", bnm.lstsq, identity(p1), bempp.GridFunction(p1, coefficients=np.ones(3)))
    empty = bempp.function_space(ball, "P", 1, segments=[7])
    refused("no functions", bnm.lstsq, identity(empty), wave(p1))


def test_block_rows_that_do_not_fit(ball, p1):
    cap, rest = (bempp.function_space(ball, "DP", 0, segments=[number]) for number in (1, 2))
    A = blocked([[identity(cap), None], [None, identity(rest)]])
    refused("has 1 parts .* needs 2", bnm.lstsq, A, wave(cap))
    refused("has 3 parts .* needs 2", bnm.apply, A, [wave(cap)] * 3)
    refused(r"b\[0\] shares no element", bnm.lstsq, A, [wave(rest), wave(cap)])
    refused("Block row 1 .* empty", bnm.lstsq, blocked([[identity(p1)] * 2, [None, None]]), [wave(p1)] * 2)
    refused("rows and .* unknowns", bnm.lstsq, blocked([[identity(p1)] * 2]), [wave(p1)])
    apart = helmholtz.single_layer(cap, p1, bempp.function_space(ball, "P", 1, segments=[1]), 1.0)
    refused("rows and .* unknowns", bnm.lstsq, identity(p1) * apart, wave(p1))


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_numbers_that_are_not_finite(p1, bad):
    b = wave(p1)
    refused("factor in the operator", bnm.lstsq, bad * identity(p1), b)
    refused("wavenumber in the operator", bnm.lstsq, layer("single_layer", p1, k=bad), b)
    refused("wavenumber", bnm.potential, [[0, 0, 2]], bad, single=b)
    values = np.append(bad, b.coefficients[1:])
    for function in (bempp.GridFunction(p1, coefficients=values), bempp.GridFunction(p1, projections=values)):
        refused("NaN or infinity", bnm.lstsq, identity(p1), function)
        refused("NaN or infinity", bnm.apply, identity(p1), function)
        refused("NaN or infinity", bnm.far_field, [[0, 0, 1]], 1, double=function)


def test_a_grid_far_too_coarse_for_the_wave(p1):
    for function in (bnm.apply, bnm.lstsq):
        refused("check its unit", function, layer("single_layer", p1, k=12.0), wave(p1))
    with bnm.enable(), pytest.warns(bnm.BnmWarning, match="under two elements"):
        helmholtz.single_layer(p1, p1, p1, 12.0).weak_form()
