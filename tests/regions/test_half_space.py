"""Bodies above, on, in and behind an infinite plane."""

import numpy as np
import pytest
from regions.assemblies import (
    DENSITY,
    SPEED,
    arc,
    around,
    at,
    built,
    emitted,
    end_correction,
    escaped,
    flipped,
    floor,
    fluid,
    path,
    solved,
)
from regions.series import Layers, radial
from scipy import special
from support import relative

import bnm_bempp as bnm
from bnm_bempp.formulation import assembly

K, RHO_C = 1.5, SPEED * DENSITY
RECESS = {"wall": path((1, 0), (1, -0.8)), "piston": path((1, -0.8), (0, -0.8))}
FLUSH = {"piston": path((1, 0), (0, 0))}
both = pytest.mark.parametrize("dim", [2, 3])
signs = pytest.mark.parametrize("sign", [1, -1])


def test_the_end_correction_of_a_recessed_pipe():
    """Norris and Sheng 1989, at ka = 0.1."""
    profile = {"wall": path((1, 0), (1, -2)), "piston": path((1, -2), (0, -2))}
    mesh, boundary = built(3, profile, 0.4, graded=1, symmetry="xy"), {"piston": bnm.Velocity(1.0)}
    solution = solved(mesh, 0.1, 1e-4, boundary=boundary, symmetry="xy", half_space=floor(3))
    assert end_correction(solution, 0.1, 2) == pytest.approx(0.817, rel=0.03)


@both
@signs
def test_a_body_over_a_floor_is_the_body_and_its_image(dim, sign):
    body, source = {"body": arc(0.6, height=0.5)}, at(dim, (1.3, 0.9))[0]
    over = solved(built(dim, body), K, incident=bnm.PointSource(source), half_space=floor(dim, sign, -0.4))
    sources = [bnm.PointSource(source), bnm.PointSource(flipped(source, -0.4), sign)]
    full = solved(built(dim, body | {"image": arc(0.6, height=-1.3)}), K, incident=sources)
    points, directions = at(dim, (0, -0.25), (1, -0.39), (-2, 1), (0.2, 1.5)), around(dim, above=True)
    assert relative(over.field(points), full.field(points)) < 0.003
    assert relative(over.far_field(directions), full.far_field(directions)) < 0.003
    assert np.isnan(over.field(at(dim, (1, -0.41), (0, -1.3), (2, -3), (0, 0.5)))).all()
    assert np.isnan(over.far_field(-directions)).all()


@signs
@pytest.mark.parametrize(
    "condition",
    [
        bnm.Rigid(),
        bnm.Soft(),
        bnm.Impedance(RHO_C),
        bnm.Fluid(1.1 * SPEED, 1.2 * DENSITY),
        bnm.Velocity(1e-4),
    ],
    ids=["rigid", "soft", "impedance", "fluid", "driven"],
)
@pytest.mark.parametrize("symmetry", ["", "x"])
def test_a_body_just_clear_of_the_floor_needs_no_cells_for_its_image(sign, condition, symmetry, monkeypatch):
    mesh, source = (
        built(3, {"body": arc(0.6, height=0.21)}, symmetry=symmetry),
        bnm.PointSource((0, 1.3, 0.9)),
    )
    problem = bnm.Helmholtz(
        mesh,
        wavenumber=K,
        boundary=condition,
        incident=source,
        symmetry=symmetry,
        half_space=floor(3, sign, -0.4),
    )
    mirrored = bnm.solve(problem, 1e-3, accuracy=None)
    monkeypatch.setattr(assembly, "takes_mirrors", lambda dim, assembler: False)
    meshed = bnm.solve(problem, 1e-3, accuracy=None)
    assert 0 < relative(mirrored.surface + mirrored.flux, meshed.surface + meshed.flux) < 1e-3


@pytest.mark.parametrize("k, height", [(0.5, 0.0), (2.0, -0.4)])
def test_a_flush_piston_has_rayleighs_impedance_power_and_directivity(k, height):
    mesh = built(3, {"piston": path((1, height), (0, height))}, 0.35)
    solution = solved(mesh, k, boundary=bnm.Velocity(1.0), half_space=floor(3, 1, height))
    exact = 1 - (special.j1(2 * k) + 1j * special.struve(1, 2 * k)) / k
    assert solution.radiation_impedance() / RHO_C == pytest.approx(exact, rel=0.01)
    assert solution.radiated_power() == pytest.approx(np.pi * RHO_C * exact.real / 2, rel=0.01)
    # The index of a half space: a small source in a baffle has 3 dB.
    assert solution.directivity([(0, 0, 1)])[0] == pytest.approx(10 * np.log10(k**2 / exact.real), abs=0.05)


@pytest.mark.parametrize(
    "dim, sign, closed",
    [(2, 1, False), (2, 1, True), (2, -1, False), (2, -1, True), (3, 1, True), (3, -1, False)],
)
@pytest.mark.parametrize(
    "condition, media, core",
    [(bnm.Rigid(), [], "rigid"), (bnm.Soft(), [], "soft"), (fluid(0.7, 3), [(0.7, 3)], None)],
)
def test_a_standing_hemisphere_is_half_a_sphere(dim, sign, closed, condition, media, core):
    mesh = built(dim, {"dome": arc(1, 0, 90) + (path((0, 0), (1, 0)) if closed else [])})
    wave, series = at(dim, (0.6, -0.8))[0], Layers(dim, K, [1], media, core)
    solution = solved(mesh, K, boundary=condition, incident=bnm.PlaneWave(wave), half_space=floor(dim, sign))
    for radius in 1.5, 0.6:
        points = around(dim, radius, above=True)
        exact = series.field(points, wave) + sign * series.field(points, flipped(wave))
        if np.isnan(exact).all():
            assert np.isnan(solution.field(points)).all()
        else:
            assert relative(solution.field(points), exact) < 0.01


@pytest.mark.parametrize("dim, axis, sign", [(2, "x", 1), (3, "x", -1), (3, "y", 1)])
def test_a_plane_across_another_axis_and_off_the_origin(dim, axis, sign):
    def placed(points, offset=0.7):
        return np.roll(points + offset * np.eye(dim)[-1], 1 + "xy".index(axis), axis=-1)

    dome, wave, points = (
        built(dim, {"dome": arc(1, 0, 90)}),
        at(dim, (0.6, -0.8))[0],
        around(dim, 1.5, above=True),
    )
    plane = bnm.HalfSpace(axis, at=0.7, condition=bnm.Rigid() if sign > 0 else bnm.Soft())
    incident = bnm.PlaneWave(placed(wave, 0), np.exp(-0.7j * K * wave[-1]))
    solution = solved(bnm.Mesh(placed(dome.points), dome.cells), K, incident=incident, half_space=plane)
    series = Layers(dim, K, [1], [], "rigid")
    exact = series.field(points, wave) + sign * series.field(points, flipped(wave))
    assert relative(solution.field(placed(points)), exact) < 0.01


@pytest.mark.parametrize("dim, symmetry, sign", [(2, "x", 1), (2, "x", -1), (3, "xy", 1), (3, "x", -1)])
def test_symmetry_combines_with_a_recess_and_a_body(dim, symmetry, sign):
    profile, points = RECESS | {"ball": arc(0.4, height=0.9)}, at(dim, (0.3, -0.4), (-0.5, -0.2), (-2, 1))
    problem = {"boundary": {"piston": bnm.Velocity(1.0)}, "half_space": floor(dim, sign)}
    part = solved(built(dim, profile, symmetry=symmetry), K, symmetry=symmetry, **problem)
    whole = solved(built(dim, profile), K, **problem)
    assert relative(part.field(points), whole.field(points)) < 0.01
    assert 2 ** len(symmetry) * part.radiated_power() == pytest.approx(whole.radiated_power(), rel=0.02)


@pytest.mark.parametrize(
    "profile, sign, boundary",
    [
        (RECESS, 1, {"piston": bnm.Rigid()}),
        (RECESS, -1, {"piston": bnm.Rigid()}),
        (RECESS, 1, {"piston": bnm.Impedance(RHO_C), "wall": bnm.Soft()}),
        (FLUSH, 1, {"piston": bnm.Impedance((1 + 1j) * RHO_C)}),
    ],
)
def test_a_groove_or_a_strip_is_that_of_a_slab_whose_edges_are_out_of_earshot(profile, sign, boundary):
    k, source = K + 0.4j, bnm.PointSource((0.5, 0.9))
    points = at(2, (-1.5, 0.5), (0, 0.3), (1.5, 0.2), *[(0.3, -0.4)] * (profile is RECESS))
    slab = built(2, profile | {"slab": path((0, -3), (8, -3), (8, 0), (1, 0))}, 0.5, graded=3)
    finite = solved(slab, k, boundary=boundary | {"slab": floor(2, sign).condition}, incident=source)
    mesh = built(2, profile, 0.1, graded=3)
    infinite = solved(mesh, k, boundary=boundary, incident=source, half_space=floor(2, sign))
    assert relative(infinite.field(points), finite.field(points)) < 0.01


@both
@signs
def test_a_recess_that_is_given_the_planes_own_field_keeps_it(dim, sign):
    source = at(dim, (0.5, 1.8))[0]

    def exact(points, _=None):
        distances = [np.linalg.norm(points - position, axis=1) for position in (source, flipped(source))]
        direct, image = (radial(dim, 0, K * r)[0, 1] for r in distances)
        return 1j * (1 / 4 if dim == 2 else K / (4 * np.pi)) * (direct + sign * image)

    problem = {"incident": bnm.PointSource(source), "half_space": floor(dim, sign)}
    solution = solved(built(dim, RECESS), K, boundary=bnm.Dirichlet(exact), **problem)
    points = at(dim, (0.3, -0.4), (-0.6, -0.1), (0, 0.3), (2, 1))
    assert relative(solution.field(points), exact(points)) < 0.01


@both
def test_the_field_is_continuous_across_a_mouth_and_absent_beside_the_recess(dim):
    mesh = built(dim, RECESS, 0.35 if dim == 3 else None)
    solution = solved(mesh, K, boundary={"piston": bnm.Velocity(1.0)}, half_space=floor(dim))
    above, on, below = (solution.field(at(dim, (0, h), (0.4, h), (-0.7, h))) for h in (1e-4, 0, -1e-4))
    assert relative(below, above) < 0.01 and relative(on, above) < 0.01
    assert np.isnan(solution.field(at(dim, (1.2, -0.3), (0, -1), (-3, -0.01)))).all()
    assert escaped(solution, dim, above=True) == pytest.approx(solution.radiated_power(), rel=0.01)


@both
def test_a_recess_filled_flush_with_the_surrounding_fluid_is_an_open_one(dim):
    problem = {"incident": bnm.PlaneWave(at(dim, (0.6, -0.8))[0]), "half_space": floor(dim)}
    filled = solved(
        built(dim, RECESS | {"lid": FLUSH["piston"]}), K, boundary={"lid": fluid(1, 1)}, **problem
    )
    points = at(dim, (0.3, -0.4), (0, 0.3), (2, 1))
    assert relative(filled.field(points), solved(built(dim, RECESS), K, **problem).field(points)) < 0.01


@both
def test_a_flush_absorber_takes_the_power_that_does_not_escape(dim):
    source = at(dim, (0.3, 0.8))[0]
    problem = {"incident": bnm.PointSource(source), "half_space": floor(dim)}
    solution = solved(built(dim, FLUSH, 0.3), K, boundary=bnm.Impedance(RHO_C), **problem)
    given = emitted(solution, source, K)
    lost = given - escaped(solution, dim, above=True)
    assert lost > 0.1 * given
    assert -solution.radiated_power() == pytest.approx(lost, rel=0.02)
