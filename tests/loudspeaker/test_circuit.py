"""Drivers' circuits against lumped models and separate solves."""

from dataclasses import replace

import numpy as np
import pytest
from cabinets import RHO, WOOFER, C, Z, lumped, quarter, revolved, speak, two_way
from scipy import signal, special
from support import directions, joined, octant, relative, shape

import bnm_bempp as bnm
from bnm_bempp.mesh.mirror import unfold
from bnm_bempp.physics.driver import box_air_mass
from bnm_bempp.studies.loudspeaker.mesh_band import loads_of

DOWN = (0, 0, -1)


def loads(speaker):
    return speaker._bands[0].each(loads_of)


def mass_in_a_cube(a, volume):
    """The air's mass on a piston in the middle of a cube's face, as the sum over the cube's modes."""
    side = volume ** (1 / 3)
    orders = np.hypot(*np.mgrid[-300:301, -300:301]).ravel()
    across = 2 * np.pi / side * orders[orders > 0]
    modes = (2 * special.j1(across * a) / (across * a)) ** 2 / (across * np.tanh(across * side))
    return RHO * (np.pi * a**2 / side) ** 2 * (side / 3 + modes.sum())


@pytest.mark.parametrize(("ratio", "error"), [(0.05, 2e-3), (0.2, 2e-3), (0.35, 0.02), (0.5, 0.06)])
def test_the_air_mass_of_a_box_is_the_sum_over_its_modes(ratio, error):
    a = 0.2 * ratio
    assert box_air_mass(np.pi * a**2, 0.2**3, RHO) == pytest.approx(mass_in_a_cube(a, 0.2**3), rel=error)


@pytest.mark.parametrize("radius", [0.05, 0.075])
def test_a_stated_area_holds_on_a_patch_of_another_size(radius):
    a, f = 0.06, np.array([30, 60, 150])
    driver = bnm.Driver(Z, **WOOFER, sd=np.pi * a**2, back_volume=0.01)
    problem = bnm.Helmholtz(shape("disc", radius, radius / 2, 2), 100, half_space=bnm.HalfSpace("z"))
    speaker = speak(problem, f, {"disc": driver})
    k = 2 * np.pi * f / C
    x = 2 * k * radius
    air = (
        RHO
        * C
        * driver.sd**2
        / (np.pi * radius**2)
        * (1 - 2 * (special.j1(x) + 1j * special.struve(1, x)) / x)
    )
    box = 1j * RHO * C * driver.sd**2 / (k * 0.01) - 1j * k * C * mass_in_a_cube(a, 0.01)
    impedance, velocity = lumped(f, air + box, **WOOFER)
    assert speaker.electrical_impedance("disc") == pytest.approx(impedance, rel=5e-3)
    assert speaker.velocity("disc") == pytest.approx(velocity, rel=5e-3)
    monopole = -1j * k * C * RHO * driver.sd * velocity / (2 * np.pi)
    assert speaker.far_field(Z)[:, 0] == pytest.approx(monopole, rel=5e-3)


@pytest.mark.parametrize("baffle", [{"half_space": bnm.HalfSpace("z")}, {"symmetry": "z"}])
def test_a_sealed_box_in_a_baffle(baffle):
    a, volume, f = 0.065, 0.01, np.geomspace(20, 1500, 10)
    problem = bnm.Helmholtz(shape("disc", a, a / 2.5, 2), 100, **baffle)
    speaker = speak(problem, f, {"disc": bnm.Driver(Z, **WOOFER, back_volume=volume)})
    k, area = 2 * np.pi * f / C, np.pi * a**2
    air = RHO * C * area * (1 - (special.j1(2 * k * a) + 1j * special.struve(1, 2 * k * a)) / (k * a))
    box = 1j * RHO * C * area**2 / (k * volume) - 1j * k * C * mass_in_a_cube(a, volume)
    impedance, velocity = lumped(f, air + box, **WOOFER)
    on_axis = RHO * C * velocity * (np.exp(1j * k) - np.exp(1j * k * np.hypot(1, a)))
    assert speaker.electrical_impedance("disc") == pytest.approx(impedance, rel=3e-3)
    assert speaker.pressure([0, 0, 1])[:, 0] == pytest.approx(on_axis, rel=3e-3)
    assert speaker.sensitivity() == pytest.approx(20 * np.log10(abs(on_axis) / 2**0.5 / 20e-6), abs=0.03)
    assert speaker.excursion("disc") == pytest.approx(abs(velocity) / (k * C), rel=3e-3)
    assert speaker.radiated_power() == pytest.approx(abs(velocity) ** 2 * air.real / 2, rel=5e-3)
    assert loads(speaker)[:, 0, 0].real == pytest.approx(air.real, rel=5e-3)
    assert speaker.solution(f[5]).field([0, 0, 1])[0] == pytest.approx(on_axis[5], rel=3e-3)
    assert speaker.resolved.all()


def test_a_thick_cone_radiates_from_both_faces():
    a, f = 0.1, np.array([10, 80, 600])
    driver = bnm.Driver(Z, **WOOFER, sd=np.pi * a**2)
    ball = shape("sphere", a, a / 2, 2)
    ball = bnm.Mesh(ball.points, ball.cells, {"ball": np.arange(len(ball.cells))})
    speaker, x = speak(bnm.Helmholtz(ball, 100), f, {"ball": driver}), 2 * np.pi * f / C * a
    air = 4 / 3 * np.pi * a**2 * RHO * C * (x**4 - 1j * x * (2 + x**2)) / (4 + x**4)
    assert speaker._bands[0].drivers[0].area == pytest.approx(np.pi * a**2, rel=5e-3)
    assert speaker.electrical_impedance("ball") == pytest.approx(lumped(f, air, **WOOFER)[0], rel=5e-3)
    assert loads(speaker)[:, 0, 0].real == pytest.approx(air.real, rel=1e-2)  # 3e-6 of the load at 10 Hz.


def test_a_thin_cone_in_free_air_has_its_data_sheet():
    a, sheet = 0.065, {"fs": 45, "qms": 4, "qes": 0.4, "vas": 0.025, "re": 6}
    driver = bnm.Driver.from_datasheet(Z, **sheet, sd=np.pi * a**2)
    disc = revolved(1, steps=5, cone=[(a * np.sin(t), 0) for t in np.linspace(0, np.pi / 2, 9)])
    f = np.array([30, 45, 70])
    expected = 6 + 6 * 4 / 0.4 / (1 - 4j * (f / 45 - 45 / f))
    given = speak(quarter(disc), f, {"cone": bnm.Screen(driver)})
    assert given.electrical_impedance("cone") == pytest.approx(expected, rel=2e-2)
    turned = bnm.Mesh(disc.points, disc.cells[:, ::-1], disc.patches)
    on_screen = speak(quarter(turned, boundary=bnm.Screen(bnm.Rigid())), f, {"cone": driver})
    assert on_screen.pressure([0, 0, 1]) == pytest.approx(given.pressure([0, 0, 1]), rel=1e-2)


def test_a_vented_box():
    r, length, volume = 0.025, 0.15, np.pi * (0.12**2 * 0.23 + 0.06**2 * 0.02)
    outside, inside = (
        [(0.06, 0), (0.14, 0), (0.14, -0.4)],
        [(0.12, -0.25), (0.12, -0.02), (0.06, -0.02), (0.06, 0)],
    )
    mesh = revolved(0.05, 2, cone=[(0, 0), (0.06, 0)], wall=[*outside, (r, -0.4), (r, -0.25), *inside])
    f = np.geomspace(22, 110, 90)
    speaker = speak(quarter(mesh), f, {"cone": bnm.Driver(Z, **WOOFER | {"le": 0})}, tol=0.03)
    size = abs(speaker.electrical_impedance("cone"))
    (low, high), _ = signal.find_peaks(size)
    # The ends add 0.8 r in a flange, and 0.6 r inside a tube of five times the radius.
    helmholtz = C / (2 * np.pi) * np.sqrt(np.pi * r**2 / (volume * (length + 1.4 * r)))
    assert f[low + size[low:high].argmin()] == pytest.approx(helmholtz, rel=0.03)
    assert speaker.converged.all() and speaker.interpolated.mean() > 0.5

    box = bnm.Box(volume, leakage_q=np.inf)
    closed = revolved(
        0.05, 2, cone=[(0, 0), (0.06, 0)], wall=[*outside, (r, -0.4)], port=[(r, -0.4), (0, -0.4)]
    )
    parts = {
        "cone": bnm.Driver(Z, **WOOFER | {"le": 0}, back_volume=box),
        "port": bnm.Port(DOWN, length, box, flanged=True),
    }
    lumped_levels = speak(quarter(closed), f[::10], parts).sensitivity()
    assert lumped_levels == pytest.approx(speaker.sensitivity()[::10], abs=1)


@pytest.fixture(scope="module")
def pair():
    """Light cones, which the air couples strongly, on a drum with an absorbing wall."""
    light = WOOFER | {"mmd": 1e-3, "bl": 1.0, "rms": 0.1, "cms": 2e-4}
    drivers = {"top": bnm.Driver(Z, **light), "bottom": bnm.Driver(DOWN, **light, back_volume=0.002)}
    problem = quarter(two_way(), boundary={"wall": bnm.Impedance(4000 + 1000j)})
    return problem, light, speak(problem, [60, 300, 900], drivers, tol=1e-3)


def test_coupled_drivers_obey_their_circuits(pair):
    """The velocities are prescribed in a plain solve, whose forces must then balance."""
    problem, light, speaker = pair
    drive, points = {"top": 1j}, 2 * directions(5)
    for row, f in enumerate(speaker.frequencies):
        v = {name: speaker.velocity(name, drive)[row] for name in ("top", "bottom")}
        boundary = problem.boundary | {
            "top": bnm.Piston(Z, v["top"]),
            "bottom": bnm.Piston(DOWN, v["bottom"]),
        }
        plain = bnm.solve(
            bnm.Helmholtz(problem.mesh, f, symmetry="xy", boundary=boundary), 1e-4, accuracy=None
        )
        assert relative(speaker.pressure(points, drive)[row], plain.field(points)) < 3e-3
        assert relative(speaker.solution(f, drive).surface, plain.surface) < 3e-3
        assert speaker.radiated_power(drive)[row] == pytest.approx(4 * plain.radiated_power(), rel=3e-2)
        for name, volts, volume in (("top", 2.83j * 2**0.5, np.inf), ("bottom", 0, 0.002)):
            cells = problem.mesh.cells[problem.mesh.patches[name]]
            edges = problem.mesh.points[cells[:, 1:]] - problem.mesh.points[cells[:, :1]]
            areas, s = 2 * abs(np.cross(edges[:, 0], edges[:, 1])[:, 2]), -2j * np.pi * f
            force = areas @ plain.surface[cells].mean(axis=1)
            stiffness = 1 / light["cms"] + RHO * C**2 * areas.sum() ** 2 / volume
            current = (volts - light["bl"] * v[name]) / (light["re"] + s * light["le"])
            mass = light["mmd"] + (0 if volts else mass_in_a_cube(np.sqrt(areas.sum() / np.pi), volume))
            own = (light["rms"] + s * mass + stiffness / s) * v[name]
            assert light["bl"] * current - own == pytest.approx(force, rel=2e-2)
            if volts:
                assert speaker.electrical_impedance(name)[row] == pytest.approx(volts / current)


def test_a_quarter_is_the_whole(pair):
    problem, _, part = pair
    whole = bnm.Helmholtz(unfold(problem.mesh, "xy").mesh, 100, boundary=problem.boundary)
    whole = speak(whole, [300], part.drivers, tol=1e-3)
    for read in (
        lambda speaker: speaker.electrical_impedance("bottom"),
        lambda speaker: speaker.far_field(directions(5)),
        lambda speaker: speaker.radiated_power(),
    ):
        assert read(whole)[0] == pytest.approx(read(part)[1], rel=5e-3)


def test_a_driver_off_the_plane_has_a_twin():
    disc = shape("disc", 0.05, 0.03)
    one, other = (bnm.Mesh(disc.points * [x, 1, 1] + [0.06 * x, 0, 0], disc.cells) for x in (1, -1))
    cells, count = np.vstack([one.cells, other.cells + len(one.points)]), len(one.cells)
    both = bnm.Mesh(
        np.vstack([one.points, other.points]), cells, {"a": range(count), "b": range(count, 2 * count)}
    )
    driver, floor = bnm.Driver(Z, **WOOFER | {"mmd": 2e-3}, back_volume=0.001), bnm.HalfSpace("z")
    half = bnm.Helmholtz(
        bnm.Mesh(one.points, one.cells, {"a": range(count)}), 1, symmetry="x", half_space=floor
    )
    half = speak(half, [100, 800], {"a": driver})
    whole = speak(bnm.Helmholtz(both, 1, half_space=floor), [100, 800], {"a": driver, "b": driver})
    assert half.velocity("a") == pytest.approx(whole.velocity("a"), rel=1e-3)
    assert half.radiated_power() == pytest.approx(whole.radiated_power(), rel=1e-3)


def test_a_closed_cavity_is_a_back_volume():
    ball = octant(3, "xy")
    cap = ball.points[ball.cells].mean(axis=1)[:, 2] > 0.7
    mesh = bnm.Mesh(0.1 * ball.points, ball.cells, {"cap": cap})
    speaker = speak(quarter(mesh, side="interior"), [10], {"cap": bnm.Driver(Z, **WOOFER)})
    volume = 4 * abs(np.linalg.det(mesh.points[mesh.cells])).sum() / 6
    stiffness = RHO * C**2 * speaker._bands[0].drivers[0].area ** 2 / volume
    assert speaker.velocity("cap") == pytest.approx(
        lumped([10], 1j * stiffness / (20 * np.pi), **WOOFER)[1], rel=3e-3
    )
    with pytest.raises(bnm.BnmError, match="no far field"):
        speaker.radiated_power()


def test_a_driver_in_a_baffle_feels_a_body():
    ball = octant(3, "xy")
    mesh = joined(
        cone=revolved(0.02, cone=[(0, 0), (0.06, 0)]),
        ball=bnm.Mesh(0.06 * ball.points + [0, 0, 0.08], ball.cells),
    )
    problem = quarter(mesh, half_space=bnm.HalfSpace("z"))
    speaker = speak(problem, [900], {"cone": bnm.Driver(Z, **WOOFER), "ball": bnm.Piston(Z)}, tol=1e-3)
    plain = bnm.solve(replace(problem, frequency=900, boundary={"cone": bnm.Piston(Z)}), 1e-3, accuracy=None)
    (own, from_ball), (on_ball, _) = loads(speaker)[0]
    corners = mesh.points[mesh.cells[mesh.patches["cone"]]]
    areas = 2 * abs(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])[:, 2])
    gauss = (corners + corners.mean(axis=1, keepdims=True)) / 2
    assert own == pytest.approx(
        areas @ plain.field(gauss.reshape(-1, 3)).reshape(-1, 3).mean(axis=1), rel=5e-3
    )
    assert from_ball == pytest.approx(on_ball, rel=2e-2)  # Reciprocity.


def test_a_cone_in_an_open_baffle_has_two_faces():
    cone, thin = [(0, -0.02), (0.06, 0)], bnm.Screen(bnm.Rigid())
    mesh, drivers = revolved(0.04, 2, cone=cone, baffle=[(0.06, 0), (0.12, 0)]), {"cone": bnm.Piston(Z)}
    front, back = speak(quarter(mesh, boundary={"baffle": thin}), [50], drivers).far_field([Z, DOWN])[0]
    assert front == pytest.approx(-back, rel=0.05)
    with pytest.raises(bnm.BnmError, match="make it a Screen"):
        speak(quarter(revolved(0.04, 2, cone=cone)), [50], drivers)
