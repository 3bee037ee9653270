"""Power, impedance and directivity in assemblies, against series, images and energy balances."""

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
    escaped,
    floor,
    fluid,
    path,
    solved,
)
from regions.series import radial
from scipy import special

import bnm_bempp as bnm

K, RHO_C = 1.5, SPEED * DENSITY
MOVING, LINING = bnm.Velocity(1.0), bnm.Impedance((1 + 1j) * RHO_C)
RECESS = {"wall": path((1, 0), (1, -0.8)), "piston": path((1, -0.8), (0, -0.8))}
HORN = {
    "body": path((0, -0.6), (0.7, -0.6), (0.7, 0)),
    "piston": path((0.7, 0), (0, 0)),
    "flare": path((0.7, 0), (1.1, 0.8)),
}
signs = pytest.mark.parametrize("sign", [1, -1])


def lossy(loss):
    return bnm.Fluid(0.8 * SPEED, 3 * DENSITY, loss)


def worked(solution, ends):
    """The power of a straight 2D piston of unit velocity, from the field just above it."""
    nodes, weights = np.polynomial.legendre.leggauss(24)
    half, height = ends
    points = np.column_stack([half * nodes, np.full(len(nodes), height + 1e-4)])
    return half * weights @ solution.field(points).real / 2


@pytest.mark.parametrize(
    "dim, k, loss", [(2, K, 0), (2, K, 0.1), (2, 0.01, 0), (2, 0.01, 1e-3), (3, 0.02, 0)]
)
def test_a_pulsating_core_in_a_shell_of_fluid(dim, k, loss):
    inner, mesh = k / 0.8 + 1j * loss, built(dim, {"shell": arc(1), "core": arc(0.5)}, order=3)
    solution = solved(mesh, k, 1e-4, boundary={"shell": lossy(loss), "core": MOVING})
    core, shell, outside = radial(dim, 0, inner / 2), radial(dim, 0, inner), radial(dim, 0, k)[:, 1]
    rows = [[*inner * core[1], 0], [*shell[0], -outside[0]], [*inner * shell[1] / 3, -k * outside[1]]]
    *standing, outgoing = np.linalg.solve(rows, [3j * k * RHO_C, 0, 0])
    impedance, area = core[0] @ standing, 2 * np.pi * (dim - 1)
    far = area * abs(outgoing) ** 2 * (outside[0].conj() * outside[1]).imag / (2 * RHO_C)
    given = area / 2 ** (dim - 1) * impedance.real / 2
    found = solution.radiation_impedance("core")
    assert (found.real, found.imag) == pytest.approx((impedance.real, impedance.imag), rel=0.01)
    assert solution.radiated_power() == pytest.approx(far, rel=0.01)
    assert solution.radiated_power("shell") == pytest.approx(far - given, rel=0.02, abs=1e-9 * far)


@pytest.mark.parametrize("sign", [0, 1, -1])
@pytest.mark.parametrize("core", [LINING, bnm.Velocity(1e-4)])
def test_a_source_in_a_lossy_fluid_pays_for_all(sign, core):
    start, source = 0 if sign else -90, np.array([0.1, 0.8])
    mesh = built(2, {"shell": arc(1.3, start), "core": arc(0.4, start)}, 0.25)
    problem = {"incident": bnm.PointSource(source)} | ({"half_space": floor(2, sign)} if sign else {})
    solution = solved(mesh, K, 1e-4, boundary={"shell": lossy(0.1), "core": core}, **problem)
    spent = escaped(solution, 2, above=bool(sign)) - solution.radiated_power()
    assert spent == pytest.approx(emitted(solution, source, K, 3), rel=0.005)
    parts = solution.radiated_power("shell") + solution.radiated_power("core")
    assert parts == pytest.approx(solution.radiated_power())


@signs
@pytest.mark.parametrize("k, loss, shell", [(K, 0.05, None), (0.02, 1e-3, None), (0.02, 0, 1e-4)])
def test_a_body_over_a_floor_has_the_power_of_one_of_a_pair(sign, k, loss, shell):
    def parts(name, height):
        return {name: arc(0.3, height=height)} | ({name + " shell": arc(0.6, height=height)} if shell else {})

    def solution(profile, **problem):
        given = {"body": MOVING, "image": bnm.Velocity(sign)}
        boundary = {name: given.get(name, lossy(shell or 0)) for name in profile}
        return solved(built(2, profile, 0.25), k, 1e-4, boundary=boundary, attenuation=loss, **problem)

    over = solution(parts("body", 0.5), half_space=floor(2, sign, -0.4))
    pair, directions = solution(parts("body", 0.5) | parts("image", -1.3)), around(2, above=True)
    assert over.radiated_power() == pytest.approx(pair.radiated_power() / 2, rel=0.01)
    assert over.radiated_power("body") == pytest.approx(pair.radiated_power("body"), rel=0.01)
    mean = np.mean(abs(pair.far_field(directions)) ** 2) / 2
    indices = 10 * np.log10(abs(pair.far_field(directions)) ** 2 / mean)
    assert over.directivity(directions) == pytest.approx(indices, abs=0.02)


@pytest.mark.parametrize("symmetry", ["", "x"])
def test_a_slow_recessed_piston_is_a_baffled_monopole(symmetry):
    k, mesh = 1e-3, built(2, RECESS, symmetry=symmetry)
    solution = solved(mesh, k, boundary={"piston": MOVING}, half_space=floor(2), symmetry=symmetry)
    assert solution.radiation_impedance("piston").real == pytest.approx(RHO_C * k, rel=0.01)
    assert solution.directivity((0.6, 0.8)) == pytest.approx(10 * np.log10(2), abs=0.01)


@signs
@pytest.mark.parametrize("lid", [False, True])
def test_a_recess_with_losses_takes_the_work_of_its_piston(sign, lid):
    profile = RECESS | ({"lid": arc(1.4, 0)} if lid else {})
    boundary = {"piston": MOVING} | ({"lid": lossy(0.1)} if lid else {})
    problem = {"boundary": boundary, "half_space": floor(2, sign), "attenuation": 0 if lid else 0.1}
    solution = solved(built(2, profile, 0.3, graded=2), K, 1e-4, **problem)
    assert solution.radiated_power("piston") == pytest.approx(worked(solution, (1, -0.8)), rel=0.01)
    if lid:
        assert solution.radiated_power() == pytest.approx(escaped(solution, 2, above=True), rel=0.01)


def test_the_air_in_a_recess_takes_its_share_of_a_small_loss():
    """Little leaves a narrow slot in a soft plane."""
    k, loss, (nodes, weights) = 0.01, 1e-5, np.polynomial.legendre.leggauss(12)
    slot = {"wall": path((0.1, 0), (0.1, -2)), "piston": path((0.1, -2), (0, -2))}
    problem = {"boundary": {"piston": MOVING}, "half_space": floor(2, -1), "attenuation": loss}
    solution = solved(built(2, slot, 0.3, graded=1), k, 1e-4, **problem)
    square = 0.2 * weights @ abs(solution.field(np.column_stack([0 * nodes, nodes - 1]))) ** 2
    far = np.pi / 2 * np.mean(abs(solution.far_field(around(2, above=True))) ** 2)
    assert solution.radiated_power() == pytest.approx((loss * square + far) / RHO_C, rel=0.02)


@pytest.mark.parametrize("sign", [0, 1, -1])
@pytest.mark.parametrize("k", [K, 0.05])
def test_opposed_pistons_share_the_power_as_their_work_does(sign, k):
    ring, centre = path((0.7, 0), (0.35, 0)), path((0.35, 0), (0, 0))
    profile = {"body": HORN["body"], "flare": HORN["flare"], "ring": ring, "centre": centre}
    boundary = {"flare": bnm.Screen(bnm.Rigid()), "ring": bnm.Velocity(-0.5), "centre": MOVING}
    problem = {"boundary": boundary} | ({"half_space": floor(2, sign, -0.6)} if sign else {})
    solution = solved(built(2, profile, 0.25, graded=3), k, 1e-5, **problem)
    assert solution.radiated_power("centre") == pytest.approx(worked(solution, (0.35, 0)), rel=0.01)
    assert solution.radiated_power() == pytest.approx(escaped(solution, 2, above=bool(sign)), rel=0.01)


@pytest.mark.parametrize("k", [K, 0.01])
def test_a_moving_screen_has_one_impedance_however_it_is_given(k):
    mesh = built(2, {"strip": path((1, 0), (0, 0))}, 0.25, graded=3)
    one, two = (
        solved(mesh, k, boundary=screen).radiation_impedance()
        for screen in (bnm.Screen(MOVING), bnm.Screen(MOVING, back=bnm.Velocity(-1.0)))
    )
    assert (two.real, two.imag) == pytest.approx((one.real, one.imag), rel=0.01)


def test_a_screen_that_swells_is_a_baffled_piston_on_each_side():
    mesh = built(2, {"strip": path((1, 0), (0, 0))}, 0.25, graded=2)
    swelling = solved(mesh, K, boundary=bnm.Screen(MOVING, back=MOVING))
    baffled = solved(mesh, K, boundary=MOVING, half_space=floor(2))
    assert swelling.radiation_impedance() == pytest.approx(baffled.radiation_impedance(), rel=0.005)
    assert swelling.radiated_power() == pytest.approx(2 * baffled.radiated_power(), rel=0.005)


def test_a_room_behind_a_screen_in_a_lossy_fluid_counts_with_that_fluid():
    mesh, inner = built(2, {"shell": arc(1), "screen": arc(0.5)}, 0.25), K / 0.8 + 0.1j
    # The normals of a shell inside another point inward, so its front faces the room.
    boundary = {"shell": lossy(0.1), "screen": bnm.Screen(MOVING, back=bnm.Rigid())}
    solution = solved(mesh, K, boundary=boundary)
    exact = 3j * K * RHO_C * special.jv(0, inner / 2) / (inner * special.jv(1, inner / 2))
    assert solution.radiation_impedance("screen").real == pytest.approx(exact.real, rel=0.02)
    assert solution.radiated_power("shell") == pytest.approx(-np.pi * exact.real / 2, rel=0.02)


@pytest.mark.parametrize("position", [(0.0, 0.8), (0.3, 0.8)])
@pytest.mark.filterwarnings("ignore:The sources are not symmetric")
def test_the_halves_of_a_symmetric_model_add_up(position):
    profile, boundary = {"shell": arc(1.3), "core": arc(0.4)}, {"shell": lossy(0.1), "core": LINING}

    def power(side, symmetry):
        mesh, source = (
            built(2, profile, 0.3, symmetry=symmetry),
            bnm.PointSource(np.multiply(position, (side, 1))),
        )
        return solved(mesh, K, 1e-4, boundary=boundary, incident=source, symmetry=symmetry).radiated_power()

    assert power(1, "x") + power(-1, "x") == pytest.approx(power(1, ""), rel=0.01)


@pytest.mark.parametrize(
    "profile, boundary, height",
    [
        (HORN, {"flare": bnm.Screen(LINING, back=bnm.Velocity(0.5))}, -0.6),
        (RECESS | {"lid": arc(1.4, 0)}, {"lid": fluid(0.8, 3), "wall": LINING}, 0.0),
    ],
)
def test_a_loaded_solution_has_the_same_powers(tmp_path, profile, boundary, height):
    problem = {"boundary": boundary | {"piston": MOVING}, "half_space": floor(2, 1, height)}
    solution = solved(built(2, profile, 0.3, graded=2), K, **problem)
    solution.save(tmp_path / "saved.npz")
    loaded, direction = bnm.load_solution(tmp_path / "saved.npz"), at(2, (0.6, 0.8))
    powers = [loaded.radiated_power(patch) for patch in profile]
    assert powers == pytest.approx([solution.radiated_power(patch) for patch in profile], rel=1e-4)
    assert sum(powers) == pytest.approx(escaped(solution, 2, above=True), rel=0.01)
    assert loaded.directivity(direction) == pytest.approx(solution.directivity(direction))
