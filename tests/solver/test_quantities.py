"""Levels, directivity, power, impedance and target strength, against closed forms."""

import numpy as np
import pytest
import sphere_series
from scipy import special

import bnm_bempp as bnm

RHO_C = 1.21 * 343


@pytest.fixture(scope="module")
def ball():
    return bnm.shapes.sphere(1.0, 0.6, 3)


def test_pulsating_sphere(ball):
    solution = bnm.solve(bnm.Helmholtz(ball, wavenumber=1, boundary=bnm.Velocity(1.0)), 1e-3, accuracy=None)
    assert solution.spl([[0, 2, 0]]) == pytest.approx(20 * np.log10(293.5 / 2 / 2**0.5 / 20e-6), abs=0.01)
    assert solution.spl([0, 2, 0], reference=1e-6) - solution.spl([0, 2, 0]) == pytest.approx(
        26.0206, abs=1e-4
    )
    assert np.isnan(solution.spl([0, 0, 0]))
    assert solution.radiation_impedance() == pytest.approx(RHO_C * (1 - 1j) / 2, rel=2e-3)
    assert solution.radiated_power() == pytest.approx(np.pi * RHO_C, rel=2e-3)
    assert solution.directivity(np.eye(3)) == pytest.approx(0, abs=0.01)


def test_an_oscillating_sphere_far_from_the_origin_is_a_dipole(ball):
    moved = bnm.Mesh(ball.points + [40, 0, 0], ball.cells)
    problem = bnm.Helmholtz(moved, wavenumber=2, boundary=bnm.Velocity(lambda points, normals: normals[:, 2]))
    solution = bnm.solve(problem, 1e-3, accuracy=None)
    assert solution.directivity([[0, 0, 1], [1, 0, 1]]) == pytest.approx(10 * np.log10([3, 1.5]), abs=0.01)
    assert solution.radiation_impedance() == pytest.approx(RHO_C * (16 - 12j) / 20, rel=3e-3)


def test_a_piston_in_a_baffle():
    ka, disc = 3.0, bnm.shapes.disc(1.0, 0.3, 3)
    solution = bnm.solve(
        bnm.Helmholtz(disc, wavenumber=ka, boundary=bnm.Velocity(2j), symmetry="z"), accuracy=None
    )
    expected = 1 - special.j1(2 * ka) / ka - 1j * special.struve(1, 2 * ka) / ka
    assert solution.radiation_impedance("disc") == pytest.approx(RHO_C * expected, rel=5e-3)
    assert solution.radiated_power() == pytest.approx(2 * np.pi * RHO_C * expected.real, rel=5e-3)
    assert solution.directivity([0, 0, 1]) + 3.01 == pytest.approx(
        10 * np.log10(ka**2 / expected.real), abs=0.01
    )


@pytest.mark.parametrize("condition", [bnm.Velocity(1.0), bnm.Dirichlet(100.0)])
def test_a_screen_gives_the_power_that_reaches_infinity(condition):
    problem = bnm.Helmholtz(bnm.shapes.disc(1.0, 0.3, 3), wavenumber=2, boundary=bnm.Screen(condition))
    solution = bnm.solve(problem, 1e-3, accuracy=None)
    heights, weights = np.polynomial.legendre.leggauss(12)
    far = solution.far_field(np.column_stack([np.sqrt(1 - heights**2), 0 * heights, heights]))
    assert solution.radiated_power() == pytest.approx(np.pi * weights @ abs(far) ** 2 / RHO_C, rel=5e-3)


def test_a_matched_duct_absorbs_what_its_piston_gives():
    ends = {"xmin": bnm.Velocity(0.1), "xmax": bnm.Impedance(RHO_C)}
    duct = bnm.Helmholtz(bnm.shapes.box((1, 0.3, 0.3), 0.2, 2), 150, side="interior", boundary=ends)
    solution, power = bnm.solve(duct, 1e-3, accuracy=None), 0.09 * RHO_C * 0.1**2 / 2
    assert solution.radiation_impedance("xmin") == pytest.approx(RHO_C, rel=5e-3)
    assert [solution.radiated_power(end) for end in ends] == pytest.approx([power, -power], rel=5e-3)
    with pytest.raises(bnm.BnmError, match="'ymin' does not move"):
        solution.radiation_impedance("ymin")
    with pytest.raises(bnm.BnmError, match="no far field"):
        solution.directivity([1, 0, 0])
    with pytest.raises(bnm.BnmError, match="one plane wave"):
        solution.target_strength()


def test_a_circle_in_the_plane():
    angles = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    circle = bnm.Mesh(
        np.column_stack([np.cos(angles), np.sin(angles)]), (np.arange(200)[:, None] + [0, 1]) % 200
    )
    solution = bnm.solve(
        bnm.Helmholtz(circle, wavenumber=2, boundary=bnm.Velocity(lambda x, n: n[:, 0])), 1e-3, accuracy=None
    )
    expected = 1j * RHO_C * special.hankel1(1, 2) / special.h1vp(1, 2)
    assert solution.radiation_impedance() == pytest.approx(expected, rel=3e-3)
    assert solution.directivity([1, 0]) == pytest.approx(10 * np.log10(2), abs=0.01)


def test_target_strength_does_not_depend_on_the_amplitude(ball):
    along, towards = np.array([0.0, 0.6, 0.8]), np.array([[0, -0.6, -0.8], [1, 0, 0]])
    solution = bnm.solve(
        bnm.Helmholtz(ball, wavenumber=2, incident=bnm.PlaneWave(along, 5j)), 1e-3, accuracy=None
    )
    expected = 20 * np.log10(
        abs(sphere_series.far_field(sphere_series.sphere_coefficients(2, 1), 2, along, towards))
    )
    assert solution.target_strength() == pytest.approx(expected[0], abs=0.02)
    assert solution.target_strength(towards) == pytest.approx(expected, abs=0.02)


def test_a_potential_has_no_level(ball):
    solution = bnm.solve(bnm.Laplace(ball, side="exterior", boundary=bnm.Dirichlet(1.0)), accuracy=None)
    for ask in (
        lambda: solution.spl([0, 0, 2]),
        lambda: solution.directivity([0, 0, 2]),
        solution.radiated_power,
    ):
        with pytest.raises(bnm.BnmError, match="Laplace problem has no"):
            ask()
