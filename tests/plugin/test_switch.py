"""`enable` and `disable` themselves: what they change, and that they put it back."""

import sys

import bempp_cl.api as bempp
import pytest

import bnm_bempp as bnm
from bnm_bempp.plugin.enabled import assemblers
from bnm_bempp.plugin.enabled.patching import STATE, Replacement

pytestmark = pytest.mark.filterwarnings("error::bnm_bempp.BnmWarning")
PROBE = Replacement("bempp_cl.api", "Timer.__enter__", lambda original: "replaced", "self")


@pytest.fixture(autouse=True)
def probed(monkeypatch):
    monkeypatch.setattr(assemblers, "REPLACEMENTS", [*assemblers.REPLACEMENTS, PROBE])
    yield
    bnm.disable()


def everything():
    """What each module and class of bempp-cl holds, and the import machinery."""
    modules = [module for name, module in sys.modules.items() if name.startswith("bempp")]
    classes = [value for module in modules for value in vars(module).values() if isinstance(value, type)]
    held = {
        (id(owner), name): id(value) for owner in modules + classes for name, value in vars(owner).items()
    }
    return held, list(sys.meta_path)


def test_disable_undoes_exactly():
    with bnm.enable():  # This imports the modules that bempp-cl itself imports late.
        pass
    before = everything()
    bnm.enable()
    bnm.enable(1e-6)
    assert bempp.Timer.__enter__ == "replaced"
    bnm.disable()
    assert everything() == before


def test_blocks_nest_and_survive_errors():
    with bnm.enable(1e-3):
        with pytest.raises(ZeroDivisionError), bnm.enable(1e-6):
            assert STATE.accuracy == 1e-6
            raise ZeroDivisionError
        assert (STATE.accuracy, bempp.Timer.__enter__) == (1e-3, "replaced")
    assert callable(bempp.Timer.__enter__)


@pytest.mark.parametrize(
    "change", [{"name": "Timer.gone"}, {"module": "bempp_cl.gone"}, {"arguments": "a b"}]
)
def test_other_internals_are_left_alone(change):
    assemblers.REPLACEMENTS.append(PROBE._replace(**change))
    with pytest.warns(bnm.BnmWarning, match="changes nothing"):
        bnm.enable()
    assert callable(bempp.Timer.__enter__)


def test_another_version_is_left_alone(monkeypatch):
    monkeypatch.setattr(bempp, "__version__", "0.5.0")
    with pytest.warns(bnm.BnmWarning, match="0.5.0, and changes nothing"):
        bnm.enable()
    assert callable(bempp.Timer.__enter__)


@pytest.mark.parametrize("accuracy", [0, -1e-4, 1, float("nan"), "high", None])
def test_bad_accuracy(accuracy):
    with pytest.raises(bnm.BnmError, match="accuracy"):
        bnm.enable(accuracy)
    assert STATE.accuracy is None


def test_the_old_name(tmp_path, monkeypatch):
    (tmp_path / "bempp").mkdir()  # A mere folder does not hide it.
    monkeypatch.syspath_prepend(tmp_path)
    with bnm.enable():
        import bempp.api as old
        from bempp.api.operators.boundary.laplace import single_layer

        assert old is bempp and single_layer is bempp.operators.boundary.laplace.single_layer
        with pytest.raises(ModuleNotFoundError):
            import bempp.api.nothing as old
    assert "bempp" not in sys.modules and "bempp.api" not in sys.modules


def test_a_real_old_package_keeps_its_name(tmp_path, monkeypatch):
    (tmp_path / "bempp").mkdir()
    (tmp_path / "bempp" / "api.py").write_text("REAL = True")
    monkeypatch.syspath_prepend(tmp_path)
    with bnm.enable():
        import bempp.api as old
    del sys.modules["bempp"], sys.modules["bempp.api"]
    assert old.REAL
