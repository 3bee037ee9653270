"""Modes against separation of variables: none is missed, none is spurious, and each is right."""

import csv
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special
from support import relative, shape

import bnm_bempp as bnm
from bnm_bempp.cli.main import main
from bnm_bempp.mesh.formats.write import write_mesh
from bnm_bempp.solver.band.contour import eigenpairs
from bnm_bempp.studies.modes import modes
from bnm_bempp.studies.saved_modes import saved_modes

HERTZ = 343 / (2 * np.pi)  # For a wavenumber of 1/m.
RHO_C = 1.21 * 343


def within(frequencies, low, high):
    return np.array(sorted((f for f in frequencies if low < f.real < high), key=np.real))


def assert_same(found, exact, error=1e-3):
    assert len(found) == len(exact) > 0
    assert abs(found.frequencies / exact - 1).max() < error


def rectangle(width, height, **arguments):
    corners, names = [(0, 0), (width, 0), (width, height), (0, height)], ["low", "right", "top", "left"]
    return bnm.Helmholtz(bnm.shapes.polygon(corners, 1.0, 3, names=names), 100, side="interior", **arguments)


@settings(max_examples=10)
@given(st.integers(0, 999))
def test_contour_integrals_find_repeated_eigenvalues_and_those_that_share_a_vector(seed):
    rng = np.random.default_rng(seed)
    roots = rng.uniform(-3, 3, (2, 30)) + 1j * rng.uniform(-1, 1, (2, 30))
    roots[0, :3] = 0.3j
    roots[:, 3] = -0.5, 0.6
    left, right = rng.normal(size=(2, 30, 30))
    found, vectors, _ = eigenpairs(
        lambda z: left * (z[:, None, None] - roots[0]) * (z[:, None, None] - roots[1]) @ right, 30, 0, 1.0, 2
    )
    inside = roots[abs(roots) < 1]
    assert len(found) == len(inside) and abs(found[:, None] - inside).min(axis=0).max() < 1e-5
    assert np.linalg.matrix_rank(vectors[:, abs(found - 0.3j) < 1e-5], 1e-4) == 3


def test_a_disc_has_each_mode_as_often_as_it_repeats():
    found = modes(bnm.Helmholtz(bnm.shapes.circle(1, 0.6, 3), 1, side="interior"), (60, 300))
    zeros = [z for n in range(6) for z in special.jnp_zeros(n, 2) for _ in range(2 if n else 1)]
    assert_same(found, within(HERTZ * np.array(zeros), 60, 300))
    radii = np.linspace(0, 0.99, 8)
    radial = found[4].field(np.outer(radii, (0.6, 0.8)))
    assert relative(radial / radial[0], special.j0(3.8317 * radii)) < 1e-2
    assert abs(radial[0]) == pytest.approx(1, rel=0.1) and abs(radial.imag).max() < 1e-2
    assert len(found[1:3]) == 2 and "11 modes" in repr(found) and all(own.converged for own in found)


@pytest.mark.parametrize(
    "beta",
    [lambda f: 0.01 + 0 * f, lambda f: 0.25 + 0.3j * f / 100],
    ids=["lightly damped", "heavily damped and reactive"],
)
def test_a_lined_wall_gives_the_decay_of_the_transcendental_equation(beta):
    wall = bnm.Impedance(lambda points, normals, frequency: RHO_C / beta(frequency))
    found = modes(rectangle(4, 3, boundary={"right": wall}), (30, 110))
    exact = []
    for n, start in itertools.product(range(3), itertools.product(np.arange(0.1, 3, 0.2), (-0.1, -0.4))):

        def wavenumber(along, n=n):
            return np.sqrt(along**2 + (n * np.pi / 3) ** 2)

        def equation(along):
            k = wavenumber(along)
            return along * np.sin(4 * along) + 1j * k * beta(HERTZ * k) * np.cos(4 * along)

        root, result = optimize.newton(equation, complex(*start), full_output=True, disp=False)
        frequency = HERTZ * wavenumber(root)
        if result.converged and frequency.imag < 0 and all(abs(frequency - own) > 1e-4 for own in exact):
            exact.append(frequency)
    exact = within(exact, 30, 110)
    assert_same(found, exact, 2e-3)
    assert [own.decay_rate for own in found] == pytest.approx(-2 * np.pi * exact.imag, rel=0.05)


def test_a_solid_has_no_spurious_modes_and_a_half_has_the_odd_ones_too():
    with pytest.warns(bnm.BnmWarning, match="no mode in this band outside"):
        assert not modes(bnm.Helmholtz(bnm.shapes.circle(1, 0.6, 3), 1), (80, 250), accuracy=None)
    half = bnm.Mesh([(0, 0), (2, 0), (2, 3), (0, 3)], [(0, 1), (1, 2), (2, 3)])
    found = modes(bnm.Helmholtz(half, 1, side="interior", symmetry="x"), (30, 80))
    assert_same(found, 343 / 2 * np.array([1 / 4, 1 / 3, 5 / 12]))


@pytest.mark.long
def test_a_slow_fluid_rings_at_the_poles_of_its_series():
    disc = bnm.Helmholtz(bnm.shapes.circle(1, 0.5, 3), 1, boundary=bnm.Fluid(343 / 2, 1.21 * 20))
    found = modes(disc, (40, 125))
    exact = []
    for n in range(4):
        for start in special.jn_zeros(n, 2) / 2:

            def equation(k, n=n):
                return 2 / 20 * special.jvp(n, 2 * k) * special.hankel1(n, k) - special.jv(
                    n, 2 * k
                ) * special.h1vp(n, k)

            exact += [HERTZ * optimize.newton(equation, start - 0.02j)] * (2 if n else 1)
    assert_same(found, within(exact, 40, 125))


@pytest.mark.long
def test_the_command_finds_and_saves_the_modes_of_a_box(tmp_path, capsys):
    write_mesh(shape("box", (3.0, 3.0, 2.0), 1.0), tmp_path / "room.msh")
    words = [
        "modes",
        str(tmp_path / "room.msh"),
        "--side=interior",
        "--band=40:95",
        "--no-picture",
        "--quiet",
    ]
    with pytest.raises(SystemExit, match="0"):
        main([*words, "--attenuation=0.01", "--out", str(tmp_path / "run")])
    exact = 343 / 2 * np.sqrt([1 / 9, 1 / 9, 2 / 9, 1 / 4])
    found = saved_modes(tmp_path / "run")
    assert_same(found, exact - 0.01j * HERTZ)
    rows = list(csv.DictReader((tmp_path / "run" / "modes.csv").read_text().splitlines()))
    assert [float(row["t60_s"]) for row in rows] == pytest.approx([6.908 / 3.43] * 4, rel=0.02)
    assert abs(found[3].field([(0, 0, -0.99), (0.4, 1, 0)])) == pytest.approx([1, 0], abs=0.02)
    assert "85.7" in capsys.readouterr().out
    with pytest.raises(SystemExit, match="2"):
        main([*words, "--out", str(tmp_path / "run")])


@pytest.mark.parametrize("band", [100, (200, 100), (-1, 50), (10, 20, 30), "wide"])
def test_a_bad_band_is_refused(band):
    with pytest.raises(bnm.BnmError, match="band"):
        modes(rectangle(4, 3), band)
