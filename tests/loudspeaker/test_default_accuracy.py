"""Coarse flat meshes give the true body's sound, against series."""

from types import SimpleNamespace

import numpy as np
import pytest
from cabinets import RHO, WOOFER, C, Z, lumped
from scipy import special
from support import relative

import bnm_bempp as bnm
from bnm_bempp.studies.jobs import Job

A = 0.1
ANGLES = np.arange(0, 181, 10)


def cap_on_a_sphere(ka, edge):
    """The far field at `ANGLES` of a cap that moves along its axis at 1 m/s. `edge` is its rim's cosine."""
    n = np.arange(40)[:, None]
    x, weights = special.roots_legendre(60)
    x, weights = edge + (1 - edge) * (x + 1) / 2, weights * (1 - edge) / 2
    velocities = (n + 0.5) * (special.eval_legendre(n, x) @ (weights * x))[:, None]
    slopes = special.spherical_jn(n, ka, True) + 1j * special.spherical_yn(n, ka, True)
    terms = velocities * (-1j) ** n / slopes * special.eval_legendre(n, np.cos(np.radians(ANGLES)))
    return RHO * C * A / ka * terms.sum(axis=0)


def quarter_sphere():
    """Bare points on a sphere, about 20 degrees apart. The cap ends at 60 degrees."""
    theta, phi = np.meshgrid(np.linspace(0, np.pi, 10), np.linspace(0, np.pi / 2, 5), indexing="ij")
    points = A * np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], axis=-1)
    points, numbers = np.unique(points.reshape(-1, 3).round(12) + 0.0, axis=0, return_inverse=True)
    n = numbers.reshape(theta.shape)
    quads = np.stack([n[:-1, :-1], n[1:, :-1], n[1:, 1:], n[:-1, 1:]], axis=-1).reshape(-1, 4)
    cells = np.array([cell for cell in (*quads[:, :3], *quads[:, [0, 2, 3]]) if len(set(cell)) == 3])
    return bnm.Mesh(points, cells, {"cap": points[cells].mean(axis=1)[:, 2] > A / 2})


def test_a_piston_on_a_sphere_and_its_folder(tmp_path, monkeypatch):
    problem = bnm.Helmholtz(quarter_sphere(), 100, symmetry="xy")
    ka = np.array([0.5, 4])
    call = problem, ka * C / (2 * np.pi * A), {"cap": bnm.Piston(Z)}
    speaker = bnm.loudspeaker(*call, origin=(0, 0, 0), out=tmp_path, progress=False)
    coarse = bnm.loudspeaker(*call, origin=(0, 0, 0), progress=False, accuracy=None)
    for row, own in enumerate(ka):
        exact = cap_on_a_sphere(own, 0.5)
        assert relative(speaker.polar(angles=ANGLES).values[row], exact) < 0.02
        assert relative(coarse.polar(angles=ANGLES).values[row], exact) > 0.02
    assert speaker.converged.all() and (speaker.total_error < 0.02).all() and (coarse.mesh_error > 0.02).all()
    assert speaker.solution(500).mesh is problem.mesh
    on_cells = problem.mesh.points[problem.mesh.cells].mean(axis=1)[::9]
    assert np.isfinite(speaker.pressure(on_cells)).all()

    monkeypatch.setattr(Job, "at", lambda *_, **__: pytest.fail("It solved again."))
    again = bnm.loudspeaker(*call, origin=(0, 0, 0), out=tmp_path, progress=False)
    assert again.far_field(Z) == pytest.approx(speaker.far_field(Z))
    assert again.total_error == pytest.approx(speaker.total_error)


def test_a_driver_in_a_baffle_has_the_area_of_its_true_rim():
    a, f = 0.065, np.array([30, 60, 300, 4000])
    problem = bnm.Helmholtz(bnm.shapes.disc(a, size=0.05), 100, half_space=bnm.HalfSpace("z"))
    speaker = bnm.loudspeaker(problem, f, {"disc": bnm.Driver(Z, **WOOFER)}, progress=False)
    k, area = 2 * np.pi * f / C, np.pi * a**2
    air = RHO * C * area * (1 - (special.j1(2 * k * a) + 1j * special.struve(1, 2 * k * a)) / (k * a))
    impedance, velocity = lumped(f, air, **WOOFER)
    x = k * a / 2
    exact = -1j * f * RHO * area * velocity * 2 * special.j1(x) / x
    assert speaker.polar(angles=30).values[:, 0] == pytest.approx(exact, rel=0.02)
    assert speaker.electrical_impedance("disc") == pytest.approx(impedance, rel=0.02)


def test_a_grid_function_serves_on_the_refined_mesh():
    def value(points, normals=None):
        return 1 + 0.2 * points[:, 2] / A

    mesh = bnm.shapes.sphere(A, size=0.06)
    corners = mesh.points[mesh.cells]
    # What is read of a P1 function of bempp-cl, whose own spaces take long to compile.
    grid = SimpleNamespace(
        vertices=mesh.points.T,
        elements=mesh.cells.T,
        centroids=corners.mean(axis=1),
        diameters=np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1),
    )
    space = SimpleNamespace(
        grid=grid,
        shapeset=SimpleNamespace(identifier="p1_discontinuous"),
        is_barycentric=False,
        local2global=mesh.cells,
        local_multipliers=np.ones(mesh.cells.shape),
        support=np.ones(len(mesh.cells), bool),
    )
    velocity = SimpleNamespace(space=space, coefficients=value(mesh.points), evaluate_on_vertices=None)
    found, exact = (
        bnm.solve(bnm.Helmholtz(mesh, 1000, boundary=bnm.Velocity(own))) for own in (velocity, value)
    )
    assert found.far_field([Z, (0, 0, -1)]) == pytest.approx(exact.far_field([Z, (0, 0, -1)]), rel=0.015)
