"""Each quantity against itself, however small: around and in fluids, on soft walls, in cavities."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special
from support import ALONG, directions, full_solution, joined, norm_on, relative, shape

import bnm_bempp as bnm
from bnm_bempp.solver import cases
from bnm_bempp.solver.record import record_of

SPEED, DENSITY = 343.0, 1.21
WAVE = bnm.PlaneWave(ALONG)
HEAVY, LIGHT = (4.3, 826.0), (1 / 4.3, 1 / 826)  # Water in air and air in water: speed and density.
# Whether a mesh is fine enough is not asked here.


def fluid(speed, density):
    return bnm.Fluid(speed * SPEED, density * DENSITY)


@pytest.fixture
def assemblies(monkeypatch):
    """A list that grows whenever the operator is built."""
    calls, assemble = [], cases.assemble
    monkeypatch.setattr(cases, "assemble", lambda *given: calls.append(given) or assemble(*given))
    return calls


def series(points, k, speed=1.0, density=1.0, admittance=None):
    """For a plane wave on the unit sphere or circle: the scattered field outside, and the total inside.

    With an `admittance`, dp/dn over p, it is a wall, and the result is the flux on it.
    """
    dim, radii = points.shape[1], np.linalg.norm(points, axis=1)
    n = np.arange(int(k) + 12)[:, None]
    cosines = np.clip(points @ (ALONG if dim == 3 else [1, 0]) / radii, -1, 1)

    def radial(function, x):
        value, above = (function(m + dim / 2 - 1, x) * x ** (1 - dim / 2) for m in (n, n + 1))
        return np.array([value, n / x * value - above]) * (np.pi / 2) ** (dim / 2 - 1)

    angular = 1j**n * (
        (2 * n + 1) * special.eval_legendre(n, cosines)
        if dim == 3
        else (1 + (n > 0)) * np.cos(n * np.arccos(cosines))
    )
    (j, dj), (h, dh), (inner, slope) = (
        radial(special.jv, k),
        radial(special.hankel1, k),
        radial(special.jv, k / speed),
    )
    ratio = k / speed * slope / inner / density if admittance is None else admittance
    surface = k * (j * dh - dj * h) / (k * dh - ratio * h)
    if admittance is not None:
        return (angular * ratio * surface).sum(axis=0)
    outside = -(k * dj - ratio * j) / (k * dh - ratio * h) * radial(special.hankel1, k * radii)[0]
    inside = surface / inner * radial(special.jv, k / speed * radii)[0]
    return (angular * np.where(radii > 1, outside, inside)).sum(axis=0)


def check_fluid(mesh, k, speed, density, limit):
    unit = directions()[:, : mesh.dim] / np.linalg.norm(directions()[:, : mesh.dim], axis=1, keepdims=True)
    wave = WAVE if mesh.dim == 3 else bnm.PlaneWave((1, 0))
    solution = bnm.solve(
        bnm.Helmholtz(mesh, wavenumber=k, boundary=fluid(speed, density), incident=wave), accuracy=None
    )
    assert solution.converged
    assert relative(solution.field(0.6 * unit), series(0.6 * unit, k, speed, density)) < limit
    for points in (2 * unit, (2 + 20 / k) * unit):
        assert relative(solution.field(points, "scattered"), series(points, k, speed, density)) < limit


@pytest.mark.parametrize("k", [1e-3, 0.1, 1.0])
@pytest.mark.parametrize("contrast", [HEAVY, LIGHT, (1 + 1e-5, 1 - 2e-5)], ids=["heavy", "light", "weak"])
def test_the_fields_in_and_around_a_fluid_sphere(contrast, k, assemblies):
    check_fluid(shape("sphere", size=0.5, order=2), k, *contrast, 0.01)
    assert len(assemblies) == 1


def test_a_bubble_at_resonance_is_built_once(assemblies):
    check_fluid(shape("sphere", size=0.7, order=4), np.sqrt(3 * LIGHT[1]) * LIGHT[0], *LIGHT, 0.01)
    assert len(assemblies) == 1


def test_a_heavy_fluid_has_no_false_resonance():
    """Air in the circle's place would resonate here."""
    check_fluid(shape("circle", 1, 0.3), special.jnp_zeros(3, 2)[1], *HEAVY, 0.01)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(-3, 0.5), st.floats(-0.5, 0.7), st.floats(-4, 4))
def test_any_fluid_circle(log_k, log_speed, log_density):
    check_fluid(shape("circle", 1, 0.4), 10**log_k, 1.001 * 10**log_speed, 10**log_density, 0.01)


def test_a_light_and_a_heavy_body_are_each_right_inside():
    """They are far enough apart for each to be alone."""
    far = 500 * np.array([2.0, -1, 0])  # Across the wave, which has the same phase there.
    mesh = joined(a=shape("sphere", size=0.5, order=2), b=shape("sphere", 1, 0.5, 2, center=tuple(far)))
    boundary = {"a": fluid(*LIGHT), "b": fluid(*HEAVY)}
    solution = bnm.solve(bnm.Helmholtz(mesh, wavenumber=1, boundary=boundary, incident=WAVE), accuracy=None)
    points = 0.6 * directions()
    assert relative(solution.field(points), series(points, 1.0, *LIGHT)) < 0.01
    assert relative(solution.field(points + far), series(points, 1.0, *HEAVY)) < 0.01


@pytest.mark.parametrize("k", [0.01, 2.0])
def test_a_weak_box_scatters_as_born_says(k):
    """The far field is the Fourier transform of the box, times a monopole and a dipole."""
    speed, density, out = 1 + 2e-5, 1 + 3e-5, directions()
    problem = bnm.Helmholtz(
        shape("box", size=0.15), wavenumber=k, boundary=fluid(speed, density), incident=WAVE
    )
    strength = 1 / (density * speed**2) - 1 + (1 - 1 / density) * (out @ ALONG)
    born = k**2 / (4 * np.pi) * strength * np.sinc(k * (ALONG - out) / (2 * np.pi)).prod(axis=1)
    assert relative(bnm.solve(problem, accuracy=None).far_field(out), born) < 0.01


@pytest.mark.parametrize("contrast", [HEAVY, LIGHT, (1.01, 1.02)], ids=["heavy", "light", "weak"])
def test_the_estimate_holds_for_each_quantity_of_a_fluid(contrast):
    problem = bnm.Helmholtz(shape("box", size=0.2), wavenumber=0.8, boundary=fluid(*contrast), incident=WAVE)
    solution, full = bnm.solve(problem, accuracy=None), full_solution(problem, 1e-5).representation
    ours = record_of(solution).representation
    for name in ("field", "flux", "inner_field", "inner_flux"):
        exact = getattr(full, name)
        error = norm_on(problem.mesh, getattr(ours, name) - exact) / norm_on(problem.mesh, exact)
        assert 1.1 * error < solution.error_estimate < 1e-2


@pytest.mark.parametrize("k", [0.01, 0.3, 3.0])
@pytest.mark.parametrize("impedance", [1e-6, 1e-2j, 10.0, 400.0, 1e6])
def test_the_field_and_the_flux_on_any_impedance(impedance, k):
    mesh, admittance = shape("sphere", size=0.4, order=2), -1j * k * SPEED * DENSITY / impedance
    solution = bnm.solve(
        bnm.Helmholtz(mesh, wavenumber=k, boundary=bnm.Impedance(impedance), incident=WAVE), accuracy=None
    )
    flux = series(mesh.points, k, admittance=admittance)
    assert solution.converged
    assert relative(record_of(solution).cell_flux, flux[mesh.cells]) < 0.02
    assert relative(solution.surface, flux / admittance) < 0.02


@pytest.mark.parametrize("frequency", [0.01, 2, 2000])
def test_a_small_coupler(frequency, assemblies):
    k, length = 2 * np.pi * frequency / SPEED, 0.0125
    mesh, piston = shape("cylinder", 0.00375, length, 0.0015), {"bottom": bnm.Velocity(1e-3)}
    solution = bnm.solve(bnm.Helmholtz(mesh, frequency, side="interior", boundary=piston), accuracy=None)
    exact = 1e-3j * DENSITY * SPEED * np.cos(k * length / 2) / np.sin(k * length)
    assert solution.converged and len(assemblies) == 1
    assert solution.field([0, 0, 0])[0] == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_source_in_a_small_cavity_raises_the_pressure_evenly(dim):
    mesh, k = shape("box", size=0.25) if dim == 3 else shape("circle", 1, 0.4), 1e-4
    source = bnm.PointSource((0.1, 0.2, 0)[:dim])
    solution = bnm.solve(bnm.Helmholtz(mesh, wavenumber=k, side="interior", incident=source), accuracy=None)
    near = np.array([[0.1 + 1e-3, 0.2, 0][:dim]])
    green = 1 / (4e-3 * np.pi) if dim == 3 else 0.25j * special.hankel1(0, 1e-3 * k)
    strength = source.field(near, k)[0] / green
    assert solution.converged
    level = -strength / (k**2 * (1 if dim == 3 else np.pi))
    assert relative(solution.surface, np.full(len(mesh.points), level)) < 0.01


@pytest.mark.parametrize("frequency", [0.5, 20, 100])
def test_a_narrow_duct_is_built_once(frequency, assemblies):
    ends = {"zmin": bnm.Velocity(1), "zmax": bnm.Impedance(DENSITY * SPEED)}
    solution = bnm.solve(
        bnm.Helmholtz(shape("box", (0.04, 0.04, 2), 0.04), frequency, side="interior", boundary=ends),
        accuracy=None,
    )
    assert solution.converged and len(assemblies) == 1
    wave = DENSITY * SPEED * np.exp(2j * np.pi * frequency / SPEED)
    assert solution.field([0, 0, 0])[0] == pytest.approx(wave, rel=0.01)
