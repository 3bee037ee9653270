import pytest

from bnm_bempp.solver import cases


@pytest.fixture
def accuracies(monkeypatch):
    """A list that receives the accuracy of each operator that a solve assembles."""
    found = []
    assemble = cases.assemble

    def recording(equations, accuracy, *others):
        found.append(accuracy)
        return assemble(equations, accuracy, *others)

    monkeypatch.setattr(cases, "assemble", recording)
    return found
