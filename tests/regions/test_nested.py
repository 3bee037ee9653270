"""Fluids that hold other fluids and solids, and fluids that share a face."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from regions.assemblies import DENSITY, SPEED, arc, around, at, built, fluid, path, solved
from regions.series import Layers, radial
from support import relative

import bnm_bempp as bnm

K, RADII, MEDIA = 1.5, (1.0, 0.7, 0.4), [(2.0, 5.0), (0.6, 0.2), (1.5, 8.0)]
SHELLS = {name: arc(radius) for name, radius in zip(("skin", "skull", "brain"), RADII, strict=True)}
FLUIDS = {name: fluid(*medium) for name, medium in zip(SHELLS, MEDIA, strict=True)}
HALVES = {"top": arc(1, 0, 90), "bottom": arc(1, -90, 0), "between": path((0, 0), (1, 0))}
both = pytest.mark.parametrize("dim", [2, 3])


def slanted(dim):
    return at(dim, (0.6, -0.8))[0]


def check(solution, exact, wave, radii):
    """Within 1% on a sphere of each radius, and far away."""
    for radius in radii:
        points = around(exact.dim, radius)
        assert relative(solution.field(points), exact.field(points, wave)) < 0.01, radius
    directions = around(exact.dim)
    assert relative(solution.far_field(directions), exact.far_field(directions, wave)) < 0.01


@pytest.mark.parametrize("dim, order, size", [(2, 1, 0.03), (2, 3, 0.3), (3, 3, 0.55)])
def test_three_layers_of_strong_contrast(dim, order, size):
    wave = slanted(dim)
    solution = solved(built(dim, SHELLS, size, order), K, boundary=FLUIDS, incident=bnm.PlaneWave(wave))
    check(solution, Layers(dim, K, RADII, MEDIA), wave, (1.5, 0.85, 0.55, 0.25))


@pytest.mark.parametrize("order, size", [(2, 0.25), (3, 0.55)])
def test_a_quarter_of_three_layers(order, size):
    mesh, wave = built(3, SHELLS, size, order, symmetry="xy"), np.array([0, 0, 1.0])
    solution = solved(mesh, K, boundary=FLUIDS, incident=bnm.PlaneWave(wave), symmetry="xy")
    check(solution, Layers(3, K, RADII, MEDIA), wave, (1.5, 0.85, 0.55, 0.25))


def test_nesting_is_found_whatever_the_order_and_the_normals():
    mesh = built(2, {"skull": arc(0.7, 90, -90), "brain": arc(0.4), "skin": arc(1, 90, -90)})
    solution = solved(mesh, K, boundary=FLUIDS, incident=bnm.PlaneWave(slanted(2)))
    check(solution, Layers(2, K, RADII, MEDIA), slanted(2), (1.5, 0.85, 0.55, 0.25))


@both
@pytest.mark.parametrize(
    "core, condition",
    [("soft", bnm.Soft()), ("rigid", bnm.Rigid()), (2 + 1j, bnm.Impedance((2 + 1j) * SPEED * DENSITY))],
)
def test_a_solid_core(dim, core, condition):
    mesh, wave = built(dim, {"shell": arc(1), "core": arc(0.5)}), slanted(dim)
    boundary = {"shell": fluid(0.7, 3), "core": condition}
    solution = solved(mesh, K, boundary=boundary, incident=bnm.PlaneWave(wave))
    check(solution, Layers(dim, K, (1, 0.5), [(0.7, 3)], core), wave, (1.5, 0.75))
    assert np.isnan(solution.field(around(dim, 0.3))).all()


@pytest.mark.parametrize(
    "name",
    [
        "Sphere_Gas",
        "Sphere_WeaklyScattering",
        "ShellSphere_PressureRelease",
        "ShellSphere_Gas",
        "ShellSphere_WeaklyScattering",
    ],
)
@pytest.mark.long
def test_the_fluid_spheres_of_jech_et_al(shared_data, name):
    jech = runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "jech.py")
    _, differences, _ = jech["fluid_sphere"](shared_data / "reference", name, count=3, highest=38)
    assert len(differences) == 3 and np.mean(abs(differences)) < 0.3


@both
def test_two_halves_of_one_fluid_are_the_whole(dim):
    wave = slanted(dim)
    solution = solved(built(dim, HALVES), K, boundary=fluid(0.7, 3), incident=bnm.PlaneWave(wave))
    check(solution, Layers(dim, K, [1], [(0.7, 3)]), wave, (1.5, 0.6))


@pytest.mark.parametrize("dim, between", [(2, (0.7, 3)), (2, (1, 1)), (3, (0.7, 3))])
def test_a_half_of_the_surrounding_fluid_changes_nothing(dim, between):
    wave, graded = bnm.PlaneWave(slanted(dim)), 2 if dim == 2 else 0
    boundary = {"top": fluid(0.7, 3), "bottom": fluid(1, 1), "between": fluid(*between)}
    pair = solved(built(dim, HALVES, graded=graded), K, boundary=boundary, incident=wave)
    half = built(dim, {name: HALVES[name] for name in ("top", "between")}, graded=graded)
    lone = solved(half, K, boundary=fluid(0.7, 3), incident=wave)
    for points in around(dim, 1.5), around(dim, 0.6):
        assert relative(pair.field(points), lone.field(points)) < 0.01


@pytest.mark.parametrize("dim, radius", [(2, 0.85), (2, 0.55), (2, 0.1), (3, 0.1)])
def test_a_source_inside_a_layer(dim, radius):
    source, directions = radius * slanted(dim), around(dim)
    mesh = built(dim, SHELLS, 0.1) if dim == 2 else built(dim, SHELLS, 0.6, 3)
    solution = solved(mesh, K, boundary=FLUIDS, incident=bnm.PointSource(source))
    exact = Layers(dim, K, RADII, MEDIA).far_field_of_source(directions, source)
    assert relative(solution.far_field(directions), exact) < 0.01


@both
def test_a_fluid_in_a_room_whose_wall_is_driven(dim):
    mesh, speed, density = built(dim, {"wall": arc(1), "drop": arc(0.5)}), 0.7, 3
    boundary = {"wall": bnm.Dirichlet(1.0), "drop": fluid(speed, density)}
    solution = solved(mesh, K, boundary=boundary, side="interior")
    state = radial(dim, 0, 0.5 * K / speed)[:, 0] * (1, 1 / (speed * density))
    air = np.linalg.solve(radial(dim, 0, 0.5 * K), state)
    inner, outer, wall = (
        radial(dim, 0, 0.2 * K / speed)[0, 0],
        *(radial(dim, 0, r * K)[0] @ air for r in (0.7, 1)),
    )
    assert solution.field(around(dim, 0.2)) == pytest.approx(inner / wall, rel=0.01)
    assert solution.field(around(dim, 0.7)) == pytest.approx(outer / wall, rel=0.01)
    assert np.isnan(solution.field(around(dim, 1.5))).all()


@both
def test_the_estimates_bound_the_distance_to_a_tight_solve(dim):
    mesh, wave = built(dim, SHELLS), bnm.PlaneWave(slanted(dim))
    loose, tight = (solved(mesh, K, tol, boundary=FLUIDS, incident=wave) for tol in (1e-2, 1e-5))
    assert loose.converged and tight.converged and loose.error_estimate <= 1e-2
    assert relative(loose.surface, tight.surface) < 2 * loose.error_estimate + 2e-5
    points = np.concatenate([around(dim, radius) for radius in (1.5, 0.85, 0.55, 0.25)])
    error = np.linalg.norm(loose.field(points) - tight.field(points))
    assert error < 3 * np.linalg.norm(loose.field_error(points)) + 1e-4
