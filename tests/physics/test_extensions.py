"""A condition and a source that the package does not know, each defined here alone."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import special
from support import directions, relative, shape

import bnm_bempp as bnm
from bnm_bempp.physics.conditions import Condition, Relation
from bnm_bempp.physics.sources import Source

K = 1.5


@dataclass(frozen=True)
class Robin(Condition):
    """du/dn + alpha u = g, with n into the fluid."""

    alpha: complex
    g: complex = 0

    def law(self):
        return Relation(self.alpha, 1, self.g)


@dataclass(frozen=True)
class Dipole(Source):
    """The derivative of a unit monopole's field, as its position moves along `moment`."""

    position: tuple
    moment: tuple

    def _parts(self, points, k):
        offsets = points - self.position
        r = np.linalg.norm(offsets, axis=-1, keepdims=True)
        green = np.exp(1j * k * r) / (4 * np.pi * r)
        first, second = green * (1j * k - 1 / r), green * ((1j * k - 1 / r) ** 2 + 1 / r**2)
        return offsets / r, (offsets / r) @ np.array(self.moment)[:, None], first, second, r

    def field(self, points, k):
        _, along, first, _, _ = self._parts(points, k)
        return -(first * along)[..., 0]

    def gradient(self, points, k):
        outward, along, first, second, r = self._parts(points, k)
        return -(second - first / r) * along * outward - first / r * self.moment

    def singular_points(self):
        return [self.position]


def hankel(n, z, derivative=False):
    return special.spherical_jn(n, z, derivative) + 1j * special.spherical_yn(n, z, derivative)


def series(points, k, alpha, incident_weights):
    """What the unit sphere scatters of the sum of `incident_weights(n)` j_n(kr) P_n, about the z axis."""
    n, r = np.arange(30), np.linalg.norm(points, axis=1, keepdims=True)
    regular = k * special.spherical_jn(n, k, True) + alpha * special.spherical_jn(n, k)
    weights = -incident_weights(n) * regular / (k * hankel(n, k, True) + alpha * hankel(n, k))
    return (hankel(n, k * r) * special.eval_legendre(n, points[:, 2:] / r)) @ weights


@pytest.fixture(scope="module")
def ball():
    return shape("sphere", 1.0, 0.45, 2)


def test_a_robin_condition_matches_the_series(ball):
    alpha, g, points = 0.7 + 2j, 1 - 1j, 2 * directions()
    problem = bnm.Helmholtz(ball, wavenumber=K, boundary=Robin(alpha, g), incident=bnm.PlaneWave((0, 0, 1)))
    radiated = g * hankel(0, 2 * K) / (K * hankel(0, K, True) + alpha * hankel(0, K))
    exact = series(points, K, alpha, lambda n: 1j**n * (2 * n + 1)) + radiated
    assert relative(bnm.solve(problem, 1e-3, accuracy=None).field(points, "scattered"), exact) < 2e-3


@pytest.mark.parametrize(("side", "exact"), [("interior", 3 / -2), ("exterior", 3 / (-2 - 1) / 2)])
def test_a_robin_condition_fixes_the_level_of_a_potential(ball, side, exact):
    solution = bnm.solve(bnm.Laplace(ball, side=side, boundary=Robin(-2, 3)), 1e-3, accuracy=None)
    point = (0, 0, 0.3 if side == "interior" else 2)
    assert solution.field(point)[0] == pytest.approx(exact, rel=2e-3)


@pytest.mark.parametrize(("k", "height"), [(K, 1.5), (0.1, 6.0)])
def test_a_dipole_matches_the_series(ball, k, height):
    points = 2 * directions()
    problem = bnm.Helmholtz(ball, wavenumber=k, incident=Dipole((0, 0, height), (0, 0, 1)))
    exact = series(
        points, k, 0, lambda n: 1j * k**2 * (2 * n + 1) * hankel(n, k * height, True) / (4 * np.pi)
    )
    assert relative(bnm.solve(problem, 1e-3, accuracy=None).field(points, "scattered"), exact) < 5e-3


def test_a_new_source_is_checked_as_the_others_are(ball, tmp_path):
    with pytest.raises(bnm.BnmError, match="inside the body"):
        bnm.solve(bnm.Helmholtz(ball, wavenumber=K, incident=Dipole((0, 0, 0.5), (0, 0, 1))), accuracy=None)
    solution = bnm.solve(
        bnm.Helmholtz(ball, wavenumber=K, incident=Dipole((0, 0, 3), (0, 0, 1))), accuracy=None
    )
    solution.save(tmp_path / "dipole.npz")
    loaded = bnm.load_solution(tmp_path / "dipole.npz", incident=Dipole((0, 0, 3), (0, 0, 1)))
    assert loaded.field((0, 2, 0)) == solution.field((0, 2, 0))


def test_a_condition_that_answers_nothing_is_refused(ball):
    class Silent(Condition):
        pass

    for make in (lambda: Silent(), lambda: bnm.Screen(Silent())):
        with pytest.raises(bnm.BnmError, match="Silent does not say what holds"):
            bnm.Helmholtz(ball, 100, boundary=make())
