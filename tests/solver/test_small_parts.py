"""Values that are far more sensitive than the field: a quadrupole's far field, and an interface's flux."""

import numpy as np
import pytest
from regions.assemblies import DENSITY, SPEED, arc, fluid, outline, path, solved
from regions.series import Layers, radial
from scipy import special
from support import directions, relative, shape

import bnm_bempp as bnm

SQUARE = {"side": path((1, -1), (1, 1)), "rest": path((1, 1), (-1, 1), (-1, -1), (1, -1))}
WAVE = bnm.PlaneWave((0.6, 0.8))


def test_the_far_field_of_a_small_quadrupole():
    k, centre, rows = 0.002, np.array([3.0, 0, 40]), directions()

    def flux(points, normals):
        return special.eval_legendre(2, (points - centre)[:, 2] / np.linalg.norm(points - centre, axis=1))

    mesh = shape("sphere", 1.0, size=0.8, order=3).moved(centre)
    solution = bnm.solve(bnm.Helmholtz(mesh, wavenumber=k, boundary=bnm.Neumann(flux)))
    exact = 1j * special.eval_legendre(2, rows[:, 2]) / (k**2 * radial(3, 2, k)[1, 1])
    with pytest.warns(bnm.BnmWarning, match="leaves out a monopole"):
        assert relative(solution.far_field(rows), exact * np.exp(-1j * k * rows @ centre)) < 0.01


@pytest.mark.parametrize("speed, density", [(0.7, 3), (4.3, 830), (0.8, 0.1)])
def test_the_flux_and_the_impedance_of_a_smooth_fluid(speed, density):
    k, mesh = 1.5, outline({"lit": arc(1, 90, 270), "dark": arc(1)}, 0.25, order=1)
    problem = bnm.Helmholtz(
        mesh, wavenumber=k, boundary=fluid(speed, density), incident=bnm.PlaneWave((1, 0))
    )
    series = Layers(2, k, [1], [(speed, density)])
    nodes, weights = np.polynomial.legendre.leggauss(30)
    harmonics = np.cos(series.n * np.pi / 2 * nodes[:, None]) * series.weights
    field, slope = (radial(2, series.n, k) * series.amplitudes[0]).sum(axis=1) @ harmonics.T
    velocity = slope / (1j * SPEED * DENSITY)
    solution = bnm.solve(problem)
    assert solution.total_flux("dark") == pytest.approx(np.pi / 2 * k * weights @ slope, rel=0.01)
    exact = weights @ (field * velocity.conj()) / (weights @ abs(velocity) ** 2)
    assert solution.radiation_impedance("dark") == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("speed, density, refusals", [(1.1, 1.2, 0), (0.7, 3, 2), (4.3, 830, 2)])
def test_at_sharp_edges_they_are_right_or_refused(speed, density, refusals):
    problem = {"boundary": fluid(speed, density), "incident": WAVE}
    usual = bnm.solve(bnm.Helmholtz(outline(SQUARE, 0.5, order=1), wavenumber=0.3, **problem))
    graded = solved(outline(SQUARE, 1.0, graded=5), 0.3, **problem)
    assert usual.total_flux() == pytest.approx(graded.total_flux(), rel=0.02)
    for number, name in enumerate(["radiation_impedance", "total_flux"]):
        if number < refusals:
            with pytest.raises(bnm.BnmError, match="infinite at their sharp edges"):
                getattr(usual, name)("side")
        else:
            assert getattr(usual, name)("side") == pytest.approx(getattr(graded, name)("side"), rel=0.02)
