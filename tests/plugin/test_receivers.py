"""What a potential operator keeps between its products."""

import numpy as np
from support import directions, relative, shape

from bnm_bempp.operators.potentials import Potential
from bnm_bempp.operators.space import continuous_space
from bnm_bempp.plugin import receivers


def test_the_integrals_near_the_surface_are_taken_once(monkeypatch):
    calls, moments = [], receivers.moments
    monkeypatch.setattr(receivers, "moments", lambda *given: calls.append(given[1]) or moments(*given))
    space = continuous_space(shape("sphere", size=0.4))
    points = directions(60) * np.geomspace(1.001, 4, 60)[:, None]
    operator = receivers.Receivers(points, 2.0, 1e-4, degree=4)
    for seed in range(3):
        single, double = np.random.default_rng(seed).standard_normal((2, space.size))[:, space.dofs]
        exact = Potential(space, single, double, 2.0, 1e-8).at(points)
        assert relative(operator.potential(space, single, double), exact) < 1e-4
    assert calls == [(1, 0), (0, 1)]
