"""Over many kinds of problem, the default answer is right, and says truly how far off it is."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
from mixed_problems import Case, cases, error_of

import bnm_bempp as bnm

SEED = 4

# A plain mesh of a resonant body may leave its shape in doubt. The answer must be right all the same.
pytestmark = pytest.mark.filterwarnings("ignore:The mesh does not show its shape closely enough")


class Outcome(NamedTuple):
    case: Case
    solution: bnm.Solution
    error: float
    bounds: np.ndarray  # At each point, field_error over the true error.


def outcome_of(case):
    solution, truth = bnm.solve(case.problem), case.truth()
    values = solution.field(case.points, case.part)
    bounds = solution.field_error(case.points) / abs(values - truth)
    return Outcome(case, solution, error_of(case, values, truth), bounds)


def test_the_default_answer_is_right():
    """One test, so that one process solves the problems, once."""
    outcomes = [outcome_of(case) for case in cases(SEED)]
    errors = np.array([outcome.error for outcome in outcomes])
    assert len(errors) >= 50 and np.mean(errors < 0.02) >= 0.95 and errors.max() < 0.05
    ratios = (
        np.array([outcome.solution.total_error for outcome in outcomes])[errors > 3e-3]
        / errors[errors > 3e-3]
    )
    assert len(ratios) >= 5 and np.mean((ratios > 0.7) & (ratios < 4)) >= 0.9
    assert np.mean(np.concatenate([outcome.bounds for outcome in outcomes]) >= 1) >= 0.9
    assert_reciprocal(outcomes)
    assert_energy_is_kept(outcomes)


def assert_reciprocal(outcomes):
    """A source and a listener may change places."""
    defects = []
    for case, solution, *_ in outcomes:
        if isinstance(source := case.problem.incident, bnm.PointSource):
            loudest = case.points[abs(solution.field(case.points)).argmax()]
            back = bnm.solve(replace(case.problem, incident=bnm.PointSource(loudest)), points=source.position)
            defects.append(abs(back.field(source.position)[0] / solution.field(loudest)[0] - 1))
    assert len(defects) >= 15 and max(defects) < 0.04 and np.median(defects) < 0.005


def assert_energy_is_kept(outcomes):
    """The optical theorem: a body without losses scatters what it takes from a plane wave."""
    defects, turns = [], np.linspace(0, 2 * np.pi, 128, endpoint=False)
    for case, solution, *_ in outcomes:
        wave = case.problem.incident
        is_lossy = isinstance(case.problem.boundary, bnm.Impedance)
        if not isinstance(wave, bnm.PlaneWave) or is_lossy or case.problem.half_space:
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
    assert len(defects) >= 15 and max(defects) < 0.02 and np.median(defects) < 0.005


def spiral(count=400):
    """Evenly spread directions."""
    z, turns = 1 - (2 * np.arange(count) + 1) / count, np.pi * (3 - np.sqrt(5)) * np.arange(count)
    return np.column_stack([np.sqrt(1 - z**2) * np.cos(turns), np.sqrt(1 - z**2) * np.sin(turns), z])
