"""Screens that meet bodies and other screens, and screens whose sides differ."""

import numpy as np
import pytest
from regions.assemblies import (
    DENSITY,
    SPEED,
    arc,
    around,
    at,
    built,
    end_correction,
    flipped,
    outline,
    path,
    solved,
)
from regions.series import Layers, radial
from support import relative

import bnm_bempp as bnm

K, RHO_C = 1.5, SPEED * DENSITY
FINNED = {"body": arc(1, -90, 0) + arc(1, 0, 90), "fin": path((1.8, 0), (1, 0))}
both = pytest.mark.parametrize("dim", [2, 3])
signs = pytest.mark.parametrize("sign, condition", [(1, bnm.Rigid()), (-1, bnm.Soft())])


def pair(dim, sign):
    """Two waves whose sum is even or odd in the height."""
    wave = at(dim, (0.6, -0.8))[0]
    return [bnm.PlaneWave(wave), bnm.PlaneWave(flipped(wave), sign)]


def test_the_end_correction_of_a_thin_pipe_on_a_plug():
    """Levine and Schwinger 1948, at ka = 0.1."""
    profile = {
        "plug": path((0, -4), (1, -4), (1, -3)),
        "piston": path((1, -3), (0, -3)),
        "wall": path((1, -3), (1, 0)),
    }
    boundary = {"piston": bnm.Velocity(1.0), "wall": bnm.Screen(bnm.Rigid())}
    mesh = built(3, profile, 0.5, graded=2, symmetry="xy")
    solution = solved(mesh, 0.1, 1e-4, boundary=boundary, symmetry="xy")
    assert end_correction(solution, 0.1, 3) == pytest.approx(0.611, rel=0.03)


@both
@signs
def test_a_fin_in_a_plane_of_symmetry_of_the_field_changes_nothing(dim, sign, condition):
    waves, points = pair(dim, sign), around(dim, 1.4)
    solution = solved(built(dim, FINNED), K, boundary={"fin": bnm.Screen(condition)}, incident=waves)
    series = Layers(dim, K, [1], [], "rigid")
    exact = sum(wave.amplitude * series.field(points, np.array(wave.direction)) for wave in waves)
    assert relative(solution.field(points), exact) < 0.01


@both
@signs
def test_a_screen_across_another_in_a_plane_of_symmetry_changes_nothing(dim, sign, condition):
    tube = {"tube": path((0.8, -0.8), (0.8, 0), (0.8, 0.8))}
    boundary = {"tube": bnm.Screen(bnm.Rigid()), "plate": bnm.Screen(condition)}
    crossed, alone = (
        solved(built(dim, profile), K, boundary={p: boundary[p] for p in profile}, incident=pair(dim, sign))
        for profile in (tube | {"plate": path((1.5, 0), (0.8, 0), (0, 0))}, tube)
    )
    assert relative(crossed.far_field(around(dim)), alone.far_field(around(dim))) < 0.01


@both
def test_no_sound_leaks_through_a_junction(dim):
    profile = {"body": path((0, -0.6), (1, -0.6), (1, 0), (0, 0)), "dome": arc(1, 0, 90)}
    wave = bnm.PlaneWave(at(dim, (0.6, -0.8))[0])
    covered = solved(built(dim, profile), 1.0, boundary={"dome": bnm.Screen(bnm.Rigid())}, incident=wave)
    whole = built(dim, {"body": path((0, -0.6), (1, -0.6), (1, 0)) + arc(1, 0, 90)})
    solid = solved(whole, 1.0, incident=wave)
    assert abs(covered.field(at(dim, (0, 0.5), (0.6, 0.2), (-0.5, 0.4)))).max() < 0.01
    assert relative(covered.far_field(around(dim)), solid.far_field(around(dim))) < 0.01


@pytest.mark.parametrize(
    "front, back",
    [
        (bnm.Rigid(), bnm.Rigid()),
        (bnm.Soft(), bnm.Rigid()),
        (bnm.Impedance(RHO_C), bnm.Rigid()),
        (bnm.Impedance(RHO_C), bnm.Impedance((3 - 2j) * RHO_C)),
    ],
)
def test_a_fin_is_the_limit_of_a_thin_solid(front, back):
    wave, half = bnm.PlaneWave((-0.6, -0.8)), 0.002
    box = [(1, 0.5), (0.2, 0.5), (0.2, -0.5), (1, -0.5)]
    thin = {"body": path((1, 0), *box, (1, 0)), "fin": path((2, 0), (1, 0))}
    thick = {
        "body": path((1, half), *box, (1, -half)),
        "back": path((1, -half), (2, -half), (2, 0)),
        "front": path((2, 0), (2, half), (1, half)),
    }
    screen = {"fin": bnm.Screen(front, back=back)}
    found = solved(outline(thin, 0.1, graded=4), K, boundary=screen, incident=wave)
    limit = solved(outline(thick, 0.1, graded=3), K, boundary={"front": front, "back": back}, incident=wave)
    assert relative(found.far_field(around(2)), limit.far_field(around(2))) < 0.03


@both
@pytest.mark.parametrize("condition", [bnm.Rigid(), bnm.Soft(), bnm.Impedance(RHO_C)])
def test_a_back_like_the_front_is_the_default(dim, condition):
    mesh, wave = built(dim, {"bowl": arc(1, -90, 0)}), bnm.PlaneWave(at(dim, (0.6, -0.8))[0])
    one, two = (
        solved(mesh, K, boundary=screen, incident=wave).far_field(around(dim))
        for screen in (bnm.Screen(condition), bnm.Screen(condition, back=condition))
    )
    assert relative(two, one) < 0.003


@both
@pytest.mark.parametrize("core, front", [("soft", bnm.Soft()), (1 + 1j, bnm.Impedance((1 + 1j) * RHO_C))])
def test_a_closed_screen_is_a_body_outside_and_a_room_inside(dim, core, front):
    wave, lining = at(dim, (0.6, -0.8))[0], 2 - 1j
    solution = solved(
        built(dim, {"shell": arc(1)}),
        K,
        boundary=bnm.Screen(front, back=bnm.Impedance(lining * RHO_C)),
        incident=[bnm.PlaneWave(wave), bnm.PointSource(np.zeros(dim), 10)],
    )
    points = around(dim, 1.5)
    assert relative(solution.field(points), Layers(dim, K, [1], [], core).field(points, wave)) < 0.01
    regular, outgoing = np.array([1j, -lining]) @ radial(dim, 0, K)
    strength = 10j * (1 / 4 if dim == 2 else K / (4 * np.pi))
    inside = strength * radial(dim, 0, 0.6 * K)[0] @ (-outgoing / regular, 1)
    assert solution.field(around(dim, 0.6)) == pytest.approx(inside, rel=0.01)


def test_the_potential_round_a_cross():
    """z² takes the cross to the slit from -1 to 1."""
    arms = [curve for tip in [(1, 0), (0, 1), (-1, 0), (0, -1)] for curve in path((0, 0), tip)]
    saddle = bnm.Screen(bnm.Dirichlet(lambda points, _: points[:, 0] ** 2 - points[:, 1] ** 2))
    problem = bnm.Laplace(outline({"cross": arms}, 0.05, graded=3), side="exterior", boundary=saddle)
    points = np.concatenate([around(2, 0.6), around(2, 1.5)])
    square = (points @ (1, 1j)) ** 2
    exact = (square - np.sqrt(square - 1) * np.sqrt(square + 1)).real
    solution = bnm.solve(problem, 1e-3, accuracy=None)
    assert solution.converged and relative(solution.field(points), exact) < 0.01


def test_the_capacitance_of_two_spherical_screens_that_cross_at_right_angles():
    """Maxwell's a + b - ab / sqrt(a² + b²)."""
    height = np.sqrt(0.5)
    profile = {
        "upper": arc(1, -90, -45, height) + arc(1, -45, 90, height),
        "lower": arc(1, -90, 45, -height) + arc(1, 45, 90, -height),
    }
    problem = bnm.Laplace(built(3, profile), side="exterior", boundary=bnm.Screen(bnm.Dirichlet(1.0)))
    solution = bnm.solve(problem, 1e-3, accuracy=None)
    assert -solution.total_flux() / (4 * np.pi) == pytest.approx(2 - height, rel=0.005)
    assert solution.field(at(3, (0.1, 0), (0.3, 1), (0.3, -1))) == pytest.approx(1, abs=0.01)
