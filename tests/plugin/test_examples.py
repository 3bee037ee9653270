import importlib
import re
import runpy
from pathlib import Path

import bempp_cl.api as bempp
import numpy as np
import pytest
import sphere_series
from mie_series import mie_far_field
from plugin.peers import l2_error, relative

import bnm_bempp as bnm

FOLDER = Path(__file__).resolve().parents[2] / "examples" / "bempp"
# Smaller grids than the examples' own keep bempp-cl's assembly short.
SIZES = {"rigid": 0.5, "soft": 0.5, "capacitance": 0.4, "mixed": 0.4, "screen": 0.2, "transmission": 0.6}
FORWARD = np.array([1.0, 0, 0])


@pytest.fixture(autouse=True)
def examples_on_path(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)


def printed(name, flags, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", [name, *flags])
    runpy.run_path(str(FOLDER / f"{name}.py"), run_name="__main__")
    return float(re.findall(r"-?\d+\.\d+", capsys.readouterr().out)[-1])


def backscatter(**sphere):
    return abs(
        sphere_series.far_field(
            sphere_series.sphere_coefficients(2, 1, **sphere), 2, FORWARD, -FORWARD[None]
        )[0]
    )


@pytest.mark.filterwarnings("error::bnm_bempp.BnmWarning")
@pytest.mark.parametrize("name", SIZES)
@pytest.mark.long
def test_examples_agree_with_lu(name):
    system = importlib.import_module(name).system
    pairs = []  # Both solvers get the same spaces, and each its own right-hand side.

    def both(A, f):
        pairs.append((A * f, bnm.apply(A, f)))
        return pairs[-1][0]

    A, b = system(both, SIZES[name])
    fast = {id(slow): quick for slow, quick in pairs}
    ours = fast.get(id(b)) or ([fast[id(part)] for part in b] if pairs else b)
    exact = bempp.lu(A, b)
    for tol in (1e-2, 1e-3):
        x, info = bnm.lstsq(A, ours, tol=tol)
        assert info == 0
        assert l2_error(x, exact) <= info.error_estimate <= tol


@pytest.mark.parametrize(
    ("name", "exact", "mesh_error"),
    [
        ("rigid", backscatter(), 0.05),
        ("soft", backscatter(ratio=np.inf), 0.02),
        ("transmission", backscatter(fluid=(2 / 2.7, 1.9)), 0.05),
        ("capacitance", 0.6606781541, 0.005),  # Helsing and Perfekt 2013.
        ("mixed", -np.tan(1), 0.005),
    ],
)
def test_examples_print_the_known_values(name, exact, mesh_error, monkeypatch, capsys):
    assert printed(name, [], monkeypatch, capsys) == pytest.approx(exact, rel=mesh_error)


def test_the_flag_picks_the_solver(monkeypatch, capsys):
    ours = printed("screen", ["--solver", "bnm"], monkeypatch, capsys)
    monkeypatch.setattr(bnm, "lstsq", None)
    assert printed("screen", ["--solver", "gmres", "--tol", "1e-6"], monkeypatch, capsys) == pytest.approx(
        ours, 1e-3
    )


@pytest.mark.parametrize(("speed", "density"), [(2.7, 1.9), (1.001, 1.001)])
def test_fluid_sphere_converges_to_its_series(speed, density):
    directions = np.random.default_rng(0).normal(size=(30, 3))
    exact = sphere_series.far_field(
        sphere_series.sphere_coefficients(2, 1, fluid=(2 / speed, density)), 2, FORWARD, directions
    )
    errors = []
    for size in (0.4, 0.2):
        (u, q), info = bnm.lstsq(
            *importlib.import_module("transmission").system(bnm.apply, size, speed, density)
        )
        assert info == 0
        errors.append(relative(bnm.far_field(directions, 2, single=-q, double=u), exact))
    assert errors[1] < min(0.03, errors[0] / 3)


def test_the_tour_in_the_manual_runs():
    names = runpy.run_path(str(FOLDER / "tour.py"))
    assert names["info"] == 0 and len(names["solutions"]) == 20
    assert l2_error(names["another"], names["u"]) < 1e-2
    coefficients = sphere_series.sphere_coefficients(names["k"], 1)
    exact = sphere_series.scattered_field(coefficients, names["k"], FORWARD, names["points"])
    assert relative(names["scattered"], exact) < 0.03
    assert (
        relative(names["f"], sphere_series.far_field(coefficients, names["k"], FORWARD, names["points"]))
        < 0.03
    )
    assert relative(names["image"].projections(), names["b"].projections()) < 1e-2


def test_the_conductor_has_mies_cross_section(monkeypatch, capsys):
    echo = mie_far_field(np.array([[0, 0, -1.0]]), 1.0)
    expected = 4 * np.pi * np.linalg.norm(echo) ** 2
    assert printed("conductor", [], monkeypatch, capsys) == pytest.approx(expected, rel=0.02)
