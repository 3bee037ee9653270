"""Pictures and exported files of arrangements of regions."""

import meshio
import numpy as np
import pytest
from matplotlib.figure import Figure
from regions.arrangements import LEVEL, NAMES, arrangement, probes, solution_of
from regions.assemblies import around

import bnm_bempp as bnm
from bnm_bempp.export.tables import TableRequest, export_solutions
from bnm_bempp.solver.record import record_of
from bnm_bempp.viewing.picture import Picture


@pytest.mark.parametrize("name", NAMES)
def test_a_frame_holds_the_users_wet_cells_and_the_fluid(name):
    solution = solution_of(name)
    picture = Picture(solution, {"slice": True})
    frame = picture.frames.frame(picture.settings, count=600)
    dry = 6 * (name == "standing")
    backs = 10 * (name in ("junction", "two-sided"))  # A screen is drawn from both sides.
    assert len(frame.body.cells) == 2 * (len(solution.mesh.cells) - dry + backs)
    assert np.isfinite(frame.body.values).all() and np.isfinite(frame.slice.values).all()
    assert np.isfinite(solution.field(frame.slice.points[frame.slice.cells].mean(axis=1))).mean() > 0.995
    rows = np.flatnonzero(record_of(solution).representation.locate(frame.slice.points).share == 1)[-100:]
    np.testing.assert_allclose(frame.slice.values[rows], solution.field(frame.slice.points[rows]), 0.01, 1e-3)
    assert len(frame.marks) == (name in ("source inside", "floating, soft"))


def test_polars_and_maps_leave_out_what_is_behind_the_plane():
    axes = bnm.plot(solution_of("recess"), Figure().add_subplot(projection="polar"), view="polar")
    angles, levels = axes.lines[0].get_data()
    assert np.array_equal(np.isnan(levels), np.sin(angles) < -1e-6)
    axes = bnm.plot(
        bnm.sweep(arrangement("flush"), [80, 90], accuracy=None), Figure().add_subplot(), view="map"
    )
    assert axes.collections[0].get_array().max() == pytest.approx(0, abs=1e-9)


def test_a_balloon_and_a_page_hold_half_a_sphere(tmp_path):
    solution = solution_of("flush", 3)
    balloon = Picture(solution, {"view": "directivity"}).frame().body
    assert np.isfinite(balloon.values).all() and balloon.points[:, 2].min() >= LEVEL - 1e-9
    bnm.save_plot(solution, tmp_path / "page.html")
    assert "NaN" not in (tmp_path / "page.html").read_text().split('"arrays"')[0].split('"steps"')[-1]


@pytest.mark.parametrize("name", ["source inside", "junction", "two-sided", "standing", "recess"])
@pytest.mark.filterwarnings("ignore:The field is nan at")
def test_exported_surfaces_are_the_users_mesh(name, tmp_path):
    solution = solution_of(name)
    export_solutions(tmp_path, solution, TableRequest(around(2, count=4), probes(), 20e-6))
    surface = meshio.read(tmp_path / "surface.vtu")
    x, height = solution.mesh.points.T
    dry = (name == "standing") & (abs(x) < 0.59) & (height < 0)
    np.testing.assert_array_equal(surface.point_data["real"], np.where(dry, np.nan, solution.surface.real))
    assert ("nan" in (tmp_path / "far_field.csv").read_text()) == (name in ("standing", "recess"))
