"""Each step of a job keeps to the memory that is left. The machine is made to seem to have little."""

import tracemalloc
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import bnm_bempp as bnm
from bnm_bempp._base.resources import available_memory, memory_set_aside

ROOM = 20e6


@pytest.fixture(scope="module")
def problem():
    return bnm.Helmholtz(bnm.shapes.sphere(0.1, size=0.04), 500, incident=bnm.PlaneWave((0, 0, 1)))


def within_room(monkeypatch, job, room=ROOM):
    """The result of `job`, whose arrays must never take more than `room`."""
    free = lambda: SimpleNamespace(available=room - tracemalloc.get_traced_memory()[0])  # noqa: E731
    monkeypatch.setattr(psutil, "virtual_memory", free)
    tracemalloc.start()
    try:
        result = job()
        assert tracemalloc.get_traced_memory()[1] <= room
    finally:
        tracemalloc.stop()
    return result


def test_backscatter_takes_as_many_directions_at_once_as_fit(problem, monkeypatch):
    directions = np.random.default_rng(0).normal(size=(600, 3))
    expected = bnm.backscatter(problem, directions[::50], accuracy=None)
    echoes = within_room(monkeypatch, lambda: bnm.backscatter(problem, directions, accuracy=None))
    assert echoes[::50] == pytest.approx(expected, rel=1e-2)


def test_a_field_takes_as_many_points_at_once_as_fit(problem, monkeypatch):
    solution, points = (
        bnm.solve(problem, accuracy=None),
        np.random.default_rng(0).uniform(-1, 1, (200_000, 3)),
    )
    expected = solution.field(points[::100])
    values = within_room(monkeypatch, lambda: solution.field(points), 1.5 * ROOM)
    assert values[::100] == pytest.approx(expected, abs=1e-3, nan_ok=True)
    with pytest.raises(bnm.BnmError, match="200,000 points needs about"):
        within_room(monkeypatch, lambda: solution.field(points), 5e6)


def test_memory_that_is_set_aside_is_not_available(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=ROOM))
    with memory_set_aside(5e6), memory_set_aside(1e6):
        assert available_memory() == ROOM - 6e6
    assert available_memory() == ROOM
