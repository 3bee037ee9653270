"""Power where the load is nearly reactive, against series and energy balances."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import bnm_bempp as bnm
from bnm_bempp.formulation.boundary_data import project
from bnm_bempp.operators.space import continuous_space
from bnm_bempp.solver.power.pattern import given_flux_error
from bnm_bempp.solver.record import record_of

RHO_C = 1.21 * 343


def halved(mesh):
    top = mesh.points[mesh.cells].mean(axis=1)[:, -1] > 0.3
    return bnm.Mesh(mesh.points, mesh.cells, {"top": top, "rest": ~top})


@pytest.fixture(scope="module")
def bodies():
    return {3: halved(bnm.shapes.sphere(1.0, 0.6, 3)), 2: halved(bnm.shapes.circle(1.0, 0.3, 3))}


def harmonic(n, points):
    cosine = points[:, -1] / np.linalg.norm(points, axis=1)
    return (special.eval_legendre if points.shape[1] == 3 else special.eval_chebyt)(n, cosine)


def series_impedance(dim, n, k):
    """Of a unit sphere or circle that moves in the harmonic n."""
    order = n + (dim - 2) / 2
    if k.imag:
        return 1j * k.real * RHO_C / (k * special.h1vp(order, k) / special.hankel1(order, k) - (dim - 2) / 2)
    value = special.hankel1(order, k)
    slope = k * special.h1vp(order, k) - (dim - 2) / 2 * value
    return k * RHO_C * complex(2 / np.pi, (value * slope.conj()).real) / abs(slope) ** 2  # By the Wronskian.


def multipole(mesh, n, k, **keywords):
    moving = bnm.Velocity(lambda points, normals: harmonic(n, points))
    return bnm.solve(bnm.Helmholtz(mesh, k * 343 / (2 * np.pi), boundary=moving, **keywords), accuracy=None)


def as_in_an_old_file(solution):
    return replace(solution, _record=replace(record_of(solution), driven=None, error_samples=None))


@pytest.mark.filterwarnings("ignore:.*leaves out a monopole")
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("n", [0, 1, 2])
@pytest.mark.parametrize("k", [1e-3, 0.05, 0.7])
def test_multipoles(bodies, dim, n, k):
    solution, expected = multipole(bodies[dim], n, k), series_impedance(dim, n, k)
    squares = 4 * np.pi / (2 * n + 1) if dim == 3 else np.pi * (1 + (n == 0))
    for found in (solution, as_in_an_old_file(solution)):
        assert found.radiated_power() / (squares * expected.real / 2) == pytest.approx(1, abs=0.01)
        assert found.radiation_impedance().real / expected.real == pytest.approx(1, abs=0.01)
        index = 10 * np.log10(2 * n + 1 if dim == 3 else 1 + (n > 0))
        assert found.directivity(np.eye(dim)[-1]) == pytest.approx(index, abs=0.1)


@pytest.mark.parametrize("n", [0, 1])
def test_patches_that_move_in_phase_share_the_power(bodies, n):
    solution = multipole(bodies[3], n, 0.01)
    powers = [solution.radiated_power(patch) for patch in ("top", "rest")]
    assert sum(powers) / solution.radiated_power() == pytest.approx(1, abs=1e-9)
    for patch in ("top", "rest"):  # One harmonic meets the same impedance everywhere.
        ratio = solution.radiation_impedance(patch).real / series_impedance(3, n, 0.01).real
        assert ratio == pytest.approx(1, abs=0.01)


def test_a_monopole_under_the_error_of_the_mesh_is_reported(bodies):
    moving = bnm.Velocity(lambda points, normals: harmonic(2, points) + 1e-5)
    solution = bnm.solve(bnm.Helmholtz(bodies[3], wavenumber=1e-3, boundary=moving), accuracy=None)
    with pytest.warns(match="leaves out a monopole"):
        solution.radiated_power()


@pytest.mark.filterwarnings("ignore:.*leaves out a monopole")
@pytest.mark.parametrize(("dim", "n", "loss"), [(3, 0, 1e-3), (3, 1, 1e-4), (3, 2, 1e-3), (2, 1, 1e-3)])
def test_a_lossy_medium_takes_power_from_the_near_field(bodies, dim, n, loss):
    solution = multipole(bodies[dim], n, 0.02, attenuation=loss * 0.2)
    found = solution.radiation_impedance().real
    assert found / series_impedance(dim, n, 0.02 + 0.2j * loss).real == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("loss", [0, 1e-4])
def test_an_enclosure_takes_only_what_it_dissipates(bodies, loss):
    solution = multipole(bodies[3], 0, 1.5, side="interior", attenuation=loss)
    k = 1.5 + 1j * loss
    expected = 1.5j * RHO_C * special.spherical_jn(0, k) / (k * special.spherical_jn(1, k))
    assert solution.radiation_impedance().real == pytest.approx(expected.real, rel=0.02, abs=1e-12)


def test_an_absorbing_wall_is_paid_for_by_the_driver(bodies):
    boundary = {"top": bnm.Velocity(1.0), "rest": bnm.Impedance(RHO_C * (3 + 2j))}
    problem = bnm.Helmholtz(bodies[2], wavenumber=0.01, boundary=boundary)
    solution = bnm.solve(problem, accuracy=None)
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    far = solution.far_field(np.column_stack([np.cos(angles), np.sin(angles)]))
    for found in (solution, as_in_an_old_file(solution)):
        assert found.radiated_power() == pytest.approx(np.pi * np.mean(abs(far) ** 2) / RHO_C, rel=5e-3)
        assert found.radiated_power("rest") < 0
        assert found.radiated_power("top") + found.radiated_power("rest") == pytest.approx(
            found.radiated_power()
        )


@pytest.mark.parametrize("loss", [0, 1e-4])
def test_a_fluid_body_absorbs_only_if_it_is_lossy(bodies, loss):
    k, inner = 0.5, 0.5 * 343 / 300 + 1j * loss
    problem = bnm.Helmholtz(
        bodies[2], wavenumber=k, boundary=bnm.Fluid(300, 2 * 1.21, loss), incident=bnm.PlaneWave([1, 0])
    )
    n = np.arange(-6, 7)
    slope = inner * special.jvp(n, inner) / special.jv(n, inner) / 2
    on_surface = 2j / np.pi / (k * special.h1vp(n, k) - slope * special.hankel1(n, k))
    expected = np.pi * (abs(on_surface) ** 2 * slope.imag).sum() / (k * RHO_C)
    assert bnm.solve(problem, accuracy=None).radiated_power() == pytest.approx(expected, rel=0.02, abs=1e-16)


def test_a_faint_incident_wave_works_on_a_dipole(bodies):
    k, amplitude, shaken = 0.02, 1e-3, bnm.Velocity(lambda points, normals: normals[:, 2])
    wave = bnm.PlaneWave([0, 0, 1], -1j * amplitude)
    solution = bnm.solve(
        bnm.Helmholtz(bodies[3], wavenumber=k, boundary=shaken, incident=wave), accuracy=None
    )
    blocked = 1.5 * k * amplitude  # The pressure on a small rigid sphere is this times the cosine.
    expected = 2 * np.pi / 3 * (series_impedance(3, 1, k).real + blocked)
    assert solution.radiated_power() == pytest.approx(expected, rel=0.02)


def test_a_baffled_piston_and_its_rings():
    disc = bnm.shapes.disc(1.0, 0.5, 2)
    inner = np.linalg.norm(disc.points[disc.cells].mean(axis=1), axis=1) < 0.6
    mesh = bnm.Mesh(disc.points, disc.cells, {"inner": inner})
    solution = bnm.solve(
        bnm.Helmholtz(mesh, wavenumber=1e-3, boundary=bnm.Velocity(1.0), symmetry="z"), accuracy=None
    )
    for patch in (None, "inner"):
        assert solution.radiation_impedance(patch).real == pytest.approx(RHO_C * 1e-6 / 2, rel=5e-3)


def test_patches_of_a_given_pressure_share_the_power(bodies):
    solution = bnm.solve(
        bnm.Helmholtz(bodies[3], wavenumber=1e-3, boundary=bnm.Dirichlet(1.0)), accuracy=None
    )
    for patch in (None, "top", "rest"):
        area = solution.total_flux(patch) / solution.total_flux() * 4 * np.pi  # The flux is uniform.
        assert solution.radiated_power(patch) == pytest.approx(area.real / (2 * RHO_C), rel=0.01)


def test_pistons_over_a_ground_share_the_power_by_their_volume_velocities():
    box, k = bnm.shapes.box((1, 1, 1), 0.5), 1e-3
    raised = bnm.Mesh(box.points + [0, 0, 1], box.cells, box.patches)
    pistons = {"zmax": bnm.Velocity(1.0), "xmax": bnm.Velocity(2.0)}
    solution = bnm.solve(bnm.Helmholtz(raised, wavenumber=k, boundary=pistons, symmetry="z"), accuracy=None)
    powers = [solution.radiated_power(patch) for patch in (None, "zmax", "xmax", "ymin")]
    assert powers == pytest.approx(RHO_C * k**2 / (4 * np.pi) * np.array([9, 3, 6, 0]), rel=1e-3)


def test_an_octupole_under_the_error_of_the_mesh_is_refused(bodies):
    solution = multipole(bodies[3], 3, 1e-3)
    with pytest.raises(bnm.BnmError, match="power cannot be found on this mesh"):
        solution.radiated_power()
    with pytest.raises(bnm.BnmError, match="directivity cannot be found on this mesh"):
        solution.directivity((0, 0, 1))


@pytest.mark.parametrize(
    ("dim", "order", "of_normals", "swell"),
    [(3, 1, True, 2e-3), (3, 1, True, 2e-5), (3, 2, False, 1e-3), (2, 1, False, 1e-4)],
)
def test_a_true_weak_monopole_keeps_its_power(dim, order, of_normals, swell):
    mesh = (bnm.shapes.sphere if dim == 3 else bnm.shapes.circle)(1.0, 0.3 * order, order)
    moving = bnm.Velocity(lambda points, normals: (normals if of_normals else points)[:, -1] + swell)
    solution = bnm.solve(bnm.Helmholtz(mesh, wavenumber=swell, boundary=moving), accuracy=None)
    area = 2 * np.pi * (dim - 1)
    monopole, dipole = (series_impedance(dim, n, swell).real for n in (0, 1))
    assert solution.radiated_power() == pytest.approx(
        area * (swell**2 * monopole + dipole / dim) / 2, rel=0.1
    )


@pytest.mark.parametrize("in_baffle", [False, True])
def test_pistons_that_nearly_cancel_keep_their_net_flux(in_baffle):
    box, k = bnm.shapes.box((1, 1, 1), 0.5), 1e-5
    pistons = {"zmax": bnm.Velocity(1.0), "zmin": bnm.Velocity(-0.999)}
    if in_baffle:
        lid = box.cells[box.patches["zmax"]]
        points = np.vstack([box.points * [1, 1, 0], box.points * [1, 1, 0] + [2, 0, 0]])
        patches = {"zmax": np.arange(len(lid)), "zmin": len(lid) + np.arange(len(lid))}
        used, cells = np.unique(np.vstack([lid, lid + len(box.points)]), return_inverse=True)
        box = bnm.Mesh(points[used], cells.reshape(-1, 3), patches)
    solution = bnm.solve(
        bnm.Helmholtz(box, wavenumber=k, boundary=pistons, symmetry="z" * in_baffle), accuracy=None
    )
    expected = RHO_C * (k * 1e-3) ** 2 / (8 * np.pi) * (1 + in_baffle)
    assert solution.radiated_power() == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(("order", "size"), [(1, 0.4), (2, 0.6)])
def test_the_error_of_a_given_net_flux_bounds_that_of_true_multipoles(order, size):
    sphere, axes = bnm.shapes.sphere(1.0, size, order), np.random.default_rng(0).normal(size=(4, 3))
    for stretch, of_normals in [(np.ones(3), False), (np.ones(3), True), (np.array([1, 0.6, 1.5]), False)]:
        space = continuous_space(bnm.Mesh(sphere.points * stretch, sphere.cells))
        rule = space.sample(2 * order + 3)
        outward = rule.normals if of_normals else rule.points / stretch
        outward = outward / np.linalg.norm(outward, axis=2, keepdims=True)
        for n, axis in itertools.product((1, 2, 3), axes):
            # The divisor makes up for the stretching of areas, so the true net flux stays zero.
            flux = special.eval_legendre(n, outward @ axis / np.linalg.norm(axis))
            flux = flux / np.linalg.norm(outward / stretch, axis=2)
            loads = space.gather(flux * rule.weights @ rule.shapes)
            nodal = space.scatter(project(space, loads[:, None])[:, 0])
            assert abs(loads.sum()) < given_flux_error(space, nodal)


def test_patches_in_phase_give_a_lossless_room_no_power(bodies):
    boundary = {"top": bnm.Velocity(1.0), "rest": bnm.Velocity(-0.3)}
    solution = bnm.solve(
        bnm.Helmholtz(bodies[2], wavenumber=1, side="interior", boundary=boundary), accuracy=None
    )
    assert solution.radiated_power("top") == solution.radiated_power("rest") == 0


@pytest.mark.parametrize("tol", [1e-2, 1e-6])
def test_a_patch_beside_an_absorber_is_right_or_refused(tol):
    """Two opposed drivers and a wall that hardly absorbs, under a load that is all but reactive."""

    def powers(size, order, tol):
        square = bnm.shapes.polygon([(0, 0), (1, 0), (1, 1), (0, 1)], size, order)
        top, _, bottom, side = square.patches
        boundary = {top: bnm.Velocity(1.0), bottom: bnm.Velocity(-1.0), side: bnm.Impedance(1e4 * RHO_C)}
        return bnm.solve(
            bnm.Helmholtz(square, wavenumber=0.003, boundary=boundary), tol, accuracy=None
        ).radiated_power(top)

    if tol > 1e-3:
        with pytest.raises(bnm.BnmError, match="small difference of large terms"):
            powers(0.1, 2, tol)
    else:
        assert powers(0.03, 4, tol) == pytest.approx(powers(0.02, 4, tol), rel=0.02)
