import pickle
from dataclasses import replace

import numpy as np
import pytest
import sphere_series
from scipy import special
from support import ALONG, relative, shape

import bnm_bempp as bnm

WAVE = bnm.PlaneWave(ALONG)


def true_error(solution, k, soft=False):
    series = sphere_series.sphere_coefficients(k, 1.0, np.inf if soft else 0)
    points = solution.mesh.points

    def total(x):
        return np.exp(1j * k * x @ ALONG) + sphere_series.scattered_field(series, k, ALONG, x)

    if soft:
        return relative(solution.flux, (total(points * (1 + 1e-6)) - total(points * (1 - 1e-6))) / 2e-6)
    return relative(solution.surface, total(points))


@pytest.mark.parametrize("soft", [False, True], ids=["rigid", "soft"])
@pytest.mark.parametrize(
    ("order", "size", "k", "has_model"),
    [
        (1, 0.25, 1, True),
        (1, 0.2, 4, True),
        (1, 0.25, 3, False),
        (2, 0.45, 3, True),
        (2, 0.45, 3, False),
        (3, 0.6, 4, True),
        (4, 0.7, 5, True),
    ],
)
def test_mesh_error_is_the_error_against_the_series_on_a_sphere(order, size, k, has_model, soft):
    mesh = shape("sphere", size=size, order=order)
    mesh = mesh if has_model else bnm.Mesh(mesh.points, mesh.cells)
    problem = bnm.Helmholtz(mesh, wavenumber=k, incident=WAVE, boundary=bnm.Soft() if soft else None)
    ratio = bnm.solve(problem, mesh_error=True).mesh_error / true_error(bnm.solve(problem, 3e-4), k, soft)
    assert 0.7 <= ratio <= 1.1  # As docs/method.md states.


@pytest.mark.parametrize("soft", [False, True], ids=["rigid", "soft"])
@pytest.mark.parametrize(("order", "size"), [(1, 0.1), (2, 0.3), (4, 0.7)])
def test_mesh_error_is_the_error_against_the_series_on_a_circle(order, size, soft):
    k, n, mesh = 3, np.arange(-30, 31), shape("circle", size=size, order=order)
    problem = bnm.Helmholtz(
        mesh, wavenumber=k, incident=bnm.PlaneWave((1, 0)), boundary=bnm.Soft() if soft else None
    )
    # The flux on a soft unit circle and the field on a rigid one, by the Wronskian of J and H.
    modes = -2j / (np.pi * special.hankel1(n, k)) if soft else 2j / (np.pi * k * special.h1vp(n, k))
    exact = np.exp(1j * np.outer(np.arctan2(*mesh.points.T[::-1]), n)) @ (1j**n * modes)
    full = bnm.solve(problem, 1e-8)
    ratio = bnm.solve(problem, mesh_error=True).mesh_error / relative(
        full.flux if soft else full.surface, exact
    )
    assert 0.65 <= ratio <= 1.05  # As docs/method.md states.


def test_mesh_error_is_absent_unless_asked_for():
    assert bnm.solve(bnm.Helmholtz(shape("sphere", size=0.3), wavenumber=1, incident=WAVE)).mesh_error is None


def test_accuracy_picks_a_mesh_that_meets_it():
    solution = bnm.solve(bnm.Helmholtz(shape("sphere", size=0.3), wavenumber=4, incident=WAVE), accuracy=2e-3)
    assert solution.converged and solution.mesh.order > 1
    assert true_error(solution, 4) < 2e-3


def test_accuracy_grades_toward_sharp_edges():
    solution = bnm.solve(bnm.Helmholtz(shape("box", size=0.3), wavenumber=2, incident=WAVE), accuracy=1e-2)
    corners = solution.mesh.points[solution.mesh.cells[:, :3]]
    sizes = np.linalg.norm(corners[:, 0] - corners[:, 1], axis=1)
    from_edge = 0.5 - np.sort(abs(corners.mean(axis=1)), axis=1)[:, 1]
    assert solution.converged and solution.mesh_error < 1e-2
    assert sizes[from_edge < 0.08].mean() < 0.8 * sizes[from_edge > 0.25].mean()


def test_accuracy_needs_a_model():
    mesh = shape("sphere", size=0.3)
    with pytest.raises(bnm.BnmError, match="has none"):
        bnm.solve(
            bnm.Helmholtz(bnm.Mesh(mesh.points, mesh.cells), wavenumber=1, incident=WAVE), accuracy=1e-3
        )


def test_a_weak_scatterer_is_measured_by_its_echo():
    k = 0.01
    problem, rayleigh = bnm.Helmholtz(shape("sphere", size=0.3), wavenumber=k, incident=WAVE), -5 / 6 * k**2
    flat, chosen = bnm.solve(problem, mesh_error=True), bnm.solve(problem, accuracy=1e-2)
    errors = [abs(solution.far_field(-ALONG)[0] / rayleigh - 1) for solution in (flat, chosen)]
    assert flat.mesh_error == pytest.approx(errors[0], rel=0.3)
    assert chosen.converged and errors[1] < 1e-2


def test_a_screen_is_measured_by_its_jump():
    k, mesh = 0.01, shape("disc", size=0.3)
    problem = bnm.Helmholtz(
        mesh, wavenumber=k, incident=bnm.PlaneWave((0, 0, 1)), boundary=bnm.Screen(bnm.Rigid())
    )
    solution = bnm.solve(problem, mesh_error=True)
    error = abs(solution.far_field([0, 0, 1])[0] / (2 * k**2 / (3 * np.pi)) - 1)  # Rayleigh's disc.
    assert 0.5 * error < solution.mesh_error < 2 * error


def test_a_nearly_soft_wall_is_measured_as_a_soft_one():
    soft, nearly = (
        bnm.solve(
            bnm.Helmholtz(
                shape("circle", size=0.3, order=1), wavenumber=3, incident=bnm.PlaneWave((1, 0)), boundary=own
            ),
            mesh_error=True,
        ).mesh_error
        for own in (bnm.Soft(), bnm.Impedance(0.01))
    )
    assert nearly == pytest.approx(soft, rel=0.3)


def test_a_quiet_fluid_is_measured_by_its_own_field():
    """Air in water, beside a rigid body on which the field is a hundred times louder and well resolved."""
    parts = {"air": bnm.shapes.circle(0.2, 0.1, 1), "rock": bnm.shapes.circle(1, 0.3, 4, center=(3, 0))}
    problem = bnm.Helmholtz(
        bnm.shapes.curve(parts, order=1),
        wavenumber=2,
        sound_speed=1480,
        density=1000,
        incident=bnm.PlaneWave((0, 1)),
        boundary={"air": bnm.Fluid(343, 1.2)},
    )
    inside = [(0, 0), (0.1, 0), (0, 0.1), (0, -0.1)]
    round_parts = parts | {"air": bnm.shapes.circle(0.2, 0.1, 4)}
    exact = bnm.solve(replace(problem, mesh=bnm.shapes.curve(round_parts, order=4)), 1e-6).field(inside)
    error = relative(bnm.solve(problem, 1e-6).field(inside), exact)
    assert 0.5 * error < bnm.solve(problem, mesh_error=True).mesh_error < 3 * error


def test_accuracy_meshes_a_circle_again():
    n, mesh = np.arange(-30, 31), pickle.loads(pickle.dumps(bnm.shapes.circle(1, order=1)))
    solution = bnm.solve(bnm.Helmholtz(mesh, wavenumber=3, incident=bnm.PlaneWave((1, 0))), accuracy=1e-4)
    angles = np.arctan2(*solution.mesh.points.T[::-1])
    exact = np.exp(1j * np.outer(angles, n)) @ (1j**n * 2j / (3 * np.pi * special.h1vp(n, 3)))
    assert solution.converged and relative(solution.surface, exact) < 1e-4


def test_accuracy_grades_toward_the_corners_of_a_polygon():
    """The field sqrt(r) sin(angle / 2) is singular where its two conditions meet."""

    def exact(points, normals=None):
        return np.sqrt(points[:, 0] + 1j * abs(points[:, 1])).imag

    corners, names = [(0, 0), (1, 0), (1, 1), (-1, 1), (-1, 0)], ["held"] * 4 + ["free"]
    boundary = {"held": bnm.Dirichlet(exact), "free": bnm.Neumann(0)}
    solution = bnm.solve(
        bnm.Laplace(bnm.shapes.polygon(corners, order=1, names=names), boundary=boundary), accuracy=1e-3
    )
    points = np.array([(-0.1, 0.1), (0.5, 0.5)])
    assert solution.converged and relative(solution.field(points), exact(points)) < 1e-3


def test_accuracy_names_the_cure_in_2d():
    mesh = shape("circle", size=0.3, order=2)
    with pytest.raises(bnm.BnmError, match="in 2D"):
        bnm.solve(bnm.Laplace(bnm.Mesh(mesh.points, mesh.cells), boundary=bnm.Dirichlet(1)), accuracy=1e-3)
