"""The experiments of examples/paper run, and reach their figures as medians of five seeds."""

import runpy
from importlib import import_module
from pathlib import Path

import pytest
from click.testing import CliRunner

pytestmark = pytest.mark.long

FOLDER = Path(__file__).parents[2] / "examples" / "paper"
TANH = {"neurons": 60, "activation": "tanh"}
PUBLISHED = TANH | {"weight_range": 1, "collocation": 100}


@pytest.fixture
def runs(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    return import_module("runs")


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [("square", 1e-4, 5e-3), ("flower", 1e-6, 1e-5), ("star", 2e-7, 1e-5), ("sphere", 0.025, 0.035)],
)
def test_each_script_prints_its_error(runs, capsys, name, low, high):
    runpy.run_path(FOLDER / f"{name}.py", run_name="__main__")
    assert low < float(capsys.readouterr().out.split()[-1]) < high


@pytest.mark.parametrize(
    ("name", "k", "options", "most"),
    [
        ("square", [9], {"neurons": 40, "gamma": 0.5, "collocation": 60}, 5e-3),
        ("square", [9], {"neurons": 80}, 1e-9),
        ("flower", [], TANH, 1e-6),
        ("flower", [], PUBLISHED, 1e-5),
        ("flower", [], {"neurons": 60, "gamma": 1, "collocation": 100}, 1e-6),
        ("star", [6], TANH, 1e-5),
        ("star", [6], PUBLISHED, 1e-5),
    ],
)
def test_the_figures_in_the_plane(runs, name, k, options, most):
    assert runs.median_error(getattr(runs, f"{name}_case")(*k), **options) < most


@pytest.mark.parametrize("collocation", [None, "centroids"])
def test_the_spheres_error_falls_to_that_of_the_full_bem(runs, collocation):
    case, options = runs.sphere_case(8), {"activation": "tanh", "collocation": collocation}
    errors = [runs.median_error(case, [0], neurons=count, **options) for count in (32, 64, 128)]
    assert errors == sorted(errors, reverse=True)
    assert [errors[-1], runs.full_error(case)] == pytest.approx([0.064, 0.064], rel=0.08)


def test_the_bem_baseline_converges(runs):
    for case in (runs.square_case(6), runs.flower_case(), runs.star_case(2)):
        coarse, fine = (runs.error_of(case, runs.bem_field(case, count)) for count in (40, 80))
        assert fine < min(coarse / 2, 0.03)


def test_binn_learns(runs, tmp_path):
    pytest.importorskip("torch")
    case = runs.star_case(2)
    first, later = (runs.error_of(case, runs.binn_field(case, tmp_path, steps)) for steps in (1, 100))
    assert later == pytest.approx(0.133, rel=0.1)
    assert later < first / 2


def test_the_command_writes_tables_and_figures(runs, tmp_path):
    words = ["square", "--quick", "--out", str(tmp_path)]
    CliRunner().invoke(import_module("run").main, words, catch_exceptions=False)
    assert "| BEM, 60 elements | 4.37e-2 |" in (tmp_path / "square.md").read_text(encoding="utf-8")
    assert {path.stem for path in tmp_path.glob("*.png")} == {"square", "convergence"}
