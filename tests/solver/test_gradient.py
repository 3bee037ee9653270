"""Gradients, velocities and intensities, against series and the balance of power."""

from pathlib import Path

import meshio
import numpy as np
import pytest
from sphere_series import scattered_field, sphere_coefficients
from support import directions, octant, relative, shape

import bnm_bempp as bnm
from bnm_bempp.export.surfaces import write_surface

UP = np.array([0.0, 0.0, 1.0])
SAVED = Path(__file__).parents[1]


def differences(field, points, step=1e-4):
    return np.stack([field(points + s) - field(points - s) for s in step * np.eye(points.shape[1])], 1) / (
        2 * step
    )


def unit_sphere_rule(count=12):
    heights, weights = np.polynomial.legendre.leggauss(count)
    rings = np.sqrt(1 - heights**2)[:, None] * np.exp(1j * np.pi / count * np.arange(2 * count))
    ways = np.stack([rings.real, rings.imag, np.broadcast_to(heights[:, None], rings.shape)], axis=2)
    return ways.reshape(-1, 3), (np.pi / count * weights).repeat(2 * count)


@pytest.mark.parametrize("size", [0.4, 0.2])
def test_the_gradient_round_a_charged_sphere(size):
    """The default curves the coarser mesh, and leaves the finer one flat."""
    solution = bnm.solve(
        bnm.Laplace(shape("sphere", size=size), side="exterior", boundary=bnm.Dirichlet(1.0))
    )
    for height in (0, 0.1, 0.3, 1, 10):
        radius = 1 + height * size
        gradient = solution.gradient(radius * directions(200))
        assert gradient.dtype == float
        errors = np.linalg.norm(gradient * radius**2 + directions(200), axis=1)
        assert np.sqrt(np.mean(errors**2)) < 0.01
        assert errors.max() < (0.01 if height >= 1 else 0.02)
    assert np.isnan(solution.gradient((0, 0, 0.5))).all()


def test_a_rigid_sphere_has_the_series_gradient_and_no_normal_velocity():
    mesh, k = shape("sphere", size=0.35), 2.0
    solution = bnm.solve(bnm.Helmholtz(mesh, wavenumber=k, incident=bnm.PlaneWave(UP)))
    coefficients = sphere_coefficients(k, 1.0)
    for points in (mesh.points, 1.02 * directions(), 3 * directions()):
        exact = differences(lambda x: scattered_field(coefficients, k, UP, x), points)
        assert relative(solution.gradient(points, "scattered"), exact) < 0.02
    velocity = solution.particle_velocity(mesh.points)
    assert abs((velocity * mesh.points).sum(axis=1)).max() < 0.01 * abs(velocity).max()


def test_the_flux_of_intensity_is_the_radiated_power():
    velocity = bnm.Velocity(lambda points, normals: 1e-3 * (1 + 2j * points[:, 0] * points[:, 2]))
    solution = bnm.solve(bnm.Helmholtz(shape("sphere", size=0.35), 120, boundary=velocity))
    ways, weights = unit_sphere_rule()
    for radius in (1.0, 1.03, 2.0, 50.0):
        power = radius**2 * weights @ (solution.intensity(radius * ways) * ways).sum(axis=1)
        assert power == pytest.approx(solution.radiated_power(), rel=0.01)


@pytest.mark.parametrize(("name", "dim"), [("sphere", 3), ("circle", 2)])
@pytest.mark.long
def test_the_normal_velocity_is_continuous_into_a_fluid(name, dim, tmp_path):
    mesh, ways = shape(name, size=0.5, order=3), directions(12)[:, :dim]
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    sources = [bnm.PlaneWave(np.ones(dim)), bnm.PointSource(np.full(dim, 0.1))]
    problem = bnm.Helmholtz(mesh, 80, boundary=bnm.Fluid(sound_speed=400, density=3.0), incident=sources)
    solution = bnm.solve(problem, 1e-3, accuracy=None)
    inside, outside = ((solution.particle_velocity(r * ways) * ways).sum(axis=1) for r in (0.999, 1.001))
    assert relative(inside, outside) < 0.01
    points = np.vstack([0.6 * ways, 1.5 * ways])
    for part in ("total", "scattered"):
        exact = differences(lambda x, part=part: solution.field(x, part), points, 3e-3)
        assert relative(solution.gradient(points, part), exact) < 2e-3
    solution.save(tmp_path / "fluid.npz")
    points = np.vstack([points, ways])
    loaded = bnm.load_solution(tmp_path / "fluid.npz")
    np.testing.assert_allclose(loaded.intensity(points), solution.intensity(points), atol=1e-12)


def test_the_fluid_moves_with_a_piston_in_a_baffle():
    problem = bnm.Helmholtz(
        shape("disc", 0.1, size=0.03), 1000, boundary=bnm.Velocity(0.01), half_space=bnm.HalfSpace("z")
    )
    velocity = bnm.solve(problem, accuracy=None).particle_velocity(
        [(0, 0, 0), (0.05, 0.02, 1e-4), (0.2, 0, 0)]
    )
    np.testing.assert_allclose(velocity[:, 2], [0.01, 0.01, 0], atol=5e-5)


@pytest.mark.parametrize(
    "condition", [bnm.Screen(bnm.Velocity(0.01)), bnm.Screen(bnm.Velocity(0.01), back=bnm.Rigid())]
)
def test_each_side_of_a_screen_has_its_own_velocity(condition):
    solution = bnm.solve(
        bnm.Helmholtz(shape("disc", size=0.3, order=2), 60, boundary=condition), accuracy=None
    )
    points = np.array([(0.1, 0.2, 0), (0.1, 0.2, 1e-4), (0.1, 0.2, -1e-4)])
    behind = 0.01 if len(condition.sides()) == 1 else 0
    np.testing.assert_allclose(solution.particle_velocity(points)[:, 2], [0.01, 0.01, behind], atol=3e-4)


@pytest.mark.long
def test_a_linear_potential_has_its_slope_on_faces_edges_and_in_corners():
    mesh, slope = shape("box", size=0.3), np.array([1.0, -2.0, 0.5])
    solution = bnm.solve(
        bnm.Laplace(mesh, boundary=bnm.Dirichlet(lambda x, n: x @ slope)), 1e-4, accuracy=None
    )
    points = np.vstack([mesh.points * scale for scale in (1, 0.9999, 0.99, 0.9, 0.5)])
    np.testing.assert_allclose(solution.gradient(points) - slope, 0, atol=0.01)


def test_mirror_images_have_the_gradient_of_the_whole_body():
    solution = bnm.solve(
        bnm.Helmholtz(octant(6), 50, boundary=bnm.Velocity(1.0), symmetry="xyz"), accuracy=None
    )
    velocity = solution.particle_velocity(np.vstack([directions(), np.eye(3), -np.eye(3)]))
    assert relative(velocity, np.vstack([directions(), np.eye(3), -np.eye(3)])) < 0.03


@pytest.mark.parametrize(
    "path", ["release/saved/fluid.npz", "solver/solution_version_1.npz", "regions/saved/soft_recess.npz"]
)
def test_files_of_earlier_versions_give_gradients(path):
    solution = bnm.load_solution(SAVED / path)
    mesh = solution.mesh
    extent = np.ptp(mesh.points, axis=0).max()
    points = mesh.points.max(axis=0) + 2 * extent * (1 + directions(5)[:, : mesh.dim] / 2)
    exact = differences(solution.field, points, 3e-3 * extent)
    assert relative(solution.gradient(points), exact) < 5e-3
    is_wet = np.isfinite(solution.field(mesh.points))
    assert (np.isfinite(solution.intensity(mesh.points)).all(axis=1) == is_wet).all()


def test_a_potential_has_no_velocity():
    solution = bnm.solve(bnm.Laplace(shape("circle", size=0.5), boundary=bnm.Dirichlet(1.0)), accuracy=None)
    assert solution.gradient([]).shape == (0, 2)
    for quantity in (solution.particle_velocity, solution.intensity):
        with pytest.raises(bnm.BnmError, match="Laplace problem has no"):
            quantity((0, 0))


def test_vectors_are_exported(tmp_path):
    """A sphere of radius 1 m pulsates at 1 m/s, with ka = 1."""
    solution = bnm.load_solution(SAVED / "solver/solution_version_3.npz")
    write_surface(tmp_path / "surface.vtu", solution, 2e-5, vectors=True)
    for arrays in (
        meshio.read(tmp_path / "surface.vtu").point_data,
        solution.to_pyvista(vectors=True).point_data,
    ):
        assert relative(arrays["velocity_real"], solution.mesh.points) < 0.03
        assert relative(arrays["intensity"], 1.21 * 343 / 4 * solution.mesh.points) < 0.04
