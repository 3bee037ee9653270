"""Over many kinds of problem, what a user reads is right or says that it is not."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
from mixed_problems import Case, cases, error_of

import bnm_bempp as bnm
from bnm_bempp._base.errors import collected_warnings

SEED = 8


class Outcome(NamedTuple):
    case: Case
    solution: bnm.Solution
    warnings: list
    error: float  # Against the truth.
    bounds: np.ndarray  # At each point, field_error over the error against a tight solve on the same mesh.


def solved(problem, tol=1e-2):
    with collected_warnings() as said:
        return bnm.solve(problem, tol), said


def outcome_of(case):
    solution, said = solved(case.problem)
    values, tight = (s.field(case.points, case.part) for s in (solution, solved(case.problem, 1e-4)[0]))
    with collected_warnings():
        error = error_of(case, values, case.truth())
    return Outcome(case, solution, said, error, solution.field_error(case.points) / abs(values - tight))


@pytest.fixture(scope="module")
def outcomes():
    return [outcome_of(case) for case in cases(SEED)]


def test_the_field_error_covers_the_true_one(outcomes):
    bounds = np.concatenate([outcome.bounds for outcome in outcomes])
    assert len(outcomes) >= 100 and (bounds >= 1).mean() >= 0.95 and np.median(bounds) <= 10


def test_no_large_error_is_silent(outcomes):
    wrong = [outcome for outcome in outcomes if outcome.error > 0.05]
    assert len(wrong) >= 4
    assert not [(outcome.case.name, outcome.error) for outcome in wrong if not outcome.warnings]


def test_few_good_results_get_a_warning(outcomes):
    warned = [bool(outcome.warnings) for outcome in outcomes if outcome.error < 0.01]
    assert len(warned) >= 50 and np.mean(warned) < 0.1


def test_the_mesh_is_warned_of_once(outcomes):
    assert max(sum("mesh's own error" in text for text in outcome.warnings) for outcome in outcomes) == 1


def test_silent_results_are_reciprocal(outcomes):
    """A source and a listener may change places. Each of the two results is within 5%."""
    defects = []
    for case, solution, said, *_ in outcomes:
        if isinstance(source := case.problem.incident, bnm.PointSource) and not said:
            loudest = case.points[abs(solution.field(case.points)).argmax()]
            back, said = solved(replace(case.problem, incident=bnm.PointSource(loudest)))
            if not said:
                defects.append(abs(back.field(source.position)[0] / solution.field(loudest)[0] - 1))
    assert len(defects) >= 30 and max(defects) < 0.1 and np.median(defects) < 0.005


def test_silent_results_keep_the_energy(outcomes):
    """The optical theorem: a body without losses scatters what it takes from a plane wave."""
    defects, turns = [], np.linspace(0, 2 * np.pi, 128, endpoint=False)
    for case, solution, said, *_ in outcomes:
        wave = case.problem.incident
        if said or not isinstance(wave, bnm.PlaneWave) or isinstance(case.problem.boundary, bnm.Impedance):
            continue
        k = 2 * np.pi * solution.frequency / case.problem.sound_speed
        forward = solution.far_field(wave.direction)[0]
        if case.problem.mesh.dim == 2:
            scattered = np.mean(abs(solution.far_field(np.column_stack([np.cos(turns), np.sin(turns)]))) ** 2)
            defect = np.sqrt(np.pi * k / 2) * scattered + (np.exp(0.25j * np.pi) * forward).real
        else:
            scattered = np.mean(abs(solution.far_field(spiral())) ** 2)
            defect = k * scattered - forward.imag
        defects.append(abs(defect) / max(abs(forward), np.sqrt(scattered)))
    assert len(defects) >= 25 and max(defects) < 0.05 and np.median(defects) < 0.005


def spiral(count=400):
    """Evenly spread directions."""
    z, turns = 1 - (2 * np.arange(count) + 1) / count, np.pi * (3 - np.sqrt(5)) * np.arange(count)
    return np.column_stack([np.sqrt(1 - z**2) * np.cos(turns), np.sqrt(1 - z**2) * np.sin(turns), z])
