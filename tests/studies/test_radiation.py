"""The power of modes against Rayleigh's integral and the sphere's series, and that of their mixes."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import special
from support import halved, octant, shape

import bnm_bempp as bnm

SIDES = np.array([0.5, 0.38])
ORDERS = sorted(np.ndindex(5, 5), key=lambda mn: (((np.add(mn, 1)) / SIDES) ** 2).sum())[:10] + np.ones(
    2, int
)


def plate(steps):
    x, y = np.meshgrid(*(np.linspace(0, side, steps + 1) for side in SIDES), indexing="ij")
    corner = np.arange(x.size).reshape(x.shape)[:-1, :-1].reshape(-1, 1)
    cells = np.vstack([corner + [0, steps + 1, steps + 2], corner + [0, steps + 2, 1]])
    return bnm.Mesh(np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()]), cells)


def rayleigh_efficiency(orders, k):
    """That of a simply supported plate's mode in a baffle, from its far field (Wallace, JASA 51, 1972)."""
    nodes, weights = np.polynomial.legendre.leggauss(60)
    polar, azimuth = np.meshgrid((nodes + 1) * np.pi / 4, (nodes + 1) * np.pi / 4, indexing="ij")
    squares = np.sin(polar)
    for order, side, turn in zip(orders, SIDES, (np.cos, np.sin), strict=True):
        phase = k * side * np.sin(polar) * turn(azimuth)
        squares = (
            squares
            * ((np.cos if order % 2 else np.sin)(phase / 2) / ((phase / (order * np.pi)) ** 2 - 1)) ** 2
        )
    return (
        64
        * k**2
        * SIDES.prod()
        / (np.pi**6 * orders.prod() ** 2)
        * (np.pi / 4) ** 2
        * weights
        @ squares
        @ weights
    )


def test_the_first_ten_modes_of_a_baffled_plate_match_rayleighs_integral():
    structure = plate(60)
    shapes = np.sin(np.pi * ORDERS[:, None] * structure.points[:, :2] / SIDES).prod(axis=2)
    modes = bnm.Vibration(structure, np.arange(10), shapes[:, :, None] * [0, 0, 1], modes=True)
    frequencies = [30, 200, 700, 2000]
    found = bnm.radiation(
        bnm.Helmholtz(plate(13), 1, half_space=bnm.HalfSpace("z")), modes, frequencies, progress=False
    )
    exact = [[rayleigh_efficiency(orders, 2 * np.pi * f / 343) for orders in ORDERS] for f in frequencies]
    assert found.efficiency == pytest.approx(np.array(exact), rel=0.02, abs=0)
    assert found.power_of(np.eye(10)[[0, 1, 2, 3]]) == pytest.approx(np.diagonal(found.power))


@pytest.mark.parametrize("size", [0.1, 2.0])
def test_the_multipoles_of_an_eighth_of_a_sphere_match_the_series(size):
    shapes = [1.0, lambda points, normals: special.eval_legendre(2, points[:, 2])]
    found = bnm.radiation(bnm.Helmholtz(octant(6), wavenumber=size, symmetry="xyz"), shapes)
    slopes = special.spherical_jn([0, 2], size, True) + 1j * special.spherical_yn([0, 2], size, True)
    assert found.efficiency == pytest.approx(1 / abs(size * slopes) ** 2, rel=0.03, abs=0)
    assert found.power[0] == pytest.approx(found.efficiency[0] * 1.21 * 343 * np.pi / 4, rel=0.01)


@pytest.mark.parametrize("side", ["exterior", "interior"])
def test_a_mix_has_the_power_of_its_own_solve(side):
    mesh = halved(shape("circle", 1.0, 0.15, 2))
    shapes = [lambda points, normals: points[:, 1] + 0.3j, lambda points, normals: np.exp(2j * points[:, 1])]
    weights = np.array([1 - 2j, 0.7j])

    def problem(value):
        return bnm.Helmholtz(
            mesh, 120, side=side, boundary={"left": bnm.Velocity(value), "right": bnm.Impedance(600)}
        )

    found = bnm.radiation(problem(1), shapes)
    mix = bnm.solve(problem(lambda points, normals: weights @ [one(points, normals) for one in shapes]))
    direct = mix.radiated_power("left" if side == "interior" else None)
    assert found.power_of(weights) == pytest.approx(direct, rel=0.01)
    assert abs(abs(weights) ** 2 @ found.power / direct - 1) > 0.05  # The shapes do interfere.


@pytest.mark.filterwarnings("error")
def test_a_mode_in_the_plane_of_a_screen_has_no_power():
    mesh = plate(4)
    modes = bnm.Vibration(mesh, [1, 2], np.eye(3)[[2, 0], None] + 0 * mesh.points, modes=True)
    found = bnm.radiation(bnm.Helmholtz(mesh, 50, boundary=bnm.Screen(bnm.Velocity(1))), modes, accuracy=0.2)
    assert found.power[0] > 0 and found.power[1] == pytest.approx(0, abs=1e-30)
    assert found.efficiency_of([1, 1]) == pytest.approx(found.efficiency[0])


def test_bad_requests_are_refused():
    mesh = shape("circle", 1.0, 0.15, 2)
    for more, shapes, words in [
        ({"incident": bnm.PlaneWave((1, 0))}, [1], "without an incident field"),
        ({"boundary": bnm.Rigid()}, [1], "No face moves"),
        ({"boundary": bnm.Dirichlet(1)}, [1], "only drive"),
        ({}, [bnm.Table([1, 200], [1, 2])], "varies with frequency"),
        ({"side": "interior"}, [1], "little of it is absorbed"),
    ]:
        with pytest.raises(bnm.BnmError, match=words):
            bnm.radiation(bnm.Helmholtz(mesh, 100, **more), shapes)


@pytest.mark.long
def test_the_manuals_script_matches_the_series_of_a_sphere():
    names = runpy.run_path(Path(__file__).parents[2] / "examples" / "acoustics" / "vibration.py")
    sizes = 2 * np.pi * np.array(names["frequencies"]) / 343 * 0.1
    exact = np.column_stack([sizes**4 / (4 + sizes**4), sizes**2 / (1 + sizes**2)])
    assert names["found"].efficiency == pytest.approx(exact, rel=0.02)
    assert sum(names["shares"].values()) == pytest.approx(names["pressures"][0])
