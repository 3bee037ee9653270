"""What the tuned kernels do not know is still right, with one notice."""

import bempp_cl.api as bempp
import numpy as np
import pytest
from bempp_cl.api.assembly.boundary_operator import BoundaryOperator
from bempp_cl.api.operators.boundary import helmholtz
from plugin.peers import identity, l2_error, layer, relative, rigid, wave
from scipy.sparse.linalg import LinearOperator

import bnm_bempp as bnm
from bnm_bempp.plugin.block_assembly import weak_form_of


class Own(BoundaryOperator):
    """A user's operator, known only by its products with one vector."""

    def __init__(self, space, matrix):
        super().__init__(space, space, space, None)
        self.matrix = matrix

    def _assemble(self):
        return LinearOperator(self.matrix.shape, lambda x: self.matrix @ x, dtype=self.matrix.dtype)


def solved_with_notice(A, b, reason):
    with pytest.warns(bnm.BnmWarning, match=reason) as caught:
        x, info = bnm.lstsq(A, b, 1e-3)
    assert info == 0 and sum(warning.category is bnm.BnmWarning for warning in caught) == 1
    return x


def test_a_users_own_operator_among_known_ones(p1):
    matrix = np.random.default_rng(0).normal(0, 0.002, (p1.global_dof_count,) * 2)
    own, K, b = Own(p1, matrix), helmholtz.double_layer(p1, p1, p1, 2.0), wave(p1)
    x = solved_with_notice(identity(p1) + K + own + 1j * own, b, "this Own.*slower")
    assert K._cached is None
    total = np.asarray((identity(p1) + K).weak_form().to_dense()) + (1 + 1j) * matrix
    assert relative(x.coefficients, np.linalg.solve(total, b.projections())) < 1e-3
    transposed = weak_form_of(own, matrix.shape).apply(b.coefficients[:, None], transposed=True)
    assert relative(transposed[:, 0], b.coefficients @ matrix) < 1e-12


@pytest.mark.filterwarnings("ignore:The tuned kernels")
def test_faulty_operators_of_users_are_refused(p1):
    with pytest.raises(bnm.BnmError, match="NaN or infinity"):
        bnm.lstsq(Own(p1, np.full((p1.global_dof_count,) * 2, np.nan)), wave(p1))
    with pytest.raises(bnm.BnmError, match=r"has the shape \(3, 3\)"):
        bnm.lstsq(Own(p1, np.eye(3)), wave(p1))


def test_partial_and_transposed_assemblies_are_not_taken_for_the_whole(p1):
    part = helmholtz.single_layer(p1, p1, p1, 2.0, assembler="only_singular_part")
    for A in (part, identity(p1) + layer("double_layer", p1)._transpose(p1)):
        assert l2_error(solved_with_notice(A, wave(p1), "slower"), bempp.lu(A, wave(p1))) < 1e-3


def test_another_version_of_bempp(p1, monkeypatch):
    monkeypatch.setattr(bempp, "__version__", "0.5.0")
    A = rigid(p1)
    assert l2_error(solved_with_notice(A, wave(p1), "bempp-cl 0.5.0"), bempp.lu(A, wave(p1))) < 1e-3
