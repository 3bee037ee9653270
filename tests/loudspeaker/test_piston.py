"""`Piston` as a condition of any problem."""

import numpy as np
import pytest
from cabinets import RHO, C, Z
from scipy import special
from support import ALONG, directions, octant, relative, shape

import bnm_bempp as bnm


def solved(mesh, boundary, k=2.0, tol=1e-3, **keywords):
    return bnm.solve(bnm.Helmholtz(mesh, wavenumber=k, boundary=boundary, **keywords), tol, accuracy=None)


def test_an_oscillating_sphere():
    k, points = 1.5, 2 * directions()

    def h1(x, derivative=False):
        return special.spherical_jn(1, x, derivative) + 1j * special.spherical_yn(1, x, derivative)

    solution = solved(shape("sphere", size=0.5, order=2), bnm.Piston(3 * ALONG, 0.2j), k)
    specific = 1j * RHO * C * h1(k) / h1(k, True)
    assert relative(solution.field(points), 0.2j * specific * h1(2 * k) / h1(k) * (points @ ALONG) / 2) < 5e-3
    assert solution.radiation_impedance() == pytest.approx(specific, rel=5e-3)
    assert solution.radiated_power() == pytest.approx(0.04 / 2 * specific.real * 4 * np.pi / 3, rel=5e-3)


@pytest.mark.parametrize("side", ["exterior", "interior"])
def test_an_oscillating_circle(side):
    wave, slope, r = (
        (special.hankel1, special.h1vp, 2) if side == "exterior" else (special.jv, special.jvp, 0.5)
    )
    solution = solved(shape("circle"), bnm.Piston((0, 1), 1.0), 1.2, side=side)
    assert solution.field([0, r])[0] == pytest.approx(
        1j * RHO * C * wave(1, 1.2 * r) / slope(1, 1.2), rel=2e-3
    )


@pytest.mark.parametrize(
    ("boundary", "keywords"),
    [
        (bnm.Screen(bnm.Piston(Z, 1.0)), {}),
        (bnm.Screen(bnm.Piston(Z, 1.0), back=bnm.Piston(Z, 1.0)), {}),
        (bnm.Piston(Z, 1.0), {"symmetry": "z"}),
        (bnm.Piston(Z, 1.0), {"half_space": bnm.HalfSpace("z")}),
    ],
)
def test_a_disc_moves_along_its_axis_whatever_its_normals(boundary, keywords):
    disc, point = shape("disc", size=0.4), [0.3, 0, 2]
    turned = bnm.Mesh(disc.points, disc.cells[:, ::-1])
    expected = solved(disc, bnm.Velocity(1.0) if keywords else bnm.Screen(bnm.Velocity(1.0)), **keywords)
    for mesh in (disc, turned):
        assert solved(mesh, boundary, **keywords).field(point) == pytest.approx(
            expected.field(point), rel=5e-3
        )


def test_symmetry_mirrors_the_axis():
    part, whole = (solved(octant(4, s), bnm.Piston(Z, 1.0), symmetry=s) for s in ("xy", ""))
    assert relative(part.far_field(directions()), whole.far_field(directions())) < 3e-3
    apart = solved(octant(3, "").moved((2, 0, 0)), bnm.Piston((1, 0, 0), 1.0), 1.0, symmetry="x")
    assert apart.field([4, 0, 0]) == pytest.approx(apart.field([-4, 0, 0]), rel=1e-3)


def test_a_table_and_a_saved_sweep(tmp_path):
    def swept(axis, velocity, frequencies, **keywords):
        problem = bnm.Helmholtz(octant(2, ""), 1, boundary=bnm.Piston(axis, velocity))
        return bnm.sweep(problem, frequencies, progress=False, accuracy=None, **keywords)

    table = bnm.Table([10, 30, 50], [1, 5j, 2])
    band = swept(Z, table, np.arange(10, 51), out=tmp_path)
    row = next(row for row in range(5, 15) if band[row].interpolated)
    assert relative(band[row].surface, swept(Z, 1 + (5j - 1) * row / 20, [10 + row])[0].surface) < 1e-2
    swept((0, 0, 2), table, [10], out=tmp_path)
    with pytest.raises(bnm.BnmError, match="differs in its conditions"):
        swept((0, 1, 0), table, [10], out=tmp_path)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bnm.Piston((0, 0, 0), 1), "is zero"),
        (lambda: bnm.Piston(1.0, Z), "velocity of Piston"),
        (lambda: bnm.Piston("z", 1), "real coordinates"),
        (lambda: solved(octant(2, ""), bnm.Piston((0, 1), 1)), "has 2 coordinates"),
        (lambda: solved(octant(2, "xy"), bnm.Piston((0, 1, 1), 1), symmetry="xy"), "y=0 cuts"),
        (lambda: solved(octant(2, "z"), bnm.Screen(bnm.Piston(Z, 1)), symmetry="z"), "z=0 cuts"),
        (lambda: bnm.Laplace(octant(2, ""), boundary=bnm.Piston(Z, 1)), "acoustic"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(bnm.BnmError, match=message):
        make()
