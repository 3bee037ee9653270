"""A bottle at its Helmholtz resonance, where the air inside has a nearly uniform pressure."""

import numpy as np
import pytest
from support import full_solution, relative

import bnm_bempp as bnm
from bnm_bempp.solver import cases


@pytest.fixture(scope="module")
def bottle():
    cup = bnm.shapes.cup(0.05, 0.2, 0.015, 0.022)
    narrowing = 1 - 0.7 * np.clip(cup.points[:, 2] / 0.08, 0, 1)
    return bnm.Mesh(cup.points * np.column_stack([narrowing, narrowing, narrowing**0]), cup.cells)


def test_the_operators_error_is_measured_and_needs_few_digits(bottle, monkeypatch):
    problem = bnm.Helmholtz(bottle, 195, incident=bnm.PlaneWave((1, 0.3, -1)))
    exact = full_solution(problem, 1e-6).surface
    accuracies = []
    assemble = cases.assemble
    monkeypatch.setattr(cases, "assemble", lambda *given: accuracies.append(given[1]) or assemble(*given))
    solution = bnm.solve(problem, accuracy=None)
    assert abs(exact).max() > 5
    assert relative(solution.surface, exact) < solution.error_estimate < 1e-2
    assert len(accuracies) == 2 and min(accuracies) >= 2e-5
