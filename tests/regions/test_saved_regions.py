"""Version 2 of the saved format."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from regions.arrangements import NAMES, nan_relative, probes, solution_of
from regions.assemblies import around

import bnm_bempp as bnm

SAVED = Path(__file__).with_name("saved")
FIXTURES = {"source_inside": "source inside", "two_sided": "two-sided", "soft_recess": "recess, soft"}


def readings(solution):
    points, directions = probes(), around(2, count=8)
    return {
        "field": solution.field(points),
        "scattered": solution.field(points, "scattered"),
        "far_field": solution.far_field(directions),
        "surface": solution.surface,
        "flux": solution.flux,
        "field_error": solution.field_error(points),
        "far_field_error": solution.far_field_error(directions),
    }


def version_of(path):
    with np.load(path) as arrays:
        return arrays["version"]


@pytest.mark.parametrize("name", NAMES)
def test_every_arrangement_comes_back_from_a_file_and_a_pickle(name, tmp_path):
    solution, path = solution_of(name), tmp_path / "run.npz"
    solution.save(path)
    assert version_of(path) == 4
    expected = readings(solution)
    for loaded in (bnm.load_solution(path), pickle.loads(pickle.dumps(solution))):
        for quantity, values in readings(loaded).items():
            np.testing.assert_allclose(
                values, expected[quantity], rtol=1e-3 if "error" in quantity else 1e-12
            )


@pytest.mark.parametrize("stem", FIXTURES)
def test_files_of_version_2_keep_their_values(stem):
    """These files are never made again."""
    loaded, fresh = readings(bnm.load_solution(SAVED / f"{stem}.npz")), readings(solution_of(FIXTURES[stem]))
    assert version_of(SAVED / f"{stem}.npz") == 2
    with np.load(SAVED / "values.npz") as values:
        for quantity, found in loaded.items():
            assert nan_relative(found, values[f"{stem} {quantity}"]) < (0.01 if "error" in quantity else 1e-4)
    assert nan_relative(loaded["field"], fresh["field"]) < 0.01


@pytest.mark.parametrize(
    "stem, change",
    [
        ("soft_recess", {"plane_axis": 2}),
        ("source_inside", {"fluid_of_source": np.array([5])}),
        ("two_sided", {"back_field": np.zeros(3)}),
    ],
)
def test_damaged_regions_are_refused(tmp_path, stem, change):
    with np.load(SAVED / f"{stem}.npz") as arrays:
        np.savez(tmp_path / "run.npz", **{**arrays, **change})
    with pytest.raises(bnm.BnmError, match="damaged"):
        bnm.load_solution(tmp_path / "run.npz")
