"""Ducts, baffles, screens, symmetry, and the laws that every scatterer obeys."""

import numpy as np
import pytest
from scipy import special
from support import ALONG, directions, joined, octant, relative, shape

import bnm_bempp as bnm
from bnm_bempp.mesh.mirror import unfold

RHO_C = 1.21 * 343.0


def test_a_matched_duct_does_not_reflect():
    k, boundary = 5.0, {"xmin": bnm.Velocity(1.0), "xmax": bnm.Impedance(RHO_C)}
    solution = bnm.solve(
        bnm.Helmholtz(shape("box", (2, 0.3, 0.3), 0.06), wavenumber=k, side="interior", boundary=boundary),
        accuracy=None,
    )
    x = np.linspace(-0.9, 0.9, 30)
    waves = np.exp(1j * k * np.outer(x + 1, [1, -1]))
    forward, back = np.linalg.lstsq(waves, solution.field(np.outer(x, [1, 0, 0])))[0]
    assert abs(back / forward) < 0.01
    assert forward == pytest.approx(RHO_C, rel=0.01)


def test_baffled_piston():
    k, z, angles = 4.0, np.array([0.01, 0.5, 3]), np.linspace(0.01, 1.5, 12)
    piston = bnm.Helmholtz(
        shape("disc", size=0.3, order=3), wavenumber=k, boundary=bnm.Velocity(1.0), symmetry="z"
    )
    solution = bnm.solve(piston, accuracy=None)
    on_axis = RHO_C * (np.exp(1j * k * z) - np.exp(1j * k * np.hypot(z, 1)))
    assert relative(solution.field(np.outer(z, [0, 0, 1])), on_axis) < 1e-3
    pattern = -1j * k * RHO_C * special.j1(k * np.sin(angles)) / (k * np.sin(angles))
    assert (
        relative(solution.far_field(np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)])), pattern)
        < 1e-3
    )
    assert solution.flux == pytest.approx(1j * k * RHO_C)


@pytest.mark.parametrize("planes", ["z", "xy", "xyz"])
@pytest.mark.parametrize(
    "condition",
    [bnm.Velocity(lambda x, n: abs(x[:, 0]) + 1), bnm.Soft(), bnm.Impedance(500 + 100j), bnm.Fluid(500, 2.0)],
    ids=["velocity", "soft", "impedance", "fluid"],
)
def test_a_symmetric_part_equals_the_whole(planes, condition):
    part, tol = octant(5, planes), 3e-3
    signs = [[1, -1] if axis in planes else [1] for axis in "xyz"]
    images = [
        bnm.PointSource((x * 1.5, y * 1.0, z * 0.8)) for x in signs[0] for y in signs[1] for z in signs[2]
    ]
    sources = None if isinstance(condition, bnm.Velocity) else images
    few, many = (
        bnm.solve(
            bnm.Helmholtz(mesh, wavenumber=2, boundary=condition, incident=sources, symmetry=symmetry),
            tol,
            accuracy=None,
        )
        for mesh, symmetry in ((part, planes), (unfold(part, planes).mesh, ""))
    )
    assert few.surface == pytest.approx(
        many.surface[: len(part.points)], abs=3 * tol * abs(many.surface).max() + 1e-12
    )
    assert relative(few.field(3 * directions()), many.field(3 * directions())) < tol
    assert few.total_flux() * 2 ** len(planes) == pytest.approx(many.total_flux(), rel=tol)


def test_a_source_off_the_plane_is_never_mirrored():
    half, source = octant(5, "z"), bnm.PointSource((0, 1, 2))
    with pytest.warns(bnm.BnmWarning, match="not symmetric"):
        solution = bnm.solve(
            bnm.Helmholtz(half, wavenumber=2, incident=source, symmetry="z"), 1e-3, accuracy=None
        )
    whole = bnm.solve(
        bnm.Helmholtz(unfold(half, "z").mesh, wavenumber=2, incident=source), 1e-3, accuracy=None
    )
    assert relative(solution.field(3 * directions()), whole.field(3 * directions())) < 1e-3


def test_quarter_horn_equals_its_whole(shared_data):
    quarter = bnm.load_mesh(shared_data / "meshes" / "horn_quarter.msh", unit="mm")
    driven = {"SD1D1001": bnm.Velocity(1.0)}
    part = bnm.solve(bnm.Helmholtz(quarter, 1000, boundary=driven, symmetry="xy"), accuracy=None)
    whole = bnm.solve(bnm.Helmholtz(unfold(quarter, "xy").mesh, 1000, boundary=driven), accuracy=None)
    assert relative(part.surface, whole.surface[: len(quarter.points)]) < 0.01
    assert relative(part.far_field(directions()), whole.far_field(directions())) < 0.01
    with pytest.raises(bnm.BnmError, match='symmetry="xy"'):
        bnm.solve(bnm.Helmholtz(quarter, 1000, boundary=driven), accuracy=None)


@pytest.mark.parametrize(
    "boundary",
    [
        {"sheet": bnm.Screen(bnm.Rigid())},
        {"sheet": bnm.Screen(bnm.Soft()), "egg": bnm.Soft()},
        {"sheet": bnm.Screen(bnm.Rigid()), "egg": bnm.Fluid(250, 2.0), "brick": bnm.Soft()},
    ],
    ids=["rigid", "soft", "fluid"],
)
def test_reciprocity_and_the_optical_theorem(boundary):
    mesh = joined(
        egg=shape("ellipsoid", (0.7, 0.5, 0.4), 0.14),
        brick=shape("box", (0.6, 0.5, 0.3), 0.14, center=(1.1, 0.4, 0.3)),
        sheet=shape("disc", 0.5, 0.12, center=(-0.2, 0.5, 0.8)),
    )
    k, tol, other = 2.5, 1e-2, np.array([0.0, -0.6, 0.8])
    one, two = (
        bnm.solve(
            bnm.Helmholtz(mesh, wavenumber=k, boundary=boundary, incident=bnm.PlaneWave(d)),
            tol,
            accuracy=None,
        )
        for d in (ALONG, -other)
    )
    assert relative(one.far_field(other), two.far_field(-ALONG)) < tol
    z, weights = np.polynomial.legendre.leggauss(14)
    ring = np.outer(np.sqrt(1 - z**2), np.exp(2j * np.pi * np.arange(28) / 28)).ravel()
    power = (
        np.repeat(weights, 28)
        @ abs(one.far_field(np.column_stack([ring.real, ring.imag, np.repeat(z, 28)]))) ** 2
    )
    assert power * 2 * np.pi / 28 == pytest.approx(4 * np.pi / k * one.far_field(ALONG)[0].imag, rel=tol)


def test_disc_capacitance(shared_data):
    disc = bnm.load_mesh(shared_data / "meshes" / "disc_biquad.vtu")
    solution = bnm.solve(
        bnm.Laplace(disc, side="exterior", boundary=bnm.Screen(bnm.Dirichlet(1))), accuracy=None
    )
    assert -solution.total_flux() / (4 * np.pi) == pytest.approx(2 * 0.05 / np.pi, rel=0.01)


def test_small_rigid_disc_is_a_dipole():
    """At low frequency f = 2 k^2 a^3 cos(angle) / (3 pi), and the field jumps by 4ika / pi at the centre."""
    k, disc = 0.02, shape("disc", size=0.12, order=2)
    solution = bnm.solve(
        bnm.Helmholtz(
            disc, wavenumber=k, boundary=bnm.Screen(bnm.Rigid()), incident=bnm.PlaneWave((0, 0, 1))
        ),
        accuracy=None,
    )
    assert relative(solution.far_field(directions()), 2 * k**2 / (3 * np.pi) * directions()[:, 2]) < 0.025
    centre = np.linalg.norm(disc.points, axis=1).argmin()
    assert (solution.surface[centre] - 1) == pytest.approx(2j * k / np.pi, rel=0.02)


def test_a_swinging_screen_is_the_rigid_one_seen_from_the_fluid():
    k, disc = 3.0, shape("disc", size=0.2)
    swing = bnm.solve(
        bnm.Helmholtz(disc, wavenumber=k, boundary=bnm.Screen(bnm.Velocity(-1 / RHO_C))), 1e-3, accuracy=None
    )
    still = bnm.solve(
        bnm.Helmholtz(
            disc, wavenumber=k, boundary=bnm.Screen(bnm.Rigid()), incident=bnm.PlaneWave((0, 0, 1))
        ),
        1e-3,
        accuracy=None,
    )
    assert relative(swing.far_field(directions()), still.far_field(directions())) < 1e-3
    assert swing.flux == pytest.approx(-1j * k)


def test_a_table_is_looked_up_at_the_frequency():
    mesh, table = shape("sphere", size=0.3), bnm.Table([100, 20], [3 + 1j, 1])
    tabled, plain = (
        bnm.solve(bnm.Helmholtz(mesh, 60, boundary=bnm.Velocity(v)), accuracy=None) for v in (table, 2 + 0.5j)
    )
    assert relative(tabled.surface, plain.surface) < 1e-12
    with pytest.raises(bnm.BnmError, match="101 Hz is outside the table, which covers 20 to 100 Hz"):
        bnm.solve(bnm.Helmholtz(mesh, 101, boundary=bnm.Velocity(table)), accuracy=None)
