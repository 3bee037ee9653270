"""Arrangements of regions on coarse flat meshes, which the default curves and refines."""

import numpy as np
import pytest
from regions.arrangements import arrangement, nan_relative, probes
from regions.assemblies import DENSITY, SPEED, arc, around, built, end_correction, floor, fluid, path, solved
from regions.series import Layers
from scipy import special
from support import relative

import bnm_bempp as bnm

RHO_C = SPEED * DENSITY


@pytest.mark.parametrize(
    "name", ["source inside", "junction", "two-sided", "floating, soft", "standing", "flush lining", "recess"]
)
def test_a_coarse_flat_mesh_gives_the_field_of_a_fine_curved_one(name, tmp_path):
    solution = bnm.solve(arrangement(name, size=0.3, order=1))
    fine = bnm.solve(arrangement(name, size=0.15, order=3, graded=3), 1e-4, accuracy=None)
    assert solution.converged and nan_relative(solution.field(probes()), fine.field(probes())) < 0.02
    solution.save(tmp_path / "run.npz")
    loaded = bnm.load_solution(tmp_path / "run.npz")
    assert nan_relative(loaded.field(probes()), solution.field(probes())) < 1e-9
    assert loaded.surface == pytest.approx(solution.surface) and loaded.flux == pytest.approx(solution.flux)
    assert loaded.radiated_power() == pytest.approx(solution.radiated_power(), rel=1e-6)


def test_a_sealed_screen_scatters_as_the_true_circle():
    wave, points = np.array([0.6, -0.8]), around(2, 1.5)
    mesh = built(2, {"shell": arc(1)}, 0.4, order=1)
    problem = bnm.Helmholtz(
        mesh, wavenumber=3, boundary=bnm.Screen(bnm.Rigid()), incident=bnm.PlaneWave(wave)
    )
    solution = bnm.solve(problem)
    assert relative(solution.field(points), Layers(2, 3, [1], [], "rigid").field(points, wave)) < 0.02
    assert solution.field((0.2, 0.3)) == 0


def test_boundary_values_and_power_are_those_of_the_true_shape_also_from_a_file(tmp_path):
    mesh, k = built(2, {"low": arc(1, -90, 0), "high": arc(1, 0, 90)}, 0.45, order=1), 2.0
    solution = bnm.solve(bnm.Helmholtz(mesh, wavenumber=k, boundary=bnm.Velocity(1.0)))
    solution.save(tmp_path / "circle.npz")
    impedance = -1j * RHO_C * special.hankel1(0, k) / special.hankel1(1, k)
    for found in (solution, bnm.load_solution(tmp_path / "circle.npz")):
        assert found.surface == pytest.approx(np.full(len(mesh.points), impedance), rel=3e-3)
        assert found.flux == pytest.approx(np.full(len(mesh.points), 1j * k * RHO_C), rel=3e-3)
        assert found.total_flux("low") == pytest.approx(1j * k * RHO_C * np.pi, rel=3e-3)
        assert found.radiation_impedance("high") == pytest.approx(impedance, rel=3e-3)
        assert found.radiated_power() == pytest.approx(np.pi * impedance.real, rel=3e-3)


def test_a_source_between_the_cells_and_the_true_shape_keeps_its_height():
    angle = np.pi / 16  # The middle of a cell, which lies at the radius 0.981.
    source = bnm.PointSource(0.99 * np.array([np.cos(angle), np.sin(angle)]))
    mesh = built(2, {"body": arc(1)}, 0.4, order=1)
    solution = bnm.solve(bnm.Helmholtz(mesh, wavenumber=1, incident=source))
    above = bnm.PointSource(1.009 * np.array([np.cos(angle), np.sin(angle)]))
    fine = solved(built(2, {"body": arc(1)}, 0.05, order=3), 1, incident=above)
    assert relative(solution.field(around(2, 2)), fine.field(around(2, 2))) < 0.02


def test_a_driver_in_a_sealed_lossless_room_has_no_power_whatever_sounds_outside():
    mesh = built(2, {"dome": arc(1.3, 0), "driver": arc(0.6, 0)}, 0.35, order=1)
    boundary = {"dome": bnm.Screen(bnm.Rigid()), "driver": bnm.Velocity(1.0)}
    outside = {"incident": bnm.PlaneWave((0.6, -0.8)), "half_space": floor(2)}
    solution = bnm.solve(bnm.Helmholtz(mesh, wavenumber=1.5, boundary=boundary, **outside))
    assert solution.radiated_power("driver") == pytest.approx(0, abs=1e-9)


def test_touching_fluids_that_are_alike_are_one_body():
    profile = {"low": arc(1, -90, 0) + path((1, 0), (0, 0)), "high": arc(1, 0, 90)}
    wave, points = bnm.PlaneWave((0.6, -0.8)), around(2, 1.5)
    mesh = built(2, profile, 0.35, order=1)
    solution = bnm.solve(bnm.Helmholtz(mesh, wavenumber=2, boundary=fluid(0.8, 3), incident=wave))
    whole = solved(built(2, {"body": arc(1)}, order=3), 2, boundary=fluid(0.8, 3), incident=wave)
    assert relative(solution.field(points), whole.field(points)) < 0.02


def test_the_end_correction_of_a_coarse_pipe_in_a_baffle():
    """Norris and Sheng 1989, at ka = 0.1."""
    mesh = built(3, {"wall": path((1, 0), (1, -2)), "piston": path((1, -2), (0, -2))}, 0.5, order=1)
    problem = bnm.Helmholtz(mesh, wavenumber=0.1, boundary={"piston": bnm.Velocity(1.0)}, half_space=floor(3))
    assert end_correction(bnm.solve(problem), 0.1, 2) == pytest.approx(0.817, rel=0.03)


def test_the_capacitances_of_a_cube_and_a_disc():
    cube = bnm.Laplace(bnm.shapes.box((1, 1, 1), 0.5), side="exterior", boundary=bnm.Dirichlet(1))
    disc = bnm.Laplace(bnm.shapes.disc(1, 0.4), side="exterior", boundary=bnm.Screen(bnm.Dirichlet(1)))
    assert -bnm.solve(cube).total_flux() == pytest.approx(4 * np.pi * 0.660678, rel=0.02)
    assert -bnm.solve(disc).total_flux() == pytest.approx(8, rel=0.02)


@pytest.mark.parametrize(("degree", "share"), [(0, 2e-4), (1, 2e-3)])
def test_a_weak_multipole_under_a_quadrupole_keeps_its_power(degree, share):
    def velocity(points, normals):
        cosines = points[:, 2] / np.linalg.norm(points, axis=1)
        return special.eval_legendre(2, cosines) + share * special.eval_legendre(degree, cosines)

    k = 0.002
    solution = bnm.solve(
        bnm.Helmholtz(bnm.shapes.sphere(1, 0.5), wavenumber=k, boundary=bnm.Velocity(velocity))
    )
    resistances = k**2, k**4 / 4, k**6 / 81  # Over rho c, of a small sphere's first three harmonics.
    power = 2 * np.pi * RHO_C * (resistances[2] / 5 + share**2 * resistances[degree] / (2 * degree + 1))
    assert solution.radiated_power() == pytest.approx(power, rel=0.02)


def test_a_coarse_piston_has_the_rim_of_its_model():
    """Its eight edges are too few to bend. Rayleigh's far field on the axis is k rho c a^2 / 2."""
    piston = {"boundary": bnm.Velocity(1.0), "half_space": floor(3)}
    solution = bnm.solve(bnm.Helmholtz(bnm.shapes.disc(0.065, size=0.05), wavenumber=5, **piston))
    assert abs(solution.far_field((0, 0, 1))) == pytest.approx(5 * RHO_C * 0.065**2 / 2, rel=0.02)


@pytest.mark.parametrize("ka", [0.5, 1.83, 8])
def test_a_piston_of_few_cells_has_rayleighs_impedance(ka):
    piston = {"boundary": bnm.Velocity(1.0), "half_space": floor(3)}
    solution = bnm.solve(bnm.Helmholtz(bnm.shapes.disc(0.1), wavenumber=10 * ka, **piston))
    exact = RHO_C * (1 - (special.j1(2 * ka) + 1j * special.struve(1, 2 * ka)) / ka)
    assert solution.radiation_impedance() == pytest.approx(exact, rel=0.01)
