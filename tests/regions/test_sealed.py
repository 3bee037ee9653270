"""No sound passes a screen or a wall, even at a mode of the space behind it."""

import numpy as np
import pytest
from regions.assemblies import arc, around, built, floor, fluid, path, solved
from regions.series import Layers
from scipy import special
from support import relative

import bnm_bempp as bnm

RIGID_MODE = special.jnp_zeros(1, 1)[0]  # Of a circle of radius 1.
WAVE = bnm.PlaneWave((0.6, -0.8))
INSIDE = np.array([(0.5, 0.3), (-0.2, 0.6)])
SCREEN = bnm.Screen(bnm.Rigid())


@pytest.mark.parametrize(
    ("condition", "core", "k"),
    [(bnm.Rigid(), "rigid", RIGID_MODE), (bnm.Rigid(), "rigid", 0.01), (bnm.Soft(), "soft", 2.404826)],
)
def test_a_closed_screen_is_silent_inside_and_a_body_outside(condition, core, k):
    solution = solved(built(2, {"shell": arc(1)}), k, boundary=bnm.Screen(condition), incident=WAVE)
    assert solution.converged and not solution.field(INSIDE).any()
    points, direction = around(2, 1.5), np.array(WAVE.direction)
    scattered = Layers(2, k, [1], [], core).field(points, direction) - np.exp(1j * k * points @ direction)
    assert relative(solution.field(points, "scattered"), scattered) < 0.01


def test_a_closed_screen_is_silent_outside_and_a_room_inside():
    mesh, source = built(2, {"shell": arc(1)}), bnm.PointSource((0.4, 0.1))
    solution = solved(mesh, 1.8, 1e-4, boundary=SCREEN, incident=source)
    room = solved(mesh, 1.8, 1e-4, side="interior", incident=source)
    assert not solution.field(around(2, 1.5)).any()
    assert relative(solution.field(INSIDE), room.field(INSIDE)) < 2e-3


@pytest.mark.parametrize(
    ("profile", "problem"),
    [
        ({"outer": arc(1.1), "inner": arc(1)}, {}),
        ({"dome": arc(1, 0)}, {"boundary": SCREEN, "half_space": floor(2)}),
        ({"dome": arc(1, 0), "floor": path((0, 0), (1, 0))}, {"boundary": SCREEN}),
        ({"fluid": arc(1.4), "shell": arc(1)}, {"boundary": {"fluid": fluid(1, 1.1), "shell": SCREEN}}),
    ],
)
def test_other_sealed_spaces_are_silent(profile, problem):
    solution = solved(built(2, profile), RIGID_MODE, incident=WAVE, **problem)
    assert solution.converged and not solution.field(INSIDE).any()


def test_a_partition_keeps_the_next_room_silent():
    profile = {"wall": arc(1, -90, 0) + arc(1, 0, 90), "partition": path((0, 0), (1, 0))}
    rooms = {"side": "interior", "boundary": {"partition": SCREEN}}
    for height in (0.5, -0.5):
        solution = solved(built(2, profile), 1.8, incident=bnm.PointSource((0.3, height)), **rooms)
        assert solution.field((-0.3, height)) != 0 and solution.field((-0.3, -height)) == 0


def test_a_sealed_box_of_triangles_is_silent_at_its_mode():
    box = bnm.shapes.box((0.3, 0.2, 0.25), size=0.06)
    solution = bnm.solve(
        bnm.Helmholtz(box, 572, boundary=SCREEN, incident=bnm.PlaneWave((1, 2, 2))), accuracy=None
    )
    assert solution.field((0.1, 0, 0)) == 0


def test_an_insulating_shell_has_a_potential_of_its_own():
    mesh = built(2, {"electrode": arc(0.3, height=2), "shell": arc(1)})
    boundary = {
        "electrode": bnm.Dirichlet(lambda points, _: points[:, 1]),
        "shell": bnm.Screen(bnm.Neumann(0)),
    }
    solution = bnm.solve(bnm.Laplace(mesh, side="exterior", boundary=boundary), 1e-5, accuracy=None)
    solid = bnm.solve(
        bnm.Laplace(mesh, side="exterior", boundary=boundary | {"shell": bnm.Neumann(0)}), 1e-5, accuracy=None
    )
    assert solution.field(INSIDE) == pytest.approx(0, abs=1e-3)
    assert solution.field((1.5, 0)) == pytest.approx(solid.field((1.5, 0)), rel=1e-3)


def test_a_sealed_room_stays_silent_over_an_interpolated_band_and_in_a_file(tmp_path):
    problem = bnm.Helmholtz(built(2, {"shell": arc(1)}), 100, boundary=SCREEN, incident=WAVE)
    band = bnm.sweep(problem, np.linspace(90, 110, 21), out=tmp_path / "band", progress=False, accuracy=None)
    assert any(solution.interpolated for solution in band)
    assert not any(solution.field(INSIDE).any() for solution in band)


def test_each_sealed_room_takes_its_own_power():
    """A lossy medium takes all that a driver gives it, whichever of two rooms the driver is in."""
    profile = {"low": arc(1), "high": arc(1, height=3)}
    k = 1.5 + 1e-3j
    exact = np.pi * (1.5j * 343 * 1.21 * special.jv(0, k) / (k * special.jv(1, k))).real
    for patch in profile:
        solution = solved(built(2, profile), k, side="interior", boundary={patch: bnm.Velocity(1.0)})
        powers = [solution.radiated_power(), solution.radiated_power(patch)]
        assert powers == pytest.approx([exact, exact], rel=0.03)


def test_a_pulsating_shell_radiates_as_a_body_does():
    mesh = built(2, {"low": arc(1, -90, 0), "high": arc(1, 0, 90)})
    shell = solved(mesh, 0.01, boundary=bnm.Screen(bnm.Velocity(1.0)))
    body = solved(mesh, 0.01, boundary=bnm.Velocity(1.0))
    assert shell.radiated_power("low") == pytest.approx(body.radiated_power("low"), rel=0.01)
