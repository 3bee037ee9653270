"""What `lstsq` keeps from one call to the next."""

import gc
import weakref

import bempp_cl.api as bempp
import pytest
from plugin.peers import blocked, identity, l2_error, rigid, wave

import bnm_bempp as bnm
from bnm_bempp.plugin import block_assembly, factors

pytestmark = pytest.mark.filterwarnings("error::bnm_bempp.BnmWarning")


@pytest.fixture
def built(monkeypatch):
    """A weak reference to each layer that gets assembled."""
    made, original = [], block_assembly.boundary_operator

    def build(*arguments, **options):
        operator = original(*arguments, **options)
        made.append(weakref.ref(operator))
        return operator

    monkeypatch.setattr(block_assembly, "boundary_operator", build)
    return made


def test_a_loop_assembles_and_factorises_once(p1, built, monkeypatch):
    A = rigid(p1)
    bnm.lstsq(A, wave(p1), 1e-3)
    monkeypatch.setattr(factors, "solver_for", None)
    for direction in ((0, 2, 0), (1, 0, 1)):
        x, info = bnm.lstsq(A, wave(p1, direction), 1e-3)
        assert info == 0 and l2_error(x, bempp.lu(A, wave(p1, direction))) < 1e-3
    assert len(built) == 1


def test_only_a_finer_tolerance_assembles_again(p1, built):
    A = rigid(p1)
    for options in ({"tol": 1e-3}, {"tol": 1e-2, "seed": 1}, {"tol": 0.2, "neurons": 50}):
        assert bnm.lstsq(A, wave(p1), **options)[1] == 0
    assert len(built) == 1
    assert bnm.lstsq(A, wave(p1), 1e-5)[1] == 0
    assert [layer() is None for layer in built] == [True, False]


def test_the_assembly_goes_with_the_operator(p1, built):
    A = rigid(p1)
    bnm.lstsq(A, wave(p1))
    assert built[0]() is not None
    watcher = weakref.ref(A)
    del A
    gc.collect()
    assert watcher() is None and built[0]() is None


def test_a_block_that_is_set_later_counts(p1):
    A, b = blocked([[rigid(p1)]]), [wave(p1)]
    (first,), _ = bnm.lstsq(A, b, 1e-3)
    A[0, 0] = 2 * A[0, 0]
    assert l2_error(2 * bnm.lstsq(A, b, 1e-3)[0][0], first) < 2e-3


def test_an_operator_with_its_own_weak_form_is_read_again_and_not_kept_alive(p1):
    own, b = identity(p1) * 1.0, wave(p1)
    for scale in (1, 3):
        own.weak_form = lambda scale=scale: scale * p1.mass_matrix()
        with pytest.warns(bnm.BnmWarning, match="slower"):
            assert l2_error(scale * bnm.lstsq(own, b)[0], b) < 1e-2
    watcher = weakref.ref(own)
    del own
    gc.collect()
    assert watcher() is None
