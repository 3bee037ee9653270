"""If one of these fails, bempp-cl's private parts have changed: mend plugin/internals.py."""

import bempp_cl.api as bempp
import numpy as np
from bempp_cl.api.operators.boundary import helmholtz, laplace, modified_helmholtz
from plugin.peers import LAYERS, blocked, identity, wave

from bnm_bempp.plugin import internals
from bnm_bempp.plugin.internals import Added, Blocked, Leaf, Multiplied, Scaled, structure


def test_the_installed_version_is_known():
    assert bempp.__version__ in internals.VERSIONS, (
        f"lstsq takes the slow path with bempp-cl {bempp.__version__}. Add it to VERSIONS in "
        "plugin/internals.py, and keep it there if tests/plugin passes."
    )


def test_leaves(p1):
    assert structure(identity(p1)) == Leaf("l2_identity", ())
    for name in LAYERS:
        for family, wavenumber, options in (
            (laplace, (), ()),
            (helmholtz, (2 + 3j,), (2, 3)),
            (modified_helmholtz, (2,), (2,)),
        ):
            identifier = f"{family.__name__.rpartition('.')[2]}_{name}_boundary"
            assert structure(getattr(family, name)(p1, p1, p1, *wavenumber)) == Leaf(identifier, options)


def test_composites(p1):
    a, b = identity(p1), identity(p1)
    for x, y in ((a, b), (blocked([[a]]), blocked([[b]]))):
        for operator, expected in ((2 * x, Scaled(2, x)), (x + y, Added((x, y))), (x * y, Multiplied(x, y))):
            assert type(structure(operator)) is type(expected) and structure(operator) == expected
    assert structure(bempp.ZeroBoundaryOperator(p1, p1, p1)) == Added(())
    assert structure(blocked([[a, b]])) == Blocked([[a, b]])
    assert structure(bempp.GeneralizedBlockedOperator([[x], [y]])) == Blocked([[x], [y]])


def test_functions_and_arrays(p1):
    function = bempp.GridFunction(p1, projections=np.ones(p1.global_dof_count))
    assert function.coefficients.any() and internals.holds_projections(function)
    assert not internals.holds_projections(wave(p1))
    assert internals.stored_array(identity(p1).weak_form()).nnz
    assert isinstance(internals.stored_array(helmholtz.single_layer(p1, p1, p1, 1).weak_form()), np.ndarray)
