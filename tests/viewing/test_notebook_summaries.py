"""The HTML summaries of meshes, solutions, sweeps, HRTFs and loudspeakers."""

import pickle
import shutil
import warnings
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bnm_bempp as bnm
from bnm_bempp._base.errors import collected_warnings, kept_warnings, warn

NAMES = ["<script>alert(1)</script>", "=1+1", 'a &amp; "b" </td>', "$x^2$"]
HOPELESS = 90_000  # Hz. It is refused on these meshes.


def rows_of(subject):
    """The lines of each row. There must be no element but those of a table."""
    table = ElementTree.fromstring(subject._repr_html_().replace("<br>", "<br/>"))
    assert {element.tag for element in table.iter()} <= {"table", "thead", "tbody", "tr", "th", "td", "br"}
    return {name.text: list(value.itertext()) for name, value in table.find("tbody")}


@pytest.fixture(scope="module")
def box():
    plain = bnm.shapes.box((0.1, 0.2, 0.3), size=0.07)
    return bnm.Mesh(plain.points, plain.cells, dict(zip(NAMES, plain.patches.values(), strict=False)))


@pytest.fixture(scope="module")
def problem(box):
    return bnm.Helmholtz(box, 100, incident=bnm.PlaneWave((1, 0, 0)))


@pytest.mark.filterwarnings("ignore:The mesh was mended")
def test_a_mesh_has_its_size_its_patches_and_its_faults(box):
    patches = [f"{name}: {len(box.patches[name])} triangles" for name in NAMES]
    assert rows_of(box) == {"Size": ["0.1 × 0.2 × 0.3 m"], "Patches": patches}
    assert "a hole of 3 edges" in rows_of(bnm.Mesh(box.points, box.cells[1:]))["Faults"][0]
    assert rows_of(bnm.Mesh(box.points, box.cells[[0, *range(len(box.cells))]]))["Repairs"]
    many = rows_of(bnm.Mesh(box.points, box.cells, np.arange(len(box.cells)) % 50))["Patches"]
    assert len(many) == 12 and many[-1] == "and 39 more"


@given(st.text("<>&\"'/=;#!-ab", min_size=1))
def test_any_name_stays_text(name):
    square = bnm.Mesh([(0, 0), (1, 0), (1, 1), (0, 1)], [(0, 1), (1, 2), (2, 3), (3, 0)], {name: [0]})
    assert rows_of(square)["Patches"] == [f"{name}: 1 segment"]


def test_a_solution_keeps_its_warnings_in_its_file(problem, ring, tmp_path):
    for good in (bnm.solve(problem, accuracy=None), ring):
        assert list(rows_of(good)) == ["Mesh", "Neurons", "Total error", "Solver's error", "Mesh error"]
    with warnings.catch_warnings(record=True) as issued:
        warnings.simplefilter("always")
        poor = bnm.solve(replace(problem, frequency=2500), neurons=3)
    rows = rows_of(poor)
    assert rows["Not converged"] and rows["Neurons"] == ["3"]
    assert rows["Warnings"] == [str(warning.message) for warning in issued] != []
    poor.save(tmp_path / "poor.npz")
    assert rows_of(bnm.load_solution(tmp_path / "poor.npz")) == rows


def test_a_warning_that_is_withheld_is_not_kept():
    with collected_warnings() as issued, kept_warnings() as kept:
        with collected_warnings():
            warn("Of a trial.")
        warn("Of the result.")
    assert issued == kept == ["Of the result."]


@pytest.mark.filterwarnings("ignore:1 of 3 frequencies failed")
def test_a_sweep_names_its_faults_without_reading_a_file(problem, tmp_path):
    asked, options = [HOPELESS, 20, 1500], {"neurons": 6, "tol": 0.6, "progress": False}
    sweeps = [
        bnm.sweep(problem, asked, out=out, accuracy=None, **options)
        for out in (None, *[tmp_path / "run"] * 2)
    ]
    assert [solution.converged for solution in sweeps[0][1:]] == [True, False]
    assert rows_of(sweeps[0][2]) == rows_of(sweeps[2][2]) and "Warnings" in rows_of(sweeps[0][2])
    shutil.rmtree(tmp_path / "run")
    for sweep in (*sweeps, pickle.loads(pickle.dumps(sweeps[0]))):
        rows = rows_of(sweep)
        assert rows["Solved"] == ["20, 1500 Hz"] and rows["Not converged"] == ["1500 Hz"]
        assert rows["Failed"] == [f"1 of 3 frequencies failed (90000 Hz): {sweep.failures[HOPELESS]}"]
        assert any("1500 Hz): The solve did not converge" in line for line in rows["Warnings"])
        assert not {"Failed", "Not converged"} & set(rows_of(sweep[1:2]))


@pytest.mark.filterwarnings("ignore:1 of 2 frequencies failed")
def test_an_hrtf_names_the_frequency_that_it_lacks(box):
    head = bnm.Helmholtz(box, 100)
    rows = rows_of(
        bnm.hrtf(head, [200, HOPELESS], [(1, 0, 0), (0, 1, 0)], NAMES[:1:-1], progress=False, accuracy=None)
    )
    assert rows["Solved"] == ["200 Hz"] and rows["Positions"] == ["2"] and "90000 Hz" in rows["Failed"][0]


@pytest.mark.filterwarnings("ignore:1 of 3 frequencies failed")
def test_a_loudspeaker_has_its_drivers_and_its_faults(box):
    drivers = {NAMES[0]: bnm.Velocity(0.01), NAMES[1]: bnm.Piston((1, 0, 0), 0.01)}
    band = [100, 2000, HOPELESS]
    rows = rows_of(
        bnm.loudspeaker(bnm.Helmholtz(box, 100), band, drivers, (1, 0, 0), progress=False, accuracy=None)
    )
    assert rows["Drivers"] == [f"{NAMES[0]}: Velocity", f"{NAMES[1]}: Piston"]
    assert rows["Mesh too coarse"] == ["2000 Hz"] and "90000 Hz" in rows["Failed"][0]
    assert "Not converged" not in rows
