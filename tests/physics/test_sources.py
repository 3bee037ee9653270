"""Arrays of monopoles, pistons, bowls and the user's own incident fields."""

import numpy as np
import pytest
from scipy import special
from sphere_series import scattered_field, sphere_coefficients
from support import directions, relative, shape

import bnm_bempp as bnm
from bnm_bempp import BowlSource, IncidentField, PistonSource

K = 2.0
UP = np.array([0.0, 0.0, 1.0])
SLANT = np.array([1.0, 2.0, 2.0]) / 3


def as_functions(source):
    return IncidentField(lambda x, k: source.field(x, k), lambda x, k: source.gradient(x, k))


def solved(incident, mesh=None, accuracy=None, **more):
    problem = bnm.Helmholtz(mesh or shape("sphere", size=0.5), wavenumber=K, incident=incident, **more)
    return bnm.solve(problem, 1e-3, accuracy=accuracy)


@pytest.mark.parametrize("k", [0.5, 150.0, 900 + 4j])
@pytest.mark.parametrize("hole", [0, 0.03])
def test_a_bowl_matches_oneils_formula_on_its_axis(k, hole):
    apex, focal_length, radius = np.array([0.3, -0.2, 0.1]), 0.12, 0.07
    z = np.linspace(1e-4, 0.3, 41)

    def phase_from_rim(rim):
        depth = focal_length - np.sqrt(focal_length**2 - rim**2)
        return np.exp(1j * k * np.hypot(z - depth, rim))

    exact = 2j * (phase_from_rim(hole) - phase_from_rim(radius)) / (1 - z / focal_length)
    bowl = BowlSource(apex, SLANT, radius, focal_length, 2j, hole_radius=hole)
    np.testing.assert_allclose(bowl.field(apex + z[:, None] * SLANT, k), exact, atol=2e-4 * abs(exact).max())


def test_a_piston_has_its_far_field_and_its_velocity():
    k, radius, distance = 40.0, 0.2, 1e5
    piston, ways = PistonSource((0, 0, 0), SLANT, radius), directions(20)
    x = k * radius * np.linalg.norm(np.cross(ways, SLANT), axis=1)
    exact = -1j * k * radius**2 * special.j1(x) / x * np.exp(1j * k * distance) / distance
    assert relative(piston.field(distance * ways, k), exact) < 1e-3
    slopes = piston.gradient(1e-7 * SLANT + np.outer([0, 0.1, 0.3], [0, 0.5**0.5, -(0.5**0.5)]), k) @ SLANT
    np.testing.assert_allclose(slopes / (1j * k), [1, 1, 0], atol=1e-4)


def test_an_arc_has_its_gain_at_the_focus():
    k, angle = 60.0, np.arcsin(0.6)
    exact = k * angle * special.hankel1(0, k)
    assert BowlSource((0, -1), (0, 1), 0.6, 1.0).field(np.zeros((1, 2)), k)[0] == pytest.approx(
        exact, rel=1e-4
    )


def test_a_plane_wave_from_functions_matches_the_series():
    solution, points = solved(as_functions(bnm.PlaneWave(UP)), accuracy=2e-2), 2 * directions()
    assert (
        relative(
            solution.field(points, "scattered"), scattered_field(sphere_coefficients(K, 1.0), K, UP, points)
        )
        < 0.02
    )


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"boundary": bnm.Fluid(sound_speed=360, density=1.3)},
        {"half_space": bnm.HalfSpace("z", -1.5)},
        {"side": "interior"},
    ],
)
def test_functions_give_what_the_source_itself_gives(more):
    """The source is a tenth of a cell from the wall."""
    source = bnm.PointSource((0.9 if "side" in more else 1.05) * SLANT)
    points = (0.5 if "side" in more else 1.4) * directions()
    assert (
        relative(solved(as_functions(source), **more).field(points), solved(source, **more).field(points))
        < 1e-3
    )


def test_a_function_may_ignore_its_wavenumber_beside_a_fluid():
    wave, fluid = bnm.PlaneWave(UP), bnm.Fluid(sound_speed=360, density=1.3)
    fixed = IncidentField(lambda x, k: wave.field(x, K), lambda x, k: wave.gradient(x, K))
    mesh, ways = shape("sphere", size=0.6, order=2), directions()
    assert relative(*(solved(own, mesh, boundary=fluid).far_field(ways) for own in (fixed, wave))) < 0.02


@pytest.mark.parametrize(
    ("incident", "side", "message"),
    [
        (
            IncidentField(lambda x, k: np.exp(1j * k * x[:, 2]), lambda x, k: np.exp(1j * k * x[:, 2:]) * UP),
            "exterior",
            "off the differences",
        ),
        (IncidentField(lambda x, k: x[:, 2], lambda x, k: 0 * x + UP), "exterior", "misses Helmholtz"),
        (
            IncidentField(lambda x, k: x[:, 2], lambda x, k: x.T),
            "exterior",
            r"return numbers of the shape \(\d+, 3\)",
        ),
        (IncidentField(lambda x: x[:, 2], lambda x: x), "exterior", r"must take \(points, wavenumber\)"),
        (IncidentField(lambda x, k: np.nan * x[:, 2], lambda x, k: x), "exterior", "not finite"),
        (as_functions(bnm.PointSource((0.1, 0, 0))), "exterior", "source inside the body"),
        (as_functions(bnm.PlaneWave(UP)), "interior", "does not come from inside"),
        (bnm.PlaneWave(UP), "interior", "cannot reach the inside"),
        (bnm.PointSource([(0, 0, 3), (0, 0.5, 0)]), "exterior", r"at \(0, 0.5, 0\).* is inside the body"),
        (PistonSource((0, 0, 0.9), UP, 2.0), "exterior", "piston's point .* is inside the body"),
    ],
)
def test_fields_that_cannot_arrive_are_refused(incident, side, message):
    with pytest.raises(bnm.BnmError, match=message):
        solved(incident, side=side)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bnm.PointSource(np.ones((3, 40))), "transpose"),
        (lambda: bnm.PointSource(np.ones((4, 3)), [1, 2]), "one for each position"),
        (lambda: bnm.PointSource(np.ones((2, 3)), [1, np.nan]), "not a finite number"),
        (lambda: bnm.PointSource(np.ones((0, 3))), "no positions"),
        (lambda: BowlSource((0, 0, 0), UP, 0.2, 0.1), "exceeds its focal_length"),
        (lambda: PistonSource((0, 0, 0), UP, 0.2, hole_radius=0.2), "less than its radius"),
        (lambda: PistonSource((0, 0), UP, 0.2), "differ in length"),
        (lambda: IncidentField(1.0, abs), "give a function"),
    ],
)
def test_bad_arguments_are_refused(make, message):
    with pytest.raises(bnm.BnmError, match=message):
        make()


@pytest.mark.parametrize(("name", "dim"), [("sphere", 3), ("circle", 2)])
@pytest.mark.long
def test_an_array_sounds_as_its_monopoles_do(name, dim):
    """Some lie inside a fluid, and some very near its face. Groups of thirty are integrated one by one."""
    rng, mesh = np.random.default_rng(0), shape(name, size=0.6, order=2)
    ways = directions(90)[:, :dim] / np.linalg.norm(directions(90)[:, :dim], axis=1, keepdims=True)
    positions = ways * np.resize([0.5, 1.02, 2.0, 0.97, 3.0], 90)[:, None]
    amplitudes, points = rng.standard_normal((90, 2)) @ [1, 1j], 1.6 * ways[:20]
    fluid = bnm.Fluid(sound_speed=500, density=2.0)
    groups = [bnm.PointSource(positions[i::3], amplitudes[i::3]) for i in range(3)]
    apart = sum(solved(group, mesh, boundary=fluid).field(points) for group in groups)
    for incident in (
        bnm.PointSource(positions, amplitudes),
        list(map(bnm.PointSource, positions, amplitudes)),
    ):
        assert relative(solved(incident, mesh, boundary=fluid).field(points), apart) < 2e-3


def test_a_piston_sounds_as_the_monopoles_on_its_face_and_a_floor_is_its_baffle():
    radii, weights = np.polynomial.legendre.leggauss(8)
    radii, weights = 0.4 * (radii + 1), 0.4 * weights
    rings = (radii[:, None] * np.exp(2j * np.pi * np.arange(24) / 24)).ravel()
    positions = np.column_stack([rings.real, rings.imag, np.full(len(rings), -2)])
    # The floor doubles each monopole, as Rayleigh's integral does.
    array = bnm.PointSource(positions, -1j * K * (2 * np.pi / 24 * radii * weights).repeat(24))
    floor, points = bnm.HalfSpace("z", -2.0), 1.3 * directions()
    fields = [
        solved(own, half_space=floor).field(points) for own in (PistonSource((0, 0, -2), UP, 0.8), array)
    ]
    assert relative(*fields) < 1e-3


def test_every_source_is_saved_and_a_function_is_given_again(tmp_path):
    function = as_functions(bnm.PointSource((0, 3, 0)))
    others = [
        BowlSource((0, 0, 3), -UP, 0.5, 1.0, 2j, hole_radius=0.1),
        PistonSource((3, 0, 0), SLANT, 0.3),
        bnm.PointSource(3 + directions(50), np.arange(50) / 50),
        bnm.PlaneWave(-SLANT),
    ]
    planes = [bnm.HalfSpace("x", -2.0), bnm.HalfSpace("z", -1.5, bnm.Soft())]
    solution, points = solved([function, *others], half_space=planes), 1.4 * directions(8)
    solution.save(tmp_path / "all.npz")
    without = bnm.load_solution(tmp_path / "all.npz")
    np.testing.assert_allclose(without.field(points, "scattered"), solution.field(points, "scattered"))
    assert np.isfinite(without.field_error(points)).all()
    with pytest.raises(bnm.BnmError, match=r"load_solution\(path, incident=field\)"):
        without.field(points)
    without.save(tmp_path / "again.npz")
    restored = bnm.load_solution(tmp_path / "again.npz", incident=function)
    np.testing.assert_allclose(restored.intensity(points), solution.intensity(points))
    with pytest.raises(bnm.BnmError, match="another IncidentField"):
        bnm.load_solution(tmp_path / "all.npz", incident=as_functions(bnm.PointSource((0, 3.1, 0))))
