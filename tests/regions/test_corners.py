"""Two and three planes at right angles, against series and against meshed mirror images."""

from itertools import product

import numpy as np
import pytest
from regions.assemblies import DENSITY, SPEED, arc, around, built, fluid, outline, path, solved
from regions.series import Layers
from support import octant, relative, shape

import bnm_bempp as bnm

K, RHO_C = 1.5, SPEED * DENSITY


def corner(signs, at=(0.0, 0.0, 0.0)):
    conditions = [bnm.Rigid() if sign > 0 else bnm.Soft() for sign in signs]
    return [bnm.HalfSpace(*plane) for plane in zip("xyz", at, conditions, strict=False)]


def with_images(field, points, wave, signs):
    """The sum of `field(points, direction)` over the wave and its images."""
    flips = np.array(list(product([1, -1], repeat=len(signs))))
    return sum(np.where(flip < 0, signs, 1).prod() * field(points, flip * wave) for flip in flips)


def moved(curves, shift, flip=False):
    """Shifted along x, and then perhaps mirrored in x = 0."""
    if flip:
        return [lambda t, own=own: (own(1 - t) + (shift, 0)) * (-1, 1) for own in curves]
    return [lambda t, own=own: own(t) + (shift, 0) for own in curves]


def test_a_small_source_in_a_corner_has_eight_times_its_power():
    ball = shape("sphere", 0.05, size=0.06, order=2).moved((0.2, 0.2, 0.2))
    free, cornered = (
        bnm.solve(bnm.Helmholtz(ball, 10, boundary=bnm.Velocity(0.1), half_space=planes))
        for planes in (None, corner([1, 1, 1]))
    )
    assert cornered.radiated_power() / free.radiated_power() == pytest.approx(8, rel=0.01)
    assert cornered.directivity([(1, 1, 1), (0, 0, 1)]) == pytest.approx(10 * np.log10(8), abs=0.03)
    behind = 1 - 2 * np.eye(3)
    assert np.isnan([cornered.field(behind), cornered.far_field(behind), cornered.directivity(behind)]).all()


@pytest.mark.parametrize(
    "signs, closed", [((1, 1), True), ((1, -1), False), ((-1, 1), True), ((-1, -1), False)]
)
@pytest.mark.parametrize(
    "condition, media, core",
    [(bnm.Rigid(), [], "rigid"), (bnm.Soft(), [], "soft"), (fluid(0.7, 3), [(0.7, 3)], None)],
)
def test_a_body_that_fills_the_corner_is_a_quarter_of_a_circle(signs, closed, condition, media, core):
    mesh = outline({"dome": arc(1, 0, 90) + (path((0, 1), (0, 0), (1, 0)) if closed else [])}, 0.3)
    wave, series = np.array([-0.6, -0.8]), Layers(2, K, [1], media, core)
    solution = solved(mesh, K, boundary=condition, incident=bnm.PlaneWave(wave), half_space=corner(signs))
    points = abs(np.vstack([around(2, radius, 7) for radius in [1.5] + [0.6] * len(media)]))
    assert relative(solution.field(points), with_images(series.field, points, wave, signs)) < 0.01


@pytest.mark.parametrize(
    "signs, fill", [((1, -1, 1), False), pytest.param((1, 1, -1), True, marks=pytest.mark.long)]
)
def test_an_eighth_of_a_sphere_in_a_corner_off_the_origin(signs, fill):
    at, wave = np.array([0.3, -0.5, 0.2]), -np.array([1, 2, 2]) / 3
    series = Layers(3, K, [1], [(0.7, 3)]) if fill else Layers(3, K, [1], [], "rigid")
    problem = bnm.Helmholtz(
        octant(4).moved(at),
        wavenumber=K,
        boundary=fluid(0.7, 3) if fill else None,
        incident=bnm.PlaneWave(wave, np.exp(-1j * K * wave @ at)),
        half_space=corner(signs, at),
    )
    points = abs(around(3, 1.5))
    exact = with_images(series.field, points, wave, signs)
    assert relative(bnm.solve(problem).field(points + at), exact) < 0.02


PARTS = {
    "ball": ({"driver": moved(arc(0.3, -90, 270, height=0.6), 0)}, {}),
    "flush source": ({"driver": path((0.5, 0), (-0.5, 0))}, {}),
    "flush absorber": (
        {"driver": path((0.5, 0), (0, 0)), "wall": path((0, 0), (-0.5, 0))},
        {"wall": bnm.Impedance(RHO_C)},
    ),
    "recess": ({"wall": path((0.5, 0), (0.5, -1), (0, -1)), "driver": path((0, -1), (-0.5, 0))}, {}),
    "standing fluid": (
        {"wall": arc(0.7, 0, 180), "driver": arc(0.3, 0, 180)},
        {"wall": bnm.Fluid(300, 2 + 1j, 0.5)},
    ),
}


@pytest.mark.parametrize("name", PARTS)
@pytest.mark.parametrize("signs", [(1, 1), (-1, 1), (1, -1)])
def test_a_wall_gives_the_field_and_the_power_of_one_of_a_pair(name, signs):
    profile, boundary = PARTS[name]
    boundary = boundary | {"driver": bnm.Velocity(1.0)}
    own = {patch: moved(curves, 1.2) for patch, curves in profile.items()}
    images = {"image " + patch: moved(curves, 1.2, flip=True) for patch, curves in profile.items()}
    mirrored = {"image " + patch: condition for patch, condition in boundary.items()}
    mirrored["image driver"] = bnm.Velocity(signs[0])
    one = solved(outline(own, 0.3), K, boundary=boundary, half_space=corner(signs))
    pair = solved(outline(own | images, 0.3), K, boundary=boundary | mirrored, half_space=corner(signs)[1])
    points = abs(around(2, 2.5, 7))
    assert relative(one.field(points), pair.field(points)) < 0.005
    assert one.radiated_power() == pytest.approx(pair.radiated_power() / 2, rel=0.01)
    assert one.directivity(points[1:3]) == pytest.approx(pair.directivity(points[1:3]) + 3.01, abs=0.05)


def test_patches_in_both_planes_are_reciprocal_and_are_saved(tmp_path):
    profile = {"floor": path((1, 0), (0, 0)), "wall": path((0, 0), (0, 1))}
    profile["niche"] = path((0, 1.5), (-0.5, 1.5), (-0.5, 2), (0, 2))
    boundary = {"floor": bnm.Absorption(0.6), "wall": bnm.Impedance((1 + 1j) * RHO_C)}
    mesh, places = outline(profile, 0.25, graded=2), [(1.2, 0.5), (-0.3, 1.7)]
    there, back = (
        solved(mesh, K, boundary=boundary, incident=bnm.PointSource(place), half_space=corner([1, 1]))
        for place in places
    )
    there.save(tmp_path / "corner.npz")
    loaded = bnm.load_solution(tmp_path / "corner.npz")
    assert loaded.field(places[1]) == pytest.approx(back.field(places[0]), rel=0.01)
    assert loaded.radiated_power() == pytest.approx(there.radiated_power())
    assert np.isnan(loaded.field([(-1, 1), (1, -1)])).all()


@pytest.mark.long
def test_two_planes_combine_with_symmetry_in_the_third_axis():
    def solution(symmetry):
        mesh = built(3, {"ball": arc(0.4, height=0.6)}, symmetry=symmetry)
        planes = [bnm.HalfSpace("z"), bnm.HalfSpace("y", -0.7, bnm.Soft())]
        return solved(mesh, K, boundary=bnm.Velocity(1.0), half_space=planes, symmetry=symmetry)

    half, whole, points = solution("x"), solution(""), abs(around(3, 2.0))
    assert relative(half.field(points), whole.field(points)) < 0.003
    assert 2 * half.radiated_power() == pytest.approx(whole.radiated_power(), rel=0.005)


@pytest.mark.parametrize(
    "curves, planes, source, message",
    [
        (arc(1, 0, 90), [bnm.HalfSpace("x"), bnm.HalfSpace("x", 2)], (2, 2), "two planes across x"),
        (arc(1, 0, 90), [bnm.HalfSpace("x"), "y"], (2, 2), "give one such as"),
        (arc(1, 0, 90), corner([1, 1]), (-2, 2), "behind the plane x=0"),
        (path((1, 0), (1, -1), (0, -1), (0, 0)), corner([1, 1]), (2, 2), "stay clear of the others"),
    ],
)
def test_refusals(curves, planes, source, message):
    with pytest.raises(bnm.BnmError, match=message):
        solved(outline({"part": curves}, 0.5), K, incident=bnm.PointSource(source), half_space=planes)
