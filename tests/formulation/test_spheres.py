"""Spheres against their series and closed forms."""

import numpy as np
import pytest
import sphere_series
from support import ALONG, directions, joined, relative, shape

import bnm_bempp as bnm

WAVE = bnm.PlaneWave(ALONG)
RHO_C = 1.21 * 343.0
# Coarse flat meshes are among the subjects here, and their error is measured.
pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("error::bnm_bempp.BnmWarning")]


def far_error(mesh, k, boundary, tol=1e-3, **series):
    solution = bnm.solve(
        bnm.Helmholtz(mesh, wavenumber=k, boundary=boundary, incident=WAVE), tol, accuracy=None
    )
    exact = sphere_series.far_field(
        sphere_series.sphere_coefficients(k, 1.0, **series), k, ALONG, directions()
    )
    return relative(solution.far_field(directions()), exact)


@pytest.mark.parametrize(
    ("boundary", "ratio"), [(bnm.Rigid(), 0), (bnm.Soft(), np.inf)], ids=["rigid", "soft"]
)
@pytest.mark.parametrize("ka", [0.001, 1, np.pi, 4.4934, 8])
def test_error_falls_at_second_order(boundary, ratio, ka):
    meshes = [shape("sphere", size=size) for size in ((0.12, 0.08) if ka > 5 else (0.2, 0.1))]
    coarse, fine = (far_error(mesh, ka, boundary, 3e-3, ratio=ratio) for mesh in meshes)
    order = 2 * np.log(coarse / fine) / np.log(len(meshes[1].cells) / len(meshes[0].cells))
    assert fine < 0.008
    assert 1.8 < order < 2.4


@pytest.mark.parametrize(
    ("boundary", "ratio"), [(bnm.Rigid(), 0), (bnm.Soft(), np.inf)], ids=["rigid", "soft"]
)
@pytest.mark.parametrize("resonance", [np.pi, 4.4934])
def test_no_rise_at_interior_resonances(boundary, ratio, resonance):
    # The faceted sphere is smaller than the true one, which raises its resonances by about 0.5%.
    errors = [
        far_error(shape("sphere", size=0.2), resonance * factor, boundary, ratio=ratio)
        for factor in (0.97, 1, 1.003, 1.005, 1.007, 1.03)
    ]
    assert max(errors) < 1.1 * max(errors[0], errors[-1])


@pytest.mark.parametrize("ka", [1e-3, 1e-6])
def test_a_tiny_body_has_the_right_far_field_at_the_default_tolerance(ka):
    assert far_error(shape("sphere", size=0.15), ka, bnm.Rigid(), 1e-2) < 0.012


@pytest.mark.parametrize(("k", "limit"), [(4, 1e-4), (8, 1e-4), (12, 1e-3)])
def test_four_digits_from_a_coarse_curved_mesh(k, limit):
    mesh = shape("sphere", size=0.3, order=4)
    solution = bnm.solve(bnm.Helmholtz(mesh, wavenumber=k, incident=WAVE), limit, accuracy=None)
    exact = sphere_series.scattered_field(
        sphere_series.sphere_coefficients(k, 1.0), k, ALONG, 2 * directions()
    )
    assert len(mesh.cells) <= 720
    assert relative(solution.field(2 * directions(), "scattered"), exact) < limit


def test_a_second_order_file_beats_its_flat_version(shared_data):
    curved = bnm.load_mesh(shared_data / "meshes" / "sphere_order2.msh")
    corners, cells = np.unique(curved.cells[:, :3], return_inverse=True)
    exact = sphere_series.far_field(sphere_series.sphere_coefficients(4.0, 0.5), 4.0, ALONG, directions())
    flat, bent = (
        relative(
            bnm.solve(bnm.Helmholtz(mesh, wavenumber=4, incident=WAVE), 1e-3, accuracy=None).far_field(
                directions()
            ),
            exact,
        )
        for mesh in (bnm.Mesh(curved.points[corners], cells.reshape(-1, 3)), curved)
    )
    assert flat > 20 * bent


def test_pulsating_sphere():
    solution = bnm.solve(
        bnm.Helmholtz(shape("sphere", size=0.12), wavenumber=1, boundary=bnm.Velocity(1.0)), accuracy=None
    )
    for r in (1.5, 10):
        pressure = solution.field(r * directions())
        assert abs(pressure) == pytest.approx(293.5 / r, rel=0.01)
        assert relative(pressure, np.full(40, RHO_C * 1j / (1j - 1) * np.exp(1j * (r - 1)) / r)) < 0.01


def test_oscillating_sphere():
    k, r, swing = 2.0, 3.0, bnm.Velocity(lambda points, normals: normals[:, 2])
    solution = bnm.solve(
        bnm.Helmholtz(shape("sphere", size=0.4, order=3), wavenumber=k, boundary=swing), 1e-3, accuracy=None
    )
    radial = np.exp(1j * k * (r - 1)) * (1j * k * r - 1) / r**2 / (2 - 2j * k - k**2)
    assert relative(solution.field(r * directions()), 1j * k * RHO_C * radial * directions()[:, 2]) < 1e-3


@pytest.mark.parametrize("z", [1.0, 0.3 + 2j, 0.02])
def test_impedance_sphere(z):
    mesh = shape("sphere", size=0.4, order=3)
    assert far_error(mesh, 3.0, bnm.Impedance(z * RHO_C), ratio=-3j / z) < 1e-3


def test_lossy_medium():
    assert far_error(shape("sphere", size=0.4, order=3), 3 + 0.5j, bnm.Rigid()) < 1e-3


@pytest.mark.parametrize(
    ("speed", "density", "loss"),
    [(2.1, 1.9, 0.0), (0.7, 0.5, 0.3), (1.003, 1.002, 0.0)],
    ids=["bone", "lossy", "weak"],
)
def test_fluid_sphere(speed, density, loss):
    k, fluid = 2.0, bnm.Fluid(343 * speed, 1.21 * density, loss)
    errors = [
        far_error(mesh, k, fluid, 1e-2, fluid=(k / speed + 1j * loss, density))
        for mesh in (shape("sphere", size=0.2), shape("sphere", size=0.5, order=2))
    ]
    assert errors[0] < 0.04 and errors[1] < 0.004


def test_a_fluid_like_its_surroundings_is_invisible_inside_and_out():
    ball, ghost = shape("sphere", size=0.3), shape("sphere", 0.6, 0.2, center=(2, 0, 0))
    points = np.array([[2.0, 0.1, 0.2], [2.3, -0.1, 0], [0, 3, 0], [4, 0, 0]])
    alone = bnm.solve(bnm.Helmholtz(ball, wavenumber=2, incident=WAVE), 1e-3, accuracy=None)
    boundary = {"ghost": bnm.Fluid(343, 1.21)}
    both = bnm.solve(
        bnm.Helmholtz(joined(ball=ball, ghost=ghost), wavenumber=2, boundary=boundary, incident=WAVE),
        accuracy=None,
    )
    assert relative(both.field(points), alone.field(points)) < 0.01
    assert np.isnan(both.field([0, 0, 0])).all()


def test_point_source_near_the_surface_is_reciprocal():
    mesh, near, far = shape("sphere", size=0.4, order=3), (0, 0, 1.3), (2.0, 1, -1)
    there, back = (
        bnm.solve(bnm.Helmholtz(mesh, wavenumber=2, incident=bnm.PointSource(a)), 1e-3, accuracy=None).field(
            b
        )
        for a, b in ((near, far), (far, near))
    )
    assert relative(there, back) < 2e-3
